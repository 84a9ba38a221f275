"""Filling a non-convex open boundary out to a box with the exterior medium, since waves cross its notches."""

from dataclasses import replace
from itertools import pairwise, product
from typing import Any

import numpy as np

from pml_dolfinx.domain.open_boundary import OpenBoundary
from pml_dolfinx.errors import InputError
from pml_dolfinx.geometry.session import failure_to_mesh, private_gmsh
from pml_dolfinx.mesh.curving import bend, untangled
from pml_dolfinx.mesh.locate import locate
from pml_dolfinx.mesh.mesh import AXIS, FILLER, NONE, OPEN, Mesh
from pml_dolfinx.mesh.topology import components, find
from pml_dolfinx.support.arrays import Array, norms, unit


class _Sketch:
    """A gmsh model in coordinates of order one, whose first points and edges are those of the open boundary."""

    def __init__(self, gmsh: Any, open_boundary: OpenBoundary, frame: Array) -> None:
        self.geo, self.open_boundary, self.mesh = gmsh.model.geo, open_boundary, open_boundary.mesh
        self.origin, self.scale, self.frame = self.mesh.points.mean(axis=0), self.mesh.diameter, frame
        self.x = self.local(self.mesh.points)
        for vertex in np.unique(open_boundary.vertices).tolist():
            self.geo.addPoint(*np.append(self.x[vertex], 0)[:3], tag=vertex + 1)
        self.geo.setMaxTag(0, len(self.x))
        self.lines: dict[tuple[int, int], int] = {}
        self.regions: dict[int, int] = {}
        """The region of each surface or volume."""
        self.facet_tags: dict[int, int] = {}
        """The tag of each new curve or surface."""

    def local(self, points: Array) -> Array:
        return (points - self.origin) @ self.frame.T / self.scale

    def point(self, x: Array) -> int:
        return self.geo.addPoint(*np.append(x, 0)[:3])

    def path(self, points: list[int]) -> list[int]:
        """Return the signed lines through some points. Those between the mesh's vertices stay whole."""
        for a, b in pairwise(points):
            if (a, b) not in self.lines:
                self.lines[a, b] = self.geo.addLine(a, b)
                self.lines[b, a] = -self.lines[a, b]
                if max(a, b) <= len(self.x):
                    self.geo.mesh.setTransfiniteCurve(self.lines[a, b], 2)
        return [self.lines[pair] for pair in pairwise(points)]

    def loop(self, points: list[int]) -> int:
        return self.geo.addCurveLoop(self.path([*points, points[0]]))

    def refusal(self, reason: str) -> InputError:
        return InputError(
            f"The open boundary {self.open_boundary.tags.open_name} is not convex or has a spike, and cannot be "
            f"filled out because {reason}. Draw a convex open boundary around it, such as a box."
        )


def filled(open_boundary: OpenBoundary, size: float) -> Mesh:
    """Return a mesh of simplices with the gap between its open boundary and a box filled by cells of a size."""
    mesh = open_boundary.mesh
    frame = np.eye(mesh.dim)
    if mesh.dim == 3 and len(open_boundary.infinite_walls.facet_tags):
        up = -open_boundary.infinite_walls.normals[0]
        across = unit(np.cross(up, frame[abs(up).argmin()]))
        frame = np.array([across, np.cross(up, across), up])
    with private_gmsh() as gmsh:
        gmsh.option.setNumber("Geometry.AutoCoherence", 0)
        sketch = _Sketch(gmsh, open_boundary, frame)
        margin = min(size / sketch.scale, 0.2, 1.5 * mesh.sizes[open_boundary.cells].max() / sketch.scale)
        box = np.array([sketch.x.min(axis=0) - margin, sketch.x.max(axis=0) + margin])
        if open_boundary.faces_the_axis:
            box[0, 0] = sketch.local(np.zeros(2))[0]
        (_draw_2d if mesh.dim == 2 else _draw_3d)(sketch, box)
        gmsh.model.geo.synchronize()
        gmsh.option.setNumber("Mesh.MeshSizeMax", min(size / sketch.scale, 2 * margin))
        if failure := failure_to_mesh(gmsh, mesh.dim):
            raise sketch.refusal(f"gmsh cannot mesh the gap ({failure})")
        result = _joined(gmsh, sketch)
    # The old open boundary now has the same medium on both sides, so it may be straightened where that helps.
    walls = (result.facet_tags != NONE) | (result.regions[:, None] != result.regions[result.across])
    result = untangled(result, np.ones(len(result), dtype=bool), walls)
    if ((result.across < 0) & (result.facet_tags == NONE)).any() or result.distortion().min() <= 0:
        raise sketch.refusal("the cells in the gap do not fit it")
    return result


