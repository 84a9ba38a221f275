"""The exact Dirichlet-to-Neumann map, as a low-rank block.

The element matrices hold the first-order condition ∂u/∂n = iku on the circle, and the block corrects it for the
orders that are kept. The orders that are left out still lose energy, so no truncation has a spurious resonance
(Grote and Keller 1995).
"""

from typing import Any

import numpy as np

from pml_dolfinx.errors import InputError
from pml_dolfinx.fem.low_rank import LowRankBlock, Moments
from pml_dolfinx.fem.quadrature import facet_rules
from pml_dolfinx.fem.space import Space
from pml_dolfinx.mesh.mesh import OPEN
from pml_dolfinx.physics.background import Background, UniformBackground
from pml_dolfinx.physics.frequency_case import FrequencyCase
from pml_dolfinx.support.arrays import Array, norms
from pml_dolfinx.support.frozen import frozen
from pml_dolfinx.support.recent import Recent

_PIECES = Recent(owners=2, keys=2)
"""The functionals of a map are the same at every frequency."""


def hankel_ratios(z: complex, count: int, spherical: bool) -> Array:
    """Return H_{n+1}(z)/H_n(z) for n below `count`. The upward recurrence is stable, and the ratios do not overflow."""
    from scipy.special import hankel1e

    shift = 0.5 * spherical
    ratios = [complex(hankel1e(shift + 1, z) / hankel1e(shift, z))]
    for n in range(1, count):
        ratios.append(2 * (n + shift) / z - 1 / ratios[-1])
    return np.array(ratios)


def dtn_background(background: Background) -> UniformBackground:
    """Return the background, and refuse one in which the map is not known."""
    cause = "a rigid or soft wall, or none, and one fluid" if background.walls else "one uniform medium along it"
    if isinstance(background, UniformBackground):
        cause = "a rigid or soft wall, or none" if background.field.equation.helmholtz else "a fluid outside it"
        if background.field.equation.helmholtz and (background.mirror or not background.walls):
            return background
    raise InputError(f"The DtN map on {background.medium.tags.open_name} needs {cause}. Use a PML on it.")


@frozen
class DirichletToNeumann:
    """The map on a circle or a sphere, up to the order `terms`. Its c_n·u are ∮ u Y_n for orthonormal Y_n."""

    terms: int

    @property
    def description(self) -> dict[str, Any]:
        return {"dtn_terms": self.terms}

    def block(self, space: Space, case: FrequencyCase, order: int) -> LowRankBlock:
        mesh, terms, background = space.mesh, self.terms, dtn_background(case.background)
        assert background.circle is not None
        radius, mirror = background.circle[1], background.mirror
        alpha, k, spherical = background.coefficients[0], background.wavenumbers[0], case.medium.coordinates.revolved
        slopes = np.arange(terms + 1) / radius - k * hankel_ratios(k * radius, terms + 1, spherical)
        sign = mirror.sign if mirror else 0
        if spherical:
            orders = np.arange(order, terms + 1)
            orders = orders[(-1) ** (orders - order) != -sign]
        else:
            orders = np.arange(-terms * (sign <= 0), (terms + 1) * (sign >= 0))
        pieces = _PIECES.get(
            mesh, (space.degree, terms, order, sign), lambda: _pieces(space, background, order, orders, terms)
        )
        return LowRankBlock(alpha * (slopes[abs(orders)] - 1j * k), pieces, abs(alpha) * radius**spherical)


def _pieces(space: Space, background: UniformBackground, order: int, orders: Array, terms: int) -> list[Moments]:
    """Return this rank's share of the c_n of some orders."""
    assert background.circle is not None
    (centre, radius), field, mirror, medium = background.circle, background.field, background.mirror, background.medium
    mesh, up, pieces = space.mesh, -mirror.normal if mirror else np.array([0.0, 1.0]), []
    widest = mesh.sizes[(mesh.facet_tags == OPEN).any(axis=1)].max(initial=0) / radius
    for rule in facet_rules(mesh, space.degree, mesh.facet_tags == OPEN, extra=8 + int(1.5 * terms * widest)):
        offset = rule.x - centre
        if medium.coordinates.revolved:
            functions = _legendre(offset[..., 1] / norms(offset), order, terms)[..., orders] / radius
        else:
            angle = np.arctan2(offset @ up, offset @ [up[1], -up[0]])[..., None]
            functions = np.where(orders < 0, np.sin(orders * angle), np.cos(orders * angle))
            functions /= np.sqrt(np.pi * radius * (1 + (orders == 0)))
        functions = medium.pointwise(field.equation, "load", x=rule.x) * functions[:, :, None, :]
        pieces.append(
            Moments(rule, field.slots, rule.integrate(functions * np.sqrt(1 + abs(mirror.sign if mirror else 0))))
        )
    return pieces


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
