"""The scalar closed forms satisfy their equations, their boundary conditions and the radiation condition."""

import numpy as np
import pytest
from calculus import CENTRE, DIRECTION, assert_close, derivative, polar, quadrature, unit_vectors, value_and_slope
from scipy import integrate, special

from pml_dolfinx import exact

pytestmark = pytest.mark.serial

SIZES = [1e-3, 0.3, special.jn_zeros(0, 1)[0], np.pi, 40.0, 500.0]
GOLD = -1.0782 + 5.8089j
BODIES = {
    "soft": lambda k: "soft",
    "rigid": lambda k: "rigid",
    "impedance": lambda k: exact.ImpedanceSurface(2 - 1j),
    "glass": lambda k: exact.Penetrable(2 * k),
    "fast": lambda k: exact.Penetrable(k / 50, 0.3),
    "gold": lambda k: exact.Penetrable(k * GOLD**0.5, 1 / GOLD),
}


def assert_helmholtz(field, points, k, radius):
    """A solution's mean over any circle or sphere is J₀(kρ) or j₀(kρ) times its value at the centre."""
    dimension = points.shape[1]
    directions, weights = quadrature(dimension, 24 if dimension == 2 else 14)
    means = np.array([weights @ field(point + radius * directions) for point in points]) / weights.sum()
    factor = special.jv(0, k * radius) if dimension == 2 else np.sinc(k * radius / np.pi)
    assert_close(means, factor * field(points), 1e-11)


def assert_far_field(solution, field, directions, k):
    def scaled(r):
        return field(r * directions) * np.exp(-1j * k * r) * r ** ((directions.shape[1] - 1) / 2)

    assert_close(2 * scaled(2e6) - scaled(1e6), solution.far_field(directions), 1e-7)


def flux(field, centre, radius):
    """∮ Im(ū ∂u/∂r) over a circle or a sphere."""
    directions, weights = quadrature(len(centre))
    points = centre + radius * directions
    density = (field(points).conj() * derivative(field, points, directions, 0.02)).imag
    return radius ** (len(centre) - 1) * weights @ density


@pytest.mark.parametrize("dimension", [2, 3])
def test_green_has_a_unit_source_and_radiates(dimension):
    source, k, directions = CENTRE[:dimension], 3 + 0.2j, unit_vectors(dimension)

    def field(points):
        return exact.green(points, k, source)

    assert_helmholtz(field, source + directions, k, 0.2)
    area = 2 * np.pi * (dimension - 1) * 1e-4 ** (dimension - 1)
    assert_close(-area * derivative(field, source + 1e-4 * directions, directions, 1e-5), 1, 1e-6)
    assert_close(derivative(field, 1e3 * directions, directions, 0.1), 1j * k * field(1e3 * directions), 1e-3)


def test_radiating_disc():
    centre, directions = CENTRE[:2], unit_vectors(2)
    disc = exact.RadiatingDisc(7.0, 0.2, 0.1j, centre)
    assert_close(disc.field(centre + 0.2 * directions), 0.1j, 1e-14)
    assert_helmholtz(disc.field, centre + directions, 7.0, 0.2)
    assert_far_field(disc, disc.field, directions, 7.0)
    assert_close(disc.power(speed=3.0, density=2.0), flux(disc.field, centre, 1.0) / (2 * 21.0 * 2.0), 1e-10)


def scatterer(source, dimension, k, body):
    if source == "plane":
        return exact.PlaneWaveScattering(k, 1.0, DIRECTION[:dimension], body, CENTRE[:dimension])
    position = CENTRE[:dimension] + 1.3 * unit_vectors(dimension)[-1]
    return exact.PointSourceScattering(k, 1.0, position, body, CENTRE[:dimension])


