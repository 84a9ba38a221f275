"""The exact Dirichlet-to-Neumann map, as a border of a few unknowns on the sparse system.

The element matrices hold the first-order condition ∂u/∂n = iku on the circle, and the border corrects it for the
orders that are kept. The orders that are left out still lose energy, so no truncation has a spurious resonance
(Grote and Keller 1995).
"""

from dataclasses import dataclass

import numpy as np

from pml_dolfinx.errors import InputError
from pml_dolfinx.fem.assembly import facet_rules
from pml_dolfinx.mesh.mesh import OPEN, Mesh
from pml_dolfinx.physics.background import Background
from pml_dolfinx.physics.medium import Medium
from pml_dolfinx.support.arrays import Array, norms


def hankel_ratios(z: complex, count: int, spherical: bool) -> Array:
    """Return H_{n+1}(z)/H_n(z) for n below `count`. The upward recurrence is stable, and the ratios do not overflow."""
    from scipy.special import hankel1e

    shift = 0.5 * spherical
    ratios = [complex(hankel1e(shift + 1, z) / hankel1e(shift, z))]
    for n in range(1, count):
        ratios.append(2 * (n + shift) / z - 1 / ratios[-1])
    return np.array(ratios)


@dataclass(frozen=True, eq=False)
class LowRankBlock:
    """The term −Σ_n w_n (c_n·u)(c_n·v) of the weak form, where c_n·u = ∮ u Y_n for orthonormal Y_n.

    Attributes:
        weights: The w_n.
        pieces: For groups of cells: the cells, their unknowns on the circle, and c as (cells, unknowns, terms).
        scale: The size of the other entries of the matrix.
    """

    weights: Array
    pieces: list[tuple[Array, Array, Array]]
    scale: float = 1.0

    @classmethod
    def none(cls) -> "LowRankBlock":
        """Return the border of a problem with no DtN map."""
        return cls(np.zeros(0), [])

    def moments(self, u: Array) -> Array:
        """Return this rank's share of c_n·u."""
        shares = (np.tensordot(c, u[np.ix_(cells, unknowns)], ([0, 1], [0, 1])) for cells, unknowns, c in self.pieces)
        return sum(shares, np.zeros((len(self.weights), u.shape[2]), dtype=complex))

    def add_flux(self, moments: Array, result: Array) -> None:
        """Add Σ_n w_n (c_n·u) c_n to a result."""
        for cells, unknowns, c in self.pieces:
            result[np.ix_(cells, unknowns)] += c @ (self.weights[:, None] * moments)


def border(mesh: Mesh, degree: int, medium: Medium, exterior: Background, terms: int, mode: int) -> LowRankBlock:
    """Return the border for the orders up to `terms`."""
    assert exterior.circle is not None
    centre, radius = exterior.circle
    if exterior.coefficients is None or (exterior.walls and exterior.mirror is None):
        cause = "one uniform medium along it" if exterior.coefficients is None else "a rigid or soft wall, or none"
        raise InputError(f"The DtN map on {medium.tags.open_name} needs {cause}. Use a PML on it.")
    alpha, k = exterior.coefficients[0], exterior.wavenumbers[0]
    slopes = np.arange(terms + 1) / radius - k * hankel_ratios(k * radius, terms + 1, medium.axisymmetric)
    sign = exterior.mirror.sign if exterior.mirror else 0
    if medium.axisymmetric:
        orders = np.arange(abs(mode), terms + 1)
        orders = orders[(-1) ** (orders - abs(mode)) != -sign]
    else:
        orders = np.arange(-terms * (sign <= 0), (terms + 1) * (sign >= 0))
    up = -exterior.mirror.normal if exterior.mirror else np.array([0.0, 1.0])

    pieces = []
    widest = mesh.sizes[(mesh.facet_tags == OPEN).any(axis=1)].max(initial=0) / radius
    facets = (mesh.facet_tags == OPEN) & (
        len(orders) > 0
    )  # A high mode, or a soft wall, can leave no order to correct.
    for rule in facet_rules(mesh, degree, 1, facets, extra=8 + int(1.5 * terms * widest)):
        offset = rule.x - centre
        if medium.axisymmetric:
            functions = _legendre(offset[..., 1] / norms(offset), abs(mode), terms)[..., orders] / radius
        else:
            angle = np.arctan2(offset @ up, offset @ [up[1], -up[0]])[..., None]
            functions = np.where(orders < 0, np.sin(orders * angle), np.cos(orders * angle))
            functions /= np.sqrt(np.pi * radius * (1 + (orders == 0)))
        functions = medium.density("load", x=rule.x) * functions[:, :, None, :] * np.sqrt(1 + abs(sign))
        pieces.append((rule.cells, rule.unknowns, rule.integrate(functions)))
    return LowRankBlock(alpha * (slopes[abs(orders)] - 1j * k), pieces, abs(alpha) * radius**medium.axisymmetric)


def _legendre(cosine: Array, order: int, top: int) -> Array:
    """Return the associated Legendre functions of degrees 0 to `top`, orthonormal on [−1, 1]."""
    values = np.zeros((*cosine.shape, max(top, order) + 2))
    first = np.sqrt(np.prod(1 + 0.5 / np.arange(1, order + 1)) / 2)
    values[..., order] = first * np.maximum(1 - cosine**2, 0) ** (order / 2)
    below = 0.0
    for n in range(order + 1, top + 1):
        step = np.sqrt((n**2 - order**2) / (4 * n**2 - 1))
        values[..., n] = (cosine * values[..., n - 1] - below * values[..., n - 2]) / step
        below = step
    return values
