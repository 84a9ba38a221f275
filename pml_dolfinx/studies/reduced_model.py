"""A reduced model: the answer at each frequency of a part of a sweep, as a combination of a few fields."""

import math
from collections.abc import Callable, Sequence

import numpy as np

from pml_dolfinx.fem.low_rank import LowRankBlock
from pml_dolfinx.fem.operator import Operator
from pml_dolfinx.support.arrays import Array
from pml_dolfinx.support.frozen import frozen


@frozen(eq=False)
class ReducedModel:
    """The answer at each frequency, as a combination of a few fields.

    Attributes:
        fields: The basis, and then the loads' held values, as rows.
        coordinates: Their weights, (frequencies, columns, fields).
        open_nodes: The cell and the node of each node on the open boundary.
        fluxes: The flux there, of each basis field with each matrix, and then of each load.
        flux_coordinates: Their weights.
        errors: The estimated relative error, (frequencies, columns).
        size: The number of fields in the basis.
        blocks: The low-rank blocks at each frequency.
        phases: Returns the Floquet phases at a frequency, which the rows are held without.
    """

    shape: tuple[int, ...]
    fields: Array
    coordinates: Array
    open_nodes: tuple[Array, ...]
    fluxes: Array
    flux_coordinates: Array
    errors: Array
    size: int
    blocks: Sequence[Sequence[LowRankBlock]]
    phases: Callable[[int], Array | None]

    def solutions(self, chosen: Sequence[int]) -> list[tuple[Array, Array]]:
        """Return the unknowns at some frequencies, each with its flux as (open nodes, slots, columns)."""
        count, width = len(chosen), self.coordinates.shape[1]
        fields, fluxes = (
            weights[list(chosen)].reshape(count * width, len(rows)) @ rows
            for weights, rows in ((self.coordinates, self.fields), (self.flux_coordinates, self.fluxes))
        )
        solutions = []
        for index, u, own in zip(chosen, np.split(fields, count), np.split(fluxes, count), strict=True):
            phases, flux = self.phases(index), own.T.reshape(len(self.open_nodes[0]), self.shape[2], width)
            flux = flux if phases is None else flux * phases[self.open_nodes][:, None, None]
            solutions.append((as_fields(u, self.shape, phases), flux))
        return solutions


def _with_phases(fields: Array, phases: Array | None, power: int = 1) -> Array:
    """Return fields or loads times a power of the phases of their skeleton nodes."""
    if phases is not None:
        fields = fields.copy()
        fields[:, : phases.shape[1]] *= phases[:, :, None, None] ** power
    return fields


def as_rows(fields: Array, phases: Array | None = None) -> Array:
    """Return (cells, nodes, slots, columns) as one row for each column, without its Floquet phases."""
    return _with_phases(fields, phases, -1).reshape(math.prod(fields.shape[:3]), fields.shape[3]).T


def as_fields(rows: Array, shape: tuple[int, ...], phases: Array | None = None) -> Array:
    """Undo `as_rows`."""
    return _with_phases(np.ascontiguousarray(rows.T).reshape(*shape, len(rows)), phases)


def open_flux(operator: Operator, open_nodes: Array, fields: Array, residuals: Array, phases: Array | None) -> Array:
    """Return as rows the flux at the marked open nodes, from rows of fields and of their element residuals.

    The terms that stand for the outside are no part of it.
    """
    shape, at_nodes = operator.space.shape, np.nonzero(open_nodes)
    if absorbing := [term for term in operator.assembler.facet_terms if term.absorbing]:
        u = as_fields(fields, shape, phases)
        outside = np.zeros_like(u)
        for term in absorbing:
            term.add_product(u, outside)
        residuals = residuals + as_rows(outside, phases)
    flux = -residuals.reshape(len(residuals), *shape)[:, at_nodes[0], at_nodes[1]]
    return flux.reshape(len(flux), len(at_nodes[0]) * shape[2])
