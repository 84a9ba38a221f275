"""Solve, estimate, improve: until the tolerance is met, or nothing more can be done."""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from pml_dolfinx.adapt import grading, passivity
from pml_dolfinx.adapt.estimate import SAFETY, compare
from pml_dolfinx.adapt.marking import ErrorIndicators
from pml_dolfinx.adapt.plan import Plan
from pml_dolfinx.adapt.planner import Planner
from pml_dolfinx.adapt.refiner import LAYER, TRUNCATION, Refiner, dominant
from pml_dolfinx.errors import SolverError
from pml_dolfinx.fem.discrete_field import DiscreteField
from pml_dolfinx.fem.solver import FrequencyCase, Solver
from pml_dolfinx.support.parallel import report, together

_MOST_ROUNDS = 30
_PATIENCE = 4


@dataclass(frozen=True, eq=False)
class Outcome:
    """The waves of a case, and what is known of them.

    Attributes:
        estimates: The relative error of each wave, if it was estimated.
        sources: For each wave, the error by its cause.
        shortfall: Why the tolerance was not met, if it was not.
    """

    waves: list[DiscreteField]
    unknowns: int
    discretisation: dict[str, Any]
    estimates: list[float] | None = None
    sources: list[dict[str, float]] | None = None
    shortfall: str | None = None

    @property
    def worst(self) -> float:
        """The largest estimate."""
        return max(self.estimates or [math.inf])

    def warning(self, case: FrequencyCase) -> str | None:
        """Return the warning that is due if the tolerance was not met."""
        if self.shortfall is None:
            return None
        reached = f": the estimated error is {self.worst:.1e}" if self.estimates else ""
        missed = f"The tolerance {case.tolerance:g} was not met at omega = {case.medium.omega:g}"
        return f"{missed}{reached}. The reason: {self.shortfall}."


def converge(planner: Planner, case: FrequencyCase) -> Outcome:
    """Solve a case, starting from the planner's plan, which is left at the last one that could be solved."""
    outcome = _refined(planner, case)
    accuracies = outcome.estimates or [case.tolerance] * len(outcome.waves)
    wrong = list(map(passivity.is_fed_by_the_layer, outcome.waves, accuracies))
    if any(wrong) and outcome.estimates and outcome.sources:
        estimates = [max(estimate, float(bad)) for estimate, bad in zip(outcome.estimates, wrong, strict=True)]
        sources = [causes | {LAYER: 1.0} if bad else causes for causes, bad in zip(outcome.sources, wrong, strict=True)]
        outcome = replace(outcome, estimates=estimates, sources=sources)
    return replace(outcome, shortfall=passivity.REASON) if any(wrong) else outcome


def _refined(planner: Planner, case: FrequencyCase) -> Outcome:
    plan = best_plan = planner.current(case)
    best: Outcome | None = None
    estimates: list[float] = []
    history: list[dict[str, float]] = []
    while True:
        primal = planner.solver(plan, case)
        described = _described(plan, primal) | {"rounds": len(history) + 1}
        try:
            outcome = Outcome(primal.waves(), primal.workspace.space.unknowns, described)
            if not planner.settings.estimate_error:
                return replace(outcome, shortfall=planner.cutback and f"a coarser mesh was used, as {planner.cutback}")
            planner.set_aside(primal)
            outcome, indicators = _estimated(planner, plan, primal, outcome)
        except SolverError as error:
            if best is None:
                raise
            planner.adopt(best_plan)
            return replace(best, shortfall=f"a finer discretisation failed. {str(error).rstrip('.')}")
        assert outcome.sources is not None and outcome.estimates is not None
        history.append(outcome.sources[int(np.argmax(outcome.estimates))])
        estimates.append(outcome.worst)
        report(planner.voice, f"Estimated error {outcome.worst:.1e}, most of it from the {dominant(history[-1])}")
        if outcome.worst <= case.tolerance:
            return outcome
        if best is None or outcome.worst < best.worst:
            best, best_plan = outcome, plan
        if _has_stalled(estimates):
            return replace(best, shortfall=f"refining no longer lowers the error from the {dominant(history[-1])}")
        with case.watch("meshing"):
            better = Refiner(planner, case, plan, primal.absorber, indicators, history).within_limits()
        if isinstance(better, str):
            return replace(best, shortfall=better)
        plan = planner.adopt(better)


