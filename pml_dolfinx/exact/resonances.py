"""The resonances of round bodies: the zeros of a determinant for each order n, counted by the argument principle.

A determinant takes an array of complex ω. In 2D each zero with n > 0 is a double mode; in 3D it is 2n + 1 modes.
"""

from collections.abc import Callable
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import special

Complexes = NDArray[np.complex128]

_MOST_HALVINGS = 30
"""A contour that needs more has a zero on it."""


def zeros_between(function: Callable[[Complexes], Complexes], low: float, high: float, min_q: float) -> Complexes:
    """Return the simple zeros of an analytic function with a real part from `low` to `high` and a Q of `min_q` or more.

    Raises:
        ArithmeticError: If Newton's method does not find as many as the argument principle counts.
    """
    bottom, top = -1 / (2 * min_q), 0.02
    corners = [low * (1 + 1j * bottom), high * (1 + 1j * bottom), high * (1 + 1j * top), low * (1 + 1j * top)]
    path = np.concatenate([np.linspace(*ends, 60) for ends in pairwise([*corners, corners[0]])])
    for _ in range(_MOST_HALVINGS):
        values = function(path)
        turns = np.angle(values[1:] / values[:-1])
        if not len(coarse := np.flatnonzero(abs(turns) > 0.4)):
            break
        path = np.insert(path, coarse + 1, (path[coarse] + path[coarse + 1]) / 2)
    count, found = round(turns.sum() / (2 * np.pi)), np.zeros(0, dtype=complex)
    for starts in (10, 40, 160):
        if len(found) == count:
            break
        z: Any = np.outer(np.geomspace(low, high, starts), 1 + 1j * np.linspace(bottom, 0, 2 + starts // 10)).ravel()
        with np.errstate(all="ignore"):
            for _ in range(30):
                step = 2e-6 * function(z) / (function(z * (1 + 1e-6)) - function(z * (1 - 1e-6)))
                z = z * (1 - step / np.maximum(10 * abs(step), 1))
            z = z[(abs(step) < 1e-11) & (low <= z.real) & (z.real <= high)]
        z = z[(bottom * z.real <= z.imag) & (z.imag <= top * z.real)]
        found = np.sort(z[~np.tril(abs(z[:, None] / z - 1) < 1e-8, -1).any(axis=1)])
    if len(found) != count:
        raise ArithmeticError(f"There are {count} zeros, but {len(found)} were found.")
    return found


def radial(n: int, x: Complexes, dim: int, outgoing: bool) -> tuple[Complexes, Complexes]:
    """Return the regular or the outgoing wave Z_n(x), cylindrical or spherical, and x Z_n'(x)."""
    bessel, shift = special.hankel1 if outgoing else special.jv, (dim - 2) / 2
    value = bessel(n + shift, x) / x**shift
    return value, n * value - x * bessel(n + 1 + shift, x) / x**shift


def penetrable(n: int, outside: Complexes, inside: Complexes, alpha_ratio: Complexes | complex, dim: int) -> Complexes:
    """Return the determinant of a scalar body, from ka outside and inside it, and its α over that outside."""
    (h, dh), (j, dj) = radial(n, outside, dim, outgoing=True), radial(n, inside, dim, outgoing=False)
    return np.asarray((alpha_ratio * dj * h - j * dh) / inside**n)


def elastic(
    n: int, pressure: Complexes, shear: Complexes, dim: int, hole: bool, load: Complexes | None = None
) -> Complexes:
    """Return the determinant of an elastic body or of a hole in a solid, without its torsional modes.

    Args:
        n: The order.
        pressure: ka of the solid's pressure wave.
        shear: ka of its shear wave.
        dim: 2 or 3.
        hole: Whether the solid is outside.
        load: The pressure on a body over its radial displacement, times a/2μ. Without it the surface is free.
    """
    (p, dp), (s, ds) = radial(n, pressure, dim, hole), radial(n, shear, dim, hole)
    square, load = n * (n + dim - 2), np.zeros_like(p) if load is None else load
    normal_p = (square - shear**2 / 2) * p - (dim - 1) * dp + load * dp
    if n == 0:
        return np.asarray(normal_p)
    normal_s = square * (ds - s + load * s)
    return np.asarray(normal_p * ((square - (dim - 2) - shear**2 / 2) * s - ds) - normal_s * (dp - p))


def torsional(n: int, shear: Complexes, dim: int, hole: bool) -> Complexes:
    """Return the determinant of the torsional modes: in 3D for n ≥ 1, and in 2D for n = 0."""
    value, slope = radial(max(n, 1), shear, dim, hole)
    return slope - value
