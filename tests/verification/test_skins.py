"""Bodies that waves barely enter: the right field and absorption, at about the cost of a wall."""

import numpy as np
import pytest
from closed_forms import solve
from drawing import K, ball, box, cut, disc, drawing, error, on_plane, ring, union, within
from geometries import annulus, plane

from pml_dolfinx import AccuracyWarning, Dirichlet, Fluid, Helmholtz, Impedance, PlaneWave, PointSource, exact

pytestmark = pytest.mark.serial

RADIUS = 0.5
CHECKED = {"tolerance": 1e-3, "estimate_error": True}


def conductor(index, admittance):
    """Return the physics and the body for a size of refractive index, and of wave admittance over the air's."""
    k, alpha = K * index * np.exp(0.25j * np.pi), admittance / index * np.exp(-0.2j)
    return Helmholtz({"air": Fluid(), "core": Fluid(K / k, 1 / alpha)}), exact.Penetrable(k, alpha)


def wall_like(body):
    return Impedance(K / (body.alpha_ratio * body.wavenumber))


def scattered(geometry, index, admittance, direction=(1, 0), **options):
    """Solve for a round body, check the outgoing field and the absorption, and return the solution and the truth."""
    (physics, body), options = conductor(index, admittance), CHECKED | options
    solution = solve(geometry, sources=[PlaneWave(direction)], physics=physics, **options)
    truth, x = exact.PlaneWaveScattering(K, RADIUS, direction, body), annulus(0.55, 0.95, dim=len(direction))
    assert error(solution.evaluate(x, outgoing=True), truth.field(x) - truth.incident(x)) < options["tolerance"]
    absorption = truth.cross_sections()["absorption"]
    assert solution.cross_sections["absorption"] == pytest.approx(absorption, rel=options["tolerance"])
    return solution, truth


@pytest.mark.parallel("0")
@pytest.mark.parametrize("seed", range(6))
def test_rod_of_any_conductivity_costs_about_as_much_as_a_wall(seed):
    random = np.random.default_rng(seed)
    index = 10 ** (6.5 - seed * 0.9 - random.uniform(0, 0.7))
    solution, truth = scattered(plane(core=RADIUS), index, index ** random.uniform(-1, 1))
    assert solution.unknowns < 3 * solve(plane(hole=RADIUS), sources=[PlaneWave((1, 0))], tolerance=1e-3).unknowns
    if index < 1e5:  # The series is slow inside a better conductor.
        in_skin = ring(RADIUS - 1 / (K * index))
        assert error(solution.evaluate(in_skin), truth.field(in_skin)) < 1e-2
    assert abs(solution.evaluate(ring(0.1))).max() < 1e-3


def test_sphere_of_revolution():
    scattered(plane(core=RADIUS, axisymmetric=True), 1e4, 3.0, (0.6, 0, 0.8), axisymmetric=True)


def test_sphere_in_space():
    geometry = drawing({"air": box((-1, -1, -1), (1, 1, 1)), "core": ball(RADIUS)})
    scattered(geometry, 1e4, 1.0, (1, 0, 0), tolerance=5e-2, estimate_error=False)


def test_quadrilaterals():
    scattered(plane(1.0, core=RADIUS, quads=True), 300, 1.0, tolerance=1e-2)


def test_coating_hides_what_it_covers():
    scattered(drawing({"air": disc(1.0), "core": cut(disc(RADIUS), disc(0.94 * RADIUS))}), 1e4, 1.0)


@pytest.mark.parametrize("admittance", [1e-3, 1e5])
def test_square_acts_as_its_surface_impedance(admittance):
    (physics, body), square, waves = conductor(1e5, admittance), box((-0.3, -0.3), (0.3, 0.3)), [PlaneWave((1, 0.3))]
    solid = solve(drawing({"air": disc(1.0), "core": square}), sources=waves, physics=physics, **CHECKED)
    hollow = solve(drawing(cut(disc(1.0), square), body=within(0.5)), {"body": wall_like(body)}, waves)
    assert error(solid.evaluate(ring(0.7), outgoing=True), hollow.evaluate(ring(0.7), outgoing=True)) < 1e-3


@pytest.mark.parallel
def test_half_space_acts_as_its_surface_impedance():
    (physics, body), sources, x = conductor(1e5, 2.0), [PointSource((0, 0.3))], annulus(0.8, 1.4, wall=True)
    regions = {"air": box((-1.5, 0), (1.5, 1.5)), "core": box((-1.5, -0.5), (1.5, 0))}
    solid = solve(drawing(regions), sources=sources, physics=physics, **CHECKED)
    assert error(solid.evaluate(x), solve(plane(wall=True), {"wall": wall_like(body)}, sources).evaluate(x)) < 1e-3


def test_bump_on_a_metal_ground_needs_no_refinement():
    (physics, body), waves, x = conductor(1e4, 1.0), [PlaneWave((0.3, -1))], ring(0.8, high=np.pi)
    regions = {"air": box((-1, 0), (1, 1)), "core": union(box((-1, -0.5), (1, 0)), disc(0.4))}
    solid = solve(drawing(regions), sources=waves, physics=physics, **CHECKED)
    hollow = solve(plane(1.0, hole=0.4, wall=True), dict.fromkeys(("wall", "body"), wall_like(body)), waves)
    assert error(solid.evaluate(x, outgoing=True), hollow.evaluate(x, outgoing=True)) < 1e-3
    assert solid.discretisation["rounds"] <= 2


@pytest.mark.parametrize("depths", [0.5, 4.0])
def test_sheet_across_a_duct_lets_through_what_a_slab_does(depths):
    physics, body = conductor(1e3, 3.0)
    k, thickness = body.wavenumber, depths / body.wavenumber.imag
    regions = {"air": box((0, 0), (1, 0.2)), "core": box((0.5, 0), (0.5 + thickness, 0.2))}
    geometry = drawing(regions, inlet=on_plane(1, 0), unnamed=lambda x: np.full(len(x), np.ptp(x[:, 1]) < 1e-9))
    solution = solve(geometry, {"inlet": Dirichlet(1)}, physics=physics, **CHECKED)

    def back(k, alpha, length):
        """Carry the field and its flux upstream."""
        cos, sin = np.cos(k * length), np.sin(k * length)
        return np.array([[cos, -sin / (alpha * k)], [alpha * k * sin, cos]])

    inlet = back(K, 1, 0.5) @ back(k, body.alpha_ratio, thickness) @ back(K, 1, 0.4 - thickness) @ [1, 1j * K]
    assert solution.evaluate([(0.9, 0.1)])[0] == pytest.approx(1 / inlet[0], rel=1e-3)


def test_skin_below_rounding_is_a_miss_unless_the_body_is_as_good_as_a_wall():
    geometry, waves, x = plane(core=RADIUS), [PlaneWave((1, 0))], ring(0.8)
    with pytest.warns(AccuracyWarning, match="skin of the region 'core' is too thin"):
        assert not solve(geometry, sources=waves, physics=conductor(1e14, 1.0)[0], **CHECKED).tolerance_met
    for admittance, wall in ((1e14, "soft"), (1e-14, "rigid")):
        solution = solve(geometry, sources=waves, physics=conductor(1e14, admittance)[0], **CHECKED)
        assert error(solution.evaluate(x), exact.PlaneWaveScattering(K, RADIUS, (1, 0), wall).field(x)) < 1e-3
