"""The directions of a GMRES iteration that is preconditioned from the left, for fields held cell by cell."""

import math

import numpy as np

from pml_dolfinx.support.arrays import Array
from pml_dolfinx.support.parallel import Comm


class Directions:
    """Fields, and the preconditioner's answers to their loads, which are kept orthogonal. Every method is collective.

    An answer is called a step. Both are (parts, cells, nodes, slots, columns): the first part is the whole, and any
    others are carried along. The inner product is over the first cells, with one of the `weights` for each.
    """

    def __init__(self, comm: Comm, weights: Array) -> None:
        self._comm, self._weights = comm, weights / (comm.allreduce(weights.sum()) or 1)
        self._fields: list[Array] = []
        self._images: list[Array] = []

    def __len__(self) -> int:
        return len(self._fields)

    def _product(self, first: Array, second: Array) -> complex:
        count = len(self._weights)
        by_cell = np.vecdot(*(own[:count].reshape(count, math.prod(own.shape[1:])) for own in (first, second)))
        return complex(self._comm.allreduce(by_cell @ self._weights))

    def sizes(self, u: Array) -> Array:
        """Return the norm of each column of a field."""
        return np.array([abs(self._product(column, column)) ** 0.5 for column in np.moveaxis(u, 3, 0)])

    def improve(self, u: Array, step: Array, first: int = 0) -> None:
        """Move as much of a step as can be into a field, along the directions from the `first` on."""
        for column in range(u.shape[-1]):
            for field, image in zip(self._fields[first:], self._images[first:], strict=True):
                weight = self._product(image[0], step[0, ..., column]) / (self._product(image[0], image[0]) or 1)
                u[..., column] += weight * field
                step[..., column] -= weight * image

    def extend(self, fields: Array, images: Array) -> None:
        """Add the columns of some fields, with the steps that answer their loads. Those are changed, and kept."""
        for column in range(fields.shape[-1]):
            opposite = -fields[..., column : column + 1]
            self.improve(opposite, images[..., column : column + 1])
            self._fields.append(np.negative(opposite, out=opposite)[..., 0])
            self._images.append(images[..., column])

    def by_part(self, part: int, fields: Array, images: Array) -> "Directions":
        """Return these directions and some more, judged by one part of their steps. `images` are that part."""
        own = Directions(self._comm, self._weights)
        for field, image in zip(self._fields, self._images, strict=True):
            own.extend(field[..., None], image[None, part, ..., None].copy())
        own.extend(fields, images[None].copy())
        return own
