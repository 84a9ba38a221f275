"""A whole problem as stated, and the settings of a solve."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from pml_dolfinx.errors import InputError
from pml_dolfinx.model import geometry, values
from pml_dolfinx.model.boundaries import PML, Condition, DtN, Impedance, Periodic, Port, Roller, Velocity
from pml_dolfinx.model.geometry import Geometry
from pml_dolfinx.model.physics import Physics, traits
from pml_dolfinx.model.sources import PlaneWave, Source
from pml_dolfinx.model.units import Units
from pml_dolfinx.model.values import Name

MAX_DEGREE = 20


@dataclass(frozen=True)
class Specification:
    """The arguments of `Problem`, checked as far as is possible without reading the geometry."""

    geometry: Geometry
    physics: Physics
    boundaries: Mapping[Name, Condition] = field(default_factory=dict)
    sources: Sequence[Source] = ()
    layers: Mapping[Name, PML] = field(default_factory=dict)
    axisymmetric: bool = False
    length_unit: str = "m"
    time_convention: str = "exp(-iwt)"

    def __post_init__(self) -> None:
        if not isinstance(self.physics, Physics):
            raise InputError(f"The physics must be Helmholtz(), TE(), TM() or Elasticity(...), not {self.physics!r}.")
        if not isinstance(self.sources, Sequence) or not all(isinstance(item, Source) for item in self.sources):
            raise InputError(f"sources must be a list of sources, such as PlaneWave or PointSource: {self.sources!r}.")
        values.assign(
            self,
            geometry=geometry.checked(self.geometry),
            boundaries=_by_name(self.boundaries, "boundaries", Condition, "a condition such as Dirichlet(0) or PML()"),
            layers=_by_name(self.layers, "layers", PML, "PML()"),
            sources=tuple(self.sources),
            axisymmetric=values.flag(self.axisymmetric, "axisymmetric"),
            length_unit=self.units.length_unit,
            time_convention=self.units.time_convention,
        )
        self._check_physics()
        self._check_open_boundaries()
        self._check_periodic()

    def _check_physics(self) -> None:
        title, physics = type(self.physics).__name__, traits(self.physics)
        if self.axisymmetric and physics.plane_only:
            raise InputError(f"{title} cannot be axisymmetric: it holds in a plane only. Leave axisymmetric out.")
        for name, condition in self.boundaries.items():
            if isinstance(condition, Roller) and not physics.has_vector:
                raise InputError(f"The boundary {name!r} is a Roller, which is for solids. In {title} use Neumann.")
        if not physics.has_scalar:
            for name, condition in self.boundaries.items():
                if isinstance(condition, Velocity | Impedance | DtN):
                    raise InputError(
                        f"The boundary {name!r} is {type(condition).__name__}, which is for scalar waves. "
                        f"{title} takes Dirichlet, Neumann, Roller, Sommerfeld or PML."
                    )
        if not physics.has_vector and any(isinstance(source, PlaneWave) and source.wave for source in self.sources):
            raise InputError(f"A plane wave in {title} is neither 'p' nor 's'. Leave wave out.")

    def _check_periodic(self) -> None:
        if self.periodic and self.axisymmetric:
            raise InputError("Periodic sides cannot be axisymmetric. Draw the cell in 3D, or leave axisymmetric out.")
        if self.periodic and any(isinstance(item, Port) for item in self.boundaries.values()):
            raise InputError("A Port and Periodic sides cannot be in one problem. Close the cell with a PML or DtN.")

    @property
    def periodic(self) -> bool:
        """Whether it has periodic sides."""
        return any(isinstance(item, Periodic) for item in self.boundaries.values())

    def _check_open_boundaries(self) -> None:
        conditions = [*self.boundaries.items(), *self.layers.items()]
        closures = [(name, item) for name, item in conditions if isinstance(item, PML | DtN)]
        for name, item in closures[1:]:
            if item != closures[0][1]:
                raise InputError(
                    f"{closures[0][0]!r} and {name!r} are closed in different ways, but one layer or one DtN map "
                    "closes the whole problem. Give both the same type and settings."
                )
        for name, layer in self.layers.items():
            if layer.thickness is not None:
                raise InputError(f"The drawn layer {name!r} has the thickness that it was drawn with. Leave it out.")

    @property
    def units(self) -> Units:
        """The units in which the user gives and gets numbers."""
        return Units(self.length_unit, self.time_convention)

    def angular_frequencies(self, frequency: Any = None, omega: Any = None, wavelength: Any = None) -> list[float]:
        """Return ω for each value of the one of `frequency`, `omega` and `wavelength` that is given."""
        given = {"frequency": frequency, "omega": omega, "wavelength": wavelength}
        given = {key: value for key, value in given.items() if value is not None}
        if len(given) != 1:
            found = " and ".join(given) or "none"
            raise InputError(f"Give exactly one of frequency, omega and wavelength; found {found}.")
        ((key, value),) = given.items()
        many = hasattr(value, "__iter__") and not isinstance(value, str) and getattr(value, "ndim", 1) > 0
        numbers = [values.positive(item, key) for item in (value if many else [value])]
        if not numbers:
            raise InputError(f"The list for {key} is empty. Give at least one value.")
        if not all(1e-100 < number < 1e100 for number in numbers):
            raise InputError(f"{key} must lie between 1e-100 and 1e100. Check its units.")
        if key == "wavelength":
            if (speed := traits(self.physics).vacuum_speed) is None:
                raise InputError("wavelength is the vacuum wavelength of TE and TM. Give frequency or omega instead.")
            return [2 * math.pi * speed / (number * self.units.metres) for number in numbers]
        return [2 * math.pi * number for number in numbers] if key == "frequency" else numbers

    @property
    def closure(self) -> PML | DtN | None:
        """The layer or the DtN map, if there is one."""
        conditions = (*self.boundaries.values(), *self.layers.values())
        return next((item for item in conditions if isinstance(item, PML | DtN)), None)


def _by_name(items: Any, what: str, kind: Any, example: str) -> dict[Name, Any]:
    if not isinstance(items, Mapping):
        raise InputError(f"{what} must map names to {example}, but is {items!r}.")
    for name, item in items.items():
        if not isinstance(item, kind):
            raise InputError(f"{what}[{name!r}] must be {example}, not {item!r}.")
    return {values.name(name, f"A key of {what}"): item for name, item in items.items()}


@dataclass(frozen=True)
class Settings:
    """The arguments of `Problem.solve` other than the frequency."""

    tolerance: float = 1e-3
    estimate_error: bool = True
    degree: int | None = None
    mesh_size: float | None = None
    mode: int | None = None
    max_unknowns: int | None = None
    petsc_options: Mapping[str, Any] | None = None
    spread: bool | None = False
    reduce: bool = True

    def __post_init__(self) -> None:
        values.assign(
            self,
            tolerance=values.positive(self.tolerance, "tolerance"),
            estimate_error=values.flag(self.estimate_error, "estimate_error"),
            spread=None if self.spread is None else values.flag(self.spread, "spread"),
            reduce=values.flag(self.reduce, "reduce"),
        )
        if not 1e-13 <= self.tolerance < 1:
            raise InputError(
                f"tolerance is a relative error from 1e-13 to below 1, such as 1e-3, not {self.tolerance:g}."
            )
        ranges = {"degree": (1, MAX_DEGREE), "mode": (-10_000, 10_000), "max_unknowns": (1, 10**12)}
        for name, (least, most) in ranges.items():
            if getattr(self, name) is not None:
                values.assign(self, **{name: values.integer(getattr(self, name), name, least, most)})
        if self.mesh_size is not None:
            values.assign(self, mesh_size=values.positive(self.mesh_size, "mesh_size"))
        options = {} if self.petsc_options is None else self.petsc_options
        if not isinstance(options, Mapping) or not all(isinstance(key, str) for key in options):
            raise InputError(f"petsc_options must map PETSc's option names to values, but is {options!r}.")
        values.assign(self, petsc_options={key.lstrip("-"): value for key, value in options.items()})
