"""Numbers, vectors and functions as users give them, and their checks."""

import cmath
import inspect
import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from numbers import Integral, Number, Real
from typing import Any

from pml_dolfinx.errors import InputError

Name = str | int
"""A gmsh physical group, by name or by number."""

Scalar = complex | Callable[..., Any]
"""A number, or a function `f(x)`, `f(x, omega)` or `f(omega)`. `x` has shape (3, n), as in DOLFINx."""


@dataclass(frozen=True)
class Cartesian:
    """Boundary data or a volume source on a body of revolution, given as in 3D. It is split into Fourier modes.

    In any other problem it is just its value.

    Attributes:
        value: A number, or a function of the point (x, y, z) in space. For a vector, its x, y and z components.
    """

    value: Scalar | Sequence[Scalar]

    def __post_init__(self) -> None:
        assign(self, value=scalar_or_vector(self.value, "A Cartesian value"))


Value = Scalar | Sequence[Scalar] | Cartesian
"""A scalar, or one for each component of a vector field."""


def bare(value: Value) -> Scalar | Sequence[Scalar]:
    """Return a value without its `Cartesian`."""
    return value.value if isinstance(value, Cartesian) else value


def assign(instance: object, **values: object) -> None:
    """Replace fields of a frozen dataclass by their checked forms."""
    for name, value in values.items():
        object.__setattr__(instance, name, value)


def _plain(value: Any) -> Any:
    """Unwrap NumPy scalars and arrays."""
    return value.tolist() if hasattr(value, "tolist") else value


def scalar(value: Any, what: str) -> Scalar:
    """Check a finite number or a function."""
    value = _plain(value)
    if callable(value):
        return value
    if isinstance(value, bool) or not isinstance(value, Number):
        raise InputError(f"{what} must be a number or a function of the coordinates, not {value!r}.")
    number = complex(value)  # type: ignore[call-overload]
    if not cmath.isfinite(number):
        raise InputError(f"{what} is {value}. Give a finite number.")
    return number if number.imag else number.real


def scalar_or_vector(value: Any, what: str) -> Scalar | Sequence[Scalar]:
    """Check a scalar or a list of them."""
    value = _plain(value)
    if isinstance(value, list | tuple):
        return tuple(scalar(item, what) for item in value)
    return scalar(value, what)


def data(value: Any, what: str) -> Value:
    """Check what drives a boundary or a region."""
    return value if isinstance(value, Cartesian) else scalar_or_vector(value, what)


def real(value: Any, what: str) -> float:
    """Check a finite real number."""
    value = _plain(value)
    if isinstance(value, bool) or not isinstance(value, Real) or not math.isfinite(value):
        raise InputError(f"{what} must be a finite real number, not {value!r}.")
    return float(value)


def positive(value: Any, what: str) -> float:
    """Check a real number above zero."""
    number = real(value, what)
    if number <= 0:
        raise InputError(f"{what} must be greater than zero, not {number:g}.")
    return number


def integer(value: Any, what: str, least: int, most: int) -> int:
    """Check a whole number in a range."""
    whole = isinstance(value, Integral) or (isinstance(value, float) and value.is_integer())
    if isinstance(value, bool) or not whole or not least <= value <= most:
        raise InputError(f"{what} must be a whole number from {least} to {most}, not {value!r}.")
    return int(value)


def flag(value: Any, what: str) -> bool:
    """Check a switch."""
    if not isinstance(_plain(value), bool):
        raise InputError(f"{what} must be true or false, not {value!r}.")
    return bool(value)


def point(value: Any, what: str) -> tuple[float, ...]:
    """Check two or three real coordinates."""
    items = list(value) if isinstance(value, Iterable) and not isinstance(value, str) else []
    if len(items) not in (2, 3):
        raise InputError(f"{what} must have two or three coordinates, not {value!r}.")
    return tuple(real(item, f"Each coordinate of {what[0].lower()}{what[1:]}") for item in items)


def unit_vector(value: Any, what: str) -> tuple[float, ...]:
    """Check a direction and normalise it."""
    vector = point(value, what)
    length = math.hypot(*vector)
    if length == 0:
        raise InputError(f"{what} is the zero vector. Give a direction.")
    return tuple(item / length for item in vector)


def name(value: Any, what: str) -> Name:
    """Check the name or number of a physical group."""
    value = _plain(value)
    if isinstance(value, bool) or not isinstance(value, str | int):
        raise InputError(f"{what} must be the name or number of a gmsh physical group, not {value!r}.")
    return value


def _parameters(function: Any) -> list[str]:
    try:
        return list(inspect.signature(function).parameters)
    except (TypeError, ValueError):
        return ["x"]


def varies(value: Value) -> bool:
    """Tell whether a value depends on position."""
    if isinstance(value := bare(value), tuple):
        return any(map(varies, value))
    return callable(value) and _parameters(value) != ["omega"]


def called(function: Callable[..., Any], x: Any, omega: complex) -> Any:
    """Call a user's function with those of `x` and `omega` that it takes."""
    return function(
        *([x] if varies(function) else []), **({"omega": omega} if "omega" in _parameters(function) else {})
    )


def is_zero(value: Value) -> bool:
    """Tell whether a value is the constant zero."""
    value = bare(value)
    return all(item == 0 for item in (value if isinstance(value, tuple) else (value,)))
