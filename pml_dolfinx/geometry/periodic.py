"""Telling gmsh to mesh periodic sides alike."""

from typing import Any

import numpy as np

from pml_dolfinx.domain.tags import Tags
from pml_dolfinx.errors import InputError
from pml_dolfinx.support.arrays import Array

_ALIKE = 1e-5
"""How far two entities may be from copies, as a share of the sides. OpenCASCADE's bounding boxes are not tight."""

_SMALLEST = 9e-7
"""In a model that is smaller than about 1e-6, gmsh copies curves the wrong way round and then never finishes."""


def mesh_sides_alike(gmsh: Any, tags: Tags) -> None:
    """Make the mesh of each curve or surface of a second side a copy of that on the first."""
    model, dim = gmsh.model, tags.dim - 1
    for pair in tags.periodic_pairs:
        first, second = (model.getEntitiesForPhysicalGroup(dim, tags.boundaries[side].tag).tolist() for side in pair)
        here, there = (np.array([_marks(model, dim, tag) for tag in side]) for side in (first, second))
        shift = there[:, 0].mean(axis=0) - here[:, 0].mean(axis=0)
        misses = abs(there[:, None] - shift - here).max(axis=(2, 3))
        names = " and ".join(repr(tags.boundaries[side].name) for side in pair)
        advice = f"Draw the one as a moved copy of the other, with the same {'points' if dim == 1 else 'curves'} on it."
        size = np.ptp(np.concatenate([here, there]), axis=(0, 1)).max()
        if len(first) != len(second) or misses.min(axis=1).max() > _ALIKE * size:
            raise InputError(f"The periodic sides {names} are not alike. {advice}")
        if np.linalg.norm(shift) < _SMALLEST:
            raise InputError(
                f"The periodic sides {names} are too close in the drawing's own numbers for gmsh to mesh them alike. "
                'Draw the cell in a smaller unit, and set length_unit, such as "um" or "nm".'
            )
        for copy, original in zip(second, np.array(first)[misses.argmin(axis=1)].tolist(), strict=True):
            # The drawing may have paired them the other way round, and gmsh cannot mesh a copy of its own copy.
            way = -1 if model.mesh.getPeriodic(dim, [original])[0] == copy else 1
            translation = np.eye(4)
            translation[:3, 3] = way * shift
            try:
                model.mesh.setPeriodic(dim, *([copy], [original])[::way], translation.ravel())
            except Exception as error:  # gmsh has no class of its own.
                raise InputError(f"gmsh cannot mesh the periodic sides {names} alike: {error}. {advice}") from error


def _marks(model: Any, dim: int, tag: int) -> Array:
    """Return points that move with an entity: the mean of its corners, and the corners of its bounding box."""
    edges = [(1, tag)] if dim == 1 else model.getBoundary([(dim, tag)], combined=False, oriented=False)
    corners = {corner for _, edge in edges for corner in model.getAdjacencies(1, edge)[1]}
    box = np.reshape(model.getBoundingBox(dim, tag), (2, 3))
    return np.vstack([np.mean([model.getValue(0, corner, []) for corner in corners] or box, axis=0), box])
