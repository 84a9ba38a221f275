"""Files and functions as users have them give the same field as clean ones."""

import re

import gmsh
import numpy as np
import pytest
from drawing import (
    K,
    ball,
    body_error,
    box,
    cut,
    disc,
    drawing,
    error,
    ring,
    saved,
    scattering_error,
    solids,
    solved,
    within,
    written,
)

from pml_dolfinx import PML, Dirichlet, Fluid, Helmholtz, PlaneWave, Problem
from pml_dolfinx.exact import Penetrable, PlaneWaveScattering

pytestmark = pytest.mark.serial

OUTLINE = """// A disc in a box
Point(1) = {-1, -1, 0}; Point(2) = {1, -1, 0}; Point(3) = {1, 1, 0}; Point(4) = {-1, 1, 0};
Point(5) = {0, 0, 0}; Point(6) = {0.4, 0, 0}; Point(7) = {0, 0.4, 0}; Point(8) = {-0.4, 0, 0}; Point(9) = {0, -0.4, 0};
Line(1) = {1, 2}; Line(2) = {2, 3}; Line(3) = {3, 4}; Line(4) = {4, 1};
Circle(5) = {6, 5, 7}; Circle(6) = {7, 5, 8}; Circle(7) = {8, 5, 9}; Circle(8) = {9, 5, 6};
Curve Loop(1) = {1:4}; Curve Loop(2) = {5:8};
Plane Surface(1) = {1, 2};
"""
GROUPS = """Physical Surface("air", 1) = {1};
Physical Curve("outer", 2) = {1:4};
Physical Curve("body", 3) = {5:8};
"""
GEO = OUTLINE + GROUPS
OCC = """SetFactory("OpenCASCADE");
Rectangle(1) = {-1, -1, 0, 2, 2}; Disk(2) = {0, 0, 0, 0.4};
BooleanDifference(3) = {Surface{1}; Delete;}{Surface{2}; Delete;};
hole() = Curve In BoundingBox{-0.5, -0.5, -1, 0.5, 0.5, 1};
rest() = Curve{:}; rest() -= hole();
Physical Surface("air") = {3}; Physical Curve("outer") = {rest()}; Physical Curve("body") = {hole()};
"""
IN_A_CUBE = """
body() = Surface{:}; Point(99) = {-1, -1, -1};
edge() = Extrude {2, 0, 0} {Point{99};}; face() = Extrude {0, 2, 0} {Curve{edge(1)};};
cube() = Extrude {0, 0, 2} {Surface{face(1)};}; Delete {Volume{cube(1)};}
outer() = Surface{:}; outer() -= body();
Surface Loop(1) = {outer()}; Surface Loop(2) = {body()}; Volume(1) = {1, 2};
Physical Surface("body") = {body()}; Physical Surface("outer") = {outer()};
"""
POINTS, CLOSE = ring(0.8), 3e-4
HOLE = drawing(cut(box((-1, -1), (1, 1)), disc(0.4)), body=within(0.4))

SCRIPTS = {
    "built-in": GEO,
    "OpenCASCADE": OCC,
    "Windows line ends": GEO.replace("\n", "\r\n"),
    "old Mac line ends": GEO.replace("\n", "\r"),
    "byte-order mark": GEO.encode("utf-8-sig"),
    "UTF-16": GEO.encode("utf-16"),
    "no last line end": GEO + "// the end",
    "no region group": OUTLINE + GROUPS.split("\n", 1)[1],
    "clockwise": GEO.replace("{1:4}; Curve Loop(2) = {5:8}", "{-4:-1}; Curve Loop(2) = {-8:-5}"),
    "reversed curves in a group": GEO.replace("3) = {5:8}", "3) = {-5, 6, -7, 8}"),
    "above the plane": GEO + "Translate {0, 0, 3.7} {Surface{1};}",
    "own sizes": GEO + "MeshSize{:} = 1e-4; Mesh.MeshSizeMax = 1e-4; Mesh.MeshSizeFactor = 0.1;",
    "own field": GEO + 'Field[1] = MathEval; Field[1].F = "1e-4"; Background Field = 1;',
    "own Mesh command": GEO + "Mesh.ElementOrder = 2; Mesh 2; RefineMesh;",
    "own Save and Exit": GEO + 'Mesh 2; Save "shape.msh"; Exit; Delete Physicals;',
    "optional Include": GEO + 'If (FileExists("local.geo")) Include "local.geo"; EndIf',
    "own options": GEO + "Mesh.Algorithm = 5; Mesh.SecondOrderIncomplete = 1; Mesh.SaveAll = 1; General.Terminal = 1;",
    "transfinite curves": GEO + "Transfinite Curve{1:8} = 3;",
    "construction lines": GEO + "Point(20) = {50, 0, 7}; Point(21) = {60, 0, 0}; Line(20) = {20, 21};",
    "embedded point": GEO + "Point(20) = {0.7, 0.7, 0}; Point{20} In Surface{1};",
    "physical point": GEO + 'Physical Point("corner") = {1};',
    "hole left as a surface": GEO + "Plane Surface(2) = {2}; Delete {Surface{2};}",
    "overlapping groups": GEO + 'Physical Curve("everything") = {1:8};',
    "macro": f"Macro Outline\n{OUTLINE}Return\nCall Outline;\n{GROUPS}",
    "scaling factor": GEO + "Dilate {{0, 0, 0}, 1000} {Surface{1};} Mesh.ScalingFactor = 0.001;",
    "commands in comments and names": GEO
    + 'SaveMe = 1; Saved = "Exit;"; /* Include "gone.geo"; */ // Merge "gone.msh";',
    "large numbers": GEO.replace('"air", 1', '"air", 2000000000'),
}


