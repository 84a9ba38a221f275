"""Bad geometry gets one message, on every rank, before any long work. Input that is merely unusual gets none."""

import math

import numpy as np
import pytest
from drawing import (
    COMM,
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
    ring,
    saved,
    solved,
    source_error,
    turned,
    union,
    within,
    written,
)

from pml_dolfinx import (
    PML,
    TE,
    Body,
    Dirichlet,
    DtN,
    Elasticity,
    Fluid,
    Helmholtz,
    InputError,
    PlaneWave,
    PointSource,
    Problem,
    Solid,
    Sommerfeld,
    VolumeSource,
)
from pml_dolfinx.exact import green

SQUARE = box((-1, -1), (1, 1))
HOLE = drawing(cut(SQUARE, disc(0.4)), body=within(0.4))
OPEN = {"outer": PML()}
TWO = """SetFactory("OpenCASCADE");
Rectangle(1) = {-1, -1, 0, 2, 2}; Disk(2) = {0, 0, 0, 0.4};
"""
JOINED = (
    TWO
    + """BooleanFragments{Surface{:}; Delete;}{}
Physical Curve("outer") = CombinedBoundary{Surface{:};}; Physical Curve("rim") = Boundary{Surface{2};};
"""
)
REGIONS = 'Physical Surface("air") = {3}; Physical Surface("core") = {2};'
FORMATS = pytest.mark.parametrize("version", [None, 2.2, 4.1], ids=["script", "MSH 2.2", "MSH 4.1"])


def refusal(geometry, physics=None, boundaries=OPEN, **arguments):
    """Return the message that making a problem raises, which all ranks must share."""
    with pytest.raises(InputError) as caught:
        Problem(geometry, physics or Helmholtz(), boundaries, **arguments)
    (message,) = set(COMM.allgather(str(caught.value)))
    return message


def as_file(folder, script, version, **options):
    path = written(folder / "a.geo", script + "\n")
    return saved(folder / "a.msh", path, 0.3, MshFileVersion=version, **options) if version else path


@FORMATS
def test_region_without_material(tmp_path, version):
    assert "'core' has no material" in refusal(
        as_file(tmp_path, JOINED + REGIONS, version), Helmholtz({"air": Fluid()})
    )


@pytest.mark.parametrize("version", [None, 4.1])
def test_untagged_cells(tmp_path, version):
    path = as_file(tmp_path, JOINED + 'Physical Surface("air") = {3};', version, SaveAll=1)
    assert "Surface 2 is in no physical group" in refusal(path)


def test_untagged_cells_in_an_old_mesh(tmp_path):
    text = as_file(tmp_path, JOINED + REGIONS, 2.2).read_text()
    assert " 2 2 4 2 " in text
    assert "no physical group" in refusal(written(tmp_path / "b.msh", text.replace(" 2 2 4 2 ", " 2 2 0 2 ")))


def test_old_mesh_that_lost_its_groups(tmp_path):
    assert "SaveAll" in refusal(as_file(tmp_path, JOINED + REGIONS, 2.2, SaveAll=1))


@FORMATS
def test_doubly_tagged_cells(tmp_path, version):
    message = refusal(as_file(tmp_path, JOINED + REGIONS.replace("{3}", "{2, 3}"), version))
    assert "'air' and 'core'" in message
    assert "one region only" in message


@FORMATS
@pytest.mark.parametrize(
    "shapes",
    [
        TWO,
        TWO
        + "BooleanDifference{Surface{1}; Delete;}{Surface{2}; Delete;}"
        + "Disk(2) = {0, 0, 0, 0.4}; Rotate {{0, 0, 1}, {0, 0, 0}, 0.1} {Surface{2};}",
        TWO.replace("Disk(2) = {0, 0, 0, 0.4}", "Rectangle(2) = {1, -0.3, 0, 1, 1}"),
        TWO.replace("Disk(2) = {0, 0, 0, 0.4}", "Rectangle(2) = {1, -1, 0, 2, 2}"),
    ],
    ids=["overlapping", "in a hole", "side by side", "matching"],
)
def test_regions_that_share_no_nodes(tmp_path, shapes, version):
    groups = """Physical Surface("air") = {1}; Physical Surface("core") = {2};
        Physical Curve("outer") = {Curve In BoundingBox{-1.1, -2, -1, -0.9, 2, 1}};"""
    assert "do not share nodes" in refusal(as_file(tmp_path, shapes + groups, version))


