"""The interface between a fluid and a solid: σn = −pn and (1/ρ) ∂p/∂n = ω² u·n."""

from collections.abc import Sequence

import ufl

from pml_dolfinx.physics import elastic, scalar
from pml_dolfinx.physics.equation import Coupling
from pml_dolfinx.physics.stretch import Expr


def facet(trials: Sequence[Expr], tests: Sequence[Expr], normal: Expr, omega: Expr) -> Expr:
    """Return p n·v + ω² (u·n) q, with n out of the solid."""
    (p, u), (q, v) = trials, tests
    return p[0] * ufl.dot(normal, v) + omega * omega * ufl.dot(u, normal) * q[0]


COUPLING = Coupling(scalar.EQUATION, elastic.EQUATION, facet)
