"""Bending cells onto curves and surfaces, at any order."""

from collections.abc import Callable
from dataclasses import replace
from functools import cache

import numpy as np

from pml_dolfinx.mesh.mesh import Mesh
from pml_dolfinx.mesh.reference import ReferenceCell
from pml_dolfinx.mesh.topology import find
from pml_dolfinx.support.arrays import Array, norms

Placer = Callable[[Array, Array, Array, Array], Array]
"""`place(rows, vertices, weights, current)` says where the nodes inside some edges or faces belong. `rows` says which
ones, `vertices` are theirs in a cell's own order, `weights` give each node from them, and `current` is where the
nodes are now."""


@cache
def _blending(cell_type: ReferenceCell, order: int, dim: int, part: int) -> tuple[Array, Array, Array]:
    """Return the nodes inside a part of the cell, their vertex weights, and how their shifts spread over the cell.

    The spread vanishes on every part that does not contain this one, and is a polynomial of the same order, so the
    curved cell keeps the optimal rate of convergence (Lenoir 1986; Gordon and Hall 1973).
    """
    corners = cell_type.topology[dim][part]
    inside = np.array(cell_type.element(order).entity_dofs[dim][part], dtype=int)
    weights = cell_type.values(1, cell_type.nodes(order))[:, corners]
    weights[weights < 1e-12] = 0  # At a vertex the fade is 0/0, which rounding would turn into any number.
    total = weights.sum(axis=1, keepdims=True)
    if cell_type.simplex:
        foot = weights + (1 - total) / len(corners)
        fade = weights.prod(axis=1) / np.maximum(foot.prod(axis=1), 1e-30)
    else:
        foot, fade = weights / np.maximum(total, 1e-13), total[:, 0]
    spread = fade[:, None] * cell_type.values(order, foot @ cell_type.corners[corners])[:, inside]
    return inside, weights[inside], spread


def bend(mesh: Mesh, dim: int, parts: Array, place: Placer) -> Mesh:
    """Move the nodes inside some edges (dim 1) or faces (dim 2), given by their vertices, and the cells with them."""
    cell_type, order = mesh.cell_type, mesh.order
    vertices = mesh.cells[:, np.array(cell_type.topology[dim])]
    rows = find(vertices, parts)
    touched = np.flatnonzero((rows >= 0).any(axis=1))
    if not len(touched) or not cell_type.element(order).entity_dofs[dim][0]:
        return mesh
    node_offsets = mesh.offset(touched, cell_type.nodes(order))[:, :, 0]
    for part in range(rows.shape[1]):
        some = np.flatnonzero(rows[touched, part] >= 0)
        if len(some):
            inside, weights, spread = _blending(cell_type, order, dim, part)
            own = vertices[touched[some], part]
            current = weights @ mesh.points[own] + node_offsets[some][:, inside]
            node_offsets[some] += spread @ (place(rows[touched[some], part], own, weights, current) - current)
    return with_node_offsets(mesh, touched, node_offsets)


def untangled(mesh: Mesh, may_change: Array, fixed_facets: Array | None = None, as_straight: bool = False) -> Mesh:
    """Straighten the cells that are inside out, of those that may change, except along some facets of the mesh."""

    def straight(_rows: Array, vertices: Array, weights: Array, _current: Array) -> Array:
        return weights @ mesh.points[vertices]

    cell_type, done = mesh.cell_type, ~may_change
    fixed = mesh.cells[:, cell_type.facets][
        np.zeros_like(mesh.facet_tags, bool) if fixed_facets is None else fixed_facets
    ]
    while (tangled := (mesh.distortion(as_straight) <= 0) & ~done).any():
        done |= tangled
        for dim in range(1, mesh.dim):
            parts = mesh.cells[tangled][:, cell_type.topology[dim]]
            kept = fixed[:, cell_type.facet.topology[dim]].reshape(-1, parts.shape[-1])
            mesh = bend(mesh, dim, parts[find(parts, kept) < 0], straight)
    return mesh


def with_node_offsets(mesh: Mesh, cells: Array, node_offsets: Array) -> Mesh:
    """Set the node offsets of some cells. Those that are straight to rounding stay straight."""
    curved = abs(node_offsets).max(axis=(1, 2), initial=0) > 2e-14 * abs(mesh.points).max()
    offset_rows = mesh.offset_rows.copy()
    offset_rows[cells] = np.where(curved, len(mesh.node_offsets) + np.cumsum(curved) - 1, -1)
    rows, offset_rows = np.unique(np.append(offset_rows, -1), return_inverse=True)
    return replace(
        mesh,
        offset_rows=offset_rows[:-1] - 1,
        node_offsets=np.concatenate([mesh.node_offsets, node_offsets[curved]])[rows[1:]],
    )


def deviation(mesh: Mesh, order: int) -> Array:
    """Return how far each cell moves when its geometry is cut down to a lower order."""
    lost = mesh.node_offsets - mesh.with_order(order).with_order(mesh.order).node_offsets
    return np.append(norms(lost).max(axis=1, initial=0), 0.0)[mesh.offset_rows]
