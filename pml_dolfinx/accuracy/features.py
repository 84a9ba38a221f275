"""The places that need more than the wavelength asks for, and the grading of a grid towards them."""

import math
from collections.abc import Callable

import numpy as np

from pml_dolfinx.accuracy.closure import Exposure
from pml_dolfinx.algebra.elements import quadrature
from pml_dolfinx.algebra.medium import Medium
from pml_dolfinx.algebra.wave import Balls
from pml_dolfinx.arrays import Array, batches, norms
from pml_dolfinx.meshing.corners import singularities
from pml_dolfinx.meshing.grid import AXIS, NONE, OPEN, USER, Grid
from pml_dolfinx.meshing.layout import Layout
from pml_dolfinx.meshing.refinement import refine, refine_until
from pml_dolfinx.meshing.rim import Rim
from pml_dolfinx.meshing.survey import Survey, thinned
from pml_dolfinx.model.boundaries import Impedance
from pml_dolfinx.model.sources import VolumeSource


def corner_rates(grid: Grid, medium: Medium, survey: Survey) -> tuple[Array, Array]:
    """Return for each vertex the power of h at which its singularity's error falls, and the singularity's weight."""
    stiffness = np.concatenate([medium.coefficients(region, x[:1])[:, -2] for region, x in survey.regions.items()])
    contrast = abs(stiffness[:, None] - stiffness) / (abs(stiffness[:, None]) + abs(stiffness))
    exponents, weights = singularities(grid, medium.layout, medium.equation.vector, contrast.max())
    return np.minimum(2 * exponents, 1 + exponents), weights


def towards_vertices(grid: Grid, halvings: Array) -> Grid:
    """Grade a grid so that the cells at each vertex shrink by its number of halvings."""
    wanted = np.zeros(len(grid.points))
    np.maximum.at(wanted, grid.cells, grid.sizes[:, None])
    wanted = np.append(np.where(halvings > 0, 0.99 * wanted * 0.5**halvings, np.inf), np.inf)
    return _down_to(grid, wanted)


def _down_to(grid: Grid, wanted: Array) -> Grid:
    """Split the cells at each vertex down to its size. The last size is that for new vertices."""
    return refine_until(grid, lambda fine: fine.sizes > wanted[np.minimum(fine.cells, len(wanted) - 1)].min(axis=1))


def towards_corners(grid: Grid, medium: Medium, survey: Survey, degree: int, wavenumber: float, error: float) -> Grid:
    """Grade a plane grid towards its singular corners, as far as an error asks."""
    rates, weights = corner_rates(grid, medium, survey)
    rough = np.flatnonzero(weights > 0)
    sizes = np.zeros(len(grid.points))
    np.maximum.at(sizes, grid.cells, grid.sizes[:, None])
    reach = np.minimum(sizes[rough] * max(wavenumber, 4 / survey.diameter), 1)
    halvings = np.zeros(len(grid.points))
    halvings[rough] = np.log2(3 * weights[rough] / error) / rates[rough] + np.log2(reach / degree**2)
    return towards_vertices(grid, np.clip(halvings, 0, 30))


def towards_point(grid: Grid, point: Array, size: float, angle: float = math.pi / 4) -> Grid:
    """Grade a grid down to a size at a point, so that no cell is large beside its distance from it."""
    slope = angle * (1.3 if grid.dim == 2 else 1.9 if grid.shape.simplex else 1.3)
    return refine_until(grid, lambda fine: fine.sizes > np.maximum(slope * norms(fine.centres - point), size))


def towards_sources(grid: Grid, balls: Balls, angle: float) -> Grid:
    """Grade a grid towards the point sources, so that their singularities stay inside their balls."""
    for centre in balls.centres:
        grid = towards_point(grid, centre, angle * balls.radius * (0.45 if grid.dim == 2 else 1.1), angle)
    return grid


def towards_lit_spots(grid: Grid, layout: Layout, positions: Array, angle: float) -> Grid:
    """Grade a grid where a body is close to sources that are taken out in closed form."""
    cells, sides = np.nonzero(~np.isin(grid.labels, (NONE, AXIS, OPEN)) | layout.interfaces(grid))
    x = grid.normals(cells, sides, grid.shape.side.nodes(12))[0].reshape(-1, grid.dim)
    for position in positions if len(x) else ():
        distances = norms(x - position)
        grid = towards_point(grid, x[distances.argmin()], angle * distances.min(), angle)
    return grid


def towards_curves(grid: Grid, layout: Layout, growth: float) -> Grid:
    """Keep the cells at a curved wall or interface within a factor of its own sides, for the sake of its near field."""
    chosen = (~np.isin(grid.labels, (NONE, AXIS, OPEN)) | layout.interfaces(grid)) & (grid.bent >= 0)[:, None]
    cells, sides = np.nonzero(chosen)
    x, normals = grid.normals(cells, sides, grid.shape.side.corners)
    lengths, turns = (norms(array - np.roll(array, 1, axis=1)).max(axis=1, initial=0) for array in (x, normals))
    wanted = np.full(len(grid.points) + 1, np.inf)
    radii = lengths / np.maximum(turns, 1e-9)
    np.minimum.at(wanted, grid.side_vertices(cells, sides), np.maximum(growth * radii, 1.3 * lengths)[:, None])
    return _down_to(grid, wanted)


