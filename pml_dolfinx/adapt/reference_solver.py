"""Solving for the reference: by iteration where that is quicker and safe, and otherwise with factors of its own."""

from dataclasses import replace

import numpy as np

from pml_dolfinx.adapt.plan import Plan
from pml_dolfinx.adapt.planner import Planner
from pml_dolfinx.fem.operator import FactorisedOperator, LinearSolution, Operator
from pml_dolfinx.fem.relaxation import slenderness
from pml_dolfinx.fem.solve import Factors
from pml_dolfinx.fem.two_level import TwoLevel
from pml_dolfinx.model.boundaries import PML
from pml_dolfinx.support.arrays import Array

Inverse = FactorisedOperator | TwoLevel

_WORTH_ITERATING = 0.4
"""The seconds for each right-hand side that the reference's own factors must be foreseen to take."""

_MOST_COLUMNS = 4
"""For more right-hand sides than this, the directions of an iteration would take more room than factors."""

_SLENDER, _FEW, _SLIVER = 6.0, 0.1, 25.0
"""In slender cells, an error can fall so slowly that the iteration would not notice it. Only a few of the cells may be
more slender than the first figure, as in any mesh of tetrahedra, and none more than the last."""

_SLENDER_LAYER = 2.5
"""The same for a layer's cells on average. Their complex stretch slows relaxation too."""

_RELAXED_LAYER = 1e-4
"""Below this tolerance, it takes too many steps to adapt the field in a relaxed layer to its further stretch."""

_RUBBERY = 2.5
"""The same for a solid's ratio of wave speeds. This is Poisson's ratio 0.4."""


def _is_worth_iterating(planner: Planner, plan: Plan, lower: Factors) -> bool:
    case, summary = lower.case, planner.summary
    # A Fourier series has kept the factors of its last order only. Periodic sides and guides tie distant nodes.
    if case.sums_modes or summary.periods or summary.guides:
        return False
    # The iteration watches one norm, which would hide the weaker of two fields.
    if len(case.medium.fields) > 1 or max(planner.wavenumbers.contrasts.values()) > _RUBBERY:
        return False
    order, size = abs(case.mode or 0), plan.size(lower.discretisation.layer, case.medium.dim)
    columns, seconds = len(case.columns(order)), replace(size, degree=size.degree + 1).seconds()
    if columns > _MOST_COLUMNS or seconds < _WORTH_ITERATING * columns:
        return False
    operator = lower(order).operator
    own = slenderness(operator)[: operator.space.inner_cells]
    slender, slivers, cells = planner.comm.allreduce(
        np.array([(own > _SLENDER).sum(), (own > _SLIVER).sum(), len(own)])
    )
    return bool(slender <= _FEW * cells and not slivers)


def _relaxes_layer(operator: Operator) -> bool:
    """Tell whether the layer is left to relaxation: if it is dear to factorise, and its cells allow."""
    space = operator.space
    if space.mesh.dim == 2 or operator.case.medium.has_vector or operator.case.tolerance < _RELAXED_LAYER:
        return False
    own = slenderness(operator)[space.inner_cells :]
    return bool(space.comm.allreduce(own.sum()) <= _SLENDER_LAYER * space.comm.allreduce(len(own)))


class ReferenceSolver:
    """The reference of a plan, whose solution was found with the `lower` factors. Every method is collective.

    To be found by iteration, a reference needs the solution's own cells in its layer. It only stretches them further.
    """

    def __init__(self, planner: Planner, plan: Plan, lower: Factors) -> None:
        case, primal, layer = lower.case, lower.discretisation, None
        self._planner, self._lower, self.case = planner, lower, case
        with case.watch("estimate"):
            self._iterates = _is_worth_iterating(planner, plan, lower)
        if self._iterates and primal.layer is not None:
            assert isinstance(case.closure, PML)
            layer = None if case.closure.cells else plan.deepened(primal.layer, case.background)
            self._iterates = layer is not None
        if self._iterates:
            planner.keep_only_factors(lower(abs(case.mode or 0)))
        else:
            self._release(lower)
        self.discretisation = planner.discretise(plan.reference(), case, primal, layer)
        self._own = Factors(self.discretisation, case)
        self._iterated: TwoLevel | None = None

    def solve(self, order: int, guess: Array) -> tuple[LinearSolution, Array]:
        """Return a Fourier order of the reference, and the residual that the solution leaves inside the layer.

        `guess` is the solution in the reference's space. The reference's own residual is right only in the cells at
        the open boundary.
        """
        if self._iterates and (iterated := self._iterate(order, guess)) is not None:
            return iterated
        self._iterates, self._iterated = False, None
        self._release(self._lower)
        factorised, space = self._own(order), self.discretisation.space
        loads = factorised.operator.right_hand_side(self.case.columns(order))
        better, inside = factorised.solve(loads), space.zeros(guess.shape[3])
        with self.case.watch("estimate"):
            inside[: space.inner_cells] = guess[: space.inner_cells]
            return better, factorised.operator.residual(loads.load, inside)[: space.inner_cells]

    def _iterate(self, order: int, guess: Array) -> tuple[LinearSolution, Array] | None:
        case, reference, lower = self.case, self.discretisation, self._lower(order)
        operator, layer = reference.at(case, order), None
        loads = operator.right_hand_side(case.columns(order))
        if reference.layer is not None and not _relaxes_layer(lower.operator):
            layer = reference.layer_of(operator).factorise()
        with case.watch("estimate"), np.errstate(all="ignore"):
            self._iterated, residual = TwoLevel(operator, lower, layer), operator.residual(loads.load, guess)
            open_nodes = self._lower.discretisation.workspace.open_nodes
            if (u := self._iterated.solve(loads.start, guess, residual, open_nodes)) is None:
                return None
            beside, none = reference.workspace.open_nodes.any(axis=1)[:, None, None, None], np.zeros(u.shape[3])
            better = LinearSolution(u, operator.element_residual(loads.load, u * beside), none, none)
            return better, residual[: operator.space.inner_cells]

    def inverse(self, order: int) -> Inverse:
        """Return what solves for further loads of a Fourier order. It replaces the one that was given before."""
        return self._iterated or self._own(order)

    def _release(self, factors: Factors) -> None:
        factors.forget()
        self._planner.release(factors.discretisation)

    def release(self) -> None:
        """Free all factors, the solution's too."""
        self._iterated = None
        self._release(self._lower)
        self._release(self._own)
