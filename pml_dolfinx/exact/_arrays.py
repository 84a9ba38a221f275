"""Points, directions and quadrature rules."""

from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike, NDArray

Reals = NDArray[np.float64]
Complexes = NDArray[np.complex128]

_BATCH_ENTRIES = 2**18


def as_points(points: ArrayLike, *dimensions: int) -> Reals:
    """Return the points as an array of shape (n, d), where d is one of `dimensions`."""
    array = np.asarray(points, dtype=float)
    if array.ndim != 2 or array.shape[1] not in dimensions:
        shapes = " or ".join(f"(n, {dimension})" for dimension in dimensions)
        raise ValueError(f"Points and directions must have the shape {shapes}, not {array.shape}.")
    return array


def as_position(position: ArrayLike | None, dimension: int) -> Reals:
    """Return one position as a vector. None is the origin."""
    array = np.zeros(dimension) if position is None else np.asarray(position, dtype=float)
    if array.shape != (dimension,):
        raise ValueError(f"A position must have {dimension} coordinates here, not {position!r}.")
    return array


def as_directions(directions: ArrayLike, *dimensions: int) -> Reals:
    """Return the directions as rows of length 1."""
    array = as_points(directions, *dimensions)
    if not lengths(array).all():
        raise ValueError("A direction cannot be zero.")
    return array / lengths(array)[:, None]


def lengths(vectors: Reals) -> Reals:
    """Return the length of each row."""
    return np.linalg.norm(vectors, axis=1)


def cylindrical(points: Reals) -> tuple[Reals, Reals, Reals]:
    """Return r, φ and z of points that are given as (r, z) at φ = 0, or as (x, y, z)."""
    x, y = points[:, 0], points[:, 1] if points.shape[1] == 3 else np.zeros(len(points))
    return np.hypot(x, y), np.arctan2(y, x), points[:, -1]


def real_wavenumber(k: complex, quantity: str) -> float:
    """Return k for a quantity that has no meaning in a lossy medium."""
    if k.imag:
        raise ValueError(f"{quantity} needs a medium without loss, but the wavenumber is {k}.")
    return k.real


def in_batches(function: Callable[[Reals], Complexes], points: Reals, terms: int) -> Complexes:
    """Apply a function that holds `terms` numbers for each point to a few points at a time, in bounded memory."""
    batches = np.array_split(points, max(1, min(len(points), len(points) * terms // _BATCH_ENTRIES)))
    return np.concatenate([function(batch) for batch in batches])


def gauss_panels(edges: NDArray) -> tuple[NDArray, NDArray]:
    """Return the nodes and weights of a 16-point Gauss rule between each pair of real or complex edges."""
    nodes, weights = np.polynomial.legendre.leggauss(16)
    half = np.diff(edges)[:, None] / 2
    return (edges[:-1, None] + half * (1 + nodes)).ravel(), (half * weights).ravel()
