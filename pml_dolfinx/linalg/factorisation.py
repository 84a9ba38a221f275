"""A distributed sparse matrix and its factorisation by MUMPS: LDLᵀ if it is symmetric, and otherwise LU."""

import itertools
import sys
import warnings
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from typing import Any

import numpy as np
from petsc4py import PETSc

from pml_dolfinx.errors import InputError, ModelWarning, SolverError
from pml_dolfinx.linalg import mumps
from pml_dolfinx.support import machine
from pml_dolfinx.support.arrays import Array
from pml_dolfinx.support.frozen import frozen
from pml_dolfinx.support.parallel import Comm

_NAMES = itertools.count()
_LARGE = 5000
"""From this many unknowns on, the time for ordering them counts."""
_RETRIES = 8
"""The workspace doubles each time, so by then it is memory that is short."""


class EmptyMatrixError(Exception):
    """The factors must be made again, but their matrix was freed. All ranks raise it."""


@frozen(eq=False)
class Sparsity:
    """The pattern of a matrix whose unknowns are numbered in blocks.

    Attributes:
        width: The unknowns in a block.
        counts: How many blocks each rank owns.
        blocks: The number of each cell's blocks, or −1 for one that is left out.
        row_lengths: Given whether only the upper triangle is kept, returns bounds on the blocks in each owned row: in
            this rank's own columns, and in the others'. It is collective.
        runs: The lengths of runs of this rank's blocks that have the same neighbours. They are ordered as one.
        dense_rows: How many of the last rows are dense.
        dim: The dimension of the mesh, on which the fill of the factors depends.
    """

    comm: Comm
    width: int
    counts: list[int]
    blocks: Array
    row_lengths: Callable[[bool], tuple[Array, Array]]
    runs: Array
    dense_rows: int
    dim: int
    symmetric: bool

    @property
    def size(self) -> int:
        """The number of unknowns."""
        return self.width * sum(self.counts)


def _defaults(sparsity: Sparsity) -> dict[str, Any]:
    dissect = PETSc.Sys.hasExternalPackage("metis") and sparsity.size > _LARGE
    # METIS would make the whole DtN circle one dense front, so a wide border gets QAMD, which sets dense rows aside.
    # MUMPS can crash on a distributed right-hand side on macOS, or with nearly empty ranks; a small one is gathered.
    small = sparsity.size < 200_000 and sparsity.width * min(sparsity.counts) < 10_000
    gathered = small or sys.platform != "linux"
    return ({"mat_mumps_icntl_20": 0} if gathered else {}) | {
        "ksp_type": "preonly",
        "pc_type": "cholesky" if sparsity.symmetric else "lu",
        "pc_factor_mat_solver_type": "mumps",
        "mat_mumps_icntl_7": 6 if sparsity.dense_rows > 200 else 5 if dissect else 2,
        "mat_mumps_icntl_14": 30,
        # ScaLAPACK has no LDLᵀ for the last front. Its LU is twice the work, which two ranks do not make up for.
        "mat_mumps_icntl_13": 2 if sparsity.symmetric and sparsity.comm.size == 2 else 0,
    }


def _shortcuts(sparsity: Sparsity) -> dict[str, Any]:
    """Return what speeds a factorisation up, and is given up if iterative refinement does not make up for it."""
    shortcuts: dict[str, Any] = {"mat_mumps_cntl_1": 0.0}
    if sparsity.dim == 3 and sparsity.size > 10_000:
        shortcuts |= {"mat_mumps_icntl_35": 2, "mat_mumps_icntl_36": 1, "mat_mumps_cntl_7": 1e-6}
        if mumps.has_precision("single"):
            shortcuts["pc_precision"] = "single"
    else:
        shortcuts["mat_mumps_icntl_8"] = 0  # Scaling serves only pivoting and compression.
    return shortcuts


