"""The output folder. A run gathers its results in a subfolder, and moves them up only when all are there."""

import errno
import json
import math
import os
import shutil
from collections.abc import Iterable, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

from pml_dolfinx.case.fingerprint import Fingerprint
from pml_dolfinx.errors import InputError
from pml_dolfinx.support.files import draft_of, replacing, writing
from pml_dolfinx.support.frozen import frozen

RESULTS = "results.json"
UNFINISHED = "unfinished-"

Record = dict[str, Any]
"""One run, as it stands in results.json."""

_encoded = json.JSONEncoder(allow_nan=False).encode


def _json(item: Any, indent: str = "") -> str:
    """Lay out JSON with one key on each line, and lists of numbers on the line of their key."""
    if type(item) is float and math.isfinite(item):  # Most items are, and the encoder is slow to start.
        return repr(item)
    inner = f"{indent}  "
    if isinstance(item, dict) and item:
        lines, ends = [f"{_encoded(str(key))}: {_json(value, inner)}" for key, value in item.items()], "{}"
    elif isinstance(item, list) and item and isinstance(item[0], dict):
        lines, ends = [_json(value, inner) for value in item], "[]"
    else:
        return _encoded(item)
    return f"{ends[0]}\n{inner}" + f",\n{inner}".join(lines) + f"\n{indent}{ends[1]}"


def _write(path: Path, content: Mapping[str, Any], durable: bool = True) -> None:
    with replacing(path) as draft, draft.open("w", encoding="ascii") as file:
        print(_json(content), file=file, flush=True)
        if durable:
            os.fsync(file.fileno())


def _read(path: Path) -> dict[str, Any]:
    """Return a JSON object, or an empty one if the file is missing or damaged."""
    with suppress(OSError, ValueError, RecursionError):
        if isinstance(content := json.loads(path.read_bytes()), dict):
            return content
    return {}


def _file_names(results: Mapping[str, Any]) -> set[str]:
    return {name for part in (results, *results["runs"]) for name in part["files"]}


@frozen
class Folder:
    """An output folder, as used by the case with this fingerprint. Its methods are for one rank to call."""

    path: Path
    fingerprint: Fingerprint

    @property
    def stage(self) -> Path:
        """The subfolder with a record of each finished run."""
        return self.path / f"{UNFINISHED}{self.fingerprint.digest[:12]}"

    @property
    def files(self) -> Path:
        """Where field files and plots wait until all runs are finished."""
        return self.stage / "files"

    def prepare(self, names: Iterable[str]) -> None:
        """Make sure that results.json and the files `names` can be written."""
        with writing(self.path):
            self.files.mkdir(parents=True, exist_ok=True)
            for folder in (self.path, self.files):
                trial = draft_of(folder / RESULTS)
                try:
                    trial.write_bytes(b"\n")
                finally:
                    trial.unlink(missing_ok=True)
        for name in (RESULTS, *names):
            with writing(self.path / name):
                if (self.path / name).is_dir():
                    raise IsADirectoryError(errno.EISDIR, "a folder has that name")

    def keep(self, label: str, record: Record) -> None:
        """Store a finished run, after its files.

        One with no files does not wait for the disk: if a power cut damages it, it is solved again.
        """
        _write(self.stage / f"run{label}.json", record, durable=bool(record["files"]))

    def kept(self, label: str) -> Record | None:
        """Return a stored run if it is whole and its files are still there."""
        record = _read(self.stage / f"run{label}.json")
        whole = "files" in record and all((self.files / name).is_file() for name in record["files"])
        return record if whole else None

    def count_kept(self) -> int:
        """Return the number of stored runs."""
        return len(list(self.stage.glob("run*.json")))

    def published(self) -> dict[str, Any] | None:
        """Return results.json if it is from this very case, and its files are still there."""
        results = _read(self.path / RESULTS)
        with suppress(KeyError, TypeError):
            same = results["fingerprint"] == self.fingerprint.digest
            if same and all((self.path / name).is_file() for name in _file_names(results)):
                return results
        return None

    def check_resumable(self) -> None:
        """Refuse to resume what another case or geometry has left, or may have."""
        stages = sorted({record.parent for record in self.path.glob(f"{UNFINISHED}*/run*.json")})
        earlier = self.published() is not None or self.stage in stages
        if earlier and not self.fingerprint.complete:
            raise InputError(
                "Cannot resume: the geometry reads a file under a computed name, so a change to it would go unseen. "
                "Write that name out in quotes, or leave out --resume to solve afresh."
            )
        if stages and not earlier:
            raise InputError(
                f"Cannot resume: the case file, its geometry or the version of pml-dolfinx has changed since the runs "
                f"in {stages[0]} were made. Undo the change, or leave out --resume to solve afresh."
            )

    def publish(self, results: Mapping[str, Any]) -> None:
        """Move the files into the folder, write results.json last, and remove the subfolder."""
        _write(self.stage / RESULTS, results)
        with writing(self.path):
            for name in _file_names(results):
                (self.files / name).replace(self.path / name)
            (self.stage / RESULTS).replace(self.path / RESULTS)
        shutil.rmtree(self.stage, ignore_errors=True)

    def tidy(self) -> None:
        """Remove the subfolder if it holds no finished run."""
        if not self.count_kept():
            shutil.rmtree(self.stage, ignore_errors=True)
