"""The discrete problem at one frequency and Fourier order: apply it, factorise it, and solve it."""

from collections.abc import Callable, Sequence
from functools import cached_property

import numpy as np

from pml_dolfinx.errors import SolverError
from pml_dolfinx.fem.assembly import Assembler
from pml_dolfinx.fem.constraints import Constraints
from pml_dolfinx.fem.loads import RightHandSide, right_hand_side
from pml_dolfinx.fem.low_rank import LowRankBlock
from pml_dolfinx.fem.skeleton import Group, SkeletonMatrix
from pml_dolfinx.fem.space import Space
from pml_dolfinx.linalg.condensation import Condensed
from pml_dolfinx.linalg.factorisation import EmptyMatrixError
from pml_dolfinx.physics.frequency_case import Column, FrequencyCase
from pml_dolfinx.support.arrays import Array
from pml_dolfinx.support.frozen import frozen
from pml_dolfinx.support.parallel import together

_SETTLED = 1e-11
"""A field that iterative refinement changes by less than this is as good as double precision allows."""

_CANCELLED = 1e-3
"""The cells' loads may cancel, as on strata with no scatterer. A residual is relative to this share at least."""

_MOST_CORRECTIONS = 30
"""Each must cut the residual to less than a third, so this many reach rounding."""


@frozen(eq=False)
class LinearSolution:
    """The answer to some loads.

    Attributes:
        u: The unknowns.
        element_residual: The load less the element matrices times the unknowns, in each cell by itself.
        residual: The relative residual of the full system, for each column.
        error: The same, or the size of the last correction where that shows the residual to be mere rounding.
    """

    u: Array
    element_residual: Array
    residual: Array
    error: Array


def _squares(values: Array, scales: Array) -> Array:
    """Return the squared norm of each column of (cells, nodes, slots, columns), with a factor on each slot."""
    return abs(scales) ** 2 @ sum(np.einsum("cnsk,cnsk->sk", part, part) for part in (values.real, values.imag))


@frozen(eq=False)
class Operator:
    """The matrix of a case on a discretisation. Every method is collective.

    Arrays are (cells, nodes, slots, columns), and hold the unknowns of `CoordinateSystem.phases`. A load is each cell's
    own share. With its rows weighted by `Medium.row_weights` the matrix is symmetric, unless a low-rank block is not.

    Attributes:
        matrix_for: Returns a skeleton matrix that fits some groups of unknowns and low-rank blocks.
    """

    space: Space
    case: FrequencyCase
    assembler: Assembler
    constraints: Constraints
    blocks: Sequence[LowRankBlock]
    matrix_for: Callable[[Sequence[Group], Sequence[LowRankBlock]], SkeletonMatrix]

    @property
    def row_weights(self) -> Array:
        """The factor on the equations of each slot that makes the matrix symmetric."""
        return self.case.medium.row_weights

    def right_hand_side(self, columns: Sequence[Column]) -> RightHandSide:
        """Return the loads of some excitations, in Fourier modes of this order."""
        with self.case.watch("loads"):
            loads = right_hand_side(self.space, self.assembler, self.case, columns)
            for block in self.blocks:
                block.add_load(columns, loads.load)
        return loads

    def _by_elements(self, u: Array) -> Array:
        with together(self.space.comm):
            return self.assembler.apply(u)

    def element_residual(self, load: Array, u: Array) -> Array:
        """Return a load less the element matrices times a field, cell by cell."""
        result = self._by_elements(u)
        return np.subtract(load, result, out=result)

    def with_low_rank(self, element_residual: Array, u: Array) -> Array:
        """Return the residual of the whole operator, from that of the element matrices."""
        residual = element_residual.copy() if self.blocks else element_residual
        for block in self.blocks:
            block.add_flux(self.space.comm.allreduce(block.moments(u)), self.case.medium.row_weights, residual)
        return residual

    def residual(self, load: Array, u: Array) -> Array:
        """Return a load less the whole operator times a field."""
        return self.with_low_rank(self.element_residual(load, u), u)

    def apply(self, u: Array) -> Array:
        """Return the whole operator times a field, as a load."""
        return -self.residual(np.zeros(1, dtype=u.dtype), u) if self.blocks else self._by_elements(u)

    def factorise(self) -> "FactorisedOperator":
        """Eliminate the cells' interiors, and factorise the rest. That replaces the factors of an earlier operator."""
        return FactorisedOperator(self)


