"""Telling gmsh how large the cells may be."""

import math
from dataclasses import replace
from functools import cache
from typing import Any

import numpy as np

from pml_dolfinx.domain.tags import Groups
from pml_dolfinx.geometry.drawing import Drawing
from pml_dolfinx.geometry.placement import Placement, bounds_of
from pml_dolfinx.geometry.reading import region_of
from pml_dolfinx.support.arrays import Array, norms
from pml_dolfinx.support.frozen import frozen

_LISTS = {1: "CurvesList", 2: "SurfacesList", 3: "VolumesList"}


@frozen
class Sizing:
    """What a mesh must resolve.

    Attributes:
        sizes: The largest cell in each region. A region that is left out gets the largest of them.
        angle: The most that a curved boundary may turn within one cell.
        order: The order of the geometry that is solved with.
        deviation: How far that geometry may stray from the true one, as a share of the cell's size.
        simplices: Split quadrilaterals and hexahedra.
        foci: Rows of a point, the size of the cells there, and their size over their distance from it.
        even: Even out the sizes of triangles.
        wavenumber: The highest one.
        shape_error: The relative error of the field that straightened cells may cause.
    """

    sizes: dict[int, float]
    angle: float = math.pi / 4
    order: int = 3
    deviation: float = math.inf
    simplices: bool = False
    foci: tuple[tuple[Array, float, float], ...] = ()
    even: bool = False
    wavenumber: float = 0.0
    shape_error: float = math.inf


def extent(gmsh: Any, dim: int = -1, tag: int = -1) -> float:
    """Return the longest side of the bounding box of an entity, or of all the cells."""
    entities = gmsh.model.getEntities(gmsh.model.getDimension()) if dim < 0 else [(dim, tag)]
    return float(np.ptp(bounds_of(gmsh, entities), axis=0).max())


class SizeField:
    """The sizes of the current model's cells, in gmsh's coordinates. They replace the geometry's own."""

    def __init__(self, gmsh: Any, drawing: Drawing, groups: Groups, sizing: Sizing, placement: Placement) -> None:
        sizes = {region: size / placement.scale for region, size in sizing.sizes.items()}
        foci = tuple((placement.in_model(point), size / placement.scale, slope) for point, size, slope in sizing.foci)
        self._mesh, self._axes, self._foci = gmsh.model.mesh, drawing.axes, foci
        self._spots, self._options = np.zeros((0, groups.dim + 1)), gmsh.option
        _set_fields(gmsh, groups, replace(sizing, sizes=sizes, foci=foci))

        @cache
        def beside(dim: int, tag: int) -> float:
            if dim == groups.dim:
                return sizes.get(region_of(gmsh, groups, tag), max(sizes.values()))
            above = gmsh.model.getAdjacencies(dim, tag)[0]
            return min((beside(dim + 1, other) for other in above), default=min(sizes.values()))

        self._beside = beside
        kinked = [(1, tag) for tag in drawing.kinks] + [(2, tag) for tag in drawing.creases]
        self._kinked = {entity: beside(*entity) for entity in kinked}
        """The size on each entity with kinks or creases. gmsh takes those for tight bends, so its size is ignored."""
        self.angle = sizing.angle
        """The most that a curve may turn within one cell."""
        self.install()

    def install(self) -> None:
        """Have gmsh ask for the sizes that its fields cannot give. Its module holds one callback for all models."""
        self._mesh.removeSizeCallback()
        if self._kinked or len(self._spots):
            self._mesh.setSizeCallback(self._callback)

    def shrink(self, points: Array, sizes: Array) -> None:
        """Make the cells of some sizes at some of the mesh's points about half as large."""
        # gmsh may keep a cell that is twice the size asked for. Asking for the same again would then change nothing.
        asked = self._near_spots(points @ np.eye(3)[self._axes])
        self._spots = np.concatenate([self._spots, np.column_stack([points, np.minimum(sizes, asked)])])
        self.install()

    def halve_least(self) -> None:
        """Halve the size below which gmsh makes no cell, whatever is asked."""
        self._options.setNumber("Mesh.MeshSizeMin", self._options.getNumber("Mesh.MeshSizeMin") / 2)

    def at(self, dim: int, tag: int, x: Array) -> Array:
        """Return the size at points of an entity, whatever its curvature."""
        size = np.minimum(self._near_spots(x), self._beside(dim, tag))
        for point, least, slope in self._foci:
            size = np.minimum(size, np.maximum(least, slope * norms(x[..., self._axes] - point)))
        return size

    def _near_spots(self, x: Array) -> Array:
        size, distance = self._spots[:, -1], norms(self._spots[:, :-1] - x[..., None, self._axes])
        return (0.55 * size + 0.7 * np.maximum(distance - 0.6 * size, 0)).min(axis=-1, initial=np.inf)

    def _callback(self, dim: int, tag: int, x: float, y: float, z: float, size: float) -> float:
        if (dim, tag) in self._kinked:
            plain = not (len(self._spots) or self._foci)
            return self._kinked[dim, tag] if plain else float(self.at(dim, tag, np.array([x, y, z])))
        return min(size, float(self._near_spots(np.array([x, y, z])))) if len(self._spots) else size


def _growth(gmsh: Any, dim: int, largest: float, distance: float) -> list[int]:
    """Return the fields by which cells grow from those on curves and surfaces to the largest, over a distance."""
    field = gmsh.model.mesh.field
    extend = field.add("Extend")
    try:
        for lower in range(1, dim):
            field.setNumbers(extend, _LISTS[lower], [tag for _, tag in gmsh.model.getEntities(lower)])
        field.setNumber(extend, "SizeMax", largest)
        field.setNumber(extend, "DistMax", distance)
    except Exception:  # gmsh raises nothing narrower.
        # gmsh 5 has other options for this field. Its plain interpolation from the boundary takes a few more cells.
        field.remove(extend)
        gmsh.option.setNumber("Mesh.MeshSizeExtendFromBoundary", 1)
        return []
    return [extend]


def _set_fields(gmsh: Any, groups: Groups, sizing: Sizing) -> None:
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
        "MaxRetries": 6,
        "ElementOrder": 1,
        "MeshOnlyEmpty": 1,
        "MeshOnlyVisible": 0,
    }
    for name, value in options.items():
        gmsh.option.setNumber(f"Mesh.{name}", value)
    for old in field.list():
        field.remove(old)
    fields = _growth(gmsh, dim, largest, largest / min(sizing.angle, 0.8))
    for _, entity in gmsh.model.getEntities(dim):
        size = sizing.sizes.get(region_of(gmsh, groups, entity), largest)
        if size < largest:
            fields.append(field.add("Constant"))
            field.setNumbers(fields[-1], _LISTS[dim], [entity])
            field.setNumber(fields[-1], "VIn", size)
        if dim == 3:
            # gmsh's tetrahedra come out a third larger than is asked, unlike its triangles.
            fields.append(field.add("Constant"))
            field.setNumbers(fields[-1], "VolumesList", [entity])
            field.setNumber(fields[-1], "IncludeBoundary", 0)
            field.setNumber(fields[-1], "VIn", 0.72 * size)
    for point, size, slope in sizing.foci:
        squares = " + ".join(f"({axis} - ({value:.17g}))^2" for axis, value in zip("xyz", point, strict=False))
        fields.append(field.add("MathEval"))
        field.setString(fields[-1], "F", f"max({size:.17g}, {slope:.17g} * sqrt({squares}))")
    least = field.add("Min")
    field.setNumbers(least, "FieldsList", fields)
    field.setAsBackgroundMesh(least)
