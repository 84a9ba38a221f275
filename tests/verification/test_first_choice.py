"""Small problems in 3D meet their tolerance on a first mesh that is not much larger than it need be, or know it."""

from itertools import product

import numpy as np
import pytest
from closed_forms import ELASTIC, STEEL, field_error, solve
from drawing import ball, box, drawing, on_plane
from geometries import annulus, space

from pml_dolfinx import Dirichlet, Neumann, PlaneWave, PointSource, exact

pytestmark = pytest.mark.serial

CENTRE, POINTS = (0, 0, 0), annulus(0.35, 0.95, dim=3)


def cube_with_a_node(model):
    space()(model)
    point = model.occ.addPoint(*CENTRE)
    model.occ.synchronize()
    model.mesh.embed(0, [point], 3, model.getEntities(3)[0][1])


@pytest.mark.parametrize("geometry", [drawing(ball(1)), cube_with_a_node], ids=["ball", "embedded point"])
def test_a_source_on_a_node_of_large_cells_is_resolved(geometry):
    solution = solve(geometry, sources=[PointSource(CENTRE)], omega=2.2, tolerance=3e-3)
    assert field_error(solution, lambda x: exact.green(x, 2.2, CENTRE), POINTS) < 3e-3


def test_cells_that_gmsh_has_graded_are_not_split_again():
    solution = solve(space(), sources=[PointSource(CENTRE)], omega=2.4, tolerance=1e-2)
    assert field_error(solution, lambda x: exact.green(x, 2.4, CENTRE), POINTS) < 1e-2
    assert solution.unknowns < 16_000


def test_a_large_sphere_takes_one_round():
    solution = solve(space(hole=0.5), sources=[PlaneWave((1, 2, 2))], omega=4.4, tolerance=1e-3, estimate_error=True)
    wanted = exact.PlaneWaveScattering(4.4, 0.5, np.array([1, 2, 2]) / 3, "rigid").outgoing
    assert field_error(solution, wanted, annulus(0.51, 0.95, dim=3), outgoing=True) < 1e-3
    assert solution.discretisation["rounds"] == 1


def test_a_solids_layer_keeps_its_corners_if_a_mitred_one_would_need_more_depth():
    solution = solve(space(), sources=[PointSource(CENTRE, (1, 0, 2))], physics=ELASTIC, omega=2.4, tolerance=1e-2)

    def wanted(x):
        return exact.elastic_green(x, 2.4, *STEEL.values(), CENTRE) @ [1, 0, 2]

    assert field_error(solution, wanted, POINTS) < 1e-2
    assert (solution.discretisation["layer"]["shape"], solution.discretisation["layer"]["cells"]) == ("box", 1)


def test_the_reference_sees_the_near_field_that_one_long_cell_of_a_layer_misses():
    """Between two soft walls, the source and its images are a quadrupole."""
    far, position, k = (0.6, 1, 1.5), np.array([0.1, 0.15, 0.1]), 2.1
    corner = drawing(box(CENTRE, far), x=on_plane(1, 0, 0), y=on_plane(0, 1, 0), z=on_plane(0, 0, 1))
    walls = {"x": Dirichlet(0), "y": Dirichlet(0), "z": Neumann(0)}
    solution = solve(corner, walls, [PointSource(position)], omega=k, tolerance=2e-2, estimate_error=True)

    def wanted(x):
        return sum(a * b * exact.green(x, k, position * (a, b, c)) for a, b, c in product((1, -1), repeat=3))

    points = np.random.default_rng(0).uniform(CENTRE, far, (10_000, 3))
    true = field_error(solution, wanted, points[np.linalg.norm(points - position, axis=1) > 0.15])
    assert solution.discretisation["layer"]["cells"] == 1
    assert true < solution.error_estimate < 2 * true