def _draw_2d(sketch: _Sketch, box: Array) -> None:
    """Draw one surface between each wall or interface and the next, which extend straight to the box."""
    open_boundary, x = sketch.open_boundary, sketch.x
    tangent = x[open_boundary.vertices[:, 1]] - x[open_boundary.vertices[:, 0]]
    anticlockwise = (tangent[:, ::-1] * [1, -1] * open_boundary.normals.sum(axis=1)).sum(axis=1) > 0
    edges = np.where(anticlockwise[:, None], open_boundary.vertices, open_boundary.vertices[:, ::-1])
    following = dict(edges.tolist())
    if len(following) < len(edges):
        raise sketch.refusal("it touches itself")
    region = dict(zip(edges[:, 0].tolist(), sketch.mesh.regions[open_boundary.cells].tolist(), strict=True))
    infinite_walls = dict(
        zip(
            open_boundary.infinite_walls.vertices.tolist(),
            open_boundary.infinite_walls.facet_tags.tolist(),
            strict=True,
        )
    )
    corners = box[[[0, 0], [1, 0], [1, 1], [0, 1]], [0, 1]]
    centre = box.mean(axis=0)

    def chain(start: int) -> list[int]:
        vertices = [start, following.pop(start)]
        while vertices[-1] not in infinite_walls and vertices[-1] != start:
            vertices.append(following.pop(vertices[-1]))
        return [vertex + 1 for vertex in vertices]

    def bearing(points: Array) -> Array:
        return np.angle((points - centre) @ [1, 1j])

    def on_box(points: list[int]) -> list[int]:
        sketch.facet_tags |= dict.fromkeys(map(abs, sketch.path(points)), OPEN)
        return points

    if not infinite_walls:
        if len(np.unique(open_boundary.tags.media(sketch.mesh.regions[open_boundary.cells]))) > 1:
            raise sketch.refusal("its parts lie in different materials")
        outline = [sketch.point(corner) for corner in corners]
        loops = [sketch.loop(on_box([*outline, outline[0]])[:-1])]
        while following:
            loops.append(sketch.loop(chain(next(iter(following)))[:-1]))
        sketch.regions[sketch.geo.addPlaneSurface(loops)] = region[edges[0, 0]]
        return

    directions, ends = unit(open_boundary.along_walls()), {}
    for vertex, facet_tag in infinite_walls.items():
        with np.errstate(divide="ignore", invalid="ignore"):
            length = np.nanmin(np.nanmax((box - x[vertex]) / directions[vertex], axis=0))
        ray = np.linspace(0.02, 1, 200)[:, None] * length * directions[vertex]
        gaps = locate(sketch.mesh, sketch.mesh.points[vertex] + sketch.scale * ray, 1e-12 * sketch.scale)[2]
        if np.isfinite(gaps).any():
            raise sketch.refusal("a wall or interface that meets it would run back into the region")
        ends[vertex + 1] = (sketch.point(x[vertex] + ray[-1]), bearing(x[vertex] + ray[-1]))
        sketch.facet_tags[abs(sketch.path([vertex + 1, ends[vertex + 1][0]])[0])] = facet_tag
    for start in [vertex for vertex in infinite_walls if vertex in following]:
        inner = chain(start)
        (first, low), (last, high) = ends[inner[0]], ends[inner[-1]]
        turns = (bearing(corners) - low) % (2 * np.pi)
        span = (high - low) % (2 * np.pi) or 2 * np.pi
        between = [sketch.point(corners[i]) for i in np.argsort(turns) if 1e-6 < turns[i] < span - 1e-6]
        outer = on_box([first, *between, last])
        sketch.regions[sketch.geo.addPlaneSurface([sketch.loop([*inner[::-1], *outer])])] = region[start]
    if following:
        raise sketch.refusal("it has a part that is apart from the rest")


