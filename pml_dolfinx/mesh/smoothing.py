"""Evening out a mesh of triangles. At a high degree, the few longest edges cause nearly all of the error."""

from dataclasses import replace

import numpy as np

from pml_dolfinx.mesh.mesh import Mesh
from pml_dolfinx.support.arrays import Array

_POWER, _STEPS = 16, 60
"""The sum of this power of the edges' lengths is reduced, in so many steps."""

_GRADED = 0.6
"""A vertex with an edge below this share of the size wanted is where the mesh is graded on purpose, and stays."""

_LEAST_AREA = 0.6
"""No cell shrinks below this share of its area."""


def _areas(points: Array, corners: Array) -> Array:
    first, second, third = points[corners]
    return ((second - first).conj() * (third - first)).imag


def evened(mesh: Mesh, free: Array, sizes: Array) -> Mesh:
    """Move the `free` vertices of straight triangles to shorten the longest edges. `sizes` has each cell's aim."""
    points, corners = mesh.points @ [1, 1j], np.ascontiguousarray(mesh.cells.T)  # Complex numbers stand for vectors.
    starts, ends, aims = corners.ravel(), np.roll(corners, 1, axis=0).ravel(), np.tile(sizes, 3)
    free, areas, count = free.copy(), _areas(points, corners), len(points)
    short = abs(points[ends] - points[starts]) < _GRADED * aims
    free[starts[short]] = free[ends[short]] = False
    for _ in range(_STEPS):
        edges = points[ends] - points[starts]
        weights = (abs(edges) / aims) ** (_POWER - 2)
        pulls = np.zeros_like(points)
        np.add.at(pulls, starts, weights * edges)
        np.subtract.at(pulls, ends, weights * edges)
        totals = np.maximum(np.bincount(starts, weights, count) + np.bincount(ends, weights, count), 1e-300)
        steps = pulls * (free / totals / (_POWER - 1))
        while (squeezed := _areas(points + steps, corners) / areas < _LEAST_AREA).any():
            steps[corners[:, squeezed]] = 0
        points = points + steps
    return replace(mesh, points=np.column_stack([points.real, points.imag]))
