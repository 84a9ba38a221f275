"""Cells of every shape: solving on them, splitting them and refining them."""

import numpy as np
import pytest
from drawing import (
    K,
    ball,
    body_error,
    disc,
    drawing,
    error,
    ring,
    saved,
    solved,
    written,
)

from pml_dolfinx import PML, Helmholtz, PointSource, Problem
from pml_dolfinx.domain.layer import erect
from pml_dolfinx.domain.open_boundary import OpenBoundary
from pml_dolfinx.exact import green
from pml_dolfinx.geometry.generation import Sizing
from pml_dolfinx.geometry.mesher import mesh_geometry
from pml_dolfinx.mesh.mesh import END, NONE, OPEN
from pml_dolfinx.mesh.refinement import refine
from pml_dolfinx.model.specification import Specification
from pml_dolfinx.support.arrays import invert, norms

SQUARE = """Point(1) = {-1, -1, 0}; Point(2) = {1, -1, 0}; Point(3) = {1, 1, 0}; Point(4) = {-1, 1, 0};
Line(1) = {1, 2}; Line(2) = {2, 3}; Line(3) = {3, 4}; Line(4) = {4, 1}; Curve Loop(1) = {1:4}; Plane Surface(1) = {1};
"""
RING = """Point(9) = {0, 0, 0};
For i In {0:3}
  Point(1 + i) = {0.4 * Cos(i * Pi / 2), 0.4 * Sin(i * Pi / 2), 0};
  Point(5 + i) = {Cos(i * Pi / 2), Sin(i * Pi / 2), 0};
  Line(9 + i) = {1 + i, 5 + i};
EndFor
For i In {0:3}
  j = (i + 1) % 4;
  Circle(1 + i) = {1 + i, 9, 1 + j}; Circle(5 + i) = {5 + i, 9, 5 + j};
  Curve Loop(1 + i) = {9 + i, 5 + i, -9 - j, -1 - i}; Plane Surface(1 + i) = {1 + i};
EndFor
"""
DISC = RING.replace("Circle(1 + i) = {1 + i, 9, 1 + j}", "Line(1 + i) = {1 + i, 1 + j}")
DISC += "Curve Loop(5) = {1:4}; Plane Surface(5) = {5};"
STRUCTURED = "Transfinite Curve{:} = 3; Transfinite Surface{:}; Recombine Surface{:};\n"
RAISED = "Translate {0, 0, -1} {Surface{:};} Extrude {0, 0, 2} {Surface{:}; Layers{2}; Recombine;}\n"
AROUND_2D = 'Physical Surface("air") = {Surface{:}}; Physical Curve("outer") = CombinedBoundary{Surface{:};};\n'
AROUND_3D = 'Physical Volume("air") = {Volume{:}}; Physical Surface("outer") = CombinedBoundary{Volume{:};};\n'
OCC = 'SetFactory("OpenCASCADE");\n'

# The script, the shape of the cells that are solved on, and the area or volume.
GEOMETRIES = {
    "triangles": (SQUARE + AROUND_2D, "triangle", 4),
    "curved triangles": (OCC + "Disk(1) = {0, 0, 0, 1.3, 1};" + AROUND_2D, "triangle", 1.3 * np.pi),
    "transfinite": (SQUARE + STRUCTURED + AROUND_2D, "quadrilateral", 4),
    "recombined": (SQUARE + "Recombine Surface{1};" + AROUND_2D, "quadrilateral", 4),
    "subdivided": (OCC + "Disk(1) = {0, 0, 0, 1}; Mesh.SubdivisionAlgorithm = 1;" + AROUND_2D, "quadrilateral", np.pi),
    "tetrahedra": (OCC + "Box(1) = {-1, -1, -1, 2, 2, 2};" + AROUND_3D, "tetrahedron", 8),
    "curved tetrahedra": (OCC + "Sphere(1) = {0, 0, 0, 1};" + AROUND_3D, "tetrahedron", 4 * np.pi / 3),
    "extruded": (SQUARE + STRUCTURED.replace("3", "4") + RAISED.replace("{2}", "{3}") + AROUND_3D, "hexahedron", 8),
    "curved hexahedra": (
        DISC + STRUCTURED + RAISED + AROUND_3D,
        "hexahedron",
        2 * np.pi,
    ),
    "subdivided sphere": (
        OCC + "Sphere(1) = {0, 0, 0, 1}; Mesh.SubdivisionAlgorithm = 2;" + AROUND_3D,
        "hexahedron",
        4 * np.pi / 3,
    ),
    "prisms": (SQUARE + RAISED + AROUND_3D, "tetrahedron", 8),
    "curved prisms": (OCC + "Disk(1) = {0, 0, 0, 1};" + RAISED + AROUND_3D, "tetrahedron", 2 * np.pi),
    "pyramids": (OCC + "Box(1) = {-1, -1, -1, 2, 2, 2};" + STRUCTURED + AROUND_3D, "tetrahedron", 8),
}


