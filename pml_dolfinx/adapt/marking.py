"""Error indicators for each cell, and refinement by them. It runs on one rank."""

from dataclasses import replace

import numpy as np

from pml_dolfinx.adapt.grading import towards_point, towards_vertices
from pml_dolfinx.mesh.mesh import Mesh
from pml_dolfinx.mesh.refinement import shrink
from pml_dolfinx.physics.frequency_case import ExcludedBalls
from pml_dolfinx.support.arrays import Array, norms
from pml_dolfinx.support.frozen import frozen

_FEW = 0.1
"""A cell with this share of a goal's error is shrunk further than a smooth field would need. That costs little, and the
field is seldom smooth where one cell counts for so much."""


def _shares(values: Array) -> Array:
    return values / np.maximum(values.sum(axis=0), 1e-300)


def unseen_share(mesh: Mesh, degree: int, rates: Array) -> Array:
    """Return the share of each cell's error that one more degree leaves. It is zero except at singular corners."""
    return ((degree + 0.5) / (degree + 1.5)) ** (2 * rates[mesh.cells].min(axis=1))


@frozen(eq=False)
class ErrorIndicators:
    """Each cell's part in the mesh's error.

    Attributes:
        squares: (cells, excitations): squared relative errors that add up, with `spills`, to that of the mesh.
        rates: The power of h at which each vertex's singularity fades; infinite where the field is smooth.
        spills: (point sources, excitations): the squared error that the cells at each source spill out of its ball.
    """

    squares: Array
    rates: Array
    spills: Array

    @classmethod
    def of(
        cls, mesh: Mesh, degree: int, errors: Array, total: Array, rates: Array, balls: ExcludedBalls
    ) -> "ErrorIndicators":
        """Share out the mesh's `total` error, given each cell's own error of approximation and the error found in it.

        What the cells' own errors do not explain is spilt by a point source if it lies beside one. Elsewhere it is
        pollution, which comes from each cell in proportion to its error in energy. At a singular corner one more
        degree removes only a part of the error, so the rest is added.
        """
        own, found = errors[:, 0] ** 2, errors[:, 1] ** 2
        found = _shares(found) * total**2
        unexplained, spills = (found - 3 * own).clip(min=0), np.zeros((len(balls.centres), own.shape[1]))
        per_volume = unexplained.sum(axis=0) / mesh.volumes.sum()
        for index, centre in enumerate(balls.centres):
            near = norms(mesh.centres - centre) < 2 * balls.radius + mesh.sizes / 2
            spills[index] = (unexplained[near].sum(axis=0) - per_volume * mesh.volumes[near].sum()).clip(min=0)
            unexplained[near] = 0
        rest = (found.sum(axis=0) - spills.sum(axis=0)).clip(min=0)
        energy = own / mesh.sizes[:, None] ** 2
        squares = own + (rest - 3 * own.sum(axis=0)).clip(min=0) * _shares(energy)
        squares = _shares(squares) * rest
        return cls(squares / (1 - unseen_share(mesh, degree, rates)[:, None]) ** 2, rates, spills)

    def with_goal(self, mesh: Mesh, degree: int, shares: Array, error: float, evenly: float) -> "ErrorIndicators":
        """Add the cells' shares of a goal's squared error, of which a part is spread `evenly` instead."""
        shares = _shares(shares)
        few = (shares > _FEW) & np.isinf(self.rates[mesh.cells].min(axis=1))
        own = error**2 * ((1 - evenly) * shares * np.where(few, 2.0**degree, 1) + evenly / len(shares))
        return replace(self, squares=np.column_stack([self.squares, own]), spills=np.pad(self.spills, ((0, 0), (0, 1))))

    @property
    def total(self) -> Array:
        """The mesh's error in each excitation."""
        return np.sqrt(self.squares.sum(axis=0) + self.spills.sum(axis=0))

    def excess(self, wanted: float) -> Array:
        """Return by what factor each cell's error must fall for their sum to be `wanted`, if all end up level."""
        squares = self.squares.max(axis=1)
        squares = _shares(squares) * self.squares.sum(axis=0).max()
        if squares.sum() <= wanted**2:
            return np.ones(len(squares))
        rising = np.sort(squares)
        levels = (wanted**2 - np.cumsum(rising) + rising) / np.arange(len(rising), 0, -1)
        return np.sqrt(squares / max(levels[(levels < rising).argmax()], 1e-300))

    def is_widespread(self, mesh: Mesh, wanted: float) -> bool:
        """Tell whether so much of the error is in smooth cells all over that a higher degree is the better fix."""
        # Grading towards edges is so dear in 3D that a higher degree is tried on them too.
        smooth = np.isinf(self.rates[mesh.cells].min(axis=1)) | (mesh.dim == 3)
        share = self.squares[smooth].sum() / max(self.squares.sum(), 1e-300)
        return bool(share > 0.3 and ((self.excess(wanted) > 1) & smooth).mean() > 0.25)


def refined(
    mesh: Mesh,
    indicators: ErrorIndicators,
    degree: int,
    steps: int,
    wanted: float,
    balls: ExcludedBalls,
    boldness: float,
) -> Mesh:
    """Shrink the cells whose error is too large: evenly if they are smooth, and towards the vertex at a corner.

    The degree has just been raised by `steps`, which removes a part of the error, and in smooth cells most of it.
    """
    excess = np.log2(np.maximum(indicators.excess(wanted), 1)) * boldness
    rates = indicators.rates[mesh.cells]
    at_vertices = np.zeros(len(mesh.points))
    at_corners = excess - (2 * steps if mesh.dim == 3 else 0)
    np.maximum.at(at_vertices, mesh.cells, np.minimum(at_corners[:, None] / rates, 8 if mesh.dim == 2 else 1))
    halvings = np.clip((excess - 3.5 * steps) / (degree + 1), 0, 1.5) * np.isinf(rates).all(axis=1)
    shrunk = shrink(mesh, halvings)
    shrunk = towards_vertices(shrunk, np.pad(at_vertices, (0, len(shrunk.points) - len(mesh.points))))
    for centre, spill in zip(balls.centres, indicators.spills.max(axis=1, initial=0), strict=True):
        if (ratio := np.sqrt(spill * len(balls.centres)) / (0.7 * wanted * 2**steps)) > 1:
            size = mesh.sizes[norms(mesh.centres - centre).argmin()]
            shrunk = towards_point(shrunk, centre, size * 0.5 ** min(0.4 + boldness * np.log(ratio) / degree, 3))
    return shrunk
