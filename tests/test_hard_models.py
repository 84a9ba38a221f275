"""Models on which a solution and its reference could agree, and both be wrong."""

import numpy as np
import pytest
from closed_forms import STEEL, solve
from drawing import K, box, cut, disc, drawing, error, on_plane, polygon, within, written
from geometries import plane

from pml_dolfinx import (
    PML,
    AccuracyWarning,
    Dirichlet,
    Elasticity,
    Fluid,
    Helmholtz,
    InputError,
    ModelWarning,
    PlaneWave,
    PointSource,
    Problem,
    Solid,
    Sommerfeld,
    exact,
)


def level(x):
    return np.ptp(x[:, 1]) < 1e-9


@pytest.mark.parametrize("height", [0.4, 0.0, -0.4], ids=["above", "in its mouth", "inside"])
def test_source_off_the_axis_of_a_pit_is_reciprocal(height):
    """The source's image in the floor would lie in the region."""
    shape = polygon((0, -0.8), (0.5, -0.8), (0.5, 0), (1, 0), (1, 1), (0, 1))
    pit = drawing(shape, unnamed=lambda x: (x[:, 1] < 1e-9) | (x[:, 0] < 1e-9))
    a, b = (0.3, 0, height), (0, 0, 0.8)
    from_a, from_b = (solve(pit, sources=[PointSource(x)], axisymmetric=True, tolerance=1e-2) for x in (a, b))
    assert error(from_a.evaluate([b]), from_b.evaluate([a])) < 1e-2


@pytest.mark.parametrize(("dim", "slight", "bound"), [(2, 1e-4, 2e-3), (3, 5e-3, 1e-2)])
def test_no_wave_passes_where_two_bodies_touch(dim, slight, bound):
    def field(overlap):
        first = box((-overlap, -overlap, -0.4)[:dim], (0.4, 0.4, 0.4)[:dim])
        shape = cut(cut(box([-1] * dim, [1] * dim), first), box([-0.4] * dim, (0, 0, 0.4)[:dim]))
        geometry = drawing(shape, unnamed=lambda x: abs(x).max(axis=1) < 0.5)
        solution = solve(geometry, sources=[PlaneWave((1, -1, 0)[:dim])], tolerance=bound / 2)
        return solution.evaluate([(0.3, -0.4, 0)[:dim], (-0.7, 0.2, 0)[:dim]])

    assert error(field(0), field(slight)) < bound


def test_rigid_cylinder_on_a_floor_reaches_a_tight_tolerance():
    geometry = drawing(cut(box((-1, 0), (1, 1)), disc(0.2, 0, 0.2)), unnamed=lambda x: x[:, 1] < 0.5)
    assert solve(geometry, sources=[PlaneWave((1, -1))], tolerance=1e-7, estimate_error=True).tolerance_met


def duct(k):
    geometry = drawing(box((-1, 0), (1, 1)), unnamed=level)
    return Problem(geometry, Helmholtz(), {"outer": PML()}, [PointSource((0.1, 0.1))]).solve(omega=k)


def test_duct_just_above_a_cut_off():
    k, points, n = np.pi * (1 + 1e-5), np.array([(0.6, 0.4), (-0.7, 0.2)]), np.arange(40)[:, None]
    along, shapes = np.sqrt(k**2 - (n * np.pi) ** 2 + 0j), np.cos(n * np.pi * 0.1) * np.cos(n * np.pi * points[:, 1])
    wanted = (np.where(n, 1j, 0.5j) * shapes / along * np.exp(1j * along * abs(points[:, 0] - 0.1))).sum(axis=0)
    assert error(duct(k).evaluate(points), wanted) < 1e-3


def test_duct_at_a_cut_off_has_no_answer_and_says_so():
    with pytest.warns(AccuracyWarning, match="was not met"):
        assert duct(np.pi).error_estimate > 0.1


@pytest.mark.parametrize("estimate_error", [False, True])
def test_backward_waves_in_a_stratum_are_found_out(estimate_error):
    stratum = drawing(box((-1.5, 0), (1.5, 1)), bedrock=on_plane(0, 1), unnamed=level)
    soil, load = Elasticity(Solid(**STEEL | {"young": 2.6 * (1 - 0.05j)})), [PointSource((0, 1), (0, 1))]
    problem = Problem(stratum, soil, {"outer": PML(), "bedrock": Dirichlet()}, load)
    options = {"estimate_error": estimate_error, "tolerance": 1e-3 if estimate_error else 1e-5}
    with pytest.warns(ModelWarning, match="run backward"), pytest.warns(AccuracyWarning, match="energy flows in"):
        assert not problem.solve(omega=2.85, **options).tolerance_met


@pytest.mark.filterwarnings("error")
def test_dashpots_far_out_serve_a_damped_stratum():
    """This is the mend that the warning names."""

    def field(width):
        stratum = drawing(box((-width, 0), (width, 1)), bedrock=on_plane(0, 1), unnamed=level)
        soil, load = Elasticity(Solid(**STEEL | {"young": 2.6 * (1 - 0.2j)})), [PointSource((0, 1), (0, 1))]
        problem = Problem(stratum, soil, {"outer": Sommerfeld(), "bedrock": Dirichlet()}, load)
        return problem.solve(omega=2.85).evaluate([(0.5, 0.5), (-1, 0.8)])

    assert error(field(14), field(19)) < 1e-3


