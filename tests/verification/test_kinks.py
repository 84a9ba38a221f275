"""Curves with kinks and surfaces with creases are solved as they are drawn."""

from itertools import pairwise

import gmsh
import numpy as np
import pytest
from drawing import K, body_error, error, ring, solved, source_error, written

from pml_dolfinx import PML, Fluid, Helmholtz, InputError, Neumann, Periodic, PointSource, Problem
from pml_dolfinx.geometry import drawing
from pml_dolfinx.geometry.mesher import mesh_geometry
from pml_dolfinx.model.specification import Specification
from pml_dolfinx.support.arrays import invert

pytestmark = pytest.mark.serial
CURVES = {
    "polyline": ("geo", lambda geo, points: geo.addPolyline(points)),
    "repeated points": ("geo", lambda geo, points: geo.addPolyline(np.repeat(points, 2))),
    "triple points": ("geo", lambda geo, points: geo.addBSpline(np.repeat(points, 3))),
    "degree 1": ("occ", lambda occ, points: occ.addBSpline(points, degree=1)),
}
"""Ways to draw one polygonal line."""


def terrain(count, seed):
    """A noisy profile from x = 1 to 5, with uneven steps."""
    random = np.random.default_rng(seed)
    x = np.cumsum(random.uniform(0.3, 1, count))
    x = 1 + 4 * (x - x[0]) / np.ptp(x)
    return np.column_stack([x, 1 + 0.3 * np.sin(2 * x) + random.normal(0, 1.2 / count, count)])


def under(profile, kernel, curve, then=lambda kernel, surfaces: None):
    """The land between a profile and y = 0."""

    def geometry(model):
        own = getattr(model, kernel)
        points = [own.addPoint(x, y, 0) for x, y in profile]
        rest = [points[-1], own.addPoint(profile[-1, 0], 0, 0), own.addPoint(profile[0, 0], 0, 0), points[0]]
        loop = own.addCurveLoop([curve(own, points), *map(own.addLine, rest, rest[1:])])
        then(own, [(2, own.addPlaneSurface([loop]))])
        own.synchronize()

    return geometry


def moments(profile):
    """Return the area under a polygonal line, and its moment about the y axis."""
    (x0, y0), (x1, y1) = profile[:-1].T, profile[1:].T
    return (x1 - x0) @ (y0 + y1) / 2, (x1 - x0) @ (x0 * (2 * y0 + y1) + x1 * (y0 + 2 * y1)) / 6


def measure(geometry):
    mesh = mesh_geometry(Specification(geometry, Helmholtz())).mesh
    points, weights = mesh.cell_type.quadrature(12)
    return (abs(invert(mesh.map(np.arange(len(mesh)), points)[1])[1]) @ weights).sum()


def script(profile, rest):
    return "".join(f"Point({index + 1}) = {{{x}, {y}, 0}};\n" for index, (x, y) in enumerate(profile)) + rest + "\n"


@pytest.mark.parametrize(("seed", "kind"), list(enumerate(CURVES)))
@pytest.mark.parametrize("count", [5, 120])
def test_area_under_terrain(seed, kind, count):
    profile = terrain(count, seed)
    assert measure(under(profile, *CURVES[kind])) == pytest.approx(moments(profile)[0], rel=1e-12)


def test_narrow_ditch_in_level_ground_far_from_the_origin():
    profile = np.column_stack([5e5 + np.arange(400.0), np.full(400, 100.0)])
    profile[123, 1] = 99
    assert measure(under(profile, *CURVES["polyline"])) == pytest.approx(39_899, rel=1e-10)


def test_parabolas_that_meet_at_kinks():
    """The area between a parabola and its chord is two thirds of that of its control triangle."""
    profile = terrain(9, 5)

    def curve(occ, points):
        return occ.addBSpline(points, degree=2, knots=range(5), multiplicities=[3, 2, 2, 2, 3])

    area = (moments(profile[::2])[0] + 2 * moments(profile)[0]) / 3
    assert measure(under(profile, "occ", curve)) == pytest.approx(area, rel=1e-6)


