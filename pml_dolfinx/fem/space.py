"""Numbering the unknowns across ranks, with DOLFINx's dofmap."""

import dolfinx
import numpy as np

from pml_dolfinx.mesh.distribution import DolfinxMesh, MeshPart
from pml_dolfinx.support.arrays import Array
from pml_dolfinx.support.parallel import Comm


class Space:
    """A continuous Lagrange space on one rank's cells. A cell's nodes begin with those on its boundary: the skeleton.

    Attributes:
        shared: How many of a cell's nodes are on the skeleton.
        nodes: The local number of each cell's skeleton nodes.
        unknowns: The number of unknowns on all ranks, before any are eliminated.
    """

    def __init__(self, comm: Comm, part: MeshPart, degree: int, components: int) -> None:
        self.comm, self.part, self.mesh, self.degree, self.components = comm, part, part.mesh, degree, components
        space, nodes = DolfinxMesh.topological(comm, part).space(degree)
        self.shared = nodes.shape[1] - len(self.mesh.cell_type.element(degree).entity_dofs[-1][0])
        self.nodes = np.ascontiguousarray(nodes[:, : self.shared])
        self.index_map = space.dofmap.index_map
        self.unknowns: int = self.index_map.size_global * components

    def total(self, nodes: Array, values: Array) -> Array:
        """Add up values (n, columns) at local nodes over all ranks, and return the sum at every local node."""
        vector = dolfinx.la.vector(self.index_map, values.shape[1], dtype=values.dtype)
        result = vector.array.reshape(-1, values.shape[1])
        np.add.at(result, nodes, values)
        vector.scatter_reverse(dolfinx.la.InsertMode.add)
        vector.scatter_forward()
        return result.copy()

    def on(self, facet_tags: list[int]) -> Array:
        """Mark each cell's skeleton nodes that lie on facets with some tags, be they this cell's or another's."""
        cells, facets = np.nonzero(np.isin(self.mesh.facet_tags, facet_tags))
        nodes = self.nodes[cells[:, None], self.mesh.cell_type.facet_nodes(self.degree)[facets]].ravel()
        return self.total(nodes, np.ones((len(nodes), 1)))[self.nodes, 0] > 0


class Skeleton:
    """The unknowns that are assembled: those on the skeleton that no condition fixes, and last a border.

    Attributes:
        fixed: Marks each cell's skeleton nodes that a condition fixes.
        blocks: The global number of each cell's skeleton nodes, or −1 where fixed.
        first: The number of this rank's first node.
        owned: How many it owns. The last rank owns the border as well.
        border: The numbers of the border's unknowns.
    """

    def __init__(self, space: Space, fixed_tags: list[int], border: int) -> None:
        comm, index_map = space.comm, space.index_map
        self.space, self.fixed = space, space.on(fixed_tags)
        free = space.total(space.nodes.ravel(), (~self.fixed).reshape(-1, 1).astype(float))[:, 0] > 0
        own = np.flatnonzero(free[: index_map.size_local])
        counts = comm.allgather(len(own))
        self.first, self.owned = sum(counts[: comm.rank]), len(own) + border * (comm.rank == comm.size - 1)
        self.border = sum(counts) + np.arange(border, dtype=np.int64)
        self.size = (sum(counts) + border) * space.components
        self._own = own
        numbers = space.total(own, (self.first + 1.0 + np.arange(len(own)))[:, None])[:, 0]
        self.blocks = numbers.astype(np.int64)[space.nodes] - 1

    def row_lengths(self, bordered: Array, triangular: bool) -> tuple[Array, Array]:
        """Return bounds on the blocks in each owned row: in this rank's own columns, and in the others'.

        `bordered` marks the nodes that are coupled to the border.
        """
        space, blocks = self.space, self.blocks
        ranks = np.searchsorted(np.cumsum(space.comm.allgather(self.owned)), blocks, side="right")
        counts = np.zeros((*blocks.shape, 2))
        order = blocks.argsort(axis=1)
        rank_in_cell = np.empty_like(order)
        np.put_along_axis(rank_in_cell, order, np.arange(blocks.shape[1]), axis=1)
        counts[..., 0] = blocks.shape[1] - rank_in_cell if triangular else blocks.shape[1]
        split = (np.where(blocks < 0, space.comm.rank, ranks) != space.comm.rank).any(axis=1)
        counts[split, :, 1] = counts[split, :, 0]
        counts[bordered] += len(self.border)
        lengths = space.total(space.nodes.ravel(), counts.reshape(-1, 2))[self._own]
        width = 1 if triangular else 1 + sum(space.comm.allgather(int(bordered.sum())))
        lengths = np.vstack([lengths, np.full((self.owned - len(lengths), 2), width)])
        return np.minimum(lengths[:, 0], self.owned), np.minimum(
            lengths[:, 1], self.size // space.components - self.owned
        )
