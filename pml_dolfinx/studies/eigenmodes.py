"""The eigenvalues of one discretisation in a window, be they resonances or the layer's own. All is collective."""

from copy import copy
from dataclasses import replace

import numpy as np

from pml_dolfinx.domain.summary import GeometrySummary
from pml_dolfinx.fem.discrete_field import DiscreteField
from pml_dolfinx.fem.discretisation import Discretisation
from pml_dolfinx.fem.operator import FactorisedOperator, LinearSolution, Operator
from pml_dolfinx.fem.solve import SolvedOrder, discrete_fields, fourier_modes
from pml_dolfinx.linalg.eigenvalues import eigenpairs_above
from pml_dolfinx.mesh.mesh import END
from pml_dolfinx.physics.frequency_case import FrequencyCase
from pml_dolfinx.physics.medium import Medium
from pml_dolfinx.studies.matrix_data import matrix_data, scaled_table
from pml_dolfinx.studies.window import Interpolant, Window
from pml_dolfinx.support.arrays import Array
from pml_dolfinx.support.frozen import frozen
from pml_dolfinx.support.parallel import on_root

_WIDEST = 0.78
"""A disc's radius over its centre's distance from ω = 0, where the layer's modes gather."""

_SAFE_GROWTH, _OVERSHOOT = 7.6, 1.6
"""Eigenvalues that a discretisation makes for itself are dense, and slow to converge, where waves grow by more than
so many nepers across the region. A disc may reach down to the first, or beyond its window by the second."""

_MOST_IN_A_DISC = 100
"""A disc with more eigenvalues than this is cheaper to search in pieces."""

_NARROWEST = 0.02
"""The relative size of a window that is given up, and not cut again."""

_MOST_FAILURES = 6
"""So many Krylov searches may fail on one discretisation before windows are given up at once."""

_CLUSTER = 1e-5
"""Eigenvalues that are relatively closer than this are corrected together: their vectors may be mixed."""

_NUDGE = 1e-7
"""The share by which the layer is deepened to see what moves with it."""


@frozen(eq=False)
class Eigenmode:
    """An eigenvalue and its vector.

    Attributes:
        omega: The complex frequency.
        u: This rank's unknowns, (cells, nodes, slots).
        drift: |dω / d ln L|, where L is the layer's depth. It is next to nothing for a resonance.
        at_end: Its greatest value in the layer's last cells, over its greatest value anywhere.
    """

    omega: complex
    u: Array
    drift: float
    at_end: float


@frozen(eq=False)
class Spectrum:
    """The eigenmodes in a window, and the pieces of it in which some may be missing, each with the reason."""

    modes: list[Eigenmode]
    gaps: list[tuple[Window, str]]


def interpolant_in(window: Window, case: FrequencyCase, summary: GeometrySummary) -> Interpolant | None:
    """Return the matrices' dependence on ω around a window, unless it is not analytic there."""
    tags = case.medium.tags
    return Interpolant.of(
        window, lambda omegas: scaled_table([matrix_data(Medium(tags, omega), summary) for omega in omegas.tolist()])
    )


def eigenmodes(
    discretisation: Discretisation,
    case: FrequencyCase,
    summary: GeometrySummary,
    window: Window,
    phase: float,
    accuracy: float,
) -> Spectrum:
    """Search a window, in pieces if need be, with factors that are good to a relative `accuracy`.

    Waves run through the `phase` across the region, so those with a slope Im ω / Re ω grow by the product in nepers.
    """
    spectrum, queue, failures = Spectrum([], []), [window], 0
    while queue:
        piece = queue.pop()
        centre, radius = piece.disc(2)
        if radius > _WIDEST * abs(centre):
            queue += piece.halves()
            continue
        if phase * piece.overshoot > max(_OVERSHOOT, _SAFE_GROWTH + phase * piece.bottom):
            queue += piece.halves(upright=True)
            continue
        fit = on_root(discretisation.space.comm, lambda piece=piece: interpolant_in(piece, case, summary))  # type: ignore[misc]
        modes, reason = list[Eigenmode](), "a material or an impedance has a pole or a branch cut there"
        if fit is not None and not fit.has_pole:
            modes, complete = _Pencil(discretisation, case, fit, accuracy).eigenmodes(piece)
            reason = "" if complete else "eigenvalues crowd there"
            failures += not complete
        if reason and piece.size > _NARROWEST and failures < _MOST_FAILURES:
            queue += piece.halves()
            continue
        spectrum.modes.extend(modes)
        spectrum.gaps.extend([(piece, reason)] if reason else [])
    return spectrum


