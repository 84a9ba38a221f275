"""Erecting a structured layer on the open boundary."""

from dataclasses import replace

import numpy as np

from pml_dolfinx.mesh.mesh import END, LAYER, NONE, OPEN, Mesh
from pml_dolfinx.mesh.periodic import Lattice
from pml_dolfinx.mesh.reference import ReferenceCell
from pml_dolfinx.mesh.topology import find
from pml_dolfinx.support.arrays import Array


def erect(mesh: Mesh, cells: int, thickness: float, box: bool) -> tuple[Mesh, Array]:
    """Return the mesh with a layer appended, and for each cell the cell of `mesh` that it stands on.

    A box is extruded along one axis after another, which makes its faces, edges and corners. Any other boundary is
    extruded once, along the directions that the mesh carries.
    """
    footing = np.arange(len(mesh))
    if not box:
        owners, facets = np.nonzero(mesh.facet_tags == OPEN)
        return _extrude(mesh.with_order(max(mesh.order, 2)), owners, facets, 0, cells, thickness, footing)
    mesh = replace(mesh, directions=np.zeros_like(mesh.directions))
    middle = mesh.facet_type.midpoint
    for axis in range(mesh.dim):
        owners, facets = np.nonzero(mesh.facet_tags == OPEN)
        normal = mesh.normals(owners, facets, middle)[1][:, 0, axis]
        own = abs(normal) > 0.5
        if own.any():
            mesh.directions[mesh.facet_vertices(owners[own], facets[own]), axis, axis] = np.sign(normal[own, None])
            mesh, footing = _extrude(mesh, owners[own], facets[own], axis, cells, thickness, footing)
    between_parts = (mesh.facet_tags == OPEN) & (mesh.cell_tags == LAYER)[:, None]
    return replace(mesh, facet_tags=np.where(between_parts, NONE, mesh.facet_tags)), footing


def _pieces(cell_type: ReferenceCell) -> list[tuple[Array, Array]]:
    """Return the cells that fill the space above one facet: for each corner, the facet's corner below, and 0 or 1.

    A prism becomes a staircase of simplices. With the corners in one order, neighbours and periodic copies agree.
    Diagonals that all ran one way round a polygon would make its layer reflect more, and its reference's too.
    """
    count = len(cell_type.facet.corners)
    if not cell_type.simplex:
        return [(np.tile(np.arange(count), 2), np.repeat([0, 1], count))]
    return [(np.r_[: step + 1, step:count], np.repeat([0, 1], [step + 1, count - step])) for step in range(count)]


def _extrude(
    mesh: Mesh, owners: Array, facets: Array, slot: int, count: int, thickness: float, footing: Array
) -> tuple[Mesh, Array]:
    cell_type = mesh.cell_type
    corners = cell_type.facets[facets]
    if cell_type.simplex:
        ranks = Lattice.of(mesh).ranks[mesh.facet_vertices(owners, facets)]
        corners = np.take_along_axis(corners, ranks.argsort(axis=1), axis=1)
    vertices = mesh.cells[owners[:, None], corners]
    base, local = np.unique(vertices, return_inverse=True)
    numbers = np.vstack([base, len(mesh.points) + np.arange(count * len(base)).reshape(count, -1)])
    depth = np.repeat(np.arange(1, count + 1) / count, len(base))
    foot = np.tile(base, count)
    depths = mesh.depths[foot]
    depths[:, slot] = depth
    step = mesh.directions[vertices, slot] * (thickness / count)

    ridges = np.array(cell_type.facet.topology[-2])
    ridge_tags = _ridge_tags(mesh, owners, facets, vertices[:, ridges], ridges)
    linear = cell_type.values(1, cell_type.nodes(mesh.order))
    cells, facet_tags, node_offsets = [], [], []
    for below, rise in _pieces(cell_type):
        cells.append(numbers[np.arange(count)[:, None, None] + rise, local[:, below]])
        facet_tag = np.full((count, len(owners), len(cell_type.facets)), NONE)
        for facet, own in enumerate(cell_type.facets):
            if rise[own].all():
                facet_tag[-1, :, facet] = END
            for ridge, ends in enumerate(ridges):
                if set(below[own]) == set(ends):
                    facet_tag[:, :, facet] = ridge_tags[:, ridge]
        facet_tags.append(facet_tag)
        # The facet's own curve, and the twist of x = foot + depth · direction, which is the same at every depth.
        offset = _offsets(mesh, owners, corners[:, below], linear)
        twist = (linear @ rise)[:, None] * linear - linear * rise
        node_offsets.append(offset + twist @ step[:, below])

    all_offsets = np.concatenate(node_offsets)
    curved = abs(all_offsets).max(axis=(1, 2)) > 2e-14 * abs(mesh.points).max()
    rows = np.where(curved, np.cumsum(curved) - 1, -1).reshape(len(cells), 1, -1)
    stands_on = np.tile(owners, len(cells) * count)
    layer = Mesh(
        cell_type,
        points=np.concatenate(
            [mesh.points, mesh.points[foot] + thickness * depth[:, None] * mesh.directions[foot, slot]]
        ),
        cells=np.reshape(cells, (len(stands_on), -1)),
        regions=mesh.regions[stands_on],
        cell_tags=np.full(len(stands_on), LAYER),
        facet_tags=np.reshape(facet_tags, (len(stands_on), -1)),
        wall_faces=np.zeros((len(stands_on), len(cell_type.facets)), dtype=np.int8),
        facet_groups=np.zeros((len(stands_on), len(cell_type.facets)), dtype=np.int32),
        order=mesh.order,
        offset_rows=np.repeat(rows, count, axis=1).ravel(),
        node_offsets=all_offsets[curved],
        directions=np.concatenate([mesh.directions, mesh.directions[foot]]),
        depths=np.concatenate([mesh.depths, depths]),
        periods=mesh.periods,
    )
    return mesh.joined(layer), np.concatenate([footing, footing[stands_on]])


def _offsets(mesh: Mesh, cells: Array, corners: Array, weights: Array) -> Array:
    """Return each cell's offset at weighted means of some of its corners. Those with equal corners share a table."""
    offsets = np.empty((len(cells), len(weights), mesh.dim))
    for chosen in np.unique(corners, axis=0):
        own = (corners == chosen).all(axis=1)
        offsets[own] = mesh.offset(cells[own], weights @ mesh.cell_type.corners[chosen])[:, :, 0]
    return offsets


def _ridge_tags(mesh: Mesh, owners: Array, facets: Array, ridges: Array, ridge_corners: Array) -> Array:
    """Return the tag of the boundary that meets each ridge of the extruded facets, and so extends along the layer."""
    others = (mesh.facet_tags != NONE) & ~((mesh.facet_tags == OPEN) & (mesh.across >= 0))
    others[owners, facets] = False
    cells, their_facets = np.nonzero(others)
    table = mesh.facet_vertices(cells, their_facets)[:, ridge_corners].reshape(-1, ridge_corners.shape[1])
    return np.append(np.repeat(mesh.facet_tags[cells, their_facets], len(ridge_corners)), NONE)[find(ridges, table)]
