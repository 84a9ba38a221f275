"""Axisymmetric elasticity in every Fourier mode, and data that are given as in 3D."""

import json

import numpy as np
import pytest

import pml_dolfinx as pml
from pml_dolfinx import exact
from pml_dolfinx.cli.command import main

SOLID, OMEGA = {"young": 1.0, "poisson": 0.3, "density": 1.0}, 1.5
ELASTIC, PUSH = pml.Elasticity(pml.Solid(**SOLID)), np.array([0.6, -0.3, 0.5])
POINTS = np.array([(0.5, 0.4, 0.3), (-0.6, 0.1, 0.5), (0.1, -0.7, 0.2), (0, 0, 0.8), (-0.3, -0.6, 0.1)])


def ball(core=None, floor=False):
    """The unit ball, or its upper half. The ball of radius 0.4 in it is a "hole" or the region "core"."""

    def geometry(model):
        occ = model.occ
        half = [(2, occ.addRectangle(0, floor - 1, 0, 1, 2))]
        outer = occ.intersect([(2, occ.addDisk(0, 0, 0, 1, 1))], half, removeTool=False)[0]
        inner = occ.intersect([(2, occ.addDisk(0, 0, 0, 0.4, 0.4))], half)[0]
        (occ.cut if core == "hole" else occ.fragment)(outer, inner)
        occ.synchronize()
        groups = {}
        for dim, tag in model.getEntities(2) + model.getEntities(1):
            _, _, _, r, top, _ = model.getBoundingBox(dim, tag)
            names = ("rest", "core") if dim == 2 else ("outer", "body") if top > 1e-3 or not floor else ("floor",) * 2
            if r > 1e-3:
                groups.setdefault((dim, names[r < 0.5]), []).append(tag)
        for (dim, name), tags in groups.items():
            model.addPhysicalGroup(dim, tags, name=name)
        model.addPhysicalGroup(
            0, [tag for _, tag in model.getEntitiesInBoundingBox(0.3, -0.1, -1, 0.5, 0.1, 1, 0)], name="ring"
        )

    return geometry


def solve(geometry, boundaries=None, sources=(), physics=ELASTIC, **options):
    problem = pml.Problem(geometry, physics, {"outer": pml.PML()} | (boundaries or {}), sources, axisymmetric=True)
    return problem.solve(omega=OMEGA, **options)


def green(x, place):
    return exact.elastic_green(x, OMEGA, **SOLID, source=place)


def error(found, wanted):
    return np.linalg.norm(found - wanted) / np.linalg.norm(wanted)


def test_a_slanting_force_over_a_roller_has_an_image_and_three_modes():
    place, mirror = np.array([0, 0, 0.2]), np.array([1, 1, -1])
    solution = solve(ball(floor=True), {"floor": pml.Roller()}, [pml.PointSource(place, PUSH)])
    wanted = green(POINTS, place) @ PUSH + green(POINTS, mirror * place) @ (mirror * PUSH)
    assert error(solution.evaluate(POINTS), wanted) < 1e-3
    assert solution.discretisation["modes"] == [-1, 1]


@pytest.mark.serial
def test_a_force_off_the_axis_gives_the_greens_tensor_and_warns_near_its_ring():
    place = np.array([0.1, 0.1, -0.1])
    solution = solve(ball(), sources=[pml.PointSource(place, PUSH)], tolerance=1e-2)
    assert error(solution.evaluate(POINTS), green(POINTS, place) @ PUSH) < 1e-2
    with pytest.warns(pml.AccuracyWarning, match="ring"):
        solution.evaluate([place * [-1, 1, 1]])


def test_a_cartesian_displacement_is_split_into_modes_and_meets_the_force_that_made_it():
    place = np.array([0.03, -0.03, 0.05])
    held = pml.Dirichlet(pml.Cartesian(lambda x: (green(x.T, place) @ PUSH).T))
    solution = solve(ball("hole"), {"body": held}, tolerance=1e-2)
    assert error(solution.evaluate(POINTS), green(POINTS, place) @ PUSH) < 1e-2


def test_a_sideways_body_force_is_a_sum_of_greens_tensors():
    solution = solve(ball(), sources=[pml.VolumeSource("core", pml.Cartesian(PUSH))])
    # Outside, a ball of sources acts on each wave as a point, times the volume and 3 j₁(ka)/(ka).
    k = OMEGA * np.sqrt([1.3 * 0.4 / 0.7, 2.6])
    factors = 4 * np.pi * (np.sin(0.4 * k) - 0.4 * k * np.cos(0.4 * k)) / k**3
    direction = np.array([2, 1, 2]) / 3
    along = (PUSH @ direction) * direction
    for wave, part, factor, number in zip("ps", (along, PUSH - along), factors, k, strict=True):
        assert (
            error(solution.far_field([direction], wave)[0], factor * part * number**2 / (4 * np.pi * OMEGA**2)) < 1e-3
        )


