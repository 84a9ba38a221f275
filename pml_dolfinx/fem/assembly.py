"""Element matrices Σ_q Bᵀ D B, from the basis B and the weak form's pointwise matrix D, in batches of cells."""

from collections.abc import Iterator
from copy import copy
from dataclasses import replace
from functools import cached_property
from itertools import groupby, product
from typing import Any

import numpy as np

from pml_dolfinx.errors import InputError
from pml_dolfinx.fem.facet_terms import facet_terms
from pml_dolfinx.fem.quadrature import basis, quadrature
from pml_dolfinx.fem.uniform_cells import apply_uniform, reference_matrices
from pml_dolfinx.fem.varying_cells import apply_varying, sum_over_points
from pml_dolfinx.mesh.congruence import in_sets
from pml_dolfinx.mesh.distribution import MeshPart
from pml_dolfinx.mesh.mesh import LAYER
from pml_dolfinx.physics.fields import Field
from pml_dolfinx.physics.layer_stretch import LayerStretch
from pml_dolfinx.physics.medium import Medium
from pml_dolfinx.support.arrays import Array, batches, times
from pml_dolfinx.support.frozen import frozen

_BATCH_BYTES = 2**21
"""A batch's matrices fit in the processor's cache."""

_RUN_BYTES = 2**22
"""The fields at the points of the cells that are applied together take about this much room."""

_KEPT_BYTES = 2**28
"""Pointwise matrices are kept for iterative refinement up to this size, and beyond it are evaluated again."""

_POINTS_AT_ONCE = 2**12
"""The weak form is evaluated at about this many points in one call, however few cells a batch has."""

_FEW_COLUMNS = 8
"""For more columns than this, a straight cell's matrix is formed before it is applied."""


@frozen(eq=False)
class Batch:
    """Cells of one region, all in the layer or none. If `constant`, the pointwise matrix is uniform in each cell.

    They are some `rows` of a `whole` larger batch, whose pointwise matrices are evaluated together. They come
    in sets of so many `copies` of one shape.
    """

    cells: Array
    region: int
    field: Field
    stretched: bool
    constant: bool
    copies: int
    whole: "Batch | None" = None
    rows: Any = None

    @property
    def index(self) -> tuple[Array, slice, slice]:
        """What picks the cells' own unknowns out of a field."""
        return self.cells, slice(None), self.field.slots


