"""The command from outside: its answers, its exit status, and what it leaves on disk."""

import csv
import json
import math
import os
import shutil
import signal
import subprocess
import sys
from pathlib import Path

import numpy as np
import psutil
import pytest
from scipy.special import h1vp, hankel1, jvp

import pml_dolfinx
from pml_dolfinx.cli.command import main

pytestmark = pytest.mark.serial

PYTHON_PATH = [str(Path(pml_dolfinx.__file__).parents[1]), *filter(None, [os.environ.get("PYTHONPATH")])]
PATH = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
ENVIRONMENT = {**os.environ, "PYTHONPATH": os.pathsep.join(PYTHON_PATH), "PATH": PATH}
COMMAND = [sys.executable, "-m", "pml_dolfinx"]
SOLVE = ["solve", "case.toml", "--output", "out"]

RADIUS = 0.2
PROBES = np.array([[0.5, 0.0], [-0.3, 0.6], [0.1, -0.9]])
HEAD = 'geometry = "case.geo"\nphysics = "helmholtz"\n'
OPEN = f'[boundaries.outer]\ntype = "pml"\n[output]\nprobes = {PROBES.tolist()}\n'
RADIATING = '[boundaries.cylinder]\ntype = "dirichlet"\nvalue = "hankel1(0, omega * sqrt(x^2 + y^2))"\n' + OPEN


@pytest.fixture(autouse=True)
def _starter(tmp_path, monkeypatch, capsys):
    """Work in a folder that holds the starter case: a cylinder in the square [−1, 1]²."""
    monkeypatch.chdir(tmp_path)
    assert main(["init"]) == 0
    capsys.readouterr()


def mpirun(ranks):
    return [shutil.which("mpirun", path=PATH), "-n", str(ranks)] if ranks > 1 else []


def run(*command, **environment):
    options = {"stdin": subprocess.DEVNULL, "capture_output": True, "text": True, "timeout": 300}
    return subprocess.run(command, env=ENVIRONMENT | environment, check=False, **options)


def write_case(text):
    Path("case.toml").write_text(HEAD + text)


def results():
    return json.loads(Path("out/results.json").read_text())


def contents(folder="out"):
    return {path.name: path.read_bytes() for path in Path(folder).iterdir() if path.is_file()}


def error(pairs, want):
    return np.linalg.norm(np.array(pairs) @ [1, 1j] - want) / np.linalg.norm(want)


def assert_radiates(runs, omegas, tolerance=1e-3):
    assert [entry["omega"] for entry in runs] == omegas
    for entry in runs:
        assert error(entry["probes"], hankel1(0, entry["omega"] * np.hypot(*PROBES.T))) < 2 * tolerance


def rigid_far_field(k, angles):
    """Return the far field of the rigid cylinder, at angles from the direction of the incident wave."""
    n = np.arange(-30, 31)
    series = np.exp(1j * np.outer(angles, n)) @ (-jvp(n, k * RADIUS) / h1vp(n, k * RADIUS))
    return np.sqrt(2 / (np.pi * k)) * np.exp(-1j * np.pi / 4) * series


@pytest.mark.parametrize(("arguments", "status"), [(["--help"], 0), (["solve", "-h"], 0), (SOLVE, 2)])
def test_help_and_mistakes_load_nothing_heavy(arguments, status):
    write_case("omega = 'sqrt(50)'\n" + RADIATING + "plott = true")
    done = run(sys.executable, "-X", "importtime", "-m", "pml_dolfinx", *arguments)
    loaded = {line.rpartition("|")[2].strip() for line in done.stderr.splitlines()}
    assert done.returncode == status
    assert "pml_dolfinx.cli.command" in loaded
    assert not loaded & {"numpy", "scipy", "mpi4py", "petsc4py", "dolfinx", "gmsh", "matplotlib"}


def test_the_version_is_printed_once_on_two_ranks():
    done = run(*mpirun(2), *COMMAND, "--version")
    assert (done.returncode, done.stdout) == (0, f"pml-dolfinx {pml_dolfinx.__version__}\n")


@pytest.mark.parametrize("arguments", [[], ["slove"], ["solve"], [*SOLVE, "--fast"], ["solve", "missing.toml"]])
def test_a_bad_command_line(arguments, capsys):
    assert main(arguments) == 2
    out, err = capsys.readouterr()
    assert (out, err.count("\n"), err[:7]) == ("", 1, "error: ")


def test_init_overwrites_nothing(capsys):
    Path("case.toml").unlink()
    Path("case.geo").write_text("// mine")
    assert main(["init"]) == 2
    assert "case.geo already exists" in capsys.readouterr().err
    assert contents(".") == {"case.geo": b"// mine"}


