"""What lies beyond a periodic cell: as a rule, a uniform half-space at one end of it or at both."""

from collections.abc import Callable, Hashable, Sequence
from dataclasses import replace

import numpy as np

from pml_dolfinx.domain.summary import GeometrySummary, thinned
from pml_dolfinx.errors import InputError
from pml_dolfinx.model.sources import PlaneWave, Source
from pml_dolfinx.physics.background import Background, UniformBackground
from pml_dolfinx.physics.equation import Equation, outgoing_root
from pml_dolfinx.physics.floquet import floquet_of
from pml_dolfinx.physics.incident import IncidentField, PlaneWaves
from pml_dolfinx.support.arrays import Array, shown_vector
from pml_dolfinx.support.frozen import frozen

_MOST_ORDERS = 40
"""A layer is designed for no more orders than this, spread from the most grazing to the steepest."""

_OPAQUE = 0.3
"""A wave whose Im k is this share of |k| loses 98% of its power within a wavelength, and so does not travel."""

_UNKNOWN_CUT_OFF = 0.05
"""Where the medium outside is not uniform its orders are not known. The slowest is taken to be this share of k."""


@frozen(eq=False)
class HalfSpace:
    """The uniform medium beyond one end of a periodic cell.

    Attributes:
        normal: The outward normal of that end.
        regions: Those that touch it.
        outside: The medium, as if it filled all space.
    """

    normal: Array
    regions: tuple[int, ...]
    outside: UniformBackground

    @property
    def equation(self) -> Equation:
        """The equation that holds in it."""
        return self.outside.field.equation

    def normal_wavenumbers(self, tangential: Array) -> Array:
        """Return those of the outgoing waves of each kind, (orders, kinds), for tangential wavevectors."""
        return _normal_wavenumbers(self.outside.wavenumbers, tangential)


def _normal_wavenumbers(wavenumbers: Array, tangential: Array) -> Array:
    """In a medium of negative index, the wave whose energy leaves is the mirror image of the usual one."""
    squares = wavenumbers**2 - (tangential**2).sum(axis=1, keepdims=True)
    return np.where(wavenumbers.real < 0, -outgoing_root(squares.conj()).conj(), outgoing_root(squares))


@frozen(eq=False)
class _InRegions:
    """An incident field that is zero outside some regions."""

    whole: IncidentField
    regions: tuple[int, ...]

    @property
    def off_axis(self) -> bool:
        return self.whole.off_axis

    @property
    def incoming(self) -> PlaneWaves:
        return self.whole.incoming

    def peak(self, point: Array) -> Array:
        return self.whole.peak(point)

    def at(self, points: Array, patch: int) -> Array:
        return self.whole.at(points, patch) * (patch in self.regions)

    def gradient(self, points: Array, patch: int) -> Array:
        return self.whole.gradient(points, patch) * (patch in self.regions)

    def jets(self, x: Array, mode: int, patch: int) -> Array:
        return self.whole.jets(x, mode, patch) * (patch in self.regions)


def travelling(wavenumbers: Array) -> float:
    """Return the highest tangential wavenumber that some waves can travel with. In a metal none can."""
    crossing = wavenumbers[wavenumbers.imag < _OPAQUE * abs(wavenumbers)]
    return float(np.sqrt((crossing**2).real.max(initial=0)))


