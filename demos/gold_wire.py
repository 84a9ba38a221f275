"""Light of wavelength 0.4 µm meets a gold wire of radius 0.05 µm. Its cross sections and far field, against Mie."""

import numpy as np
from common import GEOMETRY, compare, picture, report, say

from pml_dolfinx import PML, TE, Dielectric, PlaneWave, Problem
from pml_dolfinx.exact import Penetrable, PlaneWaveScattering

wavelength = 0.4
gold = -1.0782 + 5.8089j  # As in DOLFINx's scattering demos, which take it from Olmon et al., PRB 86, 235147 (2012).
problem = Problem(
    GEOMETRY / "wire.geo",
    TE({"gold": Dielectric(gold), "vacuum": Dielectric(1)}),
    boundaries={"outer": PML()},
    sources=[PlaneWave((1, 1))],
)
solution = problem.solve(wavelength=wavelength, tolerance=1e-5)

k = 2 * np.pi / wavelength
mie = PlaneWaveScattering(k, 0.05, (1, 1), Penetrable(k * np.sqrt(gold), alpha_ratio=1 / gold))
for name, expected in mie.cross_sections().items():
    say(f"The {name} cross section is {solution.cross_sections[name]:.6f} µm")
    report(name.capitalize(), solution.cross_sections[name], expected)
angles = np.radians(np.arange(361))
directions = np.column_stack([np.cos(angles), np.sin(angles)])
computed, expected = solution.far_field(directions), mie.far_field(directions)

with picture("gold_wire.png", 1, 2, size=(5, 4.2), polar=[1]) as (near, far):
    solution.plot(near, "magnitude")
    near.set_title("Magnetic field; lengths in µm")
    compare(far, angles, abs(computed), abs(expected), "|F|", title=report("Far field", computed, expected))
    far.set_rticks([0.05, 0.1, 0.15])
    far.set_rlabel_position(135)
