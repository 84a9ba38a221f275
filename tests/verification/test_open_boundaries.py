"""Layers and DtN maps on open boundaries of every shape, against the field of a point source."""

import numpy as np
import pytest
from drawing import (
    K,
    ball,
    box,
    common,
    cut,
    disc,
    drawing,
    error,
    on_plane,
    polygon,
    revolved_error,
    ring,
    saved,
    solved,
    source_error,
    turned,
    union,
    within,
)

from pml_dolfinx import PML, Dirichlet, DtN, Fluid, Helmholtz, PointSource, Problem
from pml_dolfinx.exact import green, wedge_green

pytestmark = pytest.mark.serial

SQUARE, CUBE = box((-1, -1), (1, 1)), box((-1, -1, -1), (1, 1, 1))
UPPER, RIGHT, UPPER_3D = box((-9, 0), (9, 9)), box((0, -9), (9, 9)), box((-9, -9, 0), (9, 9, 9))
SOURCE, POINTS, ABOVE = (0.1, 0.2), ring(0.7), ring(0.7, high=np.pi)
SOURCE_3D, POINTS_3D, ABOVE_3D = (0.05, 0.1, 0.15), ring(0.8, 3), ring(0.8, 3, high=np.pi)
MERIDIAN = ring(0.7, low=-np.pi / 2, high=np.pi / 2)
QUADS = {"RecombineAll": 1, "SubdivisionAlgorithm": 1}
GROUND, FLOOR = on_plane(0, 1), on_plane(0, 0, 1)
AXIS = on_plane(1, 0)
NOTCHED = cut(box((-1, -1), (2, 1)), box((0.9, -0.3), (3, 0.4)))
PEANUT = union(disc(1), disc(0.8, 1.3, 0.2))
# Pointwise errors may exceed the tolerance, which bounds a mean.
CLOSE, ROUGH = 3e-4, 2e-2


def with_image(points, source, sign=1):
    """Return the field of a source over a wall through the origin, across the last coordinate."""
    return green(points, K, source) + sign * green(points, K, (*source[:-1], -source[-1]))


def ellipsoid(occ):
    entities = ball(1)(occ)
    occ.dilate(entities, 0, 0, 0, 1.4, 1, 1.1)
    return entities


CONVEX = {
    "box": SQUARE,
    "turned box": turned(SQUARE, 0.4),
    "triangle": polygon((-2, -1), (2.5, -1), (0, 2)),
    "sharp triangle": polygon((-1, -1.2), (6, 0), (-1, 1.2)),
    "pentagon": polygon((-1, -1), (1, -1), (1.5, 0.3), (0, 1.4), (-1.2, 0.5)),
    "circle": disc(1),
    "ellipse": disc(2.5, other=0.9),
    "lens": common(disc(2, 1), disc(2, -1)),
    "stadium": union(SQUARE, disc(1, 1)),
}
NOT_CONVEX = {
    "notch": NOTCHED,
    "peanut": PEANUT,
    "bite": cut(box((-1, -1), (1.5, 1)), disc(0.6, 1.5)),
    "shallow dent": polygon((-1, -1), (1, -1), (0.98, 0), (1, 1), (-1, 1)),
    "two parts": union(SQUARE, disc(0.5, 2)),
    "spiral": cut(box((-1, -1), (2.5, 1)), union(box((1, -0.5), (2, 0.5)), box((1.4, 0), (1.6, 2)))),
}


@pytest.mark.parametrize("name", CONVEX | NOT_CONVEX)
def test_layer_in_2d(name):
    assert source_error(drawing((CONVEX | NOT_CONVEX)[name]), SOURCE, POINTS) < CLOSE


@pytest.mark.parallel("peanut")
@pytest.mark.parametrize("name", ["turned box", "stadium", "notch", "peanut"])
def test_layer_on_quadrilaterals(name):
    assert source_error(drawing((CONVEX | NOT_CONVEX)[name], QUADS), SOURCE, POINTS) < CLOSE


@pytest.mark.parametrize("order", [1, 2])
@pytest.mark.parametrize("shape", [disc(2, other=1), PEANUT], ids=["ellipse", "peanut"])
def test_layer_on_a_mesh_file(tmp_path, shape, order):
    assert source_error(saved(tmp_path / "a.msh", drawing(shape), 0.3, order), SOURCE, POINTS) < CLOSE


SOLIDS = {
    "turned box": drawing(turned(CUBE, 0.5, (1, 2, 3))),
    "cylinder": drawing(lambda occ: [(3, occ.addCylinder(0, 0, -1, 0, 0, 2, 1))]),
    "ellipsoid": drawing(ellipsoid),
    "peanut": drawing(union(ball(1), ball(0.7, 1.1))),
}


