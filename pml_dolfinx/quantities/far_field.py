"""The far field, from the field and its variational flux on the open boundary."""

from collections.abc import Iterator
from itertools import product
from typing import Any

import numpy as np

from pml_dolfinx.domain.summary import open_tags
from pml_dolfinx.errors import AbsentWaveError, InputError, UndefinedError, choices
from pml_dolfinx.fem.discrete_field import DiscreteField, FourierMode
from pml_dolfinx.fem.quadrature import FacetRule, facet_rules
from pml_dolfinx.mesh.mesh import LAYER
from pml_dolfinx.physics import green
from pml_dolfinx.physics.background import Background, UniformBackground
from pml_dolfinx.physics.fields import Field
from pml_dolfinx.physics.layered import LayeredBackground
from pml_dolfinx.physics.mirrors import images_in
from pml_dolfinx.quantities.exterior import sources_of
from pml_dolfinx.quantities.layered_far_field import StratumSources, radiated_far
from pml_dolfinx.quantities.tractions import measure
from pml_dolfinx.support.arrays import Array, groups, shown_vector, times
from pml_dolfinx.support.recent import Recent

_OF_MESHES, _OF_FIELDS = Recent(owners=4, keys=8), Recent(owners=4, keys=2)
"""A sweep asks for the same open boundary at every frequency, and several quantities for a field's sources on it."""


def rules_on(discrete: DiscreteField, facet_tags: Any) -> Iterator[FacetRule]:
    """Return quadrature rules on the facets with some tags, inside the layer."""
    chosen = np.isin(discrete.mesh.facet_tags, facet_tags) & (discrete.mesh.cell_tags != LAYER)[:, None]
    return facet_rules(discrete.mesh, discrete.degree, chosen)


def trace(mode: FourierMode, rule: FacetRule, slots: slice) -> Array:
    """Return some slots of the solved field at a rule's points."""
    return rule.values @ mode.values[rule.index(slots)]


def open_points(discrete: DiscreteField) -> Array:
    """Return where the nodes of the open boundary lie."""
    mesh, (cells, nodes) = discrete.mesh, discrete.open_nodes.T
    return _OF_MESHES.get(
        mesh, discrete.degree, lambda: mesh.place(cells, mesh.cell_type.nodes(discrete.degree)[nodes, None])[:, 0]
    )


def radiating(background: Background) -> UniformBackground:
    """Return the background, and refuse one that has no far field."""
    if reason := background.why_no_far_field():
        raise UndefinedError(f"There is no far field, because {reason}. Use probes instead.")
    assert isinstance(background, UniformBackground)
    return background


def _obstacles(background: Background, directions: Array) -> Array:
    """Return for each direction what keeps waves from reaching infinity along it, or None."""
    obstacles = np.full(len(directions), None)
    if isinstance(background, LayeredBackground):
        for side, rows in groups(background.sides(directions)):
            obstacles[rows] = background.why_none_towards(side)
    else:
        background = radiating(background)
    for mirror in background.mirrors:
        obstacles[directions @ background.medium.coordinates.to_space(mirror.normal) > 1e-7] = "is behind the wall"
    return obstacles


def far_directions(background: Background, given: Any) -> Array:
    """Check that there is a far field in some directions, and return them as unit vectors in space."""
    waves_of(background)
    directions = background.medium.coordinates.directions(given)
    for direction, obstacle in zip(directions, _obstacles(background, directions), strict=True):
        if obstacle:
            raise UndefinedError(f"There is no far field along {shown_vector(direction)}, which {obstacle}.")
    return directions


def behind_wall(background: Background, directions: Array) -> Array:
    """Tell which directions point into a wall that bounds the surroundings, or into a half-space that absorbs."""
    return _obstacles(background, directions).astype(bool)


def _waves_in(field: Field) -> tuple[str | None, ...]:
    return ("p", "s") if field.equation.vector else (None,)


def _half_spaces(background: LayeredBackground) -> dict[int, Field]:
    """Return the field on each side of the strata that has a far field."""
    sides = [side for side in (-1, 1) if not background.why_none_towards(side)]
    if not sides:
        raise UndefinedError("There is no far field, because every half-space absorbs. Use probes instead.")
    return {side: background.medium_towards(side * background.stack.normal)[0] for side in sides}


