"""Meshing a surface with creases, which gmsh would mesh across.

The surface is unrolled into a plane, where its creases are straight. It is meshed there, in a model of its own, with
the creases as embedded lines.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from itertools import pairwise
from typing import Any

import numpy as np

from pml_dolfinx.geometry.drawing import SAME, Drawing, subdivided
from pml_dolfinx.geometry.kinked_curves import add_nodes, cells_on, nodes_along, spaced
from pml_dolfinx.geometry.session import MeshingError, failure_to_mesh
from pml_dolfinx.geometry.sizes import SizeField
from pml_dolfinx.mesh.topology import components
from pml_dolfinx.support.arrays import Array, batches, norms

_TRIANGLE, _TETRAHEDRON = 2, 4
"""gmsh's types of elements."""
_TABLE = 64
"""The points along each side of the table of cell sizes."""


class _Unrolling:
    """A map from each of a surface's two parameters to the mean length along it."""

    def __init__(self, drawing: Drawing, surface: int) -> None:
        patches = drawing.patches(surface)
        self._parameters, self._lengths = [subdivided(edges, 16) for edges in patches], []
        for axis, t in enumerate(self._parameters):
            levels = subdivided(patches[1 - axis][[0, -1]], 4)
            x = np.array([drawing.on_line(surface, 1 - axis, level, t) for level in levels])
            self._lengths.append(np.append(0, np.cumsum(norms(np.diff(x, axis=1)).mean(axis=0))))
        self.slack = 2 * SAME * max(lengths[-1] for lengths in self._lengths)
        """Points of the plane that are this close are one."""

    def length(self, axis: int, t: Any) -> Any:
        return np.interp(t, self._parameters[axis], self._lengths[axis])

    def parameter(self, axis: int, length: Any) -> Any:
        return np.interp(length, self._lengths[axis], self._parameters[axis])

    def flat(self, uv: Array) -> Array:
        return np.stack([self.length(axis, uv[..., axis]) for axis in (0, 1)], axis=-1)

    def rolled(self, points: Array) -> Array:
        return np.stack([self.parameter(axis, points[..., axis]) for axis in (0, 1)], axis=-1)


def _tree(points: Array) -> Any:
    """Return a k-d tree. SciPy's takes a tenth of a small run to import, so only a crease pays for it."""
    from scipy.spatial import KDTree

    return KDTree(points)


def mesh_creased_surface(gmsh: Any, drawing: Drawing, surface: int, sizes: SizeField) -> None:
    """Mesh a surface whose curves have their mesh, with a node wherever a crease meets them."""
    model, unrolling = drawing.model, _Unrolling(drawing, surface)
    embedded = model.mesh.getEmbedded(2, surface)
    outline = [path for curve in drawing.around(surface) for path in _paths(drawing, surface, curve)]
    outline += _poles(outline, unrolling)
    inner = [path for dim, curve in embedded if dim == 1 for path in _paths(drawing, surface, curve)]
    inner += [
        (model.mesh.getNodes(0, point)[0], np.reshape(model.reparametrizeOnSurface(0, point, [], surface), (1, 2)))
        for dim, point in embedded
        if dim == 0
    ]
    sides = np.concatenate([np.stack([uv[:-1], uv[1:]], axis=1) for _, uv in outline])
    inner += [(np.zeros(len(uv)), uv) for uv in _creases(drawing, surface, unrolling, unrolling.flat(sides), sizes)]

    nodes, uv = (np.concatenate(column) for column in zip(*outline, *inner, strict=True))
    nodes, points = nodes.astype(np.int64), unrolling.flat(uv)
    first = np.array([min(near) for near in _tree(points).query_ball_point(points, unrolling.slack)])
    paths = np.split(first, np.cumsum([len(own) for own, _ in (*outline, *inner)])[:-1])

    # The surface cannot be asked for its points while the other model is the current one.
    lattice = np.ptp(points, axis=0) * np.indices((_TABLE, _TABLE)).reshape(2, -1).T / (_TABLE - 1) + points.min(axis=0)
    x = drawing.on_surface(surface, unrolling.rolled(lattice))
    table, tree = np.concatenate([sizes.at(2, surface, some) for some in batches(x, 256)]), _tree(lattice)
    varies = table.min() < table.max()

    def size(_dim: int, _tag: int, x: float, y: float, _z: float, own: float) -> float:
        return min(own, float(table[tree.query((x, y))[1] if varies else 0]))

    with _scratch_model(gmsh):
        model.mesh.setSizeCallback(size)
        added, triangles = _triangulated(gmsh, points, paths, len(outline), graded=surface in drawing.bent[2])
    sizes.install()

    nodes, uv = np.append(nodes, np.zeros(len(added), np.int64)), np.concatenate([uv, unrolling.rolled(added)])
    used = np.unique(triangles)
    new = used[nodes[used] == 0]
    nodes[new] = add_nodes(model, 2, surface, drawing.on_surface(surface, uv[new]), uv[new])
    corners = nodes[triangles]
    # A pole is one node, but a whole side of the plane.
    corners = corners[(corners != np.roll(corners, 1, axis=1)).all(axis=1)]
    model.mesh.addElementsByType(surface, _TRIANGLE, [], corners.ravel())
    gmsh.option.setNumber("Mesh.Renumber", 0)
    drawing.parameters[surface] = dict(zip(nodes[used].tolist(), uv[used], strict=True))


def fits_its_volumes(drawing: Drawing, surface: int) -> bool:
    """Tell whether a surface still has the triangles that it was given, with nothing but tetrahedra on them."""
    mesh, known = drawing.model.mesh, drawing.parameters[surface]
    kinds = {kind for volume in drawing.model.getAdjacencies(2, surface)[0] for kind in mesh.getElementTypes(3, volume)}
    return kinds <= {_TETRAHEDRON} and set(mesh.getElementsByType(_TRIANGLE, surface)[1].tolist()) == known.keys()


