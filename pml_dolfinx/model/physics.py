"""The families of equations, each with its materials."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, ClassVar

from pml_dolfinx.errors import InputError
from pml_dolfinx.model import values
from pml_dolfinx.model.materials import Dielectric, Fluid, Material, Solid
from pml_dolfinx.model.units import SPEED_OF_LIGHT
from pml_dolfinx.model.values import Name


@dataclass(frozen=True)
class MaterialLaw:
    """How one kind of material enters a physics.

    Attributes:
        material: Its class.
        unknown: What the field in it is.
        equation: The weak form: an `Equation`, or the name of the module of `physics` that has it.
        coefficients: Turns the material's properties, by name, and ω into the coefficients of that form.
        vector: Whether the field is a vector.
    """

    material: type[Material]
    unknown: str
    equation: Any
    coefficients: Callable[[Mapping[str, Any], Any], tuple[Any, ...]]
    vector: bool = False


@dataclass(frozen=True)
class Traits:
    """What sets a physics apart.

    Attributes:
        laws: One for each field. Probes give the first.
        coupling: With two laws, the term between them: a `Coupling`, or the name of the module that has it.
        default: The material if none is given.
        plane_only: Whether it holds in a plane alone: neither in 3D nor around an axis.
        vacuum_speed: What turns a `wavelength` into a frequency.
    """

    laws: tuple[MaterialLaw, ...]
    coupling: Any = None
    default: Material | None = None
    plane_only: bool = False
    vacuum_speed: float | None = None

    @property
    def materials(self) -> tuple[type[Material], ...]:
        """The classes of its materials."""
        return tuple(law.material for law in self.laws)

    @property
    def acoustic(self) -> bool:
        """Whether probes give a sound pressure."""
        return self.laws[0].unknown == "pressure"

    @property
    def has_scalar(self) -> bool:
        """Whether some field is a scalar."""
        return not all(law.vector for law in self.laws)

    @property
    def has_vector(self) -> bool:
        """Whether some field is a vector."""
        return any(law.vector for law in self.laws)


@dataclass(frozen=True)
class Physics:
    """Base of the physics.

    Attributes:
        materials: A material for each region, or one material for all of them.
    """

    materials: Mapping[Name, Material] | Material | None = None

    _traits: ClassVar[Traits]

    def __post_init__(self) -> None:
        title, kinds = type(self).__name__, " or ".join(kind.__name__ for kind in self._traits.materials)
        materials = self.materials or self._traits.default
        if materials is None:
            raise InputError(f"{title} needs materials: give a {kinds} for each region.")
        if isinstance(materials, Mapping):
            materials = {values.name(key, "A material's key"): item for key, item in materials.items()}
        for material in materials.values() if isinstance(materials, dict) else [materials]:
            if not isinstance(material, self._traits.materials):
                raise InputError(f"{title} takes {kinds} materials, not {material!r}.")
        values.assign(self, materials=materials)


def traits(physics: Physics | type[Physics]) -> Traits:
    """Return what sets a physics apart. It is no attribute, since those of a public class are public."""
    return physics._traits


def _fluid(properties: Mapping[str, Any], omega: Any) -> tuple[Any, ...]:
    density = properties["density"]
    return 1 / density, (omega / properties["speed"]) ** 2 / density


def _solid(properties: Mapping[str, Any], omega: Any) -> tuple[Any, ...]:
    if "shear_speed" in properties:
        density = properties["density"]
        shear = density * properties["shear_speed"] ** 2
        return density * properties["pressure_speed"] ** 2 - 2 * shear, shear, density * omega**2
    poisson = properties["poisson"]
    shear = properties["young"] / (2 * (1 + poisson))
    return 2 * shear * poisson / (1 - 2 * poisson), shear, properties["density"] * omega**2


def _optics(unknown: str, divisor: str, factor: str) -> Traits:
    """Return a polarisation, in which one property divides the gradient and the other multiplies the field."""

    def coefficients(properties: Mapping[str, Any], omega: Any) -> tuple[Any, ...]:
        return 1 / properties[divisor], (omega / SPEED_OF_LIGHT) ** 2 * properties[factor]

    law = MaterialLaw(Dielectric, unknown, "scalar", coefficients)
    return Traits((law,), default=Dielectric(1.0), plane_only=True, vacuum_speed=SPEED_OF_LIGHT)


_FLUID = MaterialLaw(Fluid, "pressure", "scalar", _fluid)
_SOLID = MaterialLaw(Solid, "displacement", "elastic", _solid, vector=True)


@dataclass(frozen=True)
class Helmholtz(Physics):
    """Acoustics. With no materials, speed and density are 1, so `omega` is the wavenumber."""

    _traits = Traits((_FLUID,), default=Fluid())


@dataclass(frozen=True)
class TE(Physics):
    """Optics in 2D with the electric field in the plane. The unknown is H_z. With no materials, vacuum."""

    _traits = _optics("magnetic field", "permittivity", "permeability")


@dataclass(frozen=True)
class TM(Physics):
    """Optics in 2D with the magnetic field in the plane. The unknown is E_z. With no materials, vacuum."""

    _traits = _optics("electric field", "permeability", "permittivity")


@dataclass(frozen=True)
class Elasticity(Physics):
    """Linear elasticity: in plane strain, for a solid of revolution, or in 3D. The unknown is the displacement."""

    _traits = Traits((_SOLID,))


@dataclass(frozen=True)
class Vibroacoustics(Physics):
    """Fluids and solids together. The unknown is the pressure in each `Fluid`, and the displacement in each `Solid`."""

    _traits = Traits((_FLUID, _SOLID), coupling="fluid_solid")
