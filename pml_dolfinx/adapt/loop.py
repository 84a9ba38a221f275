"""The path of one solve: mesh, discretise, solve, estimate and refine, until the tolerance is met."""

from dataclasses import replace

from pml_dolfinx.adapt import passivity
from pml_dolfinx.adapt.assessment import Assessment, assess
from pml_dolfinx.adapt.outcome import Outcome
from pml_dolfinx.adapt.plan import Plan
from pml_dolfinx.adapt.planner import Planner
from pml_dolfinx.adapt.reference import GEOMETRY, LAYER, MESH, MODES
from pml_dolfinx.adapt.refiner import Refiner
from pml_dolfinx.adapt.rounds import Rounds
from pml_dolfinx.errors import SolverError
from pml_dolfinx.fem.discretisation import Discretisation
from pml_dolfinx.fem.solve import Factors, solve
from pml_dolfinx.physics.frequency_case import FrequencyCase
from pml_dolfinx.support.frozen import frozen

_AT_FAULT = 0.4
"""The share of the tolerance above which the Fourier modes left out, or all other causes, are at fault."""


@frozen(eq=False)
class _Stop:
    """The last word on a case: its best outcome, and why that misses the tolerance, if it does."""

    outcome: Outcome
    shortfall: str | None


def solve_to_tolerance(planner: Planner, case: FrequencyCase) -> Outcome:
    """Solve a case, starting from the planner's current plan, which is left at the last one that could be solved."""
    plan, rounds = planner.current(case), Rounds(case)
    while True:
        try:
            discretisation = planner.discretise(plan, case)
            description = plan.description(discretisation) | {"rounds": len(rounds) + 1}
            factors = Factors(discretisation, case)
            outcome = Outcome(solve(discretisation, case, factors), discretisation.space.unknowns, description)
            if not planner.settings.estimate_error:
                coarser = planner.why_coarser and f"a coarser mesh was used, as {planner.why_coarser}"
                return with_shared_errors(case, plan, outcome, coarser or plan.facts.unresolved)
            assessment = assess(planner, plan, factors, outcome)
        except SolverError as error:
            if not rounds:
                raise
            reason = f"a finer discretisation failed. {str(error).rstrip('.')}"
            return with_shared_errors(case, planner.adopt(rounds.best[1]), rounds.best[0], reason)
        step = _next_step(planner, plan, discretisation, case, assessment, rounds)
        if isinstance(step, _Stop):
            return with_shared_errors(case, plan, step.outcome, step.shortfall)
        plan, case = planner.adopt(step[0]), step[1]


def _next_step(
    planner: Planner,
    plan: Plan,
    discretisation: Discretisation,
    case: FrequencyCase,
    assessment: Assessment,
    rounds: Rounds,
) -> _Stop | tuple[Plan, FrequencyCase]:
    """Return the plan and the case of the next round, or stop: the tolerance is met, or nothing more can be done."""
    outcome, met = assessment.outcome, assessment.outcome.meets(case.tolerance)
    if plan.facts.unresolved:
        return _Stop(_no_better_than(outcome, MESH, [1.0] * len(outcome.solved)), plan.facts.unresolved)
    backward = max(map(passivity.backward_error, outcome.solved))
    anew = _on_finer_geometry(planner, plan, case, rounds.finer_geometry(plan, outcome))
    if (met and not anew) or (backward > case.tolerance and outcome.worst <= backward):
        return _Stop(outcome, None)
    rounds.add(outcome, plan)
    refined = (
        (plan, case) if met else rounds.why_stop() or _refine(planner, plan, discretisation, case, assessment, rounds)
    )
    if anew:
        rounds.start_anew()
        finer = plan if isinstance(refined, str) else refined[0]
        finer = replace(finer, domain=anew.domain, facts=anew.facts, geometry_error=anew.geometry_error)
        return anew if planner.why_too_large(finer, case) else finer, case
    if not isinstance(refined, str):
        return refined
    if not outcome.meets_goals and outcome.worst <= case.tolerance:
        planner.adopt(rounds.first_to_meet_the_field)
    return _Stop(rounds.best[0], refined)


def _on_finer_geometry(planner: Planner, plan: Plan, case: FrequencyCase, error: float | None) -> Plan | None:
    """Return a plan with new cells that follow the geometry to some error, if that is asked for and they fit."""
    if error is None:
        return None
    with case.watch("meshing"):
        fresh = planner.fresh(case, error)
    anew = replace(plan, domain=fresh.domain, facts=fresh.facts, geometry_error=error)
    return None if fresh.facts.deviation > plan.facts.deviation / 2 or planner.why_too_large(anew, case) else anew


def _no_better_than(outcome: Outcome, cause: str, errors: list[float]) -> Outcome:
    """Return an outcome with at least some errors, which its references have too."""
    assert outcome.estimates is not None and outcome.causes is not None
    causes = [own | {cause: max(error, own[cause])} for own, error in zip(outcome.causes, errors, strict=True)]
    shared = list(map(max, outcome.shared_errors or errors, errors))
    return replace(outcome, estimates=list(map(max, outcome.estimates, errors)), causes=causes, shared_errors=shared)


def with_shared_errors(case: FrequencyCase, plan: Plan, outcome: Outcome, shortfall: str | None) -> Outcome:
    """Return the final outcome, with the errors of the shape and the layer that its reference has too."""
    if plan.facts.shape_error and outcome.estimates:
        outcome = _no_better_than(outcome, GEOMETRY, [plan.facts.shape_error] * len(outcome.solved))
    shortfall = shortfall or plan.facts.why_misshapen(case.tolerance)
    accuracies = outcome.estimates or [case.tolerance] * len(outcome.solved)
    errors, reasons = zip(*map(passivity.layer_fault, outcome.solved, accuracies), strict=True)
    if any(errors) and outcome.estimates:
        outcome = _no_better_than(outcome, LAYER, list(errors))
    return replace(outcome, shortfall=reasons[errors.index(max(errors))] if max(errors) > case.tolerance else shortfall)


def _refine(
    planner: Planner,
    plan: Plan,
    discretisation: Discretisation,
    case: FrequencyCase,
    assessment: Assessment,
    rounds: Rounds,
) -> tuple[Plan, FrequencyCase] | str:
    """Return a better plan and the case with the Fourier modes that it needs, or the reason why there is none."""
    history, outcome = rounds.history, assessment.outcome
    if not outcome.meets_goals and history[-1].get(MODES, 0) > _AT_FAULT * case.tolerance:
        highest = max(mode.number for mode in outcome.solved[0].modes)
        case = replace(case, least_order=highest + 3 + highest // 3)
        history[-1][MODES] = 0.0
        if max(history[-1].values()) <= _AT_FAULT * case.tolerance:
            return plan, case
    with case.watch("meshing"):
        indicators = rounds.indicators(plan, assessment)
        better = Refiner(planner, case, plan, discretisation.layer, indicators, history).within_limits()
    return better if isinstance(better, str) else (better, case)
