"""The section that some flat facets of the mesh make, gathered from all ranks. Its modes are exact for that mesh."""

import copy
from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property

import numpy as np

from pml_dolfinx.closures.section import Modes, Section
from pml_dolfinx.closures.section_form import SectionForm
from pml_dolfinx.fem.constraints import Constraints
from pml_dolfinx.fem.quadrature import FacetRule, facet_rules, to_reference
from pml_dolfinx.fem.space import Space
from pml_dolfinx.mesh.distribution import MeshPart
from pml_dolfinx.mesh.mesh import LAYER, NONE
from pml_dolfinx.mesh.topology import find
from pml_dolfinx.physics.medium import Medium
from pml_dolfinx.support.arrays import Array, invert, norms, unit
from pml_dolfinx.support.frozen import frozen
from pml_dolfinx.support.parallel import together


@frozen(eq=False)
class FacetBatch:
    """Facets of one region, or ridges of theirs, with a rule on them.

    Attributes:
        nodes: Their nodes in the whole mesh, (facets, nodes).
        jets: The basis and its gradient along the section, (facets, points, 1 + dim, nodes).
        free: For each node of a facet, the projector onto the slots that are not held.
        normals: On a ridge, the normal within the section.
        vertices: A ridge's vertices in the whole mesh.
    """

    region: int
    nodes: Array
    x: Array
    weights: Array
    jets: Array
    free: Array | None = None
    normals: Array | None = None
    vertices: Array | None = None


