"""Sections in other planes, Salome's meshes, partitioned meshes and STL bodies."""

from itertools import product

import numpy as np
import pytest
from drawing import body_error, box, cut, disc, drawing, ring, saved, source_error, within, written

from pml_dolfinx import PML, Body, Fluid, Helmholtz, InputError, Problem
from pml_dolfinx.geometry.mesher import mesh_geometry
from pml_dolfinx.model.specification import Specification

pytestmark = pytest.mark.serial
HOLED = drawing(cut(box((-1, -1), (1, 1)), disc(0.4)), body=within(0.4))


def section(plane, kernel, centre):
    """A rectangle with a round hole off its middle, so that swapped or mirrored axes would show."""
    outline = [(-1, -1), (2, -1), (2, 1), (-1, 1), (0, 0), (0.4, 0), (0, 0.4), (-0.4, 0), (0, -0.4)]
    rows = [np.insert(np.add(x, centre), {"xz": 1, "yz": 0}[plane], 3) for x in outline]
    return (
        f'SetFactory("{kernel}");'
        + "".join(f"Point({i + 1}) = {{{x}, {y}, {z}}};" for i, (x, y, z) in enumerate(rows))
        + """
        For i In {0:3}
          Line(1 + i) = {1 + i, 1 + (i + 1) % 4}; Circle(5 + i) = {6 + i, 5, 6 + (i + 1) % 4};
        EndFor
        Curve Loop(1) = {1:4}; Curve Loop(2) = {5:8}; Plane Surface(1) = {1, 2};
        Physical Curve("outer") = {1:4}; Physical Curve("body") = {5:8}; Physical Surface("air") = {1};
    """
    )


@pytest.mark.parametrize(
    ("plane", "kernel", "centre", "meshed"),
    [
        ("xz", "Built-in", (0, 0), False),
        ("yz", "OpenCASCADE", (1, 2), False),
        ("yz", "Built-in", (500, -900), False),
        ("xz", "OpenCASCADE", (1, 2), True),
    ],
)
def test_section_in_another_plane(tmp_path, plane, kernel, centre, meshed):
    path = written(tmp_path / "a.geo", section(plane, kernel, centre))
    path = saved(tmp_path / "a.msh", path, order=3) if meshed else path
    assert body_error(path, ring(0.8) + centre, source=np.add(centre, (0.1, 0.05))) < 2e-4


def test_cad_face_in_another_plane(tmp_path):
    def face(model):
        model.occ.addDisk(0, 0, 0.2, 0.4, 0.4, zAxis=[0, 1, 0])
        model.occ.synchronize()

    body = Body(saved(tmp_path / "a.brep", face), margin=0.6)
    assert body_error(body, ring(0.8) + np.array([0, 0.2]), source=(0.1, 0.3)) < 2e-4


@pytest.mark.parametrize(("suffix", "order"), [(".med", 1), (".med", 2), (".unv", 1), (".unv", 2)])
def test_salome_mesh_keeps_its_names(tmp_path, suffix, order, capfd):
    path = saved(tmp_path / f"a{suffix}", HOLED, then=lambda mesh: (mesh.generate(2), mesh.setOrder(order)))
    assert body_error(path, ring(0.8)) < 2e-4
    with pytest.raises(InputError, match="Choose from: 'air'"):
        Problem(path, Helmholtz({"water": Fluid(1)}))
    with pytest.raises(InputError, match=path.name.replace("a", "cut", 1)):
        Problem(written(tmp_path / f"cut{suffix}", path.read_bytes()[:3000]), Helmholtz())
    assert not capfd.readouterr().out


@pytest.mark.parametrize(("version", "ghosts"), list(product((2.2, 4.1), (0, 1))))
def test_partitioned_mesh(tmp_path, version, ghosts):
    options = {"then": lambda mesh: mesh.partition(3), "MshFileVersion": version, "PartitionCreateGhostCells": ghosts}
    assert body_error(saved(tmp_path / "whole.msh", HOLED, **options), ring(0.8)) < 2e-4
    saved(tmp_path / "split.msh", HOLED, PartitionSplitMeshFiles=1, **options)
    for part in (1, 2, 3):
        with pytest.raises(InputError, match="only one part of a partitioned mesh"):
            Problem(tmp_path / f"split_{part}.msh", Helmholtz())


def octahedron(radius, centre=(0, 0, 0)):
    """Its facets face either way, and its volume is 4/3 of the radius cubed."""
    return [radius * np.diag(signs) + centre for signs in product((-1, 1), repeat=3)]


def stl(path, facets):
    corners = ("".join(f"vertex {x} {y} {z}\n" for x, y, z in facet) for facet in facets)
    rows = "".join(f"facet normal 0 0 0\nouter loop\n{own}endloop\nendfacet\n" for own in corners)
    return written(path, f"solid a\n{rows}endsolid a\n")


def test_stl_body(tmp_path):
    body = Body(stl(tmp_path / "a.STL", octahedron(500)), scale=1e-3, margin=0.4)
    assert body_error(body, ring(0.8, 3)) < 2e-2


def test_binary_stl_of_a_transparent_body(tmp_path):
    def ball(model):
        model.occ.addSphere(0, 0, 0, 0.3)
        model.occ.synchronize()

    path = saved(tmp_path / "a.stl", ball, size=0.3, then=lambda mesh: mesh.generate(2), Binary=1)
    assert source_error(Body(path, margin=0.5, penetrable=True), (0.6, 0.1, 0), ring(0.2, 3)) < 2e-2


@pytest.mark.parametrize("penetrable", [False, True])
def test_stl_of_a_hollow_body_beside_another_far_from_the_origin(tmp_path, penetrable):
    facets = [*octahedron(1, (900, 0, 0)), *octahedron(0.5, (900, 0, 0)), *octahedron(1, (903, 0, 0))]
    domain = mesh_geometry(Specification(Body(stl(tmp_path / "a.stl", facets), 1, penetrable), Helmholtz()))
    body = 4 / 3 * (2 - 0.5**3 * penetrable)
    volumes = {
        name: domain.mesh.volumes[domain.mesh.regions == tag].sum() for tag, name in domain.tags.groups.regions.items()
    }
    assert volumes == pytest.approx({"exterior": 7 * 4 * 4 - body} | ({"body": body} if penetrable else {}))


def test_open_stl_is_refused(tmp_path):
    with pytest.raises(InputError, match=r"cup\.stl is not closed"):
        Problem(stl(tmp_path / "cup.stl", octahedron(1)[1:]), Helmholtz(), {"outer": PML()})
