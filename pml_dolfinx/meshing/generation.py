"""Meshing a geometry at given sizes, with cells that follow its curves and surfaces."""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from pml_dolfinx.arrays import Array, norms, shown
from pml_dolfinx.meshing.curving import Placer, bend, roughness
from pml_dolfinx.meshing.grid import Grid
from pml_dolfinx.meshing.placement import Placement, bounds_of
from pml_dolfinx.meshing.reading import Groups, Reading, read, region_of
from pml_dolfinx.meshing.topology import find
from pml_dolfinx.model.errors import InputError

SPARE_ORDERS = 2
"""A geometry is sampled this many orders above the one it is solved with, so that its error can be estimated."""

_ATTEMPTS = 9


@dataclass(frozen=True)
class Sizing:
    """What a mesh must resolve.

    Attributes:
        sizes: The largest cell in each region. A region that is left out gets the largest of them.
        angle: The most that a curved boundary may turn within one cell.
        order: The order of the geometry that is solved with.
        deviation: How far that geometry may stray from the true one, as a share of the cell's size.
        simplices: Split quadrilaterals and hexahedra.
    """

    sizes: dict[int, float]
    angle: float = math.pi / 4
    order: int = 3
    deviation: float = math.inf
    simplices: bool = False


def is_meshed(gmsh: Any) -> bool:
    """Tell whether the model is a finished mesh, with no geometry behind it."""
    dim = gmsh.model.getDimension()
    discrete = [d for d, tag in gmsh.model.getEntities() if gmsh.model.getType(d, tag).startswith(("Discrete", "Part"))]
    return dim in discrete or (dim - 1 in discrete and len(gmsh.model.mesh.getElementTypes(dim)) > 0)


def extent(gmsh: Any, dim: int = -1, tag: int = -1) -> float:
    """Return the longest side of the bounding box of an entity, or of all the cells."""
    entities = gmsh.model.getEntities(gmsh.model.getDimension()) if dim < 0 else [(dim, tag)]
    return float(np.ptp(bounds_of(gmsh, entities), axis=0).max())


def generate(gmsh: Any, groups: Groups, sizing: Sizing, placement: Placement) -> Reading:
    """Mesh the current model, and again more finely wherever a curved cell is distorted or strays from the geometry."""
    sizes = {region: size / placement.scale for region, size in sizing.sizes.items()}
    _set_sizes(gmsh, groups, replace(sizing, sizes=sizes))
    spots = np.zeros((0, 4))
    for attempt in range(_ATTEMPTS):
        gmsh.model.mesh.clear()
        gmsh.model.mesh.generate(groups.dim)
        reading = read(gmsh, groups, sizing.simplices, keep_curves=False)
        grid = _follow_geometry(gmsh, reading, sizing.order + SPARE_ORDERS)
        distortion, curved = grid.distortion(), grid.bent >= 0
        poor = distortion < (0.08 if attempt < 2 else 0.0)
        rough = roughness(grid, sizing.order) > sizing.deviation * grid.sizes
        faulty = curved & (poor | rough & (attempt < (6 if groups.dim == 2 else 2)))
        if not faulty.any():
            break
        centres = np.pad(grid.centres[faulty], ((0, 0), (0, 3 - groups.dim)), constant_values=reading.height)
        spots = np.concatenate([spots, np.column_stack([centres, grid.sizes[faulty]])])
        gmsh.model.mesh.setSizeCallback(lambda _d, _t, x, y, z, size, at=spots: min(size, _size_near(at, (x, y, z))))
    if distortion.min() <= 0:
        raise InputError(
            f"The cells near {shown(placement.points(grid.centres[distortion.argmin()]))} are flat or turn inside out "
            "when they follow the geometry. Remove the cusp or sliver there, or set a smaller mesh_size."
        )
    return replace(reading, grid=grid)


def _size_near(spots: Array, point: tuple[float, ...]) -> float:
    size = spots[:, 3]
    return float((0.55 * size + 0.7 * np.maximum(norms(spots[:, :3] - point) - 0.6 * size, 0)).min())


