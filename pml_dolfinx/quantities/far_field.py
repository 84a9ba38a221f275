"""The far field, from the field and its variational flux on the open boundary."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from pml_dolfinx.domain.coordinates import directions_in_space, from_mesh
from pml_dolfinx.domain.summary import open_tags
from pml_dolfinx.errors import UndefinedError
from pml_dolfinx.fem.assembly import FacetRule, facet_rules
from pml_dolfinx.fem.discrete_field import DiscreteField, FourierMode
from pml_dolfinx.mesh.mesh import LAYER
from pml_dolfinx.physics.background import Background
from pml_dolfinx.physics.medium import Medium
from pml_dolfinx.support.arrays import Array, batches, shown


def rules_on(wave: DiscreteField, facet_tags: Any) -> Iterator[FacetRule]:
    """Return quadrature rules on the facets with some tags, inside the layer."""
    chosen = np.isin(wave.mesh.facet_tags, facet_tags) & (wave.mesh.cell_tags != LAYER)[:, None]
    return facet_rules(wave.mesh, wave.degree, 1, chosen)


def trace(component: FourierMode, rule: FacetRule) -> Array:
    """Return the field at a rule's points."""
    return rule.values @ component.values[np.ix_(rule.cells, rule.unknowns)]


def open_points(wave: DiscreteField) -> Array:
    """Return where the nodes of the open boundary lie."""
    return wave.mesh.place(
        wave.open_boundary[:, 0], wave.mesh.cell_type.nodes(wave.degree)[wave.open_boundary[:, 1], None]
    )[:, 0]


def why_none(medium: Medium, exterior: Background) -> str | None:
    """Return the reason why there is no far field, if there is none."""
    if medium.equation.vector:
        return "elastic waves travel at two speeds; it is computed for scalar waves only"
    if not exterior.is_open:
        return "the problem has no open boundary"
    if exterior.coefficients is None:
        return "the medium at the open boundary is not uniform"
    if exterior.walls and exterior.mirror is None:
        return "the walls that extend beyond the open boundary are not one flat rigid or soft wall"
    return None


def far_directions(medium: Medium, exterior: Background, given: Any) -> Array:
    """Check that there is a far field in some directions, and return them as unit vectors in space."""
    if reason := why_none(medium, exterior):
        raise UndefinedError(f"There is no far field, because {reason}. Use probes instead.")
    directions = directions_in_space(given, medium.tags)
    if len(behind := np.flatnonzero(behind_wall(medium, exterior, directions))):
        raise UndefinedError(f"There is no far field along {shown(directions[behind[0]])}, which is behind the wall.")
    return directions


def behind_wall(medium: Medium, exterior: Background, directions: Array) -> Array:
    """Tell which directions point into the wall that bounds a half-space."""
    if exterior.mirror is None:
        return np.zeros(len(directions), dtype=bool)
    return directions @ from_mesh(exterior.mirror.normal, medium.tags) > 1e-7


def _equivalent_sources(wave: DiscreteField) -> tuple[Array, Array]:
    """Return points in space on this rank's open boundary, and the monopole and dipole at each."""
    assert wave.exterior.coefficients is not None
    medium, rules = wave.medium, list(rules_on(wave, open_tags(wave.medium.tags)))
    x = np.concatenate([open_points(wave), *(rule.x.reshape(-1, medium.dim) for rule in rules)])
    strengths = np.zeros((len(wave.components), len(x), 1 + medium.dim), dtype=complex)
    for row, item in zip(strengths, wave.components, strict=True):
        row[: len(wave.open_boundary), 0] = -item.flux[:, 0] / wave.exterior.coefficients[0]
        dipoles = [
            (medium.density("load", x=rule.x)[..., 0] * trace(item, rule)) * rule.weights[..., None] * rule.normals
            for rule in rules
        ]
        row[len(wave.open_boundary) :, 1:] = np.concatenate(
            [x[:0], *(dipole.reshape(-1, medium.dim) for dipole in dipoles)]
        )
    return _revolved(wave, x, strengths) if medium.axisymmetric else (x, strengths[0])


def _revolved(wave: DiscreteField, x: Array, strengths: Array) -> tuple[Array, Array]:
    """Sum the modes' sources at enough azimuths that the trapezoid rule around the axis is exact to rounding."""
    modes = np.array([item.mode for item in wave.components])
    phase = abs(wave.exterior.wavenumbers[0]) * x[:, 0].max(initial=0)
    count = int(abs(modes).max() + phase + 8 * phase ** (1 / 3) + 12)
    angles = 2 * np.pi * np.arange(count) / count
    turned = np.stack([np.ones(count), np.cos(angles), np.sin(angles), np.ones(count)], axis=-1)[:, None]
    summed = np.tensordot(np.exp(1j * np.outer(angles, modes)), strengths, 1) * (2 * np.pi / count)
    return (x[:, [0, 0, 1]] * turned[..., 1:]).reshape(-1, 3), (summed[..., [0, 1, 1, 2]] * turned).reshape(-1, 4)


def far_field(wave: DiscreteField, directions: Array) -> Array:
    """Return F, where the outgoing field tends to F exp(ikr)/r^((d−1)/2), by Green's representation."""
    exterior, tags = wave.exterior, wave.medium.tags
    k, (x, strengths) = exterior.wavenumbers[0], _equivalent_sources(wave)

    def emitted(towards: Array) -> Array:
        parts = [np.exp(-1j * k * (some @ x.T)) @ strengths for some in batches(towards, 2**21 // max(len(x), 1))]
        sums = np.concatenate([strengths[:0], *parts])
        return sums[:, 0] - 1j * k * (sums[:, 1:] * towards).sum(axis=1)

    values = emitted(directions)
    if (mirror := exterior.mirror) is not None:
        point, normal = from_mesh(np.array([mirror.point, mirror.normal]), tags)
        cosines = directions @ normal
        image = emitted(directions - 2 * np.outer(cosines, normal))
        values += mirror.sign * np.exp(-2j * k * cosines * (point @ normal)) * image
    factor = np.exp(0.25j * np.pi) / np.sqrt(8 * np.pi * k) if directions.shape[1] == 2 else 1 / (4 * np.pi)
    monopoles = wave.excitation.monopoles
    return factor * wave.comm.allreduce(values) + (monopoles.far_field(directions) if monopoles else 0)


def radiated(wave: DiscreteField, phase: float) -> float:
    """Return Im ∮ conj(u)·flux(u) as αk ∮ |F|², for sources that lie within a phase kR of some centre."""
    assert wave.exterior.coefficients is not None
    count = int(phase + 3 * phase ** (1 / 3) + 6)
    angles = np.pi * np.arange(2 * count) / count
    directions, weights = np.column_stack([np.cos(angles), np.sin(angles)]), np.full(2 * count, np.pi / count)
    if wave.medium.axisymmetric or wave.medium.dim == 3:
        heights, shares = np.polynomial.legendre.leggauss(count)
        around = (np.sqrt(1 - heights**2)[:, None, None] * directions).reshape(-1, 2)
        directions, weights = (
            np.column_stack([around, np.repeat(heights, 2 * count)]),
            np.outer(shares, weights).ravel(),
        )
    factor = (wave.exterior.coefficients[0] * wave.exterior.wavenumbers[0]).real / (2 if wave.exterior.mirror else 1)
    return float(factor * weights @ abs(far_field(wave, directions)) ** 2)
