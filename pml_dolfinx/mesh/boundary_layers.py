"""Thin cells under a surface, made by cutting the cells that touch it. The cells beyond the surface stay whole."""

from collections.abc import Mapping

import numpy as np

from pml_dolfinx.mesh.mesh import AXIS, OPEN, Mesh
from pml_dolfinx.mesh.periodic import Lattice, neighbours
from pml_dolfinx.mesh.refinement import Children, children
from pml_dolfinx.mesh.topology import find, identify
from pml_dolfinx.support.arrays import Array, invert, norms

_CLEARANCE = 1.25
"""A vertex that is less than this many times as deep as a cut stands for the cut."""


def surface_of(mesh: Mesh, regions: list[int]) -> Array:
    """Mark the facets at which some regions end: at a wall, or at any other region."""
    across = neighbours(mesh)
    ends = np.where(across < 0, ~np.isin(mesh.facet_tags, (AXIS, OPEN)), mesh.regions[across] != mesh.regions[:, None])
    return ends & np.isin(mesh.regions, regions)[:, None]


class _Cutter:
    """Simplices that are being cut, as the children of a mesh's own.

    Attributes:
        classes: For each vertex, a number that its periodic copies share.
    """

    def __init__(self, mesh: Mesh) -> None:
        self.cell_type, self.cells, self.parents = mesh.cell_type, mesh.cells.copy(), np.arange(len(mesh))
        self.corners = np.tile(mesh.cell_type.corners, (len(mesh), 1, 1))
        self.classes = Lattice.of(mesh).classes

    @property
    def result(self) -> Children:
        order = np.argsort(self.parents, kind="stable")
        return self.cells[order], self.parents[order], self.corners[order]

    def insert(self, parts: Array, weights: Array) -> None:
        """Put a vertex into each of some edges, faces or cells, with given weights on the part's own vertices.

        All cells take their parts in one order, so neighbours and periodic copies agree on the faces between them.
        """
        if not len(parts):
            return
        kinds, first = identify(self.classes[parts]), len(self.classes)
        self.classes = np.append(self.classes, self.classes.max() + 1 + kinds)
        turns = np.append(np.argsort(np.argsort(kinds, kind="stable")), len(parts))
        local, todo = np.array(self.cell_type.topology[parts.shape[1] - 1]), np.arange(len(self.cells))
        while len(todo):
            rows = find(self.cells[todo][:, local], parts)
            rows = rows[np.arange(len(todo)), turns[rows].argmin(axis=1)]
            todo, rows = todo[rows >= 0], rows[rows >= 0]
            places = (self.cells[todo][:, None, :] == parts[rows][:, :, None]).argmax(axis=2)
            point = np.einsum("cv,cvi->ci", weights[rows], self.corners[todo[:, None], places])
            twins = len(self.cells) + np.arange((parts.shape[1] - 1) * len(todo))
            copies = np.tile(todo, parts.shape[1] - 1)
            self.cells, self.parents, self.corners = (
                np.concatenate([array, array[copies]]) for array in (self.cells, self.parents, self.corners)
            )
            todo = np.append(todo, twins)
            self.cells[todo, places.T.ravel()] = first + np.tile(rows, parts.shape[1])
            self.corners[todo, places.T.ravel()] = np.tile(point, (parts.shape[1], 1))

    def parts(self, chosen: Array, dim: int) -> Array:
        """Return the distinct parts of a dimension, of the children of some chosen cells."""
        rows = self.cells[chosen[self.parents]][:, self.cell_type.topology[dim]].reshape(-1, dim + 1)
        return np.unique(np.sort(rows, axis=1), axis=0)


def cut_layers(mesh: Mesh, depths: Mapping[int, Array]) -> Children:
    """Cut the simplices of some regions at given depths under each one's surface.

    The cuts are made in the reference cells, so they follow a curved surface however close to it they lie.
    """
    cutter, own = _Cutter(mesh), np.isin(mesh.regions, list(depths))
    surface = cutter.classes[mesh.facet_vertices(*np.nonzero(surface_of(mesh, list(depths))))]

    # In a corner or a thin sheet a cell reaches from surface to surface. It needs a vertex in between.
    for dim in range(1, mesh.dim + 1):
        parts = cutter.parts(own, dim)
        parts = parts[np.isin(cutter.classes[parts], surface).all(axis=1)]
        if dim < mesh.dim:
            in_surface = surface[:, mesh.cell_type.facet.topology[dim]].reshape(-1, dim + 1)
            parts = parts[find(cutter.classes[parts], in_surface) < 0]
        cutter.insert(parts, np.full(parts.shape, 1 / (dim + 1)))

    depth = _depths(children(mesh, *cutter.result), cutter.classes, np.isin(cutter.classes, surface))
    for region, levels in depths.items():
        for level in sorted(levels, reverse=True):
            edges = cutter.parts(mesh.regions == region, 1)
            ends = depth[edges]
            crossing = (ends.min(axis=1) == 0) & (ends.max(axis=1) > _CLEARANCE * level)
            share = level / ends[crossing].max(axis=1, keepdims=True)
            cutter.insert(edges[crossing], np.where(ends[crossing] == 0, 1 - share, share))
            depth = np.append(depth, np.full(crossing.sum(), level))
    return cutter.result


def _depths(mesh: Mesh, classes: Array, on_surface: Array) -> Array:
    """Return about how far from a surface the vertices next to it are. It is infinite for those further in."""
    inner = ~on_surface[mesh.cells]
    cells = np.flatnonzero(inner.any(axis=1) & ~inner.all(axis=1))
    inner, vertices, middle = inner[cells], mesh.cells[cells], mesh.cell_type.corners.mean(axis=0, keepdims=True)
    inverse = invert(mesh.map(cells, middle)[1][:, 0])[0]
    # The distance between a cell's vertices on the surface and its others. With only one other, that is its height.
    gaps = 1 / norms(np.einsum("cj,cji->ci", inner @ mesh.cell_type.jets(1, middle)[0, 1:].T, inverse))
    rows, corners = np.nonzero(inner)
    numbers, alone = classes[vertices[rows, corners]], inner.sum(axis=1)[rows] == 1
    widest, height = np.zeros(classes.max() + 1), np.full(classes.max() + 1, np.inf)
    np.maximum.at(widest, numbers, gaps[rows])
    np.minimum.at(height, numbers[alone], gaps[rows][alone])
    return np.where(on_surface, 0, np.minimum(np.where(widest > 0, widest, np.inf), height)[classes])
