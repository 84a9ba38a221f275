"""Where the field is not smooth: corners, edges, and the places where a condition or a material changes."""

import numpy as np

from pml_dolfinx.domain.tags import Tags
from pml_dolfinx.domain.thin_walls import free_edges
from pml_dolfinx.mesh.mesh import AXIS, NONE, OPEN, Mesh
from pml_dolfinx.mesh.periodic import Lattice, seams
from pml_dolfinx.model.boundaries import Dirichlet, Impedance, Port
from pml_dolfinx.support.arrays import Array, unit


def singularities(mesh: Mesh, tags: Tags, vector: bool, contrast: float) -> tuple[Array, Array]:
    """Guess at each vertex the exponent λ of a term r^λ in the field, and its weight from 0 (smooth) to 1.

    The exponents are those of Laplace's equation in a wedge; a vector field's are somewhat lower. `contrast` is the
    weight of a corner between materials. The guesses only steer the mesh and the estimate's safety factor.
    """
    walls = (mesh.facet_tags != NONE) & (mesh.across < np.arange(len(mesh))[:, None]) & ~seams(mesh)
    exponents, weights = _where_facets_meet(mesh, tags, walls, vector, contrast)
    # A corner of the walls stays as rough where an interface ends on it, however alike the materials are.
    if (interfaces := tags.interfaces(mesh) & (mesh.facet_tags == NONE)).any():
        others = _where_facets_meet(mesh, tags, walls | interfaces, vector, contrast)
        exponents, weights = np.minimum(exponents, others[0]), np.maximum(weights, others[1])
    edges = free_edges(mesh)
    exponents[edges], weights[edges] = np.minimum(exponents[edges], 0.5), 1
    return exponents, weights


def _where_facets_meet(mesh: Mesh, tags: Tags, chosen: Array, vector: bool, contrast: float) -> tuple[Array, Array]:
    """Return the exponents and weights that some facets would cause by themselves."""
    exponents, weights = np.full(len(mesh.points), np.inf), np.zeros(len(mesh.points))
    cells, facets = np.nonzero(chosen)
    if not len(cells):
        return exponents, weights
    corners = np.array(mesh.cell_type.facet.topology[-2])
    vertices = mesh.facet_vertices(cells, facets)
    ridges = vertices[:, corners].reshape(-1, corners.shape[1])
    normals = (
        mesh.normals(cells, facets, mesh.cell_type.facet.corners)[1][:, corners].mean(axis=2).reshape(-1, mesh.dim)
    )
    facet_tags, inner, middles = (
        np.repeat(array, len(corners), axis=0)
        for array in (
            mesh.facet_tags[cells, facets],
            mesh.across[cells, facets] >= 0,
            mesh.points[vertices].mean(axis=1),
        )
    )
    middles = middles - mesh.points[ridges].mean(axis=1)
    numbers = Lattice.of(mesh).identify(ridges)
    order = np.argsort(numbers, kind="stable")
    count = np.bincount(numbers)
    a, b = order[np.cumsum(count) - count], order[np.cumsum(count) - 1]

    def any_of(chosen: Array) -> Array:
        return np.bincount(numbers, chosen) > 0

    cosine = np.clip((unit(normals[a]) * unit(normals[b])).sum(axis=1), -1, 1)
    screen = inner[a] & (facet_tags[a] != NONE)
    turn = np.arccos(np.where(screen, abs(cosine), cosine))
    reflex = inner[a] | (((normals[a] - normals[b]) * (middles[b] - middles[a])).sum(axis=1) >= 0)
    held = np.isin(facet_tags, tags.facet_tags(Dirichlet))
    mixed = held[a] != held[b]
    exponent = np.pi / np.maximum(np.pi + np.where(reflex, turn, -turn), 0.1) / np.where(mixed, 2, 1)
    weight = np.minimum(2 * abs(exponent - np.round(exponent)), 1)
    if vector:
        weight, exponent = np.minimum(2 * turn + mixed, 1), exponent * np.where(mixed & (turn < 0.1), 1, 0.8)
    weight[
        (facet_tags[a] != facet_tags[b]) & any_of(np.isin(facet_tags, [*tags.driven, *tags.facet_tags(Impedance)]))
    ] = 1
    exponent[count != 2], weight[count != 2] = 0.55, 1
    weight[any_of(facet_tags == NONE) & ((count <= 2) | ~mixed)] *= contrast
    tip = any_of(facet_tags == AXIS)
    exponent[tip], weight[tip] = 1, np.bincount(numbers, abs(normals[:, 0]) * (facet_tags != AXIS))[tip].clip(max=1)
    for port in tags.facet_tags(Port):
        # Beyond a port the walls are normal to it. So its outline is a corner wherever they arrive at a slant.
        rim, axis = any_of(facet_tags == port), unit(normals[facet_tags == port].sum(axis=0))
        turns = np.where(np.isin(facet_tags, tags.facet_tags(Port) + tags.driven), 1, 2 * abs(normals @ axis))
        exponent[rim], weight[rim] = 0.6, np.bincount(numbers, turns * (facet_tags != port))[rim].clip(max=1)
    weight[any_of(facet_tags == OPEN) | (weight < 0.01)] = 0

    rough = weight[numbers] > 0
    np.minimum.at(exponents, ridges[rough], exponent[numbers[rough], None])
    np.maximum.at(weights, ridges[rough], weight[numbers[rough], None])
    return exponents, weights