@pytest.mark.parametrize("name", SOLIDS)
def test_layer_in_3d(name):
    assert source_error(SOLIDS[name], SOURCE_3D, POINTS_3D) < ROUGH


def test_layer_on_a_faceted_mesh_in_3d(tmp_path):
    assert source_error(saved(tmp_path / "a.msh", SOLIDS["ellipsoid"], 0.7), SOURCE_3D, POINTS_3D) < ROUGH


FRAME = box((-1.5, -1.5), (1.5, 1.5))
DRAWN = {
    "frame": {"pml": FRAME, "air": SQUARE},
    "uneven frame": {"pml": box((-1.3, -1.5), (1.8, 1.4)), "air": SQUARE},
    "frame in parts": {"pml": FRAME, "x": box((-1.5, -1), (1.5, 1)), "y": box((-1, -1.5), (1, 1.5)), "air": SQUARE},
    "ring": {"pml": disc(1.6, 0.1), "air": disc(1.1, 0.1)},
}


def layers_of(regions):
    return {name: PML() for name in regions if name != "air"}


@pytest.mark.parametrize("as_mesh", [False, True], ids=["drawing", "mesh"])
@pytest.mark.parametrize("name", DRAWN)
def test_drawn_layer(tmp_path, name, as_mesh):
    geometry = saved(tmp_path / "a.msh", drawing(DRAWN[name]), 0.4) if as_mesh else drawing(DRAWN[name])
    assert source_error(geometry, SOURCE, POINTS, layers=layers_of(DRAWN[name])) < CLOSE


@pytest.mark.parametrize("outer", [Dirichlet(0), PML()], ids=["held", "named as a layer too"])
def test_condition_behind_a_drawn_layer_changes_nothing(outer):
    geometry = drawing(DRAWN["frame"])
    assert source_error(geometry, SOURCE, POINTS, layers={"pml": PML()}, boundaries={"outer": outer}) < CLOSE


@pytest.mark.parametrize("name", ["frame", "ring"])
@pytest.mark.parametrize("sign", [1, -1], ids=["rigid", "soft"])
def test_drawn_layer_on_a_wall(name, sign):
    geometry = drawing({key: common(shape, UPPER) for key, shape in DRAWN[name].items()}, ground=GROUND)
    boundaries = {"ground": Dirichlet(0)} if sign < 0 else {}
    exact = with_image(ABOVE, SOURCE, sign)
    assert source_error(geometry, SOURCE, ABOVE, exact, layers={"pml": PML()}, boundaries=boundaries) < CLOSE


@pytest.mark.parametrize("shapes", [(FRAME, SQUARE), (disc(1.5), disc(1))], ids=["frame", "shell"])
def test_axisymmetric_drawn_layer(shapes):
    regions = {"pml": shapes[0], "air": shapes[1]}
    assert revolved_error(regions, MERIDIAN, layers={"pml": PML()}, boundaries={}) < CLOSE


@pytest.mark.parallel("frame")
@pytest.mark.parametrize("shapes", [(box([-1.5] * 3, [1.5] * 3), CUBE), (ball(1.5), ball(1))], ids=["frame", "shell"])
def test_drawn_layer_in_3d(shapes):
    geometry = drawing({"pml": shapes[0], "air": shapes[1]})
    assert source_error(geometry, SOURCE_3D, POINTS_3D, layers={"pml": PML()}) < ROUGH


ON_A_WALL = {
    "box": SQUARE,
    "half circle": disc(1),
    "less than half a circle": disc(2, 0, -1),
    "more than half a circle": disc(1.2, 0, 0.6),
    "trapezium": polygon((-2, 0), (2, 0), (0.7, 1), (-0.7, 1)),
    "overhang": polygon((-1, 0), (1, 0), (1.6, 1), (-1.3, 1)),
    "notch": cut(box((-1, -1), (2, 1.5)), box((0.9, 0.3), (3, 0.8))),
    "peanut": PEANUT,
}


@pytest.mark.parallel("soft-overhang")
@pytest.mark.parametrize("name", ON_A_WALL)
@pytest.mark.parametrize("wall", ["unnamed", "soft"])
def test_wall_runs_on(name, wall):
    geometry = drawing(common(ON_A_WALL[name], UPPER), **{wall: GROUND})
    boundaries = {"outer": PML()} | ({"soft": Dirichlet(0)} if wall == "soft" else {})
    exact = with_image(ABOVE, SOURCE, -1 if wall == "soft" else 1)
    assert source_error(geometry, SOURCE, ABOVE, exact, boundaries=boundaries) < CLOSE


