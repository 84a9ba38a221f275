"""Light of wavelength 0.633 µm meets a glass grating of period 1 µm. The share of each order, over the angle."""

import numpy as np
from common import GEOMETRY, picture, report

from pml_dolfinx import TM, Dielectric, DtN, Periodic, PlaneWave, Problem

degrees = np.arange(0, 86, 5)
problem = Problem(
    GEOMETRY / "grating.geo",
    TM({"glass": Dielectric(2.25), "air": Dielectric(1)}),
    boundaries={"left": Periodic("right"), "outer": DtN()},
    sources=[PlaneWave((np.sin(angle), -np.cos(angle))) for angle in np.radians(degrees)],
)
solutions = problem.solve_each(wavelength=0.633, tolerance=1e-3)
reflected = np.array([sum(solution.orders["reflected"].values()) for solution in solutions])
transmitted = [solution.orders["transmitted"] for solution in solutions]
total = reflected + [sum(shares.values()) for shares in transmitted]

with picture("grating.png", 1, 2, size=(5, 4)) as (field, orders):
    solutions[4].plot(field)
    field.set_title(f"Electric field at {degrees[4]:g}°; lengths in µm")
    for m in sorted(set().union(*transmitted)):
        orders.plot(degrees, [shares.get(m, np.nan) for shares in transmitted], ".-", label=f"transmitted {m}")
    orders.plot(degrees, reflected, "k--", label="all reflected")
    orders.set(xlabel="angle of incidence (degrees)", ylabel="share of the power", ylim=(0, 1))
    orders.set_title(report("Sum of the shares", total, np.ones_like(total)))
    orders.legend(fontsize="small", ncols=2)
