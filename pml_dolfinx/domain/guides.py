"""The waveguides that leave through the open boundary: plates, ducts, films and strata, read from the drawing."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from pml_dolfinx.domain.open_boundary import OpenBoundary
from pml_dolfinx.mesh.mesh import NONE
from pml_dolfinx.mesh.topology import components
from pml_dolfinx.support.arrays import Array, norms, unit

_PARALLEL = 0.98
"""Walls that part by less than 11° guide waves over many wavelengths."""
_SLACK = 1e-6
"""What counts as no angle, or as no distance beside the size of the mesh."""
_BEARINGS = 6
"""In how many directions the strata of a 3D model are read."""


@dataclass(frozen=True, eq=False)
class Guide:
    """Parallel walls and interfaces that extend to infinity, and the strata between them.

    Attributes:
        axis: The direction in which they leave.
        normal: Their normal. The height of a point is its coordinate along this.
        heights: Those of the strata's faces, from the lowest. A half-space is drawn as far as the open boundary is.
        regions: The region of each stratum.
        walls: The tag of the lowest face and of the highest; `NONE` where a half-space goes on.
        outline: Points of the open boundary across the strata, by height.
        parallel: Whether the walls and interfaces are exactly parallel.
        square: Whether the open boundary cuts them at a right angle.
    """

    axis: Array
    normal: Array
    heights: Array
    regions: tuple[int, ...]
    walls: tuple[int, int]
    outline: Array
    parallel: bool
    square: bool

    def on_outline(self, heights: Array) -> Array:
        """Return the points of the open boundary at some heights. Beyond its ends they are its end points."""
        known = self.outline @ self.normal
        return np.stack([np.interp(heights, known, column) for column in self.outline.T], axis=-1)

    def samples(self) -> list[tuple[int, Array]]:
        """Return the region of each stratum, and some points across it."""
        across = np.linspace(0.01, 0.99, 9)
        spans = zip(self.regions, pairwise(self.heights), strict=True)
        return [(region, self.on_outline(low + across * (high - low))) for region, (low, high) in spans]


def find_guides(boundary: OpenBoundary) -> list[Guide]:
    """Return the guides of an open boundary. In 3D these are its stacks of strata, each kind once."""
    mesh, walls = boundary.mesh, boundary.infinite_walls
    if not len(walls.vertices) or mesh.periods:
        return []
    pieces = components(boundary.vertices)
    piece_at = np.zeros(len(mesh.points), dtype=int)
    piece_at[boundary.vertices] = pieces[:, None]
    guides: dict[object, Guide] = {}
    for piece in np.unique(pieces):
        facets, marks = np.flatnonzero(pieces == piece), np.flatnonzero(piece_at[walls.vertices] == piece)
        for axis, normal, own in _families(boundary, marks):
            for guide in _stacks(boundary, facets, axis, normal, own, np.setdiff1d(marks, own)):
                kind = (guide.regions, guide.walls, *np.round(np.diff(guide.heights) / mesh.diameter, 5))
                guides.setdefault(kind if mesh.dim == 3 else len(guides), guide)
    return list(guides.values())


def _families(boundary: OpenBoundary, marks: Array) -> Iterator[tuple[Array, Array, Array]]:
    """Yield an axis, a normal and the rows of `infinite_walls` that run along them."""
    walls, plane = boundary.infinite_walls, boundary.mesh.dim == 2
    onward = unit(walls.normals * (walls.inward * walls.normals).sum(axis=1, keepdims=True) - walls.inward)
    while len(marks):
        axis, normal = onward[marks[0]], walls.normals[marks[0]]
        own = (onward[marks] @ axis if plane else abs(walls.normals[marks] @ normal)) > _PARALLEL
        for angle in 2 * np.pi * np.arange(_BEARINGS) / _BEARINGS if not plane else ():
            yield np.cos(angle) * axis + np.sin(angle) * np.cross(normal, axis), normal, marks[own]
        if plane:
            yield axis, normal, marks[own]
        marks = marks[~own]


def _stacks(
    boundary: OpenBoundary, facets: Array, axis: Array, normal: Array, own: Array, others: Array
) -> Iterator[Guide]:
    """Yield the stacks of one family. A wall between two strata parts one stack from the next."""
    mesh, walls = boundary.mesh, boundary.infinite_walls
    slack, facing = _SLACK * mesh.diameter, boundary.normals[facets].mean(axis=1) @ axis
    facets, facing = facets[facing > 1e-3], facing[facing > 1e-3]
    if not len(facets):
        return
    x, at = mesh.points[boundary.vertices[facets]], mesh.points[walls.vertices[own]]
    parallel = bool((norms(walls.normals[own] - np.outer(walls.normals[own] @ normal, normal)) < _SLACK).all())
    if mesh.dim == 3 and not parallel:
        own, at = own[:0], at[:0]  # Part of a curved or sloping wall, which makes no strata.
    order = np.argsort(at @ normal)
    levels = np.split(order, 1 + np.flatnonzero(np.diff(at[order] @ normal) > slack)) if len(own) else []
    rows = [level[(at[level] @ axis).argmax()] for level in levels]
    faces = [(float(at[row] @ normal), int(walls.facet_tags[own[row]])) for row in rows]
    if not faces:
        return
    # A half-space reaches as far as the boundary faces along the axis, or to a wall that leaves in another direction.
    low, high = (x @ normal).min(), (x @ normal).max()
    foreign = mesh.points[walls.vertices[others]] @ normal if mesh.dim == 2 else np.zeros(0)
    low = foreign[foreign < faces[0][0] - slack].max(initial=low)
    high = foreign[foreign > faces[-1][0] + slack].min(initial=high)
    middles = x.mean(axis=1) @ normal
    strata: list[tuple[float, int, Array]] = []
    for (bottom, below), (top, above) in pairwise([(low, NONE), *faces, (high, NONE)]):
        inside = np.flatnonzero((middles > bottom + slack * 1e-3) & (middles < top - slack * 1e-3))
        if len(inside):
            strata.append((bottom, below, inside))
        if strata and len(inside) and (above != NONE or top == high):
            crossed = np.concatenate([inside for _, _, inside in strata])
            outline = x[crossed].reshape(-1, mesh.dim)
            yield Guide(
                axis,
                normal,
                np.array([*(height for height, _, _ in strata), top]),
                tuple(int(mesh.regions[boundary.cells[facets[i[facing[i].argmax()]]]]) for _, _, i in strata),
                (strata[0][1], above),
                outline[np.argsort(outline @ normal)],
                parallel,
                bool(facing[crossed].min() > 1 - _SLACK),
            )
            strata = []
