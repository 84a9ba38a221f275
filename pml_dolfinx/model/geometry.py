"""The ways to give a geometry."""

import os
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from pml_dolfinx.errors import InputError
from pml_dolfinx.model import values

CAD_SUFFIXES = (".step", ".stp", ".brep", ".iges", ".igs", ".stl")
MESH_SUFFIXES = (".msh", ".med", ".unv")


@dataclass(frozen=True)
class Body:
    """A body from a CAD file, in open space.

    A box is drawn around it. The space between them is the region "exterior", the body's surface is the boundary
    "body", and the box is the boundary "outer". A bare path to a CAD file means `Body(path)`.

    Attributes:
        path: A STEP, BREP or IGES file with solids, or with plane faces for a 2D problem; or a closed STL surface.
        margin: The gap between the body and the box, after scaling. By default a quarter of the body's length.
        penetrable: Keep the inside as the region "body", to be given a material.
        scale: A factor on all lengths. STEP and IGES files are read in millimetres, so 0.001 gives metres.
    """

    path: str | os.PathLike[str]
    margin: float | None = None
    penetrable: bool = False
    scale: float = 1.0

    def __post_init__(self) -> None:
        if not isinstance(self.path, str | os.PathLike) or Path(self.path).suffix.lower() not in CAD_SUFFIXES:
            raise InputError(f"A body must be a CAD file ({', '.join(CAD_SUFFIXES)}), not {str(self.path)!r}.")
        values.assign(
            self,
            path=Path(self.path).absolute(),
            margin=None if self.margin is None else values.positive(self.margin, "A body's margin"),
            penetrable=values.flag(self.penetrable, "penetrable"),
            scale=values.positive(self.scale, "A body's scale"),
        )


Geometry = str | os.PathLike[str] | Body | Callable[..., Any]


def checked(geometry: Geometry) -> Path | Body | Callable[..., Any]:
    """Return a geometry as an absolute path to a gmsh file, a body or a function."""
    if isinstance(geometry, Body) or callable(geometry):
        return geometry
    if not isinstance(geometry, str | os.PathLike):
        raise InputError(f"The geometry must be a path, a Body or a function that builds a model, not {geometry!r}.")
    path = Path(geometry)
    if path.suffix.lower() in CAD_SUFFIXES:
        return Body(path)
    if path.suffix.lower() not in (".geo", *MESH_SUFFIXES):
        raise InputError(
            f"The geometry {path.name!r} must be a .geo, .msh or CAD file ({', '.join(CAD_SUFFIXES)}), "
            "or a .med or .unv mesh."
        )
    return path.absolute()
