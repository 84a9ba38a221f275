"""Meshing a geometry at given sizes, with cells that follow its curves and surfaces."""

import math
from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import numpy as np

from pml_dolfinx.domain.tags import Groups
from pml_dolfinx.errors import InputError
from pml_dolfinx.geometry.creases import fits_its_volumes, mesh_creased_surface, note_parameters
from pml_dolfinx.geometry.drawing import Drawing
from pml_dolfinx.geometry.fidelity import misfits, misshapen
from pml_dolfinx.geometry.following import following_geometry, following_shells
from pml_dolfinx.geometry.kinked_curves import mesh_curves
from pml_dolfinx.geometry.placement import Placement
from pml_dolfinx.geometry.reading import GmshMesh, read
from pml_dolfinx.geometry.session import MeshingError, failure_to_mesh
from pml_dolfinx.geometry.sizes import SizeField, extent
from pml_dolfinx.geometry.sizes import Sizing as Sizing
from pml_dolfinx.mesh.curving import deviation, untangled
from pml_dolfinx.mesh.smoothing import evened
from pml_dolfinx.support.arrays import shown

SPARE_ORDERS = 2
"""A geometry is sampled this many orders above the one it is solved with, so that its error can be estimated."""

_ATTEMPTS = 9

_FINER_FACETS = {2: (600, 2.0), 3: (100, 1.5)}
"""By dimension: up to how many facets in a full turn a failed mesh is tried again, and the factor for the next try."""


def is_discrete(gmsh: Any, dim: int) -> bool:
    """Tell whether an entity of some dimension is only a mesh, with no geometry behind it."""
    return any(
        gmsh.model.getType(*entity).startswith(("Discrete", "MeshPart")) for entity in gmsh.model.getEntities(dim)
    )


def is_meshed(gmsh: Any) -> bool:
    """Tell whether the model has cells that cannot be made anew."""
    dim = gmsh.model.getDimension()
    return is_discrete(gmsh, dim) or (is_discrete(gmsh, dim - 1) and len(gmsh.model.mesh.getElementTypes(dim)) > 0)


def followed(gmsh: Any, drawing: Drawing, reading: GmshMesh, sizing: Sizing, placement: Placement) -> GmshMesh:
    """Bend the cells that a script made itself onto its curves and surfaces."""
    reading = replace(reading, mesh=following_geometry(gmsh, drawing, reading, sizing.order + SPARE_ORDERS))
    for misfit in misfits(gmsh, drawing, reading):
        raise misfit.refusal(placement)
    return reading


def generate(gmsh: Any, drawing: Drawing, groups: Groups, sizing: Sizing, placement: Placement) -> GmshMesh:
    """Mesh the current model, and again more finely wherever a curved cell is distorted or strays from the geometry."""
    try:
        return _generate(gmsh, drawing, groups, sizing, placement)
    except (InputError, MeshingError):
        if sizing.shape_error == math.inf:
            raise
        # The finer cells that were to spare the straightened ones may be at fault.
        return _generate(gmsh, drawing, groups, replace(sizing, shape_error=math.inf), placement)


