"""What [output] asks for is refined for, and results.json and the terminal give each number its error."""

import json
from pathlib import Path

import pytest
from scipy.special import hankel1

from pml_dolfinx.cli.command import main

pytestmark = pytest.mark.serial

CASE = """
geometry = "case.geo"
physics = "helmholtz"
omega = 1
tolerance = 1e-2
{}
[boundaries.cylinder]
type = "dirichlet"
value = "cos(5 * atan2(y, x))"
[boundaries.outer]
type = "pml"
[output]
power = true
sound_pressure_level = [[0.3, 0.0]]
"""


@pytest.fixture
def solve(tmp_path, monkeypatch):
    """Return a function that solves a multipole on the starter case's cylinder, of radius 0.2."""
    monkeypatch.chdir(tmp_path)
    assert main(["init"]) == 0

    def run(settings):
        Path("case.toml").write_text(CASE.format(settings))
        status = main(["solve", "case.toml", "--output", "out"])
        return status, json.loads(Path("out/results.json").read_text())["runs"][0]

    return run


def test_a_weak_radiator_is_refined_for(solve, capsys):
    status, run = solve("")
    error = abs(run["power"] * abs(hankel1(5, 0.2)) ** 2 - 1)
    assert status == 0
    assert run["error_estimates"].keys() == {"power", "sound_pressure_level"}
    assert error / 4 <= run["error_estimates"]["power"] <= 1e-2
    assert capsys.readouterr().out.count("±") == 2


def test_a_missed_goal_is_status_3_though_the_field_is_met(solve, capsys):
    status, run = solve("degree = 4\nmesh_size = 0.1")
    assert (status, run["tolerance_met"]) == (3, False)
    assert run["error_estimate"] <= 1e-2 < run["error_estimates"]["power"]
    assert "by power" in capsys.readouterr().err


def test_with_no_estimate_the_errors_are_null(solve):
    assert solve("estimate_error = false")[1]["error_estimates"] == {"power": None, "sound_pressure_level": None}
