"""The waveguides that leave through the open boundary: plates, ducts, films and strata, read from the drawing."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import pairwise

import numpy as np

from pml_dolfinx.domain.bars import PARALLEL, Bar, find_bars
from pml_dolfinx.domain.open_boundary import OpenBoundary
from pml_dolfinx.mesh.mesh import NONE
from pml_dolfinx.mesh.topology import components
from pml_dolfinx.model.boundaries import Roller
from pml_dolfinx.support.arrays import Array, norms, unit
from pml_dolfinx.support.frozen import frozen

_SLACK = 1e-6
"""What counts as no angle, or as no distance beside the size of the mesh."""
_BEARINGS = 6
"""In how many directions the strata of a 3D model are read."""


@frozen(eq=False)
class Ring:
    """How the open boundary of a 3D model runs around strata that are the same on all sides.

    Attributes:
        centre: A point of a line across the strata, in the middle of the model and of its mirror images.
        bearing: A direction along the strata, in the first plane of symmetry.
        mirrors: The number of those planes. Two are at a right angle.
        radii: The least and the greatest distance from that line to the open boundary across the strata.
    """

    centre: Array
    bearing: Array
    mirrors: int
    radii: tuple[float, float]


@frozen(eq=False)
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
        ring: In 3D, how it runs around them, if they are the same on all sides.
    """

    axis: Array
    normal: Array
    heights: Array
    regions: tuple[int, ...]
    walls: tuple[int, int]
    outline: Array
    parallel: bool
    square: bool
    ring: Ring | None = None

    def on_outline(self, heights: Array) -> Array:
        """Return the points of the open boundary at some heights. Beyond its ends they are its end points."""
        known = self.outline @ self.normal
        return np.stack([np.interp(heights, known, column) for column in self.outline.T], axis=-1)

    @property
    def kind(self) -> tuple[object, ...]:
        """What is the same for two guides if their strata are, such as the two ends of a plate."""
        return (
            self.regions,
            self.walls,
            *np.round([*self.normal, *self.heights / np.ptp(self.heights), np.log(np.ptp(self.heights))], 12),
        )

    def samples(self) -> list[tuple[int, Array]]:
        """Return the region of each stratum, and some points across it."""
        across = np.linspace(0.01, 0.99, 9)
        spans = zip(self.regions, pairwise(self.heights), strict=True)
        return [(region, self.on_outline(low + across * (high - low))) for region, (low, high) in spans]


def find_guides(boundary: OpenBoundary) -> list[Guide | Bar]:
    """Return the guides of an open boundary. In 3D these are its bars, and each kind of stack of strata once."""
    mesh, walls = boundary.mesh, boundary.infinite_walls
    if not len(walls.vertices) or mesh.periods:
        return []
    pieces = components(boundary.vertices)
    piece_at = np.zeros(len(mesh.points), dtype=int)
    piece_at[boundary.vertices] = pieces[:, None]
    bars = find_bars(boundary)
    guides: list[Guide | Bar] = [*bars]
    for piece in np.setdiff1d(pieces, [pieces[bar.facets[0]] for bar in bars]):
        facets, marks = np.flatnonzero(pieces == piece), np.flatnonzero(piece_at[walls.vertices] == piece)
        uneven = []
        for axis, normal, own in _families(boundary, marks):
            if mesh.dim == 2:
                guides += _stacks(boundary, facets, axis, normal, own, np.setdiff1d(marks, own))
            elif _are_parallel(walls.normals[own], normal):
                guides += _stacks_around(boundary, facets, axis, normal, own, np.setdiff1d(marks, own))
            elif _may_guide(boundary, own, normal):
                at = np.isin(boundary.vertices[facets], walls.vertices[own]).any(axis=1)
                regions = tuple(np.unique(mesh.regions[boundary.cells[facets[at]]]).tolist())
                uneven.append(Bar(facets, axis, mesh.points[walls.vertices[own]], regions, square=False))
        guides += uneven[:1]
    return guides


def _are_parallel(normals: Array, normal: Array) -> bool:
    return bool((norms(normals - np.outer(normals @ normal, normal)) < _SLACK).all())


