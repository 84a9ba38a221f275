"""Where gmsh's model lies in the user's coordinates."""

from dataclasses import replace
from typing import Any

import numpy as np

from pml_dolfinx.mesh.mesh import Mesh
from pml_dolfinx.support.arrays import Array
from pml_dolfinx.support.frozen import frozen


def bounds_of(gmsh: Any, entities: list[tuple[int, int]]) -> Array:
    """Return the low and high corners of the box around some entities."""
    corners = np.reshape([gmsh.model.getBoundingBox(*entity) for entity in entities], (-1, 3))
    return np.array([corners.min(axis=0), corners.max(axis=0)])


def axes_of(gmsh: Any) -> list[int]:
    """Return which of gmsh's coordinates the mesh has: all three, or the two of the plane that a section lies in."""
    if gmsh.model.getDimension() == 3:
        return [0, 1, 2]
    model = gmsh.model
    surfaces = [
        surface
        for surface in model.getEntities(2)
        if len(model.mesh.getElementTypes(*surface)) or not model.getType(*surface).startswith("Discrete")
    ]
    thinnest = np.ptp(bounds_of(gmsh, surfaces), axis=0).argmin() if surfaces else 2
    return [axis for axis in range(3) if axis != thinnest]


_TINY = 1e-4
"""A plane periodic model below this size is enlarged. Below about 1e-6 gmsh copies curves the wrong way round."""


@frozen
class Placement:
    """The user's x is scale · (gmsh's x + shift)."""

    scale: float
    shift: Array

    @classmethod
    def of(cls, gmsh: Any, movable: bool, periodic: bool = False) -> "Placement":
        """Take the scale that gmsh would save the mesh with, and move a distant model to the origin.

        The built-in kernel differentiates curves numerically, so far from the origin their curvature is noise.
        """
        model, shift, shrunk = gmsh.model, np.zeros(3), 1.0
        facets = any(model.getType(*entity).startswith("Discrete") for entity in model.getEntities())
        if movable and not facets and not model.occ.getEntities(0):
            bounds = bounds_of(gmsh, model.getEntities(0) or model.getEntities())
            if abs(bounds).max() > 30 * np.ptp(bounds, axis=0).max():
                shift = bounds.mean(axis=0)
                gmsh.option.setNumber("Geometry.AutoCoherence", 0)
                model.geo.translate(model.getEntities(), *-shift)
                model.geo.synchronize()
                shift = shift[axes_of(gmsh)]
            if periodic and model.getDimension() == 2 and (size := np.ptp(bounds, axis=0).max()) < _TINY:
                shrunk = 2.0 ** np.round(np.log2(size))
                gmsh.option.setNumber("Geometry.AutoCoherence", 0)
                model.geo.dilate(model.getEntities(), 0, 0, 0, *[1 / shrunk] * 3)
                model.geo.synchronize()
        return cls(gmsh.option.getNumber("Mesh.ScalingFactor") * shrunk, shift / shrunk)

    def points(self, x: Array) -> Array:
        """Return gmsh's points in the user's coordinates."""
        return self.scale * (x + self.shift[: x.shape[-1]])

    def in_model(self, x: Array) -> Array:
        """Return the user's points in gmsh's coordinates."""
        return x / self.scale - self.shift[: x.shape[-1]]

    def mesh(self, mesh: Mesh) -> Mesh:
        """Return a mesh of gmsh's in the user's coordinates."""
        if self.scale == 1 and not self.shift.any():
            return mesh
        return replace(mesh, points=self.points(mesh.points), node_offsets=self.scale * mesh.node_offsets)
