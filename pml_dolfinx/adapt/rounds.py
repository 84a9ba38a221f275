"""The rounds of one solve so far: which is the best, what is at fault, and whether to go on."""

import math
from dataclasses import replace
from itertools import pairwise

from pml_dolfinx.adapt.assessment import Assessment
from pml_dolfinx.adapt.estimate import SAFETY
from pml_dolfinx.adapt.goals import UNRESOLVED
from pml_dolfinx.adapt.marking import ErrorIndicators
from pml_dolfinx.adapt.outcome import Outcome, dominant
from pml_dolfinx.adapt.plan import Plan
from pml_dolfinx.adapt.reference import MESH
from pml_dolfinx.physics.frequency_case import FrequencyCase

_MOST_ROUNDS = 30
"""Even a corner that needs the deepest grading is resolved in fewer."""

_PATIENCE = 4
"""The rounds in which the estimate must fall by 30%. A layer and a mesh may take turns for that long."""

_GOAL_PATIENCE = 3
"""The same if only a goal is missed. Its value may be infinite, and each round costs more than the last."""

_GROWTH = 4
"""A goal gets one round less in 3D, or if in two rounds its error only rose or the unknowns grew by this factor."""

_FALL, _GEOMETRY_STEP = 300, 1e4
"""If a goal's value falls to 1/300 of the first round's, it is what large terms leave over, and may be no larger than
the error of the reference's own curved cells. They are then made anew, 10⁴ times better, and so on as it falls."""

_FINEST_GEOMETRY = 1e-11
"""Curved cells are never made for a smaller error on a goal's behalf."""

_ROUNDING = 2e-11
"""A field with this error is as good as double precision and the layer allow."""

_NEAR_ROUNDING = 1e-8
"""If a goal stops improving when the field is this accurate, cancellation is the reason."""

_STUBBORN = 0.5
"""If the mesh's error in a goal keeps this share in two rounds running, the adjoint misled: all cells get a part."""


class Rounds:
    """The history of the adaptive loop, and its stopping rule. A round is one solve with its estimate.

    All errors are scaled so that they can be compared with the tolerance. A goal's value may be quite wrong at first.
    So its errors in all rounds are measured against its latest value.

    Attributes:
        best: The best outcome, and its plan.
        first_to_meet_the_field: The first plan whose field met the tolerance. If a goal cannot be met, the next
            frequency starts from it.
    """

    def __init__(self, case: FrequencyCase) -> None:
        self._case = case
        self._outcomes: list[Outcome] = []
        self._since, self._fall = 0, float(_FALL)
        self.best: tuple[Outcome, Plan]
        self.first_to_meet_the_field: Plan

    def __len__(self) -> int:
        return len(self._outcomes)

    def add(self, outcome: Outcome, plan: Plan) -> None:
        """Add a round. Only the best one's fields are kept."""
        if all(earlier.worst > self._case.tolerance for earlier in self._outcomes):
            self.first_to_meet_the_field = plan
        self._outcomes.append(replace(outcome, solved=[], references=None))
        if len(self) == self._since + 1 or self._rank(outcome) < self._rank(self.best[0]):
            self.best = outcome, plan

    @property
    def _only_goals_missed(self) -> bool:
        return self._outcomes[-1].worst <= self._case.tolerance

    def _error(self, outcome: Outcome) -> float:
        pairs = zip(outcome.goals, self._outcomes[-1].goals, strict=True)
        return max([outcome.worst, *(self._case.tolerance * own.excess(latest) for own, latest in pairs)])

    def _rank(self, outcome: Outcome) -> tuple[float, float]:
        return max(outcome.worst, self._case.tolerance), self._error(outcome)

    def _goal_causes(self, outcome: Outcome, index: int) -> dict[str, float]:
        causes = outcome.goals[index].causes(self._outcomes[-1].goals[index])
        return {name: self._case.tolerance * excess for name, excess in causes.items()}

    @property
    def history(self) -> list[dict[str, float]]:
        """For each round, the errors by cause of all that the last one missed."""
        history = []
        for outcome in self._outcomes:
            missed = [self._goal_causes(outcome, index) for index in range(len(outcome.goals))]
            missed += [] if self._only_goals_missed else [outcome.worst_causes]
            history.append({name: max(own.get(name, 0.0) for own in missed) for name in outcome.worst_causes})
        return history

    def _fallen(self, outcome: Outcome) -> float:
        """Return the largest factor by which a goal's value has fallen since the first round."""
        pairs = zip(self._outcomes[0].goals, outcome.goals, strict=True) if self._outcomes else ()
        sizes = ((first.arrays[path].size, own.size) for first, last in pairs for path, own in last.arrays.items())
        return max((float((first[last > 0] / last[last > 0]).max(initial=1)) for first, last in sizes), default=1.0)

    def finer_geometry(self, plan: Plan, outcome: Outcome) -> float | None:
        """Return the error to make new curved cells for, if a goal has fallen too far for the present ones."""
        further = self._fallen(outcome) / self._fall
        if further < 1 or plan.facts.deviation == 0 or plan.geometry_error <= _FINEST_GEOMETRY:
            return None
        self._fall *= further * _GEOMETRY_STEP
        return max(plan.geometry_error / (further * _GEOMETRY_STEP), _FINEST_GEOMETRY)

    def start_anew(self) -> None:
        """Note that the next round has new cells. It replaces the best, and the stopping rule starts again."""
        self._since = len(self)

    def indicators(self, plan: Plan, latest: Assessment) -> ErrorIndicators | None:
        """Return on rank 0 the cells' parts in the mesh's error, for all that the last round missed."""
        if (indicators := latest.indicators) is None or plan.domain is None:
            return None
        if self._only_goals_missed:
            indicators = replace(indicators, squares=0 * indicators.squares, spills=0 * indicators.spills)
        for index, shares in latest.goal_shares.items():
            errors = [self._goal_causes(outcome, index)[MESH] for outcome in self._outcomes[self._since :][-3:]]
            stubborn = len(errors) == 3 and all(after > _STUBBORN * before for before, after in pairwise(errors))
            evenly = 0.7 if stubborn or not shares.any() else 0.0
            indicators = indicators.with_goal(plan.domain.mesh, plan.degree, shares, errors[-1] / SAFETY, evenly)
        return indicators

    def why_stop(self) -> str | None:
        """Return why more rounds are of no use, if so. A field with an error of order one gets twice the patience."""
        outcomes = self._outcomes[self._since :]
        last, errors = outcomes[-1], list(map(self._error, outcomes))
        patience = _PATIENCE * (1 if min(outcome.worst for outcome in outcomes) < 0.3 else 2)
        if self._only_goals_missed:
            dear = len(outcomes) > 2 and last.unknowns > _GROWTH * outcomes[-3].unknowns
            rising = len(errors) > 2 and errors[-3] < errors[-2] < errors[-1]
            patience = _GOAL_PATIENCE - (dear or rising or self._case.medium.dim == 3)
            if last.worst < _NEAR_ROUNDING and last.worst_goal.relative > UNRESOLVED:
                patience = 1
        stalled = len(self) >= _MOST_ROUNDS or min(errors) > 0.7 * min(errors[:-patience], default=math.inf)
        if self._only_goals_missed and last.worst < (_NEAR_ROUNDING if stalled else _ROUNDING):
            what = "hides it" if last.worst_goal.relative > UNRESOLVED else "limits it"
            return f"it is what is left of far larger terms, so that rounding {what}"
        return f"refining no longer lowers the error from the {dominant(self.history[-1])}" if stalled else None
