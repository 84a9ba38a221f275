"""Waves far shorter than those that the mesh was made for: on reactive walls, on metals, and in small slow spots.

Cells that are many of their wavelengths long cannot carry them at any degree, so a solution and its reference would
both go without. This runs on one rank.
"""

import math
from collections.abc import Callable, Iterator, Mapping
from functools import partial

import numpy as np

from pml_dolfinx.adapt import resolution
from pml_dolfinx.domain.corners import singularities
from pml_dolfinx.fem.quadrature import FacetRule, facet_rules, quadrature
from pml_dolfinx.mesh.mesh import Mesh
from pml_dolfinx.mesh.refinement import refine
from pml_dolfinx.physics.frequency_case import FrequencyCase
from pml_dolfinx.physics.medium import Medium
from pml_dolfinx.support.arrays import Array
from pml_dolfinx.support.frozen import frozen

_SHORT = 2.0
"""A wave counts as short if its wavenumber is this many times the bulk one. The estimate sees any that is longer."""

_MOST_PHASE = 30
"""No degree carries a wave through a cell that is longer than this in radians."""

_NEIGHBOURS = 48
"""The far side of a film is sought among this many nearest points. That reaches across a few well-shaped cells."""

_ROUGHEST = 0.05
"""The relative error to which even a weak wave is resolved, so that the estimate sees it."""


@frozen
class _SurfaceWave:
    """A wave along some facets: the cells that own them, points on each (cells, points, dim), and its wavenumber."""

    name: str
    cells: Array
    x: Array
    k: Array


def _bound(k: Array, decay: Array) -> Array:
    """Return the wavenumber along a surface of a wave that decays away from it, or zero if there is no such wave."""
    along = np.sqrt(k**2 + decay**2)
    along = np.where((decay.real > 0) & (abs(along.imag) < 0.5 * along.real), along, 0)
    return np.take_along_axis(along, abs(along).argmax(axis=1)[:, None], axis=1)[:, 0]


def _surface_waves(mesh: Mesh, medium: Medium) -> Iterator[_SurfaceWave]:
    """Yield those of scalar fields: where ∂u/∂n = κu on a wall, and where α changes sign across an interface."""
    tags, regions = medium.tags, [tag for field in medium.fields if field.equation.helmholtz for tag in field.regions]
    own = np.isin(mesh.regions, regions)
    for rule in facet_rules(mesh, 3, (mesh.facet_tags >= 0) & own[:, None]):
        if (admittance := medium.terms(rule.facet_tag, medium.field_in(rule.region)).admittance) is not None:
            decay = admittance(rule.x)[..., 0] / medium.coefficients(rule.region, rule.x)[..., 0]
            k = _bound(medium.wavenumbers(rule.region, rule.x)[..., 0], np.broadcast_to(decay, rule.x.shape[:2]))
            yield _SurfaceWave(tags.boundary_name(rule.facet_tag), rule.cells, rule.x, k)
    for other in regions if len(regions) > 1 else ():
        facing = (mesh.across >= 0) & (mesh.regions[mesh.across] == other) & (own & (mesh.regions != other))[:, None]
        rules = list(facet_rules(mesh, 3, facing))
        for rule in rules:
            (a, m), (b, n) = (np.moveaxis(medium.coefficients(tag, rule.x), -1, 0) for tag in (rule.region, other))
            if (opposed := (a / b).real < 0).any():
                # From a κ + b κ' = 0, with κ² + m/a = κ'² + n/b.
                total = np.where(a == -b, 1e-16 * a, a + b)
                alone = np.sqrt(b**2 * (m / a - n / b) / (total * (a - b)) + 0j)
                # Across a film or a gap far thinner than any wavelength, exp(κt) = ±(a − b)/(a + b).
                ratio = (a - b) / total + 0j
                paired = np.log(ratio * np.where(ratio.real < 0, -1, 1)) / _thickness(rule, rules)
                decay = np.where(abs(paired) > abs(alone), paired, alone) * opposed
                k = _bound(np.sqrt(m / a + 0j), decay)
                yield _SurfaceWave(f"the surface of the region {tags.region_name(other)!r}", rule.cells, rule.x, k)


def _thickness(rule: FacetRule, rules: list[FacetRule]) -> Array:
    """Return the distance from a rule's points through its cells to a parallel facet of some rules, if one is near."""
    from scipy.spatial import cKDTree

    dim = rule.x.shape[-1]
    x, normals = (np.concatenate([getattr(item, name).reshape(-1, dim) for item in rules]) for name in ("x", "normals"))
    near = cKDTree(x).query(rule.x, k=np.arange(min(len(x), _NEIGHBOURS)) + 1)[1]
    depths = np.einsum("cqni,cqi->cqn", rule.x[:, :, None] - x[near], rule.normals)
    opposite = (np.einsum("cqni,cqi->cqn", normals[near], rule.normals) < -0.999) & (depths > 0)
    return np.where(opposite, depths, np.inf).min(axis=2)


