"""Stretch profiles γ(ξ) of a layer of thickness d, for the wavenumber k.

A profile is any function `profile(xi, d, k)`. These use arithmetic only, so they take NumPy arrays and UFL alike.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from pml_dolfinx.errors import InputError
from pml_dolfinx.model import values

Profile = Callable[[Any, Any, Any], Any]


@dataclass(frozen=True)
class Bermudez:
    """γ = 1 + (i s/k)/(d − ξ), of Bermúdez et al. (2007).

    Attributes:
        strength: s. A wave at the angle θ decays like (1 − ξ/d)^(s cos θ).
    """

    strength: float = 1.0

    def __post_init__(self) -> None:
        values.assign(self, strength=values.positive(self.strength, "A profile's strength"))

    def __call__(self, xi: Any, d: Any, k: Any) -> Any:
        """Return γ at the depth `xi`."""
        return 1 + 1j * self.strength / k / (d - xi)


@dataclass(frozen=True)
class ContinuousBermudez(Bermudez):
    """γ = 1 + (i s/k)(1/(d − ξ) − 1/d), which is 1 where the layer starts."""

    def __call__(self, xi: Any, d: Any, k: Any) -> Any:
        """Return γ at the depth `xi`."""
        return super().__call__(xi, d, k) - 1j * self.strength / k / d


@dataclass(frozen=True)
class Polynomial:
    """γ = 1 + (f_r + i f₀)(ξ/d)^m/(k d), after Basu and Chopra (2003).

    Attributes:
        strength: f₀, usually from 10 to 50.
        power: m.
        real: f_r, which damps evanescent waves.
    """

    strength: float = 20.0
    power: int = 2
    real: float = 0.0

    def __post_init__(self) -> None:
        values.assign(
            self,
            strength=values.positive(self.strength, "A profile's strength"),
            power=values.integer(self.power, "A profile's power", 0, 10),
            real=values.real(self.real, "A profile's real part"),
        )
        if self.real < 0:
            raise InputError(f"A profile's real part must not be negative, but is {self.real:g}.")

    def __call__(self, xi: Any, d: Any, k: Any) -> Any:
        """Return γ at the depth `xi`."""
        return 1 + (self.real + 1j * self.strength) * (xi / d) ** self.power / (k * d)


PROFILES: dict[str, Callable[..., Profile]] = {
    "bermudez": Bermudez,
    "continuous_bermudez": ContinuousBermudez,
    "polynomial": Polynomial,
}
