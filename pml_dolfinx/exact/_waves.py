"""Cylindrical and spherical waves of all orders at once.

In two dimensions the radial functions are J_n and H_n, in three j_n and h_n. They overflow or underflow at high
orders, so they are kept as steps: row 0 holds the function of order 0, and row n its ratio to the order before.
A cumulative product gives the functions, and that of a quotient of steps gives their quotients.
"""

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from pml_dolfinx.exact._arrays import Complexes, Reals

_TINY = 1e-150


def outgoing_steps(dimension: int, count: int, argument: ArrayLike) -> Complexes:
    """Return the steps of H_n or h_n for n < count, where count ≥ 2, by upward recurrence."""
    z = np.atleast_1d(argument).astype(complex)
    steps = np.empty((count, len(z)), dtype=complex)
    if dimension == 2:
        scaled = special.hankel1e(0, z)
        steps[:2] = scaled * np.exp(1j * z), special.hankel1e(1, z) / scaled
    else:
        steps[:2] = np.exp(1j * z) / (1j * z), 1 / z - 1j
    for n in range(2, count):
        steps[n] = (2 * n + dimension - 4) / z - 1 / steps[n - 1]
    return steps


def regular_steps(dimension: int, count: int, argument: ArrayLike) -> Complexes:
    """Return the steps of J_n or j_n, times exp(−|Im z|), for n < count, where count ≥ 2, by downward recurrence."""
    z = np.atleast_1d(argument).astype(complex)
    z[z == 0] = _TINY
    shift = (dimension - 2) / 2
    # Where the function underflows at the top order, the recurrence soon forgets its starting value.
    top = count + 30
    lower, upper = special.jve(top + shift, z), special.jve(top + shift + 1, z)
    step = np.divide(upper, lower, out=np.zeros_like(z), where=np.abs(lower) > 1e-250)
    steps = np.empty((count, len(z)), dtype=complex)
    for n in range(top, 0, -1):
        inverse = 2 * (n + shift) / z - step
        step = 1 / np.where(inverse == 0, _TINY, inverse)
        if n < count:
            steps[n] = step
    # Near a zero of order 0, only the value that follows from order 1 is consistent with the steps.
    steps[0] = np.where(np.abs(steps[1]) > 1, special.jve(shift + 1, z) / steps[1], special.jve(shift, z))
    steps[0] *= (np.pi / (2 * z)) ** shift
    return steps


def legendre(count: int, cosine: Reals, sine: Reals, order: int = 0) -> Reals:
    """Return P_l^order(cos θ), with the Condon–Shortley sign, in row l for l < count, where count > order."""
    rows = np.zeros((count + 1, len(cosine)))
    rows[order + 1] = np.prod(-np.arange(1.0, 2 * order, 2)) * sine**order
    for n in range(order + 1, count):
        rows[n + 1] = ((2 * n - 1) * cosine * rows[n] - (n + order - 1) * rows[n - 1]) / (n - order)
    return rows[1:]


def harmonics(count: int, vectors: Reals, axis: Reals) -> Reals:
    """Return cos nθ or P_n(cos θ) in row n, where θ is the angle between each vector and a unit axis."""
    along = vectors @ axis
    angle = np.arctan2(np.linalg.norm(vectors - np.outer(along, axis), axis=1), along)
    if len(axis) == 2:
        return np.cos(np.outer(np.arange(count), angle))
    return legendre(count, np.cos(angle), np.sin(angle))


def far_factors(dimension: int, count: int, k: complex) -> Complexes:
    """Return the far field of H_n(kr) or h_n(kr) for n < count."""
    first = np.sqrt(2 / (1j * np.pi * k)) if dimension == 2 else 1 / (1j * k)
    return first * powers_of_i(count).conj()


def powers_of_i(count: int) -> Complexes:
    """Return iⁿ for n < count, exactly."""
    return np.resize([1, 1j, -1, -1j], count)
