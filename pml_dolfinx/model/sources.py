"""What drives the field, besides boundary data."""

from collections.abc import Sequence
from dataclasses import dataclass

from pml_dolfinx.errors import InputError
from pml_dolfinx.model import values
from pml_dolfinx.model.values import Name, Scalar, Value


@dataclass(frozen=True)
class PlaneWave:
    """The incident wave amplitude · exp(ik direction·x) in the medium at the open boundary.

    Attributes:
        direction: Where it travels to. It is normalised.
        amplitude: Its value at the origin: a number, or a function of `omega`.
        wave: In a solid, "p" (the default) for a pressure wave or "s" for a shear wave.
        polarization: The direction of a shear wave's displacement. It is needed in 3D; in 2D the default is
            `direction` turned anticlockwise by a right angle.
    """

    direction: Sequence[float]
    amplitude: Scalar = 1.0
    wave: str | None = None
    polarization: Sequence[float] | None = None

    def __post_init__(self) -> None:
        values.assign(
            self,
            direction=values.unit_vector(self.direction, "A plane wave's direction"),
            amplitude=values.scalar(self.amplitude, "A plane wave's amplitude"),
        )
        if self.wave is not None:
            if str(self.wave).lower() not in ("p", "s"):
                raise InputError(f"A plane wave's wave must be 'p' or 's', not {self.wave!r}.")
            values.assign(self, wave=self.wave.lower())
        if self.polarization is not None:
            vector = values.unit_vector(self.polarization, "A plane wave's polarization")
            if self.wave != "s":
                raise InputError("Only a shear wave has a polarization. Set wave to 's', or leave polarization out.")
            along = sum(a * b for a, b in zip(vector, self.direction, strict=False))
            if len(vector) != len(self.direction) or abs(along) > 1e-6:
                raise InputError("A shear wave's polarization must be at a right angle to its direction.")
            values.assign(self, polarization=[a - along * b for a, b in zip(vector, self.direction, strict=True)])


@dataclass(frozen=True)
class PointSource:
    """The source f = strength · δ(x − position): a monopole, or a point force in a solid.

    Attributes:
        position: A point of the region or of its boundary, or the name of a physical point. If that group has
            several points, each has this strength.
        strength: A number or a function of `omega`; in a solid, one for each component.
    """

    position: Sequence[float] | Name
    strength: Value = 1.0

    def __post_init__(self) -> None:
        check = values.name if isinstance(self.position, Name) else values.point
        values.assign(
            self,
            position=check(self.position, "A point source's position"),
            strength=values.scalar_or_vector(values.bare(self.strength), "A point source's strength"),
        )


@dataclass(frozen=True)
class VolumeSource:
    """The source f = value in one region: a strength per unit volume, or a body force in a solid."""

    region: Name
    value: Value

    def __post_init__(self) -> None:
        values.assign(
            self,
            region=values.name(self.region, "A volume source's region"),
            value=values.data(self.value, "A volume source's value"),
        )


@dataclass(frozen=True)
class DistributedSource:
    """A source spread over a physical curve or surface.

    It lies inside the region, where waves pass through it, or on a wall that has no condition.

    Attributes:
        group: The name of the curve or surface. In an axisymmetric problem, a physical point stands for a ring.
        value: The strength, or in a solid the force, per unit area; of a ring or a curve in 3D, per unit length.
    """

    group: Name
    value: Value

    def __post_init__(self) -> None:
        values.assign(
            self,
            group=values.name(self.group, "A distributed source's group"),
            value=values.data(self.value, "A distributed source's value"),
        )


@dataclass(frozen=True)
class PortSource:
    """One of a port's modes comes in through it.

    Attributes:
        boundary: The name of the port.
        mode: Which mode, counted from 0 in the order of their cut-offs. Each has a mean square of 1 over the port.
        amplitude: Its amplitude at the port: a number, or a function of `omega`.
    """

    boundary: Name
    mode: int = 0
    amplitude: Scalar = 1.0

    def __post_init__(self) -> None:
        values.assign(
            self,
            boundary=values.name(self.boundary, "A port source's boundary"),
            mode=values.integer(self.mode, "A port source's mode", 0, 10_000),
            amplitude=values.scalar(self.amplitude, "A port source's amplitude"),
        )


Source = PlaneWave | PointSource | VolumeSource | DistributedSource | PortSource
