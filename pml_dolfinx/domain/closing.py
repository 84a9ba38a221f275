"""Making the open boundary ready for what closes it: a layer, a drawn layer or the DtN map."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from pml_dolfinx.domain.open_boundary import OpenBoundary, along_axes
from pml_dolfinx.domain.periodic import with_matching_layer
from pml_dolfinx.domain.tags import Tags
from pml_dolfinx.errors import InputError
from pml_dolfinx.mesh.curving import bend
from pml_dolfinx.mesh.mesh import AXIS, NONE, OPEN, Mesh
from pml_dolfinx.model.boundaries import DtN, Sommerfeld
from pml_dolfinx.support.arrays import Array, norms, unit


def without_drawn_layer(mesh: Mesh, tags: Tags) -> tuple[Mesh, float]:
    """Take out the drawn layer's cells, to make room for structured ones. Return the rest, and its thickness."""
    drawn = np.isin(mesh.regions, tags.drawn)
    inner = mesh.subset(np.flatnonzero(~drawn))[0]
    open_boundary = OpenBoundary(inner, tags)
    if not len(open_boundary.cells):
        raise InputError(f"The layer {tags.open_name} touches no other region. Draw it around them.")
    for cell, facet in np.argwhere((mesh.facet_tags == OPEN) & (mesh.across >= 0) & ~drawn[:, None]):
        region, layer = mesh.regions[cell], mesh.regions[mesh.across[cell, facet]]
        if tags.materials.get(layer, tags.materials[region]) != tags.materials[region]:
            raise InputError(
                f"The layer {tags.region_name(layer)!r} has another material than {tags.region_name(region)!r} "
                "beside it, so it would reflect. Give it none: a layer continues the material that it touches."
            )
    cells, facets = np.nonzero((mesh.across < 0) & drawn[:, None])
    x, normals = mesh.normals(cells, facets, mesh.cell_type.facet.corners)
    if open_boundary.is_box and open_boundary.is_convex and along_axes(normals).all():
        faces = np.unique(np.round(open_boundary.normals[:, 0]), axis=0)
        gaps = (x.reshape(-1, mesh.dim) @ faces.T).max(axis=0) - (inner.points @ faces.T).max(axis=0)
        return inner, float(gaps.min()) if gaps.min() > 0 else float(mesh.sizes[drawn].max())
    if open_boundary.sphere is not None:
        centre, radius = open_boundary.sphere
        radii = norms(x - centre)
        outer = (radii > radii.max() * (1 - 1e-5)).all(axis=1)
        wall = (abs(normals[:, 0] @ open_boundary.infinite_walls.normals.T) > 1 - 1e-6).any(axis=1)
        if (outer | wall).all():
            return inner, float(radii.max() - radius)
    raise InputError(
        f"The layer {tags.open_name} has a shape that cannot be stretched: it must be a frame between two boxes "
        "along the axes, or a ring or shell between concentric circles or spheres. Redraw it, or remove it and "
        "name the boundary as a PML."
    )


def needs_filling(mesh: Mesh, tags: Tags) -> bool:
    """Tell whether the open boundary must be filled out before a layer can stand on it."""
    return not isinstance(tags.spec.closure, DtN | None) and not OpenBoundary(mesh, tags).takes_a_layer


def ready(mesh: Mesh, tags: Tags, fill: Callable[[OpenBoundary], Mesh], order: int) -> Mesh:
    """Return the mesh with a convex open boundary and the layer's directions, or with an exactly circular one."""
    for facet_tag in tags.facet_tags(Sommerfeld):
        if (mesh.facet_tags == facet_tag).any() and OpenBoundary(mesh, tags, (facet_tag,)).parts[0].min() < -0.01:
            raise InputError(
                f"Sommerfeld is an open boundary, but {tags.boundary_name(facet_tag)} is interior: it bends around a "
                "body. For a surface that absorbs, use an Impedance equal to that of the medium."
            )
    if tags.spec.closure is None:
        return mesh
    open_boundary = OpenBoundary(mesh, tags)
    if (open_boundary.closed_parts < 0).any():
        raise InputError(
            f"The open boundary {tags.open_name} is interior: it surrounds a hole, and waves cannot leave through "
            "it. Name the outer boundary, and give the hole a condition such as Dirichlet."
        )
    if mesh.periods:
        return mesh if isinstance(tags.spec.closure, DtN) else with_matching_layer(open_boundary)
    if isinstance(tags.spec.closure, DtN):
        return _on_circle(open_boundary, order)
    return (open_boundary if open_boundary.takes_a_layer else OpenBoundary(fill(open_boundary), tags)).with_directions()


def _on_circle(open_boundary: OpenBoundary, order: int) -> Mesh:
    mesh, tags, infinite_walls = open_boundary.mesh, open_boundary.tags, open_boundary.infinite_walls
    start = f"The DtN map on {tags.open_name} needs"
    if open_boundary.sphere is None or (
        open_boundary.closed_parts.size and infinite_walls.facet_tags.size and (infinite_walls.facet_tags != NONE).any()
    ):
        raise InputError(f"{start} a circle around the region, and that boundary is not one. Use a PML on it.")
    centre, radius = open_boundary.sphere
    if (infinite_walls.facet_tags == NONE).any():
        raise InputError(f"{start} one uniform medium along it, but two materials meet there. Use a PML on it.")
    if tags.spec.axisymmetric:
        if abs(centre[0]) > 1e-5 * radius:
            raise InputError(
                f"{start} a circle centred on the axis, but its centre is at r = {centre[0]:g}. Use a PML."
            )
        centre = np.array([0.0, centre[1]])
    walls = infinite_walls.facet_tags != AXIS
    offsets = ((mesh.points[infinite_walls.vertices] - centre) * infinite_walls.normals).sum(axis=1)
    parallel = (norms(infinite_walls.normals[walls] - infinite_walls.normals[walls][:1]) < 1e-6).all()
    level = not tags.spec.axisymmetric or (abs(infinite_walls.normals[walls, 0]) < 1e-6).all()
    if len(infinite_walls.facet_tags) not in (0, 2) or (abs(offsets) > 1e-5 * radius).any() or not (parallel and level):
        raise InputError(f"{start} a whole circle, or half of one on a flat wall through its centre. Use a PML on it.")

    def project(points: Array) -> Array:
        return centre + radius * unit(points - centre)

    points = mesh.points.copy()
    points[open_boundary.vertices] = project(points[open_boundary.vertices])
    mesh = replace(mesh, points=points).with_order(max(mesh.order, order))

    def place(_rows: Array, vertices: Array, weights: Array, _current: Array) -> Array:
        ends = (points[vertices] - centre) @ [1, 1j]
        angles = np.angle(ends[:, :1]) + np.angle(ends[:, 1:] / ends[:, :1]) * weights[:, 1]
        return centre + radius * np.stack([np.cos(angles), np.sin(angles)], axis=-1)

    return bend(mesh, 1, open_boundary.vertices, place)
