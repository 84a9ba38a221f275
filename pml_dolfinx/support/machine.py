"""The memory that the machines, and any container or batch system, allow."""

import math
import os
from pathlib import Path

from mpi4py import MPI

import psutil

from pml_dolfinx.support.parallel import Comm

GIB = 2**30


def _limit() -> float:
    """Return the limit that a container or a batch system sets on this process."""
    limits = [math.inf]
    try:
        lines = Path("/proc/self/cgroup").read_text().splitlines()
    except OSError:
        return math.inf
    for _, controllers, group in (line.split(":", 2) for line in lines):
        root, name = (
            ("/sys/fs/cgroup/memory", "memory.limit_in_bytes") if controllers else ("/sys/fs/cgroup", "memory.max")
        )
        for folder in (Path(group), *Path(group).parents) if controllers in ("", "memory") else ():
            file = Path(root + str(folder), name)
            if os.access(file, os.R_OK) and (text := file.read_text().strip()).isdigit():
                limits.append(int(text))
    return min(limits)


def available(comm: Comm) -> float:
    """Return the bytes that the ranks may use together, over all their machines."""
    node = comm.Split_type(MPI.COMM_TYPE_SHARED)
    ours = node.allreduce(psutil.Process().memory_info().rss)
    share = 0.9 * min(psutil.virtual_memory().available + ours, _limit()) / node.size - 0.25 * GIB
    node.Free()
    return comm.size * max(comm.allreduce(share, MPI.MIN), 0.1 * GIB)
