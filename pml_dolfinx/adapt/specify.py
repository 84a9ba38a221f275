"""Setting up what is to be solved at one frequency."""

import math
from collections.abc import Sequence
from typing import Any

from mpi4py import MPI

import numpy as np

from pml_dolfinx.adapt.first_choice import Wavenumbers
from pml_dolfinx.domain.summary import GeometrySummary
from pml_dolfinx.domain.tags import Tags
from pml_dolfinx.errors import InputError
from pml_dolfinx.model.sources import Source
from pml_dolfinx.model.specification import Settings
from pml_dolfinx.physics import backward_media
from pml_dolfinx.physics.background import UniformBackground
from pml_dolfinx.physics.excitation import Excitation
from pml_dolfinx.physics.floquet import with_copies
from pml_dolfinx.physics.frequency_case import ExcludedBalls, FrequencyCase
from pml_dolfinx.physics.medium import Medium
from pml_dolfinx.physics.surroundings import background_of
from pml_dolfinx.support.arrays import Array
from pml_dolfinx.support.stopwatch import Stopwatch

_TUBE_SHARE = 0.2
"""The most of a region that the norm leaves out around sources on curves, which could fill a narrow duct."""


def case_at(
    omega: Any, tags: Tags, summary: GeometrySummary, source_sets: Sequence[Sequence[Source]], settings: Settings
) -> FrequencyCase:
    """Evaluate the problem's data at a frequency, which may be complex. That also checks them."""
    if settings.mode is not None and not tags.coordinates.revolved:
        raise InputError("mode is the Fourier mode of an axisymmetric problem. Set axisymmetric, or leave mode out.")
    medium = Medium(tags, omega)
    wavenumbers = Wavenumbers.of(summary, [medium])
    _check_conditions(medium, summary)
    backward_media.refuse_unsolvable(medium, summary)
    background = background_of(summary, medium, settings.tolerance, [item for row in source_sets for item in row])
    excitations = [Excitation(sources, summary, background, settings.mode) for sources in source_sets]

    balls = _excluded_balls(excitations, summary, wavenumbers.highest)
    outside = background.coefficients if isinstance(background, UniformBackground) else None
    guides = [region for region in summary.regions if medium.differs(region, outside)]
    least_order = max((wavenumbers.bulk[region] * summary.regions[region][:, 0].max() for region in guides), default=0)
    scales = _scales(medium, summary)
    floor = np.array([_noise_floor(excitation, summary, scales, settings.tolerance) for excitation in excitations])
    return FrequencyCase(
        *(medium, background, excitations, settings.tolerance, balls, settings.mode, int(least_order)),
        *(scales, floor, MPI.COMM_SELF, Stopwatch()),
    )


def _excluded_balls(excitations: list[Excitation], summary: GeometrySummary, wavenumber: float) -> ExcludedBalls:
    """Return a ball around each point source, and a chain of them along each source on a curve in 3D."""
    dim, centres = summary.groups.dim, [point.position for excitation in excitations for point in excitation.points]
    radius = min(2 * math.pi / wavenumber / 8, summary.diameter / (20 if dim == 2 else 10))
    if places := dict.fromkeys(line.place for excitation in excitations for line in excitation.lines):
        lengths_per_volume = sum(place.curve.lengths.sum() / place.volume for place in places)
        radius = min(radius, math.sqrt(_TUBE_SHARE / (math.pi * lengths_per_volume)))
        centres += [centre for place in places for centre in place.curve.spaced(0.9 * radius)]
    return ExcludedBalls(with_copies(np.reshape(centres, (len(centres), dim)), summary, radius), radius)


def _check_conditions(medium: Medium, summary: GeometrySummary) -> None:
    """Evaluate each condition for each field that it touches."""
    for facet_tag, regions in summary.touching.items():
        fields = dict.fromkeys(map(medium.field_in, regions))
        if len(fields) > 1 and facet_tag in medium.tags.driven:
            raise InputError(
                f"The value on {medium.tags.boundary_name(facet_tag)} cannot hold for both the fluid and the solid "
                "that it touches. Split a wall where the materials change. To load the surface between a fluid and a "
                "solid, use a distributed source in place of a condition."
            )
        for field in fields:
            terms = medium.terms(facet_tag, field)
            for data in filter(None, (terms.value, terms.flux, terms.admittance)):
                data(summary.boundaries[facet_tag])


def _scales(medium: Medium, summary: GeometrySummary) -> Array:
    """Return the sizes at which the fields' weighted matrices are alike, from their mean stiffnesses."""
    sizes = []
    for field in medium.fields:
        regions = [region for region in field.regions if region in summary.regions]
        stiffnesses = [abs(medium.coefficients(region, summary.regions[region])[:, -2]).mean() for region in regions]
        sizes.append((np.exp(np.log(stiffnesses or [1.0]).mean()) * abs(medium.row_weights[field.slots.start])) ** -0.5)
    return np.array(sizes) / sizes[0]


def _noise_floor(excitation: Excitation, summary: GeometrySummary, scales: Array, tolerance: float) -> float:
    """Return the norm of the first field below which what is solved for is only the rounding of what is known."""
    medium, coordinates = excitation.medium, excitation.medium.coordinates
    root_volume = math.sqrt(summary.volume * coordinates.weight([summary.diameter / 2]))
    middle = coordinates.to_space(summary.bounds.mean(axis=0))
    by_slot = medium.by_slot(lambda field: scales[medium.fields.index(field)])
    strongest = max(((field.peak(middle) / by_slot).max() for field in excitation.incident), default=0.0)
    floor = min(1e-12 / tolerance, 1e-4) * strongest
    if excitation.monopoles is not None:
        floor += 1e-4 * abs(excitation.monopoles.strengths).max() / summary.diameter
    return float(floor * root_volume)
