"""The one complex change of coordinates behind every layer."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import ufl

Expr = Any
"""A UFL expression."""


class Jet(NamedTuple):
    """A field and its gradient. The forms take these, so they serve at one point as well as on a mesh."""

    value: Expr
    gradient: Expr

    @classmethod
    def of(cls, field: Expr) -> "Jet":
        """Return the value and the gradient of a UFL function."""
        return cls(field, ufl.grad(field))


class Stretch:
    """The map x̃ = x + Σ F n, where each shift F = ∫(γ − 1)dξ runs along a direction n.

    A box has one direction for each axis; any other convex boundary has one. With none, the map is the identity
    and is left out of the form.

    Attributes:
        x: The complex coordinates x̃.
        J: The Jacobian ∂x̃/∂x.
        det: Its determinant, the factor on volumes.
    """

    _frame: Expr = None

    def __init__(self, x: Expr, shifts: Sequence[Jet] = (), directions: Sequence[Jet] = ()) -> None:
        (i, j), framed = ufl.indices(2), self._frame is not None
        self.x, self.J = x, self._frame if framed else ufl.Identity(len(x))
        for shift, direction in zip(shifts, directions, strict=True):
            self.x += shift.value * direction.value
            self.J += ufl.as_tensor(direction.value[i] * shift.gradient[j], (i, j)) + shift.value * direction.gradient
        self.det = ufl.det(self.J) if shifts or framed else 1
        self._inverse = ufl.inv(self.J) if shifts or framed else None

    def grad(self, field: Expr) -> Expr:
        """Return the stretched gradient J⁻ᵀ∇ of a scalar or vector field.

        `ufl.inner` conjugates its second argument, and would conjugate J with it. So the gradient of a test function
        is taken with the conjugate of J, and `ufl.inner(stretch.grad(u), stretch.grad(v))` is right.
        """
        if self._inverse is None:
            return ufl.grad(field)
        tested = any(argument.number() == 0 for argument in ufl.algorithms.extract_arguments(field))
        conjugate = tested and not isinstance(field, ufl.algebra.Conj)
        return ufl.dot(ufl.grad(field), ufl.conj(self._inverse) if conjugate else self._inverse)


class CellStretch(Stretch):
    """The map from the reference cell's X on to x̃. `frame` is ∂x/∂X, and all gradients that it takes are by X."""

    def __init__(self, frame: Expr, x: Expr, shifts: Sequence[Jet], directions: Sequence[Jet]) -> None:
        self._frame = frame
        super().__init__(x, shifts, directions)
        self.det *= ufl.sign(ufl.real(ufl.det(frame)))


def stretched_derivatives(stretch: Stretch, jet: Jet) -> Expr:
    """Return a field's derivatives by the complex coordinates."""
    return jet.gradient if stretch._inverse is None else ufl.dot(jet.gradient, stretch._inverse)


def surface_factor(stretch: Stretch, normal: Expr) -> Expr:
    """Return the factor on a surface that runs along the layer, whose normal the stretch does not turn."""
    return 1 if stretch._inverse is None else stretch.det * ufl.dot(ufl.dot(normal, stretch._inverse), normal)
