"""A disc of radius 0.2 held at u = 0.1 radiates at k² = 50: between walls, in a classic layer, in the automatic one."""

import warnings

from common import GEOMETRY, picture, report, scattered

from pml_dolfinx import PML, Bermudez, Dirichlet, Helmholtz, ModelWarning, Neumann, Problem
from pml_dolfinx.exact import RadiatingDisc

k = 50**0.5
points = scattered((-2, -2), (2, 2), inner=0.2)
exact = RadiatingDisc(k, radius=0.2, value=0.1).field(points)
by_hand = {"degree": 2, "mesh_size": 0.1, "estimate_error": False}
settings = {
    "Reflecting walls": (Neumann(0), {"estimate_error": False}),
    "Classic layer": (PML(thickness=0.2, cells=4, profile=Bermudez()), by_hand),
    "Automatic layer": (PML(), {"tolerance": 1e-6}),
}
warnings.simplefilter("ignore", ModelWarning)  # The walls are meant to trap the wave.

with picture("radiating_disc.png", 1, 3) as panels:
    for axes, (name, (outer, options)) in zip(panels, settings.items(), strict=True):
        problem = Problem(GEOMETRY / "disc.geo", Helmholtz(), {"disc": Dirichlet(0.1), "outer": outer})
        solution = problem.solve(omega=k, **options)
        solution.plot(axes)
        axes.set_title(f"{report(name, solution.evaluate(points), exact)}\n{solution.unknowns:,} unknowns")
