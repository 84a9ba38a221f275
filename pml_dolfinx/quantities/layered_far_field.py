"""The far field over strata, by reciprocity with the strata's own response to a plane wave.

If w is their response to a wave of polarisation e that comes from the direction d, the far field along d has
F·e = (c/M) ∮ u·flux(w) − w·flux(u) over the open boundary. M is the modulus of that wave, and c the far field of a
unit source in free space.
"""

import numpy as np

from pml_dolfinx.physics import green
from pml_dolfinx.physics.stack import PartialWaves, Stack, Stratum
from pml_dolfinx.support.arrays import Array, batches, unit
from pml_dolfinx.support.frozen import frozen

_LEAST_COSINE = 1e-9
"""A direction along the strata is tilted by this angle, since no plane wave can arrive along them."""


@frozen(eq=False)
class StratumSources:
    """Points of the open boundary in one stratum, and at each the integral's factors on w and on its gradient."""

    points: Array
    strengths: Array

    @classmethod
    def of(cls, stratum: Stratum, points: Array, flux: Array, jumps: Array) -> "StratumSources":
        """Make them of the weighted flux of the solved field, and its weighted trace times the normal."""
        strengths = np.tensordot(jumps, stratum.matrix[:, 1:], 2)
        strengths[:, :, 0] -= flux
        return cls(points, stratum.power * strengths)

    def tested(self, waves: PartialWaves) -> Array:
        """Return the integral for each incidence of some waves."""
        sums = np.tensordot(np.exp(1j * (waves.wavevectors @ (self.points - waves.origin).T)), self.strengths, 1)
        values = sums[..., 0] + 1j * np.einsum("mwjb,mwb->mwj", sums[..., 1:], waves.wavevectors)
        return (values * waves.amplitudes).sum(axis=(1, 2))


def radiated_far(stack: Stack, side: int, wave: int, directions: Array, sources: dict[int, StratumSources]) -> Array:
    """Return F of one kind of wave, (directions, components), in the half-space on one side of a stack."""
    index, cosines = stack.half_space(side), directions @ stack.normal
    assert index is not None
    stratum, count = stack.strata[index], sum(len(item.points) for item in sources.values())
    tilted = unit(directions + np.outer(side * np.maximum(side * cosines, _LEAST_COSINE) - cosines, stack.normal))
    k, values = stratum.wavenumbers[wave], np.zeros((len(directions), stratum.components), dtype=complex)
    for some in batches(np.arange(len(directions)), 2**19 // max(count, 1)):
        for amplitudes in stratum.polarisations(wave, k * tilted[some]).swapaxes(0, 1):
            response = stack.response(index, wave, -tilted[some], amplitudes)
            for own, item in sources.items():
                for waves in response[own]:
                    values[some] += item.tested(waves)[:, None] * amplitudes.conj()
    return values * green.far_factor(stratum.coefficients[-1], k, len(stack.normal)) / stratum.power
