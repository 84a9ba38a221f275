"""Elastic waves, −∇·σ(u) − ρω²u = f. Two dimensions are plane strain, and Im E < 0 is damping."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from pml_dolfinx.exact._arrays import (
    Complexes,
    Reals,
    as_points,
    as_position,
    gauss_panels,
    in_batches,
    lengths,
    real_wavenumber,
)
from pml_dolfinx.exact.point_sources import green


def _medium(omega: float, young: complex, poisson: float, density: float) -> tuple[complex, complex, complex, complex]:
    """λ, μ and the wavenumbers of pressure and shear waves."""
    if not -1 < poisson < 0.5:
        raise ValueError(f"Poisson's ratio must lie between −1 and 0.5, not {poisson}.")
    mu = young / (2 * (1 + poisson))
    lam = 2 * mu * poisson / (1 - 2 * poisson)
    return lam, mu, omega * (density / (lam + 2 * mu)) ** 0.5, omega * (density / mu) ** 0.5


def elastic_green(
    points: ArrayLike, omega: float, young: complex, poisson: float, density: float, source: ArrayLike | None = None
) -> Complexes:
    """The elastodynamic Green's tensor in free space: `elastic_green(...) @ force` is a point force's displacement.

    Args:
        points: Where to evaluate it, with shape (n, 2) or (n, 3).
        omega: The angular frequency.
        young: Young's modulus.
        poisson: Poisson's ratio.
        density: The density.
        source: Where the force acts; the origin by default.

    Returns:
        The tensor at each point, with shape (n, d, d).
    """
    x = as_points(points, 2, 3)
    d = x.shape[1]
    x = x - as_position(source, d)
    r = lengths(x)
    lam, mu, kp, ks = _medium(omega, young, poisson, density)
    pressure, shear = green(x, kp) / (lam + 2 * mu), green(x, ks) / mu
    near = (_dynamic_slope(d, ks, r) - _dynamic_slope(d, kp, r)) / (density * omega**2)
    radial = np.einsum("n,ni,nj->nij", (pressure - shear - d * near) / r**2, x, x)
    return radial + (shear + near)[:, None, None] * np.eye(d)


def _dynamic_slope(dimension: int, k: complex, r: Reals) -> Complexes:
    """g′(r)/r of the scalar Green's function g, less its value at k = 0; by a series where the two would cancel."""
    z = (k * r).astype(complex)
    small = np.abs(z) < 1
    s, m = z[small], np.arange(20)
    if dimension == 2:
        values = special.hankel1(1, z) * z + 2j / np.pi
        terms = (special.digamma(m + 1) + special.digamma(m + 2)) / (special.factorial(m) * special.factorial(m + 1))
        tail = s**2 / (2 * np.pi) * np.polynomial.polynomial.polyval(-(s**2) / 4, terms)
        values[small] = s * special.jv(1, s) * (1 + 2j / np.pi * np.log(s / 2)) - 1j * tail
        return -0.25j * values / r**2
    values = 1 - np.exp(1j * z) * (1 - 1j * z)
    values[small] = -(s**2) * np.polynomial.polynomial.polyval(1j * s, (m + 1) / special.factorial(m + 2))
    return values / (4 * np.pi * r**3)


@dataclass(frozen=True)
class ElasticCylinder:
    """Pressure and shear waves that leave a cylinder about the origin: u = H₁(k_p r) e_r + H₁(k_s r) e_θ.

    Attributes:
        omega: The angular frequency.
        young: Young's modulus.
        poisson: Poisson's ratio.
        density: The density.
    """

    omega: float
    young: complex
    poisson: float
    density: float

    def field(self, points: ArrayLike) -> Complexes:
        """The displacement at points of shape (n, 2)."""
        x = as_points(points, 2)
        _, _, kp, ks = _medium(self.omega, self.young, self.poisson, self.density)
        return _from_polar(x, special.hankel1(1, kp * lengths(x)), special.hankel1(1, ks * lengths(x)))

    def traction(self, points: ArrayLike) -> Complexes:
        """σ e_r on the circle through each point. On a hole that the mesh surrounds, σn is its negative."""
        x = as_points(points, 2)
        r = lengths(x)
        lam, mu, kp, ks = _medium(self.omega, self.young, self.poisson, self.density)
        normal = (lam + 2 * mu) * kp * special.hankel1(0, kp * r) - 2 * mu * special.hankel1(1, kp * r) / r
        return _from_polar(x, normal, -mu * ks * special.hankel1(2, ks * r))

    def power(self) -> float:
        """The power radiated per unit length."""
        lam, mu, _, ks = _medium(self.omega, self.young, self.poisson, self.density)
        real_wavenumber(ks, "The radiated power")
        return 2 * self.omega * (lam + 3 * mu).real


