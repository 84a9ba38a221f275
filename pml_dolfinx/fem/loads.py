"""Right-hand facets and fixed values for the field that is solved for: the total field less the known one."""

from collections.abc import Sequence

from mpi4py import MPI

import numpy as np

from pml_dolfinx.domain.coordinates import outside
from pml_dolfinx.domain.summary import open_tags
from pml_dolfinx.fem.assembly import Assembler, facet_rules, integrate, quadrature, to_reference
from pml_dolfinx.fem.space import Space
from pml_dolfinx.mesh.locate import locate
from pml_dolfinx.mesh.mesh import AXIS, LAYER, NONE, USER, Mesh
from pml_dolfinx.model.boundaries import Dirichlet, Impedance
from pml_dolfinx.physics.background import Background
from pml_dolfinx.physics.excitation import Excitation
from pml_dolfinx.physics.medium import Medium
from pml_dolfinx.support.arrays import Array, invert, times
from pml_dolfinx.support.parallel import Comm, together

Column = tuple[Excitation, int]
"""One right-hand facet: its sources and its Fourier mode."""


def owned_points(comm: Comm, mesh: Mesh, points: Array, slack: float) -> tuple[Array, Array, Array, Array]:
    """Give each point to the one rank whose part of the user's region is nearest.

    Return which points are this rank's, their cells and reference coordinates, and which points nobody holds.
    """
    cells, reference, distance = locate(mesh, points, slack, np.flatnonzero(mesh.cell_tags == USER))
    nearest = np.empty_like(distance)
    comm.Allreduce(distance, nearest, MPI.MIN)
    owner = np.where(distance == nearest, comm.rank, comm.size)
    comm.Allreduce(MPI.IN_PLACE, owner, MPI.MIN)
    own = np.flatnonzero((owner == comm.rank) & np.isfinite(distance))
    return own, cells[own], reference[own], np.flatnonzero(np.isinf(nearest))


def flux_of(medium: Medium, coefficients: Array | None, x: Array, normals: Array, jets: Array) -> Array:
    """Return the flux through a surface, weighted as in the form, of fields (cells, points, components, rows, k)."""
    density = medium.density("volume", coefficients=coefficients, x=x if medium.axisymmetric else x[:1, :1])
    stress = (density @ jets.reshape(*jets.shape[:2], -1, jets.shape[-1])).reshape(jets.shape)
    return np.einsum("cqidk,cqd->cqik", stress[:, :, :, 1:], normals)


