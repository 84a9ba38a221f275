"""The open boundary of a grid: its shape, the walls that run on beyond it, and the directions of a layer."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from pml_dolfinx.arrays import Array, norms, shown, unit
from pml_dolfinx.meshing.grid import AXIS, NONE, OPEN, Grid
from pml_dolfinx.meshing.layout import Layout
from pml_dolfinx.meshing.topology import components, find, identify
from pml_dolfinx.model.errors import InputError

_LONGEST_MITRE = 2.5
"""In thicknesses of the layer. A corner of 47° has this one."""


@dataclass(frozen=True)
class Runners:
    """The walls and interfaces that meet the open boundary: one row for each vertex at which one does.

    Attributes:
        vertices: The vertex.
        normals: The wall's outward normal there.
        labels: The wall's label; `NONE` for an interface.
        inward: From the vertex to the middle of the wall's side.
    """

    vertices: Array
    normals: Array
    labels: Array
    inward: Array


def fit_sphere(points: Array) -> tuple[Array, float, float]:
    """Return the centre and radius of the best circle or sphere, and the worst miss as a share of the radius."""
    middle, scale = points.mean(axis=0), np.ptp(points, axis=0).max()
    x = (points - middle) / scale
    fit, _, rank, _ = np.linalg.lstsq(np.column_stack([2 * x, np.ones(len(x))]), (x**2).sum(axis=1), rcond=1e-6)
    distances = norms(x - fit[:-1])
    miss = np.ptp(distances) / distances.mean() if rank > x.shape[1] else np.inf
    return middle + scale * fit[:-1], float(scale * distances.mean()), float(miss)


def along_axes(normals: Array) -> Array:
    """Tell which unit vectors lie along a coordinate axis."""
    return np.sort(abs(normals), axis=-1)[..., -2] < 1e-7


class Rim:
    """The sides with an open label.

    Attributes:
        cells: The cell of each side.
        sides: Its number in that cell.
        vertices: Its vertices.
        normals: Its outward normal at each of them.
    """

    def __init__(self, grid: Grid, layout: Layout, labels: tuple[int, ...] = (OPEN,)) -> None:
        self.grid, self.layout = grid, layout
        self._open = np.isin(grid.labels, labels)
        self.cells, self.sides = np.nonzero(self._open)
        self.vertices = grid.side_vertices(self.cells, self.sides)
        self.normals = grid.normals(self.cells, self.sides, grid.shape.side.corners)[1]
        self._ridge_corners = np.array(grid.shape.side.topology[-2])

    @cached_property
    def samples(self) -> tuple[Array, Array]:
        """Positions and normals at a few points of each side."""
        return self.grid.normals(self.cells, self.sides, self.grid.shape.side.nodes(2))

    @cached_property
    def runners(self) -> Runners:
        """The walls and interfaces that run on beyond the open boundary."""
        grid = self.grid
        cells, sides = np.nonzero(((grid.labels != NONE) & ~self._open) | self.layout.interfaces(grid))
        vertices = grid.side_vertices(cells, sides)
        ridges = self.vertices[:, self._ridge_corners].reshape(-1, self._ridge_corners.shape[1])
        rows, ridge = np.nonzero(find(vertices[:, self._ridge_corners], ridges) >= 0)
        normals = grid.normals(cells[rows], sides[rows], grid.shape.side.corners)[1]
        corner = self._ridge_corners[ridge]
        shared = np.take_along_axis(vertices[rows], corner, axis=1)
        inward = grid.points[vertices[rows]].mean(axis=1, keepdims=True) - grid.points[shared]
        return Runners(
            shared.ravel(),
            np.take_along_axis(normals, corner[..., None], axis=1).reshape(-1, grid.dim),
            np.repeat(grid.labels[cells[rows], sides[rows]], corner.shape[1]),
            inward.reshape(-1, grid.dim),
        )

    @cached_property
    def sphere(self) -> tuple[Array, float] | None:
        """The centre and radius, if the sides are those of a circle or sphere that bounds the region from outside."""
        x, normals = self.samples
        straight = (self.grid.bent[self.cells] < 0).all()
        centre, radius, miss = fit_sphere(self.grid.points[np.unique(self.vertices)])
        facing = np.einsum("sqi,sqi->sq", unit(x - centre), normals).min()
        # A straight-sided mesh stands for the sphere through its vertices, unless it is as coarse as a box.
        coarsest = (0.9 if self.grid.dim == 2 else 0.8) if straight else 0.9
        return (centre, radius) if miss < 1e-5 and facing > coarsest else None

    @cached_property
    def is_box(self) -> bool:
        """Whether every side, and every wall that meets them, is normal to a coordinate axis."""
        return bool(along_axes(self.samples[1]).all() and along_axes(self.runners.normals).all())

    @cached_property
    def _mitres(self) -> Array:
        """At each vertex, the mean of the sides' normals, lengthened so that the layer keeps its thickness."""
        grid = self.grid
        x = grid.points[self.vertices]
        if self.sphere is not None:
            radial = np.zeros_like(grid.points)
            radial[self.vertices] = unit(x - self.sphere[0])
            return radial
        weights = np.ones(self.vertices.shape)
        if grid.dim == 3:
            edges = grid.shape.side.edges
            for corner in range(x.shape[1]):
                ends = edges[(edges == corner).any(axis=1)].sum(axis=1) - corner
                first, second = (unit(x[:, end] - x[:, corner]) for end in ends)
                weights[:, corner] = np.arccos(np.clip((first * second).sum(axis=1), -1, 1))
        total, weight = np.zeros_like(grid.points), np.zeros(len(grid.points))
        np.add.at(total, self.vertices, weights[..., None] * self.normals)
        np.add.at(weight, self.vertices, weights)
        return unit(total) * (weight / np.maximum(norms(total), 0.2 * weight + 1e-300))[:, None]

    @cached_property
    def _edges(self) -> Array:
        return self.vertices[:, self.grid.shape.side.edges].reshape(-1, 2)

    def _spreading(self, directions: Array) -> Array:
        """Return for each edge the angle by which the directions at its ends part. It is negative if they meet."""
        first, second = self._edges.T
        along = unit(self.grid.points[second] - self.grid.points[first])
        return ((unit(directions[second]) - unit(directions[first])) * along).sum(axis=1)

    @cached_property
    def parts(self) -> tuple[Array, Array]:
        """For each piece: how it bulges, from 1 for a sphere to −1 around a hole; and whether it is closed."""
        ridges = identify(self.vertices[:, self._ridge_corners])
        piece = np.unique(components(ridges), return_inverse=True)[1]
        ends = np.bincount(piece, (np.bincount(ridges.ravel())[ridges] == 1).any(axis=1))
        middle = self.grid.shape.side.corners.mean(axis=0, keepdims=True)
        x, normals = np.zeros((2, len(piece), 1, self.grid.dim))
        for side in np.unique(self.sides):
            x[self.sides == side], normals[self.sides == side] = self.grid.map_side(
                self.cells[self.sides == side], side, middle
            )
        centres = np.column_stack([np.bincount(piece, column) / np.bincount(piece) for column in x[:, 0].T])
        arms, normals = x[:, 0] - centres[piece], normals[:, 0]
        most = np.bincount(piece, norms(arms) * norms(normals))
        return np.bincount(piece, (arms * normals).sum(axis=1)) / np.maximum(most, 1e-300), ends == 0

    @property
    def closed_parts(self) -> Array:
        """How each closed piece bulges: it is negative around a hole."""
        bulges, closed = self.parts
        return bulges[closed]

    @cached_property
    def is_convex(self) -> bool:
        """Whether no wave that has left can come back in, up to the facets of a coarse 3D mesh."""
        x = self.grid.points[self.vertices]
        tilt = unit(self._mitres[self.vertices]) - self.normals
        # Polynomial sides meet at slight kinks, in proportion to how far each of them turns.
        turn = norms(self.normals - self.normals[:, :1]).max(axis=1, keepdims=True)
        reflex = ((tilt * unit(x.mean(axis=1, keepdims=True) - x)).sum(axis=2) - 0.05 * turn).max()
        most_reflex, most_meeting = (1e-3, 1e-3) if self.grid.dim == 2 else (0.25, 0.03)
        smooth = self.sphere is not None or (
            reflex < most_reflex and self._spreading(self._mitres).min() > -most_meeting
        )
        return bool(smooth and len(self.closed_parts) < 2)

    @cached_property
    def takes_a_layer(self) -> bool:
        """Whether it is convex, and has no spike around which a layer's cells would be sheared too far."""
        spike = norms(self._mitres).max() > _LONGEST_MITRE and not self.runners.labels.size
        return self.is_convex and not spike and not self.faces_the_axis

    @cached_property
    def faces_the_axis(self) -> bool:
        """Whether it is a ring around the axis of revolution, so that waves cross the hole and come back in."""
        apart = self.layout.statement.axisymmetric and AXIS not in self.runners.labels
        return bool(apart and self.normals[..., 0].min() < -1e-3)

    def along_walls(self) -> Array:
        """Return the mitres, turned at each wall or interface so that it runs on straight."""
        runners, directions = self.runners, self._mitres.copy()
        spread = np.zeros((*directions.shape, self.grid.dim))
        np.add.at(spread, runners.vertices, runners.normals[:, :, None] * runners.normals[:, None, :])
        held = np.unique(runners.vertices)
        strengths, axes = np.linalg.eigh(spread[held])
        free = axes * (strengths < 1e-4 * strengths[:, -1:])[:, None, :]
        turned = (free @ free.swapaxes(1, 2) @ directions[held, :, None])[..., 0]
        directions[held] = unit(turned)
        outward = np.full(len(directions), np.inf)
        np.minimum.at(outward, self.vertices, (directions[self.vertices] * self.normals).sum(axis=2))
        backward = (directions[runners.vertices] * unit(runners.inward)).sum(axis=1) > 0.9
        for row in np.flatnonzero((outward[runners.vertices] < 0.1) | backward):
            label, place = runners.labels[row], shown(self.grid.points[runners.vertices[row]])
            wall = "an interface" if label == NONE else self.layout.boundary_name(label)
            raise InputError(
                f"At {place}, {wall} meets the open boundary {self.layout.open_name} so that it cannot run on "
                "straight beyond it. Draw the open boundary across it, or add it to the open boundary."
            )
        self._refuse_facing_parts(directions)
        directions[held] /= np.maximum(outward[held], 0.3)[:, None]
        return directions

    def _refuse_facing_parts(self, directions: Array) -> None:
        """Refuse two parts that stand on one wall, since what leaves one along the wall would enter the other."""
        part = np.zeros(len(directions), dtype=int)
        part[self.vertices] = components(self.vertices)[:, None]
        vertices, normals = (rows[:: len(rows) // 500 + 1] for rows in (self.runners.vertices, self.runners.normals))
        towards = unit(self.grid.points[vertices] - self.grid.points[vertices, None])
        ahead = np.einsum("abi,ai->ab", towards, directions[vertices]) > 0.9
        level = (normals @ normals.T > 1 - 1e-6) & (abs(np.einsum("abi,ai->ab", towards, normals)) < 1e-6)
        for row, _ in np.argwhere(ahead & ahead.T & level & (part[vertices] != part[vertices, None])):
            raise InputError(
                f"Waves that leave the open boundary {self.layout.open_name} at "
                f"{shown(self.grid.points[vertices[row]])} run into another part of it. Draw one around both."
            )

    def with_directions(self) -> Grid:
        """Return the grid with the direction of a conformal layer at each open vertex."""
        directions = self.along_walls()
        held = np.isin(np.arange(len(directions)), self.runners.vertices)
        least = np.minimum(self._spreading(self._mitres), 0) - 1e-3
        pairs = np.concatenate([self._edges, self._edges[:, ::-1]])
        # Beside a wall that leans over the boundary, the layer leans with it, so that no two directions meet.
        while True:
            meeting = np.tile(self._spreading(directions) < least, 2)
            source, target = pairs[meeting & held[pairs[:, 0]] & ~held[pairs[:, 1]]].T
            if not len(source):
                break
            directions[target], held[target] = directions[source], True
        outward = (directions[self.vertices] * self.normals).sum(axis=2).min(axis=1)
        if outward.min() < 0.05 or (self.grid.dim == 2 and (self._spreading(directions) < least).any()):
            raise InputError(
                f"The walls or interfaces that meet the open boundary {self.layout.open_name} run towards each other "
                "beyond it, so no layer can continue them. Draw the open boundary further out, past where they meet."
            )
        slots = np.zeros_like(self.grid.directions)
        slots[:, 0] = directions
        return replace(self.grid, directions=slots)