def waves_of(background: Background) -> tuple[str | None, ...]:
    """Return what `wave` may be for a far field: nothing for a scalar, and "p" or "s" for a solid."""
    if not isinstance(background, LayeredBackground):
        return _waves_in(radiating(background).field)
    outer = _half_spaces(background).values()
    return tuple(wave for field in background.medium.fields if field in outer for wave in _waves_in(field))


def wave_number(waves: tuple[str | None, ...], wave: Any) -> int:
    """Return which of a medium's waves the user asked for."""
    if wave in waves:
        return waves.index(wave)
    if len(waves) == 1:
        raise UndefinedError(f"There is no far field {wave!r}, because no solid extends to infinity. Leave wave out.")
    if wave is None:
        raise UndefinedError(
            'A solid has two far fields, since elastic waves travel at two speeds. Give wave="p" or "s".'
        )
    raise InputError(f"There is no wave {wave!r}. {choices(wave, waves)}")


def _surface(discrete: DiscreteField, field: Field) -> tuple[Array, Array, Array, list[tuple[FacetRule, Array]]]:
    """Return which open nodes have a field, the positions and cells of those and of some rules' points, and the rules.

    Each rule comes with its normals times its measure.
    """
    rules = [rule for rule in rules_on(discrete, open_tags(discrete.tags)) if rule.region in field.regions]
    own = np.isin(discrete.mesh.regions[discrete.open_nodes[:, 0]], field.regions)
    x = np.concatenate([open_points(discrete)[own], *(rule.x.reshape(-1, discrete.dim) for rule in rules)])
    cells = np.concatenate([discrete.open_nodes[own, 0], *(np.repeat(rule.cells, len(rule.points)) for rule in rules)])
    areas = [discrete.coordinates.to_space(rule.normals) * measure(discrete, rule)[..., None] for rule in rules]
    return own, x, cells, list(zip(rules, areas, strict=True))


def equivalent_sources(discrete: DiscreteField, field: Field, wavenumber: float) -> tuple[Array, Array, Array, Array]:
    """Return this rank's open boundary as sources at points in space, in Cartesian components. Do not write to them.

    For each point that is its position, its cell, the weighted flux of the solved field (components), and its weighted
    trace times the normal (components, space_dim). A sum over them, times a smooth wave of at most `wavenumber`, is the
    integral over the part of the open boundary that has the field.
    """
    key = (field.regions, wavenumber * discrete.coordinates.revolved)
    return _OF_FIELDS.get(discrete, key, lambda: _equivalent_sources(discrete, field, wavenumber))


def _equivalent_sources(discrete: DiscreteField, field: Field, wavenumber: float) -> tuple[Array, Array, Array, Array]:
    coordinates, modes = discrete.coordinates, discrete.modes
    own, x, cells, rules = _OF_MESHES.get(
        discrete.mesh, (discrete.degree, field.regions), lambda: _surface(discrete, field)
    )
    jets = np.zeros((len(modes), len(x), field.components, 1 + coordinates.space_dim), dtype=complex)
    start = int(own.sum())
    jets[:, :start, :, 0] = [mode.flux[own, field.slots] for mode in modes]
    for rule, areas in rules:
        index = rule.index(field.slots)
        jumps = times(rule.values, np.array([mode.values[index] for mode in modes]))[..., None] * areas[:, :, None]
        jets[:, start : start + rule.weights.size, :, 1:] = jumps.reshape(len(modes), -1, *jumps.shape[3:])
        start += rule.weights.size
    if not coordinates.revolved:
        return x, cells, jets[0, ..., 0], jets[0, ..., 1:]
    # The trapezoid rule around the axis is exact to rounding.
    numbers, phase = np.array([mode.number for mode in modes]), wavenumber * x[:, 0].max(initial=0)
    angles = np.linspace(0, 2 * np.pi, int(abs(numbers).max() + phase + 8 * phase ** (1 / 3) + 14), endpoint=False)
    summed = np.tensordot(np.exp(1j * np.outer(angles, numbers)), jets, 1) * (coordinates.turn / len(angles))
    summed = coordinates.turned(summed, angles[:, None]).reshape(-1, *jets.shape[2:])
    points = (coordinates.to_space(x) @ coordinates.rotation(angles).swapaxes(1, 2)).reshape(-1, coordinates.space_dim)
    return points, np.tile(cells, len(angles)), summed[..., 0], summed[..., 1:]


