"""Plane waves, far fields and cross sections over strata.

A point source needs no known field, and its far field is read on the open boundary alone. By reciprocity that equals
the total field of a plane wave at the source, which tests everything that terrain adds to the loads.
"""

import numpy as np
import pytest
from drawing import ball, box, common, cut, disc, drawing, error, on_plane, polygon, turned, union

from pml_dolfinx import (
    PML,
    TE,
    TM,
    Dielectric,
    Dirichlet,
    Elasticity,
    Fluid,
    Helmholtz,
    Impedance,
    InputError,
    PlaneWave,
    PointSource,
    Problem,
    Solid,
    UndefinedError,
    Vibroacoustics,
)

serial = pytest.mark.serial
OPEN = {"outer": PML()}
ALL, BELOW, RIGHT = box((-1, -1), (1, 1)), box((-1, -1), (1, 0)), box((0, -9), (9, 9))
FLAT = {"air": ALL, "ground": BELOW}
HILL_AND_VALLEY = {"air": ALL, "ground": cut(union(BELOW, disc(0.3, -0.4)), disc(0.25, 0.4))}
WATER = {"air": Fluid(), "ground": Fluid(0.7, 2.0)}
ROCK, SOIL = Solid(young=5.0, poisson=0.25, density=2.0), Solid(young=1.5, poisson=0.35, density=1.5)
POINTS = np.random.default_rng(0).uniform(-0.95, 0.95, (40, 2))


def solve(geometry, physics, source, boundaries=None, *, omega=3.0, tolerance=1e-4, **arguments):
    solution = Problem(geometry, physics, OPEN | (boundaries or {}), [source], **arguments).solve(
        omega=omega, tolerance=tolerance
    )
    assert solution.tolerance_met
    return solution


def unit(*vector):
    return np.array(vector) / np.linalg.norm(vector)


def spreading(k, dim):
    return np.exp(0.25j * np.pi) / np.sqrt(8 * np.pi * k) if dim == 2 else 1 / (4 * np.pi)


def fresnel(x, direction, k, alphas):
    """Return the total field of a wave from above the plane y = 0, where k and alpha are given above and below."""
    along, down = k[0] * direction[0], -k[0] * direction[1]
    below = np.sqrt(k[1] ** 2 - along**2 + 0j)
    reflection = (alphas[0] * down - alphas[1] * below) / (alphas[0] * down + alphas[1] * below)
    y = x[:, 1]
    upper = np.exp(-1j * down * y) + reflection * np.exp(1j * down * y)
    return np.exp(1j * along * x[:, 0]) * np.where(y > 0, upper, (1 + reflection) * np.exp(1j * below * abs(y)))


@serial
@pytest.mark.parametrize(("physics", "ground"), [(TM, 0.25), (TE, 2.25), (TE, -9.4 + 1.5j)])
def test_a_tilted_interface_reflects_as_fresnel_found(physics, ground):
    rotation, direction = np.array([[0.8, -0.6], [0.6, 0.8]]), unit(1, -1)
    geometry = drawing({name: turned(shape, np.arctan2(0.6, 0.8)) for name, shape in FLAT.items()})
    materials = physics({"air": Dielectric(1), "ground": Dielectric(ground)})
    solution = Problem(geometry, materials, OPEN, [PlaneWave(rotation @ direction)]).solve(wavelength=np.pi)
    expected = fresnel(POINTS, direction, (2, 2 * np.sqrt(ground + 0j)), (1, 1 / ground if physics is TE else 1))
    assert solution.tolerance_met
    assert error(solution.evaluate(POINTS @ rotation.T), expected) < 1e-8
    assert abs(solution.evaluate(POINTS @ rotation.T, outgoing=True)).max() < 1e-8


SLIT = {"air": ALL, "ground": cut(box((-1, -0.2), (1, 0.1)), box((-0.2, -1), (0.2, 1)))}
SCREEN = cut(ALL, SLIT["ground"])
TERRAIN = {
    "hill and valley": (drawing(HILL_AND_VALLEY), Helmholtz(WATER), {}),
    "straddling": (drawing(FLAT | {"body": disc(0.3, 0, 0.1)}), Helmholtz(WATER | {"body": Fluid(2, 0.5)}), {}),
    "slit in a film": (drawing(SLIT), Helmholtz({"air": Fluid(), "ground": Fluid(1 / (0.2 + 3j), 1)}), {}),
    "slit in a screen": (
        drawing(SCREEN, wall=lambda x: abs(x[:, 1] + 0.05) < 0.151),
        Helmholtz(),
        {"wall": Dirichlet()},
    ),
    "ditch in soft ground": (
        drawing(union(box((-1, 0), (1, 1)), disc(0.3)), wall=lambda x: x[:, 1] < 1e-6),
        Helmholtz(),
        {"wall": Impedance(2 + 1j)},
    ),
}


