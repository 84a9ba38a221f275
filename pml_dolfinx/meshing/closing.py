"""Making the open boundary ready for what closes it: a layer, a drawn layer or the DtN map."""

from dataclasses import replace

import numpy as np

from pml_dolfinx.arrays import Array, norms, unit
from pml_dolfinx.meshing.curving import bend
from pml_dolfinx.meshing.filling import filled
from pml_dolfinx.meshing.grid import AXIS, NONE, OPEN, Grid
from pml_dolfinx.meshing.layout import Layout
from pml_dolfinx.meshing.rim import Rim, along_axes
from pml_dolfinx.model.boundaries import DtN, Sommerfeld
from pml_dolfinx.model.errors import InputError


def without_drawn_layer(grid: Grid, layout: Layout) -> tuple[Grid, float]:
    """Take out the drawn layer's cells, to make room for structured ones. Return the rest, and its thickness."""
    drawn = np.isin(grid.regions, layout.drawn)
    inner = grid.subset(np.flatnonzero(~drawn))[0]
    rim = Rim(inner, layout)
    if not len(rim.cells):
        raise InputError(f"The layer {layout.open_name} touches no other region. Draw it around them.")
    for cell, side in np.argwhere((grid.labels == OPEN) & (grid.across >= 0) & ~drawn[:, None]):
        region, layer = grid.regions[cell], grid.regions[grid.across[cell, side]]
        if layout.materials.get(layer, layout.materials[region]) != layout.materials[region]:
            raise InputError(
                f"The layer {layout.region_name(layer)!r} has another material than {layout.region_name(region)!r} "
                "beside it, so it would reflect. Give it none: a layer continues the material that it touches."
            )
    cells, sides = np.nonzero((grid.across < 0) & drawn[:, None])
    x, normals = grid.normals(cells, sides, grid.shape.side.corners)
    if rim.is_box and rim.is_convex and along_axes(normals).all():
        faces = np.unique(np.round(rim.normals[:, 0]), axis=0)
        gaps = (x.reshape(-1, grid.dim) @ faces.T).max(axis=0) - (inner.points @ faces.T).max(axis=0)
        return inner, float(gaps.min()) if gaps.min() > 0 else float(grid.sizes[drawn].max())
    if rim.sphere is not None:
        centre, radius = rim.sphere
        radii = norms(x - centre)
        outer = (radii > radii.max() * (1 - 1e-5)).all(axis=1)
        wall = (abs(normals[:, 0] @ rim.runners.normals.T) > 1 - 1e-6).any(axis=1)
        if (outer | wall).all():
            return inner, float(radii.max() - radius)
    raise InputError(
        f"The layer {layout.open_name} has a shape that cannot be stretched: it must be a frame between two boxes "
        "along the axes, or a ring or shell between concentric circles or spheres. Redraw it, or remove it and "
        "name the boundary as a PML."
    )


def needs_filling(grid: Grid, layout: Layout) -> bool:
    """Tell whether the open boundary must be filled out before a layer can stand on it."""
    return not isinstance(layout.statement.closure, DtN | None) and not Rim(grid, layout).takes_a_layer


def ready(grid: Grid, layout: Layout, size: float, order: int) -> Grid:
    """Return the grid with a convex open boundary and the layer's directions, or with an exactly circular one."""
    for label in layout.labels(Sommerfeld):
        if (grid.labels == label).any() and Rim(grid, layout, (label,)).parts[0].min() < -0.01:
            raise InputError(
                f"Sommerfeld is an open boundary, but {layout.boundary_name(label)} is interior: it bends around a "
                "body. For a surface that absorbs, use an Impedance equal to that of the medium."
            )
    if layout.statement.closure is None:
        return grid
    rim = Rim(grid, layout)
    if (rim.closed_parts < 0).any():
        raise InputError(
            f"The open boundary {layout.open_name} is interior: it surrounds a hole, and waves cannot leave through "
            "it. Name the outer boundary, and give the hole a condition such as Dirichlet."
        )
    if isinstance(layout.statement.closure, DtN):
        return _on_circle(rim, order)
    return (rim if rim.takes_a_layer else Rim(filled(rim, size), layout)).with_directions()


def _on_circle(rim: Rim, order: int) -> Grid:
    grid, layout, runners = rim.grid, rim.layout, rim.runners
    start = f"The DtN map on {layout.open_name} needs"
    if rim.sphere is None or (rim.closed_parts.size and runners.labels.size and (runners.labels != NONE).any()):
        raise InputError(f"{start} a circle around the region, and that boundary is not one. Use a PML on it.")
    centre, radius = rim.sphere
    if (runners.labels == NONE).any():
        raise InputError(f"{start} one uniform medium along it, but two materials meet there. Use a PML on it.")
    if layout.statement.axisymmetric:
        if abs(centre[0]) > 1e-5 * radius:
            raise InputError(
                f"{start} a circle centred on the axis, but its centre is at r = {centre[0]:g}. Use a PML."
            )
        centre = np.array([0.0, centre[1]])
    walls = runners.labels != AXIS
    offsets = ((grid.points[runners.vertices] - centre) * runners.normals).sum(axis=1)
    parallel = (norms(runners.normals[walls] - runners.normals[walls][:1]) < 1e-6).all()
    level = not layout.statement.axisymmetric or (abs(runners.normals[walls, 0]) < 1e-6).all()
    if len(runners.labels) not in (0, 2) or (abs(offsets) > 1e-5 * radius).any() or not (parallel and level):
        raise InputError(f"{start} a whole circle, or half of one on a flat wall through its centre. Use a PML on it.")

    def project(points: Array) -> Array:
        return centre + radius * unit(points - centre)

    points = grid.points.copy()
    points[rim.vertices] = project(points[rim.vertices])
    grid = replace(grid, points=points).with_order(max(grid.order, order))

    def place(_rows: Array, vertices: Array, weights: Array, _current: Array) -> Array:
        ends = (points[vertices] - centre) @ [1, 1j]
        angles = np.angle(ends[:, :1]) + np.angle(ends[:, 1:] / ends[:, :1]) * weights[:, 1]
        return centre + radius * np.stack([np.cos(angles), np.sin(angles)], axis=-1)

    return bend(grid, 1, rim.vertices, place)
