"""Building a reduced model of one discretisation and one Fourier order, over a part of a sweep.

The operator is factorised once, in the middle of the part. The basis spans the solution's Taylor coefficients there.
That is a Krylov space, which holds every resonance near the part that the sources excite, however narrow. Where it is
not enough, as across a cut-off, or where the data are not smooth, the basis grows by the residuals of the worst
frequencies, solved with the same factors. The matrices and the low-rank blocks are exact at every frequency.
"""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property, partial

import numpy as np

from pml_dolfinx.fem.assembly import Assembler
from pml_dolfinx.fem.discretisation import Discretisation
from pml_dolfinx.fem.norm import Norm
from pml_dolfinx.fem.operator import Operator
from pml_dolfinx.fem.quadrature import basis, on_nodes
from pml_dolfinx.fem.space import Space
from pml_dolfinx.physics.frequency_case import FrequencyCase
from pml_dolfinx.studies.element_matrices import ElementMatrices, bytes_of_matrices
from pml_dolfinx.studies.moments import Moments
from pml_dolfinx.studies.projection import SKETCH, Projection
from pml_dolfinx.studies.reduced_closures import ProjectedBlocks
from pml_dolfinx.studies.reduced_loads import (
    MOST_LOADS,
    Loads,
    Sample,
    interpolated,
    left_by_held_values,
    sample,
    spanned,
)
from pml_dolfinx.studies.reduced_model import ReducedModel, as_fields, as_rows, open_flux
from pml_dolfinx.studies.sweep_part import SweepPart
from pml_dolfinx.support.arrays import Array
from pml_dolfinx.support.parallel import together

_BLOCK, _UNLIKE = 4, 0.01
"""The most residuals at once for each column, and the least share of the worst that each must add. Such blocks need
hardly more fields than single steps do, and take half the time."""

_WATCHED = 12
"""The frequencies whose error is measured again after each step. All are measured before the end."""

_LEAST_TERMS, _MOST_TERMS = 14, 24
"""The terms of the polynomial that stands for the problem in its Taylor series. Low-rank blocks need about the first
number. Beyond the second, its coefficients are lost to rounding."""

_NEGLIGIBLE = 1e-2
"""The error in a Taylor coefficient that does no harm, as a share of the model's accuracy."""

_CONVERGING, _PATIENCE = 1e-4, 8
"""Below this error, a series that does not halve it in so many steps has reached its rounding."""

_FOR_MATRICES = 2**28
"""The bytes on a rank up to which element matrices are kept while a model is built."""

_MOST_REFINEMENTS = 3
"""The most steps of iterative refinement that make up for rough factors."""