@pytest.mark.parametrize(
    "name", [name if name.startswith("hill") else pytest.param(name, marks=serial) for name in TERRAIN]
)
def test_a_plane_wave_and_a_point_source_are_reciprocal(name):
    (geometry, physics, walls), source = TERRAIN[name], (0.1, 0.6)
    ends = [(unit(1, 2), 3.0, 1.0)] + [(unit(-3, -1), *((3.0, 1.0) if "slit" in name else (3 / 0.7, 2.0)))] * (
        "ditch" not in name
    )
    emitted = solve(geometry, physics, PointSource(source), walls)
    for direction, k, density in ends:
        received = solve(geometry, physics, PlaneWave(-direction), walls).evaluate([source])
        assert error(emitted.far_field([direction]), spreading(k, 2) * density * received) < 5e-4


@serial
def test_a_point_source_over_flat_ground_has_fresnels_far_field():
    source, angles = np.array([[0.2, 0.3]]), np.radians([0, 1, 30, 90, 160])
    up = np.column_stack([np.cos(angles), np.sin(angles)])
    solution = solve(drawing(FLAT), Helmholtz(WATER), PointSource(source[0]))
    above = [spreading(3, 2) * fresnel(source, -d, (3, 3 / 0.7), (1, 0.5))[0] for d in up]
    below = [2 * spreading(3 / 0.7, 2) * fresnel(source * [1, -1], d * [-1, -1], (3 / 0.7, 3), (0.5, 1))[0] for d in up]
    assert error(solution.far_field(up), above) < 1e-4
    assert error(solution.far_field(up * [1, -1]), below) < 1e-4


@serial
def test_cross_sections_balance_and_match_the_far_field():
    geometry = drawing(HILL_AND_VALLEY | {"body": disc(0.2, 0, 0.5)})
    solution = solve(geometry, Helmholtz(WATER | {"body": Fluid(0.5 - 0.1j)}), PlaneWave((1, -2), 3.0))
    sections, angles = solution.cross_sections, (np.arange(2000) + 0.5) * np.pi / 1000
    pattern = abs(solution.far_field(np.column_stack([np.cos(angles), np.sin(angles)])) / 3) ** 2
    scattering = (pattern * np.where(angles < np.pi, 1, 1 / (0.7 * 2))).sum() * np.pi / 1000
    assert sections["scattering"] == pytest.approx(scattering, rel=3e-4)
    assert sections["absorption"] > 0.1 * sections["scattering"]
    assert sections["extinction"] == pytest.approx(sections["scattering"] + sections["absorption"], rel=2e-4)


@serial
@pytest.mark.parametrize("surface", [{}, {"wall": Dirichlet()}], ids=["free", "clamped"])
def test_a_hill_beside_a_basin_is_reciprocal(surface):
    ground = union(BELOW, polygon((-0.7, 0), (-0.4, 0.15), (-0.1, 0)))
    geometry = drawing({"rock": ground, "soil": common(BELOW, disc(0.3, 0.4))}, wall=lambda x: x[:, 1] > -1e-6)
    physics, source, force, towards = Elasticity({"rock": ROCK, "soil": SOIL}), (0, -0.5), unit(1, 2), unit(1, -1)
    emitted = solve(geometry, physics, PointSource(source, tuple(force)), surface, tolerance=1e-3)
    for wave, modulus, along in (("p", 6.0, -towards), ("s", 2.0, unit(-1, -1))):
        received = solve(geometry, physics, PlaneWave(-towards, wave=wave), surface, tolerance=1e-3).evaluate([source])
        expected = spreading(3 * np.sqrt(2 / modulus), 2) / modulus * (received @ force) * along
        assert error(emitted.far_field([towards], wave=wave)[0], expected) < 3e-3


def test_a_mound_on_the_seabed_is_reciprocal():
    geometry = drawing({"air": ALL, "ground": union(BELOW, disc(0.3))})
    physics, source, up, down = Vibroacoustics({"air": Fluid(), "ground": ROCK}), (0.2, 0.6), unit(1, 1), unit(1, -2)
    emitted = solve(geometry, physics, PointSource(source), tolerance=1e-3)
    lit = solve(geometry, physics, PlaneWave(-up), tolerance=1e-3)
    assert error(emitted.far_field([up]), spreading(3, 2) * lit.evaluate([source])) < 3e-3
    shaken = solve(geometry, physics, PlaneWave(-down, wave="s"), tolerance=1e-3)
    expected = spreading(3, 2) / (2.0 * 3**2) * shaken.evaluate([source]) * unit(-2, -1)
    assert error(emitted.far_field([down], wave="s")[0], expected) < 3e-3
    for solution in (lit, shaken):
        assert solution.cross_sections["extinction"] == pytest.approx(solution.cross_sections["scattering"], rel=1e-3)
    with pytest.raises(UndefinedError, match="is in a solid"):
        emitted.far_field([down])


