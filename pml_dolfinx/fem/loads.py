"""Right-hand sides for the field that is solved for: the total field less the known one.

The known field w solves the background's equation in each patch where it is taken out. So it leaves a load only where
the material differs from the background, on walls and interfaces, and where w itself jumps from one patch to the next.
"""

import math
from collections.abc import Sequence

import numpy as np

from pml_dolfinx.domain.coordinates import outside
from pml_dolfinx.domain.summary import open_tags
from pml_dolfinx.fem.assembly import Assembler, Batch
from pml_dolfinx.fem.facet_terms import conditions_on
from pml_dolfinx.fem.known import KnownPart
from pml_dolfinx.fem.line_loads import line_loads
from pml_dolfinx.fem.quadrature import facet_rules, integrate, quadrature, to_reference
from pml_dolfinx.fem.space import Space
from pml_dolfinx.mesh.distribution import owned_points
from pml_dolfinx.mesh.mesh import AXIS, END, LAYER, NONE, USER
from pml_dolfinx.physics.azimuthal import Data, in_modes
from pml_dolfinx.physics.fields import Field
from pml_dolfinx.physics.frequency_case import Column, FrequencyCase
from pml_dolfinx.physics.medium import flux_of
from pml_dolfinx.support.arrays import Array, invert, times
from pml_dolfinx.support.frozen import frozen
from pml_dolfinx.support.parallel import together


@frozen(eq=False)
class RightHandSide:
    """What drives some columns, as (cells, nodes, slots, columns).

    Attributes:
        load: Each cell's share of the load.
        start: A field with the values that are held, and with the jumps that make the total field continuous.
    """

    load: Array
    start: Array


def right_hand_side(
    space: Space, assembler: Assembler, case: FrequencyCase, columns: Sequence[Column]
) -> RightHandSide:
    """Return the right-hand sides of some columns of one Fourier order. It is collective."""
    loads = _Loads(space, assembler, case, KnownPart(space, case, columns))
    with together(space.comm):
        for batch in assembler.batches:
            if not batch.stretched:
                loads.add_volumes(batch)
        loads.add_given_fluxes()
        loads.add_facet_sources()
        if loads.known.exists:
            loads.add_known_fluxes()
    for field in case.medium.fields:
        loads.add_points(field)
    loads.add_lines()
    return RightHandSide(loads.load, loads.start())


