"""The Fourier mode N = 3 around the unit sphere at k² = 10, driven by the flux of Σ h_l(kρ) P_l³(cos θ), l = 3..5."""

import numpy as np
from common import GEOMETRY, compare, picture, report, say, scattered

from pml_dolfinx import PML, DtN, Helmholtz, Neumann, Problem
from pml_dolfinx.exact import SphericalMultipoles

k = 10**0.5
exact = SphericalMultipoles(k, {3: 1, 4: 1, 5: 1}, mode=3)
flux = Neumann(lambda x: -exact.radial_derivative(x[:2].T))
closures = {"PML": ("sphere_in_cylinder.geo", PML()), "DtN": ("sphere_in_sphere.geo", DtN())}
points = scattered((0, -3), (3, 3), inner=1, outer=3)
theta = np.linspace(0, np.pi, 181)
arc = 2 * np.column_stack([np.sin(theta), np.cos(theta)])

with picture("fourier_sphere.png", 1, 3, size=(3.8, 4.4)) as (*panels, cut):
    for axes, (name, (geometry, outer)) in zip(panels, closures.items(), strict=True):
        problem = Problem(GEOMETRY / geometry, Helmholtz(), {"sphere": flux, "outer": outer}, axisymmetric=True)
        solution = problem.solve(omega=k, mode=3, tolerance=1e-5)
        solution.plot(axes)
        axes.set_title(report(name, solution.evaluate(points), exact.field(points)))
        say(f"{name} radiates {solution.power:.4f}; the exact power is {exact.power():.4f}")
        report(f"{name} power", solution.power, exact.power())

    computed, expected = solution.evaluate(arc), exact.field(arc)
    for part, label in ((np.real, "Re u"), (np.imag, "Im u")):
        compare(cut, np.degrees(theta), part(computed), part(expected), label, xlabel="θ in degrees", title="ρ = 2")
