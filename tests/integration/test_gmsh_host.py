"""The user's gmsh keeps its settings and its callback, and older and newer versions of it serve."""

import os
import subprocess
import sys
import textwrap

import gmsh
import pytest
from drawing import body_error, box, cut, disc, drawing, ring, within, written

from pml_dolfinx import Helmholtz, InputError, Problem

pytestmark = pytest.mark.serial
HILL = """Point(1) = {0, 0, 0}; Point(2) = {1, 1, 0}; Point(3) = {2, 0, 0};
Line(1) = {1, 2, 3}; Line(2) = {3, 1}; Curve Loop(1) = {1, 2}; Plane Surface(1) = {1};
"""


def test_settings_files_and_size_callback_outlive_a_problem(tmp_path):
    """A curve with a kink makes the package set a size callback of its own."""
    script = """
        import gc, sys, weakref
        import gmsh
        from pml_dolfinx import Helmholtz, Problem
        gmsh.initialize()
        gmsh.option.setNumber("General.Terminal", 0)
        gmsh.model.occ.addRectangle(0, 0, 0, 1, 1)
        gmsh.model.occ.synchronize()
        def size(*_):
            return 0.05
        gmsh.model.mesh.setSizeCallback(size)
        size = weakref.ref(size)
        Problem(sys.argv[1], Helmholtz())
        gc.collect()
        assert size() is not None
        gmsh.model.mesh.generate(1)
        assert len(gmsh.model.mesh.getElementsByType(1)[0]) == 80
        assert gmsh.option.getString("General.OptionsFileName") == ".gmsh-options"
    """
    settings = [written(tmp_path / name, "Mesh.Algorithm = 5;\n") for name in (".gmshrc", ".gmsh-options")]
    command = [sys.executable, "-c", textwrap.dedent(script), written(tmp_path / "a.geo", HILL)]
    subprocess.run(command, check=True, env=os.environ | {"HOME": str(tmp_path), "GMSH_HOME": str(tmp_path)})
    assert [path.read_text() for path in settings] == ["Mesh.Algorithm = 5;\n"] * 2


def test_gmsh_without_a_log_file(tmp_path, monkeypatch):
    """As before 4.14."""
    original = gmsh.option.setString
    monkeypatch.setattr(gmsh.option, "setString", lambda name, value: original(name.replace("LogFile", "No"), value))
    Problem(written(tmp_path / "a.geo", HILL), Helmholtz())
    with pytest.raises(InputError, match=r"cannot read b\.geo.*line 3"):
        Problem(written(tmp_path / "b.geo", HILL + "Circel(1);"), Helmholtz())


def test_gmsh_with_another_extend_field(monkeypatch):
    """As in version 5."""
    field, original = gmsh.model.mesh.field, gmsh.model.mesh.field.setNumber
    monkeypatch.setattr(field, "setNumber", lambda tag, name, value: original(tag, name.replace("Dist", "No"), value))
    assert body_error(drawing(cut(box((-1, -1), (1, 1)), disc(0.4)), body=within(0.4)), ring(0.8)) < 2e-4
