"""The way out: results in the user's time convention, from points in the user's unit of length.

Code inside a `Reported` class works in SI and with exp(−iωt), and converts nothing. Only what it writes into a file or
into an object of another library has to pass through `Units.conjugated`. The way in is `model.conversion`.
"""

import inspect
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from contextvars import ContextVar
from functools import wraps
from typing import TYPE_CHECKING, Any

import numpy as np

from pml_dolfinx.model.units import Units
from pml_dolfinx.support.arrays import points_shown_in

_DEFAULT = Units()
_INSIDE = ContextVar("inside", default=False)
"""Whether the code that is running belongs to a result, and so takes and returns the solver's numbers."""


def in_metres(points: Any, units: Units) -> Any:
    """Convert a user's points. What is no array of real numbers is passed on, to be refused where it is read."""
    try:
        return np.asarray(points).astype(float, casting="same_kind") * units.metres
    except (TypeError, ValueError):
        return points


def quoting_points(units: Units) -> AbstractContextManager[None]:
    """Make messages quote points in the user's unit of length."""
    return points_shown_in(units.length_unit, units.metres)


@contextmanager
def _inside(inside: bool, units: Units) -> Iterator[None]:
    token = _INSIDE.set(inside)
    try:
        with quoting_points(units):
            yield
    finally:
        _INSIDE.reset(token)


def _for_user(method: Callable[..., Any], units: Units) -> Callable[..., Any]:
    @wraps(method)
    def call(*args: Any, **kwargs: Any) -> Any:
        bound = inspect.signature(method).bind(*args, **kwargs)
        functions = {name: item for name, item in bound.arguments.items() if callable(item)}
        bound.arguments.update({name: _inside(False, units)(item) for name, item in functions.items()})
        if "points" in bound.arguments:
            bound.arguments["points"] = in_metres(bound.arguments["points"], units)
        with _inside(True, units):
            result = method(*bound.args, **bound.kwargs)
        # What is made of a user's function is in the user's convention already.
        return result if functions else units.conjugated(result)

    return call


class Reported:
    """A result whose every public attribute and method is converted when it is used from outside.

    An argument named `points` is taken to metres, and every complex number that is returned, alone or in arrays, lists
    and dictionaries, to the user's convention. A function that is passed in sees results as the user does.
    """

    _units = _DEFAULT

    if not TYPE_CHECKING:  # Type checkers would take any name for an attribute.

        def __getattribute__(self, name: str) -> Any:
            if name.startswith("_") or self._units == _DEFAULT or _INSIDE.get():
                return super().__getattribute__(name)
            with _inside(True, self._units):
                value = super().__getattribute__(name)
            return _for_user(value, self._units) if inspect.ismethod(value) else self._units.conjugated(value)
