"""Sources on the named points, curves and surfaces of a geometry."""

import gmsh
import numpy as np
import pytest
from closed_forms import ELASTIC, STEEL, solve
from drawing import K, error, ring, saved, written
from scipy import special

import pml_dolfinx as pml
from pml_dolfinx import exact
from pml_dolfinx.case.reader import read_case

pytestmark = [pytest.mark.serial, pytest.mark.filterwarnings("error")]

RADIUS = 0.4
PLANE = """SetFactory("OpenCASCADE");
Disk(1) = {0, 0, 0, 1}; Disk(2) = {0, 0, 0, 0.4}; BooleanFragments{Surface{1, 2}; Delete;}{}
Physical Surface("all") = Surface{:};
Physical Curve("loop") = Curve In BoundingBox{-0.5, -0.5, -1, 0.5, 0.5, 1};
Physical Curve("outer") = CombinedBoundary{Surface{:};};
"""
MERIDIAN = """
Point(1) = {0, -1, 0}; Point(2) = {1, -1, 0}; Point(3) = {1, 1, 0}; Point(4) = {0, 1, 0};
Line(1) = {1, 2}; Line(2) = {2, 3}; Line(3) = {3, 4}; Line(4) = {4, 1};
Curve Loop(1) = {1:4}; Plane Surface(1) = {1};
Point(5) = {0.4, 0.1, 0}; Point(6) = {0.3, -0.2, 0}; Point{5, 6} In Surface{1};
Physical Surface("all") = {1}; Physical Curve("outer") = {1:3}; Physical Curve("wall") = {4};
Physical Point("hoop") = {5}; Physical Point("pair") = {5, 6};
"""
SPACE = """SetFactory("OpenCASCADE");
Box(1) = {-0.8, -0.8, -0.8, 1.6, 1.6, 1.6}; Sphere(2) = {0, 0, 0, 0.4}; BooleanFragments{Volume{1, 2}; Delete;}{}
Physical Volume("all") = Volume{:};
Physical Surface("shell") = Surface In BoundingBox{-0.5, -0.5, -0.5, 0.5, 0.5, 0.5};
Physical Surface("outer") = CombinedBoundary{Volume{:};};
Physical Curve("edge") = Curve{:};
"""
WIRES = """SetFactory("OpenCASCADE");
Box(1) = {-0.8, -0.8, -0.6, 1.6, 1.6, 1.2};
Point(21) = {-0.4, 0, 0}; Point(22) = {0.5, 0.1, 0.2}; Line(21) = {21, 22}; Circle(22) = {0, 0, -0.3, 0.3};
Physical Volume("all") = {1}; Physical Surface("outer") = {1:6};
Physical Curve("rod") = {21}; Physical Curve("loop") = {22};
"""
AROUND = np.array([(0.7, 0.6, 0.3), (0, -0.4, 0.4), (-0.6, 0.5, -0.5), (0, 0.3, 0.2)])


def monopoles(name, strength, x):
    """Return the integral of point sources along one of `WIRES`, by Gauss's rule."""
    t, weights = np.polynomial.legendre.leggauss(100)
    if name == "rod":
        places, speed = np.outer(t + 1, (0.45, 0.05, 0.1)) - (0.4, 0, 0), np.linalg.norm((0.45, 0.05, 0.1))
    else:
        places, speed = 0.3 * np.c_[np.cos(np.pi * t), np.sin(np.pi * t), 0 * t - 1], 0.3 * np.pi
    return speed * sum(w * strength(y) * exact.green(x, K, y) for w, y in zip(weights, places, strict=True))


@pytest.mark.parallel
def test_a_circle_of_sources_beside_a_plane_wave(tmp_path):
    sources = [pml.DistributedSource("loop", lambda x: (x[0] + 1j * x[1]) / RADIUS), pml.PlaneWave((0, 1))]
    solution = solve(written(tmp_path / "a.geo", PLANE), {}, sources, tolerance=1e-4, estimate_error=True)
    x = np.concatenate([ring(0.2), ring(0.8)])
    r = np.hypot(*x.T)
    radial = special.jv(1, K * np.minimum(r, RADIUS)) * special.hankel1(1, K * np.maximum(r, RADIUS))
    wanted = 0.5j * np.pi * RADIUS * radial * (x @ [1, 1j]) / r + np.exp(1j * K * x[:, 1])
    assert error(solution.evaluate(x), wanted) < 1e-4


def test_a_shell_of_sources(tmp_path):
    solution = solve(
        written(tmp_path / "a.geo", SPACE), {}, [pml.DistributedSource("shell", 1)], omega=3, tolerance=1e-2
    )
    wanted = RADIUS * np.sin(3 * RADIUS) / 3 * np.exp(3j * 0.7) / 0.7
    assert error(solution.evaluate(ring(0.7, 3)), np.full(11, wanted)) < 1e-2


@pytest.mark.parallel
def test_a_ring_load_in_a_solid_of_revolution(tmp_path):
    source = pml.DistributedSource("hoop", (1, 0.5, 2))
    solution = solve(written(tmp_path / "a.geo", MERIDIAN), {}, [source], ELASTIC, axisymmetric=True, tolerance=1e-4)
    points, wanted = np.array([(0.8, 0, 0.7), (0.1, 0, -0.6), (0.9, 0, -0.3)]), 0
    for angle in np.arange(60) * 2 * np.pi / 60:
        c, s = np.cos(angle), np.sin(angle)
        tensor = exact.elastic_green(points, K, **STEEL, source=(0.4 * c, 0.4 * s, 0.1))
        wanted += tensor @ [c - 0.5 * s, s + 0.5 * c, 2] * 0.4 * 2 * np.pi / 60
    assert error(solution.evaluate(points), wanted) < 1e-3


