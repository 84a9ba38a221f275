"""What is to be solved at one frequency, whatever the discretisation."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from pml_dolfinx.model.boundaries import PML, DtN
from pml_dolfinx.physics.background import Background
from pml_dolfinx.physics.excitation import Excitation
from pml_dolfinx.physics.medium import Medium
from pml_dolfinx.support.arrays import Array, norms
from pml_dolfinx.support.frozen import frozen
from pml_dolfinx.support.parallel import Comm
from pml_dolfinx.support.stopwatch import Stopwatch

Column = tuple[Excitation, int]
"""One right-hand side: its sources and its Fourier mode."""


@frozen(eq=False)
class ExcludedBalls:
    """The small balls around point sources and along sources on curves in 3D, in which the tolerance does not apply."""

    centres: Array
    radius: float

    def contain(self, x: Array) -> Array:
        """Tell which points are in any of the balls."""
        inside = np.zeros(x.shape[:-1], dtype=bool)
        for centre in self.centres:
            inside |= norms(x - centre) < self.radius
        return inside


@frozen(eq=False)
class FrequencyCase:
    """The medium, the background and the sources at one frequency.

    Attributes:
        balls: The neighbourhoods of point sources, which the error norm leaves out.
        mode: The one Fourier mode that was asked for.
        least_order: The Fourier order up to which the materials can guide a wave around the axis.
        scales: For each field, its size in a wave that carries as much energy as one of unit size in the first.
        noise_floor: For each excitation, the norm of the first field below which a scattered field is only the
            rounding of the known one.
        fourier_comm: The ranks among which Fourier modes are dealt out. Each then holds the whole mesh.
        watch: Times the stages of the solve.
        goal: A function of a discrete field, whose numbers must meet the tolerance too.
    """

    medium: Medium
    background: Background
    excitations: Sequence[Excitation]
    tolerance: float
    balls: ExcludedBalls
    mode: int | None
    least_order: int
    scales: Array
    noise_floor: Array
    fourier_comm: Comm
    watch: Stopwatch
    goal: Callable[[Any], Any] | None = None

    @property
    def closure(self) -> PML | DtN | None:
        """The user's layer or DtN map."""
        return self.medium.tags.closure

    @property
    def sums_modes(self) -> bool:
        """Whether the field is a Fourier series."""
        return self.mode is None and any(item.off_axis for item in self.excitations)

    @property
    def slot_scales(self) -> Array:
        """The `scales` of each slot's field."""
        return self.medium.by_slot(lambda field: self.scales[self.medium.fields.index(field)])

    def columns(self, order: int) -> list[Column]:
        """Return the right-hand sides of one order. N and −N share a matrix."""
        modes = [self.mode] if self.mode is not None else [order, -order] if order else [0]
        return [(excitation, mode) for mode in modes for excitation in self.excitations]

    def error_scales(self, sizes: Array) -> Array:
        """Return what errors are relative to, from the norms (fields, excitations) of the outgoing field.

        A field that is only the rounding of another, such as the pressure beside a solid in torsion, is not held to
        the tolerance.
        """
        rounding = min(1e-12 / self.tolerance, 1e-4) * (len(sizes) > 1) * (sizes / self.scales[:, None]).max(axis=0)
        return sizes + self.scales[:, None] * (self.noise_floor + rounding)
