"""Conditions, profiles, sources and materials of scalar waves in the plane, against closed forms."""

import warnings

import numpy as np
import pytest
from closed_forms import BOUND, as_data, field_error, mirrored, solve
from drawing import K, box, drawing, error, on_plane
from geometries import annulus, plane
from scipy import special

from pml_dolfinx import (
    PML,
    TE,
    TM,
    Bermudez,
    ContinuousBermudez,
    Dielectric,
    Dirichlet,
    Fluid,
    Helmholtz,
    Impedance,
    InputError,
    ModelWarning,
    Neumann,
    PlaneWave,
    PointSource,
    Polynomial,
    Problem,
    Sommerfeld,
    Velocity,
    VolumeSource,
)
from pml_dolfinx.exact import (
    ImpedanceSurface,
    Penetrable,
    PlaneWaveScattering,
    PointSourceScattering,
    RadiatingDisc,
    green,
)

pytestmark = pytest.mark.serial

A, SPEED, DENSITY = 0.5, 3.0, 1.7
HOLED, CORED, HALF, POINTS = plane(hole=A), plane(core=A), plane(wall=True), annulus()
DISC = RadiatingDisc(K, A)
SLOPE = -K * special.hankel1(1, K * A) / special.hankel1(0, K * A)
"""The disc's ∂u/∂r on its edge."""
IN_FLUID = {"physics": Helmholtz(Fluid(SPEED, DENSITY)), "omega": K * SPEED}


@pytest.mark.parametrize(
    "condition",
    [Dirichlet(1), Neumann(-SLOPE / DENSITY), Velocity(SLOPE / (1j * K * SPEED * DENSITY))],
    ids=lambda condition: type(condition).__name__,
)
def test_driven_disc(condition):
    solution = solve(HOLED, {"body": condition}, **IN_FLUID)
    assert field_error(solution, DISC.field, POINTS) < BOUND
    assert solution.power == pytest.approx(DISC.power(SPEED, DENSITY), rel=BOUND)


@pytest.mark.parallel
@pytest.mark.parametrize(
    ("condition", "body"),
    [(Dirichlet(), "soft"), (Neumann(), "rigid"), (Impedance((2 + 1j) * SPEED * DENSITY), ImpedanceSurface(2 + 1j))],
    ids=["soft", "rigid", "impedance"],
)
def test_plane_wave_on_a_disc(condition, body):
    exact = PlaneWaveScattering(K, A, (1, 2), body)
    solution = solve(HOLED, {"body": condition}, [PlaneWave((1, 2), 2j)], **IN_FLUID)
    assert field_error(solution, lambda x: 2j * exact.field(x), POINTS) < BOUND
    assert field_error(solution, lambda x: 2j * exact.outgoing(x), POINTS, outgoing=True) < BOUND
    assert solution.cross_sections == pytest.approx(exact.cross_sections(), rel=BOUND, abs=1e-12)


def test_sommerfeld_reflects_what_its_closed_form_does():
    def incoming(order, r):
        return special.hankel2(order, K * r)

    def outgoing(order, r):
        return special.hankel1(order, K * r)

    reflection = -(outgoing(1, 1.5) + 1j * outgoing(0, 1.5)) / (incoming(1, 1.5) + 1j * incoming(0, 1.5))
    r = np.append(np.linalg.norm(POINTS, axis=1), A)
    exact = outgoing(0, r) + reflection * incoming(0, r)
    solution = solve(plane(hole=A, round_=True), {"body": Dirichlet(exact[-1]), "outer": Sommerfeld()}, **IN_FLUID)
    assert error(solution.evaluate(POINTS), exact[:-1]) < BOUND
    flow = np.imag(np.conj(exact[-1]) * -K * (outgoing(1, A) + reflection * incoming(1, A))) * 2 * np.pi * A
    assert solution.power == pytest.approx(flow / (2 * K * SPEED * DENSITY), rel=BOUND)


@pytest.mark.parametrize("round_", [False, True], ids=["box", "conformal"])
@pytest.mark.parametrize(
    "profile",
    [
        Bermudez(),
        ContinuousBermudez(2),
        Polynomial(),
        Polynomial(30, 3, real=5),
        lambda xi, d, k: 1 + 14j * xi / d**2 / k,
    ],
    ids=["bermudez", "continuous", "polynomial", "real part", "own"],
)
def test_profiles(profile, round_):
    boundaries = {"body": Dirichlet(1), "outer": PML(thickness=1, cells=8, profile=profile)}
    solution = solve(plane(hole=A, round_=round_), boundaries, degree=4, mesh_size=0.3)
    assert field_error(solution, DISC.field, POINTS) < 1e-3


def test_a_weak_profile_reflects_as_theory_says():
    """In a duct, the wave that returns from the end of the layer is −exp(2ik x̃)."""
    duct = drawing(box((0, 0), (1, 0.3)), inlet=on_plane(1, 0), outer=lambda x: x[:, 0] > 0.999, wall=np.isfinite)
    layer = PML(thickness=0.5, cells=6, profile=Polynomial(strength=1.5))
    reflection = -np.exp(2j * K * 1.5 - 2 * 1.5 / 3)
    x = np.linspace(0, 1, 11)
    exact = np.exp(1j * K * x) + reflection * np.exp(-1j * K * x)
    solution = solve(duct, {"inlet": Dirichlet(exact[0]), "outer": layer}, degree=4, mesh_size=0.2)
    assert error(solution.evaluate(np.column_stack([x, 0 * x + 0.1])), exact) < 1e-6


