"""Correcting the layer for the few modes that it treats wrongly, by a low-rank block.

In the part of the layer that a guide runs into, the field is written w + Σ a Φ. The Φ are the true outgoing modes, and
the layer is left with w. Each amplitude a is fixed by reciprocity: w must hold none of the mode that runs against Φ,
which is the one that the layer would have taken. With E the nodal values of Φ on the border of that part, the unknowns
are u = w + Σ a E, and the form gains −c (Eᵀc)⁻¹ cᵀ with c = (the layer's matrix) E − ∮ flux(Φ)·v. It stays symmetric.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from pml_dolfinx.closures.backward import LayerCheck, Uncorrected
from pml_dolfinx.closures.section import Modes, inverse_root
from pml_dolfinx.closures.section_form import SectionForm
from pml_dolfinx.closures.stack import Stack, spreads
from pml_dolfinx.domain.guides import Guide
from pml_dolfinx.fem.assembly import Assembler
from pml_dolfinx.fem.low_rank import CellNodes, LowRankBlock, Moments
from pml_dolfinx.fem.quadrature import facet_rules
from pml_dolfinx.fem.space import Space
from pml_dolfinx.linalg.condensation import Condensed
from pml_dolfinx.mesh.mesh import END, LAYER, NONE
from pml_dolfinx.physics.frequency_case import Column, FrequencyCase
from pml_dolfinx.physics.layer_stretch import LayerStretch
from pml_dolfinx.physics.medium import Medium, flux_of
from pml_dolfinx.support.arrays import Array, unit
from pml_dolfinx.support.parallel import on_root, together

_SLACK = 1e-7
"""What counts as no angle, or as no distance beside the size of a guide."""
_STEEPEST = 0.8
"""The least cosine between a cut and the normal of the strata. Along a flatter one, a backward wave would grow."""
_OFF_AXIS = 0.2
"""The least radius of a cut over that of the open boundary, since a cylindrical wave is singular on the axis."""

_OBSTACLES = {
    "3D": "In 3D the layer is not corrected for that. Make the model axisymmetric, or add loss and draw the open "
    "boundary where the wave has died out",
    "slope": "It is corrected only between flat, parallel faces. Draw them so where they meet the open boundary",
    "shape": "Here it is corrected only on a box. Draw the open boundary square to the strata, and along them",
    "profile": "Over a half-space only the layer's own profile is corrected. Leave the profile out",
}


@dataclass(frozen=True, eq=False, kw_only=True)
class NoCorrection(LowRankBlock):
    """An empty block, which reports the wave that it should have corrected the layer for."""

    wave: Uncorrected | None

    def readings(self, columns: Sequence[Column]) -> list[list[Any]]:
        return [[self.wave] if self.wave else [] for _ in columns]


@dataclass(frozen=True, eq=False)
class _Part:
    """The part of this rank's layer that a guide runs into.

    Attributes:
        guide: The guide, with each half-space ending where the cut through the layer begins.
        cells: Marks the cells.
        borders: Marks the vertices on the open boundary, and those on each cut: (borders, vertices).
        start: The least coordinate along the guide's axis.
    """

    guide: Guide
    cells: Array
    borders: Array
    start: float


def _part(space: Space, layer: LayerStretch, guide: Guide, off_axis: bool) -> _Part | None:
    """Find it, or return None if a half-space has no cut: a line of the layer's cells that runs down into it."""
    mesh, axis, normal, heights = space.mesh, guide.axis, guide.normal, guide.heights.copy()
    slack, offsets = _SLACK * np.ptp(heights), layer.thickness * np.einsum("vs,vsi->vi", mesh.depths, mesh.directions)
    feet, directions = mesh.points - offsets, unit(offsets)
    ahead = feet @ axis + (offsets @ axis if layer.box else 0)
    on_walls = np.zeros(len(feet), dtype=bool)
    on_walls[mesh.facet_vertices(*np.nonzero(~np.isin(mesh.facet_tags, (NONE, END))))] = True
    at, leaning = feet @ normal, directions @ axis
    middles, onward = at[mesh.cells].mean(axis=1), ahead[mesh.cells].mean(axis=1)
    cells = (offsets @ axis)[mesh.cells].mean(axis=1) > 0
    cells &= (middles > heights[0]) & (middles < heights[-1])
    borders, start = [~mesh.depths.any(axis=1)], (guide.outline @ axis).min()
    for end, sign in ((0, -1), (-1, 1)):
        if guide.walls[end] != NONE:
            continue
        face, margin = guide.heights[end - sign], 0.05 * abs(guide.heights[end] - guide.heights[end - sign])
        fit = (sign * directions @ normal > _STEEPEST) & (leaning > -0.1) & ((mesh.depths > 0).sum(axis=1) == 1)
        fit &= (sign * (at - face) > slack) & (sign * (at - guide.heights[end]) < margin) & ~on_walls
        fit &= ahead > (_OFF_AXIS * (guide.outline @ axis).max() if off_axis else -np.inf)
        rows = np.column_stack([np.round(abs(leaning[fit]) / _SLACK), -ahead[fit], at[fit]])
        found = np.concatenate(space.comm.allgather(rows[np.lexsort(rows.T[1::-1])[:1]]))
        if not len(found):
            return None
        _, behind, heights[end] = found[np.lexsort(found.T[1::-1])[0]]
        beyond = sign * (middles - face) > 0
        cells = np.where(beyond, onward > slack - behind, cells)
        borders.append((abs(ahead + behind) < slack) & (abs(at - heights[end]) < slack))
        start = min(start, -behind)
    return _Part(replace(guide, heights=heights), cells & (mesh.cell_tags == LAYER), np.array(borders), float(start))


