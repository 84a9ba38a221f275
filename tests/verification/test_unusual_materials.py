"""Porous, massive and negative media are solved like any other, and only true gain draws a warning."""

import numpy as np
import pytest
from closed_forms import solve
from drawing import K, box, drawing, error, ring
from geometries import plane

import pml_dolfinx as pml
from pml_dolfinx import exact

pytestmark = [pytest.mark.serial, pytest.mark.filterwarnings("error")]

SPEED, DENSITY = 343.0, 1.2


def miki(frequency, resistivity):
    """Return the wavenumber and the impedance, relative to those of air."""
    x = 1000 * frequency / resistivity
    return 1 + (7.81 + 11.41j) * x**-0.618, 1 + (5.5 + 8.43j) * x**-0.632


def delany_bazley(frequency, resistivity):
    x = DENSITY * frequency / resistivity
    return 1 + 0.0978 * x**-0.7 + 0.189j * x**-0.595, 1 + 0.0571 * x**-0.754 + 0.087j * x**-0.732


def johnson_champoux_allard(frequency, resistivity, porosity=0.97, tortuosity=1.3, length=6e-5, viscosity=1.8e-5):
    inertia = 2 * np.pi * frequency * DENSITY
    drag = resistivity * porosity / (inertia * tortuosity)
    density = tortuosity * (1 + 1j * drag * np.sqrt(1 - 4j * viscosity / (inertia * (drag * length) ** 2)))
    heat = 8 * viscosity / (0.71 * inertia * (2 * length) ** 2)
    compliance = 1.4 - 0.4 / (1 + 1j * heat * np.sqrt(1 - 0.5j / heat))
    return np.sqrt(density * compliance), np.sqrt(density / compliance) / porosity


def metamaterial(density, compliance):
    return lambda *_: (
        np.sqrt(density + 0j) * np.sqrt(compliance + 0j),
        np.sqrt(density + 0j) / np.sqrt(compliance + 0j),
    )


LAWS = [miki, delany_bazley, johnson_champoux_allard]
LAWS += [metamaterial(*pair) for pair in ((-3 + 0.1j, 1), (2, -2 + 0.5j), (-2 + 0.2j, -1 + 0.1j), (-4, 1), (300, 1e-3))]


@pytest.mark.parametrize("seed", range(len(LAWS)))
def test_a_layer_at_the_end_of_a_tube(seed):
    random = np.random.default_rng(seed)
    frequency, resistivity, depth = random.uniform(60, 250), random.uniform(2e4, 8e4), random.uniform(0.03, 0.1)
    index, impedance = LAWS[seed](frequency, resistivity)
    regions = {"air": box((0, 0), (0.05, 0.3)), "foam": box((0, -depth), (0.05, 0))}
    geometry = drawing(regions, piston=lambda x: x[:, 1] > 0.3 - 1e-9, wall=lambda x: x[:, 1] < 1)
    foam = pml.Fluid(SPEED / index, DENSITY * index * impedance)
    physics = pml.Helmholtz({"air": pml.Fluid(SPEED, DENSITY), "foam": foam})
    problem = pml.Problem(geometry, physics, {"piston": pml.Impedance(DENSITY * SPEED)}, [pml.VolumeSource("air", 1)])
    y, k = np.linspace(0, 0.3, 5), 2 * np.pi * frequency / SPEED
    computed = problem.solve(frequency=frequency, tolerance=1e-4).evaluate(np.column_stack([0 * y + 0.02, y]))
    # Less the constant that the source makes, the field is two waves; each end gives p' = ∓ik p/z.
    admittance, constant = np.tan(k * index * depth) / (1j * impedance), -DENSITY / k**2
    down = -constant * np.exp(1j * k * 0.3) / 2
    up = ((1 - admittance) * down - admittance * constant) / (1 + admittance)
    assert error(computed, constant + up * np.exp(1j * k * y) + down * np.exp(-1j * k * y)) < 1e-4


@pytest.mark.parametrize("closure", [pml.PML(), pml.DtN()], ids=["pml", "dtn"])
@pytest.mark.parametrize("degrees", [(110, -5), (180, 0), (175, 25), (150, 140), (180, 180)])
def test_such_a_medium_may_reach_the_open_boundary(closure, degrees):
    """The phases are those of the density and of the compliance. Their mean is that of k, which must not grow."""
    density = np.exp(1j * np.radians(degrees[0]))
    index = 0.4 * np.exp(1j * np.radians(np.mean(degrees)))
    physics = pml.Helmholtz(pml.Fluid(1 / index, density))
    solution = solve(plane(1.0, round_=True), {"outer": closure}, [pml.PointSource((0.1, 0))], physics, tolerance=1e-4)
    points = ring(0.9)
    assert error(solution.evaluate(points), density * exact.green(points, K * index, (0.1, 0))) < 1e-3
    far = density * 0.25j * np.sqrt(2 / (np.pi * K * index)) * np.exp(-0.25j * np.pi - 0.1j * K * index)
    assert error(solution.far_field([(1, 0)]), far) < 1e-3


def test_a_solid_of_negative_mass():
    solid = {"young": 2.6 - 0.26j, "poisson": 0.3, "density": -0.3 + 0.003j}
    source = [pml.PointSource((0, 0), (1, 0))]
    solution = solve(plane(1.0), {}, source, pml.Elasticity(pml.Solid(**solid)), tolerance=1e-4)
    # The closed form takes the principal root, which decays for the conjugate material; the field is real in it.
    wanted = exact.elastic_green(ring(0.9), K, 2.6 + 0.26j, 0.3, -0.3 - 0.003j)[:, :, 0].conj()
    assert error(solution.evaluate(ring(0.9)), wanted) < 1e-3


@pytest.mark.parametrize("material", [pml.Fluid(1 + 0.1j), pml.Fluid(1j, -1 - 0.1j)])
def test_true_gain_is_named(material):
    physics = pml.Helmholtz({"air": pml.Fluid(), "core": material})
    with pytest.warns(pml.ModelWarning, match="'core' has gain"):
        solve(plane(1.0, core=0.3), {}, [pml.PlaneWave((1, 0))], physics, degree=1, tolerance=0.1)


@pytest.mark.parametrize(
    "make", [lambda: pml.Fluid(0), lambda: pml.Fluid(1, 0), lambda: pml.Solid(0, 0.3, 1), lambda: pml.Dielectric(0)]
)
def test_zero_cannot_be_solved(make):
    with pytest.raises(pml.InputError, match="not be zero"):
        make()


def test_backward_and_ordinary_waves_at_one_layer_are_refused():
    geometry = drawing({"air": box((-1, 0), (1, 1)), "lens": box((-1, -1), (1, 0))})
    physics = pml.Helmholtz({"air": pml.Fluid(), "lens": pml.Fluid(1, -2)})
    with pytest.raises(pml.InputError, match="'lens' reaches the open boundary and has a negative index"):
        solve(geometry, {}, [pml.PointSource((0, 0.5))], physics)
