"""A private gmsh model, which leaves a caller's own gmsh and process as they were."""

import ctypes
import locale
import os
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from pml_dolfinx.errors import InstallationError
from pml_dolfinx.support.signals import signals_kept

_MODEL = "pml_dolfinx"


def _import() -> Any:
    try:
        import gmsh
    except (ImportError, OSError) as error:
        raise InstallationError(f"gmsh cannot be loaded ({error}). `pml-dolfinx doctor` says how to fix it.") from error
    return gmsh


@contextmanager
def private_gmsh() -> Iterator[Any]:
    """Yield the gmsh module, silent, with default options and an empty current model."""
    gmsh = _import()
    with _borrowed(gmsh) if gmsh.isInitialized() else _own(gmsh):
        quieten(gmsh)
        gmsh.model.add(_MODEL)
        yield gmsh


def quieten(gmsh: Any) -> None:
    """Have gmsh print nothing, raise its errors, and mesh on one thread, which makes the same mesh every time."""
    for name, value in {"Terminal": 0, "AbortOnError": 2, "NumThreads": 1}.items():
        gmsh.option.setNumber(f"General.{name}", value)


class MeshingError(Exception):
    """A geometry cannot be meshed. The message is the cause, to which the geometry's name is still to be added."""


def failure_to_mesh(gmsh: Any, dim: int) -> str:
    """Mesh the model, and return gmsh's error, if any. Were it raised, gmsh would stay locked against meshing."""
    gmsh.option.setNumber("General.AbortOnError", 1)
    try:
        gmsh.model.mesh.generate(dim)
    finally:
        quieten(gmsh)
    return str(gmsh.logger.getLastError()).strip()


@contextmanager
def kept_running(gmsh: Any) -> Iterator[None]:
    """Let code that was written as a script of its own start, clear and stop gmsh, without the effects.

    Its compounds are ignored too, since gmsh would mesh across their joints and so cut their corners.
    """

    def ignore(*_arguments: object, **_keywords: object) -> None:
        return None

    def clear() -> None:
        gmsh.model.remove()
        gmsh.model.add(_MODEL)

    stand_ins = {(gmsh, "initialize"): ignore, (gmsh, "finalize"): ignore, (gmsh, "clear"): clear}
    stand_ins |= {(gmsh.model.mesh, name): ignore for name in ("setCompound", "set_compound")}
    originals = {(owner, name): vars(owner)[name] for owner, name in stand_ins}
    for (owner, name), function in stand_ins.items():
        setattr(owner, name, function)
    try:
        yield
    finally:
        for (owner, name), function in originals.items():
            setattr(owner, name, function)


@contextmanager
def _process_kept() -> Iterator[None]:
    """Undo what starting gmsh does to the locale and to the search paths that child processes inherit."""
    getenv = ctypes.CDLL(None).getenv
    getenv.restype = ctypes.c_char_p
    paths = {name: getenv(name) for name in (b"PATH", b"PYTHONPATH")}
    language = locale.setlocale(locale.LC_ALL)
    try:
        yield
    finally:
        locale.setlocale(locale.LC_ALL, language)
        for name, value in paths.items():
            if value is None:
                os.unsetenv(name)
            else:
                os.putenv(name, value)


@contextmanager
def _own(gmsh: Any) -> Iterator[None]:
    with _process_kept():
        with signals_kept():
            gmsh.initialize(readConfigFiles=False, interruptible=False)
        try:
            yield
        finally:
            if gmsh.isInitialized():
                quieten(gmsh)
                gmsh.onelab.clear()
                gmsh.clear()
                with signals_kept():
                    gmsh.finalize()


@contextmanager
def _borrowed(gmsh: Any) -> Iterator[None]:
    with (
        tempfile.TemporaryDirectory() as scratch,
        _callback_kept(gmsh),
        _variables_kept(gmsh),
        _options_kept(gmsh, Path(scratch)),
        _models_kept(gmsh, Path(scratch)),
    ):
        yield


@contextmanager
def _callback_kept(gmsh: Any) -> Iterator[None]:
    """Keep the caller's size callback alive. Each model points to its own, but gmsh's module holds only the latest."""
    held = {name: value for name, value in vars(gmsh).items() if name.startswith("api_callback")}
    try:
        yield
    finally:
        vars(gmsh).update(held)


def _restore_defaults(gmsh: Any) -> None:
    """Reset all options. gmsh would also delete the two files of settings, so their names are emptied first."""
    for name in ("SessionFileName", "OptionsFileName"):
        gmsh.option.setString(f"General.{name}", "")
    gmsh.option.restoreDefaults()


@contextmanager
def _options_kept(gmsh: Any, scratch: Path) -> Iterator[None]:
    terminal, saved = gmsh.option.getNumber("General.Terminal"), str(scratch / "caller.opt")
    gmsh.option.setNumber("General.Terminal", 0)
    gmsh.write(saved)
    _restore_defaults(gmsh)
    gmsh.option.setNumber("General.Terminal", 0)
    try:
        yield
    finally:
        _restore_defaults(gmsh)
        gmsh.option.setNumber("General.Terminal", 0)
        gmsh.parser.parse(saved)
        gmsh.option.setNumber("General.Terminal", terminal)


@contextmanager
def _variables_kept(gmsh: Any) -> Iterator[None]:
    parser = gmsh.parser
    variables = {name: (parser.getNumber(name), parser.getString(name)) for name in parser.getNames()}
    parameters = gmsh.onelab.get()
    parser.clear()
    gmsh.onelab.clear()
    try:
        yield
    finally:
        parser.clear()
        gmsh.onelab.clear()
        gmsh.onelab.set(parameters)
        for name, (numbers, strings) in variables.items():
            if len(numbers):
                parser.setNumber(name, numbers)
            if strings:
                parser.setString(name, strings)


@contextmanager
def _models_kept(gmsh: Any, scratch: Path) -> Iterator[None]:
    count, current, views = len(gmsh.model.list()), gmsh.model.getCurrent(), set(gmsh.view.getTags())
    try:
        yield
    finally:
        quieten(gmsh)
        # Opening a script is what makes the parser forget the last one's macros and kernel.
        (scratch / "empty.geo").write_text("\n")
        gmsh.model.add(_MODEL)
        gmsh.open(str(scratch / "empty.geo"))
        for view in set(gmsh.view.getTags()) - views:
            gmsh.view.remove(view)
        # The newest model is the current one, and stays so as they are removed.
        while len(gmsh.model.list()) > count:
            gmsh.model.remove()
        if gmsh.model.getCurrent() != current:
            gmsh.model.setCurrent(current)
