"""Solving with one degree more by a few iterations, which reuse the factors of the lower degree.

A step relaxes what the lower degree cannot hold, and gives the rest to those factors. They carry it over the whole
region, so pollution is seen from the first step on. Relaxation does badly in slender cells, as a layer's often are.
Such a layer is factorised by itself, and each step begins with its exact answer to the field on the open boundary.

The steps only correct a guess that is good already, so they run in single precision. The exceptions are a guess that
is far off in places, as it is at a point source, and an error that may be a resonance's.
"""

from functools import cached_property

import numpy as np

from pml_dolfinx.fem.gmres import Directions
from pml_dolfinx.fem.operator import FactorisedOperator, Operator
from pml_dolfinx.fem.projected import Projected
from pml_dolfinx.fem.quadrature import on_nodes
from pml_dolfinx.fem.relaxation import Relaxation
from pml_dolfinx.fem.transfers import interpolation
from pml_dolfinx.support.arrays import Array, norms

_ACCURACY = 0.1
"""The iteration ends when the steps still to come would add up to this share of the guess's error."""

_LOWER_SHARE = 0.25
"""The last step may do without the lower factors if they added less than this share of the error to the one before.
At a sharp resonance they would add as much again."""

_SLOWEST, _MOST_STEPS = 0.75, 10
"""It is given up if a step is more than this share of the one before, or after so many."""

_ROUNDING, _IN_FACTORS = 3e-5, 1e-6
"""Steps in single precision, or only the lower factors, may add errors of these shares of the first step's peak."""

_NOISE = 1e-13
"""A cell of the guess whose values would change by less than this share of their peak is left as it is."""

_PEAKED = 500
"""Single precision is given up if the first step's peak is more than this many times its root mean square."""

_WHOLE, _RELAXED = 0, 1
"""The parts of a step."""


