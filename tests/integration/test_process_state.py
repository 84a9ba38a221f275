"""The package leaves its caller's process as it found it."""

import gc
import locale
import os
import signal
import subprocess
import sys
import tempfile
import textwrap
from pathlib import Path

from mpi4py import MPI

import gmsh
import numpy as np
import psutil
import pytest
from drawing import COMM, K, body_error, box, cut, disc, drawing, own_gmsh, ring, saved, within, written

from pml_dolfinx import PML, Helmholtz, InputError, PointSource, Problem

pytestmark = pytest.mark.serial

NOTCHED = drawing(cut(cut(box((-1, -1), (2, 1)), box((1.2, -0.3), (3, 0.3))), disc(0.4)), body=within(0.4))
SCRIPT = """SetFactory("OpenCASCADE");
DefineConstant[radius = 0.4]; width = 2; label = "theirs"; Mesh.Algorithm = 5; Geometry.Tolerance = 1e-7;
Rectangle(1) = {-1, -1, 0, width, width}; Disk(2) = {0, 0, 0, radius};
BooleanDifference{Surface{1}; Delete;}{Surface{2}; Delete;}
hole() = Curve In BoundingBox{-0.5, -0.5, -1, 0.5, 0.5, 1}; rest() = Curve{:}; rest() -= hole();
Physical Curve("outer") = {rest()}; Physical Curve("body") = {hole()};
"""
OPTIONS = {
    "Mesh.MeshSizeMax": 1 / 3,
    "Mesh.ElementOrder": 2,
    "Mesh.RecombineAll": 1,
    "Mesh.Algorithm": 6,
    "Mesh.MeshSizeFromPoints": 1,
    "Geometry.OCCScaling": 7,
    "Geometry.Tolerance": 1e-8,
    "General.NumThreads": 2,
    "General.Verbosity": 3,
    "General.AbortOnError": 2,
    "General.Terminal": 1,
}


def gmsh_state():
    model, parser = gmsh.model, gmsh.parser
    return {
        "models": model.list(),
        "current": model.getCurrent(),
        "file": model.getFileName(),
        "entities": model.getEntities(),
        "nodes": model.mesh.getNodes()[1].tolist(),
        "fields": list(model.mesh.field.list()),
        "views": list(gmsh.view.getTags()),
        "options": {name: gmsh.option.getNumber(name) for name in OPTIONS},
        "unit": gmsh.option.getString("Geometry.OCCTargetUnit"),
        "parser": {name: (list(parser.getNumber(name)), parser.getString(name)) for name in parser.getNames()},
        "onelab": gmsh.onelab.getNames(),
    }


def process_state():
    return {
        "signals": [signal.getsignal(number) for number in (signal.SIGINT, signal.SIGTERM, signal.SIGPIPE)],
        "environment": dict(os.environ),
        "inherited": subprocess.run(["/usr/bin/env"], capture_output=True, check=True).stdout,
        "locale": locale.setlocale(locale.LC_ALL),
        "folder": Path.cwd(),
        "numpy": np.geterr(),
        "gmsh": gmsh.isInitialized(),
    }


def restarting():
    gmsh.initialize()
    gmsh.clear()
    gmsh.model.add("second")
    NOTCHED(gmsh.model)
    gmsh.view.add("sizes")
    gmsh.finalize()


@pytest.fixture
def geometries(tmp_path):
    return [NOTCHED, restarting, written(tmp_path / "a.geo", SCRIPT), saved(tmp_path / "a.msh", NOTCHED)]


@pytest.mark.parallel("named")
@pytest.mark.parametrize("names", [("first", "second", "third"), ("", "", "")], ids=["named", "unnamed"])
def test_callers_gmsh_is_left_as_it_was(tmp_path, geometries, names, capfd):
    with own_gmsh():
        for index, name in enumerate(names):
            gmsh.model.add(name)
            gmsh.model.occ.addDisk(index, 0, 0, 1, 1)
            gmsh.model.occ.synchronize()
            gmsh.model.mesh.generate(2)
        if names[1]:
            gmsh.model.setCurrent(names[1])
        gmsh.model.mesh.field.add("Box")
        gmsh.view.add("mine")
        gmsh.parser.setNumber("radius", [0.9])
        gmsh.parser.setString("label", ["mine"])
        gmsh.option.setString("Geometry.OCCTargetUnit", "M")
        for name, value in OPTIONS.items():
            gmsh.option.setNumber(name, value)
        before = gmsh_state()
        for geometry in geometries:
            assert body_error(geometry, ring(0.8), tolerance=1e-2) < 3e-2
            assert gmsh_state() == before
        with pytest.raises(InputError):
            Problem(written(tmp_path / "broken.geo", SCRIPT + "Circel(1);"), Helmholtz())
        assert gmsh_state() == before
        assert gmsh.model.occ.addPoint(0, 0, 0) == 2
        assert capfd.readouterr() == ("", "")


