"""Quadrature on tetrahedra above degree 15, where Basix has only product rules with over twice the points.

The rules have positive weights and inner points. `scripts/tetrahedron_rules.py` found them.
"""

import json
from itertools import combinations, permutations
from pathlib import Path

import numpy as np

from pml_dolfinx.support.arrays import Array

DEGREES = range(16, 20)

ROTATIONS = [order for order in permutations(range(4)) if sum(a > b for a, b in combinations(order, 2)) % 2 == 0]


def lean_rule(degree: int) -> tuple[Array, Array]:
    """Return points and weights that are exact up to one of the `DEGREES`."""
    orbits = np.array(json.loads(Path(__file__).with_suffix(".json").read_text())[str(degree | 1)])
    barycentric = np.column_stack([1 - orbits[:, :3].sum(axis=1), orbits[:, :3]])
    points = barycentric[:, ROTATIONS][:, :, 1:].reshape(-1, 3)
    return np.ascontiguousarray(points), np.repeat(orbits[:, 3], len(ROTATIONS))
