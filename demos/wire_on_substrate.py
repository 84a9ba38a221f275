"""Light of wavelength 0.6 µm is totally reflected inside glass. A silicon wire on the surface lets some of it out."""

import numpy as np
from common import GEOMETRY, picture, report, say

from pml_dolfinx import PML, TM, Dielectric, PlaneWave, Problem

problem = Problem(
    GEOMETRY / "wire_on_substrate.geo",
    TM({"air": Dielectric(1), "glass": Dielectric(2.25), "silicon": Dielectric(15.5 + 0.2j)}),
    boundaries={"outer": PML()},
    sources=[PlaneWave((np.sin(np.radians(50)), np.cos(np.radians(50))))],  # The critical angle is 41.8°.
)
solution = problem.solve(wavelength=0.6, tolerance=1e-5)

angles = np.radians(np.arange(0.025, 360, 0.05))
index = np.where(angles < np.pi, 1, 1.5)
pattern = abs(solution.far_field(np.column_stack([np.cos(angles), np.sin(angles)]))) ** 2 * index / 1.5
sections = solution.cross_sections
say(
    f"The wire scatters {sections['scattering']:.5f} µm, {pattern[index == 1].sum() / pattern.sum():.1%} of it into air"
)
# There is no closed form, so the errors are those of two balances of energy.
title = report("Far field against scattering", 2 * np.pi * pattern.mean(), sections["scattering"])
report("Extinction against its parts", sections["extinction"], sections["scattering"] + sections["absorption"])

with picture("wire_on_substrate.png", 1, 2, size=(5, 4.2), polar=[1]) as (near, far):
    solution.plot(near, "magnitude")
    near.set_title("Electric field; lengths in µm")
    far.plot(angles, pattern)
    far.set_title(title)
