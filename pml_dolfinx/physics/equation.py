"""What the other stages need to know of an equation, and the terms that all equations share.

An integrand takes the value and the true gradient of the trial field `u` and the test field `v`. The stretch, the
coordinate system and the measure are applied elsewhere. Every form is bilinear: nothing in it is conjugated.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
import ufl

from pml_dolfinx.model.sources import PlaneWave
from pml_dolfinx.physics.stretch import Expr, Jet
from pml_dolfinx.support.arrays import Array


@dataclass(frozen=True)
class Equation:
    """One family of weak forms. Fields are vectors, of one component for scalar waves.

    Attributes:
        vector: Whether the field has a component for each dimension of space.
        coefficients: How many coefficients a material gives. The last multiplies the field, and the one before it is
            a stiffness.
        waves: How many wavenumbers a material has.
        volume: The integrand `(u, v, coefficients)`. It must be symmetric in `u` and `v`.
        outflow: `(u, coefficients, wavenumbers, normal)`: the flux of a wave that leaves along the normal.
        wavenumbers: From coefficients (..., n), the wavenumbers (..., waves) of the bulk waves, fastest first.
        gain: From coefficients, where a material puts energy in (above zero) or takes it out (below).
        power: From ω, the factor on Im ∮ conj(u)·flux that gives the power.
        plane_wave: From a `PlaneWave`, which kind of wave it is and its unit polarisation. Without it, plane waves
            are refused.
        helmholtz: Whether it is Helmholtz's equation in a uniform medium, which the DtN map and the far field need.
        navier: Whether it is Navier's equation in a uniform medium, which the far field of a vector needs.
    """

    vector: bool
    coefficients: int
    waves: int
    volume: Callable[[Jet, Jet, Sequence[Expr]], Expr]
    outflow: Callable[[Expr, Sequence[Expr], Sequence[Expr], Expr], Expr]
    wavenumbers: Callable[[Array], Array]
    gain: Callable[[Array], Array]
    power: Callable[[complex], complex]
    plane_wave: Callable[[PlaneWave], tuple[int, Sequence[float]]] | None = None
    helmholtz: bool = False
    navier: bool = False

    def components(self, space_dim: int) -> int:
        """Return the number of components of the field."""
        return space_dim if self.vector else 1


@dataclass(frozen=True)
class Coupling:
    """The term on the facets between the cells of two equations.

    Attributes:
        first: One equation.
        second: The other. The normal points out of its cells.
        facet: The integrand `(trials, tests, normal, omega)`, with a pair of values, first and second, for each.
    """

    first: Equation
    second: Equation
    facet: Callable[[Sequence[Expr], Sequence[Expr], Expr, Expr], Expr]

    def components(self, space_dim: int) -> int:
        """Return the number of components of both fields."""
        return self.first.components(space_dim) + self.second.components(space_dim)


def outgoing_root(squares: Array) -> Array:
    """Return the wavenumber k of k², with its argument between −45° and 135°.

    That is the root that travels out or decays, and it stays on its branch for a complex ω with Q above a half.
    """
    k = np.sqrt(squares + 0j)
    return np.where(k.imag < -abs(k.real), -k, k)


def bulk_wavenumber(mass: Array, stiffness: Array) -> Array:
    """Return the root k of mass/stiffness whose wave carries energy forward, and so decays if the medium has loss.

    Loss means Im mass ≥ 0 and Im stiffness ≤ 0, with real parts of any sign. The root of each is taken with its cut on
    the side of pure gain, so k is continuous through all such media. Where both are negative, so is Re k.
    """
    k = np.sqrt(mass / stiffness + 0j)
    forward = 1j * np.sqrt(-1j * mass) / np.sqrt(1j * stiffness)
    return np.where((k * forward.conj()).real < 0, 0j - k, k)


def bulk_gain(mass: Array, stiffness: Array) -> Array:
    """Return how far a plane wave gains energy. Fits of foams have a little gain in one factor, and net loss."""
    return stiffness.imag / abs(stiffness) - mass.imag / abs(mass)


def load(f: Expr, v: Expr) -> Expr:
    """Return f·v, for a source in the user's region or a flux on its boundary."""
    return ufl.dot(f, v)


def wall(flux: Expr, v: Expr) -> Expr:
    """Return −flux·v, for a wall on which the flux depends on the field."""
    return -load(flux, v)