@pytest.mark.parametrize("degrees", [60, 90, 150, 200, 270, 330])
@pytest.mark.parametrize("shape", [SQUARE, disc(1)], ids=["box", "circle"])
def test_wedge(shape, degrees):
    angle = np.radians(degrees)
    sector = polygon((0, 0), *(5 * np.array([np.cos(a), np.sin(a)]) for a in np.linspace(0, angle, 6)))
    geometry = drawing(common(shape, sector), first=GROUND, second=on_plane(-np.sin(angle), np.cos(angle)))
    source, points = (0.3, 0.2), ring(0.8, high=angle)
    assert source_error(geometry, source, points, wedge_green(points, K, source, angle, "rigid")) < CLOSE


@pytest.mark.parametrize("angle", [0.0, 0.5])
def test_duct(angle):
    width, source, points = (
        1.0,
        np.array([0.1, 0.3]),
        np.column_stack([np.linspace(0.5, 0.95, 5), np.linspace(0.1, 0.9, 5)]),
    )
    n = np.arange(60)[:, None]
    along = np.sqrt(K**2 - (n * np.pi / width) ** 2 + 0j)
    shapes = (
        np.where(n, 2, 1) / width * np.cos(n * np.pi * source[1] / width) * np.cos(n * np.pi * points[:, 1] / width)
    )
    exact = (shapes * 0.5j / along * np.exp(1j * along * abs(points[:, 0] - source[0]))).sum(axis=0)
    turn = np.array([[np.cos(angle), np.sin(angle)], [-np.sin(angle), np.cos(angle)]])
    geometry = drawing(turned(box((-1, 0), (1, width)), angle), unnamed=lambda x: np.ptp(x[:, :2] @ turn[1]) < 1e-6)
    assert source_error(geometry, source @ turn, points @ turn, exact) < CLOSE


def two_densities(points, source, ratio):
    """Return the field of a source over a medium of the same speed and `ratio` times the density."""
    reflection = (ratio - 1) / (ratio + 1)
    return np.where(
        points[:, -1] > 0, with_image(points, source, reflection), (1 + reflection) * green(points, K, source)
    )


LAYERED = Helmholtz({"air": Fluid(), "ground": Fluid(density=3)})


@pytest.mark.parametrize(
    "shape",
    [SQUARE, turned(SQUARE, 0.3), disc(1), disc(1.5, 0.2, 0.6), NOTCHED, PEANUT],
    ids=["box", "oblique", "circle", "chord", "notch", "peanut"],
)
def test_interface_runs_on(shape):
    geometry = drawing({"ground": shape, "air": common(shape, UPPER)})
    assert source_error(geometry, SOURCE, POINTS, two_densities(POINTS, SOURCE, 3), physics=LAYERED) < CLOSE


def test_layered_field_does_not_depend_on_the_open_boundary():
    physics = Helmholtz({"air": Fluid(), "ground": Fluid(speed=1.7, density=2), "slab": Fluid(speed=0.6)})
    fields = []
    for shape in (SQUARE, disc(1.4, 0.2), PEANUT):
        regions = {"ground": shape, "slab": common(shape, box((-9, -0.3), (9, 9))), "air": common(shape, UPPER)}
        fields.append(
            solved(Problem(drawing(regions), physics, {"outer": PML()}, [PointSource(SOURCE)])).evaluate(POINTS)
        )
    assert max(error(field, fields[0]) for field in fields[1:]) < CLOSE


@pytest.mark.parametrize(
    "shape",
    [
        SQUARE,
        disc(1),
        disc(1.5, other=1),
        polygon((0, -2), (1.5, 0), (0, 2)),
        NOTCHED,
        union(disc(1), disc(0.8, 0, 1.3)),
        PEANUT,
    ],
    ids=["cylinder", "sphere", "spheroid", "two cones", "groove", "peanut", "rim"],
)
def test_axisymmetric_layer(shape):
    assert revolved_error({"air": shape}, MERIDIAN) < CLOSE


@pytest.mark.parametrize("name", ["half circle", "notch"])
def test_axisymmetric_layer_on_a_wall(name):
    assert revolved_error({"air": ON_A_WALL[name]}, abs(MERIDIAN), (0.0, 0.3), images=[-0.3]) < CLOSE


def revolved_field(geometry, points, outer):
    problem = Problem(geometry, Helmholtz(), {"body": Dirichlet(1), "outer": outer}, axisymmetric=True)
    return solved(problem).evaluate(points)


