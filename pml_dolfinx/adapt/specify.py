"""Setting up what is to be solved at one frequency."""

import math
from collections.abc import Sequence

from mpi4py import MPI

import numpy as np

from pml_dolfinx.adapt.first_choice import Wavenumbers
from pml_dolfinx.domain.coordinates import from_mesh
from pml_dolfinx.domain.summary import GeometrySummary
from pml_dolfinx.domain.tags import Tags
from pml_dolfinx.errors import InputError
from pml_dolfinx.fem.discrete_field import ExcludedBalls
from pml_dolfinx.fem.solver import FrequencyCase
from pml_dolfinx.model.sources import Source
from pml_dolfinx.model.specification import Settings
from pml_dolfinx.physics.background import Background
from pml_dolfinx.physics.excitation import Excitation
from pml_dolfinx.physics.medium import Medium
from pml_dolfinx.support.stopwatch import Stopwatch


def case_at(
    omega: float,
    tags: Tags,
    summary: GeometrySummary,
    source_sets: Sequence[Sequence[Source]],
    settings: Settings,
) -> FrequencyCase:
    """Evaluate the problem's data at a frequency, which also checks them."""
    if settings.mode is not None and not tags.spec.axisymmetric:
        raise InputError("mode is the Fourier mode of an axisymmetric problem. Set axisymmetric, or leave mode out.")
    medium = Medium(tags, omega)
    waves = Wavenumbers.of(summary, [medium])
    for facet_tag, x in summary.boundaries.items():
        medium.data(facet_tag, x)
    exterior = Background(summary, medium, settings.tolerance)
    excitations = [Excitation(sources, summary, medium, exterior, settings.mode) for sources in source_sets]

    centres = [point.position for excitation in excitations for point in excitation.points]
    radius = min(2 * math.pi / waves.highest / 8, summary.diameter / (20 if tags.dim == 2 else 10))
    balls = ExcludedBalls(np.reshape(centres, (len(centres), tags.dim)), radius)

    guides = [region for region in summary.regions if medium.differs(region, exterior.coefficients)]
    least_order = max((waves.bulk[region] * summary.regions[region][:, 0].max() for region in guides), default=0)
    root_volume = math.sqrt(summary.volume * (summary.diameter / 2 if medium.axisymmetric else 1))
    floor, middle = np.zeros(len(excitations)), from_mesh(summary.bounds.mean(axis=0), tags)
    for index, item in enumerate(excitations):
        if item.waves is not None:
            strongest = abs(item.waves.amplitudes.T * np.exp(-item.waves.wavevectors.imag @ middle)).max()
            floor[index] += min(1e-12 / settings.tolerance, 1e-4) * strongest * root_volume
        if item.monopoles is not None:
            floor[index] += 1e-4 * abs(item.monopoles.strengths).max() * root_volume / summary.diameter
    return FrequencyCase(
        *(medium, exterior, excitations, settings.tolerance, balls, settings.mode, int(least_order)),
        *(floor, MPI.COMM_SELF, Stopwatch()),
    )
