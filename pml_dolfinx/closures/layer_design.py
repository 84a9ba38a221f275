"""Designing the layer, or the number of DtN terms, for a wanted reflection.

The package's own profile gives each cell of the layer a complex length L q^j e^{iα}. How a row of such cells reflects
is known exactly in one dimension, for any wave, travelling or evanescent. The design takes the fewest cells for
which some L, q and α reflect little enough of every wave that can reach the open boundary.
"""

import math
from dataclasses import replace
from functools import cache
from itertools import product

import numpy as np

from pml_dolfinx.closures.dtn import hankel_ratios
from pml_dolfinx.mesh.reference import reference_cell
from pml_dolfinx.support.arrays import Array
from pml_dolfinx.support.frozen import frozen

_ANGLES = np.radians([45.0, 57.0, 70.0])
_GROWTHS = (1.0, 1.3, 1.7, 2.3, 3.2, 4.5, 7.0)
_MOST_CELLS = 60
_CUT_OFF = 0.05
"""The slowest duct mode that is designed for, as a share of the wavenumber: 0.13% from its cut-off."""
_ROUNDING = 2e-11
"""The least reflection that is designed for. Below it, more cells only add to the rounding of the solve."""
_DEEPER, _BETTER = 0.1, 0.5
"""A layer that checks another on the same cells is this much deeper, and reflects at most this share as much."""


@frozen
class Exposure:
    """How the sources and scatterers lie towards the open boundary.

    Attributes:
        clearance: Their least distance from it.
        paths: The most grazing paths from them to it, as rows of a normal and a tangential distance.
        finest: The smallest cell on it.
        typical: The median cell on it.
        diameter: The size of the region.
        facets: The number of its facets.
        ducted: Whether infinite walls face each other, so that modes near their cut-off barely move along them.
        guided: Whether an infinite surface or interface can carry a wave, whose tail reaches into the layer.
        surface_waves: The wavenumbers of any such waves that are far shorter than those of the media.
        spreads: Whether to count on the echo spreading, as it does from the flat faces of a box in 3D.
    """

    clearance: float
    paths: Array
    finest: float
    typical: float
    diameter: float
    facets: int
    ducted: bool
    guided: bool
    surface_waves: tuple[complex, ...] = ()
    spreads: bool = False


@cache
def _modes(degree: int) -> tuple[Array, Array]:
    """Return the eigenvalues of the unit interval's interior, and its eigenfunctions' moments against 1 and 1 − 2x."""
    interval = reference_cell("interval")
    points, weights = interval.quadrature(2 * degree)
    table = interval.jets(degree, points)[:, :, 2:]
    mass, stiffness = (table[:, row].T * weights @ table[:, row] for row in (0, 1))
    root = np.linalg.inv(np.linalg.cholesky(mass))
    eigenvalues, vectors = np.linalg.eigh(root @ stiffness @ root.T)
    return eigenvalues, np.array([weights, weights * (1 - 2 * points[:, 0])]) @ table[:, 0] @ root.T @ vectors


def row_reflection(degree: int, lengths: Array, waves: Array) -> Array:
    """Return the reflection (designs, waves) of rows of cells (designs, cells) that end in a zero.

    Each cell's even and odd responses are kept apart. Their sum and difference would cancel in a very short cell.
    """
    eigenvalues, moments = _modes(degree)
    squares = (lengths[:, :, None] * waves) ** 2
    responses = np.array([-squares, 4 - squares / 3])
    for index, eigenvalue in enumerate(eigenvalues):
        responses[index % 2] -= (squares * moments[index % 2, index]) ** 2 / (eigenvalue - squares)
    even, odd = responses / 2
    near = (even + odd) / 2
    admittance = near[:, -1] / lengths[:, -1:]
    for cell in range(lengths.shape[1] - 2, -1, -1):
        beyond = lengths[:, cell, None] * admittance
        admittance = (even[:, cell] * odd[:, cell] + near[:, cell] * beyond) / (near[:, cell] + beyond)
        admittance /= lengths[:, cell, None]
    return (1j * waves + admittance) / (1j * waves - admittance)


def _echo(totals: Array, wavenumbers: Array, exposure: Exposure) -> Array:
    """Return what comes back from the end of layers of some complex depths: the field of an image source."""
    normal, tangential = exposure.paths.T
    distance = np.sqrt(tangential**2 + (normal + 2 * totals[..., None]) ** 2)
    spread = np.minimum(exposure.diameter / (2 * abs(distance)), 1) if exposure.spreads else 1
    echo = (spread * np.exp(-(wavenumbers * distance[..., None]).imag.clip(min=0)).max(axis=-1)).max(axis=-1)
    # Only the real part of the depth damps a surface wave's tail. A Rayleigh wave's falls by at least 0.29 k.
    return echo + exposure.guided * np.exp(-0.55 * wavenumbers.real.max() * (totals.real + exposure.diameter / 4))


def _waves(wavenumbers: Array, normal: bool, exposure: Exposure, degree: int, target: float) -> tuple[Array, Array]:
    """Return normal wavenumbers that can reach the boundary, and how strongly each does."""
    steepest = min(-math.log(target) / max(exposure.clearance, 1e-300), 2 * degree / exposure.finest)
    gentlest = (
        min(float(wavenumbers.imag.max()), steepest) if normal else 0.1 * min(float(abs(wavenumbers).min()), steepest)
    )
    evanescent = 1j * np.geomspace(gentlest, steepest, 4 + int(2.5 * math.log(steepest / gentlest)))
    cosines = [1.0] if normal else [0.12, 0.3, 0.5, 0.7, 0.85, 1.0]
    along_walls = np.outer(exposure.surface_waves, [0.25, 0.5, 1.0])  # The lower ones serve the rest of a band.
    waves = np.concatenate([np.outer(wavenumbers, cosines).ravel(), along_walls.ravel(), evanescent])
    return waves, np.exp(-waves.imag.clip(min=0) * exposure.clearance) / np.sqrt(
        1 + abs(waves.imag) * exposure.diameter
    )