def _has_stalled(estimates: list[float]) -> bool:
    """Tell whether the last rounds have gained little. An error of order one gets twice the patience."""
    patience = _PATIENCE * (1 if min(estimates) < 0.3 else 2)
    return len(estimates) >= _MOST_ROUNDS or min(estimates) > 0.7 * min(estimates[:-patience], default=math.inf)


def _described(plan: Plan, solver: Solver) -> dict[str, Any]:
    space, absorber = solver.workspace.space, solver.absorber
    described: dict[str, Any] = {
        "degree": plan.degree,
        "cell_shape": space.mesh.cell_type.name,
        "cells": space.comm.allreduce(len(space.mesh)),
        "smallest_cell": float(plan.facts.sizes[0]),
        "largest_cell": float(plan.facts.sizes[1]),
        "geometry_order": plan.order,
    }
    if absorber is not None:
        profile = (
            "automatic" if absorber.profile is None else getattr(absorber.profile, "__name__", repr(absorber.profile))
        )
        shape = "box" if absorber.box else "conformal"
        described["layer"] = {
            "shape": shape,
            "cells": absorber.cells,
            "thickness": absorber.thickness,
            "profile": profile,
        }
    if solver.terms is not None:
        described["dtn_terms"] = solver.terms
    return described


def _estimated(
    planner: Planner, plan: Plan, primal: Solver, outcome: Outcome
) -> tuple[Outcome, ErrorIndicators | None]:
    """Return the outcome with its estimates, and on rank 0 which cells are to blame."""
    case = primal.case
    reference = planner.solver(plan.reference(), case, beyond=primal)
    comparison = compare(primal, reference, outcome.waves)
    planner.set_aside(reference)

    # Curved cells cannot do much more harm than they stray. What is left over is the quadrature of rough data.
    conceivable = 1e3 * plan.facts.roughness * max(planner.waves.highest, 1 / plan.facts.sizes[0])
    curved = comparison.geometry <= conceivable
    seen = np.where(curved, comparison.mesh, np.hypot(comparison.mesh, comparison.geometry))
    indicators = None
    with together(planner.comm):
        if plan.domain is not None and comparison.local is not None:
            rates, weights = grading.corner_rates(plan.domain.mesh, case.medium, planner.summary)
            rates = np.where((weights > 0) & (rates < plan.degree + 1), rates, np.inf)
            indicators = ErrorIndicators.of(plan.domain.mesh, plan.degree, comparison.local, seen, rates, case.balls)
    mesh = planner.comm.bcast(indicators and indicators.total)

    causes = {"mesh": mesh, "geometry": comparison.geometry * curved}
    if primal.absorber is not None or primal.terms is not None:
        causes[LAYER if primal.terms is None else TRUNCATION] = comparison.closure
    else:
        causes["mesh"] = np.hypot(mesh, comparison.closure)
    if case.sums_modes:
        causes["Fourier modes"] = comparison.modes
    causes["linear solve"] = np.array([wave.solve_error for wave in outcome.waves])
    unseen = (mesh**2 - seen**2).clip(min=0) + comparison.modes**2 + causes["linear solve"] ** 2
    unseen += 0.7 * comparison.closure**2  # A layer converges less evenly than a mesh does.
    estimates = SAFETY * np.sqrt(comparison.difference**2 + unseen)
    sources = [{name: float(SAFETY * part[index]) for name, part in causes.items()} for index in range(len(estimates))]
    waves = [replace(wave, flux_error=error) for wave, error in zip(outcome.waves, comparison.outflow, strict=True)]
    return replace(outcome, waves=waves, estimates=estimates.tolist(), sources=sources), indicators
