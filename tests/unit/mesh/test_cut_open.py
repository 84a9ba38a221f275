"""Cutting a mesh open leaves no unknown of a wall shared, other than on its free edges."""

from dataclasses import replace

import numpy as np
import pytest
from lattices import SHAPES, lattice

from pml_dolfinx.mesh.mesh import NONE
from pml_dolfinx.mesh.pinches import cut_open
from pml_dolfinx.mesh.topology import identify

pytestmark = pytest.mark.serial


@pytest.mark.parametrize("name", SHAPES)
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
