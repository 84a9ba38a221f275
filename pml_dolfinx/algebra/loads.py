"""Right-hand sides and fixed values for the field that is solved for: the total field less the known one."""

from collections.abc import Sequence

from mpi4py import MPI

import numpy as np

from pml_dolfinx.algebra.elements import Elements, integrate, quadrature, side_rules, to_reference
from pml_dolfinx.algebra.excitation import Excitation
from pml_dolfinx.algebra.exterior import Exterior
from pml_dolfinx.algebra.medium import Medium
from pml_dolfinx.algebra.numbering import Space
from pml_dolfinx.arrays import Array, invert, times
from pml_dolfinx.meshing.coordinates import outside
from pml_dolfinx.meshing.grid import AXIS, LAYER, NONE, USER, Grid
from pml_dolfinx.meshing.locate import locate
from pml_dolfinx.meshing.survey import open_labels
from pml_dolfinx.model.boundaries import Dirichlet, Impedance
from pml_dolfinx.parallel import Comm, together

Column = tuple[Excitation, int]
"""One right-hand side: its sources and its Fourier mode."""


def owned_points(comm: Comm, grid: Grid, points: Array, slack: float) -> tuple[Array, Array, Array, Array]:
    """Give each point to the one rank whose part of the user's region is nearest.

    Return which points are this rank's, their cells and reference coordinates, and which points nobody holds.
    """
    cells, reference, distance = locate(grid, points, slack, np.flatnonzero(grid.zones == USER))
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
    """Builds several right-hand sides at once, as arrays (cells, unknowns, columns)."""

    def __init__(
        self, space: Space, elements: Elements, exterior: Exterior, columns: Sequence[Column], slack: float
    ) -> None:
        self.space, self.elements, self.exterior, self.columns, self.slack = space, elements, exterior, columns, slack
        self.grid, self.medium, self.layout = space.grid, elements.medium, elements.medium.layout
        self._has_known = any(excitation.known for excitation, _ in columns)
        self._inner = (self.grid.zones != LAYER)[:, None]

    def _zeros(self) -> Array:
        return np.zeros((len(self.grid), self.elements.size, len(self.columns)), dtype=complex)

    def _known(self, x: Array) -> Array:
        return np.stack([excitation.known_jets(x, mode) for excitation, mode in self.columns], axis=-1)

    def load(self, with_data: bool) -> Array:
        """Return the right-hand sides. Boundary data and volume sources count only `with_data`."""
        load = self._zeros()
        with together(self.space.comm):
            self._add_volumes(load, with_data)
            self._add_walls(load, with_data)
        self._add_points(load)
        return load

    def _add_volumes(self, load: Array, with_data: bool) -> None:
        grid, medium, background = self.grid, self.medium, self.exterior.coefficients
        points, weights = quadrature(grid.shape, self.space.degree)
        for batch in (batch for batch in self.elements.batches if not batch.stretched):
            sources = [
                (column, excitation, source)
                for column, (excitation, _) in enumerate(self.columns)
                for source in excitation.volumes * with_data
                if self.layout.region(source.region) == batch.region
            ]
            scatters = self._has_known and medium.differs(batch.region, background)
            if not (sources or scatters):
                continue
            x, jacobian = grid.map(batch.cells, points)
            inverse, determinant = invert(jacobian)
            measure = (abs(determinant) * weights)[:, :, None, None]
            for column, excitation, source in sources:
                user = grid.zones[batch.cells] == USER
                if user.any():
                    value = medium.density("load", x=x[user]) @ excitation.density(source, x[user])[..., None]
                    local = integrate(self.elements.table[:, :1], (value * measure[user])[:, :, :, None])
                    load[batch.cells[user], :, column] += local[..., 0]
            if scatters:
                place = {"mode": self.elements.mode} | ({"x": x} if medium.axisymmetric else {})
                own = medium.density("volume", coefficients=medium.coefficients(batch.region, x), **place)
                contrast = (own - medium.density("volume", coefficients=background, **place)) * measure
                jets = self._known(x)
                density = times(contrast, jets.reshape(*x.shape[:2], -1, jets.shape[-1])).reshape(jets.shape)
                pulled = times(to_reference(inverse).swapaxes(2, 3)[:, :, None], density)
                load[batch.cells] -= integrate(self.elements.table, pulled)

    def _add_walls(self, load: Array, with_data: bool) -> None:
        grid, medium, layout = self.grid, self.medium, self.layout
        walls = self._inner & ~np.isin(grid.labels, [NONE, AXIS, *open_labels(layout), *layout.labels(Dirichlet)])
        walls &= self._has_known | np.isin(grid.labels, layout.driven)
        for rule in side_rules(grid, self.space.degree, medium.components, walls):
            flux = np.zeros((*rule.x.shape[:2], medium.components, len(self.columns)), dtype=complex)
            if with_data and rule.label in layout.driven:
                flux += medium.density("load", x=rule.x) @ medium.data(rule.label, rule.x)[..., None]
            if self._has_known:
                jets = self._known(rule.x)
                flux -= flux_of(medium, self.exterior.coefficients, rule.x, rule.normals, jets)
                if isinstance(layout.condition(rule.label), Impedance):
                    flux -= self.elements.wall_density(rule) @ jets[:, :, :, 0]
            load[np.ix_(rule.cells, rule.unknowns)] += rule.integrate(flux)

    def _add_points(self, load: Array) -> None:
        loads = [(column, mode, point) for column, (item, mode) in enumerate(self.columns) for point in item.points]
        if not loads:
            return
        positions = np.array([point.position for _, _, point in loads])
        own, cells, reference, lost = owned_points(self.space.comm, self.grid, positions, self.slack)
        if len(lost):
            raise outside("point source", positions, lost[0], 0)
        for index, cell, basis in zip(own, cells, self.grid.shape.values(self.space.degree, reference), strict=True):
            column, mode, point = loads[index]
            basis[abs(basis) < 1e-11] = 0  # A source on a soft wall makes no field, rather than one of rounding.
            share = np.exp(-1j * mode * point.azimuth) / (2 * np.pi) if self.medium.axisymmetric else 1
            load[cell, :, column] += np.outer(basis, share * point.strength).ravel()

    def fixed(self, with_data: bool, zero: Array) -> Array:
        """Return a field that meets the Dirichlet conditions, and vanishes at the nodes marked `zero` and elsewhere."""
        grid, space, field = self.grid, self.space, self._zeros()
        labels = [label for label in self.layout.labels(Dirichlet) if self._has_known or label in self.layout.driven]
        if not labels:
            return field
        width = self.medium.components * len(self.columns)
        numbers, values = [np.zeros(0, dtype=int)], [np.zeros((0, width + 1), dtype=complex)]
        with together(space.comm):
            for label in labels:
                for side, cells in grid.by_side((grid.labels == label) & self._inner):
                    nodes = grid.shape.side_nodes(space.degree)[side]
                    x = grid.place(cells, grid.shape.nodes(space.degree)[nodes])
                    value = with_data * self.medium.data(label, x)[..., None] - self._known(x)[:, :, :, 0]
                    numbers.append(space.nodes[np.ix_(cells, nodes)].ravel())
                    values.append(np.pad(value.reshape(-1, width), ((0, 0), (0, 1)), constant_values=1))
        totals = space.total(np.concatenate(numbers), np.concatenate(values))
        cells, nodes = np.nonzero((totals[space.nodes, -1] != 0) & ~zero)
        chosen = totals[space.nodes[cells, nodes]]
        field.reshape(len(grid), self.elements.table.shape[2], width)[cells, nodes] = chosen[:, :-1] / chosen[:, -1:]
        return field
