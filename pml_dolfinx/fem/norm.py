"""The norm that the tolerance refers to."""

import numpy as np

from pml_dolfinx.fem.quadrature import basis, on_nodes, quadrature
from pml_dolfinx.fem.space import Space
from pml_dolfinx.mesh.mesh import USER
from pml_dolfinx.physics.frequency_case import FrequencyCase
from pml_dolfinx.support.arrays import Array, batches, invert, norms

_PEAK = 1e15
"""Values are scaled to this. Their squares then fit in single precision, and so do those of far weaker fields."""


class Norm:
    """The L² norm of each field over the user's region outside the excluded balls, cell by cell.

    Attributes:
        count: How many cells it knows: those inside the layer.
        fields: The index of each one's field.
        weights: The weights of its quadrature points.
    """

    def __init__(self, space: Space, case: FrequencyCase) -> None:
        mesh, medium = space.mesh, case.medium
        points, weights = quadrature(mesh.cell_type, space.degree)
        self._comm = space.comm
        self.count, self._own_slots, self._kinds = space.inner_cells, space.own_slots, len(medium.fields)
        self.fields = medium.field_numbers(mesh.regions[: self.count])
        self._table = np.ascontiguousarray(basis(mesh.cell_type, space.degree)[:, 0])
        self.weights = np.zeros((self.count, len(weights)))
        user = mesh.cell_tags == USER
        plain = user & (mesh.offset_rows < 0) & mesh.cell_type.simplex & (not medium.coordinates.revolved)
        for centre in case.balls.centres:
            plain &= norms(mesh.centres - centre) > case.balls.radius + 2 * mesh.sizes
        self._plain, self._mesh = plain[: self.count], mesh
        self._modal = mesh.cell_type.modal(space.degree) / np.sqrt(mesh.cell_type.volume)
        if plain.any():
            self.weights[plain[: self.count]] = mesh.volumes[plain, None] * (weights / weights.sum())
        for cells in batches(np.flatnonzero(user & ~plain), 2**16 // len(weights)):
            x, jacobian = mesh.map(cells, points)
            measure = abs(invert(jacobian)[1]) * weights * medium.coordinates.weight(np.moveaxis(x, -1, 0))
            self.weights[cells] = measure * ~case.balls.contain(x)

    def squares(self, values: Array, through: Array | None = None) -> Array:
        """Return the squared norm of each cell's own field, (cells, columns), from (cells, nodes, slots, columns).

        If there is a matrix to go `through`, it is applied to the nodes first. Otherwise nothing cancels, and single
        precision gives more digits than an error needs.
        """
        result = np.zeros((self.count, values.shape[3]))
        modal, at_points = self._modal, self._table
        if through is not None:
            modal, at_points = modal @ through, at_points @ through
            modal = modal[abs(modal).max(axis=1) > 1e-12 * abs(modal).max()]
        precision = np.complex64 if through is None else np.complex128
        for plain, table in ((True, modal), (False, at_points)) if values.any() else ():
            for cells in batches(np.flatnonzero(self._plain == plain), 2**16 // values[0].size):
                own = values[cells].swapaxes(0, 1)
                unit = max(float(abs(own.real).max() + abs(own.imag).max()) / _PEAK, 1e-300)
                scaled = np.multiply(own, np.float64(1 / unit), out=np.empty(own.shape, precision))
                samples = on_nodes(table, scaled.swapaxes(0, 1)).swapaxes(0, 1).view(scaled.real.dtype)
                if plain:
                    squares = np.einsum("qcsk,qcsk->csk", samples, samples) * self._mesh.volumes[cells, None, None]
                else:
                    squares = np.einsum("cq,qcsk->csk", self.weights[cells], samples**2)
                result[cells] = ((squares[..., ::2] + squares[..., 1::2]) * self._own_slots[cells, :, None]).sum(axis=1)
                result[cells] *= unit * unit
        return result

    def by_field(self, squares: Array) -> Array:
        """Add up (cells, ...) into this rank's share for each field, (fields, ...)."""
        return np.array([squares[self.fields == index].sum(axis=0) for index in range(self._kinds)])

    def of_order(self, values: Array, excitations: int) -> Array:
        """Return the norms (fields, excitations) of one Fourier order's columns, over all ranks."""
        squares = self._comm.allreduce(self.by_field(self.squares(values)))
        return np.sqrt(squares.reshape(self._kinds, -1, excitations).sum(axis=1))
