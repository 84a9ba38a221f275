"""The resonances in one part of a band, which shares a mesh and a layer, refined until they meet the tolerance."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from pml_dolfinx.adapt.first_choice import Wavenumbers
from pml_dolfinx.adapt.plan import Plan
from pml_dolfinx.adapt.planner import Planner
from pml_dolfinx.adapt.reference import MESH
from pml_dolfinx.adapt.refiner import Refiner
from pml_dolfinx.adapt.specify import case_at
from pml_dolfinx.domain.domain import Domain
from pml_dolfinx.domain.summary import GeometrySummary
from pml_dolfinx.domain.tags import Tags
from pml_dolfinx.errors import InputError, SolverError
from pml_dolfinx.fem.discrete_field import DiscreteField
from pml_dolfinx.fem.discretisation import Discretisation
from pml_dolfinx.model.band import Band, quality
from pml_dolfinx.model.specification import MAX_DEGREE, Settings
from pml_dolfinx.physics.background import Background
from pml_dolfinx.physics.frequency_case import FrequencyCase
from pml_dolfinx.studies.eigenmodes import Eigenmode, Spectrum, eigenmodes, shape_of
from pml_dolfinx.studies.resonance_errors import CellShares, Estimate, belongs_to_layer, paired
from pml_dolfinx.studies.window import Window
from pml_dolfinx.support.arrays import Array
from pml_dolfinx.support.frozen import frozen
from pml_dolfinx.support.parallel import Comm, on_root, report, together

MARGIN = 0.025
"""How far the search goes beyond a part, relative to ω, so that no error moves a resonance out of sight."""

_MOST_GROWTH = 16.0
"""The most nepers by which a mode may grow across the region. Beyond, the least error makes eigenvalues of its own."""

_MILD_GROWTH = 3.0
"""Modes that grow by fewer nepers than this are sought on every discretisation, since that is cheap."""

_CAUTION = {2: 0.2, 3: 0.7}
"""The share of what seems enough that the first plan aims at. A plan that is too fine is cheap only in 2D."""

_GAIN = 8.0
"""About the factor by which one more degree lowers the error of an eigenvalue."""

_MOST_ROUNDS = 12
"""Each round gains a digit or so."""


@frozen(eq=False)
class Found:
    """A resonance with its shape, and what `Solution.discretisation` would say of it."""

    estimate: Estimate
    shape: DiscreteField
    unknowns: int
    description: dict[str, Any]


@dataclass(eq=False)
class Findings:
    """The resonances of a band, why some of them miss the tolerance, and where and why others may be missing."""

    found: list[Found] = field(default_factory=list)
    shortfalls: list[str] = field(default_factory=list)
    gaps: list[str] = field(default_factory=list)


class _Surroundings(Background):
    """The outside at several complex frequencies at once, so that one layer is designed for all of them."""

    def __init__(self, summary: GeometrySummary, backgrounds: Sequence[Background]) -> None:
        super().__init__(summary, backgrounds[0].medium, np.concatenate([item.wavenumbers for item in backgrounds]))
        waves, normal = zip(*(item.layer_waves() for item in backgrounds), strict=True)
        self.floquet_wavevector = backgrounds[0].floquet_wavevector
        self._waves = np.unique(np.concatenate(waves)), all(normal)

    def layer_waves(self) -> tuple[Array, bool]:
        return self._waves


@frozen(eq=False)
class _Round:
    """What one plan found.

    Attributes:
        estimates: The resonances in the whole window that was searched.
        strays: The eigenvalues that are asked for, but move with the layer or lack a twin in the reference.
    """

    plan: Plan
    discretisation: Discretisation
    description: dict[str, Any]
    estimates: list[Estimate]
    strays: list[Eigenmode]
    gaps: list[tuple[Window, str]]
    shares: CellShares | None


@frozen(eq=False)
class ResonanceProblem:
    """The problem whose resonances are sought."""

    comm: Comm
    coarse: Domain | None
    summary: GeometrySummary
    tags: Tags
    settings: Settings
    memory: float

    def case(self, omega: complex) -> FrequencyCase:
        """Return the problem without its sources at a frequency. It is collective."""
        with together(self.comm):
            return case_at(omega, self.tags, self.summary, [()], self.settings)


class BandPart:
    """A part of the band, with its own mesh and layer."""

    def __init__(self, problem: ResonanceProblem, band: Band) -> None:
        self._problem, self.band, self.comm, summary = problem, band, problem.comm, problem.summary
        self.cases = [problem.case(omega) for omega in np.geomspace(band.highest, band.lowest, 4).tolist()]
        self.lossless, gain = on_root(self.comm, self._losses)
        bulk = on_root(self.comm, lambda: Wavenumbers.of(summary, [case.medium for case in self.cases])).bulk
        phase = max(k * np.ptp(summary.regions[region], axis=0).max() for region, k in bulk.items())
        phase *= self.cases[0].background.is_open
        slope = 0.0 if self.lossless else min(1 / (2 * band.min_q), _MOST_GROWTH / max(phase, 1e-300))
        self.growth, self.slope, self.phase = phase * slope, slope, phase
        self.wanted = Window(band.lowest, band.highest, -slope - 1e-9, slope if gain else 1e-3)
        self.margin = margin = min(MARGIN, 1 / max(phase, 1e-300))
        self.window = Window(
            band.lowest * (1 - margin), band.highest * (1 + margin), -slope - margin, slope * gain + margin / 2
        )

    def _losses(self) -> tuple[bool, bool]:
        """Tell whether the problem keeps all its energy, and whether something in it has gain."""
        summary, leans = self._problem.summary, []
        for medium in (case.medium for case in self.cases):
            for region, x in summary.regions.items():
                coefficients, equation = medium.coefficients(region, x), medium.field_in(region).equation
                leans += [equation.gain(coefficients).max(), -float(coefficients.imag.any())]
            for tag, x in summary.boundaries.items():
                if admittance := medium.terms(tag, medium.field_in(summary.touching[tag][0])).admittance:
                    leans += [-np.sign(admittance(x).imag.min()), -float(admittance(x).imag.any())]
        return not (self.cases[0].background.is_open or any(leans)), bool(max(leans) > 1e-12)

    def search(self, findings: Findings, cut: float | None) -> float:
        """Add its resonances to the findings: down to a gap near `cut`, which it returns, or else all."""
        problem, window = self._problem, self.window
        # Weak scatterers at both ends of the region, such as the mesh's errors, must not make a resonator.
        aim = min(problem.settings.tolerance, 1e-4 if problem.tags.dim == 2 else 1e-3, 0.1 * math.exp(-self.growth))
        corners = [problem.case(omega) for omega in window.corners[[0, 2]].tolist()]
        outside = _Surroundings(problem.summary, [case.background for case in (*self.cases[::3], *corners)])
        # The error of an eigenvalue goes as the square of its field's.
        settings = replace(problem.settings, tolerance=_CAUTION[problem.tags.dim] * math.sqrt(aim))
        cases = [replace(case, background=outside, tolerance=settings.tolerance) for case in self.cases]
        report(self.comm, f"Seeking resonances from omega = {self.band.lowest:g} to {self.band.highest:g}")
        with Planner(self.comm, problem.coarse, problem.summary, settings, cases, problem.memory) as planner:
            best, shortfall = self._refined(planner, self._first_plan(planner, cases[0], aim), cases[0])
        if planner.why_coarser and not settings.estimate_error:
            findings.gaps.append(f"since a coarser mesh was used, as {planner.why_coarser}")
        real_parts = [item.mode.omega.real for item in best.estimates]
        left = self.band.lowest if cut is None else _in_widest_gap(real_parts, self.band.lowest, cut * (1 + MARGIN))
        self._report(findings, best, shortfall, replace(self.wanted, left=left))
        return left

    def _first_plan(self, planner: Planner, case: FrequencyCase, aim: float) -> Plan:
        """Return the first choice, with a layer and curved cells for the error `aim`: they enter ω unsquared."""
        planner.choose()
        share = aim * _CAUTION[case.medium.dim] / 2
        plan = replace(planner.fresh(case, share), reflection=max(share, 1e-11))
        if case.medium.has_vector and case.medium.dim == 2 and planner.settings.degree is None:
            plan = replace(plan, degree=plan.degree + 1)  # Surface waves are shorter than those the mesh is made for.
        return planner.current(case) if planner.why_too_large(self._mitred(plan), case) else plan

    def _mitred(self, plan: Plan) -> Plan:
        """Spare a deep layer the corners of a box, which would hold most unknowns, if waves hardly grow."""
        wasteful = plan.facts.box and self.growth < _MILD_GROWTH / 2
        return replace(plan, facts=replace(plan.facts, box=False)) if wasteful else plan

    def _round(self, planner: Planner, plan: Plan, case: FrequencyCase) -> _Round:
        primal = planner.discretise(plan, case)
        own, description = self._spectrum(primal, case, plan), plan.description(primal)
        if not own.gaps:
            # What lies below all that was found is now known to be empty, and is the dearest part to search.
            slopes = [
                mode.omega.imag / mode.omega.real
                for mode in own.modes
                if not belongs_to_layer(mode) or self.wanted.holds(mode.omega)
            ]
            shallow = min(min(slopes, default=0) - self.margin, -_MILD_GROWTH / max(self.phase, 1e-300))
            self.window = replace(self.window, bottom=max(self.window.bottom, shallow))
        if planner.settings.estimate_error:
            reference = planner.discretise(plan.reference(), case, beyond=primal)
            better = self._spectrum(reference, case, plan)
            pairs, operator = paired(own.modes, better.modes), reference.at(case, abs(case.mode or 0))
            shares = CellShares.of(plan, operator, planner.summary, [pair[1] for pair in pairs])
            estimates = [
                Estimate.of(*pair, unseen, self.lossless) for pair, unseen in zip(pairs, shares.unseen, strict=True)
            ]
        else:
            better, shares = Spectrum([], []), None
            estimates = [Estimate(mode) for mode in own.modes if not belongs_to_layer(mode)]
        known = {mode for item in estimates for mode in (item.mode, item.better)}
        strays = [mode for mode in own.modes + better.modes if mode not in known and self.wanted.holds(mode.omega)]
        return _Round(plan, primal, description, estimates, strays, own.gaps + better.gaps, shares)

    def _spectrum(self, discretisation: Discretisation, case: FrequencyCase, plan: Plan) -> Spectrum:
        if discretisation.closures:
            raise InputError(
                "Resonances cannot be sought where a plate or a stratum that may carry backward waves runs into the "
                "layer. End it inside the region."
            )
        accuracy = max(10 * plan.reflection, 1e-8)
        spectrum = eigenmodes(discretisation, case, self._problem.summary, self.window, self.phase, accuracy)
        discretisation.workspace.close()
        if self.lossless:
            return replace(spectrum, modes=[replace(mode, omega=mode.omega.real + 0j) for mode in spectrum.modes])
        return spectrum

    def _excesses(self, last: _Round) -> Array:
        """Return by what factor each resonance's error must fall, if it is asked for."""
        tolerance = self._problem.settings.tolerance
        asked = [any(self.wanted.holds(mode.omega) for mode in (e.mode, e.better) if mode) for e in last.estimates]
        return np.array([item.excess(tolerance) for item in last.estimates]) * asked

    def _refined(self, planner: Planner, plan: Plan, case: FrequencyCase) -> tuple[_Round, str | None]:
        """Refine until the tolerance is met and no stray is left. Return the best round, and why it falls short."""
        rounds: list[tuple[tuple[float, int], _Round]] = []
        while True:
            try:
                last = self._round(planner, self._mitred(plan), case)
            except SolverError as error:
                if not rounds:
                    raise
                reason = f"a finer discretisation failed. {str(error).rstrip('.')}"
                break
            excess, strays = self._excesses(last).max(initial=0), len(last.strays)
            report(self.comm, f"Found {len(last.estimates)} resonances, with up to {excess:.2g} of the error allowed")
            if not planner.settings.estimate_error or plan.facts.unresolved or (excess <= 1 and not strays):
                return last, plan.facts.unresolved
            rounds.append(((max(excess, 1), strays), last))
            scores = np.array([score for score, _ in rounds])
            stalled = len(rounds) > 2 and not (scores[-2:].min(axis=0) < 0.7 * scores[:-2].min(axis=0)).any()
            if stalled or len(rounds) == _MOST_ROUNDS:
                reason = "refining no longer lowers the error"
                break
            if isinstance(better := self._better(planner, last, case), str):
                reason = better
                break
            plan = planner.adopt(better)
        return min(rounds, key=lambda item: (item[0][0] > 1, item[0][1], item[0][0]))[1], reason

    def _better(self, planner: Planner, last: _Round, case: FrequencyCase) -> Plan | str:
        """Improve the layer if it is at fault or there are strays, and the mesh if its error is too large."""
        excesses, plan, tolerance = self._excesses(last), last.plan, self._problem.settings.tolerance
        reflected = np.minimum([item.layer_excess(tolerance) for item in last.estimates], excesses)
        in_omega = np.minimum([(item.error or 0) / tolerance for item in last.estimates], excesses)
        # The refiner expects the errors of fields.
        errors = case.tolerance * np.sqrt(np.where(reflected < excesses, excesses, in_omega))
        better: Plan | str = plan
        if errors.max(initial=0) > case.tolerance:
            assert last.shares is not None
            history = [{MESH: float(errors.max())}]
            better = Refiner(planner, case, plan, None, last.shares.indicators(errors), history).within_limits()
        factor = max(reflected.max(initial=0), _GAIN * bool(last.strays))
        if factor <= 1 and better is not plan:
            return better
        better = plan if isinstance(better, str) else better
        better = replace(better, reflection=max(plan.reflection / (3 * factor), 1e-13))
        # A high Q is spoilt by the error with which the layer's cells hold the mode's tail, along them as well.
        if planner.settings.degree is None:
            steps = min(math.ceil(math.log(factor, _GAIN)), 4 if case.medium.dim == 2 else 1)
            better = replace(better, degree=max(better.degree, min(plan.degree + steps, MAX_DEGREE - 1)))
        return planner.why_too_large(better, case) or better

    def _report(self, findings: Findings, best: _Round, shortfall: str | None, wanted: Window) -> None:
        tolerance, space = self._problem.settings.tolerance, best.discretisation.space
        estimates = [item for item in best.estimates if wanted.holds(item.mode.omega)]
        facts = best.plan.facts
        if least := 1.0 if facts.unresolved else facts.shape_error:
            estimates = [replace(item, error=max(least, item.error or 0)) for item in estimates]
            shortfall = shortfall or facts.why_misshapen(tolerance)
        for item in estimates:
            shape = shape_of(best.discretisation, self._problem.case(item.mode.omega), item.mode)
            findings.found.append(Found(item, shape, space.unknowns, best.description))
            if not item.meets(tolerance):
                limit = "its Q is too high to be computed" if item.excess(tolerance) <= 1 else shortfall
                findings.shortfalls.append(limit or "")
        findings.gaps.extend(self._gaps(best, wanted))

    def _gaps(self, best: _Round, wanted: Window) -> Iterator[str]:
        """Yield where resonances may be missing, and why."""
        if not self.lossless and self.slope < 1 / (2 * self.band.min_q):
            yield (
                f"below Q = {1 / (2 * self.slope):.3g} from omega = {wanted.left:.4g} to {wanted.right:.4g}, where "
                "they grow too much across the region (raise min_q, or draw the open boundary closer)"
            )
        if strays := [mode.omega for mode in best.strays if wanted.holds(mode.omega)]:
            yield (
                f"up to Q = {max(map(quality, strays)):.3g} from omega = {min(omega.real for omega in strays):.4g} to "
                f"{max(omega.real for omega in strays):.4g}, among eigenvalues that were left out because they move "
                "with the layer or the mesh (raise min_q, or narrow the band)"
            )
        for reason in dict.fromkeys(reason for _, reason in best.gaps):
            windows = [window for window, own in best.gaps if own == reason]
            left, right = min(item.left for item in windows), max(item.right for item in windows)
            if left < wanted.right and right > wanted.left and max(item.top for item in windows) > wanted.bottom:
                yield f"from omega = {left:.4g} to {right:.4g}, because {reason}"


def _in_widest_gap(real_parts: Sequence[float], left: float, right: float) -> float:
    edges = np.array(sorted([left, right, *(value for value in real_parts if left < value < right)]))
    widest = np.diff(edges).argmax()
    return float(edges[widest : widest + 2].mean())
