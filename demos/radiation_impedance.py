"""The radiation impedance of a baffled piston against Rayleigh's formula, with the estimated error as a band."""

import numpy as np
from common import GEOMETRY, compare, picture, report
from scipy.special import j1, struve

from pml_dolfinx import PML, Fluid, Helmholtz, Problem, Velocity

radius, speed, density = 0.1, 343, 1.2
boundaries = {"piston": Velocity(1), "outer": PML()}
problem = Problem(GEOMETRY / "piston.geo", Helmholtz(Fluid(speed, density)), boundaries, axisymmetric=True)


def impedance(solution):
    """Return the mean pressure over the velocity, in units of the air's own impedance."""
    return solution.mean("piston") / (density * speed)


ka = np.linspace(0.25, 6, 24)
rows = problem.sweep(omega=ka * speed / radius, goal=impedance, keep=lambda s: (impedance(s), s.error_of(impedance)))
computed, estimate = map(np.array, zip(*rows, strict=True))
exact = 1 - (j1(2 * ka) + 1j * struve(1, 2 * ka)) / ka

with picture("radiation_impedance.png", 1, 2, size=(5, 3.7)) as (values, errors):
    compare(values, ka, computed.real, exact.real, "resistance")
    compare(values, ka, -computed.imag, -exact.imag, "reactance", xlabel="ka", ylabel="Z/ρc")
    values.set_title(report("Impedance", computed, exact))
    errors.fill_between(ka, -estimate, estimate, alpha=0.25, label="estimated error")
    errors.plot(ka, ((computed - exact) / abs(exact)).real, ".", label="true, of the resistance")
    errors.plot(ka, ((exact - computed) / abs(exact)).imag, ".", label="true, of the reactance")
    errors.set(xlabel="ka", title="Error over |Z|, for a tolerance of 1e-3")
    errors.legend(fontsize="small")
