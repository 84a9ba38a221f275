"""The weak forms at a single point.

At a point, a bilinear form is a small matrix D between the values and gradients of the two fields. To get it, the
form is integrated with one point of weight 1, and with constant vectors in place of those values and gradients. The
kernel that FFCx makes of it does not depend on the degree, the cell or any number in the problem.
"""

import math
from dataclasses import dataclass
from typing import Literal

import basix.ufl
import numpy as np
import ufl

from pml_dolfinx.physics.equation import Equation, load, wall
from pml_dolfinx.physics.stretch import Expr, Jet, Stretch

Term = Literal["volume", "wall", "load"]


@dataclass(frozen=True)
class PointForm:
    """One term of an equation at a point."""

    equation: Equation
    term: Term
    dim: int
    axisymmetric: bool
    stretched: bool

    @property
    def rows(self) -> int:
        """How many of a field's value and derivatives the term reads."""
        return 1 + self.dim if self.term == "volume" else 1

    @property
    def size(self) -> int:
        """The order of D, whose index runs over components, and within each over `rows`."""
        return self.equation.components(self.dim) * self.rows

    @property
    def inputs(self) -> dict[str, tuple[int, ...]]:
        """The name and shape of each input, in the order of the kernel's constants."""
        dim = self.dim
        shapes: dict[str, tuple[int, ...]] = {"coefficients": (self.equation.coefficients,), "x": (dim,), "mode": ()}
        if self.term == "wall":
            shapes |= {"normal": (dim,), "admittance": (), "absorbing": ()}
        if self.stretched:
            shapes |= {"shifts": (dim, 1 + dim), "directions": (dim, dim, 1 + dim)}
        return shapes

    def form(self) -> ufl.Form:
        """Return the form whose element matrix on the unit interval is D."""
        domain = ufl.Mesh(basix.ufl.element("Lagrange", "interval", 1, shape=(1,)))
        space = ufl.FunctionSpace(domain, basix.ufl.element("DG", "interval", 0, shape=(self.size,)))
        constants = ufl.Constant(domain, (sum(map(math.prod, self.inputs.values())),))
        entries = iter(constants)
        given = {
            name: _arranged([next(entries) for _ in np.ndindex(shape)], shape) for name, shape in self.inputs.items()
        }
        u, v = ufl.TrialFunction(space), ufl.TestFunction(space)
        u, v = (
            _jet(_arranged(field, (self.size // self.rows, self.rows))) for field in (list(u), list(map(ufl.conj, v)))
        )

        shifts, directions = ([_jet(row) for row in given.get(name, ())] for name in ("shifts", "directions"))
        stretch = Stretch(ufl.as_vector(given["x"].tolist()), shifts, directions)
        mode = given["mode"].item() if self.axisymmetric else None
        coefficients = given["coefficients"].tolist()
        if self.term == "volume":
            integrand = self.equation.volume(u, v, coefficients, stretch, mode)
        elif self.term == "wall":
            normal = ufl.as_vector(given["normal"].tolist())
            leaving = self.equation.outflow(u.value, coefficients, normal)
            flux = given["admittance"].item() * u.value + given["absorbing"].item() * leaving
            integrand = wall(flux, v.value, normal, stretch, mode)
        else:
            integrand = load(u.value, v.value, stretch, mode)
        return integrand * ufl.dx(domain, degree=0)


def _arranged(entries: list[Expr], shape: tuple[int, ...]) -> np.ndarray:
    array = np.empty(len(entries), dtype=object)
    for index, entry in enumerate(entries):
        array[index] = entry
    return array.reshape(shape)


def _jet(entries: np.ndarray) -> Jet:
    """Make a jet of an array whose last axis holds the value and then the derivatives."""
    gradient = ufl.as_tensor(entries[..., 1:].tolist()) if entries.shape[-1] > 1 else None
    return Jet(ufl.as_tensor(entries[..., 0].tolist()), gradient)
