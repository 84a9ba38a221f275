"""A closed STL surface as a body in open space."""

from itertools import product
from pathlib import Path
from typing import Any

import numpy as np

from pml_dolfinx.errors import InputError
from pml_dolfinx.geometry.scripts import content_of
from pml_dolfinx.mesh.topology import components, identify
from pml_dolfinx.model.geometry import Body
from pml_dolfinx.support.arrays import Array, shown

_TRIANGLE = 2
"""gmsh's type of an element with three nodes."""
_EDGES = [[0, 1], [1, 2], [2, 0]]


def surround_facets(gmsh: Any, body: Body) -> None:
    """Make the model of a body of facets in a box. They are kept as they are, and may face either way."""
    model, geo = gmsh.model, gmsh.model.geo
    points, triangles = _facets(gmsh, Path(body.path))
    piece = components(_edges_of_closed(points * body.scale, triangles, Path(body.path).name))
    shells = [triangles[piece == number] for number in np.unique(piece)]
    surfaces = [model.addDiscreteEntity(2) for _ in shells]
    for surface, shell, new in zip(surfaces, shells, _first_uses(shells), strict=True):
        model.mesh.addNodes(2, surface, new + 1, points[new].ravel())
        model.mesh.addElementsByType(surface, _TRIANGLE, [], shell.ravel() + 1)

    inside = np.array(
        [[a is not b and _encloses(points[b], points[a[0]].mean(axis=0)) for b in shells] for a in shells]
    )
    depths = inside.sum(axis=1)
    loops = np.array([geo.addSurfaceLoop([surface]) for surface in surfaces])
    low, high = points[triangles].min(axis=(0, 1)), points[triangles].max(axis=(0, 1))
    margin = body.margin / body.scale if body.margin else (high - low).max() / 4
    sides = _box(geo, np.array([low - margin, high + margin]))
    regions: dict[str, list[int]] = {"exterior": [geo.addVolume([geo.addSurfaceLoop(sides), *loops[depths == 0]])]}
    for index, depth in enumerate(depths if body.penetrable else ()):
        volume = geo.addVolume([loops[index], *loops[inside[:, index] & (depths == depth + 1)]])
        regions.setdefault("exterior" if depth % 2 else "body", []).append(volume)
    geo.synchronize()
    hidden = [] if body.penetrable else np.array(surfaces)[depths > 0].tolist()
    model.removeEntities([(2, surface) for surface in hidden])
    for name, volumes in regions.items():
        model.addPhysicalGroup(3, volumes, name=name)
    model.addPhysicalGroup(2, [surface for surface in surfaces if surface not in hidden], name="body")
    model.addPhysicalGroup(2, sides, name="outer")
    gmsh.option.setNumber("Mesh.ScalingFactor", body.scale)


def _facets(gmsh: Any, path: Path) -> tuple[Array, Array]:
    """Return the points and the triangles of a file, less any that repeat or have only two corners."""
    content_of(path)
    gmsh.merge(str(path))
    tags, x, _ = gmsh.model.mesh.getNodes(returnParametricCoord=False)
    order = np.argsort(tags)
    triangles = np.searchsorted(tags[order], gmsh.model.mesh.getElementsByType(_TRIANGLE)[1]).reshape(-1, 3)
    triangles = triangles[(triangles != np.roll(triangles, 1, axis=1)).all(axis=1)]
    if not len(triangles):
        raise InputError(f"{path.name} holds no facets. Export the body as STL again.")
    gmsh.model.mesh.clear()
    gmsh.model.removeEntities(gmsh.model.getEntities())
    return x.reshape(-1, 3)[order], triangles[np.unique(identify(triangles), return_index=True)[1]]


def _edges_of_closed(points: Array, triangles: Array, name: str) -> Array:
    """Number the edges of each triangle, and refuse a surface on which one is not between two of them."""
    edges = identify(triangles[:, _EDGES])
    uses = np.bincount(edges.ravel())[edges]
    for wrong, fault, fix in (
        (uses == 1, "is not closed: it has a hole or a gap", "Fill its holes and merge its close vertices"),
        (uses > 2, "is not the surface of a solid: three or more facets share an edge", "Unite or part its solids"),
    ):
        if wrong.any():
            place = shown(points[triangles[:, _EDGES][wrong][0]].mean(axis=0))
            raise InputError(f"The STL surface {name} {fault} at {place}. {fix} in a mesh editor.")
    return edges


def _first_uses(shells: list[Array]) -> list[Array]:
    """Return the vertices of each shell that no earlier one has."""
    vertices, first = np.unique(np.concatenate(shells), return_index=True)
    owner = np.searchsorted(np.cumsum([shell.size for shell in shells]), first, side="right")
    return [vertices[owner == index] for index in range(len(shells))]


def _encloses(triangles: Array, point: Array) -> bool:
    """Tell whether a ray from a point crosses a closed surface an odd number of times."""
    a, b, c = (triangles - point).swapaxes(0, 1)
    ray = np.array([0.5377, 0.3188, 0.7805])  # Along no axis or diagonal, so that it meets no edge.
    sides = np.array([np.cross(a, b) @ ray, np.cross(b, c) @ ray, np.cross(c, a) @ ray])
    return bool((sides * (np.cross(a, b) * c).sum(axis=1) > 0).all(axis=0).sum() % 2)


def _box(geo: Any, bounds: Array) -> list[int]:
    """Draw the six sides of a box."""
    corners = [geo.addPoint(*bounds[list(index), [0, 1, 2]]) for index in product((0, 1), repeat=3)]
    lines = {
        (a, a | bit): geo.addLine(corners[a], corners[a | bit]) for a in range(8) for bit in (1, 2, 4) if not a & bit
    }
    sides = [
        [line for (a, b), line in lines.items() if a & bit == b & bit == level]
        for bit in (1, 2, 4)
        for level in (0, bit)
    ]
    return [geo.addPlaneSurface(geo.addCurveLoops(side)) for side in sides]
