"""Detail that a solution and its reference would both miss: narrow data on boundaries, and short waves."""

import numpy as np
import pytest
from closed_forms import solve
from drawing import K, box, cut, disc, drawing, error, on_plane, ring, within
from geometries import annulus, plane, space
from scipy.integrate import solve_ivp
from scipy.optimize import newton
from scipy.special import h1vp, hankel1, jv, jvp

from pml_dolfinx import (
    AccuracyWarning,
    Dirichlet,
    Fluid,
    Helmholtz,
    Impedance,
    Neumann,
    PlaneWave,
    PointSource,
    Velocity,
    exact,
)

pytestmark = pytest.mark.serial

RADIUS, ORDERS = 0.5, np.arange(-40, 41)
CHECKED = {"tolerance": 1e-2, "estimate_error": True}


def angle_from(x, centre):
    return np.angle((x[0] + 1j * x[1]) * np.exp(-1j * centre))


def patch(shape, centre, width):
    """Return 1 plus a narrow bump of weight 2π around a circle, and its Fourier coefficients."""
    profile, spectrum = {
        "peak": (lambda t: np.exp(-(t**2)) / np.sqrt(np.pi), np.exp(-((ORDERS * width / 2) ** 2))),
        "step": (lambda t: (abs(t) < 1) / 2, np.sinc(ORDERS * width / np.pi)),
    }[shape]
    coefficients = (ORDERS == 0) + spectrum * np.exp(-1j * ORDERS * centre)
    return lambda x: 1 + 2 * np.pi / width * profile(angle_from(x, centre) / width), coefficients


def disc_error(condition, data, coefficients, **options):
    on_circle = hankel1(ORDERS, K * RADIUS) if condition is Dirichlet else -K * h1vp(ORDERS, K * RADIUS)
    x = annulus(0.8, 1.4)
    waves = hankel1(ORDERS, K * np.hypot(*x.T)[:, None]) * np.exp(1j * ORDERS * angle_from(x.T, 0)[:, None])
    solution = solve(plane(hole=RADIUS), {"body": condition(data)}, **CHECKED | options)
    return error(solution.evaluate(x), waves @ (coefficients / on_circle))


@pytest.mark.parallel("0")
@pytest.mark.parametrize("seed", range(6))
def test_narrow_driver_on_a_disc(seed):
    random = np.random.default_rng(seed)
    driver = patch(("peak", "step")[seed % 2], random.uniform(-3, 3), 10 ** random.uniform(-4, -2))
    assert disc_error(Dirichlet if seed > 3 else Neumann, *driver) < 1e-2


def test_rapid_ripple_does_not_radiate():
    assert disc_error(Neumann, lambda x: 1 + 5 * np.cos(192 * angle_from(x, 0)), ORDERS == 0) < 1e-2


def test_narrow_driver_on_a_fixed_mesh_is_a_miss():
    with pytest.warns(AccuracyWarning, match="detail of the data on the boundary 'body'"):
        disc_error(Neumann, *patch("peak", 0.3, 1e-3), mesh_size=0.3)


def test_narrow_impedance_acts_as_the_same_strip_drawn():
    def floor(x):
        return np.where(abs(x[0] - 0.3) < 1e-3, 2e-3, 1e3)

    region, sources, x = box((-1, 0), (1, 1)), [PointSource((-0.3, 0.4))], ring(0.9, high=1.5)
    given = solve(drawing(region, wall=on_plane(0, 1)), {"wall": Impedance(floor)}, sources, **CHECKED)
    strip = drawing(
        {"air": region, "above": box((0.299, 0), (0.301, 0.002))},
        strip=lambda x: abs(x[:, 0] - 0.3) + 1e3 * x[:, 1] < 1.1e-3,
        wall=on_plane(0, 1),
    )
    drawn = solve(strip, {"wall": Impedance(1e3), "strip": Impedance(2e-3)}, sources, **CHECKED | {"tolerance": 1e-3})
    assert error(given.evaluate(x), drawn.evaluate(x)) < 1e-2


def test_small_piston_of_revolution():
    piston, x = Velocity(lambda x: 1.0 * (x[0] < 2e-3)), ring(0.8, high=np.pi / 2)
    solution = solve(plane(1.0, axisymmetric=True, wall=True), {"wall": piston}, axisymmetric=True, **CHECKED)
    assert error(solution.evaluate(x), exact.BaffledPiston(K, 2e-3).field(x)) < 1e-2


def test_small_driver_in_a_baffle_in_space():
    centre, width, x = (0.13, -0.07, 0), 3e-3, ring(0.55, 3, high=np.pi)
    driver = Neumann(lambda x: np.exp(-((x[0] - 0.13) ** 2 + (x[1] + 0.07) ** 2) / width**2) / (np.pi * width**2))
    solution = solve(space(0.6, wall=True), {"wall": driver}, tolerance=5e-2, degree=3)
    assert error(solution.evaluate(x), 2 * exact.green(x, K, centre)) < 5e-2


