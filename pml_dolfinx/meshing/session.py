"""A private gmsh model, which leaves a caller's own gmsh as it was."""

import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from pml_dolfinx.model.errors import InstallationError


def _import() -> Any:
    try:
        import gmsh
    except (ImportError, OSError) as error:
        raise InstallationError(
            f"gmsh cannot be loaded ({error}). `pml-dolfinx doctor` says how to mend it."
        ) from error
    return gmsh


@contextmanager
def private_gmsh() -> Iterator[Any]:
    """Yield the gmsh module, silent, with default options and an empty current model."""
    gmsh = _import()
    with _borrowed(gmsh) if gmsh.isInitialized() else _own(gmsh):
        gmsh.option.setNumber("General.Terminal", 0)
        gmsh.option.setNumber("General.AbortOnError", 2)
        gmsh.option.setNumber("General.NumThreads", 1)
        gmsh.model.add("pml_dolfinx")
        yield gmsh


@contextmanager
def _own(gmsh: Any) -> Iterator[None]:
    gmsh.initialize(readConfigFiles=False, interruptible=False)
    try:
        yield
    finally:
        if gmsh.isInitialized():
            gmsh.option.setNumber("General.Terminal", 0)
            gmsh.parser.clear()
            gmsh.finalize()


@contextmanager
def _borrowed(gmsh: Any) -> Iterator[None]:
    models, current = gmsh.model.list(), gmsh.model.getCurrent()
    terminal = gmsh.option.getNumber("General.Terminal")
    numbers = {name: gmsh.parser.getNumber(name) for name in gmsh.parser.getNames()}
    strings = {name: gmsh.parser.getString(name) for name in numbers}
    with tempfile.TemporaryDirectory() as folder:
        options = str(Path(folder, "caller.opt"))
        gmsh.option.setNumber("General.Terminal", 0)
        gmsh.write(options)
        gmsh.option.restoreDefaults()
        gmsh.option.setNumber("General.Terminal", 0)
        gmsh.parser.clear()
        try:
            yield
        finally:
            if gmsh.isInitialized():
                gmsh.option.restoreDefaults()
                gmsh.option.setNumber("General.Terminal", 0)
                gmsh.merge(options)
                for name in reversed(gmsh.model.list()[len(models) :]):
                    gmsh.model.setCurrent(name)
                    gmsh.model.remove()
                gmsh.model.setCurrent(current)
                gmsh.parser.clear()
                for name, values in numbers.items():
                    if len(values):
                        gmsh.parser.setNumber(name, values)
                    if strings[name]:
                        gmsh.parser.setString(name, strings[name])
                gmsh.option.setNumber("General.Terminal", terminal)