def test_bezier_with_a_cusp():
    """It is x = s³, y = 1 + s² for s from −1 to 1, so the area under it is 2 + 6/5."""
    profile = np.array([(-1, 2), (1, 2 / 3), (-1, 2 / 3), (1, 2)])
    assert measure(under(profile, "geo", lambda geo, points: geo.addBezier(points))) == pytest.approx(3.2, rel=1e-4)


SWEEPS = {
    "extruded": (lambda own, cells: own.extrude(cells, 0, 0, 2), lambda area, moment: 2 * area),
    "in layers": (lambda own, cells: own.extrude(cells, 0, 0, 1, [1], recombine=True), lambda area, moment: area),
    "revolved": (lambda own, cells: own.revolve(cells, 0, 0, 0, 0, 1, 0, 1), lambda area, moment: moment),
}


@pytest.mark.parametrize("kind", ["polyline", "degree 1"])
@pytest.mark.parametrize(("sweep", "count"), [("extruded", 40), ("in layers", 6), ("revolved", 5)])
def test_volume_under_terrain(kind, sweep, count):
    profile, (then, volume) = terrain(count, count), SWEEPS[sweep]
    assert measure(under(profile, *CURVES[kind], then)) == pytest.approx(volume(*moments(profile)), rel=1e-6)


def test_whole_turn_of_a_profile_that_touches_the_axis():
    profile = terrain(4, 1) - [1, 0]
    solid = under(profile, *CURVES["degree 1"], lambda occ, cells: occ.revolve(cells, 0, 0, 0, 0, 1, 0, 2 * np.pi))
    assert measure(solid) == pytest.approx(2 * np.pi * moments(profile)[1], rel=1e-4)


def test_quarter_turn_of_a_profile_that_starts_on_the_axis():
    profile = terrain(4, 1) - [1, 0]
    solid = under(profile, *CURVES["polyline"], SWEEPS["revolved"][0])
    assert measure(solid) == pytest.approx(moments(profile)[1], rel=1e-4)


def test_surfaces_with_three_sides(tmp_path):
    octant = """Point(1) = {0, 0, 0}; Point(2) = {1, 0, 0}; Point(3) = {0, 1, 0}; Point(4) = {0, 0, 1};
        Line(1) = {1, 2}; Line(2) = {1, 3}; Line(3) = {1, 4};
        Circle(4) = {2, 1, 3}; Circle(5) = {3, 1, 4}; Circle(6) = {4, 1, 2};
        Curve Loop(1) = {1, 4, -2}; Curve Loop(2) = {2, 5, -3}; Curve Loop(3) = {3, 6, -1}; Curve Loop(4) = {4:6};
        Surface(1) = {1}; Surface(2) = {2}; Surface(3) = {3}; Surface(4) = {4};
        Surface Loop(1) = {1:4}; Volume(1) = {1};"""
    assert measure(written(tmp_path / "a.geo", octant)) == pytest.approx(np.pi / 6, rel=1e-4)


def test_shaft_through_a_crease():
    def drill(occ, cells):
        land = [entity for entity in occ.extrude(cells, 0, 0, 2) if entity[0] == 3]
        occ.cut(land, [(3, occ.addCylinder(3, -1, 1, 0, 9, 0, 0.6))])

    shaft = 2 * np.pi * 0.6**2 - 0.5 * 4 / 3 * 0.6**3
    ridge = np.array([(1, 1), (3, 2), (5, 1)])
    assert measure(under(ridge, *CURVES["degree 1"], drill)) == pytest.approx(12 - shaft, rel=1e-5)


def test_grid_of_heights():
    """A bilinear surface folds both ways. Its edge is level, so that no curve shows a kink."""
    heights = np.pad(np.random.default_rng(0).uniform(0, 0.5, (2, 2)), 1)

    def geometry(model):
        occ = model.occ
        points = [occ.addPoint(i, j, 1 + heights[i, j]) for j in range(4) for i in range(4)]
        occ.extrude([(2, occ.addBSplineSurface(points, 4, degreeU=1, degreeV=1))], 0, 0, -2)

    assert measure(geometry) == pytest.approx(18, rel=1e-5)


