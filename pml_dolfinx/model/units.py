"""The unit of length and the time convention in which a problem is stated."""

import re
from dataclasses import dataclass
from typing import Any

from pml_dolfinx.errors import InputError, choices
from pml_dolfinx.model import values

SPEED_OF_LIGHT = 299_792_458.0
LENGTH_UNITS = {"km": 1e3, "m": 1.0, "cm": 1e-2, "mm": 1e-3, "um": 1e-6, "nm": 1e-9, "in": 0.0254}
"""Each unit in metres."""
TIME_CONVENTIONS = ("exp(-iwt)", "exp(+jwt)")
"""The solver's own, and the engineer's."""


@dataclass(frozen=True)
class Units:
    """How the user's numbers differ from the solver's, which are SI with the time factor exp(−iωt).

    Attributes:
        length_unit: The unit of every length that is given. Results are in SI.
        time_convention: The time factor of every complex number, given or returned.
    """

    length_unit: str = "m"
    time_convention: str = TIME_CONVENTIONS[0]

    def __post_init__(self) -> None:
        unit = re.sub("[µμ]", "u", str(self.length_unit).strip())
        if unit not in LENGTH_UNITS:
            raise InputError(f"There is no length_unit {self.length_unit!r}. {choices(unit.lower(), LENGTH_UNITS)}")
        # Only the sign tells the conventions apart: either may be written with i or j.
        spelt = re.sub(r"[\s*]", "", str(self.time_convention).lower()).replace("\N{MINUS SIGN}", "-")
        match = re.fullmatch(r"exp\(([-+]?)[ij](?:w|ω|omega)t\)", spelt)
        if match is None:
            raise InputError(f"There is no time_convention {self.time_convention!r}. {choices('', TIME_CONVENTIONS)}")
        values.assign(self, length_unit=unit, time_convention=TIME_CONVENTIONS[match[1] != "-"])

    @property
    def metres(self) -> float:
        """The unit of length in metres."""
        return LENGTH_UNITS[self.length_unit]

    @property
    def conjugates(self) -> bool:
        """Whether the user's complex numbers are the conjugates of the solver's."""
        return self.time_convention != TIME_CONVENTIONS[0]

    def conjugated(self, value: Any) -> Any:
        """Take numbers, alone or in arrays, lists and tables, from either side's time convention to the other's."""
        if not self.conjugates:
            return value
        if isinstance(value, dict):
            return {key: self.conjugated(item) for key, item in value.items()}
        if isinstance(value, list | tuple):
            return getattr(value, "_make", type(value))(map(self.conjugated, value))
        is_array = hasattr(value, "__array__") and getattr(getattr(value, "dtype", None), "kind", "") == "c"
        # Adding zero keeps an imaginary part of −0 away from the cuts of roots.
        return value.conjugate() + 0j if is_array or isinstance(value, complex) else value
