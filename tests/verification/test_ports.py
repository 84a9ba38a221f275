"""Ports: the modes of ducts of any section, lining and filling, and of plates, against closed forms."""

import numpy as np
import pytest
from drawing import box, disc, drawing, error, turned, union
from scipy.optimize import brentq, newton
from scipy.special import jnp_zeros, jv

from pml_dolfinx import (
    PML,
    TM,
    AccuracyWarning,
    Dielectric,
    Dirichlet,
    Elasticity,
    Fluid,
    Helmholtz,
    Impedance,
    InputError,
    PlaneWave,
    PointSource,
    Port,
    PortSource,
    Problem,
    Roller,
    Solid,
    UndefinedError,
    Vibroacoustics,
)

pytestmark = [pytest.mark.serial, pytest.mark.filterwarnings("error")]

ENDS = {"inlet": Port(), "outlet": Port()}


def at(axis, place):
    return lambda x: abs(x[:, axis] - place) < 1e-6


def guide(regions, length=1.0, axis=0, **others):
    return drawing(regions, inlet=at(axis, 0), outlet=at(axis, length), **others)


def passes(solution, mode, k, length=1.0):
    """Return how far a solution is from one mode that goes straight through."""
    inlet, outlet = (solution.ports[name]["amplitudes"] for name in ENDS)
    return max(abs(inlet).max(), abs(outlet - np.exp(1j * k * length) * (np.arange(len(outlet)) == mode)).max())


def shares(solution):
    return sum(port["share"] for port in solution.ports.values())


@pytest.mark.parametrize("seed", range(2))
def test_mode_passes_through_a_turned_duct(seed):
    rng = np.random.default_rng(seed)
    angle, width, mode = rng.uniform(-0.6, 0.6), rng.uniform(0.7, 1), 1 + seed
    along, across = np.array([[np.cos(angle), np.sin(angle)], [-np.sin(angle), np.cos(angle)]])
    ends = {name: lambda x, s=s: abs(x[:, :2] @ along - s) < 1e-6 for s, name in enumerate(ENDS)}
    duct = drawing(turned(box((0, 0), (1, width)), angle), **ends)
    solution = Problem(duct, Helmholtz(), ENDS, [PortSource("inlet", mode)]).solve(omega=10, tolerance=1e-6)
    k, local = np.sqrt(100 - (mode * np.pi / width) ** 2), rng.uniform(0, 0.7, (8, 2))
    wanted = 2**0.5 * np.cos(mode * np.pi * local[:, 1] / width) * np.exp(1j * k * local[:, 0])
    assert error(solution.evaluate(local @ [along, across]), wanted) < 2e-6
    assert passes(solution, mode, k) < 2e-6
    assert len(solution.ports["outlet"]["amplitudes"]) == 1 + int(10 * width / np.pi)


@pytest.mark.parametrize("excess", [1e-6, -1e-6])
def test_source_in_a_duct_beside_a_cut_off(excess):
    k, points, n = np.pi * (1 + excess), np.array([(0.9, 0.4), (0.05, 0.2)]), np.arange(60)[:, None]
    solution = Problem(guide(box((0, 0), (1, 1))), Helmholtz(), ENDS, [PointSource((0.3, 0.1))]).solve(omega=k)
    along, shapes = np.sqrt(k**2 - (n * np.pi) ** 2 + 0j), np.cos(n * np.pi * 0.1) * np.cos(n * np.pi * points[:, 1])
    wanted = (np.where(n, 1j, 0.5j) * shapes / along * np.exp(1j * along * abs(points[:, 0] - 0.3))).sum(axis=0)
    assert error(solution.evaluate(points), wanted) < 1e-3
    assert "share" not in solution.ports["inlet"]


def test_lined_duct_damps_its_mode():
    """The mode is cos(qy), with q tan q = −iω/Z."""
    impedance, omega = 3 + 1j, 2.0
    q = newton(lambda q: q * np.tan(q) + 1j * omega / impedance, 0.5 - 0.5j)
    duct = guide(box((0, 0), (1, 1)), lining=at(1, 1))
    problem = Problem(duct, Helmholtz(), ENDS | {"lining": Impedance(impedance)}, [PortSource("inlet")])
    solution, k = problem.solve(omega=omega, tolerance=1e-5), np.sqrt(omega**2 - q**2)
    assert passes(solution, 0, k) < 2e-5
    assert solution.transmission_loss == pytest.approx(20 * k.imag / np.log(10), abs=2e-4)


