"""Solves on cells of every type, against closed forms."""

import pytest
from cell_scripts import GEOMETRIES, RING, STRUCTURED
from drawing import K, body_error, error, ring, solved, written

from pml_dolfinx import PML, Helmholtz, PointSource, Problem
from pml_dolfinx.exact import green

pytestmark = pytest.mark.serial


@pytest.mark.parallel("tetrahedra", "extruded", "transfinite")
@pytest.mark.parametrize("name", [name for name in GEOMETRIES if name != "subdivided sphere"])
def test_point_source(tmp_path, name):
    script, cell_type, _ = GEOMETRIES[name]
    dim = 2 if cell_type in ("triangle", "quadrilateral") else 3
    source, points = (0.1, 0.15, 0.05)[:dim], ring(0.8, dim)
    problem = Problem(written(tmp_path / "a.geo", script), Helmholtz(), {"outer": PML()}, [PointSource(source)])
    solution = solved(problem, dim)
    assert solution.discretisation["cell_shape"] == cell_type
    assert error(solution.evaluate(points), green(points, K, source)) < (3e-4 if dim == 2 else 2e-2)


def test_transfinite_ring_to_a_tight_tolerance(tmp_path):
    groups = 'Physical Curve("body") = {1:4}; Physical Curve("outer") = {5:8};'
    assert (
        body_error(written(tmp_path / "a.geo", RING + STRUCTURED + groups), ring(0.7), (0.1, 0), tolerance=1e-7) < 3e-7
    )
