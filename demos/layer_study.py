"""How the error of a layer that is set by hand depends on its thickness, its cells, its profile and the wavenumber.

Waves leave a hole in a square. Where a curve levels off, the error is that of the mesh inside.
"""

import warnings
from functools import cache

from common import GEOMETRY, error, picture, say, scattered

from pml_dolfinx import PML, AccuracyWarning, Dirichlet, Elasticity, Helmholtz, Polynomial, Problem, Solid
from pml_dolfinx.exact import ElasticCylinder, RadiatingDisc

USUAL = {"thickness": 0.5, "cells": 8, "profile": "f₀ = 20", "omega": 2}
POINTS = scattered((-1, -1), (1, 1), inner=0.5, count=300)
MESH_SIZES = {1: 0.07, 2: 0.16, 3: 0.2}
FAMILIES = {
    "Helmholtz": (Helmholtz(), lambda omega: RadiatingDisc(omega, radius=0.5)),
    "Elasticity": (Elasticity(Solid(1, 0.3, 1)), lambda omega: ElasticCylinder(omega, 1, 0.3, 1)),
}
PROFILES = {"Bermúdez": "bermudez", "continuous": "continuous_bermudez"}
PROFILES |= {f"f₀ = {strength}": Polynomial(strength) for strength in (5, 20, 50)}
STUDIES = {"thickness": [0.05, 0.5, 2, 6], "cells": [2, 4, 8, 16], "profile": list(PROFILES), "omega": [0.1, 0.5, 2, 6]}


@cache
def measure(family, degree, thickness, cells, profile, omega):
    physics, exact = FAMILIES[family][0], FAMILIES[family][1](omega)
    boundaries = {
        "hole": Dirichlet(lambda x: exact.field(x[:2].T).T),
        "outer": PML(thickness, cells, PROFILES[profile]),
    }
    problem = Problem(GEOMETRY / "small_hole.geo", physics, boundaries)
    with warnings.catch_warnings(action="ignore", category=AccuracyWarning):  # Some layers are poor on purpose.
        solution = problem.solve(omega=omega, degree=degree, mesh_size=MESH_SIZES[degree], estimate_error=False)
    return error(solution.evaluate(POINTS), exact.field(POINTS))


def study(studies):
    with picture("layer_study.png", 2, 4, size=(3.9, 3.2)) as rows:
        for panels, family in zip(rows, FAMILIES, strict=True):
            for axes, (knob, values) in zip(panels, studies.items(), strict=True):
                say(f"{family} against {knob} = {', '.join(map(str, values))}")
                for degree in MESH_SIZES:
                    errors = [measure(family, degree, **USUAL | {knob: value}) for value in values]
                    say(f"  {family}, {knob}, degree {degree}: error {' '.join(f'{e:.1e}' for e in errors)}")
                    axes.semilogy(values, errors, "o" if knob == "profile" else "o-", label=f"degree {degree}")
                if knob != "profile":
                    axes.set_xscale("log")
                    axes.set_xticks(values, [str(value) for value in values])
                    axes.set_xticks([], minor=True)
                axes.set(xlabel=knob, ylim=(1e-5, 1))
                axes.tick_params("x", labelsize="small")
                axes.grid(alpha=0.3)
            panels[0].set_ylabel(f"{family}: relative error")
            panels[0].legend(fontsize="small")


if __name__ == "__main__":
    study(STUDIES)
