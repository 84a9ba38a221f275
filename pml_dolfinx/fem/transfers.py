"""Carrying a cell's field from one degree to another."""

from functools import cache

import numpy as np

from pml_dolfinx.mesh.reference import ReferenceCell
from pml_dolfinx.support.arrays import Array


@cache
def transfers(cell_type: ReferenceCell, low: int, high: int) -> tuple[Array, Array, Array]:
    """Return the matrices that raise a field's degree, interpolate it back, and keep what the lower degree misses."""
    raised, lowered = cell_type.values(low, cell_type.nodes(high)), cell_type.values(high, cell_type.nodes(low))
    moments = (cell_type.modal(high) @ raised).T @ cell_type.modal(high)
    return raised, lowered, np.eye(len(raised)) - raised @ np.linalg.solve(moments @ raised, moments)
