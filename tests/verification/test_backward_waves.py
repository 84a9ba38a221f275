"""Plates, strata, films and bars whose modes run backward, under a plain layer. None may draw a warning."""

import numpy as np
import pytest
from drawing import box, common, disc, drawing, error, on_plane, polygon, turned
from scipy.optimize import brentq
from wavenumber_integrals import dielectric, line_source, point_force, solid

from pml_dolfinx import (
    PML,
    TE,
    AccuracyWarning,
    Dielectric,
    Dirichlet,
    Elasticity,
    Fluid,
    ModelWarning,
    PointSource,
    Polynomial,
    Problem,
    Roller,
    Solid,
    Vibroacoustics,
)

pytestmark = [pytest.mark.serial, pytest.mark.filterwarnings("error")]

PLATE, OMEGA = {"young": 2.6, "poisson": 0.3, "density": 1}, 5.65
"""At unit thickness this is just below the cut-off of the first symmetric Lamb mode, which then runs backward."""
DAMPED = PLATE | {"young": 2.6 * (1 - 0.02j)}
OPEN, TOP = {"outer": PML()}, on_plane(0, 1)


def level(x):
    return np.ptp(x[:, 1]) < 1e-9


def points_in(low, high, seed=0):
    return np.random.default_rng(seed).uniform(low, high, (10, len(low)))


def lamb_mode(k, x, y):
    """Return (u_x, u_y) of a symmetric Lamb wave in |y| < ½ with no shear on the faces, and what is left of σ_yy."""
    p, q = np.sqrt(OMEGA**2 / 3.5 - k**2), np.sqrt(OMEGA**2 - k**2)
    a, b = (q**2 - k**2) * np.sin(q / 2), 2 * k * p * np.sin(p / 2)
    shape = [1j * (k * a * np.cos(p * y) - q * b * np.cos(q * y)), -p * a * np.sin(p * y) - k * b * np.sin(q * y)]
    return np.exp(1j * k * x) * np.array(shape), (q**2 - k**2) * a * np.cos(p / 2) + 2 * k * q * b * np.cos(q / 2)


BACKWARD = -brentq(lambda k: lamb_mode(k, 0, 0)[1], 0.3, 1.5)


@pytest.mark.parametrize(("angle", "layer"), [(0, PML()), (0.7, PML()), (0, PML(profile=Polynomial()))])
def test_backward_lamb_wave_leaves_a_plate_without_loss(angle, layer):
    frame = np.array([[np.cos(angle), np.sin(angle)], [-np.sin(angle), np.cos(angle)]])

    def wave(x):
        return frame.T @ lamb_mode(BACKWARD, *(frame @ x[:2]))[0]

    faces = {"end": on_plane(*frame[0]), "unnamed": lambda x: np.ptp(x[:, :2] @ frame[1]) < 1e-9}
    plate = drawing(turned(polygon((0, -0.5), (1, -0.5), (1 + angle / 3, 0.5), (0, 0.5)), angle), **faces)
    end = Dirichlet((lambda x: wave(x)[0], lambda x: wave(x)[1]))
    solution = Problem(plate, Elasticity(Solid(**PLATE)), {"outer": layer, "end": end}).solve(omega=OMEGA)
    points = points_in((0, -0.5), (1, 0.5)) @ frame
    assert error(solution.evaluate(points), wave(points.T).T) < 1e-3
    assert solution.power > 0


def ground(seed, outline):
    """Return one or two soft strata on rock near their first resonance in compression, and that frequency."""
    rng = np.random.default_rng(seed)
    speeds = [*rng.uniform(1, 1.3, 1 + seed % 2), rng.uniform(8, 12)]
    materials = [{"young": 2.7 * speed**2 * (1 - 0.03j), "poisson": 0.35, "density": 1} for speed in speeds]
    lows = [*-np.arange(1, len(speeds)) / (len(speeds) - 1), -np.inf]
    omega = 0.95 * np.pi / 2 * 2.08 * np.mean(speeds[:-1])
    regions = {str(-i): common(outline, box((-9, max(low, -9)), (9, 0))) for i, low in enumerate(lows, start=1)}
    physics = Elasticity({name: Solid(**own) for name, own in zip(regions, materials, strict=True)})
    strata = [(solid(**own, omega=omega), low) for own, low in zip(materials, lows, strict=True)]
    return dict(reversed(regions.items())), physics, strata, omega


