"""Solving one discretisation at one frequency, for several excitations and as many Fourier modes as they need."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from pml_dolfinx.closures import dtn
from pml_dolfinx.domain.summary import open_tags
from pml_dolfinx.domain.tags import Tags
from pml_dolfinx.fem.assembly import Assembler
from pml_dolfinx.fem.discrete_field import DiscreteField, ExcludedBalls, FourierMode, Norm
from pml_dolfinx.fem.loads import Column, Loads
from pml_dolfinx.fem.operator import Solved, System
from pml_dolfinx.fem.space import Skeleton, Space
from pml_dolfinx.linalg.factorisation import Factorisation
from pml_dolfinx.mesh.distribution import MeshPart
from pml_dolfinx.mesh.mesh import AXIS, END, LAYER, OPEN
from pml_dolfinx.model.boundaries import Dirichlet
from pml_dolfinx.physics.background import Background
from pml_dolfinx.physics.excitation import Excitation
from pml_dolfinx.physics.layer_stretch import LayerStretch
from pml_dolfinx.physics.medium import Medium
from pml_dolfinx.support.arrays import Array
from pml_dolfinx.support.parallel import Comm, report, together
from pml_dolfinx.support.stopwatch import Stopwatch

_MOST_MODES = 2000


@dataclass(frozen=True, eq=False)
class FrequencyCase:
    """What is to be solved at one frequency, whatever the discretisation.

    Attributes:
        mode: The one Fourier mode that was asked for.
        least_order: The Fourier order up to which the materials can guide a wave around the axis.
        floor: For each excitation, the norm below which a scattered field is only the rounding of the known one.
        team: The ranks among which Fourier modes are dealt out. Each then holds the whole mesh.
    """

    medium: Medium
    exterior: Background
    excitations: Sequence[Excitation]
    tolerance: float
    balls: ExcludedBalls
    mode: int | None
    least_order: int
    floor: Array
    team: Comm
    watch: Stopwatch

    @property
    def sums_modes(self) -> bool:
        """Whether the field is a Fourier series."""
        return self.medium.axisymmetric and self.mode is None and any(item.off_axis for item in self.excitations)

    def columns(self, order: int) -> list[Column]:
        """Return the right-hand facets of one order. N and −N share a matrix."""
        modes = [self.mode] if self.mode is not None else [order, -order] if order else [0]
        return [(excitation, mode) for mode in modes for excitation in self.excitations]


class Workspace:
    """A distributed space and its matrices, kept from one frequency or mode to the next. `close` is collective."""

    def __init__(self, comm: Comm, part: MeshPart, degree: int, tags: Tags, components: int, slack: float) -> None:
        self.space, self.tags, self.slack = Space(comm, part, degree, components), tags, slack
        self._factorisations: dict[bool, Factorisation] = {}

    @cached_property
    def open_nodes(self) -> Array:
        """Marks the skeleton nodes on the open boundary, in the cells inside it."""
        return self.space.on(list(open_tags(self.tags))) & (self.space.mesh.cell_tags != LAYER)[:, None]

    def zero_tags(self, order: int) -> list[int]:
        """Return where the field vanishes: on the layer's outer face, and on the axis for every mode but 0."""
        return [END, AXIS] if order else [END]

    def fixed_tags(self, order: int) -> list[int]:
        """Return where the field is fixed."""
        return self.zero_tags(order) + self.tags.facet_tags(Dirichlet)

    def factorisation(self, order: int, border: int, options: Mapping[str, Any]) -> Factorisation:
        """Return a matrix with the right pattern: the one used before, if it fits."""
        known = self._factorisations.get(order > 0)
        if known is not None and len(known.skeleton.border) == border:
            return known
        if known is not None:
            known.close()
        skeleton = Skeleton(self.space, self.fixed_tags(order), border)
        self._factorisations[order > 0] = Factorisation(skeleton, self.space.on([OPEN] * (border > 0)), options)
        return self._factorisations[order > 0]

    def close(self) -> None:
        """Free the matrices."""
        while self._factorisations:
            self._factorisations.popitem()[1].close()


