"""The shapes of the physical curves of a 3D model that carry sources."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from pml_dolfinx.geometry.drawing import Drawing, subdivided
from pml_dolfinx.geometry.placement import Placement
from pml_dolfinx.mesh.curves import NODES, Curve
from pml_dolfinx.support.arrays import Array, norms

_FIT = 1e-10
"""How far the pieces may stray from a drawn curve, over its size."""
_MOST_HALVINGS = 30


def _drawn(drawing: Drawing, curve: int) -> Iterator[Array]:
    """Yield pieces of a curve, halved until they follow it between their nodes too."""
    breaks = drawing.breaks(curve)
    ends = subdivided(breaks, -(-drawing.samples // (16 * (len(breaks) - 1))) if curve in drawing.bent[1] else 1)
    spans, between, x = np.column_stack([ends[:-1], ends[1:]]), (NODES[1:] + NODES[:-1]) / 2, drawing.outline(curve)
    slack = _FIT * np.ptp(x, axis=0).max() + 1e-13 * abs(x).max()
    for remaining in reversed(range(_MOST_HALVINGS)):
        middles, halves = spans.mean(axis=1, keepdims=True), np.diff(spans) / 2
        pieces, checks = (drawing.on_curve(curve, middles + halves * t) for t in (NODES, between))
        astray = (norms(Curve(pieces).at(between) - checks).max(axis=1) > slack) & bool(remaining)
        yield pieces[~astray]
        if not astray.any():
            return
        spans = np.column_stack([spans[:, :1], middles, middles, spans[:, 1:]])[astray].reshape(-1, 2)


def _meshed(mesh: Any, curve: int) -> Iterator[Array]:
    """Yield the elements of a curve that is only a mesh."""
    kinds, _, nodes = mesh.getElements(1, curve)
    for kind, tags in zip(kinds, nodes, strict=True):
        basis = np.reshape(
            mesh.getBasisFunctions(kind, np.outer(NODES, [1, 0, 0]).ravel(), "Lagrange")[1], (len(NODES), -1)
        )
        yield basis @ np.reshape([mesh.getNode(tag)[0] for tag in tags], (-1, basis.shape[1], 3))


def named_curve(gmsh: Any, drawing: Drawing, group: int, placement: Placement) -> Curve:
    """Return a physical curve in the user's coordinates, without the points that gmsh counts as curves."""
    pieces = [np.zeros((0, len(NODES), 3))]
    for tag in gmsh.model.getEntitiesForPhysicalGroup(1, group):
        pieces += _drawn(drawing, tag) if tag in drawing.curves else _meshed(gmsh.model.mesh, tag)
    whole = Curve(placement.points(np.concatenate(pieces)))
    return Curve(whole.pieces[whole.lengths > 1e-12 * whole.lengths.sum()])