@pytest.mark.parametrize(
    ("text", "word"),
    [
        pytest.param("omega = 1\ntolerence = 0.1", "tolerence", id="in the file"),
        pytest.param("omega = 1\n" + RADIATING.replace("cylinder", "cilinder"), "cilinder", id="against the geometry"),
        pytest.param("omega = 1\n" + RADIATING.replace("-0.9", "-0.125"), "0.125", id="probe outside"),
    ],
)
def test_a_mistake_is_said_once_and_every_rank_exits_with_2(text, word):
    write_case(text)
    done = run(*mpirun(2), "sh", "-c", '"$@"; echo "status $?"', "sh", *COMMAND, *SOLVE, "--quiet")
    assert done.stdout.splitlines() == ["status 2", "status 2"]
    assert done.stderr.count("error: ") == 1
    assert word in done.stderr
    assert "Traceback" not in done.stderr
    assert not list(Path().glob("out/*"))


def test_a_case_that_one_rank_cannot_read_ends_both():
    first = [*mpirun(2)[:2], "1", *COMMAND, *SOLVE]
    done = run(*first, ":", "-n", "1", *COMMAND, "solve", "elsewhere.toml")
    assert (done.returncode, done.stderr.count("elsewhere.toml: Cannot read")) == (2, 1)


def test_of_separate_copies_only_the_first_speaks():
    copies = [run(*COMMAND, *SOLVE, OMPI_COMM_WORLD_SIZE="2", OMPI_COMM_WORLD_RANK=rank) for rank in "01"]
    assert [(done.returncode, done.stderr.count("2 separate copies")) for done in copies] == [(1, 1), (1, 0)]


@pytest.mark.parametrize(("ranks", "given", "want"), [("2", None, "1"), ("2", "4", "4"), ("1", None, None)])
def test_several_ranks_get_one_thread_each_by_default(monkeypatch, ranks, given, want):
    environment = {"PMI_SIZE": ranks} | ({"OMP_NUM_THREADS": given} if given else {})
    monkeypatch.setattr(os, "environ", environment)
    with pytest.raises(SystemExit):
        main(["--version"])
    assert environment.get("OMP_NUM_THREADS") == environment.get("OPENBLAS_NUM_THREADS") == want


@pytest.mark.parametrize("output", ["case.geo", "case.geo/out", "out"])
def test_unwritable_output_is_found_before_the_geometry_is_read(output, capsys):
    Path("case.geo").write_text("not a geometry")
    Path("out/results.json").mkdir(parents=True)
    assert main(["solve", "case.toml", "--output", output]) == 2
    assert f"Cannot write {output}" in capsys.readouterr().err


@pytest.mark.parametrize("ranks", [1, 2])
def test_the_starter_case(ranks):
    done = run(*mpirun(ranks), *COMMAND, *SOLVE)
    assert done.returncode == 0, done.stderr
    assert done.stdout.count("unknowns") == 1
    (entry,) = results()["runs"]
    assert (results()["format"], results()["ranks"], entry["frequency"]) == (1, ranks, 800)
    assert {"pml_dolfinx", "dolfinx", "gmsh", "python"} <= set(results()["versions"])
    k = 2 * math.pi * 800 / 343
    assert error(entry["far_field"], rigid_far_field(k, [np.pi, 0])) < 2e-3
    scattering = 2 * np.pi * np.mean(abs(rigid_far_field(k, np.linspace(0, 2 * np.pi, 128, endpoint=False))) ** 2)
    assert entry["cross_sections"]["scattering"] == pytest.approx(scattering, rel=4e-3)
    assert 0 < entry["error_estimate"] <= 1e-3
    assert sorted(entry["files"]) == ["far_field.csv", "far_field.png", "field.png", "field.vtu"]
    assert {path.name for path in Path("out").iterdir()} == {"results.json", *entry["files"]}


@pytest.mark.parametrize(("ranks", "spread"), [(1, "false"), (2, "true")])
def test_a_sweep_keeps_the_order_given_and_draws_its_spectra(ranks, spread):
    write_case(f"omega = [6, 2, 4, 2]\nspread = {spread}\n{RADIATING}field = true\nspectra = ['probes']")
    done = run(*mpirun(ranks), *COMMAND, *SOLVE)
    assert done.returncode == 0, done.stderr
    runs = results()["runs"]
    assert_radiates(runs, [6, 2, 4, 2])
    assert [entry["power"] for entry in runs] == pytest.approx([2 / omega for omega in (6, 2, 4, 2)], rel=4e-3)
    assert all("cross_sections" in entry["undefined"] for entry in runs)
    assert [entry["files"] for entry in runs] == [[f"field_{index}.vtu"] for index in (0, 1, 2, 1)]
    assert {"field_0.vtu", "field_1.vtu", "field_2.vtu", "spectrum_probes.png"} <= set(contents())
    _, *rows = csv.reader(Path("out/spectrum_probes.csv").read_text().splitlines())
    want = [[omega, *abs(hankel1(0, omega * np.hypot(*PROBES.T)))] for omega in (2, 4, 6)]
    np.testing.assert_allclose(np.array(rows, dtype=float), want, rtol=4e-3)


