"""Small array helpers that every stage uses."""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

import numpy as np
import numpy.ma  # `np.unique` would load it: on rank 0 while the others wait, and later the other way round.

Array = np.ndarray[Any, Any]


def batches(items: Array, size: int) -> Iterator[Array]:
    """Yield consecutive pieces of at most `size` items."""
    size = max(size, 1)
    for start in range(0, len(items), size):
        yield items[start : start + size]


def groups(keys: int | Array) -> Iterator[tuple[int, Any]]:
    """Yield each distinct key with the index of its rows. If there is only one, that index copies nothing."""
    distinct = np.unique(keys).tolist()
    for key in distinct:
        yield key, slice(None) if len(distinct) == 1 else keys == key


def norms(vectors: Array) -> Array:
    """Return the length along the last axis."""
    return np.sqrt(np.einsum("...i,...i->...", vectors, vectors))


def unit(vectors: Array) -> Array:
    """Normalise along the last axis. Zero vectors stay zero."""
    return vectors / np.maximum(norms(vectors), 1e-300)[..., None]


def invert(matrices: Array) -> tuple[Array, Array]:
    """Return the inverses and determinants of many 2×2 or 3×3 matrices, far sooner than LAPACK does."""
    m, adjugate = matrices, np.empty_like(matrices)
    if m.shape[-1] == 2:
        adjugate[..., 0, 0], adjugate[..., 1, 1] = m[..., 1, 1], m[..., 0, 0]
        adjugate[..., 0, 1], adjugate[..., 1, 0] = -m[..., 0, 1], -m[..., 1, 0]
    else:
        for i, j in np.ndindex(3, 3):
            a, b, c, d = (j + 1) % 3, (j + 2) % 3, (i + 1) % 3, (i + 2) % 3
            adjugate[..., i, j] = m[..., a, c] * m[..., b, d] - m[..., a, d] * m[..., b, c]
    determinant = np.einsum("...i,...i->...", m[..., 0, :], adjugate[..., :, 0])
    adjugate /= np.where(determinant == 0, 1e-300, determinant)[..., None, None]
    return adjugate, determinant


def times(real: Array, other: Array) -> Array:
    """Return `real @ other` without turning the real factor complex, and in single precision if `other` is."""
    if other.dtype == np.complex64:
        real = real.astype(np.complex64 if np.iscomplexobj(real) else np.float32, copy=False)
    if np.iscomplexobj(other) and not np.iscomplexobj(real):
        rows = other if other.strides[-1] == other.itemsize else np.ascontiguousarray(other)
        return (real @ rows.view(other.real.dtype)).view(other.dtype)
    return real @ other


_SHOWN_UNIT = ContextVar("shown_unit", default=("m", 1.0))


@contextmanager
def points_shown_in(name: str, metres: float) -> Iterator[None]:
    """Make messages quote points in the unit of length that the user drew in."""
    token = _SHOWN_UNIT.set((name, metres))
    try:
        yield
    finally:
        _SHOWN_UNIT.reset(token)


def shown_vector(vector: Array) -> str:
    """Format a direction for a message."""
    return "(" + ", ".join(f"{value + 0.0:.7g}" for value in vector) + ")"


def shown(point: Array) -> str:
    """Format a point for a message."""
    name, metres = _SHOWN_UNIT.get()
    return shown_vector(point) if metres == 1 else f"{shown_vector(np.divide(point, metres))} {name}"