def test_half_filled_metal_guide():
    def mismatch(k):
        low, high = (np.sqrt(permittivity * 9 - k**2 + 0j) for permittivity in (4, 1))
        return (np.cos(low / 2) * np.sin(high / 2) / high + np.sin(low / 2) / low * np.cos(high / 2)).real

    halves = guide({"air": box((0, 0), (1, 1)), "glass": box((0, 0), (1, 0.5))})
    physics = TM({"air": Dielectric(1), "glass": Dielectric(4)})
    problem = Problem(halves, physics, ENDS | {"outer": Dirichlet()}, [PortSource("inlet")])
    assert passes(problem.solve(wavelength=2 * np.pi / 3, tolerance=1e-5), 0, brentq(mismatch, 3.1, 5.9)) < 2e-5


def test_spinning_mode_of_a_round_duct():
    problem = Problem(
        guide(box((0, 0), (1, 1)), axis=1), Helmholtz(), ENDS, [PortSource("inlet", 1)], axisymmetric=True
    )
    solution, q = problem.solve(omega=8, mode=2, tolerance=1e-5), jnp_zeros(2, 2)[1]
    assert passes(solution, 1, np.sqrt(64 - q**2)) < 2e-5
    mean_square = (1 - 4 / q**2) * jv(2, q) ** 2
    assert solution.evaluate([(0.4, 0)])[0] == pytest.approx(jv(2, 0.4 * q) / mean_square**0.5, rel=1e-4)


@pytest.mark.parallel
def test_double_modes_of_a_round_duct_in_3d_are_kept_apart():
    duct = guide(lambda occ: [(3, occ.addCylinder(0, 0, 0, 0.5, 0, 0, 1))], length=0.5)
    solution = Problem(duct, Helmholtz(), ENDS, [PortSource("inlet", 2)]).solve(omega=2.5, tolerance=1e-2)
    assert len(solution.ports["outlet"]["amplitudes"]) == 3
    assert passes(solution, 2, np.sqrt(2.5**2 - jnp_zeros(1, 1)[0] ** 2), 0.5) < 1e-2


def test_port_at_a_step_takes_the_modes_that_it_needs():
    """Without its stubs the chamber has its ports at the steps, where no mode has decayed."""

    def transmitted(stub):
        chamber = box((0, 0), (1, 1))
        shape = union(box((-stub, 0), (1 + stub, 0.4)), chamber) if stub else chamber
        mouths = [lambda occ, x=x: [(1, occ.addLine(occ.addPoint(x, 0, 0), occ.addPoint(x, 0.4, 0)))] for x in (0, 1)]

        def split(occ):
            return [e for e in occ.fragment(shape(occ), [*mouths[0](occ), *mouths[1](occ)])[0] if e[0] == 2]

        ends = {n: lambda x, s=s: at(0, s)(x) & (x[:, 1] < 0.41) for n, s in zip(ENDS, (-stub, 1 + stub), strict=True)}
        solution = Problem(drawing(split, **ends), Helmholtz(), ENDS, [PortSource("inlet")]).solve(omega=4)
        assert "port truncation" in solution.error_sources
        return solution.ports["outlet"]["amplitudes"][0] * np.exp(-8j * stub)

    assert abs(transmitted(0) / transmitted(0.5) - 1) < 2e-3


@pytest.mark.parallel
def test_notched_plate_is_reciprocal_and_keeps_its_energy_with_a_backward_mode():
    steel, shape = (
        Solid(young=2.6, poisson=0.3, density=1),
        {"plate": box((0, 0), (2, 1)), "rivet": disc(0.2, 0.8, 0.4)},
    )
    physics = Elasticity({"plate": steel, "rivet": Solid(young=5, poisson=0.2, density=3)})
    sources = [PortSource(name, 4) for name in ENDS]
    left, right = Problem(guide(shape, 2), physics, ENDS, sources).solve_each(omega=5.65)
    assert len(left.ports["inlet"]["amplitudes"]) == 5
    assert [shares(left), shares(right)] == pytest.approx([1, 1], abs=1e-3)
    assert left.ports["outlet"]["amplitudes"][4] == pytest.approx(right.ports["inlet"]["amplitudes"][4], abs=2e-3)


def test_pressure_wave_between_rollers():
    physics = Elasticity(Solid(pressure_speed=2, shear_speed=1, density=1))
    problem = Problem(guide(box((0, 0), (1, 1))), physics, ENDS | {"outer": Roller()}, [PortSource("inlet")])
    solution = problem.solve(omega=2, tolerance=1e-5)
    assert passes(solution, 0, 1) < 2e-5
    assert solution.evaluate([(0.5, 0.3)])[0] == pytest.approx([np.exp(0.5j), 0], abs=2e-5)