@pytest.mark.parallel("1")
@pytest.mark.parametrize("seed", range(3))
def test_soft_strata_on_rock(seed):
    outline = [box((-1.5, -1.6), (1, 0)), disc(2), polygon((-2, 0), (-1.2, -1.5), (1, -1.7), (1.8, 0))][seed]
    regions, physics, strata, omega = ground(seed, outline)
    problem = Problem(drawing(regions, unnamed=TOP), physics, OPEN, [PointSource((0, 0), (0.4, 1))])
    points = points_in((-1, -1.3), (1, -0.3), seed)
    assert error(problem.solve(omega=omega).evaluate(points), line_source(strata, (0.4, 1), points)) < 1e-3


def test_stratum_on_bedrock_over_a_sweep_through_its_backward_band():
    stratum, points = drawing(box((-0.6, -1), (1, 0)), unnamed=TOP, bedrock=level), points_in((-0.6, -1), (1, -0.3))
    problem = Problem(
        stratum, Elasticity(Solid(**DAMPED)), OPEN | {"bedrock": Dirichlet()}, [PointSource((0, 0), (0, 1))]
    )
    for solution in problem.sweep(omega=[2.5, 2.9, 3.1]):
        strata = [(solid(**DAMPED, omega=solution.omega), -1)]
        assert error(solution.evaluate(points), line_source(strata, (0, 1), points, bedrock=True)) < 1e-3


def test_force_on_soft_ground_around_an_axis():
    regions, physics, strata, omega = ground(4, common(disc(2), box((0, -9), (9, 0))))
    geometry = drawing(regions, unnamed=lambda x: TOP(x) | on_plane(1, 0)(x))
    solution = Problem(geometry, physics, OPEN, [PointSource((0, 0), (0, 1))], axisymmetric=True).solve(omega=omega)
    points = points_in((0, -1.3), (1.2, -0.3))
    assert error(solution.evaluate(points)[:, ::2], point_force(strata, points)) < 1e-3


def test_sideways_force_on_a_plate_by_reciprocity():
    """Its Fourier modes are ±1. The upward motion that it makes is the sideways motion under an upward force."""
    plate = drawing(box((0, -1), (1, 0)), unnamed=lambda x: level(x) | on_plane(1, 0)(x))
    problem = Problem(
        plate, Elasticity(Solid(**DAMPED)), OPEN, [PointSource((0, 0, -0.6), (1, 0, 0))], axisymmetric=True
    )
    radii = np.linspace(0.2, 0.9, 5)
    wanted = -point_force([(solid(**DAMPED, omega=OMEGA), -1)], np.column_stack([radii, radii * 0 - 0.6]))[:, 0]
    assert error(problem.solve(omega=OMEGA).evaluate(np.outer(radii, [1, 0, 0]))[:, 2], wanted) < 2e-3


@pytest.mark.parametrize("seed", range(2))
def test_metal_film_above_its_plasmon_frequency(seed):
    rng, k0, air = np.random.default_rng(seed), 0.4, 1 + 0.02j
    metal, points = rng.uniform(-0.9, -0.5) + 0.02j, points_in((-3, -2), (3, -0.4), seed)
    film = drawing({"air": box((-3, -3), (4, 2)), "metal": box((-3, -1), (4, 0))})
    problem = Problem(film, TE({"air": Dielectric(air), "metal": Dielectric(metal)}), OPEN, [PointSource((0, 0))])
    strata = [(dielectric(metal, k0), -1), (dielectric(air, k0), -np.inf)]
    wanted = line_source(strata, (1,), points, above=dielectric(air, k0))[:, 0]
    assert error(problem.solve(wavelength=2 * np.pi / k0).evaluate(points), wanted) < 1e-3


