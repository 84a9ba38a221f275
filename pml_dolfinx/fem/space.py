"""The Lagrange space that all fields share, numbered across ranks by DOLFINx."""

from functools import cached_property
from typing import Any

import dolfinx
import numpy as np

from pml_dolfinx.fem.floquet import merge_copies
from pml_dolfinx.mesh.distribution import DolfinxMesh, MeshPart
from pml_dolfinx.mesh.mesh import LAYER
from pml_dolfinx.mesh.periodic import seams
from pml_dolfinx.physics.medium import Medium
from pml_dolfinx.support.arrays import Array
from pml_dolfinx.support.parallel import Comm


def _only(index_map: Any, nodes: Array) -> tuple[Any, Array]:
    """Return the index map of some local nodes alone, and their numbers in it."""
    numbers = np.zeros(index_map.size_local + index_map.num_ghosts, dtype=np.int32)
    numbers[nodes] = 1
    own, kept = dolfinx.cpp.common.create_sub_index_map(index_map, np.flatnonzero(numbers).astype(np.int32), True)
    numbers[kept] = np.arange(len(kept))
    return own, numbers[nodes]


class Space:
    """A continuous Lagrange space on one rank's cells. A cell's nodes begin with those on its boundary: the skeleton.

    A field is held cell by cell, as (cells, nodes, slots, columns).

    Attributes:
        shared: How many of a cell's nodes are on the skeleton.
        index_map: Which rank owns each skeleton node.
        nodes: The local number of each cell's skeleton nodes. The copies of a node on periodic sides share one.
        own_slots: For each cell, which slots are those of its field.
        used: For each cell's skeleton nodes, which slots some cell at that node has as its own.
        unknowns: The number of unknowns on all ranks, before any are eliminated.
    """

    def __init__(self, comm: Comm, part: MeshPart, degree: int, medium: Medium, other: "Space | None" = None) -> None:
        """If some `other` space has the same cells, its edges and faces need not be found again."""
        self.comm, self.part, self.mesh, self.degree, self.slots = comm, part, part.mesh, degree, medium.slots
        if other is not None and all(comm.allgather(np.array_equal(part.corners, other.part.corners))):
            self._topology: DolfinxMesh = other._topology
        else:
            self._topology = DolfinxMesh.topological(comm, part)
        space, nodes = self._topology.space(degree)
        self.shape = (*nodes.shape, self.slots)
        self.shared = nodes.shape[1] - len(self.mesh.cell_type.element(degree).entity_dofs[-1][0])
        index_map = space.dofmap.index_map
        if self.mesh.periods:
            nodes, index_map = merge_copies(comm, self.mesh, degree, nodes, index_map)
        self.index_map, self.nodes = _only(index_map, nodes[:, : self.shared])
        self.own_slots = medium.field_numbers(self.mesh.regions)[:, None] == medium.by_slot(medium.fields.index)
        self.used = np.broadcast_to(self.own_slots[:, None], (*self.nodes.shape, self.slots))
        self.unknowns: int = index_map.size_global * self.slots
        if len(medium.fields) > 1:
            used = self.total(self.nodes.ravel(), self.used.reshape(-1, self.slots).astype(float)) > 0
            interior = self.own_slots.sum() * (nodes.shape[1] - self.shared)
            self.unknowns = comm.allreduce(int(used[: self.index_map.size_local].sum() + interior))
            self.used = used[self.nodes]

    @property
    def inner_cells(self) -> int:
        """How many of this rank's cells are not the layer's. They come first."""
        return int((self.mesh.cell_tags != LAYER).sum())

    def zeros(self, columns: int) -> Array:
        """Return fields that vanish."""
        return np.zeros((*self.shape, columns), dtype=complex)

    def total(self, nodes: Array, values: Array) -> Array:
        """Add up values (n, columns) at local nodes over all ranks, and return the sum at every local node."""
        width = values.shape[1]
        vector = dolfinx.la.vector(self.index_map, width, dtype=values.dtype)
        np.add.at(vector.array, (nodes[:, None].astype(int) * width + np.arange(width)).ravel(), values.ravel())
        vector.scatter_reverse(dolfinx.la.InsertMode.add)
        vector.scatter_forward()
        return vector.array.reshape(-1, width).copy()

    def floquet_phases(self, wavevector: Array | None) -> Array:
        """Return each cell's skeleton nodes' value over the unknown that they share with their periodic copies.

        It is collective.
        """
        if wavevector is None:
            return np.broadcast_to(1.0, self.nodes.shape)
        phases, (on_sides, x) = np.ones(self.nodes.shape, dtype=complex), self._side_nodes
        phases[on_sides] = np.exp(1j * x @ wavevector)
        return phases

    @cached_property
    def _side_nodes(self) -> tuple[Array, Array]:
        """The skeleton nodes on periodic sides, and where they lie from a corner of the mesh."""
        mesh, on_sides = self.mesh, self.on(seams(self.mesh))
        cells, nodes = np.nonzero(on_sides)
        corner = np.min(self.comm.allgather(mesh.points.min(axis=0, initial=np.inf)), axis=0)
        return on_sides, mesh.place(cells, mesh.cell_type.nodes(self.degree)[nodes, None])[:, 0] - corner

    def facet_nodes(self, cells: Array, facets: Array) -> Array:
        """Return the local numbers of the nodes on one facet of each of some cells."""
        return self.nodes[cells[:, None], self.mesh.cell_type.facet_nodes(self.degree)[facets]]

    def on(self, chosen: Array) -> Array:
        """Mark each cell's skeleton nodes that lie on the chosen facets, be they this cell's or another's."""
        nodes = self.facet_nodes(*np.nonzero(chosen)).ravel()
        return self.total(nodes, np.ones((len(nodes), 1)))[self.nodes, 0] > 0
