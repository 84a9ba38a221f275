"""The estimate of one round: the error of each field and of its goal, by cause and by cell."""

from dataclasses import replace

import numpy as np

from pml_dolfinx.adapt import adjoint, grading
from pml_dolfinx.adapt.estimate import SAFETY, UNSEEN, Comparison, compare
from pml_dolfinx.adapt.goals import Evaluation, GoalErrors
from pml_dolfinx.adapt.marking import ErrorIndicators, unseen_share
from pml_dolfinx.adapt.outcome import Outcome, dominant
from pml_dolfinx.adapt.plan import Plan
from pml_dolfinx.adapt.planner import Planner
from pml_dolfinx.adapt.reference import GEOMETRY, LAYER, MESH, MODES, PORTS, TRUNCATION, Reference
from pml_dolfinx.adapt.reference_solver import ReferenceSolver
from pml_dolfinx.fem.solve import Factors
from pml_dolfinx.physics.frequency_case import FrequencyCase
from pml_dolfinx.support.arrays import Array
from pml_dolfinx.support.frozen import frozen
from pml_dolfinx.support.parallel import report, together

_MOST_ADJOINTS = 4
"""Of many sources whose goals are missed, this many of the worst steer a round."""


@frozen(eq=False)
class Assessment:
    """An outcome with its estimates, and on rank 0 where the mesh's error lies.

    Attributes:
        indicators: The cells' parts in the fields' errors.
        goal_shares: For some of the excitations whose goals are missed, the cells' shares of the squared error.
    """

    outcome: Outcome
    indicators: ErrorIndicators | None
    goal_shares: dict[int, Array]


def assess(planner: Planner, plan: Plan, factors: Factors, outcome: Outcome) -> Assessment:
    """Solve the reference, and estimate all errors. `factors` are the solution's, and are freed. It is collective."""
    primal, case = factors.discretisation, factors.case
    comm, rates, corners = planner.comm, None, None
    with together(comm):
        if (domain := plan.domain) is not None:
            rates, weights = grading.corner_rates(domain.mesh, case.medium, planner.summary)
            rates = np.where((weights > 0) & (rates < plan.degree + 1), rates, np.inf)
            unseen = unseen_share(domain.mesh, plan.degree, rates)
            corners = (unseen / (1 - unseen))[domain.parents if domain.skin_depths else slice(None)]
    solver = ReferenceSolver(planner, plan, factors)
    comparison = compare(primal, solver, case, outcome.solved, comm.bcast(corners))

    # Curved cells cause little more error than their deviation. Any more is from the quadrature of rough data.
    conceivable = 1e3 * plan.facts.deviation * max(planner.wavenumbers.highest, 1 / plan.facts.sizes[0])
    curved = comparison.geometry <= conceivable
    seen = np.where(curved, comparison.mesh, np.hypot(comparison.mesh, comparison.geometry))
    indicators = None
    with together(comm):
        if domain is not None and rates is not None and comparison.local is not None:
            local = domain.by_parent(comparison.local)
            indicators = ErrorIndicators.of(domain.mesh, plan.degree, local, seen, rates, case.balls)
    mesh = comm.bcast(indicators and indicators.total)

    causes = {MESH: mesh, GEOMETRY: comparison.geometry * curved}
    if case.closure is not None:
        causes[TRUNCATION if primal.layer is None else LAYER] = comparison.closure
    else:
        causes[MESH] = np.hypot(mesh, comparison.closure)
    if planner.summary.ports:
        causes[PORTS] = comparison.ports
    if case.sums_modes:
        causes[MODES] = comparison.modes
    outcome = _with_estimates(outcome, comparison, causes, (mesh**2 - seen**2).clip(min=0))
    report(
        planner.progress_comm,
        f"Estimated error {outcome.worst:.1e}, most of it from the {dominant(outcome.worst_causes)}",
    )

    shares: dict[int, Array] = {}
    if case.goal is not None:
        with case.watch("estimate"):
            outcome, shares = _with_goals(plan, case, outcome, comparison, curved, solver)
        if not outcome.meets_goals:
            report(planner.progress_comm, f"Not yet accurate enough: {outcome.worst_goal.name}")
    solver.release()
    return Assessment(outcome, indicators, shares)


def _with_estimates(outcome: Outcome, comparison: Comparison, causes: dict[str, Array], corners: Array) -> Outcome:
    """Return the outcome with the fields' errors. `corners` is the square of what the reference misses there."""
    solves = np.array([discrete.solve_error for discrete in outcome.solved])
    unseen = corners + solves**2 + UNSEEN[LAYER] * comparison.closure**2
    unseen += UNSEEN[MODES] * comparison.modes**2 + UNSEEN[PORTS] * comparison.ports**2
    estimates = SAFETY * np.sqrt(comparison.difference**2 + unseen)
    causes = causes | {"linear solve": solves}
    by_cause = [{name: float(SAFETY * part[index]) for name, part in causes.items()} for index in range(len(estimates))]
    solved = [
        replace(own, flux_error=abs(own.comm.allreduce(better.discrete.flux_integral() - own.flux_integral()).imag))
        for own, better in zip(outcome.solved, comparison.references, strict=True)
    ]
    references = list(map(_without_geometry, comparison.references))
    allowed = corners + UNSEEN[LAYER] * comparison.closure**2 + UNSEEN[PORTS] * comparison.ports**2
    allowances = SAFETY * np.sqrt(1 + allowed / np.maximum(comparison.difference**2, 1e-300))
    outcome = replace(outcome, solved=solved, references=references, allowances=allowances.tolist())
    return replace(outcome, estimates=estimates.tolist(), causes=by_cause)


def _without_geometry(reference: Reference) -> Reference:
    return replace(reference, variants={cause: item for cause, item in reference.variants.items() if cause != GEOMETRY})


def _with_goals(
    plan: Plan, case: FrequencyCase, outcome: Outcome, comparison: Comparison, curved: Array, solver: ReferenceSolver
) -> tuple[Outcome, dict[int, Array]]:
    """Return the outcome with its goals' errors, and on rank 0 the cells' shares of those that the mesh spoils."""
    assert case.goal is not None
    evaluations = [
        Evaluation(case.goal, discrete, reference if is_curved else _without_geometry(reference))
        for discrete, reference, is_curved in zip(outcome.solved, comparison.references, curved, strict=True)
    ]
    goals: list[GoalErrors] = [evaluation.errors(case.tolerance) for evaluation in evaluations]
    by_mesh = {index: own.causes(own).get(MESH, 0.0) for index, own in enumerate(goals)}
    shares = {}
    for index in sorted(by_mesh, key=lambda index: -by_mesh[index])[:_MOST_ADJOINTS]:
        if by_mesh[index] > 0:
            own = adjoint.error_shares(evaluations[index], goals[index], plan.degree, solver.inverse, case.fourier_comm)
            discrete = comparison.references[index].discrete
            gathered = discrete.comm.gather((discrete.part.cells[: len(own)], own))
            if gathered is not None and plan.domain is not None:
                cells, values = (np.concatenate(column) for column in zip(*gathered, strict=True))
                shares[index] = plan.domain.by_parent(np.sqrt(values[np.argsort(cells)])) ** 2
    return replace(outcome, goals=goals), shares
