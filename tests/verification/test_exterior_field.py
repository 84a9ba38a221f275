"""Probes beyond the open boundary, far fields of solids, and both between mirrors."""

from itertools import product

import numpy as np
import pytest
from closed_forms import ELASTIC, as_data, solve
from derived_forms import gradient, hooke, pushed
from drawing import K, ball, box, cut, disc, drawing, error, on_plane, ring, within
from geometries import plane

import pml_dolfinx as pml
from pml_dolfinx import exact

GAPS = np.array([3e-6, 1e-5, 1e-3, 0.1, 2, 50])[:, None]
"""How far points lie beyond the open boundary."""
WAVENUMBERS = {"p": K / np.sqrt(3.5), "s": K}


def worst(computed, wanted):
    return max(error(one, other) for one, other in zip(computed, wanted, strict=True))


def far_fields(forces, directions):
    """Return the far fields of point forces in `STEEL`, whose density is 1."""
    fields, dim = {}, directions.shape[1]
    for wave, k in WAVENUMBERS.items():
        total = sum(np.outer(np.exp(-1j * k * directions @ place), force) for place, force in forces)
        along = directions * (total * directions).sum(axis=1, keepdims=True)
        factor = np.exp(0.25j * np.pi) / np.sqrt(8 * np.pi * k) if dim == 2 else 1 / (4 * np.pi)
        fields[wave] = (along if wave == "p" else total - along) * factor * (k / K) ** 2
    return fields


@pytest.mark.parametrize("closure", [pml.PML(), pml.DtN()], ids=["layer", "map"])
def test_a_scalar_right_up_to_a_circle(closure):
    solution = solve(plane(hole=0.5, round_=True), {"outer": closure}, [pml.PlaneWave((1, 0))], tolerance=1e-7)
    field, points = exact.PlaneWaveScattering(K, 0.5, (1, 0), "rigid").field, (1.5 + GAPS) * [0.6, 0.8]
    assert worst(solution.evaluate(points), field(points)) < 1e-6
    assert worst(solution.evaluate(points, quantity="gradient"), gradient(field, points)) < 1e-5


def test_a_notch_in_the_open_boundary():
    notched = drawing(cut(cut(disc(1), disc(0.4)), box((0.6, -0.1), (2, 0.1))), body=within(0.4))
    solution, wanted = solve(notched, {"body": pml.Dirichlet(1)}), exact.RadiatingDisc(K, 0.4)
    points = np.array([(0.8, 0), (0.601, 0.099), (1.2, 0)])
    assert worst(solution.evaluate(points), wanted.field(points)) < 1e-4
    assert solution.flux("outer") == pytest.approx(wanted.power(), rel=1e-4)


def test_a_solid_between_two_rollers():
    geometry = drawing(box((1, 0), (2.5, 1.5)), left=lambda x: x[:, 0] < 1.001, floor=on_plane(0, 1))
    rollers = {"left": pml.Roller(), "floor": pml.Roller()}
    solution = solve(geometry, rollers, [pml.PointSource((1.4, 0.3), (1, 2j))], ELASTIC, tolerance=1e-6)
    forces = [((1 + 0.4 * i, 0.3 * j), (i, 2j * j)) for i, j in product((1, -1), repeat=2)]
    points = np.vstack([[2.5, 0.7] + GAPS * [1, 0], np.add(GAPS, [2.5, 1.5]), [[3, 0], [1, 2]]])
    assert worst(solution.evaluate(points), pushed(*forces)(points)) < 1e-5
    assert worst(solution.evaluate(points, quantity="stress"), hooke(gradient(pushed(*forces), points))) < 3e-4
    for wave, wanted in far_fields(forces, directions := ring(1, high=np.pi / 2)).items():
        assert error(solution.far_field(directions, wave), wanted) < 1e-5
    for point in [(0.99, 2), (3, -0.01)]:
        with pytest.raises(pml.InputError, match="behind a wall"):
            solution.evaluate([point])


def test_a_solid_of_revolution():
    forces = [((0, 0, 0.2), (1, -0.5j, 2))]
    geometry, source = plane(axisymmetric=True, round_=True), pml.PointSource(*forces[0])
    solution = solve(geometry, sources=[source], physics=ELASTIC, axisymmetric=True)
    points = np.vstack([(1.5 + GAPS[1::2]) * [0.48, -0.64, 0.6], [[0, 0, 1.5001]]])
    assert worst(solution.evaluate(points), pushed(*forces)(points)) < 1e-4
    assert worst(solution.evaluate(points, quantity="stress"), hooke(gradient(pushed(*forces), points))) < 1e-3
    for wave, wanted in far_fields(forces, directions := ring(1, dim=3)).items():
        assert error(solution.far_field(directions, wave), wanted) < 1e-5


