"""Evening out a mesh of triangles."""

import numpy as np
import pytest
from geometries import plane

from pml_dolfinx import PML, Helmholtz, Problem
from pml_dolfinx.geometry.generation import Sizing
from pml_dolfinx.geometry.mesher import mesh_geometry
from pml_dolfinx.mesh.mesh import NONE

pytestmark = pytest.mark.serial


def longest_edges(mesh):
    x = mesh.points[mesh.cells]
    return np.linalg.norm(x - np.roll(x, 1, axis=1), axis=2).max(axis=1)


@pytest.mark.parametrize("unit", [1.0, 1e-6])
def test_the_longest_edges_shrink_and_all_that_was_drawn_stays(unit):
    spec = Problem(
        plane(hole=0.3, core=0.7), Helmholtz(), {"outer": PML()}, length_unit="m" if unit == 1 else "um"
    )._spec
    sizes = dict.fromkeys(np.unique(mesh_geometry(spec).mesh.regions).tolist(), 0.13 * unit)
    before, after = (mesh_geometry(spec, Sizing(sizes, np.pi / 4, 3, even=even)).mesh for even in (False, True))
    assert (after.cells == before.cells).all()
    assert (longest_edges(after) ** 16).sum() < 0.7 * (longest_edges(before) ** 16).sum()
    assert (after.volumes > 0.55 * before.volumes).all()
    drawn = (before.facet_tags != NONE) | (before.regions[before.across] != before.regions[:, None])
    vertices = before.facet_vertices(*np.nonzero(drawn))
    assert (after.points[vertices] == before.points[vertices]).all()
