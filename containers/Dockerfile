# pml-dolfinx on upstream's DOLFINx image, whose DOLFINx, PETSc, MPI and gmsh are used as they are.
#
#   docker build -f containers/Dockerfile -t pml-dolfinx .
#   docker run --rm -v "$PWD":/data pml-dolfinx
#   docker run --rm -v "$PWD":/data -e RANKS=4 --shm-size=1g pml-dolfinx case.toml --output out
FROM dolfinx/dolfinx:v0.11.0

WORKDIR /opt/pml-dolfinx
COPY pyproject.toml README.md ./
COPY pml_dolfinx pml_dolfinx
RUN python3 -m pip install --no-cache-dir .
COPY demos demos
COPY containers/entrypoint.sh ./

WORKDIR /data
ENTRYPOINT ["bash", "/opt/pml-dolfinx/entrypoint.sh"]
CMD []