def _obstacle(guide: Guide, medium: Medium, layer: LayerStretch) -> str | None:
    if medium.dim == 3:
        return "3D"
    if not guide.parallel or (spreads(guide, medium) and abs(guide.axis - [1, 0]).max() > _SLACK):
        return "slope"
    if not guide.square and medium.graded & set(guide.regions):
        return "shape"
    return "profile" if NONE in guide.walls and layer.profile is not None else None


def correction(
    assembler: Assembler, space: Space, cells: Array, traces: Array, fluxes: Array, scales: Array
) -> LowRankBlock:
    """Return the block for some modes. It is collective.

    Args:
        assembler: That of the `cells` alone, which are the layer's along the border of its corrected part.
        traces: The modes' values on that border, (cells, skeleton nodes, slots, modes).
        fluxes: Each cell's share of ∮ flux·v into that part, with weighted rows.
        scales: The size of each slot's field.
    """
    products = np.zeros_like(traces)
    with together(space.comm):
        for batch in assembler.batches:
            schur = Condensed.of(batch.index, assembler.matrices(batch), space.shared * batch.field.components)[1]
            own = traces[batch.index]
            products[batch.index] = (schur @ own.reshape(len(own), -1, own.shape[3])).reshape(own.shape)
        for term in assembler.facet_terms:
            term.add_product(traces, products)
    c = products * assembler.medium.row_weights[:, None] + fluxes
    peaks = np.max(space.comm.allgather(abs(traces / scales[:, None]).max(axis=(0, 1, 2), initial=0)), axis=0)
    pairs = space.comm.allreduce(np.tensordot(traces, c, ([0, 1, 2], [0, 1, 2]))) / np.outer(peaks, peaks)
    c = c @ space.comm.bcast(inverse_root((pairs + pairs.T) / 2) / peaks[:, None])
    scale = max(space.comm.allgather(abs(c * scales[:, None]).max(initial=0))) ** 2
    pieces = [Moments(CellNodes(cells, np.arange(space.shared)), slice(0, space.slots), c)] if len(cells) else []
    return LowRankBlock(np.ones(c.shape[3]), pieces, scale)


@dataclass(frozen=True, eq=False)
class LayerCorrection:
    """The correction for one guide. `clearance` is the least distance from a source or a scatterer to the layer."""

    guide: Guide
    layer: LayerStretch
    clearance: float

    @property
    def description(self) -> dict[str, Any]:
        return {}

    def block(self, space: Space, case: FrequencyCase, order: int) -> LowRankBlock:
        medium, check = case.medium, LayerCheck(self.layer.depth, self.clearance, case.tolerance)
        nothing = LowRankBlock(np.zeros(0), [])
        suspects = on_root(space.comm, lambda: check.suspects(self.guide, medium, order))
        if not len(suspects):
            return nothing
        obstacle = _obstacle(self.guide, medium, self.layer)
        part = None if obstacle else _part(space, self.layer, self.guide, spreads(self.guide, medium))
        guide = part.guide if part else self.guide
        stack = check.stack(guide, medium, order, space.degree)
        modes = on_root(space.comm, lambda: check.confirmed(stack, suspects))
        if part is None:
            return NoCorrection(
                np.zeros(0), [], wave=check.uncorrected(guide, medium, modes, _OBSTACLES[obstacle or "shape"])
            )
        modes = modes[stack.can_reach(modes, order, part.start)]
        return self._block(space, case, order, part, stack, modes) if len(modes) else nothing

    def _block(
        self, space: Space, case: FrequencyCase, order: int, part: _Part, stack: Stack, modes: Modes
    ) -> LowRankBlock:
        cell_type, medium = space.mesh.cell_type, case.medium
        with together(space.comm):
            cells = np.flatnonzero(part.cells & part.borders[:, space.mesh.cells].any(axis=(0, 2)))
            own, corners = space.part.subset(cells), part.borders[:, space.mesh.cells[cells]]
            mesh, nodes, form = own.mesh, cell_type.nodes(space.degree)[: space.shared], SectionForm(medium, order)
            traces = np.zeros((len(cells), space.shared, space.slots, len(modes)), dtype=complex)
            fluxes, linear = traces.copy(), cell_type.values(1, nodes).T
            if len(cells):
                on_border = (corners @ linear > 1 - 1e-9).any(axis=0) & (
                    mesh.depths.max(axis=1)[mesh.cells] @ linear < 1 - 1e-9
                )
                x = self.layer.stretched(mesh, np.arange(len(cells)), nodes)[1]
                traces[on_border] = stack.jets(modes, x[on_border], order, part.start)[:, :, 0]
            for rule in facet_rules(
                mesh, space.degree, corners[:, :, cell_type.facets].all(axis=3).any(axis=0), extra=6
            ):
                foot, x, cofactors = self.layer.stretched(mesh, rule.cells, rule.points)
                normals, jets = (cofactors @ rule.normals[..., None])[..., 0], stack.jets(modes, x, order, part.start)
                fluxes[rule.index(slice(None))] -= rule.integrate(
                    flux_of(form.volume(rule.region, foot, x), normals, jets)
                )
            assembler = Assembler(own, space.degree, medium, order, self.layer)
        return correction(assembler, space, cells, traces, fluxes, case.slot_scales)
