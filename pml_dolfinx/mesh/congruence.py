"""Cells of the same shape, which can share their element matrices."""

from collections.abc import Iterator

import numpy as np

from pml_dolfinx.mesh.mesh import Mesh
from pml_dolfinx.mesh.refinement import children
from pml_dolfinx.mesh.topology import identify
from pml_dolfinx.support.arrays import Array, groups

_MOST_COPIES = 64
"""The size of the largest set that congruent cells are put in."""

_QUARTERS = np.array([[0, 5, 4], [5, 1, 3], [4, 3, 2], [3, 4, 5]])
"""The children of a triangle, by its corners and the middles of its edges. The last is turned by half a circle."""


def quartered(mesh: Mesh) -> Mesh:
    """Split each triangle into four of its own shape."""
    cell_type = mesh.cell_type
    middles = len(mesh.points) + identify(mesh.cells[:, cell_type.edges])
    corners = np.vstack([cell_type.corners, cell_type.corners[cell_type.edges].mean(axis=1)])[_QUARTERS]
    cells = np.hstack([mesh.cells, middles])[:, _QUARTERS].reshape(-1, 3)
    return children(mesh, cells, np.repeat(np.arange(len(mesh)), 4), np.tile(corners, (len(mesh), 1, 1)))


def in_sets(mesh: Mesh, cells: Array) -> Iterator[Array]:
    """Yield some straight cells as (sets, copies). A set's cells differ by a shift, or by a reflection in a point."""
    vertices = mesh.cells[cells]
    edges = (mesh.points[vertices[:, 1:]] - mesh.points[vertices[:, :1]]).reshape(len(cells), -1)
    edges = np.round(edges / (1e-13 * abs(mesh.points).max()))
    place_in_layer = (mesh.depths[vertices][..., None] * mesh.directions[vertices]).reshape(len(cells), -1)
    keys = np.hstack([edges, place_in_layer])
    keys *= np.sign(edges[np.arange(len(cells)), (edges != 0).argmax(axis=1)])[:, None]
    order = np.lexsort(keys.T)
    shapes = np.cumsum(np.append(0, np.diff(keys[order], axis=0).any(axis=1)))
    totals = np.bincount(shapes)
    left, over = np.cumsum(totals)[shapes] - np.arange(len(cells)), totals[shapes] % _MOST_COPIES
    for copies, chosen in groups(np.where(left > over, _MOST_COPIES, over)):
        yield cells[order][chosen].reshape(-1, copies)
