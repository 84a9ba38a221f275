"""The resonances of a problem, as users get them."""

import math
from collections.abc import Iterable, Sequence
from typing import Any

from pml_dolfinx.adapt.outcome import Outcome
from pml_dolfinx.model.band import Band, quality
from pml_dolfinx.model.units import Units
from pml_dolfinx.output import charts
from pml_dolfinx.output.reporting import Reported
from pml_dolfinx.output.solution import Solution
from pml_dolfinx.studies.resonance_errors import Q_TOLERANCE
from pml_dolfinx.studies.resonance_part import Findings, Found
from pml_dolfinx.support.arrays import Array
from pml_dolfinx.support.files import PathLike
from pml_dolfinx.support.parallel import Comm


class Resonance(Reported):
    """A field that rings on with no source. `Problem.resonances` makes it. Every method is collective.

    Its shape is scaled to 1 where it is greatest. The tolerance is on `omega`: the shape's error is about its root.

    Attributes:
        omega: The complex angular frequency.
        q: Re ω / (2 |Im ω|). It is infinite in a closed region without loss.
        error_estimate: The estimated relative error of `omega`, or None if none was asked for.
        q_error_estimate: That of `q`.
        tolerance_met: False if `omega` is known to miss the tolerance, or `q` to be off by more than 0.5%.
        unknowns: The number of unknowns, the layer's included.
        discretisation: The degree, the cells and the layer that were used.
    """

    def __init__(self, found: Found, tolerance: float) -> None:
        estimate = found.estimate
        self._shape = Solution(Outcome([found.shape], found.unknowns, found.description), 0, tolerance, {})
        self.omega, self.q = estimate.omega, quality(estimate.omega)
        self.error_estimate, self.q_error_estimate = estimate.error, estimate.q_error
        self.tolerance_met = estimate.meets(tolerance)
        self.unknowns, self.discretisation = found.unknowns, dict(found.description)
        self._units = found.shape.units

    def __repr__(self) -> str:
        estimate = "" if self.error_estimate is None else f", error_estimate={self.error_estimate:.1e}"
        return f"Resonance(omega={self.omega:.7g}, q={self.q:.4g}{estimate})"

    @property
    def frequency(self) -> float:
        """Re ω / 2π, in Hz."""
        return self.omega.real / (2 * math.pi)

    @property
    def field(self) -> Any:
        """The shape as a `dolfinx.fem.Function`; see `Solution.field`."""
        return self._shape.field

    def evaluate(self, points: Any, quantity: str = "field") -> Array:
        """Return the shape, or a quantity derived from it, at points; see `Solution.evaluate`."""
        return self._shape.evaluate(points, quantity=quantity)

    def write(self, path: PathLike, layer: bool = False, quantity: str | Sequence[str] = ()) -> None:
        """Write the shape to a .vtu file; see `Solution.write`."""
        self._shape.write(path, layer=layer, quantity=quantity)

    def plot(self, path: Any, part: str = "real", component: int | None = None, quantity: str = "field") -> None:
        """Draw the shape; see `Solution.plot`."""
        self._shape.plot(path, part, component=component, quantity=quantity)

    def plot_mesh(self, path: Any) -> None:
        """Draw the cells; see `Solution.plot_mesh`."""
        self._shape.plot_mesh(path)


class Resonances(list[Resonance]):
    """The resonances of a band, sorted by Re ω. A double mode is listed twice.

    Attributes:
        complete: False if some may be missing.
        tolerance_met: Whether the list is complete, and each of them meets the tolerance.
    """

    def __init__(self, findings: Findings, band: Band, tolerance: float, units: Units, comm: Comm) -> None:
        super().__init__(Resonance(found, tolerance) for found in findings.found)
        self.complete = not findings.gaps
        self.tolerance_met = self.complete and all(item.tolerance_met for item in self)
        self._band, self._units, self._comm = band, units, comm

    def plot(self, path: PathLike) -> None:
        """Draw them in the complex plane and by their Q, and write a CSV file of the same name. It is collective."""
        charts.plot_resonances(self._comm, path, [item.omega for item in self], self._band, self._units.conjugates)


def shortfalls(findings: Findings, tolerance: float) -> Iterable[str]:
    """Yield the warnings that are due."""
    if missed := [item.estimate for item in findings.found if not item.estimate.meets(tolerance)]:
        worst = max(missed, key=lambda item: max((item.error or 0) / tolerance, (item.q_error or 0) / Q_TOLERANCE))
        reasons = "; ".join(dict.fromkeys(findings.shortfalls))
        yield (
            f"{len(missed)} of {len(findings.found)} resonances miss the tolerance {tolerance:g} on omega, or "
            f"{Q_TOLERANCE:g} on Q. At omega = {worst.mode.omega.real:.7g} the estimated errors are "
            f"{worst.error:.1e} and {worst.q_error or 0:.1e}. The reason: {reasons}."
        )
    if findings.gaps:
        yield f"The search may be incomplete. Resonances may be missing {'; and '.join(findings.gaps)}."
