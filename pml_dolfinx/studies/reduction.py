"""Building a reduced model of one discretisation and one Fourier order, over a part of a sweep.

The operator is factorised once, in the middle of the part. The basis grows by the residual of the worst frequency,
solved with those factors. That spans a Krylov space, which holds every resonance near the part that the sources excite,
however narrow. The matrices are exact at every frequency. The loads are interpolated, unless there are
low-rank blocks: those have branch points at each cut-off, so they and the loads are then evaluated at every frequency.
"""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from pml_dolfinx.fem.discretisation import Discretisation
from pml_dolfinx.fem.low_rank import LowRankBlock
from pml_dolfinx.fem.norm import Norm
from pml_dolfinx.fem.operator import Operator
from pml_dolfinx.fem.quadrature import basis, on_nodes
from pml_dolfinx.fem.space import Space
from pml_dolfinx.mesh.mesh import NONE
from pml_dolfinx.physics.frequency_case import FrequencyCase
from pml_dolfinx.studies.reduced_model import ReducedModel, as_rows, with_phases
from pml_dolfinx.studies.sweep_part import SweepPart, lagrange_weights, leja_order
from pml_dolfinx.support.arrays import Array
from pml_dolfinx.support.parallel import Comm

_SKETCH = 8
"""The random functionals that measure a norm. Eight are within a factor of 2 of it, but for one time in a thousand."""

_AMPLIFICATION = 10.0
"""How much larger the error may be than the residual solved with the middle frequency's factors."""

_MOST_NODES = 48
"""The most frequencies at which loads are evaluated. Where they vary faster than that allows, the part is too wide."""

_BLOCK, _UNLIKE = 4, 0.01
"""The most new fields at once for each column, and the least share of the worst residual that each must add. Such
blocks need hardly more fields than single steps do, and take half the time."""

_WATCHED = 12
"""The frequencies whose error is measured again after each step. All are measured before the end."""


def _floquet_phases(space: Space, part: SweepPart, index: int) -> Array | None:
    wavevector = part.cases[index].background.floquet_wavevector
    return None if wavevector is None else space.floquet_phases(wavevector)


class _ProjectedBlock:
    """A low-rank block without its Floquet phases, and its two sides on the basis, each (terms, basis)."""

    def __init__(self, block: LowRankBlock, row_weights: Array, phases: Array | None, comm: Comm) -> None:
        pieces, tests = [], []
        for piece in block.pieces:
            own = 1 if phases is None else phases[piece.rule.cells[:, None], piece.rule.nodes, None, None]
            test = piece.trial if piece.test is None else piece.test
            pieces.append(replace(piece, trial=piece.trial * own, test=test / own))
            tests.append(replace(piece, trial=test / own))
        self.block, self.row_weights, self._comm = LowRankBlock(block.weights, pieces), row_weights, comm
        self._tests = LowRankBlock(block.weights, tests)
        self.trial = self.test = np.zeros((len(block.weights), 0), dtype=complex)

    def extend(self, fields: Array, tests: Array) -> None:
        """Take in new basis fields, and their test functions."""
        trial, test = self.block.moments(fields), self._tests.moments(tests / self.row_weights[:, None])
        trial, test = self._comm.allreduce(np.array([trial, test]))
        self.trial, self.test = np.hstack([self.trial, trial]), np.hstack([self.test, test])


