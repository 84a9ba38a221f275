"""The fields of a case, and what is known of their error."""

import math
from dataclasses import dataclass
from typing import Any

from pml_dolfinx.fem.discrete_field import DiscreteField
from pml_dolfinx.physics.frequency_case import FrequencyCase

LAYER, TRUNCATION = "layer", "DtN truncation"
"""The names of the closure's share of the error."""

PORTS = "port truncation"
"""The name of the share that comes from the modes which the ports leave out."""


def dominant(errors: dict[str, float]) -> str:
    """Return the cause of the largest error."""
    return max(errors, key=lambda name: errors[name])


@dataclass(frozen=True, eq=False)
class Outcome:
    """One round's answer.

    Attributes:
        solved: The discrete field of each excitation.
        unknowns: The size of the discretisation.
        description: What `Solution.discretisation` says of it.
        estimates: The relative error of each field, if it was estimated.
        causes: For each, the error by its cause.
        shortfall: Why the tolerance was not met, if it was not.
    """

    solved: list[DiscreteField]
    unknowns: int
    description: dict[str, Any]
    estimates: list[float] | None = None
    causes: list[dict[str, float]] | None = None
    shortfall: str | None = None

    @property
    def worst(self) -> float:
        """The largest estimate."""
        return max(self.estimates or [math.inf])

    @property
    def worst_causes(self) -> dict[str, float]:
        """The causes of the largest estimate."""
        assert self.estimates is not None and self.causes is not None
        return self.causes[self.estimates.index(self.worst)]

    def warning(self, case: FrequencyCase) -> str | None:
        """Return the warning that is due if the tolerance was not met."""
        if self.shortfall is None:
            return None
        reached = f": the estimated error is {self.worst:.1e}" if self.estimates else ""
        missed = f"The tolerance {case.tolerance:g} was not met at omega = {case.medium.omega:g}"
        return f"{missed}{reached}. The reason: {self.shortfall}."
