"""All eigenvalues of an operator above some modulus, by SLEPc's Krylov-Schur method."""

from collections.abc import Callable
from contextlib import ExitStack
from typing import Any

import numpy as np
from petsc4py import PETSc

from pml_dolfinx.errors import InstallationError, SolverError
from pml_dolfinx.support.arrays import Array
from pml_dolfinx.support.parallel import Comm

_ACTIVE = 30
"""The Krylov vectors beyond the converged ones. So many steps bring out any eigenvalue that stands above the rest."""

_AT_ONCE = 30
"""The most eigenvalues that one run holds."""

_RESTARTS = 25
"""A run that converges nothing in so many is stuck at a cluster."""

_RESIDUAL = 1e-9
"""The relative residual of a converged eigenvector."""


class _Shell:
    def __init__(self, apply: Callable[[Array], Array]) -> None:
        self._apply = apply

    def mult(self, _matrix: Any, x: Any, y: Any) -> None:
        y.array[:] = self._apply(x.array_r[:, None])[:, 0]


def _slepc() -> Any:
    try:
        from slepc4py import SLEPc
    except ImportError as error:
        raise InstallationError(f"Resonances need slepc4py, built on the same PETSc as DOLFINx: {error}") from error
    return SLEPc


def eigenpairs_above(
    comm: Comm, apply: Callable[[Array], Array], random: Callable[[], Array], least: float, most: int
) -> tuple[Array, Array, bool]:
    """Return the eigenvalues of modulus `least` or more, this rank's rows of their vectors, and whether that is all.

    One Krylov space holds one vector of a repeated eigenvalue. So the search starts afresh, with what it has found
    deflated, until it finds nothing new or has more than `most`. It is collective.

    Args:
        comm: The ranks that share the rows.
        apply: Multiplies some columns by the operator.
        random: Returns a new vector to start from.
        least: The modulus.
        most: When to give up.
    """
    start = random()
    basis, complete = np.zeros((len(start), 0), dtype=complex), False
    while not complete and basis.shape[1] <= most:
        found, exhausted = _run(comm, apply, start, basis, least)
        basis = np.hstack([basis, found])
        if not found.shape[1]:
            complete = exhausted
            break
        start = random()
    if not basis.shape[1]:
        return np.zeros(0, dtype=complex), basis, complete
    projected = comm.allreduce(basis.conj().T @ apply(basis))
    eigenvalues, vectors = comm.bcast(np.linalg.eig(projected))
    return eigenvalues, basis @ vectors, complete


def _run(comm: Comm, apply: Callable[[Array], Array], start: Array, known: Array, least: float) -> tuple[Array, bool]:
    """Return Schur vectors orthogonal to the `known` ones, and whether no Ritz value above `least` was left."""
    slepc, sizes = _slepc(), (len(start), comm.allreduce(len(start)))
    moduli = np.zeros(0)

    def stop(solver: Any, restarts: int, limit: int, converged: int, _wanted: int) -> int:
        nonlocal moduli
        small = solver.getDS()
        schur = small.getMat(slepc.DS.MatType.A)
        moduli = abs(schur.getDenseArray(readonly=True).diagonal())
        small.restoreMat(slepc.DS.MatType.A, schur)
        done = (moduli[converged:] < least).all() or converged >= _AT_ONCE or restarts >= limit
        return int(slepc.EPS.ConvergedReason.CONVERGED_USER if done else slepc.EPS.ConvergedReason.ITERATING)

    with ExitStack() as stack:

        def owned(item: Any) -> Any:
            stack.callback(item.destroy)
            return item

        def vector(values: Array) -> Any:
            return owned(PETSc.Vec().createWithArray(np.array(values, dtype=complex), sizes, comm=comm))

        shell = owned(PETSc.Mat().createPython((sizes, sizes), _Shell(apply), comm=comm))
        shell.setUp()
        solver = owned(slepc.EPS().create(comm))
        solver.setOperators(shell)
        solver.setProblemType(slepc.EPS.ProblemType.NHEP)
        room = max(min(_ACTIVE + _AT_ONCE, sizes[1] - known.shape[1] - 1), 2)
        solver.setDimensions(room // 2, room, room - room // 2)
        solver.setTolerances(_RESIDUAL, _RESTARTS)
        solver.setStoppingTest(stop)
        solver.setInitialSpace([vector(start)])
        solver.setDeflationSpace([vector(column) for column in known.T])
        try:
            solver.solve()
        except PETSc.Error as error:
            raise SolverError(f"SLEPc failed to find the resonances: {error}") from error
        converged = solver.getConverged()
        # The Schur form is sorted, so leaving out its last vectors leaves an invariant subspace.
        count = int(np.flatnonzero(moduli[:converged] >= least).max(initial=-1)) + 1
        schur_vectors = [owned(item) for item in solver.getInvariantSubspace()] if count else []
        found = np.array([item.array_r for item in schur_vectors[:count]]).reshape(count, len(start)).T
    return found, bool((moduli[converged:] < least).all())