@pytest.mark.parallel
def test_a_curve_in_space_is_an_integral_of_monopoles(tmp_path):
    def strength(x):
        return 1 + 3j * x[0]

    source = pml.DistributedSource("loop", strength)
    solution = solve(written(tmp_path / "a.geo", WIRES), {}, [source], tolerance=2e-2, estimate_error=True)
    true_error = error(solution.evaluate(AROUND), monopoles("loop", strength, AROUND))
    assert true_error < solution.error_of(lambda s: s.evaluate(AROUND)) < 2e-2


def test_a_curve_of_a_mesh_file_in_another_unit(tmp_path):
    script = written(tmp_path / "a.geo", WIRES + "Curve{21} In Volume{1}; MeshSize{PointsOf{Volume{1};}} = 0.5;")
    path = saved(tmp_path / "a.msh", script)
    problem = pml.Problem(
        path, pml.Helmholtz(), {"outer": pml.PML()}, [pml.DistributedSource("rod", 1)], length_unit="cm"
    )
    solution = problem.solve(omega=100 * K, tolerance=2e-2, estimate_error=False)
    assert error(solution.evaluate(AROUND), monopoles("rod", lambda x: 1, AROUND)) < 2e-2


def test_a_source_on_a_wall_is_its_flux(tmp_path):
    script = MERIDIAN.replace("Line(4) = {4, 1};", "Point(7) = {0, 0.3, 0}; Point(8) = {0, 0, 0};")
    script = script.replace(
        "Curve Loop(1) = {1:4}", "Line(4) = {7, 8}; Line(5) = {4, 7}; Line(6) = {8, 1}; Curve Loop(1) = {1:6}"
    )
    path, x = written(tmp_path / "a.geo", script), ring(0.7, low=-1, high=1)
    loaded = solve(path, {"*": pml.Dirichlet()}, [pml.DistributedSource("wall", 2j)], tolerance=1e-3)
    driven = solve(path, {"*": pml.Dirichlet(), "wall": pml.Neumann(2j)}, tolerance=1e-3)
    assert error(loaded.evaluate(x), driven.evaluate(x)) < 1e-3


@pytest.mark.parametrize("version", [None, 2.2, 4.1])
def test_named_points_in_scripts_and_meshes(tmp_path, version):
    path = written(tmp_path / "a.geo", MERIDIAN)
    if version:
        path = saved(tmp_path / "a.msh", lambda model: gmsh.merge(str(path)), MshFileVersion=version)
    boundaries, sources = {"outer": pml.PML(), "wall": pml.PML()}, [pml.PointSource("pair", 2)]
    solution = pml.Problem(path, pml.Helmholtz(), boundaries, sources, length_unit="cm").solve(omega=100 * K)
    x = ring(0.9, low=-1.4, high=1.4)
    assert error(solution.evaluate(x), 2 * sum(exact.green(x, K, at) for at in [(0.4, 0.1), (0.3, -0.2)])) < 1e-3


def test_an_array_of_point_sources(tmp_path):
    places, x = np.add(ring(0.1), (0.5, 0)), np.add(ring(0.45), (0.5, 0))
    sources = [pml.PointSource(place) for place in places]
    solution = solve(written(tmp_path / "a.geo", MERIDIAN), {"wall": pml.PML()}, sources, tolerance=1e-3)
    assert len(places) > 10
    assert error(solution.evaluate(x), sum(exact.green(x, K, place) for place in places)) < 1e-3


def test_case_files_name_them_too(tmp_path):
    (tmp_path / "a.geo").touch()
    text = 'geometry = "a.geo"\nphysics = "helmholtz"\nomega = 1\n[[sources]]\ntype = "point"\nposition = "pair"\n'
    (tmp_path / "a.toml").write_text(text + '[[sources]]\ntype = "distributed"\ngroup = 3\nvalue = "2j"\n')
    assert read_case(tmp_path / "a.toml").spec.sources == (pml.PointSource("pair"), pml.DistributedSource(3, 2j))


@pytest.mark.parametrize(
    ("script", "source", "words"),
    [
        (MERIDIAN, pml.PointSource("hop"), "no point 'hop'. Did you mean 'hoop'"),
        (MERIDIAN, pml.DistributedSource("wal", 1), "Did you mean 'wall'"),
        (MERIDIAN, pml.DistributedSource("wall", 1), "meets the open boundary"),
        (MERIDIAN, pml.DistributedSource("outer", 1), "has a condition"),
        (MERIDIAN, pml.DistributedSource("all", 1), "VolumeSource"),
        (SPACE, pml.DistributedSource("edge", 1), "meets the open boundary"),
        (WIRES.replace("0.5, 0.1, 0.2", "1.5, 0.1, 0.2"), pml.DistributedSource("rod", 1), "outside the region at"),
    ],
    ids=range(7),
)
def test_refusals(tmp_path, script, source, words):
    with pytest.raises(pml.InputError, match=words):
        solve(written(tmp_path / "a.geo", script), {}, [source])
