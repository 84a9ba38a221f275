"""Rayleigh's expansion in diffraction orders: the exact Dirichlet-to-Neumann map on the ends of a periodic cell.

As on a circle, the element matrices hold ∂u/∂n = iku, and a low-rank block corrects it for the orders that are kept.
"""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from pml_dolfinx.closures.layer_design import Exposure
from pml_dolfinx.errors import InputError
from pml_dolfinx.fem.low_rank import LowRankBlock, Moments
from pml_dolfinx.fem.quadrature import FacetRule, facet_rules
from pml_dolfinx.fem.space import Space
from pml_dolfinx.mesh.mesh import LAYER, OPEN, Mesh
from pml_dolfinx.physics.background import Background
from pml_dolfinx.physics.frequency_case import FrequencyCase
from pml_dolfinx.physics.periodic_background import HalfSpace, PeriodicBackground, travelling
from pml_dolfinx.support.arrays import Array, norms
from pml_dolfinx.support.frozen import frozen


def rayleigh_background(background: Background) -> PeriodicBackground:
    """Return the background, and refuse one in which the expansion does not hold."""
    assert isinstance(background, PeriodicBackground)
    if background.ends and all(end.equation.helmholtz for end in background.ends):
        return background
    cause = "a fluid beyond each end" if background.ends else "one uniform medium along each end, and no wall there"
    name = background.medium.tags.open_name
    raise InputError(f"The DtN map on {name} of a periodic cell needs {cause}. Use a PML on it.")


def rayleigh_terms(background: PeriodicBackground, exposure: Exposure, degree: int, target: float) -> int:
    """Return the order beyond which a wave from the scatterers has fallen below `target`, or the mesh holds none."""
    decay = min(-math.log(target) / max(exposure.clearance, 1e-300), 2 * degree / exposure.finest)
    reach = math.hypot(travelling(background.wavenumbers), min(decay, 6 * degree / exposure.typical))
    return math.ceil((reach + norms(background.floquet.wavevector.real)) / background.floquet.spacing)


def rules_on_end(
    mesh: Mesh, degree: int, facet_tags: tuple[int, ...], end: HalfSpace, tangential: Array
) -> Iterator[FacetRule]:
    """Yield rules on one end of a cell, which are fine enough for some orders."""
    chosen = np.isin(mesh.facet_tags, facet_tags) & (mesh.cell_tags != LAYER)[:, None]
    cells, facets = np.nonzero(chosen)
    chosen[cells, facets] = mesh.normals(cells, facets, mesh.cell_type.facet.corners[:1])[1][:, 0] @ end.normal > 0
    phase = norms(tangential.real).max(initial=0) * mesh.sizes[cells].max(initial=0)
    return facet_rules(mesh, degree, chosen, extra=6 + int(phase))


@frozen
class Rayleigh:
    """The map on each end, up to the order `terms` along the longest period. Its c_n·u are Fourier coefficients."""

    terms: int

    @property
    def description(self) -> dict[str, Any]:
        return {"dtn_terms": self.terms}

    def block(self, space: Space, case: FrequencyCase, order: int) -> LowRankBlock:
        background = rayleigh_background(case.background)
        floquet, weights, pieces = background.floquet, [], []
        tangential = floquet.orders(self.terms * floquet.spacing)[1]
        for index, end in enumerate(background.ends):
            outside = end.outside
            weights.append(1j * outside.coefficients[0] * (end.normal_wavenumbers(tangential) - outside.wavenumbers))
            own = [(0, 0)] * 3 + [(index * len(tangential), (len(background.ends) - 1 - index) * len(tangential))]
            for rule in rules_on_end(space.mesh, space.degree, (OPEN,), end, tangential):
                waves = np.exp(1j * (rule.x - background.centre) @ tangential.T)[:, :, None]
                trial, test = (np.pad(rule.integrate(item) / np.sqrt(floquet.area), own) for item in (1 / waves, waves))
                pieces.append(Moments(rule, outside.field.slots, trial, test))
        stiffness = max(abs(end.outside.coefficients[0]) for end in background.ends)
        scale = stiffness * floquet.spacing ** (2 - space.mesh.dim)
        return LowRankBlock(np.concatenate(weights).ravel(), pieces, scale, symmetric=False)
