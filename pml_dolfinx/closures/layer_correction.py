"""Correcting the layer where a stack of strata runs into it."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from pml_dolfinx.closures.backward import LayerCheck, Uncorrected
from pml_dolfinx.closures.layer_block import Correction, layer_block
from pml_dolfinx.closures.layer_parts import LayerPart, plane_part, ring_part
from pml_dolfinx.closures.section import Modes
from pml_dolfinx.closures.section_form import SectionForm
from pml_dolfinx.closures.stack import StackSection, spreads
from pml_dolfinx.closures.stack_waves import AxialWaves, CylindricalWaves, highest_order
from pml_dolfinx.domain.guides import Guide
from pml_dolfinx.fem.low_rank import LowRankBlock
from pml_dolfinx.fem.quadrature import facet_rules
from pml_dolfinx.fem.space import Space
from pml_dolfinx.mesh.mesh import NONE, OPEN
from pml_dolfinx.physics.frequency_case import Column, FrequencyCase
from pml_dolfinx.physics.layer_stretch import LayerStretch
from pml_dolfinx.physics.medium import Medium, flux_of
from pml_dolfinx.support.arrays import Array
from pml_dolfinx.support.frozen import frozen
from pml_dolfinx.support.parallel import on_root, together

_SLACK = 1e-7
"""What counts as no angle, or as no weight on a vertex."""
_EXTRA_QUADRATURE = 6
"""The degrees by which the rule for a mode's flux is raised, since a mode is no polynomial."""

_OBSTACLES = {
    "3D": "In 3D it is corrected only for strata that are not graded, are the same all around, and have no other walls "
    "than rollers on planes of symmetry. Make them so, or add loss and draw the open boundary where the wave is gone",
    "slope": "It is corrected only between flat, parallel faces. Draw them so where they meet the open boundary",
    "shape": "Here it is corrected only on a box. Draw the open boundary square to the strata, and along them",
    "profile": "Over a half-space only the layer's own profile is corrected. Leave the profile out",
}


@frozen(eq=False, kw_only=True)
class NoCorrection(LowRankBlock):
    """An empty block, which reports the wave that it should have corrected the layer for."""

    wave: Uncorrected | None

    def closure_data(self, columns: Sequence[Column]) -> list[list[Any]]:
        return [[self.wave] if self.wave else [] for _ in columns]


def _obstacle(guide: Guide, medium: Medium, layer: LayerStretch) -> str | None:
    if medium.dim == 3 and (guide.ring is None or medium.graded & set(guide.regions)):
        return "3D"
    if not guide.parallel or (spreads(guide, medium) and abs(guide.axis - [1, 0]).max() > _SLACK):
        return "slope"
    if not guide.square and medium.graded & set(guide.regions):
        return "shape"
    return "profile" if NONE in guide.walls and layer.profile is not None else None


def _waves(
    stack: StackSection, modes: Modes, order: int, start: float, check: LayerCheck
) -> AxialWaves | CylindricalWaves:
    """Return the waves that some modes make in a problem, for one Fourier order."""
    if spreads(stack.guide, stack.medium):
        around_normal = np.array([order if stack.guide.normal[1] > 0 else -order])
        return CylindricalWaves(stack, modes, np.zeros(3), np.eye(3)[0], [around_normal] * len(modes), start)
    if (ring := stack.guide.ring) is None:
        return AxialWaves(stack, modes, start)
    # An evanescent mode needs many orders, so one that a deeper layer would damp is left to that.
    modes = modes[modes.travels | check.is_undamped(modes.wavenumbers) | (abs(modes.wavenumbers) * ring.radii[1] < 1)]
    step = 2 if ring.mirrors == 2 else 1
    orders = [np.arange(0, highest_order(k, ring.radii[1], check.negligible) + step, step) for k in modes.wavenumbers]
    return CylindricalWaves(stack, modes, ring.centre, ring.bearing, orders, start, (1,) if ring.mirrors else (1, -1))


@frozen(eq=False)
class LayerCorrection(Correction):
    """The correction for one stack of strata."""

    guide: Guide

    def block(self, space: Space, case: FrequencyCase, order: int) -> LowRankBlock:
        medium, check = case.medium, self.check(case)
        nothing = LowRankBlock(np.zeros(0), [])
        suspects = on_root(space.comm, lambda: check.suspects(self.guide, medium, order))
        if not len(suspects):
            return nothing
        obstacle = _obstacle(self.guide, medium, self.layer)
        part = None if obstacle else self._part(space, medium)
        stack = check.stack(part.guide if part else self.guide, medium, order, space.degree)
        modes = on_root(space.comm, lambda: check.confirmed(stack, suspects))
        if part is None:
            wave = check.uncorrected(self.guide, medium, modes, _OBSTACLES[obstacle or "shape"])
            return NoCorrection(np.zeros(0), [], wave=wave)
        # A mode that is finer than the mesh would only spoil the others, and the reference shows the lack of it.
        mesh, k = space.mesh, modes.wavenumbers
        sizes = np.concatenate(space.comm.allgather(mesh.sizes[(mesh.facet_tags == OPEN).any(axis=1)]))
        modes = modes[check.is_undamped(k) | (abs(k) * np.median(sizes) < space.degree)]
        waves = _waves(stack, modes, order, part.start, check)
        return self._block(space, case, order, part, waves) if len(waves) else nothing

    def _part(self, space: Space, medium: Medium) -> LayerPart | None:
        if medium.dim == 3:
            return ring_part(space, self.layer, self.guide)
        return plane_part(space, self.layer, self.guide, off_axis=spreads(self.guide, medium))

    def _block(
        self, space: Space, case: FrequencyCase, order: int, part: LayerPart, waves: AxialWaves | CylindricalWaves
    ) -> LowRankBlock:
        def jets(x: Array) -> Array:
            # A guide along an axis of revolution has its modes in the operator's unknowns already.
            return waves.jets(x) * (
                case.medium.phases(order).conj()[:, None, None] if spreads(part.guide, case.medium) else 1
            )

        cell_type = space.mesh.cell_type
        with together(space.comm):
            cells = np.flatnonzero(part.cells & part.borders[:, space.mesh.cells].any(axis=(0, 2)))
            mesh, corners = space.mesh.subset(cells)[0], part.borders[:, space.mesh.cells[cells]]
            nodes, form = cell_type.nodes(space.degree)[: space.shared], SectionForm(case.medium, order)
            traces = np.zeros((len(cells), space.shared, space.slots, len(waves)), dtype=complex)
            fluxes, linear = traces.copy(), cell_type.values(1, nodes).T
            if len(cells):
                at_end = mesh.depths.max(axis=1)[mesh.cells] @ linear > 1 - _SLACK
                on_border = (corners @ linear > 1 - _SLACK).any(axis=0) & ~at_end
                x = self.layer.stretched(mesh, np.arange(len(cells)), nodes)[1]
                traces[on_border] = jets(x[on_border])[:, :, 0]
            facets = corners[:, :, cell_type.facets].all(axis=3).any(axis=0)
            for rule in facet_rules(mesh, space.degree, facets, extra=_EXTRA_QUADRATURE):
                foot, x, cofactors = self.layer.stretched(mesh, rule.cells, rule.points)
                normals = (cofactors @ rule.normals[..., None])[..., 0]
                flux = flux_of(form.volume(rule.region, foot, x), normals, jets(x))
                fluxes[rule.index(slice(None))] -= rule.integrate(flux)
        return layer_block(space, case, order, self.layer, cells, traces, fluxes)