class PeriodicBackground(Background):
    """The outside of a periodic cell. The known field is the incident wave alone, so all orders are outgoing.

    Between two media, it is taken out only in the regions that touch the end through which it comes in.

    Attributes:
        centre: A point of the cell, at which the orders have the phase zero.
        floquet: The lattice and the phase.
        uniform: The one medium all along the open boundary, if there is one.
        ends: The half-spaces. There are none unless the cell repeats in all directions along its open boundary, and
            no wall or interface reaches that.
    """

    def __init__(
        self,
        summary: GeometrySummary,
        read: Callable[[GeometrySummary], Background],
        tolerance: float,
        sources: Sequence[Source],
    ) -> None:
        """`read` returns the background of an open boundary as if it were not periodic."""
        whole = read(summary)
        super().__init__(summary, whole.medium, whole.wavenumbers)
        self._tolerance, self.centre = tolerance, summary.bounds.mean(axis=0)
        self.uniform = whole if isinstance(whole, UniformBackground) else None
        self.ends = self._ends(summary, read)
        if self.ends:
            self.wavenumbers = np.unique(np.concatenate([end.outside.wavenumbers for end in self.ends]))
        waves = [self.plane_wave(source).incoming for source in sources if isinstance(source, PlaneWave)]
        self.floquet = floquet_of(summary.periods, self.medium, [wave.wavevectors[0] for wave in waves])
        self.floquet_wavevector = self.floquet.wavevector if self.floquet.has_phase else None

    def _ends(self, summary: GeometrySummary, read: Callable[[GeometrySummary], Background]) -> list[HalfSpace]:
        if summary.walls or len(summary.periods) < self.medium.dim - 1:
            return []
        axis, ends = np.linalg.svd([period.shift for period in summary.periods])[2][-1], []
        for normal in (axis, -axis):
            facing = {tag: x[summary.open_normals[tag] @ normal > 0] for tag, x in summary.open_boundary.items()}
            if facing := {tag: x for tag, x in facing.items() if len(x)}:
                if not isinstance(outside := read(replace(summary, open_boundary=facing)), UniformBackground):
                    return []
                ends.append(HalfSpace(normal, tuple(facing), outside))
        return ends

    def _end_of(self, region: int) -> HalfSpace | None:
        return next((end for end in self.ends if region in end.regions), None)

    def entry(self, direction: Array) -> HalfSpace | None:
        """Return the half-space from which a wave along some direction comes."""
        return next((end for end in self.ends if end.normal @ direction < -1e-12), None)

    def plane_wave(self, source: PlaneWave) -> IncidentField:
        if not self.is_open:
            return super().plane_wave(source)
        (direction,) = self.medium.coordinates.points(source.direction, "plane wave's direction")
        if (end := self.entry(direction)) is None and self.ends:
            raise InputError(
                f"The plane wave along {shown_vector(direction)} does not come in through the open boundary of the "
                "periodic cell, but runs along it or out of it. Point it into the cell."
            )
        if self.uniform is not None:
            return self.uniform.plane_wave(source)
        if end is None:
            raise InputError(
                "A plane wave on a periodic cell needs one uniform medium along each end of it, but materials or walls "
                "meet on the open boundary. Draw it further out, or use another source."
            )
        for region in set.intersection(*(set(item.regions) for item in self.ends)):
            raise InputError(
                f"The region {self.medium.tags.region_name(region)!r} reaches both ends of the periodic cell with "
                "different properties. For a plane wave, split it in two."
            )
        return _InRegions(end.outside.plane_wave(source), end.regions)

    def coefficients_in(self, patch: int) -> Array | None:
        if self.uniform is not None:
            return self.uniform.coefficients_in(patch)
        return end.outside.coefficients if (end := self._end_of(patch)) else None

    def piece(self, patch: int) -> Hashable:
        return self._end_of(patch) if self.uniform is None else self.uniform.piece(patch)

    def why_no_cross_sections(self) -> str | None:
        return "the structure is periodic. Its diffraction orders say where the power goes"

    def why_no_far_field(self) -> str | None:
        return "a periodic structure has no end, and sends out diffraction orders"

    def layer_waves(self) -> tuple[Array, bool]:
        """Return the normal wavenumbers of the orders that travel and of the first that do not.

        Around a single row of cells in space each order is a cylindrical wave, so only the slowest are added.
        """
        k = self.wavenumbers
        tangential = self.floquet.orders_below(travelling(k) + 1.5 * self.floquet.spacing)[1]
        normal = _normal_wavenumbers(k, tangential).ravel()
        # An order that grazes exactly has no phase to damp. A layer for this one is within the tolerance of it.
        least = 0.03 * self._tolerance * min(float(abs(k).min()), self.floquet.spacing)
        normal = np.where(abs(normal) < least, least * np.sign(k.real.sum()), normal)
        families = [normal[(abs(normal.real) > normal.imag) == travels] for travels in (True, False)]
        families = [thinned(waves[np.argsort(abs(waves))], _MOST_ORDERS // 2) for waves in families if len(waves)]
        if self.ends:
            return np.concatenate(families), True
        unknown = [] if self.uniform and not self.walls else [_UNKNOWN_CUT_OFF * k[abs(k).argmin()]]
        return np.array([*k, *(waves[0] for waves in families), *unknown]), False
