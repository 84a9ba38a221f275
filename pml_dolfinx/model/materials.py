"""Materials. Every property may be complex, and may be a function of position and frequency."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, fields
from typing import Any

from pml_dolfinx.errors import InputError
from pml_dolfinx.model import values
from pml_dolfinx.model.values import Scalar


@dataclass(frozen=True)
class Material:
    """Base of the materials."""

    def __post_init__(self) -> None:
        title = type(self).__name__
        given = {name: values.scalar(value, f"The {name} of a {title}") for name, value in properties_of(self).items()}
        values.assign(self, **given)
        check_properties(self, {name: value for name, value in given.items() if not callable(value)}, "")

    def _faults(self, properties: Mapping[str, Any]) -> Iterator[tuple[str, Any, str]]:
        """Yield a property's name, where it cannot be solved, and what it must do. Properties may be arrays."""
        for name, value in properties.items():
            yield name, value == 0, "not be zero"


def properties_of(material: Material) -> dict[str, Scalar]:
    """Return by name the properties that a material was given."""
    given = [(field, getattr(material, field.name)) for field in fields(material)]
    return {field.name: value for field, value in given if value is not None or field.default is not None}


def check_properties(material: Material, properties: Mapping[str, Any], where: str) -> None:
    """Refuse what cannot be solved. Foams, metals and metamaterials have values of any sign, so little is."""
    for name, wrong, rule in material._faults(properties):
        faulty = [properties[name]] * wrong if isinstance(wrong, bool) else properties[name][wrong]
        if len(faulty):
            shown = complex(faulty[0])
            number = shown if shown.imag else shown.real
            raise InputError(f"The {name} of the {type(material).__name__}{where} is {number:g}; it must {rule}.")


@dataclass(frozen=True)
class Fluid(Material):
    """An acoustic medium.

    Attributes:
        speed: The speed of sound. A negative imaginary part is loss.
        density: The mass density.
    """

    speed: Scalar = 1.0
    density: Scalar = 1.0


@dataclass(frozen=True)
class Dielectric(Material):
    """An optical medium. Positive imaginary parts are loss.

    Attributes:
        permittivity: Relative to vacuum.
        permeability: Relative to vacuum.
    """

    permittivity: Scalar
    permeability: Scalar = 1.0

    def _faults(self, properties: Mapping[str, Any]) -> Iterator[tuple[str, Any, str]]:
        for name, wrong, rule in super()._faults(properties):
            yield name, wrong, f"{rule} (give it a small imaginary part)"


@dataclass(frozen=True)
class Solid(Material):
    """An isotropic elastic medium, given by its moduli or by its wave speeds.

    Attributes:
        young: Young's modulus. A loss factor η makes it E(1 − iη).
        poisson: Poisson's ratio, between −1 and 0.5.
        density: The mass density.
        pressure_speed: The speed of pressure waves, with `shear_speed` in place of `young` and `poisson`.
        shear_speed: The speed of shear waves. A negative imaginary part of either speed is loss.
    """

    young: Scalar | None = None
    poisson: Scalar | None = None
    density: Scalar | None = None
    pressure_speed: Scalar | None = None
    shear_speed: Scalar | None = None

    def __post_init__(self) -> None:
        given = properties_of(self).keys()
        if given - {"density"} not in ({"young", "poisson"}, {"pressure_speed", "shear_speed"}):
            found = ", ".join(given) or "nothing"
            raise InputError(
                f"A Solid needs either young and poisson, or pressure_speed and shear_speed; it has {found}."
            )
        if self.density is None:
            raise InputError("A Solid needs a density.")
        super().__post_init__()

    def __repr__(self) -> str:
        return f"Solid({', '.join(f'{name}={value!r}' for name, value in properties_of(self).items())})"

    def _faults(self, properties: Mapping[str, Any]) -> Iterator[tuple[str, Any, str]]:
        for name, value in properties.items():
            if name == "poisson":
                outside = (value.imag == 0) & ((value.real <= -1) | (value.real >= 0.5))
                yield name, outside, "lie above -1 and below 0.5 (0.499 serves for rubber)"
            else:
                yield name, value == 0, "not be zero" + " (without shear it is a Fluid)" * (name == "shear_speed")
        if {"pressure_speed", "shear_speed"} <= properties.keys():
            pressure, shear = properties["pressure_speed"], properties["shear_speed"]
            slow = (pressure.imag == 0) & (shear.imag == 0) & (abs(pressure) <= (4 / 3) ** 0.5 * abs(shear))
            yield "pressure_speed", slow, "be more than 1.155 times the shear_speed (are the two swapped?)"
