"""Fourier modes, alone and summed."""

import numpy as np
import pytest
from closed_forms import BOUND, field_error, mirrored, solve
from drawing import K, error
from geometries import annulus, plane

from pml_dolfinx import (
    PML,
    AccuracyWarning,
    Dirichlet,
    DtN,
    Fluid,
    Helmholtz,
    Impedance,
    Neumann,
    PlaneWave,
    PointSource,
    UndefinedError,
    VolumeSource,
)
from pml_dolfinx.exact import (
    ImpedanceSurface,
    Penetrable,
    PlaneWaveScattering,
    PointSourceScattering,
    SphericalMultipoles,
    green,
)

pytestmark = pytest.mark.serial

A, SPACE, ABOVE = 0.5, annulus(dim=3), annulus(dim=3, wall=True)
EMPTY, HOLED = plane(axisymmetric=True), plane(hole=A, axisymmetric=True)


def revolved(*arguments, **options):
    return solve(*arguments, axisymmetric=True, **options)


def clear_of(points, source, gap=0.3):
    """Return the points that are not near the ring through a source."""
    return points[np.hypot(np.hypot(*points.T[:2]) - np.hypot(*source[:2]), points[:, 2] - source[2]) > gap]


def power_of(far_field):
    """Return ½ ∮ |F|² over all directions."""
    cosines, weights = np.polynomial.legendre.leggauss(20)
    sines, angles = np.sqrt(1 - cosines**2), 2 * np.pi * np.arange(40) / 40
    rings = [np.column_stack([sines * np.cos(t), sines * np.sin(t), cosines]) for t in angles]
    return np.pi * np.mean([weights @ abs(far_field(ring)) ** 2 for ring in rings])


@pytest.mark.parallel("1-outer1")
@pytest.mark.parametrize(("mode", "outer"), [(0, PML()), (1, DtN()), (2, PML()), (-1, PML()), (-2, DtN()), (3, PML())])
def test_multipoles(mode, outer):
    exact = SphericalMultipoles(K, {abs(mode): 1, abs(mode) + 1: 0.3j}, mode)
    boundaries = {"body": Neumann(lambda x: -exact.radial_derivative(x[:2].T)), "outer": outer}
    solution = revolved(plane(2, hole=1, round_=mode < 2, axisymmetric=True), boundaries, mode=mode)
    assert field_error(solution, exact.field, annulus(1, 2, dim=3)) < BOUND
    assert error(solution.far_field(SPACE), exact.far_field(SPACE)) < BOUND
    assert solution.power == pytest.approx(exact.power(), rel=BOUND)
    assert (abs(solution.evaluate([(0, 1.5)])[0]) < 1e-9) == (mode != 0)


@pytest.mark.parametrize("mode", [0, 1, -2])
def test_one_mode_of_a_point_source_is_a_ring(mode):
    angles = 2 * np.pi * np.arange(128) / 128
    points = clear_of(SPACE, (0.4, 0, 0.1))
    exact = np.mean(
        [green(points, K, (0.4 * np.cos(t), 0.4 * np.sin(t), 0.1)) * np.exp(1j * mode * t) for t in angles], axis=0
    )
    solution = revolved(EMPTY, sources=[PointSource((0.4, 0.1))], mode=mode)
    assert error(solution.evaluate(points), exact) < BOUND
    assert solution.power == pytest.approx(solution.evaluate([(0.4, 0.1)])[0].imag / (2 * K), rel=1e-9)


def test_point_source_on_the_axis():
    solution = revolved(EMPTY, sources=[PointSource((0, 0.2))])
    assert field_error(solution, lambda x: green(x, K, (0, 0, 0.2)), SPACE) < BOUND
    assert solution.power == pytest.approx(1 / (8 * np.pi), rel=BOUND)


def test_volume_source():
    solution = revolved(plane(core=A, axisymmetric=True), sources=[VolumeSource("core", 1)])
    strength = 4 * np.pi * (np.sin(K * A) - K * A * np.cos(K * A)) / K**3
    assert field_error(solution, lambda x: strength * green(x, K), SPACE) < BOUND


@pytest.mark.parametrize(("condition", "body"), [(Dirichlet(), "soft"), (Impedance(2), ImpedanceSurface(2))])
def test_point_source_beside_a_sphere(condition, body):
    source = (0.6, 0.8, 0.4)
    exact = PointSourceScattering(K, A, source, body)
    solution = revolved(HOLED, {"body": condition}, [PointSource(source)])
    assert field_error(solution, exact.field, clear_of(SPACE, source)) < BOUND
    assert error(solution.far_field(SPACE), exact.far_field(SPACE)) < BOUND
    assert solution.power == pytest.approx(power_of(exact.far_field), rel=BOUND)


def test_point_source_beside_a_lens():
    source = (0.9, 0, 0.4)
    exact = PointSourceScattering(K, A, source, Penetrable(K / 0.7, 1 / 2))
    physics = Helmholtz({"air": Fluid(1, 1.3), "core": Fluid(0.7, 2.6)})
    solution = revolved(plane(core=A, axisymmetric=True), {}, [PointSource(source)], physics)
    assert field_error(solution, lambda x: 1.3 * exact.field(x), clear_of(annulus(0, 1.4, dim=3), source)) < BOUND
    assert solution.power == pytest.approx(1.3 * power_of(exact.far_field), rel=BOUND)
    assert abs(solution.evaluate([source])[0]) < 1e15


