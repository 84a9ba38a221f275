"""What a solution reports, and what it refuses to."""

from mpi4py import MPI

import numpy as np
import pytest
import ufl
from closed_forms import BOUND, ELASTIC, STEEL, as_data, field_error, mirrored, solve
from dolfinx import fem
from drawing import K, box, drawing, error
from geometries import annulus, plane, space

from pml_dolfinx import (
    PML,
    TM,
    Dirichlet,
    DtN,
    Fluid,
    Helmholtz,
    Impedance,
    InputError,
    Neumann,
    PlaneWave,
    PointSource,
    UndefinedError,
)
from pml_dolfinx.exact import ElasticCylinder, PlaneWaveScattering, RadiatingDisc, green

POINTS, ABOVE = annulus(), annulus(wall=True)
ROUGH = {"tolerance": 0.1}
SOURCE, WAVE = [PointSource((0.8, 0.5))], [PlaneWave((1, -1))]


@pytest.mark.parametrize("outer", [PML(), DtN()], ids=["PML", "DtN"])
@pytest.mark.parametrize(
    ("wall", "sign"), [(None, 0), (Neumann(), 1), (Dirichlet(), -1)], ids=["free", "rigid", "soft"]
)
def test_far_field_of_a_point_source(wall, sign, outer):
    source = np.array([0.2, 0.3])
    boundaries = {"outer": outer} | ({"wall": wall} if wall else {})
    solution = solve(plane(round_=outer == DtN(), wall=bool(wall)), boundaries, [PointSource(source)])
    directions = ABOVE / np.linalg.norm(ABOVE, axis=1, keepdims=True)
    phases = np.exp(-1j * K * directions @ source) + sign * np.exp(-1j * K * directions @ mirrored(source))
    assert error(solution.far_field(ABOVE), np.exp(0.25j * np.pi) / np.sqrt(8 * np.pi * K) * phases) < BOUND


def test_far_field_over_a_wall_that_misses_the_origin():
    geometry = drawing(box((1, -1), (2.5, 1)), wall=lambda x: x[:, 0] < 1.001)
    solution = solve(geometry, sources=[PointSource((1.4, 0))])
    exact = np.exp(0.25j * np.pi) / np.sqrt(8 * np.pi * K) * (np.exp(-0.6j * K * 1.4) + np.exp(-0.6j * K * 0.6))
    assert solution.far_field([(3, 4)])[0] == pytest.approx(exact, rel=BOUND)


def test_sphere_in_3d():
    exact, points = PlaneWaveScattering(K, 0.5, (1, 2, 2), "soft"), annulus(0.5, 1, dim=3)
    solution = solve(space(hole=0.5), {"body": Dirichlet()}, [PlaneWave((1, 2, 2))], tolerance=2e-3)
    assert field_error(solution, exact.outgoing, points, outgoing=True) < 1e-2
    assert error(solution.far_field(points), exact.far_field(points)) < 1e-2
    assert solution.cross_sections == pytest.approx(exact.cross_sections(), rel=1e-2, abs=1e-12)
    assert solution.target_strength() == pytest.approx(20 * np.log10(abs(exact.far_field([(-1, -2, -2)])[0])), abs=0.1)


def test_far_field_over_a_soft_wall_in_3d():
    source, directions = np.array([0.1, 0, 0.4]), annulus(1, 1, dim=3, wall=True)
    solution = solve(space(wall=True), {"wall": Dirichlet()}, [PointSource(source)], tolerance=1e-2)
    exact = (np.exp(-1j * K * directions @ source) - np.exp(-1j * K * directions @ mirrored(source))) / (4 * np.pi)
    assert error(solution.far_field(directions), exact) < 1e-2


def test_sound_pressure_level():
    """One pascal rms is 94 dB in air and 120 dB in water."""
    solution = solve(plane(), sources=[PlaneWave((1, 0), np.sqrt(2))], **ROUGH)
    assert solution.sound_pressure_level(POINTS) == pytest.approx(93.9794, abs=1e-4)
    assert solution.sound_pressure_level(POINTS, reference=1e-6) == pytest.approx(120)


