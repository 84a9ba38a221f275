"""Checking that a mesh lies on the drawing, by length, area and distance.

The error estimate compares two solutions on one shape, so it cannot see a mesh that has another shape than was drawn.
The drawing is sampled here without regard to the kinks and creases that were found, so one that was missed shows.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np

from pml_dolfinx.domain.summary import thinned
from pml_dolfinx.errors import InputError
from pml_dolfinx.geometry.drawing import QUADRICS, Drawing, subdivided
from pml_dolfinx.geometry.following import edge_spans, projector
from pml_dolfinx.geometry.placement import Placement
from pml_dolfinx.geometry.reading import GmshMesh
from pml_dolfinx.mesh.mesh import Mesh
from pml_dolfinx.mesh.topology import find
from pml_dolfinx.support.arrays import Array, norms, shown
from pml_dolfinx.support.frozen import frozen

_FARTHEST = 0.02
"""The gap to the drawing that is a fault, over the size of the edge or face. A cell that follows it has under 1e-3."""
_MOST_MISSING = 0.02
"""The same for the share by which a length or an area is off. The samples themselves miss up to 0.5%."""
_STEPS = 16
"""The chords by which an edge of the mesh is measured."""
_MOST_SAMPLES = 500_000
"""The most points by which an area is measured."""
_FACES = 300
"""The most faces of one surface whose distance is measured."""


@frozen
class Misfit:
    """The places where the mesh leaves a curve or surface, the size of the cells there, and the fault in words."""

    points: Array
    sizes: Array
    fault: str

    def refusal(self, placement: Placement) -> InputError:
        """Return the error that stops a solve on this mesh."""
        return InputError(
            f"The mesh does not follow the drawing: near {shown(placement.points(self.points[0]))} it {self.fault}. "
            "Split that at its corners into smooth pieces, such as one Line for each pair of points."
        )


def misfits(gmsh: Any, drawing: Drawing, reading: GmshMesh) -> Iterator[Misfit]:
    """Yield what is wrong with a mesh that should follow the drawing, in gmsh's coordinates."""
    mesh = reading.mesh
    for dim, tags, check in ((1, drawing.curves, _on_curve), (2, drawing.surfaces, _on_surface)):
        parts = {tag: own for tag in tags if len(own := reading.parts(gmsh, dim, tag))}
        if parts:
            cell_type, every = mesh.cell_type.part(dim), np.concatenate(list(parts.values()))
            # In a face, the first point is none of its nodes, which lie on the surface whatever lies between them.
            points = np.linspace(0, 1, _STEPS + 1)[:, None] if dim == 1 else cell_type.quadrature(6)[0]
            x = np.split(_points_in(mesh, dim, every, points), np.cumsum([len(own) for own in parts.values()]))
            for (tag, own), placed in zip(parts.items(), x, strict=False):
                found = ~np.isnan(placed).any(axis=(1, 2))
                if found.any():
                    yield from check(drawing, reading, tag, own[found], placed[found])


def _points_in(mesh: Mesh, dim: int, parts: Array, points: Array) -> Array:
    """Return where reference points of some edges or faces lie. They are NaN in those that belong to no cell."""
    vertices = mesh.cells[:, np.array(mesh.cell_type.topology[dim])]
    owners = find(parts, vertices.reshape(-1, vertices.shape[2]))
    cells = np.maximum(owners, 0) // vertices.shape[1]
    local = (mesh.cells[cells, None, :] == parts[:, :, None]).argmax(axis=2)
    x = mesh.place(cells, mesh.cell_type.part(dim).values(1, points) @ mesh.cell_type.corners[local])
    return np.where(owners[:, None, None] < 0, np.nan, x)


