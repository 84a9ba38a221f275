"""Field files, pictures and tables, read back."""

import csv
import xml.etree.ElementTree as ET

import numpy as np
import pytest
from closed_forms import ELASTIC, solve
from drawing import K, error
from geometries import block, plane, space
from matplotlib.figure import Figure
from matplotlib.image import imread
from vtkmodules.util.numpy_support import vtk_to_numpy
from vtkmodules.vtkCommonCore import reference
from vtkmodules.vtkIOXML import vtkXMLUnstructuredGridReader

from pml_dolfinx import Dirichlet, InputError, PlaneWave, PointSource, Sommerfeld, plot_spectrum
from pml_dolfinx.exact import RadiatingDisc

DISC = RadiatingDisc(K, 0.5)
LAGRANGE = {"triangle": 69, "quadrilateral": 70, "tetrahedron": 71, "hexahedron": 72}


@pytest.fixture(scope="module")
def disc():
    return solve(plane(hole=0.5), {"body": Dirichlet(1)})


def read(path):
    reader = vtkXMLUnstructuredGridReader()
    reader.SetFileName(str(path))
    reader.Update()
    return reader.GetOutput()


def arrays(data):
    return {data.GetArrayName(i): vtk_to_numpy(data.GetArray(i)) for i in range(data.GetNumberOfArrays())}


def interpolated(grid, place=(0.21, 0.13, 0.37)):
    """Return positions and values at one point of each cell, by VTK's own shape functions."""
    data, positions, values = arrays(grid.GetPointData()), [], []
    field = data["real"] + 1j * data["imaginary"]
    for index in range(grid.GetNumberOfCells()):
        cell = grid.GetCell(index)
        x, weights = [0.0] * 3, [0.0] * cell.GetNumberOfPoints()
        cell.EvaluateLocation(reference(0), place, x, weights)
        positions.append(x)
        values.append(weights @ field[[cell.GetPointId(i) for i in range(len(weights))]])
    return np.array(positions), np.array(values)


def table(path):
    with path.open(newline="", encoding="utf-8") as file:
        header, *rows = csv.reader(file)
    return header, np.array(rows, dtype=float)


@pytest.mark.parametrize(
    ("shape", "geometry", "degree"),
    [
        ("triangle", plane(hole=0.5), 7),
        ("quadrilateral", plane(hole=0.5, quads=True), 6),
        ("tetrahedron", block(1, 3, simplices=True), 4),
        ("tetrahedron", block(1, 3, simplices=True), 7),
        ("hexahedron", block(2, 3), 4),
    ],
)
def test_vtk_interpolates_the_same_field(tmp_path, shape, geometry, degree):
    dim = 2 if shape in ("triangle", "quadrilateral") else 3
    source = PointSource((0.7, 0.6, 0.3)[:dim])
    solution = solve(geometry, {"outer": Sommerfeld()}, [source], degree=degree, mesh_size=2, tolerance=1e-2)
    solution.write(tmp_path / "u.vtu")
    grid = read(tmp_path / "u.vtu")
    assert {grid.GetCellType(i) for i in range(grid.GetNumberOfCells())} == {LAGRANGE[shape]}
    assert grid.GetNumberOfCells() == solution.discretisation["cells"]
    x, values = interpolated(grid)
    assert error(values, solution.evaluate(x[:, :dim])) < 1e-9


def test_file_holds_vectors_tags_and_on_request_the_layer(tmp_path):
    solution = solve(plane(core=0.5), {}, [PlaneWave((1, 0)), PointSource((0, 0), (0, 1))], ELASTIC, tolerance=1e-2)
    solution.write(tmp_path / "new folder" / "u.vtu", outgoing=True)
    grid = read(tmp_path / "new folder" / "u.vtu")
    (x, values), data = interpolated(grid), arrays(grid.GetPointData())
    assert error(values[:, :2], solution.evaluate(x[:, :2], outgoing=True)) < 1e-9
    assert data["magnitude"] == pytest.approx(np.linalg.norm(data["real"] + 1j * data["imaginary"], axis=1))
    regions, core = arrays(grid.GetCellData())["region"], np.linalg.norm(x, axis=1) < 0.5
    assert len({*regions[core]}) == len({*regions[~core]}) == len({*regions}) - 1

    solution.write(tmp_path / "all.vtu", layer=True)
    grid = read(tmp_path / "all.vtu")
    assert grid.GetNumberOfCells() == solution.discretisation["cells"]
    assert ((arrays(grid.GetCellData())["zone"] > 0) == (abs(interpolated(grid)[0]).max(axis=1) > 1.5)).all()


