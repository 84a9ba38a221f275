"""The way in: a problem as the user stated it becomes the one that is solved, in SI and with exp(−iωt).

Every field of every dataclass is converted by what it holds, so a new condition or source needs nothing here, unless
it has a length: then its name goes into `LENGTHS`. The way out is `output.reporting`.
"""

import copy
import dataclasses
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

from pml_dolfinx.model import values
from pml_dolfinx.model.physics import traits
from pml_dolfinx.model.profiles import PROFILES
from pml_dolfinx.model.specification import Settings, Specification
from pml_dolfinx.model.tables import Table
from pml_dolfinx.model.units import Units

LENGTHS = frozenset({"position", "thickness", "mesh_size"})
"""The fields that hold a length or a point. The geometry is scaled as it is meshed."""


@dataclass(frozen=True, repr=False)
class _Function:
    """A user's function, which sees the user's units on both sides. It equals another if the functions are equal."""

    function: Callable[..., Any]
    units: Units

    def __repr__(self) -> str:
        return getattr(self.function, "__name__", None) or repr(self.function)

    def _value(self, x: Any, omega: complex) -> Any:
        return self.units.conjugated(values.called(self.function, x, self.units.conjugated(omega)))


class _OfFrequency(_Function):
    def __call__(self, omega: complex) -> Any:
        return self._value(None, omega)


class _OfPosition(_Function):
    def __call__(self, x: Any, omega: complex) -> Any:
        return self._value(x / self.units.metres, omega)


class _Profile(_Function):
    def __call__(self, xi: Any, d: Any, k: Any) -> Any:
        metres, conjugated = self.units.metres, self.units.conjugated
        return conjugated(self.function(xi / metres, d / metres, conjugated(k) * metres))


@dataclass(frozen=True)
class _Converter:
    units: Units
    optical: bool = False

    def converted(self, item: Any, name: str = "") -> Any:
        """Convert what the field `name` holds. What needs no change is returned itself."""
        if isinstance(item, Table):
            return item.used_for(name, self.units, self.optical)
        if callable(item):
            return self._function(item, name)
        if dataclasses.is_dataclass(item):
            return self._instance(item)
        if isinstance(item, Mapping):
            return {key: self.converted(entry, name) for key, entry in item.items()}
        if isinstance(item, list | tuple):
            return type(item)(self.converted(entry, name) for entry in item)
        return item * self.units.metres if name in LENGTHS and isinstance(item, float) else self.units.conjugated(item)

    def _function(self, function: Any, name: str) -> Any:
        # The package's own profiles are named, not computed, by the user: they absorb in either convention.
        if self.units == Units() or type(function) in PROFILES.values():
            return function
        kind = _Profile if name == "profile" else _OfPosition if values.varies(function) else _OfFrequency
        return kind(function, self.units)

    def _instance(self, item: Any) -> Any:
        names = [field.name for field in dataclasses.fields(item) if field.name != "geometry"]
        result = copy.copy(item)
        values.assign(result, _stated=item, **{name: self.converted(getattr(item, name), name) for name in names})
        return result


def for_solver(spec: Specification) -> Specification:
    """Return a specification in the solver's units. Its `units` still say how it was drawn, and how to report it."""
    return _Converter(spec.units, traits(spec.physics).vacuum_speed is not None).converted(spec)


def settings_for_solver(settings: Settings, units: Units) -> Settings:
    """Return settings in the solver's units."""
    return _Converter(units).converted(settings)


def as_stated[T](item: T) -> T:
    """Return the source, condition or material that the user gave, from the solver's."""
    return getattr(item, "_stated", item)
