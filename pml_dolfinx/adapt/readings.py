"""Finding what a goal reads of a field, and how large its value would be if nothing cancelled."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from pml_dolfinx.fem.discrete_field import DiscreteField
from pml_dolfinx.fem.quadrature import on_nodes
from pml_dolfinx.fem.transfers import missed_by
from pml_dolfinx.mesh.reference import ReferenceCell
from pml_dolfinx.quantities.power import outflow
from pml_dolfinx.support.arrays import Array, norms
from pml_dolfinx.support.frozen import frozen

_OBLIQUE = np.array([0.53, 0.71, 0.46])
"""A direction that no symmetry of a drawing is likely to share."""

_IN_VALUES, _IN_GRADIENTS = 0.9, 0.4
"""The reference's error at a point, over the root mean square in its cell of what the solution's degree cannot hold.
It is usually less. That of the values includes what the cells nearby spread."""

_AT_SOURCES = 10.0
"""The error of a value is this many times larger in the cells where a source makes the field infinite, since a higher
degree gains little there."""


class _Watched(np.ndarray[Any, Any]):
    """An array that records which of its entries are read."""

    read: Array | None = None

    def __getitem__(self, index: Any) -> Any:
        if self.read is not None:
            self.read[index] = True
        return np.asarray(self)[index]


def _watched(array: Array, read: Array) -> Array:
    view = array.view(_Watched)
    view.read = read
    return view


@frozen(eq=False)
class Readings:
    """What a goal reads on this rank.

    Attributes:
        cells: Marks the cells that it reads anything of.
        whole: Marks those that it reads throughout, as a probe does, and not only on a facet.
        flux: Whether it reads the flux through the open boundary, on any rank.
    """

    cells: Array
    whole: Array
    flux: bool

    @classmethod
    def of(cls, goal: Callable[[DiscreteField], Any], discrete: DiscreteField) -> "Readings":
        """Evaluate a goal on a field that is watched. It is collective."""
        values, flux = (np.zeros(item.shape, dtype=bool) for item in (discrete.modes[0].values, discrete.modes[0].flux))
        modes = [
            replace(mode, values=_watched(mode.values, values), flux=_watched(mode.flux, flux))
            for mode in discrete.modes
        ]
        goal(replace(discrete, modes=modes))
        nodes = values.any(axis=2)
        cells = nodes.any(axis=1)
        cells[discrete.open_nodes[flux.any(axis=1), 0]] = True
        return cls(cells, nodes.all(axis=1), any(discrete.comm.allgather(bool(flux.any()))))


def amplitudes(discrete: DiscreteField, cells: Array) -> Array:
    """Return the size of each mode in some cells, (modes, cells, slots): the solved field's, or the total's if less.

    The components of a vector all have the size of the largest.
    """
    x = discrete.mesh.place(cells, discrete.mesh.cell_type.nodes(discrete.degree))
    sizes = np.zeros((len(discrete.modes), len(cells), discrete.medium.slots))
    for size, mode in zip(sizes, discrete.modes if len(cells) else (), strict=False):
        solved = mode.values[cells]
        total = solved + discrete.excitation.known_jets(x, mode.number, discrete.patches[cells])[..., 0]
        for field in discrete.medium.fields:
            own = (abs(item[..., field.slots]).max(axis=(1, 2)) for item in (solved, total))
            size[:, field.slots] = np.minimum(*own)[:, None]
    return sizes


def _root_mean_squares(cell_type: ReferenceCell, degree: int, values: Array) -> Array:
    """Return those of polynomials (cells, nodes, slots) over the reference cell, as (cells, 1, slots)."""
    squares = abs(on_nodes(cell_type.modal(degree), values)) ** 2
    return np.sqrt(squares.sum(axis=1, keepdims=True) / cell_type.volume)


def _real_shape(cell_type: ReferenceCell, degree: int, values: Array) -> Array:
    """Return the real polynomials, of mean square 1, that are most like some complex ones."""
    real = (values * np.exp(-0.5j * np.angle((values**2).sum(axis=1, keepdims=True)))).real
    return real / np.maximum(_root_mean_squares(cell_type, degree, real), 1e-300)


def _hold_sources(discrete: DiscreteField, cells: Array) -> Array:
    """Tell which of some cells hold a point source or a source on a curve in 3D, or nearly do."""
    sizes, excitation = discrete.mesh.sizes[cells], discrete.excitation
    points = [point.position[None] for point in excitation.points]
    points += [line.curve.cut_to(sizes.min(initial=np.inf) / 2).at(np.zeros(1))[:, 0] for line in excitation.lines]
    x = np.concatenate([np.zeros((0, discrete.dim)), *points])
    return np.array([norms(x - centre).min(initial=np.inf) for centre in discrete.mesh.centres[cells]]) < 0.7 * sizes


def with_local_error(degree: int, phase: complex, reference: DiscreteField, cells: Array) -> DiscreteField:
    """Return a reference that is off by its own likely error in some cells. `degree` is the solution's.

    The size is that of what that degree cannot hold. The shape is a constant, which vanishes nowhere, plus i times
    the field's term of that degree. That term is steep where the next one, the solution's error in a gradient, is flat.
    """
    cells, cell_type, modes = np.unique(cells), reference.mesh.cell_type, []
    missed = missed_by(cell_type, degree, reference.degree)
    highest = missed_by(cell_type, degree - 1, reference.degree) - missed if degree > 1 else missed
    # The phases differ, so that no sum over points, components or modes is likely to cancel.
    phases = phase * np.exp(2.4j * reference.part.cells[cells, None, None] + 1.2j * np.arange(reference.medium.slots))
    constants = _IN_VALUES * np.where(_hold_sources(reference, cells), _AT_SOURCES, 1)[:, None, None]
    for mode in reference.modes:
        values, own = mode.values.copy(), mode.values[cells]
        sizes = _root_mean_squares(cell_type, reference.degree, on_nodes(missed, own))
        shapes = constants + 1j * _IN_GRADIENTS * _real_shape(cell_type, reference.degree, on_nodes(highest, own))
        values[cells] += np.exp(2.4j * mode.number**2) * phases * sizes * shapes
        modes.append(replace(mode, values=values))
    return replace(reference, modes=modes)


def quarter_turned(reference: DiscreteField, variant: DiscreteField) -> DiscreteField:
    """Return the field that differs from a reference by i times as much as a variant of it does."""
    modes = [
        replace(own, values=own.values + 1j * (other.values - own.values), flux=own.flux + 1j * (other.flux - own.flux))
        for own, other in zip(reference.modes, variant.modes, strict=True)
    ]
    return replace(reference, modes=modes)


def _radiating_share(discrete: DiscreteField) -> float:
    """Return the share of the amplitude on the open boundary that leaves. It is tiny around a weak radiator.

    In a guide that is cut off nothing can leave, so that there a flow of zero hides nothing.
    """
    if discrete.background.walls and discrete.background.why_no_far_field():
        return 1.0
    at_nodes, weights = tuple(discrete.open_nodes.T), discrete.medium.row_weights
    apparent = sum(abs(mode.values[at_nodes] * mode.flux * weights).sum() for mode in discrete.modes)
    apparent = discrete.coordinates.turn * discrete.comm.allreduce(apparent)
    return float(np.sqrt(min(abs(outflow(discrete)) / max(apparent, 1e-300), 1)))


def without_symmetry(discrete: DiscreteField, readings: Readings) -> DiscreteField:
    """Return a field plus an oblique wave that is everywhere as strong as the field nearby. It is collective.

    What that changes a quantity by is its natural size. A value that vanishes by symmetry is far below it. One in a
    shadow, or from a weak radiator, is not: the wave is as weak there.
    """
    mesh, medium, cells = discrete.mesh, discrete.medium, np.flatnonzero(readings.cells)
    nodes, share = mesh.cell_type.nodes(discrete.degree), _radiating_share(discrete) if readings.flux else 1.0
    extent = np.ptp(np.concatenate(discrete.comm.allgather(mesh.points)), axis=0).max()
    k = max(min(abs(discrete.background.wavenumbers), default=0), 1 / extent)
    wave = np.exp(1j * (k * mesh.place(cells, nodes) @ _OBLIQUE[: mesh.dim])[..., None] + 1j * np.arange(medium.slots))
    strengths = amplitudes(discrete, cells) * np.where(readings.whole[cells], 1, share)[:, None]
    modes = []
    for mode, strength in zip(discrete.modes, strengths, strict=True):
        values = mode.values.copy()
        values[cells] += np.exp(1j * mode.number) * strength[:, None] * wave
        modes.append(replace(mode, values=values))
    return replace(discrete, modes=modes)
