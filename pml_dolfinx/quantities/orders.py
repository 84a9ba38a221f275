"""The shares of the incident power that the diffraction orders of a periodic cell carry away."""

import numpy as np

from pml_dolfinx.closures.rayleigh import rules_on_end
from pml_dolfinx.domain.summary import open_tags
from pml_dolfinx.errors import UndefinedError
from pml_dolfinx.fem.discrete_field import DiscreteField
from pml_dolfinx.physics.periodic_background import HalfSpace, PeriodicBackground, travelling
from pml_dolfinx.physics.stack import Stratum
from pml_dolfinx.quantities.power import only_plane_wave
from pml_dolfinx.support.arrays import Array

Shares = dict[int | str, float]


def diffraction_orders(discrete: DiscreteField) -> dict[str, Shares]:
    """Return the share of each order that travels, through the end that the wave comes in by and through the other."""
    background = discrete.background
    if not isinstance(background, PeriodicBackground):
        raise UndefinedError("There are no diffraction orders, because the problem has no Periodic sides.")
    if not background.ends:
        raise UndefinedError(
            "Diffraction orders are defined for a cell that repeats in all directions along its open boundary, with "
            "one uniform medium beyond each end. Use probes and the power instead."
        )
    incident = only_plane_wave(discrete, "Diffraction orders are")
    wavevector, amplitude = incident.wavevectors[0], incident.amplitudes[0]
    entry = background.entry(wavevector.real)
    assert entry is not None
    if not entry.outside.lossless:
        raise UndefinedError("Diffraction orders are not defined when the wave comes in through a medium that absorbs.")
    stratum = _stratum(entry)
    inflow = stratum.power * np.vdot(amplitude, stratum.flux(wavevector, amplitude, -entry.normal)).imag
    result: dict[str, Shares] = {"reflected": {}, "transmitted": {}}
    for end in background.ends:
        numbers, tangential = background.floquet.orders_below(travelling(end.outside.wavenumbers))
        if len(numbers):
            moments = _moments(discrete, end, tangential, total=end is not entry)
            flows = _outflows(end, tangential, moments / background.floquet.area)
            keys = [row[0] if len(row) == 1 else ",".join(map(str, row)) for row in numbers.tolist()]
            shares = (flows / inflow).real.tolist()
            result["reflected" if end is entry else "transmitted"] = dict(zip(keys, shares, strict=True))
    return result


def _stratum(end: HalfSpace) -> Stratum:
    field, medium, coefficients = end.outside.field, end.outside.medium, end.outside.coefficients
    matrix = medium.pointwise(field.equation, "volume", coefficients=coefficients)
    matrix = matrix.reshape((field.components, 1 + medium.dim) * 2)
    return Stratum(0.0, np.inf, coefficients, matrix, end.outside.wavenumbers, field.equation.power(medium.omega).real)


def _moments(discrete: DiscreteField, end: HalfSpace, tangential: Array, total: bool) -> Array:
    """Return ∫ u exp(−ik·x) of the outgoing or the total field over one end, as (orders, components)."""
    slots, (mode,) = end.outside.field.slots, discrete.modes
    sums = np.zeros((len(tangential), end.outside.field.components), dtype=complex)
    for rule in rules_on_end(discrete.mesh, discrete.degree, open_tags(discrete.tags), end, tangential):
        values = rule.values @ mode.values[rule.index(slots)]
        if total:
            values += discrete.excitation.known_jets(rule.x, 0, rule.region)[:, :, slots, 0]
        sums += np.einsum("cqn,cqi->ni", np.exp(-1j * rule.x @ tangential.T), values * rule.weights[..., None])
    return discrete.comm.allreduce(sums)


def _outflows(end: HalfSpace, tangential: Array, values: Array) -> Array:
    """Return the flow of energy of each order, by splitting its value into the outgoing waves of each kind.

    No computed flux enters, whose error would swamp the small one of a grazing order.
    """
    stratum, normal = _stratum(end), end.normal_wavenumbers(tangential)
    amplitudes, fluxes = [], []
    for kind in range(normal.shape[1]):
        wavevectors = tangential + normal[:, [kind]] * end.normal
        amplitudes.append(stratum.polarisations(kind, wavevectors))
        fluxes.append(stratum.flux(wavevectors[:, None], amplitudes[-1], end.normal))
    strengths = np.linalg.solve(np.concatenate(amplitudes, axis=1).swapaxes(1, 2), values[..., None])
    return stratum.power * (values.conj() * (np.concatenate(fluxes, axis=1) * strengths).sum(axis=1)).sum(axis=1).imag