class TwoLevel:
    """An operator of one field that is solved by GMRES, preconditioned from the left. Every method is collective.

    Args:
        operator: The operator.
        lower: The factors of one degree less, on the same cells.
        layer: Those of the layer alone, unless it is relaxed like the other cells.

    Attributes:
        within: If the layer has factors, `solve` leaves here two parts of what it adds to the guess inside the layer.
            They answer the residual as the lower degree tests it: on the open boundary, and away from it.
    """

    def __init__(self, operator: Operator, lower: FactorisedOperator, layer: FactorisedOperator | None) -> None:
        space, mesh = operator.space, operator.space.mesh
        self.operator, self.space, self._lower, self._layer = operator, space, lower, layer
        self._raised = interpolation(mesh.cell_type, lower.space.degree, space.degree)
        self._relaxation, self._count = Relaxation(operator), space.inner_cells
        self._surplus = self._relaxation.functions
        self._to_lower = Projected(operator, self._raised, self._surplus)
        # The error is of order one in the cells at a point source, and would hide all the rest.
        balls = operator.case.balls
        distances = norms(mesh.centres[:, None] - balls.centres.reshape(-1, mesh.dim)).min(axis=1, initial=np.inf)
        volumes = mesh.volumes * (distances > np.maximum(mesh.sizes, balls.radius))
        self._directions = Directions(space.comm, volumes[: self._count])
        self._precision: type[np.complexfloating] = np.complex128 if len(balls.centres) else np.complex64
        self._cells_at_nodes = space.total(space.nodes.ravel(), np.ones((space.nodes.size, 1)))
        self.within: list[Array] = []

    @cached_property
    def _to_surplus(self) -> Projected:
        return Projected(self.operator, self._surplus, np.eye(len(self._surplus)))

    def _evened(self, values: Array) -> Array:
        """Return a copy in which the cells at each skeleton node have their mean there, less what is held."""
        space, result, (slots, columns) = self.space, values.copy(), values.shape[2:]
        totals = space.total(space.nodes.ravel(), values[:, : space.shared].reshape(-1, slots * columns))
        means = (totals / self._cells_at_nodes)[space.nodes].reshape(*space.nodes.shape, slots, columns)
        result[:, : space.shared] = self.operator.constraints.free_part(means)
        return result

    def _constrained(self, u: Array) -> Array:
        """Take off what a slanted roller holds."""
        if len((constraints := self.operator.constraints).frames):
            u[:, : self.space.shared] = constraints.free_part(u[:, : self.space.shared])
        return u

    def _raise(self, u: Array, precision: np.dtype) -> Array:
        return self._constrained(on_nodes(self._raised, u.astype(precision, copy=False)))

    def _by_lower(self, load: Array, within: Array | None = None) -> Array:
        """Return the lower factors' answer to a load of their degree. Other loads `within` it cost little more.

        Those are overwritten with their answers. They must follow as many spare columns as the load has.
        """
        if within is not None:
            within[..., : load.shape[3]] = load
        answers = self._lower.correction(load if within is None else within, overwrite=True)
        return self._raise(answers[..., : load.shape[3]], load.dtype)

    def _adapt_layer(self, load: Array, u: Array) -> None:
        """Make a field in the layer the exact answer to a load, and to the field on the open boundary."""
        if self._layer is not None:
            rest = self._layer.operator.element_residual(load, u)
            u[self._count :] += self._layer.correction(rest, overwrite=True)[self._count :]

    def _step(self, load: Array, within: Array | None = None) -> Array:
        """Return the step that about answers a load."""
        step, multiples = np.empty((2, *load.shape), load.dtype), self._relaxation(on_nodes(self._surplus.T, load))
        step[_WHOLE] = step[_RELAXED] = self._constrained(on_nodes(self._surplus, multiples))
        rest = on_nodes(self._raised.T, load) - self._to_lower(multiples, step[_RELAXED])
        step[_WHOLE] += self._by_lower(rest, within)
        return step

    def _peaks(self, values: Array) -> Array:
        """Return the largest entry of each column, or 1 for a column of zeros."""
        own = [abs(column).max(initial=0) for column in np.moveaxis(values, 3, 0)]
        peaks = np.max(self.space.comm.allgather(own), axis=0).astype(float)
        return np.where(peaks > 0, peaks, 1)

    def _first_step(self, load: Array, within: Array | None = None) -> tuple[Array, Array]:
        """Do so for a load in double precision. Return the step scaled to peaks of one, and its true peaks."""
        load = self._evened(load)  # The cells' own shares are far larger than their sums.
        load *= 1 / (scales := self._peaks(load))
        load = load.astype(self._precision, copy=False)
        step = self._step(load, within)
        peaks = self._peaks(step[_WHOLE])
        step *= (1 / peaks).astype(step.real.dtype)
        return step, scales * peaks

    def _suits_single(self, step: Array) -> bool:
        """Tell from the first step whether single precision will do.

        A sharp resonance magnifies its rounding without bound. That can matter only if the lower factors' part of the
        step is the larger one. Factors that are single themselves would have failed at such a resonance.
        """
        whole, relaxed, lower = map(self._directions.sizes, (*step, step[_WHOLE] - step[_RELAXED]))
        return bool(whole.min() > 1 / _PEAKED and (self._lower.matrix.factors.single or (lower <= relaxed).all()))

    def _fitted(self, held: Array, guess: Array, residual: Array) -> tuple[Array, Array]:
        """Return the change that fits a guess to the values that are held and to the layer, and the new residual."""
        change, skeleton = np.zeros(guess.shape, dtype=complex), np.s_[:, : self.space.shared]
        own = self._evened(free := guess[skeleton] - held[skeleton]) - free
        moved = abs(own).max(axis=(1, 2), initial=0) > _NOISE * abs(guess[skeleton]).max(axis=(1, 2), initial=0)
        change[skeleton] = own * moved[:, None, None]
        self._adapt_layer(residual, change)
        if self._layer is None and self.operator.assembler.layer is not None:
            change += self._by_lower(on_nodes(self._raised.T, self.operator.residual(residual, change)))
        return change, self.operator.residual(residual, change)

    def _tested_within(self, of_guess: Array, of_fitted: Array, open_nodes: Array) -> Array:
        """Return spare columns, and the loads of `within`. Inside the layer they are the residual of the guess."""
        count, loads = self._count, self._lower.space.zeros(3 * of_guess.shape[3])
        _, outer, away = np.split(loads, 3, axis=3)
        away[:count], outer[count:] = (on_nodes(self._raised.T, own) for own in (of_guess[:count], of_fitted[count:]))
        at = np.nonzero(open_nodes)
        outer[at], away[at] = away[at], 0
        return loads

    def _begin(self, held: Array, guess: Array, residual: Array, open_nodes: Array) -> tuple[Array, Array, Array]:
        """Return the change that fits the guess, and what `_first_step` does for the rest. Find `within` too."""
        fitted, load = self._fitted(held, guess, residual)
        within = None if self._layer is None else self._tested_within(residual, load, open_nodes)
        step, scales = self._first_step(load, within)
        if self._precision is np.complex64 and not self._suits_single(step):
            self._precision = np.complex128
            step, scales = self._first_step(load)
        if within is not None:
            self.within = np.split(self._raise(within[: self._count, ..., load.shape[3] :], within.dtype), 2, axis=3)
        return fitted, step, scales

    def solve(self, held: Array, guess: Array, residual: Array, open_nodes: Array) -> Array | None:
        """Improve the lower degree's solution. Return None if the iteration converges too slowly to be trusted.

        Args:
            held: The `start` of the right-hand side.
            guess: That solution.
            residual: What it leaves of the load.
            open_nodes: Marks the lower degree's nodes on the open boundary.
        """
        (fitted, step, scales), directions = self._begin(held, guess, residual, open_nodes), self._directions
        rounding = _ROUNDING if self._precision is np.complex64 else _IN_FACTORS * self._lower.matrix.factors.single
        found, change = (fitted * (1 / scales)).astype(step.dtype), step[_WHOLE]
        u, before = np.zeros_like(step), directions.sizes(change)
        for _ in range(_MOST_STEPS):
            self._adapt_layer(np.zeros(1, np.float32), change)
            if (last := self._without_lower(found + u[_WHOLE], step, rounding)) is not None:
                return guess + fitted + (u[_WHOLE] + last) * scales
            first = len(directions)
            directions.extend(step, self._step(self.operator.apply(change)))
            directions.improve(u, step, first)
            sizes, errors = directions.sizes(change), directions.sizes(found + u[_WHOLE] + change)
            rates = sizes / np.maximum(before, 1e-300)
            if (done := _is_settled(sizes, rates, errors, rounding)).all():
                return guess + fitted + (u[_WHOLE] + change) * scales
            if not (done | (rates < _SLOWEST) & (rounding < _ACCURACY * errors)).all():
                break
            before = sizes
        return None

    def _without_lower(self, found: Array, step: Array, rounding: float) -> Array | None:
        """Return what ends the iteration by relaxation alone, if the lower factors have little left to add.

        A layer that is relaxed always needs those factors, since only they carry its error inside.
        """
        sizes, (whole, relaxed) = self._directions.sizes, step
        if self._layer is None or not (sizes(whole - relaxed) < _LOWER_SHARE * (errors := sizes(found + whole))).all():
            return None
        image = self._constrained(on_nodes(self._surplus, self._relaxation(self._to_surplus(whole, whole))))
        best, rest = np.zeros_like(step), relaxed.copy()
        self._directions.by_part(_RELAXED, step, image).improve(best, rest[None])
        # The weights that suit relaxation must leave the lower factors' part much as it is.
        unchecked = sizes(best[_WHOLE] - best[_RELAXED] - whole + relaxed)
        rates = sizes(rest) / np.maximum(sizes(relaxed), 1e-300)
        settled = _is_settled(rates * sizes(whole), rates, errors, rounding) & (unchecked < _ACCURACY / 2 * errors)
        return best[_WHOLE] + rest if settled.all() else None

    def correction(self, load: Array) -> Array:
        """Solve roughly, with zero for whatever is held: by one step, and the directions that `solve` has found.

        The answer is of no use in a layer that has factors.
        """
        step, scales = self._first_step(load)
        u = np.zeros_like(step)
        self._directions.improve(u, step)
        return (u[_WHOLE] + step[_WHOLE]) * scales


def _is_settled(steps: Array, rates: Array, errors: Array, rounding: float) -> Array:
    """Tell which columns may end, from the size of their last step, its rate of decay, and the error found so far."""
    return steps * np.maximum(rates, 1 - rates) < (_ACCURACY * errors - rounding) * (1 - rates)