class Loads:
    """Builds several right-hand facets at once, as arrays (cells, unknowns, columns)."""

    def __init__(
        self, space: Space, assembler: Assembler, exterior: Background, columns: Sequence[Column], slack: float
    ) -> None:
        self.space, self.assembler, self.exterior, self.columns, self.slack = space, assembler, exterior, columns, slack
        self.mesh, self.medium, self.tags = space.mesh, assembler.medium, assembler.medium.tags
        self._has_known = any(excitation.known for excitation, _ in columns)
        self._inner = (self.mesh.cell_tags != LAYER)[:, None]

    def _zeros(self) -> Array:
        return np.zeros((len(self.mesh), self.assembler.size, len(self.columns)), dtype=complex)

    def _known(self, x: Array) -> Array:
        return np.stack([excitation.known_jets(x, mode) for excitation, mode in self.columns], axis=-1)

    def load(self, with_data: bool) -> Array:
        """Return the right-hand facets. Boundary data and volume sources count only `with_data`."""
        load = self._zeros()
        with together(self.space.comm):
            self._add_volumes(load, with_data)
            self._add_walls(load, with_data)
        self._add_points(load)
        return load

    def _add_volumes(self, load: Array, with_data: bool) -> None:
        mesh, medium, background = self.mesh, self.medium, self.exterior.coefficients
        points, weights = quadrature(mesh.cell_type, self.space.degree)
        for batch in (batch for batch in self.assembler.batches if not batch.stretched):
            sources = [
                (column, excitation, source)
                for column, (excitation, _) in enumerate(self.columns)
                for source in excitation.volumes * with_data
                if self.tags.region(source.region) == batch.region
            ]
            scatters = self._has_known and medium.differs(batch.region, background)
            if not (sources or scatters):
                continue
            x, jacobian = mesh.map(batch.cells, points)
            inverse, determinant = invert(jacobian)
            measure = (abs(determinant) * weights)[:, :, None, None]
            for column, excitation, source in sources:
                user = mesh.cell_tags[batch.cells] == USER
                if user.any():
                    value = medium.density("load", x=x[user]) @ excitation.density(source, x[user])[..., None]
                    local = integrate(self.assembler.table[:, :1], (value * measure[user])[:, :, :, None])
                    load[batch.cells[user], :, column] += local[..., 0]
            if scatters:
                place = {"mode": self.assembler.mode} | ({"x": x} if medium.axisymmetric else {})
                own = medium.density("volume", coefficients=medium.coefficients(batch.region, x), **place)
                contrast = (own - medium.density("volume", coefficients=background, **place)) * measure
                jets = self._known(x)
                density = times(contrast, jets.reshape(*x.shape[:2], -1, jets.shape[-1])).reshape(jets.shape)
                pulled = times(to_reference(inverse).swapaxes(2, 3)[:, :, None], density)
                load[batch.cells] -= integrate(self.assembler.table, pulled)

    def _add_walls(self, load: Array, with_data: bool) -> None:
        mesh, medium, tags = self.mesh, self.medium, self.tags
        walls = self._inner & ~np.isin(mesh.facet_tags, [NONE, AXIS, *open_tags(tags), *tags.facet_tags(Dirichlet)])
        walls &= self._has_known | np.isin(mesh.facet_tags, tags.driven)
        for rule in facet_rules(mesh, self.space.degree, medium.components, walls):
            flux = np.zeros((*rule.x.shape[:2], medium.components, len(self.columns)), dtype=complex)
            if with_data and rule.facet_tag in tags.driven:
                flux += medium.density("load", x=rule.x) @ medium.data(rule.facet_tag, rule.x)[..., None]
            if self._has_known:
                jets = self._known(rule.x)
                flux -= flux_of(medium, self.exterior.coefficients, rule.x, rule.normals, jets)
                if isinstance(tags.condition(rule.facet_tag), Impedance):
                    flux -= self.assembler.wall_density(rule) @ jets[:, :, :, 0]
            load[np.ix_(rule.cells, rule.unknowns)] += rule.integrate(flux)

    def _add_points(self, load: Array) -> None:
        loads = [(column, mode, point) for column, (item, mode) in enumerate(self.columns) for point in item.points]
        if not loads:
            return
        positions = np.array([point.position for _, _, point in loads])
        own, cells, reference, lost = owned_points(self.space.comm, self.mesh, positions, self.slack)
        if len(lost):
            raise outside("point source", positions, lost[0], 0)
        for index, cell, basis in zip(
            own, cells, self.mesh.cell_type.values(self.space.degree, reference), strict=True
        ):
            column, mode, point = loads[index]
            basis[abs(basis) < 1e-11] = 0  # A source on a soft wall makes no field, rather than one of rounding.
            share = np.exp(-1j * mode * point.azimuth) / (2 * np.pi) if self.medium.axisymmetric else 1
            load[cell, :, column] += np.outer(basis, share * point.strength).ravel()

    def fixed(self, with_data: bool, zero: Array) -> Array:
        """Return a field that meets the Dirichlet conditions, and vanishes at the nodes marked `zero` and elsewhere."""
        mesh, space, field = self.mesh, self.space, self._zeros()
        facet_tags = [
            facet_tag
            for facet_tag in self.tags.facet_tags(Dirichlet)
            if self._has_known or facet_tag in self.tags.driven
        ]
        if not facet_tags:
            return field
        width = self.medium.components * len(self.columns)
        numbers, values = [np.zeros(0, dtype=int)], [np.zeros((0, width + 1), dtype=complex)]
        with together(space.comm):
            for facet_tag in facet_tags:
                for facet, cells in mesh.by_facet((mesh.facet_tags == facet_tag) & self._inner):
                    nodes = mesh.cell_type.facet_nodes(space.degree)[facet]
                    x = mesh.place(cells, mesh.cell_type.nodes(space.degree)[nodes])
                    value = with_data * self.medium.data(facet_tag, x)[..., None] - self._known(x)[:, :, :, 0]
                    numbers.append(space.nodes[np.ix_(cells, nodes)].ravel())
                    values.append(np.pad(value.reshape(-1, width), ((0, 0), (0, 1)), constant_values=1))
        totals = space.total(np.concatenate(numbers), np.concatenate(values))
        cells, nodes = np.nonzero((totals[space.nodes, -1] != 0) & ~zero)
        chosen = totals[space.nodes[cells, nodes]]
        field.reshape(len(mesh), self.assembler.table.shape[2], width)[cells, nodes] = chosen[:, :-1] / chosen[:, -1:]
        return field
