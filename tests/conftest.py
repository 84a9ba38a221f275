"""What lets the same tests run in one process and under `mpirun -n N python -m mpi4py -m pytest`."""

import gc
import sys
import time

from mpi4py import MPI

import pytest
from hypothesis import settings

COMM = MPI.COMM_WORLD

# Every run and every rank draws the same examples. `--hypothesis-profile=thorough` draws more of them.
settings.register_profile("quick", max_examples=100, derandomize=True, database=None, deadline=None)
settings.register_profile("thorough", settings.get_profile("quick"), max_examples=10_000)
settings.load_profile("quick")


def pytest_configure(config):
    if COMM.size > 1:
        # PETSc's and DOLFINx's destructors are collective, so no rank may collect garbage on its own.
        gc.disable()
        # After a failure the ranks are out of step. The one that failed reports it and ends the others.
        config.option.maxfail = 1


def pytest_sessionfinish(session, exitstatus):
    if COMM.size > 1 and exitstatus not in (pytest.ExitCode.OK, pytest.ExitCode.NO_TESTS_COLLECTED):
        session.config.add_cleanup(lambda: abort(exitstatus))


def abort(status):
    """End all ranks. An ordinary exit would wait for them in PETSc's collective finaliser."""
    sys.__stdout__.flush()
    time.sleep(1)  # For mpirun to pass the report on.
    COMM.Abort(int(status))


def pytest_runtest_setup(item):
    if COMM.size == 1:
        return
    if item.get_closest_marker("serial"):
        pytest.skip("runs on one rank only")
    COMM.barrier()
    gc.collect()
    if petsc := sys.modules.get("petsc4py.PETSc"):
        petsc.garbage_cleanup()


@pytest.fixture
def tmp_path(tmp_path):
    """One temporary folder for all ranks."""
    return COMM.bcast(tmp_path)
