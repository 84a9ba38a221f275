"""Laying the mesh's error at the door of its cells, and refining those. It runs on one rank."""

from dataclasses import dataclass

import numpy as np

from pml_dolfinx.accuracy.features import towards_vertices
from pml_dolfinx.algebra.wave import Balls
from pml_dolfinx.arrays import Array, norms
from pml_dolfinx.meshing.grid import Grid
from pml_dolfinx.meshing.refinement import shrink


@dataclass(frozen=True, eq=False)
class Blame:
    """Each cell's part in the mesh's error.

    Attributes:
        squares: (cells, excitations): squared relative errors that add up to that of the mesh.
        rates: The power of h at which each vertex's singularity fades; infinite where the field is smooth.
    """

    squares: Array
    rates: Array

    @classmethod
    def of(cls, grid: Grid, degree: int, local: Array, mesh: Array, rates: Array) -> "Blame":
        """Share out the mesh's error.

        What the local errors do not explain is pollution, which comes from each cell in proportion to its error in
        energy. At a singular corner one more degree mends only a part of the error, so the rest is added.
        """
        energy = (local / grid.sizes[:, None]) ** 2
        pollution = np.sqrt((mesh**2 - (local**2).sum(axis=0)).clip(min=0))
        squares = local**2 + pollution**2 * energy / np.maximum(energy.sum(axis=0), 1e-300)
        squares *= mesh**2 / np.maximum(squares.sum(axis=0), 1e-300)
        unseen = ((degree + 0.5) / (degree + 1.5)) ** (2 * rates[grid.cells].min(axis=1))
        return cls(squares / (1 - unseen[:, None]) ** 2, rates)

    def excess(self, wanted: float) -> Array:
        """Return by what factor each cell's error must fall for the whole to be `wanted`, if all end up level."""
        squares = self.squares.max(axis=1)
        squares = squares * self.squares.sum(axis=0).max() / max(squares.sum(), 1e-300)
        rising = np.sort(squares)
        levels = (wanted**2 - np.cumsum(rising) + rising) / np.arange(len(rising), 0, -1)
        return np.sqrt(squares / max(levels[(levels < rising).argmax()], 1e-300))

    def is_widespread(self, grid: Grid, wanted: float) -> bool:
        """Tell whether so much of the error is in smooth cells all over that a higher degree is the better mend."""
        smooth = np.isinf(self.rates[grid.cells].min(axis=1))
        share = self.squares[smooth].sum() / max(self.squares.sum(), 1e-300)
        return bool(share > 0.3 and ((self.excess(wanted) > 1) & smooth).mean() > 0.25)


def refined(
    grid: Grid, blame: Blame, degree: int, wanted: float, balls: Balls, only_corners: bool, boldness: float
) -> Grid:
    """Shrink the cells whose error is too large: evenly if they are smooth, and towards the vertex at a corner."""
    excess = np.log2(np.maximum(blame.excess(wanted), 1)) * boldness
    rates = blame.rates[grid.cells]
    at_vertices = np.zeros(len(grid.points))
    np.maximum.at(at_vertices, grid.cells, np.minimum(excess[:, None] / rates, 8 if grid.dim == 2 else 1))
    halvings = np.minimum(excess / (degree + 1), 1.5) * (not only_corners) * np.isinf(rates).all(axis=1)
    for centre in balls.centres:
        # The error just outside a ball comes from the source's own cells, whose error is not counted.
        distance = norms(grid.centres - centre)
        if halvings[distance < balls.radius + grid.sizes].any():
            halvings[distance < grid.sizes] = np.maximum(halvings[distance < grid.sizes], 1)
    shrunk = shrink(grid, halvings)
    return towards_vertices(shrunk, np.pad(at_vertices, (0, len(shrunk.points) - len(grid.points))))