@pytest.mark.parametrize(
    "curves",
    [
        "Line(1) = {1:5}; Transfinite Curve{1:4} = 8;",
        "Line(1) = {1:3}; Line(5) = {3:5}; Compound Curve{1, 5};",
    ],
    ids=["transfinite", "compound"],
)
def test_meshing_constraints_cut_no_corner(tmp_path, curves):
    profile, compound = terrain(5, 7), "Compound" in curves
    rest = f"""Point(6) = {{5, 0, 0}}; Point(7) = {{1, 0, 0}}; Line(2) = {{5, 6}}; Line(3) = {{6, 7}};
        Line(4) = {{7, 1}}; {curves} Curve Loop(1) = {{1, {"5," * compound} 2, 3, 4}}; Plane Surface(1) = {{1}};
        {"Compound Surface{1};" if compound else "Transfinite Surface{1}; Recombine Surface{1};"}"""
    assert measure(written(tmp_path / "a.geo", script(profile, rest))) == pytest.approx(moments(profile)[0], rel=1e-12)


def test_compound_in_a_function():
    def wedge(model):
        model.occ.addWedge(0, 0, 0, 1, 2, 3, ltx=0.3)
        model.occ.synchronize()
        model.mesh.setCompound(2, [tag for _, tag in model.getEntities(2)][1:4])

    before = gmsh.model.mesh.setCompound
    assert measure(wedge) == pytest.approx(3.9, rel=1e-12)
    assert gmsh.model.mesh.setCompound is before


def test_discrete_curve_keeps_its_points_when_it_has_a_parametrisation():
    profile = terrain(30, 3)

    def geometry(model):
        geo, count = model.geo, len(profile)
        ends = [model.addDiscreteEntity(0, tag) for tag in (1, 2)]
        curve = model.addDiscreteEntity(1, 1, ends)
        x = np.pad(profile, ((0, 0), (0, 1)))
        for point, node in zip(ends, (1, count), strict=True):
            model.setCoordinates(point, *x[node - 1])
            model.mesh.addNodes(0, point, [node], x[node - 1])
        model.mesh.addNodes(1, curve, range(2, count), x[1:-1].ravel())
        model.mesh.addElementsByType(curve, 1, [], np.ravel(list(pairwise(range(1, count + 1)))))
        model.mesh.createGeometry()
        rest = [2, geo.addPoint(5, 0, 0, tag=3), geo.addPoint(1, 0, 0, tag=4), 1]
        geo.addPlaneSurface([geo.addCurveLoop([curve, *map(geo.addLine, rest, rest[1:], (2, 3, 4))])])
        geo.synchronize()

    assert measure(geometry) == pytest.approx(moments(profile)[0], rel=1e-12)


@pytest.mark.parametrize("dim", [2, 3])
def test_periodic_sides_with_kinks(tmp_path, dim):
    """In 2D the profile is a side, and its copy runs the other way. In 3D it is an edge of both sides."""
    profile = terrain(6, 7)
    points = np.concatenate([profile, profile[::-1] + np.array([0, 2])])
    rest = """Line(1) = {1:6}; Line(2) = {6, 7}; Line(3) = {7:12}; Line(4) = {12, 1};
        Curve Loop(1) = {1:4}; Plane Surface(1) = {1};""" + (
        'Physical Curve("a") = {1}; Physical Curve("b") = {3};'
        if dim == 2
        else 'new() = Extrude {0, 0, 1} {Surface{1};}; Physical Surface("a") = {1}; Physical Surface("b") = {new(0)};'
    )
    spec = Specification(written(tmp_path / "a.geo", script(points, rest)), Helmholtz(), {"a": Periodic("b")})
    domain = mesh_geometry(spec)
    assert domain.mesh.volumes.sum() == pytest.approx(8, rel=1e-12)
    assert domain.mesh.periods
    assert not domain.omissions


def jagged(count, radius, seed):
    angles = 2 * np.pi * np.arange(count) / count
    radii = radius * np.random.default_rng(seed).uniform(1 - 3 / count, 1, count)
    return radii[:, None] * np.column_stack([np.cos(angles), np.sin(angles)])


