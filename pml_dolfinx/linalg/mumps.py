"""What MUMPS's status codes mean, and what this build of PETSc lets it do."""

import ctypes
from functools import cache
from typing import Any

import numpy as np
from petsc4py import PETSc

from pml_dolfinx.errors import InputError, PmlError, SolverError
from pml_dolfinx.support.arrays import Array
from pml_dolfinx.support.parallel import Comm

OUT_OF_WORKSPACE = (-8, -9, -11, -14, -15, -17, -20)
"""The values of INFOG(1) that a larger ICNTL(14) cures. −11, −14 and −15 can also arise in the solve phase."""

OUT_OF_MEMORY = -13

_SINGULAR = (
    "The linear system is singular: the frequency is a resonance of a closed region without loss. "
    "Open the region, add loss, or move the frequency."
)
_MEMORY = (
    "there is too little memory. Loosen the tolerance, use more nodes, or set the PETSc option mat_mumps_icntl_22 to 1 "
    "(out of core)"
)
_CAUSES = dict.fromkeys((-5, -7, OUT_OF_MEMORY, *OUT_OF_WORKSPACE), _MEMORY) | {
    -19: "the limit in mat_mumps_icntl_23 is too low. Raise it, or leave it out",
    -51: "the matrix's graph has more than 2³¹ entries, too many for a 32-bit ordering library. Set "
    "mat_mumps_icntl_7 to 2 (AMF), or build MUMPS with a 64-bit METIS",
}
_MISTAKES = {
    -38: "this MUMPS lacks the parallel ordering that was asked for. Set mat_mumps_icntl_29 to 1 (PT-Scotch) or 2 "
    "(ParMETIS), whichever it has, or leave mat_mumps_icntl_28 out",
    -90: "it cannot write its out-of-core files. Set mat_mumps_ooc_tmpdir to a folder that exists on every node, "
    "can be written to, and has room",
}
"""The codes that only a user's options lead to."""


def failure(status: int) -> PmlError:
    """Return the exception for a negative INFOG(1)."""
    if status in (-6, -10):
        return SolverError(_SINGULAR)
    cause = (_CAUSES | _MISTAKES).get(status, "see INFOG(1) under 'Error diagnostics' in its users' guide")
    return (InputError if status in _MISTAKES else SolverError)(f"MUMPS stopped with error {status}: {cause}.")


def abandon(solver: Any) -> None:
    """Let go of a solver whose set-up raised. PETSc would crash in destroying the half-made MUMPS instance."""
    solver.incRef()
    solver.destroy()


@cache
def _set_blocks() -> Any:
    """Return PETSc's MatMumpsSetBlk, or None before version 3.24. petsc4py does not wrap it.

    `Mat.setVariableBlockSizes` would do as well, but PETSc 3.25 passes those on wrongly from several ranks.
    """
    try:
        function = ctypes.CDLL(PETSc.__file__).MatMumpsSetBlk
    except (AttributeError, OSError):
        return None
    function.argtypes = [ctypes.c_void_p, np.ctypeslib.as_ctypes_type(PETSc.IntType), *[ctypes.c_void_p] * 2]
    return function


def takes_runs() -> bool:
    """Tell whether `order_by_runs` can be used."""
    return _set_blocks() is not None


def order_by_runs(solver: Any, lengths: Array, comm: Comm) -> None:
    """Let MUMPS order runs of unknowns as one, which needs ICNTL(15) = 1. Each rank gives its own. It is collective."""
    solver.getPC().setFactorSetUpSolverType()
    starts = np.cumsum(np.concatenate([[1], *comm.allgather(lengths)]), dtype=PETSc.IntType)
    if status := _set_blocks()(solver.getPC().getFactorMatrix().handle, len(starts) - 1, None, starts.ctypes.data):
        raise PETSc.Error(status)


@cache
def has_precision(name: str) -> bool:
    """Tell whether PETSc can factorise in a precision, by trying it on one number.

    That needs PETSc 3.25, and a MUMPS that was built in that precision too.
    """
    prefix, database = "pml_dolfinx_probe_", PETSc.Options()
    matrix = PETSc.Mat().createAIJ(1, nnz=1, comm=PETSc.COMM_SELF)
    matrix.setValue(0, 0, 1)
    matrix.assemble()
    solver = PETSc.PC().create(PETSc.COMM_SELF)
    solver.setOptionsPrefix(prefix)
    solver.setOperators(matrix)
    solver.setType("lu")
    database[prefix + "pc_precision"] = name
    try:
        solver.setFactorSolverType("mumps")
        solver.setFromOptions()
        solver.setUp()
    except PETSc.Error:
        abandon(solver)
        return False
    else:
        solver.destroy()
        return bool(database.used(prefix + "pc_precision"))
    finally:
        del database[prefix + "pc_precision"]
        matrix.destroy()
