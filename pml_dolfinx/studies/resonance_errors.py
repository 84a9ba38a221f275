"""Telling resonances from the layer's modes, and measuring them against those of a reference."""

import math
from collections.abc import Sequence

import numpy as np

from pml_dolfinx.adapt import grading
from pml_dolfinx.adapt.estimate import SAFETY
from pml_dolfinx.adapt.marking import ErrorIndicators, unseen_share
from pml_dolfinx.adapt.plan import Plan
from pml_dolfinx.domain.summary import GeometrySummary
from pml_dolfinx.fem.operator import Operator
from pml_dolfinx.fem.quadrature import on_nodes
from pml_dolfinx.fem.transfers import missed_by
from pml_dolfinx.studies.eigenmodes import Eigenmode
from pml_dolfinx.support.arrays import Array
from pml_dolfinx.support.frozen import frozen
from pml_dolfinx.support.parallel import on_root

Q_TOLERANCE = 5e-3
"""The relative error that Q may have, unless the tolerance on ω allows it less."""

ROUNDING = 2e-14
"""What rounding leaves of Im ω, relative to ω."""

_MOVES = 0.1
"""A mode belongs to the layer if its drift is this share of Im ω. For the layer's own modes it is about 1 or more."""

_PLAIN_DRIFT, _FILLS = 1e-4, 0.1
"""A drift below the first, relative to ω, may be the error of a resonance with a high Q, or that of a layer's mode at a
duct's cut-off. The latter fills the layer: in its last cells it still has the second share of its peak."""

_SAME = 0.03
"""Eigenvalues of two discretisations that are relatively further apart are not the same resonance."""


def belongs_to_layer(mode: Eigenmode) -> bool:
    """Tell whether a mode moves with the layer."""
    moves = mode.drift > _MOVES * abs(mode.omega.imag)
    return moves and (mode.drift > _PLAIN_DRIFT * abs(mode.omega) or mode.at_end > _FILLS)


@frozen(eq=False)
class Estimate:
    """A resonance, and what is known of its error.

    Attributes:
        better: The same resonance of the reference, if there was one.
        error: The relative error of ω.
        q_error: That of its imaginary part, and so of Q.
    """

    mode: Eigenmode
    better: Eigenmode | None = None
    error: float | None = None
    q_error: float | None = None

    @property
    def omega(self) -> complex:
        """The complex angular frequency."""
        return self.mode.omega

    @classmethod
    def of(cls, mode: Eigenmode, better: Eigenmode, unseen: float, lossless: bool) -> "Estimate":
        """Compare. The reference still has the share `unseen` of the error."""
        difference, size = SAFETY * (better.omega - mode.omega) / (1 - unseen), abs(mode.omega)
        # A better layer may happen to give the same value, so what this one reflects counts by itself.
        error = math.hypot(abs(difference), mode.drift / 10, ROUNDING * size) / size
        q_error = math.hypot(difference.imag, mode.drift / 10, ROUNDING * size) / max(abs(mode.omega.imag), 1e-300)
        return cls(mode, better, error, 0.0 if lossless else q_error)

    def excess(self, tolerance: float) -> float:
        """Return by what factor the error must still fall. No refinement finds an Im ω that is only rounding."""
        return max((self.error or 0) / tolerance, 0 if self.q_is_rounding else (self.q_error or 0) / Q_TOLERANCE)

    def layer_excess(self, tolerance: float) -> float:
        """Return a bound on the layer's part of that factor."""
        omega = self.mode.omega
        allowed = min(tolerance * abs(omega), math.inf if self.q_is_rounding else Q_TOLERANCE * abs(omega.imag))
        return self.mode.drift / max(allowed, 1e-300)

    @property
    def q_is_rounding(self) -> bool:
        """Whether Q is too high to be computed."""
        omega = (self.better or self.mode).omega
        return abs(omega.imag) * Q_TOLERANCE < 2 * ROUNDING * abs(omega)

    def meets(self, tolerance: float) -> bool:
        """Tell whether ω and Q are both good enough, as far as is known."""
        return (self.error or 0) <= tolerance and (self.q_error or 0) <= Q_TOLERANCE


def paired(own: Sequence[Eigenmode], better: Sequence[Eigenmode]) -> list[tuple[Eigenmode, Eigenmode]]:
    """Return the resonances that two discretisations agree on."""
    from scipy.optimize import linear_sum_assignment

    own, better = ([mode for mode in modes if not belongs_to_layer(mode)] for modes in (own, better))
    first, second = (np.array([mode.omega for mode in modes], dtype=complex) for modes in (own, better))
    distances = np.minimum(abs(first[:, None] / second - 1), _SAME)
    rows, columns = linear_sum_assignment(np.sqrt(distances))
    return [(own[i], better[j]) for i, j in zip(rows, columns, strict=True) if distances[i, j] < _SAME]


@frozen(eq=False)
class CellShares:
    """Each cell's share of each mode's error: the energy of what the lower degree misses of the reference's mode.

    Attributes:
        shares: On rank 0, (cells, modes).
        rates: On rank 0, the power of h at which each vertex's singularity fades in ω.
        unseen: For each mode, the share of its error that the reference has too. It comes from singular corners.
    """

    shares: Array | None
    rates: Array | None
    unseen: Array

    @classmethod
    def of(cls, plan: Plan, reference: Operator, summary: GeometrySummary, modes: Sequence[Eigenmode]) -> "CellShares":
        """Measure them, with the reference's operator at a frequency of the band. It is collective."""
        space, medium, count = reference.space, reference.case.medium, reference.space.inner_cells
        missed = space.zeros(len(modes))
        for column, mode in enumerate(modes):
            missed[:count, ..., column] = mode.u[:count] * space.own_slots[:count, None]
        missed = on_nodes(missed_by(space.mesh.cell_type, plan.degree, space.degree), missed)
        loads = reference.apply(missed) * medium.row_weights[:, None] if modes else missed
        energies = abs(np.einsum("cnsk,cnsk->ck", missed.conj(), loads))[:count]
        gathered = space.comm.gather((space.part.cells[:count], energies))
        shares = rates = None

        def on_whole_mesh() -> Array:
            nonlocal shares, rates
            assert plan.domain is not None
            cells, values = (np.concatenate(column) for column in zip(*gathered, strict=True))
            rates, weights = grading.corner_rates(plan.domain.mesh, medium, summary)
            rates = np.where((weights > 0) & (rates < plan.degree + 1), rates, np.inf)
            seen = plan.domain.by_parent(np.sqrt(values[np.argsort(cells), None]))[:, 0] ** 2 + 1e-300
            shares = seen / (1 - unseen_share(plan.domain.mesh, plan.degree, rates))[:, None]
            unseen, shares = 1 - seen.sum(axis=0) / shares.sum(axis=0), shares / shares.sum(axis=0)
            return np.asarray(unseen)

        unseen = on_root(space.comm, on_whole_mesh) if modes else np.zeros(0)
        return cls(shares, rates, unseen)

    def indicators(self, errors: Array) -> ErrorIndicators | None:
        """Return them on rank 0, for modes with some errors. That of ω goes as the square of the field's."""
        if self.shares is None or self.rates is None:
            return None
        return ErrorIndicators(self.shares * errors**2, self.rates / 2, np.zeros((0, len(errors))))
