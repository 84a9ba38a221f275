"""Eliminating the unknowns inside a batch of cells, by a block LDLᵀ that spends its time in matrix products."""

import math
from itertools import pairwise
from typing import Any

import numpy as np

from pml_dolfinx.support.arrays import Array, times
from pml_dolfinx.support.frozen import frozen

_BLOCK = 24
"""LAPACK inverts small blocks at a fraction of the speed of a product, so it gets only this many unknowns at once."""

_RESONANT = 1e5
"""A block is at its own resonance if it answers the rest of its cell this strongly."""


def _pivots(block: Array, coupling: Array) -> tuple[Array, Array]:
    """Return the inverse of each cell's block, and the block's response to the unknowns that remain.

    A resonant block is eliminated with a little damping, which iterative refinement then takes out again.
    """
    try:
        inverse = np.linalg.inv(block)
        response = inverse @ coupling
        flat = response.view(float).reshape(len(block), -1)
        resonant = ~(np.vecdot(flat, flat) < _RESONANT**2)
    except np.linalg.LinAlgError:
        inverse, resonant = np.zeros_like(block), np.ones(len(block), dtype=bool)
    if resonant.any():
        size = np.maximum(abs(block[resonant]).max(axis=(1, 2)), abs(coupling[resonant]).max(axis=(1, 2)))
        inverse = inverse.astype(complex)
        inverse[resonant] = np.linalg.inv(block[resonant] - 1e-8j * size[:, None, None] * np.eye(block.shape[1]))
        response = inverse @ coupling
    return inverse, response


@frozen(eq=False)
class Condensed:
    """What is kept of some cells to recover their interiors: for each block, last first, what `_pivots` returns.

    `index` picks the cells' unknowns out of a larger array, as (cells, ..., columns). If there are more cells
    than matrices, each matrix serves as many cells in a row.
    """

    index: Any
    blocks: list[tuple[Array, Array]]

    @classmethod
    def of(cls, index: Any, matrices: Array, shared: int) -> tuple["Condensed", Array]:
        """Eliminate all but the first `shared` unknowns of symmetric matrices. Also return what is left of them."""
        count, size, _ = matrices.shape
        couplings, responses = np.empty((2, count, size - shared, size), dtype=matrices.dtype)

        def updated(start: int, end: int) -> Array:
            """Return some rows once all later unknowns are eliminated. Rows are only updated when their turn comes."""
            if end == size:
                return matrices[:, start:]
            update = couplings[:, end - shared :, start:end].swapaxes(1, 2) @ responses[:, end - shared :, :end]
            return np.subtract(matrices[:, start:end, :end], update, out=update)

        blocks = []
        for end, rest in pairwise(np.linspace(size, shared, -(-(size - shared) // _BLOCK) + 1).astype(int).tolist()):
            rows, own = updated(rest, end), slice(rest - shared, end - shared)
            # Rows stand for columns too, so a block's asymmetry from rounding would grow with each later block.
            block = (rows[:, :, rest:] + rows[:, :, rest:].swapaxes(1, 2)) / 2
            inverse, response = _pivots(block, rows[:, :, :rest])
            if response.dtype != responses.dtype:
                couplings, responses = couplings.astype(response.dtype), responses.astype(response.dtype)
            couplings[:, own, :rest], responses[:, own, :rest] = rows[:, :, :rest], response
            blocks.append((inverse, response))
        return cls(index, blocks), updated(0, shared)

    def _by_matrix(self, own: Array) -> Array:
        """Return the cells' values as (matrices, unknowns, columns of all their cells)."""
        sets = own.reshape(len(self.blocks[0][0]), -1, math.prod(own.shape[1:-1]), own.shape[-1])
        return np.ascontiguousarray(sets.swapaxes(1, 2)).reshape(len(sets), sets.shape[2], -1)

    @staticmethod
    def _by_cell(local: Array, like: Array) -> Array:
        return local.reshape(*local.shape[:2], -1, like.shape[-1]).swapaxes(1, 2).reshape(like.shape)

    def reduce(self, load: Array) -> None:
        """Carry the interiors' loads over to the skeleton, and leave in their place the field that they alone make."""
        if not self.blocks:
            return
        local = self._by_matrix(own := load[self.index])
        if not local[:, self.blocks[-1][1].shape[2] :].any():
            return
        for inverse, response in self.blocks:
            rest = response.shape[2]
            block = local[:, rest : rest + inverse.shape[1]]
            local[:, :rest] -= times(response.swapaxes(1, 2), block)
            block[:] = times(inverse, block)
        load[self.index] = self._by_cell(local, own)

    def recover(self, u: Array) -> None:
        """Add the interiors' response to the skeleton's values."""
        if not self.blocks:
            return
        local = self._by_matrix(own := u[self.index])
        for inverse, response in reversed(self.blocks):
            rest = response.shape[2]
            local[:, rest : rest + inverse.shape[1]] -= times(response, local[:, :rest])
        u[self.index] = self._by_cell(local, own)