def towards_hidden_detail(grid: Grid, data: Callable[[Array], Array], region: int, degree: int) -> Grid:
    """Split the cells in which a dense sample of some data finds far more than the quadrature does.

    A solution and its reference would both miss a feature that is narrow enough, and so agree.
    """
    suspects, largest = (grid.regions == region) & (grid.zones == USER), 0.0
    count = int(np.clip(3e5 / max(suspects.sum(), 1), 100, 4000))
    corners = grid.shape.corners
    dense = np.random.default_rng(0).dirichlet(np.ones(len(corners)), count) @ corners
    for _ in range(12 * grid.dim):
        spans = np.zeros((2, len(grid)))
        for row, points in enumerate((quadrature(grid.shape, degree)[0], dense)):
            for cells in batches(np.flatnonzero(suspects), 2**16 // len(points)):
                values = data(grid.place(cells, points))
                spans[row, cells] = abs(values - values[:, :1]).max(axis=(1, 2))
                largest = max(largest, float(abs(values).max()))
        suspects = (spans[1] > 4 * spans[0]) & (spans[1] > 1e-3 * spans[1].max()) & (spans[1] > 1e-9 * largest)
        if not suspects.any() or suspects.sum() > 200:
            break
        grid, parents = refine(grid, suspects)
        suspects = suspects[parents]
    return grid


def towards_skins(grid: Grid, sizes: dict[int, float]) -> Grid:
    """Grade the regions that waves barely enter, down to a size at their boundaries."""

    def too_large(fine: Grid) -> Array:
        marked = np.zeros(len(fine), dtype=bool)
        for region, size in sizes.items():
            own = fine.regions == region
            edge = np.where(fine.across < 0, ~np.isin(fine.labels, (AXIS, OPEN)), ~own[fine.across])
            marked |= own & edge.any(axis=1) & (fine.sizes > size)
        return marked

    return refine_until(grid, too_large)


def _scatterers(rim: Rim, medium: Medium, balls: Balls) -> Array:
    """Return points of whatever sends out waves: all but the flat walls and interfaces that run on."""
    grid, layout, runners = rim.grid, rim.layout, rim.runners
    cells, sides = np.nonzero(~np.isin(grid.labels, (NONE, AXIS, OPEN)) | layout.interfaces(grid))
    x = grid.points[grid.side_vertices(cells, sides)]
    scatters = np.ones(len(cells), dtype=bool)
    for row in thinned(np.arange(len(runners.labels)), 100):
        level = abs((x - grid.points[runners.vertices[row]]) @ runners.normals[row]).max(axis=1) < 1e-6 * grid.diameter
        scatters &= ~(level & (grid.labels[cells, sides] == runners.labels[row]))
    scatters |= np.isin(grid.labels[cells, sides], layout.driven)
    sources = [layout.region(item.region) for item in layout.statement.sources if isinstance(item, VolumeSource)]
    inside = grid.centres[np.isin(grid.regions, [*medium.graded, *sources])]
    points = np.concatenate([balls.centres, thinned(x[scatters].reshape(-1, grid.dim), 1500), thinned(inside, 500)])
    return points if len(points) else grid.centres.mean(axis=0, keepdims=True)


def exposure(rim: Rim, medium: Medium, balls: Balls) -> Exposure:
    """Measure how the sources and scatterers lie towards the open boundary."""
    grid = rim.grid
    x, normals = (thinned(array.reshape(-1, grid.dim), 600) for array in rim.samples)
    offsets = x - _scatterers(rim, medium, balls)[:, None]
    distance = norms(offsets).ravel()
    normal = np.einsum("psi,si->ps", offsets, normals).ravel().clip(min=0)
    tangential = np.sqrt((distance**2 - normal**2).clip(min=0))
    bins = np.ceil(8 * tangential / max(tangential.max(), 1e-300)).astype(int)
    paths = np.array([(normal[bins == index].min(), tangential[bins == index].max()) for index in np.unique(bins)])
    sizes = grid.sizes[rim.cells]
    walls = thinned(rim.runners.normals[rim.runners.labels != NONE], 200)
    carriers = (
        rim.runners.labels != AXIS
        if medium.equation.vector
        else np.isin(rim.runners.labels, (NONE, *rim.layout.labels(Impedance)))
    )
    guided = bool(carriers.any())
    ducted = bool((walls @ walls.T < -0.98).any())
    return Exposure(
        float(normal.min()),
        paths,
        float(sizes.min()),
        float(np.median(sizes)),
        grid.diameter,
        len(sizes),
        ducted,
        guided,
    )
