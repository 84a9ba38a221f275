"""The outcomes of a part of a sweep, from a reduced model of its discretisation and another of its reference."""

import copy
import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from pml_dolfinx.adapt.estimate import SAFETY, monopole_excess
from pml_dolfinx.adapt.goals import goal_errors
from pml_dolfinx.adapt.loop import with_shared_errors
from pml_dolfinx.adapt.outcome import Outcome
from pml_dolfinx.adapt.plan import Plan
from pml_dolfinx.adapt.planner import Planner
from pml_dolfinx.adapt.reference import MODES, Reference, with_tail
from pml_dolfinx.errors import SolverError
from pml_dolfinx.fem.discrete_field import DiscreteField, FourierMode
from pml_dolfinx.fem.discretisation import Discretisation
from pml_dolfinx.fem.known import KnownPart
from pml_dolfinx.fem.norm import Norm
from pml_dolfinx.fem.quadrature import on_nodes
from pml_dolfinx.fem.solve import SolvedOrder, discrete_fields, modes_with_flux, omitted_orders
from pml_dolfinx.fem.transfers import interpolation
from pml_dolfinx.physics.frequency_case import FrequencyCase
from pml_dolfinx.studies.reduced_model import ReducedModel
from pml_dolfinx.studies.reduction import Reducer
from pml_dolfinx.studies.sweep_part import SweepPart
from pml_dolfinx.support.arrays import Array, norms
from pml_dolfinx.support.frozen import frozen
from pml_dolfinx.support.parallel import report

REDUCED = "reduced model"
"""The name of the reduced model's share of the error."""

_FOR_BLOCKS, _MOST_FOR_BLOCKS, _LEAST_WITH_BLOCKS = 0.3, 2**28, 20
"""Low-rank blocks are kept for each frequency of a part. They may take this share of its room, and this many bytes, but
a part needs this many frequencies to pay."""

_MOST_SIZE = 150
"""The most fields in a basis. Several excitations share fields, so this grows only as the root of their number."""

_FIELDS_PER_SOLVE = 5
"""A basis with more fields than this for each solve that it replaces would cost more than those."""

_SHARES = (2e-2, 2e-3)
"""The model's error over the tolerance, for the solution and for its reference. The second is the smaller, so that
their difference shows what the first does to each quantity."""

_LEAST_ALLOWANCE = 1.3 * SAFETY
"""The estimate over the difference from the reference if all of that were the layer's, which is not known here."""

_AT_ONCE = 2**21
"""The entries of the fields that are formed from a basis in one product."""