@pytest.mark.serial
def test_a_sideways_ring_load_is_a_sum_of_greens_tensors():
    angles = np.linspace(0, 2 * np.pi, 64, endpoint=False)
    sources = [pml.DistributedSource("ring", pml.Cartesian(PUSH))]
    solution = solve(ball(floor=True), {"floor": pml.Roller()}, sources)
    # The floor takes the upward part of the load, and its image doubles the rest.
    tensor = sum(green(POINTS, 0.4 * np.array([np.cos(a), np.sin(a), 0])) for a in angles) * 0.8 * np.pi / len(angles)
    wanted = 2 * tensor @ (PUSH * [1, 1, 0])
    assert error(solution.evaluate(POINTS), wanted) < 2e-3


@pytest.mark.serial
def test_a_high_mode_in_a_velocity_is_found_beyond_orders_that_are_empty():
    waves = [exact.SphericalMultipoles(OMEGA, {n: size}, mode=n) for n, size in ((0, 1), (6, 1e-6))]

    slopes = [(n, wave.radial_derivative([(0.4, 0, 0)])[0]) for n, wave in zip((0, 6), waves, strict=True)]

    def velocity(x):
        return sum(
            slope * (np.hypot(x[0], x[1]) / 0.4) ** n * np.exp(1j * n * np.arctan2(x[1], x[0])) for n, slope in slopes
        ) / (1j * OMEGA)

    solution = solve(ball("hole"), {"body": pml.Velocity(pml.Cartesian(velocity))}, physics=pml.Helmholtz())
    assert error(solution.evaluate(POINTS), sum(wave.field(POINTS) for wave in waves)) < 2e-3


@pytest.mark.serial
@pytest.mark.parametrize("polarization", [None, (4, 5, -3)], ids=["P", "SV and SH"])
def test_a_held_sphere_scatters_a_slanting_wave_as_it_does_one_along_the_axis(polarization):
    turn = np.array([(0.8, 0, -0.6), (0, 1, 0), (0.6, 0, 0.8)])
    found = []
    for frame in (np.eye(3), turn):
        kind = {"wave": "s", "polarization": frame @ polarization} if polarization else {}
        solution = solve(
            ball("hole"), {"body": pml.Dirichlet()}, [pml.PlaneWave(frame @ turn[2], **kind)], tolerance=1e-2
        )
        found.append(solution.evaluate(POINTS @ frame.T, outgoing=True) @ frame)
        sections = solution.cross_sections
        assert sections["scattering"] == pytest.approx(sections["extinction"], rel=1e-2)
    assert error(*found) < 1e-2


def test_a_cartesian_vector_needs_three_components():
    with pytest.raises(pml.InputError, match="list of 3 components"):
        solve(ball("hole"), {"body": pml.Neumann(pml.Cartesian((1, 0)))})


@pytest.mark.serial
def test_a_load_on_a_quarter_of_a_sphere_exerts_its_own_force_and_does_the_work_that_leaves():
    patch = pml.Cartesian([0, lambda x: (x[0] > 0) & (x[1] > 0), 0])
    solution = solve(ball("hole"), {"body": pml.Neumann(patch)}, tolerance=3e-2)
    assert error(solution.force("body"), [0, -np.pi * 0.4**2, 0]) < 1e-3
    assert solution.flux("body") == pytest.approx(-solution.power, rel=3e-2)


@pytest.mark.serial
def test_a_case_file_takes_cartesian_data_in_its_own_units(tmp_path):
    (tmp_path / "ground.geo").write_text("""
Point(1) = {0, 0, 0}; Point(2) = {400, 0, 0}; Point(3) = {1000, 0, 0}; Point(4) = {0, -1000, 0};
Line(1) = {1, 2}; Line(2) = {2, 3}; Circle(3) = {3, 1, 4}; Line(4) = {4, 1};
Curve Loop(1) = {1:4}; Plane Surface(1) = {1};
Physical Surface("soil") = {1}; Physical Curve("footing") = {1}; Physical Curve("outer") = {3};
""")
    (tmp_path / "case.toml").write_text("""
geometry = "ground.geo"
physics = "elasticity"
axisymmetric = true
length_unit = "mm"
omega = 1.5
tolerance = 3e-2
materials = { young = 1, poisson = 0.3, density = 1 }
boundaries.outer.type = "pml"
boundaries.footing = { type = "dirichlet", value = { cartesian = ["2j", 0, "(x + r * sin(phi)) / 1000"] } }
output.probes = [[100, 200, 0]]
""")
    assert main(["solve", str(tmp_path / "case.toml"), "--output", str(tmp_path), "--quiet"]) == 0
    (run,) = json.loads((tmp_path / "results.json").read_text())["runs"]
    assert np.allclose(np.array(run["probes"][0]) @ [1, 1j], [2j, 0, 0.3])