def test_each_direction_is_a_run_and_frequencies_come_first():
    wave = '[[sources]]\ntype = "plane_wave"\ndirections = [[1, 0], [0, 1]]\n'
    write_case(f"omega = [7, 5]\n{wave}{OPEN}far_field = [[1, 0], [0, -1]]\ntarget_strength = true")
    assert main(SOLVE) == 0
    runs = results()["runs"]
    assert [(entry["omega"], entry["source"]) for entry in runs] == [(7, 0), (7, 1), (5, 0), (5, 1)]
    for entry in runs:
        k, heading = entry["omega"], entry["source"] * np.pi / 2
        assert error(entry["far_field"], rigid_far_field(k, np.array([0, -np.pi / 2]) - heading)) < 2e-3
        assert entry["target_strength"] == pytest.approx(20 * np.log10(abs(rigid_far_field(k, [np.pi])[0])), abs=0.05)


def test_a_missed_tolerance_is_status_3_with_results_also_when_resumed(capsys):
    write_case("omega = 5\ntolerance = 1e-8\ndegree = 1\nmesh_size = 0.2\n" + RADIATING)
    for more in ([], ["--resume"]):
        assert main([*SOLVE, *more]) == 3
        assert "warning: The tolerance 1e-08 was not reached" in capsys.readouterr().err
    (entry,) = results()["runs"]
    assert not entry["tolerance_met"]
    assert entry["error_estimate"] > 1e-8
    assert results()["warnings"]


def test_a_failed_run_leaves_earlier_results_whole():
    write_case(f"omega = [2, 3]\n{RADIATING}field = true")
    assert main(SOLVE) == 0
    before = contents()
    write_case(f"omega = [4, 5]\n{RADIATING}field = true".replace("hankel1(", "1 / (omega - 5) * hankel1("))
    assert main(SOLVE) == 2
    assert contents() == before


def interrupt_after_the_first_run(ranks):
    """Start the solve, press Ctrl-C, and return the processes that outlive it."""
    options = {"stdin": subprocess.DEVNULL, "stdout": subprocess.DEVNULL, "stderr": subprocess.PIPE, "text": True}
    # A shell starts background jobs with SIGINT ignored, and children inherit that.
    previous = signal.signal(signal.SIGINT, signal.default_int_handler)
    with subprocess.Popen([*mpirun(ranks), *COMMAND, *SOLVE], env=ENVIRONMENT, **options) as job:
        signal.signal(signal.SIGINT, previous)
        assert any("Finished omega" in line for line in job.stderr)
        family = [child for child in psutil.Process(job.pid).children(recursive=True) if "python" in child.name()]
        job.send_signal(signal.SIGINT)
        assert "Traceback" not in job.stderr.read()
    return [child for child in psutil.wait_procs(family, timeout=10)[1] if child.status() != psutil.STATUS_ZOMBIE]


@pytest.mark.parametrize("ranks", [1, 2])
def test_an_interrupted_sweep_is_resumed_unless_it_has_changed(ranks, capsys):
    omegas = [3 + step / 10 for step in range(12)]
    write_case(f"omega = {omegas}\n{RADIATING}field = true")
    Path("case.geo").rename("shape.inc")
    Path("case.geo").write_text('// Include "nothing.geo";\nInclude "shape.inc";\n')
    assert interrupt_after_the_first_run(ranks) == []
    assert contents() == {}
    kept = [json.loads(path.read_text()) for path in Path("out").glob("unfinished-*/run*.json")]
    assert 1 <= len(kept) < len(omegas)

    for path, old, new in [(Path("case.toml"), "3.1", "3.15"), (Path("shape.inc"), "radius = 0.2", "radius = 0.3")]:
        original = path.read_text()
        path.write_text(original.replace(old, new))
        assert main([*SOLVE, "--resume"]) == 2
        assert "has changed" in capsys.readouterr().err
        path.write_text(original)

    Path("case.toml").write_text("# A comment changes nothing.\n" + Path("case.toml").read_text())
    assert main([*SOLVE, "--resume"]) == 0
    assert_radiates(results()["runs"], omegas)
    assert all(entry in results()["runs"] for entry in kept)
    assert len(list(Path("out").iterdir())) == len(omegas) + 1
    finished = contents()
    assert main([*SOLVE, "--resume"]) == 0
    assert contents() == finished


def test_a_geometry_that_computes_a_file_name_is_not_resumed(capsys):
    write_case("omega = 2\n" + RADIATING)
    Path("case.geo").rename("shape.geo")
    Path("case.geo").write_text('Include StrCat("shape", ".geo");\n')
    assert main([*SOLVE, "--resume"]) == 0
    assert main([*SOLVE, "--resume"]) == 2
    assert "computed name" in capsys.readouterr().err
