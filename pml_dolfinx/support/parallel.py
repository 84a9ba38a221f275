"""Keeping ranks in step: a failure on one rank is raised on all of them."""

import logging
import os
import pickle
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from functools import cache
from typing import Any

from pml_dolfinx.errors import PmlError

Comm = Any
"""An `mpi4py` communicator."""

_logger = logging.getLogger("pml_dolfinx")


@cache
def _duplicate_key() -> int:
    from mpi4py import MPI

    def free(comm: Comm, _key: int, duplicate: Comm) -> None:
        if duplicate != comm:
            duplicate.Free()

    return MPI.Comm.Create_keyval(delete_fn=free)


def private(comm: Comm) -> Comm:
    """Return the package's duplicate of a user's communicator, so that their messages and ours never meet.

    There is one for each communicator, kept as an attribute of it and freed with it. The first call is collective.
    """
    if (duplicate := comm.Get_attr(_duplicate_key())) is None:
        duplicate = comm.Dup()
        comm.Set_attr(_duplicate_key(), duplicate)
        duplicate.Set_attr(_duplicate_key(), duplicate)
    return duplicate


def _portable(error: BaseException) -> BaseException:
    try:
        pickle.loads(pickle.dumps(error))
    except Exception:
        return PmlError(f"{type(error).__name__}: {error}")
    return error


@contextmanager
def together(comm: Comm) -> Iterator[None]:
    """Run a block that holds no collective call. If it fails on any rank, all raise the lowest rank's exception."""
    if comm.size == 1:
        yield
        return
    failure = None
    try:
        yield
    except Exception as error:
        failure = _portable(error)
    for rank, reported in enumerate(comm.allgather(failure)):
        if reported is not None:
            raise failure if failure is not None and rank == comm.rank else reported


def on_root[T](comm: Comm, work: Callable[[], T]) -> T:
    """Do work on rank 0, and give its result or its exception to every rank."""
    result = None
    with together(comm):
        if comm.rank == 0:
            result = work()
    return comm.bcast(result) if comm.size > 1 else result  # type: ignore[return-value]


def one_thread() -> AbstractContextManager[Any]:
    """Keep BLAS to one thread while ranks share the cores."""
    from mpi4py import MPI

    if MPI.COMM_WORLD.size == 1 or os.environ.get("OPENBLAS_NUM_THREADS") or os.environ.get("OMP_NUM_THREADS"):
        return nullcontext()
    from threadpoolctl import threadpool_limits

    return threadpool_limits(1)


def report(comm: Comm, message: str) -> None:
    """Log progress once, at the level INFO of the logger "pml_dolfinx"."""
    if comm.rank == 0:
        _logger.info(message)
