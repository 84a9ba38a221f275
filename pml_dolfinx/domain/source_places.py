"""Where the sources are that name a part of the geometry: on physical points, curves or surfaces."""

import numpy as np

from pml_dolfinx.domain import thin_walls
from pml_dolfinx.domain.domain import Domain
from pml_dolfinx.domain.tags import Tags, group_name
from pml_dolfinx.errors import InputError
from pml_dolfinx.mesh.curves import Curve
from pml_dolfinx.mesh.locate import locate
from pml_dolfinx.mesh.mesh import NONE, OPEN, USER, Mesh
from pml_dolfinx.model.sources import DistributedSource, PointSource, Source
from pml_dolfinx.support.arrays import Array, shown
from pml_dolfinx.support.frozen import frozen

_CURVE_SAMPLES = 200


@frozen(eq=False)
class SourceCurve:
    """A curve in 3D that carries a source.

    Attributes:
        points: Some points along it.
        regions: For each region that it touches, which of those points lie in it or on it.
        volume: That of the smallest of those regions.
    """

    curve: Curve
    points: Array
    regions: dict[int, Array]
    volume: float


def positions(source: Source, tags: Tags) -> tuple[tuple[float, ...], ...]:
    """Return the points at which a source acts, or none if it is not at points of the mesh."""
    if isinstance(source, PointSource):
        return tags.points(source.position) if isinstance(source.position, str | int) else (tuple(source.position),)
    if isinstance(source, DistributedSource) and tags.source_facet_tag(source.group) is None:
        return tags.points(source.group) if tags.source_curve(source.group) is None else ()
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


def _endless(name: str) -> InputError:
    return InputError(
        f"The source on {name!r} meets the open boundary, but cannot extend to infinity. End it inside the region, or "
        "draw the open boundary further out."
    )


def source_curve(domain: Domain, group: int, open_tags: tuple[int, ...]) -> SourceCurve:
    """Find the regions that a curve runs through, and refuse one that cannot carry a source."""
    mesh, curve, name = domain.mesh, domain.curves[group], group_name(domain.tags.groups.curves, group)
    if not len(curve.pieces):
        raise InputError(f"The source on {name!r} lies on no curve. Add one to that physical group.")
    x = curve.cut_to(curve.lengths.sum() / _CURVE_SAMPLES).at(np.array([-1.0, 1.0])).reshape(-1, 3)
    slack, regions, volumes = 1e-6 * mesh.diameter + 2 * domain.deviation, {}, []
    for region in np.unique(mesh.regions).tolist():
        cells = np.flatnonzero((mesh.regions == region) & (mesh.cell_tags == USER))
        if len(cells) and (inside := np.isfinite(locate(mesh, x, slack, cells)[2])).any():
            regions[region] = inside
            volumes.append(float(mesh.volumes[cells].sum()))
    for point in x[~np.any([np.zeros(len(x)), *regions.values()], axis=0)]:
        raise InputError(
            f"The source on {name!r} is outside the region at {shown(point)}. Keep its curve out of holes and layers, "
            "and inside the open boundary."
        )
    if (thin_walls.lying_on(mesh, np.isin(mesh.facet_tags, open_tags), x, slack) != NONE).any():
        raise _endless(name)
    # A curve may cross a wall of no thickness, or end on it. Only a piece with both ends on one is ambiguous.
    walls = thin_walls.touched(mesh, x, slack).reshape(-1, 2).min(axis=1)
    thin_walls.refuse_ambiguous(walls, x[::2], domain.tags, f"source on {name!r}")
    return SourceCurve(curve, x, regions, min(volumes))


def facing_regions(mesh: Mesh, tags: Tags, open_tags: tuple[int, ...]) -> dict[int, Array]:
    """Return for each facet tag with a source the pairs of regions that its facets lie between; −1 is the outside."""
    pairs = {}
    on_open_boundary = mesh.facet_vertices(*np.nonzero(np.isin(mesh.facet_tags, (OPEN, *open_tags))))
    for facet_tag in tags.loaded:
        cells, facets = np.nonzero(mesh.facet_tags == facet_tag)
        if np.isin(mesh.facet_vertices(cells, facets), on_open_boundary).any():
            raise _endless(tags.boundaries[facet_tag].name)
        across = mesh.across[cells, facets]
        pairs[facet_tag] = np.unique([mesh.regions[cells], np.where(across < 0, -1, mesh.regions[across])], axis=1).T
    return pairs
