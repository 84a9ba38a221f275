"""The field and its derived quantities at points, in the mesh or beyond it."""

import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

import numpy as np

from pml_dolfinx.domain import thin_walls
from pml_dolfinx.errors import AccuracyWarning, InputError
from pml_dolfinx.fem.discrete_field import DiscreteField
from pml_dolfinx.mesh.distribution import MeshPart, owned_points
from pml_dolfinx.mesh.mesh import LAYER
from pml_dolfinx.physics.background import Background, UniformBackground
from pml_dolfinx.physics.fields import Field
from pml_dolfinx.quantities import derived, exterior
from pml_dolfinx.support.arrays import Array, batches, groups, shown
from pml_dolfinx.support.parallel import Comm, together

Change = Callable[[DiscreteField, Array], DiscreteField]
"""Gives a field that is changed in some of this rank's cells."""

_CHANGE: ContextVar[Change] = ContextVar("change", default=lambda discrete, _: discrete)


@contextmanager
def changed_by(change: Change) -> Iterator[None]:
    """Let probes, and nothing else, read a changed field meanwhile. The estimate finds their sensitivity so."""
    token = _CHANGE.set(change)
    try:
        yield
    finally:
        _CHANGE.reset(token)


def main_field(discrete: DiscreteField) -> Field:
    """Return the field that probes give: of a fluid and a solid, the pressure."""
    return derived.fields_with(discrete.medium, "field")[0]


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
    """Return all fields, (n, slots), at points in space whose cells and reference coordinates are known."""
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


def placed(
    comm: Comm, part: MeshPart, background: Background, quantity: str, given: Any
) -> tuple[Array, list[tuple[Array, Array, Array]], Array]:
    """Find a user's points, and refuse those at which a quantity cannot be given. It is collective.

    Return the points in space; for each field, this rank's points with their cells and reference coordinates; and the
    points beyond the open boundary.
    """
    medium, found = background.medium, []
    fields, points = derived.fields_with(medium, quantity), medium.coordinates.points(given, "probe")
    x, rest = medium.coordinates.to_mesh(points)[0], np.arange(len(points))
    for field in fields:
        own, cells, reference, lost = owned_points(comm, part, x[rest], field.regions)
        found.append((rest[own], cells, reference))
        rest = rest[lost]
    if len(rest):
        _require_beyond(comm, part, background, quantity, points[rest], np.atleast_2d(given)[rest])
    walls = np.max(comm.allgather(thin_walls.touched(part.mesh, x, part.slack)), axis=0)
    thin_walls.refuse_ambiguous(walls, x, medium.tags, "probe")
    return points, found, rest


def _require_beyond(
    comm: Comm, part: MeshPart, background: Background, quantity: str, points: Array, given: Array
) -> None:
    """Refuse those of some points, which no cell with a quantity holds, that the exterior integral cannot reach."""
    medium, name = background.medium, "probe" if quantity == "field" else f"point for the {quantity}"
    fields = derived.fields_with(medium, quantity)

    def refuse(chosen: Array, where: str, fix: str) -> None:
        if chosen.any():
            more = f", and so are {chosen.sum() - 1} more" if chosen.sum() > 1 else ""
            raise InputError(f"The {name} at {shown(given[chosen.argmax()].astype(float))} is {where}{more}. {fix}")

    lacks = fields[0].name if quantity in ("field", "gradient") else quantity
    for other in (field for field in medium.fields if field not in fields):
        inside = np.ones(len(points), dtype=bool)
        inside[owned_points(comm, part, medium.coordinates.to_mesh(points)[0], other.regions)[3]] = False
        instead = "displacement or the stress" if other.equation.vector else "pressure, with probes,"
        where = f"outside the regions that have a {lacks}, in a {other.material_name}"
        refuse(inside, where, f"Ask for the {instead} there.")
    if reason := background.why_no_far_field():
        fix = f"Move it inside. Nothing is computed beyond the mesh, because {reason}."
        refuse(np.ones(len(points), dtype=bool), "outside the region", fix)
    assert isinstance(background, UniformBackground)
    beyond = exterior.lie_beyond(comm, part, background, points)
    refuse(~beyond, "outside the region, in a hole or behind a wall", "Move it to where there is a field.")
    refuse(
        beyond & (background.field not in fields), f"beyond the open boundary, where there is no {lacks}", "Move it."
    )


def probe(discrete: DiscreteField, quantity: str, given: Any, outgoing: bool) -> Array:
    """Return a quantity at a user's points, on every rank."""
    points, found, beyond = placed(discrete.comm, discrete.part, discrete.background, quantity, given)
    x = discrete.coordinates.to_mesh(points)[0]
    if discrete.excitation.points and len(discrete.modes) > 1 and discrete.balls.contain(x).any():
        warnings.warn(
            f"A probe is within {discrete.balls.radius:.3g} of the ring around the axis that holds a point source. "
            "The Fourier series converges slowly there, and the tolerance does not apply.",
            AccuracyWarning,
            stacklevel=3,
        )
    shape = (len(points), *derived.shape_of(discrete.medium, quantity))
    values = np.zeros(shape, dtype=float if quantity == "intensity" else complex)
    with together(discrete.comm):
        for own, cells, reference in found:
            read = _CHANGE.get()(discrete, cells)
            if quantity == "field":
                slots = main_field(discrete).slots
                values[own] = field_in(read, cells, reference, points[own], outgoing)[:, slots].reshape(-1, *shape[1:])
            else:
                values[own] = derived.in_cells(read, quantity, cells, reference[:, None], points[own, None], outgoing)[
                    :, 0
                ]
    values = discrete.comm.allreduce(values)
    if len(beyond):
        values[beyond] = exterior.beyond(discrete, quantity, points[beyond], outgoing)
    return values
