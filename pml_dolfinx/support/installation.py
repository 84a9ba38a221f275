"""Whether the stack beneath the package is usable, and how to fix it where it is not.

Each check returns a line about what it found, or raises `InstallationError` with the cause and the fix.
"""

import os
import shlex
import shutil
import sys
from collections.abc import Callable, Sequence
from functools import cache
from importlib import import_module
from pathlib import Path
from typing import Any, NamedTuple

from pml_dolfinx.errors import InstallationError
from pml_dolfinx.support.signals import signals_kept

OLDEST_DOLFINX = (0, 11)
PATIENCE = 60
"""Seconds to wait for a program that a check starts."""

_BINARY_STACK = "install the package with its extra `fenicsx` (`pip install '.[fenicsx]'` in its folder)"
_CONDA = "`conda install -c conda-forge fenics-dolfinx=0.11 mpich 'petsc=*=complex*'`"
_GET_STACK = f"In a new virtual environment on Linux x86-64, {_BINARY_STACK}. With conda, run {_CONDA}."
_GET_SLEPC = (
    f"Only resonances need it. To get one that fits PETSc, {_BINARY_STACK}. With conda, run "
    "`conda install -c conda-forge slepc4py`."
)
_GMSH_LIBRARIES = "libglu1-mesa libgl1 libxrender1 libxcursor1 libxft2 libxinerama1 libgomp1"
_GET_COMPILER = "On Debian or Ubuntu, run `sudo apt-get install gcc libc6-dev`. CC names another compiler."
_LAUNCHERS = (
    ("OMPI_COMM_WORLD_SIZE", "OMPI_COMM_WORLD_RANK"),
    ("PMI_SIZE", "PMI_RANK"),
    ("MV2_COMM_WORLD_SIZE", "MV2_COMM_WORLD_RANK"),
    ("SLURM_STEP_NUM_TASKS", "SLURM_PROCID"),
)


class Launch(NamedTuple):
    """What a launcher such as `mpirun` told this process, in the environment variable `variable`."""

    rank: int = 0
    size: int = 1
    variable: str = ""


def launch() -> Launch:
    """Return this process's place among those that were started together, without loading MPI."""
    for size_variable, rank_variable in _LAUNCHERS:
        size, rank = os.environ.get(size_variable, ""), os.environ.get(rank_variable, "")
        interactive_shell = size_variable.startswith("SLURM") and "SLURM_PTY_PORT" in os.environ
        if size.isdecimal() and not interactive_shell:
            return Launch(int(rank) if rank.isdecimal() else 0, int(size), size_variable)
    return Launch()


def _load(module: str, title: str, mend: str = _GET_STACK) -> Any:
    try:
        return import_module(module)
    except (ImportError, OSError, RuntimeError) as error:
        missing = isinstance(error, ModuleNotFoundError) and module.startswith(str(error.name))
        cause = "is not installed" if missing else f"cannot be loaded ({' '.join(str(error).split())[:300]})"
        raise InstallationError(f"{title} {cause} in {sys.executable}. {mend}") from error


def mpi_library() -> str:
    """Return the name and version of the MPI library that has been loaded."""
    name, version = sys.modules["mpi4py.MPI"].get_vendor()
    return f"{name} {'.'.join(map(str, version))}"


def _own_launcher() -> str:
    beside = Path(sys.executable).with_name("mpirun")
    return str(beside) if beside.exists() else "the launcher of that MPI"


def world() -> Any:
    """Start MPI and return `COMM_WORLD`, once it is sure to hold all the processes that were started."""
    comm = _load("mpi4py.MPI", "mpi4py, which DOLFINx runs on,").COMM_WORLD
    started = launch()
    if started.size > 1 and comm.size == 1:
        raise InstallationError(
            f"The launcher started {started.size} separate copies, not one job of {started.size} ranks: it belongs "
            f"to another MPI than the {mpi_library()} that mpi4py uses. Start the job with {_own_launcher()}, or "
            f"give srun an --mpi option that suits it. If separate copies are meant, unset {started.variable}."
        )
    return comm


def _check_mpi() -> str:
    size = world().size
    return f"{mpi_library()}, {size} rank{'s' * (size > 1)}"


def _check_dolfinx() -> str:
    with signals_kept():
        version = str(_load("dolfinx", "DOLFINx").__version__)
    if tuple(int(part) for part in version.split(".")[:2]) < OLDEST_DOLFINX:
        needed = ".".join(map(str, OLDEST_DOLFINX))
        raise InstallationError(f"DOLFINx is at version {version}, and {needed} is needed. {_GET_STACK}")
    return version


def _petsc() -> Any:
    with signals_kept():
        return _load("petsc4py.PETSc", "petsc4py")


def _check_petsc() -> str:
    petsc = _petsc()
    scalar = petsc.ScalarType.__name__
    if scalar != "complex128":
        raise InstallationError(
            f"PETSc computes with {'real numbers' if scalar.startswith('float') else 'another precision'} ({scalar}), "
            "and waves need complex numbers in double precision. In DOLFINx's Docker image, run "
            f"`source /usr/local/bin/dolfinx-complex-mode`. {_GET_STACK}"
        )
    return f"{'.'.join(map(str, petsc.Sys.getVersion()))}, complex"


def _check_mumps() -> str:
    if not _petsc().Sys.hasExternalPackage("mumps"):
        raise InstallationError(
            "PETSc was built without MUMPS, the direct solver. Configure it with `--download-mumps "
            f"--download-scalapack`, or use a build that has it. {_GET_STACK}"
        )
    return "in PETSc"


