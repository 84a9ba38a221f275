"""The low-rank blocks of one frequency, on a reduced basis. They have branch points, so they are not interpolated."""

from collections.abc import Sequence

import numpy as np

from pml_dolfinx.fem.low_rank import LowRankBlock
from pml_dolfinx.fem.space import Space
from pml_dolfinx.physics.frequency_case import FrequencyCase
from pml_dolfinx.studies.reduced_model import as_rows
from pml_dolfinx.support.arrays import Array, times


class _Side:
    """The trial or the test functionals of some blocks, with their products with some rows that only ever grow."""

    def __init__(self, space: Space, blocks: Sequence[LowRankBlock], factors: Array, tests: bool) -> None:
        self._comm, start = space.comm, 0
        self._pieces: list[tuple[slice, Array, Array, Array]] = []
        for block in blocks:
            terms, start = slice(start, start + len(block.weights)), start + len(block.weights)
            for piece in block.pieces:
                index = (
                    piece.rule.cells[:, None, None],
                    piece.rule.nodes[:, None],
                    np.arange(space.slots)[piece.slots],
                )
                places = np.ravel_multi_index(index, space.shape).ravel()
                values = piece.test if tests and piece.test is not None else piece.trial
                own = np.broadcast_to(factors, (space.shape[0], space.shared, space.slots))[index].ravel()
                self._pieces.append((terms, places, values.reshape(len(places), len(block.weights)), own))
        self._kept = np.zeros((start, 0), dtype=complex)

    def times(self, rows: Array) -> Array:
        """Return their products with some rows, (terms, rows). It is collective."""
        result = np.zeros((len(self._kept), len(rows)), dtype=complex)
        for terms, places, values, factors in self._pieces:
            result[terms] += times(values.T, (rows[:, places] * factors).T)
        return self._comm.allreduce(result)

    def on(self, rows: Array) -> Array:
        """Return the same for the rows that grow."""
        if len(new := rows[self._kept.shape[1] :]):
            self._kept = np.hstack([self._kept, self.times(new)])
        return self._kept

    def spread(self, amounts: Array, rows: Array) -> None:
        """Add combinations (terms, rows) of them to some rows."""
        for terms, places, values, factors in self._pieces:
            rows[:, places] += times(values, amounts[terms]).T * factors


class ProjectedBlocks:
    """Blocks and the loads that they add, on rows that hold fields without their Floquet phases. All is collective.

    Args:
        start: The held values of each column, as rows, if there are any.
        other: Those of another frequency. If it has the very same functionals, as a DtN map does, they are shared.
    """

    def __init__(
        self,
        space: Space,
        case: FrequencyCase,
        order: int,
        blocks: Sequence[LowRankBlock],
        phases: Array | None,
        start: Array | None,
        other: "ProjectedBlocks | None",
    ) -> None:
        self.blocks, self._comm, self._row_weights = blocks, space.comm, case.medium.row_weights
        self._weights = np.concatenate([block.weights for block in blocks])
        self._sides: tuple[_Side, _Side]
        if other is not None and phases is None and all(space.comm.allgather(self._is_like(other))):
            self._sides = other._sides
        else:
            own = np.ones(1) if phases is None else phases[:, :, None]
            self._sides = _Side(space, blocks, own, False), _Side(space, blocks, 1 / (own * self._row_weights), True)
        columns = case.columns(order)
        load = space.zeros(len(columns))
        for block in blocks:
            block.add_load(columns, load)
        rows = as_rows(load, phases)
        self._loaded = np.flatnonzero(rows.any(axis=0))
        self._load = rows[:, self._loaded]
        self._held = np.zeros((len(self._weights), len(columns))) if start is None else self._sides[0].times(start)

    def _is_like(self, other: "ProjectedBlocks") -> bool:
        same = all(own.pieces is theirs.pieces for own, theirs in zip(self.blocks, other.blocks, strict=True))
        return same and np.array_equal(self._row_weights, other._row_weights)

    def projected(self, basis: Array, tests: Array) -> tuple[Array, Array]:
        """Return what they add to the reduced matrix and loads. The rows given may only grow from call to call."""
        weighted = self._sides[1].on(tests).T * self._weights
        load = self._comm.allreduce(tests[:, self._loaded] @ self._load.T)
        return -weighted @ self._sides[0].on(basis), load + weighted @ self._held

    def add_residuals(self, basis: Array, amounts: Array, y: Array, rows: Array) -> None:
        """Add their share of some residuals to rows, given the amounts of each load and of each basis field in them."""
        self._sides[1].spread(self._weights[:, None] * (self._sides[0].on(basis) @ y + self._held @ amounts), rows)
        rows[:, self._loaded] += amounts.T @ self._load
