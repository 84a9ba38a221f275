"""The path of one solve: mesh, discretise, solve, estimate and refine, until the tolerance is met."""

import math
from dataclasses import replace

import numpy as np

from pml_dolfinx.adapt import grading, passivity
from pml_dolfinx.adapt.estimate import SAFETY, compare
from pml_dolfinx.adapt.marking import ErrorIndicators
from pml_dolfinx.adapt.outcome import LAYER, PORTS, TRUNCATION, Outcome, dominant
from pml_dolfinx.adapt.plan import Plan
from pml_dolfinx.adapt.planner import Planner
from pml_dolfinx.adapt.refiner import Refiner
from pml_dolfinx.errors import SolverError
from pml_dolfinx.fem.discretisation import Discretisation
from pml_dolfinx.fem.solve import solve
from pml_dolfinx.physics.frequency_case import FrequencyCase
from pml_dolfinx.support.parallel import report, together

_MOST_ROUNDS = 30
"""Even a corner that needs the deepest grading is resolved in fewer."""

_PATIENCE = 4
"""The rounds in which the estimate must fall by 30%. A layer and a mesh may take turns for that long."""

_UNEVEN = 0.7
"""The share of the closure's squared error that the reference may miss. A layer converges less evenly than a mesh."""


def solve_to_tolerance(planner: Planner, case: FrequencyCase) -> Outcome:
    """Solve a case, starting from the planner's current plan, which is left at the last one that could be solved."""
    plan = planner.current(case)
    rounds: list[tuple[Outcome, Plan]] = []
    while True:
        try:
            discretisation = planner.discretise(plan, case)
            description = plan.description(discretisation) | {"rounds": len(rounds) + 1}
            outcome = Outcome(solve(discretisation, case), discretisation.space.unknowns, description)
            if not planner.settings.estimate_error:
                coarser = planner.cutback and f"a coarser mesh was used, as {planner.cutback}"
                return _checked(case, outcome, coarser or plan.facts.unresolved)
            outcome, indicators = _estimate(planner, plan, discretisation, case, outcome)
        except SolverError as error:
            if not rounds:
                raise
            planner.adopt(_best(rounds)[1])
            return _checked(case, _best(rounds)[0], f"a finer discretisation failed. {str(error).rstrip('.')}")
        if plan.facts.unresolved:
            return _checked(case, _unbounded(outcome), plan.facts.unresolved)
        if outcome.worst <= max(case.tolerance, *map(passivity.backward_error, outcome.solved)):
            return _checked(case, outcome, None)
        rounds.append((outcome, plan))
        better = _refine(planner, plan, discretisation, case, indicators, [outcome for outcome, _ in rounds])
        if isinstance(better, str):
            return _checked(case, _best(rounds)[0], better)
        plan = planner.adopt(better)


def _best(rounds: list[tuple[Outcome, Plan]]) -> tuple[Outcome, Plan]:
    return min(rounds, key=lambda item: item[0].worst)


def _unbounded(outcome: Outcome) -> Outcome:
    """Return an outcome with an error of order one, for a mesh that misses what its reference misses too."""
    assert outcome.estimates is not None and outcome.causes is not None
    causes = [own | {"mesh": max(own["mesh"], 1.0)} for own in outcome.causes]
    return replace(outcome, estimates=[max(estimate, 1.0) for estimate in outcome.estimates], causes=causes)


def _checked(case: FrequencyCase, outcome: Outcome, shortfall: str | None) -> Outcome:
    """Return the final outcome, with the faults that a reference would share."""
    accuracies = outcome.estimates or [case.tolerance] * len(outcome.solved)
    errors, reasons = zip(*map(passivity.layer_fault, outcome.solved, accuracies), strict=True)
    if any(errors) and outcome.estimates and outcome.causes:
        causes = [own | {LAYER: max(error, own[LAYER])} for own, error in zip(outcome.causes, errors, strict=True)]
        outcome = replace(outcome, estimates=list(map(max, outcome.estimates, errors)), causes=causes)
    return replace(outcome, shortfall=reasons[errors.index(max(errors))] if max(errors) > case.tolerance else shortfall)


def _estimate(
    planner: Planner, plan: Plan, primal: Discretisation, case: FrequencyCase, outcome: Outcome
) -> tuple[Outcome, ErrorIndicators | None]:
    """Return the outcome with its estimates, and on rank 0 the cells' error indicators."""
    comm = planner.comm
    planner.set_aside(primal)
    reference = planner.discretise(plan.reference(), case, beyond=primal)
    comparison = compare(primal, reference, case, outcome.solved)
    planner.set_aside(reference)

    # Curved cells cannot do much more harm than they stray. What is left over is the quadrature of rough data.
    conceivable = 1e3 * plan.facts.roughness * max(planner.wavenumbers.highest, 1 / plan.facts.sizes[0])
    curved = comparison.geometry <= conceivable
    seen = np.where(curved, comparison.mesh, np.hypot(comparison.mesh, comparison.geometry))
    indicators = None
    with together(comm):
        if plan.domain is not None and comparison.local is not None:
            rates, weights = grading.corner_rates(plan.domain.mesh, case.medium, planner.summary)
            rates = np.where((weights > 0) & (rates < plan.degree + 1), rates, np.inf)
            local = plan.domain.by_parent(comparison.local)
            indicators = ErrorIndicators.of(plan.domain.mesh, plan.degree, local, seen, rates, case.balls)
    mesh = comm.bcast(indicators and indicators.total)

    causes = {"mesh": mesh, "geometry": comparison.geometry * curved}
    if case.closure is not None:
        causes[TRUNCATION if primal.layer is None else LAYER] = comparison.closure
    else:
        causes["mesh"] = np.hypot(mesh, comparison.closure)
    if planner.summary.ports:
        causes[PORTS] = comparison.ports
    if case.sums_modes:
        causes["Fourier modes"] = comparison.modes
    causes["linear solve"] = np.array([discrete.solve_error for discrete in outcome.solved])
    unseen = (mesh**2 - seen**2).clip(min=0) + comparison.modes**2 + causes["linear solve"] ** 2
    estimates = SAFETY * np.sqrt(
        comparison.difference**2 + unseen + _UNEVEN * comparison.closure**2 + comparison.ports**2
    )
    by_cause = [{name: float(SAFETY * part[index]) for name, part in causes.items()} for index in range(len(estimates))]
    solved = [
        replace(own, flux_error=abs(comm.allreduce(better.flux_integral() - own.flux_integral()).imag))
        for own, better in zip(outcome.solved, comparison.references, strict=True)
    ]
    outcome = replace(outcome, solved=solved, estimates=estimates.tolist(), causes=by_cause)
    report(planner.voice, f"Estimated error {outcome.worst:.1e}, most of it from the {dominant(outcome.worst_causes)}")
    return outcome, indicators


def _refine(
    planner: Planner,
    plan: Plan,
    discretisation: Discretisation,
    case: FrequencyCase,
    indicators: ErrorIndicators | None,
    rounds: list[Outcome],
) -> Plan | str:
    """Return a better plan, or the reason why there is none. An error of order one gets twice the patience."""
    estimates, history = [outcome.worst for outcome in rounds], [outcome.worst_causes for outcome in rounds]
    patience = _PATIENCE * (1 if min(estimates) < 0.3 else 2)
    if len(rounds) >= _MOST_ROUNDS or min(estimates) > 0.7 * min(estimates[:-patience], default=math.inf):
        return f"refining no longer lowers the error from the {dominant(history[-1])}"
    with case.watch("meshing"):
        return Refiner(planner, case, plan, discretisation.layer, indicators, history).within_limits()
