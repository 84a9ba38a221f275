"""Gradient, velocity, displacement, stress and intensity, from a field's value and gradient: its *jets*.

No law is restated here. The stress of a solid, and α∇u of a scalar, are read from the weak form's pointwise matrix.
"""

import numpy as np

from pml_dolfinx.domain.coordinates import CoordinateSystem
from pml_dolfinx.errors import UndefinedError
from pml_dolfinx.fem.discrete_field import DiscreteField
from pml_dolfinx.fem.quadrature import to_reference
from pml_dolfinx.mesh.mesh import LAYER
from pml_dolfinx.model import derived
from pml_dolfinx.physics import kernels
from pml_dolfinx.physics.fields import Field
from pml_dolfinx.physics.medium import Medium
from pml_dolfinx.physics.pointwise import PointForm
from pml_dolfinx.support.arrays import Array, batches, groups, invert

_ON_AXIS = 1e-8
"""Nearer to the axis than this share of its cell, u/r loses more to rounding than its limit is off by."""


def fields_with(medium: Medium, quantity: str) -> list[Field]:
    """Return the fields that have a quantity at points, and refuse it if there is none."""
    physics = medium.tags.spec.physics
    derived.check_name(quantity)
    if reason := derived.why_not(quantity, physics):
        raise UndefinedError(f"The {quantity} {reason}")
    laws = derived.laws_with(quantity, physics)
    if not (fields := [field for law in laws for field in medium.fields if field.law is law]):
        what = "Probes give" if quantity == "field" else f"The {quantity} is that of"
        raise UndefinedError(
            f"{what} the {laws[0].unknown}, but no region has one. Ask for the {medium.fields[0].name}."
        )
    return fields


def shape_of(medium: Medium, quantity: str) -> tuple[int, ...]:
    """Return the shape of a quantity at one point."""
    vector = fields_with(medium, quantity)[0].equation.vector
    return (medium.coordinates.space_dim,) * {"field": vector, "gradient": 1 + vector, "stress": 2}.get(quantity, 1)


def stress_of(field: Field, coefficients: Array, jets: Array) -> Array:
    """Return σ of a solid, or α∇u of a scalar, as (..., components, space_dim), from jets in an orthonormal frame."""
    form = PointForm(field.equation, "volume", CoordinateSystem(jets.shape[-1] - 1), stretched=False)
    matrix, flat = kernels.evaluate(form, coefficients=coefficients), jets.reshape(*jets.shape[:-2], form.size)
    return (flat @ matrix.T if matrix.ndim == 2 else matrix @ flat[..., None]).reshape(jets.shape)[..., 1:]


def from_jets(medium: Medium, field: Field, quantity: str, coefficients: Array, jets: Array, azimuth: Array) -> Array:
    """Return a quantity in Cartesian components, from local jets (..., components, 1 + space_dim)."""
    vector, coordinates = field.equation.vector, medium.coordinates
    if quantity not in ("field", "gradient"):
        jets = np.concatenate([jets[..., :1], stress_of(field, coefficients, jets)], axis=-1)
    jets = coordinates.turned(jets, azimuth)
    if quantity == "intensity":
        return (field.equation.power(medium.omega) * (jets[..., :1].conj() * jets[..., 1:]).sum(axis=-2)).imag
    value, tensor = (jets[..., 0], jets[..., 1:]) if vector else (jets[..., 0, 0], jets[..., 0, 1:])
    if quantity in ("velocity", "displacement"):
        moved = value if vector else tensor / medium.omega**2
        return -1j * medium.omega * moved if quantity == "velocity" else moved
    return value if quantity == "field" else tensor


def known_jets(discrete: DiscreteField, field: Field, points: Array, patch: int, outgoing: bool) -> Array:
    """Return the local jets of what must be added to the solved field, at points in space in one patch."""
    coordinates, mode = discrete.coordinates, discrete.excitation.mode
    x, azimuth = coordinates.to_mesh(points)
    total = np.zeros((*points.shape[:-1], field.components, 1 + points.shape[-1]), dtype=complex)
    for sign, known, own in discrete.excitation.additions(patch, outgoing):
        if coordinates.revolved and mode is None:
            jets = np.concatenate([known.at(points, own)[..., None], known.gradient(points, own)], axis=-1)
            total += sign * coordinates.turned(jets[..., field.slots, :], -azimuth)
        else:
            near = _ON_AXIS / abs(discrete.background.wavenumbers).max()
            jets = coordinates.true_jets(known.jets(x, mode or 0, own)[..., field.slots, :], x, mode or 0, near)
            total += sign * jets * np.exp(1j * (mode or 0) * azimuth)[..., None, None]
    return total


def _local_jets(discrete: DiscreteField, field: Field, cells: Array, reference: Array, azimuth: Array) -> Array:
    """Return the jets of the solved field, summed over its modes."""
    mesh, coordinates = discrete.mesh, discrete.coordinates
    x, jacobian = mesh.map(cells, reference)
    table = to_reference(invert(jacobian)[0]) @ mesh.cell_type.jets(discrete.degree, reference)
    near = _ON_AXIS * float(mesh.sizes[cells].min())
    total = np.zeros((*x.shape[:2], field.components, 1 + coordinates.space_dim), dtype=complex)
    for mode in discrete.modes:
        jets = (table @ mode.values[cells, None, :, field.slots]).swapaxes(2, 3)
        total += coordinates.true_jets(jets, x, mode.number, near) * np.exp(1j * mode.number * azimuth)[..., None, None]
    return total


def in_cells(
    discrete: DiscreteField, quantity: str, cells: Array, reference: Array, points: Array, outgoing: bool
) -> Array:
    """Return a quantity at `points`, of shape (cells, points, space_dim), whose `reference` coordinates are known.

    Those are shared, or given per cell. The result is NaN in the layer, and in regions that lack the quantity.
    """
    mesh, medium = discrete.mesh, discrete.medium
    nothing = np.nan if quantity == "intensity" else complex(np.nan, np.nan)
    result = np.full((*points.shape[:2], *shape_of(medium, quantity)), nothing)
    size = 2**20 // (points.shape[1] * len(mesh.cell_type.nodes(discrete.degree)))
    for field in fields_with(medium, quantity):
        for region in field.regions:
            for some in batches(
                np.flatnonzero((mesh.regions[cells] == region) & (mesh.cell_tags[cells] != LAYER)), size
            ):
                x, azimuth = medium.coordinates.to_mesh(points[some])
                own = reference if reference.ndim == 2 else reference[some]
                jets = _local_jets(discrete, field, cells[some], own, azimuth)
                for patch, rows in groups(discrete.patches[cells[some]]):
                    jets[rows] += known_jets(discrete, field, points[some][rows], patch, outgoing)
                result[some] = from_jets(medium, field, quantity, medium.coefficients(region, x), jets, azimuth)
    return result
