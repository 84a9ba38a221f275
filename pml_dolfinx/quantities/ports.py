"""What leaves through the ports: amplitudes, shares of the incident power, and the transmission loss."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from pml_dolfinx.closures.ports import PortWaves
from pml_dolfinx.errors import UndefinedError
from pml_dolfinx.fem.discrete_field import DiscreteField
from pml_dolfinx.support.arrays import Array


def _leaving(discrete: DiscreteField) -> Iterator[tuple[int, PortWaves, Array, float]]:
    """Yield for each Fourier mode and port: the mode's number, the port, all its amplitudes, and what flows out."""
    for mode, waves in discrete.closure_data(PortWaves):
        own = waves.amplitudes(discrete.comm, discrete.part, mode.values, discrete.medium.phases(mode.number))
        yield mode.number, waves, own, float(np.vdot(own, waves.flows @ own).imag)


def port_outflow(discrete: DiscreteField) -> float:
    """Return Im ∮ conj(u)·flux of all that leaves through the ports."""
    return discrete.coordinates.turn * sum(flow for _, _, _, flow in _leaving(discrete))


def ports(discrete: DiscreteField) -> dict[str, dict[str, Any]]:
    """Return each port's "amplitudes", and its "share" if power comes in through some port."""
    amplitudes, outgoing, incident = {}, dict[int, float](), 0.0
    for number, waves, own, flow in _leaving(discrete):
        outgoing[waves.facet_tag] = outgoing.get(waves.facet_tag, 0.0) + flow
        incident += waves.incoming
        if number == (discrete.excitation.mode or 0):
            amplitudes[waves.facet_tag] = own[waves.travels]
    if not amplitudes:
        raise UndefinedError("The problem has no port. Give a flat end of a duct the condition Port.")
    shares = {tag: {"share": power / incident} if incident else {} for tag, power in outgoing.items()}
    return {discrete.tags.boundaries[tag].name: shares[tag] | {"amplitudes": own} for tag, own in amplitudes.items()}


def transmission_loss(discrete: DiscreteField) -> float:
    """Return −10 log₁₀ of the shares of all ports but the one that is driven."""
    found, excitation = ports(discrete), discrete.excitation
    if len(found) < 2 or len(excitation.sources) != 1 or len(excitation.ports) != 1 or discrete.tags.driven:
        raise UndefinedError(
            "The transmission loss needs one port source, nothing else that drives, and a second port."
        )
    (load,) = excitation.ports
    inlet = discrete.tags.boundaries[load.facet_tag].name
    if "share" not in found.pop(inlet):
        raise UndefinedError(
            f"There is no transmission loss, because mode {load.mode} brings no power in through {inlet!r}: its "
            "amplitude is zero, or the frequency is below its cut-off."
        )
    return float(-10 * np.log10(max(sum(port["share"] for port in found.values()), 1e-300)))