def test_volumes_that_share_no_nodes(tmp_path):
    script = """SetFactory("OpenCASCADE"); Box(1) = {0, 0, 0, 1, 1, 1}; Box(2) = {1, 0, 0, 1, 1, 1};
        Physical Volume("air") = {1, 2}; Physical Surface("outer") = {1};"""
    assert "do not share nodes" in refusal(written(tmp_path / "a.geo", script))


@pytest.mark.parametrize("gap", [1e-2, 1e-4])
def test_thin_wall_between_regions_is_not_refused(gap):
    shapes = {"air": cut(SQUARE, disc(0.4 + gap)), "core": disc(0.4)}
    geometry = drawing(shapes, unnamed=within(0.4 + gap))
    solution = solved(Problem(geometry, Helmholtz(), OPEN, [PointSource((0.7, 0.7))]), tolerance=1e-2)
    assert solution.evaluate([(0.1, 0)]) == 0


@FORMATS
@pytest.mark.parametrize("condition", [PML(), DtN(), Sommerfeld()], ids=repr)
def test_interior_curve_as_the_open_boundary(tmp_path, condition, version):
    assert "'rim' is interior" in refusal(as_file(tmp_path, JOINED + REGIONS, version), boundaries={"rim": condition})


@pytest.mark.parametrize("condition", [PML(), DtN()], ids=repr)
def test_hole_as_the_open_boundary(condition):
    assert "surrounds a hole" in refusal(HOLE, boundaries={"body": condition})


@pytest.mark.parametrize(
    "shapes",
    [
        (disc(2), SQUARE),
        (box((-2, -2), (2, 2)), disc(1)),
        (disc(2, 0.3), disc(1)),
        (disc(3, other=2), disc(2, other=1)),
        (disc(0.4), cut(SQUARE, disc(0.4))),
    ],
    ids=["disc around a box", "box around a disc", "eccentric", "ellipses", "inside"],
)
def test_drawn_layer_that_cannot_be_stretched(shapes):
    geometry = drawing({"pml": shapes[0], "air": shapes[1]})
    assert "'pml' has a shape that cannot be stretched" in refusal(geometry, boundaries={}, layers={"pml": PML()})


def test_drawn_layer_of_another_material():
    geometry, physics = drawing({"pml": disc(2), "air": disc(1)}), Helmholtz({"pml": Fluid(2), "air": Fluid()})
    assert "would reflect" in refusal(geometry, physics, {}, layers={"pml": PML()})


def test_walls_that_meet_beyond_the_open_boundary():
    funnel = drawing(polygon((0, -1), (2, -0.3), (2, 0.3), (0, 1)), outer=lambda x: x[:, 0] > 1.99, unnamed=within(9))
    assert "run towards each other" in refusal(funnel)


def test_two_open_boundaries_on_one_wall():
    geometry = drawing(common(union(disc(1), disc(0.5, 2)), box((-9, 0), (9, 9))), unnamed=on_plane(0, 1))
    assert "Draw one around both" in refusal(geometry)


def test_gaps_that_cannot_be_filled():
    notched = cut(box((-1, -1, -1), (1, 1, 1)), box((0.5, 0.5, -2), (2, 2, 2)))
    layered = drawing({"air": notched, "ground": common(notched, box((-9, -9, -9), (9, 9, 0)))})
    assert "several materials" in refusal(layered, Helmholtz({"air": Fluid(), "ground": Fluid(2)}))
    assert "open boundary 'outer'" in refusal(drawing({"air": SQUARE, "other": box((1, 1), (2, 2))}))