def _generate(gmsh: Any, drawing: Drawing, groups: Groups, sizing: Sizing, placement: Placement) -> GmshMesh:
    sizes = SizeField(gmsh, drawing, groups, sizing, placement)
    smallest_bend = min((extent(gmsh, groups.dim - 1, tag) for tag in drawing.bent[groups.dim - 1]), default=0.0)
    for attempt in range(_ATTEMPTS):
        _mesh_anew(gmsh, drawing, sizes, groups.dim)
        reading = read(gmsh, groups, sizing.simplices, keep_curves=False)
        if sizing.even and reading.mesh.cell_type.name == "triangle":
            reading = _evened(gmsh, reading, sizing, placement)
        mesh = following_geometry(gmsh, drawing, reading, sizing.order + SPARE_ORDERS)
        tiny = mesh.sizes < (0.01 if attempt < 4 else 0.1) * smallest_bend
        # In a plane, a shell's cells are first made small. They are cheap, and they resolve its bending waves.
        if groups.dim == 3 or (tiny & (mesh.offset_rows >= 0)).any():
            mesh = following_shells(gmsh, reading, mesh)
        reading = replace(reading, mesh=mesh)
        # A sliver with two faces on a convex body can turn wholly inside out when they bend through it.
        distortion, curved = mesh.distortion(as_straight=True), mesh.offset_rows >= 0
        # Quadrilaterals and hexahedra on a smooth boundary have flat corners at any size.
        poor = distortion <= (0.08 if attempt < 2 and mesh.cell_type.simplex else 0.0)
        shape_error = 0.0
        if poor.any():
            # The cells at the tip of a cone or in a cusp keep their shape however small they are made.
            mesh = untangled(mesh, tiny, as_straight=True)
            shape_error = misshapen(gmsh, drawing, reading, mesh, smallest_bend, sizing.wavenumber * placement.scale)
            if groups.dim == 2 and shape_error > sizing.shape_error:
                sizes.halve_least()
            distortion = mesh.distortion(as_straight=True)
            poor = (poor & ~(tiny & (shape_error <= sizing.shape_error))) | (distortion <= 0)
        rough = deviation(mesh, sizing.order) > sizing.deviation * mesh.sizes
        faulty = curved & (poor | rough & (attempt < (6 if groups.dim == 2 else 2)))
        if faulty.any() and attempt < _ATTEMPTS - 1:
            sizes.shrink(mesh.centres[faulty], mesh.sizes[faulty])
            continue
        astray = list(misfits(gmsh, drawing, reading))
        if not astray or distortion.min() <= 0:
            break
        if attempt >= (_ATTEMPTS - 1 if groups.dim == 2 else 3):
            raise astray[0].refusal(placement)
        for misfit in astray:
            sizes.shrink(misfit.points, misfit.sizes)
    if distortion.min() <= 0:
        raise InputError(
            f"The cells near {shown(placement.points(mesh.centres[distortion.argmin()]))} are flat or turn inside out "
            "when they follow the geometry. Remove the cusp or sliver there, or set a smaller mesh_size."
        )
    return replace(reading, mesh=mesh, shape_error=shape_error)


def _evened(gmsh: Any, reading: GmshMesh, sizing: Sizing, placement: Placement) -> GmshMesh:
    """Even out the cells inside each surface. All that was drawn keeps its nodes."""
    inside = np.isin(reading.tags, gmsh.model.mesh.getNodes(2, returnParametricCoord=False)[0])
    regions, index = np.unique(reading.mesh.regions, return_inverse=True)
    sizes = np.array([sizing.sizes.get(region, max(sizing.sizes.values())) for region in regions.tolist()])
    return replace(reading, mesh=evened(reading.mesh, inside, sizes[index] / placement.scale))


def _mesh_anew(gmsh: Any, drawing: Drawing, sizes: SizeField, dim: int) -> None:
    """Mesh, with finer facets if need be: coarse ones on the two sides of a thin shell cut through each other."""
    model = gmsh.model
    # Imported facets are kept. An entity is only cleared once those that it bounds have been.
    drawn = [entity for entity in model.getEntities()[::-1] if not model.getType(*entity).startswith("Discrete")]

    def attempt(unrolled: Iterable[int]) -> str:
        model.mesh.clear(drawn)
        if drawing.kinks or drawing.creases:
            if failure := mesh_curves(gmsh, drawing, sizes):
                return failure
            for surface in unrolled:
                mesh_creased_surface(gmsh, drawing, surface, sizes)
        failure = failure_to_mesh(gmsh, dim)
        empty = [tag for own, tag in drawn if own == dim and not len(model.mesh.getElementTypes(dim, tag))]
        return failure or "".join(f"{'surface' if dim == 2 else 'volume'} {tag} got no cells" for tag in empty[:1])

    unrolled = list(drawing.creases)
    failure = attempt(unrolled)
    if unrolled and (failure or not all(fits_its_volumes(drawing, surface) for surface in unrolled)):
        # A volume that is extruded in layers needs gmsh's own faces, which follow the kinks of the extruded curve.
        if not (other := attempt([])):
            note_parameters(drawing)
            return
        failure = failure or other
    if failure and drawing.kinks:
        # A transfinite surface needs as many nodes on each of its opposite sides, and kinks add some.
        unrolled = sorted(
            {*unrolled, *(int(tag) for curve in drawing.kinks for tag in model.getAdjacencies(1, curve)[0])}
        )
        model.mesh.removeConstraints()
        failure = attempt(unrolled)
    most, growth = _FINER_FACETS[dim]
    while failure and (per_turn := gmsh.option.getNumber("Mesh.MeshSizeFromCurvature")) <= most:
        gmsh.option.setNumber("Mesh.MeshSizeFromCurvature", math.ceil(growth * per_turn))
        failure = attempt(unrolled)
    if failure:
        raise MeshingError(f"{failure}. Look for parts that overlap or touch, or a very thin curved shell")
