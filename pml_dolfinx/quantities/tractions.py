"""The field and its flux on boundaries: σn of a solid, or α ∂u/∂n of a scalar.

Where a condition gives the flux, that is it. Elsewhere it is the residual of the weak form over the cells on one side,
which converges as fast as the field does. The differentiated field only decides how the facets that meet at a node
share that node's residual.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from pml_dolfinx.domain.tags import Tags
from pml_dolfinx.fem.discrete_field import DiscreteField, FourierMode
from pml_dolfinx.fem.line_loads import line_loads
from pml_dolfinx.fem.quadrature import FacetRule, basis, facet_rules, integrate, quadrature, to_reference
from pml_dolfinx.fem.space import Space
from pml_dolfinx.mesh.distribution import MeshPart, owned_points
from pml_dolfinx.mesh.mesh import AXIS, NONE, OPEN, USER, WALL, Mesh
from pml_dolfinx.model.boundaries import Impedance, Neumann, Sommerfeld, Velocity
from pml_dolfinx.physics.azimuthal import Data, in_modes
from pml_dolfinx.physics.medium import Medium, flux_of
from pml_dolfinx.support.arrays import Array, batches, groups, invert, times
from pml_dolfinx.support.frozen import frozen
from pml_dolfinx.support.parallel import Comm, together
from pml_dolfinx.support.recent import Recent

_BESIDE = Recent(owners=2, keys=8)
"""The cells beside a boundary, and their space, serve every frequency of a sweep."""

_KINK = 1e-6
"""The facets of a curved roller meet at slight kinks. A direction with less than this share of a node is not held."""


def drawn_open_boundary(mesh: Mesh, tags: Tags) -> Array:
    """Mark the open boundary as the user drew it. Beyond it there may be cells that fill it out to a convex shape."""
    named = [index for index, boundary in enumerate(tags.boundaries) if boundary.closes]
    marked = mesh.in_groups([*named, *tags.facet_tags(Sommerfeld)]) | (mesh.facet_tags == OPEN)
    return marked & (mesh.cell_tags == USER)[:, None]


def wet_facets(part: MeshPart, medium: Medium) -> Array:
    """Mark the facets between two fields, on both sides, whether or not they carry a source."""
    own, facing = medium.field_numbers(part.mesh.regions), medium.field_numbers(part.facing)
    return np.isin(part.mesh.facet_tags, (NONE, *medium.tags.loaded)) & (own[:, None] != facing)


def measure(discrete: DiscreteField, rule: FacetRule) -> Array:
    """Return a rule's weights times that of the coordinate system."""
    return rule.weights * discrete.coordinates.weight(np.moveaxis(rule.x, -1, 0))


def masses(rule: FacetRule, weights: Array) -> Array:
    """Return each facet's mass matrix."""
    return rule.values.T @ (weights[:, :, None] * rule.values)


@frozen(eq=False)
class Traction:
    """One mode on some facets, as local components (cells, points, components) at a rule's points.

    Attributes:
        cells: The cells, by their numbers in the discrete field. Those in the rule are of another mesh.
        weights: The `measure` of the points.
        value: The total field.
        flux: Its flux.
        known_flux: The known field's share of that.
    """

    rule: FacetRule
    cells: Array
    weights: Array
    value: Array
    flux: Array
    known_flux: Array


def _beside(comm: Comm, whole: MeshPart, chosen: Array, regions: Sequence[int]) -> tuple[Array, Array, MeshPart]:
    """Return the cells of some regions that touch the chosen facets, a mark on each vertex that does, and a mesh."""
    vertices = whole.vertices[whole.mesh.facet_vertices(*np.nonzero(chosen))]
    touching = np.isin(whole.corners, np.concatenate(comm.allgather(vertices)))
    inside = (whole.mesh.cell_tags == USER) & np.isin(whole.mesh.regions, regions)
    cells = np.flatnonzero(touching.any(axis=1) & inside)
    part = whole.subset(cells)
    return cells, touching, replace(part, mesh=replace(part.mesh, periods=()))  # Each periodic side has its own flux.


