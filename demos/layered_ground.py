"""A machine pushes on soil over rock with 10 kN at 25 Hz. The soil guides waves along the surface.

There is no closed form, so the error that is printed is the package's own estimate.
"""

import numpy as np
from common import GEOMETRY, picture, say

from pml_dolfinx import PML, Elasticity, PointSource, Problem, Solid

soil = Solid(pressure_speed=400, shear_speed=200, density=1800)
rock = Solid(pressure_speed=900, shear_speed=500, density=2100)
problem = Problem(
    GEOMETRY / "layered_ground.geo",
    Elasticity({"soil": soil, "rock": rock}),
    boundaries={"outer": PML()},
    sources=[PointSource((0, 0), (0, 0, -1e4))],
    axisymmetric=True,
)
solution = problem.solve(frequency=25, tolerance=1e-3)
say(title := f"Estimate: error {solution.error_estimate:.1e}")
say(f"The ground takes {solution.power:.1f} W")

r = np.linspace(1, 45, 300)
surface = 1e6 * abs(solution.evaluate(np.column_stack([r, 0 * r])))
with picture("layered_ground.png", 2, 1, size=(7.5, 3.6)) as (ground, cut):
    solution.plot(ground, component=2)
    ground.set_title(title)
    cut.semilogy(r, surface[:, [0, 2]], label=["outwards", "upwards"])
    cut.set(xlabel="r in m", ylabel="amplitude in µm", title="On the surface")
    cut.legend()
