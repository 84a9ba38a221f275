"""Reference cells: their parts, Lagrange bases and quadrature rules, from Basix."""

from functools import cache, cached_property, lru_cache
from typing import Any

import basix
import numpy as np

from pml_dolfinx.mesh import tetrahedron_rules
from pml_dolfinx.support.arrays import Array


class ReferenceCell:
    """A reference interval, triangle, quadrilateral, tetrahedron or hexahedron."""

    def __init__(self, name: str) -> None:
        self.name = name
        self.cell = basix.CellType[name]
        self.corners: Array = basix.geometry(self.cell)
        self.dim: int = self.corners.shape[1]
        self.volume: float = basix.cell.volume(self.cell)
        self.simplex = len(self.corners) == self.dim + 1
        self.topology: list[list[list[int]]] = basix.topology(self.cell)

    def __reduce__(self) -> tuple[Any, ...]:
        return reference_cell, (self.name,)

    @property
    def midpoint(self) -> Array:
        """The mean of its corners, as an array of one point."""
        return self.corners.mean(axis=0, keepdims=True)

    @cached_property
    def facets(self) -> Array:
        """The corners of each facet."""
        return np.array(self.topology[-2])

    @cached_property
    def edges(self) -> Array:
        """The two corners of each edge."""
        return np.array(self.topology[1])

    @cached_property
    def facet(self) -> "ReferenceCell":
        """The shape of a facet."""
        return self.part(self.dim - 1)

    def part(self, dim: int) -> "ReferenceCell":
        """Return the shape of the parts of a dimension."""
        simplices, boxes = ("interval", "triangle", "tetrahedron"), ("interval", "quadrilateral", "hexahedron")
        return reference_cell((simplices if self.simplex else boxes)[dim - 1])

    @cached_property
    def facet_normals(self) -> Array:
        """The outward normal of each facet, scaled by the ratio of its measure to the reference facet's."""
        tangents = self.corners[self.facets[:, 1 : self.dim]] - self.corners[self.facets[:, :1]]
        scale = np.sqrt(np.linalg.det(tangents @ tangents.transpose(0, 2, 1)))
        return basix.cell.facet_outward_normals(self.cell) * scale[:, None]

    @property
    def regular_metric(self) -> Array:
        """The inner product of reference gradients, if the cell is mapped to one whose edges all have length 1."""
        return 2 * np.linalg.inv(1 + np.eye(self.dim)) if self.simplex else np.eye(self.dim)

    def element(self, degree: int) -> Any:
        """Return the Lagrange element of a degree."""
        return _element(self.cell, degree)

    def nodes(self, degree: int) -> Array:
        """Return the points at which the Lagrange basis is nodal."""
        return self.element(degree).points

    def facet_nodes(self, degree: int) -> Array:
        """Return the nodes on each facet, those on its boundary included."""
        return np.array(self.element(degree).entity_closure_dofs[self.dim - 1])

    def jets(self, degree: int, points: Array, derivatives: int = 1) -> Array:
        """Tabulate the basis and its gradient, with the shape (..., 1 + dim, nodes) for points (..., dim)."""
        if points.ndim == 2 and 8 < len(points) <= 1000 and degree <= 12:
            return _remembered_jets(self, degree, np.asarray(points, dtype=float).tobytes(), derivatives)
        return self._jets(degree, points, derivatives)

    def _jets(self, degree: int, points: Array, derivatives: int) -> Array:
        flat = np.ascontiguousarray(points.reshape(-1, self.dim), dtype=float)
        element = self.element(degree)
        rows = 1 + derivatives * self.dim
        if not len(flat):
            return np.zeros((*points.shape[:-1], rows, element.dim))
        if self.simplex:
            table = element.tabulate(derivatives, flat)[..., 0].transpose(1, 0, 2)
        else:
            table = self._product_jets(degree, flat, derivatives)
        return np.ascontiguousarray(table).reshape(*points.shape[:-1], rows, element.dim)

    def _product_jets(self, degree: int, points: Array, derivatives: int) -> Array:
        """Multiply the bases along the axes, which on a hexahedron is many times faster than Basix's general way."""
        line = self.part(1)
        table = np.ones((len(points), 1 + derivatives * self.dim, self.element(degree).dim))
        for axis in range(self.dim):
            factors = abs(self.nodes(degree)[:, [axis]] - line.nodes(degree).T).argmin(axis=1)
            differentiated = (np.arange(table.shape[1]) == 1 + axis).astype(int)
            table *= line.jets(degree, points[:, [axis]], derivatives)[:, differentiated][:, :, factors]
        return table

    def values(self, degree: int, points: Array) -> Array:
        """Tabulate the basis, with the shape (..., nodes)."""
        return self.jets(degree, points, 0)[..., 0, :]

    def modal(self, degree: int) -> Array:
        """Return the basis in orthonormal polynomials, (polynomials, nodes). They stand for an exact rule's points."""
        return self.element(degree).coefficient_matrix.T

    def polynomials(self, degree: int, points: Array) -> Array:
        """Tabulate those polynomials, with the shape (points, polynomials)."""
        return basix.tabulate_polynomials(basix.PolynomialType.legendre, self.cell, degree, points).T

    def on_facet(self, facet: int, points: Array) -> Array:
        """Carry points of the reference facet onto one facet of the cell."""
        return self.facet.values(1, points) @ self.corners[self.facets[facet]]

    def quadrature(self, degree: int) -> tuple[Array, Array]:
        """Return points and weights that are exact up to a degree."""
        return _quadrature(self.cell, degree)

    def nearest(self, points: Array) -> Array:
        """Return points of the cell near the given ones: the same, if they are inside."""
        inside = np.clip(points, 0, 1)
        return inside / np.maximum(inside.sum(-1, keepdims=True), 1) if self.simplex else inside


@cache
def reference_cell(name: str) -> ReferenceCell:
    """Return the one `ReferenceCell` of a name."""
    return ReferenceCell(name)


@lru_cache(maxsize=16)
def _remembered_jets(cell_type: ReferenceCell, degree: int, points: bytes, derivatives: int) -> Array:
    """Batch after batch of cells asks for the same table."""
    table = cell_type._jets(degree, np.frombuffer(points).reshape(-1, cell_type.dim), derivatives)
    table.flags.writeable = False
    return table


@cache
def _element(cell: Any, degree: int) -> Any:
    return basix.create_element(basix.ElementFamily.P, cell, degree, basix.LagrangeVariant.gll_warped)


@cache
def _quadrature(cell: Any, degree: int) -> tuple[Array, Array]:
    if cell == basix.CellType.tetrahedron and degree in tetrahedron_rules.DEGREES:
        return tetrahedron_rules.lean_rule(degree)
    points, weights = basix.make_quadrature(cell, degree)
    return np.asarray(points), np.asarray(weights)
