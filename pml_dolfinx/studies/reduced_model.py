"""A reduced model: the answer at each frequency of a part of a sweep, as a combination of a few fields."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from pml_dolfinx.fem.operator import LinearSolution, Operator
from pml_dolfinx.support.arrays import Array


@dataclass(frozen=True, eq=False)
class ReducedModel:
    """The answer at each frequency, as a combination of a few fields.

    Attributes:
        fields: The basis, and then the loads' held values, as rows.
        coordinates: Their weights, (frequencies, fields, columns).
        boundary: The cell and the node of each node on a tagged facet.
        residuals: The element residual there, of each basis field with each matrix, and then of each load.
        residual_coordinates: Their weights.
        errors: The estimated relative error, (frequencies, columns).
        size: The number of fields in the basis.
        operators: Those that were made for it and have low-rank blocks, by frequency.
        phases: Returns the Floquet phases at a frequency, which the rows are held without.
    """

    shape: tuple[int, ...]
    fields: Array
    coordinates: Array
    boundary: tuple[Array, ...]
    residuals: Array
    residual_coordinates: Array
    errors: Array
    size: int
    operators: dict[int, Operator]
    phases: Callable[[int], Array | None]

    def solutions(self, chosen: Sequence[int]) -> list[LinearSolution]:
        """Return the solutions at some frequencies. The element residual is zero away from the boundary."""
        count, width = len(chosen), self.coordinates.shape[2]
        fields, residuals = (
            weights[list(chosen)].swapaxes(1, 2).reshape(count * width, -1) @ rows
            for weights, rows in ((self.coordinates, self.fields), (self.residual_coordinates, self.residuals))
        )
        solutions = []
        for index, u, own in zip(chosen, np.split(fields, count), np.split(residuals, count), strict=True):
            residual = np.zeros((*self.shape, width), dtype=complex)
            residual[self.boundary] = own.T.reshape(len(self.boundary[0]), self.shape[2], width)
            phases, errors = self.phases(index), self.errors[index]
            u, residual = (with_phases(item, phases) for item in (u.T.reshape(residual.shape), residual))  # noqa: PLW2901
            solutions.append(LinearSolution(u, residual, errors, errors))
        return solutions


def with_phases(fields: Array, phases: Array | None, power: int = 1) -> Array:
    """Return fields or loads times a power of the phases of their skeleton nodes."""
    if phases is not None:
        fields = fields.copy()
        fields[:, : phases.shape[1]] *= phases[:, :, None, None] ** power
    return fields


def as_rows(fields: Array, phases: Array | None = None) -> Array:
    """Return (cells, nodes, slots, columns) as one row for each column, without its Floquet phases."""
    return with_phases(fields, phases, -1).reshape(-1, fields.shape[3]).T
