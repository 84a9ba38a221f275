"""The operations of an expression: on single numbers without NumPy, and on arrays with it.

Roots, logarithms and powers take their principal values, and the negative real axis belongs to the upper side of
their cut. Adding zero to an argument sees to that, by turning an imaginary part of −0 into +0.
"""

import cmath
import math
import operator
from collections.abc import Callable, Mapping, Sequence
from functools import cache
from typing import Any, NamedTuple

FUNCTIONS = {"sqrt": 1, "exp": 1, "log": 1, "sin": 1, "cos": 1, "tan": 1, "atan2": 2, "abs": 1, "hankel1": 2}
"""The number of arguments of each function."""


class Operation(NamedTuple):
    """A step that replaces the last `operands` values by one."""

    name: str
    operands: int


Step = complex | str | Operation
"""One step of a program in postfix order: a number, the name of a variable, or an operation."""

_COMMON: dict[str, Callable[..., Any]] = {
    "+": operator.add,
    "-": operator.sub,
    "*": operator.mul,
    "/": operator.truediv,
    "negate": operator.neg,
    "abs": abs,
}

ON_NUMBERS: dict[str, Callable[..., Any]] = {
    **_COMMON,
    **{name: getattr(cmath, name) for name in ("exp", "sin", "cos", "tan")},
    "**": lambda base, exponent: (base + 0) ** exponent,
    "sqrt": lambda value: cmath.sqrt(value + 0j),
    "log": lambda value: cmath.log(value + 0j),
    "atan2": lambda y, x: math.nan if y.imag or x.imag else math.atan2(y.real + 0.0, x.real + 0.0),
}


def simplest(number: complex) -> complex:
    """Return a number as a float if it is real."""
    return number if number.imag else number.real


@cache
def _on_arrays() -> dict[str, Callable[..., Any]]:
    import numpy as np

    def real(value: Any) -> Any:
        return np.where(np.imag(value) == 0, np.real(value) + 0.0, np.nan)

    def hankel1(order: Any, argument: Any) -> Any:
        from scipy import special

        return special.hankel1(real(order), argument + 0j)

    def power(base: Any, exponent: Any) -> Any:
        whole = np.isrealobj(exponent) and np.all(exponent == np.round(exponent))
        return np.power(base, exponent) if whole else np.emath.power(base + 0.0, exponent)

    return {
        **_COMMON,
        **{name: getattr(np, name) for name in ("exp", "sin", "cos", "tan")},
        "/": np.divide,
        "**": power,
        "sqrt": lambda value: np.emath.sqrt(value + 0.0),
        "log": lambda value: np.emath.log(value + 0.0),
        "atan2": lambda y, x: np.arctan2(real(y), real(x)),
        "hankel1": hankel1,
    }


def evaluate(program: Sequence[Step], variables: Mapping[str, Any]) -> Any:
    """Run a program on arrays or numbers. The result is real if it can be, and NaN or infinite where undefined."""
    import numpy as np

    operations = _on_arrays()
    arrays = {name: np.asarray(value) * 1.0 for name, value in variables.items()}
    stack: list[Any] = []
    with np.errstate(all="ignore"):
        for step in program:
            if isinstance(step, Operation):
                stack[-step.operands :] = [operations[step.name](*stack[-step.operands :])]
            else:
                stack.append(arrays[step] if isinstance(step, str) else np.asarray(step))
    result = np.asarray(stack.pop())
    if np.iscomplexobj(result) and not result.imag.any():
        result = result.real
    return result if result.ndim else result.item()
