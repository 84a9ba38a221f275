"""Conforming refinement that keeps curved boundaries, tags and the layer's directions."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from pml_dolfinx.mesh.curving import with_node_offsets
from pml_dolfinx.mesh.mesh import NONE, Mesh
from pml_dolfinx.mesh.periodic import Lattice
from pml_dolfinx.mesh.topology import edge_keys, identify
from pml_dolfinx.support.arrays import Array, norms

Children = tuple[Array, Array, Array]
"""The vertices of the new cells, their parents, and their corners in the parent's reference cell."""


def refine(mesh: Mesh, marked: Array) -> tuple[Mesh, Array]:
    """Split the marked cells once, and others as conformity needs. Return the mesh and each cell's parent."""
    cells, parents, corners = (_bisect if mesh.cell_type.simplex else _split_sheets)(mesh, marked)
    return children(mesh, cells, parents, corners), parents


def halve_edges(mesh: Mesh, edges: Array) -> Mesh:
    """Halve some of the edges that are given by their vertices: in each cell, at least one of those that it has."""
    lattice = Lattice.of(mesh)
    only = lattice.keys(edges)
    marked = np.isin(lattice.keys(mesh.cells[:, mesh.cell_type.edges]), only).any(axis=1)
    return children(mesh, *(_bisect if mesh.cell_type.simplex else _split_sheets)(mesh, marked, only))


def refine_until(mesh: Mesh, too_large: Callable[[Mesh], Array]) -> Mesh:
    """Split cells until none is marked."""
    while (marked := too_large(mesh) & (mesh.sizes > 1e-11 * abs(mesh.points).max())).any():
        mesh = refine(mesh, marked)[0]
    return mesh


def shrink(mesh: Mesh, halvings: Array) -> Mesh:
    """Make each cell smaller by its number of halvings, which may be a fraction."""
    per_halving = mesh.dim if mesh.cell_type.simplex else 1
    splits = np.ceil(halvings * per_halving)
    while (splits > 0).any():
        mesh, parents = refine(mesh, splits > 0)
        made = np.round(np.log2(np.bincount(parents)[parents]) * per_halving / mesh.dim)
        splits = splits[parents] - np.maximum(made, 1)
    return mesh


def _bisect(mesh: Mesh, marked: Array, only: Array | None = None) -> Children:
    """Halve simplices across their longest edges, of all or `only` some, until no vertex hangs (Rivara 1984).

    The copies of an edge on periodic sides count as one edge, with one key and one length.
    """
    cell_type, points, cells, lattice = mesh.cell_type, mesh.points, mesh.cells.copy(), Lattice.of(mesh)
    parents = np.arange(len(mesh))
    corners = np.tile(cell_type.corners, (len(mesh), 1, 1))
    halved, midpoints, measured = _Numbers(len(points)), _Numbers(len(points)), _Numbers(0)
    known, touched = np.zeros(0), np.zeros(len(points), dtype=bool)
    todo = np.flatnonzero(marked)
    while len(todo):
        edges = cells[todo][:, cell_type.edges]
        keys = lattice.keys(edges)
        rows, fresh = measured.add(keys)
        ends = points[edges.reshape(-1, 2)[fresh]]
        known = np.append(known, norms(ends[:, 1] - ends[:, 0]))
        lengths = known[rows] if only is None else known[rows] * np.isin(keys, only)
        # Ties go by the key, so that the cells on both sides of a face split it alike.
        longest = np.where(lengths == lengths.max(axis=1, keepdims=True), keys, -1).argmax(axis=1)
        edge, key = (array[np.arange(len(todo)), longest] for array in (edges, keys))
        midpoint, fresh = midpoints.add(edge_keys(edge))
        points = np.concatenate([points, points[edge[fresh]].sum(axis=1) / 2])
        lattice.add_midpoints(edge[fresh], halved.add(key)[0][fresh])

        first, second = cell_type.edges[longest].T
        twins = len(cells) + np.arange(len(todo))
        middle = (corners[todo, first] + corners[todo, second]) / 2
        cells, parents, corners = (np.concatenate([array, array[todo]]) for array in (cells, parents, corners))
        cells[todo, first] = cells[twins, second] = midpoint
        corners[todo, first] = corners[twins, second] = middle

        touched = np.pad(touched, (0, len(points) - len(touched)))
        touched[lattice.classes[edge]] = True
        near = np.flatnonzero(touched[lattice.classes][cells].sum(axis=1) > 1)
        todo = near[np.isin(lattice.keys(cells[near][:, cell_type.edges]), halved.keys).any(axis=1)]
    return cells, parents, corners


