"""Where the field is not smooth: corners, edges, and the places where a condition or a material changes."""

import numpy as np

from pml_dolfinx.arrays import Array, unit
from pml_dolfinx.meshing.grid import AXIS, NONE, OPEN, Grid
from pml_dolfinx.meshing.layout import Layout
from pml_dolfinx.meshing.topology import identify
from pml_dolfinx.model.boundaries import Dirichlet, Impedance


def singularities(grid: Grid, layout: Layout, vector: bool, contrast: float) -> tuple[Array, Array]:
    """Guess at each vertex the exponent λ of a term r^λ in the field, and its weight from 0 (smooth) to 1.

    The exponents are those of Laplace's equation in a wedge; a vector field's are somewhat lower. `contrast` is the
    weight of a corner between materials. The guesses only steer the mesh and the estimate's safety factor.
    """
    exponents, weights = np.full(len(grid.points), np.inf), np.zeros(len(grid.points))
    once = grid.across < np.arange(len(grid))[:, None]
    cells, sides = np.nonzero(((grid.labels != NONE) & once) | (layout.interfaces(grid) & (grid.labels == NONE)))
    if not len(cells):
        return exponents, weights
    corners = np.array(grid.shape.side.topology[-2])
    vertices = grid.side_vertices(cells, sides)
    ridges = vertices[:, corners].reshape(-1, corners.shape[1])
    normals = grid.normals(cells, sides, grid.shape.side.corners)[1][:, corners].mean(axis=2).reshape(-1, grid.dim)
    labels, inner, middles = (
        np.repeat(array, len(corners), axis=0)
        for array in (grid.labels[cells, sides], grid.across[cells, sides] >= 0, grid.points[vertices].mean(axis=1))
    )
    numbers = identify(ridges)
    order = np.argsort(numbers, kind="stable")
    count = np.bincount(numbers)
    a, b = order[np.cumsum(count) - count], order[np.cumsum(count) - 1]

    def any_of(chosen: Array) -> Array:
        return np.bincount(numbers, chosen) > 0

    cosine = np.clip((unit(normals[a]) * unit(normals[b])).sum(axis=1), -1, 1)
    screen = inner[a] & (labels[a] != NONE)
    turn = np.arccos(np.where(screen, abs(cosine), cosine))
    reflex = inner[a] | (((normals[a] - normals[b]) * (middles[b] - middles[a])).sum(axis=1) >= 0)
    held = np.isin(labels, layout.labels(Dirichlet))
    mixed = held[a] != held[b]
    exponent = np.pi / np.maximum(np.pi + np.where(reflex, turn, -turn), 0.1) / np.where(mixed, 2, 1)
    weight = np.minimum(2 * abs(exponent - np.round(exponent)), 1)
    if vector:
        weight, exponent = np.minimum(2 * turn + mixed, 1), exponent * np.where(mixed & (turn < 0.1), 1, 0.8)
    weight[(labels[a] != labels[b]) & any_of(np.isin(labels, [*layout.driven, *layout.labels(Impedance)]))] = 1
    exponent[count != 2], weight[count != 2] = 0.55, 1
    weight[any_of(labels == NONE) & ((count <= 2) | ~mixed)] *= contrast
    tip = any_of(labels == AXIS)
    exponent[tip], weight[tip] = 1, np.bincount(numbers, abs(normals[:, 0]) * (labels != AXIS))[tip].clip(max=1)
    weight[any_of(labels == OPEN) | (weight < 0.01)] = 0

    rough = weight > 0
    np.minimum.at(exponents, ridges[a[rough]], exponent[rough, None])
    np.maximum.at(weights, ridges[a[rough]], weight[rough, None])
    return exponents, weights
