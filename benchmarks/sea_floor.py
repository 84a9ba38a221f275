"""A line source in water over a solid half-space or a plate, by integration over the horizontal wavenumber."""

from typing import Any

import numpy as np

Array = np.ndarray[Any, Any]


class SeaFloor:
    """The source −∇·(∇p/ρ) − ω²p/(ρc²) = δ at (0, `height`). The solid fills −`thickness` < y < 0, with water below.

    Materials are mappings with a case file's keys; the solid is given by its speeds.
    """

    def __init__(self, omega: float, water: Any, solid: Any, height: float, thickness: float, reach: float) -> None:
        self.omega, self.water, self.solid, self.height, self.thickness = omega, water, solid, height, thickness
        speeds = np.array([water["speed"], solid["pressure_speed"], solid["shear_speed"]])
        # No wave is slower than half the slowest bulk wave, or than a bending wave under the water's added mass.
        stiffness = solid["density"] * abs(speeds[2]) ** 2 * thickness**3 / 6
        bending = (solid["density"] * min(thickness, reach) * omega**2 / stiffness) ** 0.25
        bending += (2 * water["density"] * omega**2 / stiffness) ** 0.2
        beyond = 2 * max(omega / abs(speeds).min(), bending)
        # The path dips below the poles, by so little that cos(ξx) stays of order one.
        dip = min(1 / reach, 0.2 * omega / abs(speeds).max())
        corners = [0, dip - 1j * dip, beyond - 1j * dip, beyond + dip, beyond + 30 / height]
        nodes, weights = np.polynomial.legendre.leggauss(10)
        counts = [4, beyond / dip, 2, 10 * reach / height]
        ends = np.concatenate(
            [np.linspace(a, b, int(n) + 2)[:-1] for a, b, n in zip(corners, corners[1:], counts, strict=False)]
        )
        steps = np.diff([*ends, corners[-1]])[:, None]
        self.xi, self.weights = (ends[:, None] + steps * (nodes + 1) / 2).ravel(), (steps * weights / 2).ravel()
        self.k = omega / speeds
        self.decay = -1j * np.sqrt(self.k[:, None] ** 2 - self.xi**2 + 0j)
        self.decay *= np.where(self.decay.real < 0, -1, 1)
        self.amplitudes = self._solve()

    def _in_solid(self, y: Array) -> Array:
        """Return u_x/i, u_y, σ_xy/i and σ_yy of the P and S waves from the top, then the bottom: (4, waves, y, ξ)."""
        xi, (_, p, s) = self.xi, self.decay
        shear, waves = self.solid["density"] * self.solid["shear_speed"] ** 2, []
        both = 2 * xi**2 - self.k[2] ** 2
        for sign, depth in [(1, -y), (-1, y + self.thickness)][: 1 + int(np.isfinite(self.thickness))]:
            for decay, state in (
                (p, [xi, sign * p, 2 * shear * sign * p * xi, shear * both]),
                (s, [sign * s, xi, shear * both, 2 * shear * sign * s * xi]),
            ):
                waves.append(np.array(state)[:, None] * np.exp(-decay * depth[:, None]))
        return np.stack(waves, axis=1)

    def _solve(self) -> Array:
        """Return the amplitudes of the reflected wave, those in the solid, and the transmitted one."""
        plate, slope = int(np.isfinite(self.thickness)), self.decay[0] / (self.water["density"] * self.omega**2)
        size = 3 + 3 * plate
        matrix, load = np.zeros((size, size, len(self.xi)), dtype=complex), np.zeros((size, len(self.xi)), complex)
        for face, y in enumerate([0.0, -self.thickness][: 1 + plate]):
            matrix[3 * face : 3 * face + 3, 1 : 3 + 2 * plate] = self._in_solid(np.array([y]))[1:, :, 0]
            matrix[3 * face, -face], matrix[3 * face + 2, -face] = (1 - 2 * face) * slope, 1
        incident = self.water["density"] * np.exp(-self.decay[0] * self.height) / (2 * self.decay[0])
        load[0], load[2] = slope * incident, -incident
        rows = abs(matrix).max(axis=1)
        return np.linalg.solve((matrix / rows[:, None]).transpose(2, 0, 1), (load / rows).T[..., None])[..., 0].T

    def pressure(self, points: Array) -> Array:
        """Return the pressure at points in the water."""
        from scipy.special import hankel1

        x, y = points.T
        above = y > -self.thickness / 2
        depth, amplitudes = np.where(above, y, -self.thickness - y), self.amplitudes[np.where(above, 0, -1)]
        waves = amplitudes * np.exp(-self.decay[0] * depth[:, None]) * np.cos(self.xi * x[:, None])
        direct = 0.25j * self.water["density"] * hankel1(0, self.k[0] * np.hypot(x, y - self.height))
        return waves @ self.weights / np.pi + above * direct

    def displacement(self, points: Array) -> Array:
        """Return the displacement at points in the solid."""
        rows = []
        for some in np.array_split(points, len(points) // 50 + 1):
            waves, phase = self._in_solid(some[:, 1])[:2], self.xi * some[:, :1]
            along, up = np.einsum("cwpk,wk->cpk", waves, self.amplitudes[1 : 1 + waves.shape[1]])
            rows.append((np.array([-along * np.sin(phase), up * np.cos(phase)]) @ self.weights).T / np.pi)
        return np.concatenate(rows)
