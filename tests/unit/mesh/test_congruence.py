"""Quartered triangles share their shape, and so their matrices."""

import numpy as np
import pytest
from closed_forms import field_error, solve
from geometries import annulus, plane

from pml_dolfinx import PML, Dirichlet, Helmholtz, PlaneWave, Problem, exact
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
    (sets,) = in_sets(fine, straight)
    assert sorted(sets.ravel()) == straight.tolist()
    edges = np.diff(fine.points[fine.cells[sets]], axis=2)
    assert abs(edges) == pytest.approx(np.repeat(abs(edges[:, :1]), 4, axis=1))
    assert sum(own.size for own in in_sets(fine, straight[1:])) == len(straight) - 1


def test_short_waves_are_solved_on_quartered_cells():
    wave = exact.PlaneWaveScattering(80, 0.5, (1, 0))
    solution = solve(plane(hole=0.5), {"body": Dirichlet(0)}, [PlaneWave((1, 0))], omega=80, tolerance=1e-4)
    assert field_error(solution, wave.field, annulus()) < 1e-4
    mesh = solution._discrete.mesh
    straight = np.flatnonzero((mesh.offset_rows < 0) & (mesh.cell_tags == USER))
    assert sum(map(len, in_sets(mesh, straight))) < 0.4 * len(straight)
