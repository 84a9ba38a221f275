"""The Lagrange space that all fields share, numbered across ranks by DOLFINx."""

import dolfinx
import numpy as np

from pml_dolfinx.mesh.distribution import DolfinxMesh, MeshPart
from pml_dolfinx.mesh.mesh import LAYER
from pml_dolfinx.physics.medium import Medium
from pml_dolfinx.support.arrays import Array
from pml_dolfinx.support.parallel import Comm


class Space:
    """A continuous Lagrange space on one rank's cells. A cell's nodes begin with those on its boundary: the skeleton.

    A field is held cell by cell, as (cells, nodes, slots, columns).

    Attributes:
        shared: How many of a cell's nodes are on the skeleton.
        nodes: The local number of each cell's skeleton nodes.
        own_slots: For each cell, which slots are those of its field.
        used: For each cell's skeleton nodes, which slots some cell at that node has as its own.
        unknowns: The number of unknowns on all ranks, before any are eliminated.
    """

    def __init__(self, comm: Comm, part: MeshPart, degree: int, medium: Medium) -> None:
        self.comm, self.part, self.mesh, self.degree, self.slots = comm, part, part.mesh, degree, medium.slots
        space, nodes = DolfinxMesh.topological(comm, part).space(degree)
        self.shape = (*nodes.shape, self.slots)
        self.shared = nodes.shape[1] - len(self.mesh.cell_type.element(degree).entity_dofs[-1][0])
        self.nodes = np.ascontiguousarray(nodes[:, : self.shared])
        self.index_map = space.dofmap.index_map
        self.own_slots = medium.field_numbers(self.mesh.regions)[:, None] == medium.by_slot(medium.fields.index)
        self.used = np.broadcast_to(self.own_slots[:, None], (*self.nodes.shape, self.slots))
        self.unknowns: int = self.index_map.size_global * self.slots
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
        vector = dolfinx.la.vector(self.index_map, values.shape[1], dtype=values.dtype)
        result = vector.array.reshape(-1, values.shape[1])
        np.add.at(result, nodes, values)
        vector.scatter_reverse(dolfinx.la.InsertMode.add)
        vector.scatter_forward()
        return result.copy()

    def facet_nodes(self, cells: Array, facets: Array) -> Array:
        """Return the local numbers of the nodes on one facet of each of some cells."""
        return self.nodes[cells[:, None], self.mesh.cell_type.facet_nodes(self.degree)[facets]]

    def on(self, chosen: Array) -> Array:
        """Mark each cell's skeleton nodes that lie on the chosen facets, be they this cell's or another's."""
        nodes = self.facet_nodes(*np.nonzero(chosen)).ravel()
        return self.total(nodes, np.ones((len(nodes), 1)))[self.nodes, 0] > 0
