"""The tolerance as a promise: the estimate is true, it is met, or a warning says why not."""

import accuracy as study
import numpy as np
import pytest
from closed_forms import ELASTIC, STEEL, as_data
from drawing import box, common, cut, drawing, error, on_plane, polygon, within
from drawing import disc as circle
from geometries import annulus, plane
from scipy.special import hankel1

from pml_dolfinx import (
    PML,
    AccuracyWarning,
    Bermudez,
    Dirichlet,
    DtN,
    Fluid,
    Helmholtz,
    InputError,
    Neumann,
    PlaneWave,
    PointSource,
    Polynomial,
    Problem,
    Roller,
    VolumeSource,
    exact,
)
from pml_dolfinx.adapt import memory, resolution

pytestmark = pytest.mark.serial

POINTS = annulus(0.4, 1.5, 1500)


@pytest.mark.parallel("75")
@pytest.mark.parametrize("seed", [0, 1, 2, 4, 5, 8, 9, 10, 13, 19, 22, 41, 49, 53, 62, 75, 83])
def test_problems_of_the_study(seed):
    (trial,) = study.run(seed)
    assert not trial.warned
    assert trial.error <= trial.tolerance
    assert trial.error / 4 <= trial.estimate <= min(4 * trial.error, trial.tolerance)


@pytest.mark.parametrize("seed", [99, 27036])
def test_a_pentagons_layer_hides_no_error_from_the_estimate(seed):
    (trial,) = study.run(seed)
    assert trial.error < 0.5 * trial.tolerance
    assert trial.estimate > 0.85 * trial.error


def disc(closure=None, k=4.0, **options):
    """Return a solution for a rigid disc in a circle, and its true error."""
    problem = Problem(plane(hole=0.4, round_=True), Helmholtz(), {"outer": closure or PML()}, [PlaneWave((1, 0))])
    solution = problem.solve(omega=k, **options)
    weights = np.sqrt(np.linalg.norm(POINTS, axis=1))
    wanted = exact.PlaneWaveScattering(k, 0.4, (1, 0), "rigid").outgoing(POINTS)
    return solution, error(weights * solution.evaluate(POINTS, outgoing=True), weights * wanted)


@pytest.mark.parametrize("tolerance", [1e-2, 1e-5, 1e-8])
def test_smooth_problem_is_soon_right_and_not_far_too_accurate(tolerance):
    solution, true = disc(tolerance=tolerance)
    assert solution.discretisation["rounds"] <= 2
    assert tolerance / 30 < true < tolerance


@pytest.mark.parallel
@pytest.mark.parametrize(
    ("closure", "options", "cause"),
    [
        (PML(), {"degree": 2, "mesh_size": 0.3}, "mesh"),
        (PML(0.5, 6, Polynomial(strength=4)), {"degree": 6}, "layer"),
        (PML(0.2, 1, Bermudez()), {"degree": 6}, "layer"),
        (PML(cells=1), {"degree": 4}, "layer"),
        (DtN(terms=2), {}, "DtN truncation"),
    ],
)
def test_fixed_settings_are_respected_and_their_error_is_reported(closure, options, cause):
    with pytest.warns(AccuracyWarning, match=rf"1e-06 was not met.*estimated error is.*from the {cause}"):
        solution, true = disc(closure, tolerance=1e-6, **options)
    assert (solution.tolerance_met, solution.dominant_error) == (False, cause)
    assert true / 2 < solution.error_estimate < 2 * true
    used = solution.discretisation
    assert used["degree"] == options.get("degree", used["degree"])
    if isinstance(closure, DtN):
        assert used["dtn_terms"] == closure.terms
    elif closure.cells:
        assert used["layer"]["cells"] == closure.cells


@pytest.mark.parallel
@pytest.mark.parametrize("options", [{"degree": 3}, {"mesh_size": 0.8}])
def test_what_is_not_fixed_makes_up_for_what_is(options):
    solution, true = disc(tolerance=1e-4, **options)
    assert true < 1e-4
    assert solution.discretisation["degree"] == options.get("degree", solution.discretisation["degree"])
    assert solution.discretisation["largest_cell"] > options.get("mesh_size", 0) / 2


@pytest.mark.parallel
def test_coarse_geometry_is_seen_and_mended(monkeypatch):
    order = resolution.geometry_order
    monkeypatch.setattr(resolution, "geometry_order", lambda dim, wanted: 2 if wanted > 1e-8 else order(dim, wanted))
    solution, true = disc(tolerance=1e-6, mesh_size=0.5)
    assert solution.discretisation["rounds"] > 1
    assert solution.discretisation["geometry_order"] > 2
    assert true < 1e-6


def test_weak_layer_is_seen_and_mended(monkeypatch):
    monkeypatch.setattr(resolution, "reflection", lambda *_: 0.05)
    solution, true = disc(tolerance=1e-6)
    assert solution.discretisation["rounds"] > 1
    assert true < 1e-6


