"""Halving the cells divides the error by 2^(p + 1), for every family."""

import numpy as np
import pytest
from closed_forms import ELASTIC, STEEL, as_data, field_error, solve
from drawing import K
from geometries import annulus, plane

from pml_dolfinx import TE, TM, Dielectric, Dirichlet, DtN, Neumann, PlaneWave
from pml_dolfinx.exact import ElasticCylinder, Penetrable, PlaneWaveScattering, SphericalMultipoles, green

pytestmark = pytest.mark.serial

SIZES = {1: (0.16, 0.08), 2: (0.24, 0.12), 3: (0.24, 0.12)}
CLOSURE = {1: 1e-4, 2: 1e-5, 3: 3e-7}
"""The tolerance for the layer and the curved cells, so that the mesh's error dominates."""
FINEST = {1: 8e-3, 2: 3e-4, 3: 2e-5}
"""The error that the finer mesh must reach."""


def check_rate(degree, exact, points, geometry, *arguments, margin=1, **options):
    errors = [
        field_error(
            solve(geometry, *arguments, degree=degree, mesh_size=size, tolerance=CLOSURE[degree] / margin, **options),
            exact,
            points,
        )
        for size in SIZES[degree]
    ]
    assert degree + 0.6 < np.log2(errors[0] / errors[1]) < degree + 1.6, errors
    assert errors[1] < FINEST[degree]


@pytest.mark.parametrize("quads", [False, True], ids=["triangles", "quadrilaterals"])
@pytest.mark.parametrize("degree", [1, 2, 3])
def test_helmholtz(degree, quads):
    def exact(points):
        return green(points, K, (0.1, 0.05))

    geometry, hole = plane(1.2, hole=0.6, quads=quads), {"body": Dirichlet(as_data(exact))}
    # gmsh halves the cells as it makes quadrilaterals of them, so the layer has to be better.
    check_rate(degree, exact, annulus(0.6, 1.2, 1500), geometry, hole, margin=2 ** (degree + 1) if quads else 1)


@pytest.mark.parametrize("degree", [1, 2, 3])
def test_elasticity(degree):
    exact = ElasticCylinder(K, **STEEL).field
    hole = {"body": Dirichlet(as_data(exact))}
    check_rate(degree, exact, annulus(0.6, 1.2, 1500), plane(1.2, hole=0.6), hole, physics=ELASTIC)


@pytest.mark.parametrize(("degree", "mode"), [(1, 0), (2, 1), (3, 2)])
def test_fourier_modes(degree, mode):
    exact = SphericalMultipoles(K, {mode: 1}, mode)
    flux = {"body": Neumann(lambda x: -exact.radial_derivative(x[:2].T))}
    geometry = plane(1.6, hole=1.0, axisymmetric=True)
    check_rate(degree, exact.field, annulus(1.0, 1.6, 1500, half=True), geometry, flux, axisymmetric=True, mode=mode)


@pytest.mark.parametrize("degree", [2, 3])
@pytest.mark.parametrize(("physics", "alpha"), [(TE, 1 / 2.25), (TM, 1)], ids=["TE", "TM"])
def test_optics(physics, alpha, degree):
    exact = PlaneWaveScattering(K, 0.6, (1, 0), Penetrable(1.5 * K, alpha)).field
    glass = physics({"core": Dielectric(2.25), "air": Dielectric(1)})
    arguments = (plane(1.2, core=0.6, round_=True), {"outer": DtN()}, [PlaneWave((1, 0))], glass)
    check_rate(degree, exact, annulus(0, 1.2, 1500), *arguments, wavelength=2 * np.pi / K)
