"""The Krylov sequence that spans the Taylor coefficients of a solution in the frequency.

With the load as one more column of the matrix, the problem is a matrix polynomial. Arnoldi's method on its companion
form gives the span of the coefficients, without the cancellation that computing them would suffer. Its long vectors
are held by their coordinates in the reduced basis (Lu, Su and Bai 2016), so everything here is small.
"""

import numpy as np

from pml_dolfinx.support.arrays import Array

_DEPENDENT = 1e-10
"""A sequence ends when no more than this share of its next vector is new."""

_MOST_BYTES = 2**27
"""The sequences end when their vectors take this much memory, which needs scores of excitations."""


class Moments:
    """Arnoldi's vectors, each (Taylor orders, loads + basis): how much of each load, and of each basis field.

    Args:
        omegas: The frequencies through which the problem is interpolated. It is expanded about the first.
        first: The coordinates of the solutions there, (basis, columns).
    """

    def __init__(self, omegas: Array, first: Array) -> None:
        offsets = (omegas - omegas[0]) / abs(omegas - omegas[0]).max()
        self._taylor = np.linalg.inv(np.vander(offsets, increasing=True))[1:]
        self._width, sizes = first.shape[1], np.linalg.norm(first, axis=0)
        self._per_load = (sizes > 0) / np.maximum(sizes, 1e-300)
        self._vectors = np.zeros((0, len(self._taylor), self._width), dtype=complex)
        vectors = np.zeros((self._width, *self._vectors.shape[1:]), dtype=complex)
        vectors[:, 0, : self._width] = np.diag(sizes > 0)
        self._append(vectors, first * self._per_load)

    def __len__(self) -> int:
        """Return how many sequences go on."""
        return len(self._latest) if self._vectors.nbytes < _MOST_BYTES else 0

    def next_loads(self) -> tuple[Array, Array]:
        """Return the residuals that sum to the next loads: (frequencies, loads, sequences), and so for the basis."""
        own = np.einsum("if,kic->fck", self._taylor, self._latest)
        return own[:, : self._width] * self._per_load[:, None], own[:, self._width :]

    def advance(self, answers: Array) -> None:
        """Take in the answers to those loads, by their coordinates (basis, sequences)."""
        vectors = np.zeros_like(self._latest)
        vectors[:, 1:] = self._latest[:, :-1]
        self._append(vectors, answers)

    def _append(self, vectors: Array, fields: Array) -> None:
        grown = ((0, 0), (0, 0), (0, self._width + len(fields) - vectors.shape[2]))
        vectors, self._vectors = np.pad(vectors, grown), np.pad(self._vectors, grown)
        vectors[:, 0, self._width :] = fields.T
        shape = vectors.shape[1:]
        rows, known = (item.reshape(len(item), shape[0] * shape[1]) for item in (vectors, self._vectors))
        size = np.linalg.norm(rows)
        for _ in range(2):
            rows = rows - (rows.conj() @ known.T).conj() @ known
        _, values, directions = np.linalg.svd(rows, full_matrices=False)
        self._latest = directions[values > _DEPENDENT * size].reshape(-1, *shape)
        self._vectors = np.concatenate([self._vectors, self._latest])
