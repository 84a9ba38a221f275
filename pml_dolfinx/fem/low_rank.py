"""Terms that join all the unknowns of a boundary through a few of its modes, such as the DtN map."""

from collections.abc import Sequence
from typing import Any, Protocol

import numpy as np

from pml_dolfinx.fem.quadrature import FacetRule
from pml_dolfinx.fem.space import Space
from pml_dolfinx.physics.frequency_case import Column, FrequencyCase
from pml_dolfinx.support.arrays import Array
from pml_dolfinx.support.frozen import frozen


@frozen(eq=False)
class CellNodes:
    """The same skeleton nodes of each of some cells."""

    cells: Array
    nodes: Array

    def index(self, slots: slice) -> tuple[Array, Array, slice]:
        """Return what picks some of their slots out of a field."""
        return self.cells[:, None], self.nodes, slots


@frozen(eq=False)
class Moments:
    """The functionals of a low-rank block on some facets, each (cells, nodes, components, terms).

    Attributes:
        trial: The c_n, which read the field.
        test: The d_n, which spread the flux. If they are left out they are the c_n, and the block is symmetric.
    """

    rule: FacetRule | CellNodes
    slots: slice
    trial: Array
    test: Array | None = None


@frozen(eq=False)
class LowRankBlock:
    """The term −Σ_n w_n (c_n·u)(d_n·v) of the weak form, with its rows weighted as in `Medium.row_weights`.

    Attributes:
        weights: The w_n, the same on all ranks.
        pieces: This rank's share of the c_n and d_n.
        scale: The size of the other entries of the matrix.
        symmetric: Whether no rank has pieces with a test side of their own.
    """

    weights: Array
    pieces: Sequence[Moments]
    scale: float = 1.0
    symmetric: bool = True

    def moments(self, u: Array) -> Array:
        """Return this rank's share of c_n·u, as (terms, columns)."""
        shares = (np.tensordot(p.trial, u[p.rule.index(p.slots)], ([0, 1, 2], [0, 1, 2])) for p in self.pieces)
        return sum(shares, np.zeros((len(self.weights), u.shape[3]), dtype=complex))

    def add_flux(self, moments: Array, row_weights: Array, result: Array) -> None:
        """Add Σ_n w_n (c_n·u) d_n to a result, whose rows are not weighted."""
        for piece in self.pieces:
            flux = (piece.trial if piece.test is None else piece.test) @ (self.weights[:, None] * moments)
            result[piece.rule.index(piece.slots)] += flux / row_weights[piece.slots, None]

    def add_load(self, columns: Sequence[Column], load: Array) -> None:
        """Add the waves that come in through it to a load. It is collective."""

    def closure_data(self, columns: Sequence[Column]) -> list[list[Any]]:
        """Return its `FourierMode.closure_data` for each column. It is collective."""
        return [[] for _ in columns]


class Closure(Protocol):
    """A non-reflecting condition that is written in modes: a DtN map, a port, or a correction of the layer."""

    @property
    def description(self) -> dict[str, Any]:
        """What `Solution.discretisation` says of it."""

    def block(self, space: Space, case: FrequencyCase, order: int) -> LowRankBlock:
        """Return its term for the Fourier modes ±`order`. It is collective."""
