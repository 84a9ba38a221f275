"""The elastic closed forms satisfy Navier's equation, and balance their loads."""

import numpy as np
import pytest
from calculus import CENTRE, assert_close, derivative, polar, quadrature, unit_vectors
from scipy import special

from pml_dolfinx import exact

pytestmark = pytest.mark.serial

ROCK = {"omega": 3.0, "young": 2.0, "poisson": 0.3, "density": 1.5}
SOLIDS = [ROCK, ROCK | {"poisson": 0.499}, ROCK | {"young": 2 - 0.3j, "poisson": -0.2}]


def stress(field, solid, step):
    mu = solid["young"] / (2 + 2 * solid["poisson"])
    lam = 2 * mu * solid["poisson"] / (1 - 2 * solid["poisson"])

    def sigma(points):
        identity = np.eye(points.shape[1])
        gradient = np.stack([derivative(field, points, axis, step) for axis in identity], -1)
        return lam * np.einsum("nkk,ij->nij", gradient, identity) + mu * (gradient + gradient.transpose(0, 2, 1))

    return sigma


def force_inside(field, solid, centre, radius, lower_half=False):
    """−∮σn − ρω²∫u over a ball, which is the force that acts in it."""
    dimension = len(centre)
    directions, weights = quadrature(dimension, 12)
    if lower_half:
        nodes, weights = special.roots_legendre(30)
        directions = np.column_stack([np.sin(np.pi / 2 * nodes), -np.cos(np.pi / 2 * nodes)])
        weights = np.pi / 2 * weights
    sigma = stress(field, solid, radius / 50)(centre + radius * directions)
    surface = radius ** (dimension - 1) * np.einsum("n,nij,nj->i", weights, sigma, directions)

    def shell(t):  # r = radius · t³ smooths the singularity at the centre.
        r = radius * t**3
        return 3 * radius * t**2 * r ** (dimension - 1) * weights @ field(centre + r * directions)

    nodes, radial = special.roots_sh_legendre(20)
    return -surface - solid["density"] * solid["omega"] ** 2 * (radial @ [shell(t) for t in nodes])


def assert_navier(field, solid, points):
    sigma = stress(field, solid, 0.03)
    divergence = sum(derivative(sigma, points, axis, 0.03) @ axis for axis in np.eye(points.shape[1]))
    assert_close(-divergence, solid["density"] * solid["omega"] ** 2 * field(points), 1e-7)


@pytest.mark.parametrize("dimension", [2, 3])
@pytest.mark.parametrize("solid", SOLIDS)
def test_elastic_green_balances_its_force(dimension, solid):
    source, force = CENTRE[:dimension], np.array([1, 2j, -1])[:dimension]

    def field(points):
        return exact.elastic_green(points, **solid, source=source) @ force

    assert_navier(field, solid, source + unit_vectors(dimension))
    assert_close(force_inside(field, solid, source, 0.5), force, 1e-9)


def test_elastic_green_tends_to_kelvins_solution():
    e, mu, nu = unit_vectors(3), 2 / 2.6, 0.3
    kelvin = ((3 - 4 * nu) * np.eye(3) + e[:, :, None] * e[:, None]) / (16 * np.pi * mu * (1 - nu))
    assert_close(exact.elastic_green(e, **ROCK | {"omega": 1e-7}).real, kelvin, 1e-12)


@pytest.mark.parametrize("solid", SOLIDS)
def test_elastic_cylinder(solid):
    cylinder, (normals, weights) = exact.ElasticCylinder(**solid), quadrature(2, 4)
    assert_navier(cylinder.field, solid, normals)
    traction = cylinder.traction(0.8 * normals)
    assert_close(traction, np.einsum("nij,nj->ni", stress(cylinder.field, solid, 0.03)(0.8 * normals), normals), 1e-10)
    if np.isreal(solid["young"]):
        work = 0.8 * weights @ (cylinder.field(0.8 * normals).conj() * traction).imag.sum(axis=1)
        assert_close(cylinder.power(), solid["omega"] / 2 * work, 1e-12)


@pytest.mark.parametrize("solid", SOLIDS)
def test_lamb_has_a_free_surface_and_balances_its_load(solid):
    force = np.array([1j, -2])

    def field(points):
        return exact.lamb(points, **solid, force=force)

    assert_navier(field, solid, np.array([(0, -1.0), (-0.8, -0.3), (2, -1)]))
    sigma = stress(field, solid, 0.02)(np.array([(-0.6, 0), (1, 0), (7, 0)]))
    assert np.abs(sigma[:, :, 1]).max() < 1e-9 * np.abs(sigma).max()
    assert_close(force_inside(field, solid, np.zeros(2), 0.5, lower_half=True), force, 1e-9)


def test_lamb_is_flamants_solution_nearby_and_a_rayleigh_wave_far_away():
    solid = {"omega": 1.0, "young": 2.5, "poisson": 0.25, "density": 1.0}
    near = exact.lamb([(1e-8, 0), (2e-8, 0)], **solid)[:, 1]
    assert_close(near[1] - near[0], 0.75 * np.log(2) / np.pi, 1e-11)
    far = exact.lamb([(400, 0), (401, 0)], **solid)[:, 1]
    assert_close(far[1] / far[0], np.exp(1j / np.sqrt(2 - 2 / np.sqrt(3))), 3e-3)


@pytest.mark.parametrize("solid", SOLIDS)
def test_lamb_does_not_depend_on_its_contour(solid):
    """The contour follows the nearest and the farthest point of a call."""
    points = np.vstack([polar(r, np.array([0, -0.01, -1, -np.pi / 2])) for r in (1e-4, 1, 50)])
    alone = np.vstack([exact.lamb([point], **solid, force=(1, 1)) for point in points])
    assert_close(exact.lamb([*points, (200, 0), (1e-7, 0)], **solid, force=(1, 1))[:-2], alone, 1e-11)


def test_a_rank_with_no_points_gets_no_values():
    none = np.empty((0, 2))
    assert exact.lamb(none, **ROCK).shape == (0, 2)
    assert exact.elastic_green(none, **ROCK).shape == (0, 2, 2)


@pytest.mark.parametrize(
    ("mistake", "message"),
    [
        (lambda: exact.lamb([(0, 1)], **ROCK), "half-plane"),
        (lambda: exact.elastic_green([(0, 1)], **ROCK | {"poisson": 0.5}), "Poisson"),
    ],
)
def test_mistakes_are_named(mistake, message):
    with pytest.raises(ValueError, match=message):
        mistake()
