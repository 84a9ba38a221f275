"""The low-rank block that corrects the layer for the few modes that it treats wrongly.

In the part of the layer that a guide runs into, the field is written w + Σ a Φ. The Φ are the true outgoing modes, and
the layer is left with w. Each amplitude a is fixed by reciprocity: w must hold none of the mode that runs against Φ,
which is the one that the layer would have taken. With E the nodal values of Φ on the border of that part, the unknowns
are u = w + Σ a E, and the form gains −c (Eᵀc)⁻¹ cᵀ with c = (the layer's matrix) E − ∮ flux(Φ)·v. It stays symmetric.
"""

from typing import Any

import numpy as np

from pml_dolfinx.closures.backward import LayerCheck
from pml_dolfinx.closures.section import inverse_root
from pml_dolfinx.fem.assembly import Assembler
from pml_dolfinx.fem.low_rank import CellNodes, LowRankBlock, Moments
from pml_dolfinx.fem.space import Space
from pml_dolfinx.linalg.condensation import Condensed
from pml_dolfinx.physics.frequency_case import FrequencyCase
from pml_dolfinx.physics.layer_stretch import LayerStretch
from pml_dolfinx.support.arrays import Array
from pml_dolfinx.support.frozen import frozen
from pml_dolfinx.support.parallel import together


@frozen(eq=False)
class Correction:
    """A correction of a layer. `clearance` is the least distance from a source or a scatterer to that layer."""

    layer: LayerStretch
    clearance: float

    @property
    def description(self) -> dict[str, Any]:
        return {}

    def check(self, case: FrequencyCase) -> LayerCheck:
        """Return what judges the modes at one frequency."""
        return LayerCheck(self.layer.depth, self.clearance, case.tolerance)


def layer_block(
    space: Space, case: FrequencyCase, order: int, layer: LayerStretch, cells: Array, traces: Array, fluxes: Array
) -> LowRankBlock:
    """Return the block for some modes. It is collective.

    The `cells` are those of the corrected part that touch its border. `traces` are the modes' values on that border, as
    (cells, skeleton nodes, slots, modes), and `fluxes` each cell's share of ∮ flux·v into the part, with weighted rows.
    """
    products, scales = np.zeros_like(traces), case.slot_scales
    with together(space.comm):
        assembler = Assembler(space.part.subset(cells), space.degree, case.medium, order, layer)
        for batch in assembler.batches:
            schur = Condensed.of(batch.index, assembler.matrices(batch), space.shared * batch.field.components)[1]
            own = traces[batch.index]
            products[batch.index] = (schur @ own.reshape(len(own), -1, own.shape[3])).reshape(own.shape)
        for term in assembler.facet_terms:
            term.add_product(traces, products)
    c = products * case.medium.row_weights[:, None] + fluxes
    peaks = np.max(space.comm.allgather(abs(traces / scales[:, None]).max(axis=(0, 1, 2), initial=0)), axis=0)
    pairs = space.comm.allreduce(np.tensordot(traces, c, ([0, 1, 2], [0, 1, 2]))) / np.outer(peaks, peaks)
    c = c @ space.comm.bcast(inverse_root((pairs + pairs.T) / 2) / peaks[:, None])
    scale = max(space.comm.allgather(abs(c * scales[:, None]).max(initial=0))) ** 2
    pieces = [Moments(CellNodes(cells, np.arange(space.shared)), slice(0, space.slots), c)] if len(cells) else []
    return LowRankBlock(np.ones(c.shape[3]), pieces, scale)
