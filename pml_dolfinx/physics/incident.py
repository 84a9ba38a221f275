"""Fields that are known in closed form, and are taken out before solving: plane waves and monopoles."""

from dataclasses import dataclass

import numpy as np

from pml_dolfinx.support.arrays import Array, batches, norms


@dataclass(frozen=True, eq=False)
class PlaneWaves:
    """The sum of amplitude · exp(i wavevector·x). In an axisymmetric problem, space is Cartesian and 3D."""

    wavevectors: Array
    amplitudes: Array

    def at(self, x: Array) -> Array:
        """Return the field at points in space, (..., components)."""
        return np.exp(1j * (x @ self.wavevectors.T)) @ self.amplitudes

    def jets(self, x: Array, mode: int | None) -> Array:
        """Return the field and its gradient on the mesh, (..., components, 1 + dim), or those of one Fourier mode."""
        if mode is None:
            rows = np.column_stack([np.ones(len(self.wavevectors)), 1j * self.wavevectors])
            return np.tensordot(np.exp(1j * (x @ self.wavevectors.T)), self.amplitudes[:, :, None] * rows[:, None], 1)
        from scipy.special import jv

        total = np.zeros((*x.shape[:-1], 1, 3), dtype=complex)
        for (kx, ky, kz), (amplitude,) in zip(self.wavevectors, self.amplitudes, strict=True):
            across = np.sqrt(kx**2 + ky**2 + 0j)
            turn = 1j * (kx - 1j * ky) / across if across else 1.0
            argument = (across if across.imag else across.real) * x[..., 0]
            below, middle, above = (jv(mode + step, argument) for step in (-1, 0, 1))
            factor = amplitude * turn**mode * np.exp(1j * kz * x[..., 1])
            total[..., 0, :] += factor[..., None] * np.stack(
                [middle, across * (below - above) / 2, 1j * kz * middle], -1
            )
        return total


@dataclass(frozen=True, eq=False)
class Monopoles:
    """The sum of strength · exp(ikR)/(4πR), for point sources off the axis of a body of revolution.

    Their Fourier series converges slowly all around the ring that holds the source. That of the field which the
    body adds converges fast.
    """

    positions: Array
    strengths: Array
    k: float

    def at(self, x: Array) -> Array:
        """Return the field at points in space, (..., 1). At a source it is large but finite."""
        distance = np.maximum(norms(x[..., None, :] - self.positions), 1e-12 * norms(self.positions))
        return (np.exp(1j * self.k * distance) / (4 * np.pi * distance)) @ self.strengths[:, None]

    def jets(self, x: Array, mode: int | None) -> Array:
        """Return one Fourier mode and its gradient in (r, z), by the trapezoid rule around the axis."""
        assert mode is not None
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
        return total.reshape(*x.shape[:-1], 1, 3)

    def far_field(self, directions: Array) -> Array:
        """Return the far field."""
        return np.exp(-1j * self.k * (directions @ self.positions.T)) @ self.strengths / (4 * np.pi)

    def outflow(self) -> float:
        """Return Im ∮ ū ∂u/∂n around all of them."""
        coupling = np.sinc(self.k * norms(self.positions[:, None] - self.positions) / np.pi)
        return float((self.strengths.conj() @ coupling @ self.strengths).real * self.k / (4 * np.pi))