def _may_guide(boundary: OpenBoundary, own: Array, normal: Array) -> bool:
    """Tell whether a family holds an interface, or two walls with the region between them."""
    walls = boundary.infinite_walls
    heights, upper = boundary.mesh.points[walls.vertices[own]] @ normal, walls.normals[own] @ normal > 0
    between = heights[upper].max(initial=-np.inf) > heights[~upper].min(initial=np.inf)
    return bool(between or (walls.facet_tags[own] == NONE).any())


def _families(boundary: OpenBoundary, marks: Array) -> Iterator[tuple[Array, Array, Array]]:
    """Yield an axis, a normal and the rows of `infinite_walls` that run along them."""
    walls, plane = boundary.infinite_walls, boundary.mesh.dim == 2
    onward = unit(walls.normals * (walls.inward * walls.normals).sum(axis=1, keepdims=True) - walls.inward)
    while len(marks):
        axis, normal = onward[marks[0]], walls.normals[marks[0]]
        own = (onward[marks] @ axis if plane else abs(walls.normals[marks] @ normal)) > PARALLEL
        own[0], normal = True, normal * np.sign(normal[(abs(normal) > 0.5).argmax()])
        yield axis, normal, marks[own]
        marks = marks[~own]


def _stacks_around(
    boundary: OpenBoundary, facets: Array, axis: Array, normal: Array, own: Array, others: Array
) -> list[Guide]:
    """Return each kind of stack that one family of a 3D model makes in some direction."""
    kinds: dict[object, Guide] = {}
    for angle in 2 * np.pi * np.arange(_BEARINGS) / _BEARINGS:
        bearing = np.cos(angle) * axis + np.sin(angle) * np.cross(normal, axis)
        for guide in _stacks(boundary, facets, bearing, normal, own, others):
            faces = guide.heights[int(guide.walls[0] == NONE) : len(guide.heights) - int(guide.walls[1] == NONE)]
            kinds.setdefault((guide.regions, guide.walls, *np.round(faces / boundary.mesh.diameter, 5)), guide)
    guides = list(kinds.values())
    return [replace(guides[0], ring=_ring(boundary, facets, guides[0], others))] if len(guides) == 1 else guides


def _ring(boundary: OpenBoundary, facets: Array, guide: Guide, others: Array) -> Ring | None:
    """Return None unless the other walls that meet the open boundary are up to two planes of symmetry."""
    mesh, walls, flatten = boundary.mesh, boundary.infinite_walls, np.eye(3) - np.outer(guide.normal, guide.normal)
    x = mesh.points[boundary.vertices[facets]] @ flatten
    centre = (x.min(axis=(0, 1)) + x.max(axis=(0, 1))) / 2
    if not np.isin(walls.facet_tags[others], boundary.tags.facet_tags(Roller)).all():
        return None
    normals = [guide.normal]
    while len(others):
        normal, points = walls.normals[others[0]], mesh.points[walls.vertices[others]]
        if abs(np.array(normals) @ normal).max() > _SLACK:
            return None
        centre += normal * ((points[0] - centre) @ normal)
        level = abs((points - points[0]) @ normal) < _SLACK * mesh.diameter
        normals, others = [*normals, normal], others[~level | (norms(walls.normals[others] - normal) > _SLACK)]
    radii = norms(x - centre @ flatten)
    beside = abs(boundary.normals[facets].mean(axis=1) @ guide.normal) < 0.5
    bearing = np.cross(guide.normal, normals[1]) if len(normals) > 1 else guide.axis
    return Ring(centre, bearing, len(normals) - 1, (float(radii[beside].min(initial=radii.max())), float(radii.max())))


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
    order = np.argsort(at @ normal)
    levels = np.split(order, 1 + np.flatnonzero(np.diff(at[order] @ normal) > slack))
    rows = [level[(at[level] @ axis).argmax()] for level in levels]
    faces = [(float(at[row] @ normal), int(walls.facet_tags[own[row]])) for row in rows]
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
                _are_parallel(walls.normals[own], normal),
                bool(facing[crossed].min() > 1 - _SLACK),
            )
            strata = []
