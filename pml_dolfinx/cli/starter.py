"""The starter case that `pml-dolfinx init` writes."""

import os
from importlib.resources import files
from pathlib import Path

from pml_dolfinx.errors import InputError
from pml_dolfinx.support.files import replacing


def write_starter(folder: Path) -> tuple[Path, Path]:
    """Write case.toml and case.geo into `folder`, and return their paths."""
    paths = folder / "case.toml", folder / "case.geo"
    for path in paths:
        if os.path.lexists(path):
            raise InputError(f"{path} already exists, and is left as it is. Name another folder: pml-dolfinx init DIR.")
    for path in paths:
        with replacing(path) as draft:
            draft.write_bytes(files("pml_dolfinx.cli").joinpath(f"starter{path.suffix}").read_bytes())
    return paths