def _set_sizes(gmsh: Any, groups: Groups, sizing: Sizing) -> None:
    """Replace the geometry's own sizes: one for each region, smaller on curves, and growing steadily away from them."""
    field, dim = gmsh.model.mesh.field, groups.dim
    largest = max(sizing.sizes.values())
    lengths = [extent(gmsh, *curve) for curve in gmsh.model.getEntities(1)]
    shortest = min((length for length in lengths if length > 1e-5 * max(lengths)), default=largest)
    options = {
        "MeshSizeMax": largest,
        "MeshSizeMin": 0.004 * min(shortest, *sizing.sizes.values()),
        "MeshSizeFactor": 1,
        "MeshSizeFromPoints": 0,
        "MeshSizeFromParametricPoints": 0,
        "MeshSizeFromCurvature": math.ceil(2 * math.pi / sizing.angle),
        "MeshSizeExtendFromBoundary": 0,
        "LcIntegrationPrecision": 1e-4,
        "ElementOrder": 1,
        "MeshOnlyEmpty": 0,
        "MeshOnlyVisible": 0,
    }
    for name, value in options.items():
        gmsh.option.setNumber(f"Mesh.{name}", value)
    for old in field.list():
        field.remove(old)
    lists = {1: "CurvesList", 2: "SurfacesList", 3: "VolumesList"}
    fields = [field.add("Extend")]
    for lower in range(1, dim):
        field.setNumbers(fields[0], lists[lower], [tag for _, tag in gmsh.model.getEntities(lower)])
    field.setNumber(fields[0], "SizeMax", largest)
    field.setNumber(fields[0], "DistMax", largest / min(sizing.angle, 0.8))
    for _, entity in gmsh.model.getEntities(dim):
        size = sizing.sizes.get(region_of(gmsh, groups, entity), largest)
        if size < largest:
            fields.append(field.add("Constant"))
            field.setNumbers(fields[-1], lists[dim], [entity])
            field.setNumber(fields[-1], "VIn", size)
        if dim == 3:
            # gmsh's tetrahedra come out a third larger than is asked, unlike its triangles.
            fields.append(field.add("Constant"))
            field.setNumbers(fields[-1], "VolumesList", [entity])
            field.setNumber(fields[-1], "IncludeBoundary", 0)
            field.setNumber(fields[-1], "VIn", 0.72 * size)
    least = field.add("Min")
    field.setNumbers(least, "FieldsList", fields)
    field.setAsBackgroundMesh(least)


def _follow_geometry(gmsh: Any, reading: Reading, order: int) -> Grid:
    """Bend edges onto the model's curves by their parameter, then edges and faces onto its surfaces by projection."""
    grid = reading.grid.with_order(order)
    curved = {
        dim: [tag for _, tag in gmsh.model.getEntities(dim) if not gmsh.model.getType(dim, tag).startswith(flat)]
        for dim, flat in ((1, ("Line", "Discrete")), (2, ("Plane", "Discrete")))
    }
    grid = _follow_curves(gmsh, reading, grid, curved[1])
    if grid.dim == 3 and curved[2]:
        faces = [reading.parts(gmsh, 2, tag) for tag in curved[2]]
        surfaces = np.repeat(curved[2], [len(part) for part in faces])
        edges = np.concatenate(faces)[:, grid.shape.side.edges]
        on_curves = np.concatenate([reading.parts(gmsh, 1, tag) for _, tag in gmsh.model.getEntities(1)])
        free = find(edges, on_curves) < 0
        grid = bend(grid, 1, edges[free], _projector(gmsh, np.broadcast_to(surfaces[:, None], free.shape)[free]))
        grid = bend(grid, 2, np.concatenate(faces), _projector(gmsh, surfaces))
    return grid


def _follow_curves(gmsh: Any, reading: Reading, grid: Grid, curves: list[int]) -> Grid:
    parts = [reading.parts(gmsh, 1, tag) for tag in curves]
    if not sum(map(len, parts)):
        return grid
    edges, owners = np.concatenate(parts), np.repeat(curves, [len(part) for part in parts])
    spans = np.concatenate([_parameters(gmsh, reading, *pair) for pair in zip(curves, parts, strict=True)])

    def place(rows: Array, vertices: Array, weights: Array, current: Array) -> Array:
        forward = vertices[:, :1] == edges[rows, :1]
        parameters = np.where(forward, spans[rows], spans[rows, ::-1]) @ weights.T
        placed = np.empty_like(current)
        for tag in np.unique(owners[rows]):
            own = owners[rows] == tag
            x = gmsh.model.getValue(1, tag, parameters[own].ravel())
            placed[own] = np.reshape(x, (own.sum(), -1, 3))[..., : grid.dim]
        return placed

    return bend(grid, 1, edges, place)


def _parameters(gmsh: Any, reading: Reading, curve: int, edges: Array) -> Array:
    """Return the curve's parameter at both ends of each edge. A closed curve has two at its one end point."""
    tags, _, inner = gmsh.model.mesh.getNodes(1, curve)
    known = dict(zip(tags.tolist(), inner.tolist(), strict=False))
    spans = np.array([[known.get(tag, np.nan) for tag in edge] for edge in reading.tags[edges].tolist()]).reshape(-1, 2)
    bounds = np.ravel(gmsh.model.getParametrizationBounds(1, curve))
    ends = np.reshape(gmsh.model.getValue(1, curve, bounds), (2, 3))[:, : reading.grid.dim]
    for row, end in np.argwhere(np.isnan(spans)):
        points = reading.grid.points[edges[row]]
        closed = norms(ends[1] - ends[0]) < 1e-3 * norms(points[1] - points[0])
        gaps = abs(bounds - spans[row, 1 - end]) if closed else norms(ends - points[end])
        spans[row, end] = bounds[gaps.argmin()]
    return spans


def _projector(gmsh: Any, surfaces: Array) -> Placer:
    def place(rows: Array, _vertices: Array, _weights: Array, current: Array) -> Array:
        placed = np.empty_like(current)
        for tag in np.unique(surfaces[rows]):
            own = surfaces[rows] == tag
            placed[own] = np.reshape(gmsh.model.getClosestPoint(2, tag, current[own].ravel())[0], current[own].shape)
        return placed

    return place
