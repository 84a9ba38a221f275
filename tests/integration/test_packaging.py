"""The built wheel works outside the checkout."""

import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

pytestmark = pytest.mark.serial

ROOT = Path(__file__).parents[2]


def test_wheel_solves_the_starter_case_on_two_ranks(tmp_path):
    source, site = tmp_path / "source", tmp_path / "site"
    shutil.copytree(ROOT / "pml_dolfinx", source / "pml_dolfinx", ignore=shutil.ignore_patterns("__pycache__"))
    for name in ("pyproject.toml", "README.md"):
        shutil.copy(ROOT / name, source)

    def run(*command):
        path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
        environment = os.environ | {"PYTHONPATH": str(site), "PATH": path}
        return subprocess.run(command, cwd=tmp_path, env=environment, check=True, capture_output=True, text=True).stdout

    run(sys.executable, "-m", "build", "--wheel", "--no-isolation", "--outdir", "dist", "source")
    shutil.unpack_archive(*(tmp_path / "dist").glob("*.whl"), site, "zip")
    assert run(sys.executable, "-c", "import pml_dolfinx; print(pml_dolfinx.__file__)").startswith(str(site))
    assert (site / "pml_dolfinx/py.typed").exists()
    run(sys.executable, "-m", "pml_dolfinx", "init")
    run("mpirun", "-n", "2", sys.executable, "-m", "pml_dolfinx", "solve", "case.toml", "--output", "out")
    results = json.loads((tmp_path / "out/results.json").read_text())
    assert results["ranks"] == 2
    assert results["runs"][0]["error_estimate"] < 1e-3