class _Numbers:
    """Gives each key a number when it is first seen, counting up from `first`."""

    def __init__(self, first: int) -> None:
        self.keys, self._first = np.zeros(0, dtype=np.int64), first

    def add(self, keys: Array) -> tuple[Array, Array]:
        """Return the number of each key, and the flat index of one use of each new key."""
        distinct, uses = np.unique(keys, return_index=True)
        fresh = ~np.isin(distinct, self.keys)
        self.keys = np.append(self.keys, distinct[fresh])
        order = np.argsort(self.keys, kind="stable")
        return self._first + order[np.searchsorted(self.keys[order], keys)], uses[fresh]


def _split_sheets(mesh: Mesh, marked: Array, only: Array | None = None) -> Children:
    """Halve the long edges of quadrilaterals or hexahedra, and every edge that is opposite to a halved one."""
    cell_type = mesh.cell_type
    axis_of = abs(cell_type.corners[cell_type.edges[:, 1]] - cell_type.corners[cell_type.edges[:, 0]]).argmax(axis=1)
    ends = mesh.cells[:, cell_type.edges[np.argsort(axis_of)].reshape(mesh.dim, -1, 2)]
    keys = Lattice.of(mesh).keys(ends)
    edges = identify(keys[..., None])
    lengths = norms(mesh.points[ends[..., 1]] - mesh.points[ends[..., 0]]).max(axis=2)
    split = marked[:, None] & (lengths > 0.55 * lengths.max(axis=1, keepdims=True))
    if only is not None:
        split = np.isin(keys, only).any(axis=2)
    halved = np.zeros(edges.max() + 1, dtype=bool)
    while not halved[edges[split]].all():
        halved[edges[split]] = True
        split = halved[edges].any(axis=2)

    parents, corners = np.arange(len(mesh)), np.tile(cell_type.corners, (len(mesh), 1, 1))
    for axis in range(mesh.dim):
        some = np.flatnonzero(split[parents, axis])
        corners[some, :, axis] /= 2
        parents = np.concatenate([parents, parents[some]])
        corners = np.concatenate([corners, corners[some] + 0.5 * np.eye(mesh.dim)[axis]])
    # A vertex is known by the parent's vertices that it lies between.
    between = np.where(cell_type.values(1, corners) > 1e-9, mesh.cells[parents][:, None, :], -1)
    cells, new = between.max(axis=2), (between >= 0).sum(axis=2) > 1
    cells[new] = len(mesh.points) + identify(between[new])
    return cells, parents, corners


def children(mesh: Mesh, cells: Array, parents: Array, corners: Array) -> Mesh:
    """Give each new cell the exact restriction of its parent's geometry, and its tags."""
    cell_type = mesh.cell_type
    changed = np.flatnonzero((cells >= len(mesh.points)).any(axis=1))
    origin, reference = parents[changed], corners[changed]
    weights = cell_type.values(1, reference)

    def extended(old: Array, at_corners: Array) -> Array:
        values = np.zeros((cells.max() + 1, *old.shape[1:]))
        values[cells[changed]] = at_corners
        values[: len(old)] = old
        return values

    on_parent_facet = (weights[:, :, cell_type.facets].sum(axis=3) > 1 - 1e-12)[:, cell_type.facets].all(axis=2)

    def inherited(of_facets: Array, inside: int) -> Array:
        values = of_facets[parents]
        from_parent = np.take_along_axis(of_facets[origin], on_parent_facet.argmax(axis=2), axis=1)
        values[changed] = np.where(on_parent_facet.any(axis=2), from_parent, inside)
        return values

    fine = replace(
        mesh,
        points=extended(mesh.points, mesh.place(origin, reference)),
        directions=extended(mesh.directions, np.einsum("cvw,cwij->cvij", weights, mesh.directions[mesh.cells[origin]])),
        depths=extended(mesh.depths, weights @ mesh.depths[mesh.cells[origin]]),
        cells=cells,
        regions=mesh.regions[parents],
        cell_tags=mesh.cell_tags[parents],
        facet_tags=inherited(mesh.facet_tags, NONE),
        wall_faces=inherited(mesh.wall_faces, 0),
        facet_groups=inherited(mesh.facet_groups, 0),
        offset_rows=mesh.offset_rows[parents],
    )
    curved = mesh.offset_rows[origin] >= 0
    linear = cell_type.values(1, cell_type.nodes(mesh.order))
    node_offsets = mesh.offset(origin[curved], linear @ reference[curved])[:, :, 0]
    return with_node_offsets(fine, changed[curved], node_offsets - linear @ node_offsets[:, : len(cell_type.corners)])
