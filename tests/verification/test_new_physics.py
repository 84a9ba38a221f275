"""A physics that the package does not have, added in this one file: acoustics with an anisotropic density."""

from dataclasses import dataclass, replace

import numpy as np
import pytest
from drawing import error
from geometries import annulus, plane

from pml_dolfinx import PML, InputError, PointSource, Problem
from pml_dolfinx.exact import green
from pml_dolfinx.model.materials import Material
from pml_dolfinx.model.physics import MaterialLaw, Physics, Traits
from pml_dolfinx.physics.equation import Equation, outgoing_root


def volume(u, v, coefficients):
    """Return p_x q_x/ρ_x + p_y q_y/ρ_y − ω² p q/K."""
    along_x, along_y, mass = coefficients
    stiffness = along_x * u.gradient[0, 0] * v.gradient[0, 0] + along_y * u.gradient[0, 1] * v.gradient[0, 1]
    return stiffness - mass * u.value[0] * v.value[0]


def outflow(u, coefficients, _wavenumbers, normal):
    along_x, along_y, mass = coefficients
    return 1j * (mass * (along_x * normal[0] ** 2 + along_y * normal[1] ** 2)) ** 0.5 * u


EQUATION = Equation(
    vector=False,
    coefficients=3,
    waves=2,
    volume=volume,
    outflow=outflow,
    wavenumbers=lambda c: np.sort(outgoing_root(c[..., 2:] / c[..., :2])),
    gain=lambda c: (c.imag / abs(c)) @ [1, 1, -1],
    power=lambda omega: 1 / (2 * omega),
)


@dataclass(frozen=True)
class Metafluid(Material):
    density_x: float
    density_y: float
    modulus: float


def coefficients(properties, omega):
    return 1 / properties["density_x"], 1 / properties["density_y"], omega**2 / properties["modulus"]


LAW = MaterialLaw(Metafluid, "pressure", EQUATION, coefficients)


class AnisotropicAcoustics(Physics):
    _traits = Traits((LAW,), plane_only=True)


def test_it_meets_its_closed_form_with_the_layer_and_the_estimate():
    """With x and y scaled by the roots of the densities, the equation is Helmholtz's."""
    roots, omega, points = np.sqrt([1.0, 3.0]), 4.0, annulus(0.3, 1.5, 2000)
    problem = Problem(plane(), AnisotropicAcoustics(Metafluid(1, 3, 1)), {"outer": PML()}, [PointSource((0, 0))])
    solution = problem.solve(omega=omega, tolerance=1e-5)
    true_error = error(solution.evaluate(points), roots.prod() * green(points * roots, omega, (0, 0)))
    assert true_error / 4 < solution.error_estimate <= 1e-5
    assert true_error < 1e-5
    assert solution.power == pytest.approx(roots.prod() / (8 * omega), rel=1e-4)


def test_a_form_that_is_not_symmetric_is_refused():
    def convected(u, v, coefficients):
        return volume(u, v, coefficients) + 1j * u.gradient[0, 0] * v.value[0]

    class Flow(Physics):
        _traits = Traits((replace(LAW, equation=replace(EQUATION, volume=convected)),))

    with pytest.raises(InputError, match="not symmetric"):
        Problem(plane(), Flow(Metafluid(1, 3, 1)), {"outer": PML()}, [PointSource((0, 0))]).solve(omega=1)