def test_point_source_beside_a_disc():
    source = (-0.9, 0.3)
    exact = PointSourceScattering(K, A, source, "soft")
    solution = solve(HOLED, {"body": Dirichlet()}, [PointSource(source, 1 - 2j)], **IN_FLUID)
    points = POINTS[np.linalg.norm(POINTS - source, axis=1) > 0.2]
    assert field_error(solution, lambda x: (1 - 2j) * DENSITY * exact.field(x), points) < BOUND


def test_volume_source():
    """Outside it, f = J₀(kr) radiates as a point source of strength ∫ J₀²."""
    source = VolumeSource("core", lambda x: special.j0(K * np.hypot(x[0], x[1])))
    strength = np.pi * A**2 * (special.j0(K * A) ** 2 + special.j1(K * A) ** 2)
    solution = solve(CORED, sources=[source], **IN_FLUID)
    assert field_error(solution, lambda x: DENSITY * strength * green(x, K), POINTS) < BOUND
    assert solution.power == pytest.approx(DENSITY * strength**2 / (8 * K * SPEED), rel=BOUND)


def test_sources_add_up():
    sources = [PlaneWave((0, 1), 0.1), PointSource((0.2, 0)), PointSource((0, -0.2), 1j)]

    def exact(x):
        return 0.1 * np.exp(1j * K * x[:, 1]) + green(x, K, (0.2, 0)) + 1j * green(x, K, (0, -0.2))

    assert field_error(solve(plane(), sources=sources), exact, POINTS) < BOUND


def test_lossy_surroundings():
    speed, density = 1 - 0.2j, 1 + 0.1j
    solution = solve(plane(), sources=[PointSource((0, 0))], physics=Helmholtz(Fluid(speed, density)))
    assert field_error(solution, lambda x: density * green(x, K / speed), POINTS) < BOUND


@pytest.mark.parametrize("physics", [TE, TM])
def test_lossy_magnetic_disc(physics):
    permittivity, permeability = 3 + 1j, 1.5 + 0.2j
    inside = Penetrable(K * np.sqrt(permittivity * permeability), 1 / (permittivity if physics is TE else permeability))
    exact = PlaneWaveScattering(K, A, (1, 1), inside)
    materials = physics({"core": Dielectric(permittivity, permeability), "air": Dielectric(1)})
    solution = solve(CORED, sources=[PlaneWave((1, 1))], physics=materials, wavelength=2 * np.pi / K)
    assert field_error(solution, exact.outgoing, annulus(0, 1.4), outgoing=True) < BOUND
    assert solution.cross_sections == pytest.approx(exact.cross_sections(), rel=BOUND)


def test_graded_density():
    """With α = 1/r² and a constant speed, u = r H₁(kr). The density is constant again beyond r = 1."""
    materials = {"core": Fluid(density=lambda x: x[0] ** 2 + x[1] ** 2), "air": Fluid()}
    inner = np.array([[special.hankel1(n, K), special.hankel2(n, K)] for n in (1, 0)])
    a, b = np.linalg.solve(inner, [special.hankel1(0, K), -special.hankel1(1, K)])

    def exact(x):
        r = np.linalg.norm(x, axis=1)
        return np.where(
            r < 1, r * (a * special.hankel1(1, K * r) + b * special.hankel2(1, K * r)), special.hankel1(0, K * r)
        )

    solution = solve(plane(hole=A, core=1.0), {"body": Dirichlet(as_data(exact))}, physics=Helmholtz(materials))
    assert field_error(solution, exact, POINTS) < BOUND


LENS = Helmholtz({"core": Fluid(lambda x: 0.7 - 0.05j + 0.3 * x[0], lambda x: 2 + x[1]), "air": Fluid()})


def test_graded_lossy_lens_balances_its_cross_sections():
    sections = solve(CORED, sources=[PlaneWave((2, 1))], physics=LENS).cross_sections
    assert min(sections.values()) > 0.01
    assert sections["scattering"] + sections["absorption"] == pytest.approx(sections["extinction"], rel=BOUND)


def test_reciprocity():
    a, b = (0.45, 0.3), (-1.1, 0.6)
    boundaries = {"outer": PML(), "body": Impedance(1 + 2j)}
    problem = Problem(plane(hole=0.3, core=0.8), LENS, boundaries, [PointSource(a), PointSource(b)])
    from_a, from_b = problem.solve_each(omega=K, estimate_error=False)
    assert from_a.evaluate([b]) == pytest.approx(from_b.evaluate([a]), rel=1e-9)