def test_water_in_a_steel_pipe_has_kortewegs_speed():
    pipe = guide({"steel": box((0, 0), (0.102, 0.1)), "water": box((0, 0), (0.1, 0.1))}, 0.1, axis=1)
    materials = {"steel": Solid(young=2e11, poisson=0, density=7800), "water": Fluid(speed=1500, density=1000)}
    problem = Problem(pipe, Vibroacoustics(materials), ENDS, [PortSource("inlet")], axisymmetric=True)
    solution = problem.solve(omega=500)
    compliance = 2 * (0.102**2 + 0.1**2) / (0.102**2 - 0.1**2) / 2e11
    assert passes(solution, 0, 500 * np.sqrt(1 / 1500**2 + 1000 * compliance), 0.1) < 1e-4
    assert solution.evaluate([(0.05, 0)])[0] == pytest.approx(np.sqrt(0.102**2 / 0.1**2), abs=1e-3)


def flanged(*sources):
    shape = union(box((-1, 0), (1, 1)), box((0, -0.6), (0.4, 0)))
    geometry = drawing(shape, inlet=at(1, -0.6), unnamed=lambda x: x[:, 1] < 1e-6)
    return Problem(geometry, Helmholtz(), {"inlet": Port(), "outer": PML()}, list(sources))


@pytest.mark.parallel
def test_flanged_duct_radiates_what_it_does_not_reflect_and_receives_by_reciprocity():
    direction, k = np.array([0.6, 0.8]), 3.0
    sent, received = flanged(PortSource("inlet"), PlaneWave(-direction)).solve_each(omega=k, tolerance=1e-4)
    assert sent.power / (0.4 / 2) + shares(sent) == pytest.approx(1, abs=2e-4)
    wanted = sent.far_field([direction])[0] * np.sqrt(8 * np.pi * k) * np.exp(-0.25j * np.pi) / (-2j * k * 0.4)
    assert received.ports["inlet"]["amplitudes"][0] == pytest.approx(wanted, rel=5e-4)
    with pytest.raises(UndefinedError, match="a second port"):
        _ = sent.transmission_loss


def test_what_enters_a_port_counts_as_absorbed():
    sections = flanged(PlaneWave((0.6, -0.8))).solve(omega=3).cross_sections
    assert sections["absorption"] > 0.1
    assert sections["scattering"] + sections["absorption"] == pytest.approx(sections["extinction"], rel=2e-3)


def test_at_a_cut_off_the_answer_is_right_or_said_not_to_be():
    """The mode beside its cut-off has the amplitude i cos(πy₀)/(√2 k), which has no limit."""
    problem = Problem(guide(box((0, 0), (1, 1))), Helmholtz(), ENDS, [PointSource((0.3, 0.1))])
    beside = problem.solve(omega=np.pi * (1 + 1e-8), goal=lambda solution: solution.ports)
    assert abs(beside.ports["inlet"]["amplitudes"][1]) == pytest.approx(np.cos(0.1 * np.pi) / 2e-4 / np.pi, rel=1e-3)
    with pytest.warns(AccuracyWarning, match="was not met"):
        assert not problem.solve(omega=np.pi).tolerance_met


def test_mode_below_its_cut_off_brings_no_power():
    solution = Problem(guide(box((0, 0), (1, 1))), Helmholtz(), ENDS, [PortSource("inlet", 1)]).solve(omega=2)
    assert solution.evaluate([(0.5, 0)])[0] == pytest.approx(2**0.5 * np.exp(-0.5 * np.sqrt(np.pi**2 - 4)), rel=1e-3)
    with pytest.raises(UndefinedError, match="below its cut-off"):
        _ = solution.transmission_loss


@pytest.mark.parametrize(
    ("boundaries", "source", "axisymmetric", "message"),
    [
        ({"outer": Port()}, PortSource("outer"), False, "not one flat section"),
        ({"inlet": Port(), "outer": PML()}, PortSource("inlet"), False, "with no wall between them"),
        ({"outlet": Port()}, PortSource("outlet"), True, "not square to the axis"),
        ({"inlet": Port()}, PortSource("outlet"), False, "which is not a port"),
        ({"inlet": Port()}, PortSource("inlet", 5000), False, "no mode 5000"),
    ],
)
def test_ports_that_cannot_be_are_refused(boundaries, source, axisymmetric, message):
    with pytest.raises(InputError, match=message):
        Problem(guide(box((0, 0), (1, 1))), Helmholtz(), boundaries, [source], axisymmetric=axisymmetric).solve(omega=1)
