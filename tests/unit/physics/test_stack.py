"""Plane waves on flat strata, against the formulas of Fresnel, Airy and Zoeppritz and the balance of energy."""

from dataclasses import replace

import numpy as np
import pytest

from pml_dolfinx.physics.stack import EndWall, Stack, Stratum

pytestmark = pytest.mark.serial

INF = np.inf


def scalar(bottom, top, alpha, k, dim=2):
    matrix = np.diag([-alpha * k**2, *[alpha] * dim])[None, :, None] + 0j
    return Stratum(bottom, top, np.array([alpha, alpha * k**2]), matrix, np.array([k + 0j]), 0.5)


def solid(bottom, top, density, pressure_speed, shear_speed, dim=2):
    """Return a solid stratum at omega = 1."""
    mu, eye = density * shear_speed**2, np.eye(dim)
    lam = density * pressure_speed**2 - 2 * mu
    matrix = np.zeros((dim, 1 + dim, dim, 1 + dim), dtype=complex)
    matrix[:, 0, :, 0] = -density * eye
    matrix[:, 1:, :, 1:] = lam * np.einsum("ia,jb->iajb", eye, eye)
    matrix[:, 1:, :, 1:] += mu * (np.einsum("ij,ab->iajb", eye, eye) + np.einsum("ib,aj->iajb", eye, eye))
    return Stratum(
        bottom, top, np.array([lam, mu, density]), matrix, 1 / np.array([pressure_speed, shear_speed + 0j]), 0.5
    )


def downwards(sines, dim=2):
    sines = np.array(sines)
    return np.column_stack([np.outer(sines, [1] if dim == 2 else [0.6, 0.8]), -np.sqrt(1 - sines**2)])


def from_above(strata, directions, kind=0, amplitudes=None):
    stack = Stack(np.eye(directions.shape[1])[-1], strata, 1.0)
    amplitudes = np.ones((len(directions), 1)) if amplitudes is None else amplitudes
    return stack.response(len(strata) - 1, kind, directions, amplitudes)


def flow(stratum, waves):
    """Return the energy that some waves carry through the plane that they leave."""
    flux = stratum.flux(waves.wavevectors, waves.amplitudes, np.eye(len(waves.origin))[-1]).sum(axis=1)
    return abs((waves.amplitudes.sum(axis=1).conj() * flux).sum(axis=1).imag) * stratum.power


@pytest.mark.parametrize(
    ("alpha", "k", "thickness"),
    [
        (0.5, 0.5, 3.0),
        (1 / (-9.4 + 1.5j), (-9.4 + 1.5j) ** 0.5, 0.4),
        (1.0, 1 + 1j, 1e5),
        (1.0, 0.5, 3e3),
        (1e4, 4.0, 1e-6),
    ],
)
def test_a_film_reflects_as_airy_found(alpha, k, thickness):
    sines = np.array([0, 0.3, 0.5, 0.5 + 1e-12, 0.6, 0.8, 1 - 1e-12])  # The critical sines are 0.5 and 0.6.
    strata = [scalar(-INF, -thickness, 2.0, 0.6), scalar(-thickness, 0, alpha, k), scalar(0, INF, 1.0, 1.0)]
    below, inside, above = (np.sqrt((wavenumber - sines) * (wavenumber + sines) + 0j) for wavenumber in (0.6, k, 1))
    tangent = np.where(inside == 0, thickness, np.tan(inside * thickness) / np.where(inside == 0, 1, inside))
    admittance = (2 * below - 1j * alpha * inside**2 * tangent) / (1 - 2j * below * tangent / alpha)
    errors = abs(
        from_above(strata, downwards(sines))[2][1].amplitudes[:, 0, 0] - (above - admittance) / (above + admittance)
    )
    # At the half-space's own critical angle, a square root turns the rounding of the angle into its root.
    assert (errors < np.where(sines == 0.6, 2e-7, 1e-8)).all()