def leaving_along_walls(mesh: Mesh, medium: Medium, ends: Array) -> tuple[complex, ...]:
    """Return the wavenumbers of the short surface waves that a mesh carries up to some of its vertices."""
    found: set[complex] = set()
    for wave in _surface_waves(mesh, medium):
        for row in np.flatnonzero(np.isin(mesh.cells[wave.cells], ends).any(axis=1) & (wave.k != 0))[:8]:
            k, cell = complex(wave.k[row]), wave.cells[row]
            bulk = abs(medium.wavenumbers(int(mesh.regions[cell]), mesh.centres[cell])).min()
            if _SHORT * bulk < abs(k) < _MOST_PHASE / mesh.sizes[cell]:
                found.add(k)
    return tuple(sorted(found, key=abs))


def _launchers(mesh: Mesh, case: FrequencyCase, waves: list[_SurfaceWave], error: float) -> Array:
    """Return the places that can launch surface waves: corners, point sources and small cells on or near a surface."""
    from scipy.spatial import cKDTree

    corners = mesh.points[singularities(mesh, case.medium.tags, vector=False, contrast=1.0)[1] > 0]
    points, found = np.concatenate([corners, case.balls.centres]), [np.zeros((0, mesh.dim))]
    for wave in waves:
        reach, sizes = -math.log(error) / np.maximum(abs(wave.k), 1e-300), mesh.sizes[wave.cells]
        distances, nearest = cKDTree(wave.x.reshape(-1, mesh.dim)).query(points)
        near = distances < (reach + sizes / 4)[nearest // wave.x.shape[1]]
        found += [points[near], wave.x[(sizes < reach) & (wave.k != 0)].mean(axis=1)]
    return np.concatenate(found)


_Needs = Iterator[tuple[str, Array, Array]]
"""What carries short waves, some of its cells, and how many times too large each of those is."""


def _on_surfaces(launchers: Array, case: FrequencyCase, bulk: float, degree: int, error: float, mesh: Mesh) -> _Needs:
    from scipy.spatial import cKDTree

    tree = cKDTree(launchers)
    for wave in _surface_waves(mesh, case.medium):
        short = abs(wave.k) > _SHORT * bulk
        cells, k = wave.cells[short], wave.k[short]
        distances = (tree.query(wave.x[short].mean(axis=1))[0] - mesh.sizes[cells]).clip(min=0)
        # The edge of a nearly soft wall turns the share k_bulk/k of the field into the wave, and nothing turns more.
        strength = bulk / abs(k) * np.exp(-abs(k.imag) * distances)
        phases = [
            resolution.phase_per_cell(mesh.dim, degree, min(error / share, _ROUGHEST), size * mesh.diameter)
            if share > error / 2
            else math.inf
            for share, size in zip(strength.tolist(), abs(k).tolist(), strict=True)
        ]
        yield f"the surface waves on {wave.name}", cells, mesh.sizes[cells] * abs(k) / phases


def _in_slow_spots(medium: Medium, bulk: Mapping[int, float], degree: int, error: float, mesh: Mesh) -> _Needs:
    phase = 1.5 * resolution.phase_per_cell(mesh.dim, degree, error, 1)
    for region in medium.graded & bulk.keys():
        cells = np.flatnonzero(mesh.regions == region)
        k = abs(medium.wavenumbers(region, mesh.place(cells, quadrature(mesh.cell_type, degree)[0]))).max(axis=(1, 2))
        excess = mesh.sizes[cells] * k / phase * (k > _SHORT * bulk[region])
        yield f"the waves in a part of the region {medium.tags.region_name(region)!r}", cells, excess


def _split_for(
    mesh: Mesh, needs: Callable[[Mesh], _Needs], spread: int, fits: Callable[[float], bool]
) -> tuple[Mesh, str | None]:
    """Split cells until none is too large. Their number grows with the power `spread` of that excess."""
    fine = mesh
    while True:
        excess, name = np.zeros(len(fine)), ""
        for own_name, cells, own in needs(fine):
            name = own_name if own.max(initial=0) > excess.max() else name
            np.maximum.at(excess, cells, own)
        if excess.max() <= 1:
            return fine, None
        if not fits(len(fine) + (excess[excess > 1] ** spread).sum()):
            return mesh, f"{name} are too short for the mesh"
        fine = refine(fine, excess > 1)[0]


def towards_short_waves(
    mesh: Mesh, case: FrequencyCase, bulk: Mapping[int, float], degree: int, error: float, fits: Callable[[float], bool]
) -> tuple[Mesh, str | None]:
    """Split the cells that carry waves far shorter than those of their region, whose wavenumbers are `bulk`.

    Also return which waves are left unresolved, if any.
    """
    mesh, unresolved = _split_for(mesh, partial(_in_slow_spots, case.medium, bulk, degree, error), mesh.dim, fits)
    longest = min(bulk.values(), default=math.inf)
    waves = [wave for wave in _surface_waves(mesh, case.medium) if (abs(wave.k) > _SHORT * longest).any()]
    if unresolved or not waves or not len(launchers := _launchers(mesh, case, waves, error)):
        return mesh, unresolved
    return _split_for(mesh, partial(_on_surfaces, launchers, case, longest, degree, error), mesh.dim - 1, fits)