def _on_curve(drawing: Drawing, reading: GmshMesh, curve: int, edges: Array, x: Array) -> Iterator[Misfit]:
    spans = edge_spans(drawing, reading, curve, edges)
    shares = np.linspace(0, 1, max(2 * _STEPS, drawing.samples // len(edges)) + 1)
    drawn = drawing.on_curve(curve, spans[:, :1] + np.diff(spans) * shares)[..., drawing.axes]
    middles = x[:, _STEPS // 2]
    x = x if curve in drawing.bent[1] else x[:, [0, -1]]
    steps = np.diff(x, axis=1)[:, None]
    offsets = drawn[:, :, None] - x[:, None, :-1]
    along = ((offsets * steps).sum(axis=3) / np.maximum(norms(steps) ** 2, 1e-300)).clip(0, 1)
    gaps = norms(offsets - along[..., None] * steps).min(axis=2).max(axis=1)
    meshed, true = (norms(np.diff(points, axis=1)).sum(axis=1) for points in (x, drawn))
    # OpenCASCADE lets a curve end a little beside its point, and the curve of a twist only approximates its nodes.
    slack = norms(drawn[:, [0, -1]] - x[:, [0, -1]]).sum(axis=1).clip(max=1e-4 * reading.mesh.diameter + meshed / 10)
    far = gaps > _FARTHEST * meshed + slack
    wrong = far | (abs(meshed - true) > _MOST_MISSING * true + slack)
    if wrong.any():
        share = (gaps / meshed).max() if far.any() else abs(meshed / true - 1)[wrong].max()
        fault = f"lies {share:.0%} of a cell away from" if far.any() else f"is {share:.0%} off the length of"
        yield Misfit(middles[wrong], meshed[wrong], f"{fault} curve {curve}")


def _on_surface(drawing: Drawing, reading: GmshMesh, surface: int, faces: Array, x: Array) -> Iterator[Misfit]:
    mesh, some = reading.mesh, thinned(np.arange(len(faces)), _FACES)
    corners = mesh.points[faces]
    sizes = norms(corners - np.roll(corners, 1, axis=1)).max(axis=1)
    points = x[some][:, :: x.shape[1] // 2]
    nearest = points
    # On the built-in kernel's creased surfaces a search needs parameters to start from. Their area is checked instead.
    if (
        surface in drawing.parameters
        or surface not in drawing.creases
        or drawing.model.getType(2, surface) != "Surface"
    ):
        place = projector(drawing, reading, np.full(len(some), surface))
        nearest = place(np.arange(len(some)), faces[some], x[:0], points)
    gaps = norms(nearest - points).max(axis=1) / sizes[some]
    polyhedral = surface in drawing.creases and surface not in drawing.bent[2]
    exact = polyhedral and not set(drawing.around(surface)) & set(drawing.bent[1])
    if len(far := some[gaps > _FARTHEST]):
        yield Misfit(x[far, 0], sizes[far], f"lies {gaps.max():.0%} of a cell away from surface {surface}")
    elif abs(excess := _meshed_area(mesh, faces) / _drawn_area(drawing, surface) - 1) > (
        1e-6 if exact else _MOST_MISSING
    ):
        yield Misfit(x[some, 0], sizes[some], f"is {100 * abs(excess):.2g}% off the area of surface {surface}")


def _meshed_area(mesh: Mesh, faces: Array) -> float:
    facets = mesh.cells[:, mesh.cell_type.facets]
    cells, numbers = np.divmod(find(faces, facets.reshape(-1, facets.shape[2])), facets.shape[1])
    points, weights = mesh.cell_type.facet.quadrature(4)
    parts = (mesh.map_facet(cells[numbers == number], number, points)[1] for number in np.unique(numbers))
    return float(sum((norms(normals) @ weights).sum() for normals in parts))


def _drawn_area(drawing: Drawing, surface: int) -> float:
    """Return a surface's area. It is NaN for a free-form one that does not fill the rectangle of its parameters."""
    kind, patches = drawing.model.getType(2, surface), drawing.patches(surface)
    if kind in QUADRICS:
        # On other surfaces OpenCASCADE's figure can be 5% off.
        return float(drawing.model.occ.getMass(2, surface))
    if kind == "Surface" and len(drawing.around(surface)) != 4:
        return np.nan
    bounds = np.array([edges[[0, -1]] for edges in patches])
    for curve in drawing.around(surface) if kind != "Surface" else ():
        uv = drawing.on_side(surface, curve, subdivided(drawing.span(curve), 5))
        if not (abs(uv[..., None] - bounds) < 1e-6 * np.diff(bounds)).all(axis=0).any():
            return np.nan

    def length(axis: int, t: Array) -> float:
        lines = (drawing.on_line(surface, 1 - axis, level, t) for level in subdivided(bounds[1 - axis], 2))
        return sum(norms(np.diff(x, axis=0)).sum() for x in lines)

    lattice = []
    for axis, edges in enumerate(patches):
        each = 32 // (len(edges) - 1) + 1
        whole = length(axis, subdivided(edges, 8 * each + 8192 // len(edges)))
        while length(axis, subdivided(edges, each)) < 0.998 * whole:
            each *= 2
        lattice.append(subdivided(edges, each))
    if len(lattice[0]) * len(lattice[1]) > _MOST_SAMPLES:
        return np.nan
    x = drawing.on_surface(surface, np.stack(np.meshgrid(*lattice), axis=-1))
    areas = np.cross(x[1:, 1:] - x[:-1, :-1], x[1:, :-1] - x[:-1, 1:]) / 2
    # Where the outline of a flat surface is hollow, its parameters fold over and cover some of the plane twice.
    flat = surface not in drawing.bent[2] and surface not in drawing.creases
    return float(norms(areas.sum(axis=(0, 1))) if flat else norms(areas).sum())


def misshapen(gmsh: Any, drawing: Drawing, reading: GmshMesh, moved: Mesh, size: float, wavenumber: float) -> float:
    """Return the relative error to expect of a field, if the bent boundaries that a mesh follows are those of another.

    A shift counts as a share of the bodies' `size`, of the field's scale, or of a region's thickness if that is least:
    a coating acts in proportion to it. For the same reason, the error is no less than any body's change of volume.
    """
    mesh, dim, total = reading.mesh, reading.mesh.dim, 0.0
    points, weights = mesh.facet_type.quadrature(6)
    bodies, changes = np.unique(reading.entities, return_inverse=True)[1], np.zeros(len(mesh))
    for tag in drawing.bent[dim - 1]:
        on_it = find(mesh.cells[:, mesh.cell_type.facets], reading.parts(gmsh, dim - 1, tag)) >= 0
        for facet, cells in mesh.by_facet(on_it):
            x, normals = moved.map_facet(cells, facet, points)
            swept = abs(np.vecdot(mesh.place(cells, mesh.cell_type.on_facet(facet, points)) - x, normals)) @ weights
            areas, shares = norms(normals) @ weights, np.where(mesh.across[cells, facet] < 0, 1, 0.5)
            # A sliver that lies on the boundary with two faces spans no region.
            heights = np.where(on_it[cells].sum(axis=1) > 1, np.inf, dim * moved.volumes[cells] / areas)
            per_shift = np.maximum(shares * max(wavenumber, 1 / size), 1 / heights)
            total += np.minimum(swept * per_shift, areas).sum() / (2 * size ** (dim - 1))
            changes[cells] += swept
    return max(total, float((np.bincount(bodies, changes) / np.bincount(bodies, moved.volumes)).max()))
