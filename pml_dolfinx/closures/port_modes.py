"""The size, the sign and the order of a port's modes, fixed so that they do not depend on the mesh."""

import numpy as np

from pml_dolfinx.closures.mesh_section import MeshSection
from pml_dolfinx.closures.section import Modes
from pml_dolfinx.closures.section_form import in_slots
from pml_dolfinx.support.arrays import Array, unit

_TWINS = 1e-3
"""Modes whose k² differ by less than this share of the largest, and than the tolerance, are one double mode."""
_CORNER = np.array([8.0, 5.0])
"""How fast, along each side of the port, the weight falls that picks out its lowest corner."""


def _sides(axis: Array) -> Array:
    """Return directions across the port: the mesh's own axes as far as may be, whichever way the port faces."""
    first = unit((np.eye(len(axis)) - np.outer(axis, axis))[np.flatnonzero(abs(axis) < 0.75)[0]])
    sides = np.array([first] if len(axis) == 2 else [first, np.cross(axis, first)])
    return sides * np.sign(sides[np.arange(len(sides)), (abs(sides) > 0.5).argmax(axis=1)])[:, None]


def conventional(section: MeshSection, modes: Modes, scales: Array, tolerance: float) -> Modes:
    """Return modes with a mean square of 1, each positive towards the port's lowest corner.

    Double modes are split into those that are even and odd across the port. Where a fluid and a solid share a port,
    the mean square is that of the field which is the larger by `scales`.
    """
    medium, batches = section.form.medium, section.batches
    if not len(modes):
        return modes
    x = np.concatenate([batch.x.reshape(-1, medium.dim) for batch in batches])
    weights = np.concatenate([batch.weights.ravel() for batch in batches]) * medium.coordinates.weight(x.T)
    weights /= weights.sum()
    sides, values = _sides(section.axis), []
    across = (x - weights @ x) @ sides.T
    across /= np.sqrt(12 * weights @ across**2)  # From −½ to ½ on a rectangle.
    for batch in batches:
        nodal = section.form.present(batch.region) @ modes.shapes[section.rows(batch.nodes)]
        values.append((batch.jets[:, :, 0] @ nodal.reshape(*nodal.shape[:2], -1)).reshape(-1, *nodal.shape[2:]))
    shapes = np.concatenate(values) * np.sqrt(weights)[:, None, None] / scales[:, None]

    mixing, squares = np.eye(len(modes), dtype=complex), modes.wavenumbers[modes.travels] ** 2
    apart = abs(np.diff(squares)) > min(_TWINS, tolerance) * abs(squares).max(initial=0)
    for twins in (run for run in np.split(np.arange(len(squares)), 1 + np.flatnonzero(apart)) if len(run) > 1):
        mixing[np.ix_(twins, twins)] = _split(shapes[..., twins], across[:, 0], section.form.along(sides[0]))
    shapes = shapes @ mixing

    sizes = np.array([(abs(shapes[:, field.slots]) ** 2).sum(axis=(0, 1)) for field in medium.fields])
    larger = sizes.argmax(axis=0)
    size = np.sqrt(sizes.max(axis=0)) * scales[[field.slots.start for field in medium.fields]][larger]
    shapes *= medium.by_slot(medium.fields.index)[:, None] == larger
    # The parts of a vector along the axis and across it are a quarter of a period apart, so the larger sets the phase.
    odd = section.form.along(section.axis)
    is_odd = (abs(odd @ shapes) ** 2).sum(axis=(0, 1)) > 0.5 * sizes.max(axis=0)
    axial = in_slots(medium, medium.coordinates.to_space(section.axis))
    sideways = (np.eye(len(odd)) - odd) @ 0.7 ** np.arange(len(odd))
    corner = np.tensordot(np.exp(-across @ _CORNER[: medium.dim - 1]) * np.sqrt(weights), shapes, 1)
    return modes.combined(mixing * np.exp(-1j * np.angle(np.where(is_odd, axial @ corner, sideways @ corner))) / size)


def _split(shapes: Array, coordinate: Array, along: Array) -> Array:
    """Return the combinations of some modes that diagonalise a weight which varies along one side of the port alone."""
    from scipy.linalg import eigh

    weighted = (shapes + along @ shapes) * np.exp(_CORNER[0] * abs(coordinate) ** 2)[:, None, None]
    forms = (np.tensordot(shapes.conj(), other, ([0, 1], [0, 1])) for other in (weighted, shapes))
    return eigh(*forms)[1][:, ::-1]
