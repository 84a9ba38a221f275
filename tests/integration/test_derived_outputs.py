"""Derived quantities through case files: results, units, the field file and pictures."""

import base64
import json
import xml.etree.ElementTree as ET

import numpy as np
import pytest
from drawing import COMM, error, written
from matplotlib.image import imread

from pml_dolfinx.cli.command import main
from pml_dolfinx.exact import ElasticScattering

GEOMETRY = """
SetFactory("OpenCASCADE");
Circle(1) = {0, 0, 0, 500}; Curve Loop(1) = {1};
Circle(2) = {0, 0, 0, 1000}; Curve Loop(2) = {2};
Plane Surface(1) = {1}; Plane Surface(2) = {2, 1};
Physical Surface("core") = {1}; Physical Surface("around") = {2};
Physical Curve("wet") = {1}; Physical Curve("outer") = {2};
"""
CASE = """
geometry = "rod.geo"
physics = "vibroacoustics"
length_unit = "mm"
time_convention = "exp(+jwt)"
omega = 2.0
materials.{fluid} = {{ speed = 1.0, density = 1.0 }}
materials.{solid} = {{ young = 9.0, poisson = 0.3, density = 2.0 }}
boundaries.outer.type = "pml"
sources = [{{ type = "plane_wave", direction = [1, 0] }}]
[output]
"""
ROD = ElasticScattering(2, {"speed": 1, "density": 1}, [(0.5, {"young": 9, "poisson": 0.3, "density": 2})], (1, 0))


def run(folder, output, fluid="around", solid="core"):
    written(folder / "rod.geo", GEOMETRY)
    case = written(folder / "rod.toml", CASE.format(fluid=fluid, solid=solid) + output)
    return main(["solve", str(case), "--output", str(folder / "out"), "--quiet"])


def stated(values):
    """Return results in the convention of the closed forms."""
    return np.array(values) @ [1, -1j]


def point_data(path):
    """Return the arrays of a field file, by name."""
    arrays = {}
    for item in ET.parse(path).iter("DataArray"):
        if item.get("type") == "Float64":
            rows = np.frombuffer(base64.b64decode(item.text)[8:]).reshape(-1, int(item.get("NumberOfComponents")))
            arrays.setdefault(item.get("Name"), []).append(rows)
    return {name: np.concatenate(pieces) for name, pieces in arrays.items()}


def test_results_and_files_in_the_users_units(tmp_path):
    output = """
        probes = [[700, 100], [3000, 0]]
        velocity = true
        displacement = [[100, 200], [0, 800]]
        force = "wet"
        far_field = [[1, 0]]
        field = true
        field_quantities = ["velocity", "stress", "intensity"]
        plot = true
        plot_quantity = "stress"
    """
    assert run(tmp_path, output) == 0
    (result,) = json.loads((tmp_path / "out/results.json").read_text())["runs"]
    assert error(stated(result["velocity"]), -2j * ROD.displacement([(0.7, 0.1), (3, 0)])) < 1e-3
    assert error(stated(result["displacement"]), ROD.displacement([(0.1, 0.2), (0, 0.8)])) < 1e-3
    rim = 0.5 * np.exp(2j * np.pi * np.arange(32) / 32).view(float).reshape(-1, 2)
    assert error(stated(result["force"]["wet"]), np.pi * ROD.traction(rim).mean(axis=0)) < 1e-3
    assert {"far_field", "far_field_p"} & result.keys() == {"far_field"}
    assert imread(tmp_path / "out/field.png").std() > 0.05

    data = point_data(tmp_path / "out/field.vtu")
    x = data["points"][:, :2]
    radii, velocity = np.hypot(*x.T), (data["velocity_real"] - 1j * data["velocity_imaginary"])[:, :2]
    clear = abs(radii - 0.5) > 1e-3
    assert error(velocity[clear], -2j * ROD.displacement(x[clear])) < 3e-3
    assert np.array_equal(np.isnan(data["stress_real"][clear, 0]), radii[clear] > 0.5)
    assert np.isfinite(data["intensity"]).all()


@pytest.mark.serial
def test_a_solid_around_a_fluid_has_two_far_fields(tmp_path):
    assert run(tmp_path, "far_field = [[3, 4]]\nfar_field_plot = true", fluid="core", solid="around") == 0
    (result,) = json.loads((tmp_path / "out/results.json").read_text())["runs"]
    (pressure,), (shear,) = stated(result["far_field_p"]), stated(result["far_field_s"])
    assert "far_field" not in result
    assert [pressure @ [-4, 3], shear @ [3, 4]] == pytest.approx([0, 0], abs=1e-12)
    table = np.genfromtxt(tmp_path / "out/far_field.csv", delimiter=",", names=True)
    assert np.interp(np.degrees(np.arctan2(4, 3)), table["degrees"], table["s_magnitude"]) == pytest.approx(
        np.linalg.norm(shear), rel=1e-3
    )


@pytest.mark.parametrize(
    ("output", "reason"),
    [("probes = [[100, 0]]", "(100, 0) mm is outside the regions that have a pressure"), ("flux = 'wed'", "'wet'")],
)
def test_refusals_come_before_any_solve(output, reason, tmp_path, capsys, monkeypatch):
    monkeypatch.delattr("pml_dolfinx.Problem.sweep")
    assert run(tmp_path, output) == 2
    assert reason in "".join(COMM.allgather(capsys.readouterr().err))
