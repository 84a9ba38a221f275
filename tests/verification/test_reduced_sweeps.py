"""Long sweeps from reduced models, against closed forms at every frequency."""

import numpy as np
import pytest
from drawing import box, disc, drawing, error, on_plane
from geometries import annulus, plane
from scipy import optimize, special

from pml_dolfinx import (
    PML,
    TE,
    Dielectric,
    Dirichlet,
    DtN,
    Fluid,
    Helmholtz,
    Periodic,
    PlaneWave,
    PointSource,
    Port,
    PortSource,
    Problem,
    Solid,
    Vibroacoustics,
)
from pml_dolfinx.exact import ElasticScattering, Penetrable, PlaneWaveScattering, green

TOLERANCE = 1e-3
POINTS = annulus(0.55, 0.78, 40)


def swept(problem, omegas, value, exact, reduced=0.8, **options):
    """Check a value against its closed form at every frequency, and that most of them came from a model."""

    def keep(solution):
        true_error = error(value(solution), exact(solution))
        return true_error, solution.error_of(value), "reduced_model" in solution.discretisation, solution.tolerance_met

    kept = problem.sweep(omega=omegas, tolerance=TOLERANCE, keep=keep, goal=value, **options)
    errors, estimates, from_models, met = np.reshape(kept, (-1, 4)).T
    assert met.all()
    assert errors.max() <= TOLERANCE
    assert (errors <= 4 * estimates + 1e-8).all()
    assert from_models.mean() >= reduced


def outgoing(solution):
    return solution.evaluate(POINTS, outgoing=True)


@pytest.mark.parametrize("outer", [PML(), pytest.param(DtN(), marks=pytest.mark.serial)], ids=["layer", "DtN"])
def test_a_peak_far_narrower_than_the_sampling_is_not_missed(outer):
    """One frequency sits on a whispering-gallery mode whose width is under a hundredth of the step."""
    index, order, radius = 3.0, 7, 0.5

    def mismatch(k):
        inside, outside = index * k * radius, k * radius
        return index * special.jvp(order, inside) * special.hankel1(order, outside) - special.jv(
            order, inside
        ) * special.h1vp(order, outside)

    mode = optimize.newton(mismatch, 6.4 + 0j)
    omegas = np.append(np.linspace(5.5, 7, 31), mode.real)
    assert abs(mode.imag) < 1e-2 * (omegas[1] - omegas[0])
    materials = Helmholtz({"air": Fluid(), "core": Fluid(1 / index)})
    problem = Problem(plane(0.8, core=radius, round_=True), materials, {"outer": outer}, [PlaneWave((1, 0))])
    swept(
        problem,
        omegas,
        outgoing,
        lambda s: PlaneWaveScattering(s.omega, radius, (1, 0), Penetrable(index * s.omega)).outgoing(POINTS),
    )


@pytest.mark.serial
def test_a_material_with_a_sharp_line_and_many_incidences():
    speed = 299792458.0

    def permittivity(omega):
        return 2 + 0.02 / (3.013**2 - (omega / speed) ** 2 - 0.01j * omega / speed)

    def exact(solution):
        eps = permittivity(solution.omega)
        wire = PlaneWaveScattering(
            solution.omega / speed,
            0.5,
            solution.sources[0].direction,
            Penetrable(eps**0.5 * solution.omega / speed, 1 / eps),
        )
        return wire.outgoing(POINTS)

    materials = TE({"air": Dielectric(1), "core": Dielectric(permittivity)})
    problem = Problem(plane(0.8, core=0.5), materials, {"outer": PML()}, [PlaneWave((1, 0)), PlaneWave((1, 2))])
    swept(problem, speed * np.linspace(2.5, 3.5, 40), outgoing, exact, each=True)


@pytest.mark.serial
def test_a_source_that_peaks_at_one_frequency():
    omegas = np.linspace(2, 3, 60)

    def strength(omega):
        return 1 + 50 * np.exp(-(((omega - omegas[23]) / 1e-3) ** 2))

    problem = Problem(plane(0.8), Helmholtz(), {"outer": PML()}, [PointSource((0.1, 0), strength)])
    swept(problem, omegas, outgoing, lambda s: strength(s.omega) * green(POINTS, s.omega, (0.1, 0)), reduced=0.5)


