"""Where the sources are that name a part of the geometry: on physical points, curves or surfaces."""

import numpy as np

from pml_dolfinx.domain.tags import Tags
from pml_dolfinx.errors import InputError
from pml_dolfinx.mesh.mesh import NONE, OPEN, Mesh
from pml_dolfinx.model.sources import DistributedSource, PointSource, Source
from pml_dolfinx.support.arrays import Array


def positions(source: Source, tags: Tags) -> tuple[tuple[float, ...], ...]:
    """Return the points at which a source acts, or none if it is not at points of the mesh."""
    if isinstance(source, PointSource):
        return tags.points(source.position) if isinstance(source.position, str | int) else (tuple(source.position),)
    if isinstance(source, DistributedSource) and tags.source_facet_tag(source.group) is None:
        return tags.points(source.group)
    return ()


def check_facets(mesh: Mesh, tags: Tags, facet_tag: int, own: Array, facet_tags: Array) -> None:
    """Refuse the facets `own` of a source unless they are free to carry it. `facet_tags` are those given so far."""
    place = f"The source on {tags.boundaries[facet_tag].name!r}"
    if not own.any():
        raise InputError(
            f"{place} lies on no facet of the mesh, or only on the axis. Embed its curve or surface in the region "
            "with In Surface, In Volume or BooleanFragments."
        )
    for other in np.unique(facet_tags[own & (facet_tags != NONE)]):
        raise InputError(f"{place} shares facets with {tags.boundary_name(other)}. Take them out of one of the two.")
    if np.isin(mesh.regions[own.any(axis=1)], tags.drawn).any():
        raise InputError(f"{place} reaches into the layer. Keep it inside the region.")
    if len(np.unique(mesh.across[own] < 0)) > 1:
        raise InputError(f"{place} lies partly on the boundary and partly inside. Give each part a name and a source.")


def facing_regions(mesh: Mesh, tags: Tags, open_tags: tuple[int, ...]) -> dict[int, Array]:
    """Return for each facet tag with a source the pairs of regions that its facets lie between; −1 is the outside."""
    pairs = {}
    on_open_boundary = mesh.facet_vertices(*np.nonzero(np.isin(mesh.facet_tags, (OPEN, *open_tags))))
    for facet_tag in tags.loaded:
        cells, facets = np.nonzero(mesh.facet_tags == facet_tag)
        if np.isin(mesh.facet_vertices(cells, facets), on_open_boundary).any():
            raise InputError(
                f"The source on {tags.boundaries[facet_tag].name!r} meets the open boundary, but cannot extend to "
                "infinity. End it inside the region, or draw the open boundary further out."
            )
        across = mesh.across[cells, facets]
        pairs[facet_tag] = np.unique([mesh.regions[cells], np.where(across < 0, -1, mesh.regions[across])], axis=1).T
    return pairs
