"""Quartered triangles share their shape, and so their matrices."""

import numpy as np
import pytest
from closed_forms import field_error, solve
from geometries import annulus, plane

from pml_dolfinx import PML, Dirichlet, Helmholtz, PlaneWave, Problem, exact
from pml_dolfinx.domain.layer import erect
from pml_dolfinx.geometry.mesher import mesh_geometry
from pml_dolfinx.mesh.congruence import in_sets, quartered
from pml_dolfinx.mesh.mesh import NONE, USER


@pytest.mark.serial
def test_quartering_keeps_the_region_and_makes_sets_of_four():
    coarse = mesh_geometry(Problem(plane(hole=0.5), Helmholtz(), {"outer": PML()})._spec).mesh
    fine = quartered(coarse)
    assert fine.volumes.sum() == pytest.approx(9 - np.pi / 4, rel=1e-4)
    assert ((fine.across < 0) == (fine.facet_tags != NONE)).all()
    straight = np.flatnonzero(np.repeat(coarse.offset_rows < 0, 4))
    assert all(sets.shape[1] % 4 == 0 for sets in in_sets(fine, straight))
    assert sum(own.size for own in in_sets(fine, straight[1:])) == len(straight) - 1


@pytest.mark.serial
def test_sets_hold_each_cell_once_and_only_cells_of_one_shape():
    mesh = mesh_geometry(Problem(plane(), Helmholtz(), {"outer": PML()})._spec).mesh
    for _ in range(4):
        mesh = quartered(mesh)
    found = list(in_sets(mesh, cells := np.arange(3, len(mesh))))
    assert sorted(np.concatenate([sets.ravel() for sets in found])) == cells.tolist()
    assert sum(map(len, found)) < len(cells) / 30
    for sets in found:
        edges = abs(np.diff(mesh.points[mesh.cells[sets]], axis=2))
        assert abs(edges - edges[:, :1]).max() < 1e-12


@pytest.mark.serial
def test_a_squares_layer_has_twelve_shapes():
    """The four triangles along x, the four along y, and the two in each pair of opposite corners."""
    mesh = quartered(mesh_geometry(Problem(plane(), Helmholtz(), {"outer": PML()})._spec).mesh)
    whole = erect(mesh, 1, 0.3, box=True)[0]
    assert sum(map(len, in_sets(whole, np.arange(len(mesh), len(whole))))) == 12


def test_short_waves_are_solved_on_quartered_cells():
    wave = exact.PlaneWaveScattering(80, 0.5, (1, 0))
    solution = solve(plane(hole=0.5), {"body": Dirichlet(0)}, [PlaneWave((1, 0))], omega=80, tolerance=1e-4)
    assert field_error(solution, wave.field, annulus()) < 1e-4
    mesh = solution._discrete.mesh
    straight = np.flatnonzero((mesh.offset_rows < 0) & (mesh.cell_tags == USER))
    assert sum(map(len, in_sets(mesh, straight))) < 0.4 * len(straight)
