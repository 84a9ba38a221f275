"""The cases that `pml-dolfinx init` writes. Each folder in templates/ is one, with a case.toml and its geometry."""

import os
from pathlib import Path

from pml_dolfinx.errors import InputError, choices
from pml_dolfinx.support.files import replacing

DEFAULT = "starter"
CASE = "case.toml"
_FOLDER = Path(__file__).with_name("templates")


def templates() -> list[str]:
    """Return the names of the templates."""
    return sorted(case.parent.name for case in _FOLDER.glob(f"*/{CASE}"))


def write_starter(folder: Path, template: str = DEFAULT) -> list[Path]:
    """Write the files of a template into `folder`, and return their paths, the case file's first."""
    name = template.strip().lower().replace("-", "_").replace(" ", "_")
    if name not in templates():
        raise InputError(f"There is no template {template!r}. {choices(name, templates())}")
    originals = sorted((_FOLDER / name).iterdir(), key=lambda path: (path.name != CASE, path.name))
    paths = [folder / original.name for original in originals]
    for path in paths:
        if os.path.lexists(path):
            raise InputError(f"{path} already exists, and is left as it is. Name another folder: pml-dolfinx init DIR.")
    for original, path in zip(originals, paths, strict=True):
        with replacing(path) as draft:
            draft.write_bytes(original.read_bytes())
    return paths
