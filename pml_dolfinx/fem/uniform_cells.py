"""Cells whose pointwise matrix D is uniform. Orthonormal polynomials stand for the points of an exact rule in them."""

from functools import cache

import numpy as np

from pml_dolfinx.fem.quadrature import on_nodes
from pml_dolfinx.mesh.reference import ReferenceCell
from pml_dolfinx.support.arrays import Array

_BATCH_BYTES = 2**21
"""The jets of the cells that are applied together fit in the processor's cache."""

_DOUBLE = np.dtype(float)


@cache
def _modal_jets(cell_type: ReferenceCell, degree: int, precision: np.dtype) -> Array:
    """Return the basis and its gradient in those polynomials, (1 + dim, polynomials, nodes)."""
    if precision != _DOUBLE:
        return _modal_jets(cell_type, degree, _DOUBLE).astype(precision)
    return cell_type.modal(degree) @ cell_type.jets(degree, cell_type.nodes(degree)).swapaxes(0, 1)


@cache
def reference_matrices(cell_type: ReferenceCell, degree: int) -> Array:
    """Return ∫ B_a B_b on the reference cell, (rows, rows, nodes, nodes)."""
    table = _modal_jets(cell_type, degree, _DOUBLE)
    return table.swapaxes(1, 2)[:, None] @ table


def apply_uniform(cell_type: ReferenceCell, degree: int, pointwise: Array, local: Array) -> Array:
    """Return Bᵀ D B times the cells' unknowns. D is (cells, components, rows, components, rows).

    The factors are applied one by one. With the `reference_matrices`, rounding in very slender cells would act as a
    load on the fields that vary only along them, and those answer it strongly.
    """
    (count, nodes, components, columns), precision = local.shape, local.real.dtype
    table = _modal_jets(cell_type, degree, precision).reshape(-1, nodes)
    # Real and imaginary parts count as components of their own, so that all products are real.
    rows = ([pointwise.real, -pointwise.imag], [pointwise.imag, pointwise.real])
    size = 2 * components * pointwise.shape[2]
    mixing = np.stack([np.stack(row, axis=4) for row in rows], axis=2, dtype=precision).reshape(count, 1, size, size)
    result = np.empty(local.shape, dtype=local.dtype)
    given, found = (own[..., None].view(precision).transpose(0, 3, 2, 4, 1) for own in (local, result))
    step = max(_BATCH_BYTES // (local.itemsize * components * columns * len(table)), 32)
    room = np.empty((2, min(step, count), columns, size, nodes), dtype=precision)
    for cells in (slice(start, start + step) for start in range(0, count, step)):
        jets, fluxes = room[:, : count - cells.start]
        np.matmul(given[cells].reshape(-1, nodes), table.T, out=jets.reshape(-1, len(table)))
        np.matmul(mixing[cells], jets, out=fluxes)
        found[cells] = (fluxes.reshape(-1, len(table)) @ table).reshape(found[cells].shape)
    return result


class Between:
    """The matrices of uniform cells between two sets of functions, which are columns of values at the nodes.

    If one set is small, that is far quicker than `apply_uniform`. Its rounding is worse, so it is for preconditioning.
    """

    def __init__(self, cell_type: ReferenceCell, degree: int, pointwise: Array, test: Array, trial: Array) -> None:
        """`pointwise` is as for `apply_uniform`. Nearly half of its terms are usually zero, and are left out."""
        table, (left, right) = _modal_jets(cell_type, degree, _DOUBLE), np.nonzero(pointwise.any(axis=(0, 1, 3)))
        self._matrices = (table @ test).swapaxes(1, 2)[left] @ (table @ trial)[right]
        self._mixing = np.moveaxis(pointwise[:, :, left, :, right], 0, 2)

    def __call__(self, local: Array) -> Array:
        """Apply them to the cells' multiples of the trial functions."""
        (terms, tests, trials), (count, _, components, columns) = self._matrices.shape, local.shape
        mixing = self._mixing.astype(local.dtype, order="C")
        if trials <= tests:
            mixed = mixing.reshape(count, -1, components) @ local.swapaxes(1, 2).reshape(count, components, -1)
            mixed = mixed.reshape(count, components, -1, columns).swapaxes(1, 2)
            return on_nodes(self._matrices.swapaxes(0, 1).reshape(tests, -1), mixed)
        tested = on_nodes(self._matrices.reshape(-1, trials), local).reshape(count, terms, tests, components, columns)
        tested = tested.swapaxes(2, 3).reshape(count, terms * components, -1)
        mixed = mixing.reshape(count, components, -1) @ tested
        return mixed.reshape(count, components, tests, columns).swapaxes(1, 2)
