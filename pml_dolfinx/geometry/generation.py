"""Meshing a geometry at given sizes, with cells that follow its curves and surfaces."""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from pml_dolfinx.domain.tags import Groups
from pml_dolfinx.errors import InputError
from pml_dolfinx.geometry.following import curved_entities, following_geometry
from pml_dolfinx.geometry.placement import Placement, bounds_of
from pml_dolfinx.geometry.reading import GmshMesh, read, region_of
from pml_dolfinx.geometry.session import MeshingError, failure_to_mesh
from pml_dolfinx.mesh.curving import roughness, untangled
from pml_dolfinx.support.arrays import Array, norms, shown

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
        foci: Rows of a point, the size of the cells there, and their size over their distance from it.
    """

    sizes: dict[int, float]
    angle: float = math.pi / 4
    order: int = 3
    deviation: float = math.inf
    simplices: bool = False
    foci: tuple[tuple[Array, float, float], ...] = ()


def is_discrete(gmsh: Any, dim: int) -> bool:
    """Tell whether an entity of some dimension is only a mesh, with no geometry behind it."""
    return any(
        gmsh.model.getType(*entity).startswith(("Discrete", "MeshPart")) for entity in gmsh.model.getEntities(dim)
    )


def is_meshed(gmsh: Any) -> bool:
    """Tell whether the model has cells that cannot be made anew."""
    dim = gmsh.model.getDimension()
    return is_discrete(gmsh, dim) or (is_discrete(gmsh, dim - 1) and len(gmsh.model.mesh.getElementTypes(dim)) > 0)


def extent(gmsh: Any, dim: int = -1, tag: int = -1) -> float:
    """Return the longest side of the bounding box of an entity, or of all the cells."""
    entities = gmsh.model.getEntities(gmsh.model.getDimension()) if dim < 0 else [(dim, tag)]
    return float(np.ptp(bounds_of(gmsh, entities), axis=0).max())


def generate(gmsh: Any, groups: Groups, sizing: Sizing, placement: Placement) -> GmshMesh:
    """Mesh the current model, and again more finely wherever a curved cell is distorted or strays from the geometry."""
    sizes = {region: size / placement.scale for region, size in sizing.sizes.items()}
    foci = tuple((placement.in_model(point), size / placement.scale, slope) for point, size, slope in sizing.foci)
    _set_sizes(gmsh, groups, replace(sizing, sizes=sizes, foci=foci))
    spots = np.zeros((0, 4))
    for attempt in range(_ATTEMPTS):
        _mesh_anew(gmsh, groups.dim)
        reading = read(gmsh, groups, sizing.simplices, keep_curves=False)
        mesh = following_geometry(gmsh, reading, sizing.order + SPARE_ORDERS)
        distortion, curved = mesh.distortion(), mesh.offset_rows >= 0
        # Quadrilaterals and hexahedra on a smooth boundary have flat corners at any size.
        poor = distortion <= (0.08 if attempt < 2 and mesh.cell_type.simplex else 0.0)
        if poor.any():
            # The cells at the tip of a cone or in a cusp keep their shape however small they are made.
            tiny = mesh.sizes < (0.01 if attempt < 4 else 0.1) * _smallest_bend(gmsh, groups.dim)
            mesh = untangled(mesh, tiny)
            distortion = mesh.distortion()
            poor = (poor & ~tiny) | (distortion <= 0)
        rough = roughness(mesh, sizing.order) > sizing.deviation * mesh.sizes
        faulty = curved & (poor | rough & (attempt < (6 if groups.dim == 2 else 2)))
        if not faulty.any():
            break
        centres = np.pad(mesh.centres[faulty], ((0, 0), (0, 3 - groups.dim)), constant_values=reading.height)
        spots = np.concatenate([spots, np.column_stack([centres, mesh.sizes[faulty]])])
        gmsh.model.mesh.setSizeCallback(lambda _d, _t, x, y, z, size, at=spots: min(size, _size_near(at, (x, y, z))))
    if distortion.min() <= 0:
        raise InputError(
            f"The cells near {shown(placement.points(mesh.centres[distortion.argmin()]))} are flat or turn inside out "
            "when they follow the geometry. Remove the cusp or sliver there, or set a smaller mesh_size."
        )
    return replace(reading, mesh=mesh)


def _mesh_anew(gmsh: Any, dim: int) -> None:
    """Mesh, with finer facets if need be: coarse ones on the two sides of a thin shell cut through each other."""
    model = gmsh.model
    # Imported facets are kept. An entity is only cleared once those that it bounds have been.
    drawn = [entity for entity in model.getEntities()[::-1] if not model.getType(*entity).startswith("Discrete")]
    for _ in range(_ATTEMPTS if dim == 3 else 1):
        model.mesh.clear(drawn)
        failure = failure_to_mesh(gmsh, dim)
        empty = [tag for own, tag in drawn if own == dim and not len(model.mesh.getElementTypes(dim, tag))]
        if not (
            failure := failure
            or "".join(f"{'surface' if dim == 2 else 'volume'} {tag} got no cells" for tag in empty[:1])
        ):
            return
        per_turn = gmsh.option.getNumber("Mesh.MeshSizeFromCurvature")
        if per_turn > 100:
            break
        gmsh.option.setNumber("Mesh.MeshSizeFromCurvature", math.ceil(1.5 * per_turn))
    raise MeshingError(f"{failure}. Look for parts that overlap or touch")


def _smallest_bend(gmsh: Any, dim: int) -> float:
    return min((extent(gmsh, dim - 1, tag) for tag in curved_entities(gmsh, dim - 1)), default=0.0)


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
        "MaxRetries": 6,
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
    for point, size, slope in sizing.foci:
        squares = " + ".join(f"({axis} - ({value:.17g}))^2" for axis, value in zip("xyz", point, strict=False))
        fields.append(field.add("MathEval"))
        field.setString(fields[-1], "F", f"max({size:.17g}, {slope:.17g} * sqrt({squares}))")
    least = field.add("Min")
    field.setNumbers(least, "FieldsList", fields)
    field.setAsBackgroundMesh(least)
