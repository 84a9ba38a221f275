"""Solve, estimate, improve: until the tolerance is met, or nothing more can be done."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from pml_dolfinx.accuracy import features, marking, resolution
from pml_dolfinx.accuracy.estimate import SAFETY, compare
from pml_dolfinx.accuracy.marking import Blame
from pml_dolfinx.accuracy.plan import Plan
from pml_dolfinx.accuracy.planner import Planner
from pml_dolfinx.algebra.solver import Solver, Task
from pml_dolfinx.algebra.wave import Wave
from pml_dolfinx.meshing.grid import OPEN, Grid
from pml_dolfinx.meshing.refinement import shrink
from pml_dolfinx.model.boundaries import PML, DtN
from pml_dolfinx.parallel import on_root, report

_MOST_ROUNDS = 30
_PATIENCE = 4


@dataclass(frozen=True, eq=False)
class Outcome:
    """The waves of a task, and what is known of them.

    Attributes:
        estimates: The relative error of each wave, if it was estimated.
        sources: For each wave, the error by its cause.
        shortfall: Why the tolerance was not met, if it was not.
    """

    waves: list[Wave]
    unknowns: int
    discretisation: dict[str, Any]
    estimates: list[float] | None = None
    sources: list[dict[str, float]] | None = None
    shortfall: str | None = None

    @property
    def worst(self) -> float:
        """The largest estimate."""
        return max(self.estimates or [math.inf])

    def warning(self, task: Task) -> str | None:
        """Return the warning that is due if the tolerance was not met."""
        if self.shortfall is None:
            return None
        reached = f"the estimated error is {self.worst:.1e}" if self.estimates else "a coarser mesh was used"
        return f"The tolerance {task.tolerance:g} was not met at omega = {task.medium.omega:g}: {reached}. The reason: {self.shortfall}."


def converge(planner: Planner, task: Task) -> Outcome:
    """Solve a task, starting from the planner's plan, which is left at the last one tried."""
    plan, best, history = planner.current(task), None, list[dict[str, float]]()
    for rounds in range(1, _MOST_ROUNDS + 1):
        primal = planner.solver(plan, task)
        outcome = Outcome(primal.waves(), primal.workspace.space.unknowns, _described(plan, primal) | {"rounds": rounds})
        if not planner.settings.estimate_error:
            return replace(outcome, shortfall=planner.cutback)
        planner.set_aside(primal)
        outcome, blame = _estimated(planner, plan, primal, outcome)
        assert outcome.sources is not None and outcome.estimates is not None
        history.append(outcome.sources[int(np.argmax(outcome.estimates))] | {"all": outcome.worst})
        cause = max(outcome.sources[0], key=lambda name: history[-1][name])
        report(planner.voice, f"Estimated error {outcome.worst:.1e}, most of it from the {cause}")
        best = outcome if best is None or outcome.worst < best.worst else best
        if outcome.worst <= task.tolerance:
            return outcome
        earlier = [entry["all"] for entry in history[:-_PATIENCE]]
        if earlier and best.worst > 0.7 * min(earlier) and (best.worst < 0.3 or len(earlier) > _PATIENCE):
            return replace(best, shortfall=f"refining no longer lowers the error, which comes from the {cause}")
        with task.watch("meshing"):
            better = _Mender(planner, task, plan, blame, history).within_limits()
        if isinstance(better, str):
            return replace(best, shortfall=better)
        plan = planner.adopt(better)
    assert best is not None
    return replace(best, shortfall=f"{_MOST_ROUNDS} rounds of refinement did not reach it")


