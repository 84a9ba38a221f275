"""Data around a body of revolution, as Fourier modes.

Plain data do not depend on the azimuth, and drive one mode. `Cartesian` data are split into modes by the FFT.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from pml_dolfinx.domain.coordinates import CoordinateSystem
from pml_dolfinx.support.arrays import Array, batches, norms
from pml_dolfinx.support.frozen import frozen

Data = Callable[[Array], Array]
"""From points (..., dim) to values (..., components)."""

_COUNTS = (64, 256, 2048)
"""The numbers of azimuths that are tried in turn, until the series gives the data back at some others."""

_ROUNDING = 1e-12
"""The share of the data below which a Fourier coefficient is zero."""

_STRONG = 0.02
"""The share of the largest amplitude above which an order of rough data is no mere aliasing."""

_GOLDEN_ANGLES = np.pi * (3 - np.sqrt(5)) * np.arange(1, 9)
"""Azimuths that no symmetry maps onto one another."""


@frozen(eq=False)
class AzimuthalData:
    """Data that are given in space, with Cartesian components.

    Attributes:
        in_space: From points (..., 3) to values (..., components).
        uniform: Whether they are the same everywhere.
        factor: Multiplies them.
    """

    in_space: Data
    coordinates: CoordinateSystem
    uniform: bool
    factor: complex = 1.0

    def __call__(self, x: Array) -> Array:
        """Return a blend of a few azimuths. It serves to check the data, and to find their detail in the mesh."""
        return np.einsum("a,...ac->...c", np.exp(1j * np.sqrt(_GOLDEN_ANGLES)), self._local(x, _GOLDEN_ANGLES))

    def _local(self, x: Array, azimuths: Array) -> Array:
        """Return the local components (..., azimuths, components) on the rings through points of the mesh."""
        r, z, cosine, sine = x[..., :1], x[..., 1:], np.cos(azimuths), np.sin(azimuths)
        values = self.factor * self.in_space(np.stack(np.broadcast_arrays(r * cosine, r * sine, z), axis=-1))
        if values.shape[-1] == 1:
            return values
        return np.einsum("...i,...ij->...j", values, self.coordinates.rotation(azimuths))

    def _series(self, x: Array) -> tuple[Array, Array, bool]:
        """Return mode numbers, the coefficients (points, modes, components), and whether no more are needed."""
        # Each ring starts at an azimuth of its own. So aliasing averages out, and what is left shows in the estimate.
        start = 1e3 * (np.log(norms(x) + 1e-300) + np.arctan2(x[:, 1], x[:, 0]))[:, None] % (2 * np.pi)
        for count in (4,) if self.uniform else _COUNTS:
            numbers = np.fft.fftfreq(count, 1 / count).round().astype(int)
            values = self._local(x, start + np.append(2 * np.pi * np.arange(count) / count, _GOLDEN_ANGLES))
            series, size = np.fft.fft(values[:, :count], axis=1) / count, abs(values).max()
            misfit = abs(np.exp(1j * np.outer(_GOLDEN_ANGLES, numbers)) @ series - values[:, count:]).max()
            if complete := bool(misfit <= 100 * _ROUNDING * size):
                break
        series[abs(series) < _ROUNDING * size] = 0
        return numbers, series * np.exp(-1j * start * numbers)[..., None], complete

    def in_modes(self, x: Array, modes: Sequence[int]) -> Array:
        """Return the coefficients of some modes at points, (..., components, modes)."""
        flat = x.reshape(-1, 2)
        result = np.zeros((len(flat), self(flat[:1]).shape[-1], len(modes)), dtype=complex)
        for rows in batches(np.arange(len(flat)), 256):
            numbers, series, _ = self._series(flat[rows])
            for column, mode in enumerate(modes):
                result[rows, :, column] = series[:, numbers == mode].sum(axis=1)
        return result.reshape(*x.shape[:-1], *result.shape[1:])

    def extent(self, x: Array) -> tuple[int, int]:
        """Return, from some points, the order that a series must reach, and the widest step between orders beyond."""
        numbers, series, complete = self._series(x)
        amplitudes = np.zeros(len(numbers))
        np.maximum.at(amplitudes, abs(numbers).astype(int), abs(series).max(axis=(0, 2)))
        if complete:
            return _last_rise(amplitudes), int(amplitudes[1:].any() or not self.uniform)
        strong = np.flatnonzero(amplitudes[1:] > _STRONG * amplitudes[1:].max()) + 1
        return 0, int(np.diff(strong, prepend=0).max(initial=1))


def _last_rise(amplitudes: Array) -> int:
    """Return the last order that is far stronger than the two before it, and so could not be foreseen."""
    padded = np.append([0, 0], amplitudes)
    return int(np.flatnonzero(amplitudes > 3 * np.maximum(padded[1:-1], padded[:-2])).max(initial=0))


def scaled(data: Data, factor: complex) -> Data:
    """Return data times a number."""
    if isinstance(data, AzimuthalData):
        return replace(data, factor=factor * data.factor)
    return lambda x: factor * data(x)


def in_modes(data: Data, x: Array, modes: Sequence[int], asked: int | None) -> Array:
    """Return some modes of data at points, (..., components, modes). Plain data are the mode `asked`, or else 0."""
    if isinstance(data, AzimuthalData):
        return data.in_modes(x, modes)
    return data(x)[..., None] * (np.array(modes) == (asked or 0))
