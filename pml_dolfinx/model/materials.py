"""Materials. Every property may be complex, and may be a function of position and frequency."""

from dataclasses import dataclass, fields
from typing import Any

from pml_dolfinx.errors import InputError
from pml_dolfinx.model import values
from pml_dolfinx.model.values import Scalar


@dataclass(frozen=True)
class Material:
    """Base of the materials."""

    def __post_init__(self) -> None:
        for field in fields(self):
            value = values.scalar(getattr(self, field.name), f"The {field.name} of a {type(self).__name__}")
            values.assign(self, **{field.name: value})
            if not callable(value):
                check_property(self, field.name, value, "")

    def _fault(self, name: str, value: Any) -> tuple[Any, str]:
        """Return where a property is inadmissible, and what it must be. `value` may be an array."""
        return value.real <= 0, "have a real part above zero"


def check_property(material: Material, name: str, value: Any, where: str) -> None:
    """Refuse an inadmissible property, which may be an array."""
    wrong, rule = material._fault(name, value)
    faulty = [value] * wrong if isinstance(wrong, bool) else value[wrong]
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

    def _fault(self, name: str, value: Any) -> tuple[Any, str]:
        return value == 0, "not be zero (give it a small imaginary part)"


@dataclass(frozen=True)
class Solid(Material):
    """An isotropic elastic medium.

    Attributes:
        young: Young's modulus. A loss factor η makes it E(1 − iη).
        poisson: Poisson's ratio, between −1 and 0.5.
        density: The mass density.
    """

    young: Scalar
    poisson: Scalar
    density: Scalar

    def _fault(self, name: str, value: Any) -> tuple[Any, str]:
        if name == "poisson":
            return (value.real <= -1) | (value.real >= 0.5), "lie above -1 and below 0.5 (0.499 serves for rubber)"
        return super()._fault(name, value)
