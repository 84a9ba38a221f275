"""Cells whose pointwise matrix D is uniform. Their matrices are sums of a few that belong to the reference cell."""

from functools import cache, lru_cache

import numpy as np

from pml_dolfinx.mesh.reference import ReferenceCell
from pml_dolfinx.support.arrays import Array

_BATCH_BYTES = 2**21
"""The products of the cells that are applied together fit in the processor's cache."""


@cache
def reference_matrices(cell_type: ReferenceCell, degree: int) -> Array:
    """Return ∫ B_a B_b on the reference cell, (rows, rows, nodes, nodes)."""
    table = cell_type.modal(degree) @ cell_type.jets(degree, cell_type.nodes(degree)).swapaxes(0, 1)
    return table.swapaxes(1, 2)[:, None] @ table


@lru_cache(maxsize=8)
def _side_by_side(
    cell_type: ReferenceCell, degree: int, pairs: tuple[tuple[int, int], ...], folded: bool, precision: np.dtype
) -> Array:
    """Return the transposes of some of those as (nodes, pairs × nodes). If `folded`, (a, b) stands for (b, a) too."""
    matrices = reference_matrices(cell_type, degree)
    parts = [matrices[b, a] + matrices[a, b] if folded and a != b else matrices[b, a] for a, b in pairs]
    return np.concatenate(parts, axis=1, dtype=precision)


def apply_uniform(cell_type: ReferenceCell, degree: int, pointwise: Array, local: Array) -> Array:
    """Return the cells' matrices times their unknowns. D is (cells, components, rows, components, rows)."""
    count, nodes, components, columns = local.shape
    used, precision = pointwise.any(axis=(0, 1, 3)), local.real.dtype
    first, second = np.nonzero(np.triu(used) if components == 1 else used)
    table = _side_by_side(cell_type, degree, tuple(zip(first, second, strict=True)), components == 1, precision)
    terms = np.moveaxis(pointwise[:, :, first, :, second], 0, -1)
    # Real and imaginary parts count as components of their own, so that all products are real.
    mixing = np.stack([np.stack(row, axis=3) for row in ([terms.real, -terms.imag], [terms.imag, terms.real])], axis=2)
    mixing = mixing.reshape(count, 1, 2 * components, -1).astype(precision, copy=False)
    result = np.empty(local.shape, dtype=local.dtype)
    step = max(_BATCH_BYTES // (local.itemsize * components * columns * max(table.shape[1], 1)), 32)
    for cells in (slice(start, start + step) for start in range(0, count, step)):
        parts = local[cells, ..., None].view(precision).transpose(0, 3, 2, 4, 1)
        products = (parts.reshape(-1, nodes) @ table).reshape(len(parts), columns, -1, nodes)
        result[cells, ..., None].view(precision).transpose(0, 3, 2, 4, 1)[:] = (mixing[cells] @ products).reshape(
            parts.shape
        )
    return result
