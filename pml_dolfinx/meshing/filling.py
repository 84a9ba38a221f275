"""Filling a non-convex open boundary out to a box with the exterior medium, since waves cross its notches."""

from dataclasses import replace
from itertools import pairwise, product
from typing import Any

import numpy as np

from pml_dolfinx.arrays import Array, norms, unit
from pml_dolfinx.meshing.curving import bend, untangled
from pml_dolfinx.meshing.grid import AXIS, FILLER, NONE, OPEN, Grid
from pml_dolfinx.meshing.locate import locate
from pml_dolfinx.meshing.rim import Rim
from pml_dolfinx.meshing.session import failure_to_mesh, private_gmsh
from pml_dolfinx.meshing.topology import components, find
from pml_dolfinx.model.errors import InputError


class _Sketch:
    """A gmsh model in coordinates of order one, whose first points and edges are those of the open boundary."""

    def __init__(self, gmsh: Any, rim: Rim, frame: Array) -> None:
        self.geo, self.rim, self.grid = gmsh.model.geo, rim, rim.grid
        self.origin, self.scale, self.frame = self.grid.points.mean(axis=0), self.grid.diameter, frame
        self.x = self.local(self.grid.points)
        for vertex in np.unique(rim.vertices).tolist():
            self.geo.addPoint(*np.append(self.x[vertex], 0)[:3], tag=vertex + 1)
        self.geo.setMaxTag(0, len(self.x))
        self.lines: dict[tuple[int, int], int] = {}
        self.regions: dict[int, int] = {}
        """The region of each surface or volume."""
        self.labels: dict[int, int] = {}
        """The label of each new curve or surface."""

    def local(self, points: Array) -> Array:
        return (points - self.origin) @ self.frame.T / self.scale

    def point(self, x: Array) -> int:
        return self.geo.addPoint(*np.append(x, 0)[:3])

    def path(self, points: list[int]) -> list[int]:
        """Return the signed lines through some points. Those between the grid's vertices stay whole."""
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
            f"The open boundary {self.rim.layout.open_name} is not convex or has a spike, and cannot be filled out "
            f"because {reason}. Draw a convex open boundary around it, such as a box."
        )


def filled(rim: Rim, size: float) -> Grid:
    """Return a grid of simplices with the gap between its open boundary and a box filled by cells of a size."""
    grid = rim.grid
    frame = np.eye(grid.dim)
    if grid.dim == 3 and len(rim.runners.labels):
        up = -rim.runners.normals[0]
        across = unit(np.cross(up, frame[abs(up).argmin()]))
        frame = np.array([across, np.cross(up, across), up])
    with private_gmsh() as gmsh:
        gmsh.option.setNumber("Geometry.AutoCoherence", 0)
        sketch = _Sketch(gmsh, rim, frame)
        margin = min(size / sketch.scale, 0.2, 1.5 * grid.sizes[rim.cells].max() / sketch.scale)
        box = np.array([sketch.x.min(axis=0) - margin, sketch.x.max(axis=0) + margin])
        if rim.faces_the_axis:
            box[0, 0] = sketch.local(np.zeros(2))[0]
        (_draw_2d if grid.dim == 2 else _draw_3d)(sketch, box)
        gmsh.model.geo.synchronize()
        gmsh.option.setNumber("Mesh.MeshSizeMax", min(size / sketch.scale, 2 * margin))
        if failure := failure_to_mesh(gmsh, grid.dim):
            raise sketch.refusal(f"gmsh cannot mesh the gap ({failure})")
        result = _joined(gmsh, sketch)
    # The old open boundary now has the same medium on both sides, so it may be straightened where that helps.
    walls = (result.labels != NONE) | (result.regions[:, None] != result.regions[result.across])
    result = untangled(result, np.ones(len(result), dtype=bool), walls)
    if ((result.across < 0) & (result.labels == NONE)).any() or result.distortion().min() <= 0:
        raise sketch.refusal("the cells in the gap do not fit it")
    return result


