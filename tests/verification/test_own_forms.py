"""Weak forms written by hand on an `OpenDomain`, and solved by plain DOLFINx."""

import numpy as np
import pytest
import ufl
from closed_forms import STEEL, as_data
from dolfinx import fem
from dolfinx.fem.petsc import LinearProblem
from drawing import COMM, K, box, cut, disc, drawing, within
from geometries import plane, space

from pml_dolfinx import PML, Dirichlet, InputError, OpenDomain
from pml_dolfinx.exact import ElasticCylinder, green

DIRECT = {"ksp_type": "preonly", "pc_type": "lu", "pc_factor_mat_solver_type": "mumps"}


def integral(form):
    return COMM.allreduce(fem.assemble_scalar(fem.form(form)))


def helmholtz(domain):
    return lambda u, v: ufl.inner(domain.stretch.grad(u), domain.stretch.grad(v)) - K**2 * ufl.inner(u, v)


def hole_error(domain, integrand, field, shape=None):
    """Return the L² error in the user's region when the hole carries a field."""
    V, dim = fem.functionspace(domain.mesh, ("Lagrange", domain.degree, shape)), domain.mesh.topology.dim
    exact, zero = fem.Function(V), fem.Function(V)
    exact.interpolate(as_data(field, dim))
    conditions = [
        fem.dirichletbc(value, fem.locate_dofs_topological(V, dim - 1, domain.facets(name)))
        for value, name in ((exact, "body"), (zero, None))
    ]
    u, v = ufl.TrialFunction(V), ufl.TestFunction(V)
    a, load = integrand(u, v) * domain.stretch.det * domain.dx(), ufl.inner(zero, v) * domain.dx()
    solution = LinearProblem(a, load, bcs=conditions, petsc_options=DIRECT, petsc_options_prefix="own_").solve()
    miss, size = (integral(ufl.inner(w, w) * domain.dx(layer=False)).real for w in (solution - exact, exact))
    return np.sqrt(miss / size)


@pytest.mark.parametrize(
    ("round_", "layer"),
    [(False, PML()), (True, PML()), (False, PML(1, 8, "polynomial"))],
    ids=["box", "round", "given"],
)
def test_scalar(round_, layer):
    domain = OpenDomain(plane(hole=0.5, round_=round_), {"outer": layer}, wavenumbers=K, tolerance=1e-3, degree=3)
    assert hole_error(domain, helmholtz(domain), lambda x: green(x, K, (0.1, 0))) < 1e-3


@pytest.mark.parametrize("round_", [False, True], ids=["box", "round"])
def test_vector(round_):
    geometry, wavenumbers = plane(hole=0.5, round_=round_), [K / 3.5**0.5, K]
    domain = OpenDomain(geometry, {"outer": PML()}, wavenumbers=wavenumbers, tolerance=1e-3, degree=3)

    def elasticity(u, v):
        strain = ufl.sym(domain.stretch.grad(u))
        stress = 1.5 * ufl.tr(strain) * ufl.Identity(2) + 2 * strain
        return ufl.inner(stress, domain.stretch.grad(v)) - K**2 * ufl.inner(u, v)

    assert hole_error(domain, elasticity, ElasticCylinder(K, **STEEL).field, (2,)) < 1e-3


def test_drawn_layer():
    regions = {"frame": box((-2, -2), (2, 2)), "air": box((-1.5, -1.5), (1.5, 1.5))}
    geometry = drawing({name: cut(shape, disc(0.5)) for name, shape in regions.items()}, body=within(0.5))
    domain = OpenDomain(geometry, layers={"frame": PML()}, wavenumbers=K, tolerance=1e-3, degree=3)
    assert hole_error(domain, helmholtz(domain), lambda x: green(x, K, (0.1, 0))) < 1e-3


def test_3d():
    domain = OpenDomain(space(hole=0.5), {"outer": PML()}, wavenumbers=K, tolerance=2e-2, degree=2)
    assert hole_error(domain, helmholtz(domain), lambda x: green(x, K)) < 5e-2


def test_tagged_measures():
    geometry = plane(hole=0.3, core=0.6, wall=True)
    domain = OpenDomain(geometry, {"outer": PML(thickness=0.5)}, wavenumbers=K, tolerance=1e-4, degree=3)
    one = fem.Constant(domain.mesh, 1 + 0j)
    sizes = [
        (domain.dx(), 4 * 2 - np.pi * 0.3**2 / 2),
        (domain.dx(layer=False), 3 * 1.5 - np.pi * 0.3**2 / 2),
        (domain.dx("core"), np.pi * (0.6**2 - 0.3**2) / 2),
        (domain.dx("air"), 4 * 2 - np.pi * 0.6**2 / 2),
        (domain.ds("body"), np.pi * 0.3),
        (domain.ds("wall"), 4 - 0.6),
    ]
    for measure, size in sizes:
        assert integral(one * measure) == pytest.approx(size, rel=1e-4)
    assert integral((domain.stretch.det - 1) * domain.dx(layer=False)) == pytest.approx(0, abs=1e-12)
    with pytest.raises(InputError, match="no region 'cor'"):
        domain.dx("cor")
    with pytest.raises(InputError, match="inside the mesh"):
        domain.ds("outer")


def test_other_conditions_are_refused():
    with pytest.raises(InputError, match="belong in your own form"):
        OpenDomain(plane(hole=0.5), {"outer": PML(), "body": Dirichlet()}, wavenumbers=K)