class _Judge:
    """Foresees how much layers reflect. The arguments are those of `layer_lengths`."""

    def __init__(self, wavenumbers: Array, exposure: Exposure, degree: int, target: float, normal: bool) -> None:
        if normal:
            exposure = replace(exposure, paths=np.array([[exposure.clearance, 0.0]]), guided=False, spreads=False)
        elif exposure.ducted:
            wavenumbers = np.append(wavenumbers, _CUT_OFF * wavenumbers[abs(wavenumbers).argmin()])
        self.wavenumbers, self._exposure = wavenumbers, exposure
        self._waves, self._strengths = _waves(wavenumbers, normal, exposure, degree, target)

    def echo(self, totals: Array) -> Array:
        """Return what comes back from the end of layers of some complex depths."""
        return _echo(totals, self.wavenumbers, self._exposure)

    def from_cells(self, degree: int, lengths: Array) -> Array:
        """Return the most that the cells of layers (designs, cells) add to that."""
        ideal = -np.exp(2j * lengths.sum(axis=1, keepdims=True) * self._waves)
        return (abs(row_reflection(degree, lengths, self._waves) - ideal) * self._strengths).max(axis=1)


def _is_negative(wavenumbers: Array) -> bool:
    return bool((wavenumbers.real <= 0).all() and (wavenumbers.real < 0).any())


def layer_lengths(
    wavenumbers: Array,
    exposure: Exposure,
    degree: int,
    target: float,
    cells: int | None,
    least_depth: float = 0.0,
    normal: bool = False,
) -> tuple[complex, ...]:
    """Return the complex length of each cell of a layer that reflects less than `target`.

    With `cells` given, return the best layer of that many. It is at least `least_depth` deep. The wavenumbers are
    those of the medium, or if `normal` those of the very waves that leave, along the normal.
    """
    if _is_negative(wavenumbers):
        # In a medium of negative index, the layer is the conjugate of that for the mirror images of its waves.
        lengths = np.conj(layer_lengths(-wavenumbers.conj(), exposure, degree, target, cells, least_depth, normal))
        return tuple(lengths.tolist())
    judge = _Judge(wavenumbers, exposure, degree, target, normal)
    sizes = abs(judge.wavenumbers)
    depths = np.geomspace(1e-3 / sizes.max(), 1e3 / sizes.min() + exposure.diameter, 160)
    enough = judge.echo(np.exp(1j * _ANGLES)[:, None] * depths) < target / 2
    needed = np.maximum(depths[np.where(enough.any(axis=1), enough.argmax(axis=1), -1)], least_depth)
    scales = (1.0, 1.2, 1.5) if cells is None or least_depth else (0.15, 0.25, 0.4, 0.55, 0.75, 1.0, 1.2, 1.5)
    designs = list(product(needed * np.exp(1j * _ANGLES), scales, _GROWTHS))
    totals, growths = np.array([total * scale for total, scale, _ in designs]), np.array([row[2] for row in designs])
    echo, count, before = judge.echo(totals), cells or 1, math.inf
    while True:
        shares = (growths ** min(1, 20 / count))[:, None] ** np.arange(count)
        lengths = totals[:, None] * shares / shares.sum(axis=1, keepdims=True)
        errors = np.nan_to_num(echo + judge.from_cells(degree, lengths), nan=9)
        stalled = 0.8 * before < errors.min() < 1e-8
        if cells is not None or errors.min() <= max(target, _ROUNDING) or stalled or count >= _MOST_CELLS:
            return tuple(lengths[errors.argmin()].tolist())
        count, before = count + 1 + count // 8, errors.min()


def deepened(
    lengths: tuple[complex, ...], wavenumbers: Array, exposure: Exposure, degree: int, target: float, normal: bool
) -> tuple[complex, ...] | None:
    """Return a layer with its last cell lengthened, if with one degree more that is clearly better than it was."""
    if _is_negative(wavenumbers):
        return None
    judge, both = _Judge(wavenumbers, exposure, degree, target, normal), np.array([lengths, lengths])
    both[1, -1] += _DEEPER * sum(lengths)
    before, after = (judge.echo(both.sum(axis=1))[row] + judge.from_cells(degree + row, both)[row] for row in (0, 1))
    return tuple(both[1].tolist()) if after <= _BETTER * max(before, target / 2) else None


def dtn_terms(k: complex, radius: float, spherical: bool, exposure: Exposure, degree: int, target: float) -> int:
    """Return the order beyond which a wave from the scatterers has fallen below `target` at the circle."""
    most = max(exposure.facets * degree // (1 if spherical else 2), 4)
    inner = max(radius - exposure.clearance, 1e-3 * radius)
    ratios = abs(hankel_ratios(k * radius, most, spherical) / hankel_ratios(k * inner, most, spherical))
    faded = np.cumsum(np.log(ratios)) < math.log(target)
    return int(faded.argmax()) + 2 if faded.any() else most
