"""A curved coating so thin that its cells turn inside out, unless they are very small, bent along it, or straight."""

import pytest
from closed_forms import field_error, solve
from drawing import K, box, cut, disc, drawing, error, turned, within
from geometries import annulus

from pml_dolfinx import TM, AccuracyWarning, Dielectric, Dirichlet, Fluid, Helmholtz, PlaneWave, exact
from pml_dolfinx.geometry import generation

pytestmark = pytest.mark.serial

RADIUS = 0.4


def coated_rod(thickness, tolerance):
    """Return a solution and its true error. The coating is of air, so the bare rod's closed form holds."""
    shapes = {"air": box((-1, -1), (1, 1)), "coating": disc(RADIUS + thickness)}
    geometry = drawing({name: cut(shape, disc(RADIUS)) for name, shape in shapes.items()}, rod=within(RADIUS))
    solution = solve(geometry, {"rod": Dirichlet(0)}, [PlaneWave((1, 0))], tolerance=tolerance, estimate_error=True)
    rod = exact.PlaneWaveScattering(K, RADIUS, (1, 0))
    return solution, field_error(solution, rod.outgoing, annulus(0.5, 0.95), outgoing=True)


def heavy_ring(thickness, tolerance, angle=0.0):
    """Return the same for a ring whose mass does all the scattering. The angle turns its inner face's nodes."""
    shapes = {"air": box((-1, -1), (1, 1)), "ring": disc(RADIUS), "core": turned(disc(RADIUS - thickness), angle)}
    air, heavy = ({"speed": 1, "density": density} for density in (1, 0.5 / thickness))
    physics = Helmholtz({"air": Fluid(**air), "ring": Fluid(**heavy), "core": Fluid(**air)})
    solution = solve(drawing(shapes), {}, [PlaneWave((1, 0))], physics, tolerance=tolerance, estimate_error=True)
    ring = exact.ElasticScattering(K, air, [(RADIUS, heavy), (RADIUS - thickness, air)], (1, 0))
    return solution, field_error(solution, ring.outgoing, annulus(0.5, 0.95), outgoing=True)


@pytest.fixture
def unbent(monkeypatch):
    monkeypatch.setattr(generation, "following_shells", lambda gmsh, reading, mesh: mesh)


@pytest.mark.parallel("1e-05-0.001")
@pytest.mark.parametrize(("thickness", "tolerance"), [(1e-5, 1e-3), (1e-4, 1e-5)])
def test_the_estimate_covers_a_coating_on_a_wall(thickness, tolerance):
    solution, true_error = coated_rod(thickness, tolerance)
    assert solution.tolerance_met
    assert true_error < min(tolerance, 2 * solution.error_estimate)


@pytest.mark.parametrize(("thickness", "angle"), [(8e-5, 0), (8e-5, 0.3), (4e-6, 0)])
def test_a_ring_keeps_its_thickness(thickness, angle):
    solution, true_error = heavy_ring(thickness, 1e-2, angle)
    assert solution.tolerance_met
    assert true_error < min(1e-2, 2 * solution.error_estimate)
    assert solution.unknowns < 50_000


def test_cells_that_are_not_bent_along_it_are_made_smaller(unbent):
    solution, true_error = heavy_ring(8e-5, 1e-2)
    assert solution.tolerance_met
    assert true_error < min(1e-2, 2 * solution.error_estimate)


def test_it_warns_if_the_mesher_stops_before_they_are_small_enough(unbent, monkeypatch):
    monkeypatch.setattr(generation, "_ATTEMPTS", 5)
    with pytest.warns(AccuracyWarning, match="had to be straightened"):
        solution, true_error = coated_rod(1e-5, 1e-5)
    assert 1e-5 < true_error < 2 * solution.error_estimate


@pytest.mark.parametrize("thickness", [6e-5, 2e-5])
def test_the_estimate_counts_the_thickness_that_straightened_cells_add(thickness, unbent, monkeypatch):
    monkeypatch.setattr(generation, "_ATTEMPTS", 5)
    with pytest.warns(AccuracyWarning, match="had to be straightened"):
        solution, true_error = heavy_ring(thickness, 1e-2)
    assert 1e-2 < true_error < 2 * solution.error_estimate


def film_on_a_blade(thickness):
    """Return the solution for a metal film on a slender ellipse. It acts alike at any small thickness."""
    outer, inner = (disc(scale * RADIUS, other=scale * RADIUS / 8) for scale in (1, 1 - thickness))
    geometry = drawing({"air": box((-1, -1), (1, 1)), "film": outer, "core": inner})
    physics = TM({"air": Dielectric(1), "film": Dielectric((-1 + 0.2j) / thickness), "core": Dielectric(1)})
    return solve(geometry, {}, [PlaneWave((1, 0))], physics, wavelength=3, tolerance=1e-2, estimate_error=True)


def test_a_film_keeps_its_volume_at_the_tips_of_a_slender_body(monkeypatch):
    wanted = film_on_a_blade(2e-3).evaluate(annulus(0.5, 0.95), outgoing=True)
    solution = film_on_a_blade(1e-4)
    assert solution.tolerance_met
    assert error(solution.evaluate(annulus(0.5, 0.95), outgoing=True), wanted) < 1e-2
    monkeypatch.setattr(generation.SizeField, "halve_least", lambda self: None)
    with pytest.warns(AccuracyWarning, match="had to be straightened"):
        solution = film_on_a_blade(1e-4)
    assert 1e-2 < error(solution.evaluate(annulus(0.5, 0.95), outgoing=True), wanted) < 2 * solution.error_estimate


def test_a_narrow_crescent_is_meshed_at_a_loose_tolerance():
    shapes = {"air": box((-1, -1), (1, 1)), "crescent": disc(RADIUS), "core": disc(0.99 * RADIUS, 0, 0.01 * RADIUS)}
    physics = Helmholtz({"air": Fluid(), "crescent": Fluid(0.5), "core": Fluid(0.5)})
    solution = solve(drawing(shapes), {}, [PlaneWave((1, 0))], physics, tolerance=1e-2, estimate_error=True)
    rod = exact.PlaneWaveScattering(K, RADIUS, (1, 0), exact.Penetrable(2 * K))
    assert solution.tolerance_met
    assert field_error(solution, rod.outgoing, annulus(0.5, 0.95), outgoing=True) < 1e-2