def _check_slepc() -> str:
    with signals_kept():
        slepc = _load("slepc4py.SLEPc", "slepc4py", _GET_SLEPC)
    version, petsc = slepc.Sys.getVersion(), _petsc().Sys.getVersion()
    if version[:2] != petsc[:2]:
        raise InstallationError(f"SLEPc is {version[0]}.{version[1]}, but PETSc {petsc[0]}.{petsc[1]}. {_GET_SLEPC}")
    return ".".join(map(str, version))


@cache
def require_stack() -> None:
    """Load MPI and then DOLFINx, and make sure that they can solve.

    Raises:
        InstallationError: There is no DOLFINx, PETSc is real or has no MUMPS, or the launcher is of another MPI.
    """
    for check in (_check_mpi, _check_dolfinx, _check_petsc, _check_mumps):
        check()


def c_compiler() -> list[str]:
    """Return the command that compiles forms: $CC, or else the first of cc, gcc and clang on the PATH."""
    chosen = os.environ.get("CC", "").strip()
    try:
        candidates = [shlex.split(chosen)] if chosen else [["cc"], ["gcc"], ["clang"]]
    except ValueError:
        candidates = []
    for command in candidates:
        if shutil.which(command[0]):
            return command
    cause = f"CC is {chosen!r}, which is not a program" if chosen else "none of cc, gcc and clang is on the PATH"
    raise InstallationError(f"A C compiler is needed to compile forms, but {cause}. {_GET_COMPILER}")


def _run(command: Sequence[str]) -> tuple[bool, str]:
    """Run a program. Return whether it succeeded, with its output or else its complaint."""
    import subprocess

    try:
        # `os.environ` lacks what MPI has set in this process, which would keep another launcher from starting.
        done = subprocess.run(
            command, input="", capture_output=True, errors="replace", timeout=PATIENCE, check=False, env=os.environ
        )
    except subprocess.TimeoutExpired:
        return False, f"no answer within {PATIENCE} s"
    except OSError as error:
        return False, str(error)
    if done.returncode == 0:
        return True, done.stdout.strip()
    lines = done.stderr.strip().splitlines() or [f"exit status {done.returncode}"]
    return False, next((line for line in reversed(lines) if "error" in line.lower()), lines[-1]).strip()


def _check_compiler() -> str:
    import tempfile

    command = c_compiler()
    source = "#include <complex.h>\n#include <math.h>\ndouble _Complex f(double x) { return cexp(I * sqrt(x)); }\n"
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "test.c").write_text(source)
        works, said = _run([*command, "-shared", "-fPIC", "-o", f"{folder}/test.so", f"{folder}/test.c", "-lm"])
    if not works:
        raise InstallationError(
            f"The C compiler {shlex.join(command)} cannot build a library ({said}). {_GET_COMPILER}"
        )
    return shlex.join(command)


def _check_gmsh() -> str:
    script = "import gmsh; gmsh.initialize(readConfigFiles=False); gmsh.finalize(); print(gmsh.__version__)"
    works, said = _run([sys.executable, "-c", script])
    if works:
        return said.rpartition("\n")[2]
    if "No module named" in said:
        raise InstallationError(
            f"gmsh is not installed in {sys.executable}. Run `pip install gmsh`, or with conda "
            "`conda install -c conda-forge python-gmsh`."
        )
    raise InstallationError(
        f"gmsh cannot be loaded ({said}). It needs system libraries: on Debian or Ubuntu, run "
        f"`sudo apt-get install {_GMSH_LIBRARIES}`."
    )


def _check_launcher() -> str:
    started = launch()
    if started.variable:
        return f"started {world().size} of {started.size} ranks as one job"
    launcher = shutil.which("mpirun") or shutil.which("mpiexec")
    if launcher is None:
        return f"none on the PATH; for several ranks, use {_own_launcher()}"
    script = "from mpi4py import MPI; c = MPI.COMM_WORLD; n = c.allreduce(1); c.rank or print('ranks', n)"
    works, said = _run([launcher, "-n", "2", sys.executable, "-c", script])
    if not works:
        raise InstallationError(f"{launcher} cannot start two ranks ({said}). Try {_own_launcher()}.")
    if "ranks 2" not in said:
        raise InstallationError(
            f"{launcher} starts separate copies, not ranks of one job: it belongs to another MPI than the "
            f"{mpi_library()} that mpi4py uses. Use {_own_launcher()}, or put its folder first on the PATH."
        )
    return f"{launcher} starts two ranks"


def _check_libraries() -> str:
    modules = {name: _load(name, name, f"Run `pip install {name}`.") for name in ("numpy", "scipy", "matplotlib")}
    return ", ".join(f"{name} {module.__version__}" for name, module in modules.items())


class Finding(NamedTuple):
    """The outcome of one check. `state` is "ok", "FAIL", or "skip" when a check that it rests on has failed."""

    subject: str
    state: str
    detail: str


def examine() -> list[Finding]:
    """Run every check, also those that are too slow for `require_stack`."""
    checks: list[tuple[str, Callable[[], str], str | None]] = [
        ("MPI", _check_mpi, None),
        ("mpirun", _check_launcher, "MPI"),
        ("DOLFINx", _check_dolfinx, "MPI"),
        ("PETSc", _check_petsc, "MPI"),
        ("MUMPS", _check_mumps, "PETSc"),
        ("SLEPc", _check_slepc, "PETSc"),
        ("gmsh", _check_gmsh, None),
        ("C compiler", _check_compiler, None),
        ("libraries", _check_libraries, None),
    ]
    findings: dict[str, Finding] = {}
    for subject, check, basis in checks:
        if basis is not None and findings[basis].state != "ok":
            findings[subject] = Finding(subject, "skip", f"mend {basis} first")
            continue
        try:
            findings[subject] = Finding(subject, "ok", check())
        except InstallationError as error:
            findings[subject] = Finding(subject, "FAIL", str(error))
    return list(findings.values())
