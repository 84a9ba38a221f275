"""Which stratum's waves are taken out of each cell's field.

Terrain and bodies cross the levels of the strata, and one region may fill several strata, so this is chosen cell by
cell. Each cell continues the waves of one stratum smoothly, or holds the total field. Any choice gives the same total
field, since the loads make up for the jumps; a good one leaves little to be solved for.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np

from pml_dolfinx.domain.summary import GeometrySummary, open_tags
from pml_dolfinx.mesh.mesh import USER, Mesh
from pml_dolfinx.physics.background import is_strong_contrast
from pml_dolfinx.physics.medium import Medium
from pml_dolfinx.physics.strata import Strata
from pml_dolfinx.support.arrays import Array

_MOST_GROWTH = 3.0
"""An evanescent wave is continued beyond its stratum until it has grown by e to this power."""
_THICK = 5.0
"""A cell cannot hold a wave that fades within this small a part of its height."""
_RESOLVED = 2.0
"""A cell can hold waves this many times shorter than its own, or of this phase across it."""

_NONE = -1
_WITHIN, _ASTRAY, _BY_HEIGHT = range(3)
"""The kinds of patch: cells within the stratum whose waves they take; other cells; and the true response."""


class Patches:
    """Numbers each choice of a kind, a cell's field, and a stratum or none for each field.

    The numbers are negative, so that none is taken for a region's.
    """

    def __init__(self, summary: GeometrySummary, medium: Medium, strata: Strata) -> None:
        self._medium, self._samples, self._strata, own = medium, summary.regions, strata, strata.stack.strata
        self._fields = medium.field_numbers(np.array([regions[0] for regions in strata.regions]))
        self._bottoms, self._tops = np.array([(item.bottom, item.top) for item in own]).T
        self._shape = (3, len(medium.fields), *[len(own) + 1] * len(medium.fields))
        # No wave along the strata is shorter than the shortest that a half-space can send in.
        arriving = np.concatenate([item.wavenumbers for item in own if np.isinf(item.top - item.bottom)])
        along = np.array([[0], [abs(arriving[abs(arriving.real) > abs(arriving.imag)]).max(initial=0)]])
        rates = np.array([abs(np.sqrt(item.wavenumbers**2 - along**2 + 0j).imag).max() for item in own])
        self._reaches = _MOST_GROWTH / np.maximum(rates, 1e-9 / summary.diameter) + strata.slack

    def _number(self, kind: Any, field: Any, strata: Any) -> Any:
        return -1 - np.ravel_multi_index((kind, field, *(stratum + 1 for stratum in strata)), self._shape)

    def _choice(self, patch: int) -> tuple[int, int, list[int]]:
        if patch >= 0:
            raise ValueError("Over strata a known field is evaluated by patch, not by region.")
        kind, field, *strata = map(int, np.unravel_index(-1 - patch, self._shape))
        return kind, field, [stratum - 1 for stratum in strata]

    def _beyond(self, low: Array, high: Array) -> Array:
        """Return how far each range of heights sticks out of each stratum. It is negative if it lies inside."""
        return np.maximum(self._bottoms - low[..., None], high[..., None] - self._tops)

    def of(self, mesh: Mesh) -> Array:
        """Return the patch of each cell."""
        medium, slack, rows = self._medium, self._strata.slack, np.arange(len(mesh))
        heights = (medium.coordinates.to_space(mesh.points) @ self._strata.stack.normal)[mesh.cells]
        low, middle, high = heights.min(axis=1), heights.mean(axis=1), heights.max(axis=1)
        overhang, distance = self._beyond(low, high), self._beyond(middle, middle)
        tame, overlaps = overhang <= self._reaches, self._beyond(high, low) < -slack
        # Under a bump on a metal, the level of the flat surface runs through cells that are far thicker than the skin.
        tame &= ((high - low)[:, None] < _THICK * self._reaches) | (overhang < -self._reaches / 2)
        same, usable = self._materials(mesh)
        outermost = (mesh.cell_tags != USER) | np.isin(mesh.facet_tags, open_tags(medium.tags)).any(axis=1)

        def nearest(allowed: Array) -> Array:
            return np.where(allowed.any(axis=1), np.where(allowed, distance, np.inf).argmin(axis=1), _NONE)

        # A cell that reaches into a stratum of its own material belongs to it, as all do at the open boundary.
        native, level = same & (overlaps | outermost[:, None]), distance.argmin(axis=1)
        chosen = np.where((usable & tame)[rows, level], level, _NONE)
        chosen = np.where(native.any(axis=1), nearest(native & (tame | outermost[:, None])), chosen)
        fields = np.broadcast_to(medium.field_numbers(mesh.regions), len(mesh))
        # A coupling is summed over the later field's cells, which so need the earlier field's waves too.
        strata = [
            np.where(fields == field, chosen, nearest(tame & (self._fields == field) & (fields > field)[:, None]))
            for field in range(len(medium.fields))
        ]
        within = (chosen != _NONE) & ((overhang[rows, chosen] <= slack) | (mesh.cell_tags != USER))
        return self._number(np.where(within, _WITHIN, _ASTRAY), fields, strata)

    def _materials(self, mesh: Mesh) -> tuple[Array, Array]:
        """Return for each cell and stratum whether they are of one material, and whether its waves suit the cell."""
        medium = self._medium
        same, usable = np.zeros((2, len(mesh), len(self._fields)), dtype=bool)
        for region in np.unique(mesh.regions).tolist():
            cells, x = mesh.regions == region, self._samples[region]
            own, k = medium.coefficients(region, x), abs(medium.wavenumbers(region, x)).max()
            for index, stratum in enumerate(self._strata.stack.strata):
                if medium.field_in(region) is not medium.fields[self._fields[index]]:
                    continue
                alike = region in self._strata.regions[index] or not medium.differs(region, stratum.coefficients)
                resolved = abs(stratum.wavenumbers).max() <= _RESOLVED * np.maximum(k, 1 / mesh.sizes[cells])
                same[cells, index] = alike
                usable[cells, index] = alike or resolved & (not is_strong_contrast(own, stratum.coefficients))
        return same, usable

    def by_height(self, patch: int, always: bool = False) -> int:
        """Return what stands for the true response in a patch: the patch itself, if its cells take that out."""
        kind, field, strata = self._choice(patch)
        return patch if kind == _WITHIN and not always else int(self._number(_BY_HEIGHT, field, strata))

    def stratum(self, patch: int) -> int:
        """Return the stratum whose waves a patch takes out of its own field, or −1."""
        _, field, strata = self._choice(patch)
        return strata[field]

    def coefficients(self, patch: int) -> Array | None:
        """Return the coefficients of the stratum whose waves a patch takes out, or None if it takes out none."""
        return None if (index := self.stratum(patch)) == _NONE else self._strata.stack.strata[index].coefficients

    def strata_at(self, patch: int, points: Array) -> Iterator[tuple[int, Any]]:
        """Yield the strata whose waves make a patch's field, each with the index of the points at which they do."""
        kind, field, strata = self._choice(patch)
        if kind != _BY_HEIGHT:
            yield from ((stratum, ...) for stratum in strata if stratum != _NONE)
            return
        heights = points @ self._strata.stack.normal
        distance = self._beyond(heights, heights)
        # A point on a level belongs to the side of its cell.
        distance -= self._strata.slack * ((self._fields == field) + 2 * (np.arange(len(self._fields)) == strata[field]))
        level = distance.argmin(axis=-1)
        for stratum in np.flatnonzero(self._fields == field).tolist():
            yield stratum, (level == stratum) & (distance[..., stratum] <= self._reaches[stratum])
