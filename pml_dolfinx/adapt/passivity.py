"""Finding a layer that gives energy back. A deeper one gives the same, so the reference cannot show this fault."""

import numpy as np

from pml_dolfinx.fem.discrete_field import DiscreteField

REASON = (
    "energy flows in from the layer. If you set it by hand, leave its settings out. If waves run backward, as in a "
    "plate or a stratum near a cut-off, add loss and use a Sommerfeld boundary where they have died out"
)


def is_fed_by_the_layer(wave: DiscreteField, accuracy: float) -> bool:
    """Tell whether more flows in through the open boundary than a field of some relative accuracy can explain."""
    comm = wave.comm
    inflow = -comm.allreduce(wave.flux_integral()).imag
    if wave.absorber is None or inflow <= 10 * (wave.flux_error or 0):
        return False
    flux = sum(float(abs(item.flux).sum()) for item in wave.components)
    squares = sum(np.vdot(item.values, item.values).real for item in wave.components)
    flux, squares, count = comm.allreduce(np.array([flux, squares, wave.components[0].values.size]))
    peak = max(
        comm.allgather(max(abs(item.values[tuple(wave.open_boundary.T)]).max(initial=0) for item in wave.components))
    )
    return bool(inflow > 3 * accuracy * flux * max(np.sqrt(squares / count), peak))