@pytest.mark.parallel("rigid")
@pytest.mark.parametrize(("wall", "sign"), [(Neumann(), 1), (Dirichlet(), -1)], ids=["rigid", "soft"])
def test_point_source_over_a_wall_with_a_boss(wall, sign):
    source = np.array([0.9, 0, 0.5])
    exact = PointSourceScattering(K, A, source, "rigid")
    solution = revolved(plane(hole=A, axisymmetric=True, wall=True), {"wall": wall}, [PointSource(source)])
    points = clear_of(ABOVE, source)
    assert error(solution.evaluate(points), exact.field(points) + sign * exact.field(mirrored(points))) < BOUND
    assert error(solution.far_field(ABOVE), exact.far_field(ABOVE) + sign * exact.far_field(mirrored(ABOVE))) < BOUND
    both = power_of(lambda x: exact.far_field(x) + sign * exact.far_field(mirrored(x)))
    assert solution.power == pytest.approx(both / 2, rel=BOUND)


def test_mode_above_every_order_of_the_dtn_map():
    field = SphericalMultipoles(K, {12: 1}, 12).field
    boundaries = {"body": Dirichlet(lambda x: field(x[:2].T)), "outer": DtN(terms=3)}
    solution = revolved(plane(hole=A, axisymmetric=True, round_=True), boundaries, mode=12, estimate_error=True)
    assert field_error(solution, field, annulus(half=True)) < 1e-3


def test_point_source_on_a_rigid_wall():
    source = (0.3, 0.4, 0)
    solution = revolved(plane(axisymmetric=True, wall=True), sources=[PointSource(source)], tolerance=1e-4)
    assert field_error(solution, lambda x: 2 * green(x, K, source), clear_of(ABOVE, source)) < 1e-3
    assert solution.power == pytest.approx(1 / (4 * np.pi), rel=1e-3)


@pytest.mark.parallel
def test_point_source_in_a_lossy_fluid():
    source, speed = (0.3, 0, 0.1), 1 - 0.1j
    solution = revolved(EMPTY, sources=[PointSource(source)], physics=Helmholtz(Fluid(speed)), tolerance=1e-3)
    assert field_error(solution, lambda x: green(x, K / speed, source), clear_of(SPACE, source)) < 1e-2
    with pytest.warns(AccuracyWarning, match="ring around the axis"):
        solution.evaluate([(0, 0.3, 0.1)])


@pytest.mark.parametrize("outer", [PML(), DtN()], ids=["PML", "DtN"])
def test_oblique_plane_wave_on_a_lossy_sphere(outer):
    direction, speed = (1, -2, 2), 0.7 - 0.05j
    exact = PlaneWaveScattering(K, A, direction, Penetrable(K / speed, 1 / 1.5))
    physics = Helmholtz({"air": Fluid(), "core": Fluid(speed, 1.5)})
    geometry = plane(core=A, round_=True, axisymmetric=True)
    solution = revolved(geometry, {"outer": outer}, [PlaneWave(direction, 3j)], physics)
    assert field_error(solution, lambda x: 3j * exact.outgoing(x), annulus(0, 1.4, dim=3), outgoing=True) < BOUND
    assert error(solution.far_field(SPACE), 3j * exact.far_field(SPACE)) < BOUND
    assert solution.cross_sections == pytest.approx(exact.cross_sections(), rel=BOUND)
    back = exact.far_field([np.negative(direction)])[0]
    assert solution.target_strength() == pytest.approx(20 * np.log10(abs(back)), abs=1e-3)
    assert solution.target_strength(SPACE) == pytest.approx(20 * np.log10(abs(exact.far_field(SPACE))), abs=1e-2)


def test_cross_sections_of_an_impedance_sphere():
    solution = revolved(HOLED, {"body": Impedance(1 + 1j)}, [PlaneWave((1, 1))])
    exact = PlaneWaveScattering(K, A, (1, 0, 1), ImpedanceSurface(1 + 1j))
    assert solution.cross_sections == pytest.approx(exact.cross_sections(), rel=BOUND)


@pytest.mark.parallel("rigid")
@pytest.mark.parametrize(("wall", "sign"), [(Neumann(), 1), (Dirichlet(), -1)], ids=["rigid", "soft"])
def test_plane_wave_on_a_boss_inside_a_dtn_hemisphere(wall, sign):
    exact = PlaneWaveScattering(K, A, (1, 1, -1), "soft")
    geometry = plane(hole=A, round_=True, axisymmetric=True, wall=True)
    solution = revolved(geometry, {"wall": wall, "body": Dirichlet(), "outer": DtN()}, [PlaneWave((1, 1, -1))])
    assert field_error(solution, lambda x: exact.field(x) + sign * exact.field(mirrored(x)), ABOVE) < BOUND
    assert error(solution.far_field(ABOVE), exact.far_field(ABOVE) + sign * exact.far_field(mirrored(ABOVE))) < BOUND


@pytest.mark.parallel
def test_the_modes_of_a_plane_wave_add_up():
    point, arguments = [(0.7, 0.3, 0.2)], (HOLED, {}, [PlaneWave((1, 0, 1))])
    modes = [revolved(*arguments, mode=mode, omega=0.3, tolerance=1e-4) for mode in range(-2, 3)]
    exact = PlaneWaveScattering(0.3, A, (1, 0, 1), "rigid").field(point)
    assert sum(solution.evaluate(point) for solution in modes) == pytest.approx(exact, rel=1e-3)
    with pytest.raises(UndefinedError, match="one Fourier mode"):
        _ = modes[0].cross_sections
