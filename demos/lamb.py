"""Lamb's problem: a line load of 1 MN/m at 12 Hz on soil. Rayleigh waves run along the surface into the layer."""

import numpy as np
from common import GEOMETRY, compare, picture, report, scattered

from pml_dolfinx import PML, Elasticity, PointSource, Problem, Solid
from pml_dolfinx.exact import lamb

soil, force = {"young": 2e8, "poisson": 0.3, "density": 1800}, (0, -1e6)
problem = Problem(
    GEOMETRY / "ground.geo",
    Elasticity(Solid(**soil)),
    boundaries={"outer": PML()},
    sources=[PointSource((0, 0), force)],
)
solution = problem.solve(frequency=12, tolerance=1e-3)

points = scattered((-60, -50), (60, 0), inner=3, count=400)
title = report("Displacement", solution.evaluate(points), lamb(points, solution.omega, **soil, force=force))
x = np.linspace(3, 60, 180)
surface = np.column_stack([x, 0 * x])
computed, expected = solution.evaluate(surface), lamb(surface, solution.omega, **soil, force=force)

with picture("lamb.png", 2, 1, size=(8, 3.4)) as (ground, cut):
    solution.plot(ground, component=1)
    ground.set_title(title)
    cut.set(xlabel="x in m", ylabel="mm", title=report("On the surface", computed, expected))
    for i, label in enumerate(["Re $u_x$", "Re $u_y$"]):
        compare(cut, x, 1e3 * computed[:, i].real, 1e3 * expected[:, i].real, label)
