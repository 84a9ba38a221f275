"""Which cells a goal's error comes from.

One part is local: what the degree cannot hold in the cells that the goal reads. The rest is pollution. By Galerkin
orthogonality each cell adds to that at most the energy norm of what the degree misses of the field, times that of what
it misses of the adjoint. The matrix is symmetric, so the adjoint is one more back-substitution.

A goal is a black box, so the adjoint's load is not its exact derivative. It is that of the field's energy in the cells
that the goal was seen to read. That only steers: the size of the error comes from the goal itself.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from pml_dolfinx.adapt.goals import Evaluation, GoalErrors
from pml_dolfinx.adapt.readings import amplitudes
from pml_dolfinx.adapt.reference import MESH
from pml_dolfinx.adapt.reference_solver import Inverse
from pml_dolfinx.fem.discrete_field import DiscreteField
from pml_dolfinx.fem.quadrature import on_nodes
from pml_dolfinx.fem.transfers import missed_by
from pml_dolfinx.fem.uniform_cells import reference_matrices
from pml_dolfinx.mesh.mesh import LAYER
from pml_dolfinx.support.arrays import Array
from pml_dolfinx.support.parallel import Comm, together

_LEAST_POLLUTION = 0.15
"""The share of the mesh's error that is taken as pollution even if the local part explains all, as it may by chance."""


def _normalised(comm: Comm, squares: Array) -> Array:
    return squares / max(comm.allreduce(squares.sum()), 1e-300)


def _local(evaluation: Evaluation, errors: GoalErrors, missed: Array) -> tuple[float, Array]:
    """Return the share of the mesh's error that is local, and each cell's share of its square."""
    discrete, cells = evaluation.reference.discrete, np.flatnonzero(evaluation.readings.whole)
    squares, modes = np.zeros((len(cells), discrete.medium.slots)), []
    for mode in discrete.modes:
        values, rough = mode.values.copy(), missed @ mode.values[cells]
        values[cells] -= rough
        squares += (abs(rough) ** 2).mean(axis=1)
        modes.append(replace(mode, values=values))
    effects = evaluation.effects(replace(discrete, modes=modes))
    effects = {path: np.maximum(effect, evaluation.local_errors[path]) for path, effect in effects.items()}
    local = max(error.excess(effects[path]) for path, error in errors.arrays.items() if error.excess() > 1)
    total = errors.causes(errors)[MESH]
    # The loudest probe of an array counts most, but a level in a shadow counts on its own.
    sizes = (amplitudes(discrete, cells) ** 2).sum(axis=0)
    shares = np.zeros(len(discrete.mesh))
    for weighted in (squares * abs(discrete.medium.row_weights), squares / np.where(sizes > 0, sizes, np.inf)):
        shares[cells] += _normalised(discrete.comm, weighted.sum(axis=1)) / 2
    return min(local / max(total, 1e-300), 1.0), shares


def _pollution(discrete: DiscreteField, read: Array, missed: Array, factorised: Inverse) -> Array:
    """Return each cell's bound on what it adds to the goal's error, in one Fourier order."""
    operator, mesh, medium = factorised.operator, discrete.mesh, discrete.medium
    modes = [mode for mode in discrete.modes if abs(mode.number) == operator.assembler.order]
    u = np.stack([mode.values * medium.phases(mode.number).conj() for mode in modes], axis=-1)
    load = np.zeros_like(u)
    load[read] = on_nodes(reference_matrices(mesh.cell_type, discrete.degree)[0, 0], u[read].conj())
    adjoint = factorised.correction(load * mesh.volumes[:, None, None, None])
    rough = on_nodes(missed, np.concatenate([u, adjoint], axis=3)) * (mesh.cell_tags != LAYER)[:, None, None, None]
    products = operator.element_residual(np.zeros(1), rough)
    norms = np.sqrt(abs(np.einsum("cnsk,cnsk,s->ck", rough.conj(), products, medium.row_weights)))
    return (norms[:, : len(modes)] * norms[:, len(modes) :]).sum(axis=1)


def error_shares(
    evaluation: Evaluation,
    errors: GoalErrors,
    degree: int,
    factorised: Callable[[int], Inverse],
    fourier_comm: Comm,
) -> Array:
    """Return, for each cell inside the layer, its share of the squared error that the mesh causes in a goal.

    Args:
        evaluation: The goal.
        errors: Its errors.
        degree: That of the solution.
        factorised: Gives the reference's operator of a Fourier order.
        fourier_comm: The ranks among which the orders are dealt out.
    """
    discrete = evaluation.reference.discrete
    missed = missed_by(discrete.mesh.cell_type, degree, discrete.degree)
    local, shares = _local(evaluation, errors, missed)
    orders, bounds = sorted({abs(mode.number) for mode in discrete.modes}), np.zeros(len(discrete.mesh))
    with together(fourier_comm):
        for order in orders[fourier_comm.rank :: fourier_comm.size]:
            bounds += _pollution(discrete, evaluation.readings.cells, missed, factorised(order))
    bounds = _normalised(discrete.comm, fourier_comm.allreduce(bounds))
    pollution = max(1 - local, _LEAST_POLLUTION) ** 2 * _normalised(discrete.comm, bounds**2)
    return _normalised(discrete.comm, local**2 * shares + pollution)[discrete.mesh.cell_tags != LAYER]
