"""Solving a case on a discretisation, for all its excitations and as many Fourier modes as they need."""

from collections.abc import Callable, Sequence

import numpy as np

from pml_dolfinx.fem.discrete_field import DiscreteField, FourierMode
from pml_dolfinx.fem.discretisation import Discretisation
from pml_dolfinx.fem.known import KnownPart
from pml_dolfinx.fem.low_rank import LowRankBlock
from pml_dolfinx.fem.norm import Norm
from pml_dolfinx.fem.operator import FactorisedOperator, LinearSolution, Operator
from pml_dolfinx.physics.frequency_case import Column, FrequencyCase
from pml_dolfinx.support.arrays import Array
from pml_dolfinx.support.frozen import frozen
from pml_dolfinx.support.parallel import Comm, report, together

_MOST_ORDERS = 2000
"""A Fourier series that has not converged by then is cut off, and its rest counts as error."""

_TAIL = 0.1
"""The share of the tolerance that the Fourier modes left out may take."""


@frozen(eq=False)
class SolvedOrder:
    """The modes ±N of all excitations, in the order of their columns.

    Attributes:
        errors: The relative error of each one's linear solve.
        sizes: The norm of the outgoing field in this order, (fields, excitations), if a series needs it.
    """

    modes: list[FourierMode]
    errors: Array
    sizes: Array


class Factors:
    """Gives a discretisation's factorised operator for a Fourier order, and keeps the last. Calling is collective."""

    def __init__(self, discretisation: Discretisation, case: FrequencyCase) -> None:
        self.discretisation, self.case = discretisation, case
        self._last: dict[int, FactorisedOperator] = {}

    def __call__(self, order: int) -> FactorisedOperator:
        if order not in self._last:
            self._last.clear()
            self._last[order] = self.discretisation.at(self.case, order).factorise()
        return self._last[order]

    def forget(self) -> None:
        """Free what the cells keep for solving."""
        self._last.clear()


def solve(discretisation: Discretisation, case: FrequencyCase, factors: Factors | None = None) -> list[DiscreteField]:
    """Solve for every excitation, and leave the last order's operator in `factors`. It is collective."""
    factorised = factors or Factors(discretisation, case)
    norm = Norm(discretisation.space, case) if case.sums_modes else None

    def solve_order(order: int) -> SolvedOrder:
        operator, columns = factorised(order).operator, case.columns(order)
        solved = factorised(order).solve(operator.right_hand_side(columns))
        sizes = np.zeros((len(case.medium.fields), len(case.excitations)))
        if norm is not None:
            sizes = norm.of_order(KnownPart(operator.space, case, columns).outgoing(solved.u), sizes.shape[1])
        return SolvedOrder(fourier_modes(discretisation, operator, columns, solved), solved.error, sizes)

    if case.sums_modes:
        orders, omitted = _series(case, solve_order, discretisation.space.comm)
    else:
        orders = [solve_order(abs(case.mode or 0))]
        omitted = orders[0].sizes
    return discrete_fields(discretisation, case, orders, omitted)


def fourier_modes(
    discretisation: Discretisation, operator: Operator, columns: Sequence[Column], solved: LinearSolution
) -> list[FourierMode]:
    """Return each column in local components, with its flux: the residual on the open boundary, less the closure's."""
    at_open_nodes, residual = np.nonzero(discretisation.workspace.open_nodes), solved.element_residual
    if absorbing := [term for term in operator.assembler.facet_terms if term.absorbing]:
        residual = residual[:, : operator.space.shared].copy()
    for term in absorbing:
        term.add_product(solved.u, residual)
    known = KnownPart(operator.space, operator.case, columns)
    return modes_with_flux(known, operator.blocks, solved.u, -residual[at_open_nodes], at_open_nodes)


def modes_with_flux(
    known: KnownPart, blocks: Sequence[LowRankBlock], u: Array, flux: Array, open_nodes: tuple[Array, ...]
) -> list[FourierMode]:
    """Return the same from the unknowns, and their flux at the cells and nodes of the open boundary."""
    flux, modes = known.in_own_cells(flux, *open_nodes), []
    closure_data = [block.closure_data(known.columns) for block in blocks]
    for column, (_, number) in enumerate(known.columns):
        phases, values = known.to_unknowns[:, column].conj(), u[..., column]
        values = values * phases if np.iscomplexobj(phases) else values
        own = tuple(item for block in closure_data for item in block[column])
        modes.append(FourierMode(number, values, flux[..., column] * phases, own))
    return modes


def discrete_fields(
    discretisation: Discretisation, case: FrequencyCase, orders: Sequence[SolvedOrder], omitted: Array
) -> list[DiscreteField]:
    """Sort the columns of some orders by excitation. `omitted` is the norm of the other orders."""
    space, count = discretisation.space, len(case.excitations)
    modes = [mode for order in orders for mode in order.modes]
    errors = np.concatenate([order.errors for order in orders]).reshape(-1, count).max(axis=0)
    open_nodes = np.argwhere(discretisation.workspace.open_nodes)
    return [
        DiscreteField(
            *(space.comm, space.part, space.degree, excitation, discretisation.layer, case.balls, open_nodes),
            *(modes[index::count], omitted[:, index], errors[index]),
        )
        for index, excitation in enumerate(case.excitations)
    ]


def omitted_orders(case: FrequencyCase, orders: Sequence[SolvedOrder]) -> tuple[bool, Array]:
    """Tell whether a Fourier series may end, and return the norm of its rest, which is taken to fall geometrically."""
    # Sources set evenly around the axis cancel all but every n-th mode.
    window = max(2, *(excitation.off_axis for excitation in case.excitations))
    sizes = np.array([item.sizes for item in orders])
    last, before = sizes[-window:].max(axis=0), sizes[: -window or None][-window:].max(axis=0, initial=0)
    ratio = np.minimum((last / np.maximum(before, 1e-300)) ** (1 / window), 0.99)
    rest = last * ratio**2 / np.sqrt(1 - ratio**2)
    allowed = _TAIL * case.tolerance * case.error_scales(np.sqrt((sizes**2).sum(axis=0)))
    # A force on the axis, or data of a few modes, leave nothing for the materials to guide in the higher orders.
    least = max(window, case.least_order * bool(last.any()), *(item.least_order for item in case.excitations))
    return len(orders) > least and bool((np.maximum(last, rest) <= allowed).all()), rest


def _series(
    case: FrequencyCase, solve_order: Callable[[int], SolvedOrder], comm: Comm
) -> tuple[list[SolvedOrder], Array]:
    """Add Fourier orders until the rest is far below the tolerance."""
    fourier_comm = case.fourier_comm
    orders: list[SolvedOrder] = []
    while True:
        with together(fourier_comm):
            own = solve_order(len(orders) + fourier_comm.rank)
        for order in fourier_comm.allgather(own) if fourier_comm.size > 1 else [own]:
            orders.append(order)
            done, rest = omitted_orders(case, orders)
            if done or len(orders) > _MOST_ORDERS:
                while len(orders) > 1 and not (rest.any() or orders[-1].sizes.any()):
                    orders.pop()
                return orders, rest
            if len(orders) % 10 == 0:
                report(fourier_comm if fourier_comm.size > 1 else comm, f"Fourier orders solved: {len(orders)}")
