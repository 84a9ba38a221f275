"""A dielectric rod's scattering spectrum, and the resonances behind its peaks, against the exact ones."""

import numpy as np
from common import GEOMETRY, compare, picture, report

from pml_dolfinx import PML, TM, Dielectric, PlaneWave, Problem
from pml_dolfinx.exact import Penetrable, PlaneWaveScattering
from pml_dolfinx.exact.resonances import penetrable, zeros_between

index, radius, light = 2.5, 1.0, 299_792_458.0
physics = TM({"rod": Dielectric(index**2), "vacuum": Dielectric(1)})
problem = Problem(GEOMETRY / "rod.geo", physics, {"outer": PML()}, [PlaneWave((1, 0))])
unit, ka = light / radius, np.linspace(1.6, 3.2, 300)

modes = problem.resonances(omega=unit * ka[[0, -1]], min_q=3, tolerance=1e-5)
spectrum = problem.sweep(omega=unit * ka, keep=lambda solution: solution.cross_sections["scattering"] / radius)

found = np.array([mode.omega for mode in modes]) / unit
orders = [zeros_between(lambda x, n=n: penetrable(n, x, index * x, 1, 2), *ka[[0, -1]], 3) for n in range(10)]
exact = np.sort(np.concatenate([*orders, *orders[1:]]))
mie = [PlaneWaveScattering(x, 1, (1, 0), Penetrable(index * x)).cross_sections()["scattering"] for x in ka]

with picture("rod_resonances.png", 1, 3) as (peaks, plane, shape):
    compare(peaks, ka, spectrum, mie, "scattering / a", xlabel="ka", title=report("Spectrum", spectrum, mie))
    for mode in found:
        peaks.axvline(mode.real, color="0.4", linestyle=":", linewidth=0.7)
    plane.plot(exact.real, exact.imag, "o", mfc="none", markersize=9, label="exact")
    plane.plot(found.real, found.imag, ".", label="found")
    plane.set(xlabel="Re ka", ylabel="Im ka", title=report("Resonances", found, exact))
    plane.legend()
    best = max(modes, key=lambda mode: mode.q)
    best.plot(shape)
    shape.set_title(f"The mode with Q = {best.q:.0f}")