@serial
def test_a_plate_with_a_rib_under_water_keeps_its_energy():
    shapes = {"air": ALL, "ground": union(box((-1, -0.1), (1, 0)), box((0, 0), (0.2, 0.3)))}
    physics = Vibroacoustics({"air": Fluid(), "ground": ROCK})
    geometry = drawing(shapes, {"RecombineAll": 1})
    first, second = unit(1, -1), unit(-1, 2)
    one, other = (solve(geometry, physics, PlaneWave(along), omega=2, tolerance=1e-2) for along in (first, second))
    assert error(one.far_field([-second]), other.far_field([-first])) < 1e-2
    assert one.cross_sections["extinction"] == pytest.approx(one.cross_sections["scattering"], rel=1e-3)


@serial
def test_a_body_of_revolution_on_strata_is_reciprocal():
    shapes = {"air": ALL, "ground": union(BELOW, disc(0.3)), "base": box((-1, -1), (1, -0.5))}
    geometry = drawing({name: common(shape, RIGHT) for name, shape in shapes.items()}, unnamed=on_plane(1, 0))
    physics, source, towards = Helmholtz(WATER | {"base": Fluid(1.5, 3)}), (0, 0, 0.6), unit(1, 2, 2)
    emitted = solve(geometry, physics, PointSource(source), axisymmetric=True, tolerance=1e-3)
    lit = solve(geometry, physics, PlaneWave(-towards), axisymmetric=True, tolerance=1e-3)
    assert error(emitted.far_field([towards]), lit.evaluate([source]) / (4 * np.pi)) < 2e-3
    back = solve(geometry, physics, PlaneWave(unit(1, 0, 1)), axisymmetric=True, tolerance=1e-3)
    assert error(lit.far_field([unit(-1, 0, -1)]) / 3, back.far_field([towards])) < 2e-3


@serial
def test_a_dome_is_the_same_in_3d_as_revolved():
    physics, wave = Helmholtz(WATER), PlaneWave((1, 0.5, -1))
    flat = {"air": box((0, -0.6), (0.7, 0.7)), "ground": union(box((0, -0.6), (0.7, 0)), common(disc(0.4), RIGHT))}
    revolved = solve(drawing(flat, unnamed=on_plane(1, 0)), physics, wave, axisymmetric=True)
    solid = {"air": box([-0.6] * 3, [0.6] * 3), "ground": union(box([-0.6] * 3, (0.6, 0.6, 0)), ball(0.4))}
    whole = Problem(drawing(solid), physics, OPEN, [wave]).solve(
        omega=3, degree=4, estimate_error=False, tolerance=1e-2
    )
    points = np.random.default_rng(1).uniform(-0.45, 0.45, (30, 3))
    assert error(whole.evaluate(points, outgoing=True), revolved.evaluate(points, outgoing=True)) < 1e-2
    assert error(whole.far_field(points), revolved.far_field(points)) < 1e-2


@serial
def test_half_a_model_on_a_plane_of_symmetry():
    shapes = FLAT | {"body": disc(0.3, 0, 0.1)}
    half = drawing({name: common(shape, RIGHT) for name, shape in shapes.items()}, wall=on_plane(1, 0))
    physics, points = Helmholtz(WATER | {"body": Fluid(2, 0.5)}), np.column_stack([abs(POINTS[:, 0]), POINTS[:, 1]])
    for direction, walls, sign in (((0, -1), {}, 0), ((-1, -1), {"wall": Dirichlet()}, -1)):
        whole, part = (
            solve(*model)
            for model in (
                (drawing(shapes), physics, PlaneWave(direction)),
                (half, physics, PlaneWave(direction), walls),
            )
        )
        assert error(part.evaluate(points), whole.evaluate(points) + sign * whole.evaluate(points * [-1, 1])) < 3e-4
        assert error(part.far_field(points), whole.far_field(points) + sign * whole.far_field(points * [-1, 1])) < 3e-4


@serial
@pytest.mark.parametrize(
    ("ground", "material", "direction", "message"),
    [
        (polygon((-1, -1), (1, -1), (1, 0.2), (0, 0.2), (0, 0), (-1, 0)), Fluid(2), (0, -1), "same strata"),
        (polygon((-1, -1), (1, -1), (1, 0), (0, 0.3), (-1, 0)), Fluid(2), (0, -1), "parallel"),
        (BELOW, Fluid(lambda x: 2 - x[1]), (0, -1), "graded"),
        (BELOW, Fluid(2), (1, 0), "along the strata"),
    ],
)
def test_what_is_no_stack_is_refused(ground, material, direction, message):
    physics = Helmholtz({"air": Fluid(), "ground": material})
    with pytest.raises(InputError, match=message):
        solve(drawing({"air": ALL, "ground": ground}), physics, PlaneWave(direction))


@serial
def test_a_lossy_half_space_has_no_far_field_and_no_cross_sections():
    physics = Helmholtz({"air": Fluid(), "ground": Fluid(0.7 - 0.1j)})
    solution = solve(drawing(HILL_AND_VALLEY), physics, PlaneWave((0, -1)), tolerance=1e-2)
    assert abs(solution.far_field([(0, 1)])) > 0
    with pytest.raises(UndefinedError, match="'ground', where waves are absorbed"):
        solution.far_field([(0, -1)])
    with pytest.raises(UndefinedError, match="absorb"):
        _ = solution.cross_sections
