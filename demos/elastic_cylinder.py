"""Pressure and shear waves leave a hole of radius 0.5, on which u = H₁(k_p r) e_r + H₁(k_s r) e_θ; ν = 0.3, Ω² = 30."""

import numpy as np
from common import GEOMETRY, compare, picture, report, scattered

from pml_dolfinx import PML, Dirichlet, Elasticity, Polynomial, Problem, Solid
from pml_dolfinx.exact import ElasticCylinder

omega = 30**0.5
exact = ElasticCylinder(omega, young=1, poisson=0.3, density=1)
physics = Elasticity(Solid(young=1, poisson=0.3, density=1))
hole = Dirichlet(lambda x: exact.field(x[:2].T).T)
by_hand = {"degree": 2, "mesh_size": 0.1, "estimate_error": False}
settings = {
    "Classic layer": (PML(thickness=1.6, cells=16, profile=Polynomial(strength=20)), by_hand),
    "Automatic layer": (PML(), {"tolerance": 1e-5}),
}
points = scattered((-2, -2), (2, 2), inner=0.5)
x = np.linspace(-2, 2, 241)
line, solid = np.column_stack([x, 0 * x]), abs(x) >= 0.5

with picture("elastic_cylinder.png", 2, 3) as rows:
    for (real, imaginary, cut), (name, (layer, options)) in zip(rows, settings.items(), strict=True):
        problem = Problem(GEOMETRY / "hole.geo", physics, {"hole": hole, "outer": layer})
        solution = problem.solve(omega=omega, **options)
        solution.plot(real, "real", component=0)
        solution.plot(imaginary, "imaginary", component=0)
        real.set_title(report(name, solution.evaluate(points), exact.field(points)))
        imaginary.set_title(f"{solution.unknowns:,} unknowns")

        computed, expected = np.full((2, len(x), 2), np.nan)
        computed[solid], expected[solid] = solution.evaluate(line[solid]).real, exact.field(line[solid]).real
        for i, label in enumerate(["Re $u_x$", "Re $u_y$"]):
            compare(cut, x, computed[:, i], expected[:, i], label, xlabel="x", title="From (−2, 0) to (2, 0)")
