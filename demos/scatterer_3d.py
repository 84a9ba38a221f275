"""A plane wave with k = 4 meets a soft sphere of radius 0.5 in a cube, in full 3D."""

from common import GEOMETRY, report, say, scattered

from pml_dolfinx import PML, Dirichlet, Helmholtz, PlaneWave, Problem
from pml_dolfinx.exact import PlaneWaveScattering

k, direction = 4, (2, 1, 0)
problem = Problem(
    GEOMETRY / "ball.geo",
    Helmholtz(),
    boundaries={"sphere": Dirichlet(0), "outer": PML()},
    sources=[PlaneWave(direction)],
)
solution = problem.solve(omega=k, tolerance=1e-2)

exact = PlaneWaveScattering(k, 0.5, direction, "soft")
points = scattered((-1, -1, -1), (1, 1, 1), inner=0.5)
say(f"{solution.unknowns:,} unknowns; target strength {solution.target_strength():.2f} dB")
report("Scattered field", solution.evaluate(points, outgoing=True), exact.outgoing(points))
report("Far field", solution.far_field(points[:100]), exact.far_field(points[:100]))
report("Scattering cross section", solution.cross_sections["scattering"], exact.cross_sections()["scattering"])
solution.plot("scatterer_3d.png")
say("Wrote scatterer_3d.png")
