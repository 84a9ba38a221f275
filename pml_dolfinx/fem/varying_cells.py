"""Cells whose pointwise matrix D varies, so that it is summed over the points of a rule.

The basis B is a table (points, rows, nodes), and D is (cells, points, components, rows, components, rows).
"""

from itertools import pairwise

import numpy as np

from pml_dolfinx.fem.quadrature import integrate
from pml_dolfinx.support.arrays import Array, times

_STRIP = 45
"""The nodes in a strip of a symmetric product. Narrower strips save less than BLAS loses on them."""


def sum_over_points(table: Array, pointwise: Array, result: Array, symmetric: bool) -> None:
    """Set a result to Σ_q Bᵀ D B for a real block of D. If symmetric, only strips up to the diagonal are summed."""
    (points, rows, nodes), count = table.shape, len(pointwise)
    stacked, tests = pointwise.transpose(1, 2, 0, 3).reshape(points, -1, rows), table.reshape(-1, nodes).T
    for start, end in pairwise(np.linspace(0, nodes, 2 + symmetric * (nodes // _STRIP)).astype(int)):
        trials = (stacked @ table[:, :, start:end]).reshape(points * rows, -1)
        result[:, :end, start:end] = (tests[:end] @ trials).reshape(end, count, -1).swapaxes(0, 1)
        result[:, start:end, :start] = result[:, :start, start:end].swapaxes(1, 2)


def apply_varying(table: Array, pointwise: Array, local: Array) -> Array:
    """Return Σ_q Bᵀ D B times the cells' unknowns, factor by factor."""
    (points, rows, nodes), (count, _, components, columns) = table.shape, local.shape
    size, flat = components * rows, table.reshape(-1, nodes)
    jets = times(flat, local.swapaxes(0, 1).reshape(nodes, -1)).reshape(points, rows, count, components, columns)
    pointwise = pointwise.reshape(count, -1, size, size)
    fluxes = times(pointwise, jets.transpose(2, 0, 3, 1, 4).reshape(count, points, -1, columns))
    return integrate(table, fluxes.reshape(count, points, -1, rows, columns))
