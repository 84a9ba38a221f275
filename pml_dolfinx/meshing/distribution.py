"""Dealing a grid out to the ranks, and making DOLFINx meshes and spaces of the parts."""

from dataclasses import dataclass
from typing import Any

import basix.ufl
import dolfinx
import numpy as np
import ufl

from pml_dolfinx.arrays import Array
from pml_dolfinx.meshing.grid import Grid
from pml_dolfinx.meshing.reference import VARIANT, Shape
from pml_dolfinx.parallel import Comm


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


@dataclass(frozen=True, eq=False)
class Part:
    """One rank's cells, in the order that they have in the whole grid.

    Attributes:
        grid: The cells.
        cells: Their numbers in the whole grid.
        vertices: The numbers of their vertices in the whole grid.
    """

    grid: Grid
    cells: Array
    vertices: Array

    def subset(self, cells: Array) -> "Part":
        """Return some of the cells."""
        grid, used = self.grid.subset(cells)
        return Part(grid, self.cells[cells], self.vertices[used])


def deal(comm: Comm, grid: Grid | None, ranks: Array | None) -> Part:
    """Send each rank its cells of a grid that rank 0 holds."""
    if grid is None or ranks is None:
        return comm.recv(source=0)
    whole = Part(grid, np.arange(len(grid)), np.arange(len(grid.points)))
    for rank in range(1, comm.size):
        comm.send(whole.subset(np.flatnonzero(ranks == rank)), dest=rank)
    return whole.subset(np.flatnonzero(ranks == 0)) if comm.size > 1 else whole


def _element(shape: Shape, degree: int, value_shape: tuple[int, ...] | None = None) -> Any:
    return basix.ufl.element("Lagrange", shape.name, degree, VARIANT, shape=value_shape)


class Mesh:
    """A DOLFINx mesh of the ranks' parts, in which every cell stays on its rank.

    Attributes:
        mesh: The DOLFINx mesh.
        position: The DOLFINx index of each of the part's cells.
    """

    def __init__(self, comm: Comm, shape: Shape, order: int, nodes: Array, x: Array) -> None:
        def stay(*_: object) -> Any:
            return dolfinx.graph.adjacencylist(np.full((len(nodes), 1), comm.rank, dtype=np.int32))._cpp_object

        self.shape = shape
        self.mesh = dolfinx.mesh.create_mesh(comm, nodes, ufl.Mesh(_element(shape, order, (shape.dim,))), x, stay)
        self.position = np.argsort(self.mesh.topology.original_cell_index)

    @classmethod
    def topological(cls, comm: Comm, part: Part) -> "Mesh":
        """Make a mesh with no coordinates, which is all that numbering the unknowns needs."""
        count = max(comm.allgather(int(part.vertices.max(initial=-1)) + 1))
        x = np.zeros((count // comm.size + 1, part.grid.dim))
        return cls(comm, part.grid.shape, 1, part.vertices[part.grid.cells], x)

    @classmethod
    def curved(cls, comm: Comm, part: Part) -> "Mesh":
        """Make a mesh with the grid's full geometry."""
        grid = part.grid
        order = grid.order if any(comm.allgather(bool((grid.bent >= 0).any()))) else 1
        space, dofs = cls.topological(comm, part).space(order)
        index_map = space.dofmap.index_map
        x = np.zeros((index_map.size_local + index_map.num_ghosts, grid.dim))
        x[dofs] = grid.place(np.arange(len(grid)), grid.shape.nodes(order))
        nodes = index_map.local_to_global(dofs.ravel()).reshape(dofs.shape)
        return cls(comm, grid.shape, order, nodes, x[: index_map.size_local])

    def space(self, degree: int, value_shape: tuple[int, ...] | None = None) -> tuple[Any, Array]:
        """Return a Lagrange space, and the local nodes of each of the part's cells."""
        space = dolfinx.fem.functionspace(self.mesh, _element(self.shape, degree, value_shape))
        nodes = space.dofmap.list.reshape(len(self.position), self.shape.element(degree).dim)
        return space, nodes[self.position]

    def function(self, degree: int, values: Array, name: str = "f") -> Any:
        """Return the function with the given values, (cells, nodes, ...), at each cell's nodes."""
        space, nodes = self.space(degree, values.shape[2:] or None)
        function = dolfinx.fem.Function(space, name=name, dtype=np.complex128)
        function.x.array.reshape(-1, *values.shape[2:])[nodes] = values
        function.x.scatter_forward()
        return function
