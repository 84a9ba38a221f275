"""Ducts and strata that run on to infinity: cut-offs, dashpots, and materials that vary with depth."""

import numpy as np
import pytest
from closed_forms import STEEL, solve
from drawing import box, disc, drawing, error, on_plane

from pml_dolfinx import (
    PML,
    AccuracyWarning,
    Dirichlet,
    Elasticity,
    Fluid,
    Helmholtz,
    ModelWarning,
    PointSource,
    Problem,
    Solid,
    Sommerfeld,
)

pytestmark = pytest.mark.serial


def level(x):
    return np.ptp(x[:, 1]) < 1e-9


def duct(k):
    geometry = drawing(box((-1, 0), (1, 1)), unnamed=level)
    return Problem(geometry, Helmholtz(), {"outer": PML()}, [PointSource((0.1, 0.1))]).solve(omega=k)


def test_duct_just_above_a_cut_off():
    k, points, n = np.pi * (1 + 1e-5), np.array([(0.6, 0.4), (-0.7, 0.2)]), np.arange(40)[:, None]
    along, shapes = np.sqrt(k**2 - (n * np.pi) ** 2 + 0j), np.cos(n * np.pi * 0.1) * np.cos(n * np.pi * points[:, 1])
    wanted = (np.where(n, 1j, 0.5j) * shapes / along * np.exp(1j * along * abs(points[:, 0] - 0.1))).sum(axis=0)
    assert error(duct(k).evaluate(points), wanted) < 1e-3


@pytest.mark.parallel
def test_duct_at_a_cut_off_has_no_answer_and_says_so():
    with pytest.warns(AccuracyWarning, match="was not met"):
        assert duct(np.pi).error_estimate > 0.1


@pytest.mark.parallel
@pytest.mark.filterwarnings("error")
def test_dashpots_far_out_serve_a_damped_stratum():
    def field(width):
        stratum = drawing(box((-width, 0), (width, 1)), bedrock=on_plane(0, 1), unnamed=level)
        soil, load = Elasticity(Solid(**STEEL | {"young": 2.6 * (1 - 0.2j)})), [PointSource((0, 1), (0, 1))]
        problem = Problem(stratum, soil, {"outer": Sommerfeld(), "bedrock": Dirichlet()}, load)
        return problem.solve(omega=2.85).evaluate([(0.5, 0.5), (-1, 0.8)])

    assert error(field(14), field(19)) < 1e-3


@pytest.mark.parallel
@pytest.mark.filterwarnings("error")
def test_strata_must_cross_the_open_boundary_squarely():
    physics, source = Helmholtz(Fluid(lambda x: 1 - 0.4 * np.exp(-16 * x[1] ** 2))), [PointSource((0, 0.1))]
    near, far = (
        solve(drawing(box((-x, -1), (x, 1))), sources=source, physics=physics).evaluate([(0.5, 0.5)]) for x in (1, 2)
    )
    assert error(near, far) < 1e-4
    with pytest.warns(ModelWarning, match="still varies across the open boundary"):
        solve(drawing(disc(1)), sources=source, physics=physics)
