"""A digest of all that a case's results depend on, so that a changed case is never resumed."""

import hashlib
import json
import os
import re
from pathlib import Path
from typing import NamedTuple

from pml_dolfinx import __version__
from pml_dolfinx.case.reader import Case
from pml_dolfinx.errors import InputError
from pml_dolfinx.model.geometry import CAD_SUFFIXES, MESH_SUFFIXES

_NOT_SCRIPTS = (".pos", *MESH_SUFFIXES, *CAD_SUFFIXES)
_STRING = rb""""[^"]*"|'[^']*'"""
_COMMANDS = rb"Include|Merge|MergeWithBoundingBox|ShapeFromFile"
_READS_A_FILE = re.compile(
    rb"//[^\n]*|/\*.*?\*/|%b|\b(?P<command>%b)\b[\s(]*(?P<name>%b)?" % (_STRING, _COMMANDS, _STRING), re.DOTALL
)
"""A command of a .geo script that reads a file. Comments and strings are matched only to be passed over."""


class Fingerprint(NamedTuple):
    """A SHA-256 digest. It is not `complete` if the geometry reads a file whose name only gmsh can work out."""

    digest: str
    complete: bool


def _files_read_by(script: Path) -> list[Path | None]:
    names = [match["name"] for match in _READS_A_FILE.finditer(script.read_bytes()) if match["command"]]
    return [script.parent / os.fsdecode(name[1:-1]).replace("\\", "/") if name else None for name in names]


def _may_be_script(path: Path, case: Case) -> bool:
    return path.suffix.lower() == ".geo" if path in case.files else path.suffix.lower() not in _NOT_SCRIPTS


def fingerprint(case: Case) -> Fingerprint:
    """Digest the package's version, the case's keys and values, the files that it names and those that they read."""
    digest = hashlib.sha256(json.dumps([__version__, case.document], sort_keys=True).encode())
    pending: list[Path | None] = [*case.files]
    seen, complete = set(), True
    while pending:
        path = pending.pop()
        if path is None or not os.path.isfile(path):  # noqa: PTH113 - Path.is_file can raise
            complete = False
        elif path.resolve() not in seen:
            seen.add(path.resolve())
            try:
                with path.open("rb") as file:
                    digest.update(hashlib.file_digest(file, "sha256").digest())
                pending += _files_read_by(path) if _may_be_script(path, case) else []
            except OSError as error:
                raise InputError(f"Cannot read the file {path}: {error.strerror}.") from None
    return Fingerprint(digest.hexdigest(), complete)
