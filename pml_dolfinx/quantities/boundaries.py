"""Integrals over a named boundary: the mean of the field, the force on it, and the power that crosses it.

The normal points out of the mesh. On an interface it points out of the surroundings and into the body: see `_ranks`.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from pml_dolfinx.errors import InputError, UndefinedError
from pml_dolfinx.fem.discrete_field import DiscreteField, FourierMode
from pml_dolfinx.fem.quadrature import FacetRule, facet_rules
from pml_dolfinx.mesh.distribution import MeshPart
from pml_dolfinx.mesh.mesh import NONE, USER
from pml_dolfinx.model import derived, values
from pml_dolfinx.model.boundaries import Port
from pml_dolfinx.model.values import Name
from pml_dolfinx.physics.fields import Field
from pml_dolfinx.physics.medium import Medium
from pml_dolfinx.quantities.tractions import Traction, Tractions, drawn_open_boundary, measure, wet_facets
from pml_dolfinx.support.arrays import Array
from pml_dolfinx.support.parallel import Comm

Side = tuple[Field, tuple[int, ...], Array]
"""A field, some of its regions, and the facets of a boundary that bound those."""

_NEGLIGIBLE = 1e-13
"""The share of ∮ |u|² below which an order of the known field carries no power that counts."""

_MOST_EXTRA_ORDERS = 400
"""The known field's Fourier series is cut off this far beyond the solved one's. Only a monopole beside the boundary
needs as many."""


def _ranks(comm: Comm, part: MeshPart, medium: Medium) -> dict[int, int]:
    """Rank the regions: fluids first, then by how many lie between each and the open boundary, then by number.

    With no open boundary the ports stand for it, so that a duct has the same signs however its ends are closed.
    """
    mesh = part.mesh
    cells, facets = np.nonzero(part.facing != mesh.regions[:, None])
    pairs = set().union(
        *comm.allgather({*zip(mesh.regions[cells].tolist(), part.facing[cells, facets].tolist(), strict=True)})
    )
    exits = drawn_open_boundary(mesh, medium.tags)
    if not any(comm.allgather(bool(exits.any()))):
        exits = np.isin(mesh.facet_tags, medium.tags.facet_tags(Port))
    outer = mesh.regions[exits.any(axis=1)]
    depths = dict.fromkeys(set().union(*comm.allgather(set(outer.tolist()))), 0)
    while reached := {far: depths[near] + 1 for near, far in pairs if near in depths and far not in depths}:
        depths |= reached
    keys = {
        tag: (index, depths.get(tag, np.inf), tag) for index, item in enumerate(medium.fields) for tag in item.regions
    }
    return {region: rank for rank, region in enumerate(sorted(keys, key=keys.__getitem__))}


def sides(comm: Comm, part: MeshPart, medium: Medium, quantity: str, name: Name) -> list[Side]:
    """Return a boundary's facets by the regions that they are seen from, or refuse the quantity. It is collective."""
    mesh, tags = part.mesh, medium.tags
    if reason := derived.why_not(quantity, tags.spec.physics):
        raise UndefinedError(f"The {quantity} {reason}")
    facet_tag = tags.facet_tag(values.name(name, "The name of a boundary"))
    named = mesh.in_groups([facet_tag]) & (mesh.cell_tags == USER)[:, None]
    inner = named & ((mesh.facet_tags == NONE) | wet_facets(part, medium)) & ~drawn_open_boundary(mesh, tags)
    within = inner & (part.facing == mesh.regions[:, None])
    if quantity != "mean" and any(comm.allgather(bool(within.any()))):
        raise UndefinedError(
            f"There is no {quantity} for {tags.boundary_name(facet_tag)}, which has the same region on both sides, so "
            "that neither is its outside. Make what it encloses a region of its own."
        )
    ranks, found = _ranks(comm, part, medium), []
    for field in medium.fields:
        own = np.isin(mesh.regions, field.regions)[:, None]
        found.append((field, field.regions, named & own & (~inner | within)))
        for region in field.regions:
            later = [other for other in ranks if ranks[other] > ranks[region]]
            found.append((field, (region,), inner & (mesh.regions == region)[:, None] & np.isin(part.facing, later)))
    present = np.any(comm.allgather([chosen.any() for *_, chosen in found]), axis=0)
    if not present.any():
        raise InputError(
            f"There is no {quantity} for {tags.boundary_name(facet_tag)}, which has no area: it is the axis, lies in "
            "the layer, or is on no facet of the mesh."
        )
    return [side for side, exists in zip(found, present, strict=True) if exists]