class MeshSection:
    """The facets of a section, normal to its axis. Making it is collective, and only rank 0 can find its modes.

    Attributes:
        rules: This rank's facets.
        batches: On rank 0, those of all ranks.
    """

    def __init__(self, space: Space, medium: Medium, order: int, chosen: Array, axis: Array) -> None:
        self.space, self.axis, self.form = space, axis, SectionForm(medium, order)
        self.mirror, constraints = self.form.mirror(axis), Constraints(space, medium, order)
        with together(space.comm):
            self.rules = list(facet_rules(space.mesh, space.degree, chosen))
            own = [self._batch(rule, constraints) for rule in self.rules]
            ridges = [ridge for rule in self.rules for ridge in self._ridges(rule)]
        vertices = np.concatenate(
            space.comm.allgather(space.part.vertices[space.mesh.facet_vertices(*np.nonzero(chosen))])
        )
        gathered = space.comm.gather((own, ridges, self._walls(chosen, vertices))) or []
        self.batches: list[FacetBatch] = [batch for share in gathered for batch in share[0]]
        self._ridge_batches: list[FacetBatch] = [batch for share in gathered for batch in share[1]]
        self._uniform_modes: list[tuple[Array, Modes]] = []
        self._wall_rows = [share[2] for share in gathered]
        self._numbers = space.comm.bcast(
            np.unique(np.concatenate([p.nodes.ravel() for p in self.batches])) if gathered else None
        )
        self._shares = self._sharing()

    @property
    def part(self) -> MeshPart:
        """This rank's cells."""
        return self.space.part

    def _sharing(self) -> list[tuple[Array, Array]]:
        """Return for each rule the section's numbers of its nodes, and each cell's share of each of their slots."""
        space, counts = self.space, np.zeros((len(self._numbers), self.space.slots))
        owned = [(self.rows_in(rule.cells, rule.nodes)[0], space.own_slots[rule.cells, None]) for rule in self.rules]
        for rows, slots in owned:
            np.add.at(counts, rows, slots.astype(float))
        counts = np.maximum(space.comm.allreduce(counts), 1)
        return [(rows, slots / counts[rows]) for rows, slots in owned]

    def at(self, medium: Medium) -> "MeshSection":
        """Return the same facets at another frequency."""
        other = copy.copy(self)
        other.form = replace(self.form, medium=medium)
        for name in ("section", "wavenumbers"):
            other.__dict__.pop(name, None)
        return other

    def _global_nodes(self, cells: Array, nodes: Array) -> Array:
        local = self.space.nodes[np.ix_(cells, nodes)]
        return self.space.index_map.local_to_global(local.ravel()).reshape(local.shape)

    def rows(self, nodes: Array) -> Array:
        """Return the section's own numbers of some nodes of the whole mesh."""
        return np.searchsorted(self._numbers, nodes)

    def rows_in(self, cells: Array, nodes: Array) -> tuple[Array, Array]:
        """Return the section's numbers of some nodes of this rank's cells, and which of them it has at all."""
        numbers = self._global_nodes(cells, nodes)
        rows = self.rows(numbers).clip(max=len(self._numbers) - 1)
        return rows, self._numbers[rows] == numbers

    def _batch(self, rule: FacetRule, constraints: Constraints) -> FacetBatch:
        space, mesh = self.space, self.space.mesh
        table = mesh.cell_type.jets(space.degree, rule.points)[:, :, rule.nodes]
        jets = to_reference(invert(mesh.map(rule.cells, rule.points)[1])[0]) @ table
        jets[:, :, 1:] -= self.axis[:, None] * (self.axis @ jets[:, :, 1:])[:, :, None]
        place = (rule.cells, rule.nodes, slice(None))
        turned = constraints.turn(np.tile(np.eye(space.slots), (len(rule.cells), len(rule.nodes), 1, 1)), *place)
        free = constraints.turn(turned * constraints.free[rule.index(slice(None))][..., None], *place, back=True)
        return FacetBatch(rule.region, self._global_nodes(rule.cells, rule.nodes), rule.x, rule.weights, jets, free)

    def _ridges(self, rule: FacetRule) -> Iterator[FacetBatch]:
        """Yield every ridge of some facets: a vertex in the plane, and an edge in space."""
        space, mesh, cell_type = self.space, self.space.mesh, self.space.mesh.cell_type
        corners = rule.nodes[: len(cell_type.facet.corners)]
        along, weights = (
            cell_type.part(1).quadrature(2 * space.degree + 3) if mesh.dim == 3 else (np.zeros((1, 1)), 1.0)
        )
        closures = cell_type.element(space.degree).entity_closure_dofs[mesh.dim - 2]
        for ends, nodes in zip(cell_type.topology[mesh.dim - 2], closures, strict=True):
            if not np.isin(ends, corners).all():
                continue
            first, last = cell_type.corners[ends][[0, -1]]
            points = first + along * (last - first)
            x, jacobian = mesh.map(rule.cells, points)
            tangents, outward = jacobian @ (last - first), jacobian @ (first - cell_type.corners[corners].mean(axis=0))
            outward -= unit(tangents) * (outward * unit(tangents)).sum(axis=-1, keepdims=True)
            values = np.broadcast_to(
                cell_type.values(space.degree, points)[:, None, nodes], (*x.shape[:2], 1, len(nodes))
            )
            yield FacetBatch(
                *(rule.region, self._global_nodes(rule.cells, np.array(nodes)), x),
                *(weights * (norms(tangents) if mesh.dim == 3 else np.ones(x.shape[:2])), values),
                normals=unit(outward),
                vertices=space.part.vertices[mesh.cells[np.ix_(rule.cells, ends)]],
            )

    def _walls(self, chosen: Array, vertices: Array) -> Array:
        """Return the ridges in which this rank's walls meet the section: their vertices, and last the wall's tag."""
        mesh = self.space.mesh
        cells, facets = np.nonzero((mesh.facet_tags != NONE) & ~chosen & (mesh.cell_tags != LAYER)[:, None])
        ridges = self.space.part.vertices[mesh.facet_vertices(cells, facets)][:, mesh.cell_type.facet.topology[-2]]
        rows, which = np.nonzero(np.isin(ridges, vertices).all(axis=2))
        return np.column_stack([ridges[rows, which], mesh.facet_tags[cells[rows], facets[rows]]])

    @cached_property
    def section(self) -> Section:
        """Its matrices. The walls that bound it extend along the guide."""
        form, slots = self.form, self.space.slots
        free = np.zeros((len(self._numbers), slots, slots))
        section = Section(self.axis, self.mirror, free)
        for batch in self.batches:
            free[self.rows(batch.nodes)] = batch.free
            section.add_cells(
                self.rows(batch.nodes), batch.jets, batch.weights, form.volume(batch.region, batch.x, batch.x)
            )
        walls = np.concatenate(self._wall_rows)
        by_region: dict[int, list[Array]] = {}
        for batch in self._ridge_batches:
            assert batch.vertices is not None
            by_region.setdefault(batch.region, []).append(batch.vertices)
        for batch in self._ridge_batches:
            assert batch.vertices is not None and batch.normals is not None
            facet_tags, terms = np.append(walls[:, -1], NONE)[find(batch.vertices, walls[:, :-1])], []
            for facet_tag in set(facet_tags.tolist()) - {NONE}:
                own = facet_tags == facet_tag
                terms.append((own, form.wall(facet_tag, batch.region, batch.x[own], batch.normals[own])))
            for other in by_region.keys() - {batch.region} if form.medium.interfaces else ():
                own = find(batch.vertices, np.concatenate(by_region[other])) >= 0
                if own.any():
                    terms.append((own, form.coupling(batch.region, other, batch.x[own], batch.normals[own])))
            for own, pointwise in terms:
                if pointwise is not None:
                    section.add_boundary(
                        self.rows(batch.nodes[own]), batch.jets[own, :, 0], batch.weights[own], pointwise
                    )
        return section

    @cached_property
    def wavenumbers(self) -> Array:
        """Those of the bulk waves at its points, with the measure that each point stands for: (2, samples)."""
        rows = []
        for batch in self.batches:
            k = self.form.medium.wavenumbers(batch.region, batch.x)
            k = np.concatenate(
                [k[..., :1], *[k[..., -1:]] * (self.form.medium.field_in(batch.region).components - 1)], -1
            )
            rows.append(np.reshape(np.broadcast_arrays(k, batch.weights[..., None]), (2, -1)))
        return np.concatenate(rows, axis=1)

    def count_within(self, decay: float) -> int:
        """Return about how many modes travel or decay more slowly than some rate, by Weyl's law."""
        k, measure = self.wavenumbers.real
        reach = np.hypot(k, decay)
        return int(measure @ (reach / np.pi if self.space.mesh.dim == 2 else reach**2 / (4 * np.pi)))

    @cached_property
    def size(self) -> int:
        """The number of its outgoing modes."""
        return self.section.size

    def _uniform_fluid(self) -> Array | None:
        """Return the coefficients, if one material of positive index fills it and its waves are scalar."""
        medium, region = self.form.medium, self.batches[0].region
        coefficients = medium.coefficients(region, self.batches[0].x[0, 0])
        uniform = not any(medium.differs(batch.region, coefficients) for batch in self.batches)
        ordinary = coefficients.real.min() > 0 and (coefficients[1] / coefficients[0]).imag >= 0
        return coefficients if uniform and ordinary and medium.field_in(region).equation.helmholtz else None

    def _at_least(self, count: int, above: float) -> Modes:
        """Return at least so many modes. Those of a plain duct keep their shapes from one frequency to the next."""
        now = self._uniform_fluid()
        for before, modes in self._uniform_modes:
            if now is not None and len(modes) >= min(count, self.size):
                squares = modes.wavenumbers**2 - before[1] / before[0]
                k = np.sqrt(squares.real + now[1] / now[0] + 0j)
                k[k == 0] = 1e-9 * above
                return Modes(
                    k, modes.shapes, modes.fluxes * k * now[0] / (modes.wavenumbers * before[0]), k.real > k.imag
                )
        modes = self.section.modes(above, count, ringing=np.imag(self.form.medium.omega) < 0)
        if now is not None and not self.section.has_boundary_terms:
            self._uniform_modes[:] = [(now, modes)]
        return modes

    def modes(self, evanescent: int, width: float) -> Modes:
        """Return the modes that travel and some that do not, never parting two that decay alike."""
        above = float(np.hypot(1.2 * self.wavenumbers[0].real.max(), 1 / width))
        count = int(1.5 * self.count_within(0)) + evanescent + 8 + 2 * self.space.slots
        while True:
            modes = self._at_least(count, above)
            decays, kept = abs(modes.wavenumbers.imag), int(modes.travels.sum()) + evanescent
            gaps = np.flatnonzero(decays[kept:] > 1.001 * decays[kept - 1 : -1])
            if len(gaps) or len(modes) >= self.size:
                return modes[: kept + gaps[0]] if len(gaps) else modes
            count *= 2

    def shares(self, nodal: Array) -> list[Array]:
        """Deal out a functional (nodes, slots, columns) to this rank's rules, so that all shares add up to it."""
        return [nodal[rows] * weights[..., None] for rows, weights in self._shares]