class Reducer:
    """Builds a reduced model. Every method is collective.

    Rows hold fields or loads. The test functions are the conjugates of the sketch's functionals and of the basis, in
    that order, with their rows weighted. So the reduced matrix loses energy as the full one does, and has no resonance
    on the real axis that the full one lacks.
    """

    def __init__(self, discretisation: Discretisation, part: SweepPart, order: int, accuracy: float, most: int) -> None:
        self.discretisation, self.part, self.order, self.accuracy, self.most = (
            discretisation,
            part,
            order,
            accuracy,
            most,
        )
        self.space, self.comm, omegas = discretisation.space, discretisation.space.comm, part.omegas
        self._middle = int(abs(omegas - (omegas.min() + omegas.max()) / 2).argmin())
        self._operators: dict[int, Operator] = {}
        self._factorised = self._operator(self._middle).factorise()
        case, size = part.cases[self._middle], int(np.prod(self.space.shape))
        scales, self._phases = case.slot_scales, partial(_floquet_phases, self.space, part)
        self._row_weights, self._metric = (
            np.tile(item, size // len(scales)) for item in (case.medium.row_weights, scales**-2.0)
        )
        noise = self._white_noise(case) / scales[:, None]
        self._noise = as_rows(noise)
        self._tests = np.zeros((_SKETCH + most, size), dtype=complex)
        self._tests[:_SKETCH] = self._corrections(as_rows(noise / case.medium.row_weights[:, None]))
        self._tests[:_SKETCH] *= self._row_weights
        self._basis = np.zeros((most, size), dtype=complex)
        self._products = np.zeros((len(part.matrix_nodes), most, size), dtype=complex)
        self._matrices = np.zeros((len(part.matrix_nodes), _SKETCH + most, most), dtype=complex)
        self._sketches = np.zeros((_SKETCH, most), dtype=complex)
        self.size = 0

    def _operator(self, index: int) -> Operator:
        if index not in self._operators:
            self._operators[index] = self.discretisation.at(self.part.cases[index], self.order)
        return self._operators[index]

    @staticmethod
    def most_fields(space: Space, part: SweepPart, orders: Sequence[int], room: float) -> int:
        """Return how large a basis fits in some bytes, beside the loads and the models of the other orders."""
        rows = room / (16 * max(space.comm.allreduce(math.prod(space.shape)), 1))
        loads = 4 * (_MOST_NODES if part.data is not None else len(part.cases)) * len(part.cases[0].columns(orders[-1]))
        return int((rows - loads * (1 + len(orders) / 4)) / (2 + len(part.matrix_nodes) + len(orders)))

    def _fields(self, rows: Array, phases: Array | None = None) -> Array:
        return with_phases(np.ascontiguousarray(rows.T).reshape(*self.space.shape, len(rows)), phases)

    def _corrections(self, loads: Array) -> Array:
        """Solve for rows of loads with the middle frequency's factors."""
        phases = self._phases(self._middle)
        return as_rows(self._factorised.correction(self._fields(loads, phases)), phases)

    def _white_noise(self, case: FrequencyCase) -> Array:
        """Return loads whose products with a field have its L² norm as their root sum of squares, on average."""
        space, norm = self.space, Norm(self.space, case)
        random = np.random.default_rng(self.comm.rank).normal(size=(*norm.weights.shape, space.slots, _SKETCH))
        random *= np.sqrt(abs(norm.weights) / _SKETCH)[..., None, None] * space.own_slots[: norm.count, None, :, None]
        noise = space.zeros(_SKETCH)
        noise[: norm.count] = on_nodes(basis(space.mesh.cell_type, space.degree)[:, 0].T, random)
        return noise

    def _loads_at(self, index: int) -> tuple[Operator, Array, Array, Array]:
        """Return a case's operator, its held values, and what they leave of its loads: in the cells, and in all."""
        case = self.part.cases[index]
        kept = index in self._operators or self.discretisation.closures
        operator = self._operator(index) if kept else self.discretisation.at(case, self.order)
        loads = operator.right_hand_side(case.columns(self.order))
        in_cells = operator.element_residual(loads.load, loads.start)
        return operator, loads.start, in_cells, operator.with_low_rank(in_cells, loads.start)

    def _interpolate_loads(self) -> bool:
        """Evaluate loads at more frequencies until the next two are foreseen. Return False if that takes too many."""
        omegas, cases, foreseen = self.part.omegas, self.part.cases, 0
        self._boundary = np.nonzero(self.space.on(self.space.mesh.facet_tags != NONE))
        self._blocks: list[list[_ProjectedBlock]] = []
        nodes: list[int] = []
        starts, loads, at_boundary, sketches = [], [], [], []
        for index in (order := leja_order(omegas, self._middle)):
            operator, start, in_cells, load = self._loads_at(index)
            phases = self._phases(index)
            starts.append(as_rows(start, phases))
            loads.append(as_rows(load, phases))
            at_boundary.append(with_phases(in_cells, phases, -1)[self._boundary].reshape(-1, load.shape[3]).T)
            row_weights = cases[index].medium.row_weights
            self._blocks.append([_ProjectedBlock(item, row_weights, phases, self.comm) for item in operator.blocks])
            sketches.append(self.comm.allreduce(self._tests[:_SKETCH] @ loads[-1].T + self._noise @ starts[-1].T))
            if not nodes:
                size = np.linalg.norm(sketches[0], axis=0)
            elif self.part.data is not None:
                miss = sketches[-1] - np.tensordot(lagrange_weights(omegas, nodes)[index], sketches[:-1], 1)
                foreseen = (foreseen + 1) * (
                    np.linalg.norm(miss, axis=0) <= self.accuracy * self._least(size, index)
                ).all()
            nodes.append(index)
            if foreseen >= 2 and self.part.data is not None:
                miss = lagrange_weights(omegas, nodes) @ self.part.data[nodes] - self.part.data
                if abs(miss).max() <= max(self.accuracy, 1e-13):
                    break
            if len(nodes) >= _MOST_NODES and self.part.data is not None:
                return False
        self._weights = lagrange_weights(omegas, nodes)
        self._starts, self._loads, self._boundary_loads = np.array(starts), np.array(loads), np.array(at_boundary)
        self._start_sketches = self.comm.allreduce(self._starts @ self._noise.T)
        self._reduced_loads = np.zeros((len(nodes), self._loads.shape[1], _SKETCH + self.most), dtype=complex)
        self._reduced_loads[..., :_SKETCH] = self.comm.allreduce(self._loads @ self._tests[:_SKETCH].T)
        for item in (item for blocks in self._blocks for item in blocks):
            item.extend(*[self._fields(self._tests[:_SKETCH])] * 2)
            item.trial = item.trial[:, :0]
        self._unused = next((index for index in order if index not in nodes), order[-1])
        return True

    def _least(self, sizes: Array, index: int) -> Array:
        """Return what the errors of a case's columns are relative to."""
        floors = np.resize(self.part.cases[index].noise_floor, len(sizes))
        return np.maximum(sizes + floors, 1e-300)

    def _solve(self, index: int) -> tuple[Array, Array]:
        """Return a frequency's coordinates in the basis, (basis, columns), and the sketch of their relative errors."""
        size, weights = self.size, self._weights[index]
        matrix = np.tensordot(self.part.matrix_weights[index], self._matrices[:, : _SKETCH + size, :size], 1)
        for weight, blocks in zip(weights, self._blocks, strict=True):
            for item in blocks if weight else ():
                matrix -= item.test.T @ (weight * item.block.weights[:, None] * item.trial)
        load = np.tensordot(weights, self._reduced_loads[..., : _SKETCH + size], 1).T
        try:
            y = np.linalg.solve(matrix[_SKETCH:], load[_SKETCH:])
        except np.linalg.LinAlgError:
            y = np.zeros((size, load.shape[1]), dtype=complex)
        field = self._sketches[:, :size] @ y + np.tensordot(weights, self._start_sketches, 1).T
        residual = load[:_SKETCH] - matrix[:_SKETCH] @ y
        sizes = np.linalg.norm([field, residual], axis=1).max(axis=0)
        return y, _AMPLIFICATION * residual / self._least(sizes, index)

    def _residuals(self, indices: Array, columns: Array, y: Array) -> Array:
        """Return the residuals of one column at each of some frequencies, whose coordinates are the rows of y."""
        weights, rows = self._weights[indices], np.zeros((len(y), self._basis.shape[1]), dtype=complex)
        for column in np.unique(columns):
            rows[columns == column] = weights[columns == column] @ self._loads[:, column]
        for own, products in zip(self.part.matrix_weights[indices].T, self._products, strict=True):
            rows -= (own[:, None] * y) @ products[: self.size]
        if not any(self._blocks):
            return rows
        residuals = self._fields(rows)
        for own, blocks in zip(weights.T, self._blocks, strict=True):
            for item in blocks if own.any() else ():
                item.block.add_flux(item.trial @ (own[:, None] * y).T, item.row_weights, residuals)
        return as_rows(residuals)

    def _orthonormal(self, rows: Array) -> Array:
        """Return an orthonormal basis for what some fields add to the basis, by block Gram–Schmidt, twice."""
        known = self._basis[: self.size]
        for least in (1e-6, 0.5):
            rows = rows / np.sqrt(self.comm.allreduce(abs(rows) ** 2 @ self._metric)).clip(min=1e-300)[:, None]
            rows = rows - self.comm.allreduce((rows.conj() * self._metric) @ known.T).conj() @ known
            values, vectors = np.linalg.eigh(self.comm.allreduce((rows * self._metric) @ rows.conj().T))
            kept = values > max(least**2 * values.max(initial=0), 1e-26)
            rows = (vectors[:, kept] / np.sqrt(values[kept])).conj().T[::-1] @ rows
        return rows[: self.most - self.size]

    def _extend(self, rows: Array) -> None:
        """Append orthonormal fields to the basis."""
        old, new, fields = self.size, slice(self.size, self.size + len(rows)), self._fields(rows)
        self.size, tests = new.stop, rows.conj() * self._row_weights
        self._basis[new], self._tests[_SKETCH:][new] = rows, tests
        for node, products in zip(self.part.matrix_nodes, self._products, strict=True):
            phases = self._phases(node)
            loads = self._operator(node).element_residual(np.zeros_like(fields), with_phases(fields, phases))
            products[new] = -as_rows(loads, phases)
        columns = self._tests[: _SKETCH + self.size] @ self._products[:, new].reshape(-1, rows.shape[1]).T
        columns = self.comm.allreduce(columns).reshape(len(columns), len(self._products), len(rows))
        self._matrices[:, : _SKETCH + self.size, new] = columns.swapaxes(0, 1)
        self._matrices[:, _SKETCH:][:, new, :old] = self.comm.allreduce(tests @ self._products[:, :old].swapaxes(1, 2))
        self._reduced_loads[..., _SKETCH:][..., new] = self.comm.allreduce(self._loads @ tests.T)
        self._sketches[:, new] = self.comm.allreduce(self._noise @ rows.T)
        for item in (item for blocks in self._blocks for item in blocks):
            item.extend(fields, self._fields(tests))

    def _grow(self) -> tuple[Array, Array]:
        """Extend the basis until every frequency is accurate, or it is full. Return the coordinates and the errors."""
        count = len(self.part.cases)
        watched = np.unique(np.linspace(0, count - 1, _WATCHED).astype(int))
        while True:
            y, misses = map(np.array, zip(*map(self._solve, watched.tolist()), strict=True))
            errors, size = np.linalg.norm(misses, axis=1), self.size
            chosen = self.comm.bcast(self._most_unlike(misses))
            if len(chosen) and self.size < self.most:
                places, columns = np.divmod(chosen, errors.shape[1])
                loads = self._residuals(watched[places], columns, y[places, :, columns])
                if len(rows := self._orthonormal(self._corrections(loads))):
                    self._extend(rows)
            if self.size == size and len(watched) == count:
                return y, errors
            if self.size == size:
                watched = np.arange(count)
            elif len(watched) == count:
                watched = self.comm.bcast(np.sort(np.argsort(-errors.max(axis=1))[:_WATCHED]))

    def _most_unlike(self, misses: Array) -> Array:
        """Pick large residuals that differ from one another, by their sketches (frequencies, rows, columns)."""
        rest, width = misses.swapaxes(1, 2).reshape(-1, misses.shape[1]).copy(), misses.shape[2]
        chosen: list[int] = []
        least = max(self.accuracy, _UNLIKE * np.linalg.norm(rest, axis=1).max())
        while len(chosen) < min(_BLOCK * width, _SKETCH) and (sizes := np.linalg.norm(rest, axis=1)).max() > least:
            chosen.append(int(sizes.argmax()))
            direction = rest[chosen[-1]] / sizes.max()
            rest -= np.outer(rest @ direction.conj(), direction)
        return np.array(chosen, dtype=int)

    def model(self) -> ReducedModel | None:
        """Return the model, unless the loads vary too quickly or the problem itself does not bear the model out."""
        if not self._interpolate_loads():
            return None
        y, errors = self.comm.bcast(self._grow())
        size, (count, _, width), nodes = self.size, y.shape, len(self._loads)
        own = np.einsum("fn,ck->fnck", self._weights, np.eye(width)).reshape(count, -1, width)
        starts = self._starts.reshape(nodes * width, -1)
        held = self.comm.allreduce(int(starts.any())) > 0
        products = self._products[:, :size].reshape(len(self._products) * size, *self.space.shape)
        products = products[:, self._boundary[0], self._boundary[1]].reshape(
            len(products), self._boundary_loads.shape[2]
        )
        by_matrix = -np.einsum("fj,fbk->fjbk", self.part.matrix_weights, y).reshape(count, len(products), width)
        model = ReducedModel(
            self.space.shape,
            np.concatenate([self._basis[:size], starts[: held * len(starts)]]),
            np.concatenate([y, own[:, : held * len(starts)]], axis=1),
            self._boundary,
            np.concatenate([products, self._boundary_loads.reshape(nodes * width, products.shape[1])]),
            np.concatenate([by_matrix, own], axis=1),
            *(errors, size, self._operators if self.discretisation.closures else {}, self._phases),
        )
        return model if self._is_borne_out(model) else None

    def _is_borne_out(self, model: ReducedModel) -> bool:
        """Measure the model's residual in the true operator and loads, at a frequency that it was not built from."""
        index = self._unused
        operator, start, _, load = self._loads_at(index)
        u = model.solutions([index])[0].u
        residual = operator.with_low_rank(operator.element_residual(load, u - start), u - start)
        miss, size = (
            np.linalg.norm(self.comm.allreduce(rows @ as_rows(item, self._phases(index)).T), axis=0)
            for rows, item in ((self._tests[:_SKETCH], residual), (self._noise, u))
        )
        return bool((miss / self._least(size, index) <= 10 * np.maximum(model.errors[index], self.accuracy)).all())
