"""The places that need more than the wavelength asks for, and the grading of a mesh towards them."""

import math
from collections.abc import Callable
from functools import partial

import numpy as np

from pml_dolfinx.adapt.resolution import skin_wavenumbers
from pml_dolfinx.adapt.short_waves import leaving_along_walls
from pml_dolfinx.closures.layer_design import Exposure
from pml_dolfinx.domain.corners import singularities
from pml_dolfinx.domain.open_boundary import OpenBoundary
from pml_dolfinx.domain.summary import GeometrySummary, thinned
from pml_dolfinx.domain.tags import Tags
from pml_dolfinx.domain.thin_walls import free_edges
from pml_dolfinx.fem.quadrature import quadrature
from pml_dolfinx.mesh.mesh import AXIS, NONE, OPEN, USER, Mesh
from pml_dolfinx.mesh.periodic import seams
from pml_dolfinx.mesh.refinement import refine, refine_until
from pml_dolfinx.model.boundaries import Impedance
from pml_dolfinx.model.sources import VolumeSource
from pml_dolfinx.physics.frequency_case import ExcludedBalls
from pml_dolfinx.physics.medium import Medium
from pml_dolfinx.support.arrays import Array, batches, norms

_SCATTER = 1.4
"""The cells that gmsh makes may exceed the size that was asked for by this factor."""


def corner_rates(mesh: Mesh, medium: Medium, summary: GeometrySummary) -> tuple[Array, Array]:
    """Return for each vertex the power of h at which its singularity's error falls, and the singularity's weight."""
    stiffness = np.concatenate([medium.coefficients(region, x[:1])[:, -2] for region, x in summary.regions.items()])
    contrast = abs(stiffness[:, None] - stiffness) / (abs(stiffness[:, None]) + abs(stiffness))
    # The corner of a body that waves barely enter is as rough as a wall's, whatever the body's stiffness.
    opaque = any(skin_wavenumbers(medium.wavenumbers(tag, x), x) is not None for tag, x in summary.regions.items())
    exponents, weights = singularities(mesh, medium.tags, medium.has_vector, max(contrast.max(), opaque))
    return np.minimum(2 * exponents, 1 + exponents), weights


def towards_vertices(mesh: Mesh, halvings: Array) -> Mesh:
    """Grade a mesh so that the cells at each vertex shrink by its number of halvings."""
    wanted = np.zeros(len(mesh.points))
    np.maximum.at(wanted, mesh.cells, mesh.sizes[:, None])
    wanted = np.append(np.where(halvings > 0, 0.99 * wanted * 0.5**halvings, np.inf), np.inf)
    return down_to(mesh, wanted)


def down_to(mesh: Mesh, wanted: Array) -> Mesh:
    """Split the cells at each vertex down to its size. The last size is that for new vertices."""
    return refine_until(mesh, lambda fine: fine.sizes > wanted[np.minimum(fine.cells, len(wanted) - 1)].min(axis=1))


def towards_corners(
    mesh: Mesh, medium: Medium, summary: GeometrySummary, degree: int, wavenumber: float, error: float
) -> Mesh:
    """Grade a plane mesh towards its singular corners, as far as an error asks."""
    rates, weights = corner_rates(mesh, medium, summary)
    rough = np.flatnonzero(weights > 0)
    sizes = np.zeros(len(mesh.points))
    np.maximum.at(sizes, mesh.cells, mesh.sizes[:, None])
    reach = np.minimum(sizes[rough] * max(wavenumber, 4 / summary.diameter), 1)
    halvings = np.zeros(len(mesh.points))
    halvings[rough] = np.log2(3 * weights[rough] / error) / rates[rough] + np.log2(reach / degree**2)
    return towards_vertices(mesh, np.clip(halvings, 0, 30))


def _sizes_around(mesh: Mesh, point: Array, size: float, angle: float) -> Array:
    distances = norms(mesh.centres - point)
    if mesh.cell_type.name != "tetrahedron":
        return np.maximum(1.3 * angle * distances, size)
    # By its centre alone, a tetrahedron with a vertex at the point would pass however large it is.
    by_vertex = 0.6 * size + 6 * angle * norms(mesh.points - point)[mesh.cells].min(axis=1)
    return np.minimum(np.maximum(1.9 * angle * distances, size), by_vertex)


def sizes_around_source(mesh: Mesh, centre: Array, radius: float, angle: float) -> Array:
    """Return how large each cell may be, for a point source's singularity to stay inside its ball."""
    return _sizes_around(mesh, centre, angle * radius * (0.45 if mesh.dim == 2 else 1.1), angle)


