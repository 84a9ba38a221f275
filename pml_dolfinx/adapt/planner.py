"""The plan for a band of frequencies: making it, keeping it within limits, and reusing its matrices."""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from pml_dolfinx.adapt import resolution
from pml_dolfinx.adapt.first_choice import Choice, Chooser, Wavenumbers
from pml_dolfinx.adapt.memory import GIB, Size, factors_compressed, factors_in_core
from pml_dolfinx.adapt.plan import MeshFacts, Plan
from pml_dolfinx.closures.dtn import DirichletToNeumann
from pml_dolfinx.closures.guide_closures import corrections
from pml_dolfinx.closures.ports import PortClosure
from pml_dolfinx.closures.rayleigh import Rayleigh
from pml_dolfinx.domain.domain import Domain
from pml_dolfinx.domain.summary import GeometrySummary
from pml_dolfinx.errors import InputError, PmlError
from pml_dolfinx.fem.discretisation import Discretisation, Workspace
from pml_dolfinx.fem.low_rank import Closure
from pml_dolfinx.fem.operator import FactorisedOperator
from pml_dolfinx.fem.space import Space
from pml_dolfinx.mesh.mesh import Mesh
from pml_dolfinx.model.boundaries import PML, DtN
from pml_dolfinx.model.specification import Settings
from pml_dolfinx.physics.frequency_case import FrequencyCase
from pml_dolfinx.physics.layer_stretch import LayerStretch
from pml_dolfinx.support.parallel import Comm, on_root, report, together

_AIM = 0.45
"""The share of the tolerance that the first mesh aims at."""
_COARSEST = 0.3
"""The largest error that a mesh is ever made for."""
_ROUGH = 1e-5
"""Down to this tolerance, the memory that is foreseen is that of compressed factors."""
_SOLID_SLACK = 1.4
"""A solid's layer is designed for the worst of its kinds of wave. In 3D, where a cell is dear, it may reflect more."""
_LONG_CELL = 2.5
"""A layer of one cell that is this many times as long as its distance from the sources can miss their near field. One
more degree hardly helps then, so the reference gets a second cell."""
_HIGH_DEGREE = 9
"""From this degree on, a few more cells let a layer reflect far less. At a low degree that would take dozens."""