def test_an_eighth_of_space_with_one_soft_mirror():
    wave = exact.SphericalMultipoles(K, {1: 1.0})
    sides = {"floor": on_plane(0, 0, 1), "x": on_plane(1, 0, 0), "y": on_plane(0, 1, 0), "body": within(0.5)}
    geometry = drawing(cut(box((0, 0, 0), (1, 1, 1)), ball(0.5)), **sides)
    boundaries = {"floor": pml.Dirichlet(), "body": pml.Dirichlet(as_data(wave.field, 3))}
    solution, points = solve(geometry, boundaries, tolerance=1e-3), [0.3, 0.4, 1] + GAPS[2::2] * [0, 0, 1]
    assert worst(solution.evaluate(points), wave.field(points)) < 2e-3
    assert worst(solution.evaluate(points, quantity="gradient"), gradient(wave.field, points)) < 1e-2
    assert error(solution.far_field(points), wave.far_field(points)) < 1e-3
    assert [solution.power, -solution.flux("body")] == pytest.approx([wave.power() / 8] * 2, rel=2e-3)
    assert solution.force("body")[2] == pytest.approx(-wave.field([(0, 0, 0.5)])[0] * np.pi / 24, rel=1e-3)
    with pytest.raises(pml.InputError, match="in a hole"):
        solution.evaluate([(0.2, 0.2, 0.2)])


@pytest.mark.serial
def test_a_plane_wave_in_a_corner_is_four_around_the_whole_body():
    sides = {"floor": on_plane(0, 1), "side": on_plane(1, 0), "body": within(0.5)}
    geometry = drawing(cut(box((0, 0), (1.5, 1.5)), disc(0.5)), **sides)
    solution = solve(geometry, {"floor": pml.Dirichlet()}, [pml.PlaneWave((-0.6, -0.8))])
    waves = [
        (-j, exact.PlaneWaveScattering(K, 0.5, (0.6 * i, 0.8 * j), "rigid")) for i, j in product((1, -1), repeat=2)
    ]
    points = np.vstack([ring(radius, high=np.pi / 2) for radius in (1, 3)])
    assert error(solution.evaluate(points), sum(sign * wave.field(points) for sign, wave in waves)) < 1e-4
    assert error(solution.far_field(points), sum(sign * wave.far_field(points) for sign, wave in waves)) < 1e-4
    assert solution.cross_sections["extinction"] == pytest.approx(solution.cross_sections["scattering"], rel=1e-4)


@pytest.mark.serial
@pytest.mark.parametrize("wave", ["p", "s"])
def test_the_optical_theorem_in_a_solid(wave):
    """In the plane, the extinction is −√(8π/k) Re(exp(iπ/4) F·e) straight ahead."""
    solution = solve(plane(hole=0.5), sources=[pml.PlaneWave((1, 0), wave=wave)], physics=ELASTIC)
    ahead = solution.far_field([(1, 0)], wave)[0, "ps".index(wave)]
    extinction = -np.sqrt(8 * np.pi / WAVENUMBERS[wave]) * (np.exp(0.25j * np.pi) * ahead).real
    assert solution.cross_sections["scattering"] == pytest.approx(extinction, rel=1e-4)
    if wave == "p":
        half = solve(plane(hole=0.5, wall=True), {"wall": pml.Roller()}, [pml.PlaneWave((1, 0))], ELASTIC)
        assert error(half.far_field(ring(1, high=np.pi), "s"), solution.far_field(ring(1, high=np.pi), "s")) < 1e-4
        assert half.cross_sections["scattering"] == pytest.approx(extinction / 2, rel=1e-4)


@pytest.mark.serial
def test_there_is_no_exterior_integral_in_a_duct():
    geometry = drawing(box((0, 0), (2, 1)), wall=lambda x: np.ptp(x[:, 1]) + 0 * x[:, 1] < 1e-9)
    problem = pml.Problem(geometry, pml.Helmholtz(), {"outer": pml.PML()}, [pml.PointSource((1, 0.3))])
    with pytest.raises(pml.InputError, match="Nothing is computed beyond the mesh"):
        problem.check(omega=K, points=[(3, 0.5)])
