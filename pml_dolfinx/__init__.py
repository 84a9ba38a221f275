"""Time-harmonic waves in unbounded space, on FEniCSx.

Importing the package loads neither MPI, PETSc nor gmsh: each name is imported when it is first used.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from pml_dolfinx.errors import (
        AccuracyWarning,
        InputError,
        InstallationError,
        ModelWarning,
        PmlError,
        SolverError,
        UndefinedError,
    )
    from pml_dolfinx.model.boundaries import (
        PML,
        Dirichlet,
        DtN,
        Impedance,
        Neumann,
        Periodic,
        Port,
        Roller,
        Sommerfeld,
        Velocity,
    )
    from pml_dolfinx.model.geometry import Body
    from pml_dolfinx.model.materials import Dielectric, Fluid, Solid
    from pml_dolfinx.model.physics import TE, TM, Elasticity, Helmholtz, Vibroacoustics
    from pml_dolfinx.model.profiles import Bermudez, ContinuousBermudez, Polynomial
    from pml_dolfinx.model.sources import DistributedSource, PlaneWave, PointSource, PortSource, VolumeSource
    from pml_dolfinx.model.tables import Table
    from pml_dolfinx.model.values import Cartesian
    from pml_dolfinx.open_domain import OpenDomain
    from pml_dolfinx.output.charts import plot_spectrum
    from pml_dolfinx.output.resonance import Resonance, Resonances
    from pml_dolfinx.output.solution import Solution
    from pml_dolfinx.problem import Problem

__version__ = "0.1.0"

__all__ = [
    "PML",
    "TE",
    "TM",
    "AccuracyWarning",
    "Bermudez",
    "Body",
    "Cartesian",
    "ContinuousBermudez",
    "Dielectric",
    "Dirichlet",
    "DistributedSource",
    "DtN",
    "Elasticity",
    "Fluid",
    "Helmholtz",
    "Impedance",
    "InputError",
    "InstallationError",
    "ModelWarning",
    "Neumann",
    "OpenDomain",
    "Periodic",
    "PlaneWave",
    "PmlError",
    "PointSource",
    "Polynomial",
    "Port",
    "PortSource",
    "Problem",
    "Resonance",
    "Resonances",
    "Roller",
    "Solid",
    "Solution",
    "SolverError",
    "Sommerfeld",
    "Table",
    "UndefinedError",
    "Velocity",
    "Vibroacoustics",
    "VolumeSource",
    "plot_spectrum",
]

_MODEL = ("boundaries", "geometry", "materials", "physics", "profiles", "sources", "tables", "values")
_NEED_THE_STACK = {
    "Problem": "problem",
    "OpenDomain": "open_domain",
    "Solution": "output.solution",
    "Resonance": "output.resonance",
    "Resonances": "output.resonance",
    "plot_spectrum": "output.charts",
}


def __getattr__(name: str) -> Any:
    if name in _NEED_THE_STACK:
        import_module(f"{__name__}.support.installation").require_stack()
        return getattr(import_module(f"{__name__}.{_NEED_THE_STACK[name]}"), name)
    if name in __all__:
        modules = (import_module(f"{__name__}.{module}") for module in ("errors", *(f"model.{m}" for m in _MODEL)))
        return next(getattr(module, name) for module in modules if hasattr(module, name))
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted(__all__)