class Factorisation:
    """A matrix with a fixed pattern. Filling it again reuses the symbolic factorisation. `close` is collective."""

    def __init__(self, sparsity: Sparsity, options: Mapping[str, Any]) -> None:
        self.sparsity, self.comm, width = sparsity, sparsity.comm, sparsity.width
        self._given, self._options = dict(options), _defaults(sparsity) | dict(options)
        self._given_any = bool(options)
        self._shortcuts = {name: value for name, value in _shortcuts(sparsity).items() if name not in options}
        # A user's options may choose another solver or ordering.
        if sparsity.size > _LARGE and not options and mumps.takes_runs():
            self._shortcuts["mat_mumps_icntl_15"] = 1
        if str(options.get("mat_mumps_icntl_22", 0)) != "0" and "mat_mumps_icntl_35" in self._shortcuts:
            self._shortcuts["mat_mumps_icntl_35"] = 3  # With 2, low-rank factors would stay in core.
        precision = str(options.get("pc_precision", "double"))
        if precision != "double" and not mumps.has_precision(precision):
            known = "'single' or 'double'" if mumps.has_precision("single") else "only 'double'"
            raise InputError(f"The pc_precision in petsc_options is {precision!r}, but this PETSc takes {known}.")
        self._prefix = f"pml_dolfinx_{next(_NAMES)}_"
        self.triangular = self._options["pc_type"] == "cholesky"
        if self.triangular and not sparsity.symmetric:
            raise InputError("The matrix of this problem is not symmetric. Take pc_type out of petsc_options.")
        self._sizes = (sparsity.counts[self.comm.rank] * width, sparsity.size)
        self.matrix = self._empty_matrix()
        self._solver: Any = None
        self._alone: Any = None
        """The factors, once the matrix and its solver have been freed."""

        used, self._local = np.unique(np.append(sparsity.blocks, -1), return_inverse=True)
        self._local = self._local[:-1].reshape(sparsity.blocks.shape)
        self._whole = PETSc.Vec().createMPI(self._sizes, comm=self.comm)
        self._part = PETSc.Vec().createSeq((len(used) - 1) * width, comm=PETSc.COMM_SELF)
        wanted = (used[1:, None] * width + np.arange(width)).ravel().astype(PETSc.IntType)
        index_set = PETSc.IS().createGeneral(wanted, comm=PETSc.COMM_SELF)
        self._scatter = PETSc.Scatter().create(self._whole, index_set, self._part, None)
        index_set.destroy()

    def _empty_matrix(self) -> Any:
        lengths = tuple(part.astype(PETSc.IntType) for part in self.sparsity.row_lengths(self.triangular))
        matrix = PETSc.Mat().create(self.comm)
        matrix.setSizes((self._sizes, self._sizes), bsize=self.sparsity.width)
        matrix.setType("sbaij" if self.triangular else "baij")
        matrix.setPreallocationNNZ(lengths if self._sizes[0] else (0, 0))
        if self.triangular:
            matrix.setOption(PETSc.Mat.Option.SYMMETRIC, True)
            matrix.setOption(PETSc.Mat.Option.SYMMETRY_ETERNAL, True)
            matrix.setOption(PETSc.Mat.Option.IGNORE_LOWER_TRIANGULAR, True)
        return matrix

    def close(self) -> None:
        """Free the matrix and its factors."""
        for item in (self._solver, self._alone, self._scatter, self._part, self._whole, self.matrix):
            if item is not None:
                item.destroy()

    def keep_only_factors(self) -> None:
        """Free the matrix, unless a user's options may need it for solving. It is collective."""
        if self._solver is not None and not self._given_any:
            self._alone = self._solver.getPC().getFactorMatrix()
            self._forget()
            self.matrix.destroy()

    def clear(self) -> None:
        """Make the matrix ready to be filled again. It is collective."""
        if self._alone:
            self._alone.destroy()
            self._alone, self.matrix = None, self._empty_matrix()
        elif self.matrix.assembled:
            self.matrix.zeroEntries()

    def add(self, rows: Array, columns: Array, values: Array) -> None:
        """Add one dense matrix for each row of `rows` and `columns`, which number blocks. Negative ones are skipped."""
        flat = np.ascontiguousarray(values, dtype=complex).reshape(len(values), -1)
        self.matrix.setValuesBlockedRCV(rows.astype(PETSc.IntType), columns.astype(PETSc.IntType), flat, addv=True)

    @contextmanager
    def _configured(self) -> Iterator[None]:
        """Put the options in PETSc's database, under a prefix of their own and for no longer than is needed."""
        database = PETSc.Options()
        options = {self._prefix + name: value for name, value in (self._options | self._shortcuts).items()}
        for name, value in options.items():
            database[name] = value
        try:
            yield
            unused = [name for name in self._given if not database.used(self._prefix + name)]
        except PETSc.Error as error:
            if self._solver is not None:
                mumps.abandon(self._solver)
                self._solver = None
            cause = " ".join(line for line in str(error).splitlines()[-2:])
            if self._given:
                raise InputError(f"PETSc failed with the petsc_options {self._given}: {cause}. Check them.") from error
            raise SolverError(f"PETSc failed: {cause}") from error
        finally:
            for name in options:
                del database[name]
        self._given = {}
        if unused:
            warnings.warn(f"PETSc did not use the options {unused}. Check their spelling.", ModelWarning, stacklevel=2)

    def factorise(self) -> bool:
        """Factorise what was added, with more workspace each time that MUMPS runs out.

        Return False if the shortcuts failed. They are then given up, and the matrix is to be filled again.
        """
        self.matrix.assemble()
        status = self._set_up() if self.sparsity.size else 0
        if status < 0 and self.give_up_shortcuts():
            return False
        if status < 0:
            raise mumps.failure(status)
        return True

    def _set_up(self) -> int:
        """Factorise the assembled matrix, and return MUMPS's status."""
        for _ in range(_RETRIES):
            with self._configured():
                if self._solver is None:
                    self._solver = PETSc.KSP().create(self.comm)
                    self._solver.setOptionsPrefix(self._prefix)
                    self._solver.setOperators(self.matrix)
                    self._solver.setFromOptions()
                    if "mat_mumps_icntl_15" in self._shortcuts:
                        mumps.order_by_runs(self._solver, self.sparsity.width * self.sparsity.runs, self.comm)
                self._solver.setUp()
                self._solver.getPC().setUp()  # Only this notices that the matrix was filled again.
            status = self._status()
            if status not in mumps.OUT_OF_WORKSPACE:
                break
            self._enlarge_workspace()
        return status

    def _enlarge_workspace(self) -> None:
        self._options["mat_mumps_icntl_14"] = 2 * max(int(self._options["mat_mumps_icntl_14"]), 0) + 40
        self._forget()

    def _substitute(self, right: Any, solution: Any) -> None:
        """Solve with the factors. If MUMPS runs out of workspace in that, factorise again with more."""
        for _ in range(_RETRIES):
            try:
                (self._alone or self._solver).matSolve(right, solution)
            except PETSc.Error as error:
                if not self._status():
                    raise SolverError(f"PETSc failed to solve: {error}. Check any petsc_options.") from error
            if not (status := self._status()):
                return
            if status not in mumps.OUT_OF_WORKSPACE:
                break
            self._enlarge_workspace()
            if self._alone:
                raise EmptyMatrixError
            if failed := self._set_up():
                raise mumps.failure(failed)
        raise mumps.failure(status)

    def _forget(self) -> None:
        if self._solver is not None:
            self._solver.destroy()
            self._solver = None

    @property
    def single(self) -> bool:
        """Whether the factors are in single precision, so that the matrix need be no better."""
        return "pc_precision" in self._shortcuts

    def give_up_shortcuts(self) -> bool:
        """Factorise with pivoting and in double precision from now on. Return False if that is so already."""
        if not self._shortcuts or not self.sparsity.size:
            return False
        if self.single and not self._given_any and self._solver is not None and not self._status():
            # The plan may have counted on small factors. INFOG(17) is the megabytes of full ones in single precision.
            megabytes = self._solver.getPC().getFactorMatrix().getMumpsInfog(17)
            if 2e6 * megabytes > machine.available(self.comm):
                raise mumps.failure(mumps.OUT_OF_MEMORY)
        self._shortcuts = {}
        self._forget()
        return True

    def _status(self) -> int:
        if self._alone:
            return min(self._alone.getMumpsInfog(1), 0)
        preconditioner = self._solver.getPC()
        if preconditioner.getType() in ("cholesky", "lu") and preconditioner.getFactorSolverType() == "mumps":
            return min(preconditioner.getFactorMatrix().getMumpsInfog(1), 0)
        return 0

    def gather(self, local: Array) -> Array:
        """Add up the cells' skeleton values (cells, unknowns, columns) into this rank's rows."""
        width, columns = self.sparsity.width, local.shape[2]
        index = (self._local[:, :, None] * width + np.arange(width)).ravel()
        result = np.empty((self._sizes[0], columns), dtype=complex, order="F")
        for column in range(columns):
            total = np.zeros(self._part.getSize() + width, dtype=complex)
            np.add.at(total, index, local[:, :, column].ravel())
            self._part.array[:] = total[width:]
            self._whole.zeroEntries()
            self._scatter.scatter(self._part, self._whole, addv=True, mode=True)
            result[:, column] = self._whole.array_r
        return result

    def solve(self, rows: Array) -> Array:
        """Solve for right-hand sides from `gather`, and return the cells' skeleton values, zero where fixed."""
        width, columns = self.sparsity.width, rows.shape[1]
        values = np.zeros((self._part.getSize() + width, columns), dtype=complex)
        if self.sparsity.size:
            right = PETSc.Mat().createDense((self._sizes, (None, columns)), comm=self.comm).setUp()
            # Columns of order one, which single precision can hold.
            scale = np.max(self.comm.allgather(abs(rows).max(axis=0, initial=1e-300)), axis=0)
            right.getDenseArray()[:] = rows / scale
            right.assemble()
            solution = right.duplicate()
            try:
                self._substitute(right, solution)
                for column in range(columns):
                    self._whole.array[:] = solution.getDenseArray()[:, column] * scale[column]
                    self._scatter.scatter(self._whole, self._part)
                    values[width:, column] = self._part.array_r
            finally:
                right.destroy()
                solution.destroy()
        return values.reshape(-1, width, columns)[self._local].reshape(
            len(self._local), self._local.shape[1] * width, columns
        )
