"""Boundary conditions. They hold for the total field, and n points out of the mesh."""

from collections.abc import Sequence
from dataclasses import dataclass

from pml_dolfinx.errors import InputError, choices
from pml_dolfinx.model import values
from pml_dolfinx.model.profiles import PROFILES, Profile
from pml_dolfinx.model.values import Cartesian, Name, Scalar, Value


@dataclass(frozen=True)
class Dirichlet:
    """u = value: a pressure, a field or a displacement. Zero is a soft or clamped wall."""

    value: Value = 0.0

    def __post_init__(self) -> None:
        values.assign(self, value=values.data(self.value, "A Dirichlet value"))


@dataclass(frozen=True)
class Neumann:
    """α ∂u/∂n = value, or the traction σn = value. Zero is a rigid wall or a free surface."""

    value: Value = 0.0

    def __post_init__(self) -> None:
        values.assign(self, value=values.data(self.value, "A Neumann value"))


@dataclass(frozen=True)
class Velocity:
    """A wall that moves into the fluid with the normal velocity `value`: α ∂u/∂n = −iω value."""

    value: Scalar | Cartesian

    def __post_init__(self) -> None:
        if isinstance(values.bare(self.value), list | tuple):
            raise InputError(
                f"A Velocity value is one number, the velocity along the wall's normal, not {self.value!r}. "
                "For a wall that moves as a whole, give the scalar product of its velocity and its normal."
            )
        number = values.scalar(values.bare(self.value), "A Velocity value")
        values.assign(self, value=self.value if isinstance(self.value, Cartesian) else number)


@dataclass(frozen=True)
class Impedance:
    """A wall of specific impedance Z = `value`: α ∂u/∂n = iωu/Z."""

    value: Scalar

    def __post_init__(self) -> None:
        values.assign(self, value=values.scalar(self.value, "An Impedance value"))
        if self.value == 0:
            raise InputError("An Impedance of zero is a soft wall. Use Dirichlet with the value 0.")


@dataclass(frozen=True)
class Roller:
    """A wall along which a solid slides: no normal displacement, and no shear traction. For a fluid it is rigid."""


@dataclass(frozen=True)
class Sommerfeld:
    """The first-order absorbing condition on the outgoing field. Its reflections are not in the error estimate."""


@dataclass(frozen=True)
class PML:
    """A perfectly matched layer. What is left out is chosen from the tolerance.

    Attributes:
        thickness: In the unit of the geometry.
        cells: The number of cells across the layer.
        profile: `Bermudez`, `ContinuousBermudez`, `Polynomial`, the name of one of them in lower case, or a
            function `profile(xi, d, k)` that returns γ.
    """

    thickness: float | None = None
    cells: int | None = None
    profile: Profile | str | None = None

    def __post_init__(self) -> None:
        if self.thickness is not None:
            values.assign(self, thickness=values.positive(self.thickness, "A layer's thickness"))
        if self.cells is not None:
            values.assign(self, cells=values.integer(self.cells, "A layer's number of cells", 1, 1000))
        if isinstance(self.profile, str):
            if self.profile.lower() not in PROFILES:
                raise InputError(f"There is no profile {self.profile!r}. {choices(self.profile, PROFILES)}")
            values.assign(self, profile=PROFILES[self.profile.lower()]())
        elif isinstance(self.profile, type) or not (self.profile is None or callable(self.profile)):
            raise InputError(f"A profile is one such as Bermudez(), or a function (xi, d, k), not {self.profile!r}.")


@dataclass(frozen=True)
class DtN:
    """The exact Dirichlet-to-Neumann map on a circle, or on a sphere in an axisymmetric problem.

    Attributes:
        terms: The highest order kept, N in −N..N. By default it follows from kR and the tolerance.
    """

    terms: int | None = None

    def __post_init__(self) -> None:
        if self.terms is not None:
            values.assign(self, terms=values.integer(self.terms, "The number of DtN terms", 0, 10_000))


@dataclass(frozen=True)
class Port:
    """A flat section beyond which a duct, a plate or a stratum extends to infinity. Its own modes close it."""


@dataclass(frozen=True)
class Periodic:
    """The structure repeats from this side to the side `to`, where the field is this one's times exp(i k·shift).

    Attributes:
        to: The name of the other side, which needs no condition of its own.
        wavevector: The k of that Floquet phase, in rad/m whatever the `length_unit`: numbers, or functions of `omega`.
            By default it is that of the plane wave, or zero if there is none.
    """

    to: Name
    wavevector: Sequence[Scalar] | None = None

    def __post_init__(self) -> None:
        values.assign(self, to=values.name(self.to, "The other periodic side"))
        if self.wavevector is not None:
            wavevector = values.scalar_or_vector(self.wavevector, "A wavevector's component")
            if not isinstance(wavevector, tuple):
                raise InputError(f"A wavevector is a list with a component for each axis, not {self.wavevector!r}.")
            values.assign(self, wavevector=wavevector)


Condition = Dirichlet | Neumann | Velocity | Impedance | Roller | Sommerfeld | PML | DtN | Port | Periodic
