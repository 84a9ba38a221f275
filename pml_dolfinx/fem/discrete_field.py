"""A solved field on one rank's cells."""

from dataclasses import replace
from functools import cached_property

import numpy as np

from pml_dolfinx.domain.coordinates import CoordinateSystem
from pml_dolfinx.domain.tags import Tags
from pml_dolfinx.mesh.distribution import MeshPart
from pml_dolfinx.mesh.mesh import Mesh
from pml_dolfinx.model.units import Units
from pml_dolfinx.physics.background import Background
from pml_dolfinx.physics.excitation import Excitation
from pml_dolfinx.physics.frequency_case import ExcludedBalls
from pml_dolfinx.physics.layer_stretch import LayerStretch
from pml_dolfinx.physics.medium import Medium
from pml_dolfinx.support.arrays import Array
from pml_dolfinx.support.frozen import frozen
from pml_dolfinx.support.parallel import Comm


@frozen(eq=False)
class FourierMode:
    """One Fourier mode of the field that was solved for. Unless the problem is axisymmetric, there is only mode 0.

    Attributes:
        number: The N of exp(iNφ), or 0.
        values: The field at each cell's nodes, (cells, nodes, slots). Adding `Excitation.known_jets` gives the total.
        flux: For each of the `open_nodes`, its cell's share of ∮ flux·v over the open boundary. It is the residual of
            the weak form there, which is more accurate than a differentiated field.
        closure_data: What the closures add, such as how to read the waves at each port from the values.
    """

    number: int
    values: Array
    flux: Array
    closure_data: tuple[object, ...] = ()


@frozen(eq=False)
class DiscreteField:
    """The answer to one excitation, in all the fields of the problem.

    Attributes:
        part: This rank's cells, the layer's last.
        open_nodes: The cell and the node of each node on the open boundary, in each cell inside it.
        modes: The Fourier modes, or the one field.
        omitted: For each field, the norm of the Fourier modes that were left out.
        solve_error: The largest relative error of the linear solves.
        flux_error: How far the imaginary part of `flux_integral` is from the reference's, if there was one.
    """

    comm: Comm
    part: MeshPart
    degree: int
    excitation: Excitation
    layer: LayerStretch | None
    balls: ExcludedBalls
    open_nodes: Array
    modes: list[FourierMode]
    omitted: Array
    solve_error: float
    flux_error: float | None = None

    @property
    def mesh(self) -> Mesh:
        """This rank's cells."""
        return self.part.mesh

    @property
    def dim(self) -> int:
        """The dimension of the mesh."""
        return self.mesh.dim

    @property
    def medium(self) -> Medium:
        """The fields, materials and conditions."""
        return self.excitation.medium

    @property
    def background(self) -> Background:
        """What lies beyond the open boundary."""
        return self.excitation.background

    @cached_property
    def patches(self) -> Array:
        """The background's patch of each cell, by which known fields are evaluated."""
        return self.background.patches(self.mesh)

    @property
    def tags(self) -> Tags:
        """The user's names."""
        return self.medium.tags

    @property
    def units(self) -> Units:
        """The user's unit of length and time convention."""
        return self.tags.spec.units

    @property
    def coordinates(self) -> CoordinateSystem:
        """The coordinate system."""
        return self.medium.coordinates

    def closure_data[T](self, kind: type[T]) -> list[tuple[FourierMode, T]]:
        """Return the closures' data of one kind, each with its Fourier mode."""
        return [(mode, item) for mode in self.modes for item in mode.closure_data if isinstance(item, kind)]

    def flux_integral(self) -> complex:
        """Return this rank's share of ∮ conj(u)·flux(u) over the mesh's open boundary, with `row_weights`."""
        at_nodes, weights = tuple(self.open_nodes.T), self.medium.row_weights
        return sum((complex(np.vdot(mode.values[at_nodes], mode.flux * weights)) for mode in self.modes), 0j)

    def distributed(self, comm: Comm) -> "DiscreteField":
        """Split among the ranks a field of which each has a whole copy."""
        cells = np.arange(comm.rank, len(self.mesh), comm.size)
        own = self.open_nodes[:, 0] % comm.size == comm.rank
        modes = [replace(mode, values=mode.values[cells], flux=mode.flux[own]) for mode in self.modes]
        open_nodes = self.open_nodes[own] // [comm.size, 1]
        return replace(self, comm=comm, part=self.part.subset(cells), open_nodes=open_nodes, modes=modes)
