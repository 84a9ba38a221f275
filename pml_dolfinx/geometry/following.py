"""Making a fresh mesh's cells follow the curves and surfaces of the gmsh model."""

from typing import Any

import numpy as np

from pml_dolfinx.geometry.drawing import Drawing
from pml_dolfinx.geometry.kinks import bisect
from pml_dolfinx.geometry.projection import project
from pml_dolfinx.geometry.reading import GmshMesh
from pml_dolfinx.mesh.curving import Placer, bend
from pml_dolfinx.mesh.mesh import Mesh
from pml_dolfinx.mesh.shells import along_shell
from pml_dolfinx.mesh.topology import find
from pml_dolfinx.support.arrays import Array, norms

_SHELL = 0.02
"""A region with more than this share of its cells inside out may be a thin shell. Fewer are quickly meshed anew."""


def following_geometry(gmsh: Any, drawing: Drawing, reading: GmshMesh, order: int) -> Mesh:
    """Bend edges onto the model's curves by their parameter, then edges and faces onto its surfaces by projection."""
    mesh = _follow_curves(gmsh, drawing, reading, reading.mesh.with_order(order))
    if curved := drawing.bent[2]:
        faces = [reading.parts(gmsh, 2, tag) for tag in curved]
        surfaces = np.repeat(curved, [len(part) for part in faces])
        edges = np.concatenate(faces)[:, mesh.cell_type.facet.edges]
        curves = [tag for _, tag in gmsh.model.getEntities(1)]
        free = find(edges, np.concatenate([reading.parts(gmsh, 1, tag) for tag in curves])) < 0
        owners = np.broadcast_to(surfaces[:, None], free.shape)[free]
        mesh = bend(mesh, 1, edges[free], projector(drawing, reading, owners))
        mesh = bend(mesh, 2, np.concatenate(faces), projector(drawing, reading, surfaces))
    return mesh


def following_shells(gmsh: Any, reading: GmshMesh, mesh: Mesh) -> Mesh:
    """Bend the inside of each region of simplices, where that saves most of those that are inside out."""
    if not mesh.cell_type.simplex or not (tangled := mesh.distortion() <= 0).any():
        return mesh
    drawn = [(dim, reading.parts(gmsh, dim, tag)) for dim, tag in gmsh.model.getEntities() if 0 < dim < mesh.dim]
    fixed = np.concatenate([parts[:, mesh.cell_type.part(dim).edges].reshape(-1, 2) for dim, parts in drawn])
    # A coating may share its region with what it covers. In 3D, the cuts through a shell would pass for its faces.
    bodies = reading.entities if mesh.dim == 2 else mesh.regions
    for body in np.unique(bodies[tangled]):
        inside = bodies == body
        if tangled[inside].mean() > _SHELL:
            bent = along_shell(mesh, inside, fixed)
            mesh = bent if (bent.distortion()[inside] <= 0).sum() < tangled[inside].sum() / 2 else mesh
    return mesh


def _follow_curves(gmsh: Any, drawing: Drawing, reading: GmshMesh, mesh: Mesh) -> Mesh:
    curves = drawing.bent[1]
    parts = [reading.parts(gmsh, 1, tag) for tag in curves]
    if not sum(map(len, parts)):
        return mesh
    edges, owners = np.concatenate(parts), np.repeat(curves, [len(part) for part in parts])
    spans = np.concatenate([edge_spans(drawing, reading, *pair) for pair in zip(curves, parts, strict=True)])

    def place(rows: Array, vertices: Array, weights: Array, current: Array) -> Array:
        ends = np.where(vertices[:, :1] == edges[rows, :1], spans[rows], spans[rows, ::-1])
        placed = np.empty_like(current)
        for tag in np.unique(owners[rows]).tolist():
            own = owners[rows] == tag
            t = _over_chords(drawing, tag, ends[own], weights[:, 1]) if tag in drawing.kinks else ends[own] @ weights.T
            placed[own] = drawing.on_curve(tag, t)[..., drawing.axes]
        return placed

    return bend(mesh, 1, edges, place)


def _over_chords(drawing: Drawing, curve: int, spans: Array, shares: Array) -> Array:
    """Return the parameters of the points above some shares of each chord. Near a kink the parameter may stall."""
    start, end = drawing.on_curve(curve, spans).swapaxes(0, 1)
    chords = (end - start) / norms(end - start)[:, None] ** 2

    def beyond(t: Array) -> Array:
        return np.einsum("epi,ei->ep", drawing.on_curve(curve, t) - start[:, None], chords) - shares

    return bisect(beyond, *(np.repeat(column[:, None], len(shares), axis=1) for column in spans.T))


def edge_spans(drawing: Drawing, reading: GmshMesh, curve: int, edges: Array) -> Array:
    """Return the curve's parameter at both ends of each edge. A closed curve has two at its one end point."""
    tags, _, inner = drawing.model.mesh.getNodes(1, curve)
    known = dict(zip(tags.tolist(), inner.tolist(), strict=False))
    spans = np.array([[known.get(tag, np.nan) for tag in edge] for edge in reading.tags[edges].tolist()]).reshape(-1, 2)
    bounds = drawing.span(curve)
    ends = drawing.on_curve(curve, bounds)[:, drawing.axes]
    for row, end in np.argwhere(np.isnan(spans)):
        points = reading.mesh.points[edges[row]]
        closed = norms(ends[1] - ends[0]) < 1e-3 * norms(points[1] - points[0])
        gaps = abs(bounds - spans[row, 1 - end]) if closed else norms(ends - points[end])
        spans[row, end] = bounds[gaps.argmin()]
    return spans


def projector(drawing: Drawing, reading: GmshMesh, surfaces: Array) -> Placer:
    """Return what moves the points in some edges or faces onto the surface of each."""

    def place(rows: Array, vertices: Array, _weights: Array, current: Array) -> Array:
        placed = np.empty_like(current)
        for tag in np.unique(surfaces[rows]).tolist():
            own = surfaces[rows] == tag
            corners = None
            if known := drawing.parameters.get(tag):
                corners = np.array([[known[node] for node in row] for row in reading.tags[vertices[own]].tolist()])
            placed[own] = project(drawing, tag, current[own], corners)
        return placed

    return place
