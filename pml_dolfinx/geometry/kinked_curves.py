"""Putting nodes on the kinks of a curve, which gmsh would mesh across."""

import math
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from pml_dolfinx.geometry.drawing import Drawing, subdivided
from pml_dolfinx.geometry.kinks import Curve
from pml_dolfinx.geometry.session import failure_to_mesh
from pml_dolfinx.geometry.sizes import SizeField
from pml_dolfinx.support.arrays import Array, norms, unit

_EDGE = 1
"""gmsh's type of an element with two nodes."""
_STEPS = 24
"""The chords by which the length and the turn of a smooth piece are measured."""


def spaced(curve: Curve, breaks: Array, cells: Callable[[Array, Array], Array], angle: float) -> Array:
    """Return the parameters of nodes: the breaks, and between them as many as the size and the angle ask for.

    `cells(t, x)` gives the number of cells that the size alone puts on each chord of some rows of points.
    """
    t = subdivided(breaks, _STEPS)[np.arange(len(breaks) - 1)[:, None] * _STEPS + np.arange(_STEPS + 1)]
    x = curve(t)
    chords = np.diff(x, axis=1)
    moves = norms(chords) > 1e-9 * norms(chords).max()
    turns = norms(np.diff(unit(chords), axis=1)) * (moves[:, 1:] & moves[:, :-1])
    counts = np.maximum(cells(t, x), np.pad(turns, ((0, 0), (0, 1)), mode="edge") / angle)
    nodes = [breaks[:1]]
    for own, total in zip(t, np.pad(np.cumsum(counts, axis=1), ((0, 0), (1, 0))), strict=True):
        # The slack keeps copies of a curve alike, where rounding would tip a whole number either way.
        count = max(math.ceil(total[-1] - 0.1234), 1)
        nodes += [np.interp(np.arange(1, count) * total[-1] / count, total, own), own[-1:]]
    return np.concatenate(nodes)


def nodes_along(drawing: Drawing, curve: int) -> tuple[Array, Array]:
    """Return the nodes of a meshed curve from its start to its end, and its parameters at them."""
    model, span = drawing.model, drawing.span(curve)
    tags, _, t = model.mesh.getNodes(1, curve)
    ends = [model.mesh.getNodes(0, point)[:2] for point in model.getAdjacencies(1, curve)[1]]
    gaps = norms(np.array([x for _, x in ends]) - drawing.on_curve(curve, span)[:, None])
    first, last = (ends[index][0] for index in gaps.argmin(axis=1))
    return np.concatenate([first, tags[np.argsort(t)], last]).astype(np.int64), np.insert(span, 1, np.sort(t))


def add_nodes(model: Any, dim: int, tag: int, x: Array, parameters: Array) -> Array:
    """Add nodes to an entity, and return their numbers."""
    nodes = model.mesh.getMaxNodeTag() + 1 + np.arange(len(x))
    if len(x):
        model.mesh.addNodes(dim, tag, nodes, x.ravel(), parameters.ravel())
    return nodes


def cells_on(sizes: SizeField, dim: int, tag: int) -> Callable[[Array, Array], Array]:
    """Return the `cells` of `spaced` for chords on an entity."""
    return lambda _t, x: norms(np.diff(x, axis=1)) / sizes.at(dim, tag, x[:, 1:])


def mesh_curves(gmsh: Any, drawing: Drawing, sizes: SizeField) -> str:
    """Mesh all curves, with a node on each kink. Return gmsh's error, if any.

    gmsh remembers which nodes of periodic curves are partners. So those are made in the right number, and then moved.
    """
    mesh, curves = drawing.model.mesh, list(drawing.kinks)
    masters = zip(curves, mesh.getPeriodic(1, curves).tolist() if curves else [], strict=True)
    copies = {
        copy: master
        for copy, master in masters
        if master != copy and len(drawing.breaks(master)) == len(drawing.breaks(copy))
    }
    wanted = {}
    for master in set(copies.values()) - set(copies):
        curve = partial(drawing.on_curve, master)
        wanted[master] = spaced(curve, drawing.breaks(master), cells_on(sizes, 1, master), sizes.angle)
        mesh.setTransfiniteCurve(master, len(wanted[master]))
    if failure := failure_to_mesh(gmsh, 1):
        return failure
    while ready := [copy for copy, master in copies.items() if master in wanted and copy not in wanted]:
        wanted |= {copy: _copied(drawing, copy, copies[copy], wanted[copies[copy]]) for copy in ready}
    for tag in curves:
        if tag in wanted and len(nodes := nodes_along(drawing, tag)[0]) == len(t := wanted[tag]):
            for node, x, own in zip(nodes[1:-1], drawing.on_curve(tag, t[1:-1]), t[1:-1], strict=True):
                mesh.setNode(node, x, [own])
        else:
            _remesh(drawing, tag, sizes.angle)
    return ""


def _copied(drawing: Drawing, copy: int, master: int, t: Array) -> Array:
    """Return the parameters on a periodic copy that match some on its master. It may run the other way."""
    _, nodes, partners, _ = drawing.model.mesh.getPeriodicNodes(1, copy)
    second = nodes_along(drawing, copy)[0][1]
    step = 1 if partners[nodes == second][0] == nodes_along(drawing, master)[0][1] else -1
    return np.interp(t, drawing.breaks(master), drawing.breaks(copy)[::step])[::step]


def _remesh(drawing: Drawing, curve: int, angle: float) -> None:
    """Replace a curve's mesh, and keep the spacing that gmsh chose: it is the same on extruded copies."""
    mesh, breaks = drawing.model.mesh, drawing.breaks(curve)
    nodes, old = nodes_along(drawing, curve)
    # Cells are counted along the length, since the parameter may run at any speed.
    fine = np.union1d(old, subdivided(breaks, _STEPS))
    along = np.append(0, np.cumsum(norms(np.diff(drawing.on_curve(curve, fine), axis=0))))
    counts = np.interp(along, np.interp(old, fine, along), np.arange(len(old)))
    t = spaced(partial(drawing.on_curve, curve), breaks, lambda t, _x: np.diff(np.interp(t, fine, counts)), angle)[1:-1]
    mesh.clear([(1, curve)])
    nodes = np.r_[nodes[0], add_nodes(drawing.model, 1, curve, drawing.on_curve(curve, t), t), nodes[-1]]
    mesh.addElementsByType(curve, _EDGE, [], np.column_stack([nodes[:-1], nodes[1:]]).ravel())
