"""A few seeds of the study of features in pairs, and the faults that it found."""

from dataclasses import replace

from mpi4py import MPI

import numpy as np
import pytest
from pairs import checks, rare, scenes
from pairs.models import Model

from pml_dolfinx import DtN, Helmholtz, Periodic, PointSource, Problem

SEEDS = {
    5: {"optics", "periodic", "skins", "strata", "DtN", "xz sections"},
    6: {"elasticity", "ports", "rollers", "named sources", "length_unit", "tables"},
    22: {"reduced sweeps", "distant probes", "far fields", "kinks"},
    25: {"axisymmetric", "ports", "kinks", "time_convention"},
    29: {"vibroacoustics", "thin walls", "strata", "reduced sweeps"},
    46: {"thin walls", "strata", '"*"'},
    266: {"periodic", "named sources"},
    294: {"reduced sweeps", "derived quantities"},
    rare.FIRST + 2: {"3D", "named sources", "periodic"},
    rare.FIRST + 35: {"3D", "skins"},
    rare.FIRST + 3: {"3D", "thin walls", "ports"},
}


@pytest.mark.parametrize("seed", SEEDS)
def test_two_statements_of_a_problem_agree(seed):
    trial = checks.run(seed)
    assert trial.verdict == "agreed", trial
    assert trial.ratios
    assert SEEDS[seed] <= trial.features


@pytest.mark.serial
def test_the_study_notices_a_source_in_the_wrong_time_convention(monkeypatch):
    monkeypatch.setattr(Model, "conjugated", lambda self, value: value)
    assert checks.run(25).verdict == "fault"


@pytest.mark.serial
def test_a_wavevector_is_in_radians_per_metre_in_any_unit():
    def cell(model):
        model.occ.addRectangle(0, -500, 0, 1000, 1000)
        model.occ.synchronize()
        model.addPhysicalGroup(1, [4], name="left")
        model.addPhysicalGroup(1, [2], name="right")

    boundaries = {"left": Periodic("right", (0.7, 0)), "*": DtN()}
    problem = Problem(cell, Helmholtz(), boundaries, [PointSource((400, 0))], length_unit="mm")
    left, right = problem.solve(omega=2, tolerance=1e-2).evaluate([(0, 300), (1000, 300)])
    assert right / left == pytest.approx(np.exp(0.7j))


@pytest.mark.serial
def test_a_tangled_cell_that_gmsh_keeps_is_asked_for_smaller_still():
    """The first mesh of this drawing has a long cell that the small disc turns inside out."""
    scene = replace(scenes.draw(0)[0], physics="solid host", revolved=False, sides="periodic", ground="strata")
    scene = replace(scene, wall="free", body="thin wall", kinked=True, source="sheet", check="restated")
    statement = scenes.Statement(reach=1.2857402164804808, turn=0.9821897828998452, size=0.126914830440359)
    model = Model(scene, replace(statement, one_curve=True), MPI.COMM_SELF)
    model.problem.check(omega=model.omega, tolerance=scene.tolerance)


@pytest.mark.serial
def test_a_solid_slides_around_a_hole_in_a_slab_as_in_the_plane():
    trial = checks.run(608)
    assert {"3D", "rollers"} <= trial.features
    assert trial.verdict == "agreed", trial
