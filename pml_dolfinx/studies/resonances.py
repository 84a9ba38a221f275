"""Finding all resonances in a band, part by part. All is collective."""

import math

import numpy as np

from pml_dolfinx.adapt.specify import case_at
from pml_dolfinx.errors import InputError
from pml_dolfinx.model.band import Band
from pml_dolfinx.physics.frequency_case import FrequencyCase
from pml_dolfinx.studies.eigenmodes import interpolant_in
from pml_dolfinx.studies.resonance_part import MARGIN, BandPart, Findings, ResonanceProblem
from pml_dolfinx.studies.window import Window
from pml_dolfinx.support.parallel import on_root, together

_PART = 1.6
"""The greatest ratio of the ends of a part, which shares a mesh and a layer. One disc around a shift then holds it."""


def _check(problem: ResonanceProblem, band: Band) -> None:
    """Refuse data that have no values at complex frequencies."""
    omegas = np.geomspace(band.lowest, band.highest, 7).tolist()
    case = problem.case(band.highest)
    _check_phase(problem, case)
    try:
        problem.case(band.highest * (1 - 0.01j))
        windows = [Window(omega / 1.01, omega, -0.01, 0.003) for omega in omegas]
        analytic = on_root(problem.comm, lambda: any(interpolant_in(item, case, problem.summary) for item in windows))
    except InputError as error:
        raise InputError(
            f"Resonances lie at complex frequencies, so all data must have values there. {error}"
        ) from error
    if not analytic:
        raise InputError(
            "Resonances lie at complex frequencies, but a material or an impedance is not an analytic function of "
            "omega. Give a formula with no abs, real part, conjugate or interpolation of omega."
        )


def _check_phase(problem: ResonanceProblem, case: FrequencyCase) -> None:
    """Refuse a periodic cell whose sources would give it another Floquet phase than its resonances have."""
    for source in problem.tags.spec.sources if problem.tags.spec.periodic else ():
        with together(problem.comm):
            driven = case_at(case.medium.omega, problem.tags, problem.summary, [[source]], problem.settings)
        if driven.background.floquet_wavevector is not None and case.background.floquet_wavevector is None:
            raise InputError(
                "Resonances of a periodic cell are sought at a fixed wavevector, not at the angle of an oblique "
                "plane wave. Give the Periodic sides a wavevector, and leave the plane wave out."
            )


def find_resonances(problem: ResonanceProblem, band: Band) -> Findings:
    """Search a band from the top down. Each part ends in a gap between resonances, so none is counted twice."""
    _check(problem, band)
    findings, right = Findings(), band.highest
    count = math.ceil(math.log(band.highest / band.lowest) / math.log(_PART))
    for left in np.geomspace(band.highest, band.lowest, count + 1)[1:].tolist():
        last = left < band.lowest * (1 + 1e-9)
        part = BandPart(problem, Band(band.lowest if last else left * (1 - MARGIN), right, band.min_q))
        right = part.search(findings, None if last else left)
    findings.found.sort(key=lambda item: item.estimate.omega.real)
    return findings
