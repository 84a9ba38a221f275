"""Absorption, and the error estimate, in lossy materials."""

import numpy as np
import pytest
from closed_forms import solve
from drawing import K, cut, disc, drawing, within
from geometries import plane

from pml_dolfinx import Fluid, Helmholtz, PlaneWave, exact


def test_absorption_in_a_body_of_high_contrast():
    density, speed = 1e-4 * (1 + 0.5j), 100 / np.sqrt(1 + 0.5j)
    physics = Helmholtz({"air": Fluid(), "core": Fluid(speed * (1 - 1e-9j), density)})
    solution = solve(plane(core=0.8), sources=[PlaneWave((1, 0))], physics=physics, tolerance=1e-3)
    wanted = exact.PlaneWaveScattering(K, 0.8, (1, 0), exact.Penetrable(K / speed, 1 / density)).cross_sections()
    assert solution.cross_sections["absorption"] == pytest.approx(wanted["absorption"], rel=0.05)


def test_estimate_in_a_lossy_medium_does_not_depend_on_the_origin():
    def estimate(x):
        geometry = drawing(cut(disc(1.5, x), disc(0.4, x)), body=within(0.4, (x, 0, 0)))
        physics = Helmholtz(Fluid(1 - 0.05j))
        return solve(geometry, sources=[PlaneWave((1, 0))], physics=physics, estimate_error=True).error_estimate

    assert 0.5 < estimate(400) / estimate(0) < 2