class Tractions:
    """Finds the flux on chosen facets that bound some regions of one field. Making it and using it are collective."""

    def __init__(self, discrete: DiscreteField, chosen: Array, regions: Sequence[int]) -> None:
        self._discrete, self._medium, self._excitation = discrete, discrete.medium, discrete.excitation
        self._field, whole, tags = discrete.medium.field_in(regions[0]), discrete.part, discrete.tags
        key, comm = (np.packbits(chosen).tobytes(), tuple(regions)), discrete.comm
        self._cells, touching, part = _BESIDE.get(whole.mesh, key, lambda: _beside(comm, whole, chosen, regions), comm)
        self.mesh, self._chosen, self._patches = part.mesh, chosen[self._cells], discrete.patches[self._cells]

        # Between two cells of one patch, the known field's flux cancels.
        across, near = part.mesh.across, touching[self._cells][:, part.mesh.cell_type.facets].any(axis=2)
        self._ends = near & ((across < 0) | (self._patches[across] != self._patches[:, None]))
        facet_tags = part.mesh.facet_tags
        walls = [WALL, *tags.facet_tags(Neumann, Velocity, Impedance, type(None))]
        wet = wet_facets(part, discrete.medium)
        self._wet, self._given = wet & self._field.equation.vector, np.isin(facet_tags, walls) & ~wet
        bounding = ~np.isin(facet_tags, (NONE, AXIS)) | ~np.isin(part.facing, regions)
        self._unknown = (bounding | drawn_open_boundary(part.mesh, tags)) & ~self._given & ~self._wet
        self._space = None
        if any(discrete.comm.allgather(bool((self._chosen & self._unknown).any()))):
            space = partial(Space, comm, part, discrete.degree, discrete.medium)
            self._space = _BESIDE.get(whole.mesh, (*key, discrete.degree), space, comm)

    def of(self, mode: FourierMode) -> list[Traction]:
        """Return one mode's traction on the chosen facets."""
        with together(self._discrete.comm):
            given = list(self._first_guesses(mode, self._chosen & ~self._unknown))
            wanted = list(self._first_guesses(mode, self._chosen & self._unknown))
        if (space := self._space) is None:
            return given
        # At each node, the residual, and beside it the sum of the shares of the facets that may take it.
        sums = np.zeros((*space.shape[:2], self._field.components, 1 + self._field.components), dtype=complex)
        self._take_point_loads(mode.number, sums[..., 0])
        with together(space.comm):
            self._add_cells(mode, sums[..., 0])
            beside = [*self._first_guesses(mode, ~self._chosen & (self._given | self._wet))]
            unknown = [*wanted, *self._first_guesses(mode, ~self._chosen & self._unknown)]
        for item in (*given, *beside, *unknown):
            sums[..., 0][item.rule.index(slice(None))] -= item.rule.values.T @ (item.flux * item.weights[..., None])
        for item in unknown:
            sums[..., 1:][item.rule.index(slice(None))] += self._shares(item)
        totals = space.total(space.nodes.ravel(), sums[:, : space.shared].reshape(-1, math.prod(sums.shape[2:])))
        for item in wanted:
            rule = item.rule
            own = totals[space.nodes[np.ix_(rule.cells, rule.nodes)]].reshape(len(rule.cells), -1, *sums.shape[2:])
            share = self._shares(item) @ np.linalg.pinv(own[..., 1:].real, _KINK, hermitian=True) @ own[..., :1]
            item.flux[:] += rule.values @ np.linalg.solve(masses(rule, item.weights), share[..., 0])
        return given + wanted

    def _reacting(self, rule: FacetRule) -> Array:
        """Return the projectors onto the directions in which facets have a flux: for a roller, the normal alone."""
        components = self._field.components
        if components == 1 or self._medium.terms(rule.facet_tag, self._field).held != "normal":
            return np.broadcast_to(np.eye(components), (*rule.weights.shape, components, components))
        normals = self._medium.coordinates.to_space(rule.normals)
        return normals[..., :, None] * normals[..., None, :]

    def _shares(self, item: Traction) -> Array:
        """Return the weights by which the residual at each node is shared among some facets."""
        return np.einsum(
            "cq,qn,cqij->cnij", item.weights, item.rule.values**2, self._reacting(item.rule), optimize=True
        )

    def unscattered(self, mode: FourierMode) -> list[Traction]:
        """Return the same for a mode in which there is only the known field, and so no residual."""
        with together(self._discrete.comm):
            return list(self._first_guesses(mode, self._chosen))

    def _scatters(self, region: int, cells: Array) -> bool:
        """Tell whether some cells have a known field that does not solve their own equation."""
        patches = np.unique(self._patches[cells]).tolist() if self._excitation.known else []
        backgrounds = map(self._discrete.background.coefficients_in, patches)
        return any(item is not None and self._medium.differs(region, item) for item in backgrounds)

    def _in_mode(self, data: Data, x: Array, mode: int) -> Array:
        return in_modes(data, x, [mode], self._excitation.mode)[..., 0]

    def _stresses(self, mode: int, x: Array, coefficients: Array, jets: Array) -> Array:
        """Return the volume term's D times jets (cells, points, components, rows)."""
        matrix = self._medium.pointwise(self._field.equation, "volume", coefficients=coefficients, x=x, mode=mode)
        return (matrix @ jets.reshape(*x.shape[:2], -1, 1)).reshape(jets.shape)

    def _jets(self, mode: FourierMode, cells: Array, points: Array) -> Array:
        """Return the jets of the solved field, by the mesh coordinates."""
        table = self.mesh.cell_type.jets(self._discrete.degree, points)
        values = times(table.reshape(-1, table.shape[2]), mode.values[self._cells[cells], :, self._field.slots])
        back = to_reference(invert(self.mesh.map(cells, points)[1])[0])
        return times(back, values.reshape(*back.shape[:3], self._field.components)).swapaxes(2, 3)

    def _known(self, mode: int, cells: Array, x: Array) -> tuple[Array, Array]:
        """Return the known field's jets in all slots, and the coefficients of the equation that it solves."""
        coefficients = np.zeros((len(cells), 1, self._field.equation.coefficients), dtype=complex)
        for patch, rows in groups(self._patches[cells]) if self._excitation.known else ():
            if (own := self._discrete.background.coefficients_in(patch)) is not None:
                coefficients[rows] = own
        return self._excitation.known_jets(x, mode, self._patches[cells]), coefficients

    def _flux(self, mode: int, rule: FacetRule, coefficients: Array, jets: Array) -> Array:
        """Return the flux of jets, without the coordinate system's weight."""
        matrix = self._medium.pointwise(self._field.equation, "volume", coefficients=coefficients, x=rule.x, mode=mode)
        weighted = flux_of(matrix, rule.normals, jets[..., None])[..., 0]
        return weighted * (rule.weights / measure(self._discrete, rule))[..., None]

    def _first_guesses(self, mode: FourierMode, chosen: Array) -> Iterator[Traction]:
        """Yield the flux that a condition or a coupling gives, or else that of the differentiated field."""
        discrete, slots, number = self._discrete, self._field.slots, mode.number
        faces = [self._given & (self.mesh.wall_faces == face) for face in (-1, 0, 1)]
        for face, kind in zip((-1, 0, 1, None, None), (*faces, self._wet, self._unknown), strict=True):
            for rule in facet_rules(self.mesh, discrete.degree, chosen & kind):
                cells, weights = self._cells[rule.cells], measure(discrete, rule)
                known, background = self._known(number, rule.cells, rule.x)
                total = rule.values @ mode.values[cells[:, None], rule.nodes] + known[..., 0]
                if face is not None:
                    flux = self._on_wall(number, rule, face, total[..., slots])
                elif kind is self._wet:
                    flux = self._of_coupling(rule, total) * (rule.weights / weights)[..., None]
                else:
                    jets = self._jets(mode, rule.cells, rule.points) + known[:, :, slots]
                    flux = self._flux(number, rule, self._medium.coefficients(rule.region, rule.x), jets)
                    flux = (self._reacting(rule) @ flux[..., None])[..., 0]
                for source in self._excitation.facets if kind is not self._unknown else ():
                    if source.facet_tag == rule.facet_tag and source.field is self._field:
                        flux = flux + source.share * self._in_mode(source.strength, rule.x, number)
                known_flux = self._flux(number, rule, background, known[:, :, slots])
                yield Traction(rule, cells, weights, total[..., slots], flux, known_flux)

    def _on_wall(self, mode: int, rule: FacetRule, face: int, total: Array) -> Array:
        terms = self._medium.terms(rule.facet_tag, self._field)
        flux = terms.admittance(rule.x) * total if terms.admittance else np.zeros_like(total)
        return flux + terms.signs(np.array(face)) * self._in_mode(terms.flux, rule.x, mode) if terms.flux else flux

    def _of_coupling(self, rule: FacetRule, total: Array) -> Array:
        """Return the weighted flux that the other field puts on a solid."""
        medium, (interface,) = self._medium, self._medium.interfaces
        matrix = medium.pointwise(interface.coupling, "coupling", x=rule.x, normal=rule.normals, omega=medium.omega)
        return -(matrix @ total[..., interface.slots, None])[..., self._field.slots, 0]

    def _add_cells(self, mode: FourierMode, residual: Array) -> None:
        """Add each cell's a(u, v) − ∫ f·v. The known field's part is moved to the facets, since it may be singular."""
        mesh, degree, slots, number = self.mesh, self._discrete.degree, self._field.slots, mode.number
        points, weights = quadrature(mesh.cell_type, degree)
        for region in np.unique(mesh.regions).tolist():
            for cells in batches(np.flatnonzero(mesh.regions == region), 2**14 // len(points)):
                x, jacobian = mesh.map(cells, points)
                inverse, determinant = invert(jacobian)
                own = self._medium.coefficients(region, x)
                integrand = self._stresses(number, x, own, self._jets(mode, cells, points))
                if self._scatters(region, cells):
                    known, background = self._known(number, cells, x)
                    integrand += self._stresses(number, x, own, known[:, :, slots])
                    integrand -= self._stresses(number, x, background, known[:, :, slots])
                for source in self._excitation.volumes:
                    if source.region == region:
                        load = self._medium.pointwise(self._field.equation, "load", x=x)
                        integrand[..., 0] -= (load @ self._in_mode(source.strength, x, number)[..., None])[..., 0]
                integrand = integrand @ to_reference(inverse) * (abs(determinant) * weights)[..., None, None]
                residual[cells] += integrate(basis(mesh.cell_type, degree), integrand[..., None])[..., 0]
        for rule in facet_rules(mesh, degree, self._ends & (mesh.facet_tags != AXIS)) if self._excitation.known else ():
            known, background = self._known(number, rule.cells, rule.x)
            flux = self._flux(number, rule, background, known[:, :, slots]) * measure(self._discrete, rule)[..., None]
            residual[rule.index(slice(None))] += rule.values.T @ flux

    def _take_point_loads(self, mode: int, residual: Array) -> None:
        discrete = self._discrete
        for line in (line for line in self._excitation.lines if line.field is self._field):
            cells, values = line_loads(discrete.comm, discrete.part, discrete.degree, line)
            residual[np.isin(self._cells, cells)] -= values[np.isin(cells, self._cells)]
        if not (loads := [point for point in self._excitation.points if point.field is self._field]):
            return
        positions = np.array([point.position for point in loads])
        own, cells, reference, _ = owned_points(discrete.comm, discrete.part, positions, self._field.regions)
        for index, cell, values in zip(own, cells, self.mesh.cell_type.values(discrete.degree, reference), strict=True):
            strength = loads[index].in_mode(mode, self._excitation.mode) / discrete.coordinates.turn
            residual[self._cells == cell] -= np.outer(values, strength)