@pytest.mark.parallel("own Save and Exit")
@pytest.mark.parametrize("name", SCRIPTS)
def test_script(tmp_path, name, capfd):
    assert body_error(written(tmp_path / "shape.geo", SCRIPTS[name]), POINTS) < CLOSE
    assert capfd.readouterr() == ("", "")
    assert [path.name for path in tmp_path.iterdir()] == ["shape.geo"]


@pytest.mark.parametrize("name", ['StrCat("out", "line.geo")', 'StrCat(CurrentDirectory, "outline.geo")'])
def test_include_of_a_computed_name(tmp_path, name):
    written(tmp_path / "outline.geo", OUTLINE)
    assert body_error(written(tmp_path / "shape.geo", f"Include {name};\n{GROUPS}Mesh 2;\n"), POINTS) < CLOSE


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_include_in_a_folder_with_spaces(tmp_path, encoding):
    folder = tmp_path / "mes modèles (1)"
    written(folder / "parts" / "the outline.geo", OUTLINE.replace("\n", "\r\n").encode(encoding))
    path = written(folder / "my shape.GEO", f'Include "parts/the outline.geo";\r\n{GROUPS}'.encode(encoding))
    assert body_error(str(path), POINTS) < CLOSE


def test_script_that_merges_a_mesh(tmp_path):
    saved(tmp_path / "cells.msh", HOLE, 0.3, 2)
    assert body_error(written(tmp_path / "shape.geo", 'Merge "cells.msh";\r\n'), POINTS) < CLOSE


@pytest.mark.parametrize("encoding", ["utf-8", "cp1252"])
@pytest.mark.parametrize("suffix", [".geo", ".msh"])
def test_names_with_spaces_and_accents(tmp_path, suffix, encoding):
    path = written(tmp_path / "shape.geo", GEO.replace("body", "cœur réel"))
    path = saved(tmp_path / "shape.msh", path, 0.3) if suffix == ".msh" else path
    path = written(tmp_path / f"other{suffix}", path.read_text(encoding="utf-8").encode(encoding))
    assert body_error(path, POINTS, body="cœur re\u0301el") < CLOSE


@pytest.mark.parametrize("suffix", [".geo", ".msh"])
def test_numbers_without_names(tmp_path, suffix):
    path = written(tmp_path / "shape.geo", re.sub(r'"\w+", ', "", GEO))
    path = saved(tmp_path / "shape.msh", path, 0.3) if suffix == ".msh" else path
    assert body_error(path, POINTS, body=3, outer={"2": PML()}) < CLOSE


@pytest.mark.parametrize("order", [1, 2, 3])
@pytest.mark.parametrize("binary", [0, 1], ids=["text", "binary"])
@pytest.mark.parametrize("version", [2.2, 4.1])
def test_mesh_formats(tmp_path, version, binary, order):
    path = saved(tmp_path / "a mesh.msh", HOLE, 0.3, order, MshFileVersion=version, Binary=binary)
    assert body_error(path, POINTS) < CLOSE


def flip_some(mesh):
    mesh.reverseElements(np.concatenate(mesh.getElements(2)[1])[::3])


def leave_gaps(mesh):
    tags = mesh.getNodes()[0]
    mesh.renumberNodes(tags, 7 + 1000 * np.random.default_rng(0).permutation(len(tags)))
    mesh.addNodes(2, gmsh.model.getEntities(2)[0][1], [3, 4], [90, 0, 5, 0.7, 0.7, 0])


