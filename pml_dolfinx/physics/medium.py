"""A problem's fields, materials and boundary conditions at one frequency."""

from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np

from pml_dolfinx.domain.tags import Tags
from pml_dolfinx.errors import InputError
from pml_dolfinx.mesh.mesh import END, OPEN
from pml_dolfinx.model.materials import check_properties, properties_of
from pml_dolfinx.model.values import Cartesian, Value, bare
from pml_dolfinx.physics import kernels
from pml_dolfinx.physics.azimuthal import AzimuthalData, Data
from pml_dolfinx.physics.conditions import BoundaryTerms, boundary_terms
from pml_dolfinx.physics.data import sample, varies
from pml_dolfinx.physics.equation import Coupling, Equation
from pml_dolfinx.physics.fields import Field, fields_of
from pml_dolfinx.physics.pointwise import PointForm, Term
from pml_dolfinx.support.arrays import Array


class Medium:
    """The coefficients and the boundary terms of the weak form, anywhere in the geometry. `omega` may be complex.

    Attributes:
        fields: The fields.
        interfaces: The couplings between them.
        slots: The number of components of all fields together.
    """

    def __init__(self, tags: Tags, omega: Any) -> None:
        self.tags, self.omega, self.coordinates, self.dim = tags, omega, tags.coordinates, tags.dim
        self.fields, self.interfaces = fields_of(tags)
        self.slots: int = self.fields[-1].slots.stop
        self._uniform: dict[int, Array] = {}

    def field_in(self, region: int) -> Field:
        """Return the field that lives in a region."""
        return next(field for field in self.fields if region in field.regions)

    def field_numbers(self, regions: Array) -> Array:
        """Return the index in `fields` of the field in each of some regions."""
        return sum(index * np.isin(regions, field.regions) for index, field in enumerate(self.fields))  # type: ignore[return-value]

    @property
    def has_vector(self) -> bool:
        """Whether some field is a vector."""
        return any(field.equation.vector for field in self.fields)

    def by_slot(self, value: Callable[[Field], Any]) -> Array:
        """Return for each slot its field's value: one number, or one for each component."""
        return np.concatenate([np.broadcast_to(value(field), field.components) for field in self.fields])

    def phases(self, mode: int) -> Array:
        """Return each slot's local component over its unknown; see `CoordinateSystem.phases`."""
        return self.by_slot(lambda field: self.coordinates.phases(field.components, mode))

    @cached_property
    def row_weights(self) -> Array:
        """The factor on each slot's equations that makes a coupled matrix symmetric: that of its power."""
        powers = self.by_slot(lambda field: field.equation.power(self.omega))
        return powers / powers[0]

    @cached_property
    def graded(self) -> set[int]:
        """The regions whose material varies in space."""
        return {
            tag for tag, material in self.tags.materials.items() if any(map(varies, properties_of(material).values()))
        }

    def coefficients(self, region: int, x: Array) -> Array:
        """Return the coefficients at points (..., dim). For a uniform material the leading axes have length 1."""
        if region in self.graded:
            return self._evaluated(region, x)
        if region not in self._uniform:
            self._uniform[region] = self._evaluated(region, np.zeros(self.dim))
        return self._uniform[region].reshape((1,) * (x.ndim - 1) + (-1,))

    def wavenumbers(self, region: int, x: Array) -> Array:
        """Return the wavenumbers of a region's bulk waves, with the leading axes of `coefficients`."""
        return self.field_in(region).equation.wavenumbers(self.coefficients(region, x))

    def _evaluated(self, region: int, x: Array) -> Array:
        material, where = self.tags.materials[region], f" in the region {self.tags.region_name(region)!r}"
        properties = {
            name: sample(value, x, self.omega, f"The {name}{where}") for name, value in properties_of(material).items()
        }
        check_properties(material, properties, where)
        with np.errstate(all="ignore"):
            result = np.concatenate(self.field_in(region).law.coefficients(properties, self.omega), axis=-1)
        if not (abs(result) < 1e150).all() or (abs(result[..., -2:]) < 1e-150).any():
            raise InputError(f"The material{where} is too extreme to compute with at this frequency. Check its units.")
        return result

    def differs(self, region: int, coefficients: Array | None) -> bool:
        """Tell whether a region's material is anything but the uniform one with these coefficients."""
        if region in self.graded or coefficients is None:
            return True
        return not np.array_equal(self.coefficients(region, np.zeros(self.dim)), coefficients)

    def pointwise(self, equation: Equation | Coupling, term: Term, **inputs: Any) -> Array:
        """Return the pointwise matrix of a term, in local components. See `PointForm.inputs`.

        It is stretched if `shifts` are given, and on the reference cell if a `frame` is.
        """
        if not self.coordinates.revolved and "x" in inputs and term == "volume":
            del inputs["x"]  # So that a uniform material is evaluated once.
        form = PointForm(equation, term, self.coordinates, "shifts" in inputs, "frame" in inputs)
        return kernels.evaluate(form, **inputs)

    def data(self, value: Value, field: Field, what: str) -> Data:
        """Return a user's value as a function of points, with the components of a field."""
        in_space = self.coordinates.revolved and isinstance(value, Cartesian)
        meridian = self.coordinates.revolved and field.equation.vector and not in_space

        def sampled(x: Array) -> Array:
            return sample(bare(value), x, self.omega, what, field.components, meridian)

        return AzimuthalData(sampled, self.coordinates, not varies(value)) if in_space else sampled

    def terms(self, facet_tag: int, field: Field) -> BoundaryTerms:
        """Return what the condition of a facet tag adds to the form of a field that it touches."""
        if facet_tag == END:
            return BoundaryTerms(held="field")
        condition = self.tags.closure if facet_tag == OPEN else self.tags.condition(facet_tag)
        name = f"the boundary {self.tags.open_name}" if facet_tag == OPEN else self.tags.boundary_name(facet_tag)
        terms = boundary_terms(
            condition, lambda value: self.data(value, field, f"The value on {name}"), self.omega, name
        )
        if terms.only not in (None, "vector" if field.equation.vector else "scalar"):
            raise InputError(
                f"{type(condition).__name__} has no meaning for the {field.name}, but {name} touches a region that has "
                "one. Split the boundary where the materials change, or give it another condition."
            )
        return terms


def flux_of(pointwise: Array, normals: Array, jets: Array) -> Array:
    """Return the weighted flux on a surface, from the volume term's D and jets (..., components, rows, columns)."""
    stress = (pointwise @ jets.reshape(*jets.shape[:-3], -1, jets.shape[-1])).reshape(jets.shape)
    return np.einsum("...idk,...d->...ik", stress[..., 1:, :], normals)
