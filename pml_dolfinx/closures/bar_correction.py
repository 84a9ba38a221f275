"""Correcting the layer where a bar runs into it, by the modes of the mesh's own facets there."""

import numpy as np

from pml_dolfinx.closures.backward import are_suspect
from pml_dolfinx.closures.layer_block import Correction, layer_block
from pml_dolfinx.closures.mesh_section import MeshSection
from pml_dolfinx.closures.section import Modes
from pml_dolfinx.domain.bars import Bar
from pml_dolfinx.fem.low_rank import LowRankBlock
from pml_dolfinx.fem.space import Space
from pml_dolfinx.mesh.mesh import LAYER, OPEN
from pml_dolfinx.physics.frequency_case import FrequencyCase
from pml_dolfinx.support.frozen import frozen
from pml_dolfinx.support.parallel import on_root

_MOST_EVANESCENT = 40
"""The evanescent modes that are looked at. Higher ones lean so little that every layer damps them."""


@frozen(eq=False)
class BarCorrection(Correction):
    """The correction for a bar that is cut square."""

    bar: Bar

    def block(self, space: Space, case: FrequencyCase, order: int) -> LowRankBlock:
        mesh, outline, check = space.mesh, self.bar.outline, self.check(case)
        width, x = float(np.ptp(outline, axis=0).max()), mesh.points[mesh.cells[:, mesh.cell_type.facets]]
        in_plane = (abs((x - outline[0]) @ self.bar.axis) < 1e-4 * width).all(axis=2)
        section = MeshSection(space, case.medium, order, in_plane & (mesh.facet_tags == OPEN), self.bar.axis)

        def wrong() -> Modes:
            evanescent = section.count_within(min(check.fastest_decay, 1e3 / width)) - section.count_within(0)
            modes = section.modes(min(evanescent + 2 * space.slots, _MOST_EVANESCENT), width)
            k = modes.wavenumbers
            return modes[are_suspect(k, abs(section.wavenumbers[0]).min()) & (check.errors(k) > 0)]

        if not len(modes := on_root(space.comm, wrong)):
            return LowRankBlock(np.zeros(0), [])
        layer_cells = np.flatnonzero(mesh.cell_tags == LAYER)
        rows, on_section = section.rows_in(layer_cells, np.arange(space.shared))
        touching = on_section.any(axis=1)
        rows, on_section = rows[touching], on_section[touching]
        sharing = space.comm.allreduce(np.bincount(rows[on_section], minlength=len(modes.shapes)))
        traces, fluxes = (
            nodal[rows] * on_section[..., None, None] for nodal in (modes.shapes, modes.fluxes / sharing[:, None, None])
        )
        return layer_block(space, case, order, self.layer, layer_cells[touching], traces, fluxes)
