"""The part of the layer that a stack of strata runs into. Over a half-space it ends at a cut through the layer."""

from dataclasses import replace

import numpy as np

from pml_dolfinx.domain.guides import Guide
from pml_dolfinx.fem.space import Space
from pml_dolfinx.mesh.mesh import END, LAYER, NONE, Mesh
from pml_dolfinx.physics.layer_stretch import LayerStretch
from pml_dolfinx.support.arrays import Array, norms, unit
from pml_dolfinx.support.frozen import frozen

_SLACK = 1e-7
"""What counts as no angle, or as no distance beside the size of a guide."""
_STEEPEST = 0.8
"""The least cosine between a cut and the normal of the strata. Along a flatter one, a backward wave would grow."""
_OFF_AXIS = 0.2
"""The least radius of a cut over that of the open boundary, since a cylindrical wave is singular on its axis."""


@frozen(eq=False)
class LayerPart:
    """This rank's share of it.

    Attributes:
        guide: The guide, with each half-space ending where the cut begins.
        cells: Marks the cells.
        borders: Marks the vertices of each piece of its border, (pieces, vertices). That is the open boundary and the
            cuts. Facets inside the part may be among them, and do no harm.
        start: The least coordinate along the guide's axis, or the least radius.
    """

    guide: Guide
    cells: Array
    borders: Array
    start: float


def _offsets(mesh: Mesh, layer: LayerStretch) -> Array:
    """Return how far each vertex lies from its foot on the open boundary."""
    return layer.thickness * np.einsum("vs,vsi->vi", mesh.depths, mesh.directions)


def plane_part(space: Space, layer: LayerStretch, guide: Guide, off_axis: bool) -> LayerPart | None:
    """Find it on a plane mesh, where a cut is a line of cells, or return None if none fits. It is collective."""
    mesh, axis, normal, heights = space.mesh, guide.axis, guide.normal, guide.heights.copy()
    slack, offsets = _SLACK * np.ptp(heights), _offsets(mesh, layer)
    feet, directions = mesh.points - offsets, unit(offsets)
    ahead = feet @ axis + (offsets @ axis if layer.box else 0)
    on_walls = np.zeros(len(feet), dtype=bool)
    on_walls[mesh.facet_vertices(*np.nonzero(~np.isin(mesh.facet_tags, (NONE, END))))] = True
    at, leaning = feet @ normal, directions @ axis
    middles, onward = at[mesh.cells].mean(axis=1), ahead[mesh.cells].mean(axis=1)
    cells = ((offsets @ axis)[mesh.cells].mean(axis=1) > 0) & (middles > heights[0]) & (middles < heights[-1])
    borders, starts = [~mesh.depths.any(axis=1)], []
    for end, sign in ((0, -1), (-1, 1)):
        if guide.walls[end] != NONE:
            continue
        face, margin = guide.heights[end - sign], 0.05 * abs(guide.heights[end] - guide.heights[end - sign])
        fit = (sign * directions @ normal > _STEEPEST) & (leaning > -0.1) & ((mesh.depths > 0).sum(axis=1) == 1)
        fit &= (sign * (at - face) > slack) & (sign * (at - guide.heights[end]) < margin) & ~on_walls
        fit &= ahead > (_OFF_AXIS * (guide.outline @ axis).max() if off_axis else -np.inf)
        # The steepest line, and of several the furthest out.
        rows = np.column_stack([np.round(abs(leaning[fit]) / _SLACK), -ahead[fit], at[fit]])
        found = np.concatenate(space.comm.allgather(rows[np.lexsort(rows.T[1::-1])[:1]]))
        if not len(found):
            return None
        _, behind, heights[end] = found[np.lexsort(found.T[1::-1])[0]]
        cells = np.where(sign * (middles - face) > 0, onward > slack - behind, cells)
        borders.append((abs(ahead + behind) < slack) & (abs(at - heights[end]) < slack))
        starts.append(-behind)
    start = min([*starts, *(guide.on_outline(heights) @ axis)])
    return LayerPart(replace(guide, heights=heights), cells & (mesh.cell_tags == LAYER), np.array(borders), start)


def ring_part(space: Space, layer: LayerStretch, guide: Guide) -> LayerPart | None:
    """Find it in 3D, where it is all of the layer that runs outwards at all. It is collective.

    Over a half-space the rest must be a flat floor, whose layer runs straight down, well around the strata's centre.
    """
    assert guide.ring is not None
    mesh, normal, ring, offsets = space.mesh, guide.normal, guide.ring, _offsets(space.mesh, layer)
    flatten, slack = np.eye(3) - np.outer(normal, normal), _SLACK * np.ptp(guide.heights)
    inner = norms(offsets @ flatten) <= _SLACK * norms(offsets)
    at, feet = (mesh.points - offsets) @ normal, (mesh.points - offsets - ring.centre) @ flatten
    low, high = (guide.heights[end] if guide.walls[end] != NONE else sign * np.inf for end, sign in ((0, -1), (-1, 1)))
    middles = at[mesh.cells].mean(axis=1)
    cells = ~inner[mesh.cells].all(axis=1) & (middles > low) & (middles < high)
    corners = feet[mesh.cells[cells]]
    on_floor = (abs(at[:, None] - guide.heights[[0, -1]]) < slack).any(axis=1)
    # Seen along the normal, a cell that stands on the floor or on a slope may not cover the centre.
    covers = norms(corners.mean(axis=1)) <= norms(corners - corners.mean(axis=1, keepdims=True)).max(axis=1, initial=0)
    covers &= NONE in guide.walls and on_floor[mesh.cells[cells]].any(axis=1)
    covers &= (np.einsum("cvi,cwi->cvw", corners, corners) <= 0).any(axis=(1, 2))
    uneven = (inner & mesh.depths.any(axis=1) & ~on_floor)[mesh.cells[cells]].any()
    shares = space.comm.allgather((norms(corners).min(initial=np.inf), covers.any() or uneven))
    start = min(radius for radius, _ in shares)
    if any(fault for _, fault in shares) or start < _OFF_AXIS * ring.radii[0]:
        return None
    return LayerPart(guide, cells, inner[None], float(start))