def _from_polar(x: Reals, radial: Complexes, angular: Complexes) -> Complexes:
    cosine, sine = x.T / lengths(x)
    return np.column_stack([radial * cosine - angular * sine, radial * sine + angular * cosine])


def lamb(
    points: ArrayLike, omega: float, young: complex, poisson: float, density: float, force: ArrayLike = (0.0, -1.0)
) -> Complexes:
    """Lamb's problem: a line load at the origin on the free surface of the half-plane y ≤ 0.

    The integral over the horizontal wavenumber ξ passes below the branch points and the Rayleigh pole, then turns
    into each point's direction of steepest descent. So it converges on the surface too.

    Args:
        points: Where to evaluate it, with shape (n, 2).
        omega: The angular frequency.
        young: Young's modulus.
        poisson: Poisson's ratio.
        density: The density.
        force: The load per unit length, (f_x, f_y).

    Returns:
        The displacement, with shape (n, 2).
    """
    x = as_points(points, 2)
    r = lengths(x)
    if not r.all() or (x[:, 1] > 0.05 * r).any():
        raise ValueError("Points must lie in the half-plane y ≤ 0, and not at the load.")
    _, mu, kp, ks = _medium(omega, young, poisson, density)
    fx, fy = np.asarray(force, dtype=complex)

    def transform(xi: Complexes, p: Reals, evanescent: bool) -> Complexes:
        """The integrand, arranged so that nothing cancels where ξ is far above k_s."""
        a, b = np.sqrt(xi**2 - kp**2), np.sqrt(xi**2 - ks**2)
        gap = (xi**2 * (kp**2 + ks**2) - (kp * ks) ** 2) / (xi**2 + a * b) if evanescent else xi**2 - a * b
        rayleigh = 4 * xi**2 * (gap - ks**2) + ks**4
        coupling = 1j * xi * (2 * gap - ks**2)
        pressure = ((2 * xi**2 - ks**2) * fy + 2j * xi * b * fx) * np.expm1((ks**2 - kp**2) / (a + b) * p[:, 1:])
        ux = 1j * xi * pressure + coupling * fy - b * ks**2 * fx
        uy = a * pressure - a * ks**2 * fy - coupling * fx
        return np.array([ux, uy]) * (np.exp(1j * xi * p[:, :1] + b * p[:, 1:]) / (2 * np.pi * mu * rayleigh))

    end = 2 * abs(ks)
    dip = min(abs(kp), 2 / r.max(initial=1 / end))
    below, below_weights = gauss_panels(
        np.concatenate([[0], np.linspace(dip, end, int(end / dip) + 2) - 1j * dip, [end]])
    )
    first = min(1, end * r.min(initial=1 / end) / 4)
    t, t_weights = gauss_panels(np.append(0, np.geomspace(first, 48, int(np.log2(48 / first)) + 2)))

    def displacement(p: Reals) -> Complexes:
        total = np.zeros((2, len(p)), dtype=complex)
        for sign in (1, -1):
            ray = -1 / (np.minimum(p[:, 1], 0) + 1j * sign * p[:, 0])
            total += transform(sign * below, p, evanescent=False) @ below_weights
            total += transform(sign * (end + np.outer(ray, t)), p, evanescent=True) @ t_weights * ray
        return total.T

    return in_batches(displacement, x, len(below) + len(t))
