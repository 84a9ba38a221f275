"""The field of a source in flat strata, as an integral over the horizontal wavenumber. The strata must be lossy.

Strata are listed from the top as (material, lower face), with the top face at y = 0 and −inf for a half-space.
"""

import numpy as np
from scipy.special import j0, j1


def _rule(reach, count=600):
    """Gauss's rule on panels from 0 that are crowded towards it, where the poles lie."""
    ends = reach * np.linspace(0, 1, count + 1) ** 3
    points, weights = np.polynomial.legendre.leggauss(12)
    halves = np.diff(ends)[:, None] / 2
    return (ends[:-1, None] + halves * (1 + points)).ravel(), (halves * weights).ravel()


def _decay(k, square):
    return np.sqrt(k**2 - square + 0j)


def solid(young, poisson, density, omega):
    """Return the partial waves exp(ikx + sy) of a solid: each s, and its (u_x, u_y, σ_xy, σ_yy)."""
    shear = young / (2 + 2 * poisson)
    lame = 2 * shear * poisson / (1 - 2 * poisson)

    def waves(k):
        p, s = (_decay(k, density * omega**2 / modulus) for modulus in (lame + 2 * shear, shear))
        rates = np.stack([p, s, -p, -s], axis=-1)
        ux, uy = np.stack([1j * k, s, 1j * k, -s], axis=-1), np.stack([p, -1j * k, -p, -1j * k], axis=-1)
        along = 1j * k[:, None]
        stresses = shear * (rates * ux + along * uy), lame * along * ux + (lame + 2 * shear) * rates * uy
        return rates, np.stack([ux, uy, *stresses], axis=1)

    return waves


def dielectric(permittivity, k0):
    """Return the partial waves of TE light: each s, and its (H_z, ∂H_z/∂y / ε)."""

    def waves(k):
        rates = _decay(k, permittivity * k0**2)[:, None] * [1, -1]
        return rates, np.stack([np.ones_like(rates), rates / permittivity], axis=1)

    return waves


def _spectrum(strata, k, load, depths, bedrock, above):
    """Return the transformed field (k, depths, components) of a load on the top face, by the global matrix."""
    half, layers = len(load), [(above, np.inf, 0.0)] if above else []
    layers += [(waves, top, low) for (waves, low), top in zip(strata, [0.0, *(low for _, low in strata)], strict=False)]
    size = 2 * half * len(layers)

    def state(index, y):
        waves, top, low = layers[index]
        rates, states = waves(k)
        faces = np.repeat([top, low], half)
        result = np.zeros((len(k), 2 * half, size), dtype=complex)
        factors = np.exp(rates * (y - np.where(np.isinf(faces), y, faces))) * np.isfinite(faces)
        result[:, :, 2 * half * index : 2 * half * (index + 1)] = states * factors[:, None]
        return result

    unused, last = np.broadcast_to(np.eye(size), (len(k), size, size)), len(layers) - 1
    rows = [unused[:, :half] if above else state(0, 0.0)[:, half:]]
    rows += [state(index + 1, low) - state(index, low) for index, (_, _, low) in enumerate(layers[:-1])]
    bottom = layers[-1][2]
    rows.append(unused[:, -half:] if np.isinf(bottom) else np.split(state(last, bottom), 2, axis=1)[not bedrock])
    right = np.zeros(size, dtype=complex)
    right[2 * half * bool(above) :][:half] = load
    amplitudes = np.linalg.solve(np.concatenate(rows, axis=1), right)
    inside = [next(index for index, (_, _, low) in enumerate(layers) if y >= low) for y in depths]
    fields = [state(index, y)[:, :half] @ amplitudes[..., None] for index, y in zip(inside, depths, strict=True)]
    return np.stack(fields, axis=1)[..., 0]


def line_source(strata, load, points, bedrock=False, above=None):
    """Return the field (points, components) of a line load at the origin, under a free face or a medium `above`."""
    x, y = np.transpose(points)
    k, weights = _rule(25 / abs(y).min())
    k, weights = np.concatenate([-k, k]), np.tile(weights, 2)
    factors = weights[:, None] * np.exp(1j * np.outer(k, x)) / (2 * np.pi)
    return np.einsum("kp,kpc->pc", factors, _spectrum(strata, k, load, y, bedrock, above))


def point_force(strata, points, bedrock=False):
    """Return (u_r, u_z) at points (r, z), for a unit upward force at the origin."""
    r, z = np.transpose(points)
    k, weights = _rule(25 / abs(z).min())
    spectrum = _spectrum(strata, k, (0, 1), z, bedrock, None) * (k * weights)[:, None, None] / (2 * np.pi)
    return (spectrum * np.stack([1j * j1(np.outer(k, r)), j0(np.outer(k, r))], axis=-1)).sum(axis=0)
