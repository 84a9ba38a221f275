"""Bending cells onto curves and surfaces, at any order."""

from collections.abc import Callable
from dataclasses import replace
from functools import cache

import numpy as np

from pml_dolfinx.arrays import Array, norms
from pml_dolfinx.meshing.grid import Grid
from pml_dolfinx.meshing.reference import Shape
from pml_dolfinx.meshing.topology import find

Placer = Callable[[Array, Array, Array, Array], Array]
"""`place(rows, vertices, weights, current)` says where the nodes inside some edges or faces belong. `rows` says which
ones, `vertices` are theirs in a cell's own order, `weights` give each node from them, and `current` is where the
nodes are now."""


@cache
def _blending(shape: Shape, order: int, dim: int, part: int) -> tuple[Array, Array, Array]:
    """Return the nodes inside a part of the cell, their vertex weights, and how their shifts spread over the cell.

    The spread vanishes on every part that does not contain this one, and is a polynomial of the same order, so the
    curved cell keeps the optimal rate of convergence (Lenoir 1986; Gordon and Hall 1973).
    """
    corners = shape.topology[dim][part]
    inside = np.array(shape.element(order).entity_dofs[dim][part], dtype=int)
    weights = shape.values(1, shape.nodes(order))[:, corners]
    weights[weights < 1e-12] = 0  # At a vertex the fade is 0/0, which rounding would turn into any number.
    total = weights.sum(axis=1, keepdims=True)
    if shape.simplex:
        foot = weights + (1 - total) / len(corners)
        fade = weights.prod(axis=1) / np.maximum(foot.prod(axis=1), 1e-30)
    else:
        foot, fade = weights / np.maximum(total, 1e-13), total[:, 0]
    spread = fade[:, None] * shape.values(order, foot @ shape.corners[corners])[:, inside]
    return inside, weights[inside], spread


def bend(grid: Grid, dim: int, parts: Array, place: Placer) -> Grid:
    """Move the nodes inside some edges (dim 1) or faces (dim 2), given by their vertices, and the cells with them."""
    shape, order = grid.shape, grid.order
    vertices = grid.cells[:, np.array(shape.topology[dim])]
    rows = find(vertices, parts)
    touched = np.flatnonzero((rows >= 0).any(axis=1))
    if not len(touched) or not shape.element(order).entity_dofs[dim][0]:
        return grid
    bulges = grid.bulge(touched, shape.nodes(order))[:, :, 0]
    for part in range(rows.shape[1]):
        some = np.flatnonzero(rows[touched, part] >= 0)
        if len(some):
            inside, weights, spread = _blending(shape, order, dim, part)
            own = vertices[touched[some], part]
            current = weights @ grid.points[own] + bulges[some][:, inside]
            bulges[some] += spread @ (place(rows[touched[some], part], own, weights, current) - current)
    return with_bulges(grid, touched, bulges)


def untangled(grid: Grid, may_change: Array, fixed_sides: Array | None = None) -> Grid:
    """Straighten the cells that are inside out, of those that may change, except along some sides of the grid."""

    def straight(_rows: Array, vertices: Array, weights: Array, _current: Array) -> Array:
        return weights @ grid.points[vertices]

    shape, done = grid.shape, ~may_change
    fixed = grid.cells[:, shape.sides][np.zeros_like(grid.labels, bool) if fixed_sides is None else fixed_sides]
    while (tangled := (grid.distortion() <= 0) & ~done).any():
        done |= tangled
        for dim in range(1, grid.dim):
            parts = grid.cells[tangled][:, shape.topology[dim]]
            kept = fixed[:, shape.side.topology[dim]].reshape(-1, parts.shape[-1])
            grid = bend(grid, dim, parts[find(parts, kept) < 0], straight)
    return grid


def with_bulges(grid: Grid, cells: Array, bulges: Array) -> Grid:
    """Set the bulges of some cells. Those that are straight to rounding stay straight."""
    curved = abs(bulges).max(axis=(1, 2), initial=0) > 2e-14 * abs(grid.points).max()
    bent = grid.bent.copy()
    bent[cells] = np.where(curved, len(grid.bulges) + np.cumsum(curved) - 1, -1)
    rows, bent = np.unique(np.append(bent, -1), return_inverse=True)
    return replace(grid, bent=bent[:-1] - 1, bulges=np.concatenate([grid.bulges, bulges[curved]])[rows[1:]])


def roughness(grid: Grid, order: int) -> Array:
    """Return how far each cell moves when its geometry is cut down to a lower order."""
    lost = grid.bulges - grid.with_order(order).with_order(grid.order).bulges
    return np.append(norms(lost).max(axis=1, initial=0), 0.0)[grid.bent]
