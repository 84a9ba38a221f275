"""What each boundary condition adds to the weak form. Assembly reads these terms, and never a condition's type.

A few other modules do ask for the type. docs/architecture.md lists them.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import singledispatch
from typing import Literal

from pml_dolfinx.errors import InputError
from pml_dolfinx.mesh.mesh import BACK
from pml_dolfinx.model.boundaries import Dirichlet, DtN, Impedance, Neumann, Roller, Sommerfeld, Velocity
from pml_dolfinx.model.values import Value, is_zero
from pml_dolfinx.physics.azimuthal import Data, scaled
from pml_dolfinx.physics.data import varies
from pml_dolfinx.support.arrays import Array

Sampler = Callable[[Value], Data]
"""Turns a value that the user gave into data for the field that the boundary touches."""


@dataclass(frozen=True)
class BoundaryTerms:
    """A condition on the total field u: an essential (Dirichlet) part, and a natural (Robin) part.

    The components that are `held` equal `value`. For the others, α ∂u/∂n or σn equals `flux` + `admittance` u.
    With no terms the condition is natural: a rigid wall, or a free surface.

    Attributes:
        held: The whole field, its normal component, or nothing.
        value: What that is held at, unless it is zero.
        flux: The given flux, unless it is zero.
        is_velocity: Whether that is a normal velocity, which has the other sign on the back of a thin wall.
        admittance: The flux per unit field, unless it is zero.
        uniform: Whether the admittance is the same everywhere.
        absorbing: Whether the outgoing field also has the flux of a wave that leaves along the normal.
        only: The one kind of field for which the condition has a meaning.
    """

    held: Literal["field", "normal"] | None = None
    value: Data | None = None
    flux: Data | None = None
    is_velocity: bool = False
    admittance: Data | None = None
    uniform: bool = True
    absorbing: bool = False
    only: Literal["scalar", "vector"] | None = None

    @property
    def drive(self) -> Data | None:
        """The inhomogeneous data, if there are any."""
        return self.value or self.flux

    def signs(self, wall_faces: Array) -> Array:
        """Return the sign of the given flux on facets, from their entries in `Mesh.wall_faces`."""
        return 1 - 2 * (self.is_velocity & (wall_faces == BACK))


@singledispatch
def boundary_terms(condition: object, sampler: Sampler, omega: complex, name: str) -> BoundaryTerms:
    """Return the terms of a condition at a frequency. `name` is how messages name its boundary."""
    return BoundaryTerms()


def _unless_zero(value: Value, sampler: Sampler) -> Data | None:
    return None if is_zero(value) and not isinstance(value, tuple) else sampler(value)


@boundary_terms.register
def _dirichlet(condition: Dirichlet, sampler: Sampler, omega: complex, name: str) -> BoundaryTerms:
    return BoundaryTerms(held="field", value=_unless_zero(condition.value, sampler))


@boundary_terms.register
def _roller(condition: Roller, sampler: Sampler, omega: complex, name: str) -> BoundaryTerms:
    return BoundaryTerms(held="normal")


@boundary_terms.register
def _neumann(condition: Neumann, sampler: Sampler, omega: complex, name: str) -> BoundaryTerms:
    return BoundaryTerms(flux=_unless_zero(condition.value, sampler))


@boundary_terms.register
def _velocity(condition: Velocity, sampler: Sampler, omega: complex, name: str) -> BoundaryTerms:
    velocity = _unless_zero(condition.value, sampler)
    return BoundaryTerms(flux=velocity and scaled(velocity, -1j * omega), is_velocity=True, only="scalar")


@boundary_terms.register
def _impedance(condition: Impedance, sampler: Sampler, omega: complex, name: str) -> BoundaryTerms:
    def admittance(x: Array) -> Array:
        if not (impedance := sampler(condition.value)(x)).all():
            raise InputError(f"The value on {name} is an impedance of zero, which is a soft wall. Use Dirichlet there.")
        return 1j * omega / impedance

    return BoundaryTerms(admittance=admittance, uniform=not varies(condition.value), only="scalar")


@boundary_terms.register
def _sommerfeld(condition: Sommerfeld, sampler: Sampler, omega: complex, name: str) -> BoundaryTerms:
    return BoundaryTerms(absorbing=True)


@boundary_terms.register
def _dtn(condition: DtN, sampler: Sampler, omega: complex, name: str) -> BoundaryTerms:
    """The map is the first-order condition, plus a low-rank block that `closures.dtn` adds."""
    return BoundaryTerms(absorbing=True, only="scalar")
