"""Bodies that radiate scalar waves."""

from collections.abc import Mapping
from dataclasses import dataclass
from math import perm

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from pml_dolfinx.exact._arrays import (
    Complexes,
    Reals,
    as_directions,
    as_points,
    as_position,
    cylindrical,
    gauss_panels,
    in_batches,
    lengths,
    real_wavenumber,
)
from pml_dolfinx.exact._waves import far_factors, legendre, outgoing_steps


@dataclass(frozen=True)
class RadiatingDisc:
    """A disc held at a constant value: u = value · H₀(kr)/H₀(k · radius).

    Attributes:
        k: The wavenumber.
        radius: The disc's radius.
        value: The field on its edge.
        centre: Its centre; the origin by default.
    """

    k: complex
    radius: float
    value: complex = 1.0
    centre: ArrayLike | None = None

    @property
    def _amplitude(self) -> complex:
        return complex(self.value / special.hankel1(0, self.k * self.radius))

    def field(self, points: ArrayLike) -> Complexes:
        """The field at points of shape (n, 2)."""
        r = lengths(as_points(points, 2) - as_position(self.centre, 2))
        return self._amplitude * special.hankel1(0, self.k * r)

    def far_field(self, directions: ArrayLike) -> Complexes:
        """The far field in directions of shape (n, 2)."""
        shift = np.exp(-1j * self.k * (as_directions(directions, 2) @ as_position(self.centre, 2)))
        return self._amplitude * far_factors(2, 1, self.k) * shift

    def power(self, speed: float = 1.0, density: float = 1.0) -> float:
        """The power radiated per unit length into a fluid, at ω = k · speed."""
        return 2 * abs(self._amplitude) ** 2 / (density * speed * real_wavenumber(self.k, "The radiated power"))


@dataclass(frozen=True)
class SphericalMultipoles:
    """The outgoing field Σ c_l h_l(kρ) P_l^|N|(cos θ) exp(iNφ), with ρ and θ about the origin and the z axis.

    P_l^N has the Condon–Shortley sign, as `scipy.special.lpmv` does. Points and directions are (r, z) at φ = 0, or
    Cartesian with three coordinates.

    Attributes:
        k: The wavenumber.
        coefficients: c_l for each degree l ≥ |N|.
        mode: The Fourier mode N.
    """

    k: complex
    coefficients: Mapping[int, complex]
    mode: int = 0

    def __post_init__(self) -> None:
        if not self.coefficients or min(self.coefficients) < abs(self.mode):
            raise ValueError(f"Mode {self.mode} needs coefficients, each of degree {abs(self.mode)} or more.")

    def field(self, points: ArrayLike) -> Complexes:
        """The field at points."""
        x = as_points(points, 2, 3)
        return self._sum(x, self._hankels(x))

    def radial_derivative(self, points: ArrayLike) -> Complexes:
        """∂u/∂ρ at points. On a sphere that the mesh surrounds, ∂u/∂n is its negative."""
        x = as_points(points, 2, 3)
        h = self._hankels(x)
        return self._sum(x, np.arange(len(h) - 1)[:, None] / lengths(x) * h[:-1] - self.k * h[1:])

    def far_field(self, directions: ArrayLike) -> Complexes:
        """The far field in the given directions."""
        return self._sum(as_directions(directions, 2, 3), far_factors(3, max(self.coefficients) + 1, self.k))

    def power(self, speed: float = 1.0, density: float = 1.0) -> float:
        """The power radiated into a fluid through a whole sphere, at ω = k · speed."""
        m = abs(self.mode)
        total = sum(abs(c) ** 2 * perm(n + m, 2 * m) / (2 * n + 1) for n, c in self.coefficients.items())
        return 2 * np.pi * total / (density * speed * real_wavenumber(self.k, "The radiated power") ** 2)

    def _hankels(self, x: Reals) -> Complexes:
        return np.cumprod(outgoing_steps(3, max(self.coefficients) + 2, self.k * lengths(x)), axis=0)

    def _sum(self, x: Reals, radial: Complexes) -> Complexes:
        r, phi, z = cylindrical(x)
        angular = legendre(max(self.coefficients) + 1, z / lengths(x), r / lengths(x), abs(self.mode))
        return np.exp(1j * self.mode * phi) * sum(c * radial[n] * angular[n] for n, c in self.coefficients.items())


@dataclass(frozen=True)
class BaffledPiston:
    """A circular piston about the origin in the rigid wall z = 0, which radiates into z ≥ 0.

    Points and directions are (r, z), or Cartesian with three coordinates.

    Attributes:
        k: The wavenumber ω/speed.
        radius: The piston's radius.
        velocity: Its velocity into the fluid.
        speed: The fluid's speed of sound.
        density: The fluid's density.
    """

    k: float
    radius: float
    velocity: complex = 1.0
    speed: float = 1.0
    density: float = 1.0

    @property
    def _pressure(self) -> complex:
        return self.density * self.speed * self.velocity

    def field(self, points: ArrayLike) -> Complexes:
        """The pressure at points, the piston's face and rim included: Rayleigh's integral, taken along the rim."""
        k, a = self.k, self.radius
        even = np.linspace(0, np.pi, 5 + int(k * a / 2))
        phi, weights = gauss_panels(np.concatenate([[0], even[1] * 3.0 ** np.arange(-24, 0), even[1:]]))

        def pressure(x: Reals) -> Complexes:
            r, _, z = cylindrical(x)
            r, z = r[:, None], np.abs(z)[:, None]
            bend = 2 * r * np.sin(phi / 2) ** 2
            squared = (a - r) ** 2 + 2 * a * bend
            detour = squared / (np.sqrt(squared + z**2) + z)
            integrand = np.exp(1j * k * z) * np.expm1(1j * k * detour) * a * (a - r + bend) / squared
            return -self._pressure / np.pi * (integrand @ weights)

        return in_batches(pressure, as_points(points, 2, 3), len(phi))

    def far_field(self, directions: ArrayLike) -> Complexes:
        """The far field in the given directions."""
        x = self.k * self.radius * cylindrical(as_directions(directions, 2, 3))[0]
        return -0.5j * self.k * self.radius**2 * self._pressure * (special.jv(0, x) + special.jv(2, x))

    def power(self) -> float:
        """The radiated power."""
        x = 2 * self.k * self.radius
        # 1 − 2J₁(x)/x cancels for a small piston; it equals J₂ + 2J₄ + 2J₆ + …
        series = special.jv(2, x) + 2 * special.jv(np.arange(4, 20, 2), x).sum()
        resistance = series if x < 1 else 1 - 2 * special.j1(x) / x
        return float(np.pi / 2 * self.radius**2 * self.density * self.speed * abs(self.velocity) ** 2 * resistance)
