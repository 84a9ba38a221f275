"""The weak form at the points of a section, on all the slots of a node and in the unknowns that make it symmetric."""

import numpy as np

from pml_dolfinx.mesh.mesh import AXIS
from pml_dolfinx.physics.medium import Medium
from pml_dolfinx.support.arrays import Array
from pml_dolfinx.support.frozen import frozen


@frozen(eq=False)
class SectionForm:
    """The terms of a medium for one Fourier order. Materials are taken at the real points `at`, and `x` may be complex.

    Attributes:
        far: If given, a body of revolution is taken at this radius, where it is as good as plane.
    """

    medium: Medium
    order: int
    far: float | None = None

    def _embedded(self, slots: slice, matrix: Array, rows: int = 1) -> Array:
        medium = self.medium
        phases, own = np.repeat(medium.phases(self.order), rows), slice(slots.start * rows, slots.stop * rows)
        result = np.zeros((*matrix.shape[:-2], medium.slots * rows, medium.slots * rows), dtype=complex)
        result[..., own, own] = matrix
        return result * np.outer(np.repeat(medium.row_weights, rows) * phases.conj(), phases) / (self.far or 1)

    def _place(self, x: Array) -> Array:
        return x if self.far is None else x * [0, 1] + [self.far, 0]

    def volume(self, region: int, at: Array, x: Array) -> Array:
        """Return D."""
        medium, field = self.medium, self.medium.field_in(region)
        inputs = {"coefficients": medium.coefficients(region, at), "x": self._place(x), "mode": self.order}
        return self._embedded(field.slots, medium.pointwise(field.equation, "volume", **inputs), 1 + medium.dim)

    def wall(self, facet_tag: int, region: int, at: Array, normals: Array) -> Array | None:
        """Return the term of a wall whose flux depends on the field, or None for any other wall."""
        medium, field = self.medium, self.medium.field_in(region)
        terms = medium.terms(facet_tag, field)
        if terms.admittance is None and not terms.absorbing:
            return None
        matrix = medium.pointwise(
            field.equation,
            "wall",
            coefficients=medium.coefficients(region, at),
            wavenumbers=medium.wavenumbers(region, at),
            x=self._place(at),
            normal=normals,
            admittance=terms.admittance(at)[..., 0] if terms.admittance else 0,
            absorbing=float(terms.absorbing),
        )
        return self._embedded(field.slots, matrix)

    def coupling(self, region: int, other: int, at: Array, normals: Array) -> Array | None:
        """Return the term of an interface, seen from the region that the normals leave; None if that adds none."""
        medium = self.medium
        for interface in medium.interfaces:
            if region in interface.second.regions and other in interface.first.regions:
                inputs = {"x": self._place(at), "normal": normals, "omega": medium.omega}
                return self._embedded(interface.slots, medium.pointwise(interface.coupling, "coupling", **inputs))
        return None

    def present(self, region: int) -> Array:
        """Return the projector onto the slots of a region's field."""
        own = self.medium.field_in(region)
        return np.diag(self.medium.by_slot(lambda field: float(field is own)))

    def held(self, facet_tag: int, region: int, normal: Array) -> Array:
        """Return the projector onto what a wall holds of a region's field."""
        medium, field = self.medium, self.medium.field_in(region)
        result = np.zeros((medium.slots, medium.slots))
        if facet_tag == AXIS:
            free = medium.coordinates.free_on_axis(field.components, self.order)
            result[field.slots, field.slots] = np.eye(field.components) - free
        elif (held := medium.terms(facet_tag, field).held) is not None:
            result = self.present(region) @ (np.eye(medium.slots) if held == "field" else self.along(normal))
        return result

    def along(self, direction: Array) -> Array:
        """Return the projector onto the part of every vector that lies along a direction of the mesh or of space."""
        medium, coordinates = self.medium, self.medium.coordinates
        unit = direction if len(direction) == coordinates.space_dim else coordinates.to_space(direction)
        result = np.zeros((medium.slots, medium.slots))
        for field in (field for field in medium.fields if field.equation.vector):
            result[field.slots, field.slots] = np.outer(unit, unit)
        return result

    def mirror(self, axis: Array) -> Array:
        """Return what the reflection in a section does to the slots."""
        return np.eye(self.medium.slots) - 2 * self.along(axis)


def in_slots(medium: Medium, vector: Array) -> Array:
    """Return the slots of a node at which every vector field is one vector of space, and every scalar field zero."""
    return medium.by_slot(lambda field: vector if field.equation.vector else 0)
