"""The faults of a layer that no reference can show: it reflects a backward wave, or gives energy back."""

import numpy as np

from pml_dolfinx.closures.backward import Uncorrected
from pml_dolfinx.fem.discrete_field import DiscreteField

_INFLOW = (
    "energy flows in from the layer. If you set it by hand, leave its settings out. If the medium outside has a "
    "negative index, so that all its waves run backward, add loss and use a Sommerfeld boundary where they are gone"
)


def backward_error(discrete: DiscreteField) -> float:
    """Return about what the backward waves that the layer is not corrected for add to the relative error."""
    return max((wave.error for _, wave in discrete.closure_data(Uncorrected)), default=0.0)


def layer_fault(discrete: DiscreteField, accuracy: float) -> tuple[float, str]:
    """Return the relative error of a fault of the layer, or zero, and its cause. It is collective."""
    faults = [(wave.error, wave.cause) for _, wave in discrete.closure_data(Uncorrected)]
    worst = max(faults, default=(0.0, ""))
    return (1.0, worst[1] or _INFLOW) if _is_fed_by_the_layer(discrete, accuracy) else worst


def _is_fed_by_the_layer(discrete: DiscreteField, accuracy: float) -> bool:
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
