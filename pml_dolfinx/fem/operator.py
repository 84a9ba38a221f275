"""Static condensation: cell interiors are eliminated, the skeleton is factorised, and the whole is checked."""

from dataclasses import dataclass

import numpy as np

from pml_dolfinx.closures.dtn import LowRankBlock
from pml_dolfinx.errors import SolverError
from pml_dolfinx.fem.assembly import Assembler
from pml_dolfinx.linalg.condensation import Condensed
from pml_dolfinx.linalg.factorisation import Factorisation
from pml_dolfinx.support.arrays import Array
from pml_dolfinx.support.parallel import together
from pml_dolfinx.support.stopwatch import Stopwatch

_SETTLED = 1e-11
"""A field that iterative refinement changes by less than this is as good as double precision allows."""


@dataclass(frozen=True, eq=False)
class Solved:
    """The answer to some loads. Arrays are (cells, unknowns, columns).

    Attributes:
        u: The field.
        element_residual: The load less the element matrix times the field, in each cell by itself.
        residual: The relative residual of the full system, for each column.
        error: The same, or the size of the last correction where that shows the residual to be mere rounding.
    """

    u: Array
    element_residual: Array
    residual: Array
    error: Array


def _squares(values: Array) -> Array:
    """Return the squared norm of each column of (cells, unknowns, columns)."""
    return np.einsum("cuk,cuk->k", values.real, values.real) + np.einsum("cuk,cuk->k", values.imag, values.imag)


class System:
    """A factorised problem at one frequency and mode."""

    def __init__(self, assembler: Assembler, border: LowRankBlock, factors: Factorisation, watch: Stopwatch) -> None:
        self.assembler, self.border, self.factors, self.watch = assembler, border, factors, watch
        self.comm, space = factors.comm, factors.skeleton.space
        self.shared = space.shared * space.components
        self._factorise()

    def _factorise(self) -> None:
        assembler, factors, watch, skeleton = self.assembler, self.factors, self.watch, self.factors.skeleton
        self._condensed: list[Condensed] = []
        factors.clear()
        with together(self.comm):
            for batch in assembler.batches:
                with watch("elements"):
                    matrices = assembler.matrices(batch, factors.single)
                with watch("condensation"):
                    condensed, schur = Condensed.of(batch.cells, matrices, self.shared)
                    self._condensed.append(condensed)
                with watch("assembly"):
                    factors.add(skeleton.blocks[batch.cells], skeleton.blocks[batch.cells], schur)
            self._add_border()
        with watch("factorisation"):
            done = factors.factorise()
        if not done:
            self._factorise()

    def _add_border(self) -> None:
        """Add [[0, c√(ws)], [√(ws) cᵀ, s]], whose elimination leaves −c w cᵀ."""
        border, factors, skeleton = self.border, self.factors, self.factors.skeleton
        numbers = skeleton.border[: len(border.weights)]
        for cells, unknowns, c in border.pieces if len(numbers) else ():
            rows, columns = skeleton.blocks[np.ix_(cells, unknowns)], np.tile(numbers, (len(cells), 1))
            factors.add(rows, columns, c * np.sqrt(border.weights * border.scale))
            if not factors.triangular:
                factors.add(columns, rows, (c * np.sqrt(border.weights * border.scale)).swapaxes(1, 2))
        if len(skeleton.border) and self.comm.rank == self.comm.size - 1:
            factors.add(skeleton.border[:, None], skeleton.border[:, None], np.full(len(skeleton.border), border.scale))

    def correction(self, load: Array) -> Array:
        """Solve once, with zero wherever a condition fixes the field."""
        u = load.copy()
        for condensed in self._condensed:
            condensed.reduce(u)
        u[:, : self.shared] = self.factors.solve(self.factors.gather(u[:, : self.shared]))
        for condensed in self._condensed:
            condensed.recover(u)
        return u

    def element_residual(self, load: Array, u: Array) -> Array:
        """Return the load less the element matrices times a field, cell by cell."""
        with together(self.comm):
            result = self.assembler.apply(u)
        return np.subtract(load, result, out=result)

    def _residual(self, element_residual: Array, u: Array) -> tuple[Array, Array]:
        """Return the residual with the DtN map's share, and the norm of each of its columns once assembled."""
        residual = element_residual
        if len(self.border.weights):
            residual = element_residual.copy()
            self.border.add_flux(self.comm.allreduce(self.border.moments(u)), residual)
        squares = _squares(self.factors.gather(residual[:, : self.shared])[None]) + _squares(residual[:, self.shared :])
        return residual, np.sqrt(self.comm.allreduce(squares))

    def _refined(self, load: Array, start: Array, goal: float) -> Solved:
        """Correct a field until the residual of the full system reaches a goal, or stops falling."""
        residual, scale = self._residual(self.element_residual(load, start), start)
        u, relative = start, np.ones_like(scale)
        for _ in range(30):
            step = self.correction(residual)
            u, last = np.add(step, u, out=step), u
            element_residual = self.element_residual(load, u)
            residual, size = self._residual(element_residual, u)
            relative, before = size / np.maximum(scale, 1e-300), relative
            if not ((relative > goal) & (relative < 0.3 * before)).any():
                break
        if (relative <= goal).all():
            return Solved(u, element_residual, relative, relative)
        # The cells of a layer for very long waves are so slender that rounding shows in the residual of an exact field.
        change = np.sqrt(self.comm.allreduce(_squares(u - last)) / self.comm.allreduce(_squares(u)))
        return Solved(
            u, element_residual, relative, np.where(change < _SETTLED, np.minimum(change, relative), relative)
        )

    def solve(self, load: Array, start: Array, tolerance: float) -> Solved:
        """Solve for loads, from a field that holds the fixed values."""
        goal = min(1e-10, 1e-6 * tolerance)  # In a rubbery solid, the error can be 10⁴ times the residual.
        with self.watch("solution"), np.errstate(all="ignore"):
            solved = self._refined(load, start, goal)
        if not (solved.error <= np.clip(tolerance / 100, 1e-11, 1e-9)).all() and self.factors.give_up_shortcuts():
            self._factorise()
            return self.solve(load, start, tolerance)
        if not ((solved.residual <= 1e-6) & (solved.error <= max(tolerance / 10, 1e-10))).all():
            raise SolverError(
                f"The linear system was not solved accurately: its relative residual is {solved.residual.max():.1e}. "
                "The frequency may be a duct's cut-off or a resonance of a closed region without loss, or "
                "petsc_options too loose. Open the region, add loss, move the frequency, or remove those options."
            )
        return solved
