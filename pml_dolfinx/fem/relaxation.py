"""A cheap local inverse of an operator, for what a field of one degree less cannot hold.

It is block Jacobi, with a block for each edge, face and cell. The functions of an edge or a face go on into the cell
with the least energy, which leaves the blocks nearly independent at any degree (Sherwin and Casarin, J. Comput. Phys.
171, 2001). The blocks need not be exact, so they take each cell's mean coefficients.
"""

from functools import cache
from itertools import chain, pairwise

import numpy as np

from pml_dolfinx.fem.operator import Operator
from pml_dolfinx.fem.quadrature import on_nodes
from pml_dolfinx.fem.transfers import interpolation
from pml_dolfinx.fem.uniform_cells import reference_matrices
from pml_dolfinx.mesh.reference import ReferenceCell
from pml_dolfinx.support.arrays import Array, times
from pml_dolfinx.support.parallel import together

_DAMPING = 1 + 0.3j
"""The factor on the terms without derivatives. It keeps a block from resonating."""


@cache
def _surplus(cell_type: ReferenceCell, degree: int) -> tuple[Array, Array, list[slice]]:
    """Return the functions of each edge, face and the interior that have no energy in common with the lower degree's.

    They are columns of values at the nodes. Also return their values at their own entity's nodes alone, which are
    orthonormal, and the columns of each entity.
    """
    entities, topology = cell_type.element(degree).entity_dofs, cell_type.topology
    lower, raised = cell_type.element(degree - 1).entity_dofs, interpolation(cell_type, degree - 1, degree)
    energy = np.tensordot(cell_type.regular_metric, reference_matrices(cell_type, degree)[1:, 1:])
    functions, traces = np.eye(len(energy)), []
    for dim in range(1, cell_type.dim + 1):
        for corners, nodes, fewer in zip(topology[dim], entities[dim], lower[dim], strict=True):
            higher = zip(chain(*topology[dim + 1 :]), chain(*entities[dim + 1 :]), strict=True)
            rest = np.array([node for around, inside in higher if set(corners) < set(around) for node in inside], int)
            if nodes:
                functions[np.ix_(rest, nodes)] = -np.linalg.solve(energy[np.ix_(rest, rest)], energy[rest][:, nodes])
                common = functions[:, nodes].T @ energy @ functions[:, nodes] @ raised[nodes][:, fewer]
                surplus = np.linalg.qr(common, mode="complete")[0][:, len(fewer) :]
                traces.append(np.eye(len(energy))[:, nodes] @ surplus)
    ends = np.cumsum([0, *(own.shape[1] for own in traces)])
    return functions @ np.hstack(traces), np.hstack(traces), [slice(*pair) for pair in pairwise(ends)]


def _means(operator: Operator) -> Array:
    with together(operator.space.comm):
        return operator.assembler.mean_pointwise


def slenderness(operator: Operator) -> Array:
    """Return each cell's length over its width, as the equation sees it: 1 for a regular cell. It is collective."""
    root = np.linalg.inv(np.linalg.cholesky(operator.space.mesh.cell_type.regular_metric))
    stiffness = np.einsum("cssab->cab", _means(operator)[..., 1:, 1:])
    values = np.linalg.svd(root @ stiffness @ root.T, compute_uv=False)
    return np.sqrt(values[:, 0] / np.maximum(values[:, -1], 1e-30 * values[:, 0] + 1e-300))


class Relaxation:
    """The blocks of an operator of one field. Making and calling it are collective.

    Each cell inverts its own share of a block. The cells at an edge or a face are then weighted by their stiffness.

    Attributes:
        functions: What one degree less lacks, as columns of values at the nodes.
    """

    def __init__(self, operator: Operator) -> None:
        space, slots = operator.space, operator.space.slots
        self._space, self._constraints = space, operator.constraints
        distinct, which = np.unique(operator.assembler.originals, return_inverse=True)
        means, count = _means(operator)[distinct], len(distinct)
        means[:, :, :, 0, 0] *= _DAMPING
        self.functions, traces, self._parts = _surplus(space.mesh.cell_type, space.degree)
        self._traces = traces[: space.shared, traces[: space.shared].any(axis=0)]
        products = reference_matrices(space.mesh.cell_type, space.degree)
        stiffness, self._inverses = np.ones(space.shape[:2]), []
        for part in self._parts:
            own, size = self.functions[:, part], part.stop - part.start
            table = (own.T @ products @ own).reshape(len(products) ** 2, size**2)
            blocks = times(table.T, means.reshape(-1, len(table)).T).reshape(size, size, count, slots, slots)
            blocks = blocks.transpose(2, 0, 3, 1, 4).reshape(count, size * slots, size * slots)
            stiffness[:, traces[:, part].any(axis=1)] = abs(np.trace(blocks, axis1=1, axis2=2))[which, None]
            self._inverses.append(np.linalg.inv(blocks).astype(np.complex64)[which])
        shared = stiffness[:, : space.shared, None, None]
        self._weights = (shared / self._added_up(shared)).astype(np.float32)

    def _added_up(self, values: Array) -> Array:
        """Return in each cell the sum of all cells' values at its skeleton nodes."""
        nodes = self._space.nodes
        totals = self._space.total(nodes.ravel(), values.reshape(nodes.size, values.shape[2] * values.shape[3]))
        return totals[nodes].reshape(values.shape)

    def __call__(self, tested: Array) -> Array:
        """Return the blocks' answers to a load that was tested with the `functions`, as multiples of those."""
        traces, free_part, own = self._traces, self._constraints.free_part, tested.copy()
        # Neighbours have the same functions in other combinations, so they meet at the nodes.
        shared = own[:, : traces.shape[1]]
        shared[:] = on_nodes(traces.T, free_part(self._added_up(on_nodes(traces, shared))) * self._weights)
        for part, inverses in zip(self._parts, self._inverses, strict=True):
            block = own[:, part]
            block[:] = (inverses @ block.reshape(*inverses.shape[:2], own.shape[3])).reshape(block.shape)
        shared[:] = on_nodes(traces.T, free_part(self._added_up(on_nodes(traces, shared) * self._weights)))
        return own
