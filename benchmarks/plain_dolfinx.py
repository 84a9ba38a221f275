"""The speed benchmark's problems with DOLFINx's own assembly and MUMPS LU, on this package's mesh and layer.

usage: mpirun -n 2 python benchmarks/plain_dolfinx.py NAME FOLDER, where FOLDER holds case.geo and probes.json
"""

import json
import sys
from pathlib import Path

from mpi4py import MPI

import dolfinx.fem.petsc
import numpy as np
import ufl
from harness import CASES, RADIUS

from pml_dolfinx import PML, OpenDomain

DEGREES = {"helmholtz_2d": 8, "elasticity_2d": 7, "helmholtz_3d": 5}

name, folder = sys.argv[1], Path(sys.argv[2])
case, comm = CASES[name], MPI.COMM_WORLD
lame, shear = 0.3 / (1.3 * 0.4), 1 / 2.6
k = case.omega / np.sqrt([lame + 2 * shear, shear] if case.elastic else [1])
domain = OpenDomain(
    folder / "case.geo", {"outer": PML()}, wavenumbers=k, tolerance=2 * case.tolerance, degree=DEGREES[name]
)
mesh, stretch = domain.mesh, domain.stretch
space = dolfinx.fem.functionspace(mesh, ("Lagrange", domain.degree, (2,) if case.elastic else None))
u, v = ufl.TrialFunction(space), ufl.TestFunction(space)


def integrand(grad):
    flux = grad(u)
    if case.elastic:
        flux = lame * ufl.tr(flux) * ufl.Identity(2) + shear * (flux + flux.T)
    return ufl.inner(flux, grad(v)) - dolfinx.fem.Constant(mesh, complex(case.omega**2)) * ufl.inner(u, v)


a = integrand(ufl.grad) * domain.dx(layer=False) + integrand(stretch.grad) * stretch.det * domain.dx(inside=False)
zero, data = dolfinx.fem.Function(space), dolfinx.fem.Function(space)
if case.elastic:
    radial, around = case.field(np.array([[RADIUS, 0]]))[0] / RADIUS
    data.interpolate(lambda x: np.array([radial * x[0] - around * x[1], radial * x[1] + around * x[0]]))
else:
    data.interpolate(lambda x: -np.exp(1j * case.omega * x[0]))
conditions = [
    dolfinx.fem.dirichletbc(values, dolfinx.fem.locate_dofs_topological(space, case.dim - 1, facets))
    for values, facets in ((zero, domain.facets()), (data, domain.facets("body")))
]
field = dolfinx.fem.petsc.LinearProblem(
    a,
    ufl.inner(zero, v) * domain.ds("body"),
    bcs=conditions,
    petsc_options={"ksp_type": "preonly", "pc_type": "lu", "pc_factor_mat_solver_type": "mumps"},
    petsc_options_prefix="plain_",
    jit_options={"cffi_extra_compile_args": ["-O3", "-march=native", "-fcx-limited-range", "-g0"], "timeout": 600},
).solve()

points = np.pad(case.probes, ((0, 0), (0, 3 - case.dim)))
near = dolfinx.geometry.compute_collisions_points(dolfinx.geometry.bb_tree(mesh, case.dim), points)
cells = dolfinx.geometry.compute_colliding_cells(mesh, near, points)
values, best = np.zeros((len(points), 2 if case.elastic else 1), dtype=complex), np.full(len(points), np.inf)
for index, point in enumerate(points):
    # A curved cell's convex hull overlaps its neighbours, so take the cell that the point is most inside of.
    for cell in cells.links(index):
        nodes = mesh.geometry.x[mesh.geometry.dofmaps[0][cell], : case.dim]
        reference = mesh.geometry.cmaps[0].pull_back(point[None, : case.dim], nodes)[0]
        if (outside := max(-reference.min(), reference.sum() - 1)) < best[index]:
            values[index], best[index] = field.eval(point, cell), outside
values = np.array(comm.allgather(values))[np.argmin(comm.allgather(best), axis=0), np.arange(len(points))]
values = values if case.elastic else values[:, 0] + np.exp(1j * case.omega * points[:, 0])
if comm.rank == 0:
    unknowns = space.dofmap.index_map.size_global * space.dofmap.index_map_bs
    probes = np.stack([values.real, values.imag], axis=-1).tolist()
    (folder / "plain.json").write_text(json.dumps({"probes": probes, "unknowns": unknowns}))
