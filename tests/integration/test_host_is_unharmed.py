"""A user's messages, solver options and FFCx settings neither harm a solve nor are harmed by it."""

import json
import os
import subprocess
import sys
from types import SimpleNamespace

from mpi4py import MPI

import pytest
from drawing import COMM, K, error, ring
from geometries import plane

from pml_dolfinx import PML, Helmholtz, InputError, OpenDomain, PointSource, Problem, SolverError
from pml_dolfinx.adapt.memory import factors_in_core
from pml_dolfinx.exact import green
from pml_dolfinx.linalg import factorisation, mumps
from pml_dolfinx.support.parallel import private


def solved(comm=None, **options):
    problem = Problem(plane(), Helmholtz(), {"outer": PML()}, [PointSource((0, 0))], comm=comm)
    solution = problem.solve(omega=K, tolerance=1e-2, estimate_error=False, petsc_options=options)
    assert error(solution.evaluate(ring(1.0)), green(ring(1.0), K, (0, 0))) < 1e-2
    return solution


def test_pending_messages_are_left_for_the_user():
    sent = [COMM.isend("mine", dest=rank) for rank in range(COMM.size)] if COMM.rank == 0 else []
    solution = solved()
    OpenDomain(plane(), {"outer": PML()}, wavenumbers=K, tolerance=0.1)
    assert COMM.recv(source=0) == "mine"
    MPI.Request.waitall(sent)
    assert solution.comm.Compare(COMM) == MPI.CONGRUENT
    assert solution.comm.allreduce(1) == COMM.size


def test_the_duplicate_is_made_once_and_freed_with_its_original():
    own = COMM.Dup()
    duplicate = solved(own).comm
    assert private(own) is duplicate is private(duplicate)
    own.Free()
    assert duplicate == MPI.COMM_NULL


@pytest.mark.parametrize(
    "options",
    [
        {"pc_precision": "float32"},
        {"pc_precision": "__float128"},
        {"mat_mumps_icntl_14": "plenty"},
        {"mat_mumps_cntl_1": "small"},
        {"pc_factor_mat_solver_type": "mumsp"},
        {"ksp_type": "preonyl"},
    ],
    ids=str,
)
def test_mistyped_options_are_refused(options):
    with pytest.raises(InputError, match="petsc_options"):
        solved(**options)


def test_missing_out_of_core_folder_is_named(tmp_path):
    with pytest.raises(InputError, match=r"-90.*mat_mumps_ooc_tmpdir"):
        solved(mat_mumps_icntl_22=1, mat_mumps_ooc_tmpdir=str(tmp_path / "missing"))


@pytest.mark.serial
def test_only_a_want_of_memory_is_called_that():
    assert [code for code in (-13, -38, -51, -90, -3) if "memory" in str(mumps.failure(code))] == [-13]


@pytest.mark.parametrize("code", [-11, -13])
def test_solve_phase_gets_more_workspace(monkeypatch, code):
    """The first status that is asked for is that of the factorisation, and the second that of a solve."""
    workspaces, status = [], factorisation.Factorisation._status

    def failing_once(self):
        workspaces.append(self._options["mat_mumps_icntl_14"])
        return code if len(workspaces) == 2 else status(self)

    monkeypatch.setattr(factorisation.Factorisation, "_status", failing_once)
    if code in mumps.OUT_OF_WORKSPACE:
        solved()
        assert workspaces[-1] > workspaces[0]
    else:
        with pytest.raises(SolverError, match="memory"):
            solved()


@pytest.mark.serial
@pytest.mark.parametrize("available", [True, False])
def test_single_precision_is_used_only_where_petsc_has_it(monkeypatch, available):
    monkeypatch.setattr(mumps, "has_precision", lambda _: available)
    assert ("pc_precision" in factorisation._shortcuts(SimpleNamespace(dim=3, size=10**6))) == available


@pytest.mark.serial
def test_only_factors_on_disk_lower_the_predicted_memory():
    assert factors_in_core({"mat_mumps_icntl_35": 2})
    assert factors_in_core({"mat_mumps_icntl_22": 1, "mat_mumps_icntl_35": 2})
    assert not factors_in_core({"mat_mumps_icntl_22": 1})


@pytest.mark.serial
def test_users_ffcx_options_do_not_reach_the_kernels(tmp_path):
    (tmp_path / "ffcx_options.json").write_text(json.dumps({"sum_factorization": True, "scalar_type": "float32"}))
    script = f"import {__name__.rpartition('.')[2]} as tests; tests.solved()"
    paths = os.pathsep.join([os.path.dirname(__file__), *sys.path])  # noqa: PTH120
    environment = os.environ | {"XDG_CACHE_HOME": str(tmp_path), "PYTHONPATH": paths}
    subprocess.run([sys.executable, "-c", script], cwd=tmp_path, env=environment, check=True)
    assert list(tmp_path.glob("pml-dolfinx/*.so"))