@pytest.mark.parallel
def test_mesh_finds_a_narrow_source():
    """Outside it, a Gaussian of width s radiates like a point source of strength π s² exp(−k²s²/4)."""
    width, k = 0.03, 2.0
    source = VolumeSource("air", lambda x: np.exp(-(x[0] ** 2 + x[1] ** 2) / width**2))
    solution = Problem(plane(), Helmholtz(), {"outer": PML()}, [source]).solve(omega=k, tolerance=1e-5, degree=6)
    wanted = np.pi * width**2 * np.exp(-((k * width) ** 2) / 4) * exact.green(POINTS, k)
    assert error(solution.evaluate(POINTS), wanted) < 1e-5
    assert solution.discretisation["smallest_cell"] < solution.discretisation["largest_cell"] / 4


def test_nine_digits_of_a_very_long_wave_from_beside_the_layer():
    """Rounding must neither pile up cells in the layer nor make a converged solve look inaccurate."""
    k, source = 0.002, (1.48, 0.3)
    solution = Problem(plane(), Helmholtz(), {"outer": PML()}, [PointSource(source)]).solve(omega=k, tolerance=1e-9)
    points = annulus(0.1, 1.2)
    assert error(solution.evaluate(points), exact.green(points, k, source)) < 1e-9
    assert solution.discretisation["layer"]["cells"] <= 16


@pytest.mark.parallel
def test_limit_on_unknowns():
    with pytest.warns(AccuracyWarning, match="max_unknowns is 3000"):
        solution, true = disc(k=10.0, tolerance=1e-9, max_unknowns=3000)
    assert 1500 < solution.unknowns <= 3000
    assert true / 2 < solution.error_estimate < 2 * true
    with pytest.warns(AccuracyWarning, match="coarser mesh"):
        assert not disc(k=10.0, tolerance=1e-9, max_unknowns=3000, estimate_error=False)[0].tolerance_met


@pytest.mark.parallel
def test_limit_of_memory(monkeypatch):
    monkeypatch.setattr(memory, "available", lambda _: 2e7)
    with pytest.warns(AccuracyWarning, match="GiB of memory"):
        solution, true = disc(k=15.0, tolerance=1e-9)
    assert true / 2 < solution.error_estimate < 2 * true
    with pytest.raises(InputError, match=r"wavelengths across.*memory"):
        disc(k=300.0)


def test_nothing_to_scatter_is_no_failure():
    physics = Helmholtz({"air": Fluid(), "core": Fluid()})
    problem = Problem(plane(core=0.3, wall=True), physics, {"outer": PML()}, [PlaneWave((1, -1))])
    solution = problem.solve(omega=3)
    assert solution.tolerance_met
    assert abs(solution.evaluate(annulus(wall=True), outgoing=True)).max() < 1e-10


@pytest.mark.parallel
def test_omitted_fourier_modes_are_counted():
    geometry = plane(hole=0.5, axisymmetric=True)
    problem = Problem(
        geometry, Helmholtz(), {"body": Dirichlet(0), "outer": PML()}, [PlaneWave((1, 0))], axisymmetric=True
    )
    loose, tight = (problem.solve(omega=3, tolerance=tolerance) for tolerance in (1e-2, 1e-5))
    assert loose.discretisation["modes"][1] < tight.discretisation["modes"][1]
    assert 0 < tight.error_sources["Fourier modes"] < 1e-5


@pytest.mark.parallel
def test_source_narrower_than_the_quadrature_is_not_missed():
    width, centre, other = 1e-3, (0.11, -0.17), (-0.2, 0.1)
    narrow = VolumeSource("air", lambda x: np.exp(-((x[0] - centre[0]) ** 2 + (x[1] - centre[1]) ** 2) / width**2))
    strength = np.pi * width**2
    solution = Problem(plane(), Helmholtz(), {"outer": PML()}, [narrow, PointSource(other, strength)]).solve(omega=2)
    wanted = strength * (exact.green(POINTS, 2, centre) + exact.green(POINTS, 2, other))
    assert error(solution.evaluate(POINTS), wanted) < 1e-3


@pytest.mark.parallel
@pytest.mark.parametrize("k", [1.03 * np.pi, 1.001 * np.pi, 0.999 * np.pi])
def test_duct_near_a_cut_off(k):
    """Between rigid walls at y = 0 and 1, a source's field is a sum over the modes cos nπy."""
    duct = drawing(box((-1, 0), (1, 1)), unnamed=lambda x: np.isclose(abs(x[:, 1] - 0.5), 0.5))
    solution = Problem(duct, Helmholtz(), {"outer": PML()}, [PointSource((0, 0.2))]).solve(omega=k, tolerance=1e-4)
    x, y, n = np.linspace(0.3, 1, 20)[:, None], np.linspace(0, 1, 20)[:, None], np.arange(60)
    along = np.sqrt(k**2 - (n * np.pi) ** 2 + 0j)
    modes = 1j * (2 - (n == 0)) / (2 * along) * np.cos(0.2 * n * np.pi) * np.cos(n * np.pi * y) * np.exp(1j * along * x)
    assert solution.tolerance_met
    assert error(solution.evaluate(np.hstack([x, y])), modes.sum(axis=1)) < 2e-4