def towards_point(mesh: Mesh, point: Array, size: float, angle: float = math.pi / 4) -> Mesh:
    """Grade a mesh down to a size at a point, so that no cell is large beside its distance from it."""
    return refine_until(mesh, lambda fine: fine.sizes > _sizes_around(fine, point, size, angle))


def towards_sources(mesh: Mesh, balls: ExcludedBalls, angle: float) -> Mesh:
    """Grade a mesh towards the point sources, so that their singularities stay inside their balls."""

    def too_large(centre: Array, fine: Mesh) -> Array:
        return fine.sizes > sizes_around_source(fine, centre, balls.radius, angle)

    for centre in balls.centres:
        mesh = refine_until(mesh, partial(too_large, centre))
    return mesh


def is_graded(mesh: Mesh, balls: ExcludedBalls, angle: float) -> bool:
    """Tell whether a mesh is about as fine as `towards_sources` would make it, down to each source's own cell."""
    for centre in balls.centres:
        wanted, nearest = sizes_around_source(mesh, centre, balls.radius, angle), norms(mesh.centres - centre).argmin()
        if (mesh.sizes > _SCATTER * wanted).any() or mesh.sizes[nearest] > _SCATTER * angle * balls.radius:
            return False
    return True


def towards_lit_spots(mesh: Mesh, tags: Tags, positions: Array, angle: float) -> Mesh:
    """Grade a mesh where a body is close to sources that are taken out in closed form."""
    cells, facets = np.nonzero(~np.isin(mesh.facet_tags, (NONE, AXIS, OPEN)) | tags.interfaces(mesh))
    x = mesh.normals(cells, facets, mesh.cell_type.facet.nodes(12))[0].reshape(-1, mesh.dim)
    for position in positions if len(x) else ():
        distances = norms(x - position)
        mesh = towards_point(mesh, x[distances.argmin()], angle * distances.min(), angle)
    return mesh


def towards_curves(mesh: Mesh, tags: Tags, growth: float) -> Mesh:
    """Keep the cells at a curved wall or interface within a factor of its own facets, to resolve its near field."""
    chosen = (~np.isin(mesh.facet_tags, (NONE, AXIS, OPEN)) | tags.interfaces(mesh)) & (mesh.offset_rows >= 0)[:, None]
    cells, facets = np.nonzero(chosen)
    x, normals = mesh.normals(cells, facets, mesh.cell_type.facet.corners)
    lengths, turns = (norms(array - np.roll(array, 1, axis=1)).max(axis=1, initial=0) for array in (x, normals))
    wanted = np.full(len(mesh.points) + 1, np.inf)
    radii = lengths / np.maximum(turns, 1e-9)
    np.minimum.at(wanted, mesh.facet_vertices(cells, facets), np.maximum(growth * radii, 1.3 * lengths)[:, None])
    return down_to(mesh, wanted)


