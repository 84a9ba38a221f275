"""A part of a sweep, projected on a basis that grows: its small systems, and a measure of their error."""

from collections.abc import Callable, Sequence

import numpy as np

from pml_dolfinx.studies.reduced_closures import ProjectedBlocks
from pml_dolfinx.studies.reduced_loads import Loads
from pml_dolfinx.studies.sweep_part import SweepPart
from pml_dolfinx.support.arrays import Array, batches
from pml_dolfinx.support.parallel import Comm

SKETCH = 8
"""The random functionals that measure a norm. Eight are within a factor of 2 of it, but for one time in a thousand."""

_AMPLIFICATION = 10.0
"""How much larger the error may be than the residual solved with the middle frequency's factors."""

_AT_ONCE = 2**18
"""The entries of the small systems that are solved in one call."""


class Projection:
    """The matrices and loads of every frequency, on a basis. Every method is collective.

    Rows hold fields or loads. The test functions are the sketch's functionals, and then the conjugates of the basis
    with their rows weighted. So the reduced matrix loses energy as the full one does, and has no resonance on the real
    axis that the full one lacks.

    Args:
        blocks: The low-rank blocks of each frequency, if there are any.
        noise: Random rows whose products with a field measure its norm.
        functionals: Rows whose products with a load do so for its answer at the middle frequency.
        apply: Returns the products of some fields with the element matrices of each of the part's matrix nodes.
        conform: Returns fields without what rounding has left of jumps between cells, and of held values.
        most: The most fields in the basis.
    """

    def __init__(
        self,
        comm: Comm,
        part: SweepPart,
        loads: Loads,
        blocks: Sequence[ProjectedBlocks],
        noise: Array,
        functionals: Array,
        apply: Callable[[Array], list[Array]],
        conform: Callable[[Array], Array],
        most: int,
    ) -> None:
        self.loads, self.blocks, self.size, self._conform = loads, blocks, 0, conform
        self._comm, self._part, self._noise, self._apply = comm, part, np.ascontiguousarray(noise), apply
        case, entries, nodes = part.cases[part.order[0]], noise.shape[1], len(part.matrix_nodes)
        self._row_weights, self._metric = (
            np.tile(item, entries // len(item)) for item in (case.medium.row_weights, case.slot_scales**-2.0)
        )
        self._tests = np.zeros((SKETCH + most, entries), dtype=complex)
        self._tests[:SKETCH] = functionals
        self._basis = np.zeros((most, entries), dtype=complex)
        self._products = np.zeros((most, nodes, entries), dtype=complex)
        self._matrices = np.zeros((nodes, SKETCH + most, most), dtype=complex)
        self._sketches = np.zeros((SKETCH, most), dtype=complex)
        self._load_rows = loads.loads.reshape(loads.loads.shape[0] * loads.loads.shape[1], entries)
        self._start_sketches = comm.allreduce(self._noise @ loads.starts.swapaxes(1, 2))
        self._reduced_loads = np.zeros((len(loads.loads), SKETCH + most, loads.loads.shape[1]), dtype=complex)
        self._test_loads(slice(0, SKETCH))

    @property
    def basis(self) -> Array:
        """The orthonormal fields."""
        return self._basis[: self.size]

    @property
    def products(self) -> Array:
        """Their products with the element matrices, (matrix nodes, fields, entries)."""
        return self._products[: self.size].swapaxes(0, 1)

    def sketch(self, fields: Array) -> Array:
        """Return a few numbers for each field, (numbers, fields), whose norm is about the field's."""
        return self._comm.allreduce(self._noise @ fields.T)

    def sketch_of_answer(self, loads: Array) -> Array:
        """Return the same for the answers to some loads at the middle frequency."""
        return self._comm.allreduce(self._tests[:SKETCH] @ loads.T)

    def _test_loads(self, tests: slice) -> None:
        tested = self._comm.allreduce(self._load_rows @ self._tests[tests].T)
        self._reduced_loads[:, tests] = tested.reshape(*self.loads.loads.shape[:2], -1).swapaxes(1, 2)

    def solve(self, indices: Array) -> tuple[Array, Array]:
        """Return the coordinates at some frequencies, (frequencies, basis, columns), and sketches of their errors."""
        solved = [self._solve(some) for some in batches(indices, _AT_ONCE // (SKETCH + self.size) ** 2)]
        return np.concatenate([y for y, _ in solved]), np.concatenate([misses for _, misses in solved])

    def _solve(self, indices: Array) -> tuple[Array, Array]:
        size, weights, tests = self.size, self.loads.weights[indices], self._tests[: SKETCH + self.size]
        matrices = np.tensordot(self._part.matrix_weights[indices], self._matrices[:, : len(tests), :size], 1)
        loads = np.tensordot(weights, self._reduced_loads[:, : len(tests)], 1)
        for place, index in enumerate(indices.tolist()) if self.blocks else ():
            matrix, load = self.blocks[index].projected(self.basis, tests)
            matrices[place] += matrix
            loads[place] += load
        try:
            y = np.linalg.solve(matrices[:, SKETCH:], loads[:, SKETCH:])
        except np.linalg.LinAlgError:
            y = np.linalg.pinv(matrices[:, SKETCH:]) @ loads[:, SKETCH:]
        fields = self._sketches[:, :size] @ y + np.tensordot(weights, self._start_sketches, 1)
        residuals = loads[:, :SKETCH] - matrices[:, :SKETCH] @ y
        sizes = np.linalg.norm([fields, residuals], axis=2).max(axis=0)
        return y, _AMPLIFICATION * residuals / self._part.error_scales(sizes, indices)[:, None]

    def residuals(self, indices: Array, amounts: Array, y: Array) -> Array:
        """Return sums of residuals over some frequencies.

        Each has `amounts` of the loads, (frequencies, columns, sums), and the field `y`, (frequencies, basis, sums).
        """
        count, products = amounts.shape[2], self._products[: self.size]
        rows = np.einsum("fn,fck->knc", self.loads.weights[indices], amounts).reshape(count, -1) @ self._load_rows
        weights = np.einsum("fj,fbk->kbj", self._part.matrix_weights[indices], y).reshape(count, -1)
        rows -= weights @ products.reshape(weights.shape[1], rows.shape[1])
        for place, index in enumerate(indices.tolist()) if self.blocks else ():
            self.blocks[index].add_residuals(self.basis, amounts[place], y[place], rows)
        return rows

    def extend(self, fields: Array, negligible: float = 1e-13, alike: bool = False) -> Array:
        """Add to the basis what some fields add to it, and return their coordinates (basis, fields).

        What is `negligible` is a share of each field, or if they are `alike` of the largest. This is block
        Gram–Schmidt, twice.
        """
        comm, known, metric = self._comm, self.basis, self._metric
        sizes = np.sqrt(comm.allreduce(abs(fields) ** 2 @ metric)).clip(min=1e-300)
        sizes = np.maximum(sizes, alike * sizes.max())
        rows, old, new = fields / sizes[:, None], np.zeros((len(fields), self.size), dtype=complex), np.diag(sizes)
        for least, apart in ((negligible, 1e-7), (0.5, 0.5)):
            along = comm.allreduce((rows.conj() * metric) @ known.T).conj()
            rows = rows - along @ known
            values, vectors = comm.bcast(np.linalg.eigh(comm.allreduce((rows * metric) @ rows.conj().T)))
            kept = np.flatnonzero(values > max(apart**2 * values.max(initial=0), least**2))[::-1]
            kept = kept[: len(self._basis) - self.size]
            rows = (vectors[:, kept] / np.sqrt(values[kept])).conj().T @ rows
            # Each small remainder would magnify the jumps of all fields before it.
            rows = self._conform(rows) if least == negligible and len(rows) else rows
            old, new = old + new @ along, new @ (vectors[:, kept] * np.sqrt(values[kept]))
        if len(rows):
            self._append(rows)
        return np.hstack([old, new]).T

    def _append(self, rows: Array) -> None:
        old, new, comm = self.size, slice(self.size, self.size + len(rows)), self._comm
        self.size, nodes, tests = new.stop, len(self._matrices), slice(SKETCH + new.start, SKETCH + new.stop)
        self._basis[new], self._tests[tests] = rows, rows.conj() * self._row_weights
        self._products[new] = np.stack(self._apply(rows), axis=1)
        products = self._products.reshape(len(self._products) * nodes, rows.shape[1])
        columns = comm.allreduce(products[nodes * old : nodes * self.size] @ self._tests[: tests.stop].T)
        self._matrices[:, : tests.stop, new] = columns.reshape(len(rows), nodes, -1).transpose(1, 2, 0)
        beside = comm.allreduce(self._tests[tests] @ products[: nodes * old].T)
        self._matrices[:, tests, :old] = beside.reshape(len(rows), old, nodes).transpose(2, 0, 1)
        self._sketches[:, new] = self.sketch(rows)
        self._test_loads(tests)
