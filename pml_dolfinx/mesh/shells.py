"""Bending the inside of a thin, curved shell along with its faces.

A straight edge from one face to the other leaves the shell, unless it is shorter than about √(radius × thickness). So
its cells would turn inside out. Bent as the faces are, it may be several times as long.
"""

from dataclasses import replace

import numpy as np

from pml_dolfinx.mesh.curving import bend
from pml_dolfinx.mesh.mesh import Mesh
from pml_dolfinx.mesh.topology import find
from pml_dolfinx.support.arrays import Array, norms

_PARALLEL = 0.7
"""Two vertices lie on parallel faces if the cosine between their normals is above this in size."""


def _dot(a: Array, b: Array) -> Array:
    return (a * b).sum(axis=-1, keepdims=True)


def _unit(vectors: Array) -> Array:
    return vectors / np.maximum(norms(vectors), 1e-300)[..., None]


def _vertex_normals(mesh: Mesh, inside: Array) -> Array:
    """Return the outward normal of some cells' curved boundary at its vertices, and zero at all others."""
    cells, facets = np.nonzero(inside[:, None] & ((mesh.across < 0) | ~inside[mesh.across]))
    straight, total = replace(mesh, offset_rows=np.full(len(mesh), -1)), np.zeros_like(mesh.points)
    normals, flat = (item.normals(cells, facets, mesh.cell_type.facet.corners)[1] for item in (mesh, straight))
    normals *= np.sign(_dot(normals, flat))  # Those of a cell that is inside out point inwards.
    curved = np.ptp(normals, axis=1).max(axis=1) > 1e-6
    np.add.at(total, mesh.facet_vertices(cells, facets)[curved], normals[curved])
    return _unit(total)


def _centred(points: Array, normals: Array, edges: Array, loose: Array) -> tuple[Array, Array]:
    """Return the points and normals with each loose vertex between two faces moved half way between them."""
    points, known, normals = points.copy(), normals, normals.copy()
    for vertex in loose:
        around = np.setdiff1d(edges[(edges == vertex).any(axis=1)], vertex)
        around = around[known[around].any(axis=1)]
        cosines = _dot(known[around], known[around[:1]])
        if len(np.unique(np.sign(cosines))) < 2 or abs(cosines).min() < _PARALLEL:
            continue
        own, offsets = known[around] * np.sign(cosines), points[vertex] - points[around]
        normals[vertex] = _unit((own / norms(offsets)[:, None]).sum(axis=0))
        heights = _dot(offsets, own + normals[vertex]) / 2
        points[vertex] -= (heights[cosines > 0].mean() + heights[cosines < 0].mean()) / 2 * normals[vertex]
    return points, normals


def along_shell(mesh: Mesh, inside: Array, fixed: Array) -> Mesh:
    """Bend the edges of some cells that run between parallel faces. The edges `fixed` stay as they are."""
    edges = np.unique(np.sort(mesh.cells[inside][:, mesh.cell_type.edges].reshape(-1, 2)), axis=0)
    edges = edges[find(edges, fixed) < 0]
    points, normals = _centred(mesh.points, _vertex_normals(mesh, inside), edges, np.setdiff1d(edges, fixed))

    def arcs(_rows: Array, vertices: Array, weights: Array, _current: Array) -> Array:
        first, second = normals[vertices].swapaxes(0, 1)
        second = second * np.sign(_dot(first, second))
        bulge = _dot(second - first, points[vertices[:, 1]] - points[vertices[:, 0]]) / 2 * _unit(first + second)
        return weights @ points[vertices] + weights.prod(axis=1)[:, None] * bulge[:, None]

    across = abs(_dot(normals[edges[:, 0]], normals[edges[:, 1]]))[:, 0] > _PARALLEL
    return bend(replace(mesh, points=points), 1, edges[across], arcs)