class Reducer:
    """Builds a reduced model. Every method is collective. Rows hold fields or loads."""

    def __init__(self, discretisation: Discretisation, part: SweepPart, order: int, accuracy: float, most: int) -> None:
        self.discretisation, self.part, self.order = discretisation, part, order
        self.accuracy, self.most = accuracy, most
        self.space, self.comm, self._middle = discretisation.space, discretisation.space.comm, part.order[0]
        self._phases = partial(part.phases, self.space)
        operator = discretisation.at(part.cases[self._middle], order)
        self._factorised, self._refinements = operator.factorise(), 0
        self._operators = {self._middle: replace(operator, blocks=[])}

    @staticmethod
    def most_fields(space: Space, part: SweepPart, orders: Sequence[int], room: float) -> int:
        """Return how large a basis fits in some bytes, beside the loads and the models of the other orders."""
        rows = room / (16 * max(space.comm.allreduce(math.prod(space.shape)), 1))
        loads = 4 * min(MOST_LOADS, len(part.cases)) * len(part.cases[0].columns(orders[-1]))
        return int((rows - loads * (1 + len(orders) / 4)) / (2 + len(part.matrix_nodes) + len(orders)))

    def _operator(self, index: int) -> Operator:
        """Return a case's operator without its low-rank blocks."""
        if (operator := self._operators.get(index)) is None:
            operator = replace(self.discretisation, closures=[]).at(self.part.cases[index], self.order)
            if index in self.part.matrix_nodes:
                self._operators[index] = operator
        return operator

    def _products(self, rows: Array) -> list[Array]:
        """Return the products of some fields with the element matrices of each matrix node."""
        products = []
        for node, matrices in zip(self.part.matrix_nodes, self._matrices, strict=True):
            phases = self._phases(node)
            with together(self.comm):
                products.append(as_rows(matrices.apply(as_fields(rows, self.space.shape, phases)), phases))
        return products

    @cached_property
    def _matrices(self) -> list[Assembler | ElementMatrices]:
        """What applies the element matrices of each matrix node."""
        assemblers = [self._operator(node).assembler for node in self.part.matrix_nodes]
        fit = max(self.comm.allgather(bytes_of_matrices(self.space))) * len(assemblers) < _FOR_MATRICES
        return [ElementMatrices(self.space, item) if fit else item for item in assemblers]

    @cached_property
    def _copies(self) -> Array:
        """How many cells have each local node of the skeleton, on all ranks."""
        return self.space.total(self.space.nodes.ravel(), np.ones((self.space.nodes.size, 1))).clip(min=1)

    def _conforming(self, rows: Array) -> Array:
        """Return fields whose cells agree on each node, and which vanish where they are held."""
        space, fields = self.space, as_fields(rows, self.space.shape)
        skeleton = fields[:, : space.shared]
        means = space.total(space.nodes.ravel(), skeleton.reshape(-1, space.slots * len(rows))) / self._copies
        skeleton[:] = self._factorised.operator.constraints.free_part(means[space.nodes].reshape(skeleton.shape))
        return as_rows(fields)

    def _sample(self, index: int) -> Sample:
        return sample(self._operator(index), self.order, self.discretisation.workspace.open_nodes, self._phases(index))

    def _blocks(self, loads: Loads) -> list[ProjectedBlocks]:
        """Return the low-rank blocks of each frequency, if there are any."""
        space, order, closures = self.space, self.order, self.discretisation.closures
        projected: list[ProjectedBlocks] = []
        for index, case in enumerate(self.part.cases) if closures else ():
            blocks = [closure.block(space, case, order) for closure in closures]
            start = np.tensordot(loads.weights[index], loads.starts, 1) if self._held else None
            last = projected[-1] if projected else None
            projected.append(ProjectedBlocks(space, case, order, blocks, self._phases(index), start, last))
        return projected

    def _corrections(self, loads: Array, refinements: int = 0) -> Array:
        """Solve for rows of loads with the middle frequency's factors."""
        phases, factorised = self._phases(self._middle), self._factorised
        u = factorised.correction(load := as_fields(loads, self.space.shape, phases))
        for _ in range(refinements):
            u += factorised.correction(load - factorised.operator.apply(u))
        return as_rows(u, phases)

    def _white_noise(self, case: FrequencyCase) -> Array:
        """Return loads whose products with a field have its L² norm as their root sum of squares, on average."""
        space, norm = self.space, Norm(self.space, case)
        random = np.random.default_rng(self.comm.rank).normal(size=(*norm.weights.shape, space.slots, SKETCH))
        random *= np.sqrt(abs(norm.weights) / SKETCH)[..., None, None] * space.own_slots[: norm.count, None, :, None]
        noise = space.zeros(SKETCH)
        noise[: norm.count] = on_nodes(basis(space.mesh.cell_type, space.degree)[:, 0].T, random)
        return noise / case.slot_scales[:, None]

    def _projection(self) -> Projection | None:
        """Return the problem on an empty basis, unless the loads vary too quickly."""
        case, part = self.part.cases[self._middle], self.part
        noise, row_weights = (
            as_rows(self._white_noise(case)),
            np.resize(case.medium.row_weights, math.prod(self.space.shape)),
        )
        functionals = self._corrections(noise / row_weights) * row_weights

        def sketch(starts: Array, loads: Array) -> Array:
            return self.comm.allreduce(functionals @ loads.T + noise @ starts.T)

        if part.is_smooth:
            loads = interpolated(part, self._sample, sketch, self.accuracy)
        else:
            loads = spanned(self.comm, part, self._sample, self.accuracy)
        if loads is None:
            return None
        self._held = self.comm.allreduce(int(loads.starts.any())) > 0
        return Projection(
            self.comm, part, loads, self._blocks(loads), noise, functionals, self._products, self._conforming, self.most
        )

    def _needed_refinements(self, projection: Projection, loads: Array) -> int:
        """Return how many steps of iterative refinement make the factors as accurate as Taylor coefficients need."""
        once, twice = (projection.sketch(self._corrections(loads, steps)) for steps in (0, 1))
        error = np.linalg.norm(twice - once) / max(np.linalg.norm(twice), 1e-300)
        wanted = max(_NEGLIGIBLE * self.accuracy, 1e-11)
        return int(self.comm.bcast(sum(error**steps > wanted for steps in range(1, _MOST_REFINEMENTS + 1))))

    def _add_moments(self, projection: Projection) -> None:
        """Extend the basis by Taylor coefficients, until it is accurate where their polynomial is the problem."""
        loads, negligible = projection.loads, _NEGLIGIBLE * self.accuracy
        nodes = np.array(self.part.order[: int(np.clip(len(loads.loads), _LEAST_TERMS, _MOST_TERMS))])
        width = loads.loads.shape[1]
        rows = projection.residuals(nodes[:1], np.eye(width)[None], np.zeros((1, 0, width)))
        refinements = self._needed_refinements(projection, rows)
        first = projection.extend(self._corrections(rows, refinements), negligible)
        moments, idle, errors = Moments(self.part.omegas[nodes], first), 0, []
        while self.comm.bcast(len(moments)) and (size := projection.size) < self.most and idle < len(nodes):
            at_ends = projection.solve(nodes[1:5])[1]
            errors.append(self.comm.bcast(np.linalg.norm(at_ends, axis=1).max()))
            earlier = min(errors[:-_PATIENCE], default=np.inf)
            if errors[-1] <= self.accuracy or (earlier < _CONVERGING and min(errors[-_PATIENCE:]) > earlier / 2):
                return
            rows = projection.residuals(nodes, *self.comm.bcast(moments.next_loads()))
            moments.advance(projection.extend(self._corrections(rows, refinements), negligible, alike=True))
            idle += projection.size == size

    def _add_residuals(self, projection: Projection) -> tuple[Array, Array]:
        """Extend the basis until every frequency is accurate, or it is full. Return the coordinates and the errors."""
        count = len(self.part.cases)
        watched = np.unique(np.linspace(0, count - 1, _WATCHED).astype(int))
        while True:
            y, misses = projection.solve(watched)
            errors, size = np.linalg.norm(misses, axis=1), projection.size
            chosen = self.comm.bcast(self._most_unlike(misses))
            if len(chosen) and size < self.most:
                places, columns = np.divmod(chosen, errors.shape[1])
                amounts = np.eye(errors.shape[1])[columns, :, None] * np.eye(len(chosen))[:, None]
                projection.extend(
                    self._corrections(projection.residuals(watched[places], amounts, y[places] @ amounts))
                )
            if projection.size == size and len(watched) == count:
                return y, errors
            if projection.size == size:
                watched = np.arange(count)
            elif len(watched) == count:
                watched = self.comm.bcast(np.sort(np.argsort(-errors.max(axis=1))[:_WATCHED]))

    def _most_unlike(self, misses: Array) -> Array:
        """Pick large residuals that differ from one another, by their sketches (frequencies, rows, columns)."""
        rest, width = misses.swapaxes(1, 2).reshape(-1, misses.shape[1]).copy(), misses.shape[2]
        chosen: list[int] = []
        least = max(self.accuracy, _UNLIKE * np.linalg.norm(rest, axis=1).max())
        while len(chosen) < min(_BLOCK * width, SKETCH) and (sizes := np.linalg.norm(rest, axis=1)).max() > least:
            chosen.append(int(sizes.argmax()))
            direction = rest[chosen[-1]] / sizes.max()
            rest -= np.outer(rest @ direction.conj(), direction)
        return np.array(chosen, dtype=int)

    def model(self) -> ReducedModel | None:
        """Return the model, unless the loads vary too quickly or the problem itself does not bear the model out."""
        if (projection := self._projection()) is None:
            return None
        if self.part.is_smooth:
            self._add_moments(projection)
        y, errors = self.comm.bcast(self._add_residuals(projection))
        loads, fields, open_nodes = projection.loads, projection.basis, self.discretisation.workspace.open_nodes
        (count, size, width), rows = y.shape, math.prod(loads.loads.shape[:2])
        by_load = np.einsum("fn,ck->fknc", loads.weights, np.eye(width)).reshape(count, width, rows)
        by_matrix = np.einsum("fj,fbk->fkjb", self.part.matrix_weights, y).reshape(count, width, -1)
        fluxes = [
            open_flux(self._operator(node), open_nodes, fields, -products, self._phases(node))
            for node, products in zip(self.part.matrix_nodes, projection.products, strict=True)
        ]
        model = ReducedModel(
            self.space.shape,
            np.concatenate([fields, *(loads.starts if self._held else ())]),
            np.concatenate([y.swapaxes(1, 2), by_load[..., : self._held * rows]], axis=2),
            np.nonzero(open_nodes),
            np.concatenate([*fluxes, *loads.fluxes]),
            np.concatenate([by_matrix, by_load], axis=2),
            *(errors, size, [item.blocks for item in projection.blocks] or [[]] * count, self._phases),
        )
        return model if self._is_borne_out(projection, model) else None

    def _is_borne_out(self, projection: Projection, model: ReducedModel) -> bool:
        """Measure the model's residual in the true operator and loads, at a frequency that it was not built from."""
        index = self.part.order[min(len(projection.loads.loads), len(self.part.order) - 1)]
        operator, phases = replace(self._operator(index), blocks=model.blocks[index]), self._phases(index)
        (start, load), u = left_by_held_values(operator, self.order), model.solutions([index])[0][0]
        residual = as_rows(operator.with_low_rank(operator.element_residual(load, u - start), u), phases)
        miss, size = (
            np.linalg.norm(item, axis=0)
            for item in (projection.sketch_of_answer(residual), projection.sketch(as_rows(u, phases)))
        )
        errors = miss / self.part.error_scales(size, [index])
        return bool((errors <= 10 * np.maximum(model.errors[index], self.accuracy)).all())
