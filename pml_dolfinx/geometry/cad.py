"""A CAD body in open space: the box around it, and the names of the parts."""

import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np

from pml_dolfinx.errors import InputError
from pml_dolfinx.geometry.placement import axes_of
from pml_dolfinx.geometry.scripts import content_of
from pml_dolfinx.model.geometry import Body
from pml_dolfinx.support.arrays import Array


@contextmanager
def _muted() -> Iterator[None]:
    """Discard what OpenCASCADE's readers print, since standard output is for results."""
    sys.stdout.flush()
    kept = os.dup(1)
    try:
        with Path(os.devnull).open("w") as sink:
            os.dup2(sink.fileno(), 1)
        yield
    finally:
        os.dup2(kept, 1)
        os.close(kept)


def _rectangle(occ: Any, centre: Array, size: Array, axes: list[int]) -> int:
    """Draw a rectangle in the plane of two axes."""
    corners = centre + np.array([[-1, -1], [1, -1], [1, 1], [-1, 1]]) @ np.diag(size / 2)[axes]
    points = [occ.addPoint(*corner) for corner in corners]
    lines = [occ.addLine(a, b) for a, b in pairwise([*points, points[0]])]
    return int(occ.addPlaneSurface([occ.addCurveLoop(lines)]))


def surround(gmsh: Any, body: Body) -> None:
    """Make the model of a body in a box. It stays in the file's units, for which OpenCASCADE's tolerances are made."""
    model, occ, path = gmsh.model, gmsh.model.occ, Path(body.path)
    content_of(path)
    with _muted():
        shapes = occ.importShapes(str(path))
    occ.synchronize()
    dim = model.getDimension()
    low, high = np.reshape(model.getBoundingBox(-1, -1), (2, 3)) if shapes else np.zeros((2, 3))
    length = (high - low).max()
    if dim < 2 or (dim == 2 and (high - low).min() > 1e-4 * length + 3e-7):
        raise InputError(
            f"{path.name} holds no solid, and no face in the xy plane, or in xz or yz. Export the body as a solid."
        )
    margin = body.margin / body.scale if body.margin else length / 4
    corner, size = low - margin, high - low + 2 * margin
    box = occ.addBox(*corner, *size) if dim == 3 else _rectangle(occ, (low + high) / 2, size, axes_of(gmsh))
    pieces, origins = occ.fragment([(dim, box)], [cell_type for cell_type in shapes if cell_type[0] == dim])
    inside = sorted({piece for origin in origins[1:] for piece in origin})
    outside = [piece for piece in pieces if piece not in inside]
    occ.synchronize()
    surface = {tag for _, tag in model.getBoundary(inside, oriented=False)}
    outer = {tag for _, tag in model.getBoundary(outside, oriented=False)} - surface
    model.addPhysicalGroup(dim, [tag for _, tag in outside], name="exterior")
    if body.penetrable:
        model.addPhysicalGroup(dim, [tag for _, tag in inside], name="body")
    else:
        model.removeEntities(inside, recursive=True)
    model.addPhysicalGroup(dim - 1, sorted(surface), name="body")
    model.addPhysicalGroup(dim - 1, sorted(outer), name="outer")
    gmsh.option.setNumber("Mesh.ScalingFactor", body.scale)