@dataclass(eq=False)
class _Level:
    """The models of one discretisation, by Fourier order."""

    discretisation: Discretisation
    cases: Sequence[FrequencyCase]
    models: dict[int, ReducedModel]
    _formed: dict[int, tuple[tuple[Array, Array], ...]] = field(default_factory=dict)

    def solved(self, index: int) -> tuple[Array, list[tuple[list[FourierMode], Array]]]:
        """Return a case's unknowns inside the layer, with a column for each mode, and each order's modes and errors.

        Those of the next few cases are formed with them.
        """
        space, case, orders = self.discretisation.space, self.cases[index], []
        if index not in self._formed:
            entries = space.comm.allreduce(math.prod(space.shape)) * len(self.models) * len(case.excitations)
            chosen = range(index, min(index + int(np.clip(_AT_ONCE // entries, 1, 16)), len(self.cases)))
            by_order = (model.solutions(chosen) for model in self.models.values())
            self._formed = dict(zip(chosen, zip(*by_order, strict=True), strict=True))
        formed = self._formed.pop(index)
        for (order, model), (u, flux) in zip(self.models.items(), formed, strict=True):
            known = KnownPart(space, case, case.columns(order))
            orders.append((modes_with_flux(known, model.blocks[index], u, flux, model.open_nodes), model.errors[index]))
        return np.concatenate([u[: space.inner_cells] for u, _ in formed], axis=3), orders


@frozen(eq=False)
class ReducedPart:
    """Some cases with their models: the solution's, and if errors are estimated the reference's. All is collective.

    If they are `complete`, nothing drives any other Fourier order.
    """

    plan: Plan
    cases: Sequence[FrequencyCase]
    levels: list[_Level]
    complete: bool

    @classmethod
    def of(cls, planner: Planner, cases: Sequence[FrequencyCase], direct: Outcome, room: float) -> "ReducedPart | None":
        """Build models for the first of some cases, with the Fourier orders of a direct solve, in `room` bytes.

        Return None if that cannot be done, or would not pay.
        """
        plan, design, count = planner.current(cases[0]), _design_case(cases), len(cases[0].excitations)
        discretisations = [planner.discretise(plan, design)]
        if planner.settings.estimate_error:
            discretisations.append(planner.discretise(plan.reference(), design, beyond=discretisations[0]))
        orders, levels = sorted({abs(mode.number) for mode in direct.solved[0].modes}), []
        if kept := len(orders) * sum(_block_bytes(item, cases[0], orders[0]) for item in discretisations):
            cases = cases[: max(int(min(_FOR_BLOCKS * room, _MOST_FOR_BLOCKS) / kept), _LEAST_WITH_BLOCKS)]
        if (part := SweepPart.of(cases, planner.summary, max(_SHARES[1] * cases[0].tolerance, 1e-12))) is None:
            return None
        cases = part.cases
        report(planner.progress_comm, f"Reducing omega = {cases[-1].medium.omega:g} to {cases[0].medium.omega:g}")
        for discretisation, share in zip(discretisations, _SHARES, strict=False):
            most = Reducer.most_fields(discretisation.space, part, orders, room / len(discretisations))
            most = min(most, int(min(_MOST_SIZE, _FIELDS_PER_SOLVE * len(cases)) * math.sqrt(count)))
            models, accuracy = {}, max(share * cases[0].tolerance, 1e-12)
            for order in orders:
                try:
                    with cases[0].watch("reduction"):
                        model = Reducer(discretisation, part, order, accuracy, most).model() if most > count else None
                except SolverError:
                    model = None
                if model is None or np.median(model.errors.max(axis=1)) > 10 * accuracy:
                    return None
                models[order] = model
            levels.append(_Level(discretisation, cases, models))
        return cls(plan, cases, levels, not any(item.omitted.any() for item in direct.solved))

    @property
    def size(self) -> float:
        """The most fields in a basis, as for one excitation."""
        fields = max(model.size for model in self.levels[-1].models.values())
        return max(fields, 1) / math.sqrt(len(self.cases[0].excitations))

    @cached_property
    def _description(self) -> dict[str, Any]:
        fields = max(model.size for model in self.levels[0].models.values())
        return self.plan.description(self.levels[0].discretisation) | {"rounds": 1, "reduced_model": fields}

    @cached_property
    def _norm(self) -> Norm:
        """The norm of the tolerance, with the excluded balls of the highest frequency, which are the smallest."""
        return Norm(self.levels[-1].discretisation.space, self.cases[0])

    def outcome(self, index: int, direct: Outcome) -> Outcome | None:
        """Return a case's outcome, or None if it misses the tolerance.

        What a reference itself misses, and how the error divides among its causes, is taken from a direct solve nearby.
        """
        case, space = self.cases[index], self.levels[0].discretisation.space
        with case.watch("solution"):
            (solved, *better), squares = self._fields(index)
        if any(discrete.solve_error > 0.1 * case.tolerance for fields in (solved, *better) for discrete in fields):
            return None
        outcome = Outcome(solved, space.unknowns, self._description)
        with case.watch("estimate"):
            outcome = self._estimated(case, outcome, better[0], squares, direct) if better else outcome
            outcome = with_shared_errors(case, self.plan, outcome, None)
        return outcome if outcome.shortfall is None and (not better or outcome.meets(case.tolerance)) else None

    def _fields(self, index: int) -> tuple[list[list[DiscreteField]], Array]:
        """Return a case's fields on each level, and the `_squares` of each excitation."""
        case, count = self.cases[index], len(self.cases[index].excitations)
        unknowns, by_level = zip(*(level.solved(index) for level in self.levels), strict=True)
        squares = self._squares(case, unknowns)
        squares = squares.reshape(*squares.shape[:2], -1, count)
        starts = np.cumsum([0, *(len(modes) // count for modes, _ in by_level[0][:-1])])
        sizes = np.sqrt(np.add.reduceat(squares[0], starts, axis=1)).swapaxes(0, 1)
        levels = [
            [SolvedOrder(own[0], own[1], size) for own, size in zip(item, sizes, strict=True)] for item in by_level
        ]
        omitted = omitted_orders(case, levels[0])[1] if case.sums_modes and not self.complete else 0 * sizes[0]
        fields = [
            discrete_fields(level.discretisation, case, orders, omitted)
            for level, orders in zip(self.levels, levels, strict=True)
        ]
        return fields, squares.sum(axis=2)

    def _squares(self, case: FrequencyCase, unknowns: Sequence[Array]) -> Array:
        """Return the squared norms (fields, columns) of the best outgoing field, and of the solution's difference."""
        space, best = self.levels[-1].discretisation.space, unknowns[-1]
        if len(unknowns) == 1 and not case.sums_modes:
            return np.zeros((1, len(case.medium.fields), best.shape[3]))
        columns = [column for order in self.levels[0].models for column in case.columns(order)]
        measured = [KnownPart(space, case, columns).outgoing(best)]
        if len(unknowns) > 1:
            degree = self.levels[0].discretisation.space.degree
            measured.append(best - on_nodes(interpolation(space.mesh.cell_type, degree, space.degree), unknowns[0]))
        return space.comm.allreduce(np.array([self._norm.by_field(self._norm.squares(item)) for item in measured]))

    def _estimated(
        self, case: FrequencyCase, outcome: Outcome, better: list[DiscreteField], squares: Array, direct: Outcome
    ) -> Outcome:
        assert direct.causes is not None and direct.estimates is not None
        estimates, causes, references, goals = [], [], [], []
        for index, own in enumerate(outcome.solved):
            squares[0, 0, index] += own.comm.allreduce(monopole_excess(own)) if own.excitation.monopoles else 0
        sizes, errors = np.sqrt(squares.clip(min=0))
        scales = np.maximum(np.maximum(case.error_scales(sizes), 1e-3 * errors), 1e-300)
        for index, (own, reference) in enumerate(zip(outcome.solved, better, strict=True)):
            difference, omitted = norms(np.array([errors[:, index], own.omitted]) / scales[:, index])
            allowance = max(_LEAST_ALLOWANCE, direct.allowances[index])
            own_causes = {REDUCED: own.solve_error} | ({MODES: SAFETY * omitted} if case.sums_modes else {})
            estimates.append(math.hypot(allowance * difference, *own_causes.values()))
            share = allowance * difference / max(direct.estimates[index], 1e-300)
            causes.append({cause: share * error for cause, error in direct.causes[index].items()} | own_causes)
            unseen = math.sqrt(max((direct.allowances[index] / SAFETY) ** 2 - 1, 0))
            references.append(Reference(reference, {MODES: with_tail(reference)} if case.sums_modes else {}, unseen))
            if case.goal is not None and estimates[-1] <= case.tolerance:
                goals.append(goal_errors(case.goal, own, references[-1], case.tolerance, like=direct.goals[index]))
        return replace(outcome, estimates=estimates, causes=causes, references=references, goals=goals)


def _block_bytes(discretisation: Discretisation, case: FrequencyCase, order: int) -> int:
    """Return about how much memory the low-rank blocks of a case take on all ranks."""
    blocks = [closure.block(discretisation.space, case, order) for closure in discretisation.closures]
    return discretisation.space.comm.allreduce(sum(2 * piece.trial.nbytes for item in blocks for piece in item.pieces))


def _design_case(cases: Sequence[FrequencyCase]) -> FrequencyCase:
    """Return the highest case with the wavenumbers of the lowest too, for a layer that serves both."""
    background = copy.copy(cases[0].background)
    background.wavenumbers = np.concatenate([case.background.wavenumbers for case in (cases[0], cases[-1])])
    return replace(cases[0], background=background)
