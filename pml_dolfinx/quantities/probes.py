"""The field at points."""

import warnings
from typing import Any

import numpy as np

from pml_dolfinx.domain.coordinates import from_mesh, in_space, on_mesh, outside
from pml_dolfinx.errors import AccuracyWarning
from pml_dolfinx.fem.discrete_field import DiscreteField
from pml_dolfinx.fem.loads import owned_points
from pml_dolfinx.mesh.mesh import LAYER
from pml_dolfinx.support.arrays import Array, batches


def known_field(wave: DiscreteField, points: Array, outgoing: bool) -> Array:
    """Return the part of the field that was not solved for, at points in space."""
    total = np.zeros((*points.shape[:-1], wave.medium.components), dtype=complex)
    for field in wave.excitation.known:
        if outgoing and field is wave.excitation.waves:
            continue
        if wave.single_mode is None:
            total += field.at(points)
        else:
            x, azimuth = on_mesh(points.reshape(-1, 3), wave.medium.tags)
            values = field.jets(x, wave.single_mode)[:, 0, 0] * np.exp(1j * wave.single_mode * azimuth)
            total += values.reshape(total.shape)
    return total


def field_in(wave: DiscreteField, cells: Array, reference: Array, points: Array, outgoing: bool) -> Array:
    """Return the field, (n, components), at points in space whose cells and reference coordinates are known."""
    values = known_field(wave, points, outgoing)
    azimuth = on_mesh(points, wave.medium.tags)[1]
    for some in batches(np.arange(len(cells)), 2**13):
        basis = wave.mesh.cell_type.values(wave.degree, reference[some])[:, None, :]
        for item in wave.components:
            values[some] += (basis @ item.values[cells[some]])[:, 0] * np.exp(1j * item.mode * azimuth[some, None])
    return values


def at_nodes(wave: DiscreteField, cells: Array, nodes: Array, outgoing: bool) -> tuple[Array, Array]:
    """Return positions and the field at the same reference points of some cells, at the azimuth zero.

    In the layer there is only the field that was solved for.
    """
    x, basis = wave.mesh.place(cells, nodes), wave.mesh.cell_type.values(wave.degree, nodes)
    values = basis @ sum(item.values[cells] for item in wave.components)
    inside = wave.mesh.cell_tags[cells] != LAYER
    values[inside] += known_field(wave, from_mesh(x[inside], wave.medium.tags), outgoing)
    return x, values


def probe(wave: DiscreteField, given: Any, outgoing: bool) -> Array:
    """Return the field at a user's points on every rank, and refuse those outside the region."""
    tags = wave.medium.tags
    points = in_space(given, tags, "probe")
    x = on_mesh(points, tags)[0]
    own, cells, reference, lost = owned_points(wave.comm, wave.mesh, x, wave.slack)
    if len(lost):
        raise outside("probe", given, lost[0], len(lost) - 1)
    if wave.excitation.points and len(wave.components) > 1 and wave.balls.hold(x).any():
        warnings.warn(
            f"A probe is within {wave.balls.radius:.3g} of the ring around the axis that holds a point source. "
            "The Fourier series converges slowly there, and the tolerance does not apply.",
            AccuracyWarning,
            stacklevel=3,
        )
    values = np.zeros((len(points), wave.medium.components), dtype=complex)
    values[own] = field_in(wave, cells, reference, points[own], outgoing)
    return wave.comm.allreduce(values)