@pytest.mark.parametrize("source", ["plane", "point"])
@pytest.mark.parametrize("dimension", [2, 3])
@pytest.mark.parametrize("name", BODIES)
@pytest.mark.parametrize("k", SIZES)
def test_scattering_meets_its_surface_condition(source, dimension, name, k):
    body, normals = BODIES[name](k), unit_vectors(dimension)
    solution, surface = scatterer(source, dimension, k, body), CENTRE[:dimension] + normals
    scale = np.abs(scatterer(source, dimension, k, exact.Penetrable(k)).field(surface)).max()
    step = min(0.01, 0.05 / k)
    value, slope = value_and_slope(solution.field, surface, normals, step, 1)
    if name == "soft":
        assert np.abs(value).max() < 1e-11 * scale
        return
    if name == "rigid":
        wanted = 0
    elif name == "impedance":
        wanted = -1j * k * value / body.impedance
    else:
        inner_value, inner_slope = value_and_slope(solution.field, surface, normals, step, -1)
        assert np.abs(value - inner_value).max() < 1e-11 * scale
        wanted = body.alpha_ratio * inner_slope
    assert np.abs(slope - wanted).max() < 1e-10 * scale / step


@pytest.mark.parametrize("dimension", [2, 3])
@pytest.mark.parametrize("name", ["rigid", "glass", "fast", "gold"])
@pytest.mark.parametrize("k", [1e-3, np.pi, 300.0])
def test_scattering_solves_the_equation_on_both_sides(dimension, name, k):
    body, centre, directions = BODIES[name](k), CENTRE[:dimension], unit_vectors(dimension, 1)
    solution, radius = scatterer("plane", dimension, k, body), min(0.05, 0.5 / k)
    assert_helmholtz(solution.outgoing, centre + 1.5 * directions, k, radius)
    inside = centre + np.vstack([(1 - 2 * radius) * directions, 0.3 * directions, np.zeros(dimension)])
    assert_close(solution.outgoing(inside) + solution.incident(inside), solution.field(inside), 1e-14)
    if name == "rigid":
        assert not solution.field(inside[3:]).any()
    else:
        assert_helmholtz(solution.field, inside, body.wavenumber, radius)


@pytest.mark.parametrize("dimension", [2, 3])
@pytest.mark.parametrize("k", SIZES)
def test_a_body_like_its_surroundings_is_invisible(dimension, k):
    points = CENTRE[:dimension] + np.vstack([r * unit_vectors(dimension) for r in (0, 1e-9, 0.5, 0.999, 2)])
    solution = scatterer("plane", dimension, k, exact.Penetrable(k))
    assert_close(solution.field(points), solution.incident(points), 1e-11)


@pytest.mark.parametrize("dimension", [2, 3])
@pytest.mark.parametrize("name", BODIES)
def test_far_fields_and_cross_sections_follow_from_the_field(dimension, name):
    k, centre = 2.0, CENTRE[:dimension]
    plane, point = (scatterer(source, dimension, k, BODIES[name](k)) for source in ("plane", "point"))
    assert_far_field(plane, plane.outgoing, unit_vectors(dimension), k)
    assert_far_field(point, point.field, unit_vectors(dimension), k)
    sections = plane.cross_sections()
    assert_close(flux(plane.outgoing, centre, 1.5) / k, sections["scattering"], 1e-10)
    assert abs(flux(plane.field, centre, 1.5) / k + sections["absorption"]) < 1e-10 * sections["extinction"]


@pytest.mark.parametrize("dimension", [2, 3])
@pytest.mark.parametrize("name", BODIES)
@pytest.mark.parametrize("k", SIZES)
def test_optical_theorem(dimension, name, k):
    solution = scatterer("plane", dimension, k, BODIES[name](k))
    (forward,) = solution.far_field([DIRECTION[:dimension]])
    amplitude = forward * (4 * np.pi / k if dimension == 3 else np.sqrt(8 * np.pi / (1j * k)))
    assert abs(amplitude.imag - solution.cross_sections()["extinction"]) < 1e-11 * abs(amplitude)


def test_a_small_weak_sphere_scatters_as_rayleigh_found():
    k = 1e-6
    solution = exact.PlaneWaveScattering(k, 1.0, (0, 0, 1), exact.Penetrable(1.01 * k))
    assert_close(solution.far_field(unit_vectors(3)), k**2 * (1.01**2 - 1) / 3, 1e-11)


