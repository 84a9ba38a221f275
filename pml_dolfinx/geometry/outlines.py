"""Refusing a plane outline that crosses itself, on which gmsh would never finish."""

from typing import Any

import numpy as np

from pml_dolfinx.geometry.drawing import Drawing
from pml_dolfinx.geometry.placement import Placement
from pml_dolfinx.geometry.session import MeshingError
from pml_dolfinx.support.arrays import Array, batches, shown, unit

_MOST_SEGMENTS = 5000


def _segments(drawing: Drawing, curve: int) -> Array:
    """Return a curve as rows of two complex end points."""
    points = drawing.outline(curve)[:, drawing.axes] @ [1, 1j]
    return np.column_stack([points[:-1], points[1:]])


def refuse_crossings(gmsh: Any, drawing: Drawing, placement: Placement) -> None:
    """Look at the curves around each surface of a plane model. Those that only touch, or meet at an end, may stay."""
    for _, surface in gmsh.model.getEntities(2):
        curves = {tag for _, tag in gmsh.model.getBoundary([(2, surface)], combined=False, oriented=False)}
        drawn = [_segments(drawing, tag) for tag in sorted(curves & set(drawing.curves))]
        if not drawn or sum(map(len, drawn)) > _MOST_SEGMENTS:
            continue
        starts, ends = np.concatenate(drawn).T
        steps = ends - starts
        headings = unit(steps.view(float).reshape(-1, 2)) @ [1, 1j]
        for rows in batches(np.arange(len(starts)), 256):
            offsets, area = starts - starts[rows, None], (steps[rows, None].conj() * steps).imag
            steep = abs((headings[rows, None].conj() * headings).imag) > 0.2
            own, other = (
                (offsets.conj() * step).imag / np.where(steep, area, 1) for step in (steps, steps[rows, None])
            )
            for row, column in np.argwhere(steep & (np.maximum(abs(own - 0.5), abs(other - 0.5)) < 0.5 - 1e-3)):
                point = starts[rows[row]] + own[row, column] * steps[rows[row]]
                raise MeshingError(
                    f"the outline of surface {surface} crosses itself or one of its holes near "
                    f"{shown(placement.points(np.array([point.real, point.imag])))}. Check the order of its points, "
                    "and that each hole lies inside it"
                )
