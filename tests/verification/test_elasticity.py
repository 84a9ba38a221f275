"""Elastic waves, against closed forms and conservation laws."""

import numpy as np
import pytest
from closed_forms import BOUND, ELASTIC, STEEL, as_data, field_error, solve
from drawing import K, box, drawing, error, on_plane
from geometries import annulus, plane, space
from scipy import special

from pml_dolfinx import (
    PML,
    Dirichlet,
    Elasticity,
    InputError,
    Neumann,
    PlaneWave,
    PointSource,
    Problem,
    Solid,
    Sommerfeld,
    VolumeSource,
)
from pml_dolfinx.exact import ElasticCylinder, elastic_green, lamb

pytestmark = pytest.mark.serial

A, POINTS, KP = 0.5, annulus(), K / 3.5**0.5
CYLINDER = ElasticCylinder(K, **STEEL)
INCLUSION = Elasticity({"air": Solid(**STEEL), "core": Solid(6 - 1j, 0.2, 2.5)})


@pytest.mark.parametrize(
    "condition",
    [Dirichlet(as_data(CYLINDER.field)), Neumann(as_data(lambda x: -CYLINDER.traction(x)))],
    ids=["displacement", "traction"],
)
def test_driven_hole(condition):
    solution = solve(plane(hole=A), {"body": condition}, physics=ELASTIC)
    assert field_error(solution, CYLINDER.field, POINTS) < BOUND
    assert solution.power == pytest.approx(CYLINDER.power(), rel=BOUND)


def test_point_force_in_a_damped_solid():
    solid, force = STEEL | {"young": 2.6 - 0.4j}, (1, 2j)
    solution = solve(plane(round_=True), sources=[PointSource((0.1, 0), force)], physics=Elasticity(Solid(**solid)))
    assert field_error(solution, lambda x: elastic_green(x, K, **solid, source=(0.1, 0)) @ force, POINTS) < BOUND


def test_body_force():
    """A twisting force f = r e_θ in a disc sends out a shear wave alone."""
    solution = solve(plane(core=A), sources=[VolumeSource("core", lambda x: (-x[1], x[0]))], physics=ELASTIC)
    r = np.linalg.norm(POINTS, axis=1, keepdims=True)
    angular = 0.5j * np.pi * A**2 * special.jv(2, K * A) / K * special.hankel1(1, K * r)
    assert error(solution.evaluate(POINTS), angular * POINTS[:, ::-1] * [-1, 1] / r) < BOUND


@pytest.mark.parallel
def test_lambs_problem_and_its_energy():
    ground, force = drawing(box((-2, -1.5), (2, 0)), surface=on_plane(0, 1)), np.array([0.5, -1])
    solution = solve(ground, sources=[PointSource((0, 0), force)], physics=ELASTIC)
    assert field_error(solution, lambda x: lamb(x, K, **STEEL, force=force), -annulus(wall=True)) < BOUND
    assert solution.power == pytest.approx(K / 2 * (solution.evaluate([(0, 0)])[0] @ force).imag, rel=1e-9)


@pytest.mark.parametrize(("omega", "tolerance", "force"), [(7.904, 1.8e-6, (0.285, 0.959)), (10.423, 4.9e-6, (3, 4))])
def test_the_estimate_covers_the_layer_of_a_rubbery_half_space(omega, tolerance, force):
    ground = drawing(box((-1, -1), (1, 0)), surface=on_plane(0, 1))
    rubber, loads = Elasticity(Solid(1, 0.499, 1)), [PointSource((0, 0), force)]
    solution = solve(ground, {}, loads, rubber, omega=omega, tolerance=tolerance, estimate_error=True)
    points = np.random.default_rng(0).uniform((-1, -1), (1, 0), (1000, 2))
    points = points[np.linalg.norm(points, axis=1) > 0.25]
    true_error = field_error(solution, lambda x: lamb(x, omega, 1, 0.499, 1, force), points)
    assert true_error < solution.error_estimate < tolerance


