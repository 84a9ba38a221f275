"""Every demo runs, writes its picture, and prints errors within what it asks for."""

import re
import runpy
from pathlib import Path

import pytest
from drawing import COMM
from matplotlib.image import imread

pytestmark = pytest.mark.serial

ROOT = Path(__file__).parents[2]
DEMOS = ROOT / "demos"

# For each printed error, its upper bound, or its range if the demo shows a setting that falls short.
ERRORS = {
    "radiating_disc": {"Reflecting walls": (0.5, 10), "Classic layer": (1e-3, 5e-3), "Automatic layer": 1e-6},
    "elastic_cylinder": {"Classic layer": 5e-3, "Automatic layer": 1e-5},
    "fourier_sphere": dict.fromkeys(["PML", "PML power", "DtN", "DtN power"], 1e-5),
    "dielectric_disc": dict.fromkeys(["TE, PML", "TE, DtN", "TM, PML", "TM, DtN"], 1e-6)
    | dict.fromkeys(["TE, Sommerfeld", "TM, Sommerfeld"], (1e-2, 5e-2)),
    "baffled_piston": {"Power": 1e-4, "Far field": 1e-4},
    "radiation_impedance": {"Impedance": 1e-3},
    "lamb": {"Displacement": 1e-3, "On the surface": 3e-3},
    "gold_wire": dict.fromkeys(["Scattering", "Absorption", "Extinction", "Far field"], 1e-5),
    "wire_on_substrate": dict.fromkeys(["Far field against scattering", "Extinction against its parts"], 1e-5),
    "grating": {"Sum of the shares": 1e-3},
    "muffler": {"Transmission loss": 1e-3},
    "rod_resonances": {"Spectrum": 2e-3, "Resonances": 1e-5},
    "target_strength": {"Rigid echo": 1e-3, "Soft echo": 1e-3},
    "calibration_sphere": {"Echo": 1e-3},
    "layered_ground": {"Estimate": 1e-3},
    "scatterer_3d": dict.fromkeys(["Scattered field", "Far field", "Scattering cross section"], 1e-2),
    "own_weak_form": {"Anisotropic": 1e-4},
    "adaptive": {
        "Sphere, uniform": 1e-4,
        "Sphere, adaptive": 2e-5,
        "Corner, uniform": (1e-4, 1e-3),
        "Corner, adaptive": 2e-5,
    },
}
LINES = {"target_strength": ["rigid sphere at 38 kHz: -49.09 dB", "soft sphere at 38 kHz: -45.00 dB"]}
LINES["calibration_sphere"] = ["At 38 kHz: -42.39 dB"]


def printed_errors(output):
    rows = re.findall(r"^ *(.+): error((?: \d\.\de[-+]\d+)+)", output, re.MULTILINE)
    return {name: [float(number) for number in numbers.split()] for name, numbers in rows}


def check(name, output):
    errors = printed_errors(output)
    assert errors.keys() == ERRORS[name].keys()
    for label, bound in ERRORS[name].items():
        low, high = bound if isinstance(bound, tuple) else (0, bound)
        assert low <= errors[label][0] <= high, output
    assert all(line in output for line in LINES.get(name, ()))


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    """Run a demo in this process, which saves loading DOLFINx again, and return what it prints."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(DEMOS)

    def run(name, start=lambda path: runpy.run_path(path, run_name="__main__")):
        start(str(DEMOS / f"{name}.py"))
        COMM.barrier()
        assert [path.name for path in tmp_path.iterdir()] == [f"{name}.png"]
        assert imread(tmp_path / f"{name}.png").std() > 0.05
        output = "".join(COMM.allgather(capsys.readouterr().out))
        assert output.count(f"Wrote {name}.png") == 1
        return output

    return run


@pytest.mark.parallel("gold_wire")
@pytest.mark.parametrize("name", ERRORS)
def test_demo(name, run):
    check(name, run(name))


def test_layer_study_bears_out_the_advice(run):
    """Only the settings that the advice rests on are solved, which are half of the study's."""
    settings = {"thickness": [0.5, 2], "cells": [2, 16], "profile": ["Bermúdez", "f₀ = 5"], "omega": [2]}
    errors = printed_errors(run("layer_study", lambda path: runpy.run_path(path)["study"](settings)))
    for family in ("Helmholtz", "Elasticity"):
        for degree in (1, 2, 3):
            cells, thickness, profile = (
                errors[f"{family}, {knob}, degree {degree}"] for knob in ("cells", "thickness", "profile")
            )
            assert cells[0] > 10 * cells[-1]
            assert 0.5 < thickness[0] / thickness[1] < 2
            assert profile[0] < 10 ** -(degree + 1)
            assert 0.02 < profile[1] < 0.05


def test_every_demo_is_tested_and_in_the_gallery():
    names = {path.stem for path in DEMOS.glob("*.py")} - {"common"}
    assert names == {*ERRORS, "layer_study"}
    gallery = (ROOT / "docs" / "gallery.md").read_text(encoding="utf-8")
    for name in names:
        assert f"demos/{name}.py" in gallery
        assert f"images/{name}.png" in gallery
        assert (ROOT / "docs" / "images" / f"{name}.png").is_file()
