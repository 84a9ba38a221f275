"""Tagging the facets of a new mesh, and refusing a mesh that would give a wrong answer."""

from dataclasses import replace
from typing import Any

import numpy as np

from pml_dolfinx.domain import source_places, thin_walls
from pml_dolfinx.domain.tags import REST, Boundary, Tags
from pml_dolfinx.errors import InputError
from pml_dolfinx.geometry.reading import GmshMesh
from pml_dolfinx.mesh.locate import locate
from pml_dolfinx.mesh.mesh import AXIS, NONE, OPEN, WALL, Mesh
from pml_dolfinx.mesh.topology import find
from pml_dolfinx.model.boundaries import Dirichlet, Sommerfeld
from pml_dolfinx.support.arrays import Array, shown


def tagged(gmsh: Any, reading: GmshMesh, tags: Tags) -> Mesh:
    """Return the mesh with a tag on every facet that bounds it or has a condition."""
    mesh = reading.mesh
    if (distortion := mesh.distortion()).min() <= 0:
        place = shown(mesh.centres[distortion.argmin()])
        raise InputError(f"The cell at {place} is flat or turned inside out. Mesh the geometry again.")
    facets = mesh.cells[:, mesh.cell_type.facets]
    drawn = np.isin(mesh.regions, tags.drawn)
    facing_layer = (mesh.across >= 0) & drawn[mesh.across] & ~drawn[:, None]
    exterior = mesh.across < 0
    on_axis = np.zeros_like(exterior)
    if tags.spec.axisymmetric:
        mesh = _snapped_to_axis(mesh)
        on_axis = exterior & (mesh.points[facets, 0] == 0).all(axis=2)

    facet_tags = np.full(exterior.shape, NONE)
    for facet_tag, boundary in enumerate(tags.boundaries):
        rest = boundary.tag == REST
        elements = facets[exterior & (facet_tags == NONE)] if rest else _elements(gmsh, reading, boundary.tag)
        own = (find(facets, elements) >= 0) & ~on_axis
        mesh = mesh.with_group(facet_tag, own)
        if facet_tag in tags.loaded:
            source_places.check_facets(mesh, tags, facet_tag, own, facet_tags)
        elif boundary.condition is None:
            own &= exterior & (facet_tags == NONE)
        else:
            _check(mesh, tags, boundary, own, facet_tags, inner=own & ~exterior & ~facing_layer & ~drawn[:, None])
        if isinstance(boundary.condition, thin_walls.KINDS) and (own & ~exterior).any():
            mesh = thin_walls.with_faces(mesh, own & ~exterior, elements)
        facet_tags[own] = facet_tag
    facet_tags[exterior & (facet_tags == NONE)] = WALL
    facet_tags[on_axis] = AXIS
    mesh = replace(mesh, facet_tags=facet_tags)
    _refuse_unshared_nodes(mesh, reading.entities, tags)
    closing = [facet_tag for facet_tag, boundary in enumerate(tags.boundaries) if boundary.closes]
    if others := set(facet_tags[facing_layer].tolist()) - {NONE, *closing}:
        name = tags.boundary_name(min(others))
        raise InputError(f"There is a condition on {name}, where the layer begins. Remove it.")
    return replace(mesh, facet_tags=np.where(np.isin(facet_tags, closing) | facing_layer, OPEN, facet_tags))


def _elements(gmsh: Any, reading: GmshMesh, group: int) -> Array:
    """Return the vertices of a physical group's facets. A minus sign in the group reverses those of an entity."""
    facet = reading.mesh.cell_type.facet
    mirrored = [1, 0, 3, 2] if len(facet.corners) == 4 else [1, 0, 2][: len(facet.corners)]
    elements = [np.zeros((0, len(facet.corners)), dtype=int)]
    for entity in gmsh.model.getEntitiesForPhysicalGroup(facet.dim, group):
        parts = reading.parts(gmsh, facet.dim, entity)
        reverse = -group in gmsh.model.getPhysicalGroupsForEntity(facet.dim, entity)
        elements.append(parts[:, mirrored] if reverse else parts)
    return np.concatenate(elements)


def _snapped_to_axis(mesh: Mesh) -> Mesh:
    points, slack = mesh.points.copy(), 1e-10 * mesh.diameter
    if points[:, 0].min() < -slack:
        raise InputError(
            f"The axisymmetric mesh reaches r = {points[:, 0].min():g}, but r (the mesh's x) cannot be negative. "
            "Draw only the half with x >= 0."
        )
    points[points[:, 0] <= slack, 0] = 0
    return replace(mesh, points=points)


def _check(mesh: Mesh, tags: Tags, boundary: Boundary, own: Array, facet_tags: Array, inner: Array) -> None:
    name, kind = boundary.name, type(boundary.condition).__name__
    if not own.any():
        if (tags.spec.axisymmetric or boundary.tag == REST) and not (boundary.driven or boundary.closes):
            return  # The axis, whose condition follows from the mode, or a default that nothing needs.
        if boundary.tag == REST:
            raise InputError("The boundary '*' is empty, since the other entries name every outer facet. Remove one.")
        raise InputError(
            f"The boundary {name!r} lies on no facet of the mesh. Make it part of a region's boundary, or embed it "
            "in the region with In Surface, In Volume or BooleanFragments."
        )
    if inner.any() and (boundary.closes or isinstance(boundary.condition, Sommerfeld)):
        raise InputError(
            f"The open boundary {name!r} is interior: it has cells on both sides. Name the outer boundary instead, "
            "or list the region beyond it under layers."
        )
    if inner.any() and not isinstance(boundary.condition, (Dirichlet, *thin_walls.KINDS)):
        raise InputError(
            f"The boundary {name!r} is interior, with cells on both sides, where {kind} has no meaning. "
            "Cut the body out of the region, or leave the condition out."
        )
    for other in np.unique(facet_tags[own & (facet_tags != NONE)]):
        if tags.boundaries[other].condition != boundary.condition:
            raise InputError(
                f"The boundaries {tags.boundaries[other].name!r} and {name!r} overlap, but have different "
                "conditions. Take the shared part out of one of them."
            )
    if boundary.driven and np.isin(mesh.regions[own.any(axis=1)], tags.drawn).all():
        raise InputError(f"The boundary {name!r} lies in the layer, where data have no meaning. Leave it out.")


def _refuse_unshared_nodes(mesh: Mesh, entities: Array, tags: Tags) -> None:
    """Look just beyond each natural wall for a cell of another surface or volume."""
    listed = [index for index, b in enumerate(tags.boundaries) if b.condition and not b.closes and b.tag != REST]
    cells, facets = np.nonzero((mesh.across < 0) & ~np.isin(mesh.facet_tags, listed))
    if len(np.unique(entities)) < 2 or not len(cells):
        return
    x, normals = mesh.normals(cells, facets, mesh.facet_type.midpoint)
    beyond = x[:, 0] + 1e-5 * mesh.sizes[cells, None] * normals[:, 0]
    found, _, distance = locate(mesh, beyond, 1e-6 * mesh.sizes[cells].min())
    for index in np.flatnonzero(np.isfinite(distance) & (entities[found] != entities[cells])):
        first, second = (tags.region_name(mesh.regions[cell]) for cell in (cells[index], found[index]))
        which = f"Two parts of the region {first!r}" if first == second else f"The regions {first!r} and {second!r}"
        raise InputError(
            f"{which} touch or overlap near {shown(x[index, 0])} but do not share nodes, so no wave would cross. "
            "Join them in gmsh with BooleanFragments or Coherence."
        )
