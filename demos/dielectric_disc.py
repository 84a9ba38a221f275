"""A plane wave with k₀ = 1 meets a disc of radius 1 and ε = 4 inside R = 15: three ways to close it, against Mie."""

import numpy as np
from common import GEOMETRY, compare, picture, report, scattered

from pml_dolfinx import PML, TE, TM, Dielectric, DtN, PlaneWave, Problem, Sommerfeld
from pml_dolfinx.exact import Penetrable, PlaneWaveScattering

materials = {"disc": Dielectric(4), "vacuum": Dielectric(1)}
polarisations = {"TE": (TE(materials), 1 / 4), "TM": (TM(materials), 1)}
closures = {"Sommerfeld": Sommerfeld(), "PML": PML(), "DtN": DtN(terms=5)}
points = scattered((-15, -15), (15, 15), outer=15)
x = np.linspace(-15, 15, 301)
line = np.column_stack([x, 0 * x])

with picture("dielectric_disc.png", 2, 4, size=(4, 3.3)) as rows:
    for (*panels, cut), (polarisation, (physics, alpha)) in zip(rows, polarisations.items(), strict=True):
        mie = PlaneWaveScattering(k=1, radius=1, direction=(1, 0), body=Penetrable(wavenumber=2, alpha_ratio=alpha))
        for axes, (name, outer) in zip(panels, closures.items(), strict=True):
            problem = Problem(GEOMETRY / "dielectric_disc.geo", physics, {"outer": outer}, [PlaneWave((1, 0))])
            solution = problem.solve(wavelength=2 * np.pi, degree=10, tolerance=1e-7, estimate_error=False)
            solution.plot(axes, outgoing=True)
            computed = solution.evaluate(points, outgoing=True)
            axes.set_title(report(f"{polarisation}, {name}", computed, mie.outgoing(points)))
        computed, expected = solution.evaluate(line, outgoing=True), mie.outgoing(line)
        compare(cut, x, computed.real, expected.real, "DtN", xlabel="x", title="Re outgoing u on y = 0")