@pytest.mark.parametrize("dim", [2, 3])
def test_a_free_surface_reflects_as_zoeppritz_found(dim):
    sines, free = np.array([0.0, 0.3, 0.5, 0.9]), EndWall(np.zeros((dim, dim)), np.eye(dim))
    ground, directions = replace(solid(0, INF, 2.0, 2.0, 1.0, dim), floor=free), downwards(sines, dim)
    shear = downwards(np.sqrt(1 - sines**2), dim) * [*[1] * (dim - 1), -1]
    for kind, slowness, amplitudes in ((0, sines / 2, directions), (1, sines, shear)):
        product = 4 * slowness**2 * np.sqrt(0.25 - slowness**2 + 0j) * np.sqrt(1 - slowness**2)
        expected = abs(((1 - 2 * slowness**2) ** 2 - product) / ((1 - 2 * slowness**2) ** 2 + product))
        reflected = from_above([ground], directions, kind, amplitudes)[0][1].amplitudes
        same = reflected[:, 1:].sum(axis=1) if kind else reflected[:, 0]
        assert np.linalg.norm(same, axis=1) == pytest.approx(expected, abs=1e-7)


def test_a_horizontal_shear_wave_is_a_scalar_wave():
    directions, across = downwards([0.2, 0.7], 3), np.array([-0.8, 0.6, 0])
    layers = [(-INF, -2.0, 2.5, 4.0, 2.0), (-2.0, 0.0, 1.5, 1.0, 0.5), (0.0, INF, 2.0, 2.0, 1.0)]
    vector = from_above([solid(*layer, 3) for layer in layers], directions, 1, np.array([across, across]))
    plain = from_above([scalar(a, b, rho * c**2, 1 / c, 3) for a, b, rho, _, c in layers], directions)
    for ours, theirs in zip(vector, plain, strict=True):
        for waves, expected in zip(ours, theirs, strict=True):
            assert abs(waves.amplitudes.sum(axis=1) - expected.amplitudes[:, 0] * across).max() < 1e-13


@pytest.mark.parametrize("dim", [2, 3])
def test_water_on_steel_reflects_by_its_impedances(dim):
    sines, water = np.array([0, 0.1, 0.3, 0.48, 0.9]), scalar(0, INF, 1 / 1000, 1 / 1500, dim)
    reflected = from_above([solid(-INF, 0, 7850, 5900, 3200, dim), water], downwards(sines, dim))[1][1]
    fluid, pressure, shear = (
        rho * c / np.sqrt(1 - (sines * c / 1500) ** 2 + 0j) for rho, c in ((1000, 1500), (7850, 5900), (7850, 3200))
    )
    share = (1 - 2 * (sines * 3200 / 1500) ** 2) ** 2
    total = pressure * share + shear * (1 - share)
    assert reflected.amplitudes[:, 0, 0] == pytest.approx((total - fluid) / (total + fluid), abs=1e-12)


@pytest.mark.parametrize("dim", [2, 3])
def test_energy_passes_through_fluids_and_solids(dim):
    strata = [
        solid(-INF, -9e3, 2700, 5000, 2500, dim),
        scalar(-9e3, -4e3, 1 / 1000, 1 / 1500, dim),
        solid(-4e3, -50, 1100, 1600, 100, dim),
        solid(-50, 0, 7850, 5900, 3200, dim),
        scalar(0, INF, 1 / 1.2, 1 / 343, dim),
    ]
    sines = [0, 343 / 5900, 0.08, 343 / 3200, 343 / 1500, 0.6]
    (transmitted,), *_, (incident, reflected) = from_above(strata, downwards(sines, dim))
    balance = (flow(strata[0], transmitted) + flow(strata[-1], reflected)) / flow(strata[-1], incident)
    assert flow(strata[0], transmitted)[0] > 1e-6 * flow(strata[-1], incident)[0]
    assert abs(balance - 1).max() < 1e-11