@pytest.mark.parametrize("physics", [Helmholtz, TE, TM])
def test_a_source_radiates_the_work_that_it_does(physics):
    material = Fluid if physics is Helmholtz else Dielectric
    options = {} if physics is Helmholtz else {"wavelength": 3.0}
    materials = physics({"core": material(0.6, 2.0), "air": material(1.0)})
    solution = solve(CORED, sources=[PointSource((0.8, 0.1))], physics=materials, tolerance=1e-3, **options)
    assert solution.power == pytest.approx(solution.evaluate([(0.8, 0.1)])[0].imag / (2 * solution.omega), rel=1e-9)


@pytest.mark.parametrize(("wall", "sign"), [(Neumann(), 1), (Dirichlet(), -1)], ids=["rigid", "soft"])
def test_plane_wave_on_a_boss_in_a_wall(wall, sign):
    exact, points = PlaneWaveScattering(K, A, (1, -2), "rigid"), annulus(wall=True)
    solution = solve(plane(hole=A, wall=True), {"wall": wall}, [PlaneWave((1, -2))])
    assert field_error(solution, lambda x: exact.field(x) + sign * exact.field(mirrored(x)), points) < BOUND
    assert error(solution.far_field(points), exact.far_field(points) + sign * exact.far_field(mirrored(points))) < BOUND
    assert solution.cross_sections["scattering"] == pytest.approx(solution.cross_sections["extinction"], rel=BOUND)


def test_plane_wave_over_an_impedance_wall():
    """The wall is y = 0.3, so that the reflection has a phase."""
    direction, impedance = np.array([0.6, -0.8]), 2 + 1j
    reflection = (0.8 * impedance - 1) / (0.8 * impedance + 1) * np.exp(-2j * K * 0.8 * 0.3)
    raised = drawing(box((-1.5, 0.3), (1.5, 2)), wall=lambda x: x[:, 1] < 0.301)
    solution = solve(raised, {"wall": Impedance(impedance)}, [PlaneWave(direction)])
    x = annulus(wall=True) + np.array([0, 0.3])
    exact = np.exp(1j * K * x @ direction) + reflection * np.exp(1j * K * mirrored(x) @ direction)
    assert error(solution.evaluate(x), exact) < 1e-9


def test_scattering_over_an_impedance_wall_does_not_depend_on_the_open_boundary():
    arguments, points = ({"wall": Impedance(2 + 1j), "body": Dirichlet()}, [PlaneWave((1, -1))]), annulus(wall=True)
    near, far = (solve(plane(size, hole=A, wall=True, round_=size > 2), *arguments) for size in (1.5, 2.5))
    assert error(near.evaluate(points, outgoing=True), far.evaluate(points, outgoing=True)) < 1e-3


def test_plane_wave_along_a_plane_of_symmetry():
    solution = solve(plane(hole=A, wall=True), sources=[PlaneWave((1, 0))])
    assert field_error(solution, PlaneWaveScattering(K, A, (1, 0), "rigid").field, annulus(wall=True)) < BOUND


@pytest.mark.parallel
def test_plane_waves_whose_reflection_is_unknown_are_refused():
    layered = drawing({"air": box((-1, -1), (1, 1)), "water": box((-1, -1), (0, 0))})
    with pytest.raises(InputError, match="layered in flat and parallel strata"):
        solve(layered, sources=[PlaneWave((0, -1))], physics=Helmholtz({"air": Fluid(), "water": Fluid(4)}))
    with pytest.raises(InputError, match="graded"):
        solve(plane(), sources=[PlaneWave((0, -1))], physics=Helmholtz(Fluid(lambda x: 2 + x[1] / 3)))
    corner = drawing(box((0, 0), (1, 1)), floor=on_plane(0, 1), side=on_plane(1, 0))
    with pytest.raises(InputError, match="one flat, uniform wall"):
        solve(corner, dict.fromkeys(["floor", "side"], Impedance(1)), [PlaneWave((-1, -1))])
    with pytest.raises(InputError, match="does not travel towards the boundary 'wall'"):
        solve(HALF, sources=[PlaneWave((1, 1))])
    with pytest.raises(InputError, match="needs an open boundary"):
        solve(plane(), {"outer": Dirichlet()}, [PlaneWave((1, 1))])


@pytest.mark.parallel
def test_data_on_an_endless_wall_are_refused():
    with pytest.raises(InputError, match=r"'wall' is not zero .* extends to infinity"):
        solve(HALF, {"wall": Velocity(1)})


@pytest.mark.parallel
@pytest.mark.parametrize(
    ("message", "boundaries", "fluid"),
    [
        ("'air' has gain", {}, Fluid(1 + 0.01j)),
        ("'body' has a negative real part", {"body": Impedance(-3)}, Fluid()),
        ("no open boundary and no loss", {"outer": Neumann()}, Fluid()),
    ],
)
def test_doubtful_models_are_warned_of(message, boundaries, fluid):
    with pytest.warns(ModelWarning, match=message):
        solve(HOLED, boundaries, [PointSource((1, 0))], Helmholtz(fluid), tolerance=0.1)


def test_a_closed_region_with_loss_is_not_warned_of():
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", ModelWarning)
        solve(HOLED, {"outer": Impedance(3), "body": Dirichlet(1)}, tolerance=0.1)
    assert not [item for item in caught if item.category is ModelWarning]
