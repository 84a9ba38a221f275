"""A mesh as plain arrays: cells of one shape, of which only the curved ones carry high-order nodes."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from pml_dolfinx.arrays import Array, batches, invert, norms, unit
from pml_dolfinx.meshing.reference import Shape
from pml_dolfinx.meshing.topology import neighbours

USER, FILLER, LAYER = 0, 1, 2
"""Zones: the user's region, what fills it out to a convex shape, and the layer."""

NONE, WALL, AXIS, OPEN, END = -1, -2, -3, -4, -5
"""Labels of sides that are not in a listed boundary: none, a natural wall, the axis of revolution, the open
boundary seen from inside, and the outer face of the layer. Listed boundaries count from zero."""


@dataclass(frozen=True, eq=False)
class Grid:
    """Cells with their geometry and tags.

    Attributes:
        shape: The reference cell.
        points: The vertices, (vertices, dim).
        cells: The vertices of each cell, in Basix's order.
        regions: The physical number of each cell's region.
        zones: The zone of each cell.
        labels: The label of each side of each cell.
        order: The degree of the curved cells' geometry.
        bent: Each cell's row in `bulges`, or −1 if it is straight.
        bulges: How far each node of a curved cell lies from where its vertices alone would put it.
        directions: At each vertex, the directions in which the layer runs: one for each axis on a box, else one.
        depths: At each vertex, the depth into the layer along each of `directions`, from 0 to 1.
    """

    shape: Shape
    points: Array
    cells: Array
    regions: Array
    zones: Array
    labels: Array
    order: int
    bent: Array
    bulges: Array
    directions: Array
    depths: Array

    @classmethod
    def straight(cls, shape: Shape, points: Array, cells: Array, regions: Array) -> "Grid":
        """Make a grid with no labels, no curved cells and no layer."""
        count, dim = len(cells), shape.dim
        return cls(
            shape,
            points,
            cells,
            regions,
            zones=np.full(count, USER),
            labels=np.full((count, len(shape.sides)), NONE),
            order=1,
            bent=np.full(count, -1),
            bulges=np.zeros((0, len(shape.corners), dim)),
            directions=np.zeros((len(points), dim, dim)),
            depths=np.zeros((len(points), dim)),
        )

    def __len__(self) -> int:
        return len(self.cells)

    @property
    def dim(self) -> int:
        """The dimension of space."""
        return self.shape.dim

    @cached_property
    def across(self) -> Array:
        """The cell across each side of each cell, or −1."""
        return neighbours(self.cells[:, self.shape.sides])

    @cached_property
    def centres(self) -> Array:
        """The mean of each cell's vertices."""
        return self.points[self.cells].mean(axis=1)

    @cached_property
    def sizes(self) -> Array:
        """The root mean square of a simplex's edges, or the longest edge of another cell."""
        ends = self.points[self.cells[:, self.shape.edges]]
        lengths = norms(ends[:, :, 1] - ends[:, :, 0])
        return np.sqrt((lengths**2).mean(axis=1)) if self.shape.simplex else lengths.max(axis=1, initial=0)

    @cached_property
    def volumes(self) -> Array:
        """The measure of each cell, roughly if it is curved."""
        points, weights = self.shape.quadrature(2)
        return abs(invert(self.map(np.arange(len(self)), points)[1])[1]) @ weights

    @property
    def diameter(self) -> float:
        """The longest side of the bounding box."""
        return float(np.ptp(self.points, axis=0).max())

    def side_vertices(self, cells: Array, sides: Array) -> Array:
        """Return the vertices of one side of each of some cells."""
        return self.cells[cells[:, None], self.shape.sides[sides]]

    def bulge(self, cells: Array, points: Array, derivatives: int = 0) -> Array:
        """Return the bulge and its derivatives, (cells, points, rows, dim), at points shared or given per cell."""
        rows = 1 + derivatives * self.dim
        result = np.zeros((len(cells), points.shape[-2], rows, self.dim))
        curved = np.flatnonzero(self.bent[cells] >= 0)
        for some in batches(curved, 2**22 // (max(points.shape[-2], 1) * rows * self.bulges.shape[1])):
            table = self.shape.jets(self.order, points if points.ndim == 2 else points[some], derivatives)
            flat = table.reshape(*table.shape[:-3], -1, table.shape[-1]) @ self.bulges[self.bent[cells[some]]]
            result[some] = flat.reshape(len(some), -1, rows, self.dim)
        return result

    def _jets(self, cells: Array, points: Array, derivatives: int) -> Array:
        corners = self.points[self.cells[cells]]
        table = self.shape.jets(1, points, derivatives)
        flat = table.reshape(*table.shape[:-3], table.shape[-3] * table.shape[-2], table.shape[-1])
        # Measured from the first vertex, so that a tiny cell far from the origin keeps its digits.
        jets = (flat @ (corners - corners[:, :1])).reshape(len(cells), *table.shape[-3:-1], self.dim)
        if (self.bent[cells] >= 0).any():
            jets += self.bulge(cells, points, derivatives)
        jets[:, :, 0] += corners[:, :1]
        return jets

    def place(self, cells: Array, points: Array) -> Array:
        """Return where reference points lie, (cells, points, dim). They are shared, or given per cell."""
        return self._jets(cells, points, 0)[:, :, 0]

    def map(self, cells: Array, points: Array) -> tuple[Array, Array]:
        """Return the same as `place`, and the Jacobian ∂x_i/∂X_j."""
        jets = self._jets(cells, points, 1)
        return jets[:, :, 0], jets[:, :, 1:].swapaxes(-1, -2)

    def map_side(self, cells: Array, side: int, points: Array) -> tuple[Array, Array]:
        """Return positions, and outward normals times the surface element, at points of the reference side."""
        x, jacobian = self.map(cells, self.shape.on_side(side, points))
        inverse, determinant = invert(jacobian)
        # A cell in a cusp, or with two sides on one smooth curve, is flat at a corner, where the sign says nothing.
        orientation = np.sign(invert(self.map(cells, self.shape.corners.mean(axis=0, keepdims=True))[1])[1])
        return x, self.shape.side_normals[side] @ inverse * (orientation * determinant)[..., None]

    def normals(self, cells: Array, sides: Array, points: Array) -> tuple[Array, Array]:
        """Return positions and unit outward normals on one side of each of some cells."""
        x, normals = np.zeros((2, len(cells), len(points), self.dim))
        for side in np.unique(sides):
            x[sides == side], normals[sides == side] = self.map_side(cells[sides == side], side, points)
        return x, unit(normals)

    def by_side(self, chosen: Array) -> Iterator[tuple[int, Array]]:
        """Yield each side's number, and the cells in which that side is chosen."""
        for side in np.flatnonzero(chosen.any(axis=0)):
            yield int(side), np.flatnonzero(chosen[:, side])

    def with_order(self, order: int) -> "Grid":
        """Interpolate the curved cells at another order."""
        if order == self.order:
            return self
        return replace(self, order=order, bulges=self.shape.values(self.order, self.shape.nodes(order)) @ self.bulges)

    def subset(self, cells: Array) -> tuple["Grid", Array]:
        """Return the grid of some cells, and the numbers that its vertices had here."""
        used, local = np.unique(self.cells[cells], return_inverse=True)
        rows, bent = np.unique(np.append(self.bent[cells], -1), return_inverse=True)
        part = replace(
            self,
            points=self.points[used],
            cells=local.reshape(len(cells), self.cells.shape[1]),
            regions=self.regions[cells],
            zones=self.zones[cells],
            labels=self.labels[cells],
            bent=bent[:-1] - 1,
            bulges=self.bulges[rows[1:]],
            directions=self.directions[used],
            depths=self.depths[used],
        )
        return part, used

    def joined(self, other: "Grid") -> "Grid":
        """Append the cells of a grid of the same order whose vertices begin with these."""
        return replace(
            other,
            cells=np.concatenate([self.cells, other.cells]),
            regions=np.concatenate([self.regions, other.regions]),
            zones=np.concatenate([self.zones, other.zones]),
            labels=np.concatenate([self.labels, other.labels]),
            bent=np.concatenate([self.bent, np.where(other.bent < 0, -1, other.bent + len(self.bulges))]),
            bulges=np.concatenate([self.bulges, other.bulges]),
        )

    def distortion(self) -> Array:
        """Return each cell's least Jacobian over its greatest. It is negative if the cell is turned inside out."""
        result = np.ones(len(self))
        for cells, degree in ((np.flatnonzero(self.bent < 0), 1), (np.flatnonzero(self.bent >= 0), 4)):
            points = 0.98 * self.shape.nodes(degree) + 0.02 * self.shape.corners.mean(axis=0)
            determinant = invert(self.map(cells, points)[1])[1]
            determinant *= np.sign(determinant.sum(axis=1, keepdims=True))
            floor = 1e-13 * self.sizes[cells] ** self.dim
            result[cells] = (determinant.min(axis=1) - floor) / np.maximum(determinant.max(axis=1), floor + 1e-300)
        return result
