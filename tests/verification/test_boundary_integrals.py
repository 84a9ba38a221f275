"""Mean, force and flux on named boundaries, against closed forms and balances."""

import numpy as np
import pytest
from closed_forms import ELASTIC, solve
from derived_forms import pushed
from drawing import K, box, cut, disc, drawing, error, on_plane, within
from geometries import plane

import pml_dolfinx as pml
from pml_dolfinx import exact

CLOSED = pytest.mark.filterwarnings("ignore:The problem has no open boundary")


def with_curves(geometry, **tests):
    """Name the curves, interior ones too, whose points pass a test."""

    def draw(model):
        geometry(model)
        points = {
            tag: model.getValue(1, tag, np.linspace(*np.ravel(model.getParametrizationBounds(1, tag)), 5))
            for _, tag in model.getEntities(1)
        }
        for name, test in tests.items():
            model.addPhysicalGroup(1, [tag for tag, x in points.items() if test(x.reshape(-1, 3)).all()], name=name)

    return draw


def circle(radius):
    return lambda x: abs(np.linalg.norm(x, axis=1) - radius) < 1e-6


def on_sphere(radius, function):
    """Integrate a function of points over a sphere."""
    heights, weights = np.polynomial.legendre.leggauss(12)
    angles = np.linspace(0, 2 * np.pi, 24, endpoint=False)
    normals = np.array(
        [(np.sqrt(1 - z**2) * np.cos(a), np.sqrt(1 - z**2) * np.sin(a), z) for z in heights for a in angles]
    )
    return np.repeat(weights, 24) @ function(radius * normals) * radius**2 * 2 * np.pi / 24


def test_a_held_wall_is_as_accurate_as_the_far_field():
    """At this degree a differentiated field is wrong in the third digit."""
    disc_ = exact.RadiatingDisc(K, 0.5)
    geometry = with_curves(plane(hole=0.5), top=lambda x: x[:, 1] > 1.49)
    solution = solve(geometry, {"body": pml.Dirichlet(1)}, degree=3, mesh_size=0.25)
    assert [-solution.flux("body"), solution.flux("outer")] == pytest.approx([disc_.power()] * 2, rel=2e-5)
    assert solution.flux("top") == pytest.approx(disc_.power() / 4, rel=1e-4)
    assert solution.mean("body") == pytest.approx(1)


@CLOSED
@pytest.mark.parametrize("axisymmetric", [False, True], ids=["plane", "revolved"])
def test_a_clamped_wall_beside_a_free_one_balances_the_load(axisymmetric):
    """The stress is singular where they meet. So slow a push is static."""
    geometry = drawing(box((0, 0), (1, 1)), foot=on_plane(0, 1), top=lambda x: x[:, 1] > 0.99)
    load = [0.3, 0.0, -2.0] if axisymmetric else [0.3, -2.0]
    boundaries = {"foot": pml.Dirichlet(), "top": pml.Neumann(load)}
    problem = pml.Problem(geometry, ELASTIC, boundaries, [pml.VolumeSource("air", load)], axisymmetric=axisymmetric)
    options = {"omega": 1e-5, "degree": 3, "mesh_size": 0.4, "estimate_error": False, "tolerance": 0.1}
    solution = problem.solve(**options)
    total = np.array([0, 0, -2 * np.pi] if axisymmetric else load)
    assert error(solution.force("top"), -total) < 1e-12
    assert error(solution.force("foot"), 2 * total) < 1e-7
    assert solution.flux("foot") == 0
    point = pml.PointSource((0, 0, 0.05), (1, 2, 3)) if axisymmetric else pml.PointSource((0.4, 0.03), (1, 2))
    solution = pml.Problem(geometry, ELASTIC, {"foot": pml.Dirichlet()}, [point], axisymmetric=axisymmetric).solve(
        **options
    )
    assert error(solution.force("foot"), np.array(point.strength)) < 1e-7


def test_a_wet_surface_is_seen_from_the_fluid():
    water, solid = {"speed": 1, "density": 1}, {"young": 9 - 2j, "poisson": 0.3, "density": 3}
    physics = pml.Vibroacoustics({"core": pml.Solid(**solid), "air": pml.Fluid(**water)})
    geometry = with_curves(plane(core=0.5, axisymmetric=True), wet=circle(0.5))
    solution = solve(geometry, sources=[pml.PlaneWave((0.6, 0, 0.8))], physics=physics, axisymmetric=True)
    ball = exact.ElasticScattering(K, water, [(0.5, solid)], (0.6, 0, 0.8))
    assert error(solution.force("wet"), on_sphere(0.5, ball.traction)) < 1e-5
    assert solution.mean("wet") == pytest.approx(on_sphere(0.5, ball.field) / np.pi, rel=1e-5)
    absorbed = ball.cross_sections()["absorption"] / 2
    assert [solution.flux("wet"), -solution.flux("outer")] == pytest.approx([absorbed] * 2, rel=1e-4)


