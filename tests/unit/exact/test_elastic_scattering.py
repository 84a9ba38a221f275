"""Elastic spheres and cylinders in a fluid: the equations, the interfaces, the limits and the energy balance."""

import numpy as np
import pytest

from pml_dolfinx.exact import ElasticScattering, Penetrable, PlaneWaveScattering

pytestmark = pytest.mark.serial

WATER = {"speed": 1490.0, "density": 1030.0}
AIR = {"speed": 343.0, "density": 1.2}
STEEL = {"young": 210e9, "poisson": 0.3, "density": 7850.0}
RUBBER = {"young": 1e7 * (1 - 0.3j), "poisson": 0.49, "density": 1100.0}
BODIES = {
    "solid": [(1.0, STEEL)],
    "empty": [(1.0, STEEL), (0.99, None)],
    "foil": [(1.0, STEEL), (0.999, AIR)],
    "double hull": [(1.0, STEEL), (0.98, WATER), (0.8, STEEL), (0.7, AIR), (0.5, None)],
    "coated": [(1.0, RUBBER), (0.9, STEEL), (0.88, WATER)],
    "rubber": [(1.0, RUBBER), (0.2, STEEL)],
}
DIRECTION, CENTRE = np.array([2.0, -1.0, 2.0]), np.array([0.3, -0.2, 0.1])
both_dimensions = pytest.mark.parametrize("d", [2, 3])


def body(layers, ka, d):
    return ElasticScattering(ka * WATER["speed"], WATER, layers, DIRECTION[:d], CENTRE[:d])


def normals(d):
    vectors = np.random.default_rng(1).normal(size=(12, d))
    return vectors / np.linalg.norm(vectors, axis=1)[:, None]


def close(got, expected, tolerance):
    return np.linalg.norm(got - expected) <= tolerance * np.linalg.norm(expected)


@both_dimensions
@pytest.mark.parametrize("ka", [0.3, 50.0])
@pytest.mark.parametrize("name", BODIES)
def test_interfaces_hold_and_energy_balances(name, ka, d):
    layers, n = BODIES[name], normals(d)
    wave = body(layers, ka, d)
    materials = [WATER, *(material for _, material in layers)]
    for i, (radius, material) in enumerate(layers):
        x = CENTRE[:d] + radius * n
        inside = 0 if material is None else wave.traction(x, i + 1)
        assert np.abs(wave.traction(x, i) - inside).max() < 1e-9
        if material is not None:
            outer, inner = wave.displacement(x, i), wave.displacement(x, i + 1)
            if "speed" in material or "speed" in materials[i]:
                outer, inner = (outer * n).sum(axis=1), (inner * n).sum(axis=1)
            assert np.linalg.norm(outer - inner) < 1e-9 * np.linalg.norm(wave.displacement(CENTRE[:d] + n))
    sections, forward = wave.cross_sections(), wave.far_field([DIRECTION[:d]])[0]
    optical = 4 * np.pi / ka * forward.imag if d == 3 else -np.sqrt(8 * np.pi / ka) * (forward * 1j**0.5).real
    assert sections["extinction"] == pytest.approx(optical, rel=1e-7)
    share = sections["absorption"] / optical
    assert share > 1e-3 if layers[0][1] is RUBBER else abs(share) < 1e-7


@both_dimensions
@pytest.mark.parametrize("radius", [0.0, 0.4, 0.8])
def test_the_solid_obeys_hooke_and_newton(radius, d):
    soft = {"young": 3e9 * (1 - 0.1j), "poisson": 0.25, "density": 1200.0}
    wave, h, n = body([(1.0, soft), (0.6, soft)], 3.0, d), 1e-4, normals(d)
    mu = lam = soft["young"] / 2.5

    def gradient(f, x):
        return np.stack([f(x + h * e) - f(x - h * e) for e in np.eye(d)], axis=-1) / (2 * h)

    def stress(x):
        g = gradient(wave.displacement, x)
        return lam * np.einsum("nii,jk->njk", g, np.eye(d)) + mu * (g + g.transpose(0, 2, 1))

    x = CENTRE[:d] + radius * n
    inertia = soft["density"] * (3.0 * WATER["speed"]) ** 2 * wave.displacement(x)
    assert close(-np.einsum("nijj->ni", gradient(stress, x)), inertia, 1e-5)
    assert not radius or close(wave.traction(x), np.einsum("nij,nj->ni", stress(x), n), 1e-6)


@both_dimensions
@pytest.mark.parametrize(
    ("material", "limit"),
    [
        (None, "soft"),
        ({"young": 1e22, "poisson": 0.3, "density": 1e15}, "rigid"),
        ({"speed": 745.0, "density": 515.0}, Penetrable(8.0, 2.0)),
    ],
)
def test_limits_are_the_scalar_bodies(material, limit, d):
    wave, scalar = body([(1.0, material)], 4.0, d), PlaneWaveScattering(4.0, 1.0, DIRECTION[:d], limit, CENTRE[:d])
    x = CENTRE[:d] + normals(d) * np.tile([0.5, 1.0, 2.0], 4)[:, None]
    assert close(wave.field(x), scalar.field(x), 1e-9)
    assert close(wave.outgoing(x[2::3]), scalar.outgoing(x[2::3]), 1e-9)
    assert close(wave.far_field(normals(d)), scalar.far_field(normals(d)), 1e-9)


def test_a_small_sphere_scatters_as_rayleigh_found():
    ka, ratio = 2e-3, STEEL["density"] / WATER["density"]
    monopole = (1 - WATER["density"] * WATER["speed"] ** 2 / (STEEL["young"] / 1.2)) / 3
    expected = 20 * np.log10(ka**2 * (monopole + (ratio - 1) / (2 * ratio + 1)))
    assert body([(1.0, STEEL)], ka, 3).target_strength() == pytest.approx(expected, abs=1e-4)


def test_the_calibration_sphere_has_its_published_strength():
    carbide = {"pressure_speed": 6853.0, "shear_speed": 4171.0, "density": 14900.0}
    sphere = ElasticScattering(2 * np.pi * 38e3, WATER, [(0.01905, carbide)], (0, 0, 1))
    assert sphere.target_strength() == pytest.approx(-42.39, abs=0.005)


@pytest.mark.parametrize(
    ("fluid", "layers", "message"),
    [
        (WATER, [(0.5, STEEL), (1.0, AIR)], "outside in"),
        (WATER, [(1.0, None), (0.5, AIR)], "last layer"),
        (WATER, [(1.0, {"young": 1e9, "density": 1.0})], "young and poisson"),
        (STEEL, [(1.0, AIR)], "in a fluid"),
    ],
)
def test_bad_bodies_are_refused(fluid, layers, message):
    with pytest.raises(ValueError, match=message):
        ElasticScattering(1.0, fluid, layers, (1, 0))