def _emitted(discrete: DiscreteField, directions: Array, wave: int) -> Array:
    """Return the far field of one kind of wave as (directions, components), by Green's representation."""
    background = radiating(discrete.background)
    k, mass = background.wavenumbers, background.coefficients[-1]
    y, _, flux, jumps = equivalent_sources(discrete, background.field, float(abs(k).max()))
    sources, total = sources_of(background, -flux, jumps), np.zeros((len(directions), flux.shape[1]), dtype=complex)
    for image in background.images:
        towards = directions @ image.matrix
        shift = np.exp(1j * k[wave] * (towards @ image.offset))[:, None]
        total += image.of_values(shift * green.radiated_far(mass, k, wave, towards, y, sources))
    monopoles = discrete.excitation.monopoles
    return discrete.comm.allreduce(total) + (monopoles.far_field(directions)[:, None] if monopoles else 0)


def _emitted_over_strata(
    discrete: DiscreteField, background: LayeredBackground, directions: Array, wave: str | None
) -> Array:
    """Return the same over strata. Of a fluid and a solid half-space, each has none of the other's waves."""
    stack, sides, sources = background.stack, background.sides(directions), {}
    outer = {side: field for side, field in _half_spaces(background).items() if wave in _waves_in(field)}
    if len(directions) and not np.isin(sides, list(outer)).any():
        fix = "a fluid. Leave wave out" if wave else 'a solid. Give wave="p" or "s"'
        raise AbsentWaveError(f"The far field along {shown_vector(directions[0])} is in {fix}.")
    shortest = max((float(abs(stack.strata[-(side > 0)].wavenumbers).max()) for side in outer), default=0.0)
    for field in dict.fromkeys(background.fields):
        y, cells, flux, jumps = equivalent_sources(discrete, field, shortest)
        patches, index = np.unique(discrete.patches[cells], return_inverse=True)
        for own, rows in groups(np.array([background.stratum_in(patch) for patch in patches], dtype=int)[index]):
            sources[own] = StratumSources.of(stack.strata[own], y[rows], flux[rows], jumps[rows])
    total = np.zeros((len(directions), discrete.coordinates.space_dim if wave else 1), dtype=complex)
    for (side, field), image in product(outer.items(), images_in(background.mirrors, discrete.coordinates)):
        number, towards = _waves_in(field).index(wave), directions[sides == side] @ image.matrix
        k = stack.strata[-(side > 0)].wavenumbers[number]
        shift = np.exp(1j * k * (towards @ image.offset))[:, None]
        total[sides == side] += image.of_values(shift * radiated_far(stack, side, number, towards, sources))
    return discrete.comm.allreduce(total)


def far_field(discrete: DiscreteField, directions: Array, wave: str | None = None) -> Array:
    """Return F, where the outgoing field tends to F exp(ikr)/r^((d−1)/2). For a solid, it is that of one `wave`."""
    number, background = wave_number(waves_of(discrete.background), wave), discrete.background
    if isinstance(background, LayeredBackground):
        values = _emitted_over_strata(discrete, background, directions, wave)
    else:
        values = _emitted(discrete, directions, number)
    return values if wave else values[:, 0]


def _all_directions(dim: int, phase: float) -> tuple[Array, Array]:
    """Return directions and weights that integrate |F|² of sources within a phase kR of some centre."""
    count = int(phase + 3 * phase ** (1 / 3) + 7)
    angles = np.pi * np.arange(2 * count) / count
    directions, weights = np.column_stack([np.cos(angles), np.sin(angles)]), np.full(2 * count, np.pi / count)
    if dim == 2:
        return directions, weights
    heights, shares = np.polynomial.legendre.leggauss(count)
    around = (np.sqrt(1 - heights**2)[:, None, None] * directions).reshape(-1, 2)
    return np.column_stack([around, np.repeat(heights, 2 * count)]), np.outer(shares, weights).ravel()


def radiated(discrete: DiscreteField, phase: float) -> float:
    """Return Im ∮ conj(u)·flux(u) as the sum of modulus · k ∮ |F|². `phase` is kR of the first kind of wave."""
    background, total = radiating(discrete.background), 0.0
    for wave, k in enumerate(wavenumbers := background.wavenumbers):
        directions, weights = _all_directions(discrete.coordinates.space_dim, phase * abs(k / wavenumbers[0]))
        squares = (abs(_emitted(discrete, directions, wave)) ** 2).sum(axis=1)
        total += (background.coefficients[-1] / k).real * weights @ squares
    return float(total * discrete.medium.row_weights[background.field.slots.start].real / len(background.images))