@pytest.mark.parametrize(
    ("body", "decibels"),
    [("rigid", -49.09), ("soft", -45.00), (exact.Penetrable(2 * np.pi * 38e3 / 1480.3, 1026.8 / 1028.9), -94.13)],
)
def test_target_strengths_of_jech_et_al(body, decibels):
    """The spheres of Jech et al., JASA 138 (2015), at 38 kHz."""
    sphere = exact.PlaneWaveScattering(2 * np.pi * 38e3 / 1477.3, 0.01, (0, 0, 1), body)
    assert 20 * np.log10(abs(sphere.far_field([(0, 0, -1)])[0])) == pytest.approx(decibels, abs=0.005)


@pytest.mark.parametrize("dimension", [2, 3])
@pytest.mark.parametrize("k", [1e-3, 3.0, 3 + 1j, 200.0])
def test_a_source_close_to_a_soft_body(dimension, k):
    normals = unit_vectors(dimension)
    source = 1.01 * normals[0]
    field = exact.PointSourceScattering(k, 1.0, source).field
    assert np.abs(field(normals)).max() < 1e-11 * np.abs(exact.green(normals, k, source)).max()
    assert_helmholtz(field, 1.5 * normals[:2], k, min(0.05, 1 / abs(k)))


@pytest.mark.parametrize("mode", [0, 1, 3, -2])
def test_spherical_multipoles(mode):
    k, coefficients, directions = 3.0, {3: 1.0, 4: 0.5j, 6: -0.01}, unit_vectors(3)
    waves = exact.SphericalMultipoles(k, coefficients, mode)
    assert_helmholtz(waves.field, 2 * directions, k, 0.2)
    assert_close(waves.radial_derivative(directions), derivative(waves.field, directions, directions, 0.02), 1e-10)
    assert_far_field(waves, waves.field, directions, k)
    assert_close(waves.power(speed=2.0, density=5.0), flux(waves.field, np.zeros(3), 2.0) / (2 * 6.0 * 5.0), 1e-10)
    hankel = {n: special.spherical_jn(n, k) + 1j * special.spherical_yn(n, k) for n in coefficients}
    stated = sum(c * hankel[n] * special.lpmv(abs(mode), n, 0.8) for n, c in coefficients.items())
    assert_close(waves.field([(0.6, 0.8)]), stated, 1e-13)
    assert_close(waves.field([(0, 0.6, 0.8)]), 1j**mode * stated, 1e-13)


@pytest.mark.parametrize("walls", ["soft", "rigid"])
@pytest.mark.parametrize("angle", [0.3, np.pi / 2, 2.0, np.pi, 1.5 * np.pi, 2 * np.pi])
@pytest.mark.parametrize("k", [1e-3, 6.0, 6 + 1j, 40.0])
def test_wedge_equals_its_series_of_modes(walls, angle, k):
    phi0 = 0.3 * angle
    shadows = np.add.outer([phi0 + np.pi, np.pi - phi0], [0, 1e-12, -1e-7, 1e-4]).ravel()
    phi = np.concatenate([np.linspace(0, angle, 9)[:-1], shadows[shadows < angle]])
    nu = np.arange(0, 25 if k == 1e-3 else 90, np.pi / angle)[:, None]
    shape = np.sin if walls == "soft" else np.cos
    modes = 1j * np.pi / angle * np.where(nu, 1, 0.5) * special.hankel1(nu, k) * shape(nu * phi0) * shape(nu * phi)
    for r in (0, 1e-6, 0.2):
        got = exact.wedge_green(polar(r, phi), k, polar(1.0, phi0)[0], angle, walls)
        want = (special.jv(nu, k * r) * modes).sum(axis=0)
        assert np.abs(got - want).max() < 1e-11 * abs(special.hankel1(0, k))


