"""A mesh as plain arrays: cells of one shape, of which only the curved ones carry high-order nodes."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np

from pml_dolfinx.mesh.reference import ReferenceCell
from pml_dolfinx.mesh.topology import neighbours
from pml_dolfinx.support.arrays import Array, batches, invert, norms, unit
from pml_dolfinx.support.frozen import frozen

USER, FILLER, LAYER = 0, 1, 2
"""Cell tags: the user's region, what fills it out to a convex shape, and the layer."""

NONE, WALL, AXIS, OPEN, END = -1, -2, -3, -4, -5
"""Tags of facets that are not in a listed boundary: none, a natural wall, the axis of revolution, the open
boundary seen from inside, and the outer face of the layer. Listed boundaries count from zero."""

FRONT, BACK = 1, -1
"""The faces of a wall of no thickness. Its normal points from the back to the front."""


@frozen(eq=False)
class Period:
    """Two periodic sides, by their facet tags. The second is the first, moved by `shift`."""

    first: int
    second: int
    shift: Array


@frozen(eq=False)
class Mesh:
    """Cells with their geometry and tags.

    Attributes:
        cell_type: The reference cell.
        points: The vertices, (vertices, dim).
        cells: The vertices of each cell, in Basix's order.
        regions: The physical number of each cell's region.
        cell_tags: Whether each cell is `USER`, `FILLER` or `LAYER`.
        facet_tags: The tag of each facet of each cell.
        wall_faces: Which face of a wall of no thickness each facet of each cell is, or 0.
        facet_groups: For each facet of each cell, its row in `group_sets`.
        order: The degree of the curved cells' geometry.
        offset_rows: Each cell's row in `node_offsets`, or −1 if it is straight.
        node_offsets: How far each node of a curved cell lies from where its vertices alone would put it.
        directions: At each vertex, the directions in which the layer runs: one for each axis on a box, else one.
        depths: At each vertex, the depth into the layer along each of `directions`, from 0 to 1.
        periods: The pairs of sides whose facets match, and go on matching as the mesh is refined.
        group_sets: The sets of named boundaries that facets belong to, with a condition or not. The first is empty.
    """

    cell_type: ReferenceCell
    points: Array
    cells: Array
    regions: Array
    cell_tags: Array
    facet_tags: Array
    wall_faces: Array
    facet_groups: Array
    order: int
    offset_rows: Array
    node_offsets: Array
    directions: Array
    depths: Array
    periods: tuple[Period, ...] = ()
    group_sets: tuple[tuple[int, ...], ...] = ((),)

    @classmethod
    def straight(cls, cell_type: ReferenceCell, points: Array, cells: Array, regions: Array) -> "Mesh":
        """Make a mesh with no tags, no curved cells and no layer."""
        count, dim = len(cells), cell_type.dim
        return cls(
            cell_type,
            points,
            cells,
            regions,
            cell_tags=np.full(count, USER),
            facet_tags=np.full((count, len(cell_type.facets)), NONE),
            wall_faces=np.zeros((count, len(cell_type.facets)), dtype=np.int8),
            facet_groups=np.zeros((count, len(cell_type.facets)), dtype=np.int32),
            order=1,
            offset_rows=np.full(count, -1),
            node_offsets=np.zeros((0, len(cell_type.corners), dim)),
            directions=np.zeros((len(points), dim, dim)),
            depths=np.zeros((len(points), dim)),
        )

    def __len__(self) -> int:
        return len(self.cells)

    @property
    def dim(self) -> int:
        """The dimension of space."""
        return self.cell_type.dim

    @property
    def facet_type(self) -> ReferenceCell:
        """The reference cell of a facet."""
        return self.cell_type.facet

    @cached_property
    def across(self) -> Array:
        """The cell across each facet of each cell, or −1."""
        return neighbours(self.cells[:, self.cell_type.facets])

    @cached_property
    def centres(self) -> Array:
        """The mean of each cell's vertices."""
        return self.points[self.cells].mean(axis=1)

    @cached_property
    def sizes(self) -> Array:
        """The root mean square of a simplex's edges, or the longest edge of another cell."""
        ends = self.points[self.cells[:, self.cell_type.edges]]
        lengths = norms(ends[:, :, 1] - ends[:, :, 0])
        return np.sqrt((lengths**2).mean(axis=1)) if self.cell_type.simplex else lengths.max(axis=1, initial=0)

    @cached_property
    def volumes(self) -> Array:
        """The measure of each cell, roughly if it is curved."""
        points, weights = self.cell_type.quadrature(2)
        return abs(invert(self.map(np.arange(len(self)), points)[1])[1]) @ weights

    @property
    def diameter(self) -> float:
        """The longest side of the bounding box."""
        return float(np.ptp(self.points, axis=0).max())

    def facet_vertices(self, cells: Array, facets: Array) -> Array:
        """Return the vertices of one facet of each of some cells."""
        return self.cells[cells[:, None], self.cell_type.facets[facets]]

    def in_groups(self, boundaries: Sequence[int]) -> Array:
        """Mark the facets of some named boundaries, by their indices, whatever tag those facets have."""
        return np.array([not set(groups).isdisjoint(boundaries) for groups in self.group_sets])[self.facet_groups]

    def with_group(self, boundary: int, chosen: Array) -> "Mesh":
        """Return the mesh with some facets added to a named boundary."""
        earlier, rows = np.unique(self.facet_groups[chosen], return_inverse=True)
        facet_groups = self.facet_groups.copy()
        facet_groups[chosen] = len(self.group_sets) + rows
        added = tuple((*self.group_sets[row], boundary) for row in earlier)
        return replace(self, facet_groups=facet_groups, group_sets=self.group_sets + added)

    def offset(self, cells: Array, points: Array, derivatives: int = 0) -> Array:
        """Return the offset and its derivatives, (cells, points, rows, dim), at points shared or given per cell."""
        rows = 1 + derivatives * self.dim
        result = np.zeros((len(cells), points.shape[-2], rows, self.dim))
        curved = np.flatnonzero(self.offset_rows[cells] >= 0)
        for some in batches(curved, 2**22 // (max(points.shape[-2], 1) * rows * self.node_offsets.shape[1])):
            table = self.cell_type.jets(self.order, points if points.ndim == 2 else points[some], derivatives)
            table, nodes = table.reshape(*table.shape[:-3], -1, table.shape[-1]), self.offset_rows[cells[some]]
            if points.ndim == 2:  # One wide product is far quicker than a thin one for each cell.
                flat = np.tensordot(self.node_offsets[nodes], table, (1, 1)).swapaxes(1, 2)
            else:
                flat = table @ self.node_offsets[nodes]
            result[some] = flat.reshape(len(some), -1, rows, self.dim)
        return result

    def _jets(self, cells: Array, points: Array, derivatives: int) -> Array:
        corners = self.points[self.cells[cells]]
        table = self.cell_type.jets(1, points, derivatives)
        flat = table.reshape(*table.shape[:-3], table.shape[-3] * table.shape[-2], table.shape[-1])
        # Measured from the first vertex, so that a tiny cell far from the origin keeps its digits.
        jets = (flat @ (corners - corners[:, :1])).reshape(len(cells), *table.shape[-3:-1], self.dim)
        if (self.offset_rows[cells] >= 0).any():
            jets += self.offset(cells, points, derivatives)
        jets[:, :, 0] += corners[:, :1]
        return jets

    def place(self, cells: Array, points: Array) -> Array:
        """Return where reference points lie, (cells, points, dim). They are shared, or given per cell."""
        return self._jets(cells, points, 0)[:, :, 0]

    def map(self, cells: Array, points: Array) -> tuple[Array, Array]:
        """Return the same as `place`, and the Jacobian ∂x_i/∂X_j."""
        jets = self._jets(cells, points, 1)
        return jets[:, :, 0], jets[:, :, 1:].swapaxes(-1, -2)

    def map_facet(self, cells: Array, facet: int, points: Array) -> tuple[Array, Array]:
        """Return positions, and outward normals times the surface element, at points of the reference facet."""
        x, jacobian = self.map(cells, self.cell_type.on_facet(facet, points))
        inverse, determinant = invert(jacobian)
        # A cell in a cusp, or with two sides on one smooth curve, is flat at a corner, where the sign says nothing.
        orientation = np.sign(invert(self.map(cells, self.cell_type.corners.mean(axis=0, keepdims=True))[1])[1])
        return x, self.cell_type.facet_normals[facet] @ inverse * (orientation * determinant)[..., None]

    def normals(self, cells: Array, facets: Array, points: Array) -> tuple[Array, Array]:
        """Return positions and unit outward normals on one facet of each of some cells."""
        x, normals = np.zeros((2, len(cells), len(points), self.dim))
        for facet in np.unique(facets):
            x[facets == facet], normals[facets == facet] = self.map_facet(cells[facets == facet], facet, points)
        return x, unit(normals)

    def by_facet(self, chosen: Array) -> Iterator[tuple[int, Array]]:
        """Yield each facet's number, and the cells in which that facet is chosen."""
        for facet in np.flatnonzero(chosen.any(axis=0)):
            yield int(facet), np.flatnonzero(chosen[:, facet])

    def with_order(self, order: int) -> "Mesh":
        """Interpolate the curved cells at another order."""
        if order == self.order:
            return self
        return replace(
            self,
            order=order,
            node_offsets=self.cell_type.values(self.order, self.cell_type.nodes(order)) @ self.node_offsets,
        )

    def subset(self, cells: Array) -> tuple["Mesh", Array]:
        """Return the mesh of some cells, and the numbers that its vertices had here."""
        used, local = np.unique(self.cells[cells], return_inverse=True)
        rows, offset_rows = np.unique(np.append(self.offset_rows[cells], -1), return_inverse=True)
        part = replace(
            self,
            points=self.points[used],
            cells=local.reshape(len(cells), self.cells.shape[1]),
            regions=self.regions[cells],
            cell_tags=self.cell_tags[cells],
            facet_tags=self.facet_tags[cells],
            wall_faces=self.wall_faces[cells],
            facet_groups=self.facet_groups[cells],
            offset_rows=offset_rows[:-1] - 1,
            node_offsets=self.node_offsets[rows[1:]],
            directions=self.directions[used],
            depths=self.depths[used],
        )
        return part, used

    def joined(self, other: "Mesh") -> "Mesh":
        """Append the cells of a mesh of the same order whose vertices begin with these."""
        return replace(
            other,
            cells=np.concatenate([self.cells, other.cells]),
            regions=np.concatenate([self.regions, other.regions]),
            cell_tags=np.concatenate([self.cell_tags, other.cell_tags]),
            facet_tags=np.concatenate([self.facet_tags, other.facet_tags]),
            wall_faces=np.concatenate([self.wall_faces, other.wall_faces]),
            facet_groups=np.concatenate([self.facet_groups, other.facet_groups]),
            group_sets=self.group_sets,
            offset_rows=np.concatenate(
                [self.offset_rows, np.where(other.offset_rows < 0, -1, other.offset_rows + len(self.node_offsets))]
            ),
            node_offsets=np.concatenate([self.node_offsets, other.node_offsets]),
        )

    def distortion(self, as_straight: bool = False) -> Array:
        """Return each cell's least Jacobian over its greatest. It is negative if the cell is turned inside out.

        A cell that is so all over shows only with `as_straight`: it has turned over from its straight self, and it
        overlaps a neighbour. Turning over is not enough: in a thin shell it may be the straight cell that is folded.
        """
        result, signs = np.ones(len(self)), np.ones(len(self))
        for cells, degree in ((np.flatnonzero(self.offset_rows < 0), 1), (np.flatnonzero(self.offset_rows >= 0), 4)):
            points = 0.98 * self.cell_type.nodes(degree) + 0.02 * self.cell_type.corners.mean(axis=0)
            determinant = invert(self.map(cells, points)[1])[1]
            signs[cells] = np.sign(determinant.sum(axis=1))
            determinant = determinant * signs[cells, None]
            floor = 1e-13 * self.sizes[cells] ** self.dim
            result[cells] = (determinant.min(axis=1) - floor) / np.maximum(determinant.max(axis=1), floor + 1e-300)
        if as_straight and self.cell_type.simplex:
            corners = self.points[self.cells]
            if (turned := signs * np.linalg.det(corners[:, 1:] - corners[:, :1]) <= 0).any():
                result[turned & self._overlapping(signs)] = -1.0
        return result

    def _overlapping(self, signs: Array) -> Array:
        """Tell which simplices, with Jacobians of these signs, are on the same side of a facet as their neighbour."""
        ranks = self.cells.argsort(axis=1).argsort(axis=1)
        parities = np.linalg.det(np.eye(self.dim + 1)[ranks])
        sides = (signs * parities)[:, None] * (-1.0) ** ranks
        back = (self.across[self.across] == np.arange(len(self))[:, None, None]).argmax(axis=2)
        return ((self.across >= 0) & (sides * sides[self.across, back] >= 0)).any(axis=1)
