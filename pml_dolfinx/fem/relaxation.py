"""A cheap local inverse of an operator, for what a field of one degree less cannot hold.

It is block Jacobi, with a block for each edge, face and cell. The functions of an edge or a face go on into the cell
with the least energy, which leaves the blocks nearly independent at any degree (Sherwin and Casarin, J. Comput. Phys.
171, 2001). The blocks need not be exact, so they take each cell's mean coefficients.
"""

from functools import cache
from itertools import chain

import numpy as np

from pml_dolfinx.fem.assembly import reference_matrices
from pml_dolfinx.fem.operator import Operator
from pml_dolfinx.fem.quadrature import on_nodes
from pml_dolfinx.mesh.reference import ReferenceCell
from pml_dolfinx.support.arrays import Array, times
from pml_dolfinx.support.parallel import together

_DAMPING = 1 + 0.3j
"""The factor on the terms without derivatives. It keeps a block from resonating."""


@cache
def _functions(cell_type: ReferenceCell, degree: int) -> tuple[list[Array], Array]:
    """Return the nodes of the edges and of the faces, each (entities, nodes), and the functions as columns.

    The first columns belong to the skeleton's nodes. The rest are the interior's, less those of one degree lower.
    """
    entities, topology, dim = cell_type.element(degree).entity_dofs, cell_type.topology, cell_type.dim
    energy = np.tensordot(cell_type.regular_metric, reference_matrices(cell_type, degree)[1:, 1:])
    functions = np.eye(len(energy))
    for own in range(1, dim):
        for corners, nodes in zip(topology[own], entities[own], strict=True):
            parts = zip(chain(*topology[own + 1 :]), chain(*entities[own + 1 :]), strict=True)
            rest = np.array([node for around, inside in parts if set(corners) < set(around) for node in inside], int)
            functions[np.ix_(rest, nodes)] = -np.linalg.solve(energy[np.ix_(rest, rest)], energy[np.ix_(rest, nodes)])
    shared, lower = len(energy) - len(entities[dim][0]), cell_type.element(degree - 1).entity_dofs[dim][0]
    held = cell_type.values(degree - 1, cell_type.nodes(degree))[shared:, lower]
    surplus = np.linalg.qr(energy[shared:, shared:] @ held, mode="complete")[0][:, len(lower) :]
    skeleton = [np.array(entities[own]) for own in range(1, dim) if entities[own][0]]
    return skeleton, np.hstack([functions[:, :shared], functions[:, shared:] @ surplus])


def _inverses(blocks: Array, free: Array) -> Array:
    """Return the inverse of each block between its free unknowns, and zero for the others."""
    both = free[:, :, None] & free[:, None, :]
    return np.linalg.inv(np.where(both, blocks, np.eye(free.shape[1], dtype=blocks.dtype))) * both


def _means(operator: Operator) -> Array:
    with together(operator.space.comm):
        return operator.assembler.mean_pointwise


def slenderness(operator: Operator) -> Array:
    """Return each cell's length over its width, as the equation sees it: 1 for a regular cell. It is collective."""
    root = np.linalg.inv(np.linalg.cholesky(operator.space.mesh.cell_type.regular_metric))
    stiffness = np.einsum("cssab->cab", _means(operator)[..., 1:, 1:])
    values = np.linalg.svd(root @ stiffness @ root.T, compute_uv=False)
    return np.sqrt(values[:, 0] / np.maximum(values[:, -1], 1e-300))


class Relaxation:
    """The blocks of an operator of one field. Making and calling it are collective."""

    def __init__(self, operator: Operator) -> None:
        space, constraints = operator.space, operator.constraints
        self._space, count, slots, cell_type = space, len(space.mesh), space.slots, space.mesh.cell_type
        skeleton, self._functions = _functions(cell_type, space.degree)
        means = _means(operator).astype(np.complex64)
        means[:, :, :, 0, 0] *= _DAMPING
        products = reference_matrices(cell_type, space.degree)

        def blocks(columns: Array) -> Array:
            """Return each cell's matrix between some functions, (cells, functions, slots, functions, slots)."""
            own, size = self._functions[:, columns], len(columns)
            table = (own.T @ products @ own).reshape(len(products) ** 2, size**2)
            summed = times(table.T, means.reshape(-1, len(table)).T)
            return summed.reshape(size, size, count, slots, slots).transpose(2, 0, 3, 1, 4)

        interior = np.arange(space.shared, self._functions.shape[1])
        size = len(interior) * slots
        self._interior = np.linalg.inv(blocks(interior).reshape(count, size, size))
        numbers = space.global_numbers
        free = np.zeros((len(numbers), slots), dtype=bool)
        free[space.nodes] = constraints.free | (constraints.turned >= 0)[..., None]
        self._skeleton: list[tuple[Array, Array]] = []
        for entities in skeleton:
            # Each node collects its row of its block, with the columns in an order on which all ranks agree.
            nodes, size = space.nodes[:, entities], entities.shape[1] * slots
            order = numbers[nodes].argsort(axis=2)
            rows = np.stack([blocks(columns) for columns in entities], axis=1)
            rows = np.take_along_axis(rows, order[:, :, None, None, :, None], axis=4)
            totals = space.total(nodes.ravel(), rows.reshape(-1, slots * size))
            nodes = np.take_along_axis(nodes, order, axis=2).reshape(-1, entities.shape[1])
            nodes = nodes[np.unique(nodes[:, 0], return_index=True)[1]]
            inverses = _inverses(totals[nodes].reshape(-1, size, size), free[nodes].reshape(-1, size))
            self._skeleton.append((nodes, inverses))

    def __call__(self, load: Array) -> Array:
        """Return the sum of the blocks' answers to a load."""
        shared, (slots, columns) = self._space.shared, load.shape[2:]
        tested = on_nodes(self._functions.T, load)
        totals = self._space.total(self._space.nodes.ravel(), tested[:, :shared].reshape(-1, slots * columns))
        answers = np.zeros_like(totals)
        for nodes, inverses in self._skeleton:
            own = totals[nodes].reshape(*inverses.shape[:2], columns)
            answers[nodes] = (inverses @ own).reshape(*nodes.shape, slots * columns)
        inside = tested[:, shared:]
        tested[:, shared:] = (self._interior @ inside.reshape(*self._interior.shape[:2], columns)).reshape(inside.shape)
        tested[:, :shared] = answers[self._space.nodes].reshape(len(load), shared, slots, columns)
        return on_nodes(self._functions, tested)