def test_data_with_kinks():
    """No polynomial gives these: first a material, and then the amplitude of a wave on a soft wall."""
    knots = np.linspace(2.9, 4.1, 13)

    def speed(omega):
        return np.interp(omega, knots, 0.7 + 0.01 * np.cos(20 * knots))

    def exact(solution):
        wave = PlaneWaveScattering(solution.omega, 0.5, (1, 0), Penetrable(solution.omega / speed(solution.omega)))
        return wave.outgoing(POINTS)

    materials = Helmholtz({"air": Fluid(), "core": Fluid(speed)})
    problem = Problem(plane(0.8, core=0.5), materials, {"outer": PML()}, [PlaneWave((1, 0))])
    swept(problem, np.linspace(3, 4, 30), outgoing, exact)

    sides = {"outer": DtN(), "body": Dirichlet()}
    problem = Problem(plane(0.8, hole=0.5, round_=True), Helmholtz(), sides, [PlaneWave((1, 0), speed)])
    swept(
        problem,
        np.linspace(3, 4, 30),
        outgoing,
        lambda s: speed(s.omega) * PlaneWaveScattering(s.omega, 0.5, (1, 0)).outgoing(POINTS),
    )


def test_fourier_modes_of_a_solid_in_a_fluid():
    water, glass = {"speed": 1.0, "density": 1.0}, {"young": 15.0, "poisson": 0.25, "density": 2.5}
    materials = Vibroacoustics({"air": Fluid(**water), "core": Solid(**glass)})
    geometry, direction = plane(0.8, core=0.5, round_=True, axisymmetric=True), (0.28, 0, 0.96)
    problem = Problem(geometry, materials, {"outer": PML()}, [PlaneWave(direction)], axisymmetric=True)
    directions = annulus(count=5, dim=3)

    def exact(solution):
        return ElasticScattering(solution.omega, water, [(0.5, glass)], direction).far_field(directions)

    swept(problem, np.linspace(0.6, 0.8, 12), lambda solution: solution.far_field(directions), exact)


def slab(solution, along=0.0):
    """Return the share of the power that crosses a slab of half the speed, 0.4 thick."""
    outside, inside = (np.sqrt((n * solution.omega) ** 2 - (along * solution.omega) ** 2) for n in (1, 2))
    return 1 / (1 + ((inside / outside - outside / inside) * np.sin(0.4 * inside) / 2) ** 2)


SLAB = drawing(
    {"air": box((0, -0.5), (0.5, 0.5)), "slab": box((0, -0.2), (0.5, 0.2))},
    left=on_plane(1, 0),
    right=lambda x: abs(x[:, 0] - 0.5) < 1e-6,
    top=lambda x: x[:, 1] > 0.49,
)
SLOW = Helmholtz({"air": Fluid(), "slab": Fluid(0.5)})


@pytest.mark.serial
def test_ports_across_a_cut_off():
    problem = Problem(SLAB, SLOW, {"top": Port(), "outer": Port()}, [PortSource("top")])
    swept(problem, np.linspace(5.5, 7, 30), lambda solution: solution.ports["outer"]["share"], slab)


def test_a_floquet_phase_that_changes_with_the_frequency():
    sides = {"left": Periodic("right"), "top": PML(), "outer": PML()}
    problem = Problem(
        SLAB,
        SLOW,
        sides,
        [
            PlaneWave((0.6, -0.8)),
        ],
    )
    swept(problem, np.linspace(4, 5.5, 30), lambda s: s.orders["transmitted"][0], lambda s: slab(s, 0.6))


@pytest.mark.serial
def test_a_grating_keeps_its_energy_across_a_wood_anomaly():
    """The basis is long, and its Floquet phases round differently in the cells that share a node."""
    regions = {"air": box((0, -0.8), (1, 0.8)), "slab": disc(0.25, 0.5, 0)}
    cell = drawing(regions, left=on_plane(1, 0), right=lambda x: x[:, 0] > 0.99)
    problem = Problem(cell, SLOW, {"left": Periodic("right"), "outer": PML()}, [PlaneWave((0.3, -1))])

    def keep(solution):
        shares = [share for side in solution.orders.values() for share in side.values()]
        return sum(shares), "reduced_model" in solution.discretisation

    totals, from_models = np.transpose(problem.sweep(omega=np.linspace(4.21, 6, 40), keep=keep))
    np.testing.assert_allclose(totals, 1, atol=4 * TOLERANCE)
    assert from_models.mean() > 0.8


@pytest.mark.serial
def test_reduce_can_be_turned_off_and_needs_no_estimate():
    problem = Problem(plane(0.8, hole=0.5), Helmholtz(), {"outer": PML(), "body": Dirichlet()}, [PlaneWave((1, 0))])
    for reduce in (True, False):
        for solution in problem.sweep(omega=np.linspace(2, 2.2, 12), estimate_error=False, reduce=reduce)[:-1]:
            assert ("reduced_model" in solution.discretisation) == reduce
            assert (
                error(outgoing(solution), PlaneWaveScattering(solution.omega, 0.5, (1, 0)).outgoing(POINTS)) < TOLERANCE
            )