def test_process_is_left_as_it_was(geometries):
    from petsc4py import PETSc

    options = PETSc.Options()
    options["mat_mumps_icntl_14"], options["ksp_type"] = 55, "cg"
    previous = locale.setlocale(locale.LC_ALL)
    locale.setlocale(locale.LC_ALL, "C.UTF-8")
    try:
        before = process_state(), options.getAll()
        for geometry in geometries:
            assert body_error(geometry, ring(0.8), tolerance=1e-2, petsc_options={"mat_mumps_icntl_14": 40}) < 3e-2
        assert (process_state(), options.getAll()) == before
    finally:
        del options["mat_mumps_icntl_14"], options["ksp_type"]
        locale.setlocale(locale.LC_ALL, previous)


def test_one_script_leaves_nothing_for_the_next(tmp_path):
    first = 'radius = 0.9; SetNumber("Radius", 0.9);\nMacro Nothing\nReturn\n' + SCRIPT.replace("0.5", "0.95")
    second = "Macro Nothing\nReturn\n" + SCRIPT.replace("radius = 0.4", 'radius = {0.4, Name "Radius"}')
    Problem(written(tmp_path / "first.geo", first), Helmholtz())
    assert body_error(written(tmp_path / "second.geo", second), ring(0.8), tolerance=1e-2) < 3e-2


def test_importing_changes_nothing():
    script = """
        import locale, logging, os, signal, sys, warnings
        def state():
            handlers = [signal.getsignal(number) for number in signal.valid_signals()]
            lists = warnings.filters[:], logging.root.handlers[:], sys.path[:]
            return handlers, lists, dict(os.environ), locale.setlocale(locale.LC_ALL), sys.excepthook
        before = state()
        from pml_dolfinx import PML
        from pml_dolfinx import Body
        from pml_dolfinx import Helmholtz
        assert state() == before and not {"mpi4py", "petsc4py", "gmsh", "dolfinx"} & set(sys.modules)
        from mpi4py import MPI
        import dolfinx, petsc4py.PETSc, scipy.special, scipy.sparse
        before = state()
        from pml_dolfinx import Problem
        assert state() == before and "matplotlib.pyplot" not in sys.modules
    """
    subprocess.run([sys.executable, "-c", textwrap.dedent(script)], check=True)


def test_signal_handlers_outlive_a_solve(tmp_path):
    """PETSc and gmsh replace them where `signal.getsignal` does not look."""
    script = """
        import signal, sys
        signal.signal(signal.SIGTERM, lambda *_: print("handled"))
        from pml_dolfinx import PML
        from pml_dolfinx import Helmholtz
        from pml_dolfinx import PointSource
        from pml_dolfinx import Problem
        Problem(sys.argv[1], Helmholtz(), {"outer": PML()}, [PointSource((0.7, 0))]).solve(omega=1, tolerance=0.1)
        signal.raise_signal(signal.SIGPIPE)
        signal.raise_signal(signal.SIGTERM)
    """
    command = [sys.executable, "-c", textwrap.dedent(script), written(tmp_path / "a.geo", SCRIPT)]
    assert subprocess.check_output(command, text=True, env=os.environ) == "handled\n"


def test_many_problems_leak_nothing(tmp_path, monkeypatch):
    from petsc4py import PETSc

    path = written(tmp_path / "a.geo", SCRIPT.replace("\n", "\r\n"))
    scratch = tmp_path / f"rank {COMM.rank}"
    scratch.mkdir()
    process = psutil.Process()

    def usage_after(count):
        for index in range(count):
            problem = Problem(path, Helmholtz(), {"outer": PML()}, [PointSource((0.7, 0))])
            assert problem.solve(omega=K + 0.01 * index, tolerance=1e-2).field is not None
        gc.collect()
        PETSc.garbage_cleanup()
        # A new communicator gets the lowest free handle.
        fresh = [MPI.COMM_SELF.Dup() for _ in range(100)]
        handle = max(comm.py2f() for comm in fresh)
        for comm in fresh:
            comm.Free()
        return process.num_fds(), handle, process.memory_info().rss

    files, handle, memory = usage_after(2)
    monkeypatch.setattr(tempfile, "tempdir", str(scratch))
    later = usage_after(8)
    assert later[0] == files
    assert later[1] <= handle
    assert later[2] < memory + 8 * 2**20
    assert not list(scratch.iterdir())
