"""Resonances against the zeros of closed forms: none missing, none spurious, each within its tolerance."""

from functools import partial

import numpy as np
import pytest
from drawing import ball, box, drawing, on_plane
from geometries import plane
from scipy import special

from pml_dolfinx import (
    PML,
    TM,
    AccuracyWarning,
    Dielectric,
    DtN,
    Elasticity,
    Fluid,
    Helmholtz,
    InputError,
    ModelWarning,
    Periodic,
    Port,
    Problem,
    Solid,
    Sommerfeld,
)
from pml_dolfinx.exact.resonances import elastic, penetrable, radial, torsional, zeros_between


def disc(speed, density=1.0, outer=None, **arguments):
    physics = Helmholtz({"core": Fluid(speed, density), "air": Fluid()})
    geometry = plane(1.3, core=1, round_=True, axisymmetric=arguments.get("axisymmetric", False))
    return Problem(geometry, physics, {"outer": outer or PML()}, **arguments)


def disc_zeros(index, band, min_q):
    orders = [zeros_between(lambda k, n=n: penetrable(n, k, index(k) * k, 1, 2), *band, min_q) for n in range(16)]
    return np.sort(np.concatenate([*orders, *orders[1:]]))


def check(modes, exact, tolerance):
    found = np.array([mode.omega for mode in modes])
    assert modes.tolerance_met
    assert len(found) == len(exact) > 0
    errors = abs(found / exact - 1)
    assert errors.max() < tolerance
    assert (errors < 4 * np.array([mode.error_estimate for mode in modes]) + 1e-12).all()
    np.testing.assert_allclose(found.imag, exact.imag, rtol=1e-2)


def test_a_disc_has_its_double_modes_with_independent_shapes():
    modes = disc(0.5, outer=DtN()).resonances(omega=(2.3, 2.8), min_q=3, tolerance=1e-5)
    check(modes, disc_zeros(lambda _: 2, (2.3, 2.8), 3), 1e-5)
    radii, omega = np.array([0.5, 0.9, 1.2, 3.0]), modes[0].omega
    inside, outside = special.jv(3, 2 * omega * radii), special.hankel1(3, omega * radii)
    profile = np.where(radii < 1, inside / special.jv(3, 2 * omega), outside / special.hankel1(3, omega))
    rays = [np.outer(radii, [np.cos(angle), np.sin(angle)]) for angle in (0, np.pi / 6)]
    values = np.array([[mode.evaluate(ray) for ray in rays] for mode in modes[:2]])
    amplitudes = values[..., 1] / profile[1]
    np.testing.assert_allclose(values, amplitudes[..., None] * profile, atol=3e-3)
    assert np.linalg.cond(amplitudes) < 100


@pytest.mark.serial
def test_a_q_of_1e8_is_right():
    exact = disc_zeros(lambda _: 4, (3.3, 3.36), 1e6)
    assert exact[0].real / abs(2 * exact[0].imag) > 1e8
    check(disc(0.25).resonances(omega=(3.3, 3.36), min_q=1e6), exact, 1e-3)


@pytest.mark.serial
def test_a_dispersive_disc_in_millimetres_and_the_other_convention():
    def index(k):
        return np.sqrt(3 + 40 / (25 - k**2 - 0.3j * k))

    problem = disc(
        lambda omega: np.conj(1 / index(np.conj(omega) / 1000)), length_unit="mm", time_convention="exp(+jwt)"
    )
    modes = problem.resonances(omega=(2000, 2400), min_q=3, tolerance=1e-4)
    check(modes, 1000 * disc_zeros(index, (2, 2.4), 3).conj(), 1e-4)


@pytest.mark.serial
def test_a_bubble_far_smaller_than_its_wavelength():
    modes = disc(0.23, 1.2e-3, axisymmetric=True).resonances(omega=(0.012, 0.016), mode=0)
    check(modes, zeros_between(lambda k: penetrable(0, k, k / 0.23, 1 / 1.2e-3, 3), 0.012, 0.016, 2), 1e-3)


def test_a_closed_square_has_an_infinite_q_and_exactly_repeated_modes():
    modes = Problem(plane(np.pi / 2), Helmholtz()).resonances(omega=(4.6, 5.2), tolerance=1e-5)
    check(modes, np.sqrt([25, 25, 25, 25, 26, 26]) + 0j, 1e-5)
    assert {mode.q for mode in modes} == {np.inf}


