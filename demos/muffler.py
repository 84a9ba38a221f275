"""A muffler's transmission loss. Its domes end where the chamber's first radial mode cuts on, at 2615 Hz."""

import numpy as np
from common import GEOMETRY, picture, report
from scipy.special import j0, j1, jn_zeros

from pml_dolfinx import Fluid, Helmholtz, Port, PortSource, Problem

air, ports = Helmholtz(Fluid(speed=343, density=1.2)), {"inlet": Port(), "outlet": Port()}
problem = Problem(GEOMETRY / "muffler.geo", air, ports, [PortSource("inlet")], axisymmetric=True)
frequencies = np.linspace(50, 3200, 64)
losses = problem.sweep(frequency=frequencies, keep=lambda solution: solution.transmission_loss)


def mode_matching(frequency, pipe=0.02, chamber=0.08, length=0.4):
    """Return the transmission loss from the reflections of half the chamber, with a rigid end and with a soft one."""
    zeros, k = np.append(1e-9, jn_zeros(1, 121)), 2 * np.pi * frequency / 343
    wide, narrow = zeros[:, None] / chamber, zeros[:30] / pipe
    overlaps = 2 * wide * j1(wide * pipe) / (chamber * j0(zeros[:, None]) * (wide**2 - narrow**2))
    overlaps[0, 0] = pipe / chamber
    inside, outside = np.sqrt(k**2 - wide**2 + 0j), np.sqrt(k**2 - narrow**2 + 0j)
    ends = 1 / np.tan(inside * length / 2), -np.tan(inside * length / 2)
    rigid, soft = (np.linalg.inv(overlaps.T @ (end / inside * overlaps) - np.diag(1j / outside))[0, 0] for end in ends)
    return -20 * np.log10(abs(rigid - soft) / k)


with picture("muffler.png", 1, 1, size=(7, 3.4)) as axes:
    dense = np.linspace(50, 3200, 631)
    axes.plot(dense, [mode_matching(frequency) for frequency in dense], linewidth=1, label="mode matching")
    axes.plot(frequencies, losses, ".", label="computed")
    title = report("Transmission loss", losses, [mode_matching(frequency) for frequency in frequencies])
    axes.set(xlabel="Hz", ylabel="dB", title=title)
    axes.legend()