def _sides(discrete: DiscreteField, quantity: str, name: Name) -> list[Side]:
    return sides(discrete.comm, discrete.part, discrete.medium, quantity, name)


def _traces(discrete: DiscreteField, field: Field, chosen: Array) -> Iterator[tuple[int, FacetRule, Array]]:
    """Yield the total field times the measure, for the modes that have an integral around the axis."""
    for rule in facet_rules(discrete.mesh, discrete.degree, chosen):
        for mode in (item for item in discrete.modes if abs(item.number) <= 1):
            known = discrete.excitation.known_jets(rule.x, mode.number, discrete.patches[rule.cells])
            total = rule.values @ mode.values[rule.index(field.slots)] + known[:, :, field.slots, 0]
            yield mode.number, rule, total * measure(discrete, rule)[..., None]


def mean(discrete: DiscreteField, name: Name) -> Array:
    """Return the mean of the total field: of the pressure, if the boundary touches both a fluid and a solid."""
    found, coordinates = _sides(discrete, "mean", name), discrete.coordinates
    field = found[0][0]
    chosen = np.any([facets for own, _, facets in found if own is field], axis=0)
    area = sum(measure(discrete, rule).sum() for rule in facet_rules(discrete.mesh, discrete.degree, chosen))
    total = np.zeros(field.components, dtype=complex)
    for number, _, weighted in _traces(discrete, field, chosen):
        own = weighted.sum(axis=(0, 1))
        total += coordinates.around(number) @ own / coordinates.turn if field.equation.vector else own * (number == 0)
    total = discrete.comm.allreduce(total) / discrete.comm.allreduce(area)
    return total if field.equation.vector else total[0]


def force(discrete: DiscreteField, name: Name) -> Array:
    """Return what the medium exerts on a boundary: ∮ p n of a fluid, and −∮ σn of a solid."""
    coordinates = discrete.coordinates
    total = np.zeros(coordinates.space_dim, dtype=complex)
    for field, regions, chosen in _sides(discrete, "force", name):
        if not field.equation.vector:
            for number, rule, weighted in _traces(discrete, field, chosen):
                total += coordinates.around(number) @ coordinates.to_space((weighted * rule.normals).sum(axis=(0, 1)))
            continue
        tractions = Tractions(discrete, chosen, regions)
        for mode in (item for item in discrete.modes if abs(item.number) <= 1):
            for item in tractions.of(mode):
                total -= coordinates.around(mode.number) @ np.tensordot(item.weights, item.flux, 2)
    return discrete.comm.allreduce(total)


def _work(discrete: DiscreteField, field: Field, tractions: list[Traction]) -> Array:
    """Return Im ∮ conj(u)·flux(u), and ∮ |u|². A wall that is held still, or a roller, does no work."""
    total = np.zeros(2)
    for item in tractions:
        terms = discrete.medium.terms(item.rule.facet_tag, field)
        weighted = item.value * item.weights[..., None]
        works = terms.held is None or terms.value is not None
        total += [np.vdot(weighted, item.flux).imag * works, np.vdot(weighted, item.value).real]
    return discrete.comm.allreduce(total)


def _known_only(discrete: DiscreteField) -> Iterator[list[FourierMode]]:
    """Yield the modes ±N beyond those that were solved, in which nothing is scattered but the known field goes on."""
    excitation, first = discrete.excitation, discrete.modes[0]
    start, nothing = max(mode.number for mode in discrete.modes) + 1, np.broadcast_to(0j, first.values.shape)
    for order in range(start, start + _MOST_EXTRA_ORDERS) if excitation.known and len(discrete.modes) > 1 else ():
        yield [replace(first, number=number, values=nothing) for number in (order, -order)]


def flux(discrete: DiscreteField, name: Name) -> float:
    """Return the mean power that the total field carries out through a boundary."""
    power = 0.0
    for field, regions, chosen in _sides(discrete, "flux", name):
        tractions = Tractions(discrete, chosen, regions)
        total = np.sum([_work(discrete, field, tractions.of(mode)) for mode in discrete.modes], axis=0)
        for modes in _known_only(discrete):
            more = _work(discrete, field, [item for mode in modes for item in tractions.unscattered(mode)])
            total += more
            if more[1] <= _NEGLIGIBLE * total[1]:
                break
        power += field.equation.power(discrete.medium.omega).real * total[0]
    return float(discrete.coordinates.turn * power)
