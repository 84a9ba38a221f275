"""The field that monopoles and dipoles radiate into a uniform, isotropic medium, near them and far away.

With g the outgoing solution of −(∇² + k²) g = δ, Green's function is g/α for a scalar, and for a solid
G = g_s I/μ + ∇∇(g_s − g_p)/(ρω²). A monopole q and a dipole M at y make G_ij q_j + ∂G_ij/∂y_l M_jl.
Arrays of sources are jets, (sources, components, 1 + space_dim): the monopole, and then the dipole.
"""

import numpy as np

from pml_dolfinx.support.arrays import Array, batches, norms

_NEAR = 0.1
"""Within this phase k_s R of a source, g_s − g_p would lose its digits, and is integrated over k instead."""


def _radial(k: complex | Array, distance: Array, dim: int, count: int) -> Array:
    """Return f_n = (−∂/(R ∂R))ⁿ g for n below `count`, so that ∇f_n = −(x − y) f_{n+1}."""
    if dim == 2:
        from scipy.special import hankel1

        terms = [0.25j * hankel1(0, k * distance), 0.25j * k * hankel1(1, k * distance) / distance]
    else:
        first = np.exp(1j * k * distance) / (4 * np.pi * distance)
        terms = [first, first * (1 - 1j * k * distance) / distance**2]
    for n in range(1, count - 1):
        terms.append(((2 * n + dim - 2) * terms[n] - k**2 * terms[n - 1]) / distance**2)
    return np.array(terms)


def _difference(wavenumbers: Array, distance: Array, shear: Array, dim: int) -> Array:
    """Return f_1 to f_4 of g_s − g_p, given those of g_s. Near a source, ∂f_n/∂k = k f_{n−1} keeps the digits."""
    result = (shear - _radial(wavenumbers[0], distance, dim, 5))[1:]
    if (near := abs(wavenumbers[1]) * distance < _NEAR).any():
        nodes, weights = np.polynomial.legendre.leggauss(12)
        span = np.log(wavenumbers[1] / wavenumbers[0]) / 2
        k = wavenumbers[0] * np.exp(span * (nodes + 1))
        result[:, near] = _radial(k, distance[near, None], dim, 4) @ (span * weights * k**2)
    return result


def radiated_jets(mass: complex, wavenumbers: Array, offsets: Array, sources: Array) -> Array:
    """Return the field and its gradient, (components, 1 + space_dim), at the `offsets` x − y from some sources.

    `mass` is the coefficient on the field itself, so that a wave's modulus is mass/k².
    """
    r, dim, distance, solid = offsets, offsets.shape[1], norms(offsets), len(wavenumbers) > 1
    q, moments = sources[..., 0], sources[..., 1:]
    f, along = _radial(wavenumbers[-1], distance, dim, 5 if solid else 3), np.einsum("njl,nl->nj", moments, r)
    value = f[0] @ q + f[1] @ along
    gradient = np.tensordot(f[1], moments, 1) - (f[1, :, None] * q + f[2, :, None] * along).T @ r
    total = np.column_stack([value, gradient]) * wavenumbers[-1] ** 2
    if solid:
        # The rest is the gradient of the potential a h_1 − b h_2, with h = g_s − g_p.
        h1, h2, h3, h4 = _difference(wavenumbers, distance, f, dim)
        symmetric = moments + moments.swapaxes(1, 2)
        a, b = np.einsum("njj->n", moments) - (q * r).sum(axis=1), (along * r).sum(axis=1)
        c = np.einsum("njl,nl->nj", symmetric, r)
        radial, mixed = b * h3 - a * h2, (h2[:, None] * q + h3[:, None] * c).T @ r
        total[:, 0] += radial @ r - h1 @ q - h2 @ c
        total[:, 1:] += mixed + mixed.T + radial.sum() * np.eye(dim) - np.tensordot(h2, symmetric, 1)
        total[:, 1:] += (r.T * (a * h3 - b * h4)) @ r
    return total / mass


def far_factor(mass: complex, k: complex, dim: int) -> complex:
    """Return the far field of a unit source at the origin, for a wave along whose polarisation it acts."""
    return k**2 / mass * (np.exp(0.25j * np.pi) / np.sqrt(8 * np.pi * k) if dim == 2 else 1 / (4 * np.pi))


def radiated_far(mass: complex, wavenumbers: Array, wave: int, directions: Array, y: Array, sources: Array) -> Array:
    """Return F of one kind of wave, (directions, components), where it tends to F exp(ikr)/r^((d−1)/2)."""
    k, dim = wavenumbers[wave], directions.shape[1]
    sums = np.zeros((len(directions), *sources.shape[1:]), dtype=complex)
    for some in batches(np.arange(len(directions)), 2**21 // max(len(y), 1)):
        sums[some] = np.tensordot(np.exp(-1j * k * (directions[some] @ y.T)), sources, 1)
    values = sums[..., 0] - 1j * k * np.einsum("djl,dl->dj", sums[..., 1:], directions)
    if len(wavenumbers) > 1:
        lengthwise = directions * (values * directions).sum(axis=1, keepdims=True)
        values = values - lengthwise if wave else lengthwise
    return values * far_factor(mass, k, dim)
