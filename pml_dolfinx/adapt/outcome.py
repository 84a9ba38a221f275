"""The fields of a case, and what is known of their error."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from pml_dolfinx.adapt.goals import UNRESOLVED, GoalError, GoalErrors
from pml_dolfinx.adapt.reference import Reference
from pml_dolfinx.fem.discrete_field import DiscreteField
from pml_dolfinx.physics.frequency_case import FrequencyCase
from pml_dolfinx.support.frozen import frozen
from pml_dolfinx.support.parallel import Comm


def dominant(errors: dict[str, float]) -> str:
    """Return the cause of the largest error."""
    return max(errors, key=lambda name: errors[name])


@frozen(eq=False)
class Outcome:
    """The result of one round of the adaptive loop.

    Attributes:
        solved: The discrete field of each excitation.
        unknowns: The size of the discretisation.
        description: What `Solution.discretisation` says of it.
        estimates: The relative error of each field, if it was estimated.
        causes: For each, the error by its cause.
        shortfall: The reason why the tolerance was missed, or None.
        references: For each field, the reference that its errors are estimated from.
        goals: For each, the errors of the case's goal, if it has one.
        shared_errors: For each, a relative error that the reference has too, if one is known.
        allowances: For each, its estimate over its difference from the reference, without the Fourier modes left out.
    """

    solved: list[DiscreteField]
    unknowns: int
    description: dict[str, Any]
    estimates: list[float] | None = None
    causes: list[dict[str, float]] | None = None
    shortfall: str | None = None
    references: list[Reference] | None = None
    goals: Sequence[GoalErrors] = ()
    shared_errors: Sequence[float] = ()
    allowances: Sequence[float] = ()

    @property
    def worst(self) -> float:
        """The largest estimate."""
        return max(self.estimates or [math.inf])

    @property
    def worst_causes(self) -> dict[str, float]:
        """The causes of the largest estimate."""
        assert self.estimates is not None and self.causes is not None
        return self.causes[self.estimates.index(self.worst)]

    @property
    def meets_goals(self) -> bool:
        """Whether every array of every goal meets the tolerance, or is zero."""
        return all(errors.excess() <= 1 for errors in self.goals)

    @property
    def worst_goal(self) -> GoalError:
        """The array that is furthest from that."""
        return max((error for errors in self.goals for error in errors.arrays.values()), key=GoalError.excess)

    def meets(self, tolerance: float) -> bool:
        """Tell whether the fields and their goals all meet a tolerance."""
        return self.worst <= tolerance and self.meets_goals

    def distributed(self, comm: Comm) -> "Outcome":
        """Return each rank's share of an outcome that all of them hold whole."""
        references = self.references and [item.distributed(comm) for item in self.references]
        return replace(self, solved=[item.distributed(comm) for item in self.solved], references=references)

    def warning(self, case: FrequencyCase) -> str | None:
        """Return the warning that is due if the tolerance was not met."""
        if self.shortfall is None:
            return None
        reached = f": the estimated error is {self.worst:.1e}" if self.estimates else ""
        if self.worst <= case.tolerance and not self.meets_goals:
            goal = self.worst_goal
            size = "no digit of it is certain" if goal.relative > UNRESOLVED else f"its error is {goal.relative:.1e}"
            reached = f" by {goal.name}: {size}"
        missed = f"The tolerance {case.tolerance:g} was not met at omega = {case.medium.omega:g}"
        return f"{missed}{reached}. The reason: {self.shortfall}."