def test_a_clamp_under_water_takes_what_the_water_gives():
    """The solid is so light that it has no inertia."""
    physics = pml.Vibroacoustics({"air": pml.Fluid(), "core": pml.Solid(5, 0.3, 1e-9)})
    sides = {"foot": lambda x: on_plane(0, 1)(x) & within(0.5)(x), "wall": on_plane(0, 1)}
    regions = {"air": box((-1, 0), (1, 1)), "core": cut(disc(0.5), box((-1, -1), (1, 0)))}
    geometry = with_curves(drawing(regions, **sides), wet=lambda x: circle(0.5)(x) & (x[:, 1].max() > 0.1))
    solution = solve(geometry, {"foot": pml.Dirichlet()}, [pml.PlaneWave((1, -1))], physics, tolerance=1e-2)
    assert error(solution.force("foot"), solution.force("wet")) < 1e-6


def test_an_interface_is_seen_from_outside():
    """A force inside does work on all that surrounds it, so the flux inwards is negative."""
    force = ((0.1, 0.2), (1, 2j))
    geometry = with_curves(plane(core=0.8), skin=circle(0.8))
    solution = solve(geometry, sources=[pml.PointSource(*force)], physics=ELASTIC)
    work = K / 2 * np.vdot(force[1], pushed(force)(np.array([[0.1001, 0.2]]))[0]).imag
    assert solution.flux("skin") == pytest.approx(-work, rel=1e-5)
    angles = np.linspace(0, 2 * np.pi, 64, endpoint=False)
    around = pushed(force)(0.8 * np.column_stack([np.cos(angles), np.sin(angles)]))
    assert error(solution.mean("skin"), around.mean(axis=0)) < 1e-5


@pytest.mark.parametrize("condition", [pml.Velocity(2), pml.Impedance(2)], ids=["moving", "absorbing"])
def test_both_faces_of_a_thin_wall_count(condition):
    """What a strip gives or takes crosses the open boundary. A moving one works against the force on it."""
    regions = {"air": box((-1.5, -1.5), (1.5, 1.5)), "core": box((-0.5, 0), (0.5, 0.5))}
    geometry = with_curves(drawing(regions), strip=on_plane(0, 1))
    solution = solve(geometry, {"strip": condition}, [pml.PlaneWave((0.6, 0.8))], tolerance=1e-3)
    assert solution.flux("strip") == pytest.approx(-solution.flux("outer"), rel=1e-6)
    if isinstance(condition, pml.Velocity):
        assert abs(solution.flux("strip")) == pytest.approx(abs(solution.force("strip")[1].real), rel=1e-9)
    else:
        assert solution.flux("strip") == pytest.approx(solution.cross_sections["absorption"] / 2, rel=1e-6)


@CLOSED
def test_rollers_in_a_corner_take_one_component_each():
    geometry = drawing(box((0, 0), (1, 1)), floor=on_plane(0, 1), side=on_plane(1, 0))
    problem = pml.Problem(
        geometry, ELASTIC, dict.fromkeys(["floor", "side"], pml.Roller()), [pml.PointSource((0.2, 0.3), (1, 2))]
    )
    solution = problem.solve(omega=1e-5, degree=2, mesh_size=0.5, estimate_error=False, tolerance=0.1)
    assert error(np.array([solution.force("side"), solution.force("floor")]), np.diag([1, 2])) < 1e-7


def test_the_ends_and_sides_of_a_periodic_cell():
    sides = {"left": on_plane(1, 0), "right": lambda x: x[:, 0] > 0.99, "top": lambda x: x[:, 1] > 0.99}
    geometry = drawing({"air": box((0, -1), (1, 1)), "core": box((0, -1), (1, 0))}, **sides)
    physics = pml.Helmholtz({"air": pml.Fluid(), "core": pml.Fluid(1, 3)})
    boundaries = {"left": pml.Periodic("right"), "top": pml.PML()}
    solution = solve(geometry, boundaries, [pml.PlaneWave((0.6, -0.8))], physics)
    passed = 0.8 / 2 * (1 - 0.5**2)
    assert [solution.flux("top"), solution.flux("outer")] == pytest.approx([-passed, passed], rel=1e-6)
    assert solution.flux("left") == pytest.approx(-solution.flux("right"), rel=1e-6)
    with pytest.raises(pml.InputError, match="outside the region"):
        solution.evaluate([(0.5, 3)])


@pytest.mark.serial
def test_what_has_no_side_or_no_area_is_refused_before_solving():
    def geometry(model):
        with_curves(plane(core=0.5, axisymmetric=True), skin=circle(0.5), axis=on_plane(1, 0))(model)
        model.removePhysicalGroups(model.getPhysicalGroups(2))
        model.addPhysicalGroup(2, [tag for _, tag in model.getEntities(2)], name="all")

    problem = pml.Problem(geometry, pml.Helmholtz(), {"outer": pml.PML()}, [pml.PlaneWave((0, 1))], axisymmetric=True)
    problem.check(omega=K, quantities={"mean": ["skin"], "flux": ["outer"]})
    for quantity, name, reason in [
        ("flux", "skin", "both sides"),
        ("mean", "axis", "no area"),
        ("force", "skn", "'skin'"),
    ]:
        with pytest.raises(pml.InputError, match=reason):
            problem.check(omega=K, quantities={quantity: [name]})
