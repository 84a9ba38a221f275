"""Improving whichever parts of a plan are at fault, as far as the user's settings allow."""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from pml_dolfinx.adapt import marking, resolution
from pml_dolfinx.adapt.estimate import SAFETY
from pml_dolfinx.adapt.marking import ErrorIndicators
from pml_dolfinx.adapt.outcome import dominant
from pml_dolfinx.adapt.plan import Plan
from pml_dolfinx.adapt.planner import Planner
from pml_dolfinx.adapt.reference import GEOMETRY, LAYER, MESH, PORTS, TRUNCATION
from pml_dolfinx.mesh.mesh import OPEN, Mesh
from pml_dolfinx.mesh.refinement import shrink
from pml_dolfinx.model.boundaries import PML, DtN
from pml_dolfinx.physics.frequency_case import FrequencyCase
from pml_dolfinx.physics.layer_stretch import LayerStretch
from pml_dolfinx.support.frozen import frozen
from pml_dolfinx.support.parallel import on_root


@frozen(eq=False)
class Refiner:
    """One step of refinement.

    Attributes:
        layer: The layer that the plan gave.
        indicators: The cells' parts in the mesh's error, on rank 0.
        history: The errors by cause in each round so far.
    """

    planner: Planner
    case: FrequencyCase
    plan: Plan
    layer: LayerStretch | None
    indicators: ErrorIndicators | None
    history: list[dict[str, float]]

    def within_limits(self) -> Plan | str:
        """Return a better plan that fits, by a smaller step if need be, or the reason why there is none."""
        reason = ""
        for boldness in (1.0, 0.4, 0.1):
            better = self._refined(boldness)
            if isinstance(better, str) or not (reason := self.planner.why_too_large(better, self.case)):
                return better
        return reason

    def _refined(self, boldness: float) -> Plan | str:
        errors, plan = self.history[-1], self.plan
        worst = dominant(errors)
        least = max(0.4 * min(errors[worst], 1.5 * self.case.tolerance), 0.15 * errors[worst])
        faults = sorted((name for name in errors if errors[name] >= least), key=lambda name: -errors[name])
        if worst == GEOMETRY and plan.facts.deviation > 0 and plan.geometry_error > 1e-13:
            fresh = self.planner.fresh(self.case, plan.geometry_error / 100)
            return replace(plan, domain=fresh.domain, facts=fresh.facts, geometry_error=fresh.geometry_error)
        # The mesh comes first, since the error indicators belong to its present cells.
        for name in sorted(faults, key=lambda name: name != MESH):
            before = plan
            if name == MESH:
                plan = self._finer(errors[name], boldness)
            elif name == PORTS:
                plan = self._better_ports(plan)
            elif name in (LAYER, TRUNCATION):
                plan = self._better_closure(plan, name, boldness)
            if name == worst and plan is before is self.plan and errors[name] > self.case.tolerance:
                break
        if plan is not self.plan:
            return plan
        given = [name for name in ("degree", "mesh_size") if getattr(self.planner.settings, name) is not None]
        given = {MESH: given, LAYER: [*given, "settings of the layer"], TRUNCATION: ["number of terms"]}.get(worst, [])
        fixed = f"no better is possible with the given {' and '.join(given)}" if given else "it cannot be lowered"
        return f"the error comes from the {worst}, and {fixed}"

    def _raised(self, plan: Plan, steps: int) -> Plan:
        dim = self.case.medium.dim
        top = resolution.top_degree(dim, plan.facts.cells > resolution.MANY_CELLS)
        degree = min(self.plan.degree + steps, top + 2 * (dim == 2))
        return plan if self.planner.settings.degree or degree <= plan.degree else replace(plan, degree=degree)

    def _remeshed(self, plan: Plan, change: Callable[[Mesh], Mesh]) -> Plan:
        if self.planner.settings.mesh_size is not None:
            return plan
        better = self.planner.remeshed(plan, self.case, change)
        return plan if better.facts.cells == plan.facts.cells else better

    def _finer(self, error: float, boldness: float) -> Plan:
        """Raise the degree if the error is all over, and split the cells that a higher degree will not fix."""
        plan, indicators, wanted = self.plan, self.indicators, 0.45 * self.case.tolerance / SAFETY

        def is_widespread() -> bool:
            assert indicators is not None and plan.domain is not None
            return indicators.is_widespread(plan.domain.mesh, wanted)

        if self.planner.settings.mesh_size is not None or on_root(self.planner.comm, is_widespread):
            steps = math.ceil(boldness * math.log(max(error / (1.4 * SAFETY * wanted), 1.1), 4.5))
            plan = self._raised(plan, min(steps, 4 if self.case.medium.dim == 2 else 2))

        def refined(mesh: Mesh) -> Mesh:
            assert indicators is not None
            steps = plan.degree - self.plan.degree
            return marking.refined(mesh, indicators, plan.degree, steps, wanted, self.case.balls, boldness)

        return self._remeshed(plan, refined)

    def _better_ports(self, plan: Plan) -> Plan:
        """Keep more modes. If that did not help before, the modes themselves are too coarse, as near a cut-off."""
        if len(self.history) > 1 and self.history[-1][PORTS] > 0.4 * self.history[-2][PORTS]:
            return self._raised(plan, 2 if self.case.medium.dim == 2 else 1)
        return replace(plan, port_doublings=plan.port_doublings + 1)

    def _better_closure(self, plan: Plan, name: str, boldness: float) -> Plan:
        """Ask more of the closure. If that is not allowed, or did not help before, resolve it better."""
        closure, error = self.case.closure, self.history[-1][name]
        stubborn = len(self.history) > 1 and error > 0.4 * self.history[-2][name]
        if isinstance(closure, DtN):
            if closure.terms is not None:
                return plan
            plan = replace(plan, reflection=max(plan.reflection / 100, 1e-16))
            return self._raised(plan, 2) if stubborn else plan
        assert isinstance(closure, PML) and self.layer is not None
        cells = self.layer.cells
        if closure.cells is None and closure.profile is not None:
            plan = replace(plan, least_cells=2 * cells)
        elif closure.cells is None:
            factor = np.clip(5 * error / self.case.tolerance, 5, 1e3) ** boldness
            deeper = abs(sum(self.layer.lengths)) * (3 if stubborn else 1.15)
            more = cells + (stubborn or self.case.medium.dim == 2)
            plan = replace(plan, reflection=max(plan.reflection / factor, 1e-14), least_cells=more, least_depth=deeper)
        if (stubborn or closure.cells is not None) and plan.degree == self.plan.degree:
            plan = self._raised(plan, 1)
            if plan.degree == self.plan.degree and closure.cells is None and plan.facts is self.plan.facts:
                plan = self._remeshed(plan, lambda mesh: shrink(mesh, 0.5 * (mesh.facet_tags == OPEN).any(axis=1)))
        return plan
