"""[resonances] in a case file: results.json, its files, the summary and the exit status."""

import json

import numpy as np
import pytest

from pml_dolfinx.cli.command import main

pytestmark = pytest.mark.serial

BOX = """SetFactory("OpenCASCADE");
Rectangle(1) = {0, 0, 0, 1, 0.3};
Physical Surface("air") = {1};
"""
HEAD = 'geometry = "box.geo"\nphysics = "helmholtz"\n'


def solved(tmp_path, text):
    (tmp_path / "box.geo").write_text(BOX)
    (tmp_path / "case.toml").write_text(HEAD + text)
    status = main(["solve", str(tmp_path / "case.toml"), "--output", str(tmp_path / "out"), "--quiet"])
    return status, json.loads(path.read_text()) if (path := tmp_path / "out" / "results.json").exists() else None


def test_a_closed_box_needs_no_source_and_no_frequency(tmp_path, capsys):
    text = "[resonances]\nfrequency = [0.4, 0.6]\nprobes = [[0, 0.1], [1, 0.1]]\nmode_fields = true\nplot = true"
    status, results = solved(tmp_path, text)
    (mode,) = results["resonances"]
    assert (status, results["runs"], results["warnings"], mode["q"]) == (0, [], [], None)
    assert mode["omega"] == pytest.approx([np.pi, 0], rel=1e-3)
    assert mode["probes"][0][0] * mode["probes"][1][0] == pytest.approx(-1, abs=1e-2)
    assert results["files"] == ["mode_0.vtu", "resonances.png", "resonances.csv"]
    assert all((tmp_path / "out" / name).is_file() for name in results["files"])
    assert "Resonances with Q of 2 or more: 1." in capsys.readouterr().out


def test_a_sweep_peaks_at_its_resonance(tmp_path):
    status, results = solved(
        tmp_path,
        'omega = [2.9, 3.14, 3.4]\n[materials.air]\nspeed = "1 - 0.01j"\n[[sources]]\ntype = "point"\n'
        "position = [0.1, 0.1]\n[output]\nprobes = [[0.9, 0.1]]\nspectra = true\n[resonances]\nomega = [2.9, 3.4]",
    )
    assert status == 0
    assert [mode["q"] for mode in results["resonances"]] == pytest.approx([50], rel=1e-2)
    assert np.argmax([np.linalg.norm(run["probes"]) for run in results["runs"]]) == 1
    assert "spectrum_probes.png" in results["files"]


def test_a_missed_tolerance_has_the_status_3(tmp_path):
    status, results = solved(tmp_path, "degree = 2\nmesh_size = 0.3\ntolerance = 1e-8\n[resonances]\nomega = [3, 3.5]")
    (mode,) = results["resonances"]
    assert (status, mode["tolerance_met"]) == (3, False)
    assert 0.5 < mode["error_estimate"] / abs(mode["omega"][0] / np.pi - 1) < 2


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("[resonances]\nmin_q = 3", "exactly one of"),
        ("[resonances]\nomega = [1, 2]\ntolerance = 1e-3", "Move it above"),
        ("[resonances]\nomega = [1, 2]\n[output]\nplot = true", "mode_plots"),
    ],
)
def test_mistakes(tmp_path, capsys, text, words):
    assert solved(tmp_path, text) == (2, None)
    assert words in capsys.readouterr().err