def test_corner_of_the_open_boundary_left_unnamed():
    geometry = drawing(SQUARE, unnamed=lambda x: (x[:, 0] > 0.99) | (x[:, 1] > 0.99))
    points, source = ring(0.7), np.array([0.1, 0.2])
    exact = sum(green(points, K, image) for image in ((0.1, 0.2), (1.9, 0.2), (0.1, 1.8), (1.9, 1.8)))
    assert source_error(geometry, source, points, exact) < 3e-4


@pytest.mark.parametrize(
    "shape", [SQUARE, disc(1.1, other=1), union(disc(1), disc(1, 3))], ids=["box", "ellipse", "two"]
)
def test_dtn_off_a_circle(shape):
    assert "circle" in refusal(drawing(shape), boundaries={"outer": DtN()})


def test_dtn_through_two_materials():
    geometry = drawing({"air": disc(1), "ground": common(disc(1), box((-2, -2), (2, 0)))})
    assert "uniform medium" in refusal(geometry, Helmholtz({"air": Fluid(), "ground": Fluid(2)}), {"outer": DtN()})


def test_negative_radius():
    assert "r = -1" in refusal(drawing(SQUARE), axisymmetric=True)


def test_wrong_dimension():
    assert "plane geometry" in refusal(drawing(ball(1)), TE())
    assert "plane of constant" in refusal(drawing(turned(SQUARE, np.pi / 3, (1, 0, 0))))


def test_misspelt_names():
    assert "Did you mean 'outer'" in refusal(HOLE, boundaries={"outter": PML()})
    assert "belongs to a region" in refusal(HOLE, boundaries={"air": PML()})
    assert "no region 'water'" in refusal(HOLE, sources=[VolumeSource("water", 1)])


@pytest.mark.parametrize("suffix", [".geo", ".msh", ".step", ".brep"])
def test_missing_empty_and_foreign_files(tmp_path, suffix, capfd):
    assert "Check the path" in refusal(tmp_path / f"missing{suffix}")
    assert "is empty" in refusal(written(tmp_path / f"empty{suffix}", "\n"))
    assert f"page{suffix}" in refusal(written(tmp_path / f"page{suffix}", "<html>Not found</html>\n"))
    assert capfd.readouterr() == ("", "")