@pytest.mark.parametrize("angle", [2.0, 4.5])
@pytest.mark.parametrize("k", [1e-3, 6.0, 300.0])
def test_wedge_at_the_radius_of_its_source(angle, k):
    source, walls = polar(1.0, 0.7)[0], np.array([0, angle])
    soft, rigid = (lambda x, kind=kind: exact.wedge_green(x, k, source, angle, kind) for kind in ("soft", "rigid"))
    scale, step = abs(special.hankel1(0, k)), min(0.05, 0.5 / k)
    assert np.abs(soft(polar(1.0, walls))).max() < 1e-11 * scale
    slope = derivative(rigid, polar(1.0, walls), polar(1.0, walls + np.pi / 2), step / 4)
    assert np.abs(slope).max() < 1e-10 * scale / step
    phi = np.array([0.2, 1.5, np.pi - 0.7, np.pi + 0.7])
    assert_helmholtz(soft, polar(1.0, phi[phi < angle]), k, step)


@pytest.mark.parametrize("k", [1e-3, 5.0, 300.0])
def test_piston_on_its_axis_and_its_rim(k):
    piston, z = exact.BaffledPiston(k, 1.0, 2j, speed=3.0, density=0.5), np.array([0, 0.1, 1, 30])
    detour = 1 / (np.hypot(1, z) + z)
    assert_close(piston.field(np.column_stack([0 * z, z])), -3j * np.exp(1j * k * z) * np.expm1(1j * k * detour), 1e-11)
    rim = 1.5j * (1 - special.j0(2 * k) - 1j * special.struve(0, 2 * k))
    assert_close(piston.field([(1, 0), (1 - 1e-15, 0), (1 + 1e-15, 0), (1, 1e-15)]), rim, 1e-11)
    assert_helmholtz(piston.field, np.array([(0.9, 0.3, 0.5), (2, 0, 1)]), k, min(0.1, 1 / k))


@pytest.mark.parametrize("k", [1e-3, 0.4, 5.0])
def test_piston_moves_its_face_only_and_radiates_its_power(k):
    piston = exact.BaffledPiston(k, 1.0, 2j, speed=3.0, density=0.5)
    wall, up = np.array([(0.0, 0), (0.7, 0), (1.3, 0), (4, 0)]), np.array([0, 1])
    velocity = derivative(piston.field, wall, up, 0.01, side=1) / (1j * 3.0 * k * 0.5)
    assert_close(velocity, np.array([2j, 2j, 0, 0]), 1e-10)
    assert_far_field(piston, piston.field, np.abs(unit_vectors(3)), k)
    total, _ = integrate.fixed_quad(lambda t: abs(piston.far_field(polar(1.0, t))) ** 2 * np.cos(t), 0, np.pi / 2, n=40)
    assert_close(piston.power(), np.pi * total / 1.5, 1e-12)


def test_a_rank_with_no_points_gets_no_values():
    none = np.empty((0, 2))
    assert scatterer("point", 2, 1.0, exact.Penetrable(2.0)).field(none).shape == (0,)
    assert exact.wedge_green(none, 1.0, (1, 1), 4.0).shape == exact.BaffledPiston(1.0, 1.0).field(none).shape == (0,)


@pytest.mark.parametrize(
    ("mistake", "message"),
    [
        (lambda: exact.green(np.ones((3, 5)), 1.0), "shape"),
        (lambda: exact.green([(1, 1)], 1.0, (0, 0, 0)), "2 coordinates"),
        (lambda: exact.PlaneWaveScattering(1.0, 1.0, (0, 0)), "zero"),
        (lambda: exact.PlaneWaveScattering(0.0, 1.0, (1, 0)), "positive"),
        (lambda: exact.PlaneWaveScattering(1.0, 1.0, (1, 0), "hard"), "'rigid'"),
        (lambda: exact.PlaneWaveScattering(1 + 1j, 1.0, (1, 0)).cross_sections(), "without loss"),
        (lambda: exact.PointSourceScattering(1.0, 1.0, (0, 0, 0.5)), "outside"),
        (lambda: exact.SphericalMultipoles(1.0, {1: 1.0}, mode=2), "degree 2"),
        (lambda: exact.wedge_green([(1, 1)], 1.0, (2, 1), 270), "2π"),
    ],
)
def test_mistakes_are_named(mistake, message):
    with pytest.raises(ValueError, match=message):
        mistake()
