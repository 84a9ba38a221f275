"""The warnings where the drawing says more than the case, and the boundary "*"."""

import math

import numpy as np
import pytest
from drawing import K, body_error, box, cut, disc, drawing, on_plane, ring, saved, source_error, within, written

from pml_dolfinx import PML, Dirichlet, Fluid, Helmholtz, InputError, ModelWarning, Neumann, PointSource, Problem
from pml_dolfinx.exact import green
from pml_dolfinx.geometry.mesher import mesh_geometry
from pml_dolfinx.model.specification import Specification

STRIP = """SetFactory("OpenCASCADE"); Rectangle(1) = {0, -1, 0, 0.6, 2}; Periodic Curve{2} = {4} Translate{0.6, 0, 0};
Physical Curve("outer") = {1, 3}; Physical Curve("left") = {4}; Physical Surface("air") = {1};
"""
FENCE = """SetFactory("OpenCASCADE"); Rectangle(1) = {-2, -1, 0, 4, 2};
Point(11) = {-1, 0, 0}; Point(12) = {1, 0.2, 0}; Line(13) = {11, 12}; Curve{13} In Surface{1};
Physical Curve("fence") = {13}; Physical Curve("outer") = {1:4}; Physical Surface("air") = {1};
"""


def omissions(geometry, physics=None, **boundaries):
    return "\n".join(mesh_geometry(Specification(geometry, physics or Helmholtz(), boundaries)).omissions)


def ground(x, y, depth=None, air=False):
    """Ground under a profile, with its other sides open: extruded to a depth, or with air above it."""

    def geometry(model):
        geo = model.geo
        points = [geo.addPoint(*point, 0) for point in zip(x, y, strict=True)]
        top = geo.addPolyline(points)
        for name, level in {"rock": -20, "air": 20}.items() if air else [("rock", -20)]:
            rest = [points[-1], geo.addPoint(x[-1], level, 0), geo.addPoint(x[0], level, 0), points[0]]
            cells = [(2, geo.addPlaneSurface([geo.addCurveLoop([top, *map(geo.addLine, rest, rest[1:])])]))]
            cells = [entity for entity in geo.extrude(cells, 0, 0, depth) if entity[0] == 3] if depth else cells
            geo.addPhysicalGroup(cells[0][0], [cells[0][1]], name=name)
        geo.synchronize()
        dim = model.getDimension()
        wall = model.getAdjacencies(1, top)[0][-1] if depth else top
        sides = [tag for _, tag in model.getEntities(dim - 1) if tag != wall]
        model.addPhysicalGroup(dim - 1, sides, name="outer")

    return geometry


@pytest.mark.serial
@pytest.mark.parametrize("suffix", [".geo", ".msh"])
def test_periodic_sides_left_as_walls(tmp_path, suffix):
    path = written(tmp_path / "a.geo", STRIP)
    path = saved(tmp_path / "a.msh", path, SaveAll=1) if suffix == ".msh" else path
    assert "pairs 'left' with curve 2 as Periodic" in omissions(path, outer=PML())
    assert not omissions(path, outer=PML(), left=Neumann(0))


def test_named_curve_inside_a_region(tmp_path):
    path = written(tmp_path / "a.geo", FENCE)
    with pytest.warns(ModelWarning, match="'fence' lies inside the region 'air'"):
        Problem(path, Helmholtz(), {"outer": PML()}, [PointSource((0, 0.5))]).solve(omega=1, tolerance=0.1)
    assert not omissions(path, outer=PML(), fence=Dirichlet(0))


@pytest.mark.serial
@pytest.mark.parametrize(("seed", "depth", "air"), [(0, 0, False), (1, 0, False), (2, 0, True), (4, 20, False)])
def test_last_short_piece_tilts_the_horizon(seed, depth, air):
    slope, tilt, length = np.random.default_rng(seed).uniform((-0.2, 0.02, 0.1), (0.2, 0.3, 1))
    x = np.array([-25, -5, 0, 5, 25, 25 + length])
    y = math.tan(slope) * x + [0, 0, 3, 0, 0, 0]
    physics = Helmholtz({"rock": Fluid(2), "air": Fluid(1)} if air else None)
    assert not omissions(ground(x, y, depth, air), physics, outer=PML())
    y[-1] = y[-2] + length * math.tan(slope + (-1) ** seed * tilt)
    assert f"by {math.degrees(tilt):.1f} degrees" in omissions(ground(x, y, depth, air), physics, outer=PML())


@pytest.mark.serial
def test_slopes_that_are_meant_draw_no_warning():
    bowl = np.linspace(-25, 25, 60)
    for x, y in [(bowl, -0.01 * bowl**2), ([-25, 10, 25], [0, 0, 2]), ([-25, 23, 24, 25], [0, 0, 1, 1])]:
        assert not omissions(ground(x, y), outer=PML())


@pytest.mark.serial
@pytest.mark.parametrize("meshed", [False, True])
def test_star_is_every_outer_facet_that_no_other_entry_names(tmp_path, meshed):
    shape = cut(box((-1, -1), (1, 1)), disc(0.4))
    geometry = drawing(shape, body=within(0.4), unnamed=lambda x: x[:, 0] > 0.9)
    geometry = saved(tmp_path / "a.msh", geometry) if meshed else geometry
    assert body_error(geometry, ring(0.8), outer={"*": PML()}) < 2e-4


@pytest.mark.serial
def test_star_as_a_wall_or_as_nothing():
    half, x = drawing(box((-1, 0), (1, 1)), unnamed=on_plane(0, 1)), ring(0.8, high=np.pi)
    exact = green(x, K, (0, 0.4)) - green(x, K, (0, -0.4))
    assert source_error(half, (0, 0.4), x, exact, boundaries={"*": Dirichlet(0), "outer": PML()}) < 2e-4
    whole = drawing(box((-1, -1), (1, 1)))
    assert source_error(whole, (0, 0.4), x, boundaries={"*": Dirichlet(0), "outer": PML()}) < 2e-4
    with pytest.raises(InputError, match=r"'\*' is empty"):
        Problem(whole, Helmholtz(), {"*": PML(), "outer": Dirichlet(0)})