def towards_hidden_detail(mesh: Mesh, data: Callable[[Array], Array], region: int, degree: int) -> Mesh:
    """Split the cells in which a dense sample of some data finds far more than the quadrature does.

    A solution and its reference would both miss a feature that is narrow enough, and so agree.
    """
    suspects, largest = (mesh.regions == region) & (mesh.cell_tags == USER), 0.0
    count = int(np.clip(3e5 / max(suspects.sum(), 1), 100, 4000))
    corners = mesh.cell_type.corners
    dense = np.random.default_rng(0).dirichlet(np.ones(len(corners)), count) @ corners
    # A smooth trend is taken out first, since it would hide a small spot.
    rule, trend = quadrature(mesh.cell_type, degree)[0], min(degree - 1, 3) or 1
    tables = [mesh.cell_type.values(trend, points) for points in (rule, dense)]
    fit = np.linalg.pinv(tables[0])
    for _ in range(12 * mesh.dim):
        spans = np.zeros((2, len(mesh)))
        for cells in batches(np.flatnonzero(suspects), 2**16 // count):
            values = [data(mesh.place(cells, points)) for points in (rule, dense)]
            for row, table in enumerate(tables):
                spans[row, cells] = abs(values[row] - table @ (fit @ values[0])).max(axis=(1, 2))
            largest = max(largest, float(abs(values[1]).max()))
        suspects = (spans[1] > 8 * spans[0]) & (spans[1] > 1e-3 * spans[1].max()) & (spans[1] > 1e-9 * largest)
        if not suspects.any() or suspects.sum() > 200:
            break
        mesh, parents = refine(mesh, suspects)
        suspects = suspects[parents]
    return mesh


def _scatterers(open_boundary: OpenBoundary, medium: Medium, balls: ExcludedBalls) -> Array:
    """Return points of whatever sends out waves: all but the flat walls and interfaces that extend to infinity."""
    mesh, tags, infinite_walls = open_boundary.mesh, open_boundary.tags, open_boundary.infinite_walls
    cells, facets = np.nonzero(~np.isin(mesh.facet_tags, (NONE, AXIS, OPEN)) & ~seams(mesh) | tags.interfaces(mesh))
    x = mesh.points[mesh.facet_vertices(cells, facets)]
    scatters = np.ones(len(cells), dtype=bool)
    for row in thinned(np.arange(len(infinite_walls.facet_tags)), 100):
        level = (
            abs((x - mesh.points[infinite_walls.vertices[row]]) @ infinite_walls.normals[row]).max(axis=1)
            < 1e-6 * mesh.diameter
        )
        scatters &= ~(level & (mesh.facet_tags[cells, facets] == infinite_walls.facet_tags[row]))
    scatters |= np.isin(mesh.facet_tags[cells, facets], tags.driven)
    sources = [tags.region(item.region) for item in tags.spec.sources if isinstance(item, VolumeSource)]
    inside = mesh.centres[np.isin(mesh.regions, [*medium.graded, *sources])]
    on_walls = np.concatenate([x[scatters].reshape(-1, mesh.dim), mesh.points[free_edges(mesh)]])
    points = np.concatenate([balls.centres, thinned(on_walls, 1500), thinned(inside, 500)])
    return points if len(points) else mesh.centres.mean(axis=0, keepdims=True)


def _is_ducted(open_boundary: OpenBoundary) -> bool:
    """Tell whether two infinite walls face each other. The two faces of a thin wall do not."""
    mesh, walls = open_boundary.mesh, open_boundary.infinite_walls
    rows = thinned(np.flatnonzero(~np.isin(walls.facet_tags, (NONE, *mesh.facet_tags[seams(mesh)]))), 200)
    points, normals = mesh.points[walls.vertices[rows]], walls.normals[rows]
    gaps = np.einsum("abi,bi->ab", points - points[:, None], normals)
    return bool(((normals @ normals.T < -0.98) & (gaps > 1e-9 * mesh.diameter)).any())


def exposure(open_boundary: OpenBoundary, medium: Medium, balls: ExcludedBalls) -> Exposure:
    """Measure how the sources and scatterers lie towards the open boundary."""
    mesh = open_boundary.mesh
    x, normals = (thinned(array.reshape(-1, mesh.dim), 600) for array in open_boundary.samples)
    offsets = np.subtract(x.T[:, None], _scatterers(open_boundary, medium, balls).T[..., None], order="C")
    normal = np.einsum("ips,is->ps", offsets, np.ascontiguousarray(normals.T)).ravel().clip(min=0)
    tangential = np.sqrt((np.einsum("ips,ips->ps", offsets, offsets).ravel() - normal**2).clip(min=0))
    bins = np.ceil(8 * tangential / max(tangential.max(), 1e-300)).astype(int)
    nearest, widest = np.full(10, np.inf), np.zeros(10)
    np.minimum.at(nearest, bins, normal)
    np.maximum.at(widest, bins, tangential)
    paths = np.column_stack([nearest, widest])[np.isfinite(nearest)]
    sizes = mesh.sizes[open_boundary.cells]
    carriers = (
        open_boundary.infinite_walls.facet_tags != AXIS
        if medium.has_vector
        else np.isin(open_boundary.infinite_walls.facet_tags, (NONE, *open_boundary.tags.facet_tags(Impedance)))
    )
    guided, ducted = bool(carriers.any()), _is_ducted(open_boundary)
    return Exposure(
        float(normal.min()),
        paths,
        float(sizes.min()),
        float(np.median(sizes)),
        mesh.diameter,
        len(sizes),
        ducted,
        guided,
        leaving_along_walls(mesh, medium, open_boundary.infinite_walls.vertices) if guided else (),
        # A fluid can afford the deeper layer. In a solid, its cells would be too long for the shear wave.
        medium.has_vector and len(medium.fields) == 1 and mesh.dim == 3 and open_boundary.is_box and not ducted,
    )
