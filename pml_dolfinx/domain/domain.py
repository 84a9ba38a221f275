"""The meshed region, ready for its closure."""

from dataclasses import dataclass
from functools import cached_property

from pml_dolfinx.domain.tags import Tags
from pml_dolfinx.mesh import curving
from pml_dolfinx.mesh.mesh import Mesh
from pml_dolfinx.model.specification import Specification


@dataclass(frozen=True)
class Domain:
    """A mesh without its layer.

    Attributes:
        mesh: The user's region, and what fills it out to a convex shape.
        tags: The user's names, resolved.
        given: Whether the cells came from the user, and so cannot be made anew.
        order: The order of geometry to solve with. The mesh's own is higher where it only approximates a shape.
        drawn_thickness: The thickness of a layer that the user drew.
        omissions: Warnings of what the drawing says and the case does not. Only the first, coarse mesh has them.
    """

    mesh: Mesh
    tags: Tags
    given: bool
    order: int
    drawn_thickness: float | None
    omissions: tuple[str, ...] = ()

    @property
    def spec(self) -> Specification:
        """The problem that it was made for."""
        return self.tags.spec

    @cached_property
    def roughness(self) -> float:
        """How far the geometry that is solved with strays from the true one."""
        return float(curving.roughness(self.mesh, self.order).max())
