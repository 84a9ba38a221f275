"""Periodic sides: one number for the copies of a node, and the Floquet phase between them.

A node on a side holds exp(ik·x) times an unknown that its copies share, and is tested with exp(−ik·x). So the cells'
matrices stay symmetric, and only the skeleton's is not.
"""

from typing import Any

import dolfinx
import numpy as np

from pml_dolfinx.errors import SolverError
from pml_dolfinx.mesh.mesh import Mesh
from pml_dolfinx.mesh.periodic import match
from pml_dolfinx.mesh.topology import components
from pml_dolfinx.support.arrays import Array
from pml_dolfinx.support.parallel import Comm

_APART = 1e-3
"""Nodes that are further apart than this share of their facet are no copies of each other."""


def merge_copies(comm: Comm, mesh: Mesh, degree: int, nodes: Array, index_map: Any) -> tuple[Array, Any]:
    """Renumber the cells' local nodes so that the copies of each are one. Return them, and their index map."""
    numbers = index_map.local_to_global(nodes.ravel()).reshape(nodes.shape)

    def on_side(facet_tag: int) -> tuple[Array, Array]:
        cells, facets = np.nonzero(mesh.facet_tags == facet_tag)
        own = mesh.cell_type.facet_nodes(degree)[facets]
        x = mesh.place(cells, mesh.cell_type.nodes(degree)[own])
        return np.concatenate(comm.allgather(x)), np.concatenate(comm.allgather(numbers[cells[:, None], own]))

    pairs = []
    for period in mesh.periods:
        (here, first), (there, second) = on_side(period.first), on_side(period.second)
        matches, gaps = match(here, there - period.shift)
        rounding = 1e-14 * abs(there).max()
        if len(here) != len(there) or (gaps.max(axis=1) > _APART * np.ptp(there, axis=1).max(axis=1) + rounding).any():
            raise SolverError("The periodic sides of the mesh no longer match. Try a smaller mesh_size.")
        pairs.append(np.column_stack([first.ravel()[matches].ravel(), second.ravel()]))
    shared, links = np.unique(np.concatenate(pairs), return_inverse=True)
    kept = np.empty_like(shared)
    kept[links] = shared[components(links)][:, None]
    dropped, on_sides = shared[kept != shared], np.isin(numbers, shared)
    numbers[on_sides] = kept[np.searchsorted(shared, numbers[on_sides])]
    numbers -= np.searchsorted(dropped, numbers)

    start, stop = index_map.local_range - np.searchsorted(dropped, index_map.local_range)
    owned = (start <= numbers) & (numbers < stop)
    ghosts = np.unique(numbers[~owned])
    owners = np.searchsorted(comm.allgather(stop), ghosts, side="right").astype(np.int32)
    local = np.where(owned, numbers - start, stop - start + np.searchsorted(ghosts, numbers)).astype(np.int32)
    return local, dolfinx.common.IndexMap(comm, stop - start, ghosts, owners, tag=0)