MESHES = {
    "either orientation": {"then": flip_some, "order": 2},
    "either orientation of quadrilaterals": {"then": flip_some, "order": 2, "RecombineAll": 1},
    "gaps and unused nodes": {"then": leave_gaps},
    "above the plane": {"then": lambda mesh: mesh.affineTransform([1, 0, 0, 0, 0, 1, 0, 0, 0, 0, 1, -12.5])},
    "mixed cells": {"RecombineAll": 1, "RecombinationAlgorithm": 0},
    "curved mixed cells": {"RecombineAll": 1, "RecombinationAlgorithm": 0, "order": 2},
    "eight-node quadrilaterals": {"RecombineAll": 1, "SecondOrderIncomplete": 1, "order": 2},
    "incomplete cubic triangles": {"SecondOrderIncomplete": 1, "order": 3},
    "fifth order": {"order": 5},
    "parametric nodes": {"SaveParametric": 1},
    "partitioned": {"then": lambda mesh: mesh.partition(3)},
}


@pytest.mark.parallel("fifth order-2.2")
@pytest.mark.parametrize("version", [2.2, 4.1])
@pytest.mark.parametrize("name", MESHES)
def test_mesh(tmp_path, name, version):
    assert body_error(saved(tmp_path / "a.msh", HOLE, 0.3, MshFileVersion=version, **MESHES[name]), POINTS) < CLOSE


def test_mesh_with_all_elements_saved(tmp_path):
    assert body_error(saved(tmp_path / "a.msh", written(tmp_path / "a.geo", GEO), 0.3, SaveAll=1), POINTS) < CLOSE


EDITS = {
    "Windows line ends": lambda text: text.replace("\n", "\r\n"),
    "UTF-16": lambda text: text.encode("utf-16"),
    "no last line end": str.rstrip,
    "blank lines around": lambda text: f"\n{text}\n\n",
    "spaces at line ends": lambda text: text.replace("\n", " \n"),
}


@pytest.mark.parametrize("version", [2.2, 4.1])
@pytest.mark.parametrize("name", EDITS)
def test_edited_mesh(tmp_path, name, version):
    text = saved(tmp_path / "a.msh", HOLE, 0.3, MshFileVersion=version).read_text()
    assert body_error(written(tmp_path / "b.msh", EDITS[name](text)), POINTS) < CLOSE


def without_argument():
    HOLE(gmsh.model)


def starting_gmsh():
    gmsh.initialize()
    gmsh.model.add("mine")
    HOLE(gmsh.model)


def meshing_itself(model):
    HOLE(model)
    model.mesh.generate(2)
    model.mesh.setOrder(2)


def with_defaults(model, radius=0.4):
    drawing(cut(box((-1, -1), (1, 1)), disc(radius)), body=within(radius))(model)


def stopping_gmsh():
    starting_gmsh()
    gmsh.model.mesh.generate(2)
    gmsh.finalize()


@pytest.mark.parametrize(
    "function", [HOLE, without_argument, starting_gmsh, meshing_itself, with_defaults, stopping_gmsh]
)
def test_function(function):
    assert body_error(function, POINTS) < CLOSE


def scaled(kernel, scale, centre):
    """Return the disc in a box at another size and place."""
    x, y = centre
    text = re.sub(r"= \{(\S+), (\S+), 0\}", lambda m: f"= {{{x} + {scale} * {m[1]}, {y} + {scale} * {m[2]}, 0}}", GEO)
    return f'SetFactory("{kernel}");\n{text}'


@pytest.mark.parametrize(
    ("kernel", "scale", "centre"),
    [
        ("Built-in", 1e-9, (0, 0)),
        ("Built-in", 1e6, (0, 0)),
        ("Built-in", 1.0, (4e5, -5e6)),
        ("OpenCASCADE", 1e-5, (0, 0)),
        ("OpenCASCADE", 1e6, (0, 0)),
        ("OpenCASCADE", 1.0, (4e5, -5e6)),
    ],
)
@pytest.mark.parametrize("suffix", [".geo", ".msh"])
def test_lengths_and_places(tmp_path, suffix, kernel, scale, centre):
    path = written(tmp_path / "a.geo", scaled(kernel, scale, centre))
    if suffix == ".msh":
        matrix = [scale, 0, 0, centre[0], 0, scale, 0, centre[1], 0, 0, 1, 0]
        path = saved(tmp_path / "a.msh", HOLE, 0.3, 2, then=lambda mesh: mesh.affineTransform(matrix))
    assert body_error(path, centre + scale * POINTS, centre, k=K / scale) < CLOSE


