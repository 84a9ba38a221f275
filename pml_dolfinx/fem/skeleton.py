"""The matrix between the free unknowns on the skeleton, which is all that is ever assembled."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from pml_dolfinx.fem.constraints import Constraints
from pml_dolfinx.fem.low_rank import LowRankBlock
from pml_dolfinx.fem.space import Space
from pml_dolfinx.linalg.factorisation import Factorisation, Sparsity
from pml_dolfinx.support.arrays import Array

Group = tuple[Array, Array, slice]
"""Some cells, some of their skeleton nodes, and some slots: unknowns that are all joined in each cell."""


def _by_entity(space: Space, chosen: Array) -> tuple[Array, Array]:
    """Number the chosen (nodes, blocks) from 1, in a run for each vertex, edge and face. Also return its length."""
    entities = np.arange(len(chosen))
    for of_dim in space.mesh.cell_type.element(space.degree).entity_dofs[1:-1]:
        nodes = space.nodes[:, np.array(of_dim, dtype=int)]
        entities[nodes] = nodes.min(axis=2, keepdims=True, initial=len(chosen))
    nodes, blocks = np.nonzero(chosen)
    order, numbers = np.argsort(entities[nodes], kind="stable"), np.zeros(chosen.shape, dtype=int)
    numbers[nodes[order], blocks[order]] = 1 + np.arange(len(order))
    return numbers, np.unique(entities[nodes], return_counts=True)[1]


class SkeletonMatrix:
    """Numbers the free unknowns across ranks, and holds their matrix and its factors. Making it is collective.

    Unknowns are numbered in blocks: whole nodes if each is wholly free or wholly held, and otherwise one by one. After
    them come the unknowns of the low-rank blocks, which the last rank owns.

    Attributes:
        extra: How many unknowns there is room for after the skeleton's.
        scales: The factors on each slot's row and column, which bring all fields to one size.
        phases: The Floquet phase of each cell's skeleton nodes, unless there is none.
    """

    def __init__(
        self,
        space: Space,
        constraints: Constraints,
        groups: Sequence[Group],
        blocks: Sequence[LowRankBlock],
        options: Mapping[str, Any],
        phases: Array | None = None,
    ) -> None:
        self.space, self.constraints, comm, free = space, constraints, space.comm, constraints.free
        whole = all(comm.allgather(bool(space.own_slots.all() and (free == free[..., :1]).all())))
        self._width = width = space.slots if whole else 1
        self.symmetric = phases is None and all(block.symmetric for block in blocks)
        self.scales, self.phases = np.ones((2, space.slots)), phases
        free = free[..., ::width]
        at_nodes = space.total(space.nodes.ravel(), free.reshape(-1, free.shape[2]).astype(float)) > 0
        at_nodes[space.index_map.size_local :] = False
        counts = comm.allgather(int(at_nodes.sum()))
        numbers, runs = _by_entity(space, at_nodes)
        numbers += sum(counts[: comm.rank]) * at_nodes
        self._numbers = space.total(np.arange(len(numbers)), numbers.astype(float)).astype(np.int64)[space.nodes] - 1
        self._border = sum(counts) + np.arange(-(-sum(len(block.weights) for block in blocks) // width))
        self.extra = len(self._border) * width
        counts[-1] += len(self._border)
        bordered = [(p.rule.cells, p.rule.nodes, p.slots) for block in blocks for p in block.pieces]
        sparsity = Sparsity(
            *(comm, width, counts, self._numbers.reshape(len(free), free.shape[1] * free.shape[2])),
            row_lengths=lambda triangular: self._row_lengths(groups, bordered, numbers, counts, triangular),
            runs=np.pad(runs, (0, len(self._border) * (comm.rank == comm.size - 1)), constant_values=1),
            dense_rows=self.extra,
            dim=space.mesh.dim,
            symmetric=self.symmetric,
        )
        self.factors = Factorisation(sparsity, options)

    def _blocks(self, slots: slice) -> slice:
        return slice(slots.start // self._width, slots.stop // self._width)

    def _numbers_of(self, cells: Array, nodes: Array, slots: slice) -> Array:
        return self._numbers[cells[:, None], nodes, self._blocks(slots)].reshape(len(cells), -1)

    def _row_lengths(
        self, groups: Sequence[Group], bordered: Sequence[Group], owned: Array, counts: list[int], triangular: bool
    ) -> tuple[Array, Array]:
        """Return bounds on the blocks in each owned row: in this rank's own columns, and in the others'.

        `owned` numbers this rank's own blocks at each local node from 1, and is zero for the rest.
        """
        space, comm, first = self.space, self.space.comm, sum(counts[: self.space.comm.rank])
        lengths = np.zeros((*self._numbers.shape, 2))
        for cells, nodes, slots in groups:
            numbers = self._numbers_of(cells, nodes, slots)
            joined = numbers.shape[1] - triangular * numbers.argsort(axis=1).argsort(axis=1)
            split = ((numbers >= 0) & ((numbers < first) | (numbers >= first + counts[comm.rank]))).any(axis=1)
            both = np.stack([joined, joined * split[:, None]], axis=-1)
            lengths[cells[:, None], nodes, self._blocks(slots)] += both.reshape(len(cells), len(nodes), -1, 2)
        for cells, nodes, slots in bordered:
            lengths[cells[:, None], nodes, self._blocks(slots)] += len(self._border)
        rows = space.total(space.nodes.ravel(), lengths.reshape(-1, 2 * owned.shape[1])).reshape(*owned.shape, 2)
        rows = rows[owned > 0][np.argsort(owned[owned > 0])]
        longest = 1 + (not triangular) * comm.allreduce(sum(self._numbers_of(*group).size for group in bordered))
        rows = np.vstack([rows, np.full((counts[comm.rank] - len(rows), 2), longest)])
        return np.minimum(rows[:, 0], len(rows)), np.minimum(rows[:, 1], sum(counts) - len(rows))

    def _side(self, values: Array, group: Group, side: int) -> Array:
        """Carry values (cells, nodes, slots, columns) of the test (0) or trial (1) side over to the unknowns."""
        values = self.constraints.turn(values, *group)
        if self.phases is not None:
            values = values * self.phases[group[0][:, None], group[1], None, None] ** (2 * side - 1)
        return values if (self.scales == 1).all() else values * self.scales[side, group[2], None]

    def add(self, group: Group, matrices: Array) -> None:
        """Add a matrix for each cell of a group."""
        shape = (len(matrices), len(group[1]), -1, matrices.shape[2])
        rows = self._side(matrices.reshape(shape), group, 0).reshape(matrices.shape)
        if len(self.constraints.frames) or (self.scales != 1).any() or self.phases is not None:
            rows = self._side(rows.swapaxes(1, 2).reshape(shape), group, 1).reshape(matrices.shape).swapaxes(1, 2)
        numbers = self._numbers_of(*group)
        self.factors.add(numbers, numbers, rows)

    def add_low_rank(self, blocks: Sequence[LowRankBlock], row_weights: Array) -> None:
        """Add [[0, d√(ws)], [√(ws) cᵀ, s]] for each block, whose elimination leaves −d w cᵀ."""
        diagonal, start = np.full(self.extra, blocks[0].scale if blocks else 1.0), 0
        for block in blocks:
            count, root = len(block.weights), np.sqrt(block.weights * block.scale + 0j)
            # Every piece fills the whole border, so that the pattern stays when the numbers of terms change.
            padding = ((0, 0), (0, 0), (0, 0), (start, self.extra - start - count))
            for piece in block.pieces if self.extra else ():
                group = (piece.rule.cells, piece.rule.nodes, piece.slots)
                test = (piece.trial if piece.test is None else piece.test) / row_weights[piece.slots, None]
                numbers, border = self._numbers_of(*group), np.tile(self._border, (len(test), 1))
                self.factors.add(numbers, border, np.pad(self._side(test * root, group, 0), padding))
                if not self.factors.triangular:
                    trial = np.pad(self._side(piece.trial * root, group, 1), padding)
                    self.factors.add(border, numbers, np.moveaxis(trial, 3, 1))
            diagonal[start : start + count], start = block.scale, start + count
        if self.extra and self.space.comm.rank == self.space.comm.size - 1:
            squares = diagonal.reshape(-1, self._width, 1) * np.eye(self._width)
            self.factors.add(self._border[:, None], self._border[:, None], squares)

    def _everywhere(self) -> Group:
        return np.arange(len(self._numbers)), np.arange(self.space.shared), slice(0, self.space.slots)

    def gather(self, loads: Array) -> Array:
        """Add up the cells' loads on the skeleton into this rank's rows."""
        rows = self._side(loads, self._everywhere(), 0)
        return self.factors.gather(rows.reshape(len(rows), rows.shape[1] * rows.shape[2], rows.shape[3]))

    def solve(self, loads: Array) -> Array:
        """Return the cells' values on the skeleton that answer their loads there, with zero for what is held."""
        values = self.factors.solve(self.gather(loads)).reshape(loads.shape)
        values = values if (self.scales == 1).all() else values * self.scales[1, :, None]
        values = values if self.phases is None else values * self.phases[:, :, None, None]
        return self.constraints.turn(values, *self._everywhere(), back=True)
