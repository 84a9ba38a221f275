"""Labelling the sides of a fresh grid, and refusing a mesh that would give a wrong answer."""

from dataclasses import replace
from typing import Any

import numpy as np

from pml_dolfinx.arrays import Array, shown
from pml_dolfinx.meshing.grid import AXIS, NONE, OPEN, WALL, Grid
from pml_dolfinx.meshing.layout import Boundary, Layout
from pml_dolfinx.meshing.locate import locate
from pml_dolfinx.meshing.reading import Reading
from pml_dolfinx.meshing.topology import find
from pml_dolfinx.model.boundaries import Dirichlet, Sommerfeld
from pml_dolfinx.model.errors import InputError


def labelled(gmsh: Any, reading: Reading, layout: Layout) -> Grid:
    """Return the grid with a label on every side that bounds it or has a condition."""
    grid = reading.grid
    if (distortion := grid.distortion()).min() <= 0:
        place = shown(grid.centres[distortion.argmin()])
        raise InputError(f"The cell at {place} is flat or turned inside out. Mesh the geometry again.")
    sides = grid.cells[:, grid.shape.sides]
    drawn = np.isin(grid.regions, layout.drawn)
    facing_layer = (grid.across >= 0) & drawn[grid.across] & ~drawn[:, None]
    exterior = grid.across < 0
    on_axis = np.zeros_like(exterior)
    if layout.statement.axisymmetric:
        grid = _snapped_to_axis(grid)
        on_axis = exterior & (grid.points[sides, 0] == 0).all(axis=2)

    labels = np.full(exterior.shape, NONE)
    for label, boundary in enumerate(layout.boundaries):
        entities = gmsh.model.getEntitiesForPhysicalGroup(grid.dim - 1, boundary.tag)
        parts = [reading.parts(gmsh, grid.dim - 1, entity) for entity in entities]
        own = (find(sides, np.concatenate([sides[:0, 0], *parts])) >= 0) & ~on_axis
        if boundary.condition is None:
            own &= exterior & (labels == NONE)
        else:
            _check(grid, layout, boundary, own, labels, inner=own & ~exterior & ~facing_layer & ~drawn[:, None])
        labels[own] = label
    labels[exterior & (labels == NONE)] = WALL
    labels[on_axis] = AXIS
    grid = replace(grid, labels=labels)
    _refuse_unshared_nodes(grid, reading.entities, layout)
    closing = [label for label, boundary in enumerate(layout.boundaries) if boundary.closes]
    if others := set(labels[facing_layer].tolist()) - {NONE, *closing}:
        name = layout.boundary_name(min(others))
        raise InputError(f"There is a condition on {name}, where the layer begins. Remove it.")
    return replace(grid, labels=np.where(np.isin(labels, closing) | facing_layer, OPEN, labels))


def _snapped_to_axis(grid: Grid) -> Grid:
    points, slack = grid.points.copy(), 1e-10 * grid.diameter
    if points[:, 0].min() < -slack:
        raise InputError(
            f"The axisymmetric mesh reaches r = {points[:, 0].min():g}, but r (the mesh's x) cannot be negative. "
            "Draw only the half with x >= 0."
        )
    points[points[:, 0] <= slack, 0] = 0
    return replace(grid, points=points)


def _check(grid: Grid, layout: Layout, boundary: Boundary, own: Array, labels: Array, inner: Array) -> None:
    name, kind = boundary.name, type(boundary.condition).__name__
    if not own.any():
        if layout.statement.axisymmetric and not (boundary.driven or boundary.closes):
            return  # The axis, whose condition follows from the mode.
        raise InputError(f"The boundary {name!r} is not the side of any cell. Make it part of a region's boundary.")
    if inner.any() and (boundary.closes or isinstance(boundary.condition, Sommerfeld)):
        raise InputError(
            f"The open boundary {name!r} is interior: it has cells on both sides. Name the outer boundary instead, "
            "or list the region beyond it under layers."
        )
    if inner.any() and not isinstance(boundary.condition, Dirichlet):
        raise InputError(
            f"The boundary {name!r} is interior, with cells on both sides, where {kind} has no meaning. "
            "Cut the body out of the region, or leave the condition out."
        )
    for other in np.unique(labels[own & (labels != NONE)]):
        if layout.boundaries[other].condition != boundary.condition:
            raise InputError(
                f"The boundaries {layout.boundaries[other].name!r} and {name!r} share sides but have different "
                "conditions. Take the shared part out of one of them."
            )
    if boundary.driven and np.isin(grid.regions[own.any(axis=1)], layout.drawn).all():
        raise InputError(f"The boundary {name!r} lies in the layer, where data have no meaning. Leave it out.")


def _refuse_unshared_nodes(grid: Grid, entities: Array, layout: Layout) -> None:
    """Look just beyond each natural wall for a cell of another surface or volume."""
    listed = [label for label, boundary in enumerate(layout.boundaries) if boundary.condition and not boundary.closes]
    cells, sides = np.nonzero((grid.across < 0) & ~np.isin(grid.labels, listed))
    if len(np.unique(entities)) < 2 or not len(cells):
        return
    x, normals = grid.normals(cells, sides, grid.shape.side.corners.mean(axis=0, keepdims=True))
    beyond = x[:, 0] + 1e-5 * grid.sizes[cells, None] * normals[:, 0]
    found, _, distance = locate(grid, beyond, 1e-6 * grid.sizes[cells].min())
    for index in np.flatnonzero(np.isfinite(distance) & (entities[found] != entities[cells])):
        first, second = (layout.region_name(grid.regions[cell]) for cell in (cells[index], found[index]))
        which = f"Two parts of the region {first!r}" if first == second else f"The regions {first!r} and {second!r}"
        raise InputError(
            f"{which} touch or overlap near {shown(x[index, 0])} but do not share nodes, so no wave would cross. "
            "Join them in gmsh with BooleanFragments or Coherence."
        )