@pytest.mark.parametrize(("part", "take"), [("real", np.real), ("imaginary", np.imag), ("magnitude", np.abs)])
def test_pixels_show_the_field(disc, part, take):
    axes = Figure().subplots()
    disc.plot(axes, part)
    image, (left, right, bottom, top) = axes.images[0].get_array(), axes.images[0].get_extent()
    x = np.linspace(left, right, 2 * image.shape[1] + 1)[1::2]
    y = np.linspace(bottom, top, 2 * image.shape[0] + 1)[1::2]
    points = np.stack(np.meshgrid(x, y), axis=-1)
    r = np.linalg.norm(points, axis=-1)
    inside = (r > 0.501) & (abs(points).max(axis=-1) < 1.5)
    assert image.mask[r < 0.499].all()
    assert not image.mask[inside].any()
    assert error(image.data[inside], take(DISC.field(points[inside]))) < 1e-4


@pytest.mark.serial
@pytest.mark.parallel("axisymmetric", "3D")
@pytest.mark.parametrize(
    ("geometry", "sources", "options"),
    [
        (plane(hole=0.5), [PlaneWave((1, 0), wave="s")], {"physics": ELASTIC}),
        (plane(hole=0.5, axisymmetric=True), [PlaneWave((1, 1))], {"axisymmetric": True}),
        (space(), [PointSource((0.2, 0, 0))], {"degree": 2, "mesh_size": 1}),
    ],
    ids=["elastic", "axisymmetric", "3D"],
)
def test_pictures_are_drawn(tmp_path, geometry, sources, options):
    solution = solve(geometry, sources=sources, tolerance=0.1, **options)
    solution.plot(tmp_path / "field.png")
    solution.plot_mesh(tmp_path / "mesh.png")
    for name, least in (("field.png", 0.1), ("mesh.png", 0.005)):
        colours = imread(tmp_path / name)[..., :3]
        assert (np.ptp(colours, axis=-1) > 0.1).mean() > least


def test_polar_plot_has_its_numbers_beside_it(tmp_path):
    solution = solve(plane(hole=0.5, wall=True), {"body": Dirichlet(1)})
    solution.plot_far_field(tmp_path / "polar.png")
    header, rows = table(tmp_path / "polar.csv")
    assert header == ["degrees", "x", "y", "real", "imaginary", "magnitude", "decibels"]
    assert set(rows[:, 0]) == {*np.arange(361) / 2, 360}
    assert error(rows[:, 3] + 1j * rows[:, 4], DISC.far_field(rows[:, 1:3])) < 1e-4
    assert imread(tmp_path / "polar.png").std() > 0


def test_names_stay_text_in_spectra(tmp_path):
    names = ["=1+1", r"$\oops$", '<a> & "b", é', "_hidden"]
    plot_spectrum(tmp_path / "s.svg", [2, 1], {name: [i, 5] for i, name in enumerate(names)}, xlabel=r"$\f$")
    header, rows = table(tmp_path / "s.csv")
    assert header == [r"$\f$", "'=1+1", *names[1:]]
    assert rows.tolist() == [[2, 0, 1, 2, 3], [1, 5, 5, 5, 5]]
    assert ET.parse(tmp_path / "s.svg").getroot().tag.endswith("svg")
    assert "_hidden" in (tmp_path / "s.svg").read_text(encoding="utf-8")


def test_mistakes_are_named(disc, tmp_path):
    mistakes = {
        "ending .vtu": lambda: disc.write(tmp_path / "u.xdmf"),
        "one of the endings": lambda: disc.plot(tmp_path / "u.txt"),
        "Did you mean 'imaginary'": lambda: disc.plot(tmp_path / "u.png", "imaginery"),
        "no component 1": lambda: disc.plot(tmp_path / "u.png", component=1),
        "no plane 'xz'": lambda: disc.plot_far_field(tmp_path / "u.png", "xz"),
        "2 real values": lambda: plot_spectrum(tmp_path / "u.png", [1, 2], {"u": [1j, 2]}),
    }
    for message, mistake in mistakes.items():
        with pytest.raises(InputError, match=message):
            mistake()
    assert not list(tmp_path.iterdir())


def test_a_folder_that_cannot_be_made_is_named(disc, tmp_path):
    disc.write(tmp_path / "u.vtu")
    with pytest.raises(InputError, match="Cannot write"):
        disc.write(tmp_path / "u.vtu" / "u.vtu")
    assert [path.name for path in tmp_path.iterdir()] == ["u.vtu"]