def note_parameters(drawing: Drawing) -> None:
    """Take the parameters of the nodes on bent surfaces with creases from gmsh, which meshed them."""
    drawing.parameters.clear()
    for surface in drawing.creases.keys() & set(drawing.bent[2]):
        nodes, _, uv = drawing.model.mesh.getNodes(2, surface, includeBoundary=True)
        drawing.parameters[surface] = dict(zip(nodes.tolist(), np.reshape(uv, (-1, 2)), strict=True))


def _paths(drawing: Drawing, surface: int, curve: int) -> list[tuple[Array, Array]]:
    """Return a curve's nodes, and the surface's parameters at them: twice if it is a seam."""
    nodes, t = nodes_along(drawing, curve)
    one, other = (drawing.on_side(surface, curve, t, side) for side in (0, 1))
    return [(nodes, one)] if np.allclose(one, other) else [(nodes, one), (nodes, other)]


def _poles(outline: list[tuple[Array, Array]], unrolling: _Unrolling) -> list[tuple[Array, Array]]:
    """Return the sides that shrink to one node, as on an axis of revolution. The built-in kernel has no curve there."""
    nodes, uv = (np.concatenate([own[[0, -1]] for own in column]) for column in zip(*outline, strict=True))
    points = unrolling.flat(uv)
    loose = _tree(points).query_ball_point(points, unrolling.slack, return_length=True) == 1
    return [(nodes[loose & (nodes == node)], uv[loose & (nodes == node)]) for node in np.unique(nodes[loose])]


def _creases(drawing: Drawing, surface: int, unrolling: _Unrolling, sides: Array, sizes: SizeField) -> Iterator[Array]:
    """Yield the parameters of the nodes of each stretch of a crease that lies inside the unrolled outline."""
    slack, cells = unrolling.slack, cells_on(sizes, 2, surface)
    for axis, values in enumerate(drawing.creases.get(surface, ())):
        others = drawing.creases[surface][1 - axis]
        junctions, along = unrolling.length(1 - axis, others), sides[..., 1 - axis]
        for value in values:
            offsets = sides[..., axis] - unrolling.length(axis, value)
            on = abs(offsets) < slack
            # The sides that leave the crease, to its left and to its right, each change outside to inside there.
            left, right = (along[on & beyond[:, ::-1]] for beyond in (offsets <= -slack, offsets >= slack))
            for start, end in pairwise(np.unique(along[on])):
                if end - start > slack and all((own < (start + end) / 2).sum() % 2 for own in (left, right)):
                    between = others[(junctions > start + slack) & (junctions < end - slack)]
                    breaks = np.insert(unrolling.parameter(1 - axis, [start, end]), 1, between)
                    t = spaced(partial(drawing.on_line, surface, axis, value), breaks, cells, sizes.angle)
                    yield np.column_stack([np.full_like(t, value), t][:: 1 - 2 * axis])


@contextmanager
def _scratch_model(gmsh: Any) -> Iterator[None]:
    current, recombines = gmsh.model.getCurrent(), gmsh.option.getNumber("Mesh.RecombineAll")
    gmsh.model.add("unrolled")
    gmsh.option.setNumber("Mesh.RecombineAll", 0)
    try:
        yield
    finally:
        gmsh.option.setNumber("Mesh.RecombineAll", recombines)
        gmsh.model.remove()
        if gmsh.model.getCurrent() != current:
            gmsh.model.setCurrent(current)


def _triangulated(gmsh: Any, points: Array, paths: list[Array], outline: int, graded: bool) -> tuple[Array, Array]:
    """Mesh the plane within the first few of some paths through points. Return the points added, and the triangles."""
    model, geo = gmsh.model, gmsh.model.geo
    used = np.unique(np.concatenate(paths)).tolist()
    for index in used:
        geo.addPoint(*points[index], 0, tag=index + 1)
    edges = [
        np.array([pair for path in some for pair in pairwise(path) if pair[0] != pair[1]]).reshape(-1, 2)
        for some in (paths[:outline], paths[outline:])
    ]
    sides, inner = (np.array([geo.addLine(*pair) for pair in (own + 1).tolist()], dtype=int) for own in edges)
    for line in (*sides, *inner):
        geo.mesh.setTransfiniteCurve(line, 2)
    if (np.bincount(edges[0].ravel()) % 2).any():
        raise MeshingError("the outline of a surface with creases cannot be unrolled. Split it along them")
    loop = components(edges[0])
    # The outer loop comes first, and has the leftmost point.
    outer = loop[points[edges[0][:, 0], 0].argmin()]
    loops = [geo.addCurveLoops(sides[loop == number])[0] for number in sorted(set(loop), key=lambda n: n != outer)]
    plane = geo.addPlaneSurface(loops)
    geo.synchronize()
    model.mesh.embed(1, inner, 2, plane)
    model.mesh.embed(0, [path[0] + 1 for path in paths if len(path) == 1], 2, plane)
    model.mesh.setSizeFromBoundary(2, plane, graded)
    if failure := failure_to_mesh(gmsh, 2):
        raise MeshingError(f"a surface with creases cannot be unrolled ({failure}). Split it along them")
    tags, x, _ = model.mesh.getNodes(2, plane)
    index_of = np.zeros(model.mesh.getMaxNodeTag() + 1, dtype=np.int64)
    index_of[tags] = len(points) + np.arange(len(tags))
    index_of[[model.mesh.getNodes(0, index + 1)[0][0] for index in used]] = used
    return np.reshape(x, (-1, 3))[:, :2], index_of[model.mesh.getElementsByType(_TRIANGLE, plane)[1]].reshape(-1, 3)
