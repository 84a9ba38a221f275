"""A curved coating so thin that its cells turn inside out, unless they are very small or straight."""

import pytest
from closed_forms import field_error, solve
from drawing import K, box, cut, disc, drawing, within
from geometries import annulus

from pml_dolfinx import AccuracyWarning, Dirichlet, PlaneWave, exact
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


@pytest.mark.parallel("1e-05-0.001")
@pytest.mark.parametrize(("thickness", "tolerance"), [(1e-5, 1e-3), (1e-4, 1e-5)])
def test_the_estimate_covers_straightened_cells(thickness, tolerance):
    solution, true_error = coated_rod(thickness, tolerance)
    assert solution.tolerance_met
    assert true_error < min(tolerance, 2 * solution.error_estimate)


def test_it_warns_if_the_mesher_stops_before_they_are_small_enough(monkeypatch):
    monkeypatch.setattr(generation, "_ATTEMPTS", 5)
    with pytest.warns(AccuracyWarning, match="had to be straightened"):
        solution, true_error = coated_rod(1e-5, 1e-5)
    assert 1e-5 < true_error < 2 * solution.error_estimate
