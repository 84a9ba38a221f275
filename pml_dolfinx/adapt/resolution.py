"""How fine a mesh must be for a degree and an error: rules of thumb, fitted to problems with closed forms."""

import math

import numpy as np

from pml_dolfinx.support.arrays import Array
from pml_dolfinx.support.frozen import frozen

WIDEST_ANGLE = math.pi / 4
"""The most that a curved boundary turns within one cell."""

MANY_CELLS = 400
"""With fewer cells than this, sharing their matrices gains nothing that would be noticed."""

EVEN_PHASE = 100 * math.pi
"""The same for evening out a mesh, if the phase across the region is less than this."""


@frozen
class _Fit:
    """The constants of one dimension."""

    top_degree: int
    wave_scale: float
    wave_factor: float
    near_scale: float
    near_factor: float


_FITS = {2: _Fit(14, 0.96, 1.3, 4.0, 1.8), 3: _Fit(8, 0.85, 3.0, 3.1, 1.0)}

_EVEN_GAIN = 0.004
"""For each degree, the cells of a mesh that was evened out may be larger by this share."""


def top_degree(dim: int, quartered: bool = False) -> int:
    """Return the highest degree that is chosen at first. It costs less if triangles share their matrices."""
    return _FITS[dim].top_degree + 2 * (quartered and dim == 2)


def phase_per_cell(dim: int, degree: int, error: float, phase: float, even: bool = False) -> float:
    """Return the kh that gives an error, for a wave that runs through the phase kL.

    It bounds both the best approximation, 2(kh/4)^(p+1)/(p+1)!, and the drift in phase (Ainsworth 2004). The
    first is ruled by the largest cells, so in an `even` mesh the mean cell may be larger.
    """
    fit, p = _FITS[dim], degree
    local = 4 * (error * math.factorial(p + 1) / fit.wave_factor) ** (1 / (p + 1)) * (1 + _EVEN_GAIN * p * even)
    drift = (math.factorial(p) / math.factorial(2 * p)) ** 2 / (4 * p + 2)
    return min(local, 1.15 * (3 * error / (drift * max(phase, 1))) ** (1 / (2 * p))) / fit.wave_scale


def angle_per_cell(dim: int, degree: int, error: float) -> float:
    """Return a cell's size over its distance from a source or a centre of curvature that gives an error."""
    fit = _FITS[dim]
    return fit.near_scale * (error / fit.near_factor) ** (1 / (degree + 1))


def skin_wavenumbers(k: Array, x: Array) -> Array | None:
    """Return the extreme wavenumbers of a region with the points x, if its waves fade fast and long before its end."""
    if not ((k.imag > 0.3 * abs(k)).all() and k.imag.min() * np.ptp(x, axis=0).max() > 20):
        return None
    k = k.ravel()
    return np.unique(k[[abs(k).argmax(), k.imag.argmin()]])


def largest_cell(dim: int, angle: float) -> float:
    """Return the largest cell as a share of the region, however long the waves are."""
    return (0.45 if dim == 2 else 0.66) * angle


def reflection(dim: int, error: float) -> float:
    """Return what the closure may reflect beside a mesh with some error. A deeper layer is cheap only in 2D."""
    return error * (0.25 if dim == 2 else 0.7)


def geometry_order(dim: int, error: float) -> int:
    """Return the order of curved cells that keeps the geometry's share of an error small."""
    return min(max(math.ceil(1.5 - 0.8 * math.log10(error)), 3), 10 if dim == 2 else 7)
