"""The families of equations, each with its materials."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, ClassVar

from pml_dolfinx.errors import InputError
from pml_dolfinx.model import values
from pml_dolfinx.model.materials import Dielectric, Fluid, Material, Solid
from pml_dolfinx.model.values import Name

SPEED_OF_LIGHT = 299_792_458.0


@dataclass(frozen=True)
class Physics:
    """Base of the physics.

    Attributes:
        materials: A material for each region, or one material for all of them.
    """

    materials: Mapping[Name, Material] | Material | None = None

    _material: ClassVar[type[Material]]
    _default: ClassVar[Material | None] = None
    _equation: ClassVar[str]
    """The module of `forms` that holds the weak form."""
    _dimensions: ClassVar[tuple[int, ...]] = (2, 3)
    _axisymmetric: ClassVar[bool] = False
    _vacuum_speed: ClassVar[float | None] = None
    _acoustic: ClassVar[bool] = False
    """Whether the field is a sound pressure."""

    def __post_init__(self) -> None:
        title, kind = type(self).__name__, self._material.__name__
        materials = self.materials or self._default
        if materials is None:
            raise InputError(f"{title} needs materials: give a {kind} for each region.")
        if isinstance(materials, Mapping):
            materials = {values.name(key, "A material's key"): item for key, item in materials.items()}
        for material in materials.values() if isinstance(materials, dict) else [materials]:
            if not isinstance(material, self._material):
                raise InputError(f"{title} takes {kind} materials, not {material!r}.")
        values.assign(self, materials=materials)

    def _coefficients(self, properties: Mapping[str, Any], omega: float) -> tuple[Any, ...]:
        """Turn a material's properties into the coefficients of the weak form."""
        raise NotImplementedError


@dataclass(frozen=True)
class Helmholtz(Physics):
    """Acoustics. With no materials, speed and density are 1, so `omega` is the wavenumber."""

    _material = Fluid
    _default = Fluid()
    _equation = "scalar"
    _axisymmetric = True
    _acoustic = True

    def _coefficients(self, properties: Mapping[str, Any], omega: float) -> tuple[Any, ...]:
        density = properties["density"]
        return 1 / density, (omega / properties["speed"]) ** 2 / density


@dataclass(frozen=True)
class _Optics(Physics):
    _material = Dielectric
    _default = Dielectric(1.0)
    _equation = "scalar"
    _dimensions = (2,)
    _vacuum_speed = SPEED_OF_LIGHT
    _roles: ClassVar[tuple[str, str]]
    """The property that divides the gradient, and the one that multiplies the field."""

    def _coefficients(self, properties: Mapping[str, Any], omega: float) -> tuple[Any, ...]:
        divisor, factor = (properties[name] for name in self._roles)
        return 1 / divisor, (omega / SPEED_OF_LIGHT) ** 2 * factor


@dataclass(frozen=True)
class TE(_Optics):
    """Optics in 2D with the electric field in the plane. The unknown is H_z. With no materials, vacuum."""

    _roles = ("permittivity", "permeability")


@dataclass(frozen=True)
class TM(_Optics):
    """Optics in 2D with the magnetic field in the plane. The unknown is E_z. With no materials, vacuum."""

    _roles = ("permeability", "permittivity")


@dataclass(frozen=True)
class Elasticity(Physics):
    """Linear elasticity, in plane strain or in 3D. The unknown is the displacement."""

    _material = Solid
    _equation = "elastic"

    def _coefficients(self, properties: Mapping[str, Any], omega: float) -> tuple[Any, ...]:
        poisson = properties["poisson"]
        shear = properties["young"] / (2 * (1 + poisson))
        return 2 * shear * poisson / (1 - 2 * poisson), shear, properties["density"] * omega**2


def angular_frequencies(
    physics: Physics, frequency: Any = None, omega: Any = None, wavelength: Any = None
) -> list[float]:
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
        if physics._vacuum_speed is None:
            raise InputError("wavelength is the vacuum wavelength of TE and TM. Give frequency or omega instead.")
        return [2 * math.pi * physics._vacuum_speed / number for number in numbers]
    return [2 * math.pi * number for number in numbers] if key == "frequency" else numbers
