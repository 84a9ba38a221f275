"""Finding where a curve turns abruptly, from its points alone: gmsh tells neither control points nor knots."""

from collections.abc import Callable

import numpy as np

from pml_dolfinx.support.arrays import Array, norms, unit

Curve = Callable[[Array], Array]
"""Maps parameters to points, with one more axis."""

_LEAST_TURN = 1e-4
"""In radians. A cell that spans a slighter kink strays from it by less than 1e-5 of its size."""
_FINEST = 1e-7
"""The chord at which a turn counts as a kink, over the curve's size. Its direction is still good to 1e-8."""


def find_kinks(curve: Curve, span: Array, samples: int) -> Array:
    """Return the parameters of a curve's kinks, in rising order.

    Chords are halved wherever the turn between two of them is not what the curvature beside it would give. At a kink
    that stays so however short they are, while at a mere change of curvature it fades.
    """
    # Uneven samples, so that none falls on a knot and no zigzag is sampled in step.
    t = (
        span[0]
        + np.ptp(span) * np.r_[0, (np.arange(samples) + 0.5 + 0.3 * np.sin(np.arange(samples) ** 2)) / samples, 1]
    )
    x, leaving = curve(t), t
    finest = max(_FINEST * np.ptp(x, axis=0).max(), 1e-10 * abs(x).max())
    for remaining in reversed(range(60)):
        # A repeated control point makes the curve stand still for a while, from t until `leaving`.
        moves = np.append(True, norms(np.diff(x, axis=0)) > 1e-3 * finest)
        t, x, leaving = t[moves], x[moves], leaving[np.roll(moves, -1)]
        if len(t) < 4:
            return t[:0]
        lengths, headings = norms(np.diff(x, axis=0)), unit(np.diff(x, axis=0))
        turns, spans = np.diff(headings, axis=0), (lengths[1:] + lengths[:-1])[:, None]
        jumps = norms(np.diff(turns / spans, axis=0)) * np.maximum(spans[1:], spans[:-1])[:, 0] > _LEAST_TURN / 4
        halved = np.flatnonzero((np.convolve(jumps, [1, 1, 1]) > 0) & (lengths > finest))
        if not (len(halved) and remaining):
            break
        middles = (leaving[halved] + t[halved + 1]) / 2
        t, leaving = np.insert(t, halved + 1, middles), np.insert(leaving, halved + 1, middles)
        x = np.insert(x, halved + 1, curve(middles), axis=0)

    sharp = np.flatnonzero((norms(turns) > _LEAST_TURN / 2) & (spans[:, 0] < 4 * finest)) + 1
    along = np.append(0, np.cumsum(lengths))
    sharp = sharp[(along[sharp] > 30 * finest) & (along[sharp] < along[-1] - 30 * finest)]
    if not len(sharp):
        return t[:0]
    apart = np.diff(along[sharp]) > 30 * finest
    before, after = sharp[np.append(True, apart)] - 1, sharp[np.append(apart, True)] + 1
    return _apex(curve, leaving[before], t[after], headings[before] - headings[after - 1])


def _apex(curve: Curve, low: Array, high: Array, outward: Array) -> Array:
    """Return the parameter at which a curve reaches furthest in a direction, in each of some spans."""
    rows, origin = np.arange(len(low)), curve(low)[:, None]
    for _ in range(16):
        t = np.linspace(low, high, 9, axis=1)
        best = np.einsum("kpi,ki->kp", curve(t) - origin, outward).argmax(axis=1)
        low, high = t[rows, np.maximum(best - 1, 0)], t[rows, np.minimum(best + 1, 8)]
    return t[rows, best]


def bisect(rising: Callable[[Array], Array], low: Array, high: Array) -> Array:
    """Return, to rounding, the zeros of a function that is negative at `low` and positive at `high`."""
    for _ in range(54):
        middle = (low + high) / 2
        below = rising(middle) < 0
        low, high = np.where(below, middle, low), np.where(below, high, middle)
    return (low + high) / 2
