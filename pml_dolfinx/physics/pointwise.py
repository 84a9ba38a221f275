"""The weak forms at a single point.

At a point, a bilinear form is a small matrix D between the values and derivatives of the two fields: the test field's
are its rows. To get it, the form is integrated with one point of weight 1, and with constant vectors in place of those
values and derivatives. The kernel that FFCx makes of it does not depend on the degree, the cell or any number in the
problem.
"""

import math
from functools import partial
from typing import Literal

import basix.ufl
import numpy as np
import ufl

from pml_dolfinx.domain.coordinates import CoordinateSystem
from pml_dolfinx.physics.equation import Coupling, Equation, load, wall
from pml_dolfinx.physics.stretch import CellStretch, Expr, Jet, Stretch, stretched_derivatives, surface_factor
from pml_dolfinx.support.frozen import frozen

Term = Literal["volume", "wall", "load", "coupling"]


def volume_integrand(
    equation: Equation, coordinates: CoordinateSystem, u: Jet, v: Jet, coefficients: Expr, stretch: Stretch, mode: Expr
) -> Expr:
    """Return an equation's integrand over the mesh, for a trial field of some mode and a test field of the opposite."""
    u, v = (
        Jet(jet.value, coordinates.gradient(jet.value, stretched_derivatives(stretch, jet), stretch.x, own))
        for jet, own in ((u, mode), (v, -mode))
    )
    return equation.volume(u, v, coefficients) * stretch.det * coordinates.weight(stretch.x)


@frozen
class PointForm:
    """One term of an equation, or a coupling, at a point.

    If it is `in_cell`, it is a volume term at a weighted point of the reference cell, with derivatives taken there.
    """

    equation: Equation | Coupling
    term: Term
    coordinates: CoordinateSystem
    stretched: bool
    in_cell: bool = False

    @property
    def rows(self) -> int:
        """How many of a field's value and derivatives the term reads."""
        return 1 + self.coordinates.dim if self.term == "volume" else 1

    @property
    def size(self) -> int:
        """The order of D, whose index runs over components, and within each over `rows`."""
        return self.equation.components(self.coordinates.space_dim) * self.rows

    @property
    def inputs(self) -> dict[str, tuple[int, ...]]:
        """The name and shape of each input, in the order of the kernel's constants."""
        dim, equation = self.coordinates.dim, self.equation
        shapes: dict[str, tuple[int, ...]] = {"x": (dim,), "mode": ()}
        if isinstance(equation, Coupling):
            shapes |= {"normal": (dim,), "omega": ()}
        else:
            shapes |= {"coefficients": (equation.coefficients,)}
            if self.term == "wall":
                shapes |= {"normal": (dim,), "wavenumbers": (equation.waves,), "admittance": (), "absorbing": ()}
        if self.stretched:
            shapes |= {"shifts": (dim, 1 + dim), "directions": (dim, dim, 1 + dim)}
        return shapes | ({"frame": (dim, dim), "weight": ()} if self.in_cell else {})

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
        inputs = {name: value.tolist() for name, value in given.items()}
        mapping = partial(CellStretch, ufl.as_matrix(inputs["frame"])) if self.in_cell else Stretch
        stretch = mapping(ufl.as_vector(inputs["x"]), shifts, directions)
        return self._integrand(u, v, inputs, stretch) * inputs.get("weight", 1) * ufl.dx(domain, degree=0)

    def _integrand(self, u: Jet, v: Jet, inputs: dict[str, Expr], stretch: Stretch) -> Expr:
        equation, coordinates = self.equation, self.coordinates
        if self.term == "load":
            return load(u.value, v.value) * coordinates.weight(stretch.x)
        if isinstance(equation, Equation) and self.term == "volume":
            return volume_integrand(equation, coordinates, u, v, inputs["coefficients"], stretch, inputs["mode"])
        measure = coordinates.weight(stretch.x) * surface_factor(stretch, ufl.as_vector(inputs["normal"]))
        normal = ufl.dot(ufl.as_vector(inputs["normal"]), ufl.as_matrix(coordinates.to_space(np.eye(coordinates.dim))))
        if isinstance(equation, Coupling):
            split = equation.first.components(coordinates.space_dim)
            trials, tests = ([ufl.as_vector(w[:split]), ufl.as_vector(w[split:])] for w in ([*u.value], [*v.value]))
            return equation.facet(trials, tests, normal, inputs["omega"]) * measure
        leaving = equation.outflow(u.value, inputs["coefficients"], inputs["wavenumbers"], normal)
        return wall(inputs["admittance"] * u.value + inputs["absorbing"] * leaving, v.value) * measure


def _arranged(entries: list[Expr], shape: tuple[int, ...]) -> np.ndarray:
    array = np.empty(len(entries), dtype=object)
    for index, entry in enumerate(entries):
        array[index] = entry
    return array.reshape(shape)


def _jet(entries: np.ndarray) -> Jet:
    """Make a jet of an array whose last axis holds the value and then the derivatives."""
    gradient = ufl.as_tensor(entries[..., 1:].tolist()) if entries.shape[-1] > 1 else None
    return Jet(ufl.as_tensor(entries[..., 0].tolist()), gradient)
