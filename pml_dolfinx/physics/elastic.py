"""Linear elasticity, −∇·σ(u) − m u = f with m = ρω² and σ = λ tr(ε) I + 2μ ε: plane strain, or 3D."""

from collections.abc import Sequence

import numpy as np
import ufl

from pml_dolfinx.errors import InputError
from pml_dolfinx.model.sources import PlaneWave
from pml_dolfinx.physics.equation import Equation
from pml_dolfinx.physics.stretch import Expr, Jet, Stretch
from pml_dolfinx.support.arrays import Array


def volume(u: Jet, v: Jet, coefficients: Sequence[Expr], stretch: Stretch, _mode: Expr | None) -> Expr:
    """Return (σ(∇̃u) : ∇̃v − m u·v) det J."""
    lame, shear, mass = coefficients
    gradient = stretch._gradient(u)
    stress = lame * ufl.tr(gradient) * ufl.Identity(len(u.value)) + shear * (gradient + gradient.T)
    i, j = ufl.indices(2)
    return (stress[i, j] * stretch._gradient(v)[i, j] - mass * ufl.dot(u.value, v.value)) * stretch.det


def outflow(u: Expr, coefficients: Sequence[Expr], normal: Expr) -> Expr:
    """Return the traction σn = iωρ (c_p u_n + c_s u_t) of Lysmer and Kuhlemeyer's dashpots."""
    lame, shear, mass = coefficients
    along = ufl.dot(u, normal) * normal
    return 1j * (ufl.sqrt(mass * (lame + 2 * shear)) * along + ufl.sqrt(mass * shear) * (u - along))


def _moduli(coefficients: Array) -> Array:
    return coefficients[..., :2] @ [[1, 0], [2, 1]]


def wavenumbers(coefficients: Array) -> Array:
    """Return the wavenumbers of pressure and shear waves."""
    return np.sqrt(coefficients[..., 2:] / _moduli(coefficients) + 0j)


def gain(coefficients: Array) -> Array:
    """Return how far the less damped wave leans to the side of gain."""
    k = wavenumbers(coefficients)
    return (-k.imag / abs(k)).max(axis=-1)


def plane_wave(source: PlaneWave) -> tuple[int, Sequence[float]]:
    """Return which wave a source is, and the direction in which it moves the solid."""
    if source.wave != "s":
        return 0, source.direction
    if source.polarization is None and len(source.direction) == 3:
        raise InputError("A shear wave in 3D needs a polarization: a vector at a right angle to its direction.")
    return 1, source.polarization or (-source.direction[1], source.direction[0])


EQUATION = Equation(
    vector=True,
    coefficients=3,
    volume=volume,
    outflow=outflow,
    wavenumbers=wavenumbers,
    gain=gain,
    plane_wave=plane_wave,
    power=lambda omega: omega / 2,
)
