"""Which resonances are asked for."""

import math
from dataclasses import dataclass, replace
from typing import Any

from pml_dolfinx.errors import InputError
from pml_dolfinx.model import values
from pml_dolfinx.model.boundaries import PML, Dirichlet, DtN, Neumann, Port, Velocity
from pml_dolfinx.model.specification import Settings, Specification

DEFAULT_MIN_Q = 2.0

_WIDEST = 1e6
"""The greatest ratio of a band's ends. Every octave takes a mesh or two."""


@dataclass(frozen=True)
class Band:
    """The resonances with Re ω from `lowest` to `highest`, and a Q of at least `min_q`."""

    lowest: float
    highest: float
    min_q: float

    @classmethod
    def of(cls, spec: Specification, settings: Settings, min_q: Any = DEFAULT_MIN_Q, **ends: Any) -> "Band":
        """Check a search whose `ends` are given as a frequency, an omega or a wavelength."""
        omegas = spec.angular_frequencies(**ends)
        if len(omegas) != 2 or omegas[0] == omegas[1]:
            raise InputError("Resonances are sought in a band. Give its two ends, such as omega = [2, 5].")
        if max(omegas) > _WIDEST * min(omegas):
            raise InputError(f"The ends of the band differ by more than a factor {_WIDEST:g}. Raise the lower one.")
        if (min_q := values.positive(min_q, "min_q")) < 1:
            raise InputError(f"min_q must be at least 1, not {min_q:g}. A layer cannot tell lower ones from its own.")
        if spec.axisymmetric and settings.mode is None:
            raise InputError(
                "The resonances of an axisymmetric problem are sought in one Fourier mode at a time. Set mode = 0 for "
                "those that do not vary around the axis, and mode = N for those that vary as exp(iNφ)."
            )
        for name in (name for name, condition in spec.boundaries.items() if isinstance(condition, Port)):
            raise InputError(f"Resonances cannot be sought with a Port. Close {name!r} with a PML instead.")
        return cls(min(omegas), max(omegas), min_q)


def quality(omega: complex) -> float:
    """Return Q = Re ω / (2 |Im ω|)."""
    return float(omega.real / abs(2 * omega.imag)) if omega.imag else math.inf


def with_own_layer(spec: Specification) -> Specification:
    """Return a problem with the package's own layer for its DtN map or hand-set layer. All stand for one outside."""
    if spec.closure is None or spec.closure == PML():
        return spec
    boundaries = {name: PML() if isinstance(item, PML | DtN) else item for name, item in spec.boundaries.items()}
    return replace(spec, boundaries=boundaries, layers=dict.fromkeys(spec.layers, PML()))


def without_drives(spec: Specification) -> Specification:
    """Return a problem whose walls are at rest, so that what drove them need have no value at complex frequencies."""
    at_rest = {
        name: replace(item, value=0.0)
        for name, item in spec.boundaries.items()
        if isinstance(item, Dirichlet | Neumann | Velocity) and not values.is_zero(item.value)
    }
    return replace(spec, boundaries={**spec.boundaries, **at_rest}) if at_rest else spec
