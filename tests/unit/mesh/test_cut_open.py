"""Cutting a mesh open leaves no unknown of a wall shared, other than on its free edges."""

from dataclasses import replace
from itertools import permutations

import numpy as np
import pytest

from pml_dolfinx.mesh.mesh import NONE, Mesh
from pml_dolfinx.mesh.pinches import cut_open
from pml_dolfinx.mesh.reference import reference_cell
from pml_dolfinx.mesh.topology import identify

pytestmark = pytest.mark.serial


def lattice(name, count=4):
    cell_type = reference_cell(name)
    dim, shape = cell_type.dim, (count + 1,) * cell_type.dim
    paths = [np.cumsum([np.zeros(dim), *order], axis=0) for order in permutations(np.eye(dim))]
    corners = np.array(paths if cell_type.simplex else [cell_type.corners], dtype=int)
    indices = np.indices((count,) * dim).reshape(dim, -1).T[:, None, None] + corners
    cells = np.ravel_multi_index(tuple(np.moveaxis(indices, -1, 0)), shape).reshape(-1, corners.shape[1])
    return Mesh.straight(cell_type, np.indices(shape).reshape(dim, -1).T * 1.0, cells, np.zeros(len(cells), int))


@pytest.mark.parametrize("name", ["triangle", "quadrilateral", "tetrahedron", "hexahedron"])
@pytest.mark.parametrize("count", [1, 2, 3])
def test_wall_of_a_few_facets_opens(name, count):
    mesh = lattice(name)
    facets = mesh.cells[:, mesh.cell_type.facets]
    x, numbers = mesh.points[facets], identify(facets)
    inside = (x[..., 0] == 2).all(axis=2) & (abs(x - 2) <= 1).all(axis=(2, 3))
    wall = np.isin(numbers, np.unique(numbers[inside])[:count])
    parted = cut_open(replace(mesh, facet_tags=np.where(wall, 0, NONE)), [0])
    assert parted.volumes.sum() == pytest.approx(4**mesh.dim)
    assert (parted.across[parted.facet_tags == 0] < 0).all()
    loose = parted.points[parted.facet_vertices(*np.nonzero((parted.across < 0) & (parted.facet_tags != 0)))]
    assert (abs(loose - 2) == 2).all(axis=1).any(axis=1).all()
    ridges = parted.facet_vertices(*np.nonzero(parted.facet_tags == 0))[:, mesh.cell_type.facet.topology[-2]]
    assert (np.bincount(identify(ridges).ravel()) == 2).all()