def _described(plan: Plan, solver: Solver) -> dict[str, Any]:
    space, absorber = solver.workspace.space, solver.absorber
    described: dict[str, Any] = {
        "degree": plan.degree,
        "cell_shape": space.grid.shape.name,
        "cells": space.comm.allreduce(len(space.grid)),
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


def _estimated(planner: Planner, plan: Plan, primal: Solver, outcome: Outcome) -> tuple[Outcome, Blame | None]:
    task = primal.task
    reference = planner.solver(plan.reference(), task, beyond=primal)
    comparison = compare(primal, reference, outcome.waves)
    planner.set_aside(reference)
    blames = []

    def share_out() -> Any:
        assert plan.meshed is not None and comparison.local is not None
        rates, weights = features.corner_rates(plan.meshed.grid, task.medium, planner.survey)
        rates = np.where((weights > 0) & (rates < plan.degree + 1), rates, np.inf)
        blames.append(Blame.of(plan.meshed.grid, plan.degree, comparison.local, rates, task.balls))
        return blames[0].total

    mesh = on_root(planner.comm, share_out)
    causes = {"mesh": mesh, "geometry": comparison.geometry}
    if primal.absorber is not None or primal.terms is not None:
        causes["layer" if primal.terms is None else "DtN truncation"] = comparison.closure
    else:
        causes["mesh"] = np.hypot(mesh, comparison.closure)
    if task.sums_modes:
        causes["Fourier modes"] = comparison.modes
    causes["linear solve"] = np.array([wave.residual for wave in outcome.waves])
    unseen = (mesh**2 - comparison.mesh**2).clip(min=0) + comparison.modes**2 + causes["linear solve"] ** 2
    unseen += 0.7 * comparison.closure**2  # A layer converges less evenly than a mesh does.
    estimates = SAFETY * np.sqrt(comparison.difference**2 + unseen)
    sources = [{name: float(SAFETY * part[index]) for name, part in causes.items()} for index in range(len(estimates))]
    return replace(outcome, estimates=estimates.tolist(), sources=sources), next(iter(blames), None)


@dataclass(frozen=True, eq=False)
class _Mender:
    """Improves whichever parts of a plan are at fault."""

    planner: Planner
    task: Task
    plan: Plan
    blame: Blame | None
    history: list[dict[str, float]]

    def within_limits(self) -> Plan | str:
        """Return a better plan that fits, or the reason why there is none."""
        reason = ""
        for boldness in (1.0, 0.4, 0.1):
            better = self._mended(boldness)
            if isinstance(better, str) or not (reason := self.planner.objection(better, self.task)):
                return better
        return reason

    def _mended(self, boldness: float) -> Plan | str:
        errors, tolerance = self.history[-1], self.task.tolerance
        parts = {name: error for name, error in errors.items() if name != "all"}
        faults = [name for name, error in parts.items() if error >= 0.4 * min(max(parts.values()), 1.5 * tolerance)]
        faults = [name for name in faults if parts[name] > 0.15 * max(parts.values())]
        plan = self.plan
        if "geometry" in faults and "mesh" not in faults and self._can_remesh():
            fresh = self.planner.fresh(self.task, plan.geometry_error / 100)
            return replace(fresh, degree=plan.degree, reflection=plan.reflection, more_cells=plan.more_cells)
        if "mesh" in faults:
            plan = self._finer(errors["mesh"], boldness)
        for name in {"layer", "DtN truncation"}.intersection(faults):
            plan = self._better_closure(plan, name, boldness)
        if plan is self.plan and "geometry" in faults:
            plan = self._raised(plan, 1)
        if plan is not self.plan:
            return plan
        settings, cause = self.planner.settings, max(parts, key=lambda name: parts[name])
        given = [name for name in ("degree", "mesh_size") if getattr(settings, name) is not None]
        given += [f"{cause} settings"] * (cause in ("layer", "DtN truncation"))
        fixed = f"the given {' and '.join(given)} allow no better" if given else "it cannot be lowered"
        return f"the error comes from the {cause}, and {fixed}"

    def _can_remesh(self) -> bool:
        return self.plan.facts.full_order > self.plan.facts.order and self.plan.geometry_error > 1e-13

    def _raised(self, plan: Plan, steps: int) -> Plan:
        degree = min(self.plan.degree + steps, resolution.top_degree(self.task.medium.dim) + 2 * (self.task.medium.dim == 2))
        return plan if self.planner.settings.degree or degree <= plan.degree else replace(plan, degree=degree)

    def _regridded(self, plan: Plan, change: Callable[[Grid], Grid]) -> Plan:
        if self.planner.settings.mesh_size is not None:
            return plan
        better = self.planner.regridded(plan, self.task, change)
        return plan if better.facts.cells == plan.facts.cells else better

    def _finer(self, error: float, boldness: float) -> Plan:
        plan, blame, wanted = self.plan, self.blame, 0.45 * self.task.tolerance / SAFETY

        def is_widespread() -> bool:
            assert blame is not None and plan.meshed is not None
            return blame.is_widespread(plan.meshed.grid, wanted)

        if self.planner.settings.mesh_size is not None or on_root(self.planner.comm, is_widespread):
            steps = math.ceil(boldness * math.log(max(error / (SAFETY * wanted), 1.1), 4.5))
            plan = self._raised(plan, min(steps, 4 if self.task.medium.dim == 2 else 2))

        def refined(grid: Grid) -> Grid:
            assert blame is not None
            return marking.refined(grid, blame, plan.degree, wanted, self.task.balls, plan is not self.plan, boldness)

        return self._regridded(plan, refined)

    def _better_closure(self, plan: Plan, name: str, boldness: float) -> Plan:
        """Ask more of the closure. If that is not allowed, or did not help before, resolve it better."""
        closure, error = self.task.medium.layout.statement.closure, self.history[-1][name]
        stubborn = len(self.history) > 1 and error > 0.4 * self.history[-2][name]
        if isinstance(closure, DtN):
            return plan if closure.terms is not None else replace(plan, reflection=max(plan.reflection / 100, 1e-16))
        assert isinstance(closure, PML)
        if closure.cells is None and closure.profile is not None:
            plan = replace(plan, more_cells=2 * plan.more_cells)
        elif closure.profile is None and plan.reflection > 1e-14:
            factor = np.clip(5 * error / self.task.tolerance, 10, 1e3) ** boldness
            plan = replace(plan, reflection=plan.reflection / factor) if closure.cells is None else plan
        if (stubborn or closure.cells is not None) and plan.degree == self.plan.degree:
            plan = self._raised(plan, 1)
            if plan.degree == self.plan.degree and closure.cells is None and plan.facts is self.plan.facts:
                plan = self._regridded(plan, lambda grid: shrink(grid, 0.5 * (grid.labels == OPEN).any(axis=1)))
        return plan