@pytest.mark.parametrize("name", [name for name in GEOMETRIES if name != "subdivided sphere"])
def test_point_source(tmp_path, name):
    script, cell_type, _ = GEOMETRIES[name]
    dim = 2 if cell_type in ("triangle", "quadrilateral") else 3
    source, points = (0.1, 0.15, 0.05)[:dim], ring(0.8, dim)
    problem = Problem(written(tmp_path / "a.geo", script), Helmholtz(), {"outer": PML()}, [PointSource(source)])
    solution = solved(problem, dim)
    assert solution.discretisation["cell_shape"] == cell_type
    assert error(solution.evaluate(points), green(points, K, source)) < (3e-4 if dim == 2 else 2e-2)


def test_transfinite_ring_to_a_tight_tolerance(tmp_path):
    groups = 'Physical Curve("body") = {1:4}; Physical Curve("outer") = {5:8};'
    assert (
        body_error(written(tmp_path / "a.geo", RING + STRUCTURED + groups), ring(0.7), (0.1, 0), tolerance=1e-7) < 3e-7
    )


def test_thin_shell_whose_coarse_facets_would_cross():
    geometry = drawing({"air": ball(1), "shell": ball(0.5), "core": ball(0.47)})
    mesh = mesh_geometry(Specification(geometry, Helmholtz(), {"outer": PML()}), Sizing({0: 1.0}, order=1)).mesh
    assert measure(mesh)[mesh.regions == 2].sum() == pytest.approx(4 * np.pi / 3 * (0.5**3 - 0.47**3), rel=1e-2)


@pytest.mark.parametrize("order", range(1, 11))
def test_curved_cells_converge_with_their_order(order):
    mesh = mesh_geometry(
        Specification(drawing(disc(1)), Helmholtz(), {"outer": PML()}), Sizing({0: 1.0}, order=order)
    ).mesh
    x, normals = mesh.normals(*np.nonzero(mesh.facet_tags == OPEN), np.linspace(0, 1, 9)[:, None])
    assert norms(normals - x).max() < 0.2 ** (mesh.order - 1) + 1e-11


def measure(mesh):
    points, weights = mesh.cell_type.quadrature(mesh.dim * mesh.order)
    return abs(invert(mesh.map(np.arange(len(mesh)), points)[1])[1]) @ weights


def facet_measures(mesh):
    """Return the length or area that carries each label."""
    points, weights = mesh.cell_type.facet.quadrature(12)
    return {
        facet_tag: sum(
            (norms(mesh.map_facet(cells, facet, points)[1]) @ weights).sum()
            for facet, cells in mesh.by_facet(mesh.facet_tags == facet_tag)
        )
        for facet_tag in np.unique(mesh.facet_tags[mesh.facet_tags != NONE]).tolist()
    }


def assert_conforming(mesh):
    """Every side is labelled or has a neighbour, and neighbours agree on where its middle is."""
    assert ((mesh.across >= 0) | (mesh.facet_tags != NONE)).all()
    assert mesh.distortion().min() > 0
    middles = mesh.place(np.arange(len(mesh)), mesh.cell_type.corners[mesh.cell_type.facets].mean(axis=1))
    cells, facets = np.nonzero(mesh.across >= 0)
    gaps = norms(middles[mesh.across[cells, facets]] - middles[cells, facets][:, None]).min(axis=1)
    assert gaps.max() < 1e-12


@pytest.mark.serial
@pytest.mark.parametrize("order", [None, 2], ids=["script", "quadratic mesh"])
@pytest.mark.parametrize("name", GEOMETRIES)
def test_refinement_and_layer_keep_volume_conformity_and_tags(tmp_path, name, order):
    script, cell_type, volume = GEOMETRIES[name]
    path = written(tmp_path / "a.geo", script)
    path = saved(tmp_path / "a.msh", path, 0.7, order) if order else path
    domain = mesh_geometry(Specification(path, Helmholtz(), {"outer": PML()}), Sizing({0: 1.0}, order=1))
    coarse = domain.mesh
    assert coarse.shape.name == cell_type
    assert measure(coarse).sum() == pytest.approx(volume, rel=1e-2 if order else 2e-3)
    assert_conforming(coarse)

    fine, ancestors = coarse, np.arange(len(coarse))
    for _ in range(2):
        fine, parents = refine(fine, np.arange(len(fine)) == fine.centres[:, 0].argmax())
        ancestors = ancestors[parents]
    assert len(fine) > len(coarse)
    assert np.bincount(ancestors, measure(fine)) == pytest.approx(measure(coarse), rel=1e-10)
    assert facet_measures(fine) == pytest.approx(facet_measures(coarse), rel=1e-6)
    assert (fine.regions == coarse.regions[ancestors]).all()

    layered = erect(fine, 2, 0.3, OpenBoundary(fine, domain.tags).is_box)[0]
    assert_conforming(layered)
    assert set(layered.facet_tags[layered.across < 0]) == {END}
