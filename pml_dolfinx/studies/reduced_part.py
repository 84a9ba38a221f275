"""The outcomes of a part of a sweep, from a reduced model of its discretisation and another of its reference."""

import copy
import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from pml_dolfinx.adapt.estimate import SAFETY, monopole_excess, transfers
from pml_dolfinx.adapt.goals import goal_errors
from pml_dolfinx.adapt.loop import with_layer_faults
from pml_dolfinx.adapt.outcome import Outcome
from pml_dolfinx.adapt.plan import Plan
from pml_dolfinx.adapt.planner import Planner
from pml_dolfinx.adapt.reference import MODES, Reference, with_tail
from pml_dolfinx.errors import SolverError
from pml_dolfinx.fem.discrete_field import DiscreteField
from pml_dolfinx.fem.discretisation import Discretisation
from pml_dolfinx.fem.known import KnownPart
from pml_dolfinx.fem.norm import Norm
from pml_dolfinx.fem.operator import LinearSolution
from pml_dolfinx.fem.quadrature import on_nodes
from pml_dolfinx.fem.solve import SolvedOrder, discrete_fields, fourier_modes, omitted_orders
from pml_dolfinx.physics.frequency_case import FrequencyCase
from pml_dolfinx.studies.reduced_model import ReducedModel
from pml_dolfinx.studies.reduction import Reducer
from pml_dolfinx.studies.sweep_part import SweepPart
from pml_dolfinx.support.arrays import Array, norms
from pml_dolfinx.support.parallel import report

REDUCED = "reduced model"
"""The name of the reduced model's share of the error."""

