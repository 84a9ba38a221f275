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


def case_of(item):
    return item.callspec.id if hasattr(item, "callspec") else None


def runs_on_several_ranks(item):
    """A test does unless it is marked `serial`. `parallel` makes an exception of it, or of the cases that it names."""
    if parallel := item.get_closest_marker("parallel"):
        return not parallel.args or case_of(item) in parallel.args
    return not item.get_closest_marker("serial")


@pytest.hookimpl(wrapper=True)
def pytest_pycollect_makeitem():
    """Refuse a `parallel` mark that names no case, which would quietly leave the test out on several ranks."""
    items = yield
    if items and isinstance(items, list) and (parallel := items[0].get_closest_marker("parallel")):
        unknown = set(parallel.args) - set(map(case_of, items))
        assert not unknown, f"{items[0].originalname} has no cases {sorted(unknown)}"
    return items


def pytest_collection_modifyitems(config, items):
    if COMM.size > 1:
        config.hook.pytest_deselected(items=[item for item in items if not runs_on_several_ranks(item)])
        items[:] = filter(runs_on_several_ranks, items)


def pytest_collection_finish():
    """Spare later garbage collections the walk through all that has been imported. There is one before each test."""
    gc.collect()
    gc.freeze()


def pytest_runtest_setup():
    if COMM.size == 1:
        return
    COMM.barrier()
    gc.collect()
    if petsc := sys.modules.get("petsc4py.PETSc"):
        petsc.garbage_cleanup()


@pytest.fixture
def tmp_path(tmp_path):
    """One temporary folder for all ranks."""
    return COMM.bcast(tmp_path)
