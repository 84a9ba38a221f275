"""The open boundary of a mesh: its shape, the walls that extend beyond it, and the directions of a layer."""

from dataclasses import replace
from functools import cached_property

import numpy as np

from pml_dolfinx.domain.tags import Tags
from pml_dolfinx.errors import InputError
from pml_dolfinx.mesh.mesh import AXIS, NONE, OPEN, Mesh
from pml_dolfinx.mesh.periodic import seams
from pml_dolfinx.mesh.topology import components, find, identify
from pml_dolfinx.support.arrays import Array, norms, shown, unit
from pml_dolfinx.support.frozen import frozen

_LONGEST_MITRE = 2.5
"""In thicknesses of the layer. A corner of 47° has this one."""


@frozen
class InfiniteWalls:
    """The walls and interfaces that meet the open boundary: one row for each vertex at which one does.

    Attributes:
        vertices: The vertex.
        normals: The wall's outward normal there.
        facet_tags: The wall's tag; `NONE` for an interface.
        inward: From the vertex to the middle of the wall's facet.
        regions: The region that the normal points out of, and that which it points into, or else the same again.
    """

    vertices: Array
    normals: Array
    facet_tags: Array
    inward: Array
    regions: Array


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


class OpenBoundary:
    """The facets with an open tag.

    Attributes:
        cells: The cell of each facet.
        facets: Its number in that cell.
        vertices: Its vertices.
        normals: Its outward normal at each of them.
    """

    def __init__(self, mesh: Mesh, tags: Tags, facet_tags: tuple[int, ...] = (OPEN,)) -> None:
        self.mesh, self.tags = mesh, tags
        self._open = np.isin(mesh.facet_tags, facet_tags)
        self.cells, self.facets = np.nonzero(self._open)
        self.vertices = mesh.facet_vertices(self.cells, self.facets)
        self.normals = mesh.normals(self.cells, self.facets, mesh.facet_type.corners)[1]
        self._ridge_corners = np.array(mesh.facet_type.topology[-2])

    @cached_property
    def samples(self) -> tuple[Array, Array]:
        """Positions and normals at a few points of each facet."""
        return self.mesh.normals(self.cells, self.facets, self.mesh.facet_type.nodes(2))

    @cached_property
    def infinite_walls(self) -> InfiniteWalls:
        """The walls and interfaces that extend beyond the open boundary. Periodic sides are neither."""
        mesh = self.mesh
        cells, facets = np.nonzero(
            ((mesh.facet_tags != NONE) & ~self._open & ~seams(mesh)) | self.tags.interfaces(mesh)
        )
        vertices = mesh.facet_vertices(cells, facets)
        ridges = self.vertices[:, self._ridge_corners].reshape(-1, self._ridge_corners.shape[1])
        rows, ridge = np.nonzero(find(vertices[:, self._ridge_corners], ridges) >= 0)
        normals = mesh.normals(cells[rows], facets[rows], mesh.facet_type.corners)[1]
        corner = self._ridge_corners[ridge]
        shared = np.take_along_axis(vertices[rows], corner, axis=1)
        inward = mesh.points[vertices[rows]].mean(axis=1, keepdims=True) - mesh.points[shared]
        beyond = np.where(mesh.across[cells, facets] < 0, cells, mesh.across[cells, facets])
        return InfiniteWalls(
            shared.ravel(),
            np.take_along_axis(normals, corner[..., None], axis=1).reshape(-1, mesh.dim),
            np.repeat(mesh.facet_tags[cells[rows], facets[rows]], corner.shape[1]),
            inward.reshape(-1, mesh.dim),
            np.repeat(mesh.regions[np.column_stack([cells, beyond])[rows]], corner.shape[1], axis=0),
        )

    @cached_property
    def sphere(self) -> tuple[Array, float] | None:
        """The centre and radius, if the facets are those of a circle or sphere that bounds the region from outside."""
        x, normals = self.samples
        straight = (self.mesh.offset_rows[self.cells] < 0).all()
        centre, radius, miss = fit_sphere(self.mesh.points[np.unique(self.vertices)])
        facing = np.einsum("sqi,sqi->sq", unit(x - centre), normals).min()
        # A straight-sided mesh stands for the sphere through its vertices, unless it is as coarse as a box.
        coarsest = (0.9 if self.mesh.dim == 2 else 0.8) if straight else 0.9
        return (centre, radius) if miss < 1e-5 and facing > coarsest else None

    @cached_property
    def is_box(self) -> bool:
        """Whether every facet, and every wall that meets them, is normal to a coordinate axis."""
        return bool(along_axes(self.samples[1]).all() and along_axes(self.infinite_walls.normals).all())

    @cached_property
    def _mitres(self) -> Array:
        """At each vertex, the mean of the facets' normals, lengthened so that the layer keeps its thickness."""
        mesh = self.mesh
        x = mesh.points[self.vertices]
        if self.sphere is not None:
            radial = np.zeros_like(mesh.points)
            radial[self.vertices] = unit(x - self.sphere[0])
            return radial
        weights = np.ones(self.vertices.shape)
        if mesh.dim == 3:
            edges = mesh.facet_type.edges
            for corner in range(x.shape[1]):
                ends = edges[(edges == corner).any(axis=1)].sum(axis=1) - corner
                first, second = (unit(x[:, end] - x[:, corner]) for end in ends)
                weights[:, corner] = np.arccos(np.clip((first * second).sum(axis=1), -1, 1))
        total, weight = np.zeros_like(mesh.points), np.zeros(len(mesh.points))
        np.add.at(total, self.vertices, weights[..., None] * self.normals)
        np.add.at(weight, self.vertices, weights)
        return unit(total) * (weight / np.maximum(norms(total), 0.2 * weight + 1e-300))[:, None]

    @cached_property
    def _edges(self) -> Array:
        return self.vertices[:, self.mesh.facet_type.edges].reshape(-1, 2)

    def _spreading(self, directions: Array) -> Array:
        """Return for each edge the angle by which the directions at its ends part. It is negative if they meet."""
        first, second = self._edges.T
        along = unit(self.mesh.points[second] - self.mesh.points[first])
        return ((unit(directions[second]) - unit(directions[first])) * along).sum(axis=1)

    @cached_property
    def parts(self) -> tuple[Array, Array]:
        """For each piece: how it bulges, from 1 for a sphere to −1 around a hole; and whether it is closed."""
        ridges = identify(self.vertices[:, self._ridge_corners])
        piece = np.unique(components(ridges), return_inverse=True)[1]
        ends = np.bincount(piece, (np.bincount(ridges.ravel())[ridges] == 1).any(axis=1))
        middle = self.mesh.facet_type.midpoint
        x, normals = np.zeros((2, len(piece), 1, self.mesh.dim))
        for facet in np.unique(self.facets):
            x[self.facets == facet], normals[self.facets == facet] = self.mesh.map_facet(
                self.cells[self.facets == facet], facet, middle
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
        x = self.mesh.points[self.vertices]
        tilt = unit(self._mitres[self.vertices]) - self.normals
        # Polynomial facets meet at slight kinks, in proportion to how far each of them turns.
        turn = norms(self.normals - self.normals[:, :1]).max(axis=1, keepdims=True)
        reflex = ((tilt * unit(x.mean(axis=1, keepdims=True) - x)).sum(axis=2) - 0.05 * turn).max()
        most_reflex, most_meeting = (1e-3, 1e-3) if self.mesh.dim == 2 else (0.25, 0.03)
        smooth = self.sphere is not None or (
            reflex < most_reflex and self._spreading(self._mitres).min() > -most_meeting
        )
        return bool(smooth and len(self.closed_parts) < 2)

    @cached_property
    def takes_a_layer(self) -> bool:
        """Whether it is convex, and has no spike around which a layer's cells would be sheared too far."""
        spike = norms(self._mitres).max() > _LONGEST_MITRE and not self.infinite_walls.facet_tags.size
        return self.is_convex and not spike and not self.faces_the_axis

    @cached_property
    def faces_the_axis(self) -> bool:
        """Whether it is a ring around the axis of revolution, so that waves cross the hole and come back in."""
        apart = self.tags.spec.axisymmetric and AXIS not in self.infinite_walls.facet_tags
        return bool(apart and self.normals[..., 0].min() < -1e-3)

    def along_walls(self) -> Array:
        """Return the mitres, turned at each wall or interface so that it extends straight."""
        infinite_walls, directions = self.infinite_walls, self._mitres.copy()
        spread = np.zeros((*directions.shape, self.mesh.dim))
        np.add.at(
            spread, infinite_walls.vertices, infinite_walls.normals[:, :, None] * infinite_walls.normals[:, None, :]
        )
        held = np.unique(infinite_walls.vertices)
        strengths, axes = np.linalg.eigh(spread[held])
        free = axes * (strengths < 1e-4 * strengths[:, -1:])[:, None, :]
        turned = (free @ free.swapaxes(1, 2) @ directions[held, :, None])[..., 0]
        directions[held] = unit(turned)
        outward = np.full(len(directions), np.inf)
        np.minimum.at(outward, self.vertices, (directions[self.vertices] * self.normals).sum(axis=2))
        backward = (directions[infinite_walls.vertices] * unit(infinite_walls.inward)).sum(axis=1) > 0.9
        for row in np.flatnonzero((outward[infinite_walls.vertices] < 0.1) | backward):
            facet_tag, place = infinite_walls.facet_tags[row], shown(self.mesh.points[infinite_walls.vertices[row]])
            wall = "an interface" if facet_tag == NONE else self.tags.boundary_name(facet_tag)
            raise InputError(
                f"At {place}, {wall} meets the open boundary {self.tags.open_name} so that it cannot run on "
                "straight beyond it. Draw the open boundary across it, or add it to the open boundary."
            )
        self._refuse_facing_parts(directions)
        directions[held] /= np.maximum(outward[held], 0.3)[:, None]
        return directions

    def _refuse_facing_parts(self, directions: Array) -> None:
        """Refuse two parts that stand on one wall, since what leaves one along the wall would enter the other."""
        part = np.zeros(len(directions), dtype=int)
        part[self.vertices] = components(self.vertices)[:, None]
        vertices, normals = (
            rows[:: len(rows) // 500 + 1] for rows in (self.infinite_walls.vertices, self.infinite_walls.normals)
        )
        towards = unit(self.mesh.points[vertices] - self.mesh.points[vertices, None])
        ahead = np.einsum("abi,ai->ab", towards, directions[vertices]) > 0.9
        level = (normals @ normals.T > 1 - 1e-6) & (abs(np.einsum("abi,ai->ab", towards, normals)) < 1e-6)
        for row, _ in np.argwhere(ahead & ahead.T & level & (part[vertices] != part[vertices, None])):
            raise InputError(
                f"Waves that leave the open boundary {self.tags.open_name} at "
                f"{shown(self.mesh.points[vertices[row]])} run into another part of it. Draw one around both."
            )

    def with_directions(self) -> Mesh:
        """Return the mesh with the direction of a conformal layer at each open vertex."""
        directions = self.along_walls()
        held = np.isin(np.arange(len(directions)), self.infinite_walls.vertices)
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
        if outward.min() < 0.05 or (self.mesh.dim == 2 and (self._spreading(directions) < least).any()):
            raise InputError(
                f"The walls or interfaces that meet the open boundary {self.tags.open_name} run towards each other "
                "beyond it, so no layer can continue them. Draw the open boundary further out, past where they meet."
            )
        slots = np.zeros_like(self.mesh.directions)
        slots[:, 0] = directions
        return replace(self.mesh, directions=slots)
