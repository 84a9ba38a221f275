"""Scalar point sources, in free space and in a wedge."""

from typing import Literal

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from pml_dolfinx.exact._arrays import Complexes, Reals, as_points, as_position, in_batches, lengths


def green(points: ArrayLike, k: complex, source: ArrayLike | None = None) -> Complexes:
    """The outgoing solution of −Δu − k²u = δ: (i/4) H₀(kr) in 2D and exp(ikr)/4πr in 3D.

    A point source of strength s in a medium with the coefficient α has s/α times this field; in a fluid 1/α is the
    density.

    Args:
        points: Where to evaluate it, with shape (n, 2) or (n, 3).
        k: The wavenumber.
        source: The source's position; the origin by default.
    """
    x = as_points(points, 2, 3)
    r = lengths(x - as_position(source, x.shape[1]))
    if x.shape[1] == 2:
        return 0.25j * _hankel(k * r)
    return np.asarray(np.exp(1j * k * r) / (4 * np.pi * r), dtype=complex)


def wedge_green(
    points: ArrayLike, k: complex, source: ArrayLike, angle: float, walls: Literal["soft", "rigid"] = "soft"
) -> Complexes:
    """The outgoing solution of −Δu − k²u = δ in the plane sector 0 ≤ φ ≤ angle about the origin.

    It is summed as the source's visible images and the wave diffracted at the apex. Unlike the series in Bessel
    functions, this stays accurate at the source's radius. It is accurate on the shadow boundaries too.

    Args:
        points: Where to evaluate it, with shape (n, 2).
        k: The wavenumber.
        source: The source's position.
        angle: The opening between the walls in radians, up to 2π for a thin screen.
        walls: "soft" for u = 0 on both walls, "rigid" for ∂u/∂n = 0.
    """
    if not 0 < angle <= 2 * np.pi:
        raise ValueError(f"A wedge's angle must be above 0 and at most 2π, not {angle}.")
    if walls not in ("soft", "rigid"):
        raise ValueError(f"A wedge's walls are 'soft' or 'rigid', not {walls!r}.")

    def polar(x: Reals) -> tuple[Reals, Reals]:
        phi = np.arctan2(x[:, 1], x[:, 0])
        return lengths(x)[:, None], np.where(phi < angle / 2 - np.pi, phi + 2 * np.pi, phi)[:, None]

    r0, phi0 = polar(as_position(source, 2)[None])
    t, weights = _diffraction_path()
    nu = np.pi / angle
    decay, gap = np.exp(-nu * t), np.expm1(-nu * t) ** 2
    reach = int(nu / 2) + 2
    images = np.arange(-reach, reach + 1)

    def field(x: Reals) -> Complexes:
        r, phi = polar(x)
        via_apex = _hankel(k * (r + r0))
        change = _hankel(k * np.sqrt((r + r0) ** 2 + 4 * r * r0 * np.sinh(t / 2) ** 2)) - via_apex
        total = np.zeros(len(x), dtype=complex)
        for sign, psi in ((1, phi - phi0), (-1 if walls == "soft" else 1, phi + phi0)):
            (last, above), (first, below) = np.divmod(np.pi - psi, 2 * angle), np.divmod(np.pi + psi, 2 * angle)
            distances = np.sqrt((r - r0) ** 2 + 4 * r * r0 * np.sin(psi / 2 + images * angle) ** 2)
            total += sign * np.where((-first <= images) & (images <= last), _hankel(k * distances), 0).sum(axis=1)
            for e in (nu * above, nu * below):
                # sin e/(cosh νt − cos e) peaks at t = 0 near a shadow boundary; its integral is (π − e)/ν.
                kernel = 2 * decay * np.sin(e) / (gap + 4 * decay * np.sin(e / 2) ** 2)
                total -= sign * ((change * kernel) @ weights + (via_apex * (np.pi - e) / nu)[:, 0]) / (2 * angle)
        return 0.25j * total

    return in_batches(field, as_points(points, 2), len(t) + len(images))


def _diffraction_path() -> tuple[Complexes, Complexes]:
    """A trapezoidal rule from 0 to ∞ + iπ/2, along which the diffracted wave decays, graded towards 0."""
    spacing = 0.14
    x = np.arange(-18, 72, spacing)
    s = np.logaddexp(0, x)
    return s + 1j * np.arctan(np.sinh(s)), spacing * special.expit(x) * (1 + 1j / np.cosh(s))


def _hankel(z: np.ndarray) -> Complexes:
    """H₀(z), which is zero where it underflows."""
    values = np.zeros(z.shape, dtype=complex)
    alive = z.imag < 700
    values[alive] = special.hankel1(0, z[alive])
    return values