def shape_of(discretisation: Discretisation, case: FrequencyCase, mode: Eigenmode) -> DiscreteField:
    """Return a mode as a field that is 1 where it is greatest: the first field, unless that is only rounding."""
    space, order, medium = discretisation.space, abs(case.mode or 0), case.medium
    values = (mode.u * medium.phases(case.mode or 0) * space.own_slots[:, None])[: space.inner_cells]
    owns = (np.append(values[..., field.slots], 0) for field in medium.fields)
    shares = space.comm.allgather([own[abs(own).argmax()] for own in owns])
    peaks = np.array([max(column, key=abs) for column in zip(*shares, strict=True)])
    sizes = abs(peaks) / case.scales
    u, operator = mode.u[..., None] / peaks[(sizes > 1e-6 * sizes.max()).argmax()], discretisation.at(case, order)
    solved = LinearSolution(u, operator.element_residual(np.zeros_like(u), u), np.zeros(1), np.zeros(1))
    modes, omitted = fourier_modes(discretisation, operator, case.columns(order), solved), np.zeros((len(peaks), 1))
    return discrete_fields(discretisation, case, [SolvedOrder(modes, solved.error, omitted)], omitted)[0]


class _Pencil:
    """The problem Σ_j w_j T_j u / (z − z_j) = 0 as a linear one, shifted to z_0 and inverted.

    Its eigenvalue is θ = 1 / (z − z_0), and its vector has a block y_j = u / (1 − θ (z_j − z_0)) for each further node.
    Materials that do not depend on frequency make one block, and this the usual (K − z_0 M)⁻¹ M.
    """

    def __init__(self, discretisation: Discretisation, case: FrequencyCase, fit: Interpolant, accuracy: float) -> None:
        self.discretisation, self.case, self.fit, self.space = discretisation, case, fit, discretisation.space
        self.operators = self._operators(discretisation)
        self._random = np.random.default_rng(self.space.comm.rank)
        self._scales = case.slot_scales[:, None]
        self._blocks = (len(fit.nodes) - 1, *self.space.shape)
        self._accuracy = accuracy
        self.factorised = self._factorised(accuracy)

    def _operators(self, discretisation: Discretisation) -> list[Operator]:
        case = self.case
        media = [Medium(case.medium.tags, omega) for omega in self.fit.omegas.tolist()]
        return [discretisation.at(replace(case, medium=medium), abs(case.mode or 0)) for medium in media]

    def _noise(self) -> Array:
        """Return a random load inside the layer, which stirs the layer's own modes but little."""
        load = self.space.zeros(1)
        inner = load[: self.space.inner_cells]
        inner[:] = self._random.standard_normal((*inner.shape[:3], 2)).view(complex)
        return load * self.space.own_slots[:, None, :, None] / (self._scales * self.case.medium.row_weights[:, None])

    def _factorised(self, accuracy: float) -> FactorisedOperator:
        """Factorise at the shift. A Krylov step has no iterative refinement, so the factors must do by themselves."""
        operator, load = self.operators[0], self._noise()
        factorised = operator.factorise()
        u = factorised.correction(load)
        step = factorised.correction(load - operator.apply(u))
        error, size = self.space.comm.allreduce(np.array([(abs(x / self._scales) ** 2).sum() for x in (step, u)]))
        factors = factorised.matrix.factors
        return operator.factorise() if not error <= accuracy**2 * size and factors.give_up_shortcuts() else factorised

    def _start(self) -> Array:
        loads = np.concatenate([self._noise() for _ in range(self._blocks[0])], axis=3)
        return np.moveaxis(self.factorised.correction(loads) / self._scales, 3, 0).ravel()

    def _apply(self, vectors: Array) -> Array:
        blocks, fit = vectors.reshape(*self._blocks, vectors.shape[1]) * self._scales, self.fit
        weighted = [block * weight for block, weight in zip(blocks, fit.weights[1:] / fit.weights[0], strict=True)]
        load = sum(operator.apply(block) for operator, block in zip(self.operators[1:], weighted, strict=True))
        answer = self.factorised.correction(load - self.operators[0].apply(sum(weighted[1:], weighted[0])))
        result = np.tensordot(fit.recurrence, blocks, 1) + np.multiply.outer(1 / (fit.nodes[1:] - fit.nodes[0]), answer)
        return (result / self._scales).reshape(vectors.shape)

    def eigenmodes(self, window: Window) -> tuple[list[Eigenmode], bool]:
        """Return those in a window within the disc, and whether they are all."""
        omegas, u, complete = self._eigenpairs()
        if not (inside := window.holds(omegas)).any():
            return [], complete
        omegas = omegas[inside]
        u = left = u[..., inside]
        if (wavevector := self.case.background.floquet_wavevector) is not None:
            from scipy.optimize import linear_sum_assignment

            background = copy(self.case.background)
            background.floquet_wavevector = -wavevector
            mirrored = _Pencil(self.discretisation, replace(self.case, background=background), self.fit, self._accuracy)
            twins, left, _ = mirrored._eigenpairs()
            if len(twins) < len(omegas):
                return [], False
            left = left[..., linear_sum_assignment(abs(omegas[:, None] - twins))[1]]
        return self._corrected(omegas, u, left), complete

    def _eigenpairs(self) -> tuple[Array, Array, bool]:
        fit = self.fit
        thetas, vectors, complete = eigenpairs_above(
            self.space.comm, self._apply, self._start, 1 / fit.radius, _MOST_IN_A_DISC
        )
        shares = 1 / (1 - np.outer(fit.nodes[1:] - fit.nodes[0], thetas))
        blocks = vectors.reshape(*self._blocks, len(thetas))
        u = np.einsum("bcnsk,bk->cnsk", blocks, shares.conj() / (abs(shares) ** 2).sum(axis=0)) * self._scales
        return (fit.nodes[0] + 1 / thetas) ** (1 / fit.power), u, complete

    def _corrected(self, omegas: Array, u: Array, v: Array) -> list[Eigenmode]:
        """Take a Newton step on vᵀ T(ω) u = 0, which squares the error of the factors, and measure the drift.

        With its rows weighted T is symmetric, so the left vector v is u, or the mode of the opposite Floquet phase.
        """
        weights = np.column_stack([Medium(self.case.medium.tags, omega).row_weights for omega in omegas.tolist()])
        left = (v * weights).reshape(-1, len(omegas)).T

        nudged = self.operators
        if (layer := self.discretisation.layer) is not None:
            deeper = replace(layer, lengths=tuple((1 + _NUDGE) * length for length in layer.lengths))
            nudged = self._operators(replace(self.discretisation, layer=deeper))
        shares = []
        for operator, other in zip(self.operators, nudged, strict=True):
            load = operator.apply(u)
            shares.append([left @ item.reshape(-1, len(omegas)) for item in (load, other.apply(u) - load)])
        matrices, changes = self.space.comm.allreduce(np.array(shares)).swapaxes(0, 1)
        modes, power = [], self.fit.power
        for cluster in _clusters(omegas):
            omega, block = omegas[cluster].mean(), np.ix_(range(len(matrices)), cluster, cluster)
            values, slopes = self.fit.at(omega**power)
            inverse = np.linalg.inv(np.tensordot(slopes, matrices[block], 1))
            steps, mixing = self.space.comm.bcast(np.linalg.eig(inverse @ np.tensordot(values, matrices[block], 1)))
            change = inverse @ np.tensordot(values, changes[block], 1) / (power * omega ** (power - 1))
            # The field in the layer is not nudged with it, which leaves a term of second order.
            drift = max(float(abs(np.linalg.eigvals(change)).max()) / _NUDGE - 5 * _NUDGE * abs(omega.imag), 0.0)
            for step, mixed in zip(steps, mixing.T, strict=True):
                own = u[..., cluster] @ mixed
                modes.append(Eigenmode(complex(omega**power - step) ** (1 / power), own, drift, self._at_end(own)))
        return modes

    def _at_end(self, u: Array) -> float:
        sizes, last = abs(u / self._scales.T), (self.space.mesh.facet_tags == END).any(axis=1)
        end, peak = np.max(self.space.comm.allgather([sizes[last].max(initial=0), sizes.max(initial=0)]), axis=0)
        return float(end / peak)


def _clusters(omegas: Array) -> list[Array]:
    from scipy.sparse.csgraph import connected_components

    count, labels = connected_components(abs(omegas[:, None] - omegas) < _CLUSTER * abs(omegas))
    return [np.flatnonzero(labels == label) for label in range(count)]