@pytest.mark.serial
def test_a_periodic_slab_leaks_at_its_wavevector():
    regions = {"air": box((0, -0.2), (0.2, 1.2)), "core": box((0, 0), (0.2, 1))}
    geometry = drawing(regions, left=on_plane(1, 0), right=lambda x: abs(x[:, 0] - 0.2) < 1e-6)
    physics = Helmholtz({"core": Fluid(0.25), "air": Fluid()})
    problem = Problem(geometry, physics, {"outer": PML(), "left": Periodic("right", wavevector=(0.6, 0))})

    def round_trip(k):
        inside, outside = np.sqrt(16 * k**2 - 0.36), np.sqrt(k**2 - 0.36)
        return ((inside - outside) / (inside + outside)) ** 2 * np.exp(2j * inside) - 1

    check(problem.resonances(omega=(2, 2.6), tolerance=1e-5), zeros_between(round_trip, 2, 2.6, 2), 1e-5)


@pytest.mark.serial
def test_a_sommerfeld_boundary_down_to_the_lowest_q():
    """The window is so deep that it must be cut across as well as upright."""

    def mismatch(n, k):
        value, slope = radial(n, k, 2, outgoing=False)
        return slope - 1j * k * value

    orders = [zeros_between(partial(mismatch, n), 4.9, 6, 1) for n in range(10)]
    modes = Problem(plane(1, round_=True), Helmholtz(), {"outer": Sommerfeld()}).resonances(omega=(4.9, 6), min_q=1)
    check(modes, np.sort(np.concatenate([*orders, *orders[1:]])), 1e-3)


@pytest.mark.serial
def test_modes_with_gain_grow():
    index = 2 - 0.25j
    mirrored = [
        zeros_between(lambda k, n=n: penetrable(n, k.conj(), index * k.conj(), 1, 2).conj(), 2.3, 2.8, 3)
        for n in range(12)
    ]
    with pytest.warns(ModelWarning, match="gain"):
        modes = disc(1 / index).resonances(omega=(2.3, 2.8), min_q=3)
    check(modes, np.sort(np.concatenate([*mirrored, *mirrored[1:]]).conj()), 1e-3)
    assert all(mode.omega.imag > 0 for mode in modes)


@pytest.mark.serial
def test_a_free_elastic_ball_has_five_of_each_quadrupole():
    twisting = zeros_between(lambda k: torsional(2, k, 3, hole=False), 2.4, 2.8, 20)
    swelling = zeros_between(lambda k: elastic(2, k / 2, k, 3, hole=False), 2.4, 2.8, 20)
    physics = Elasticity(Solid(pressure_speed=2, shear_speed=1, density=1))
    modes = Problem(drawing(ball(1)), physics).resonances(omega=(2.4, 2.8))
    check(modes, np.repeat([*twisting.real, *swelling.real], 5) + 0j, 1e-3)


@pytest.mark.serial
def test_free_space_has_none():
    modes = Problem(plane(1, round_=True), Helmholtz(), {"outer": PML()}).resonances(omega=(2, 3), min_q=1)
    assert modes == []
    assert modes.complete


@pytest.mark.serial
def test_the_layers_modes_at_a_cut_off_are_left_out():
    duct = drawing(box((-0.5, 0), (0.5, 1)), outer=lambda x: abs(x[:, 0]) > 0.49, unnamed=lambda x: x[:, 0] < 1)
    with pytest.warns(AccuracyWarning, match="move with the layer"):
        modes = Problem(duct, Helmholtz(), {"outer": PML()}).resonances(
            omega=(3.1, 3.2), min_q=50, estimate_error=False
        )
    assert modes == []


@pytest.mark.serial
def test_a_pole_in_the_band_makes_the_search_incomplete():
    problem = disc(lambda omega: (2 + 1e-4 / (4 - omega**2 - 1e-3j * omega)) ** -0.5)
    with pytest.warns(AccuracyWarning, match="may be incomplete.*pole"):
        modes = problem.resonances(omega=(1.99, 2.01), min_q=100, estimate_error=False)
    assert not modes.complete
    assert not modes.tolerance_met


@pytest.mark.serial
@pytest.mark.parametrize(
    ("problem", "arguments", "words"),
    [
        (lambda: disc(0.5), {"omega": 2}, "two ends"),
        (lambda: disc(0.5), {"omega": (2, 3), "min_q": 0.5}, "at least 1"),
        (lambda: disc(0.5, axisymmetric=True), {"omega": (2, 3)}, "Set mode"),
        (lambda: disc(lambda omega: 1 / abs(omega)), {"omega": (2, 3)}, "not an analytic function"),
        (lambda: Problem(plane(), TM(Dielectric(lambda omega: max(omega, 1)))), {"omega": (2, 3)}, "complex freq"),
        (lambda: Problem(plane(wall=True), Helmholtz(), {"wall": Port()}), {"omega": (2, 3)}, "with a Port"),
    ],
)
def test_refusals(problem, arguments, words):
    with pytest.raises(InputError, match=words):
        problem().resonances(**arguments)