def _draw_3d(sketch: _Sketch, box: Array) -> None:
    """Draw the volume between the open boundary and a box, which may stand on one flat wall."""
    open_boundary, infinite_walls, geo = sketch.open_boundary, sketch.open_boundary.infinite_walls, sketch.geo
    if len(np.unique(open_boundary.tags.media(sketch.mesh.regions[open_boundary.cells]))) > 1:
        raise sketch.refusal("it runs through several materials")
    faces = [geo.addPlaneSurface([sketch.loop(face)]) for face in (open_boundary.vertices + 1).tolist()]
    for face in faces:
        geo.mesh.setTransfiniteSurface(face)
    holes = []
    if len(infinite_walls.facet_tags):
        heights = sketch.x[infinite_walls.vertices, 2]
        flat = np.ptp(heights) < 1e-7 and norms(infinite_walls.normals - infinite_walls.normals[0]).max() < 1e-6
        if (
            not flat
            or len(set(infinite_walls.facet_tags.tolist())) > 1
            or sketch.x[open_boundary.vertices, 2].min() < heights[0] - 1e-7
        ):
            raise sketch.refusal("it meets more than one flat wall")
        box[0, 2] = heights.mean()
        edges = (infinite_walls.vertices.reshape(-1, 2) + 1).tolist()
        holes = geo.addCurveLoops([abs(sketch.path(edge)[0]) for edge in edges])
    corners = [sketch.point(box[list(index), [0, 1, 2]]) for index in product((0, 1), repeat=3)]
    for index, face in enumerate(([0, 2, 6, 4], [1, 3, 7, 5], [0, 1, 3, 2], [4, 5, 7, 6], [0, 1, 5, 4], [2, 3, 7, 6])):
        floor = index == 0 and len(holes) > 0
        surface = geo.addPlaneSurface([sketch.loop([corners[i] for i in face]), *(holes if floor else [])])
        sketch.facet_tags[surface] = int(infinite_walls.facet_tags[0]) if floor else OPEN
    piece = components(open_boundary.vertices)
    shells = [list(sketch.facet_tags), *(np.array(faces)[piece == number].tolist() for number in np.unique(piece))]
    shells = [[*sketch.facet_tags, *faces]] if len(holes) else shells
    volume = geo.addVolume([geo.addSurfaceLoop(shell) for shell in shells])
    sketch.regions[volume] = int(sketch.mesh.regions[open_boundary.cells[0]])


def _joined(gmsh: Any, sketch: _Sketch) -> Mesh:
    """Append the new cells to the mesh, and bend those beside the old open boundary to it."""
    mesh, open_boundary, dim = sketch.mesh, sketch.open_boundary, sketch.mesh.dim
    tags, coordinates, _ = gmsh.model.mesh.getNodes(returnParametricCoord=False)
    vertex_of = np.full(int(tags.max()) + 1, -1)
    for vertex in np.unique(open_boundary.vertices).tolist():
        vertex_of[gmsh.model.mesh.getNodes(0, vertex + 1)[0][0]] = vertex
    new = vertex_of[tags] < 0
    vertex_of[tags[new]] = len(mesh.points) + np.arange(new.sum())
    points = sketch.origin + sketch.scale * coordinates.reshape(-1, 3)[new, :dim] @ sketch.frame

    def elements(of_dim: int, entity: int) -> Array:
        nodes = gmsh.model.mesh.getElements(of_dim, entity)[2]
        if not nodes:
            raise sketch.refusal("gmsh cannot mesh the gap")
        return vertex_of[nodes[0]].reshape(-1, of_dim + 1)

    blocks = [elements(dim, entity) for entity in sketch.regions]
    regions = np.repeat(list(sketch.regions.values()), [len(block) for block in blocks])
    gap = Mesh.straight(mesh.cell_type, np.concatenate([mesh.points, points]), np.concatenate(blocks), regions)
    gap = replace(gap, cell_tags=np.full(len(gap), FILLER)).with_order(mesh.order)
    for entity, facet_tag in sketch.facet_tags.items():
        gap.facet_tags[find(gap.cells[:, gap.cell_type.facets], elements(dim - 1, entity)) >= 0] = facet_tag
    if open_boundary.tags.spec.axisymmetric:
        gap.points[abs(gap.points[:, 0]) < 1e-10 * sketch.scale, 0] = 0
        gap.facet_tags[(gap.points[gap.cells[:, gap.cell_type.facets], 0] == 0).all(axis=2)] = AXIS

    for part_dim in range(1, dim):
        corners = np.array(mesh.cell_type.facet.topology[part_dim])
        owners = np.repeat(open_boundary.cells, len(corners))

        def place(rows: Array, vertices: Array, weights: Array, _current: Array, owners: Array = owners) -> Array:
            local = (mesh.cells[owners[rows], None, :] == vertices[:, :, None]).argmax(axis=2)
            return mesh.place(owners[rows], weights @ mesh.cell_type.corners[local])

        gap = bend(gap, part_dim, open_boundary.vertices[:, corners].reshape(-1, part_dim + 1), place)
    return replace(mesh, facet_tags=np.where(mesh.facet_tags == OPEN, NONE, mesh.facet_tags)).joined(gap)
