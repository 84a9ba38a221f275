"""Pieces of the complex plane of ω, and the operator's dependence on ω in each as a rational function."""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from pml_dolfinx.support.arrays import Array
from pml_dolfinx.support.frozen import frozen

_RIM = 1.03
"""The radius of the disc that is searched, over that which holds the window. A Ritz value starts inside its limit."""

_RAISED = 0.25
"""The least height of a disc's centre over the window's lower edge, as a share of that edge."""

_SLENDER = 0.4
"""The width over the height below which a window's disc is set by its height."""

_TURNS = np.exp(2j * np.pi * (np.arange(32) + 0.37) / 32)
"""Points around the unit circle, none of them on an axis."""

_MOST_NODES = 16
"""The most frequencies whose matrices may stand for the others'. Each costs a product in every Krylov step."""

_EXACT = 2e-13
"""The error of the rational function, relative to each coefficient."""


@frozen
class Window:
    """The ω with a real part from `left` to `right`, and a slope Im ω / Re ω from `bottom` to `top`."""

    left: float
    right: float
    bottom: float
    top: float

    def holds(self, omega: Any) -> Any:
        """Tell which frequencies lie in it. Windows that touch share none."""
        real, imaginary = np.real(omega), np.imag(omega)
        within = (self.left <= real) & (real < self.right)
        return within & (self.bottom * real <= imaginary) & (imaginary < self.top * real)

    @property
    def corners(self) -> Array:
        """Its four corners."""
        return np.outer([self.left, self.right], 1 + 1j * np.array([self.bottom, self.top])).ravel()

    @property
    def size(self) -> float:
        """Its longer side, relative to ω."""
        return max(math.log(self.right / self.left), self.top - self.bottom)

    def halves(self, upright: bool = False) -> tuple["Window", "Window"]:
        """Cut it across its longer side, not quite in the middle, where a resonance may well lie.

        With `upright` the cut is upright unless the window is already slender, when that would not shrink its disc.
        """
        if math.log(self.right / self.left) > (self.top - self.bottom) * (_SLENDER if upright else 1):
            cut = self.left**0.4913 * self.right**0.5087
            return replace(self, right=cut), replace(self, left=cut)
        cut = 0.4913 * self.bottom + 0.5087 * self.top
        return replace(self, top=cut), replace(self, bottom=cut)

    def disc(self, power: int) -> tuple[complex, float]:
        """Return the centre and radius of a disc that holds it, in the plane of ω to some power.

        The centre is moved up from the lower edge, so that the disc reaches less far towards the layer's own modes.
        """
        corners = self.corners**power
        lower, middle = corners[[0, 2]], corners.mean()
        along = (lower[1] - lower[0]) / abs(lower[1] - lower[0])
        height = max(((middle - lower.mean()) / along).imag, _RAISED * abs(lower[1] - lower[0]))
        centre = complex(lower.mean() + 1j * along * height * 1.2)
        return centre, _RIM * float(abs(corners - centre).max())

    @property
    def overshoot(self) -> float:
        """How far its disc in the plane of ω² reaches below it, relative to ω."""
        centre, radius = self.disc(2)
        rim = np.sqrt(centre + radius * _TURNS)
        return float((self.bottom * rim.real - rim.imag).max() / self.right)


@frozen(eq=False)
class Interpolant:
    """T(ω) = Σ_j ℓ_j(z) T(ω_j) within a disc of z = ω^power, with ℓ_j ∝ w_j / (z − z_j): the barycentric form.

    Attributes:
        nodes: The z_j. The first is the disc's centre.
        weights: The w_j.
    """

    power: int
    radius: float
    nodes: Array
    weights: Array

    @classmethod
    def of(cls, window: Window, data: Callable[[Array], Array]) -> "Interpolant | None":
        """Fit some data (frequencies, samples) in ω² or in ω, whichever takes fewer nodes. None if neither fits."""
        fits = [cls._fitted(window, data, 2)]
        if fits[0] is None or len(fits[0].nodes) > 3:
            fits.append(cls._fitted(window, data, 1))
        return min(filter(None, fits), key=lambda fit: len(fit.nodes), default=None)

    @classmethod
    def _fitted(cls, window: Window, data: Callable[[Array], Array], power: int) -> "Interpolant | None":
        """The set-valued AAA algorithm (Lietaert et al. 2022). SciPy's takes one function, and no given node."""
        centre, radius = window.disc(power)
        unit = np.concatenate([[0], _TURNS, 0.55 * _TURNS[::2]])
        table = data((centre + radius * unit) ** (1 / power))
        table = np.linalg.qr(table.T, mode="r").T / np.sqrt(max(table.shape[1], 1))
        chosen, errors = [0], np.linalg.norm(table - table[0], axis=1)
        while len(chosen) < _MOST_NODES:
            chosen.append(int(errors.argmax()))
            rest = np.delete(np.arange(len(unit)), chosen)
            cauchy = 1 / (unit[rest, None] - unit[chosen])
            loewner = (table[rest, :, None] - table[chosen].T) * cauchy[:, None]
            weights = np.linalg.svd(loewner.reshape(-1, len(chosen)), full_matrices=False)[2][-1].conj()
            errors[:] = 0
            errors[rest] = np.linalg.norm(loewner @ weights, axis=1) / abs(cauchy @ weights)
            if errors.max() < _EXACT:
                return cls(power, radius, centre + radius * unit[chosen], weights)
        return None

    @property
    def omegas(self) -> Array:
        """The frequencies of the nodes."""
        return self.nodes ** (1 / self.power)

    @property
    def recurrence(self) -> Array:
        """The matrix that gives the linearisation's blocks from one another. Its eigenvalues are 1 / (pole − z_0)."""
        gaps = self.nodes[1:] - self.nodes[0]
        return (np.eye(len(gaps)) + self.weights[1:] / self.weights[0]) / gaps[:, None]

    @property
    def has_pole(self) -> bool:
        """Whether a coefficient has a pole in the disc. Resonances crowd towards one without end."""
        return bool(abs(np.linalg.eigvals(self.recurrence)).max() * self.radius > 0.97)

    def at(self, z: complex) -> tuple[Array, Array]:
        """Return the ℓ_j, and their derivatives by z."""
        gaps = z - self.nodes
        values = self.weights / gaps / (self.weights / gaps).sum()
        return values, values * ((values / gaps).sum() - 1 / gaps)
