"""The lattice of a periodic problem, its Floquet wavevector, and its diffraction orders."""

from collections.abc import Sequence
from functools import cached_property
from itertools import product

import numpy as np

from pml_dolfinx.domain.summary import GeometrySummary
from pml_dolfinx.errors import InputError
from pml_dolfinx.mesh.mesh import Period
from pml_dolfinx.model.boundaries import Periodic
from pml_dolfinx.physics.data import constant
from pml_dolfinx.physics.medium import Medium
from pml_dolfinx.support.arrays import Array, norms
from pml_dolfinx.support.frozen import frozen

_SAME_PHASE = 1e-6
"""A wavevector that was typed with seven digits is that of the plane wave."""


@frozen(eq=False)
class Floquet:
    """The condition u(x + shift) = exp(i angle) u(x), for each period.

    Attributes:
        shifts: From each first side to its second, (periods, dim).
        angles: The wavevector times each shift. They are complex if the wave decays along the lattice.
    """

    shifts: Array
    angles: Array

    @cached_property
    def _dual(self) -> Array:
        return np.linalg.pinv(self.shifts).T

    @property
    def wavevector(self) -> Array:
        """The wavevector, which lies along the lattice."""
        return self.angles @ self._dual

    @property
    def has_phase(self) -> bool:
        """Whether the sides differ at all."""
        return bool(abs(np.exp(1j * self.angles) - 1).max() > 1e-14)

    @property
    def area(self) -> float:
        """The length or area of one cell of the lattice."""
        return float(np.sqrt(np.linalg.det(self.shifts @ self.shifts.T)))

    @property
    def spacing(self) -> float:
        """The step in wavenumber from one order to the next, along the longest period."""
        return float(2 * np.pi * norms(self._dual).min())

    def orders(self, reach: float) -> tuple[Array, Array]:
        """Return the orders within some wavenumber of order zero, (n, periods), and their tangential wavevectors."""
        highest = (reach * norms(self.shifts) / (2 * np.pi) + 1e-9).astype(int)
        orders = np.array(list(product(*(range(-top, top + 1) for top in highest))))
        orders = orders[norms(2 * np.pi * orders @ self._dual) <= reach * (1 + 1e-9)]
        return orders, (self.angles + 2 * np.pi * orders) @ self._dual

    def orders_below(self, wavenumber: float) -> tuple[Array, Array]:
        """Return the same for the orders whose tangential wavenumber is below some value."""
        orders, tangential = self.orders(wavenumber + float(norms(self.wavevector.real)))
        below = norms(tangential.real) < wavenumber
        return orders[below], tangential[below]


def with_copies(points: Array, summary: GeometrySummary, reach: float) -> Array:
    """Return some points, and those of their periodic copies that are within reach of a periodic side."""
    for period in summary.periods:
        sides = np.concatenate([summary.boundaries[period.first], summary.boundaries[period.second]])
        copies = np.concatenate([points + period.shift, points - period.shift])
        points = np.concatenate([points, copies[norms(copies[:, None] - sides).min(axis=1) < 3 * reach]])
    return points


def floquet_of(periods: Sequence[Period], medium: Medium, incident: Sequence[Array]) -> Floquet:
    """Take the phase from the wavevectors of some plane waves, or from the given one. With neither there is none."""
    shifts, tags = np.array([period.shift for period in periods]), medium.tags
    given = [_given(medium, period.first) for period in periods]
    stated = [wavevector for wavevector in given if wavevector is not None]
    default = [*incident, *stated, np.zeros(medium.dim)][0]
    angles = (shifts * [default if own is None else own for own in given]).sum(axis=1)
    for wavevector in incident:
        if (misses := abs(np.exp(1j * (shifts @ wavevector - angles)) - 1)).max() > _SAME_PHASE:
            name = tags.boundary_name(periods[misses.argmax()].first)
            if given[misses.argmax()] is None:
                raise InputError(
                    f"The plane waves need different Floquet phases on {name}, and one field has only one. Solve for "
                    "each source on its own, and add the fields."
                )
            raise InputError(f"The wavevector on {name} gives another phase than the plane wave has. Leave it out.")
    return Floquet(shifts, shifts @ incident[0] if incident else angles)


def _given(medium: Medium, facet_tag: int) -> Array | None:
    condition, tags = medium.tags.condition(facet_tag), medium.tags
    assert isinstance(condition, Periodic)
    if condition.wavevector is None:
        return None
    what = f"The wavevector on {tags.boundary_name(facet_tag)}"
    if len(condition.wavevector) != medium.dim:
        raise InputError(f"{what} has {len(condition.wavevector)} components, but this geometry needs {medium.dim}.")
    return np.array([constant(item, medium.omega, what, medium.dim) for item in condition.wavevector])
