"""Warning of what is drawn but has no condition: periodic sides, inner walls and the slope of the horizon."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from pml_dolfinx.domain.open_boundary import OpenBoundary
from pml_dolfinx.domain.summary import open_tags, thinned
from pml_dolfinx.domain.tags import Tags
from pml_dolfinx.geometry.reading import GmshMesh
from pml_dolfinx.mesh.mesh import AXIS, NONE, OPEN, WALL, Mesh
from pml_dolfinx.mesh.topology import find, identify
from pml_dolfinx.model.boundaries import Impedance, Port
from pml_dolfinx.support.arrays import Array, norms, shown, unit

_SHORT = 0.05
"""A last straight piece of ground is too short to be meant as its slope, below this share of the model's width."""
_LEAST_TILT, _MOST_TILT = math.radians(0.25), math.radians(60)
"""A slighter tilt lifts the ground by less than 0.5% of the distance. A steeper one is a flange or a cliff."""
_SECTIONS = 40
"""The most places at which a wall or interface is looked at where it meets the open boundary."""


def unlisted(gmsh: Any, reading: GmshMesh, mesh: Mesh, tags: Tags) -> Iterator[str]:
    """Yield the warnings about curves and surfaces that lack a condition. `mesh` is that of `reading`, with tags."""
    dim, facets = mesh.dim - 1, mesh.cells[:, mesh.cell_type.facets]
    kind = ("curve", "surface")[dim - 1]

    def on(entities: Any) -> Array:
        return find(facets, np.concatenate([facets[:0, 0], *(reading.parts(gmsh, dim, tag) for tag in entities)])) >= 0

    def name(entity: int) -> str:
        groups = (tags.groups.boundaries[abs(tag)] for tag in gmsh.model.getPhysicalGroupsForEntity(dim, entity))
        return next((repr(group) for group in groups if group), f"{kind} {entity}")

    free = [facet_tag for facet_tag, boundary in enumerate(tags.boundaries) if boundary.condition is None]
    natural = np.isin(mesh.facet_tags, (WALL, *free)) & (mesh.across < 0)
    entities = [tag for _, tag in gmsh.model.getEntities(dim)]
    masters = gmsh.model.mesh.getPeriodic(dim, entities) if entities else []
    pairs = {
        f"{name(master)} with {name(copy)}": None
        for copy, master in zip(entities, masters, strict=True)
        if master != copy and natural[on([copy])].any() and natural[on([master])].any()
    }
    if pairs:
        yield (
            f"The drawing pairs {', and '.join(list(pairs)[:3])} as Periodic, but they have no condition, so they are "
            "solved as walls. Name them and give one a Periodic condition, or list them as Neumann if they are walls."
        )

    within = (mesh.across >= 0) & (mesh.regions[:, None] == mesh.regions[mesh.across]) & (mesh.facet_tags == NONE)
    within &= ~np.isin(mesh.regions, tags.drawn)[:, None]
    for boundary in tags.boundaries:
        if boundary.condition is not None:
            continue
        if len(cells := np.nonzero(within & on(gmsh.model.getEntitiesForPhysicalGroup(dim, boundary.tag)))[0]):
            yield (
                f"The {kind} {boundary.name!r} lies inside the region {tags.region_name(mesh.regions[cells[0]])!r} "
                "and has no condition, so waves pass through it. If it is a wall, list it as Neumann, Impedance or "
                "Dirichlet; if not, take it out of its physical group."
            )


def sealed_linings(mesh: Mesh, tags: Tags) -> Iterator[str]:
    """Yield a warning for each impedance wall that shuts off a material, as when it is meant as a perforated sheet."""
    facing = mesh.regions[mesh.across]
    between = (mesh.across >= 0) & (mesh.regions[:, None] != facing)
    on_impedance = np.isin(mesh.facet_tags, tags.facet_tags(Impedance))
    is_exit = np.isin(mesh.facet_tags, (*open_tags(tags), *tags.facet_tags(Port)))
    sealed: dict[int, int] = {}
    for region in np.unique(mesh.regions[(between & on_impedance).any(axis=1)]).tolist():
        own = (mesh.regions == region)[:, None]
        contact = between & own
        beyond = map(tags.materials.get, np.unique(facing[contact]).tolist())
        if on_impedance[contact].all() and not (is_exit & own).any() and tags.materials.get(region) not in beyond:
            sealed.setdefault(int(mesh.facet_tags[contact][0]), region)
    for facet_tag, region in sealed.items():
        yield (
            f"No wave passes the impedance on {tags.boundary_name(facet_tag)}, so the region "
            f"{tags.region_name(region)!r} is cut off from the rest. If that is meant, leave out what lies behind it. "
            "For a perforated sheet or a cloth, draw a thin region with a complex density in place of the impedance."
        )


