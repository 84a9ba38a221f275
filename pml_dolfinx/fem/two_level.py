"""Solving with one degree more by a few iterations, which reuse the factors of the lower degree.

A step relaxes what the lower degree cannot hold, and gives the rest to those factors. They carry it over the whole
region, so pollution is seen from the first step on. Relaxation does badly in slender cells, as a layer's often are.
Such a layer is factorised by itself, and each step ends with its exact answer to the field on the open boundary.

The steps only correct a guess that is good already, so they run in single precision unless that guess is far off
in places, as it is at a point source.
"""

import math

import numpy as np

from pml_dolfinx.fem.operator import FactorisedOperator, Operator
from pml_dolfinx.fem.quadrature import on_nodes
from pml_dolfinx.fem.relaxation import Relaxation
from pml_dolfinx.fem.transfers import transfers
from pml_dolfinx.support.arrays import Array, norms

_ACCURACY = 0.1
"""The iteration ends when the steps still to come would add up to this share of the guess's error."""

_SLOWEST, _MOST_STEPS = 0.75, 10
"""It is given up if a step is more than this share of the one before, or after so many."""

_ROUNDING, _IN_FACTORS = 3e-5, 1e-6
"""Steps in single precision, or only the lower factors, may add errors of these shares of the first step's peak."""

_NOISE = 1e-13
"""A cell whose values would change by less than this share of their peak is left as it is."""

_PEAKED = 500
"""Single precision is not tried if that peak is more than this many times the step's root mean square."""


