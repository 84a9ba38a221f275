"""A first look at the geometry, from a coarse mesh: what every rank must know before any long work."""

from typing import Any

import numpy as np

from pml_dolfinx.domain import source_places, thin_walls
from pml_dolfinx.domain.bars import Bar
from pml_dolfinx.domain.coordinates import outside
from pml_dolfinx.domain.domain import Domain
from pml_dolfinx.domain.guides import Guide, find_guides
from pml_dolfinx.domain.open_boundary import InfiniteWalls, OpenBoundary
from pml_dolfinx.domain.ports import PortPlane, port_planes
from pml_dolfinx.domain.tags import Groups, Tags
from pml_dolfinx.mesh.locate import locate
from pml_dolfinx.mesh.mesh import AXIS, NONE, OPEN, USER, Mesh, Period
from pml_dolfinx.model.boundaries import PML, DtN, Sommerfeld
from pml_dolfinx.support.arrays import Array
from pml_dolfinx.support.frozen import frozen


@frozen
class Wall:
    """A wall where it meets the open boundary. Its normal points out of `region`."""

    facet_tag: int
    point: Array
    normal: Array
    region: int


@frozen
class GeometrySummary:
    """Facts about a geometry.

    Attributes:
        groups: Its physical groups.
        bounds: The corners of its bounding box.
        volume: The measure of the user's region.
        regions: Some points in each region.
        boundaries: Some points on each facet tag.
        touching: The regions that each of those bounds.
        open_boundary: Some points on the open boundary, for each region that reaches it.
        open_normals: The outward normals at those.
        walls: The walls that meet the open boundary, other than the axis.
        interfaces: The interfaces that do, each as two walls with the tag `NONE`.
        circle: The centre and radius of the DtN map.
        source_regions: The region that holds each point source, by its position, and then any others that it touches.
        clear_sources: The region of each point source, by its position, that has no wall or interface beside it and
            whose image in a floor lies in the ground.
        guides: The plates, films, strata and bars that run into the layer.
        ports: Where each port lies.
        source_facets: For each facet tag with a source, the pairs of regions that it lies between.
        source_curves: The curves in 3D that carry sources, by their physical numbers.
        periods: Its pairs of periodic sides, which are not among the walls.
        reversals: For each moving wall of no thickness whose normal changes sides, a point where it does.
        omissions: Warnings of features of the drawing that the problem ignores.
    """

    groups: Groups
    bounds: Array
    volume: float
    regions: dict[int, Array]
    boundaries: dict[int, Array]
    touching: dict[int, list[int]]
    open_boundary: dict[int, Array]
    open_normals: dict[int, Array]
    walls: list[Wall]
    circle: tuple[Array, float] | None
    source_regions: dict[tuple[float, ...], list[int]]
    clear_sources: dict[tuple[float, ...], int]
    interfaces: list[Wall]
    guides: list[Guide | Bar]
    ports: list[PortPlane]
    source_facets: dict[int, Array]
    source_curves: dict[int, source_places.SourceCurve]
    periods: tuple[Period, ...]
    reversals: dict[int, Array]
    omissions: tuple[str, ...]

    @property
    def diameter(self) -> float:
        """The longest side of the bounding box."""
        return float(np.ptp(self.bounds, axis=0).max())


def thinned(rows: Array, most: int) -> Array:
    """Return at most so many rows, spread over all of them."""
    return rows[np.unique(np.linspace(0, len(rows) - 1, min(len(rows), most)).astype(int))]


def open_tags(tags: Tags) -> tuple[int, ...]:
    """Return the tags through which waves leave."""
    return (OPEN, *tags.facet_tags(Sommerfeld))


def require_inside(domain: Domain, points: Any, what: str) -> Array:
    """Refuse points outside the user's region or on a wall of no thickness, and return the cell of each."""
    mesh, tags = domain.mesh, domain.tags
    x = tags.coordinates.to_mesh(tags.coordinates.points(points, what))[0]
    slack = 1e-6 * mesh.diameter + 0.3 * domain.deviation
    cells, _, distance = locate(mesh, x, slack, np.flatnonzero(mesh.cell_tags == USER))
    if len(missed := np.flatnonzero(np.isinf(distance))):
        raise outside(what, points, missed[0], len(missed) - 1)
    thin_walls.refuse_ambiguous(thin_walls.touched(mesh, x, slack), x, tags, what)
    return cells


def _samples(mesh: Mesh, facets: dict[int, Array]) -> tuple[dict[int, Array], dict[int, Array]]:
    """Return some points on each set of facets, and the normals there."""
    points, normals = {}, {}
    for key, chosen in facets.items():
        cells, numbers = thinned(np.argwhere(chosen), 1000).T
        both = mesh.normals(cells, numbers, mesh.cell_type.facet.quadrature(7)[0])
        points[key], normals[key] = (array.reshape(-1, mesh.dim) for array in both)
    return points, normals


