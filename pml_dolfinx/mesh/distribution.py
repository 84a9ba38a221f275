"""Dealing a mesh out to the ranks, and making DOLFINx meshes and spaces of the parts."""

from collections.abc import Sequence
from typing import Any

from mpi4py import MPI

import basix.ufl
import dolfinx
import numpy as np
import ufl

from pml_dolfinx.mesh.locate import locate
from pml_dolfinx.mesh.mesh import USER, Mesh
from pml_dolfinx.mesh.periodic import neighbours
from pml_dolfinx.mesh.reference import ReferenceCell
from pml_dolfinx.support.arrays import Array
from pml_dolfinx.support.frozen import frozen
from pml_dolfinx.support.parallel import Comm
from pml_dolfinx.support.recent import Recent

_LOCATED = Recent(owners=2, keys=6)
"""A sweep has the same probes and sources at every frequency."""


def partition(centres: Array, weights: Array, parts: int) -> Array:
    """Return a rank for each cell, by halving the cloud of cells across its longest axis again and again."""
    if parts == 1 or len(centres) == 0:
        return np.zeros(len(centres), dtype=int)
    order = np.argsort(centres[:, np.ptp(centres, axis=0).argmax()], kind="stable")
    half = parts // 2
    low, high = np.split(order, [np.searchsorted(np.cumsum(weights[order]), weights.sum() * half / parts)])
    ranks = np.empty(len(centres), dtype=int)
    ranks[low] = partition(centres[low], weights[low], half)
    ranks[high] = half + partition(centres[high], weights[high], parts - half)
    return ranks


@frozen(eq=False)
class MeshPart:
    """One rank's cells, in the order that they have in the whole mesh.

    Attributes:
        mesh: The cells.
        cells: Their numbers in the whole mesh.
        vertices: The numbers of their vertices in the whole mesh.
        facing: The region across each facet of each cell, on whichever rank; on the boundary, the cell's own.
        slack: How far outside the cells a point may be and still count as inside.
    """

    mesh: Mesh
    cells: Array
    vertices: Array
    facing: Array
    slack: float

    @property
    def corners(self) -> Array:
        """The numbers of each cell's vertices in the whole mesh."""
        return self.vertices[self.mesh.cells]

    def subset(self, cells: Array) -> "MeshPart":
        """Return some of the cells."""
        mesh, used = self.mesh.subset(cells)
        return MeshPart(mesh, self.cells[cells], self.vertices[used], self.facing[cells], self.slack)


def deal(comm: Comm, mesh: Mesh | None, ranks: Array | None, slack: float) -> MeshPart:
    """Send each rank its cells of a mesh that rank 0 holds."""
    if mesh is None or ranks is None:
        return comm.recv(source=0)
    facing = np.broadcast_to(mesh.regions[:, None], mesh.facet_tags.shape)
    if np.ptp(mesh.regions):
        across = neighbours(mesh)
        facing = np.where(across < 0, facing, mesh.regions[across])
    whole = MeshPart(mesh, np.arange(len(mesh)), np.arange(len(mesh.points)), facing, slack)
    for rank in range(1, comm.size):
        comm.send(whole.subset(np.flatnonzero(ranks == rank)), dest=rank)
    return whole.subset(np.flatnonzero(ranks == 0)) if comm.size > 1 else whole


def owned_points(
    comm: Comm, part: MeshPart, points: Array, regions: Sequence[int]
) -> tuple[Array, Array, Array, Array]:
    """Give each point to the one rank whose part of some of the user's regions is nearest.

    Return which points are this rank's, their cells and reference coordinates, and which points nobody holds.
    """
    candidates = np.flatnonzero((part.mesh.cell_tags == USER) & np.isin(part.mesh.regions, regions))
    key = (points.tobytes(), tuple(regions), part.slack)
    cells, reference, distance = _LOCATED.get(part.mesh, key, lambda: locate(part.mesh, points, part.slack, candidates))
    nearest = np.empty_like(distance)
    comm.Allreduce(distance, nearest, MPI.MIN)
    owner = np.where(distance == nearest, comm.rank, comm.size)
    comm.Allreduce(MPI.IN_PLACE, owner, MPI.MIN)
    own = np.flatnonzero((owner == comm.rank) & np.isfinite(distance))
    return own, cells[own], reference[own], np.flatnonzero(np.isinf(nearest))


def _element(cell_type: ReferenceCell, degree: int, value_shape: tuple[int, ...] | None = None) -> Any:
    scalar = basix.ufl.wrap_element(cell_type.element(degree))
    return scalar if value_shape is None else basix.ufl.blocked_element(scalar, value_shape)


class DolfinxMesh:
    """A DOLFINx mesh of the ranks' parts, in which every cell stays on its rank.

    Attributes:
        mesh: The DOLFINx mesh.
        position: The DOLFINx index of each of the part's cells.
    """

    def __init__(self, comm: Comm, cell_type: ReferenceCell, order: int, nodes: Array, x: Array) -> None:
        def stay(*_: object) -> Any:
            return dolfinx.graph.adjacencylist(np.full((len(nodes), 1), comm.rank, dtype=np.int32))._cpp_object

        self.cell_type = cell_type
        self.mesh = dolfinx.mesh.create_mesh(
            comm, nodes, ufl.Mesh(_element(cell_type, order, (cell_type.dim,))), x, stay
        )
        self.position = np.argsort(self.mesh.topology.original_cell_index)

    @classmethod
    def topological(cls, comm: Comm, part: MeshPart) -> "DolfinxMesh":
        """Make a mesh with no coordinates, which is all that numbering the unknowns needs."""
        count = max(comm.allgather(int(part.vertices.max(initial=-1)) + 1))
        x = np.zeros((count // comm.size + 1, part.mesh.dim))
        return cls(comm, part.mesh.cell_type, 1, part.corners, x)

    @classmethod
    def curved(cls, comm: Comm, part: MeshPart) -> "DolfinxMesh":
        """Make a mesh with the mesh's full geometry."""
        mesh = part.mesh
        order = mesh.order if any(comm.allgather(bool((mesh.offset_rows >= 0).any()))) else 1
        space, dofs = cls.topological(comm, part).space(order)
        index_map = space.dofmap.index_map
        x = np.zeros((index_map.size_local + index_map.num_ghosts, mesh.dim))
        x[dofs] = mesh.place(np.arange(len(mesh)), mesh.cell_type.nodes(order))
        nodes = index_map.local_to_global(dofs.ravel()).reshape(dofs.shape)
        return cls(comm, mesh.cell_type, order, nodes, x[: index_map.size_local])

    def space(self, degree: int, value_shape: tuple[int, ...] | None = None) -> tuple[Any, Array]:
        """Return a Lagrange space, and the local nodes of each of the part's cells."""
        space = dolfinx.fem.functionspace(self.mesh, _element(self.cell_type, degree, value_shape))
        nodes = space.dofmap.list.reshape(len(self.position), self.cell_type.element(degree).dim)
        return space, nodes[self.position]

    def function(self, degree: int, values: Array, name: str = "f") -> Any:
        """Return the function with the given values, (cells, nodes, ...), at each cell's nodes."""
        space, nodes = self.space(degree, values.shape[2:] or None)
        function = dolfinx.fem.Function(space, name=name, dtype=np.complex128)
        function.x.array.reshape(-1, *values.shape[2:])[nodes] = values
        function.x.scatter_forward()
        return function
