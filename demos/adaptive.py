"""Refining only where the error is: a point source at (r, z) = (2, 2) beside the unit sphere, and a corner of 270°.

Both use degree 3. The source is expanded in Fourier modes, and the unknowns are those of one mode.
"""

import numpy as np
from common import GEOMETRY, error, picture, say, scattered

from pml_dolfinx import PML, Dirichlet, Helmholtz, PointSource, Problem
from pml_dolfinx.exact import PointSourceScattering, wedge_green

k, outer = 2.0, {"outer": PML()}
sphere = Problem(GEOMETRY / "sphere_in_cylinder.geo", Helmholtz(), outer, [PointSource((2, 2))], axisymmetric=True)
around = scattered((0, -3), (3, 3), inner=1)
around = around[np.linalg.norm(around - (2, 2), axis=1) > 0.3]
beside_sphere = PointSourceScattering(k, 1, (2, 0, 2), "rigid").field(np.insert(around, 1, 0, axis=1))

source = (-0.5, 0.4)
corner = Problem(GEOMETRY / "corner.geo", Helmholtz(), outer | {"walls": Dirichlet(0)}, [PointSource(source)])
x = scattered((-1, -1), (1, 1), count=4000)
x = x[((x[:, 0] < 0) | (x[:, 1] > 0)) & (np.linalg.norm(x - source, axis=1) > 0.1)]

cases = {
    "Sphere": (sphere, around, beside_sphere, [1.2, 0.5, 0.25]),
    "Corner": (corner, x, wedge_green(x, k, source, 1.5 * np.pi), [0.4, 0.2, 0.1, 0.05]),
}
with picture("adaptive.png", 2, 2, size=(4.8, 4.2)) as rows:
    for (cells, curves), (name, (problem, points, exact, sizes)) in zip(rows, cases.items(), strict=True):
        runs = {
            "uniform": [{"mesh_size": size, "tolerance": 1e-5, "estimate_error": False} for size in sizes],
            "adaptive": [{"tolerance": tolerance} for tolerance in (1e-3, 1e-4, 2e-5)],
        }
        for kind, settings in runs.items():
            solutions = [problem.solve(omega=k, degree=3, **options) for options in settings]
            errors = [error(solution.evaluate(points), exact) for solution in solutions]
            curves.loglog([solution.unknowns for solution in solutions], errors, "o-", label=kind)
            say(f"{name}, {kind}: error {errors[-1]:.1e} with {solutions[-1].unknowns:,} unknowns")
        solutions[-1].plot_mesh(cells)
        cells.set_title(f"{name}: adapted mesh")
        curves.set(xlabel="unknowns", ylabel="relative error", xlim=(1e3, 1e5))
        curves.tick_params(which="minor", labelbottom=False, labelleft=False)
        curves.grid(which="both", alpha=0.2)
        curves.legend()
