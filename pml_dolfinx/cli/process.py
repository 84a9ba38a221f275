"""The command as one of possibly many processes: who speaks, threads, Ctrl-C and giving up."""

import gc
import os
import signal
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from pml_dolfinx.support.installation import launch, world

GRACE = 1.0
"""Seconds for which a process that MPI does not hold back lets the first one finish its message."""

_RARELY = 100_000
"""The new objects after which the command's own process collects garbage."""

_M_TRIM_THRESHOLD, _M_MMAP_THRESHOLD = -1, -3
"""Two parameters of `mallopt`."""

_LARGEST_KEPT = (2**27, 2**25)
"""The bytes of the largest block that is kept for reuse. An older glibc accepts only the second figure."""


def _job() -> Any:
    """Return `COMM_WORLD` if MPI is running and has several ranks."""
    mpi = sys.modules.get("mpi4py.MPI")
    return mpi.COMM_WORLD if mpi is not None and mpi.COMM_WORLD.size > 1 else None


def speaks() -> bool:
    """Tell whether this is the one process that prints what all of them know."""
    job = _job()
    return bool(launch().rank == 0 if job is None else job.rank == 0)


def say(message: str) -> None:
    """Print a message to standard error, once."""
    if speaks():
        print(message, file=sys.stderr, flush=True)


def show(text: str) -> None:
    """Print a result to standard output, once. A reader that has gone away, such as `head`, is no failure."""
    if not speaks():
        return
    encoding = sys.stdout.encoding or "utf-8"
    try:
        print(text.encode(encoding, "backslashreplace").decode(encoding), flush=True)
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())


def fail(message: str) -> None:
    """Report a failure that every process has met. Some launchers end them all as soon as one has left."""
    say(f"error: {message}")
    if _job() is None and not speaks():
        time.sleep(GRACE)


def agree_on_mistake(mistake: str | None) -> bool:
    """Tell whether any rank found a mistake before MPI was started, and report one that rank 0 did not see."""
    mistakes = world().allgather(mistake) if launch().size > 1 else [mistake]
    rank = next((rank for rank, found in enumerate(mistakes) if found is not None), None)
    if rank is not None and rank > 0:
        say(f"error: On rank {rank}: {mistakes[rank]}")
    return rank is not None


def abort(message: str) -> None:
    """Report a failure that may be this rank's alone, and end the ranks that would wait for it."""
    print(message, file=sys.stderr, flush=True)
    if (job := _job()) is not None:
        job.Abort(1)


def limit_threads() -> None:
    """Give each of several ranks one thread unless the user has chosen. This must come before NumPy is loaded."""
    if launch().size > 1:
        os.environ.setdefault("OPENBLAS_NUM_THREADS", os.environ.setdefault("OMP_NUM_THREADS", "1"))


def collect_rarely() -> None:
    """Collect garbage far less often than Python would. That is only for a process that the command has to itself."""
    gc.set_threshold(_RARELY)


def keep_freed_memory() -> None:
    """In such a process, let glibc reuse large arrays. Fresh pages from the system cost as much as the work on them."""
    if sys.platform == "linux" and gc.get_threshold()[0] == _RARELY:
        import ctypes

        mallopt = getattr(ctypes.CDLL(None), "mallopt", None)
        if mallopt is not None and any(mallopt(_M_MMAP_THRESHOLD, size) for size in _LARGEST_KEPT):
            mallopt(_M_TRIM_THRESHOLD, 2 * max(_LARGEST_KEPT))


def keep_what_is_loaded() -> None:
    """In such a process, spare the collector its walk through the libraries, which takes as long as a small solve."""
    if gc.get_threshold()[0] == _RARELY:
        gc.freeze()


@contextmanager
def ended_by_interrupt() -> Iterator[None]:
    """Let Ctrl-C end the process at once. Python's own handler would wait for MUMPS, gmsh or MPI to return."""
    if signal.getsignal(signal.SIGINT) is not signal.default_int_handler:
        yield
        return
    signal.signal(signal.SIGINT, signal.SIG_DFL)
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, signal.default_int_handler)
