"""Sources and plane waves over walls that run on to infinity, with pits and steps in them."""

import pytest
from closed_forms import solve
from drawing import K, drawing, error, on_plane, polygon, within
from geometries import plane

from pml_dolfinx import Dirichlet, InputError, PlaneWave, PointSource, Sommerfeld


@pytest.mark.parametrize("height", [0.4, 0.0, -0.4], ids=["above", "in its mouth", "inside"])
def test_source_off_the_axis_of_a_pit_is_reciprocal(height):
    """The source's image in the floor would lie in the region."""
    shape = polygon((0, -0.8), (0.5, -0.8), (0.5, 0), (1, 0), (1, 1), (0, 1))
    pit = drawing(shape, unnamed=lambda x: (x[:, 1] < 1e-9) | (x[:, 0] < 1e-9))
    a, b = (0.3, 0, height), (0, 0, 0.8)
    from_a, from_b = (solve(pit, sources=[PointSource(x)], axisymmetric=True, tolerance=1e-2) for x in (a, b))
    assert error(from_a.evaluate([b]), from_b.evaluate([a])) < 1e-2


def test_cross_sections_of_a_step_balance():
    shape = polygon((-1, 0), (0, 0), (0, -0.3), (1, -0.3), (1, 1), (-1, 1))
    step = drawing(shape, unnamed=lambda x: x[:, 1] < 1e-9)
    sections = solve(step, sources=[PlaneWave((1, 0))], omega=2 * K).cross_sections
    assert sections["extinction"] == pytest.approx(sections["scattering"], rel=1e-4)


def test_sommerfeld_on_a_body_or_in_a_floor_is_no_way_in_for_a_plane_wave():
    with pytest.raises(InputError, match=r"bends around a body.*Impedance"):
        solve(plane(hole=0.4), {"body": Sommerfeld()}, [PlaneWave((1, 0))])
    floor = polygon((-1, 0), (-0.3, 0), (0.3, 0), (1, 0), (1, 1), (-1, 1))
    with pytest.raises(InputError, match="reflected"):
        solve(drawing(floor, patch=within(0.3), unnamed=on_plane(0, 1)), {"patch": Sommerfeld()}, [PlaneWave((1, -1))])


def test_source_on_a_soft_wall_makes_no_field():
    solution = solve(plane(wall=True), {"wall": Dirichlet()}, [PointSource((0.3, 0))], estimate_error=True)
    assert solution.error_estimate == solution.evaluate([(0, 1)])[0] == 0
