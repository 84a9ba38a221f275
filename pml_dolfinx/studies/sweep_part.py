"""A problem's dependence on frequency, as weights on a few of a sweep's own frequencies."""

import math
from collections.abc import Sequence
from functools import cached_property

import numpy as np

from pml_dolfinx.domain.summary import GeometrySummary, thinned
from pml_dolfinx.fem.space import Space
from pml_dolfinx.physics.data import constant
from pml_dolfinx.physics.frequency_case import FrequencyCase
from pml_dolfinx.studies.matrix_data import SAMPLES, columns_of, matrix_data, scaled_table
from pml_dolfinx.support.arrays import Array
from pml_dolfinx.support.frozen import frozen

_MOST_MATRICES = 16
"""The most frequencies whose element matrices may stand for the others'. Each costs a product for every basis field."""

_SMOOTH_TERMS, _LEAST_SMOOTH = 18, 25
"""Data that need a polynomial with more terms have a pole or a kink so near that a Taylor series is of little use. A
part is then shortened, but not to fewer frequencies than this."""


@frozen(eq=False)
class SweepPart:
    """Frequencies that share a reduced model.

    Attributes:
        matrix_nodes: The cases whose element matrices span all the others'.
        matrix_weights: The weights on those, (cases, nodes).
        data: Samples of the user's data, (cases, samples).
        accuracy: How well those must be interpolated for the part to count as smooth.
    """

    cases: Sequence[FrequencyCase]
    matrix_nodes: list[int]
    matrix_weights: Array
    data: Array
    accuracy: float

    @classmethod
    def of(cls, cases: Sequence[FrequencyCase], summary: GeometrySummary, accuracy: float) -> "SweepPart | None":
        """Sample some cases, and take the first of them, fewer if that makes their data smooth.

        Return None if their matrices are too unlike.
        """
        matrices = scaled_table([matrix_data(case.medium, summary) for case in cases])
        data = np.unique(np.hstack([matrices, scaled_table([_load_data(case, summary) for case in cases])]), axis=1)
        counts = [len(cases), *(math.ceil(len(cases) / pieces) for pieces in range(2, len(cases) // _LEAST_SMOOTH + 1))]
        count = next((n for n in counts if cls(cases[:n], [], data[:0], data[:n], accuracy).is_smooth), len(cases))
        if (spanned := _empirical_weights(_with_phases(matrices[:count], cases[:count], summary))) is None:
            return None
        return cls(cases[:count], *spanned, data[:count], accuracy)

    def is_interpolated_by(self, nodes: int, accuracy: float) -> bool:
        """Tell whether the polynomial through the first few cases in `order` gives the data of all."""
        chosen = self.order[:nodes]
        miss = lagrange_weights(self.omegas, chosen) @ self.data[chosen] - self.data
        return bool(abs(miss).max() <= max(accuracy, 1e-13))

    @cached_property
    def is_smooth(self) -> bool:
        """Whether the data are a polynomial of low degree, and not just because the frequencies are few."""
        nodes = min(_SMOOTH_TERMS, 2 * len(self.order) // 3)
        return nodes > 1 and self.is_interpolated_by(nodes, self.accuracy)

    @cached_property
    def omegas(self) -> Array:
        """The frequencies."""
        return np.array([case.medium.omega for case in self.cases])

    @cached_property
    def order(self) -> list[int]:
        """The cases in the order in which they serve to interpolate. The first is in the middle."""
        omegas = self.omegas
        return _leja_order(omegas, int(abs(omegas - (omegas.min() + omegas.max()) / 2).argmin()))

    def phases(self, space: Space, index: int) -> Array | None:
        """Return the Floquet phases of a case's skeleton nodes, if it has any. It is collective."""
        wavevector = self.cases[index].background.floquet_wavevector
        return None if wavevector is None else space.floquet_phases(wavevector)

    def error_scales(self, sizes: Array, indices: Sequence[int] | Array) -> Array:
        """Return what the errors of some cases are relative to, (cases, columns), from the sizes of their fields."""
        floors = np.array([self.cases[index].noise_floor for index in indices])
        return np.maximum(sizes + np.tile(floors, sizes.shape[-1] // floors.shape[1]), 1e-300)


def _with_phases(table: Array, cases: Sequence[FrequencyCase], summary: GeometrySummary) -> Array:
    """Return a table's products with the Floquet phases that there can be between the nodes of a cell."""
    wavevectors = [case.background.floquet_wavevector for case in cases]
    if all(wavevector is None for wavevector in wavevectors):
        return table
    k = np.array([np.zeros(len(summary.bounds[0])) if item is None else item for item in wavevectors])
    if k.shape[1] == 2:
        angles = np.outer(k @ summary.periods[0].shift, [-1, 0, 1])
    else:  # The phase varies along the sides too.
        angles = np.outer((k * np.sign(k.real)) @ np.ptp(summary.bounds, axis=0), np.linspace(-1, 1, 21))
    phases = np.exp(1j * angles)
    return (table[:, :, None] * phases[:, None]).reshape(len(table), -1)


def _load_data(case: FrequencyCase, summary: GeometrySummary) -> list[Array]:
    """Return samples of every number that the user gave, on which the loads depend smoothly."""
    medium, parts = case.medium, []
    for facet_tag, x in summary.boundaries.items():
        if drive := medium.terms(facet_tag, medium.field_in(summary.touching[facet_tag][0])).drive:
            parts.append(drive(thinned(x, SAMPLES)))
    for excitation in case.excitations:
        parts += [point.strength for point in excitation.points]
        parts += [item.strength(thinned(summary.regions[item.region], SAMPLES)) for item in excitation.volumes]
        parts += [item.strength(thinned(summary.boundaries[item.facet_tag], SAMPLES)) for item in excitation.facets]
        parts += [item.strength(thinned(item.place.points, SAMPLES)) for item in excitation.lines]
        parts += [excitation.monopoles.strengths] if excitation.monopoles else []
        amplitudes = [source.amplitude for source in excitation.sources if hasattr(source, "amplitude")]
        parts += [np.array([constant(item, medium.omega, "An amplitude", medium.dim)]) for item in amplitudes]
    return columns_of(parts)


def _empirical_weights(table: Array) -> tuple[list[int], Array] | None:
    """Return a few rows, and the weights that give every row from them to rounding, unless that takes too many.

    This is empirical interpolation (Barrault et al. 2004). Materials that do not depend on frequency need two rows,
    and each dispersive property one more, however sharply it varies.
    """
    rest = table.copy()
    rows: list[int] = []
    while abs(rest).max() > 1e-12:
        if len(rows) == _MOST_MATRICES:
            return None
        rows.append(int(np.linalg.norm(rest, axis=1).argmax()))
        direction = rest[rows[-1]] / np.linalg.norm(rest[rows[-1]])
        rest -= np.outer(rest @ direction.conj(), direction)
    return rows, np.linalg.lstsq(table[rows].T, table.T, rcond=1e-15)[0].T


def _leja_order(omegas: Array, first: int) -> list[int]:
    """Order frequencies so that each is where the interpolant through the earlier ones is worst. Drop repeats."""
    order, logarithms = [first], np.zeros(len(omegas))
    with np.errstate(divide="ignore"):
        while np.isfinite(logarithms := logarithms + np.log(abs(omegas - omegas[order[-1]]))).any():
            order.append(int(logarithms.argmax()))
    return order


def lagrange_weights(omegas: Array, nodes: Sequence[int]) -> Array:
    """Return the weights (frequencies, nodes) of polynomial interpolation through some of the frequencies."""
    x = omegas / max(np.ptp(omegas), 1e-300)
    gaps, between = x[:, None] - x[list(nodes)], x[list(nodes), None] - x[list(nodes)] + np.eye(len(nodes))
    others = np.where(np.eye(len(nodes), dtype=bool), 1, gaps[:, None, :] / between)
    return others.prod(axis=2)
