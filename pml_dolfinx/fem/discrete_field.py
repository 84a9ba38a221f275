"""A solved field on one rank's cells, and the norm in which its error is measured."""

from dataclasses import dataclass, replace

import numpy as np

from pml_dolfinx.fem.assembly import basis, quadrature
from pml_dolfinx.mesh.distribution import MeshPart
from pml_dolfinx.mesh.mesh import LAYER, USER, Mesh
from pml_dolfinx.physics.background import Background
from pml_dolfinx.physics.excitation import Excitation
from pml_dolfinx.physics.layer_stretch import LayerStretch
from pml_dolfinx.physics.medium import Medium
from pml_dolfinx.support.arrays import Array, batches, invert, norms, times
from pml_dolfinx.support.parallel import Comm


@dataclass(frozen=True, eq=False)
class ExcludedBalls:
    """The small balls around point sources, in which the tolerance does not apply."""

    centres: Array
    radius: float

    def hold(self, x: Array) -> Array:
        """Tell which points are in one."""
        inside = np.zeros(x.shape[:-1], dtype=bool)
        for centre in self.centres:
            inside |= norms(x - centre) < self.radius
        return inside


@dataclass(frozen=True, eq=False)
class FourierMode:
    """One Fourier mode of the field that was solved for, or all of it.

    Attributes:
        mode: The mode's number, or 0.
        values: The field at each cell's nodes, (cells, nodes, components).
        flux: For each node on the open boundary, its cell's share of ∮ flux·v over that boundary. It is the
            residual of the weak form there, which is more accurate than a differentiated field.
    """

    mode: int
    values: Array
    flux: Array


@dataclass(frozen=True, eq=False)
class DiscreteField:
    """The field of one excitation.

    Attributes:
        part: This rank's cells, the layer's last.
        open_boundary: The cell and the node of each node on the open boundary, in each cell inside it.
        components: The Fourier modes, or the one field.
        single_mode: The mode that was asked for, if one was.
        omitted: The norm of the Fourier modes that were left out.
        solve_error: The largest relative error of the linear solves.
        slack: How far outside the cells a point may be and still count as inside.
        flux_error: How far the imaginary part of `flux_integral` is from the reference's, if there was one.
    """

    comm: Comm
    part: MeshPart
    degree: int
    medium: Medium
    exterior: Background
    excitation: Excitation
    absorber: LayerStretch | None
    balls: ExcludedBalls
    open_boundary: Array
    components: list[FourierMode]
    single_mode: int | None
    omitted: float
    solve_error: float
    slack: float
    flux_error: float | None = None

    @property
    def mesh(self) -> Mesh:
        """This rank's cells."""
        return self.part.mesh

    def flux_integral(self) -> complex:
        """Return this rank's share of ∮ conj(u)·flux(u) over the mesh's open boundary."""
        return sum(
            (complex(np.vdot(item.values[tuple(self.open_boundary.T)], item.flux)) for item in self.components), 0j
        )

    def shared_out(self, comm: Comm) -> "DiscreteField":
        """Return each rank's share of a wave that all of them hold whole."""
        cells = np.arange(comm.rank, len(self.mesh), comm.size)
        own = self.open_boundary[:, 0] % comm.size == comm.rank
        components = [FourierMode(item.mode, item.values[cells], item.flux[own]) for item in self.components]
        open_boundary = self.open_boundary[own] // [comm.size, 1]
        return replace(
            self, comm=comm, part=self.part.subset(cells), open_boundary=open_boundary, components=components
        )


class Norm:
    """The L² norm over the user's region outside the balls, cell by cell, for the cells inside the layer."""

    def __init__(self, mesh: Mesh, degree: int, axisymmetric: bool, balls: ExcludedBalls) -> None:
        points, weights = quadrature(mesh.cell_type, degree)
        self.count = int((mesh.cell_tags != LAYER).sum())
        self._table = np.ascontiguousarray(basis(mesh.cell_type, degree)[:, 0])
        self.weights = np.zeros((self.count, len(weights)))
        for cells in batches(np.flatnonzero(mesh.cell_tags == USER), 2**16 // len(weights)):
            x, jacobian = mesh.map(cells, points)
            self.weights[cells] = abs(invert(jacobian)[1]) * weights * ~balls.hold(x) * x[..., 0] ** axisymmetric

    def squares(self, values: Array) -> Array:
        """Return the squared norm in each cell, (cells, columns), of fields (cells, nodes, components, columns)."""
        result = np.zeros((self.count, values.shape[3]))
        for cells in batches(np.arange(self.count), 2**18 // max(values[:1].size, 1)):
            stacked = values[cells].swapaxes(0, 1).reshape(values.shape[1], -1)
            at_points = times(self._table, stacked).reshape(len(self._table), len(cells), *values.shape[2:])
            result[cells] = np.einsum(
                "cq,qck->ck", self.weights[cells], (at_points.real**2 + at_points.imag**2).sum(axis=2)
            )
        return result
