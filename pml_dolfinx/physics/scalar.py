"""Scalar waves, −∇·(α∇u) − m u = f with m = ω²β: acoustics, TE and TM."""

from collections.abc import Sequence

import ufl

from pml_dolfinx.errors import InputError
from pml_dolfinx.model.sources import PlaneWave
from pml_dolfinx.physics.equation import Equation, bulk_gain, bulk_wavenumber
from pml_dolfinx.physics.stretch import Expr, Jet
from pml_dolfinx.support.arrays import Array


def volume(u: Jet, v: Jet, coefficients: Sequence[Expr]) -> Expr:
    """Return α ∇u·∇v − m u v."""
    alpha, mass = coefficients
    return alpha * ufl.dot(u.gradient[0, :], v.gradient[0, :]) - mass * u.value[0] * v.value[0]


def outflow(u: Expr, coefficients: Sequence[Expr], wavenumbers: Sequence[Expr], _normal: Expr) -> Expr:
    """Return α ∂u/∂n = i k α u."""
    return 1j * coefficients[0] * wavenumbers[0] * u


def wavenumbers(coefficients: Array) -> Array:
    """Return k = √(m/α)."""
    return bulk_wavenumber(coefficients[..., 1:], coefficients[..., :1])


def gain(coefficients: Array) -> Array:
    """Return how far α and m lean to the side of gain. A lossy medium has Im α ≤ 0 and Im m ≥ 0."""
    return bulk_gain(coefficients[..., 1], coefficients[..., 0])


def plane_wave(source: PlaneWave) -> tuple[int, Sequence[float]]:
    """Return the one kind of wave that there is."""
    if source.wave:
        raise InputError("A plane wave that comes in through a fluid is neither 'p' nor 's'. Leave wave out.")
    return 0, [1.0]


EQUATION = Equation(
    vector=False,
    coefficients=2,
    waves=1,
    volume=volume,
    outflow=outflow,
    wavenumbers=wavenumbers,
    gain=gain,
    power=lambda omega: 1 / (2 * omega),
    plane_wave=plane_wave,
    helmholtz=True,
)