FISH = """
Point(20) = {0.7, 0, 0}; Point(21) = {0.4, 0.17, 0}; Point(22) = {-0.1, 0.2, 0}; Point(23) = {-0.5, 0.05, 0};
Point(24) = {-0.7, 0.2, 0}; Point(25) = {-0.7, -0.2, 0}; Point(26) = {-0.5, -0.05, 0}; Point(27) = {-0.1, -0.17, 0};
Point(28) = {0.4, -0.15, 0};
"""
BODIES = {
    "fish": FISH + "Spline(5) = {25:28, 20:24}; Line(6) = {24, 25}; body() = {5, 6};",
    "closed spline": FISH + "Spline(5) = {20:28, 20}; body() = {5};",
    "B-spline": FISH
    + "BSpline(5) = {25:28, 20:24}; Bezier(6) = {24, 23, 25}; body() = {5, 6};".replace("24, 23, 25", "24, 25"),
    "ellipse": """Point(20) = {0, 0, 0}; Point(21) = {0.7, 0, 0}; Point(22) = {0, 0.1, 0}; Point(23) = {-0.7, 0, 0};
        Point(24) = {0, -0.1, 0}; Ellipse(5) = {21, 20, 21, 22}; Ellipse(6) = {22, 20, 23, 23};
        Ellipse(7) = {23, 20, 23, 24}; Ellipse(8) = {24, 20, 21, 21}; body() = {5:8};""",
}


@pytest.mark.parametrize("kernel", ["Built-in", "OpenCASCADE"])
@pytest.mark.parametrize("name", BODIES)
def test_curved_bodies_to_a_tight_tolerance(tmp_path, name, kernel):
    lines = OUTLINE.splitlines()
    text = f"""SetFactory("{kernel}"); {lines[1]} {lines[3]} {BODIES[name]}
        Curve Loop(1) = {{1:4}}; Curve Loop(2) = {{body()}}; Plane Surface(1) = {{1, 2}};
        Physical Curve("outer") = {{1:4}}; Physical Curve("body") = {{body()}};"""
    assert body_error(written(tmp_path / "a.geo", text), ring(0.9), tolerance=1e-5) < 3e-5


def test_thin_coating():
    geometry = drawing({"air": box((-1, -1), (1, 1)), "coat": disc(0.4), "core": disc(0.399)})
    physics = Helmholtz({"air": Fluid(), "coat": Fluid(0.5), "core": Fluid(0.5)})
    assert scattering_error(geometry, physics, PlaneWaveScattering(K, 0.4, (1, 0), Penetrable(2 * K)), POINTS) < CLOSE


def test_tiny_body_in_a_large_box():
    radius = 1e-5
    geometry = drawing(cut(box((-1, -1), (1, 1)), disc(radius)), body=within(radius))
    problem = Problem(geometry, Helmholtz(), {"outer": PML(), "body": Dirichlet(0)}, [PlaneWave((1, 0))])
    exact = PlaneWaveScattering(K, radius, (1, 0), "soft").outgoing(POINTS)
    assert error(solved(problem).evaluate(POINTS, outgoing=True), exact) < CLOSE


def test_revolved_surfaces_of_the_built_in_kernel(tmp_path):
    script = """Point(1) = {0, 0, 0}; Point(2) = {0, 0, 0.4}; Point(3) = {0.4, 0, 0}; Point(4) = {0, 0, -0.4};
        Circle(1) = {2, 1, 3}; Circle(2) = {3, 1, 4}; arcs() = {1, 2};
        For i In {0:7}
          new() = Extrude {{0, 0, 1}, {0, 0, 0}, Pi / 2} {Curve{arcs(i % 2)};}; arcs(i % 2) = new(0);
        EndFor"""
    path = written(tmp_path / "a.geo", script + IN_A_CUBE)
    assert scattering_error(path, Helmholtz(), PlaneWaveScattering(K, 0.4, (1, 0, 0), "rigid"), ring(0.8, 3)) < 2e-2


def test_body_of_imported_facets(tmp_path):
    def facets(model):
        solids(ball(0.4))(model)
        gmsh.option.setNumber("Mesh.MeshSizeMax", 0.3)
        model.mesh.generate(2)

    saved(tmp_path / "ball.stl", facets)
    assert body_error(written(tmp_path / "a.geo", 'Merge "ball.stl";' + IN_A_CUBE), ring(0.8, 3)) < 2e-2
