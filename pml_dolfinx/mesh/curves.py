"""A curve in space, as polynomial pieces. It need not run along the edges of a mesh."""

from functools import cached_property

import numpy as np
from numpy.polynomial import chebyshev, legendre

from pml_dolfinx.support.arrays import Array, norms
from pml_dolfinx.support.frozen import frozen

_DEGREE = 8

NODES = chebyshev.chebpts2(_DEGREE + 1)
"""The parameters, from −1 to 1, at which a piece's points are held."""


def _table(t: Array, derivatives: int = 0) -> Array:
    """Return the matrix from a piece's points to its values, or some derivative, at parameters."""
    series = chebyshev.chebder(np.linalg.inv(chebyshev.chebvander(NODES, _DEGREE)), derivatives)
    return chebyshev.chebvander(t, _DEGREE - derivatives) @ series


@frozen(eq=False)
class Curve:
    """Pieces, each by its points at `NODES`: (pieces, nodes, 3). They need not be joined."""

    pieces: Array

    def at(self, t: Array) -> Array:
        """Return each piece's points at some parameters."""
        return _table(t) @ self.pieces

    def quadrature(self, count: int) -> tuple[Array, Array]:
        """Return so many Gauss points on each piece, and their weights in length."""
        t, weights = legendre.leggauss(count)
        tangents = _table(t, 1) @ (self.pieces - self.pieces[:, :1])
        return self.at(t).reshape(-1, 3), (norms(tangents) * weights).ravel()

    @cached_property
    def lengths(self) -> Array:
        """The length of each piece."""
        return self.quadrature(_DEGREE)[1].reshape(-1, _DEGREE).sum(axis=1)

    def halved(self, chosen: Array) -> "Curve":
        """Return the curve with some pieces cut in two, in their places."""
        counts = 1 + chosen
        pieces, first = np.repeat(self.pieces, counts, axis=0), (np.cumsum(counts) - counts)[chosen]
        for half in (0, 1):
            pieces[first + half] = _table((NODES - 1) / 2 + half) @ self.pieces[chosen]
        return Curve(pieces)

    def cut_to(self, length: float) -> "Curve":
        """Return the curve in pieces that are no longer than a length."""
        curve = self
        while (chosen := curve.lengths > length).any():
            curve = curve.halved(chosen)
        return curve

    def spaced(self, gap: float) -> Array:
        """Return points of the curve that are more than a gap apart, and leave none of it much further from them."""
        x, kept = self.cut_to(gap / 4).at(np.zeros(1))[:, 0], []
        while len(x):
            kept.append(x[0])
            x = x[norms(x - x[0]) > gap]
        return np.array(kept)
