"""Erecting a structured layer on the open boundary."""

from dataclasses import replace

import numpy as np

from pml_dolfinx.arrays import Array
from pml_dolfinx.meshing.grid import END, LAYER, NONE, OPEN, Grid
from pml_dolfinx.meshing.reference import Shape
from pml_dolfinx.meshing.topology import find


def erect(grid: Grid, cells: int, thickness: float, box: bool) -> tuple[Grid, Array]:
    """Return the grid with a layer appended, and for each cell the cell of `grid` that it stands on.

    A box is extruded along one axis after another, which makes its faces, edges and corners. Any other boundary is
    extruded once, along the directions that the grid carries.
    """
    footing = np.arange(len(grid))
    if not box:
        owners, sides = np.nonzero(grid.labels == OPEN)
        return _extrude(grid.with_order(max(grid.order, 2)), owners, sides, 0, cells, thickness, footing)
    grid = replace(grid, directions=np.zeros_like(grid.directions))
    middle = grid.shape.side.corners.mean(axis=0, keepdims=True)
    for axis in range(grid.dim):
        owners, sides = np.nonzero(grid.labels == OPEN)
        normal = grid.normals(owners, sides, middle)[1][:, 0, axis]
        own = abs(normal) > 0.5
        if own.any():
            grid.directions[grid.side_vertices(owners[own], sides[own]), axis, axis] = np.sign(normal[own, None])
            grid, footing = _extrude(grid, owners[own], sides[own], axis, cells, thickness, footing)
    between_parts = (grid.labels == OPEN) & (grid.zones == LAYER)[:, None]
    return replace(grid, labels=np.where(between_parts, NONE, grid.labels)), footing


def _pieces(shape: Shape) -> list[tuple[Array, Array]]:
    """Return the cells that fill the space above one side: for each corner, the side's corner below, and 0 or 1.

    A prism becomes a staircase of simplices. With the side's corners in the order of their numbers, neighbours agree.
    """
    count = len(shape.side.corners)
    if not shape.simplex:
        return [(np.tile(np.arange(count), 2), np.repeat([0, 1], count))]
    return [(np.r_[: step + 1, step:count], np.repeat([0, 1], [step + 1, count - step])) for step in range(count)]


def _extrude(
    grid: Grid, owners: Array, sides: Array, slot: int, count: int, thickness: float, footing: Array
) -> tuple[Grid, Array]:
    shape = grid.shape
    corners = shape.sides[sides]
    if shape.simplex:
        corners = np.take_along_axis(corners, grid.side_vertices(owners, sides).argsort(axis=1), axis=1)
    vertices = grid.cells[owners[:, None], corners]
    base, local = np.unique(vertices, return_inverse=True)
    numbers = np.vstack([base, len(grid.points) + np.arange(count * len(base)).reshape(count, -1)])
    depth = np.repeat(np.arange(1, count + 1) / count, len(base))
    foot = np.tile(base, count)
    depths = grid.depths[foot]
    depths[:, slot] = depth
    step = grid.directions[vertices, slot] * (thickness / count)

    ridges = np.array(shape.side.topology[-2])
    ridge_labels = _ridge_labels(grid, owners, sides, vertices[:, ridges], ridges)
    linear = shape.values(1, shape.nodes(grid.order))
    cells, labels, bulges = [], [], []
    for below, rise in _pieces(shape):
        cells.append(numbers[np.arange(count)[:, None, None] + rise, local[:, below]])
        label = np.full((count, len(owners), len(shape.sides)), NONE)
        for side, own in enumerate(shape.sides):
            if rise[own].all():
                label[-1, :, side] = END
            for ridge, ends in enumerate(ridges):
                if set(below[own]) == set(ends):
                    label[:, :, side] = ridge_labels[:, ridge]
        labels.append(label)
        # The side's own curve, and the twist of x = foot + depth · direction, which is the same at every depth.
        bulge = grid.bulge(owners, linear @ shape.corners[corners[:, below]])[:, :, 0]
        twist = (linear @ rise)[:, None] * linear - linear * rise
        bulges.append(bulge + twist @ step[:, below])

    all_bulges = np.concatenate(bulges)
    curved = abs(all_bulges).max(axis=(1, 2)) > 2e-14 * abs(grid.points).max()
    rows = np.where(curved, np.cumsum(curved) - 1, -1).reshape(len(cells), 1, -1)
    stands_on = np.tile(owners, len(cells) * count)
    layer = Grid(
        shape,
        points=np.concatenate(
            [grid.points, grid.points[foot] + thickness * depth[:, None] * grid.directions[foot, slot]]
        ),
        cells=np.reshape(cells, (len(stands_on), -1)),
        regions=grid.regions[stands_on],
        zones=np.full(len(stands_on), LAYER),
        labels=np.reshape(labels, (len(stands_on), -1)),
        order=grid.order,
        bent=np.repeat(rows, count, axis=1).ravel(),
        bulges=all_bulges[curved],
        directions=np.concatenate([grid.directions, grid.directions[foot]]),
        depths=np.concatenate([grid.depths, depths]),
    )
    return grid.joined(layer), np.concatenate([footing, footing[stands_on]])


def _ridge_labels(grid: Grid, owners: Array, sides: Array, ridges: Array, ridge_corners: Array) -> Array:
    """Return the label of the boundary that meets each rim of the extruded sides, and so runs on along the layer."""
    others = (grid.labels != NONE) & ~((grid.labels == OPEN) & (grid.across >= 0))
    others[owners, sides] = False
    cells, their_sides = np.nonzero(others)
    table = grid.side_vertices(cells, their_sides)[:, ridge_corners].reshape(-1, ridge_corners.shape[1])
    return np.append(np.repeat(grid.labels[cells, their_sides], len(ridge_corners)), NONE)[find(ridges, table)]
