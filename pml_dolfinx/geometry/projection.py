"""Projecting points onto the surfaces of a gmsh model."""

import numpy as np

from pml_dolfinx.geometry.drawing import Drawing
from pml_dolfinx.support.arrays import Array, batches, invert, norms


def project(drawing: Drawing, surface: int, points: Array, corners: Array | None = None) -> Array:
    """Return the nearest points of a surface to some rows of points.

    On a surface with creases, each row lies in one edge or face of the mesh, and `corners` has the parameters at its
    vertices. The points then stay on the patch or the crease that it lies on.
    """
    flat = points.reshape(-1, 3)
    if corners is not None:
        start, low, high = (np.repeat(uv, points.shape[1], axis=0) for uv in _patch(drawing, surface, corners))
        return _descend(drawing, surface, flat, start, low, high)[0].reshape(points.shape)
    if drawing.model.getType(2, surface) != "Surface":
        return _closest(drawing, surface, points)
    # On the built-in kernel's surfaces, Gauss–Newton steps are far sooner than gmsh's own search.
    low, high = drawing.model.getParametrizationBounds(2, surface)
    lattice = low + (high - low) * (np.indices((16, 16)).reshape(2, -1).T + 0.5) / 16
    samples = drawing.on_surface(surface, lattice)
    start = lattice[np.concatenate([norms(some[:, None] - samples).argmin(axis=1) for some in batches(flat, 4096)])]
    placed, lost = _descend(drawing, surface, flat, start, *(np.broadcast_to(uv, start.shape) for uv in (low, high)))
    if len(lost):
        placed[lost] = _closest(drawing, surface, flat[lost])
    return placed.reshape(points.shape)


def _closest(drawing: Drawing, surface: int, points: Array) -> Array:
    return np.reshape(drawing.model.getClosestPoint(2, surface, points.ravel())[0], points.shape)


def _patch(drawing: Drawing, surface: int, corners: Array) -> tuple[Array, Array, Array]:
    """Return the middle of each edge or face in the surface's parameters, and the bounds of its patch."""
    corners, rows = corners.copy(), np.arange(len(corners))
    low, high = np.zeros((2, len(corners), 2))
    for axis, edges in enumerate(drawing.patches(surface)):
        values, slack = corners[..., axis], 1e-6 * np.ptp(edges)
        # A vertex on a seam or a pole has two values or more. It takes the one on the side of the other vertices.
        inner = values[rows, abs(values - edges[[0, -1]].mean()).argmin(axis=1), None]
        other = corners.copy()
        other[..., axis] = np.where(inner < edges[[0, -1]].mean(), edges[0], edges[-1])
        x = drawing.on_surface(surface, corners)
        same = norms(drawing.on_surface(surface, other) - x) < 1e-6 * norms(x[:, :1] - x[:, 1:2])
        values[same] = other[same, axis]
        low[:, axis] = edges[(np.searchsorted(edges, values.min(axis=1) + slack) - 1).clip(min=0)]
        high[:, axis] = edges[np.searchsorted(edges, values.max(axis=1) - slack).clip(max=len(edges) - 1)]
    return corners.mean(axis=1), low, high


def _descend(
    drawing: Drawing, surface: int, points: Array, start: Array, low: Array, high: Array
) -> tuple[Array, Array]:
    """Project points by Gauss–Newton steps within bounds on the parameters. Return also which did not settle."""
    first, last = drawing.model.getParametrizationBounds(2, surface)
    widths = np.where(high > low, high - low, 1e-3 * (last - first))
    u, active = start.copy(), np.arange(len(points))
    for _ in range(30):
        width, floor, ceiling = widths[active], low[active], high[active]
        offsets = 1e-4 * width[:, None] * np.eye(2)
        free = ceiling > floor
        centre = np.where(free, np.clip(u[active], floor + 1e-4 * width, ceiling - 1e-4 * width), floor)[:, None]
        tangents = drawing.on_surface(surface, centre + offsets) - drawing.on_surface(surface, centre - offsets)
        tangents *= free[..., None]
        metric = tangents @ tangents.swapaxes(1, 2) + ~free[..., None] * np.eye(2)
        miss = points[active] - drawing.on_surface(surface, u[active])
        step = 2e-4 * (invert(metric)[0] @ tangents @ miss[..., None])[..., 0]
        u[active] = np.clip(u[active] + np.clip(step, -0.1, 0.1) * width, floor, ceiling)
        active = active[~(norms(step) < 1e-12)]
        if not len(active):
            break
    return drawing.on_surface(surface, u), active
