"""Solving a band of frequencies from reduced models, wherever those meet the tolerance and save time.

The first frequency is solved directly, which settles the mesh. The others are taken part by part. One that its part's
model does not give within the tolerance is solved directly too.
"""

import math
from collections.abc import Generator, Iterator, Sequence

import numpy as np

from pml_dolfinx.adapt.first_choice import Wavenumbers
from pml_dolfinx.adapt.loop import solve_to_tolerance
from pml_dolfinx.adapt.outcome import Outcome
from pml_dolfinx.adapt.planner import Planner, bands
from pml_dolfinx.domain.summary import GeometrySummary
from pml_dolfinx.model.boundaries import PML
from pml_dolfinx.model.specification import Settings
from pml_dolfinx.physics.frequency_case import FrequencyCase
from pml_dolfinx.studies.reduced_part import ReducedPart

_LEAST_FREQUENCIES = 10
"""A model costs about as much as five direct solves, so a part with fewer frequencies than this is solved directly."""

_MOST_FREQUENCIES = 400
"""The most in one part, which bounds the work of checking a model at all of them."""

_FIRST_PHASE = 9.0
"""How much the phase across the region changes over the first part. The loads then need about 12 frequencies."""

_AIMED_SIZE = 60
"""The fields in a basis. A wider part needs more, each of which costs more; a narrower one repeats the set-up."""

_SMALL_PHASE, _WIDEST_BAND = 12.0, 0.15
"""Below this phase across the region, the geometry sets the mesh more than the waves do. A band then goes down to this
share of its highest frequency, so that it has enough frequencies for a model."""

_LEFT_OVER = 0.6
"""A band goes down to this share of its highest frequency if that spares a few frequencies a mesh of their own."""

_FEW_MISSES, _SHARE_MISSED = 3, 0.1
"""A mesh that misses at more frequencies than these few, and this share of the rest, is too coarse for the band. A
model of it is given up for one of the refined mesh."""


def wants_models(settings: Settings, cases: Sequence[FrequencyCase]) -> bool:
    """Tell whether cases may share models.

    A profile of the user's changes with the frequency, and so cannot be frozen. In a periodic cell each plane wave is a
    case of its own, with another phase.
    """
    case = cases[0]
    if any(other.excitations[0].sources != case.excitations[0].sources for other in cases):
        return False
    by_hand = isinstance(case.closure, PML) and case.closure.profile is not None
    return settings.reduce and not by_hand and case.fourier_comm.size == 1


def sweep_bands(cases: Sequence[FrequencyCase], summary: GeometrySummary, settings: Settings) -> list[list[int]]:
    """Group the indices of the cases that share a mesh, each group from its highest frequency down."""
    omegas = [case.medium.omega for case in cases]
    if len(cases) < 3 * _LEAST_FREQUENCIES or not wants_models(settings, cases):
        return bands(omegas)
    joined: list[list[int]] = []
    for band in bands(omegas):
        highest = cases[joined[-1][0]].medium if joined else None
        near = highest is not None and omegas[band[-1]] >= _WIDEST_BAND * highest.omega
        small = highest and near and Wavenumbers.of(summary, [highest]).highest * summary.diameter < _SMALL_PHASE
        few = len(band) < 2 * _LEAST_FREQUENCIES <= 2 * len(joined[-1]) if joined else False
        if small or (highest and few and omegas[band[-1]] >= _LEFT_OVER * highest.omega):
            joined[-1] += band
        else:
            joined.append(band)
    return joined


def solve_band(planner: Planner, cases: Sequence[FrequencyCase], room: float) -> Iterator[Outcome]:
    """Yield the outcome of each case, from the highest frequency down. The models may take `room` bytes."""
    position, wanted = 0, wants_models(planner.settings, cases)
    width = _FIRST_PHASE * cases[0].medium.omega / (planner.wavenumbers.highest * planner.summary.diameter)
    direct: Outcome | None = None
    while position < len(cases):
        part = _next_part(cases[position:], width) if wanted and direct and direct.shortfall is None else []
        if direct is None or len(part) < _LEAST_FREQUENCIES:
            direct, position = solve_to_tolerance(planner, cases[position]), position + 1
            yield direct
            continue
        reduced, span = ReducedPart.of(planner, part, direct, room), part[0].medium.omega - part[-1].medium.omega
        if reduced is None:
            width, wanted = span / 2, len(part) >= 2 * _LEAST_FREQUENCIES and span > 0
            continue
        if len(reduced.cases) == len(part) and span > width / 2:
            width = span * float(np.clip(_AIMED_SIZE / reduced.size, 0.5, 2))
        count, wanted, direct = yield from _outcomes(planner, reduced, direct)
        position += count
        del reduced


def _outcomes(
    planner: Planner, reduced: ReducedPart, anchor: Outcome
) -> Generator[Outcome, None, tuple[int, bool, Outcome]]:
    """Yield the outcomes of a part's cases. `anchor` is a direct solve with the part's plan.

    Return how many were yielded, whether further models are worth making, and the anchor for them.
    """
    misses, latest, count = 0, anchor, len(reduced.cases)
    for index, case in enumerate(reduced.cases):
        if (outcome := reduced.outcome(index, anchor)) is None:
            latest = outcome = solve_to_tolerance(planner, case)
            misses += 1
        yield outcome
        too_many = misses > _FEW_MISSES + _SHARE_MISSED * index
        if too_many and planner.current(case) is not reduced.plan and count - index > _LEAST_FREQUENCIES:
            return index + 1, True, latest
    if too_many:
        return count, 2 * misses < count or planner.current(case) is not reduced.plan, latest
    if planner.current(case) is not reduced.plan:
        planner.adopt(reduced.plan)  # What a sharp peak needed would only slow the other frequencies.
    return count, True, anchor


def _next_part(cases: Sequence[FrequencyCase], width: float) -> Sequence[FrequencyCase]:
    """Return the first cases, within about a width. What is left of the band is split evenly."""
    highest = cases[0].medium.omega
    rest = highest - cases[-1].medium.omega
    even = rest / max(math.ceil(rest / width - 0.3), 1)
    gaps = np.array([highest - case.medium.omega for case in cases[:_MOST_FREQUENCIES]])
    count = int((gaps <= even * (1 + 1e-9)).sum())
    # A somewhat wider part is better than one that is too short for a model, or than leaving such a one.
    wanted = len(cases) if len(cases) < count + _LEAST_FREQUENCIES else max(count, _LEAST_FREQUENCIES)
    return cases[: max(count, min(wanted, int((gaps <= 2 * width).sum())))]