@pytest.mark.parametrize("binary", [0, 1], ids=["text", "binary"])
@pytest.mark.parametrize("version", [2.2, 4.1])
def test_mesh_that_is_cut_off(tmp_path, version, binary):
    content = saved(tmp_path / "a.msh", HOLE, MshFileVersion=version, Binary=binary).read_bytes()
    for length in (20, len(content) // 2, content.index(b"$Elements"), len(content) - 5):
        assert "cut off" in refusal(written(tmp_path / f"{length}.msh", content[:length]))


def test_mesh_with_a_node_that_is_not_a_number(tmp_path):
    text = saved(tmp_path / "a.msh", HOLE, MshFileVersion=2.2).read_text()
    assert " -1 -1 0\n" in text
    assert "not finite" in refusal(written(tmp_path / "b.msh", text.replace(" -1 -1 0\n", " nan -1 0\n")))


def test_mesh_without_cells(tmp_path):
    assert "physical group" in refusal(as_file(tmp_path, JOINED, 4.1))
    assert "physical group" in refusal(as_file(tmp_path, JOINED, 2.2))


def test_mistake_in_a_script(tmp_path):
    assert "a.geo: line 3" in refusal(written(tmp_path / "a.geo", TWO + "Circel(7) = {0, 0, 0, 1};\n"))
    assert "missing.geo" in refusal(written(tmp_path / "b.geo", 'Include "missing.geo";\n'))
    assert "no surfaces" in refusal(written(tmp_path / "c.geo", "Point(1) = {0, 0, 0};\n"))


def test_error_in_a_geometry_function_reaches_all_ranks():
    with pytest.raises(ZeroDivisionError):
        Problem(lambda: 1 / 0, Helmholtz())


@pytest.mark.parametrize(
    ("make", "words"),
    [
        (lambda: Fluid(speed=math.nan), "finite"),
        (lambda: Dirichlet((0, math.inf)), "finite"),
        (lambda: PointSource((0, math.nan)), "finite"),
        (lambda: PML(thickness=math.nan), "finite"),
        (lambda: Solid(1, 0.5, 1), "below 0.5"),
        (lambda: PlaneWave((0, 0)), "zero vector"),
        (lambda: PlaneWave((1, 0, 0, 0)), "two or three"),
        (lambda: Body("a.obj"), "CAD file"),
    ],
)
def test_bad_numbers(make, words):
    with pytest.raises(InputError, match=words):
        make()


STEEL = Elasticity(Solid(1, 0.3, 1))


@pytest.mark.parametrize(
    ("physics", "boundaries", "source", "words"),
    [
        (Helmholtz(), {}, PlaneWave((1, 0, 0)), "3"),
        (Helmholtz(), {}, PointSource((0.7, 0, 0.1)), "3 coordinates"),
        (Helmholtz(), {}, PointSource((0.7, 0), (1, 0)), "component"),
        (STEEL, {}, PointSource((0.7, 0), (1, 0, 0)), "component"),
        (STEEL, {"body": Dirichlet((1, 0, 0))}, PointSource((0.7, 0), (1, 0)), "component"),
        (Helmholtz(Fluid(lambda x: np.where(x[0] > 0.5, np.nan, 1))), {}, PointSource((0.7, 0)), "finite"),
        (Elasticity(Solid(1, lambda x: 0.3 + x[0], 1)), {}, PointSource((0.7, 0), (1, 0)), "below 0.5"),
        (Helmholtz(), {}, PointSource((0.39, 0)), "outside the region"),
        (Helmholtz(), {}, PointSource((1.01, 0)), "outside the region"),
    ],
)
def test_data_that_do_not_fit_the_geometry(physics, boundaries, source, words):
    with pytest.raises(InputError, match=words):
        Problem(HOLE, physics, OPEN | boundaries, [source]).check(omega=K)


def test_probes_outside_are_refused_and_those_on_the_boundary_are_not():
    notched = drawing(cut(cut(disc(1), disc(0.4)), box((0.6, -0.1), (2, 0.1))), body=within(0.4))
    problem = Problem(notched, Helmholtz(), OPEN | {"body": Dirichlet(1)})
    solution = solved(problem, tolerance=1e-3)
    problem.check(omega=K, points=[*ring(0.4), *ring(1), (0.8, 0), (0, 1.01)])
    assert error(solution.evaluate(ring(0.4)), np.ones(11)) < 1e-3
    for point in ((0.39, 0), (0, 0)):
        with pytest.raises(InputError, match="outside the region"):
            problem.check(omega=K, points=[point])
        with pytest.raises(InputError, match="outside the region"):
            solution.evaluate([point])


def test_source_in_a_drawn_layer():
    geometry = drawing({"pml": disc(2), "air": disc(1)})
    assert "outside the region" in refusal(
        geometry, boundaries={}, layers={"pml": PML()}, sources=[PointSource((1.5, 0))]
    )


@pytest.mark.parametrize(
    "outline",
    [
        (
            "Point(1)={0,0,0}; Point(2)={1,1,0}; Point(3)={1,0,0}; Point(4)={0,1,0};"
            "Line(1)={1,2}; Line(2)={2,3}; Line(3)={3,4}; Line(4)={4,1}; Curve Loop(1)={1:4}; Plane Surface(1)={1};"
        ),
        (
            'SetFactory("OpenCASCADE"); Circle(1)={0,0,0,1}; Circle(2)={0.9,0,0,0.3};'
            "Curve Loop(1)={1}; Curve Loop(2)={2}; Plane Surface(1)={1,2};"
        ),
    ],
    ids=["bow tie", "hole across the rim"],
)
def test_outline_that_crosses_itself(tmp_path, outline):
    with pytest.raises(InputError, match=r"knot\.geo.*crosses itself"):
        Problem(written(tmp_path / "knot.geo", outline + "\n"), Helmholtz())