def tilted_horizons(mesh: Mesh, tags: Tags) -> Iterator[str]:
    """Yield a warning for each wall or interface whose last short piece sets another slope than it has elsewhere."""
    if mesh.periods or not (mesh.facet_tags == OPEN).any():
        return
    cells, facets = np.nonzero(~np.isin(mesh.facet_tags, (NONE, AXIS, OPEN)) | tags.interfaces(mesh))
    once = np.unique(identify(mesh.facet_vertices(cells, facets)), return_index=True)[1] if len(cells) else cells
    cells, facets = cells[once], facets[once]
    vertices, corners = mesh.facet_vertices(cells, facets), np.array(mesh.cell_type.facet.topology[-2])
    rim = OpenBoundary(mesh, tags).vertices[:, corners].reshape(-1, corners.shape[1])
    worst: dict[int, tuple[float, Array]] = {}
    for row, ridge in thinned(np.argwhere(find(vertices[:, corners], rim) >= 0), _SECTIONS):
        normals = mesh.normals(cells[[row]], facets[[row]], mesh.cell_type.facet.corners)[1]
        if np.ptp(normals, axis=1).max() > 1e-6:
            continue  # A smooth curve goes on along its tangent, as drawn.
        profile = _profile(mesh, vertices, row, vertices[row, corners[ridge]])
        tilt, count = _tilt(profile, mesh.diameter)
        facet_tag = int(mesh.facet_tags[cells[row], facets[row]])
        if _LEAST_TILT < tilt < _MOST_TILT and tilt > worst.get(facet_tag, (0,))[0]:
            worst[facet_tag] = tilt, profile[[count, 0]]
    for facet_tag, (tilt, (start, end)) in worst.items():
        wall = "an interface" if facet_tag == NONE else tags.boundary_name(facet_tag)
        yield (
            f"Where {wall} meets the open boundary at {shown(end)}, its last short piece, from {shown(start)}, is "
            f"tilted by {math.degrees(tilt):.1f} degrees against the rest. It extends to infinity at that slope, "
            "which tilts the whole horizon. End it with a piece of the slope that it should keep."
        )


def _profile(mesh: Mesh, facets: Array, first: int, ridge: Array) -> Array:
    """Return the points of a wall from where one of its facets meets the open boundary, up to any junction.

    In 3D they lie in a plane that is square to that edge.
    """
    x, links, start = mesh.points, facets, ridge[0]
    if mesh.dim == 3:
        # Off the middle, so that the plane misses the vertices of a regular mesh.
        along = np.diff(x[ridge], axis=0)[0]
        heights = (x - x[ridge[0]] - 0.4321 * along) @ along
        edges = facets[:, mesh.cell_type.facet.edges]
        cut = (heights[edges[..., 0]] > 0) != (heights[edges[..., 1]] > 0)
        crossed = cut.sum(axis=1) == 2
        ends = edges[cut & crossed[:, None]]
        numbers, (a, b) = identify(ends), heights[ends].T
        points = np.zeros((numbers.max() + 1, 3))
        points[numbers] = (b[:, None] * x[ends[:, 0]] - a[:, None] * x[ends[:, 1]]) / (b - a)[:, None]
        x, links, first = points, numbers.reshape(-1, 2), int(crossed[:first].sum())
        start = numbers[find(ridge[None], ends)[0]]
    meeting: dict[int, list[int]] = {}
    for link, pair in enumerate(links.tolist()):
        for end in pair:
            meeting.setdefault(end, []).append(link)
    path, link = [int(start)], first
    while len(path) <= len(links):
        path.append(int(links[link].sum()) - path[-1])
        if len(meeting[path[-1]]) != 2:
            break
        link = sum(meeting[path[-1]]) - link
    return x[path]


def _tilt(profile: Array, width: float) -> tuple[float, int]:
    """Return the angle from a profile's first straight piece to the median slope of the rest, and its end's index."""
    lengths, headings = norms(np.diff(profile, axis=0)), unit(np.diff(profile, axis=0))
    along = np.cumsum(lengths)
    count = int((norms(headings - headings[0]) > 1e-6).argmax())
    rest = (np.arange(len(lengths)) >= count) & (along - lengths < width / 2)
    if not count or along[count - 1] > _SHORT * width or lengths[rest].sum() < 4 * along[count - 1]:
        return 0.0, 0
    across = unit(headings[count] - headings[0] * (headings[count] @ headings[0]))
    angles = np.arctan2(headings[rest] @ across, headings[rest] @ headings[0])
    turns = np.diff(angles[:4], prepend=0)
    if len(turns) == 4 and turns.min() > 0.5 * turns.max():
        return 0.0, 0  # The facets of a smooth curve.
    median = np.quantile(angles, 0.5, weights=lengths[rest], method="inverted_cdf")
    return abs(float(median)), count
