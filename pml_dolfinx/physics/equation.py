"""What the other stages need to know of an equation, and the terms that all equations share.

Every form is bilinear, so that its matrix is complex symmetric: `v` is the conjugate of UFL's test function.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from importlib import import_module

import ufl

from pml_dolfinx.model.physics import Physics
from pml_dolfinx.model.sources import PlaneWave
from pml_dolfinx.physics.stretch import Expr, Jet, Stretch
from pml_dolfinx.support.arrays import Array


@dataclass(frozen=True)
class Equation:
    """One family of weak forms. Fields are vectors, of one component for scalar waves.

    Attributes:
        vector: Whether the field has a component for each dimension.
        coefficients: How many coefficients a material gives.
        volume: The integrand `(u, v, coefficients, stretch, mode)`. `mode` is None unless axisymmetric.
        outflow: `(u, coefficients, normal)`: the flux of a wave that leaves along the normal.
        wavenumbers: From coefficients (..., n), the wavenumbers (..., kinds) of the bulk waves, fastest first.
        gain: From coefficients, where a material puts energy in (above zero) or takes it out (below).
        plane_wave: From a `PlaneWave`, which kind of wave it is and its unit polarisation.
        power: From ω, the factor on Im ∮ conj(u)·flux that gives the power.
    """

    vector: bool
    coefficients: int
    volume: Callable[[Jet, Jet, Sequence[Expr], Stretch, Expr | None], Expr]
    outflow: Callable[[Expr, Sequence[Expr], Expr], Expr]
    wavenumbers: Callable[[Array], Array]
    gain: Callable[[Array], Array]
    plane_wave: Callable[[PlaneWave], tuple[int, Sequence[float]]]
    power: Callable[[float], float]

    def components(self, dim: int) -> int:
        """Return the number of components of the field."""
        return dim if self.vector else 1


def equation_of(physics: Physics) -> Equation:
    """Return the equation that a physics solves."""
    return import_module(f"pml_dolfinx.physics.{physics._equation}").EQUATION


def weight(stretch: Stretch, mode: Expr | None) -> Expr:
    """Return the complex radius r̃ in an axisymmetric problem, and 1 otherwise."""
    return 1 if mode is None else stretch.x[0]


def load(f: Expr, v: Expr, stretch: Stretch, mode: Expr | None) -> Expr:
    """Return f·v, for a source in the user's region or a flux on its boundary."""
    return ufl.dot(f, v) * weight(stretch, mode)


def wall(flux: Expr, v: Expr, normal: Expr, stretch: Stretch, mode: Expr | None) -> Expr:
    """Return −flux·v, for a wall on which the flux depends on the field. It may extend through the layer."""
    return -load(flux, v, stretch, mode) * stretch._surface(normal)
