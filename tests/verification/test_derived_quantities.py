"""Gradient, velocity, displacement, stress and intensity at points, against closed forms."""

import numpy as np
import pytest
from closed_forms import ELASTIC, as_data, solve
from derived_forms import gradient, hooke, pushed
from drawing import K, error, ring
from geometries import annulus, plane

import pml_dolfinx as pml
from pml_dolfinx import exact

AIR = pml.Helmholtz(pml.Fluid(1, 1.2))
AXIS = np.array([[0, 0, 0.8], [0, 0, -1.1], [1e-11, 0, 0.9], [0, 1e-5, 0.9]])
SPACE = np.vstack([annulus(count=20, dim=3), AXIS])


@pytest.mark.parametrize(
    "source", [pml.PlaneWave((0.6, 0, 0.8)), pml.PointSource((0.24, 0.32, 0.8), 1 / 1.2)], ids=["wave", "monopole"]
)
def test_a_fourier_series_in_a_fluid_on_and_off_the_axis(source):
    solution = solve(plane(hole=0.5, axisymmetric=True), sources=[source], physics=AIR, axisymmetric=True)
    if isinstance(source, pml.PlaneWave):
        field = exact.PlaneWaveScattering(K, 0.5, source.direction, "rigid").field
    else:
        field = exact.PointSourceScattering(K, 0.5, source.position, "rigid").field
    points = np.vstack([SPACE, [[1.5001, 0, 0.3], [0, 0, 1.501], [3, -4, 2]]])
    velocity = gradient(field, points) / (1j * K * 1.2)
    assert error(solution.evaluate(points, quantity="velocity"), velocity) < 2e-4
    assert error(solution.evaluate(AXIS, quantity="displacement"), velocity[20:24] / (-1j * K)) < 5e-4
    assert (
        error(solution.evaluate(points, quantity="intensity"), (field(points)[:, None] * velocity.conj()).real / 2)
        < 2e-4
    )
    assert solution.flux("outer") == pytest.approx(_emitted(source, field), abs=1e-7)


def _emitted(source, field):
    """A rigid body takes nothing from a plane wave. A monopole gives Im p/(2ω) times its strength, at its own place."""
    if isinstance(source, pml.PlaneWave):
        return 0
    beside = source.position + 1e-4 * np.array([[1, 0, 0], [-1, 0, 0]])
    return source.strength * field(beside).imag.mean() / (2 * K)


def test_the_stress_of_a_fourier_series_in_a_solid():
    """The plane wave has all modes, and the force on the axis has 0 and ±1."""
    force, direction = ((0, 0, 0.1), (1, -0.5j, 2)), np.array([0.6, 0, 0.8])
    sources = [pml.PointSource(*force), pml.PlaneWave(direction, 0.1, "s", (0, 1, 0))]
    solution = solve(plane(axisymmetric=True), sources=sources, physics=ELASTIC, axisymmetric=True, tolerance=1e-6)

    def field(x):
        return pushed(force)(x) + 0.1 * np.exp(1j * K * x @ direction)[:, None] * [0, 1, 0]

    stress, velocity = hooke(gradient(field, SPACE)), -1j * K * field(SPACE)
    assert error(solution.evaluate(SPACE, quantity="stress"), stress) < 1e-3
    assert error(solution.evaluate(AXIS, quantity="gradient"), gradient(field, AXIS)) < 2e-3
    assert error(solution.evaluate(AXIS, True, "gradient"), gradient(pushed(force), AXIS)) < 2e-3
    flow = -np.einsum("nij,nj->ni", stress, velocity.conj()).real / 2
    assert error(solution.evaluate(SPACE, quantity="intensity"), flow) < 1e-3


@pytest.mark.serial
def test_one_fourier_mode_has_local_components():
    wave = exact.SphericalMultipoles(K, {1: 1.0, 2: 0.5j}, mode=1)
    body = {"body": pml.Dirichlet(as_data(wave.field))}
    solution = solve(plane(hole=0.5, axisymmetric=True), body, axisymmetric=True, mode=1)
    points = np.array([[0.7, 0.4], [0, 1], [1, -1], [2, 1]])
    assert (
        error(solution.evaluate(points, quantity="gradient"), gradient(wave.field, np.insert(points, 1, 0, 1))) < 5e-4
    )


def test_a_fluid_and_a_solid_both_move():
    """The solid is so stiff that it would hold the total field, were it a fluid."""
    water, steel = {"speed": 1, "density": 1}, {"young": 90, "poisson": 0.3, "density": 8}
    physics = pml.Vibroacoustics({"air": pml.Fluid(**water), "core": pml.Solid(**steel)})
    solution = solve(plane(core=0.5), sources=[pml.PlaneWave((1, 0))], physics=physics)
    rod = exact.ElasticScattering(K, water, [(0.5, steel)], (1, 0))
    points = np.vstack([ring(0.3), ring(0.5), ring(0.9), ring(4)])
    assert error(solution.evaluate(points, quantity="velocity"), -1j * K * rod.displacement(points)) < 2e-4
    stress = solution.evaluate(ring(0.5), quantity="stress")
    assert error(np.einsum("nij,nj->ni", stress, ring(1)), rod.traction(ring(0.5))) < 2e-4
    for quantity, point, reason in [("field", 0.3, "in a solid"), ("stress", 1, "in a fluid"), ("stress", 9, "beyond")]:
        with pytest.raises(pml.InputError, match=reason):
            solution.evaluate([(point, 0)], quantity=quantity)


@pytest.mark.serial
def test_poyntings_vector_adds_up_to_the_power_and_light_has_no_velocity():
    solution = solve(plane(hole=0.5), {"body": pml.Dirichlet(1)}, physics=pml.TE(pml.Dielectric(2.0)), wavelength=4)
    radial = (solution.evaluate(ring(1), quantity="intensity") * ring(1)).sum(axis=1)
    assert 2 * np.pi * radial == pytest.approx(solution.power, rel=2e-4, abs=0)
    with pytest.raises(pml.UndefinedError, match="velocity is not defined for TE"):
        solution.evaluate(ring(1), quantity="velocity")
    with pytest.raises(pml.UndefinedError, match="force is not defined for TE"):
        solution.force("body")
    with pytest.raises(pml.InputError, match="Did you mean 'intensity'"):
        solution.evaluate(ring(1), quantity="intensty")


@pytest.mark.serial
def test_a_body_that_holds_the_total_field():
    body = exact.Penetrable(K / 2, 1 / 500)
    physics = pml.Helmholtz({"air": pml.Fluid(), "core": pml.Fluid(2, 500)})
    solution = solve(plane(core=0.5), sources=[pml.PlaneWave((1, 0))], physics=physics)
    wanted = gradient(exact.PlaneWaveScattering(K, 0.5, (1, 0), body).field, ring(0.3))
    assert error(solution.evaluate(ring(0.3), quantity="velocity"), wanted / (500j * K)) < 2e-4
    incident = 1j * K * np.exp(1j * K * ring(0.3)[:, :1]) * [1, 0]
    assert error(solution.evaluate(ring(0.3), True, "gradient"), wanted - incident) < 2e-4
