"""Quadrature on cells and on facets."""

from collections.abc import Iterator
from functools import cache
from weakref import WeakKeyDictionary

import numpy as np

from pml_dolfinx.mesh.mesh import Mesh
from pml_dolfinx.mesh.reference import ReferenceCell
from pml_dolfinx.support.arrays import Array, norms, times
from pml_dolfinx.support.frozen import frozen


def quadrature(cell_type: ReferenceCell, degree: int) -> tuple[Array, Array]:
    """Return the rule for a basis of some degree.

    Basix's lean rules for tetrahedra end at degree 15. From p = 8 the rule is of degree 2p − 1, which keeps the rate.
    """
    if cell_type.name == "tetrahedron" and degree >= 4:
        return cell_type.quadrature(2 * degree + (1 if degree < 8 else -1))
    return cell_type.quadrature(2 * degree + 1 + (cell_type.simplex or cell_type.dim == 2))


@cache
def basis(cell_type: ReferenceCell, degree: int) -> Array:
    """Return the basis and its gradient at the quadrature points, (points, 1 + dim, nodes)."""
    return cell_type.jets(degree, quadrature(cell_type, degree)[0])


def to_reference(inverse: Array) -> Array:
    """Return the matrix that takes a value and a reference gradient to the value and the true gradient."""
    result = np.zeros((*inverse.shape[:-2], inverse.shape[-1] + 1, inverse.shape[-1] + 1))
    result[..., 0, 0], result[..., 1:, 1:] = 1, inverse.swapaxes(-1, -2)
    return result


def integrate(table: Array, integrands: Array) -> Array:
    """Return Σ_q Bᵀ d as (cells, nodes, components, columns), for d of (cells, points, components, rows, columns)."""
    cells, _, components, _, columns = integrands.shape
    stacked = integrands.transpose(1, 3, 0, 2, 4).reshape(table.shape[0] * table.shape[1], cells * components * columns)
    result = times(table.reshape(len(stacked), -1).T, stacked)
    return result.reshape(table.shape[2], cells, components, columns).swapaxes(0, 1)


def on_nodes(matrix: Array, values: Array) -> Array:
    """Apply a matrix to the node axis of (cells, nodes, components, columns)."""
    stacked = values.swapaxes(0, 1).reshape(values.shape[1], -1)
    return times(matrix, stacked).reshape(len(matrix), len(values), *values.shape[2:]).swapaxes(0, 1)


@frozen(eq=False)
class FacetRule:
    """Quadrature on the same facet of some cells of one region, which share a facet tag.

    Attributes:
        facet: Its number in the cell.
        nodes: Which of a cell's nodes lie on the facet.
        values: Their basis at the points, (points, nodes).
        points: The points, in the reference cell.
        x: Their positions, (cells, points, dim).
        normals: The unit outward normals.
        weights: The weights times the surface element.
    """

    facet_tag: int
    region: int
    cells: Array
    facet: int
    nodes: Array
    values: Array
    points: Array
    x: Array
    normals: Array
    weights: Array

    def index(self, slots: slice) -> tuple[Array, Array, slice]:
        """Return what picks some slots of the facets' nodes out of a field."""
        return self.cells[:, None], self.nodes, slots

    def integrate(self, integrands: Array) -> Array:
        """Return ∮ d·v as (cells, nodes, components, columns), for d of (cells, points, components, columns)."""
        return integrate(self.values[:, None, :], (integrands * self.weights[:, :, None, None])[:, :, :, None, :])


_MOST_KEPT = 16
"""How many sets of rules a mesh keeps. Each quantity asks for the same few, for every field and frequency."""

_KEPT: WeakKeyDictionary[Mesh, dict[tuple[int, int, bytes], list[FacetRule]]] = WeakKeyDictionary()


def facet_rules(mesh: Mesh, degree: int, chosen: Array, extra: int = 0) -> Iterator[FacetRule]:
    """Return rules that together cover the chosen facets. `extra` raises their degree. Do not write to them."""
    if not chosen.any():
        return iter(())
    kept, key = _KEPT.setdefault(mesh, {}), (degree, extra, np.packbits(chosen).tobytes())
    kept[key] = kept.pop(key, []) or list(_facet_rules(mesh, degree, chosen, extra))
    if len(kept) > _MOST_KEPT:
        del kept[next(iter(kept))]
    return iter(kept[key])


def _facet_rules(mesh: Mesh, degree: int, chosen: Array, extra: int) -> Iterator[FacetRule]:
    cell_type = mesh.cell_type
    points, weights = cell_type.facet.quadrature(2 * degree + 3 + extra)
    owners, facets = np.nonzero(chosen)
    keys = np.column_stack([mesh.facet_tags[owners, facets], mesh.regions[owners], facets])
    kinds, which = np.unique(keys, axis=0, return_inverse=True)
    for index, (facet_tag, region, facet) in enumerate(kinds.tolist()):
        cells, nodes, inside = (
            owners[which == index],
            cell_type.facet_nodes(degree)[facet],
            cell_type.on_facet(facet, points),
        )
        x, normals = mesh.map_facet(cells, facet, points)
        area, values = norms(normals), cell_type.values(degree, inside)[:, nodes]
        normals /= area[..., None]
        rule = FacetRule(facet_tag, region, cells, facet, nodes, values, inside, x, normals, area * weights)
        for array in (rule.x, rule.normals, rule.weights):
            array.flags.writeable = False
        yield rule
