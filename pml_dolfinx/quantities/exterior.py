"""The field beyond the open boundary, from Green's representation by the field and its flux on that boundary."""

from collections.abc import Callable
from typing import Any

import numpy as np

from pml_dolfinx.fem.discrete_field import DiscreteField
from pml_dolfinx.fem.quadrature import facet_rules
from pml_dolfinx.mesh.distribution import MeshPart
from pml_dolfinx.physics import green
from pml_dolfinx.physics.background import UniformBackground
from pml_dolfinx.quantities.derived import from_jets, known_jets, stress_of
from pml_dolfinx.quantities.panels import PanelRule, Surface
from pml_dolfinx.quantities.tractions import Tractions, drawn_open_boundary
from pml_dolfinx.support.arrays import Array, norms
from pml_dolfinx.support.parallel import Comm
from pml_dolfinx.support.recent import Recent

_BOUNDARY_DATA, _ANGLES = Recent(owners=4, keys=1), Recent(owners=2, keys=4)
"""Several quantities ask for a field's data on the open boundary, and a sweep for the same points at each frequency."""


def _integrals(
    surface: Surface, strength: Callable[[PanelRule], Array], kernel: Callable[[Array, Array], Any], points: Array
) -> Array:
    """Return for each point the kernel's sum over this rank's surface, given the offsets x − y and the strength."""
    whole = surface.rule(surface.panels)
    on_whole, results = strength(whole), []
    for point in points:
        replaced, panels = surface.around(point)
        y, values = whole.points, on_whole
        if replaced.any():
            rule = surface.rule(panels)
            y, values = np.concatenate([y[~replaced], rule.points]), np.concatenate([values[~replaced], strength(rule)])
        results.append(kernel((point - y).reshape(-1, len(point)), values.reshape(-1, *values.shape[3:])))
    return np.array(results)


def lie_beyond(comm: Comm, part: MeshPart, background: UniformBackground, points: Array) -> Array:
    """Tell which points, of some that no cell holds, are beyond the open boundary: not in a hole or behind a mirror.

    The open boundary and its images enclose a hole. So they fill the whole solid angle there, and none of it outside.
    """
    mesh, medium, dim = part.mesh, background.medium, points.shape[1]
    x, beyond = medium.coordinates.to_mesh(points)[0], np.ones(len(points), dtype=bool)
    for mirror in background.mirrors:
        beyond &= (x - mirror.point) @ mirror.normal <= part.slack
    if len(doubtful := np.flatnonzero(beyond & (norms(points - background.centre) < 2 * background.reach))):
        images = np.concatenate([image.of_points(points[doubtful]) for image in background.images])

        def angle(offsets: Array, areas: Array) -> float:
            return float(-(offsets * areas).sum(axis=1) @ norms(offsets) ** -dim)

        def own_angles() -> Array:
            rules = list(facet_rules(mesh, 1, drawn_open_boundary(mesh, medium.tags)))
            return _integrals(Surface(mesh, medium.coordinates, rules), lambda rule: rule.areas, angle, images)

        angles = comm.allreduce(_ANGLES.get(mesh, images.tobytes(), own_angles))
        beyond[doubtful] = angles.reshape(-1, len(doubtful)).sum(axis=0) < np.pi * (dim - 1)
    return beyond


def _boundary_data(discrete: DiscreteField, background: UniformBackground) -> tuple[Surface, Array]:
    """Return this rank's open boundary, and the solved field and its flux: (facets, nodes, modes, 2, components)."""
    mesh, field, degree = discrete.mesh, background.field, discrete.degree
    tractions = Tractions(discrete, drawn_open_boundary(mesh, discrete.tags), field.regions)
    by_mode = [tractions.of(mode) for mode in discrete.modes]
    facet = mesh.cell_type.facet
    data = [np.zeros((0, len(facet.nodes(degree)), len(by_mode), 2, field.components), dtype=complex)]
    for items in zip(*by_mode, strict=True):
        rule, cells, weights = items[0].rule, items[0].cells, items[0].weights
        values = [
            [rule.values @ mode.values[cells[:, None], rule.nodes, field.slots], item.flux - item.known_flux]
            for mode, item in zip(discrete.modes, items, strict=True)
        ]
        table = facet.values(degree, facet.quadrature(2 * degree + 3)[0])
        tested = table.T * weights[:, None, :]
        data.append(np.einsum("cnq,mkcqj->cnmkj", np.linalg.solve(tested @ table, tested), values))
    widest = max((float(item.rule.x[..., 0].max()) for item in by_mode[0]), default=0)
    waves = max(abs(mode.number) for mode in discrete.modes) + 2 + abs(background.wavenumbers).max() * widest
    rules = [item.rule for item in by_mode[0]]
    return Surface(tractions.mesh, discrete.coordinates, rules, degree, waves), np.concatenate(data)


def _solved_jets(discrete: DiscreteField, background: UniformBackground, points: Array) -> Array:
    """Return the Cartesian jets of the solved field at points beyond the open boundary."""
    surface, data = _BOUNDARY_DATA.get(discrete, (), lambda: _boundary_data(discrete, background), discrete.comm)
    field, facet = background.field, discrete.mesh.cell_type.facet
    numbers = np.array([mode.number for mode in discrete.modes])

    def strength(rule: PanelRule) -> Array:
        along = np.einsum("pan,pnmkj->pamkj", facet.values(discrete.degree, rule.reference), data[rule.facets])
        both = np.einsum("pbm,pamkj->kpabj", np.exp(1j * rule.azimuths[..., None] * numbers), along, optimize=True)
        if field.equation.vector:
            both = (discrete.coordinates.rotation(rule.azimuths[:, None]) @ both[..., None])[..., 0]
        monopoles = -both[1] * norms(rule.areas)[..., None]
        return sources_of(background, monopoles, both[0][..., None] * rule.areas[..., None, :])

    def kernel(offsets: Array, sources: Array) -> Array:
        return green.radiated_jets(background.coefficients[-1], background.wavenumbers, offsets, sources)

    images = background.images
    jets = _integrals(surface, strength, kernel, np.concatenate([image.of_points(points) for image in images]))
    total = np.zeros((len(points), *jets.shape[1:]), dtype=complex)
    for image, own in zip(images, np.split(jets, len(images)), strict=True):
        own[..., 1:] = own[..., 1:] @ image.matrix
        total += image.of_values(own.swapaxes(1, 2)).swapaxes(1, 2)
    return discrete.comm.allreduce(total)


def sources_of(background: UniformBackground, monopoles: Array, jumps: Array) -> Array:
    """Return monopoles, and the dipoles that make the field jump by u ⊗ n, as `physics.green` takes them."""
    sources = np.concatenate([monopoles[..., None], jumps], axis=-1)
    sources[..., 1:] = stress_of(background.field, background.coefficients, sources)
    return sources


def beyond(discrete: DiscreteField, quantity: str, points: Array, outgoing: bool) -> Array:
    """Return a quantity at points in space beyond the open boundary, on every rank."""
    background, coordinates = discrete.background, discrete.coordinates
    assert isinstance(background, UniformBackground)
    field, azimuth = background.field, coordinates.to_mesh(points)[1]
    jets = coordinates.turned(_solved_jets(discrete, background, points), -azimuth)
    jets += known_jets(discrete, field, points, background.outer_region, outgoing)
    return from_jets(discrete.medium, field, quantity, background.coefficients, jets, azimuth)
