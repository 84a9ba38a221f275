"""Bringing a user's geometry into gmsh: a script, a mesh file, a CAD body or a function."""

import inspect
import re
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from pml_dolfinx.errors import InputError
from pml_dolfinx.geometry.cad import surround
from pml_dolfinx.geometry.scripts import readable
from pml_dolfinx.geometry.session import MeshingError, kept_running, private_gmsh, quieten
from pml_dolfinx.geometry.stl import surround_facets
from pml_dolfinx.model.geometry import Body


def title(geometry: Any) -> str:
    """Return how messages name a geometry."""
    if callable(geometry):
        return f"the model of the function {getattr(geometry, '__name__', '')}".strip()
    return Path(geometry.path if isinstance(geometry, Body) else geometry).name


@contextmanager
def gmsh_errors(geometry: Any, doing: str) -> Iterator[None]:
    """Turn gmsh's errors, which are bare `Exception`s, into a message about the geometry."""
    try:
        yield
    except Exception as error:
        if type(error) not in (Exception, MeshingError):
            raise
        raise _refusal(geometry, doing, str(error)) from error


def _refusal(geometry: Any, doing: str, report: str) -> InputError:
    def place(match: re.Match[str]) -> str:
        return match[2] if match[1] == title(geometry) else f"{match[1]}, {match[2]}"

    cause = re.sub(r"^'(?:.*/)?(.*)', (line \d+) ?", place, report.strip()).rstrip(".")
    return InputError(f"gmsh cannot {doing} {title(geometry)}: {cause}. Open it in gmsh to fix it.")


@contextmanager
def loaded(geometry: Any) -> Iterator[Any]:
    """Yield the gmsh module with the geometry as its current model."""
    with private_gmsh() as gmsh:
        with gmsh_errors(geometry, "read"):
            if isinstance(geometry, Body):
                (surround_facets if Path(geometry.path).suffix.lower() == ".stl" else surround)(gmsh, geometry)
            elif callable(geometry):
                _call(gmsh, geometry)
            else:
                _open(gmsh, geometry)
        quieten(gmsh)
        if gmsh.model.getDimension() < 2:
            raise InputError(
                f"There are no surfaces or volumes in {title(geometry)}. Add them. A mesh file keeps only the cells "
                "that are in a physical group, so give the region one too."
            )
        if gmsh.model.getNumberOfPartitions():
            _join_partitions(gmsh, title(geometry))
        yield gmsh


def _join_partitions(gmsh: Any, name: str) -> None:
    """Make one mesh of a partitioned one, without its ghost cells, and refuse a file that holds only a part."""
    model, count = gmsh.model, gmsh.model.getNumberOfPartitions()
    parts = [part for part in model.getEntities(model.getDimension()) if model.getType(*part).startswith("Partition")]
    held = [part for part in parts if len(model.mesh.getElementTypes(*part))]
    numbers = {number for part in held for number in model.getPartitions(*part)}
    # MSH 2 does not say how many parts there are, so the first is known only by the name that gmsh gives its file.
    if len(held) < len(parts) or (len(numbers) == 1 and (count > 1 or name.lower().endswith("_1.msh"))):
        raise InputError(
            f"{name} holds only one part of a partitioned mesh. Save the whole mesh in one file, with "
            "Mesh.PartitionSplitMeshFiles = 0 or without partitions: it is divided among the ranks anyway."
        )
    model.mesh.unpartition()


def _call(gmsh: Any, function: Any) -> None:
    parameters = inspect.signature(function).parameters.values()
    wants_model = any(p.default is p.empty and p.kind <= p.POSITIONAL_OR_KEYWORD for p in parameters)
    with kept_running(gmsh):
        if wants_model:
            function(gmsh.model)
        else:
            function()
    if not gmsh.isInitialized():
        raise InputError("The geometry function finalised gmsh, which discards its model. Remove gmsh.finalize().")
    if not gmsh.model.getEntities():
        gmsh.model.occ.synchronize()
        gmsh.model.geo.synchronize()


def _open(gmsh: Any, path: Path) -> None:
    """Read a file to its end, and then raise its first error.

    If gmsh's parser stopped at the error, it would keep the rest of the script and run it before the next one.
    """
    with tempfile.TemporaryDirectory() as scratch:
        log, cleaned = Path(scratch, "log"), readable(path, Path(scratch))
        logs = _log_to(gmsh, str(log))
        gmsh.option.setNumber("General.AbortOnError", 1)
        try:
            gmsh.open(str(cleaned))
        finally:
            if logs:
                _log_to(gmsh, "")
        if not logs and (last := gmsh.logger.getLastError()):
            raise _refusal(path, "read", last)
        if logs and (first := re.search(r"^Error *: *(.*)", log.read_text(errors="replace"), re.MULTILINE)):
            raise _refusal(path, "read", first[1])


def _log_to(gmsh: Any, name: str) -> bool:
    """Send gmsh's messages to a file, and tell whether it can. Before 4.14 it keeps only its last error."""
    try:
        gmsh.option.setString("General.LogFileName", name)
    except Exception:  # gmsh raises nothing narrower.
        return False
    return True
