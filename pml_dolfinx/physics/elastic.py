"""Linear elasticity, −∇·σ(u) − m u = f with m = ρω²: plane strain, a solid of revolution, or 3D."""

from collections.abc import Sequence

import ufl

from pml_dolfinx.errors import InputError
from pml_dolfinx.model.sources import PlaneWave
from pml_dolfinx.physics.equation import Equation, bulk_gain, bulk_wavenumber
from pml_dolfinx.physics.stretch import Expr, Jet
from pml_dolfinx.support.arrays import Array


def stress(gradient: Expr, coefficients: Sequence[Expr]) -> Expr:
    """Return σ = λ tr(∇u) I + μ (∇u + ∇uᵀ)."""
    lame, shear, _ = coefficients
    return lame * ufl.tr(gradient) * ufl.Identity(gradient.ufl_shape[0]) + shear * (gradient + gradient.T)


def volume(u: Jet, v: Jet, coefficients: Sequence[Expr]) -> Expr:
    """Return σ(u) : ∇v − m u·v."""
    i, j = ufl.indices(2)
    return stress(u.gradient, coefficients)[i, j] * v.gradient[i, j] - coefficients[2] * ufl.dot(u.value, v.value)


def outflow(u: Expr, coefficients: Sequence[Expr], wavenumbers: Sequence[Expr], normal: Expr) -> Expr:
    """Return the traction σn = i ((λ + 2μ) k_p u_n + μ k_s u_t) of Lysmer and Kuhlemeyer's dashpots."""
    lame, shear, _ = coefficients
    along = ufl.dot(u, normal) * normal
    return 1j * ((lame + 2 * shear) * wavenumbers[0] * along + shear * wavenumbers[1] * (u - along))


def _moduli(coefficients: Array) -> Array:
    return coefficients[..., :2] @ [[1, 0], [2, 1]]


def wavenumbers(coefficients: Array) -> Array:
    """Return the wavenumbers of pressure and shear waves."""
    return bulk_wavenumber(coefficients[..., 2:], _moduli(coefficients))


def gain(coefficients: Array) -> Array:
    """Return how far the less damped wave leans to the side of gain."""
    return bulk_gain(coefficients[..., 2:], _moduli(coefficients)).max(axis=-1)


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
    waves=2,
    volume=volume,
    outflow=outflow,
    wavenumbers=wavenumbers,
    gain=gain,
    plane_wave=plane_wave,
    power=lambda omega: omega / 2,
    navier=True,
)
