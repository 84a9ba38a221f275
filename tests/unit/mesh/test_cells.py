"""Curving, refining and extruding cells of every type keeps their volume, conformity and tags."""

import numpy as np
import pytest
from cell_scripts import GEOMETRIES
from drawing import ball, disc, drawing, saved, written

from pml_dolfinx import PML, Helmholtz
from pml_dolfinx.domain.layer import erect
from pml_dolfinx.domain.open_boundary import OpenBoundary
from pml_dolfinx.geometry.generation import Sizing
from pml_dolfinx.geometry.mesher import mesh_geometry
from pml_dolfinx.mesh.mesh import END, NONE, OPEN
from pml_dolfinx.mesh.refinement import refine
from pml_dolfinx.model.specification import Specification
from pml_dolfinx.support.arrays import invert, norms

pytestmark = pytest.mark.serial


def test_thin_shell_whose_coarse_facets_would_cross():
    geometry = drawing({"air": ball(1), "shell": ball(0.5), "core": ball(0.47)})
    mesh = mesh_geometry(Specification(geometry, Helmholtz(), {"outer": PML()}), Sizing({0: 1.0}, order=1)).mesh
    assert measure(mesh)[mesh.regions == 2].sum() == pytest.approx(4 * np.pi / 3 * (0.5**3 - 0.47**3), rel=1e-2)


@pytest.mark.parametrize("order", range(1, 11))
def test_curved_cells_converge_with_their_order(order):
    mesh = mesh_geometry(
        Specification(drawing(disc(1)), Helmholtz(), {"outer": PML()}), Sizing({0: 1.0}, order=order)
    ).mesh
    x, normals = mesh.normals(*np.nonzero(mesh.facet_tags == OPEN), np.linspace(0, 1, 9)[:, None])
    assert norms(normals - x).max() < 0.2 ** (mesh.order - 1) + 1e-11


def measure(mesh):
    points, weights = mesh.cell_type.quadrature(mesh.dim * mesh.order)
    return abs(invert(mesh.map(np.arange(len(mesh)), points)[1])[1]) @ weights


def facet_measures(mesh):
    """Return the length or area that carries each label."""
    points, weights = mesh.cell_type.facet.quadrature(12)
    return {
        facet_tag: sum(
            (norms(mesh.map_facet(cells, facet, points)[1]) @ weights).sum()
            for facet, cells in mesh.by_facet(mesh.facet_tags == facet_tag)
        )
        for facet_tag in np.unique(mesh.facet_tags[mesh.facet_tags != NONE]).tolist()
    }


def assert_conforming(mesh):
    """Every side is labelled or has a neighbour, and neighbours agree on where its middle is."""
    assert ((mesh.across >= 0) | (mesh.facet_tags != NONE)).all()
    assert mesh.distortion().min() > 0
    middles = mesh.place(np.arange(len(mesh)), mesh.cell_type.corners[mesh.cell_type.facets].mean(axis=1))
    cells, facets = np.nonzero(mesh.across >= 0)
    gaps = norms(middles[mesh.across[cells, facets]] - middles[cells, facets][:, None]).min(axis=1)
    assert gaps.max() < 1e-12


@pytest.mark.parametrize("order", [None, 2], ids=["script", "quadratic mesh"])
@pytest.mark.parametrize("name", GEOMETRIES)
def test_refinement_and_layer_keep_volume_conformity_and_tags(tmp_path, name, order):
    script, cell_type, volume = GEOMETRIES[name]
    path = written(tmp_path / "a.geo", script)
    path = saved(tmp_path / "a.msh", path, 0.7, order) if order else path
    domain = mesh_geometry(Specification(path, Helmholtz(), {"outer": PML()}), Sizing({0: 1.0}, order=1))
    coarse = domain.mesh
    assert coarse.cell_type.name == cell_type
    assert measure(coarse).sum() == pytest.approx(volume, rel=1e-2 if order else 2e-3)
    assert_conforming(coarse)

    fine, ancestors = coarse, np.arange(len(coarse))
    for _ in range(2):
        fine, parents = refine(fine, np.arange(len(fine)) == fine.centres[:, 0].argmax())
        ancestors = ancestors[parents]
    assert len(fine) > len(coarse)
    assert np.bincount(ancestors, measure(fine)) == pytest.approx(measure(coarse), rel=1e-10)
    assert facet_measures(fine) == pytest.approx(facet_measures(coarse), rel=1e-6)
    assert (fine.regions == coarse.regions[ancestors]).all()

    layered = erect(fine, 2, 0.3, OpenBoundary(fine, domain.tags).is_box)[0]
    assert_conforming(layered)
    assert set(layered.facet_tags[layered.across < 0]) == {END}
