"""Users' points and directions, which in an axisymmetric problem may be (r, z) or Cartesian."""

from typing import Any

import numpy as np

from pml_dolfinx.domain.tags import Tags
from pml_dolfinx.errors import InputError
from pml_dolfinx.support.arrays import Array, norms, shown


def in_space(vectors: Any, tags: Tags, what: str) -> Array:
    """Check one vector or a list of them, and return them as rows. Axisymmetric ones come back Cartesian."""
    lengths = (2, 3) if tags.spec.axisymmetric else (tags.dim,)
    need = "2 coordinates (r, z) or 3 (x, y, z)" if len(lengths) > 1 else f"{tags.dim} coordinates"
    try:
        rows = np.asarray(vectors).astype(float, casting="same_kind")
    except (TypeError, ValueError) as error:
        raise InputError(f"Each {what} must be a list of {need}, all real and all of one length.") from error
    rows = rows.reshape(0, lengths[-1]) if rows.shape == (0,) else np.atleast_2d(rows)
    if rows.ndim != 2 or rows.shape[1] not in lengths:
        raise InputError(f"A {what} has {rows.shape[-1]} coordinates, but this geometry needs {need} for each.")
    if not np.isfinite(rows).all():
        raise InputError(f"The {what} {shown(rows[np.isfinite(rows).all(axis=1).argmin()])} is not finite.")
    return np.insert(rows, 1, 0.0, axis=1) if len(lengths) > 1 and rows.shape[1] == 2 else rows


def directions_in_space(vectors: Any, tags: Tags) -> Array:
    """Check directions and normalise them."""
    rows = in_space(vectors, tags, "direction")
    if not norms(rows).all():
        raise InputError("A direction is the zero vector. Give it a length.")
    return rows / norms(rows)[:, None]


def on_mesh(points: Array, tags: Tags) -> tuple[Array, Array]:
    """Return the mesh coordinates of points from `in_space`, and their azimuths."""
    if not tags.spec.axisymmetric:
        return points, np.zeros(len(points))
    x, y, z = points.T
    return np.column_stack([np.hypot(x, y), z]), np.arctan2(y, x)


def from_mesh(points: Array, tags: Tags) -> Array:
    """Return mesh coordinates, taken at the azimuth zero, as points in space."""
    return np.insert(points, 1, 0.0, axis=-1) if tags.spec.axisymmetric else points


def outside(what: str, given: Any, index: int, others: int) -> InputError:
    """Return the error for a point that is not in the region."""
    more = f", and so are {others} more" if others else ""
    return InputError(
        f"The {what} at {shown(np.atleast_2d(np.asarray(given, dtype=float))[index])} is outside the region{more}. "
        "Move it inside: not into a hole, a layer or beyond the open boundary."
    )
