"""The target strength of the 38.1 mm tungsten carbide sphere with which echo sounders are calibrated.

The notches are the sphere's own resonances, which a rigid sphere would not have.
"""

import numpy as np
from common import GEOMETRY, picture, report, say

from pml_dolfinx import PML, Fluid, PlaneWave, Problem, Solid, Vibroacoustics
from pml_dolfinx.exact import ElasticScattering

water, carbide = {"speed": 1490, "density": 1030}, {"pressure_speed": 6853, "shear_speed": 4171, "density": 14900}
problem = Problem(
    GEOMETRY / "calibration_sphere.geo",
    Vibroacoustics({"water": Fluid(**water), "sphere": Solid(**carbide)}),
    boundaries={"outer": PML()},
    sources=[PlaneWave((0, 0, 1))],
    axisymmetric=True,
)
kilohertz, fine = np.r_[10:200:4, 200], np.linspace(10, 200, 381)
levels = np.array(problem.sweep(frequency=1e3 * kilohertz, keep=lambda solution: solution.target_strength()))
spheres = (ElasticScattering(2e3 * np.pi * f, water, [(0.01905, carbide)], (0, 0, 1)) for f in fine)
exact = np.array([sphere.target_strength() for sphere in spheres])
say(f"At 38 kHz: {levels[kilohertz == 38][0]:.2f} dB")

with picture("calibration_sphere.png", 1, 1, size=(8, 4.2)) as axes:
    axes.plot(fine, exact, linewidth=1, label="exact")
    axes.plot(
        kilohertz, levels, ".", label=report("Echo", 10 ** (levels / 20), 10 ** (exact[np.isin(fine, kilohertz)] / 20))
    )
    axes.set(xlabel="frequency in kHz", ylabel="target strength in dB re 1 m²")
    axes.legend()
    axes.grid(alpha=0.3)
