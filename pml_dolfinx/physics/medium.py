"""A problem's materials and boundary data at one frequency."""

from dataclasses import fields
from functools import cached_property
from typing import Any

import numpy as np

from pml_dolfinx.domain.tags import Tags
from pml_dolfinx.errors import InputError
from pml_dolfinx.model.boundaries import Dirichlet, Impedance, Neumann, Velocity
from pml_dolfinx.physics import kernels
from pml_dolfinx.physics.data import sample, varies
from pml_dolfinx.physics.equation import equation_of
from pml_dolfinx.physics.pointwise import PointForm, Term
from pml_dolfinx.support.arrays import Array


class Medium:
    """The coefficients of the weak form, anywhere in the geometry.

    Attributes:
        components: The number of components of the field.
    """

    def __init__(self, tags: Tags, omega: float) -> None:
        self.tags, self.omega, self.dim = tags, omega, tags.dim
        self.equation = equation_of(tags.spec.physics)
        self.components = self.equation.components(tags.dim)
        self.axisymmetric = tags.spec.axisymmetric
        self._uniform: dict[int, Array] = {}

    @cached_property
    def graded(self) -> set[int]:
        """The regions whose material varies in space."""
        materials = self.tags.materials.items()
        return {tag for tag, item in materials if any(varies(getattr(item, field.name)) for field in fields(item))}

    def coefficients(self, region: int, x: Array) -> Array:
        """Return the coefficients at points (..., dim). For a uniform material the leading axes have length 1."""
        if region in self.graded:
            return self._evaluated(region, x)
        if region not in self._uniform:
            self._uniform[region] = self._evaluated(region, np.zeros(self.dim))
        return self._uniform[region].reshape((1,) * (x.ndim - 1) + (-1,))

    def _evaluated(self, region: int, x: Array) -> Array:
        material, where = self.tags.materials[region], f" in the region {self.tags.region_name(region)!r}"
        properties = {}
        for field in fields(material):
            properties[field.name] = sample(getattr(material, field.name), x, self.omega, f"The {field.name}{where}")
            material._check(field.name, properties[field.name], where)
        with np.errstate(all="ignore"):
            result = np.concatenate(self.tags.spec.physics._coefficients(properties, self.omega), axis=-1)
        if not (abs(result) < 1e150).all() or (abs(result[..., -2:]) < 1e-150).any():
            raise InputError(f"The material{where} is too extreme to compute with at this frequency. Check its units.")
        return result

    def differs(self, region: int, coefficients: Array | None) -> bool:
        """Tell whether a region's material is anything but the uniform one with these coefficients."""
        return region in self.graded or bool((self.coefficients(region, np.zeros(self.dim)) != coefficients).any())

    def at(self, regions: Array, x: Array) -> Array:
        """Return the coefficients at points (cells, points, dim) of cells in any regions."""
        result = np.zeros((*x.shape[:-1], self.equation.coefficients), dtype=complex)
        for region in np.unique(regions).tolist():
            result[regions == region] = self.coefficients(region, x[regions == region])
        return result

    def density(self, term: Term, **inputs: Any) -> Array:
        """Return the pointwise matrix of a term of the weak form. It is stretched if `shifts` are given."""
        return kernels.evaluate(
            PointForm(self.equation, term, self.dim, self.axisymmetric, "shifts" in inputs), **inputs
        )

    def data(self, facet_tag: int, x: Array) -> Array:
        """Return what a boundary prescribes: the field, the flux, or for an impedance the flux per unit field."""
        condition = self.tags.condition(facet_tag)
        if not isinstance(condition, Dirichlet | Neumann | Velocity | Impedance):
            return np.zeros((*x.shape[:-1], self.components), dtype=complex)
        what = f"The value on {self.tags.boundary_name(facet_tag)}"
        value = sample(condition.value, x, self.omega, what, self.components)
        if isinstance(condition, Impedance):
            if not value.all():
                raise InputError(f"{what} is an impedance of zero, which is a soft wall. Use Dirichlet there.")
            return 1j * self.omega / value
        return -1j * self.omega * value if isinstance(condition, Velocity) else value
