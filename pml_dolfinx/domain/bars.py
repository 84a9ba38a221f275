"""The guides of a 3D model whose section is no stack of strata: rods, beams and ducts."""

import numpy as np

from pml_dolfinx.domain.open_boundary import OpenBoundary
from pml_dolfinx.mesh.mesh import NONE
from pml_dolfinx.mesh.topology import components
from pml_dolfinx.support.arrays import Array, norms
from pml_dolfinx.support.frozen import frozen

PARALLEL = 0.98
"""Walls that part by less than 11° guide waves over many wavelengths."""
_SQUARE = 1e-5
"""What counts as no angle."""


@frozen(eq=False)
class Bar:
    """A piece of the open boundary that has walls all around it, which extend to infinity in parallel.

    Any other guide that is no stack, such as a buried pipe or a tapering plate, counts as one that is not square.

    Attributes:
        facets: Its rows in the `OpenBoundary` of the coarse mesh.
        axis: The direction in which the walls run.
        outline: Its vertices.
        regions: The regions that it cuts.
        square: Whether it is flat, and square to all its walls and interfaces.
    """

    facets: Array
    axis: Array
    outline: Array
    regions: tuple[int, ...]
    square: bool

    def samples(self) -> list[tuple[int, Array]]:
        """Return each region, and a point of the section."""
        return [(region, self.outline[:1]) for region in self.regions]


def find_bars(boundary: OpenBoundary) -> list[Bar]:
    """Return the bars that leave through an open boundary."""
    mesh, walls, bars = boundary.mesh, boundary.infinite_walls, []
    pieces = (
        components(boundary.vertices) if mesh.dim == 3 and len(walls.vertices) and not mesh.periods else np.zeros(0)
    )
    for piece in np.unique(pieces):
        facets = np.flatnonzero(pieces == piece)
        vertices = np.unique(boundary.vertices[facets])
        marks = np.isin(walls.vertices, vertices)
        normals = walls.normals[marks & (walls.facet_tags != NONE)]
        if len(normals) < 3:
            continue
        axes = np.linalg.eigh(normals.T @ normals)[1].T
        facing = boundary.normals[facets].reshape(-1, 3)
        axis = axes[0] * np.sign(facing.mean(axis=0) @ axes[0])
        # Walls surround it if some wall bars the way in every direction across the axis.
        angles = np.linspace(0, 2 * np.pi, 24, endpoint=False)[:, None]
        surrounded = ((np.cos(angles) * axes[1] + np.sin(angles) * axes[2]) @ normals.T).max(axis=1).min() > 0.1
        if surrounded and abs(normals @ axis).max() ** 2 < 1 - PARALLEL**2 and (facing @ axis).min() > -_SQUARE:
            flat = norms(facing - facing[0]).max() < _SQUARE
            # The normals of a curved wall are only as good as its facets.
            square = bool(flat and abs(axis @ facing[0]) > 1 - _SQUARE and abs(normals @ axis).max() < 0.02)
            regions = tuple(np.unique(mesh.regions[boundary.cells[facets]]).tolist())
            bars.append(Bar(facets, facing[0] if square else axis, mesh.points[vertices], regions, square))
    return bars