def _regions_at(domain: Domain, x: Array) -> list[int]:
    """Return the regions that one point lies in or on."""
    mesh, slack = domain.mesh, 1e-6 * domain.mesh.diameter + 0.3 * domain.deviation
    regions = np.unique(mesh.regions).tolist()
    if len(regions) == 1:
        return regions
    return [tag for tag in regions if np.isfinite(locate(mesh, x, slack, np.flatnonzero(mesh.regions == tag))[2]).all()]


def _is_clear(mesh: Mesh, x: Array, region: int, floors: list[Wall]) -> bool:
    """Tell whether a small disc around a point lies in one region, and its images lie behind floors, in no cell."""
    disc = x + 0.01 * x[0] * np.append(0, np.exp(2j * np.pi * np.arange(12) / 12)).view(float).reshape(-1, 2)
    for floor in floors:
        heights = (floor.point - disc) @ floor.normal
        images = disc + 2 * heights[:, None] * floor.normal
        if heights.min() < 0 or np.isfinite(locate(mesh, images, 1e-9 * mesh.diameter)[2]).any():
            return False
    cells, _, distance = locate(mesh, disc, 1e-9 * mesh.diameter)
    return bool(np.isfinite(distance).all() and (mesh.regions[cells] == region).all())


def _ends(mesh: Mesh, rows: InfiniteWalls) -> tuple[list[Wall], list[Wall]]:
    """Return the walls that meet the open boundary, and both faces of the interfaces that do."""
    walls, interfaces = [], []
    for tag, x, normal, (region, beyond) in zip(
        rows.facet_tags.tolist(), mesh.points[rows.vertices], rows.normals, rows.regions.tolist(), strict=True
    ):
        if tag == NONE:
            interfaces += [Wall(tag, x, normal, region), Wall(tag, x, -normal, beyond)]
        elif tag != AXIS:
            walls.append(Wall(tag, x, normal, region))
    return walls, interfaces


def summarise(domain: Domain) -> GeometrySummary:
    """Describe a mesh, and refuse point sources outside it."""
    mesh, tags = domain.mesh, domain.tags
    source_facets = source_places.facing_regions(mesh, tags, open_tags(tags))
    curves = {group: source_places.source_curve(domain, group, open_tags(tags)) for group in domain.curves}
    inside = mesh.cell_type.quadrature(6)[0]
    regions = {
        tag: mesh.place(thinned(np.flatnonzero(mesh.regions == tag), 2000), inside).reshape(-1, mesh.dim)
        for tag in np.unique(mesh.regions).tolist()
    }
    is_open = np.isin(mesh.facet_tags, open_tags(tags))
    reaching = np.unique(mesh.regions[is_open.any(axis=1)]).tolist()
    open_boundary, open_normals = _samples(mesh, {tag: is_open & (mesh.regions == tag)[:, None] for tag in reaching})
    facet_tags = np.unique(mesh.facet_tags[mesh.facet_tags >= 0]).tolist()
    boundaries, _ = _samples(mesh, {facet_tag: mesh.facet_tags == facet_tag for facet_tag in facet_tags})
    infinite_walls = OpenBoundary(mesh, tags, open_tags(tags)).infinite_walls
    walls, interfaces = _ends(mesh, infinite_walls)

    circle = OpenBoundary(mesh, tags).sphere if isinstance(tags.closure, DtN) else None
    clear, beside = {}, {}
    for place in (place for source in tags.spec.sources for place in source_places.positions(source, tags)):
        (cell,) = require_inside(domain, place, "point source")
        x = tags.coordinates.to_mesh(tags.coordinates.points(place, "point source"))[0]
        beside[place] = list(dict.fromkeys([int(mesh.regions[cell]), *_regions_at(domain, x)]))
        if tags.coordinates.revolved and _is_clear(mesh, x[0], mesh.regions[cell], walls[:1]):
            clear[place] = int(mesh.regions[cell])
    touching = {tag: np.unique(mesh.regions[(mesh.facet_tags == tag).any(axis=1)]).tolist() for tag in facet_tags}
    bounds = np.array([mesh.points.min(axis=0), mesh.points.max(axis=0)])
    volume = float(mesh.volumes[mesh.cell_tags == USER].sum())
    return GeometrySummary(
        *(tags.groups, bounds, volume, regions, boundaries, touching),
        *(open_boundary, open_normals, walls, circle, beside, clear),
        interfaces=interfaces,
        guides=find_guides(OpenBoundary(mesh, tags)) if isinstance(tags.closure, PML) else [],
        ports=port_planes(mesh, tags, [item.points for item in curves.values()]),
        source_curves=curves,
        source_facets=source_facets,
        periods=mesh.periods,
        reversals=thin_walls.reversals(mesh, tags),
        omissions=domain.omissions,
    )
