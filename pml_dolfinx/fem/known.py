"""The known field of some columns on a mesh: its values, and its jumps from one patch to the next."""

import math
from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from pml_dolfinx.fem.space import Space
from pml_dolfinx.mesh.mesh import LAYER, NONE, OPEN
from pml_dolfinx.physics.frequency_case import Column, FrequencyCase
from pml_dolfinx.support.arrays import Array, groups


class KnownPart:
    """What is taken out of the total field before solving, in the operator's unknowns.

    Attributes:
        exists: Whether anything is.
        to_unknowns: The factor from local components to unknowns, (slots, columns).
    """

    def __init__(self, space: Space, case: FrequencyCase, columns: Sequence[Column]) -> None:
        self.space, self.background, self.columns = space, case.background, columns
        self.exists = any(excitation.known for excitation, _ in columns)
        self.to_unknowns = np.column_stack([case.medium.phases(mode).conj() for _, mode in columns])
        self._regions = [region for field in case.medium.fields for region in field.regions]

    @cached_property
    def patches(self) -> Array:
        """The background's patch of each cell."""
        return self.background.patches(self.space.mesh)

    @cached_property
    def phases(self) -> Array:
        """The Floquet phases of the skeleton nodes, by which copies of a node agree on a value. It is collective."""
        return self.space.floquet_phases(self.background.floquet_wavevector)

    def jets(self, x: Array, cells: Array) -> Array:
        """Return it at points whose first axis runs along some cells, (..., slots, 1 + dim, columns)."""
        patches = self.patches[cells]
        jets = np.stack([excitation.known_jets(x, mode, patches) for excitation, mode in self.columns], axis=-1)
        return jets * self.to_unknowns[:, None] if np.iscomplexobj(self.to_unknowns) else jets

    def taken_out(self, cells: Array) -> Iterator[tuple[Any, Array]]:
        """Yield the rows of some cells in each patch that takes it out, and the coefficients that it has there."""
        for patch, rows in groups(self.patches[cells]) if self.exists else ():
            if (coefficients := self.background.coefficients_in(patch)) is not None:
                yield rows, coefficients

    def _pieces(self, patches: Array) -> Array:
        """Number the smooth functions that it is in some patches."""
        distinct, index = np.unique(patches, return_inverse=True)
        pieces = [self.background.piece(patch) for patch in distinct.tolist()]
        return np.array([pieces.index(piece) for piece in pieces], dtype=int)[index].reshape(patches.shape)

    @cached_property
    def seams(self) -> Array:
        """Marks the facets across which it may not be one smooth function."""
        mesh, by_cell = self.space.mesh, self.background.by_cell
        own = self.patches[:, None]
        facing = np.where(mesh.across < 0, own, self.patches[mesh.across]) if by_cell else self.space.part.facing
        pieces = self._pieces(np.hstack([own, facing]))
        # Only the region of another rank's cell is at hand. A seam across which nothing jumps adds nothing.
        unseen = by_cell & (mesh.across < 0) & (mesh.facet_tags == NONE)
        inner = (mesh.cell_tags != LAYER)[:, None] & (mesh.facet_tags != OPEN)
        return ((pieces[:, :1] != pieces[:, 1:]) | unseen) & inner

    @property
    def has_seams(self) -> bool:
        """Whether it may have seams on some rank."""
        return self.exists and (self.background.by_cell or bool(self._pieces(np.array(self._regions)).any()))

    @cached_property
    def seam_nodes(self) -> Array:
        """Marks the skeleton nodes on the seams, in the cells inside the layer. It is collective."""
        return self.space.on(self.seams) & (self.space.mesh.cell_tags != LAYER)[:, None]

    def jumps(self) -> Array:
        """Return a field that makes the total continuous at the nodes on the seams. It is collective.

        At each of them, the patches that take the known field out agree on a value. Each cell adds what it lacks.
        """
        space, mesh, result = self.space, self.space.mesh, self.space.zeros(len(self.columns))
        if not self.has_seams:
            return result
        cells, nodes = np.nonzero(self.seam_nodes)
        x = mesh.place(cells, mesh.cell_type.nodes(space.degree)[nodes, None])[:, 0]
        own = self.jets(x, cells)[:, :, 0]
        votes = np.zeros((*own.shape[:2], 1))
        for rows, _ in self.taken_out(cells):
            votes[rows] = space.own_slots[cells[rows], :, None]
        phases = self.phases[cells, nodes, None, None]
        ballots = np.concatenate([own * votes / phases, votes], axis=2)
        totals = space.total(space.nodes[cells, nodes], ballots.reshape(len(cells), math.prod(ballots.shape[1:])))
        totals = totals[space.nodes[cells, nodes]].reshape(ballots.shape)
        result[cells, nodes] = phases * totals[..., :-1] / np.maximum(totals[..., -1:].real, 1) - own
        return result

    def in_own_cells(self, flux: Array, cells: Array, nodes: Array) -> Array:
        """Move the flux at some nodes, (n, slots, columns), to the cells whose field it is. It is collective.

        A coupling leaves some in the other field's cells. One between two strata cannot know the waves of both.
        """
        if not (self.background.by_cell and self.background.medium.interfaces):
            return flux
        own, numbers = self.space.own_slots[cells, :, None], self.space.nodes[cells, nodes]
        shares = np.concatenate([flux, own], axis=2)
        totals = self.space.total(numbers, shares.reshape(len(cells), math.prod(shares.shape[1:])))
        totals = totals[numbers].reshape(shares.shape)
        return own * totals[..., :-1] / np.maximum(totals[..., -1:].real, 1)

    def outgoing(self, u: Array) -> Array:
        """Return what was solved for, corrected by an interpolant where that is not the total less the response."""
        mesh = self.space.mesh
        nodes = mesh.cell_type.nodes(self.space.degree)
        result, numbers = u, np.arange(len(u))
        for own, rows in groups(self.patches[numbers]):
            for column, (excitation, mode) in enumerate(self.columns):
                terms = [term for term in excitation.additions(own, outgoing=True) if term[1] in excitation.incident]
                for sign, field, patch in terms:
                    result = u.copy() if result is u else result
                    values = field.jets(mesh.place(numbers[rows], nodes), mode, patch)[..., 0]
                    result[numbers[rows], :, :, column] += sign * values * self.to_unknowns[:, column]
        return result
