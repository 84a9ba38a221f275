"""The exact Dirichlet-to-Neumann map on a circle."""

import pytest
from closed_forms import BOUND, as_data, field_error, mirrored, solve
from drawing import K, box, common, disc, drawing, error
from geometries import annulus, plane
from scipy import special

from pml_dolfinx import Dirichlet, DtN, Fluid, Helmholtz, Impedance, InputError, Neumann, PlaneWave, PointSource
from pml_dolfinx.exact import PlaneWaveScattering, green

POINTS, OPEN = annulus(), {"outer": DtN()}


@pytest.mark.serial
@pytest.mark.parallel("0.001-0.5-None", "60-0.8-None")
@pytest.mark.parametrize(
    ("size", "hole", "terms"), [(1e-3, 0.5, None), (1, 0.5, None), (60, 0.8, None), (500, 0.95, None)]
)
def test_from_static_to_short_waves(size, hole, terms):
    """The field holds orders up to about 0.22 kR."""

    def exact(x):
        return green(x, size, (0.2, 0.1))

    boundaries = {"outer": DtN(terms), "body": Dirichlet(as_data(exact))}
    solution = solve(plane(1, hole=hole, round_=True), boundaries, omega=size)
    assert field_error(solution, exact, annulus(hole, 1)) < BOUND


def test_off_centre():
    exact = PlaneWaveScattering(K, 0.5, (1, 1), "soft")
    geometry = plane(2, hole=0.5, round_=True, centre=(0.4, -0.3))
    solution = solve(geometry, OPEN | {"body": Dirichlet()}, [PlaneWave((1, 1))])
    assert field_error(solution, exact.outgoing, POINTS, outgoing=True) < BOUND
    assert error(solution.far_field(POINTS), exact.far_field(POINTS)) < BOUND
    assert solution.cross_sections == pytest.approx(exact.cross_sections(), rel=BOUND, abs=1e-12)


def test_lossy_medium():
    solution = solve(plane(round_=True), OPEN, [PointSource((0.2, 0.1))], Helmholtz(Fluid(1 - 0.3j)))
    assert field_error(solution, lambda x: green(x, K / (1 - 0.3j), (0.2, 0.1)), POINTS) < BOUND


@pytest.mark.parametrize(("wall", "sign"), [(Neumann(), 1), (Dirichlet(), -1)], ids=["rigid", "soft"])
def test_half_circle_over_a_wall(wall, sign):
    source, points = (0.2, 0.25), annulus(wall=True)
    solution = solve(plane(round_=True, wall=True), OPEN | {"wall": wall}, [PointSource(source)])
    assert field_error(solution, lambda x: green(x, K, source) + sign * green(mirrored(x), K, source), points) < BOUND


def test_too_few_terms_make_no_resonance():
    """If the orders left out met a rigid wall, order 2 would resonate in the unit disc where J₂′(k) = 0."""
    k = special.jnp_zeros(2, 1)[0]
    solution = solve(plane(1, round_=True), {"outer": DtN(terms=1)}, [PointSource((0.3, 0))], omega=k)
    assert field_error(solution, lambda x: green(x, k, (0.3, 0)), annulus(0.5, 1)) < 0.1


def test_surroundings_that_it_does_not_describe_are_refused():
    halves = drawing({"air": disc(1), "water": common(disc(1), box((-2, -2), (2, 0)))})
    source = [PointSource((0, 0.3))]
    with pytest.raises(InputError, match="'outer' needs one uniform medium"):
        solve(halves, OPEN, source, Helmholtz({"air": Fluid(), "water": Fluid(2)}))
    with pytest.raises(InputError, match="'outer' needs a rigid or soft wall"):
        solve(plane(round_=True, wall=True), OPEN | {"wall": Impedance(2)}, source)