@pytest.mark.parallel
def test_closed_lines_as_a_body_and_as_the_open_boundary(tmp_path):
    rest = """Line(1) = {1:40, 1}; Line(2) = {41:47, 41}; Curve Loop(1) = {1}; Curve Loop(2) = {2};
        Physical Curve("outer") = {1};"""
    points = np.concatenate([jagged(40, 1.3, 0), jagged(7, 0.5, 1)])
    holed = script(points, rest + 'Plane Surface(1) = {1, 2}; Physical Curve("body") = {2};')
    assert body_error(written(tmp_path / "a.geo", holed), ring(0.8)) < 2e-4
    whole = script(points, rest + "Plane Surface(1) = {1};")
    assert source_error(written(tmp_path / "b.geo", whole), (0.1, 0.2), ring(0.8)) < 2e-4


@pytest.mark.parametrize("wall", [False, True], ids=["interface", "thin wall"])
def test_one_line_gives_the_field_of_many(tmp_path, wall):
    profile = np.concatenate([[(0, 1)], terrain(12, 4), [(6, 1)], [(6, -1), (0, -1), (6, 3), (0, 3)]])
    profile[[1, 12], 1] = 1
    sides = """Line(21) = {14, 15}; Line(22) = {15, 16}; Line(23) = {16, 1};
        Line(24) = {14, 17}; Line(25) = {17, 18}; Line(26) = {18, 1};
        Curve Loop(1) = {top(), 21:23}; Curve Loop(2) = {top(), 24:26};
        Plane Surface(1) = {1}; Plane Surface(2) = {2}; Physical Surface("rock") = {1}; Physical Surface("air") = {2};
        Physical Curve("outer") = {21:26}; Physical Curve("top") = {top()};"""
    fields = []
    for top in ("Line(1) = {1:14}; top() = {1};", "For i In {1:13}\nLine(i) = {i, i + 1};\nEndFor\ntop() = {1:13};"):
        path = written(tmp_path / f"{len(fields)}.geo", script(profile, top + sides))
        boundaries = {"outer": PML()} | ({"top": Neumann(0)} if wall else {})
        problem = Problem(path, Helmholtz({"rock": Fluid(2), "air": Fluid(1)}), boundaries, [PointSource((2, 0))])
        fields.append(solved(problem, omega=K / 2).evaluate(ring(0.4) + np.array([4, 0])))
    assert error(*fields) < 2e-4


@pytest.mark.parametrize("kind", ["polyline", "degree 1"])
def test_faces_of_a_creased_surface_turn_with_its_normal(kind):
    """A thin wall that is driven moves along that normal."""
    seen = []

    def note(dim):
        generate(dim)
        if dim == 3:
            surface = gmsh.model.getAdjacencies(1, 1)[0][-1]
            nodes = gmsh.model.mesh.getElementsByType(2, surface)[1].reshape(-1, 3)
            a, b, c = np.array([[gmsh.model.mesh.getNode(node)[0] for node in row] for row in nodes.T])
            middle = np.mean(gmsh.model.getParametrizationBounds(2, surface), axis=0) + 0.01
            seen.append(np.cross(b - a, c - a)[:, 1] * gmsh.model.getNormal(surface, middle)[1])

    generate = gmsh.model.mesh.generate
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(gmsh.model.mesh, "generate", note)
        measure(under(terrain(5, 0), *CURVES[kind], SWEEPS["extruded"][0]))
    assert (seen[-1] > 0).all()


@pytest.mark.parametrize("then", [lambda *_: None, SWEEPS["extruded"][0]], ids=["curve", "surface"])
def test_kink_that_is_missed_is_not_silent(monkeypatch, then):
    hill = np.array([(1, 1), (2.1, 1), (2.9, 2), (3.3, 1), (5, 1)])
    if then is SWEEPS["extruded"][0]:
        monkeypatch.setattr(drawing.Drawing, "_find_creases", lambda *_: None)
        monkeypatch.setattr(drawing.Drawing, "_is_flat", lambda *_: True)
    else:
        monkeypatch.setattr(drawing.Drawing, "_is_straight", lambda *_: True)
    with pytest.raises(InputError, match="does not follow the drawing"):
        measure(under(hill, *CURVES["polyline"], then))
