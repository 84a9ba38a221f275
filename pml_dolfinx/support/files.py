"""Writing files so that a failure leaves the earlier version whole."""

import csv
import os
import uuid
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

from pml_dolfinx.errors import InputError

PathLike = str | os.PathLike[str]


def draft_of(path: Path) -> Path:
    """Return an unused hidden name beside `path`, with the same suffix."""
    return path.with_name(f".{uuid.uuid4().hex[:12]}.part{path.suffix}")


@contextmanager
def writing(path: Path) -> Iterator[None]:
    """Turn the system's refusal to write `path` into a message that names it."""
    try:
        yield
    except OSError as error:
        raise InputError(f"Cannot write {path}: {error.strerror}. Choose a folder that you can write to.") from error


@contextmanager
def replacing(path: PathLike) -> Iterator[Path]:
    """Yield a draft to write to, and move it onto `path` in one step once the block has succeeded."""
    path = Path(path)
    draft = draft_of(path)
    with writing(path):
        path.parent.mkdir(parents=True, exist_ok=True)
        try:
            yield draft
            draft.replace(path)
        finally:
            draft.unlink(missing_ok=True)


def write_csv(path: PathLike, header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """Write a table. Text that a spreadsheet would run as a formula gets a leading apostrophe."""

    def inert(cell: object) -> object:
        return f"'{cell}" if isinstance(cell, str) and cell.lstrip().startswith(("=", "+", "-", "@")) else cell

    with replacing(path) as draft, draft.open("w", newline="", encoding="utf-8") as file:
        csv.writer(file).writerows([inert(cell) for cell in row] for row in (header, *rows))
