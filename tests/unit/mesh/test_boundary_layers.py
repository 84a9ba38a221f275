"""Cutting thin cells under a surface."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.spatial import Delaunay

from pml_dolfinx.mesh.boundary_layers import cut_layers, surface_of
from pml_dolfinx.mesh.locate import locate
from pml_dolfinx.mesh.mesh import WALL, Mesh
from pml_dolfinx.mesh.reference import reference_cell
from pml_dolfinx.mesh.refinement import children

pytestmark = pytest.mark.serial


@pytest.mark.parametrize("name", ["triangle", "tetrahedron"])
@pytest.mark.parametrize("seed", range(2))
def test_cuts_of_ragged_regions_conform_and_fill_their_parents(name, seed):
    cell_type, random = reference_cell(name), np.random.default_rng(seed)
    points = random.uniform(size=(30, cell_type.dim))
    cells = Delaunay(points).simplices.astype(np.int64)
    mesh = Mesh.straight(cell_type, points, cells, random.choice([1, 2, 3], len(cells), p=[0.2, 0.7, 0.1]))
    mesh = replace(mesh, facet_tags=np.where(mesh.across < 0, WALL, mesh.facet_tags))
    cuts = cut_layers(mesh, {2: np.array([1e-7, 3e-7]), 3: np.array([1e-6])})
    cut = children(mesh, *cuts)

    assert np.bincount(cuts[1], cut.volumes) == pytest.approx(mesh.volumes, rel=1e-7)
    assert ((cut.across < 0) == (cut.facet_tags == WALL)).all()
    assert (cut.regions == 1).sum() == (mesh.regions == 1).sum()
    under = surface_of(cut, [2]).any(axis=1)
    assert cut.volumes[under].sum() < 1e-4 * mesh.volumes.sum()
    assert (locate(cut, cut.centres[under], 1e-9)[0] == np.flatnonzero(under)).all()
