"""Fields that are known in closed form, and are taken out before solving: plane waves and monopoles."""

from typing import Protocol

import numpy as np

from pml_dolfinx.domain.coordinates import CoordinateSystem
from pml_dolfinx.support.arrays import Array, batches, norms
from pml_dolfinx.support.frozen import frozen


class KnownField(Protocol):
    """A field in closed form. It may be another function in each patch, and fills all slots of a node."""

    def at(self, points: Array, patch: int) -> Array:
        """Return the field at points in space, in Cartesian components: (..., slots)."""

    def gradient(self, points: Array, patch: int) -> Array:
        """Return its Cartesian gradient at points in space: (..., slots, space_dim)."""

    def jets(self, x: Array, mode: int, patch: int) -> Array:
        """Return one mode at mesh points, in local components, with its derivatives: (..., slots, 1 + dim)."""


class IncidentField(KnownField, Protocol):
    """The background's answer to a plane wave. It is no part of the outgoing field."""

    @property
    def off_axis(self) -> bool:
        """Whether it has other Fourier modes than 0."""

    @property
    def incoming(self) -> "PlaneWaves":
        """Plane waves of which the first is the one that comes in."""

    def peak(self, point: Array) -> Array:
        """Return about how large each slot gets around a point in space."""


@frozen(eq=False)
class PlaneWaves:
    """The sum of amplitude · exp(i wavevector·x) in space, in some of `width` slots. The first wave comes in."""

    coordinates: CoordinateSystem
    slots: slice
    width: int
    wavevectors: Array
    amplitudes: Array

    @property
    def off_axis(self) -> bool:
        vectors = [*self.wavevectors, *(self.amplitudes if self.amplitudes.shape[1] > 1 else ())]
        return not all(map(self.coordinates.is_symmetric, vectors))

    @property
    def incoming(self) -> "PlaneWaves":
        return self

    def peak(self, point: Array) -> Array:
        return _in_slots(abs(self.amplitudes.T * np.exp(-self.wavevectors.imag @ point)).max(axis=1), self, -1).real

    def at(self, points: Array, patch: int) -> Array:
        return _in_slots(np.exp(1j * (points @ self.wavevectors.T)) @ self.amplitudes, self, -1)

    def gradient(self, points: Array, patch: int) -> Array:
        jets = CoordinateSystem(points.shape[-1]).plane_waves(self.wavevectors, self.amplitudes, points, 0)
        return _in_slots(jets[..., 1:], self, -2)

    def jets(self, x: Array, mode: int, patch: int) -> Array:
        return _in_slots(self.coordinates.plane_waves(self.wavevectors, self.amplitudes, x, mode), self, -2)


def _in_slots(values: Array, owner: "PlaneWaves | Monopoles", axis: int) -> Array:
    """Pad an axis of components with zeros, for the slots of the other fields."""
    if values.shape[axis] == owner.width:
        return values
    padding = [(0, 0)] * values.ndim
    padding[axis] = (owner.slots.start, owner.width - owner.slots.stop)
    return np.pad(values, padding)


@frozen(eq=False)
class Monopoles:
    """The sum of strength · exp(ikR)/(4πR), for point sources off the axis of a body of revolution.

    Their Fourier series converges slowly all around the ring that holds the source. That of the field which the
    body adds converges fast.
    """

    width: int
    positions: Array
    strengths: Array
    k: float
    slots: slice = slice(0, 1)

    def at(self, points: Array, patch: int) -> Array:
        """Return the field at points in space. At a source it is large but finite."""
        distance = np.maximum(norms(points[..., None, :] - self.positions), 1e-12 * norms(self.positions))
        return _in_slots((np.exp(1j * self.k * distance) / (4 * np.pi * distance)) @ self.strengths[:, None], self, -1)

    def gradient(self, points: Array, patch: int) -> Array:
        """Return the gradient at points in space."""
        offsets = points[..., None, :] - self.positions
        distance = np.maximum(norms(offsets), 1e-12 * norms(self.positions))
        slopes = self.strengths * np.exp(1j * self.k * distance) * (1j * self.k * distance - 1) / distance**3
        return _in_slots(slopes[..., None, :] @ offsets / (4 * np.pi), self, -2)

    def jets(self, x: Array, mode: int, patch: int) -> Array:
        """Return one Fourier mode and its gradient in (r, z), by the trapezoid rule around the axis."""
        flat, total = x.reshape(-1, 2), np.zeros((x.size // 2, 3), dtype=complex)
        for (x0, y0, z0), strength in zip(self.positions, self.strengths, strict=True):
            r0, factor = np.hypot(x0, y0), strength * np.exp(-1j * mode * np.arctan2(y0, x0))
            for some in batches(np.arange(len(flat)), 512):
                r, z = flat[some, :1], flat[some, 1:] - z0
                decay = np.arccosh(1 + ((r - r0) ** 2 + z**2) / (2 * np.maximum(r, 1e-9 * r0) * r0)).min()
                count = int(abs(mode) + self.k * r0 + 18 / max(decay, 5e-3) + 12)
                angle = np.pi * (np.arange(count) + 0.5) / count
                distance = np.sqrt((r - r0) ** 2 + z**2 + 4 * r * r0 * np.sin(angle / 2) ** 2)
                field = np.exp(1j * self.k * distance) / (4 * np.pi * distance) * np.cos(mode * angle)
                slope = field * (1j * self.k - 1 / distance) / distance
                total[some] += factor * np.stack([field, slope * (r - r0 * np.cos(angle)), slope * z], -1).mean(axis=1)
        return _in_slots(total.reshape(*x.shape[:-1], 1, 3), self, -2)

    def far_field(self, directions: Array) -> Array:
        """Return the far field."""
        return np.exp(-1j * self.k * (directions @ self.positions.T)) @ self.strengths / (4 * np.pi)

    def outflow(self) -> float:
        """Return Im ∮ ū ∂u/∂n around all of them."""
        coupling = np.sinc(self.k * norms(self.positions[:, None] - self.positions) / np.pi)
        return float((self.strengths.conj() @ coupling @ self.strengths).real * self.k / (4 * np.pi))
