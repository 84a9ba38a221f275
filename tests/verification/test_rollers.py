"""Walls along which a solid slides: slanting, at corners, curved, and through the layer."""

import numpy as np
import pytest

import pml_dolfinx as pml
from pml_dolfinx import exact

SOLID = {"young": 1.0, "poisson": 0.3, "density": 1.0}
ELASTIC, WALLS = pml.Elasticity(pml.Solid(**SOLID)), {"outer": pml.PML(), "wall": pml.Roller()}


def turn(angle):
    return np.array([[np.cos(angle), -np.sin(angle)], [np.sin(angle), np.cos(angle)]])


def loop(model, corners):
    points = [model.occ.addPoint(*corner, 0) for corner in corners]
    return [model.occ.addLine(*ends) for ends in zip(points, np.roll(points, -1), strict=True)]


def around(hole):
    def geometry(model):
        occ = model.occ
        outer, inner = [occ.addCircle(0, 0, 0, 1)], hole(model)
        occ.addPlaneSurface([occ.addCurveLoop(outer), occ.addCurveLoop(inner)])
        occ.synchronize()
        model.addPhysicalGroup(1, outer, name="outer")
        model.addPhysicalGroup(1, inner, name="wall")

    return geometry


def test_a_force_in_a_slanting_wedge_of_rollers_has_five_images():
    start, opening, force = turn(0.1), np.pi / 3, np.array([0.3, 1])
    place = 0.3 * turn(0.5)[:, 0]

    def geometry(model):
        lines = loop(model, [(0, 0), start[:, 0], 1.2 * turn(0.1 + opening / 2)[:, 0], turn(0.1 + opening)[:, 0]])
        model.occ.addPlaneSurface([model.occ.addCurveLoop(lines)])
        model.occ.synchronize()
        model.addPhysicalGroup(1, lines[1:3], name="outer")
        model.addPhysicalGroup(1, lines[::3], name="wall")

    solution = pml.Problem(geometry, ELASTIC, WALLS, [pml.PointSource(place, force)]).solve(omega=3)
    points = np.array([0.6 * turn(0.1 + share * opening)[:, 0] for share in (0, 0.3, 0.8, 1)])
    images = [turn(2 * n * opening) @ flip for n in range(3) for flip in (np.eye(2), start * [1, -1] @ start.T)]
    wanted = sum(exact.elastic_green(points, 3, **SOLID, source=image @ place) @ image @ force for image in images)
    assert np.linalg.norm(solution.evaluate(points) - wanted) < 1e-3 * np.linalg.norm(wanted)


def test_a_solid_slides_around_a_round_roller():
    """A body force that the field u = f(r) e_θ needs, if f/r has no slope at the wall and has died away outside."""
    shear, omega = 1 / 2.6, 2.0

    def twist(x):
        return np.exp(-80 * (np.hypot(x[0], x[1]) - 0.4) ** 2)

    def force(x):
        r = np.hypot(x[0], x[1])
        slope = -160 * (r - 0.4)
        return -(shear * (slope**2 - 160 + 3 * slope / r) + omega**2) * twist(x) * np.array([-x[1], x[0]])

    def geometry(model):
        around(lambda model: [model.occ.addCircle(0, 0, 0, 0.4)])(model)
        model.addPhysicalGroup(2, [1], name="solid")

    solution = pml.Problem(geometry, ELASTIC, WALLS, [pml.VolumeSource("solid", force)]).solve(omega=omega)
    points = np.array([r * turn(7 * r)[:, 0] for r in (0.4, 0.43, 0.5, 0.6)])
    wanted = twist(points.T)[:, None] * points[:, ::-1] * [-1, 1]
    assert np.linalg.norm(solution.evaluate(points) - wanted) < 1e-3 * np.linalg.norm(wanted)


@pytest.mark.serial
def test_a_roller_of_many_flat_facets_draws_a_warning():
    geometry = around(lambda model: loop(model, [0.4 * turn(np.pi * n / 8)[:, 0] for n in range(16)]))
    with pytest.warns(pml.ModelWarning, match="16 slight kinks"):
        pml.Problem(geometry, ELASTIC, WALLS, [pml.PlaneWave((1, 0))]).solve(
            omega=1, degree=1, mesh_size=1, estimate_error=False
        )
