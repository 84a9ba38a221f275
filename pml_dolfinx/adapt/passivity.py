"""Finding a layer that gives energy back. A deeper one gives the same, so the reference cannot show this fault."""

import numpy as np

from pml_dolfinx.fem.discrete_field import DiscreteField

REASON = (
    "energy flows in from the layer. If you set it by hand, leave its settings out. If waves run backward, as in a "
    "plate or a stratum near a cut-off, add loss and use a Sommerfeld boundary where they have died out"
)


def is_fed_by_the_layer(discrete: DiscreteField, accuracy: float) -> bool:
    """Tell whether more flows in through the open boundary than a field of some relative accuracy can explain."""
    comm = discrete.comm
    inflow = -comm.allreduce(discrete.flux_integral()).imag
    if discrete.layer is None or inflow <= 10 * (discrete.flux_error or 0):
        return False
    bound, at_nodes = 0.0, tuple(discrete.open_nodes.T)
    for field in discrete.medium.fields:
        values = [mode.values[..., field.slots] for mode in discrete.modes]
        flux = sum(float(abs(mode.flux[:, field.slots]).sum()) for mode in discrete.modes)
        squares = sum(np.vdot(item, item).real for item in values)
        flux, squares, count = comm.allreduce(np.array([flux, squares, values[0].size]))
        peak = max(comm.allgather(max(abs(item[at_nodes]).max(initial=0) for item in values)))
        bound += abs(discrete.medium.row_weights[field.slots.start]) * flux * max(np.sqrt(squares / count), peak)
    return bool(inflow > 3 * accuracy * bound)