@pytest.mark.parametrize("ground", [False, True], ids=["free", "on a wall"])
def test_waves_cross_the_hole_of_a_ring_around_the_axis(ground):
    half = cut(box((0, 0 if ground else -9), (9, 9)), disc(0.2, 1))
    sides = {"body": within(0.2, (1, 0, 0)), "ground": GROUND, "unnamed": AXIS}
    around_the_ring, around_all = (drawing(common(shape, half), **sides) for shape in (disc(0.6, 1), disc(2)))
    points = ring(0.4, high=np.pi) + np.array([1, 0])
    assert error(revolved_field(around_the_ring, points, PML()), revolved_field(around_all, points, DtN())) < CLOSE


@pytest.mark.parametrize("outer", [PML(), DtN()], ids=["layer", "DtN"])
def test_axisymmetric_mesh_whose_open_boundary_takes_in_the_axis(tmp_path, outer):
    geometry = drawing(common(cut(disc(1.2, 0, 0.1), disc(0.3)), RIGHT), body=within(0.3))
    field = revolved_field(saved(tmp_path / "a.msh", geometry, 0.2, 3), MERIDIAN, outer)
    assert error(field, np.full(len(field), 0.3 / 0.7 * np.exp(0.4j * K))) < CLOSE


@pytest.mark.parametrize(
    "shape",
    [CUBE, ball(1), ball(1.5, z=-0.5), cut(CUBE, box((0.5, 0.6, -2), (2, 2, 2)))],
    ids=["box", "half sphere", "cap", "notch"],
)
def test_half_space_in_3d(shape):
    geometry = drawing(common(shape, UPPER_3D), unnamed=FLOOR)
    assert source_error(geometry, SOURCE_3D, ABOVE_3D, with_image(ABOVE_3D, SOURCE_3D)) < ROUGH


@pytest.mark.parametrize("shape", [CUBE, ball(1.1, z=0.2)], ids=["box", "sphere"])
def test_interface_runs_on_in_3d(shape):
    geometry = drawing({"ground": shape, "air": common(shape, UPPER_3D)})
    assert source_error(geometry, SOURCE_3D, POINTS_3D, two_densities(POINTS_3D, SOURCE_3D, 3), physics=LAYERED) < ROUGH


@pytest.mark.parametrize("order", [None, 1, 2], ids=["drawing", "polygon", "quadratic"])
@pytest.mark.parametrize("options", [None, QUADS], ids=["triangles", "quadrilaterals"])
def test_dtn_off_centre(tmp_path, order, options):
    geometry = drawing(disc(1.3, 0.3, -0.2), options)
    geometry = saved(tmp_path / "a.msh", geometry, 0.4, order) if order else geometry
    assert source_error(geometry, SOURCE, POINTS, boundaries={"outer": DtN()}) < CLOSE


@pytest.mark.parametrize("sign", [1, -1], ids=["rigid", "soft"])
def test_dtn_on_half_a_circle(sign):
    geometry = drawing(common(disc(1.2, 0.2), UPPER), ground=GROUND)
    boundaries = {"outer": DtN()} | ({"ground": Dirichlet(0)} if sign < 0 else {})
    assert source_error(geometry, SOURCE, ABOVE, with_image(ABOVE, SOURCE, sign), boundaries=boundaries) < CLOSE


@pytest.mark.parametrize("inner", [disc(1), disc(0.25, 0.25)], ids=["open boundary", "interface"])
def test_circle_that_touches_another_curve(inner):
    assert source_error(drawing({"air": SQUARE, "a": disc(0.5), "b": inner}), (-0.4, 0.1), POINTS) < CLOSE


def test_cylinder_that_lies_on_a_wall():
    geometry = drawing(cut(common(SQUARE, UPPER), disc(0.3, 0, 0.3)), unnamed=GROUND, body=within(0.3, (0, 0.3, 0)))
    boundaries = {"body": Dirichlet(lambda x: with_image(x[:2].T, (0, 0.3))), "outer": PML()}
    field = solved(Problem(geometry, Helmholtz(), boundaries)).evaluate(ABOVE)
    assert error(field, with_image(ABOVE, (0, 0.3))) < CLOSE


def test_corner_of_two_walls_in_3d():
    geometry, points = drawing(common(ball(1), box((-9, 0, 0), (9, 9, 9))), floor=FLOOR, wall=GROUND), abs(POINTS_3D)
    exact = sum(with_image(points, (0.05, y, 0.15)) for y in (0.1, -0.1))
    assert source_error(geometry, SOURCE_3D, points, exact) < ROUGH
