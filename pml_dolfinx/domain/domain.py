"""The meshed region, ready for its closure."""

from dataclasses import field
from functools import cached_property

import numpy as np

from pml_dolfinx.domain.tags import Tags
from pml_dolfinx.mesh import curving
from pml_dolfinx.mesh.boundary_layers import cut_layers
from pml_dolfinx.mesh.curves import Curve
from pml_dolfinx.mesh.mesh import Mesh
from pml_dolfinx.mesh.refinement import Children, children
from pml_dolfinx.model.specification import Specification
from pml_dolfinx.support.arrays import Array
from pml_dolfinx.support.frozen import frozen


@frozen
class Domain:
    """A mesh without its layer.

    Attributes:
        mesh: The user's region, and what fills it out to a convex shape.
        tags: The user's names, resolved.
        given: Whether the user supplied the cells, so that there is nothing to remesh.
        order: The order of geometry to solve with. The mesh's own is higher where it only approximates a shape.
        drawn_thickness: The thickness of a layer that the user drew.
        omissions: Warnings of features of the drawing that the problem ignores. Only the coarse mesh has them.
        curves: The curves in 3D that carry sources, by their physical numbers. Only the coarse mesh has them.
        skin_depths: For some regions, the depths under the surface at which the cells are cut before each solve.
        unresolved: A description of any detail that is too fine for both the solution and its reference.
        shape_error: The relative error of a field that is to be expected from cells that had to be straightened.
    """

    mesh: Mesh
    tags: Tags
    given: bool
    order: int
    drawn_thickness: float | None
    omissions: tuple[str, ...] = ()
    curves: dict[int, Curve] = field(default_factory=dict)
    skin_depths: dict[int, Array] = field(default_factory=dict)
    unresolved: str | None = None
    shape_error: float = 0.0

    @property
    def spec(self) -> Specification:
        """The problem that it was made for."""
        return self.tags.spec

    @cached_property
    def deviation(self) -> float:
        """How far the geometry that is solved with strays from the true one."""
        return float(curving.deviation(self.mesh, self.order).max())

    @cached_property
    def _cuts(self) -> Children:
        return cut_layers(self.mesh, self.skin_depths)

    @property
    def parents(self) -> Array:
        """For each cell that is solved on, the cell of the mesh that it is, or was cut from."""
        return self._cuts[1] if self.skin_depths else np.arange(len(self.mesh))

    def to_solve_on(self, order: int) -> Mesh:
        """Return the mesh at an order of geometry, with its skins cut. Changing the order after would tangle them."""
        mesh = self.mesh.with_order(order)
        return children(mesh, *self._cuts) if self.skin_depths else mesh

    def by_parent(self, norms: Array) -> Array:
        """Turn norms over the cells that are solved on into norms over the mesh's cells."""
        if not self.skin_depths:
            return norms
        squares = np.zeros((len(self.mesh), *norms.shape[1:]))
        np.add.at(squares, self.parents, norms**2)
        return np.sqrt(squares)
