"""Setting up what is to be solved at one frequency."""

import math
from collections.abc import Sequence

from mpi4py import MPI

import numpy as np

from pml_dolfinx.accuracy.choice import Waves
from pml_dolfinx.algebra.excitation import Excitation
from pml_dolfinx.algebra.exterior import Exterior
from pml_dolfinx.algebra.medium import Medium
from pml_dolfinx.algebra.solver import Task
from pml_dolfinx.algebra.wave import Balls
from pml_dolfinx.meshing.coordinates import from_mesh
from pml_dolfinx.meshing.layout import Layout
from pml_dolfinx.meshing.survey import Survey
from pml_dolfinx.model.errors import InputError
from pml_dolfinx.model.sources import Source
from pml_dolfinx.model.statement import Settings
from pml_dolfinx.stopwatch import Stopwatch


def task_at(
    omega: float,
    layout: Layout,
    survey: Survey,
    source_sets: Sequence[Sequence[Source]],
    settings: Settings,
) -> Task:
    """Evaluate the problem's data at a frequency, which also checks them."""
    if settings.mode is not None and not layout.statement.axisymmetric:
        raise InputError("mode is the Fourier mode of an axisymmetric problem. Set axisymmetric, or leave mode out.")
    medium = Medium(layout, omega)
    waves = Waves.of(survey, [medium])
    for label, x in survey.boundaries.items():
        medium.data(label, x)
    exterior = Exterior(survey, medium, settings.tolerance)
    excitations = [Excitation(sources, survey, medium, exterior, settings.mode) for sources in source_sets]

    centres = [point.position for excitation in excitations for point in excitation.points]
    radius = min(2 * math.pi / waves.highest / 8, survey.diameter / (20 if layout.dim == 2 else 10))
    balls = Balls(np.reshape(centres, (len(centres), layout.dim)), radius)

    guides = [region for region in survey.regions if medium.differs(region, exterior.coefficients)]
    least_order = max((waves.bulk[region] * survey.regions[region][:, 0].max() for region in guides), default=0)
    root_volume = math.sqrt(survey.volume * (survey.diameter / 2 if medium.axisymmetric else 1))
    floor, middle = np.zeros(len(excitations)), from_mesh(survey.bounds.mean(axis=0), layout)
    for index, item in enumerate(excitations):
        if item.waves is not None:
            strongest = abs(item.waves.amplitudes.T * np.exp(-item.waves.wavevectors.imag @ middle)).max()
            floor[index] += min(1e-12 / settings.tolerance, 1e-4) * strongest * root_volume
        if item.monopoles is not None:
            floor[index] += 1e-4 * abs(item.monopoles.strengths).max() * root_volume / survey.diameter
    return Task(
        *(medium, exterior, excitations, settings.tolerance, balls, settings.mode, int(least_order)),
        *(floor, MPI.COMM_SELF, Stopwatch()),
    )