class Planner:
    """Plans for frequencies that are close enough to share a mesh. Leaving its `with` block is collective.

    Attributes:
        why_coarser: Why the first plan is coarser than the tolerance asks, if it is.
        progress_comm: The communicator whose rank 0 reports progress.
    """

    def __init__(
        self,
        comm: Comm,
        coarse: Domain | None,
        summary: GeometrySummary,
        settings: Settings,
        band: list[FrequencyCase],
        memory: float,
    ) -> None:
        self.comm, self.summary, self.settings, self.band = comm, summary, settings, band
        self.progress_comm = band[0].fourier_comm if band[0].fourier_comm.size > 1 else comm
        self.wavenumbers = on_root(comm, lambda: Wavenumbers.of(summary, [case.medium for case in band]))
        self._chooser = None if coarse is None else Chooser(coarse, summary, band, self.wavenumbers, settings)
        self.why_coarser: str | None = None
        self._memory = memory
        self._plan: Plan | None = None
        self._reuses = len(band) > 1
        self._choice: Choice | None = None
        self._workspaces: dict[bool, tuple[tuple[object, ...], Workspace]] = {}
        self._travelling: dict[tuple[object, ...], int] = {}
        self._counts: dict[tuple[object, ...], int] = {}
        """The layer's cells, or the DtN terms, that a plan has had."""

    def __enter__(self) -> "Planner":
        return self

    def __exit__(self, kind: type[BaseException] | None, *_: object) -> None:
        # Freeing matrices is collective, so it must not be tried after a failure that other ranks may not share.
        if kind is None or self.comm.size == 1 or issubclass(kind, PmlError | GeneratorExit):
            for _key, workspace in self._workspaces.values():
                workspace.close()

    @property
    def _guided_contrast(self) -> float:
        """The greatest ratio of wave speeds in a rubbery solid whose surface runs through the layer, or else 1.

        Such a layer can reflect far more than its design foresees, and one more cell may not help. So in 2D it is
        designed for less, by the square of that ratio, and its reference gets two more cells.
        """
        rubbery = self.wavenumbers.rubbery
        return max((rubbery.get(region, 1.0) for guide in self.summary.guides for region in guide.regions), default=1.0)

    def _refusal(self, size: Size, reference: Size | None = None) -> str:
        """Return why a discretisation is too large, or nothing."""
        columns, settings = len(self.band[0].excitations), self.settings
        if settings.max_unknowns is not None and size.unknowns > settings.max_unknowns:
            return f"it would take about {size.unknowns:.2g} unknowns, and max_unknowns is {settings.max_unknowns}"
        options, summary = settings.petsc_options or {}, self.summary
        # Rough factors are given up at tight tolerances and in rubbery solids. Closures by modes may break symmetry.
        plain = not (self.wavenumbers.rubbery or summary.periods or summary.ports or summary.guides)
        storage = factors_in_core(options), plain and settings.tolerance >= _ROUGH and factors_compressed(options)
        need = size.bytes(columns, *storage)
        if settings.estimate_error:
            reference = reference or replace(size, degree=size.degree + 1)
            need = reference.bytes(3 * columns, *storage) + need * self._reuses
        if need > self._memory:
            return (
                f"it would take about {size.unknowns:.2g} unknowns and {need / GIB:.3g} GiB of memory, "
                f"and {self._memory / GIB:.3g} GiB are available"
            )
        return ""

    def why_too_large(self, plan: Plan, case: FrequencyCase) -> str:
        """Return why a plan is too large to factorise, or nothing."""
        plans = (plan, plan.reference()) if self.settings.estimate_error else (plan,)
        return self._refusal(*(item.size(self._layer(item, case), case.medium.dim) for item in plans))

    def choose(self, looser_than: float = 0.0) -> Choice:
        """Return the first choice. If the tolerance asks for too much, aim lower; if nothing fits, refuse."""

        def on_coarse_mesh() -> tuple[Choice, str | None]:
            assert self._chooser is not None
            why_coarser, error = self.why_coarser, max(_AIM * self.settings.tolerance, looser_than)
            while refusal := self._refusal((chosen := self._chooser.choose(min(error, _COARSEST))).size):
                if error >= _COARSEST:
                    raise self._too_large(why_coarser or refusal)
                why_coarser, error = why_coarser or refusal, 2 * error
            return chosen, why_coarser

        self._choice, self.why_coarser = on_root(self.comm, on_coarse_mesh)
        return self._choice

    def _too_large(self, reason: str | None) -> InputError:
        across = self.wavenumbers.highest * self.summary.diameter / (2 * math.pi)
        return InputError(
            f"The region is {across:.3g} wavelengths across at omega = {self.band[0].medium.omega:g}, and cannot be "
            f"solved: {reason}. Check length_unit, the units of the frequency and the materials, and any mesh_size or "
            "max_unknowns."
        )

    def current(self, case: FrequencyCase) -> Plan:
        """Return the plan that the last frequency ended with, or make the first."""
        looser_than = 0.0
        while self._plan is None:
            with case.watch("meshing"):
                chosen = self.choose(looser_than)
                report(self.progress_comm, f"Meshing, with about {chosen.size.cells:.0f} cells")
                plan = self.fresh(case, chosen.error)
                why_too_large = self.why_too_large(plan, case)
            if why_too_large and chosen.error >= _COARSEST:
                raise self._too_large(self.why_coarser or why_too_large)
            if why_too_large:
                self.why_coarser, looser_than = self.why_coarser or why_too_large, 3 * chosen.error
            else:
                self._plan = plan
        return self._plan

    def adopt(self, plan: Plan) -> Plan:
        """Make a plan the current one."""
        self._plan = plan
        self._counts.clear()
        return plan

    def fresh(self, case: FrequencyCase, geometry_error: float) -> Plan:
        """Return a plan with a new mesh of the first choice, whose cells follow the geometry to some error."""
        chosen, domain, degree = self._choice, None, 0
        assert chosen is not None
        with together(self.comm):
            if self._chooser is not None:
                domain, degree = self._chooser.build(
                    chosen, geometry_error, lambda cells: not self._refusal(replace(chosen.size, cells=cells))
                )
        reflection = resolution.reflection(case.medium.dim, chosen.error)
        if case.medium.dim == 3 and case.medium.has_vector and len(case.medium.fields) == 1:
            reflection *= _SOLID_SLACK
        if case.medium.has_vector and case.medium.dim == 2:
            # With no far field to take it from, the power of long waves is a small part of the flux into the layer.
            phase = abs(self.band[-1].background.wavenumbers).min(initial=np.inf) * self.summary.diameter / 4
            reflection = min(reflection, max(reflection * phase**2, reflection / 1000, 3e-7))
        plan = Plan(domain, self._facts(domain, case), self.comm.bcast(degree), reflection, geometry_error)
        if self._guided_contrast == 1 or case.medium.dim == 3 or plan.degree < _HIGH_DEGREE:
            return plan
        safer = replace(plan, reflection=reflection / self._guided_contrast**2)
        return plan if self.why_too_large(safer, case) else safer

    def _facts(self, domain: Domain | None, case: FrequencyCase) -> MeshFacts:
        def collect() -> MeshFacts:
            assert domain is not None
            return MeshFacts.of(domain, case.medium, case.balls)

        return on_root(self.comm, collect)

    def remeshed(self, plan: Plan, case: FrequencyCase, change: Callable[[Mesh], Mesh]) -> Plan:
        """Return a plan with the mesh that rank 0 makes of its own."""
        with together(self.comm):
            domain = plan.domain and replace(plan.domain, mesh=change(plan.domain.mesh))
        return replace(plan, domain=domain, facts=self._facts(domain, case))

    def _layer(self, plan: Plan, case: FrequencyCase, beyond: LayerStretch | None = None) -> LayerStretch | None:
        """Design the layer, with as many cells as either end of the band needs, so that all share one mesh."""
        pml = case.closure
        if not isinstance(pml, PML):
            return None
        cells, depth = 0, 0.0
        if beyond is not None and beyond.profile is None:
            # In 3D it is enough that the reference has no fewer unknowns across the layer.
            assert plan.facts.exposure is not None
            long = abs(beyond.lengths[0]) > _LONG_CELL * plan.facts.exposure.clearance
            fewest = max(math.ceil(beyond.cells * (plan.degree - 1) / plan.degree), 1 + long)
            cells = beyond.cells + 1 + (self._guided_contrast > 1) if case.medium.dim == 2 else fewest
            depth = 1.2 * abs(sum(beyond.lengths))
        key = (plan.facts, plan.degree, plan.reflection, plan.least_cells)
        if self._reuses and key not in self._counts:
            self._counts[key] = max(plan.layer(pml, end.background).cells for end in (self.band[0], self.band[-1]))
        layer = plan.layer(pml, case.background, max(self._counts.get(key, 0), cells), depth)
        self._counts[key] = layer.cells
        return layer

    def _closures(self, plan: Plan, case: FrequencyCase) -> list[Closure]:
        """Return the closures that work by modes, with no fewer than earlier in the band, so that the pattern stays."""
        if not isinstance(case.closure, DtN):
            return []
        key = (plan.facts, plan.degree, plan.reflection, plan.least_cells)
        self._counts[key] = max(plan.terms(case.closure, case.background), self._counts.get(key, 0))
        return [(Rayleigh if self.summary.periods else DirichletToNeumann)(self._counts[key])]

    def _guide_closures(self, plan: Plan, case: FrequencyCase, layer: LayerStretch | None) -> list[Closure]:
        """Return the ports, and the layer's correction for each guide that may have backward waves in the band."""
        closures: list[Closure] = [
            PortClosure(plane, plan.reflection, plan.port_doublings, plan.is_reference, self._travelling)
            for plane in self.summary.ports
        ]
        if layer is not None and plan.facts.exposure is not None:
            media = [own.medium for own in (case, self.band[0], self.band[-1])]
            closures += corrections(self.summary.guides, media, layer, plan.facts.exposure.clearance)
        return closures

    def discretise(
        self, plan: Plan, case: FrequencyCase, beyond: Discretisation | None = None, layer: LayerStretch | None = None
    ) -> Discretisation:
        """Return a plan's discretisation, on the mesh and matrices of the last frequency if they still serve.

        Unless a `layer` is given, a reference's is deeper than that of the discretisation `beyond` which it goes.
        """
        with case.watch("meshing"):
            layer = layer or self._layer(plan, case, beyond.layer if beyond else None)
            closures = self._closures(plan, case)
            key = (plan.facts, plan.degree, layer and (layer.cells, layer.thickness, layer.box))
            known = self._workspaces.get(plan.is_reference)
            if known is None or known[0] != key:
                if known is not None:
                    known[1].close()
                part = plan.distribute(self.comm, layer, 1e-6 * self.summary.diameter)
                space = Space(self.comm, part, plan.degree, case.medium, beyond.space if beyond else None)
                known = key, Workspace(space, case.medium, self.settings.petsc_options or {})
                self._workspaces[plan.is_reference] = known
        if not plan.is_reference:
            omega, unknowns = case.medium.omega, known[1].space.unknowns
            report(self.progress_comm, f"Solving omega = {omega:g} with {unknowns} unknowns of degree {plan.degree}")
        return Discretisation(known[1], layer, closures + self._guide_closures(plan, case, layer))

    def keep_only_factors(self, factorised: FactorisedOperator) -> None:
        """Free an operator's matrix, unless the next frequency will fill it again."""
        if not self._reuses:
            factorised.matrix.factors.keep_only_factors()

    def release(self, discretisation: Discretisation) -> None:
        """Free a discretisation's factors, unless the next frequency will reuse their pattern."""
        if not self._reuses:
            discretisation.workspace.close()


def bands(omegas: list[float]) -> list[list[int]]:
    """Group the indices of frequencies, each group from its highest down to no less than 0.7 of that."""
    groups: list[list[int]] = []
    for index in np.argsort(-np.array(omegas), kind="stable").tolist():
        if not groups or omegas[index] < 0.7 * omegas[groups[-1][0]]:
            groups.append([])
        groups[-1].append(index)
    return groups
