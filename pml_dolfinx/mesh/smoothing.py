"""Evening out a mesh of triangles. At a high degree, the few longest edges cause nearly all of the error."""

from dataclasses import replace

import numpy as np

from pml_dolfinx.mesh.mesh import Mesh
from pml_dolfinx.support.arrays import Array, norms

_POWER, _STEPS = 16, 60
"""The sum of this power of the edges' lengths is reduced, in so many steps."""

_GRADED = 0.6
"""A vertex with an edge below this share of the size wanted is where the mesh is graded on purpose, and stays."""

_LEAST_AREA = 0.6
"""No cell shrinks below this share of its area."""


def _areas(points: Array, cells: Array) -> Array:
    first, second = (points[cells[:, 1:]] - points[cells[:, :1]]).swapaxes(0, 1)
    return first[:, 0] * second[:, 1] - first[:, 1] * second[:, 0]


def evened(mesh: Mesh, free: Array, sizes: Array) -> Mesh:
    """Move the `free` vertices of straight triangles to shorten the longest edges. `sizes` has each cell's aim."""
    starts, ends = mesh.cells.ravel(), np.roll(mesh.cells, 1, axis=1).ravel()
    starts, ends, aims = np.append(starts, ends), np.append(ends, starts), np.tile(np.repeat(sizes, 3), 2)
    points, free, areas = mesh.points, free.copy(), _areas(mesh.points, mesh.cells)
    free[starts[norms(points[ends] - points[starts]) < _GRADED * aims]] = False
    for _ in range(_STEPS):
        edges = points[ends] - points[starts]
        weights = (norms(edges) / aims) ** (_POWER - 2)
        pulls = np.column_stack([np.bincount(starts, weights * along, len(points)) for along in edges.T])
        totals = np.maximum(np.bincount(starts, weights, len(points)), 1e-300)
        steps = pulls * (free / totals / (_POWER - 1))[:, None]
        while (squeezed := _areas(points + steps, mesh.cells) / areas < _LEAST_AREA).any():
            steps[mesh.cells[squeezed]] = 0
        points = points + steps
    return replace(mesh, points=points)
