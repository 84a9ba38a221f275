"""Making a fresh mesh's cells follow the curves and surfaces of the gmsh model."""

from typing import Any

import numpy as np

from pml_dolfinx.geometry.reading import GmshMesh
from pml_dolfinx.mesh.curving import Placer, bend
from pml_dolfinx.mesh.mesh import Mesh
from pml_dolfinx.mesh.topology import find
from pml_dolfinx.support.arrays import Array, batches, invert, norms


def curved_entities(gmsh: Any, dim: int) -> list[int]:
    """Return the curves that are not straight, or the surfaces that are not flat."""

    def is_flat(tag: int) -> bool:
        kind = gmsh.model.getType(dim, tag)
        if kind != "Surface":
            return kind.startswith(("Line", "Plane", "Discrete"))
        # The built-in kernel has this one type for all but plane surfaces, the flat sides of an extrusion included.
        x = _on_surface(gmsh, tag, _lattice(gmsh, tag))
        widths = np.linalg.svd(x - x.mean(axis=0), compute_uv=False)
        return bool(widths[2] < 1e-12 * widths[0])

    return [tag for _, tag in gmsh.model.getEntities(dim) if not is_flat(tag)]


def following_geometry(gmsh: Any, reading: GmshMesh, order: int) -> Mesh:
    """Bend edges onto the model's curves by their parameter, then edges and faces onto its surfaces by projection."""
    mesh = _follow_curves(gmsh, reading, reading.mesh.with_order(order), curved_entities(gmsh, 1))
    if mesh.dim == 3 and (curved := curved_entities(gmsh, 2)):
        faces = [reading.parts(gmsh, 2, tag) for tag in curved]
        surfaces = np.repeat(curved, [len(part) for part in faces])
        edges = np.concatenate(faces)[:, mesh.cell_type.facet.edges]
        on_curves = np.concatenate([reading.parts(gmsh, 1, tag) for _, tag in gmsh.model.getEntities(1)])
        free = find(edges, on_curves) < 0
        mesh = bend(mesh, 1, edges[free], _projector(gmsh, np.broadcast_to(surfaces[:, None], free.shape)[free]))
        mesh = bend(mesh, 2, np.concatenate(faces), _projector(gmsh, surfaces))
    return mesh


def _follow_curves(gmsh: Any, reading: GmshMesh, mesh: Mesh, curves: list[int]) -> Mesh:
    parts = [reading.parts(gmsh, 1, tag) for tag in curves]
    if not sum(map(len, parts)):
        return mesh
    edges, owners = np.concatenate(parts), np.repeat(curves, [len(part) for part in parts])
    spans = np.concatenate([_parameters(gmsh, reading, *pair) for pair in zip(curves, parts, strict=True)])

    def place(rows: Array, vertices: Array, weights: Array, current: Array) -> Array:
        forward = vertices[:, :1] == edges[rows, :1]
        parameters = np.where(forward, spans[rows], spans[rows, ::-1]) @ weights.T
        placed = np.empty_like(current)
        for tag in np.unique(owners[rows]):
            own = owners[rows] == tag
            x = gmsh.model.getValue(1, tag, parameters[own].ravel())
            placed[own] = np.reshape(x, (own.sum(), -1, 3))[..., : mesh.dim]
        return placed

    return bend(mesh, 1, edges, place)


def _parameters(gmsh: Any, reading: GmshMesh, curve: int, edges: Array) -> Array:
    """Return the curve's parameter at both ends of each edge. A closed curve has two at its one end point."""
    tags, _, inner = gmsh.model.mesh.getNodes(1, curve)
    known = dict(zip(tags.tolist(), inner.tolist(), strict=False))
    spans = np.array([[known.get(tag, np.nan) for tag in edge] for edge in reading.tags[edges].tolist()]).reshape(-1, 2)
    bounds = np.ravel(gmsh.model.getParametrizationBounds(1, curve))
    ends = np.reshape(gmsh.model.getValue(1, curve, bounds), (2, 3))[:, : reading.mesh.dim]
    for row, end in np.argwhere(np.isnan(spans)):
        points = reading.mesh.points[edges[row]]
        closed = norms(ends[1] - ends[0]) < 1e-3 * norms(points[1] - points[0])
        gaps = abs(bounds - spans[row, 1 - end]) if closed else norms(ends - points[end])
        spans[row, end] = bounds[gaps.argmin()]
    return spans


def _projector(gmsh: Any, surfaces: Array) -> Placer:
    def place(rows: Array, _vertices: Array, _weights: Array, current: Array) -> Array:
        placed = np.empty_like(current)
        for tag in np.unique(surfaces[rows]):
            own = surfaces[rows] == tag
            project = _descend if gmsh.model.getType(2, tag) == "Surface" else _closest
            placed[own] = project(gmsh, tag, current[own].reshape(-1, 3)).reshape(current[own].shape)
        return placed

    return place


def _closest(gmsh: Any, surface: int, points: Array) -> Array:
    return np.reshape(gmsh.model.getClosestPoint(2, surface, points.ravel())[0], points.shape)


def _lattice(gmsh: Any, surface: int) -> Array:
    """Return parameters that are spread over a surface."""
    low, high = gmsh.model.getParametrizationBounds(2, surface)
    return low + (high - low) * (np.indices((16, 16)).reshape(2, -1).T + 0.5) / 16


def _on_surface(gmsh: Any, surface: int, parameters: Array) -> Array:
    return np.reshape(gmsh.model.getValue(2, surface, parameters.ravel()), (*parameters.shape[:-1], 3))


def _descend(gmsh: Any, surface: int, points: Array) -> Array:
    """Project points onto a built-in surface by Gauss–Newton steps, far sooner than gmsh's own search does."""
    low, high = gmsh.model.getParametrizationBounds(2, surface)
    lattice, offsets = _lattice(gmsh, surface), 1e-4 * np.diag(high - low)
    samples = _on_surface(gmsh, surface, lattice)
    u = lattice[np.concatenate([norms(some[:, None] - samples).argmin(axis=1) for some in batches(points, 4096)])]
    active = np.arange(len(points))
    for _ in range(30):
        centre = np.clip(u[active], low + offsets.diagonal(), high - offsets.diagonal())[:, None]
        tangents = _on_surface(gmsh, surface, centre + offsets) - _on_surface(gmsh, surface, centre - offsets)
        miss = points[active] - _on_surface(gmsh, surface, u[active])
        step = 2e-4 * (invert(tangents @ tangents.swapaxes(1, 2))[0] @ tangents @ miss[..., None])[..., 0]
        u[active] = np.clip(u[active] + np.clip(step, -0.1, 0.1) * (high - low), low, high)
        active = active[~(norms(step) < 1e-12)]
        if not len(active):
            return _on_surface(gmsh, surface, u)
    placed = _on_surface(gmsh, surface, u)
    placed[active] = _closest(gmsh, surface, points[active])
    return placed
