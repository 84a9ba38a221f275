"""The reference solution, and variants of it that show what each cause of error does to a quantity."""

from collections.abc import Mapping, Sequence
from dataclasses import field, replace

import numpy as np

from pml_dolfinx.fem.discrete_field import DiscreteField, FourierMode
from pml_dolfinx.fem.discretisation import Discretisation
from pml_dolfinx.fem.operator import Operator
from pml_dolfinx.support.arrays import Array
from pml_dolfinx.support.frozen import frozen
from pml_dolfinx.support.parallel import Comm

MESH, GEOMETRY, LAYER, TRUNCATION, PORTS, MODES = (
    *("mesh", "geometry", "layer", "DtN truncation", "port truncation", "Fourier modes"),
)
"""The names of the causes of error."""

CORNERS = "corners"
"""The part of the mesh's error that the reference has too."""

_SLOWEST_DECAY = 0.9
"""Fourier modes are taken to fall at least by this factor from one window to the next."""


@frozen(eq=False)
class Reference:
    """A field that is better than a solution in every respect, on the same cells.

    Attributes:
        discrete: That field.
        variants: By cause, the field with the solution's error of that cause put back. For `CORNERS` and `MODES`, it is
            changed by as much as it is itself thought to miss.
        unseen: If it lacks those variants, its own error over its difference from the solution.
    """

    discrete: DiscreteField
    variants: Mapping[str, DiscreteField] = field(default_factory=dict)
    unseen: float = 0.0

    def distributed(self, comm: Comm) -> "Reference":
        """Return each rank's share of a reference that all of them hold whole."""
        variants = {cause: item.distributed(comm) for cause, item in self.variants.items()}
        return replace(self, discrete=self.discrete.distributed(comm), variants=variants)


def less(
    discretisation: Discretisation, operator: Operator, modes: Sequence[FourierMode], changes: Mapping[str, Array]
) -> dict[str, list[FourierMode]]:
    """Return the modes of one order less each of some changes inside the layer, with the flux that fits."""
    if not changes:
        return {}
    open_nodes = discretisation.workspace.open_nodes
    beside = np.flatnonzero(open_nodes.any(axis=1))
    near = operator.space.zeros(len(changes) * len(modes))
    near[beside] = np.concatenate([change[beside] for change in changes.values()], axis=3)
    residual = operator.element_residual(np.zeros(1), near)
    for term in operator.assembler.facet_terms:
        if term.absorbing:
            term.add_product(near, residual)

    def changed(mode: FourierMode, change: Array, flux: Array) -> FourierMode:
        phases, values = operator.case.medium.phases(mode.number), mode.values.copy()
        values[: len(change)] -= change * phases
        return replace(mode, values=values, flux=mode.flux + flux * phases)

    fluxes = np.split(residual[np.nonzero(open_nodes)], len(changes), axis=2)
    return {
        cause: [changed(mode, change[..., column], flux[..., column]) for column, mode in enumerate(modes)]
        for (cause, change), flux in zip(changes.items(), fluxes, strict=True)
    }


def with_tail(discrete: DiscreteField) -> DiscreteField:
    """Return a Fourier series whose last orders are changed by as much as all further ones would add up to."""
    if not discrete.omitted.any():
        return discrete
    orders = np.array([abs(mode.number) for mode in discrete.modes])
    ages = (orders.max() - orders) // max(2, discrete.excitation.off_axis)
    squares = np.array([np.vdot(mode.values, mode.values).real for mode in discrete.modes])
    last, before = np.sqrt(discrete.comm.allreduce(np.array([squares[ages == age].sum() for age in (0, 1)])))
    decay = min(last / max(before, 1e-300), _SLOWEST_DECAY)
    factor = 1 + decay / np.sqrt(1 - decay**2)
    modes = [
        mode if age else replace(mode, values=factor * mode.values, flux=factor * mode.flux)
        for mode, age in zip(discrete.modes, ages, strict=True)
    ]
    return replace(discrete, modes=modes)
