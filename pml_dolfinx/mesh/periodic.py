"""Matching the facets, vertices and edges on the periodic sides of a mesh."""

from dataclasses import dataclass

import numpy as np

from pml_dolfinx.mesh.mesh import Mesh, Period
from pml_dolfinx.mesh.topology import components, edge_keys, identify
from pml_dolfinx.support.arrays import Array, batches, norms

_SIDES = 16
"""How many sets of sides a vertex can lie on: each of two periods has two sides."""


def match(first: Array, second: Array) -> tuple[Array, Array]:
    """Match two lists of facets, given as points (facets, points, dim) in any order.

    Return for each point of `second` the flat index of its match in `first`, and how far that is. Facets are matched
    before points, so that the two faces of a thin wall are kept apart.
    """
    from scipy.spatial import cKDTree

    facets = cKDTree(first.mean(axis=1)).query(second.mean(axis=1))[1]
    points = np.zeros(second.shape[:2], dtype=int)
    for some in batches(np.arange(len(second)), 2**20 // second.shape[1] ** 2):
        points[some] = norms(second[some, :, None] - first[facets[some], None]).argmin(axis=2)
    return facets[:, None] * first.shape[1] + points, norms(second - first[facets[:, None], points])


def paired_vertices(mesh: Mesh, period: Period) -> tuple[Array, Array]:
    """Return the vertices of the facets on a period's first side, and their copies on the second."""
    first, second = (mesh.facet_vertices(*np.nonzero(mesh.facet_tags == tag)) for tag in (period.first, period.second))
    return first.ravel()[match(mesh.points[first], mesh.points[second] - period.shift)[0]], second


def neighbours(mesh: Mesh) -> Array:
    """Return the cell across each facet of each cell, be it across a periodic side, or −1."""
    across = mesh.across.copy()
    for period in mesh.periods:
        first, second = (np.nonzero(mesh.facet_tags == tag) for tag in (period.first, period.second))
        here, there = (mesh.points[mesh.facet_vertices(*side)].mean(axis=1, keepdims=True) for side in (first, second))
        rows = match(here, there - period.shift)[0][:, 0]
        across[second], across[first[0][rows], first[1][rows]] = first[0][rows], second[0]
    return across


def seams(mesh: Mesh) -> Array:
    """Mark the facets on periodic sides. They bound the mesh, but are no walls."""
    return np.isin(mesh.facet_tags, [side for period in mesh.periods for side in (period.first, period.second)])


@dataclass
class Lattice:
    """The vertices of a mesh, as those of the endless mesh that its copies make.

    Attributes:
        classes: For each vertex, a number that its copies share.
        sides: The periodic sides that it lies on, one bit for each.
    """

    classes: Array
    sides: Array

    @classmethod
    def of(cls, mesh: Mesh) -> "Lattice":
        """Find the copies."""
        classes, sides = np.arange(len(mesh.points)), np.zeros(len(mesh.points), dtype=np.int64)
        pairs = [np.column_stack([classes, classes])]
        for index, period in enumerate(mesh.periods):
            first, second = paired_vertices(mesh, period)
            sides[first] |= 1 << 2 * index
            sides[second] |= 2 << 2 * index
            pairs.append(np.column_stack([first.ravel(), second.ravel()]))
        return cls(components(np.concatenate(pairs))[: len(classes)] if mesh.periods else classes, sides)

    def keys(self, edges: Array) -> Array:
        """Return a number for each of some edges, (..., 2), that only its copies share."""
        sides = self.sides[edges]
        return edge_keys(self.classes[edges] * _SIDES + (sides & ~sides[..., ::-1]))

    def identify(self, parts: Array) -> Array:
        """Number some vertices (n, 1) or edges (n, 2) from zero, with one number for the copies of each."""
        return identify(self.classes[parts] if parts.shape[1] == 1 else self.keys(parts)[:, None])

    def add_midpoints(self, edges: Array, classes: Array) -> None:
        """Append a vertex in the middle of each of some edges."""
        self.classes = np.append(self.classes, classes)
        self.sides = np.append(self.sides, self.sides[edges[:, 0]] & self.sides[edges[:, 1]])

    @property
    def ranks(self) -> Array:
        """An order of the vertices in which the copies of an edge run the same way."""
        return np.lexsort((self.sides, self.classes)).argsort()
