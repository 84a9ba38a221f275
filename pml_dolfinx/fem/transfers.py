"""Carrying a cell's field from one degree to another."""

from functools import cache

import numpy as np

from pml_dolfinx.mesh.reference import ReferenceCell
from pml_dolfinx.support.arrays import Array


@cache
def interpolation(cell_type: ReferenceCell, given: int, wanted: int) -> Array:
    """Return the matrix that takes a field of one degree to the nodes of another."""
    return cell_type.values(given, cell_type.nodes(wanted))


@cache
def missed_by(cell_type: ReferenceCell, low: int, high: int) -> Array:
    """Return the matrix that keeps what the L² projection onto a lower degree misses."""
    modal, held = cell_type.modal(high), cell_type.polynomials(low, cell_type.nodes(high))
    return np.eye(len(held)) - held @ ((modal @ held).T @ modal)
