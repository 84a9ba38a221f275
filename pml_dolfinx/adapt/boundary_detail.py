"""Searching boundary values, impedances and sources on facets for detail that the quadrature misses, on one rank.

A solution and its reference would both miss a patch that is narrow enough, and may misplace a step alike.
"""

import math
from collections.abc import Callable, Iterator
from functools import cache

import numpy as np

from pml_dolfinx.fem.facet_terms import conditions_on
from pml_dolfinx.mesh.mesh import Mesh
from pml_dolfinx.mesh.reference import ReferenceCell
from pml_dolfinx.mesh.refinement import refine
from pml_dolfinx.physics.azimuthal import Data
from pml_dolfinx.physics.data import varies
from pml_dolfinx.physics.frequency_case import FrequencyCase
from pml_dolfinx.support.arrays import Array, batches, norms

_SAMPLES = {2: 10**5, 3: 4 * 10**5}
"""How many points are spread over a boundary, by the dimension. They cost a small part of a solve."""

_ROUGHNESS = {2: 0.2, 3: 0.02}
"""How much of the data's absolute misfit counts as error, beside its mean. Following a step is dear only in 3D."""

_SPIKE = 50
"""A misfit whose peak is this many times its mean may be only the tail of something far larger."""

_MOST_HALVINGS = 30
"""Of a facet. Data that are still not resolved then are singular, or noise."""


def varying_data(mesh: Mesh, case: FrequencyCase) -> Iterator[tuple[int, tuple[int, ...], Data]]:
    """Yield the data on facets that vary in space, each after its facet tag and the regions that it acts on."""
    for chosen, field, terms in conditions_on(mesh, case.medium):
        facet_tag = int(mesh.facet_tags[chosen][0])
        if facet_tag >= 0 and varies(getattr(case.medium.tags.condition(facet_tag), "value", 0)):
            for data in filter(None, (terms.value, terms.flux, terms.admittance)):
                yield facet_tag, tuple(field.regions), data
    for source in (source for excitation in case.excitations for source in excitation.facets):
        yield source.facet_tag, tuple(np.unique(mesh.regions).tolist()), source.strength


@cache
def _dense_points(facet: ReferenceCell, count: int) -> Array:
    """Return points that are spread evenly over a reference facet: in two dimensions, a golden-ratio lattice."""
    steps = np.arange(count) + 0.5
    points = np.column_stack([steps / count, steps * (math.sqrt(5) - 1) / 2 % 1])[:, : facet.dim]
    return np.where(facet.simplex & (points.sum(axis=1, keepdims=True) > 1), 1 - points, points)


def _fit(facet: ReferenceCell, degree: int) -> tuple[Array, Array]:
    """Return the solver's quadrature points on a facet, and the matrix from values there to the best polynomial."""
    points, weights = facet.quadrature(2 * degree + 3)
    table = facet.values(degree + 1, points)
    return points, np.linalg.solve(table.T * weights @ table, table.T * weights)


def _areas(mesh: Mesh, facet: int, cells: Array) -> Array:
    middle = mesh.facet_type.midpoint
    return norms(mesh.map_facet(cells, facet, middle)[1][:, 0])


def _misfits(
    mesh: Mesh, chosen: Array, data: Data, weight: Callable[[Array], Array], degree: int, per_area: float
) -> Array:
    """Return for each cell's chosen facets: ∫|data|, the error of its quadrature, its peak, and that of any spike."""
    cell_type, result = mesh.cell_type, np.zeros((len(mesh), 4))
    points, fit = _fit(cell_type.facet, degree)
    for facet, owners in mesh.by_facet(chosen):
        areas = _areas(mesh, facet, owners)
        counts = 2 ** np.ceil(np.log2(np.clip(per_area * areas, 256, 2**15))).astype(int)
        for count in np.unique(counts).tolist():
            dense = _dense_points(cell_type.facet, count)
            fitted = cell_type.facet.values(degree + 1, dense) @ fit
            for rows in batches(np.flatnonzero(counts == count), 2**17 // count):
                cells = owners[rows]
                x, seen = (mesh.place(cells, cell_type.on_facet(facet, item)) for item in (dense, points))
                values, measure = data(x), areas[rows, None] * weight(np.moveaxis(x, -1, 0))
                values = np.broadcast_to(values, (*x.shape[:2], values.shape[-1]))
                misfit = values - fitted @ np.broadcast_to(data(seen), (*seen.shape[:2], values.shape[-1]))
                size, rough = abs(values).max(axis=2), abs(misfit).max(axis=2)
                error = abs((misfit * measure[..., None]).mean(axis=1)).max(axis=1)
                error += _ROUGHNESS[mesh.dim] * (rough * measure).mean(axis=1)
                spike = rough.max(axis=1) * (rough.max(axis=1) > _SPIKE * rough.mean(axis=1))
                result[cells] += np.column_stack([(size * measure).mean(axis=1), error, size.max(axis=1), spike])
    return result


def towards_boundary_detail(
    mesh: Mesh, case: FrequencyCase, degree: int, error: float, fits: Callable[[float], bool]
) -> tuple[Mesh, str | None]:
    """Split cells until the data on facets are integrated to a relative error. Also return what is not, if any."""
    unresolved, weight = None, case.medium.coordinates.weight
    for facet_tag, regions, data in list(varying_data(mesh, case)):
        chosen = (mesh.facet_tags == facet_tag) & np.isin(mesh.regions, regions)[:, None]
        if not chosen.any():
            continue
        per_area = _SAMPLES[mesh.dim] / sum(_areas(mesh, *item).sum() for item in mesh.by_facet(chosen))
        found, fine = _misfits(mesh, chosen, data, weight, degree, per_area), mesh
        for step in range(_MOST_HALVINGS * mesh.dim + 1):
            sizes, errors, peaks, spikes = found.T
            too_rough = np.linalg.norm(errors) > error * sizes.sum()
            marked = too_rough & (errors > 0.25 * errors.max())
            marked |= (spikes > 1e-9 * peaks.max()) & (step < 4 * mesh.dim)
            if not marked.any():
                break
            finer, parents = refine(fine, marked)
            if step == _MOST_HALVINGS * mesh.dim or not fits(len(finer)):
                name = case.medium.tags.boundary_name(facet_tag)
                unresolved = f"the mesh cannot follow the detail of the data on {name}" if too_rough else unresolved
                break
            fine, split = finer, np.bincount(parents)[parents] > 1
            chosen = (fine.facet_tags == facet_tag) & (split & np.isin(fine.regions, regions))[:, None]
            found = np.where(split[:, None], _misfits(fine, chosen, data, weight, degree, per_area), found[parents])
        mesh = mesh if unresolved else fine
    return mesh, unresolved
