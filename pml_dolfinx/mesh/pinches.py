"""Closing the points and edges at which bodies touch.

No wave passes through a point. It would pass through a vertex that the cells on both sides share, and refining would
lessen that only with the logarithm of their size.
"""

from dataclasses import replace

import numpy as np

from pml_dolfinx.mesh.mesh import OPEN, Mesh
from pml_dolfinx.mesh.refinement import refine
from pml_dolfinx.mesh.topology import components, identify
from pml_dolfinx.support.arrays import Array


def without_pinches(mesh: Mesh) -> Mesh:
    """Part the cells that meet only where bodies touch. An edge of contact first needs a vertex between its ends."""
    mesh = _with_fans_apart(mesh)
    for _ in range(12 if mesh.dim == 3 else 0):
        if not (pinched := _at_edges_of_contact(mesh)).any():
            break
        mesh = _with_fans_apart(refine(mesh, pinched)[0])
    return mesh


def _at_edges_of_contact(mesh: Mesh) -> Array:
    """Mark the cells at an edge that more than two sides of walls share."""
    cells, facets = np.nonzero((mesh.across < 0) & (mesh.facet_tags != OPEN))
    edges = identify(mesh.facet_vertices(cells, facets)[:, mesh.cell_type.facet.edges])
    return np.isin(np.arange(len(mesh)), cells[(np.bincount(edges.ravel())[edges] > 2).any(axis=1)])


def _with_fans_apart(mesh: Mesh) -> Mesh:
    """Give each fan of cells around a vertex on a wall its own copy of that vertex."""
    cell_type, on_wall = mesh.cell_type, np.zeros(len(mesh.points), dtype=bool)
    on_wall[mesh.facet_vertices(*np.nonzero(mesh.across < 0))] = True
    on_wall[mesh.facet_vertices(*np.nonzero(mesh.facet_tags == OPEN))] = False
    cells, corners = np.nonzero(on_wall[mesh.cells])
    if not len(cells):
        return mesh
    vertices = mesh.cells[cells, corners]
    facets_at = np.array(
        [np.flatnonzero((cell_type.facets == corner).any(axis=1)) for corner in range(len(cell_type.corners))]
    )
    facets = identify(mesh.cells[cells[:, None, None], cell_type.facets[facets_at[corners]]])
    _, first, fans = np.unique(
        components(facets * len(mesh.points) + vertices[:, None]), return_index=True, return_inverse=True
    )
    numbers = vertices[first]
    further = np.setdiff1d(np.arange(len(numbers)), np.unique(numbers, return_index=True)[1])
    if not len(further):
        return mesh
    copied = np.append(np.arange(len(mesh.points)), numbers[further])
    numbers[further] = np.arange(len(mesh.points), len(copied))
    split = mesh.cells.copy()
    split[cells, corners] = numbers[fans]
    return replace(
        mesh, points=mesh.points[copied], cells=split, directions=mesh.directions[copied], depths=mesh.depths[copied]
    )
