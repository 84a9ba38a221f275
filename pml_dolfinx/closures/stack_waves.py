"""The modes of a stack as fields: plane waves along the strata, or cylindrical waves about a line across them."""

from functools import cached_property

import numpy as np

from pml_dolfinx.closures.section import Modes
from pml_dolfinx.closures.section_form import in_slots
from pml_dolfinx.closures.stack import StackSection
from pml_dolfinx.support.arrays import Array
from pml_dolfinx.support.frozen import frozen

_OVERFLOW = 1e100
"""A Hankel function that is larger belongs to an order so high that the wave never leaves the axis."""


@frozen(eq=False)
class AxialWaves:
    """Modes that run along the guide's axis. They are of their own size at the coordinate `start`."""

    stack: StackSection
    modes: Modes
    start: float

    def __len__(self) -> int:
        return len(self.modes)

    def jets(self, x: Array) -> Array:
        """Return them and their derivatives at complex points, as (..., slots, 1 + dim, waves)."""
        guide, k = self.stack.guide, self.modes.wavenumbers
        factor = np.exp(1j * k * ((x @ guide.axis)[..., None, None, None] - self.start))
        profile, slope = (part[..., None, :] for part in self.stack.profiles(self.modes, x @ guide.normal))
        gradient = 1j * k * profile * guide.axis[:, None] + slope * guide.normal[:, None]
        return factor * np.concatenate([profile, gradient], axis=-2)


@frozen(eq=False)
class CylindricalWaves:
    """Modes that spread from a line, as W = H_N(kr) exp(iNφ). The part of a vector along the strata goes as ∇W/ik.

    Attributes:
        centre: A point of the line, in space.
        bearing: The direction φ = 0, in space. The angle runs anticlockwise about the guide's normal.
        orders: For each mode, its orders N.
        start: A radius at which all are of their own size.
        parities: With these, each order gives waves that are even (1) or odd (−1) in φ, in place of exp(iNφ).
    """

    stack: StackSection
    modes: Modes
    centre: Array
    bearing: Array
    orders: list[Array]
    start: float
    parities: tuple[int, ...] = ()

    def __len__(self) -> int:
        return sum(mixing.shape[1] for _, mixing in self._mixings)

    @cached_property
    def _mixings(self) -> list[tuple[Array, Array]]:
        """For each mode, a run of orders and the matrix that makes its waves of them."""
        mixings = []
        for k, asked in zip(self.modes.wavenumbers, self.orders, strict=True):
            run = np.arange(-asked.max() if self.parities else asked.min(), asked.max() + 1)[:, None]
            sizes = abs(_scaled_hankel(asked, k, self.start))
            orders, sizes = asked[sizes < _OVERFLOW], sizes[sizes < _OVERFLOW]
            columns = [(run == orders) + sign * (-1.0) ** orders * (run == -orders) for sign in self.parities or (0,)]
            mixing = np.hstack([column / sizes for column in columns])
            mixings.append((run[:, 0], mixing[:, mixing.any(axis=0)]))
        return mixings

    def jets(self, x: Array) -> Array:
        """Return them and their derivatives at complex points, as (..., slots, 1 + dim, waves), in local components."""
        guide, medium = self.stack.guide, self.stack.medium
        axis, normal = (medium.coordinates.to_space(vector) for vector in (guide.axis, guide.normal))
        frame = np.array([self.bearing, np.cross(normal, self.bearing)])
        across = (medium.coordinates.to_space(x) - self.centre) @ frame.T
        # Rows of the result that the value, the two slopes along the strata, and the slope across them make.
        rows = np.eye(4, 1 + medium.dim)
        rows[1:, 1:] = np.vstack([frame, normal]) @ medium.coordinates.to_space(np.eye(medium.dim)).T
        profiles = np.stack(self.stack.profiles(self.modes, x @ guide.normal))[[0, 0, 0, 1]]
        slots = np.array([in_slots(medium, direction) for direction in (axis, *frame)])
        along = np.einsum("s,r...sm->r...m", slots[0], profiles)
        rest = profiles - slots[0][:, None] * along[..., None, :]
        waves = []
        for index, (k, (run, mixing)) in enumerate(zip(self.modes.wavenumbers, self._mixings, strict=True)):
            if not mixing.size:
                continue
            table = _harmonics(np.arange(run[0] - 2, run[-1] + 3), k, across, self.start)
            scalar, *vector = (_with_slopes(part, k) @ mixing for part in (table[..., 1:-1], *_slopes(table, k)))
            parts = rest[..., index, None] * scalar[..., None, :]
            for direction, slope in zip(slots[1:], vector, strict=True):
                parts += direction[:, None] * (along[..., index, None] * slope / (1j * k))[..., None, :]
            waves.append(np.einsum("r...sw,rd->...sdw", parts, rows))
        return np.concatenate(waves, axis=-1)


def _scaled_hankel(orders: Array, k: complex, r: Array | float) -> Array:
    """Return H(kr) exp(−ikr) of the first kind. A backward wave's is continued across the negative real axis."""
    from scipy.special import hankel1e, hankel2e

    return hankel1e(orders, k * r) if k.real >= 0 else -((-1.0) ** orders) * hankel2e(orders, -k * r)


def _harmonics(orders: Array, k: complex, across: Array, start: float) -> Array:
    """Return H_N(kr) exp(iNφ − ik start) for a run of orders, at complex coordinates along the strata."""
    r = np.sqrt((across**2).sum(axis=-1, keepdims=True) + 0j)
    turn = (across[..., :1] + 1j * across[..., 1:]) / r
    return _scaled_hankel(orders, k, r) * np.exp(1j * k * (r - start)) * turn**orders


def _slopes(table: Array, k: complex) -> tuple[Array, Array]:
    """Return the two slopes of harmonics, but for the first order and the last. Each is made of its neighbours."""
    below, above = table[..., :-2], table[..., 2:]
    return k * (below - above) / 2, 1j * k * (below + above) / 2


def _with_slopes(table: Array, k: complex) -> Array:
    """Return the factors on a profile, for its value and its two slopes along the strata, and on its own slope."""
    return np.stack([table[..., 1:-1], *_slopes(table, k), table[..., 1:-1]])


def highest_order(k: complex, radius: float, negligible: float) -> int:
    """Return the last order that a region needs. What the layer makes of an order goes as J_N², within its radius."""
    from scipy.special import jv

    orders = int(abs(k) * radius) + 1 + np.arange(100)
    return int(orders[(jv(orders, abs(k) * radius) ** 2 < negligible).argmax()])
