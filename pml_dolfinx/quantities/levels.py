"""Levels in dB. Their error is that of their amplitude, so the estimate has to know them from other numbers."""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

import numpy as np

from pml_dolfinx.support.arrays import Array

_NOTED: ContextVar[list[float] | None] = ContextVar("levels", default=None)


def decibels(ratios: Any) -> Array:
    """Return 20 log₁₀ of the size of some ratios of amplitudes."""
    return noted(20 * np.log10(np.maximum(abs(ratios), 1e-300)))


def noted(levels: Any) -> Any:
    """Return some values, and let `noting` know that they are levels."""
    if (seen := _NOTED.get()) is not None:
        seen += np.ravel(levels).tolist()
    return levels


@contextmanager
def noting() -> Iterator[list[float]]:
    """Collect the levels that are computed meanwhile. They are then known by value, however they were passed on."""
    seen: list[float] = []
    token = _NOTED.set(seen)
    try:
        yield seen
    finally:
        _NOTED.reset(token)