@pytest.mark.parallel
def test_dashpots_let_a_normal_shear_or_pressure_wave_out():
    def exact(x):
        return np.exp(1j * x[:, :1] * [KP, K])

    strip = drawing(box((0, 0), (1, 0.5)), outer=lambda x: x[:, 0] > 0.999, held=np.isfinite)
    solution = solve(strip, {"held": Dirichlet(lambda x: exact(x.T).T), "outer": Sommerfeld()}, physics=ELASTIC)
    assert field_error(solution, exact, np.array([(0.5, 0.2), (1, 0.25)])) < BOUND


def test_reciprocity():
    a, b, f, g = (0.2, 0.1), (-1.0, 0.7), np.array([1, 2]), np.array([-3, 1])
    problem = Problem(plane(core=A), INCLUSION, {"outer": PML()}, [PointSource(a, f), PointSource(b, g)])
    from_a, from_b = problem.solve_each(omega=K, estimate_error=False)
    assert from_a.evaluate([b]) @ g == pytest.approx(from_b.evaluate([a]) @ f, rel=1e-9)


def potential_waves(bessel, k, shear, orders, points):
    """Return the gradient, or the rotated gradient, of Z_n(kr) exp(inθ), as (orders, points, 2)."""
    r, turn = np.linalg.norm(points, axis=1), np.exp(1j * np.arctan2(points[:, 1], points[:, 0]))
    below, above = (bessel(orders[:, None] + step, k * r) * turn ** (orders[:, None] + step) for step in (-1, 1))
    dx, dy = k * (below - above) / 2, 1j * k * (below + above) / 2
    return np.stack([-dy, dx] if shear else [dx, dy], axis=-1)


@pytest.mark.parametrize(("wave", "k", "polarisation"), [("p", KP, (0.6, 0.8)), ("s", K, (-0.8, 0.6))])
def test_plane_wave_on_a_clamped_disc(wave, k, polarisation):
    """The series of outgoing pressure and shear waves is fitted to cancel the incident wave on the disc."""

    def incident(x):
        return np.exp(1j * k * x @ (0.6, 0.8))[:, None] * polarisation

    def series(x):
        orders = np.arange(-9, 10)
        kinds = [
            potential_waves(special.hankel1, own, shear, orders, x) / special.hankel1(orders, own * A)[:, None, None]
            for own, shear in ((KP, False), (K, True))
        ]
        return np.concatenate(kinds).reshape(2 * len(orders), -1).T

    edge = annulus(A, A)
    outgoing = (series(POINTS) @ np.linalg.lstsq(series(edge), -incident(edge).ravel())[0]).reshape(-1, 2)
    solution = solve(plane(hole=A), {"body": Dirichlet()}, [PlaneWave((3, 4), wave=wave)], ELASTIC)
    assert error(solution.evaluate(POINTS, outgoing=True), outgoing) < BOUND
    assert error(solution.evaluate(POINTS), outgoing + incident(POINTS)) < BOUND
    intensity = K * k * (K / k) ** 2 / 2
    assert solution.cross_sections["extinction"] == pytest.approx(solution.power / intensity, rel=BOUND)


@pytest.mark.parametrize("wave", ["p", "s"])
def test_cross_sections_of_a_damped_tube_balance(wave):
    sections = solve(plane(hole=0.3, core=0.6), {}, [PlaneWave((1, 1), wave=wave)], INCLUSION).cross_sections
    assert min(sections.values()) > 1e-3
    assert sections["scattering"] + sections["absorption"] == pytest.approx(sections["extinction"], rel=BOUND)


@pytest.mark.parallel
def test_shear_wave_on_a_cavity_in_3d_conserves_energy():
    wave = PlaneWave((0, 0, 1), wave="s", polarization=(1, 1, 0))
    sections = solve(space(hole=A), sources=[wave], physics=ELASTIC, tolerance=0.05, degree=2).cross_sections
    assert sections["scattering"] > 0.05
    assert sections["scattering"] == pytest.approx(sections["extinction"], rel=1e-2)


@pytest.mark.parallel
def test_plane_waves_that_are_not_determined_are_refused():
    with pytest.raises(InputError, match="does not travel towards the wall"):
        solve(plane(wall=True), sources=[PlaneWave((0, 1))], physics=ELASTIC)
    with pytest.raises(InputError, match="needs a polarization"):
        solve(space(), sources=[PlaneWave((0, 0, 1), wave="s")], physics=ELASTIC)
