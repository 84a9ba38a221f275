"""The far field, from the field and its variational flux on the open boundary."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from pml_dolfinx.domain.summary import open_tags
from pml_dolfinx.errors import UndefinedError
from pml_dolfinx.fem.discrete_field import DiscreteField, FourierMode
from pml_dolfinx.fem.quadrature import FacetRule, facet_rules
from pml_dolfinx.mesh.mesh import LAYER
from pml_dolfinx.physics.background import Background, UniformBackground
from pml_dolfinx.support.arrays import Array, batches, shown_vector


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
    return mesh.place(cells, mesh.cell_type.nodes(discrete.degree)[nodes, None])[:, 0]


def radiating(background: Background) -> UniformBackground:
    """Return the background, and refuse one that has no far field."""
    if reason := background.why_no_far_field():
        raise UndefinedError(f"There is no far field, because {reason}. Use probes instead.")
    assert isinstance(background, UniformBackground)
    return background


def far_directions(background: Background, given: Any) -> Array:
    """Check that there is a far field in some directions, and return them as unit vectors in space."""
    directions = radiating(background).medium.coordinates.directions(given)
    if len(behind := np.flatnonzero(behind_wall(background, directions))):
        raise UndefinedError(
            f"There is no far field along {shown_vector(directions[behind[0]])}, which is behind the wall."
        )
    return directions


def behind_wall(background: Background, directions: Array) -> Array:
    """Tell which directions point into the wall that bounds a half-space."""
    if (mirror := radiating(background).mirror) is None:
        return np.zeros(len(directions), dtype=bool)
    return directions @ background.medium.coordinates.to_space(mirror.normal) > 1e-7


def _equivalent_sources(discrete: DiscreteField) -> tuple[Array, Array]:
    """Return points in space on this rank's open boundary, and the monopole and dipole at each."""
    background = radiating(discrete.background)
    medium, field, rules = discrete.medium, background.field, list(rules_on(discrete, open_tags(discrete.tags)))
    x = np.concatenate([open_points(discrete), *(rule.x.reshape(-1, medium.dim) for rule in rules)])
    strengths = np.zeros((len(discrete.modes), len(x), 1 + medium.dim), dtype=complex)
    for row, item in zip(strengths, discrete.modes, strict=True):
        row[: len(discrete.open_nodes), 0] = -item.flux[:, 0] / background.coefficients[0]
        dipoles = [
            (medium.pointwise(field.equation, "load", x=rule.x)[..., 0] * trace(item, rule, field.slots))
            * rule.weights[..., None]
            * rule.normals
            for rule in rules
        ]
        row[len(discrete.open_nodes) :, 1:] = np.concatenate(
            [x[:0], *(dipole.reshape(-1, medium.dim) for dipole in dipoles)]
        )
    return _revolved(discrete, x, strengths) if medium.coordinates.revolved else (x, strengths[0])


def _revolved(discrete: DiscreteField, x: Array, strengths: Array) -> tuple[Array, Array]:
    """Sum the modes' sources at enough azimuths that the trapezoid rule around the axis is exact to rounding."""
    modes = np.array([item.number for item in discrete.modes])
    phase = abs(discrete.background.wavenumbers[0]) * x[:, 0].max(initial=0)
    count = int(abs(modes).max() + phase + 8 * phase ** (1 / 3) + 12)
    angles = 2 * np.pi * np.arange(count) / count
    turned = np.stack([np.ones(count), np.cos(angles), np.sin(angles), np.ones(count)], axis=-1)[:, None]
    summed = np.tensordot(np.exp(1j * np.outer(angles, modes)), strengths, 1) * (2 * np.pi / count)
    return (x[:, [0, 0, 1]] * turned[..., 1:]).reshape(-1, 3), (summed[..., [0, 1, 1, 2]] * turned).reshape(-1, 4)


def far_field(discrete: DiscreteField, directions: Array) -> Array:
    """Return F, where the outgoing field tends to F exp(ikr)/r^((d−1)/2), by Green's representation."""
    background = radiating(discrete.background)
    k, (x, strengths) = background.wavenumbers[0], _equivalent_sources(discrete)

    def emitted(towards: Array) -> Array:
        parts = [np.exp(-1j * k * (some @ x.T)) @ strengths for some in batches(towards, 2**21 // max(len(x), 1))]
        sums = np.concatenate([strengths[:0], *parts])
        return sums[:, 0] - 1j * k * (sums[:, 1:] * towards).sum(axis=1)

    values = emitted(directions)
    if (mirror := background.mirror) is not None:
        point, normal = discrete.coordinates.to_space(np.array([mirror.point, mirror.normal]))
        cosines = directions @ normal
        image = emitted(directions - 2 * np.outer(cosines, normal))
        values += mirror.sign * np.exp(-2j * k * cosines * (point @ normal)) * image
    factor = np.exp(0.25j * np.pi) / np.sqrt(8 * np.pi * k) if directions.shape[1] == 2 else 1 / (4 * np.pi)
    monopoles = discrete.excitation.monopoles
    return factor * discrete.comm.allreduce(values) + (monopoles.far_field(directions) if monopoles else 0)


def radiated(discrete: DiscreteField, phase: float) -> float:
    """Return Im ∮ conj(u)·flux(u) as αk ∮ |F|², for sources that lie within a phase kR of some centre."""
    background = radiating(discrete.background)
    count = int(phase + 3 * phase ** (1 / 3) + 6)
    angles = np.pi * np.arange(2 * count) / count
    directions, weights = np.column_stack([np.cos(angles), np.sin(angles)]), np.full(2 * count, np.pi / count)
    if discrete.coordinates.space_dim == 3:
        heights, shares = np.polynomial.legendre.leggauss(count)
        around = (np.sqrt(1 - heights**2)[:, None, None] * directions).reshape(-1, 2)
        directions, weights = (
            np.column_stack([around, np.repeat(heights, 2 * count)]),
            np.outer(shares, weights).ravel(),
        )
    factor = (background.coefficients[0] * background.wavenumbers[0]).real / (2 if background.mirror else 1)
    return float(factor * weights @ abs(far_field(discrete, directions)) ** 2)