class Assembler:
    """The element matrices of one rank's cells, for the Fourier modes ±`order`.

    They act on the unknowns of `CoordinateSystem.phases`, which run over nodes, and within each over components.

    Attributes:
        batches: The cells.
        facet_terms: The matrices of walls and couplings.
    """

    def __init__(self, part: MeshPart, degree: int, medium: Medium, order: int, layer: LayerStretch | None) -> None:
        self.mesh, self.degree, self.medium, self.order, self.layer = part.mesh, degree, medium, order, layer
        self.table = basis(self.mesh.cell_type, degree)
        self.batches = list(self._batches())
        self.facet_terms = list(facet_terms(part, degree, medium, layer))
        self._room = _KEPT_BYTES
        self._kept: dict[Batch, Array] = {}
        self._latest: dict[Batch, Array] = {}

    @cached_property
    def _single_table(self) -> Array:
        return self.table.astype(np.float32)

    def _batches(self) -> Iterator[Batch]:
        mesh, medium, stretched = self.mesh, self.medium, self.mesh.cell_tags == LAYER
        constant = (mesh.offset_rows < 0) & ~np.isin(mesh.regions, list(medium.graded))
        constant &= not medium.coordinates.revolved
        if not mesh.cell_type.simplex:
            jacobians = mesh.map(np.arange(len(mesh)), mesh.cell_type.corners)[1]
            constant &= np.ptp(jacobians, axis=1).max(axis=(1, 2), initial=0) < 1e-13 * mesh.sizes
        if self.layer is not None and (self.layer.profile is not None or not self.layer.box):
            constant &= ~stretched
        kinds = 4 * mesh.regions + 2 * stretched + constant
        for kind in np.unique(kinds).tolist():
            field = medium.field_in(kind // 4)
            entries = field.components**2 * max(self.table.shape[2] ** 2, 0 if kind % 2 else self.table.size)
            size, points = max(_BATCH_BYTES // (8 * entries), 4), 1 if kind % 2 else len(self.table)
            together, own = max(_POINTS_AT_ONCE // (size * points * field.components), 1), np.flatnonzero(kinds == kind)
            for sets in in_sets(mesh, own) if kind % 2 and len(own) > size else [own[:, None]]:
                step = min(size, -(-4 * size // sets.shape[1])) * sets.shape[1]
                for cells in batches(sets.ravel(), step * together):
                    whole = Batch(cells, kind // 4, field, bool(kind & 2), bool(kind & 1), sets.shape[1])
                    for rows in (slice(start, start + step) for start in range(0, len(cells), step)):
                        yield replace(whole, cells=cells[rows], whole=whole, rows=rows)

    def pointwise(self, field: Field, **inputs: Any) -> Array:
        """Return the volume term's D between the unknowns, which must be symmetric."""
        matrix = self.medium.pointwise(field.equation, "volume", mode=self.order, **inputs)
        if np.iscomplexobj(phases := self.medium.phases(self.order)[field.slots]) and phases.imag.any():
            phases = np.repeat(phases, 1 + self.mesh.dim)
            matrix = matrix * np.outer(phases.conj(), phases)
            matrix = matrix if matrix.imag.any() else np.ascontiguousarray(matrix.real)
        sample = matrix.reshape(-1, *matrix.shape[-2:])[:: max(matrix.size // matrix.shape[-1] ** 2 // 4, 1)]
        if (abs(sample - sample.swapaxes(1, 2)).max(axis=(1, 2)) > 1e-9 * abs(sample).max(axis=(1, 2))).any():
            raise InputError(
                f"The weak form of the {field.name} is not symmetric in its trial and test fields. Static "
                "condensation and the LDLᵀ factorisation need it to be."
            )
        return matrix

    def _on_reference_cell(self, batch: Batch) -> Array:
        """Return D on the reference cell times the weights, (cells, points, components, rows, components, rows)."""
        whole = batch.whole
        assert whole is not None
        if (matrix := self._kept.get(whole, self._latest.get(whole))) is None:
            matrix = self._evaluated(whole)
            self._latest = {whole: matrix}
            if matrix.nbytes < self._room:
                self._kept[whole], self._room = matrix, self._room - matrix.nbytes
        return matrix[batch.rows]

    def _evaluated(self, batch: Batch) -> Array:
        cell_type, components = self.mesh.cell_type, batch.field.components
        points, weights = quadrature(cell_type, self.degree)
        if batch.constant:
            points, weights = cell_type.corners.mean(axis=0, keepdims=True), np.ones(1)
        x, jacobian = self.mesh.map(batch.cells, points)
        foot, stretch = x, dict[str, Array]()
        if batch.stretched:
            assert self.layer is not None
            foot, stretch = self.layer.inputs(self.mesh, batch.cells, points, x)
        coefficients, rows = self.medium.coefficients(batch.region, foot), 1 + cell_type.dim
        matrix = self.pointwise(batch.field, coefficients=coefficients, x=x, frame=jacobian, weight=weights, **stretch)
        return matrix.reshape(*matrix.shape[:2], components, rows, components, rows)

    @cached_property
    def mean_pointwise(self) -> Array:
        """Each cell's mean of D on the reference cell, (cells, slots, slots, rows, rows)."""
        rows, volume = 1 + self.mesh.dim, self.mesh.cell_type.volume
        means = np.zeros((len(self.mesh), self.medium.slots, self.medium.slots, rows, rows), dtype=complex)
        for batch in self.batches:
            mean = self._on_reference_cell(batch).sum(axis=1) / (1 if batch.constant else volume)
            means[batch.cells, batch.field.slots, batch.field.slots] = mean.swapaxes(2, 3)
        return means

    def of_layer(self) -> "Assembler":
        """Return one that has the layer's terms alone."""
        own = copy(self)
        own.batches = [batch for batch in self.batches if batch.stretched]
        own.facet_terms = [term for term in self.facet_terms if term.stretched]
        return own

    def without_uniform(self) -> tuple["Assembler", Array]:
        """Return one that leaves out the volume terms of the uniform cells, and those cells."""
        own = copy(self)
        own.batches = [batch for batch in self.batches if not batch.constant]
        return own, np.concatenate([np.zeros(0, int), *(batch.cells for batch in self.batches if batch.constant)])

    def matrices(self, batch: Batch) -> Array:
        """Return the volume term's matrices in a batch, in real arithmetic if its coefficients are real."""
        return self._summed(batch, self._on_reference_cell(batch), self.table)

    def _copies(self, batch: Batch) -> int:
        """Return how many cells in a row have the same matrix, to rounding."""
        if batch.copies == 1:
            return 1
        sets = self._on_reference_cell(batch).reshape(len(batch.cells) // batch.copies, batch.copies, -1)
        agree = abs(sets - sets[:, :1]).max(axis=(1, 2)) <= 1e-10 * abs(sets).max(axis=(1, 2))
        return batch.copies if agree.all() else 1

    @property
    def originals(self) -> Array:
        """For each cell, the first one that has its matrix."""
        originals = np.arange(len(self.mesh))
        for batch in self.batches:
            originals[batch.cells] = np.repeat(batch.cells[:: (copies := self._copies(batch))], copies)
        return originals

    def distinct_matrices(self, batch: Batch, single: bool) -> Array:
        """Return matrices to factorise: one for each set of copies, if those agree to rounding.

        With `single` they are summed in single precision, in half the time.
        """
        pointwise = self._on_reference_cell(batch)[:: self._copies(batch)]
        return self._summed(batch, pointwise, self._single_table if single else self.table)

    def _summed(self, batch: Batch, pointwise: Array, table: Array) -> Array:
        count, components, nodes = len(pointwise), pointwise.shape[2], self.table.shape[2]
        if batch.constant and components == 1 and not np.iscomplexobj(pointwise):
            reference = reference_matrices(self.mesh.cell_type, self.degree).reshape(-1, nodes**2)
            return (pointwise.reshape(count, -1) @ reference).reshape(count, nodes, nodes)
        result = np.empty((count, nodes, components, nodes, components), dtype=pointwise.dtype)
        parts = [(result.real, pointwise.real)] + ([(result.imag, pointwise.imag)] if np.iscomplexobj(result) else [])
        for (target, source), i, j in product(parts, range(components), range(components)):
            block, own = target[:, :, i, :, j], source[:, :, i, :, j, :]
            if j < i:
                block[:] = target[:, :, j, :, i].swapaxes(1, 2)
            elif batch.constant:
                reference = reference_matrices(self.mesh.cell_type, self.degree).reshape(-1, nodes**2)
                block[:] = (own.reshape(count, -1) @ reference).reshape(block.shape)
            else:
                sum_over_points(table, own.astype(table.dtype, copy=False), block, symmetric=i == j)
        return result.reshape(count, nodes * components, nodes * components)

    def apply(self, u: Array) -> Array:
        """Return each cell's matrices, those of its facets included, times its unknowns, in their precision."""
        result, live = np.zeros(u.shape, dtype=u.dtype), u.any(axis=(1, 2, 3))
        for run in self._runs(u, live):
            if run[0].constant and u.shape[3] > _FEW_COLUMNS:
                for batch in run:
                    local = u[batch.index]
                    flat = local.reshape(len(batch.cells), -1, u.shape[3])
                    result[batch.index] = times(self.matrices(batch), flat).reshape(local.shape)
            else:
                cells = np.concatenate([batch.cells for batch in run])
                index = (cells[live[cells]], slice(None), run[0].field.slots)
                result[index] = self._without_matrices(run, live, u[index])
        for term in self.facet_terms:
            term.add_product(u, result)
        return result

    def _runs(self, u: Array, live: Array) -> Iterator[list[Batch]]:
        """Join batches of one kind that have `live` cells. Applying them takes far less room than their matrices do."""
        wanted = (batch for batch in self.batches if live[batch.cells].any())
        each = u.itemsize * u.shape[3] * self.table[..., 0].size
        for _, alike in groupby(wanted, key=lambda batch: (batch.region, batch.stretched, batch.constant)):
            run, room = [], _RUN_BYTES
            for batch in alike:
                run.append(batch)
                room -= each * batch.field.components * live[batch.cells].sum()
                if room < 0 and not batch.constant:
                    yield run
                    run, room = [], _RUN_BYTES
            if run:
                yield run

    def _without_matrices(self, run: list[Batch], live: Array, local: Array) -> Array:
        """Return Σ_q Bᵀ D B times the unknowns of a run's live cells."""
        whole = len(local) == sum(len(batch.cells) for batch in run)
        parts = [self._on_reference_cell(batch)[slice(None) if whole else live[batch.cells]] for batch in run]
        # For one column, complex products of a matrix and a vector are quicker than real ones of two matrices.
        real = local.shape[3] > 1 and not any(map(np.iscomplexobj, parts))
        pointwise = np.concatenate(parts, dtype=local.real.dtype if real else local.dtype)
        if run[0].constant:
            return apply_uniform(self.mesh.cell_type, self.degree, pointwise[:, 0], local)
        return apply_varying(self._single_table if local.dtype == np.complex64 else self.table, pointwise, local)