@pytest.mark.parallel
@pytest.mark.parametrize("k", [0.01, 0.5])
def test_power_of_a_multipole_that_hardly_radiates(k):
    multipole = exact.SphericalMultipoles(k, {3: 1}, mode=3)
    boundaries = {"body": Dirichlet(lambda x: multipole.field(x[:2].T)), "outer": PML()}
    problem = Problem(plane(hole=0.5, axisymmetric=True), Helmholtz(), boundaries, axisymmetric=True)
    assert problem.solve(omega=k, mode=3, tolerance=1e-4).power == pytest.approx(multipole.power(), rel=1e-4)


def test_cross_sections_of_a_small_body():
    sections = disc(k=1e-3, tolerance=1e-4)[0].cross_sections
    wanted = exact.PlaneWaveScattering(1e-3, 0.4, (1, 0), "rigid").cross_sections()["scattering"]
    assert [sections["scattering"], sections["extinction"]] == pytest.approx([wanted, wanted], rel=2e-4, abs=0)


@pytest.mark.parallel
def test_power_of_long_elastic_waves_comes_from_their_far_fields():
    """A small cavity radiates next to nothing beside its near field, so a thin layer would spoil the flux."""
    cavity = exact.ElasticCylinder(0.01, **STEEL)
    chosen, thin = (
        Problem(plane(hole=0.4), ELASTIC, {"body": Dirichlet(as_data(cavity.field)), "outer": layer}).solve(
            omega=0.01, tolerance=1e-2
        )
        for layer in (PML(), PML(cells=4))
    )
    assert chosen.power == pytest.approx(cavity.power(), rel=2e-2)  # It goes with the square of the field.
    assert thin.power == pytest.approx(cavity.power(), rel=2e-2)


def test_power_without_a_far_field_is_right_or_warned_of():
    """The same between two rollers that are not at right angles, which the cavity's pressure wave slides along."""
    k = 0.01 / 3.5**0.5

    def swelling(x):
        r = np.hypot(*x[:2])
        return hankel1(1, k * r) * x[:2] / r

    sector = cut(common(circle(1.5), polygon((0, 0), (9, 0), (9, 9))), circle(0.4))
    geometry = drawing(sector, body=within(0.4), wall=lambda x: on_plane(0, 1)(x) | on_plane(1, -1)(x))
    boundaries = {"body": Dirichlet(swelling), "wall": Roller(), "outer": PML(cells=4)}
    solution = Problem(geometry, ELASTIC, boundaries).solve(omega=0.01, tolerance=1e-2)
    with pytest.warns(AccuracyWarning, match="power may be off"):
        assert solution.power != pytest.approx(2 * 0.01 * 3.5 / 8, rel=4e-2)


def test_a_sliver_that_bending_turns_inside_out_is_meshed_again():
    """gmsh first puts a cell with all four corners on this sphere. A reference would share the error that it makes."""
    drawn = study.draw(1039, "quantities")
    solution = drawn.problem.solve(**drawn.options, estimate_error=False)
    assert study.true_error(drawn, solution) < 3 * drawn.options["tolerance"]


@pytest.mark.parametrize(("walls", "condition"), [("soft", Dirichlet(0)), ("rigid", Neumann(0))])
def test_an_interface_that_ends_on_a_corner_does_not_hide_it(walls, condition):
    """The two fluids are as good as equal, so the wedge's own field holds."""
    source, lower = (0.5, 0.6), box((-1.5, -1.5), (0, 0))
    geometry = drawing(
        {"air": box((-1.5, 0), (1.5, 1.5)), "other": lower}, wall=lambda x: on_plane(1, 0)(x) | on_plane(0, 1)(x)
    )
    physics = Helmholtz({"air": Fluid(1, 1), "other": Fluid(1 + 1e-9, 1)})
    problem = Problem(geometry, physics, {"outer": PML(), "wall": condition}, [PointSource(source)])
    points = np.array([(-0.3, -0.4), (-0.1, -1.0), (-0.8, 0.2)])
    solution = problem.solve(omega=2, tolerance=1e-4, goal=lambda own: own.evaluate(points))
    true = error(solution.evaluate(points), exact.wedge_green(points, 2, source, 1.5 * np.pi, walls))
    assert true < min(1e-4, 1.5 * solution.error_of(lambda own: own.evaluate(points)))
