"""Scalar waves, −∇·(α∇u) − m u = f with m = ω²β: acoustics, TE and TM."""

from collections.abc import Sequence

import numpy as np
import ufl

from pml_dolfinx.physics.equation import Equation, weight
from pml_dolfinx.physics.stretch import Expr, Jet, Stretch
from pml_dolfinx.support.arrays import Array


def volume(u: Jet, v: Jet, coefficients: Sequence[Expr], stretch: Stretch, mode: Expr | None) -> Expr:
    """Return (α ∇̃u·∇̃v − m u v) det J; for the Fourier mode N, add α N²/r̃² u v and multiply by r̃."""
    alpha, mass = coefficients
    if mode is not None:
        mass = mass - alpha * mode * mode / (stretch.x[0] * stretch.x[0])
    stiffness = alpha * ufl.dot(stretch._gradient(u)[0, :], stretch._gradient(v)[0, :])
    return (stiffness - mass * u.value[0] * v.value[0]) * stretch.det * weight(stretch, mode)


def outflow(u: Expr, coefficients: Sequence[Expr], _normal: Expr) -> Expr:
    """Return α ∂u/∂n = i k α u."""
    alpha, mass = coefficients
    return 1j * alpha * ufl.sqrt(mass / alpha) * u


def wavenumbers(coefficients: Array) -> Array:
    """Return k = √(m/α), on the branch that does not grow."""
    k = np.sqrt(coefficients[..., 1:] / coefficients[..., :1] + 0j)
    return np.where(k.imag < -abs(k.real), -k, k)


def gain(coefficients: Array) -> Array:
    """Return how far α and m lean to the side of gain. A lossy medium has Im α ≤ 0 and Im m ≥ 0."""
    return (coefficients.imag / abs(coefficients)) @ [1, -1]


EQUATION = Equation(
    vector=False,
    coefficients=2,
    volume=volume,
    outflow=outflow,
    wavenumbers=wavenumbers,
    gain=gain,
    plane_wave=lambda _: (0, [1.0]),
    power=lambda omega: 1 / (2 * omega),
)
