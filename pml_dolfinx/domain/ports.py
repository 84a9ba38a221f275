"""The ports of a mesh: their planes, and the length of uniform guide in front of each."""

import numpy as np

from pml_dolfinx.domain.source_places import positions
from pml_dolfinx.domain.tags import Tags
from pml_dolfinx.errors import InputError
from pml_dolfinx.mesh.mesh import NONE, OPEN, Mesh
from pml_dolfinx.mesh.topology import find
from pml_dolfinx.model.boundaries import Port, Sommerfeld
from pml_dolfinx.model.sources import VolumeSource
from pml_dolfinx.support.arrays import Array, norms, shown, unit
from pml_dolfinx.support.frozen import frozen

_FLAT = 1e-5
"""How far a port may stray from its plane, in radians and in its own widths."""
_SAMPLES = 300


@frozen(eq=False)
class PortPlane:
    """Where a port lies.

    Attributes:
        axis: Its normal, out of the mesh.
        point: A point of it.
        width: The longest side of its bounding box.
        clearance: Its distance from the nearest source, and from whatever makes the guide differ along its axis.
    """

    facet_tag: int
    axis: Array
    point: Array
    width: float
    clearance: float


def port_planes(mesh: Mesh, tags: Tags, on_curves: list[Array]) -> list[PortPlane]:
    """Return the plane of each port, and refuse those that cannot close a guide. `on_curves` are points of sources."""
    return [_plane(mesh, tags, facet_tag, on_curves) for facet_tag in tags.facet_tags(Port)]


def _plane(mesh: Mesh, tags: Tags, facet_tag: int, on_curves: list[Array]) -> PortPlane:
    name, (cells, facets) = tags.boundaries[facet_tag].name, np.nonzero(mesh.facet_tags == facet_tag)
    if not len(cells):
        raise InputError(f"The port {name!r} lies on the axis or in a layer. Draw it across the guide.")
    x, normals = (rows.reshape(-1, mesh.dim) for rows in mesh.normals(cells, facets, mesh.cell_type.facet.nodes(2)))
    axis, width = unit(normals.mean(axis=0)), float(np.ptp(x, axis=0).max())
    if norms(normals - axis).max() > _FLAT or np.ptp(x @ axis) > _FLAT * width:
        raise InputError(
            f"The port {name!r} is not one flat section. Cut the guide square, and give each end a name of its own."
        )
    if tags.coordinates.revolved and abs(axis[0]) > _FLAT:
        raise InputError(
            f"The port {name!r} is not square to the axis of revolution, so the guide beyond it would widen. "
            "Use a PML there."
        )
    ridges = np.array(mesh.cell_type.facet.topology[-2])
    own = mesh.facet_vertices(cells, facets)[:, ridges].reshape(-1, ridges.shape[1])
    opened = mesh.facet_vertices(*np.nonzero(np.isin(mesh.facet_tags, [OPEN, *tags.facet_tags(Sommerfeld)])))
    for ridge in own[find(own, opened[:, ridges].reshape(-1, ridges.shape[1])) >= 0]:
        raise InputError(
            f"The port {name!r} meets the open boundary at {shown(mesh.points[ridge[0]])}, with no wall between them. "
            "A port closes a guide that has walls all around. Name the wall, or make the port part of the PML."
        )
    return PortPlane(facet_tag, axis, x[0], width, _clearance(mesh, tags, facet_tag, axis, x, on_curves))


def _clearance(mesh: Mesh, tags: Tags, facet_tag: int, axis: Array, x: Array, on_curves: list[Array]) -> float:
    cells, facets = np.nonzero(~np.isin(mesh.facet_tags, (NONE, facet_tag)) | tags.interfaces(mesh))
    places, normals = mesh.normals(cells, facets, mesh.cell_type.facet.nodes(2))
    changes = (abs(normals @ axis).max(axis=1) > _FLAT) | np.isin(
        mesh.facet_tags[cells, facets], tags.driven + tags.loaded
    )
    points = [places[changes].reshape(-1, mesh.dim), *on_curves]
    for source in tags.spec.sources:
        located = (tags.coordinates.points(place, "point source") for place in positions(source, tags))
        points += [tags.coordinates.to_mesh(point)[0] for point in located]
        if isinstance(source, VolumeSource):
            points.append(mesh.points[np.unique(mesh.cells[mesh.regions == tags.region(source.region)])])
    others = np.concatenate(points)
    return float(min(norms(others - point).min(initial=mesh.diameter) for point in x[:: len(x) // _SAMPLES + 1]))
