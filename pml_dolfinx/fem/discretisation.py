"""A frozen discretisation, which gives an operator at any frequency."""

from collections.abc import Mapping, Sequence
from functools import cached_property, partial
from typing import Any

import numpy as np

from pml_dolfinx.domain.summary import open_tags
from pml_dolfinx.fem.assembly import Assembler
from pml_dolfinx.fem.constraints import Constraints
from pml_dolfinx.fem.low_rank import Closure, LowRankBlock
from pml_dolfinx.fem.operator import Operator
from pml_dolfinx.fem.skeleton import Group, SkeletonMatrix
from pml_dolfinx.fem.space import Space
from pml_dolfinx.mesh.mesh import LAYER
from pml_dolfinx.model.boundaries import Port
from pml_dolfinx.physics.frequency_case import FrequencyCase
from pml_dolfinx.physics.layer_stretch import LayerStretch
from pml_dolfinx.physics.medium import Medium
from pml_dolfinx.support.arrays import Array
from pml_dolfinx.support.frozen import frozen
from pml_dolfinx.support.parallel import together


class Workspace:
    """A space with the constraints and matrices that are kept from one frequency or mode to the next.

    Every method is collective.
    """

    def __init__(self, space: Space, medium: Medium, options: Mapping[str, Any]) -> None:
        self.space, self._tags, self._options = space, medium.tags, options
        self._constraints: dict[bytes, Constraints] = {}
        self._of_layer: dict[Constraints, Constraints] = {}
        self._matrices: dict[Constraints, tuple[int, SkeletonMatrix]] = {}

    @cached_property
    def open_nodes(self) -> Array:
        """Marks the skeleton nodes on the open boundary, in the cells inside it."""
        mesh = self.space.mesh
        return self.space.on(np.isin(mesh.facet_tags, open_tags(self._tags))) & (mesh.cell_tags != LAYER)[:, None]

    @cached_property
    def port_nodes(self) -> Array:
        """Marks the skeleton nodes on the ports."""
        return self.space.on(np.isin(self.space.mesh.facet_tags, self._tags.facet_tags(Port)))

    def constraints(self, medium: Medium, order: int) -> Constraints:
        """Return the constraints of a Fourier order."""
        if (kind := Constraints.kind(medium, order)) not in self._constraints:
            self._constraints[kind] = Constraints(self.space, medium, order)
        return self._constraints[kind]

    def constraints_of_layer(self, constraints: Constraints) -> Constraints:
        """Return constraints that also hold all nodes of the cells inside the layer."""
        if constraints not in self._of_layer:
            inner = self.space.nodes[: self.space.inner_cells].ravel()
            votes = self.space.total(inner, np.ones((len(inner), 1)))[self.space.nodes, 0]
            self._of_layer[constraints] = constraints.within(votes == 0)
        return self._of_layer[constraints]

    def matrix(
        self, constraints: Constraints, phases: Array | None, groups: Sequence[Group], blocks: Sequence[LowRankBlock]
    ) -> SkeletonMatrix:
        """Return a matrix with the right pattern: the last one, with its symbolic factorisation, if it fits."""
        bordered = self.space.comm.allreduce(
            sum(hash(p.rule.cells.tobytes()) for block in blocks for p in block.pieces)
        )
        if (known := self._matrices.get(constraints)) is not None:
            matrix, terms = known[1], sum(len(block.weights) for block in blocks)
            symmetric = phases is None and all(block.symmetric for block in blocks)
            if known[0] == bordered and matrix.extra >= terms and matrix.symmetric == symmetric:
                matrix.phases = phases
                return matrix
            self._matrices.pop(constraints)[1].factors.close()
        self._matrices[constraints] = (
            bordered,
            SkeletonMatrix(self.space, constraints, groups, blocks, self._options, phases),
        )
        return self._matrices[constraints][1]

    def close(self) -> None:
        """Free the matrices."""
        while self._matrices:
            self._matrices.popitem()[1][1].factors.close()


@frozen(eq=False)
class Discretisation:
    """A space, the stretch of its layer, and the closures that work by modes."""

    workspace: Workspace
    layer: LayerStretch | None
    closures: Sequence[Closure]

    @property
    def space(self) -> Space:
        """The Lagrange space."""
        return self.workspace.space

    def at(self, case: FrequencyCase, order: int = 0) -> Operator:
        """Return the operator of a case, whose frequency may be complex, for the modes ±`order`. It is collective."""
        space = self.space
        with case.watch("elements"):
            with together(space.comm):
                assembler = Assembler(space.part, space.degree, case.medium, order, self.layer)
            blocks = [closure.block(space, case, order) for closure in self.closures]
            constraints = self.workspace.constraints(case.medium, order)
            wavevector = case.background.floquet_wavevector
            phases = None if wavevector is None else space.floquet_phases(wavevector)
        return Operator(
            space, case, assembler, constraints, blocks, partial(self.workspace.matrix, constraints, phases)
        )

    def layer_of(self, operator: Operator) -> Operator:
        """Return the layer's part of one of its operators, with the open boundary held. It is collective."""
        constraints = self.workspace.constraints_of_layer(operator.constraints)
        matrix_for = partial(self.workspace.matrix, constraints, None)
        return Operator(self.space, operator.case, operator.assembler.of_layer(), constraints, (), matrix_for)
