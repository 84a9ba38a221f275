"""What the entries of the case file that is being read may refer to: its constants, and the files beside it."""

import os
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import field
from pathlib import Path

from pml_dolfinx.case.arithmetic import Step
from pml_dolfinx.case.messages import shown
from pml_dolfinx.errors import InputError
from pml_dolfinx.support.frozen import frozen


@frozen
class Scope:
    """The surroundings of an entry.

    Attributes:
        folder: That of the case file.
        constants: The program of each name in [constants].
        files: The files that entries have named so far.
    """

    folder: Path = field(default_factory=Path)
    constants: Mapping[str, tuple[Step, ...]] = field(default_factory=dict)
    files: list[Path] = field(default_factory=list)

    def file(self, name: str) -> Path:
        """Find a file from the folder of the case file, and note that the case depends on it."""
        if not name.isprintable():
            raise InputError(f"{shown(name)} holds a control character. Write the path with forward slashes.")
        # Path's own methods would raise for an unknown user and for a name that is too long.
        paths = [self.folder / os.path.expanduser(text) for text in (name, name.replace("\\", "/"))]  # noqa: PTH111
        path = next(filter(os.path.isfile, paths), None)
        if path is None:
            raise InputError(f"There is no file {shown(str(paths[0]))}. The path is relative to the case file.")
        self.files.append(path.absolute())
        return path


_CURRENT: ContextVar[Scope] = ContextVar("scope")


def current() -> Scope:
    """Return the scope of the case file that is being read, or an empty one."""
    return _CURRENT.get(Scope())


@contextmanager
def entered(scope: Scope) -> Iterator[Scope]:
    """Read entries in a scope."""
    token = _CURRENT.set(scope)
    try:
        yield scope
    finally:
        _CURRENT.reset(token)
