"""The numbers through which the element matrices depend on frequency."""

from collections.abc import Sequence

import numpy as np

from pml_dolfinx.domain.summary import GeometrySummary, thinned
from pml_dolfinx.mesh.mesh import OPEN
from pml_dolfinx.physics.medium import Medium
from pml_dolfinx.support.arrays import Array

SAMPLES = 200
"""The points at which data that vary in space are compared from one frequency to the next."""


def columns_of(parts: Sequence[Array]) -> list[Array]:
    """Return the samples of each kind of number, from arrays (..., kinds)."""
    return [column for part in parts for column in np.reshape(part, (-1, np.shape(part)[-1])).T]


def matrix_data(medium: Medium, summary: GeometrySummary) -> list[Array]:
    """Return samples of every number in which the element matrices are linear."""
    parts = [np.array([medium.omega**2 if medium.interfaces else 0])]
    parts += [medium.coefficients(region, thinned(x, SAMPLES)) for region, x in summary.regions.items()]
    places = [(tag, region, x) for tag, x in summary.boundaries.items() for region in summary.touching[tag]]
    for facet_tag, region, points in places + [(OPEN, *item) for item in summary.open_boundary.items()]:
        terms, x = medium.terms(facet_tag, medium.field_in(region)), thinned(points, SAMPLES)
        parts += [terms.admittance(x)] if terms.admittance else []
        if terms.absorbing:
            parts += [medium.coefficients(region, x)[:, :-1] * k[:, None] for k in medium.wavenumbers(region, x).T]
    return columns_of(parts)


def scaled_table(samples: Sequence[Sequence[Array]]) -> Array:
    """Return (frequencies, samples), with each kind of number scaled to its largest value."""
    kinds = (np.array(kind, dtype=complex) for kind in zip(*samples, strict=True))
    scaled = [kind / max(abs(kind).max(initial=0), 1e-300) for kind in kinds]
    return np.concatenate([np.zeros((len(samples), 0)), *scaled], axis=1)