@dataclass(frozen=True, eq=False)
class Solver:
    """A case on one discretisation. `terms` is the highest order of the DtN map, if there is one."""

    case: FrequencyCase
    workspace: Workspace
    absorber: LayerStretch | None
    terms: int | None
    options: Mapping[str, Any]

    @cached_property
    def norm(self) -> Norm:
        """The norm that the tolerance refers to."""
        space = self.workspace.space
        return Norm(space.mesh, space.degree, self.case.medium.axisymmetric, self.case.balls)

    def solve(self, order: int) -> tuple[System, Array, Solved]:
        """Factorise one Fourier order and solve its columns. Return the system, the loads and the answer."""
        case, workspace, space = self.case, self.workspace, self.workspace.space
        with case.watch("elements"), together(space.comm):
            assembler = Assembler(space.mesh, space.degree, case.medium, order, self.absorber)
            border = dtn.LowRankBlock.none()
            if self.terms is not None:
                border = dtn.border(space.mesh, space.degree, case.medium, case.exterior, self.terms, order)
        with case.watch("assembly"):
            size = 0 if self.terms is None else 1 + self.terms * (1 if case.medium.axisymmetric else 2)
            factors = workspace.factorisation(order, size, self.options)
        system = System(assembler, border, factors, case.watch)
        with case.watch("loads"):
            loads = Loads(space, assembler, case.exterior, case.columns(order), workspace.slack)
            with_data = case.mode is not None or order == 0
            load, fixed = loads.load(with_data), loads.fixed(with_data, space.on(workspace.zero_tags(order)))
        return system, load, system.solve(load, fixed, case.tolerance)

    def flux(self, system: System, solved: Solved) -> Array:
        """Return the residual at the open nodes without the absorbing terms, which is the flux. It spoils `solved`."""
        system.assembler.add_walls(solved.u, solved.element_residual, only_absorbing=True)
        nodes, components = system.assembler.table.shape[2], self.workspace.space.components
        return -solved.element_residual.reshape(len(solved.u), nodes, components, solved.u.shape[2])[
            np.nonzero(self.workspace.open_nodes)
        ]

    def _components(self, order: int) -> tuple[list[FourierMode], Array, Array]:
        """Return each column's component and the error of its solve, and the norm of the order in each excitation."""
        case, space = self.case, self.workspace.space
        system, _, solved = self.solve(order)
        shape = (len(space.mesh), system.assembler.table.shape[2], space.components, solved.u.shape[2])
        values, flux = solved.u.reshape(shape), self.flux(system, solved)
        components = [
            FourierMode(mode, values[..., i], flux[..., i]) for i, (_, mode) in enumerate(case.columns(order))
        ]
        squares = space.comm.allreduce(self.norm.squares(values).sum(axis=0)) if case.sums_modes else solved.error
        return components, solved.error, np.sqrt(squares.reshape(-1, len(case.excitations)).sum(axis=0))

    def waves(self) -> list[DiscreteField]:
        """Solve for every excitation."""
        case, space, count = self.case, self.workspace.space, len(self.case.excitations)
        omitted = np.zeros(count)
        if case.sums_modes:
            orders, omitted = self._series()
        else:
            orders = [self._components(abs(case.mode or 0))]
        components = [component for order, _, _ in orders for component in order]
        errors = np.concatenate([error for _, error, _ in orders]).reshape(-1, count).max(axis=0)
        open_boundary = np.argwhere(self.workspace.open_nodes)
        return [
            DiscreteField(
                *(
                    space.comm,
                    space.part,
                    space.degree,
                    case.medium,
                    case.exterior,
                    excitation,
                    self.absorber,
                    case.balls,
                ),
                *(
                    open_boundary,
                    components[index::count],
                    case.mode,
                    omitted[index],
                    errors[index],
                    self.workspace.slack,
                ),
            )
            for index, excitation in enumerate(case.excitations)
        ]

    def _series(self) -> tuple[list[tuple[list[FourierMode], Array, Array]], Array]:
        """Add Fourier orders until the rest, taken to fall geometrically, is far below the tolerance."""
        case, team = self.case, self.case.team
        # Sources set evenly around the axis cancel all but every n-th mode.
        window = max(2, *(excitation.off_axis for excitation in case.excitations))
        orders: list[tuple[list[FourierMode], Array, Array]] = []
        while True:
            with together(team):
                own = self._components(len(orders) + team.rank)
            for order in team.allgather(own) if team.size > 1 else [own]:
                orders.append(order)
                sizes = np.array([size for _, _, size in orders])
                last, before = sizes[-window:].max(axis=0), sizes[: -window or None][-window:].max(axis=0, initial=0)
                ratio = np.minimum((last / np.maximum(before, 1e-300)) ** (1 / window), 0.99)
                rest = last * ratio**2 / np.sqrt(1 - ratio**2)
                total = np.sqrt((sizes**2).sum(axis=0)) + case.floor
                done = len(orders) > max(case.least_order, window) and (last <= 0.1 * case.tolerance * total).all()
                if (done and (rest <= 0.1 * case.tolerance * total).all()) or len(orders) > _MOST_MODES:
                    return orders, rest
                if len(orders) % 10 == 0:
                    report(
                        team if team.size > 1 else self.workspace.space.comm, f"Fourier orders solved: {len(orders)}"
                    )
