# From the project's root:
#
#   conda env create -f containers/environment.yml
#   conda activate pml-dolfinx
#   pip install .
#
# Leave out the extra `fenicsx`: it would lay a second DOLFINx and a second MPI over these.
name: pml-dolfinx
channels:
  - conda-forge
  - nodefaults
dependencies:
  - python>=3.12
  - fenics-dolfinx=0.11
  - petsc=*=complex*
  - petsc4py
  - mpich
  - mpi4py
  - python-gmsh
  - c-compiler
  - numpy>=2
  - scipy
  - matplotlib-base
  - psutil
  - threadpoolctl
  - pip
