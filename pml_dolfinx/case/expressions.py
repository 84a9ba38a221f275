"""Expressions of a case file as the numbers and functions that the model takes."""

import cmath
from collections.abc import Sequence
from dataclasses import field
from typing import Any

from pml_dolfinx.case import parser, scope
from pml_dolfinx.case.arithmetic import Operation, Step, evaluate
from pml_dolfinx.case.messages import shown
from pml_dolfinx.errors import InputError
from pml_dolfinx.model.profiles import Profile
from pml_dolfinx.model.values import Scalar
from pml_dolfinx.support.frozen import frozen

CARTESIAN = ("x", "y", "z")
MERIDIAN = ("r", "z")
AROUND_THE_AXIS = (*CARTESIAN, "r", "phi")
"""The coordinates of `Cartesian` data on a body of revolution."""


@frozen
class _Function:
    """Equal to another if it computes the same, and shown as its text."""

    text: str = field(compare=False)
    program: tuple[Step, ...]

    def __repr__(self) -> str:
        return shown(self.text)


class _OfFrequency(_Function):
    def __call__(self, omega: float) -> Any:
        return evaluate(self.program, {"omega": omega})


@frozen
class _OfPosition(_Function):
    coordinates: tuple[str, ...]

    def __call__(self, x: Any, omega: float) -> Any:
        return evaluate(self.program, {"omega": omega, **dict(zip(self.coordinates, x, strict=False))})


class _InSpace(_Function):
    def __call__(self, x: Any, omega: float) -> Any:
        import numpy as np

        polar = {"r": np.hypot(x[0], x[1]), "phi": np.arctan2(x[1], x[0])}
        return evaluate(self.program, {"omega": omega, **dict(zip(CARTESIAN, x, strict=True)), **polar})


class _OfDepth(_Function):
    def __call__(self, xi: Any, d: Any, k: Any) -> Any:
        return evaluate(self.program, {"xi": xi, "d": d, "k": k})


def _parsed(text: str, variables: Sequence[str]) -> tuple[Step, ...]:
    return parser.parse(text, variables, scope.current().constants)


def _worked_out(text: str, program: tuple[Step, ...]) -> complex:
    """Return the value of a program with no variables."""
    last = program[-1]
    number: complex = evaluate(program, {}) if isinstance(last, str | Operation) else last
    if not cmath.isfinite(number):
        raise InputError(f"The expression {shown(text)} has no finite value.")
    return number


def constant(text: str) -> complex:
    """Return the value of an expression that may not vary."""
    return _worked_out(text, _parsed(text, ()))


def scalar(text: str, coordinates: Sequence[str] = ()) -> Scalar:
    """Return an expression in `coordinates` and omega as the simplest of a number, `f(omega)` and `f(x, omega)`."""
    program = _parsed(text, (*coordinates, "omega"))
    used = {step for step in program if isinstance(step, str)}
    if not used:
        return _worked_out(text, program)
    if used == {"omega"}:
        return _OfFrequency(text, program)
    if coordinates == AROUND_THE_AXIS:
        return _InSpace(text, program)
    return _OfPosition(text, program, tuple(coordinates))


def profile(text: str) -> Profile:
    """Return an expression in xi, d and k as a layer's profile."""
    return _OfDepth(text, _parsed(text, ("xi", "d", "k")))
