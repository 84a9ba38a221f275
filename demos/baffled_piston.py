"""A loudspeaker: a piston of radius 0.1 m in an endless rigid wall, at 5 kHz. Its directivity against Rayleigh's."""

import numpy as np
from common import GEOMETRY, compare, picture, report, say

from pml_dolfinx import PML, Fluid, Helmholtz, Problem, Velocity
from pml_dolfinx.exact import BaffledPiston

frequency, speed, density, velocity = 5000, 343, 1.2, 0.01
problem = Problem(
    GEOMETRY / "piston.geo",
    Helmholtz(Fluid(speed, density)),
    boundaries={"piston": Velocity(velocity), "outer": PML()},
    axisymmetric=True,
)
solution = problem.solve(frequency=frequency, tolerance=1e-4)

exact = BaffledPiston(2 * np.pi * frequency / speed, 0.1, velocity, speed, density)
theta = np.radians(np.arange(-90, 90.1, 0.5))
directions = np.column_stack([np.sin(theta), 0 * theta, np.cos(theta)])
computed, expected = solution.far_field(directions), exact.far_field(directions)
say(f"Sound pressure level on the axis at 0.25 m: {solution.sound_pressure_level([(0, 0.25)])[0]:.1f} dB")
report("Power", solution.power, exact.power())

with picture("baffled_piston.png", 1, 2, size=(5.2, 4), polar=[1]) as (near, far):
    solution.plot(near, "magnitude")
    near.set_title("Pressure in Pa")
    levels = 20 * np.log10(abs(np.array([computed, expected])) / abs(expected).max())
    compare(far, theta, *levels, "dB", title=report("Far field", computed, expected))
    far.set(theta_zero_location="N", theta_direction=-1, thetalim=(-np.pi / 2, np.pi / 2), ylim=(-50, 2))
    far.set_rticks([-40, -20, 0])