def test_plate_under_water_does_not_depend_on_the_box():
    physics = Vibroacoustics({"water": Fluid(speed=0.5, density=0.05), "plate": Solid(**PLATE)})

    def pressure(width):
        geometry = drawing(
            {"water": box((-width, -1), (1, 0.5)), "plate": box((-width, -1), (1, 0))},
            unnamed=lambda x: x[:, 1] < -0.99,
        )
        problem = Problem(geometry, physics, OPEN, [PointSource((0, -0.8), (0, 1))])
        return problem.solve(omega=OMEGA).evaluate(points_in((-0.5, 0), (1, 0.5)))

    assert error(pressure(0.6), pressure(1.5)) < 2e-3


@pytest.mark.parallel
def test_force_on_a_quarter_of_a_plate_in_3d():
    mirrors = {"mirrors": lambda x: on_plane(1, 0, 0)(x) | on_plane(0, 0, 1)(x)}
    plate, points = drawing(box((0, -1, 0), (1, 0, 0.8)), unnamed=level, **mirrors), points_in((0, -1), (1, -0.4))
    problem = Problem(
        plate, Elasticity(Solid(**DAMPED)), OPEN | {"mirrors": Roller()}, [PointSource((0, 0, 0), (0, 0.25, 0))]
    )
    found = problem.solve(omega=OMEGA, tolerance=3e-2, estimate_error=False).evaluate(np.insert(points, 2, 0, axis=1))
    assert error(found[:, :2], point_force([(solid(**DAMPED, omega=OMEGA), -1)], points)) < 3e-2


def bar(shape):
    end = Dirichlet((*(lambda x, i=i: lamb_mode(BACKWARD, *x[:2])[0][i] for i in range(2)), 0))
    geometry = drawing(shape, end=on_plane(1, 0, 0), unnamed=level, sides=lambda x: np.ptp(x[:, 2]) < 1e-9)
    return Problem(geometry, Elasticity(Solid(**PLATE)), OPEN | {"end": end, "sides": Roller()})


@pytest.mark.parallel
def test_backward_wave_leaves_a_bar():
    solution = bar(box((0, -0.5, 0), (0.6, 0.5, 0.3))).solve(omega=OMEGA, tolerance=1e-2, estimate_error=False)
    points = points_in((0, -0.5, 0), (0.6, 0.5, 0.3))
    assert error(solution.evaluate(points)[:, :2], lamb_mode(BACKWARD, *points.T[:2])[0].T) < 1e-2


def test_bar_that_is_cut_aslant_is_said_not_to_be_checked():
    def slanted(occ):
        section = polygon((0, -0.5), (0.5, -0.5), (0.8, 0.5), (0, 0.5))(occ)
        return [entity for entity in occ.extrude(section, 0, 0, 0.3) if entity[0] == 3]

    with pytest.raises(ModelWarning, match="not checked for backward waves"):
        bar(slanted).solve(omega=OMEGA)


@pytest.mark.parallel("True")
@pytest.mark.parametrize("estimate_error", [False, True])
def test_backward_wave_in_a_widening_plate_is_a_missed_tolerance(estimate_error):
    taper = drawing(polygon((-1, -0.99), (1, -1), (1, 0), (-1, 0)), unnamed=lambda x: x[:, 0].min() < 0)
    problem = Problem(taper, Elasticity(Solid(**PLATE)), OPEN, [PointSource((0, 0), (0, 1))])
    with pytest.warns(AccuracyWarning, match="a backward wave runs through 'air'.*flat, parallel faces"):
        assert not problem.solve(omega=OMEGA, estimate_error=estimate_error).tolerance_met