class TwoLevel:
    """An operator of one field that is solved by GMRES, preconditioned from the left. Every method is collective.

    Args:
        operator: The operator.
        lower: The factors of one degree less, on the same cells.
        layer: Those of the layer alone, unless it is relaxed like the other cells.

    Attributes:
        in_layer: If the layer has factors, its cells' residual once they have answered the guess. `solve` sets it.
    """

    def __init__(self, operator: Operator, lower: FactorisedOperator, layer: FactorisedOperator | None) -> None:
        space, mesh = operator.space, operator.space.mesh
        self.operator, self.space, self._lower, self._layer = operator, space, lower, layer
        self._raised = transfers(mesh.cell_type, lower.space.degree, space.degree)[0]
        self._relaxation, self._count = Relaxation(operator), space.inner_cells
        # The error is of order one in the cells at a point source, and would hide all the rest.
        balls = operator.case.balls
        distances = norms(mesh.centres[:, None] - balls.centres.reshape(-1, mesh.dim)).min(axis=1, initial=np.inf)
        volumes = (mesh.volumes * (distances > np.maximum(mesh.sizes, balls.radius)))[: self._count]
        self._weights = volumes / (space.comm.allreduce(volumes.sum()) or 1)
        self._precision: type[np.complexfloating] = np.complex128 if len(balls.centres) else np.complex64
        self._cells_at_nodes = space.total(space.nodes.ravel(), np.ones((space.nodes.size, 1)))
        self.in_layer: Array | None = None
        self._directions: list[Array] = []
        self._images: list[Array] = []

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

    def lower_correction(self, load: Array, precision: type[np.complexfloating] = np.complex128) -> Array:
        """Return the lower factors' answer to a load of their own degree, as a field of this one."""
        answer = self._lower.correction(np.ascontiguousarray(load, dtype=complex))
        return self._constrained(on_nodes(self._raised, answer.astype(precision, copy=False)))

    def _add_lower(self, load: Array, u: Array) -> None:
        u += self.lower_correction(on_nodes(self._raised.T, self.operator.residual(load, u)), u.dtype.type)

    def _add_layer(self, load: Array, u: Array) -> None:
        if self._layer is not None:
            rest = self._layer.operator.element_residual(load, u).astype(complex, copy=False)
            u[self._count :] += self._layer.correction(rest)[self._count :]

    def _step(self, load: Array) -> Array:
        """Return about the field that answers a load."""
        u = np.ascontiguousarray(self._constrained(self._relaxation(load)))
        self._add_lower(load, u)
        self._add_layer(load, u)
        return u

    def _peaks(self, values: Array) -> Array:
        """Return the largest entry of each column, or 1 for a column of zeros."""
        own = [abs(column).max(initial=0) for column in np.moveaxis(values, 3, 0)]
        peaks = np.max(self.space.comm.allgather(own), axis=0).astype(float)
        return np.where(peaks > 0, peaks, 1)

    def _first_step(self, load: Array) -> tuple[Array, Array]:
        """Do so for a load in double precision. Return the step scaled to peaks of one, and its true peaks."""
        load = self._evened(load)  # The cells' own shares are far larger than their sums.
        scales = self._peaks(load)
        step = self._step((load * (1 / scales)).astype(self._precision, copy=False))
        peaks = self._peaks(step)
        step *= (1 / peaks).astype(step.real.dtype)
        return step, scales * peaks

    def _product(self, first: Array, second: Array) -> complex:
        """Return about the inner product of two fields over the cells inside the layer."""
        by_cell = np.vecdot(
            *(own[: self._count].reshape(self._count, math.prod(own.shape[1:])) for own in (first, second))
        )
        return complex(self.space.comm.allreduce(by_cell @ self._weights))

    def _sizes(self, u: Array) -> Array:
        return np.array([abs(self._product(column, column)) ** 0.5 for column in np.moveaxis(u, 3, 0)])

    def _improve(self, u: Array, change: Array, first: int = 0) -> None:
        """Move as much of a `change` as can be into a field, along the directions in hand from the `first` on."""
        for direction, image in zip(self._directions[first:], self._images[first:], strict=True):
            weight = self._product(image, change) / (self._product(image, image) or 1)
            u += weight * direction
            change -= weight * image

    def _extend(self, direction: Array, image: Array) -> None:
        """Keep a direction and a step's answer to its load, such that all those answers are orthogonal."""
        less = np.zeros_like(direction)
        self._improve(less, image)
        self._directions.append(direction - less)
        self._images.append(image)

    def _start(self, held: Array, guess: Array, residual: Array) -> tuple[Array, Array]:
        """Return the change that fits a guess to the values that are held and to the layer, and the new residual."""
        change = held + self._evened(guess - held) - guess
        change *= (abs(change).max(axis=(1, 2)) > _NOISE * abs(guess).max(axis=(1, 2)))[:, None, None]
        residual = self.operator.residual(residual, change)
        if self.operator.assembler.layer is None:
            return change, residual
        adapted = np.zeros_like(change)
        (self._add_lower if self._layer is None else self._add_layer)(residual, adapted)
        residual = self.operator.residual(residual, adapted)
        self.in_layer = None if self._layer is None else residual[self._count :].copy()
        return change + adapted, residual

    def solve(self, held: Array, guess: Array, residual: Array) -> Array | None:
        """Improve the lower degree's solution, which leaves a `residual`. `held` is a right-hand side's start.

        Return None if the iteration converges too slowly to be trusted.
        """
        (fitted, residual), columns = self._start(held, guess, residual), range(guess.shape[3])
        change, scales = self._first_step(residual)
        before = self._sizes(change)
        if self._precision is np.complex64 and before.min() < 1 / _PEAKED:
            self._precision = np.complex128
            change, scales = self._first_step(residual)
        rounding = _ROUNDING if self._precision is np.complex64 else _IN_FACTORS * self._lower.matrix.factors.single
        found, u = (fitted * (1 / scales)).astype(change.dtype), np.zeros_like(change)
        for _ in range(_MOST_STEPS):
            first, images = len(self._images), self._step(self.operator.apply(change))
            for column in columns:
                self._extend(change[..., column], images[..., column])
            for column in columns:
                self._improve(u[..., column], change[..., column], first)
            sizes, errors = self._sizes(change), self._sizes(found + u + change)
            rates = sizes / np.maximum(before, 1e-300)
            done = sizes * np.maximum(rates, 1 - rates) < (_ACCURACY * errors - rounding) * (1 - rates)
            if done.all():
                return guess + fitted + (u + change) * scales
            if not (done | (rates < _SLOWEST) & (rounding < _ACCURACY * errors)).all():
                break
            before = sizes
        return None

    def correction(self, load: Array) -> Array:
        """Solve roughly, with zero for whatever is held: by one step, and the directions that `solve` has found."""
        change, scales = self._first_step(load)
        u = np.zeros_like(change)
        for column in range(u.shape[3]):
            self._improve(u[..., column], change[..., column])
        return (u + change) * scales
