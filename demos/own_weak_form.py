"""An equation that the package lacks: waves in an anisotropic medium, −∇·(A∇u) − k²u = 0 with A = diag(1, 1/4)."""

import numpy as np
import ufl
from common import GEOMETRY, picture, report
from dolfinx import fem
from dolfinx.fem.petsc import LinearProblem

from pml_dolfinx import PML, OpenDomain
from pml_dolfinx.exact import green

k, A = 4.0, ufl.diag(ufl.as_vector([1, 1 / 4]))
domain = OpenDomain(GEOMETRY / "hole.geo", {"outer": PML()}, wavenumbers=[k, 2 * k], tolerance=1e-4, degree=4)
V = fem.functionspace(domain.mesh, ("Lagrange", domain.degree))
exact = fem.Function(V)
exact.interpolate(lambda x: green(x[:2].T * [1, 2], k))

u, v, stretch = ufl.TrialFunction(V), ufl.TestFunction(V), domain.stretch
a = (ufl.inner(A * stretch.grad(u), stretch.grad(v)) - k**2 * ufl.inner(u, v)) * stretch.det * domain.dx()
L = ufl.inner(fem.Constant(domain.mesh, 0j), v) * domain.dx()
conditions = [
    fem.dirichletbc(exact, fem.locate_dofs_topological(V, 1, domain.facets("hole"))),
    fem.dirichletbc(0j, fem.locate_dofs_topological(V, 1, domain.facets()), V),
]
direct = {"ksp_type": "preonly", "pc_type": "lu", "pc_factor_mat_solver_type": "mumps"}
solution = LinearProblem(a, L, bcs=conditions, petsc_options=direct, petsc_options_prefix="own_").solve()

own = V.dofmap.index_map.size_local
nodal = np.column_stack([V.tabulate_dof_coordinates()[:own, :2], solution.x.array[:own], exact.x.array[:own]])
x, y, computed, expected = np.concatenate(domain.mesh.comm.allgather(nodal)).T
inside = np.maximum(abs(x), abs(y)) <= 2
with picture("own_weak_form.png", 1, 1, size=(5.6, 4.6)) as axes:
    top = abs(computed.real).max()
    image = axes.tripcolor(x.real, y.real, computed.real, shading="gouraud", cmap="RdBu_r", vmin=-top, vmax=top)
    axes.figure.colorbar(image, label="Re u")
    axes.fill(0.5 * np.cos(np.arange(63) / 10), 0.5 * np.sin(np.arange(63) / 10), color="white", edgecolor="black")
    axes.plot([-2, 2, 2, -2, -2], [-2, -2, 2, 2, -2], "k--", linewidth=0.7)
    axes.set(aspect="equal", xlabel="x", ylabel="y", title=report("Anisotropic", computed[inside], expected[inside]))