class FactorisedOperator:
    """An operator that can be solved with. Every method is collective."""

    def __init__(self, operator: Operator) -> None:
        self.operator, self.space, self.watch = operator, operator.space, operator.case.watch
        assembler, shared = operator.assembler, np.arange(operator.space.shared)
        self._cells: list[Group] = [(batch.cells, shared, batch.field.slots) for batch in assembler.batches]
        self._facets: list[Group] = [(term.rule.cells, term.rule.nodes, term.slots) for term in assembler.facet_terms]
        with self.watch("assembly"):
            self.matrix = operator.matrix_for(self._cells + self._facets, operator.blocks)
        self.matrix.scales = self._scales
        self._factorise()

    @cached_property
    def _scales(self) -> Array:
        case = self.operator.case
        return np.array([case.slot_scales * case.medium.row_weights, case.slot_scales])

    def _factorise(self) -> None:
        assembler, matrix, watch = self.operator.assembler, self.matrix, self.watch
        self._condensed: list[Condensed] = []
        matrix.factors.clear()
        with together(self.space.comm):
            for batch, group in zip(assembler.batches, self._cells, strict=True):
                with watch("elements"):
                    matrices = assembler.distinct_matrices(batch, matrix.factors.single)
                with watch("condensation"):
                    condensed, schur = Condensed.of(batch.index, matrices, self.space.shared * batch.field.components)
                    self._condensed.append(condensed)
                with watch("assembly"):
                    matrix.add(group, np.repeat(schur, len(batch.cells) // len(schur), axis=0))
            with watch("assembly"):
                for term, group in zip(assembler.facet_terms, self._facets, strict=True):
                    matrix.add(group, term.matrices)
                matrix.add_low_rank(self.operator.blocks, self.operator.row_weights)
        with watch("factorisation"):
            done = matrix.factors.factorise()
        if not done:
            self._factorise()

    def correction(self, load: Array, overwrite: bool = False) -> Array:
        """Solve once, with zero for whatever is held. It is only as accurate as the factors."""
        u, shared = load.astype(complex, order="C", copy=not overwrite), self.space.shared
        for condensed in self._condensed:
            condensed.reduce(u)
        try:
            u[:, :shared] = self.matrix.solve(u[:, :shared])
        except EmptyMatrixError:
            self._factorise()
            u[:, :shared] = self.matrix.solve(u[:, :shared])
        for condensed in self._condensed:
            condensed.recover(u)
        return u

    def norm_of(self, load: Array) -> Array:
        """Return the norm of each column of a load, once it is assembled and scaled."""
        shared = self.space.shared
        squares = (abs(self.matrix.gather(load[:, :shared])) ** 2).sum(axis=0) + _squares(
            load[:, shared:], self._scales[0]
        )
        return np.sqrt(self.space.comm.allreduce(squares))

    def _refined(self, load: Array, start: Array, goal: float) -> LinearSolution:
        """Correct a field until the residual of the full system reaches a goal, or stops falling."""
        operator, comm = self.operator, self.space.comm
        residual = operator.residual(load, start)
        shares = np.sqrt(comm.allreduce(_squares(load, self._scales[0])))
        scale = np.maximum(self.norm_of(residual), _CANCELLED * shares)
        u, relative = start, np.ones_like(scale)
        for _ in range(_MOST_CORRECTIONS):
            step = self.correction(residual)
            u, last = np.add(step, u, out=step), u
            element_residual = operator.element_residual(load, u)
            residual = operator.with_low_rank(element_residual, u)
            relative, before = self.norm_of(residual) / np.maximum(scale, 1e-300), relative
            if not ((relative > goal) & (relative < 0.3 * before)).any():
                break
        if (relative <= goal).all():
            return LinearSolution(u, element_residual, relative, relative)
        # The cells of a layer for very long waves are so slender that rounding shows in the residual of an exact field.
        change, size = (comm.allreduce(_squares(item, 1 / self._scales[1])) for item in (u - last, u))
        change = np.sqrt(change / size)
        error = np.where(change < _SETTLED, np.minimum(change, relative), relative)
        return LinearSolution(u, element_residual, relative, error)

    def solve(self, loads: RightHandSide) -> LinearSolution:
        """Solve by iterative refinement, well within the case's tolerance."""
        tolerance = self.operator.case.tolerance
        # In a rubbery solid, the error can be 10⁴ times the residual.
        goal = min(1e-9, (1e-6 if self.operator.case.medium.has_vector else 1e-5) * tolerance)
        with self.watch("solution"), np.errstate(all="ignore"):
            solved = self._refined(loads.load, loads.start, goal)
        accurate = (solved.error <= np.clip(tolerance / 100, 1e-11, 1e-9)).all()
        if not accurate and self.matrix.factors.give_up_shortcuts():
            self._factorise()
            return self.solve(loads)
        if not ((solved.residual <= 1e-6) & (solved.error <= max(tolerance / 10, 1e-10))).all():
            raise SolverError(
                f"The linear system was not solved accurately: its relative residual is {solved.residual.max():.1e}. "
                "The frequency may be a duct's cut-off or a resonance of a closed region without loss, or "
                "petsc_options too loose. Open the region, add loss, move the frequency, or remove those options."
            )
        return solved
