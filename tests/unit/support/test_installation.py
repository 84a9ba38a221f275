"""Each fault of an installation is named with its mend. The faults are staged on top of the real stack."""

import os
import shlex
import subprocess
import sys
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest

import pml_dolfinx
from pml_dolfinx import InstallationError
from pml_dolfinx.cli.command import main
from pml_dolfinx.support import installation

pytestmark = pytest.mark.serial


@pytest.fixture(autouse=True)
def _unchecked_stack():
    installation.require_stack()
    installation.require_stack.cache_clear()


@pytest.fixture(autouse=True)
def _own_launcher_first(monkeypatch):
    monkeypatch.setenv("PATH", str(Path(sys.executable).parent), prepend=os.pathsep)


def petsc(scalar, mumps):
    system = SimpleNamespace(getVersion=lambda: (3, 25, 0), hasExternalPackage=lambda name: mumps)
    return SimpleNamespace(ScalarType=scalar, Sys=system)


def program(path, script):
    path.write_text(f"#!/bin/sh\n{script}\n")
    path.chmod(0o755)
    return path


@pytest.mark.parametrize(
    ("module", "replacement", "words"),
    [
        ("mpi4py.MPI", None, "mpi4py.* is not installed.*fenicsx"),
        ("dolfinx", None, "DOLFINx is not installed.*fenicsx.*conda"),
        ("dolfinx", SimpleNamespace(__version__="0.5.2"), r"0\.5\.2, and 0\.11 is needed"),
        ("petsc4py.PETSc", petsc(np.float64, True), "real numbers.*dolfinx-complex-mode"),
        ("petsc4py.PETSc", petsc(np.complex64, True), "double precision"),
        ("petsc4py.PETSc", petsc(np.complex128, False), "without MUMPS.*--download-mumps"),
    ],
)
def test_a_faulty_stack_is_named_when_problem_is_first_used(monkeypatch, module, replacement, words):
    monkeypatch.setitem(sys.modules, module, replacement)
    with pytest.raises(InstallationError, match=words):
        _ = pml_dolfinx.Problem


@pytest.mark.parametrize("variable", ["OMPI_COMM_WORLD_SIZE", "PMI_SIZE", "SLURM_STEP_NUM_TASKS"])
def test_separate_copies_are_refused(monkeypatch, variable):
    monkeypatch.setenv(variable, "4")
    with pytest.raises(InstallationError, match=f"4 separate copies.*another MPI.*{variable}"):
        installation.require_stack()


@pytest.mark.parametrize(
    "environment",
    [
        pytest.param({"SLURM_NTASKS": "4", "SLURM_PROCID": "0"}, id="batch script"),
        pytest.param({"SLURM_STEP_NUM_TASKS": "4", "SLURM_PTY_PORT": "1"}, id="interactive shell"),
        pytest.param({"SLURM_STEP_NUM_TASKS": "4", "PMI_SIZE": "1"}, id="mpirun -n 1"),
    ],
)
def test_one_process_in_a_larger_allocation_is_no_fault(monkeypatch, environment):
    for name, value in environment.items():
        monkeypatch.setenv(name, value)
    assert installation.world().size == installation.launch().size == 1


def test_the_compiler_is_cc_or_the_first_on_the_path(monkeypatch, tmp_path):
    monkeypatch.setenv("PATH", str(tmp_path))
    monkeypatch.delenv("CC", raising=False)
    with pytest.raises(InstallationError, match=r"none of cc, gcc and clang.*apt-get install gcc"):
        installation.c_compiler()
    program(tmp_path / "clang", "")
    assert installation.c_compiler() == ["clang"]
    monkeypatch.setenv("CC", "clang -m64")
    assert installation.c_compiler() == ["clang", "-m64"]
    monkeypatch.setenv("CC", "icx")
    with pytest.raises(InstallationError, match="CC is 'icx'"):
        installation.c_compiler()


def test_doctor_passes_this_installation(capsys):
    assert main(["doctor"]) == 0
    lines = capsys.readouterr().out.splitlines()[1:]
    assert all(line.startswith("ok ") for line in lines)
    assert {"MPI", "mpirun", "DOLFINx", "PETSc", "MUMPS", "SLEPc", "gmsh", "C"} <= {line.split()[1] for line in lines}


def test_doctor_reports_every_fault_at_once(monkeypatch, tmp_path, capsys):
    (tmp_path / "gmsh.py").write_text("raise OSError('libGLU.so.1: cannot open shared object file')")
    program(tmp_path / "mpirun", 'shift 2; "$@"; "$@"')
    compiler = program(tmp_path / "cc", "echo 'fatal error: complex.h: No such file' >&2; exit 1")
    monkeypatch.setenv("PYTHONPATH", str(tmp_path), prepend=os.pathsep)
    monkeypatch.setenv("PATH", str(tmp_path), prepend=os.pathsep)
    monkeypatch.setenv("CC", shlex.quote(str(compiler)))
    monkeypatch.setitem(sys.modules, "petsc4py.PETSc", petsc(np.float64, True))
    assert main(["doctor"]) == 1
    lines = {line.split()[1]: line for line in capsys.readouterr().out.splitlines()[1:]}
    mends = {"mpirun": "separate copies", "PETSc": "real numbers", "gmsh": "libglu1-mesa", "C": "complex.h"}
    assert {subject for subject, line in lines.items() if line.startswith("FAIL")} == set(mends)
    assert all(words in lines[subject] for subject, words in mends.items())
    assert lines["MUMPS"].startswith("skip")


@pytest.mark.parametrize(
    ("replacement", "words"),
    [
        (None, "slepc4py is not installed"),
        (SimpleNamespace(Sys=SimpleNamespace(getVersion=lambda: (3, 1, 0))), "SLEPc is 3.1, but PETSc"),
    ],
)
def test_only_doctor_minds_a_faulty_slepc(monkeypatch, replacement, words):
    monkeypatch.setitem(sys.modules, "slepc4py.SLEPc", replacement)
    installation.require_stack()
    (finding,) = (item for item in installation.examine() if item.state != "ok")
    assert (finding.subject, finding.state) == ("SLEPc", "FAIL")
    assert words in finding.detail
    assert "Only resonances need it" in finding.detail


def test_requiring_the_stack_loads_no_gmsh_scipy_or_matplotlib():
    script = (
        "import sys; from pml_dolfinx.support.installation import require_stack; require_stack(); print(*sys.modules)"
    )
    root = Path(pml_dolfinx.__file__).parents[1]
    loaded = set(subprocess.check_output([sys.executable, "-c", script], cwd=root, env=os.environ, text=True).split())
    assert "dolfinx" in loaded
    assert not loaded & {"gmsh", "scipy", "matplotlib"}
