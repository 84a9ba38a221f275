"""The loads over a part of a sweep, as combinations of a few."""

from collections.abc import Callable

import numpy as np

from pml_dolfinx.fem.operator import Operator
from pml_dolfinx.studies.reduced_model import as_rows, open_flux
from pml_dolfinx.studies.sweep_part import SweepPart, lagrange_weights
from pml_dolfinx.support.arrays import Array
from pml_dolfinx.support.frozen import frozen
from pml_dolfinx.support.parallel import Comm

MOST_LOADS = 48
"""The most loads that may stand for the others. Where they vary faster than that allows, the part is too wide."""

_SPANNED = 1e-3
"""What a load may have beyond the span of the others, as a share of the accuracy that is wanted of the field."""

Sample = tuple[Array, Array, Array]
"""One frequency's `starts`, `loads` and `fluxes`."""


def left_by_held_values(operator: Operator, order: int) -> tuple[Array, Array]:
    """Return an operator's held values, and what its element matrices leave of its loads with those."""
    loads = operator.right_hand_side(operator.case.columns(order))
    return loads.start, operator.element_residual(loads.load, loads.start)


def sample(operator: Operator, order: int, open_nodes: Array, phases: Array | None) -> Sample:
    """Evaluate the loads of an operator. It is collective."""
    start, load = (as_rows(item, phases) for item in left_by_held_values(operator, order))
    return start, load, open_flux(operator, open_nodes, start, load, phases)


@frozen(eq=False)
class Loads:
    """Each column's loads, without those of low-rank blocks. The arrays are (terms, columns, entries).

    Attributes:
        weights: The weights on the terms, (frequencies, terms).
        starts: The held values.
        loads: What those leave of the loads.
        fluxes: The flux that this makes at the nodes of the open boundary.
    """

    weights: Array
    starts: Array
    loads: Array
    fluxes: Array


def interpolated(
    part: SweepPart, sample_at: Callable[[int], Sample], sketch: Callable[[Array, Array], Array], accuracy: float
) -> Loads | None:
    """Evaluate loads at more frequencies until the next two are foreseen. Return None if that takes too many.

    `sketch` measures the field that some held values and loads make. It is collective, and so is this.
    """
    omegas, foreseen = part.omegas, 0
    nodes: list[int] = []
    samples, sketches = [], []
    for index in part.order:
        samples.append(sample_at(index))
        sketches.append(sketch(*samples[-1][:2]))
        if nodes:
            miss = sketches[-1] - np.tensordot(lagrange_weights(omegas, nodes)[index], sketches[:-1], 1)
            scales = part.error_scales(np.linalg.norm(sketches[0], axis=0), [index])
            foreseen = (foreseen + 1) * bool((np.linalg.norm(miss, axis=0) <= accuracy * scales).all())
        nodes.append(index)
        if foreseen >= 2 and part.is_interpolated_by(len(nodes), accuracy):
            break
        if len(nodes) >= MOST_LOADS:
            return None
    return Loads(lagrange_weights(omegas, nodes), *map(np.array, zip(*samples, strict=True)))


def spanned(comm: Comm, part: SweepPart, sample_at: Callable[[int], Sample], accuracy: float) -> Loads | None:
    """Evaluate the loads at every frequency, and keep an orthonormal basis of them, unless that is too large.

    This serves data with kinks or sharp lines, such as a measured table. It is collective.
    """
    middle, first = part.cases[part.order[0]], sample_at(part.order[0])
    on_loads = middle.slot_scales * middle.medium.row_weights
    ends = np.cumsum([item.shape[1] for item in first])
    by_slot = (1 / middle.slot_scales, on_loads, on_loads)
    scales = np.concatenate([np.tile(own, item.shape[1] // len(own)) for own, item in zip(by_slot, first, strict=True)])

    def sizes(rows: Array) -> Array:
        """Return the norms (columns, 1) of the held values, and of the rest."""
        squares = [(abs(item) ** 2).sum(axis=1, keepdims=True) for item in np.split(rows, ends[:1], axis=1)]
        return np.sqrt(comm.allreduce(np.array(squares)))

    held, loaded = (np.where(item > 0, item, 1) for item in sizes(np.hstack(first) * scales))
    scales = scales / np.where(np.arange(ends[-1]) < ends[0], held, loaded)
    basis, count = np.zeros((MOST_LOADS, scales.size), dtype=complex), 0
    weights = np.zeros((len(part.cases), MOST_LOADS), dtype=complex)
    for index in dict.fromkeys([*part.order, *range(len(part.cases))]):
        rest = (np.hstack(sample_at(index)) * scales).ravel()
        own = sizes(rest.reshape(scales.shape)).max(axis=0)
        allowed = _SPANNED * accuracy * own + 1e-13 * own.max()
        for _ in range(2):
            along = comm.allreduce(basis[:count] @ rest.conj()).conj()
            weights[index, :count] += along
            rest -= along @ basis[:count]
            if is_spanned := ((left := sizes(rest.reshape(scales.shape))) <= allowed).all():
                break
        if not is_spanned:
            if count == MOST_LOADS:
                return None
            weights[index, count] = np.linalg.norm(left)
            basis[count], count = rest / weights[index, count], count + 1
    terms = basis[: max(count, 1)].reshape(max(count, 1), *scales.shape) / scales
    return Loads(weights[:, : len(terms)], *map(np.ascontiguousarray, np.split(terms, ends[:2], axis=2)))
