"""The target strength of a rigid and a soft sphere of radius 0.01 m in sea water, against frequency.

At 38 kHz, Jech et al. (JASA 138, 2015) give −49.09 dB and −45.00 dB.
"""

import numpy as np
from common import GEOMETRY, picture, report, say

from pml_dolfinx import PML, Dirichlet, Fluid, Helmholtz, Neumann, PlaneWave, Problem
from pml_dolfinx.exact import PlaneWaveScattering

speed, kilohertz, fine = 1477.3, np.arange(14, 201, 8), np.linspace(12, 200, 200)


def exact(body, kilohertz):
    spheres = (PlaneWaveScattering(2e3 * np.pi * f / speed, 0.01, (0, 0, 1), body) for f in kilohertz)
    return np.array([20 * np.log10(abs(sphere.far_field([(0, 0, -1)])[0])) for sphere in spheres])


with picture("target_strength.png", 1, 1, size=(7, 4.2)) as axes:
    for body, condition in {"rigid": Neumann(0), "soft": Dirichlet(0)}.items():
        problem = Problem(
            GEOMETRY / "target.geo",
            Helmholtz(Fluid(speed, density=1026.8)),
            boundaries={"sphere": condition, "outer": PML()},
            sources=[PlaneWave((0, 0, 1))],
            axisymmetric=True,
        )
        levels = np.array(problem.sweep(frequency=1e3 * kilohertz, keep=lambda solution: solution.target_strength()))
        say(f"The {body} sphere at 38 kHz: {levels[kilohertz == 38][0]:.2f} dB")
        label = report(f"{body.capitalize()} echo", 10 ** (levels / 20), 10 ** (exact(body, kilohertz) / 20))
        (line,) = axes.plot(fine, exact(body, fine), linewidth=1)
        axes.plot(kilohertz, levels, "o", color=line.get_color(), label=label)
    axes.set(xlabel="frequency in kHz", ylabel="target strength in dB re 1 m²")
    axes.legend(title="lines: exact")
    axes.grid(alpha=0.3)
