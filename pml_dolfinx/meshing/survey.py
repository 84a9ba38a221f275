"""A first look at the geometry, from a coarse mesh: what every rank must know before any long work."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from pml_dolfinx.arrays import Array
from pml_dolfinx.meshing.coordinates import in_space, on_mesh, outside
from pml_dolfinx.meshing.grid import AXIS, NONE, OPEN, USER, Grid
from pml_dolfinx.meshing.layout import Layout
from pml_dolfinx.meshing.locate import locate
from pml_dolfinx.meshing.mesher import Meshed, mesh
from pml_dolfinx.meshing.reading import Groups
from pml_dolfinx.meshing.rim import Rim
from pml_dolfinx.model.boundaries import DtN, Sommerfeld
from pml_dolfinx.model.sources import PointSource
from pml_dolfinx.model.statement import Statement
from pml_dolfinx.parallel import Comm, together


@dataclass(frozen=True)
class Wall:
    """A wall where it meets the open boundary. Its normal points out of the region."""

    label: int
    point: Array
    normal: Array


@dataclass(frozen=True)
class Survey:
    """Facts about a geometry.

    Attributes:
        groups: Its physical groups.
        bounds: The corners of its bounding box.
        volume: The measure of the user's region.
        regions: Some points in each region.
        boundaries: Some points on each label.
        rim: Some points on the open boundary, for each region that reaches it.
        rim_normals: The outward normals at those.
        walls: The walls that meet the open boundary, other than the axis.
        circle: The centre and radius of the DtN map.
        clear_sources: The region of each point source, by its position, that has no wall or interface beside it and
            whose image in a floor lies in the ground.
    """

    groups: Groups
    bounds: Array
    volume: float
    regions: dict[int, Array]
    boundaries: dict[int, Array]
    rim: dict[int, Array]
    rim_normals: dict[int, Array]
    walls: list[Wall]
    circle: tuple[Array, float] | None
    clear_sources: dict[tuple[float, ...], int]

    @property
    def diameter(self) -> float:
        """The longest side of the bounding box."""
        return float(np.ptp(self.bounds, axis=0).max())


def thinned(rows: Array, most: int) -> Array:
    """Return at most so many rows, spread over all of them."""
    return rows[np.unique(np.linspace(0, len(rows) - 1, min(len(rows), most)).astype(int))]


def open_labels(layout: Layout) -> tuple[int, ...]:
    """Return the labels through which waves leave."""
    return (OPEN, *layout.labels(Sommerfeld))


def require_inside(meshed: Meshed, points: Any, what: str) -> Array:
    """Refuse points outside the user's region, and return the cell of each."""
    grid, layout = meshed.grid, meshed.layout
    x = on_mesh(in_space(points, layout, what), layout)[0]
    slack = 1e-6 * grid.diameter + 0.3 * meshed.roughness
    cells, _, distance = locate(grid, x, slack, np.flatnonzero(grid.zones == USER))
    if len(missed := np.flatnonzero(np.isinf(distance))):
        raise outside(what, points, missed[0], len(missed) - 1)
    return cells


def _samples(grid: Grid, sides: dict[int, Array]) -> tuple[dict[int, Array], dict[int, Array]]:
    """Return some points on each set of sides, and the normals there."""
    points, normals = {}, {}
    for key, chosen in sides.items():
        cells, numbers = thinned(np.argwhere(chosen), 1000).T
        both = grid.normals(cells, numbers, grid.shape.side.quadrature(7)[0])
        points[key], normals[key] = (array.reshape(-1, grid.dim) for array in both)
    return points, normals


def _is_clear(grid: Grid, x: Array, region: int, floors: list[Wall]) -> bool:
    """Tell whether a small disc around a point lies in one region, and its images lie behind floors, in no cell."""
    disc = x + 0.01 * x[0] * np.append(0, np.exp(2j * np.pi * np.arange(12) / 12)).view(float).reshape(-1, 2)
    for floor in floors:
        heights = (floor.point - disc) @ floor.normal
        images = disc + 2 * heights[:, None] * floor.normal
        if heights.min() < 0 or np.isfinite(locate(grid, images, 1e-9 * grid.diameter)[2]).any():
            return False
    cells, _, distance = locate(grid, disc, 1e-9 * grid.diameter)
    return bool(np.isfinite(distance).all() and (grid.regions[cells] == region).all())


def _surveyed(meshed: Meshed) -> Survey:
    """Describe a mesh, and refuse point sources outside it."""
    grid, layout = meshed.grid, meshed.layout
    inside = grid.shape.quadrature(6)[0]
    regions = {
        tag: grid.place(thinned(np.flatnonzero(grid.regions == tag), 2000), inside).reshape(-1, grid.dim)
        for tag in np.unique(grid.regions).tolist()
    }
    is_open = np.isin(grid.labels, open_labels(layout))
    reaching = np.unique(grid.regions[is_open.any(axis=1)]).tolist()
    rim, rim_normals = _samples(grid, {tag: is_open & (grid.regions == tag)[:, None] for tag in reaching})
    labels = np.unique(grid.labels[grid.labels >= 0]).tolist()
    boundaries, _ = _samples(grid, {label: grid.labels == label for label in labels})
    runners = Rim(grid, layout, open_labels(layout)).runners
    rows = np.flatnonzero(~np.isin(runners.labels, (AXIS, NONE)))
    walls = [Wall(int(runners.labels[row]), grid.points[runners.vertices[row]], runners.normals[row]) for row in rows]

    circle = Rim(grid, layout).sphere if isinstance(layout.statement.closure, DtN) else None
    clear = {}
    for source in layout.statement.sources:
        if isinstance(source, PointSource):
            (cell,) = require_inside(meshed, source.position, "point source")
            if layout.statement.axisymmetric:
                x = on_mesh(in_space(source.position, layout, "point source"), layout)[0]
                if _is_clear(grid, x[0], grid.regions[cell], walls[:1]):
                    clear[tuple(source.position)] = int(grid.regions[cell])
    bounds = np.array([grid.points.min(axis=0), grid.points.max(axis=0)])
    volume = float(grid.volumes[grid.zones == USER].sum())
    return Survey(layout.groups, bounds, volume, regions, boundaries, rim, rim_normals, walls, circle, clear)


def look_at(comm: Comm, statement: Statement) -> tuple[Meshed | None, Survey, Layout]:
    """Mesh a geometry coarsely on rank 0, which keeps that mesh, and tell every rank what it found."""
    coarse = survey = None
    with together(comm):
        if comm.rank == 0:
            coarse = mesh(statement)
            survey = _surveyed(coarse)
    survey = comm.bcast(survey)
    return coarse, survey, Layout(statement, survey.groups)