def _draw_2d(sketch: _Sketch, box: Array) -> None:
    """Draw one surface between each wall or interface and the next, which run on straight to the box."""
    rim, x = sketch.rim, sketch.x
    tangent = x[rim.vertices[:, 1]] - x[rim.vertices[:, 0]]
    anticlockwise = (tangent[:, ::-1] * [1, -1] * rim.normals.sum(axis=1)).sum(axis=1) > 0
    edges = np.where(anticlockwise[:, None], rim.vertices, rim.vertices[:, ::-1])
    following = dict(edges.tolist())
    if len(following) < len(edges):
        raise sketch.refusal("it touches itself")
    region = dict(zip(edges[:, 0].tolist(), sketch.grid.regions[rim.cells].tolist(), strict=True))
    runners = dict(zip(rim.runners.vertices.tolist(), rim.runners.labels.tolist(), strict=True))
    corners = box[[[0, 0], [1, 0], [1, 1], [0, 1]], [0, 1]]
    centre = box.mean(axis=0)

    def chain(start: int) -> list[int]:
        vertices = [start, following.pop(start)]
        while vertices[-1] not in runners and vertices[-1] != start:
            vertices.append(following.pop(vertices[-1]))
        return [vertex + 1 for vertex in vertices]

    def bearing(points: Array) -> Array:
        return np.angle((points - centre) @ [1, 1j])

    def on_box(points: list[int]) -> list[int]:
        sketch.labels |= dict.fromkeys(map(abs, sketch.path(points)), OPEN)
        return points

    if not runners:
        if len(np.unique(rim.layout.media(sketch.grid.regions[rim.cells]))) > 1:
            raise sketch.refusal("its parts lie in different materials")
        outline = [sketch.point(corner) for corner in corners]
        loops = [sketch.loop(on_box([*outline, outline[0]])[:-1])]
        while following:
            loops.append(sketch.loop(chain(next(iter(following)))[:-1]))
        sketch.regions[sketch.geo.addPlaneSurface(loops)] = region[edges[0, 0]]
        return

    directions, ends = unit(rim.along_walls()), {}
    for vertex, label in runners.items():
        with np.errstate(divide="ignore", invalid="ignore"):
            length = np.nanmin(np.nanmax((box - x[vertex]) / directions[vertex], axis=0))
        ray = np.linspace(0.02, 1, 200)[:, None] * length * directions[vertex]
        gaps = locate(sketch.grid, sketch.grid.points[vertex] + sketch.scale * ray, 1e-12 * sketch.scale)[2]
        if np.isfinite(gaps).any():
            raise sketch.refusal("a wall or interface that meets it would run back into the region")
        ends[vertex + 1] = (sketch.point(x[vertex] + ray[-1]), bearing(x[vertex] + ray[-1]))
        sketch.labels[abs(sketch.path([vertex + 1, ends[vertex + 1][0]])[0])] = label
    for start in [vertex for vertex in runners if vertex in following]:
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
    rim, runners, geo = sketch.rim, sketch.rim.runners, sketch.geo
    if len(np.unique(rim.layout.media(sketch.grid.regions[rim.cells]))) > 1:
        raise sketch.refusal("it runs through several materials")
    faces = [geo.addPlaneSurface([sketch.loop(face)]) for face in (rim.vertices + 1).tolist()]
    for face in faces:
        geo.mesh.setTransfiniteSurface(face)
    holes = []
    if len(runners.labels):
        heights = sketch.x[runners.vertices, 2]
        flat = np.ptp(heights) < 1e-7 and norms(runners.normals - runners.normals[0]).max() < 1e-6
        if not flat or len(set(runners.labels.tolist())) > 1 or sketch.x[rim.vertices, 2].min() < heights[0] - 1e-7:
            raise sketch.refusal("it meets more than one flat wall")
        box[0, 2] = heights.mean()
        edges = (runners.vertices.reshape(-1, 2) + 1).tolist()
        holes = geo.addCurveLoops([abs(sketch.path(edge)[0]) for edge in edges])
    corners = [sketch.point(box[list(index), [0, 1, 2]]) for index in product((0, 1), repeat=3)]
    for index, face in enumerate(([0, 2, 6, 4], [1, 3, 7, 5], [0, 1, 3, 2], [4, 5, 7, 6], [0, 1, 5, 4], [2, 3, 7, 6])):
        floor = index == 0 and len(holes) > 0
        surface = geo.addPlaneSurface([sketch.loop([corners[i] for i in face]), *(holes if floor else [])])
        sketch.labels[surface] = int(runners.labels[0]) if floor else OPEN
    piece = components(rim.vertices)
    shells = [list(sketch.labels), *(np.array(faces)[piece == number].tolist() for number in np.unique(piece))]
    shells = [[*sketch.labels, *faces]] if len(holes) else shells
    volume = geo.addVolume([geo.addSurfaceLoop(shell) for shell in shells])
    sketch.regions[volume] = int(sketch.grid.regions[rim.cells[0]])


def _joined(gmsh: Any, sketch: _Sketch) -> Grid:
    """Append the new cells to the grid, and bend those beside the old open boundary to it."""
    grid, rim, mesh, dim = sketch.grid, sketch.rim, gmsh.model.mesh, sketch.grid.dim
    tags, coordinates, _ = mesh.getNodes(returnParametricCoord=False)
    vertex_of = np.full(int(tags.max()) + 1, -1)
    for vertex in np.unique(rim.vertices).tolist():
        vertex_of[mesh.getNodes(0, vertex + 1)[0][0]] = vertex
    new = vertex_of[tags] < 0
    vertex_of[tags[new]] = len(grid.points) + np.arange(new.sum())
    points = sketch.origin + sketch.scale * coordinates.reshape(-1, 3)[new, :dim] @ sketch.frame

    def elements(of_dim: int, entity: int) -> Array:
        nodes = mesh.getElements(of_dim, entity)[2]
        if not nodes:
            raise sketch.refusal("gmsh cannot mesh the gap")
        return vertex_of[nodes[0]].reshape(-1, of_dim + 1)

    blocks = [elements(dim, entity) for entity in sketch.regions]
    regions = np.repeat(list(sketch.regions.values()), [len(block) for block in blocks])
    gap = Grid.straight(grid.shape, np.concatenate([grid.points, points]), np.concatenate(blocks), regions)
    gap = replace(gap, zones=np.full(len(gap), FILLER)).with_order(grid.order)
    for entity, label in sketch.labels.items():
        gap.labels[find(gap.cells[:, gap.shape.sides], elements(dim - 1, entity)) >= 0] = label
    if rim.layout.statement.axisymmetric:
        gap.points[abs(gap.points[:, 0]) < 1e-10 * sketch.scale, 0] = 0
        gap.labels[(gap.points[gap.cells[:, gap.shape.sides], 0] == 0).all(axis=2)] = AXIS

    for part_dim in range(1, dim):
        corners = np.array(grid.shape.side.topology[part_dim])
        owners = np.repeat(rim.cells, len(corners))

        def place(rows: Array, vertices: Array, weights: Array, _current: Array, owners: Array = owners) -> Array:
            local = (grid.cells[owners[rows], None, :] == vertices[:, :, None]).argmax(axis=2)
            return grid.place(owners[rows], weights @ grid.shape.corners[local])

        gap = bend(gap, part_dim, rim.vertices[:, corners].reshape(-1, part_dim + 1), place)
    return replace(grid, labels=np.where(grid.labels == OPEN, NONE, grid.labels)).joined(gap)