ALONG = np.column_stack([np.linspace(0.3, 0.45, 9), np.zeros(9)])


def over_reactive_floor(reactance, **options):
    """Return the error along a floor, where all is the surface wave of a source just above it."""
    decay = K / reactance
    k, height, floor = np.hypot(K, decay), 0.5 / decay, {"wall": Impedance(1j * reactance)}
    solution = solve(plane(0.5, wall=True), floor, [PointSource((0, height))], **CHECKED | options)
    return error(solution.evaluate(ALONG), 1j * decay / k * np.exp(1j * k * ALONG[:, 0] - decay * height))


@pytest.mark.parametrize("reactance", [0.02, 0.007])
def test_short_surface_wave_on_a_reactive_floor(reactance):
    assert over_reactive_floor(reactance) < 1e-2


def test_surface_wave_that_cannot_be_afforded_is_a_miss():
    body = drawing(cut(disc(1.0), box((-0.3, -0.3), (0.3, 0.3))), body=within(0.5))
    with pytest.warns(AccuracyWarning, match="surface waves on the boundary 'body' are too short"):
        solve(body, {"body": Impedance(0.005j)}, [PlaneWave((1, 0))], **CHECKED | {"max_unknowns": 3000})


def test_plasmon_near_its_resonance():
    """The source's field has a pole where κ + κ'/ε = 0. Its residue is the wave along the surface."""
    permittivity, height = -1.002 + 1e-4j, 0.01
    physics = Helmholtz({"air": Fluid(), "metal": Fluid(1 / np.sqrt(permittivity), permittivity)})
    regions = {"air": box((-0.5, 0), (0.5, 0.4)), "metal": box((-0.5, -0.4), (0.5, 0))}
    solution = solve(drawing(regions), sources=[PointSource((0, height))], physics=physics, **CHECKED)
    k = K * np.sqrt(permittivity / (permittivity + 1))
    above, below = np.sqrt(k**2 - K**2), np.sqrt(k**2 - permittivity * K**2)
    wave = 1j * np.exp(1j * k * ALONG[:, 0] - above * height) / (k / above + k / (permittivity * below))
    assert error(solution.evaluate(ALONG), wave) < 1e-2


def test_short_plasmon_of_a_thin_film():
    permittivity, thickness = -10 + 0.01j, 1e-3
    physics = Helmholtz({"air": Fluid(), "metal": Fluid(1 / np.sqrt(permittivity), permittivity)})
    regions = {"air": box((-0.5, -0.5), (0.5, 0.5)), "metal": box((-0.5, -thickness), (0.5, 0))}
    solution = solve(drawing(regions), sources=[PointSource((0, 0.004))], physics=physics, **CHECKED)

    def mismatch(k):
        outside, inside = np.sqrt(k**2 - K**2), np.sqrt(k**2 - permittivity * K**2)
        return np.tanh(inside * thickness / 2) + inside / (permittivity * outside)

    # The wave is odd across the film, while the source's own field is even.
    odd = solution.evaluate(ALONG) - solution.evaluate(ALONG - [0, thickness])
    assert error(odd / odd[0], np.exp(1j * newton(mismatch, 200 + 0j) * (ALONG[:, 0] - ALONG[0, 0]))) < 2e-2


@pytest.mark.parametrize("seed", range(2))
def test_small_slow_spot(seed):
    random = np.random.default_rng(seed)
    centre, width = random.uniform(-0.2, 0.2, 2), random.uniform(2e-3, 4e-3)

    def index(r):
        return np.sqrt(1 + (4 + 1j) / width**2 * np.exp(-((r / width) ** 2)))

    physics = Helmholtz(Fluid(lambda x: 1 / index(np.hypot(x[0] - centre[0], x[1] - centre[1]))))
    solution = solve(plane(1.0), sources=[PlaneWave((1, 0))], physics=physics, **CHECKED)

    # So small a spot scatters as a monopole, whose strength follows from the radial equation.
    def slope(r, y):
        return [y[1] / r, -r * (K * index(r)) ** 2 * y[0]]

    end, x = 8 * width, ring(0.8)
    u, flux = solve_ivp(slope, (1e-6 * width, end), [1 + 0j, 0], rtol=1e-8, atol=1e-10).y[:, -1]
    z, ratio = K * end, flux / (u * K * end)
    strength = (ratio * jv(0, z) - jvp(0, z)) / (h1vp(0, z) - ratio * hankel1(0, z)) * np.exp(1j * K * centre[0])
    assert error(solution.evaluate(x, outgoing=True), strength * hankel1(0, K * np.hypot(*(x - centre).T))) < 1e-2
