"""Fluids and solids together, against closed forms and limits."""

import numpy as np
import pytest

import pml_dolfinx as pml
from pml_dolfinx import exact

WATER, AIR = {"speed": 1490.0, "density": 1030.0}, {"speed": 343.0, "density": 1.2}
STEEL = {"young": 210e9, "poisson": 0.3, "density": 7850.0}
RUBBER = {"pressure_speed": 1500 - 5j, "shear_speed": 200 - 20j, "density": 1100.0}
AROUND = np.column_stack([np.cos(np.arange(9)), np.sin(np.arange(9))])
OPEN = {"outer": pml.PML()}


def physics(*materials):
    return pml.Vibroacoustics(
        {str(i): (pml.Fluid if "speed" in item else pml.Solid)(**item) for i, item in enumerate(materials)}
    )


def rings(*radii, line=None, halved=False):
    """Regions "0", "1", ... from the outside in, within "outer". The next circle is "wet", and the line is "line"."""

    def geometry(model):
        occ = model.occ
        parts = [(2, occ.addDisk(0, 0, 0, radius, radius)) for radius in radii]
        for index, radius in enumerate(radii if halved else ()):
            parts[index] = occ.intersect([parts[index]], [(2, occ.addRectangle(0, -radius, 0, radius, 2 * radius))])[0][
                0
            ]
        lines = [(1, occ.addLine(*(occ.addPoint(*end, 0) for end in line)))] if line else []
        pieces = [set(own) for own in occ.fragment(parts, lines)[1]]
        occ.synchronize()
        for index in range(len(radii)):
            inner = pieces[index + 1] if index + 1 < len(radii) else set()
            model.addPhysicalGroup(2, [tag for _, tag in pieces[index] - inner], name=str(index))
        for name, own in zip(("outer", "wet"), pieces, strict=False):
            sides = [tag for _, tag in model.getBoundary(list(own), oriented=False) if model.getType(1, tag) != "Line"]
            model.addPhysicalGroup(1, sides, name=name)
        if line:
            model.addPhysicalGroup(1, [tag for _, tag in pieces[-1]], name="line")

    return geometry


def error(found, wanted):
    return np.linalg.norm(np.subtract(found, wanted)) / np.linalg.norm(wanted)


@pytest.mark.parametrize(
    ("fluid", "layers", "scale", "outer"),
    [
        pytest.param(WATER, [(0.6, STEEL), (0.594, AIR)], 1e3, pml.PML(), id="a thin tube, in kilometres"),
        pytest.param(AIR, [(0.6, STEEL)], 1e-3, pml.DtN(), id="steel in air, in millimetres"),
        pytest.param(WATER, [(0.6, RUBBER), (0.5, STEEL)], 1, pml.DtN(), id="a rubber coat"),
    ],
)
def test_each_field_of_a_cylinder_meets_the_tolerance(fluid, layers, scale, outer):
    omega, layers = 2 * fluid["speed"] / scale, [(scale * radius, item) for radius, item in layers]
    geometry, materials = rings(scale, *(radius for radius, _ in layers)), [item for _, item in layers]
    problem = pml.Problem(geometry, physics(fluid, *materials), {"outer": outer}, [pml.PlaneWave((3, 4))])
    solution, wave = problem.solve(omega=omega), exact.ElasticScattering(omega, fluid, layers, (3, 4))
    assert error(solution.evaluate(0.8 * scale * AROUND, outgoing=True), wave.outgoing(0.8 * scale * AROUND)) < 1e-3
    inside = 0.597 * scale * AROUND
    assert error(solution.evaluate(inside, quantity="displacement"), wave.displacement(inside)) < 1e-3
    assert error([*solution.cross_sections.values()], [*wave.cross_sections().values()]) < 1e-3


def test_the_calibration_sphere_has_its_published_target_strength():
    carbide = {"pressure_speed": 6853, "shear_speed": 4171, "density": 14900}
    geometry = rings(0.03, 0.01905, halved=True)
    problem = pml.Problem(geometry, physics(WATER, carbide), OPEN, [pml.PlaneWave((0, 0, 1))], axisymmetric=True)
    assert problem.solve(frequency=38e3).target_strength() == pytest.approx(-42.39, abs=0.01)


def test_a_load_on_the_wet_surface_and_a_source_in_the_water_are_reciprocal():
    sources = [pml.DistributedSource("wet", (1, 0)), pml.PointSource((0.7, 0.2))]
    pushed, heard = pml.Problem(rings(1, 0.5), physics(WATER, STEEL), OPEN, sources).solve_each(omega=3000)
    angles = 2 * np.pi * np.arange(32) / 32
    motion = heard.evaluate(0.5 * np.column_stack([np.cos(angles), np.sin(angles)]), quantity="displacement")
    assert error(pushed.evaluate([(0.7, 0.2)]), 3000**2 * np.pi * motion[:, 0].mean()) < 2e-3
    assert pushed.flux("wet") == pytest.approx(-pushed.power, rel=1e-3)


def test_a_screen_that_ends_on_a_stiff_heavy_solid_lets_nothing_past():
    geometry, walls = rings(1, 0.5, line=[(0.5, 0), (0.8, 0.1)]), OPEN | {"line": pml.Neumann()}
    sources, points = [pml.PlaneWave((0, 1))], [(0.52, 0.03), (0.52, -0.03)]
    coupled = pml.Problem(geometry, physics(AIR, STEEL), walls, sources).solve(omega=1000, tolerance=1e-2)
    rigid = pml.Problem(geometry, pml.Helmholtz(pml.Fluid(**AIR)), walls | {"wet": pml.Neumann()}, sources)
    assert error(coupled.evaluate(points), rigid.solve(omega=1000, tolerance=1e-2).evaluate(points)) < 1e-2


@pytest.mark.serial
def test_a_crack_through_a_rod_parts_its_halves():
    """In air, a free half takes the whole force on it as its mass times its acceleration."""
    geometry, walls = rings(1, 0.5, line=[(0, -0.5), (0, 0.5)]), OPEN | {"line": pml.Neumann()}
    pushed = pml.Problem(geometry, physics(AIR, STEEL), walls, [pml.VolumeSource("1", (lambda x: x[0] > 0, 0))])
    left, right = pushed.solve(omega=500, tolerance=1e-2).evaluate([(-0.2, 0), (0.2, 0)], quantity="displacement")[:, 0]
    assert right == pytest.approx(-1 / (7850 * 500**2), rel=1e-2)
    assert abs(left) < 1e-2 * abs(right)


@pytest.mark.serial
def test_solids_that_touch_along_an_edge_in_3d_are_refused():
    def geometry(model):
        boxes = [
            (3, model.occ.addBox(*row)) for row in ((-2, -2, -1, 4, 4, 3), (0, 0, 0, 1, 1, 1), (-1, -1, 0, 1, 1, 1))
        ]
        whole, (first,), (second,) = model.occ.fragment(boxes, [])[1]
        model.occ.synchronize()
        model.addPhysicalGroup(3, [tag for _, tag in {*whole} - {first, second}], name="0")
        model.addPhysicalGroup(3, [first[1], second[1]], name="1")

    with pytest.raises(pml.InputError, match="touch along an edge"):
        pml.Problem(geometry, physics(WATER, STEEL), sources=[pml.PointSource((1.5, 0, 0))])


@pytest.mark.serial
def test_a_value_on_both_media_is_refused():
    with pytest.raises(pml.InputError, match="use a distributed source"):
        pml.Problem(rings(1, 0.5), physics(WATER, STEEL), OPEN | {"wet": pml.Neumann((1, 0))}).solve(omega=3000)
