"""The field at points."""

import warnings
from typing import Any

import numpy as np

from pml_dolfinx.domain import thin_walls
from pml_dolfinx.domain.coordinates import outside
from pml_dolfinx.errors import AccuracyWarning, InputError
from pml_dolfinx.fem.discrete_field import DiscreteField
from pml_dolfinx.mesh.distribution import owned_points
from pml_dolfinx.mesh.mesh import LAYER
from pml_dolfinx.model.physics import traits
from pml_dolfinx.physics.fields import Field
from pml_dolfinx.support.arrays import Array, batches, groups


def main_field(discrete: DiscreteField) -> Field:
    """Return the field that probes give: of a fluid and a solid, the pressure."""
    field, wanted = discrete.medium.fields[0], traits(discrete.tags.spec.physics).laws[0]
    if field.law is not wanted:
        raise InputError(f"Probes give the {wanted.unknown}, but no region has one. Ask for the {field.name}.")
    return field


def _cartesian(discrete: DiscreteField, values: Array, azimuth: Array) -> Array:
    """Turn local components (..., slots) into Cartesian ones, in place."""
    for field in discrete.medium.fields if discrete.coordinates.revolved else ():
        if field.equation.vector:
            values[..., field.slots] = (discrete.coordinates.rotation(azimuth) @ values[..., field.slots, None])[..., 0]
    return values


def known_field(discrete: DiscreteField, points: Array, patches: Array, outgoing: bool) -> Array:
    """Return what must be added to the solved field at points in space, whose first axis runs along `patches`."""
    excitation, mode = discrete.excitation, discrete.excitation.mode
    total = np.zeros((*points.shape[:-1], discrete.medium.slots), dtype=complex)
    for own, rows in groups(patches):
        for sign, field, patch in excitation.additions(own, outgoing):
            if mode is None:
                values = field.at(points[rows], patch)
            else:
                x, azimuth = discrete.coordinates.to_mesh(points[rows])
                values = field.jets(x, mode, patch)[..., 0] * np.exp(1j * mode * azimuth)[..., None]
                values = _cartesian(discrete, values, azimuth)
            total[rows] += sign * values
    return total


def field_in(discrete: DiscreteField, cells: Array, reference: Array, points: Array, outgoing: bool) -> Array:
    """Return all slots, (n, slots), at points in space whose cells and reference coordinates are known."""
    mesh, azimuth = discrete.mesh, discrete.coordinates.to_mesh(points)[1]
    values = np.zeros((len(cells), discrete.medium.slots), dtype=complex)
    for some in batches(np.arange(len(cells)), 2**13):
        basis = mesh.cell_type.values(discrete.degree, reference[some])[:, None, :]
        for mode in discrete.modes:
            values[some] += (basis @ mode.values[cells[some]])[:, 0] * np.exp(1j * mode.number * azimuth[some, None])
    return _cartesian(discrete, values, azimuth) + known_field(discrete, points, discrete.patches[cells], outgoing)


def at_nodes(discrete: DiscreteField, cells: Array, nodes: Array, outgoing: bool) -> tuple[Array, Array]:
    """Return positions and all slots at the same reference points of some cells, at the azimuth zero.

    In the layer there is only the field that was solved for.
    """
    mesh = discrete.mesh
    x, basis = mesh.place(cells, nodes), mesh.cell_type.values(discrete.degree, nodes)
    values = basis @ sum(mode.values[cells] for mode in discrete.modes)
    inside = mesh.cell_tags[cells] != LAYER
    points = discrete.coordinates.to_space(x[inside])
    values[inside] += known_field(discrete, points, discrete.patches[cells[inside]], outgoing)
    return x, values


def probe(discrete: DiscreteField, field: Field, given: Any, outgoing: bool) -> Array:
    """Return a field, (n, components), at a user's points on every rank, and refuse those outside its regions."""
    points = discrete.coordinates.points(given, "probe")
    x = discrete.coordinates.to_mesh(points)[0]
    own, cells, reference, lost = owned_points(discrete.comm, discrete.part, x, field.regions)
    if len(lost):
        where = "the region" if len(discrete.medium.fields) == 1 else f"the regions that have a {field.name}"
        raise outside("probe", given, lost[0], len(lost) - 1, where)
    walls = np.max(discrete.comm.allgather(thin_walls.touched(discrete.mesh, x, discrete.part.slack)), axis=0)
    thin_walls.refuse_ambiguous(walls, x, discrete.tags, "probe")
    if discrete.excitation.points and len(discrete.modes) > 1 and discrete.balls.hold(x).any():
        warnings.warn(
            f"A probe is within {discrete.balls.radius:.3g} of the ring around the axis that holds a point source. "
            "The Fourier series converges slowly there, and the tolerance does not apply.",
            AccuracyWarning,
            stacklevel=3,
        )
    values = np.zeros((len(points), field.components), dtype=complex)
    values[own] = field_in(discrete, cells, reference, points[own], outgoing)[:, field.slots]
    return discrete.comm.allreduce(values)
