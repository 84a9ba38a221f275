"""Planes through a distributed mesh, sampled pixel by pixel: the whole of a 2D region, or three through a 3D one."""

import math

from mpi4py import MPI

import numpy as np

from pml_dolfinx.fem.discrete_field import DiscreteField
from pml_dolfinx.mesh.locate import locate
from pml_dolfinx.mesh.mesh import LAYER
from pml_dolfinx.quantities import derived
from pml_dolfinx.quantities.probes import field_in
from pml_dolfinx.support.arrays import Array
from pml_dolfinx.support.frozen import frozen
from pml_dolfinx.support.parallel import together

_NOTHING = complex(np.nan, np.nan)


@frozen(eq=False)
class Slice:
    """A rectangle of pixels.

    Attributes:
        names: The names of its two axes.
        title: Where it lies along the third.
        extent: Its left, right, bottom and top.
        points: The middle of each pixel in mesh coordinates, (rows, columns, dim). Here r may be negative.
    """

    names: tuple[str, str]
    title: str
    extent: tuple[float, float, float, float]
    points: Array


@frozen(eq=False)
class Pixels:
    """What a slice shows. Outside the mesh the numbers are −1, and the field is NaN wherever there is none."""

    slice: Slice
    cells: Array
    regions: Array
    cell_tags: Array
    field: Array


def _bounds(discrete: DiscreteField) -> tuple[Array, Array]:
    mesh = discrete.mesh
    x = mesh.place(np.arange(len(mesh)), mesh.cell_type.nodes(4 if mesh.dim == 2 else 2)).reshape(-1, mesh.dim)
    low = np.min(discrete.comm.allgather(x.min(axis=0, initial=np.inf)), axis=0)
    high = np.max(discrete.comm.allgather(x.max(axis=0, initial=-np.inf)), axis=0)
    margin = 0.015 * (high - low)
    return low - margin, high + margin


def slices(discrete: DiscreteField, both_halves: bool) -> list[Slice]:
    """Return the slices through the first point source, or else the middle. `both_halves` adds the azimuth π."""
    dim, (low, high) = discrete.mesh.dim, _bounds(discrete)
    names = "xyz"
    if discrete.coordinates.revolved:
        low[0], names = (-high[0], "xz") if both_halves else (max(low[0], 0), "rz")
    middle = discrete.balls.centres[0] if len(discrete.balls.centres) else (low + high) / 2
    length = (high - low).max()
    phase = abs(discrete.background.wavenumbers).max(initial=0) * length
    across = np.clip(1.3 * phase, 320, 900) if dim == 2 else 150

    result = []
    for first, second in [(0, 1)] if dim == 2 else [(0, 1), (0, 2), (1, 2)]:
        # Off the plane by a hair, so that it does not run along the faces of cells.
        position = list(middle + 1e-7 * length)
        for axis, shape in ((first, (1, -1)), (second, (-1, 1))):
            count = max(round(across * (high[axis] - low[axis]) / length), 40)
            position[axis] = np.linspace(low[axis], high[axis], 2 * count + 1)[1::2].reshape(shape)
        third = 3 - first - second
        title = f"{names[third]} = {round(middle[third] / length, 6) * length + 0:.4g}" if dim == 3 else ""
        extent = (low[first], high[first], low[second], high[second])
        points = np.stack(np.broadcast_arrays(*position), axis=-1)
        result.append(Slice((names[first], names[second]), title, extent, points))
    return result


def _values(
    discrete: DiscreteField, quantity: str, cells: Array, reference: Array, points: Array, outgoing: bool
) -> Array:
    """Return the components of a quantity, or all slots. The layer shows a field only if that is all solved for."""
    if quantity != "field":
        values = derived.in_cells(discrete, quantity, cells, reference[:, None], points[:, None], outgoing)
        return values.reshape(len(cells), math.prod(values.shape[1:]))
    mesh, excitation = discrete.mesh, discrete.excitation
    values = field_in(discrete, cells, reference, points, outgoing)
    if excitation.monopoles is not None or (excitation.incident and not outgoing):
        values[mesh.cell_tags[cells] == LAYER] = _NOTHING
    for field in discrete.medium.fields:
        values[~np.isin(mesh.regions[cells], field.regions), field.slots] = _NOTHING
    return values


def sampled(discrete: DiscreteField, cut: Slice, outgoing: bool, quantity: str = "field") -> Pixels:
    """Return a slice's pixels on every rank."""
    mesh, coordinates, shape = discrete.mesh, discrete.coordinates, cut.points.shape[:2]
    points = coordinates.to_space(cut.points.reshape(-1, mesh.dim))
    cells, reference, distance = locate(mesh, coordinates.to_mesh(points)[0], 1e-9 * (cut.extent[1] - cut.extent[0]))
    marks = np.full((3, len(points)), -1)
    found = np.isfinite(distance)
    marks[0, found] = discrete.part.cells[cells[found]]
    discrete.comm.Allreduce(MPI.IN_PLACE, marks[0], MPI.MAX)

    found[found] = marks[0, found] == discrete.part.cells[cells[found]]
    marks[1:, found] = mesh.regions[cells[found]], mesh.cell_tags[cells[found]]
    with together(discrete.comm):
        values = _values(discrete, quantity, cells[found], reference[found], points[found], outgoing)
    field = np.zeros((len(points), values.shape[1]), dtype=complex)
    field[found] = values
    discrete.comm.Allreduce(MPI.IN_PLACE, marks[1:], MPI.MAX)
    discrete.comm.Allreduce(MPI.IN_PLACE, field)

    field[marks[0] < 0] = _NOTHING
    numbers, regions, cell_tags = marks.reshape(3, *shape)
    return Pixels(cut, numbers, regions, cell_tags, discrete.units.conjugated(field).reshape(*shape, -1))