_MOST_WITH_MODES = 64
"""The most frequencies in a part whose closures work by modes, since those are kept for each frequency."""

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
    """The models of one discretisation, by Fourier order. If they are `complete`, nothing drives any other order."""

    discretisation: Discretisation
    cases: Sequence[FrequencyCase]
    models: dict[int, ReducedModel]
    complete: bool
    _formed: dict[int, tuple[LinearSolution, ...]] = field(default_factory=dict)

    @cached_property
    def norm(self) -> Norm:
        """The norm of the tolerance, with the excluded balls of the highest frequency, which are the smallest."""
        return Norm(self.discretisation.space, self.cases[0])

    def fields(self, index: int) -> list[DiscreteField]:
        """Return the fields of a case. Those of the next few are formed with them."""
        discretisation, case, orders = self.discretisation, self.cases[index], []
        if index not in self._formed:
            entries = math.prod(discretisation.space.shape) * len(self.models) * len(case.excitations)
            chosen = range(index, min(index + int(np.clip(_AT_ONCE // max(entries, 1), 1, 16)), len(self.cases)))
            by_order = (model.solutions(chosen) for model in self.models.values())
            self._formed = dict(zip(chosen, zip(*by_order, strict=True), strict=True))
        for (order, model), solved in zip(self.models.items(), self._formed.pop(index), strict=True):
            operator, columns = model.operators.pop(index, None) or discretisation.at(case, order), case.columns(order)
            sizes = np.zeros((len(case.medium.fields), len(case.excitations)))
            if case.sums_modes:
                outgoing = KnownPart(discretisation.space, case, columns).outgoing(solved.u)
                sizes = self.norm.of_order(outgoing, sizes.shape[1])
            orders.append(SolvedOrder(fourier_modes(discretisation, operator, columns, solved), solved.error, sizes))
        omitted = omitted_orders(case, orders)[1] * (not self.complete) if case.sums_modes else orders[0].sizes
        return discrete_fields(discretisation, case, orders, omitted)


@dataclass(frozen=True, eq=False)
class ReducedPart:
    """Some cases with their models: the solution's, and if errors are estimated the reference's. All is collective."""

    plan: Plan
    cases: Sequence[FrequencyCase]
    levels: list[_Level]

    @classmethod
    def of(cls, planner: Planner, cases: Sequence[FrequencyCase], direct: Outcome, room: float) -> "ReducedPart | None":
        """Build models for the first of some cases, with the Fourier orders of a direct solve, in `room` bytes.

        Return None if that cannot be done, or would not pay.
        """
        plan, design, count = planner.current(cases[0]), _design_case(cases), len(cases[0].excitations)
        discretisations = [planner.discretise(plan, design)]
        if planner.settings.estimate_error:
            discretisations.append(planner.discretise(plan.reference(), design, beyond=discretisations[0]))
        by_modes = any(discretisation.closures for discretisation in discretisations)
        cases = cases[: _MOST_WITH_MODES if by_modes else None]
        if (part := SweepPart.of(cases, planner.summary, exact=by_modes)) is None:
            return None
        report(planner.progress_comm, f"Reducing omega = {cases[-1].medium.omega:g} to {cases[0].medium.omega:g}")
        orders, levels = sorted({abs(mode.number) for mode in direct.solved[0].modes}), []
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
            levels.append(_Level(discretisation, cases, models, not any(item.omitted.any() for item in direct.solved)))
        return cls(plan, cases, levels)

    @property
    def size(self) -> float:
        """The most fields in a basis, as for one excitation."""
        fields = max(model.size for model in self.levels[-1].models.values())
        return max(fields, 1) / math.sqrt(len(self.cases[0].excitations))

    @cached_property
    def _description(self) -> dict[str, Any]:
        fields = max(model.size for model in self.levels[0].models.values())
        return self.plan.description(self.levels[0].discretisation) | {"rounds": 1, "reduced_model": fields}

    def outcome(self, index: int, direct: Outcome) -> Outcome | None:
        """Return a case's outcome, or None if it misses the tolerance.

        What a reference itself misses, and how the error divides among its causes, is taken from a direct solve nearby.
        """
        case, space = self.cases[index], self.levels[0].discretisation.space
        with case.watch("solution"):
            solved, *better = (level.fields(index) for level in self.levels)
        if any(discrete.solve_error > 0.1 * case.tolerance for fields in (solved, *better) for discrete in fields):
            return None
        outcome = Outcome(solved, space.unknowns, self._description)
        with case.watch("estimate"):
            outcome = with_layer_faults(
                case, self._estimated(case, outcome, better[0], direct) if better else outcome, None
            )
        return outcome if outcome.shortfall is None and (not better or outcome.meets(case.tolerance)) else None

    def _estimated(
        self, case: FrequencyCase, outcome: Outcome, better: list[DiscreteField], direct: Outcome
    ) -> Outcome:
        assert direct.causes is not None and direct.estimates is not None
        estimates, causes, references, goals = [], [], [], []
        for index, (own, reference) in enumerate(zip(outcome.solved, better, strict=True)):
            difference, omitted = self._difference(case, index, own, reference)
            allowance = max(_LEAST_ALLOWANCE, direct.allowances[index])
            own_causes = {REDUCED: own.solve_error} | ({MODES: SAFETY * omitted} if case.sums_modes else {})
            estimates.append(math.hypot(allowance * difference, *own_causes.values()))
            share = allowance * difference / max(direct.estimates[index], 1e-300)
            causes.append({cause: share * error for cause, error in direct.causes[index].items()} | own_causes)
            references.append(Reference(reference, {MODES: with_tail(reference)} if case.sums_modes else {}))
            if case.goal is not None and estimates[-1] <= case.tolerance:
                goals.append(goal_errors(case.goal, own, references[-1], case.tolerance, like=direct.goals[index]))
        return replace(outcome, estimates=estimates, causes=causes, references=references, goals=goals)

    def _difference(self, case: FrequencyCase, index: int, own: DiscreteField, better: DiscreteField) -> Array:
        """Return the relative norms of a field's difference from its reference, and of the modes that it leaves out."""
        space, norm = self.levels[1].discretisation.space, self.levels[1].norm
        columns = [(own.excitation, mode.number) for mode in own.modes]
        known = KnownPart(space, case, columns)
        coarse, fine = (
            np.stack([mode.values[: norm.count] for mode in item.modes], axis=-1) * known.to_unknowns
            for item in (own, better)
        )
        difference = fine - on_nodes(transfers(space.mesh.cell_type, own.degree, better.degree)[0], coarse)
        squares = np.array(
            [norm.by_field(norm.squares(item)).sum(axis=1) for item in (known.outgoing(fine), difference)]
        )
        squares[0, 0] += monopole_excess(own) if own.excitation.monopoles else 0
        sizes, errors = np.sqrt(space.comm.allreduce(squares).clip(min=0))
        sizes = case.error_scales(np.tile(sizes[:, None], len(case.excitations)))[:, index]
        return norms(np.array([errors, own.omitted]) / np.maximum(np.maximum(sizes, 1e-3 * errors), 1e-300))


def _design_case(cases: Sequence[FrequencyCase]) -> FrequencyCase:
    """Return the highest case with the wavenumbers of the lowest too, for a layer that serves both."""
    background = copy.copy(cases[0].background)
    background.wavenumbers = np.concatenate([case.background.wavenumbers for case in (cases[0], cases[-1])])
    return replace(cases[0], background=background)
