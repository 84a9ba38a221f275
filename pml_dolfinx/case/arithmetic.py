"""The operations of an expression: on single numbers without NumPy, and on arrays with it.

Roots, logarithms and powers take their principal values, and the negative real axis belongs to the upper side of
their cut. Adding zero to an argument sees to that, by turning an imaginary part of −0 into +0.
"""

import cmath
import math
import operator
from collections.abc import Callable, Mapping, Sequence
from functools import cache, partial, reduce
from typing import Any, NamedTuple

_ELEMENTARY = ("exp", "sin", "cos", "tan", "sinh", "cosh", "tanh")
_CYLINDRICAL = {"hankel1": "hankel1", "hankel2": "hankel2", "besselj": "jv", "bessely": "yv"}
"""SciPy's name for each."""

FUNCTIONS: dict[str, int | None] = {
    **dict.fromkeys(("sqrt", "log", "log10", *_ELEMENTARY, "asin", "acos", "atan"), 1),
    **dict.fromkeys(("abs", "real", "imag", "conj", "sign", "step", "floor", "ceil", "not"), 1),
    **dict.fromkeys(("atan2", "mod", *_CYLINDRICAL), 2),
    **dict.fromkeys(("where", "clip"), 3),
    **dict.fromkeys(("min", "max"), None),
}
"""The number of arguments of each function; None for two or more."""

COMPARISONS = {
    "<": operator.lt,
    "<=": operator.le,
    ">": operator.gt,
    ">=": operator.ge,
    "==": operator.eq,
    "!=": operator.ne,
}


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
    "real": lambda value: value.real,
    "imag": lambda value: value.imag,
    "conj": lambda value: value.conjugate(),
}

ON_NUMBERS: dict[str, Callable[..., Any]] = {
    **_COMMON,
    **{name: getattr(cmath, name) for name in _ELEMENTARY},
    "**": lambda base, exponent: (base + 0) ** exponent,
    "sqrt": lambda value: cmath.sqrt(value + 0j),
    "log": lambda value: cmath.log(value + 0j),
    "atan2": lambda y, x: math.nan if y.imag or x.imag else math.atan2(y.real + 0.0, x.real + 0.0),
}
"""The operations that are worked out while parsing. The others wait for NumPy."""


def simplest(number: complex) -> complex:
    """Return a number as a float if it is real."""
    return number if number.imag else number.real


@cache
def _on_arrays() -> dict[str, Callable[..., Any]]:
    import numpy as np

    def real(value: Any) -> Any:
        return np.where(np.imag(value) == 0, np.real(value) + 0.0, np.nan)

    def cylindrical(name: str, order: Any, argument: Any) -> Any:
        from scipy import special

        value = getattr(special, name)(real(order), argument + 0j)
        is_real = name in ("jv", "yv") and np.isrealobj(argument) and np.all(argument >= 0)
        return value.real if is_real else value

    def ordered(operation: Callable[..., Any], *operands: Any) -> Any:
        """Apply what has a meaning for real numbers only. True is 1 and false is 0."""
        reals = [real(operand) for operand in operands]
        return np.where(reduce(np.logical_or, map(np.isnan, reals)), np.nan, operation(*reals))

    def where(condition: Any, chosen: Any, other: Any) -> Any:
        return np.where(np.isnan(real(condition)), np.nan, np.where(condition != 0, chosen, other))

    on_reals: dict[str, Callable[..., Any]] = {
        **COMPARISONS,
        **{name: getattr(np, name) for name in ("sign", "floor", "ceil", "mod", "clip")},
        **{name: getattr(np, f"logical_{name}") for name in ("and", "or", "not")},
        "min": lambda *operands: reduce(np.minimum, operands),
        "max": lambda *operands: reduce(np.maximum, operands),
        "step": lambda value: value >= 0,
    }

    def power(base: Any, exponent: Any) -> Any:
        whole = np.isrealobj(exponent) and np.all(exponent == np.round(exponent))
        return np.power(base, exponent) if whole else np.emath.power(base + 0.0, exponent)

    return {
        **_COMMON,
        **{name: getattr(np, name) for name in _ELEMENTARY},
        "/": np.divide,
        "**": power,
        "sqrt": lambda value: np.emath.sqrt(value + 0.0),
        "log": lambda value: np.emath.log(value + 0.0),
        "atan2": lambda y, x: np.arctan2(real(y), real(x)),
        "log10": lambda value: np.emath.log10(value + 0.0),
        "asin": np.emath.arcsin,
        "acos": np.emath.arccos,
        "atan": np.arctan,
        "where": where,
        **{name: partial(cylindrical, special) for name, special in _CYLINDRICAL.items()},
        **{name: partial(ordered, operation) for name, operation in on_reals.items()},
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