@pytest.mark.filterwarnings("error")
def test_strata_must_cross_the_open_boundary_squarely():
    physics, source = Helmholtz(Fluid(lambda x: 1 - 0.4 * np.exp(-16 * x[1] ** 2))), [PointSource((0, 0.1))]
    near, far = (
        solve(drawing(box((-x, -1), (x, 1))), sources=source, physics=physics).evaluate([(0.5, 0.5)]) for x in (1, 2)
    )
    assert error(near, far) < 1e-4
    with pytest.warns(ModelWarning, match="still varies across the open boundary"):
        solve(drawing(disc(1)), sources=source, physics=physics)


def test_cross_sections_of_a_step_balance():
    shape = polygon((-1, 0), (0, 0), (0, -0.3), (1, -0.3), (1, 1), (-1, 1))
    step = drawing(shape, unnamed=lambda x: x[:, 1] < 1e-9)
    sections = solve(step, sources=[PlaneWave((1, 0))], omega=2 * K).cross_sections
    assert sections["extinction"] == pytest.approx(sections["scattering"], rel=1e-4)


def test_absorption_in_a_body_of_high_contrast():
    density, speed = 1e-4 * (1 + 0.5j), 100 / np.sqrt(1 + 0.5j)
    physics = Helmholtz({"air": Fluid(), "core": Fluid(speed * (1 - 1e-9j), density)})
    solution = solve(plane(core=0.8), sources=[PlaneWave((1, 0))], physics=physics, tolerance=1e-3)
    wanted = exact.PlaneWaveScattering(K, 0.8, (1, 0), exact.Penetrable(K / speed, 1 / density)).cross_sections()
    assert solution.cross_sections["absorption"] == pytest.approx(wanted["absorption"], rel=0.05)


def test_sommerfeld_on_a_body_or_in_a_floor_is_no_way_in_for_a_plane_wave():
    with pytest.raises(InputError, match=r"bends around a body.*Impedance"):
        solve(plane(hole=0.4), {"body": Sommerfeld()}, [PlaneWave((1, 0))])
    floor = polygon((-1, 0), (-0.3, 0), (0.3, 0), (1, 0), (1, 1), (-1, 1))
    with pytest.raises(InputError, match="reflected"):
        solve(drawing(floor, patch=within(0.3), unnamed=on_plane(0, 1)), {"patch": Sommerfeld()}, [PlaneWave((1, -1))])


def test_script_with_a_crack_keeps_its_curves(tmp_path):
    """A rigid screen along the direction of the wave, on the line of symmetry, changes nothing."""
    script = """SetFactory("OpenCASCADE");
        Circle(1) = {0, 0, 0, 0.5}; Curve Loop(1) = {1}; Circle(2) = {0, 0, 0, 2}; Curve Loop(2) = {2};
        Plane Surface(3) = {2, 1}; Point(51) = {1, 0, 0}; Point(52) = {1.5, 0, 0}; Line(51) = {51, 52};
        Curve{51} In Surface{3}; Physical Surface("air") = {3}; Physical Curve("outer") = {2};
        Physical Curve("screen", 77) = {51}; Mesh 2;
        Plugin(Crack).Dimension = 1; Plugin(Crack).PhysicalGroup = 77; Plugin(Crack).Run;
    """
    solution = solve(written(tmp_path / "crack.geo", script), sources=[PlaneWave((1, 0))], tolerance=1e-4)
    wanted = exact.PlaneWaveScattering(K, 0.5, (1, 0), "rigid").far_field([(-1, 0)])
    assert error(solution.far_field([(-1, 0)]), wanted) < 1e-4


def test_compound_surface(tmp_path):
    script = """SetFactory("OpenCASCADE");
        Rectangle(1) = {-1, -1, 0, 1, 2}; Rectangle(2) = {0, -1, 0, 1, 2}; Coherence; Compound Surface{1, 2};
        Physical Surface("air") = {1, 2}; Physical Curve("outer") = CombinedBoundary{Surface{1, 2};};
    """
    solution = solve(written(tmp_path / "two.geo", script), sources=[PointSource((0.2, 0))])
    assert error(solution.evaluate([(-0.7, 0.5)]), exact.green([(-0.7, 0.5)], K, (0.2, 0))) < 1e-4


def test_estimate_in_a_lossy_medium_does_not_depend_on_the_origin():
    def estimate(x):
        geometry = drawing(cut(disc(1.5, x), disc(0.4, x)), body=within(0.4, (x, 0, 0)))
        physics = Helmholtz(Fluid(1 - 0.05j))
        return solve(geometry, sources=[PlaneWave((1, 0))], physics=physics, estimate_error=True).error_estimate

    assert 0.5 < estimate(400) / estimate(0) < 2


def test_source_on_a_soft_wall_makes_no_field():
    solution = solve(plane(wall=True), {"wall": Dirichlet()}, [PointSource((0.3, 0))], estimate_error=True)
    assert solution.error_estimate == solution.evaluate([(0, 1)])[0] == 0
