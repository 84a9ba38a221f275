"""Conforming refinement that keeps curved boundaries, tags and the layer's directions."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from pml_dolfinx.arrays import Array, norms
from pml_dolfinx.meshing.curving import with_bulges
from pml_dolfinx.meshing.grid import NONE, Grid
from pml_dolfinx.meshing.topology import identify

_Children = tuple[Array, Array, Array]
"""The vertices of the new cells, their parents, and their corners in the parent's reference cell."""


def refine(grid: Grid, marked: Array) -> tuple[Grid, Array]:
    """Split the marked cells once, and others as conformity needs. Return the grid and each cell's parent."""
    cells, parents, corners = (_bisect if grid.shape.simplex else _split_sheets)(grid, marked)
    return _children(grid, cells, parents, corners), parents


def refine_until(grid: Grid, too_large: Callable[[Grid], Array]) -> Grid:
    """Split cells until none is marked."""
    while (marked := too_large(grid) & (grid.sizes > 1e-11 * abs(grid.points).max())).any():
        grid = refine(grid, marked)[0]
    return grid


def shrink(grid: Grid, halvings: Array) -> Grid:
    """Make each cell smaller by its number of halvings, which may be a fraction."""
    per_halving = grid.dim if grid.shape.simplex else 1
    splits = np.ceil(halvings * per_halving)
    while (splits > 0).any():
        grid, parents = refine(grid, splits > 0)
        made = np.round(np.log2(np.bincount(parents)[parents]) * per_halving / grid.dim)
        splits = splits[parents] - np.maximum(made, 1)
    return grid


def _edge_keys(cells: Array, edges: Array) -> Array:
    ends = cells[:, edges]
    return ends.min(axis=2) << 32 | ends.max(axis=2)


def _bisect(grid: Grid, marked: Array) -> _Children:
    """Halve simplices across their longest edges until no vertex hangs (Rivara 1984)."""
    shape, points, cells = grid.shape, grid.points, grid.cells.copy()
    parents = np.arange(len(grid))
    corners = np.tile(shape.corners, (len(grid), 1, 1))
    halved, midpoints = np.zeros((2, 0), dtype=np.int64)
    todo = np.flatnonzero(marked)
    while len(todo):
        keys = _edge_keys(cells[todo], shape.edges)
        lengths = norms(points[keys >> 32] - points[keys & 0xFFFFFFFF])
        # Ties go by the key, so that the cells on both sides of a face split it alike.
        longest = np.where(lengths == lengths.max(axis=1, keepdims=True), keys, -1).argmax(axis=1)
        key = keys[np.arange(len(todo)), longest]
        fresh = np.setdiff1d(key, halved)
        halved, midpoints = np.append(halved, fresh), np.append(midpoints, len(points) + np.arange(len(fresh)))
        order = np.argsort(halved)
        halved, midpoints = halved[order], midpoints[order]
        points = np.concatenate([points, (points[fresh >> 32] + points[fresh & 0xFFFFFFFF]) / 2])

        first, second = shape.edges[longest].T
        twins = len(cells) + np.arange(len(todo))
        middle = (corners[todo, first] + corners[todo, second]) / 2
        cells, parents, corners = (np.concatenate([array, array[todo]]) for array in (cells, parents, corners))
        cells[todo, first] = cells[twins, second] = midpoints[np.searchsorted(halved, key)]
        corners[todo, first] = corners[twins, second] = middle

        touched = np.zeros(len(points), dtype=bool)
        touched[halved >> 32] = touched[halved & 0xFFFFFFFF] = True
        near = np.flatnonzero(touched[cells].sum(axis=1) > 1)
        todo = near[np.isin(_edge_keys(cells[near], shape.edges), halved).any(axis=1)]
    return cells, parents, corners


def _split_sheets(grid: Grid, marked: Array) -> _Children:
    """Halve the long edges of quadrilaterals or hexahedra, and every edge that is opposite to a halved one."""
    shape = grid.shape
    axis_of = abs(shape.corners[shape.edges[:, 1]] - shape.corners[shape.edges[:, 0]]).argmax(axis=1)
    ends = grid.cells[:, shape.edges[np.argsort(axis_of)].reshape(grid.dim, -1, 2)]
    edges = identify(ends)
    lengths = norms(grid.points[ends[..., 1]] - grid.points[ends[..., 0]]).max(axis=2)
    split = marked[:, None] & (lengths > 0.55 * lengths.max(axis=1, keepdims=True))
    halved = np.zeros(edges.max() + 1, dtype=bool)
    while not halved[edges[split]].all():
        halved[edges[split]] = True
        split = halved[edges].any(axis=2)

    parents, corners = np.arange(len(grid)), np.tile(shape.corners, (len(grid), 1, 1))
    for axis in range(grid.dim):
        some = np.flatnonzero(split[parents, axis])
        corners[some, :, axis] /= 2
        parents = np.concatenate([parents, parents[some]])
        corners = np.concatenate([corners, corners[some] + 0.5 * np.eye(grid.dim)[axis]])
    # A vertex is known by the parent's vertices that it lies between.
    between = np.where(shape.values(1, corners) > 1e-9, grid.cells[parents][:, None, :], -1)
    cells, new = between.max(axis=2), (between >= 0).sum(axis=2) > 1
    cells[new] = len(grid.points) + identify(between[new])
    return cells, parents, corners


def _children(grid: Grid, cells: Array, parents: Array, corners: Array) -> Grid:
    """Give each new cell the exact restriction of its parent's geometry, and its tags."""
    shape = grid.shape
    changed = np.flatnonzero((cells >= len(grid.points)).any(axis=1))
    origin, reference = parents[changed], corners[changed]
    weights = shape.values(1, reference)

    def extended(old: Array, at_corners: Array) -> Array:
        values = np.zeros((cells.max() + 1, *old.shape[1:]))
        values[cells[changed]] = at_corners
        values[: len(old)] = old
        return values

    labels = grid.labels[parents]
    on_parent_side = (weights[:, :, shape.sides].sum(axis=3) > 1 - 1e-12)[:, shape.sides].all(axis=2)
    inherited = np.take_along_axis(grid.labels[origin], on_parent_side.argmax(axis=2), axis=1)
    labels[changed] = np.where(on_parent_side.any(axis=2), inherited, NONE)

    fine = replace(
        grid,
        points=extended(grid.points, grid.place(origin, reference)),
        directions=extended(grid.directions, np.einsum("cvw,cwij->cvij", weights, grid.directions[grid.cells[origin]])),
        depths=extended(grid.depths, weights @ grid.depths[grid.cells[origin]]),
        cells=cells,
        regions=grid.regions[parents],
        zones=grid.zones[parents],
        labels=labels,
        bent=grid.bent[parents],
    )
    curved = grid.bent[origin] >= 0
    linear = shape.values(1, shape.nodes(grid.order))
    bulges = grid.bulge(origin[curved], linear @ reference[curved])[:, :, 0]
    return with_bulges(fine, changed[curved], bulges - linear @ bulges[:, : len(shape.corners)])