def test_a_probe_in_a_hole_or_behind_a_wall_is_refused():
    solution = solve(plane(hole=0.5, wall=True), {"body": Dirichlet(1)}, **ROUGH)
    for point in [(0.1, 0.1), (1.55, -0.01)]:
        with pytest.raises(InputError, match="outside the region"):
            solution.evaluate([(1, 1), point])


QUANTITIES = {
    "power": lambda solution: solution.power,
    "far field": lambda solution: solution.far_field([(1, 1)]),
    "backward field": lambda solution: solution.far_field([(1, -1)]),
    "cross sections": lambda solution: solution.cross_sections,
    "target strength": lambda solution: solution.target_strength(),
    "level": lambda solution: solution.sound_pressure_level([(1, 1)]),
}


@pytest.mark.parametrize(
    ("arguments", "reasons"),
    [
        ((plane(), {"outer": Impedance(1)}, SOURCE), {"power": "no open boundary", "far field": "no open boundary"}),
        ((plane(), {}, WAVE, ELASTIC), {"far field": "two speeds", "level": "not a sound pressure"}),
        ((plane(), {}, SOURCE, Helmholtz(Fluid(lambda x: 2 + x[0] / 2))), {"far field": "not uniform"}),
        ((plane(wall=True), {"wall": Impedance(1)}, WAVE), {"cross sections": "absorb"}),
        ((plane(wall=True), {}, WAVE), {"backward field": "behind the wall"}),
        ((plane(), {}, WAVE + SOURCE), {"cross sections": "one plane wave", "target strength": "one plane wave"}),
        ((plane(hole=0.5), {"body": Dirichlet(1)}, WAVE), {"cross sections": "one plane wave"}),
        ((plane(), {}, WAVE, Helmholtz(Fluid(1 - 0.1j))), {"cross sections": "absorb"}),
        ((plane(), {}, [PlaneWave((1, 0), 0)]), {"cross sections": "amplitude zero"}),
    ],
)
def test_what_is_undefined_says_why(arguments, reasons):
    solution = solve(*arguments, **ROUGH)
    for quantity, reason in reasons.items():
        with pytest.raises(UndefinedError, match=reason):
            QUANTITIES[quantity](solution)


def test_light_has_no_sound_pressure_level():
    with pytest.raises(UndefinedError, match="not a sound pressure"):
        solve(plane(), sources=WAVE, physics=TM(), wavelength=3, **ROUGH).sound_pressure_level([(0, 0)])


@pytest.mark.parametrize("case", ["triangles", "quadrilaterals", "plane wave", "elastic"])
def test_field_is_a_function_on_the_users_region(case):
    exact, arguments = RadiatingDisc(K, 0.5).field, ({"body": Dirichlet(1)},)
    if case == "plane wave":
        exact, arguments = PlaneWaveScattering(K, 0.5, (1, -1), "rigid").field, ({}, WAVE)
    elif case == "elastic":
        exact = ElasticCylinder(K, **STEEL).field
        arguments = ({"body": Dirichlet(as_data(exact))}, [], ELASTIC)
    field = solve(plane(hole=0.5, quads=case == "quadrilaterals"), *arguments).field
    expected = fem.Function(field.function_space)
    expected.interpolate(as_data(exact))
    dx = ufl.dx(field.function_space.mesh, degree=16)

    def integral(integrand):
        return MPI.COMM_WORLD.allreduce(fem.assemble_scalar(fem.form(integrand * dx))).real

    assert integral(1) == pytest.approx(9 - np.pi / 4, rel=1e-6)
    assert np.linalg.norm(field.x.array - expected.x.array) < 3 * BOUND * np.linalg.norm(expected.x.array)


def test_field_of_a_fourier_series_is_that_at_the_azimuth_zero():
    source = (0.5, 0.5, 0)
    field = solve(plane(axisymmetric=True), sources=[PointSource(source)], axisymmetric=True, **ROUGH).field
    x = field.function_space.tabulate_dof_coordinates()[:, [0, 2, 1]]
    assert field.x.array == pytest.approx(green(x, K, source))
