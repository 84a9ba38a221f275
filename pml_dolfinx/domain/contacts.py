"""Places where a fluid or a solid touches itself in a point only, with the other medium between.

Two solids meet at a corner in water; a crack in a solid opens into it; a thin wall in the water ends on a solid. All
cells there share one vertex, since the interfaces join them. It would weld the solid, or let sound through the wall.
"""

from dataclasses import replace

import numpy as np

from pml_dolfinx.domain.tags import Tags
from pml_dolfinx.errors import InputError
from pml_dolfinx.mesh.mesh import OPEN, WALL, Mesh
from pml_dolfinx.mesh.pinches import cut_open, shared_by_fans
from pml_dolfinx.mesh.refinement import refine_until
from pml_dolfinx.support.arrays import Array, shown

_GAP = 0.01
"""The length of interface that is given up at such a point, over the region's size and the geometry's error."""

_WIDEST, _NARROWEST = 1e-4, 1e-9
"""The limits of that length, over the region's size."""


def _kinds(mesh: Mesh, tags: Tags) -> Array:
    """Number the cells by the field that lives in them."""
    classes = [type(material) for material in tags.materials.values()]
    numbers = {region: classes.index(kind) for region, kind in zip(tags.materials, classes, strict=True)}
    regions, index = np.unique(mesh.regions, return_inverse=True)
    return np.array([numbers[region] for region in regions.tolist()])[index]


def without_contacts(mesh: Mesh, tags: Tags, error: float) -> Mesh:
    """Part the media over a tiny length around each such point of a plane mesh. In 3D, refuse a line of them.

    A single point in 3D needs nothing: what passes through it vanishes with the size of the cells.
    """
    if not (kinds := _kinds(mesh, tags)).any():
        return mesh
    ridges = shared_by_fans(mesh, kinds)
    ridges = ridges[~np.isin(ridges, mesh.facet_vertices(*np.nonzero(mesh.facet_tags == OPEN))).all(axis=1)]
    if not len(ridges):
        return mesh
    if mesh.dim == 3:
        raise InputError(
            f"Near {shown(mesh.points[ridges[0]].mean(axis=0))} two solids touch along an edge in a fluid, or a crack "
            "or a wall of no thickness ends on the surface between a fluid and a solid. That cannot be solved in 3D. "
            "Separate or overlap the bodies, or give the crack or the wall a thickness."
        )
    gap = np.clip(_GAP * error, _NARROWEST, _WIDEST) * mesh.diameter
    mesh = refine_until(mesh, lambda fine: np.isin(fine.cells, ridges).any(axis=1) & (fine.sizes > gap))
    kinds, at_contact = _kinds(mesh, tags), np.isin(mesh.cells[:, mesh.cell_type.facets], ridges).any(axis=2)
    parted = at_contact & (mesh.across >= 0) & (kinds[mesh.across] != kinds[:, None])
    return cut_open(replace(mesh, facet_tags=np.where(parted, WALL, mesh.facet_tags)), [WALL])
