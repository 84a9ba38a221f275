"""Pressure and shear waves in one of several concentric layers, for all angular orders at once.

With Y = cos nθ or P_n(cos θ), a wave's state at a radius is (u_r, σ_rr, u_θ, σ_rθ): the first two multiply Y, and the
others dY/dθ. A fluid is a solid without shear, in which σ_rr = −p.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import special

from pml_dolfinx.exact._arrays import Complexes, Reals
from pml_dolfinx.exact._waves import outgoing_steps, regular_steps

type Material = Mapping[str, Any]


def _moduli(material: Material) -> tuple[complex, complex]:
    """Return λ + 2μ and μ."""
    keys = set(material) - {"density"} if "density" in material else None
    if keys == {"speed"}:
        return material["density"] * material["speed"] ** 2, 0
    if keys == {"pressure_speed", "shear_speed"}:
        return material["density"] * material["pressure_speed"] ** 2, material["density"] * material["shear_speed"] ** 2
    if keys == {"young", "poisson"}:
        poisson = material["poisson"]
        if not -1 < poisson.real < 0.5:
            raise ValueError(f"Poisson's ratio must lie between −1 and 0.5, not {poisson}.")
        shear = material["young"] / (2 * (1 + poisson))
        return 2 * shear * (1 - poisson) / (1 - 2 * poisson), shear
    raise ValueError(
        "A material has a density and one of: speed; young and poisson; pressure_speed and shear_speed. "
        f"This one has {sorted(material)}."
    )


@dataclass(frozen=True)
class Shell:
    """One material between two radii: the inner is 0 for a core, and the outer is infinite for the surroundings."""

    dimension: int
    count: int
    inner: float
    outer: float
    inertia: complex
    modulus: complex
    shear: complex

    @classmethod
    def of(cls, material: Material, omega: float, dimension: int, count: int, inner: float, outer: float) -> "Shell":
        """Return the shell with `count` orders. Its inertia is ρω², and its moduli are λ + 2μ and μ."""
        modulus, shear = _moduli(material)
        return cls(dimension, count, inner, outer, material["density"] * omega**2, modulus, shear)

    @property
    def wavenumbers(self) -> list[complex]:
        """The wavenumber of pressure waves, and that of shear waves in a solid."""
        return [complex(np.sqrt(self.inertia / modulus + 0j)) for modulus in (self.modulus, self.shear) if modulus]

    def states(self, r: Reals) -> Complexes:
        """Return the state of each wave that the shell can hold, with shape (waves, 4, orders, radii)."""
        kinds = [outgoing for outgoing, held in ((False, self.outer < np.inf), (True, self.inner > 0)) if held]
        return np.array([self.state(wave, kind, r) for wave in range(len(self.wavenumbers)) for kind in kinds])

    def state(self, wave: int, outgoing: bool, r: Reals) -> Complexes:
        """Return the state of the pressure wave (0) or the shear wave (1), with shape (4, orders, radii).

        The potential is 1 on the face where it is large: the inner for an outgoing wave, the outer for a regular
        one. So nothing overflows, however thick or lossy the shell and however high the order.
        """
        d, mu, k = self.dimension, self.shear, self.wavenumbers[wave]
        radii = np.append(r, self.inner if outgoing else self.outer)
        z = k * radii
        if outgoing:
            with np.errstate(under="ignore"):
                steps = outgoing_steps(d, self.count + 1, z)
            steps[0] = (special.hankel1e(0, z) if d == 2 else 1 / z) * np.exp(1j * (z - z[-1]))
        else:
            steps = regular_steps(d, self.count + 1, z)
            steps[0] *= np.exp(abs(k.imag) * (radii - radii[-1]))
        f = np.cumprod(steps[:-1, :-1] / steps[:-1, -1:], axis=0)
        # The slope is r f′/f = n − w. Written with w, the static terms cancel by hand and not in rounding.
        n, w = np.arange(self.count)[:, None], (z * steps[1:])[:, :-1]
        bending, inertia = 2 * mu * (n - 1 - w) / r, self.inertia * r
        if wave == 0:
            rows = [n - w, 2 * mu * (n * (n - 1) + (d - 1) * w) / r - inertia, n > 0, (n > 0) * bending]
        else:
            m = n + d - 2
            rows = [n * m, n * m * bending, m - w, 2 * mu * ((n - 1) * m + w) / r - inertia]
        return np.array([row * f / r for row in rows])


def amplitudes(shells: list[Shell], incident: Complexes) -> list[Complexes]:
    """Return the amplitudes (waves, orders) in each shell, given the incident wave's state (4, orders) on the body.

    The first shell is the surrounding fluid. All interfaces are solved at once, since a product of transfer
    matrices would lose the waves that decay across a layer.
    """
    starts = np.cumsum([0, *(len(shell.states(np.array([shell.inner or shell.outer]))) for shell in shells)])
    rows = []
    for i, shell in enumerate(shells):
        if not shell.inner:
            break
        pair = shells[i : i + 2]
        jump = np.zeros((starts[-1] + 1, 4, shell.count), dtype=complex)
        for j, (side, sign) in enumerate(zip(pair, (1, -1), strict=False), i):
            jump[starts[j] : starts[j + 1]] = sign * side.states(np.array([shell.inner]))[..., 0]
        jump[-1] = -incident if i == 0 else 0
        solids = sum(bool(side.shear) for side in pair)
        rows.append(jump[:, [len(pair) == 2, True, solids == 2, solids > 0]])
    system = np.concatenate(rows, axis=1).T
    # Stresses become displacements, by the stiffest wave in their row; then each wave gets unit size.
    system /= np.abs(system[..., :-1]).max(axis=2, keepdims=True)
    sizes = np.abs(system[..., :-1]).max(axis=1, keepdims=True)
    solution = np.linalg.solve(system[..., :-1] / sizes, system[..., -1:])[..., 0] / sizes[:, 0]
    return np.split(solution.T, starts[1:-1])
