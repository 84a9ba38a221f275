"""The known field of some columns on a mesh: its values, and its jumps from one region to the next."""

import math
from collections.abc import Sequence
from functools import cached_property

import numpy as np

from pml_dolfinx.fem.space import Space
from pml_dolfinx.mesh.mesh import LAYER
from pml_dolfinx.physics.frequency_case import Column, FrequencyCase
from pml_dolfinx.support.arrays import Array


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

    def jets(self, x: Array, region: int) -> Array:
        """Return it at points of a region, (..., slots, 1 + dim, columns)."""
        jets = np.stack([excitation.known_jets(x, mode, region) for excitation, mode in self.columns], axis=-1)
        return jets * self.to_unknowns[:, None] if np.iscomplexobj(self.to_unknowns) else jets

    @cached_property
    def _pieces(self) -> dict[int, int]:
        pieces = [self.background.piece(region) for region in self._regions]
        return dict(zip(self._regions, map(pieces.index, pieces), strict=True))

    @cached_property
    def seams(self) -> Array:
        """Marks the facets across which it is not one smooth function."""
        mesh, regions = self.space.mesh, np.array(sorted(self._pieces))
        pieces = np.array([self._pieces[region] for region in regions.tolist()])
        own, across = (
            pieces[np.searchsorted(regions, item)] for item in (mesh.regions[:, None], self.space.part.facing)
        )
        return (own != across) & (mesh.cell_tags != LAYER)[:, None]

    @property
    def has_seams(self) -> bool:
        """Whether it has seams on some rank."""
        return self.exists and len(set(self._pieces.values())) > 1

    @cached_property
    def seam_nodes(self) -> Array:
        """Marks the skeleton nodes on the seams, in the cells inside the layer. It is collective."""
        return self.space.on(self.seams) & (self.space.mesh.cell_tags != LAYER)[:, None]

    def jumps(self) -> Array:
        """Return a field that makes the total continuous at the nodes on the seams. It is collective.

        At each of them, the regions that take the known field out agree on a value. Each cell adds what it lacks.
        """
        space, mesh, result = self.space, self.space.mesh, self.space.zeros(len(self.columns))
        if not self.has_seams:
            return result
        cells, nodes = np.nonzero(self.seam_nodes)
        x = mesh.place(cells, mesh.cell_type.nodes(space.degree)[nodes, None])[:, 0]
        own, votes = result[cells, nodes], space.own_slots[cells, :, None].astype(float)
        for region in np.unique(mesh.regions[cells]).tolist():
            rows = mesh.regions[cells] == region
            own[rows] = self.jets(x[rows], region)[:, :, 0]
            votes[rows] *= self.background.coefficients_in(region) is not None
        ballots = np.concatenate([own * votes, votes], axis=2)
        totals = space.total(space.nodes[cells, nodes], ballots.reshape(len(cells), math.prod(ballots.shape[1:])))
        totals = totals[space.nodes[cells, nodes]].reshape(ballots.shape)
        result[cells, nodes] = totals[..., :-1] / np.maximum(totals[..., -1:].real, 1) - own
        return result

    def outgoing(self, u: Array) -> Array:
        """Return what was solved for, less the incident field's interpolant where that is the total field."""
        mesh, nodes = self.space.mesh, self.space.mesh.cell_type.nodes(self.space.degree)
        total = [region for region in self._regions if self.exists and self.background.coefficients_in(region) is None]
        result = u.copy() if total else u
        for region in total:
            cells = np.flatnonzero(mesh.regions[: len(u)] == region)
            x = mesh.place(cells, nodes)
            for column, (excitation, mode) in enumerate(self.columns):
                for field in excitation.incident:
                    result[cells, :, :, column] -= field.jets(x, mode, region)[..., 0] * self.to_unknowns[:, column]
        return result
