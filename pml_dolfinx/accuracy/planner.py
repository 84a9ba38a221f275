"""The plan for a band of frequencies: making it, keeping it within limits, and reusing its matrices."""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from pml_dolfinx.accuracy import choice
from pml_dolfinx.accuracy.choice import Choice, Waves
from pml_dolfinx.accuracy.memory import GIB, Size
from pml_dolfinx.accuracy.plan import Facts, Plan
from pml_dolfinx.algebra.absorber import Absorber
from pml_dolfinx.algebra.solver import Solver, Task, Workspace
from pml_dolfinx.meshing.mesher import Meshed
from pml_dolfinx.meshing.survey import Survey
from pml_dolfinx.model.boundaries import PML, DtN
from pml_dolfinx.model.errors import InputError, PmlError
from pml_dolfinx.model.statement import Settings
from pml_dolfinx.parallel import Comm, on_root, report, together

_AIM = 0.35
"""The share of the tolerance that the first mesh aims at."""
_REFLECTION = 0.1
"""The share that the first closure aims at."""


class Planner:
    """Plans for frequencies that are close enough to share a mesh. Leaving its `with` block is collective.

    Attributes:
        cutback: Why the first plan is coarser than the tolerance asks, if it is.
        voice: The communicator whose rank 0 reports progress.
    """

    def __init__(
        self, comm: Comm, coarse: Meshed | None, survey: Survey, settings: Settings, band: list[Task], memory: float
    ) -> None:
        self.comm, self.coarse, self.survey, self.settings, self.band = comm, coarse, survey, settings, band
        self.voice = band[0].team if band[0].team.size > 1 else comm
        self.waves = Waves.of(survey, [task.medium for task in band])
        self.cutback: str | None = None
        self._memory = memory
        self._plan: Plan | None = None
        self._reuses = len(band) > 1
        self._choice: Choice | None = None
        self._workspaces: dict[bool, tuple[tuple[object, ...], Workspace]] = {}
        self._layer_cells: dict[tuple[object, ...], int] = {}

    def __enter__(self) -> "Planner":
        return self

    def __exit__(self, kind: type[BaseException] | None, *_: object) -> None:
        # Freeing matrices is collective, so it must not be tried after a failure that other ranks may not share.
        if kind is None or self.comm.size == 1 or issubclass(kind, PmlError | GeneratorExit):
            for _key, workspace in self._workspaces.values():
                workspace.close()

    def _refusal(self, simplex: bool, degree: int, cells: float, reference_cells: float | None = None) -> str:
        """Return why a discretisation is too large, or nothing."""
        task, settings = self.band[0], self.settings
        size = Size(task.medium.dim, simplex, degree, task.medium.components, cells)
        if settings.max_unknowns is not None and size.unknowns > settings.max_unknowns:
            return f"it would take about {size.unknowns:.2g} unknowns, and max_unknowns is {settings.max_unknowns}"
        options = settings.petsc_options or {}
        in_core = not any(int(options.get(f"mat_mumps_icntl_{number}") or 0) for number in (22, 35))
        need = size.bytes(len(task.excitations), in_core)
        if settings.estimate_error:
            larger = replace(size, degree=degree + 1, cells=reference_cells or cells)
            need = larger.bytes(3 * len(task.excitations), in_core) + need * self._reuses
        if need > self._memory:
            return (
                f"it would take about {size.unknowns:.2g} unknowns and {need / GIB:.3g} GiB of memory, "
                f"and {self._memory / GIB:.3g} GiB are available"
            )
        return ""

    def objection(self, plan: Plan, task: Task) -> str:
        """Return why a plan is too large to factorise, or nothing."""
        plans = (plan, plan.reference()) if self.settings.estimate_error else (plan,)
        cells = [item.cells_with(self._absorber(item, task), task.medium.dim) for item in plans]
        return self._refusal(plan.facts.simplex, plan.degree, *cells)

    def choose(self, looser_than: float = 0.0) -> Choice:
        """Return the first choice. If the tolerance asks for too much, aim lower; if nothing fits, refuse."""

        def on_coarse_mesh() -> tuple[Choice, str | None]:
            assert self.coarse is not None
            task, cutback = self.band[0], self.cutback
            error = max(_AIM * task.tolerance, 2 * looser_than)
            while True:
                chosen = choice.choose(self.coarse, self.survey, self.waves, task.balls, self.settings, min(error, 0.3))
                if not (refusal := self._refusal(self.coarse.grid.shape.simplex, chosen.degree, chosen.cells)):
                    return chosen, cutback
                cutback, error = cutback or refusal, 2 * error
                if error > 0.6:
                    raise self._too_large(cutback)

        self._choice, self.cutback = on_root(self.comm, on_coarse_mesh)
        return self._choice

    def _too_large(self, reason: str | None) -> InputError:
        across = self.waves.highest * self.survey.diameter / (2 * math.pi)
        return InputError(
            f"The region is {across:.3g} wavelengths across at omega = {self.band[0].medium.omega:g}, and cannot be "
            f"solved: {reason}. Check the units of the geometry, the frequency and the materials, and any mesh_size; "
            "or raise the limit."
        )

    def current(self, task: Task) -> Plan:
        """Return the plan that the last frequency ended with, or make the first."""
        looser_than = 0.0
        while self._plan is None:
            with task.watch("meshing"):
                chosen = self.choose(looser_than)
                report(self.voice, f"Meshing for degree {chosen.degree}, with about {chosen.cells:.0f} cells")
                meshed, facts = self._meshed(task, lambda: self._build(task, self._choice.error))  # type: ignore[union-attr]
            plan = Plan(meshed, facts, chosen.degree, chosen.error * _REFLECTION / _AIM, chosen.error)
            if objection := self.objection(plan, task):
                self.cutback, looser_than = self.cutback or objection, 2 * chosen.error
                if looser_than > 0.5:
                    raise self._too_large(self.cutback)
            else:
                self._plan = plan
        return self._plan

    def adopt(self, plan: Plan) -> Plan:
        """Make a plan the current one."""
        self._plan = plan
        self._layer_cells.clear()
        return plan

    def _build(self, task: Task, geometry_error: float) -> Meshed:
        coarse, chosen = self.coarse, self._choice
        assert coarse is not None and chosen is not None

        def fits(cells: float) -> bool:
            return not self._refusal(coarse.grid.shape.simplex, chosen.degree, cells)

        return choice.build(
            coarse, self.survey, task.medium, self.waves, task.balls, self.settings, chosen, geometry_error, fits
        )

    def _meshed(self, task: Task, make: Callable[[], Meshed]) -> tuple[Meshed | None, Facts]:
        meshed = facts = None
        with together(self.comm):
            if self.comm.rank == 0:
                meshed = make()
                facts = Facts.of(meshed, task.medium, task.balls)
        return meshed, self.comm.bcast(facts)

    def with_mesh(self, plan: Plan, task: Task, make: Callable[[], Meshed]) -> Plan:
        """Return a plan with the mesh that rank 0 makes."""
        meshed, facts = self._meshed(task, make)
        return replace(plan, meshed=meshed, facts=facts)

    def remeshed(self, plan: Plan, task: Task, geometry_error: float) -> Plan:
        """Return a plan whose cells follow the geometry more closely."""
        return self.with_mesh(
            replace(plan, geometry_error=geometry_error), task, lambda: self._build(task, geometry_error)
        )

    def _absorber(self, plan: Plan, task: Task, beyond: Absorber | None = None) -> Absorber | None:
        """Design the layer, with as many cells as either end of the band needs, so that all share one mesh."""
        layer = task.medium.layout.statement.closure
        if not isinstance(layer, PML):
            return None
        depth = 1.2 * abs(sum(beyond.lengths)) if beyond is not None else 0.0
        key = (plan.facts, plan.degree, plan.reflection)
        if self._reuses and key not in self._layer_cells:
            self._layer_cells[key] = max(
                plan.absorber(layer, end.exterior).cells for end in (self.band[0], self.band[-1])
            )
        absorber = plan.absorber(layer, task.exterior, self._layer_cells.get(key, 0), depth)
        self._layer_cells[key] = absorber.cells
        return absorber

    def solver(self, plan: Plan, task: Task, beyond: Solver | None = None) -> Solver:
        """Return the solver of a plan, on the mesh and matrices of the last frequency if they still serve."""
        layout = task.medium.layout
        with task.watch("meshing"):
            absorber = self._absorber(plan, task, beyond and beyond.absorber)
            closure = layout.statement.closure
            terms = plan.terms(closure, task.exterior, task.medium.axisymmetric) if isinstance(closure, DtN) else None
            key = (plan.facts, plan.degree, absorber and (absorber.cells, absorber.thickness, absorber.box))
            known = self._workspaces.get(plan.is_reference)
            if known is None or known[0] != key:
                if known is not None:
                    known[1].close()
                part = plan.distribute(self.comm, absorber)
                known = key, Workspace(self.comm, part, plan.degree, layout, task.medium.components, plan.facts.slack)
                self._workspaces[plan.is_reference] = known
        if not plan.is_reference:
            omega, unknowns = task.medium.omega, known[1].space.unknowns
            report(self.voice, f"Solving omega = {omega:g} with {unknowns} unknowns of degree {plan.degree}")
        return Solver(task, known[1], absorber, terms, self.settings.petsc_options or {})

    def set_aside(self, solver: Solver) -> None:
        """Free a solver's factors, unless the next frequency will reuse their pattern."""
        if not self._reuses:
            solver.workspace.close()


def bands(omegas: list[float]) -> list[list[int]]:
    """Group the indices of frequencies, each group from its highest down to no less than 0.7 of that."""
    groups: list[list[int]] = []
    for index in np.argsort(-np.array(omegas), kind="stable").tolist():
        if not groups or omegas[index] < 0.7 * omegas[groups[-1][0]]:
            groups.append([])
        groups[-1].append(index)
    return groups
