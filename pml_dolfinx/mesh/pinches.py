"""Parting cells: at the points and edges where bodies touch, and along walls of no thickness.

No wave passes through a point. It would pass through a vertex that the cells on both sides share, and refining would
lessen that only with the logarithm of their size.
"""

from dataclasses import replace

import numpy as np

from pml_dolfinx.mesh.mesh import OPEN, Mesh
from pml_dolfinx.mesh.refinement import halve_edges, refine
from pml_dolfinx.mesh.topology import components, find, identify
from pml_dolfinx.support.arrays import Array


def without_pinches(mesh: Mesh) -> Mesh:
    """Part the cells that meet only where bodies touch. An edge of contact first needs a vertex between its ends."""
    mesh = _without_points_of_contact(mesh)
    for _ in range(12 if mesh.dim == 3 else 0):
        if not (pinched := _at_edges_of_contact(mesh)).any():
            break
        mesh = _without_points_of_contact(refine(mesh, pinched)[0])
    return mesh


def _at_edges_of_contact(mesh: Mesh) -> Array:
    """Mark the cells at an edge that more than two sides of walls share."""
    cells, facets = np.nonzero((mesh.across < 0) & (mesh.facet_tags != OPEN))
    edges = identify(mesh.facet_vertices(cells, facets)[:, mesh.cell_type.facet.edges])
    return np.isin(np.arange(len(mesh)), cells[(np.bincount(edges.ravel())[edges] > 2).any(axis=1)])


def _without_points_of_contact(mesh: Mesh) -> Mesh:
    on_wall = np.zeros(len(mesh.points), dtype=bool)
    on_wall[mesh.facet_vertices(*np.nonzero(mesh.across < 0))] = True
    on_wall[mesh.facet_vertices(*np.nonzero(mesh.facet_tags == OPEN))] = False
    return _with_fans_apart(mesh, on_wall, mesh.across < 0)


def cut_open(mesh: Mesh, facet_tags: list[int]) -> Mesh:
    """Part the cells on the two sides of the interior facets with some tags. They stay joined at free edges.

    An edge that runs across a wall from one free edge to another would hold it shut, and so would a facet with only
    free edges. Those are halved first.
    """
    cell_type = mesh.cell_type
    while True:
        cut = np.isin(mesh.facet_tags, facet_tags) & (mesh.across >= 0)
        walls = mesh.facet_vertices(*np.nonzero(cut))
        parted = _with_fans_apart(mesh, np.isin(np.arange(len(mesh.points)), walls), cut)
        ends = mesh.cells[:, cell_type.edges]
        cells, edges = np.nonzero(find(ends, walls[:, cell_type.facet.edges].reshape(-1, 2)) >= 0)
        first = np.unique(_fans(mesh, cells, cell_type.edges, edges, cut), return_index=True)[1]
        numbers = identify(parted.cells[:, cell_type.edges][cells[first], edges[first]])
        shut = ends[cells[first], edges[first]][np.bincount(numbers)[numbers] > 1]
        if not len(shut):
            shut = mesh.facet_vertices(*np.nonzero(cut & (parted.across >= 0)))[:, cell_type.facet.edges]
        if not len(shut):
            return parted
        mesh = halve_edges(mesh, shut.reshape(-1, 2))


def shared_by_fans(mesh: Mesh, kinds: Array) -> Array:
    """Return the vertices in 2D, or the edges in 3D, around which the cells of one kind form several fans."""
    table = np.array(mesh.cell_type.topology[-3])
    between = (mesh.across >= 0) & (kinds[mesh.across] != kinds[:, None])
    on_interface = np.isin(mesh.cells, mesh.facet_vertices(*np.nonzero(between)))
    cells, parts = np.nonzero(on_interface[:, table].all(axis=2))
    if not len(cells):
        return table[:0]
    first = np.unique(_fans(mesh, cells, table, parts, between), return_index=True)[1]
    ridges = mesh.cells[cells[first, None], table[parts[first]]]
    numbers = identify(ridges) * (kinds.max() + 1) + kinds[cells[first]]
    return ridges[np.bincount(numbers)[numbers] > 1]


def _fans(mesh: Mesh, cells: Array, table: Array, parts: Array, cut: Array) -> Array:
    """Number the fans around one vertex or edge of each of some cells: the cells joined through facets not `cut`.

    `table` has the corners of each vertex or edge of the reference cell, and `parts` are rows of it.
    """
    cell_type = mesh.cell_type
    at = np.array([np.flatnonzero(np.isin(cell_type.facets, part).sum(axis=1) == len(part)) for part in table])[parts]
    facets = identify(mesh.cells[cells[:, None, None], cell_type.facets[at]])
    facets = np.where(cut[cells[:, None], at], facets.max() + 1 + cells[:, None], facets)
    pivots = identify(mesh.cells[cells[:, None], table[parts]])
    return components(facets * len(pivots) + pivots[:, None])


def _with_fans_apart(mesh: Mesh, chosen: Array, cut: Array) -> Mesh:
    """Give each fan of cells around a chosen vertex its own copy of that vertex."""
    cells, corners = np.nonzero(chosen[mesh.cells])
    if not len(cells):
        return mesh
    vertices = mesh.cells[cells, corners]
    _, first, fans = np.unique(
        _fans(mesh, cells, np.array(mesh.cell_type.topology[0]), corners, cut), return_index=True, return_inverse=True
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
