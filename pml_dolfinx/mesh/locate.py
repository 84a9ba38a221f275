"""Finding the cell that holds a point."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from pml_dolfinx.mesh.mesh import Mesh
from pml_dolfinx.mesh.reference import ReferenceCell
from pml_dolfinx.support.arrays import Array, batches, invert, norms

_THIN = 0.2
"""A simplex is thin if the Jacobian of its vertices is less than this share of its size to the power of dim."""


def locate(mesh: Mesh, points: Array, slack: float, cells: Array | None = None) -> tuple[Array, Array, Array]:
    """Return each point's nearest cell, its reference coordinates there, and its distance from that cell.

    The distance is infinite for a point that is further than `slack` from all of `cells`.
    """
    cells = np.arange(len(mesh)) if cells is None else cells
    found, reference = np.zeros(len(points), dtype=int), np.zeros(points.shape)
    distance = np.full(len(points), np.inf)
    corners = mesh.points[mesh.cells[cells]]
    padding = (
        slack + 1.5 * np.append(norms(mesh.node_offsets).max(axis=1, initial=0), 0.0)[mesh.offset_rows[cells], None]
    )
    low, high = corners.min(axis=1) - padding, corners.max(axis=1) + padding
    pairs = [np.zeros((0, 2), dtype=int), *_overlaps(points, np.arange(len(points)), low, high, np.arange(len(cells)))]
    straight = replace(mesh, offset_rows=np.full(len(mesh), -1))
    for batch in batches(np.concatenate(pairs), 2**17):
        point, cell = batch[:, 0], cells[batch[:, 1]]
        guess, gap = _pull_back(
            straight, cell, points[point], np.tile(mesh.cell_type.corners.mean(axis=0), (len(cell), 1))
        )
        # Curved cells are tried in the order in which their straight twins fit, and only until one holds the point.
        queue = np.lexsort((gap, point))
        queue = queue[gap[queue] <= 5 * padding[batch[queue, 1], 0] + 1e-12 * mesh.sizes[cell[queue]]]
        while len(queue):
            first = np.diff(point[queue], prepend=-1) != 0
            tried, queue = queue[first], queue[~first]
            curved = tried[mesh.offset_rows[cell[tried]] >= 0]
            guess[curved], gap[curved] = _pull_back(mesh, cell[curved], points[point[curved]], guess[curved])
            best = tried[(gap[tried] <= slack) & (gap[tried] < distance[point[tried]])]
            found[point[best]], reference[point[best]], distance[point[best]] = cell[best], guess[best], gap[best]
            queue = queue[distance[point[queue]] > 1e-12 * mesh.sizes[cell[queue]]]
    return found, reference, distance


def _overlaps(points: Array, chosen: Array, low: Array, high: Array, boxes: Array) -> Iterator[Array]:
    """Yield the pairs of a point and a box around it, halving the points until the rest is cheap."""
    if not len(chosen):
        return
    x = points[chosen]
    boxes = boxes[((low[boxes] <= x.max(axis=0)) & (high[boxes] >= x.min(axis=0))).all(axis=1)]
    if len(chosen) == 1 or len(chosen) * len(boxes) < 2**16:
        along = np.ascontiguousarray(x.T[:, :, None])
        lows, highs = (np.ascontiguousarray(side[boxes].T[:, None]) for side in (low, high))
        point, box = np.nonzero(((along >= lows) & (along <= highs)).all(axis=0))
        yield np.column_stack([chosen[point], boxes[box]])
    else:
        for half in np.array_split(chosen[np.argsort(x[:, np.ptp(x, axis=0).argmax()])], 2):
            yield from _overlaps(points, half, low, high, boxes)


def _pull_back(mesh: Mesh, cells: Array, points: Array, reference: Array) -> tuple[Array, Array]:
    """Invert each cell's map at its point by Newton's method, and measure how far outside the point is."""
    cell_type = mesh.cell_type
    linear = (mesh.offset_rows[cells] < 0) & cell_type.simplex
    active, thin = np.arange(len(cells)), np.zeros(len(cells), dtype=bool)
    if cell_type.simplex:
        corners = mesh.points[mesh.cells[cells]]
        thin = abs(invert(corners[:, 1:] - corners[:, :1])[1]) < _THIN * mesh.sizes[cells] ** mesh.dim
    for _ in range(15):
        x, jacobian = mesh.map(cells[active], reference[active, None])
        step = np.einsum("cij,cj->ci", invert(jacobian[:, 0])[0], points[active] - x[:, 0])
        moved = reference[active] + step
        if (rows := thin[active]).any():
            moved[rows] = _nearest_in_space(cell_type, jacobian[rows, 0], moved[rows])
        inside = cell_type.nearest(moved)
        moved = inside + np.clip(moved - inside, -0.2, 0.2)
        change = norms(moved - reference[active])
        reference[active] = moved
        far = norms(moved - inside) > 0.02 + 2 * change
        active = active[(change > 1e-9) & ~linear[active] & ~far]
        if not len(active):
            break
    return reference, norms(mesh.place(cells, cell_type.nearest(reference)[:, None])[:, 0] - points)


def _nearest_in_space(cell_type: ReferenceCell, jacobian: Array, reference: Array) -> Array:
    """Return the points of a reference simplex that are nearest to some, in the lengths that Jacobians give them.

    In a thin cell these are far from the nearest in the reference cell's own lengths.
    """
    best = cell_type.nearest(reference)
    outside = np.flatnonzero((best != reference).any(axis=1))
    jacobian, target, least = jacobian[outside], reference[outside], np.full(len(outside), np.inf)
    for part in (part for parts in cell_type.topology[:-1] for part in parts):
        first, sides = cell_type.corners[part[0]], cell_type.corners[part[1:]] - cell_type.corners[part[0]]
        along = (np.linalg.pinv(jacobian @ sides.T) @ jacobian @ (target - first)[..., None])[..., 0]
        foot = first + along @ sides
        distance = norms((jacobian @ (foot - target)[..., None])[..., 0])
        nearer = (along >= 0).all(axis=1) & (along.sum(axis=1) <= 1) & (distance < least)
        best[outside[nearer]], least[nearer] = foot[nearer], distance[nearer]
    return best
