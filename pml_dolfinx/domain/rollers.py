"""Rollers on a curved wall, which hold the solid wherever their facets meet at a kink."""

from collections.abc import Iterator

import numpy as np

from pml_dolfinx.domain.tags import Tags
from pml_dolfinx.mesh.mesh import Mesh
from pml_dolfinx.mesh.topology import identify
from pml_dolfinx.model.boundaries import Roller
from pml_dolfinx.support.arrays import unit

SMOOTH = np.radians(2)
"""A solid slides over a kink that is slighter than this. The facets of a curved wall meet at such kinks."""

_CORNER = np.radians(28)
"""A kink that is sharper than this is taken to be meant, as in a sector of 30°."""

_SEVERAL = 3
"""So many kinks between the two are taken for a curve."""

_SLIDING_ORDER = 5
"""Cubic facets on a curved surface meet at up to 5°. That is more than `SMOOTH`, so those nodes would stick."""


def least_order(mesh: Mesh, tags: Tags) -> int:
    """Return the least order of curved cells at which a solid slides freely along all its smooth rollers."""
    cells, facets = np.nonzero(np.isin(mesh.facet_tags, tags.facet_tags(Roller)))
    if mesh.dim < 3 or not len(cells):
        return 1
    normals = mesh.normals(cells, facets, mesh.cell_type.facet.corners)[1]
    return _SLIDING_ORDER if np.ptp(normals, axis=1).max() > SMOOTH else 1


def faceted_rollers(mesh: Mesh, tags: Tags) -> Iterator[str]:
    """Yield a warning for each. Every kink holds the solid, so finer facets do not tend to the curved wall's answer."""
    corners = np.array(mesh.cell_type.facet.topology[-2])
    for facet_tag in tags.facet_tags(Roller):
        cells, facets = np.nonzero(mesh.facet_tags == facet_tag)
        if not len(cells):
            continue
        normals = mesh.normals(cells, facets, mesh.cell_type.facet.corners)[1][:, corners].mean(axis=2)
        numbers = identify(mesh.facet_vertices(cells, facets)[:, corners]).ravel()
        order = np.argsort(numbers)
        normals = unit(normals.reshape(-1, mesh.dim))[order]
        cosines = (normals[1:] * normals[:-1]).sum(axis=1)[np.diff(numbers[order]) == 0]
        if (count := ((np.cos(_CORNER) < cosines) & (cosines < np.cos(SMOOTH))).sum()) >= _SEVERAL:
            yield (
                f"The roller on {tags.boundary_name(facet_tag)} has {count} slight kinks, over which the solid cannot "
                "slide. If it stands for a curved wall, the answer is far from that wall's. Give the curve itself, or "
                "a mesh of the second order."
            )