class _Loads:
    """Adds up the loads of several columns at once."""

    def __init__(self, space: Space, assembler: Assembler, case: FrequencyCase, known: KnownPart) -> None:
        self.space, self.assembler, self.known, self.columns = space, assembler, known, known.columns
        self.mesh, self.medium = space.mesh, case.medium
        self.load = space.zeros(len(self.columns))
        self._inner = (self.mesh.cell_tags != LAYER)[:, None]
        self._asked = case.mode

    def _in_unknowns(self, field: Field, x: Array, data: Data) -> Array:
        """Return each column's Fourier mode of some data at points, (..., components, columns)."""
        modes, index = np.unique([mode for _, mode in self.columns], return_inverse=True)
        return self.known.to_unknowns[field.slots] * in_modes(data, x, modes.tolist(), self._asked)[..., index]

    def _tested(self, field: Field, x: Array, data: Data) -> Array:
        """Return the integrand of f·v for each column."""
        return self.medium.pointwise(field.equation, "load", x=x) @ self._in_unknowns(field, x, data)

    def add_volumes(self, batch: Batch) -> None:
        """Add the volume sources in a batch, and the scattering of the known field by its material."""
        mesh, medium, field, table = self.mesh, self.medium, batch.field, self.assembler.table
        sources = [
            (column, source)
            for column, (excitation, _) in enumerate(self.columns)
            for source in excitation.volumes
            if source.region == batch.region
        ]
        scattering = [item for item in self.known.taken_out(batch.cells) if medium.differs(batch.region, item[1])]
        if not (sources or scattering):
            return
        points, weights = quadrature(mesh.cell_type, self.space.degree)
        x, jacobian = mesh.map(batch.cells, points)
        inverse, determinant = invert(jacobian)
        measure, user = (abs(determinant) * weights)[:, :, None, None], mesh.cell_tags[batch.cells] == USER
        for column, source in sources if user.any() else ():
            value = self._tested(field, x[user], source.strength)[..., [column]] * measure[user]
            self.load[batch.cells[user], :, field.slots, column] += integrate(table[:, :1], value[:, :, :, None])[
                ..., 0
            ]
        for rows, background in scattering:
            cells, own = batch.cells[rows], medium.coefficients(batch.region, x[rows])
            contrast = self.assembler.pointwise(field, coefficients=own, x=x[rows])
            contrast = (contrast - self.assembler.pointwise(field, coefficients=background, x=x[rows])) * measure[rows]
            jets = self.known.jets(x[rows], cells)[:, :, field.slots]
            integrand = times(contrast, jets.reshape(*jets.shape[:2], -1, jets.shape[-1])).reshape(jets.shape)
            pulled = times(to_reference(inverse[rows]).swapaxes(2, 3)[:, :, None], integrand)
            self.load[cells, :, field.slots] -= integrate(table, pulled)

    def add_given_fluxes(self) -> None:
        """Add the fluxes that conditions give."""
        for chosen, field, terms in conditions_on(self.mesh, self.medium):
            if terms.flux is None:
                continue
            signs = terms.signs(self.mesh.wall_faces) * (chosen & self._inner)
            for sign in (1, -1):
                for rule in facet_rules(self.mesh, self.space.degree, signs == sign):
                    flux = sign * self._tested(field, rule.x, terms.flux)
                    self.load[rule.index(field.slots)] += rule.integrate(flux)

    def add_facet_sources(self) -> None:
        """Add the sources on curves and surfaces."""
        mesh = self.mesh
        for column, (excitation, _) in enumerate(self.columns):
            for source in excitation.facets:
                chosen = (mesh.facet_tags == source.facet_tag) & np.isin(mesh.regions, source.field.regions)[:, None]
                for rule in facet_rules(mesh, self.space.degree, chosen):
                    value = source.share * self._tested(source.field, rule.x, source.strength)[..., [column]]
                    self.load[..., column : column + 1][rule.index(source.field.slots)] += rule.integrate(value)

    def add_known_fluxes(self) -> None:
        """Take off the known field's flux wherever its patch ends, and what the facet terms make of that field."""
        mesh, medium = self.mesh, self.medium
        walls = ~np.isin(mesh.facet_tags, [NONE, AXIS, *open_tags(medium.tags)])
        for chosen, _, terms in conditions_on(mesh, medium):
            walls &= ~chosen if terms.held == "field" else True
        for rule in facet_rules(mesh, self.space.degree, (walls | self.known.seams) & self._inner):
            field = medium.field_in(rule.region)
            flux = np.zeros((*rule.x.shape[:2], field.components, len(self.columns)), dtype=complex)
            for rows, coefficients in self.known.taken_out(rule.cells):
                pointwise = self.assembler.pointwise(field, coefficients=coefficients, x=rule.x[rows])
                jets = self.known.jets(rule.x[rows], rule.cells[rows])[:, :, field.slots]
                flux[rows] = flux_of(pointwise, rule.normals[rows], jets)
            self.load[rule.index(field.slots)] -= rule.integrate(flux)
        for term in self.assembler.facet_terms:
            if not (term.stretched or term.absorbing):
                values = self.known.jets(term.rule.x, term.rule.cells)[:, :, term.slots, 0]
                self.load[term.rule.index(term.slots)] -= term.rule.integrate(term.pointwise @ values)

    def add_points(self, field: Field) -> None:
        """Add the point sources that act on a field. It is collective."""
        loads = [
            (column, mode, point)
            for column, (excitation, mode) in enumerate(self.columns)
            for point in excitation.points
            if point.field is field
        ]
        if not loads:
            return
        positions = np.array([point.position for _, _, point in loads])
        own, cells, reference, lost = owned_points(self.space.comm, self.space.part, positions, field.regions)
        if len(lost):
            raise outside("point source", positions, lost[0], 0)
        table = self.mesh.cell_type.values(self.space.degree, reference)
        table = table * (abs(table) > 1e-11)  # A source on a soft wall makes no field, rather than one of rounding.
        for index, cell, basis in zip(own, cells, table, strict=True):
            column, mode, point = loads[index]
            strength = point.in_mode(mode, self._asked) / self.medium.coordinates.turn
            strength = strength * self.known.to_unknowns[field.slots, column]
            self.load[cell, :, field.slots, column] += np.outer(basis, strength)

    def add_lines(self) -> None:
        """Add the sources on curves in 3D. It is collective."""
        for column, (excitation, _) in enumerate(self.columns):
            for line in excitation.lines:
                cells, loads = line_loads(self.space.comm, self.space.part, self.space.degree, line)
                self.load[cells, :, line.field.slots, column] += loads

    def start(self) -> Array:
        """Return a field with the jumps of the known field, and the values that conditions hold. It is collective."""
        space, start = self.space, self.known.jumps()
        if not (self.known.exists or self.medium.tags.driven):
            return start
        phases = self.known.phases[:, :, None, None]
        with together(space.comm):
            nodes, rows = self._held_values(start, phases)
        totals = space.total(nodes, rows.reshape(len(rows), math.prod(rows.shape[1:]))).reshape(-1, *rows.shape[1:])
        cells, nodes = np.nonzero(totals[:, :, -2:].any(axis=(1, 2))[space.nodes])
        totals = totals[space.nodes[cells, nodes]]
        # Where a roller meets a wall that holds the whole field, the wall's value counts.
        (whole, sliding), (wholes, slidings) = (
            np.split(totals[..., :-2], 2, axis=2),
            np.split(totals[..., -2:], 2, axis=2),
        )
        values = np.where(wholes != 0, whole / np.maximum(wholes.real, 1), sliding / np.maximum(slidings.real, 1))
        on_axis, at_end = (space.on(self.mesh.facet_tags == tag)[cells, nodes] for tag in (AXIS, END))
        for field in self.medium.fields:
            free = self.medium.coordinates.free_on_axis(field.components, self.assembler.order)
            values[on_axis, field.slots] = free @ values[on_axis, field.slots]
        start[cells[~at_end], nodes[~at_end]] += (values * phases[cells, nodes])[~at_end]
        return start

    def _held_values(self, jumps: Array, phases: Array) -> tuple[Array, Array]:
        """Return local nodes, and for each slot what a wall and a roller want there, and which of the two it is."""
        space, mesh, count = self.space, self.mesh, len(self.columns)
        numbers, rows = [np.zeros(0, dtype=int)], [np.zeros((0, space.slots, 2 * count + 2), dtype=complex)]
        for chosen, field, terms in conditions_on(mesh, self.medium):
            sliding = terms.held == "normal"
            if terms.held is None or (sliding and not field.equation.vector):
                continue
            for rule in facet_rules(mesh, space.degree, chosen & self._inner):
                x = mesh.place(rule.cells, mesh.cell_type.nodes(space.degree)[rule.nodes])
                value = -self.known.jets(x, rule.cells)[:, :, field.slots, 0] - jumps[rule.index(field.slots)]
                if terms.value is not None:
                    value += self._in_unknowns(field, x, terms.value)
                row = np.zeros((*x.shape[:2], *rows[0].shape[1:]), dtype=complex)
                row[:, :, field.slots, sliding * count : (sliding + 1) * count] = (
                    value / phases[rule.index(slice(None))]
                )
                row[:, :, field.slots, -2 + sliding] = 1
                numbers.append(space.nodes[np.ix_(rule.cells, rule.nodes)].ravel())
                rows.append(row.reshape(-1, *row.shape[2:]))
        return np.concatenate(numbers), np.concatenate(rows)
