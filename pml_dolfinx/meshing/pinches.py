"""Closing the points and edges at which bodies touch.

No wave passes through a point. It would pass through a vertex that the cells on both sides share, and refining would
lessen that only with the logarithm of their size.
"""

from dataclasses import replace

import numpy as np

from pml_dolfinx.arrays import Array
from pml_dolfinx.meshing.grid import OPEN, Grid
from pml_dolfinx.meshing.refinement import refine
from pml_dolfinx.meshing.topology import components, identify


def without_pinches(grid: Grid) -> Grid:
    """Part the cells that meet only where bodies touch. An edge of contact first needs a vertex between its ends."""
    grid = _with_fans_apart(grid)
    for _ in range(12 if grid.dim == 3 else 0):
        if not (pinched := _at_edges_of_contact(grid)).any():
            break
        grid = _with_fans_apart(refine(grid, pinched)[0])
    return grid


def _at_edges_of_contact(grid: Grid) -> Array:
    """Mark the cells at an edge that more than two sides of walls share."""
    cells, sides = np.nonzero((grid.across < 0) & (grid.labels != OPEN))
    edges = identify(grid.side_vertices(cells, sides)[:, grid.shape.side.edges])
    return np.isin(np.arange(len(grid)), cells[(np.bincount(edges.ravel())[edges] > 2).any(axis=1)])


def _with_fans_apart(grid: Grid) -> Grid:
    """Give each fan of cells around a vertex on a wall its own copy of that vertex."""
    shape, on_wall = grid.shape, np.zeros(len(grid.points), dtype=bool)
    on_wall[grid.side_vertices(*np.nonzero(grid.across < 0))] = True
    on_wall[grid.side_vertices(*np.nonzero(grid.labels == OPEN))] = False
    cells, corners = np.nonzero(on_wall[grid.cells])
    if not len(cells):
        return grid
    vertices = grid.cells[cells, corners]
    sides_at = np.array([np.flatnonzero((shape.sides == corner).any(axis=1)) for corner in range(len(shape.corners))])
    sides = identify(grid.cells[cells[:, None, None], shape.sides[sides_at[corners]]])
    _, first, fans = np.unique(
        components(sides * len(grid.points) + vertices[:, None]), return_index=True, return_inverse=True
    )
    numbers = vertices[first]
    further = np.setdiff1d(np.arange(len(numbers)), np.unique(numbers, return_index=True)[1])
    if not len(further):
        return grid
    copied = np.append(np.arange(len(grid.points)), numbers[further])
    numbers[further] = np.arange(len(grid.points), len(copied))
    split = grid.cells.copy()
    split[cells, corners] = numbers[fans]
    return replace(
        grid, points=grid.points[copied], cells=split, directions=grid.directions[copied], depths=grid.depths[copied]
    )
