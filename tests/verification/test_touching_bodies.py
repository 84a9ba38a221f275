"""Bodies that touch one another, or a wall, at a point or along an edge."""

import pytest
from closed_forms import solve
from drawing import box, cut, disc, drawing, error

from pml_dolfinx import PlaneWave

pytestmark = pytest.mark.serial


@pytest.mark.parametrize(("dim", "slight", "bound"), [(2, 1e-4, 2e-3), (3, 5e-3, 1e-2)])
def test_no_wave_passes_where_two_bodies_touch(dim, slight, bound):
    def field(overlap):
        first = box((-overlap, -overlap, -0.4)[:dim], (0.4, 0.4, 0.4)[:dim])
        shape = cut(cut(box([-1] * dim, [1] * dim), first), box([-0.4] * dim, (0, 0, 0.4)[:dim]))
        geometry = drawing(shape, unnamed=lambda x: abs(x).max(axis=1) < 0.5)
        solution = solve(geometry, sources=[PlaneWave((1, -1, 0)[:dim])], tolerance=bound / 2)
        return solution.evaluate([(0.3, -0.4, 0)[:dim], (-0.7, 0.2, 0)[:dim]])

    assert error(field(0), field(slight)) < bound


@pytest.mark.parallel
def test_rigid_cylinder_on_a_floor_reaches_a_tight_tolerance():
    geometry = drawing(cut(box((-1, 0), (1, 1)), disc(0.2, 0, 0.2)), unnamed=lambda x: x[:, 1] < 0.5)
    assert solve(geometry, sources=[PlaneWave((1, -1))], tolerance=1e-7, estimate_error=True).tolerance_met
