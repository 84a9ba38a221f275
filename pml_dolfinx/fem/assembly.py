"""Element matrices Σ_q Bᵀ D B, from the basis B and the weak form's pointwise matrix D, in batches of cells."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache, cached_property
from itertools import pairwise, product

import numpy as np

from pml_dolfinx.mesh.mesh import LAYER, OPEN, Mesh
from pml_dolfinx.mesh.reference import ReferenceCell
from pml_dolfinx.model.boundaries import DtN, Impedance, Sommerfeld
from pml_dolfinx.physics.layer_stretch import LayerStretch
from pml_dolfinx.physics.medium import Medium
from pml_dolfinx.support.arrays import Array, batches, invert, norms, times

_BATCH_BYTES = 2**21
_KEPT_BYTES = 2**28


def quadrature(cell_type: ReferenceCell, degree: int) -> tuple[Array, Array]:
    """Return the rule for a basis of some degree.

    Basix's lean rules for tetrahedra end at degree 15. From p = 8 the rule is of degree 2p − 1, which keeps the rate.
    """
    if cell_type.name == "tetrahedron" and degree >= 4:
        return cell_type.quadrature(2 * degree + (1 if degree < 8 else -1))
    return cell_type.quadrature(2 * degree + 1 + (cell_type.simplex or cell_type.dim == 2))


@cache
def basis(cell_type: ReferenceCell, degree: int) -> Array:
    """Return the basis and its gradient at the quadrature points, (points, 1 + dim, nodes)."""
    return cell_type.jets(degree, quadrature(cell_type, degree)[0])


@cache
def _exact_basis(cell_type: ReferenceCell, degree: int) -> Array:
    """Return the same on a rule that is exact for straight cells, each point scaled by the root of its weight."""
    points, weights = cell_type.quadrature(max(2 * degree, 9))  # Some lower rules have negative weights.
    return cell_type.jets(degree, points) * np.sqrt(weights)[:, None, None]


@cache
def _reference_matrices(cell_type: ReferenceCell, degree: int) -> Array:
    """Return ∫ B_a B_b on the reference cell, for each pair of rows a and b."""
    table = np.ascontiguousarray(_exact_basis(cell_type, degree).swapaxes(0, 1))
    return (table.swapaxes(1, 2)[:, None] @ table).reshape(len(table) ** 2, -1)


def to_reference(inverse: Array) -> Array:
    """Return the matrix that takes a value and a reference gradient to the value and the true gradient."""
    result = np.zeros((*inverse.shape[:-2], inverse.shape[-1] + 1, inverse.shape[-1] + 1))
    result[..., 0, 0], result[..., 1:, 1:] = 1, inverse.swapaxes(-1, -2)
    return result


def integrate(table: Array, densities: Array) -> Array:
    """Return Σ_q Bᵀ d as (cells, nodes · components, columns), for d of (cells, points, components, rows, columns)."""
    cells, _, components, _, columns = densities.shape
    stacked = densities.transpose(1, 3, 0, 2, 4).reshape(table.shape[0] * table.shape[1], -1)
    result = times(table.reshape(len(stacked), -1).T, stacked)
    return result.reshape(table.shape[2], cells, components, columns).swapaxes(0, 1).reshape(cells, -1, columns)


def _sum_over_points(table: Array, density: Array, result: Array, symmetric: bool) -> None:
    """Set a result to Σ_q Bᵀ D B for real D. Of a symmetric one, only strips that reach the diagonal are computed."""
    (points, rows, nodes), count = table.shape, len(density)
    stacked, tests = density.transpose(1, 2, 0, 3).reshape(points, -1, rows), table.reshape(-1, nodes).T
    for start, end in pairwise(np.linspace(0, nodes, 2 + symmetric * (nodes // 45)).astype(int)):
        trials = (stacked @ table[:, :, start:end]).reshape(points * rows, -1)
        result[:, :end, start:end] = (tests[:end] @ trials).reshape(end, count, -1).swapaxes(0, 1)
        result[:, start:end, :start] = result[:, :start, start:end].swapaxes(1, 2)


@dataclass(eq=False)
class Batch:
    """Cells of one region and cell tag. If `constant`, the pointwise matrix is the same all over each cell."""

    cells: Array
    region: int
    stretched: bool
    constant: bool
    density: Array | None = None


@dataclass(frozen=True, eq=False)
class FacetRule:
    """Quadrature on the same facet of some cells that share a tag.

    Attributes:
        unknowns: Which of a cell's unknowns lie on the facet.
        values: Their nodes' basis at the points, (points, nodes).
        points: The points, in the reference cell.
        x: Their positions, (cells, points, dim).
        normals: The unit outward normals.
        weights: The weights times the surface element.
    """

    facet_tag: int
    cells: Array
    unknowns: Array
    values: Array
    points: Array
    x: Array
    normals: Array
    weights: Array

    def integrate(self, densities: Array) -> Array:
        """Return ∮ d·v as (cells, unknowns, columns), for d of (cells, points, components, columns)."""
        return integrate(self.values[:, None, :], (densities * self.weights[:, :, None, None])[:, :, :, None, :])


def facet_rules(mesh: Mesh, degree: int, components: int, chosen: Array, extra: int = 0) -> Iterator[FacetRule]:
    """Yield rules that together cover the chosen facets. `extra` raises their degree."""
    points, weights = mesh.cell_type.facet.quadrature(2 * degree + 3 + extra)
    for facet_tag in np.unique(mesh.facet_tags[chosen]).tolist():
        for facet, cells in mesh.by_facet(chosen & (mesh.facet_tags == facet_tag)):
            nodes, inside = mesh.cell_type.facet_nodes(degree)[facet], mesh.cell_type.on_facet(facet, points)
            unknowns = (nodes[:, None] * components + np.arange(components)).ravel()
            x, normals = mesh.map_facet(cells, facet, points)
            area = norms(normals)
            values = mesh.cell_type.values(degree, inside)[:, nodes]
            yield FacetRule(facet_tag, cells, unknowns, values, inside, x, normals / area[..., None], area * weights)


class Assembler:
    """The element matrices of one rank's cells. A cell's unknowns run over nodes, and within each over components."""

    def __init__(self, mesh: Mesh, degree: int, medium: Medium, mode: int, absorber: LayerStretch | None) -> None:
        self.mesh, self.degree, self.medium, self.mode, self.absorber = mesh, degree, medium, mode, absorber
        self.table = basis(mesh.cell_type, degree)
        self.size = self.table.shape[2] * medium.components
        self.batches = list(self._batches())
        self._room = _KEPT_BYTES
        tags = medium.tags
        self._absorbing = tags.facet_tags(Sommerfeld) + [OPEN] * isinstance(tags.spec.closure, DtN)
        self._walls = []
        for stretched in (False, True):
            chosen = np.isin(mesh.facet_tags, self._absorbing + tags.facet_tags(Impedance))
            rules = facet_rules(
                mesh, degree, medium.components, chosen & ((mesh.cell_tags == LAYER) == stretched)[:, None]
            )
            self._walls += [(rule, self._wall_matrices(rule, stretched)) for rule in rules]

    @cached_property
    def _single_table(self) -> Array:
        return self.table.astype(np.float32)

    def _batches(self) -> Iterator[Batch]:
        mesh, stretched = self.mesh, self.mesh.cell_tags == LAYER
        constant = (
            (mesh.offset_rows < 0) & ~np.isin(mesh.regions, list(self.medium.graded)) & (not self.medium.axisymmetric)
        )
        if not mesh.cell_type.simplex:
            jacobians = mesh.map(np.arange(len(mesh)), mesh.cell_type.corners)[1]
            constant &= np.ptp(jacobians, axis=1).max(axis=(1, 2), initial=0) < 1e-13 * mesh.sizes
        if self.absorber is not None and (self.absorber.profile is not None or not self.absorber.box):
            constant &= ~stretched
        kinds = 4 * mesh.regions + 2 * stretched + constant
        for kind in np.unique(kinds).tolist():
            entries = self.size**2 if kind % 2 else max(self.size**2, self.table.size * self.medium.components**2)
            for cells in batches(np.flatnonzero(kinds == kind), max(_BATCH_BYTES // (8 * entries), 4)):
                yield Batch(cells, kind // 4, bool(kind & 2), bool(kind & 1))

    def _stretch(self, cells: Array, points: Array, x: Array, inverse: Array) -> tuple[Array, dict[str, Array]]:
        assert self.absorber is not None
        return self.absorber.inputs(self.mesh, cells, points, x, inverse)

    def _density(self, batch: Batch) -> Array:
        """Return D on the reference cell times the weights, (cells, points, components, rows, components, rows)."""
        if batch.density is not None:
            return batch.density
        cell_type, medium = self.mesh.cell_type, self.medium
        points, weights = quadrature(cell_type, self.degree)
        if batch.constant:
            points, weights = cell_type.corners.mean(axis=0, keepdims=True), np.ones(1)
        x, jacobian = self.mesh.map(batch.cells, points)
        inverse, determinant = invert(jacobian)
        foot, stretch = self._stretch(batch.cells, points, x, inverse) if batch.stretched else (x, {})
        place = {"x": x} if medium.axisymmetric else {}
        coefficients = medium.coefficients(batch.region, foot)
        density = medium.density("volume", coefficients=coefficients, mode=self.mode, **place, **stretch)
        one, rows = to_reference(inverse), 1 + cell_type.dim
        pull = np.zeros((*one.shape[:2], *density.shape[2:]))
        for start in range(0, density.shape[-1], rows):
            pull[..., start : start + rows, start : start + rows] = one
        back = pull.swapaxes(2, 3)
        density = times(back * (abs(determinant) * weights)[..., None, None], times(back, density).swapaxes(2, 3))
        density = density.reshape(*density.shape[:2], medium.components, rows, medium.components, rows)
        if density.nbytes < self._room:
            batch.density, self._room = density, self._room - density.nbytes
        return density

    def wall_density(self, rule: FacetRule, stretched: bool = False) -> Array:
        """Return the pointwise matrix of an impedance or absorbing boundary."""
        foot, stretch = rule.x, dict[str, Array]()
        if stretched:
            inverse = invert(self.mesh.map(rule.cells, rule.points)[1])[0]
            foot, stretch = self._stretch(rule.cells, rule.points, rule.x, inverse)
        return self.medium.density(
            "wall",
            coefficients=self.medium.at(self.mesh.regions[rule.cells], foot),
            x=rule.x,
            normal=rule.normals,
            admittance=self.medium.data(rule.facet_tag, foot)[..., 0],
            absorbing=float(rule.facet_tag in self._absorbing),
            **stretch,
        )

    def _wall_matrices(self, rule: FacetRule, stretched: bool) -> Array:
        trial = self.wall_density(rule, stretched)[:, :, :, None, :] * rule.values[:, None, :, None]
        return rule.integrate(trial.reshape(*trial.shape[:3], -1))

    def matrices(self, batch: Batch, single: bool = False) -> Array:
        """Return the element matrices of a batch, in real arithmetic if its coefficients are real.

        With `single` they are summed in single precision, in half the time. `apply` is always in double.
        """
        result = self._volume_matrices(batch, single)
        for rule, matrices in self._walls:
            _, rows, own = np.intersect1d(batch.cells, rule.cells, assume_unique=True, return_indices=True)
            if len(rows):
                result = result.astype(complex, copy=False)
                result[np.ix_(rows, rule.unknowns, rule.unknowns)] += matrices[own]
        return result

    def _volume_matrices(self, batch: Batch, single: bool = False) -> Array:
        density, table = self._density(batch), self._single_table if single else self.table
        count, components, nodes = len(density), density.shape[2], self.table.shape[2]
        result = np.empty((count, nodes, components, nodes, components), dtype=density.dtype)
        parts = [(result.real, density.real)] + ([(result.imag, density.imag)] if np.iscomplexobj(density) else [])
        for (target, source), i, j in product(parts, range(components), range(components)):
            block, own = target[:, :, i, :, j], source[:, :, i, :, j, :]
            if j < i:
                block[:] = target[:, :, j, :, i].swapaxes(1, 2)
            elif batch.constant:
                block[:] = (own.reshape(count, -1) @ _reference_matrices(self.mesh.cell_type, self.degree)).reshape(
                    block.shape
                )
            else:
                _sum_over_points(table, own.astype(table.dtype, copy=False), block, symmetric=i == j)
        return result.reshape(count, self.size, self.size)

    def apply(self, u: Array) -> Array:
        """Return each element matrix times its cell's unknowns, for u of (cells, unknowns, columns)."""
        result = np.zeros_like(u)
        for batch in self.batches:
            if not (local := u[batch.cells]).any():
                continue
            if batch.constant and u.shape[2] > 2:
                result[batch.cells] = times(self._volume_matrices(batch), local)
            else:
                result[batch.cells] = self._without_matrices(batch, local)
        self.add_walls(u, result)
        return result

    def _without_matrices(self, batch: Batch, local: Array) -> Array:
        """Return Σ_q Bᵀ D B u, factor by factor."""
        table = _exact_basis(self.mesh.cell_type, self.degree) if batch.constant else self.table
        (points, rows, nodes), (count, _, columns) = table.shape, local.shape
        jets = times(table.reshape(-1, nodes), local.reshape(count, nodes, -1).swapaxes(0, 1).reshape(nodes, -1))
        jets = jets.reshape(points, rows, count, -1, columns)
        density = self._density(batch).reshape(count, -1, jets.shape[3] * rows, jets.shape[3] * rows)
        if batch.constant:
            fluxes = times(density[:, 0], jets.transpose(2, 3, 1, 0, 4).reshape(count, -1, points * columns))
            return integrate(table, fluxes.reshape(count, -1, rows, points, columns).transpose(0, 3, 1, 2, 4))
        fluxes = times(density, jets.transpose(2, 0, 3, 1, 4).reshape(count, points, -1, columns))
        return integrate(table, fluxes.reshape(count, points, -1, rows, columns))

    def add_walls(self, u: Array, result: Array, only_absorbing: bool = False) -> None:
        """Add the boundary terms' share of `apply` to a result."""
        for rule, matrices in self._walls:
            if rule.facet_tag in self._absorbing or not only_absorbing:
                index = np.ix_(rule.cells, rule.unknowns)
                result[index] += matrices @ u[index]
