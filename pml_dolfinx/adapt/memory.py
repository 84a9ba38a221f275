"""The memory that a solve will take, and the memory that there is."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from pml_dolfinx.linalg import mumps
from pml_dolfinx.mesh.mesh import Mesh
from pml_dolfinx.physics.medium import Medium
from pml_dolfinx.support.frozen import frozen
from pml_dolfinx.support.machine import GIB as GIB
from pml_dolfinx.support.machine import available as available


@frozen
class Size:
    """The size of a discretisation, foreseen from its number of cells, of which so many `copies` share a matrix."""

    dim: int
    simplex: bool
    degree: int
    components: float
    cells: float
    copies: int = 1

    @property
    def unknowns(self) -> float:
        """The unknowns of the cells, and of a boundary as long as that of a box."""
        facet = self.degree * (self.cells / (math.factorial(self.dim) if self.simplex else 1)) ** (1 / self.dim)
        return self.components * (facet + 1) ** self.dim

    @property
    def _whole(self) -> float:
        """The unknowns of one cell."""
        p, dim = self.degree, self.dim
        return self.components * (math.comb(p + dim, dim) if self.simplex else (p + 1) ** dim)

    @property
    def _inner(self) -> float:
        """Those of its interior."""
        p, dim = self.degree, self.dim
        return self.components * (math.comb(p - 1, dim) if self.simplex else (p - 1) ** dim)

    @property
    def _skeleton(self) -> float:
        return max(self.unknowns - self.cells * self._inner, 1)

    def bytes(self, columns: int, factors_in_core: bool, compressed: bool = False) -> float:
        """Return the peak memory over all ranks. The factors grow as n log n in 2D and as n^(4/3) in 3D.

        Those that are `compressed` take a quarter to a third of the room, and the least at a low degree.
        """
        whole, inner, skeleton = self._whole, self._inner, self._skeleton
        per_cell = skeleton / self.cells
        if self.dim == 2:
            entries = skeleton * (per_cell + 2) * 0.7 * math.log2(self.cells + 1)
        elif compressed and factors_in_core:
            entries = 1.9 * skeleton ** (4 / 3) * per_cell**0.45
        else:
            entries = 10 * skeleton ** (4 / 3) * per_cell**0.25
        cells = self.cells * (10 * inner * whole + 28 * (whole - inner) ** 2 + 100 * whole * columns + 1500)
        return 22 * entries * (1 if factors_in_core else 0.2) + cells

    def seconds(self) -> float:
        """Return about how long one core takes, to compare degrees by."""
        whole, skeleton = self._whole, self._skeleton
        if self.dim == 2:
            return self.cells * (
                5e-5 + 2.2e-8 * whole**2 / self.copies + 2.5e-8 * (whole - self._inner) ** 2 * math.log2(self.cells + 1)
            )
        points = 1.4 * whole / self.components if self.degree < 11 else self.degree**3
        return self.cells * (1e-4 + 6e-8 * whole**2 + 2e-10 * whole**2 * points) + 2.5e-9 * skeleton**2


def factors_in_core(petsc_options: Mapping[str, Any]) -> bool:
    """Tell whether MUMPS keeps its factors in memory. It does so even out of core if they are stored as low rank."""
    out_of_core, low_rank = (str(petsc_options.get(f"mat_mumps_icntl_{number}", 0)) for number in (22, 35))
    return out_of_core == "0" or low_rank in ("1", "2")


def factors_compressed(petsc_options: Mapping[str, Any]) -> bool:
    """Tell whether large 3D factors are of low rank and in single precision, as they are by default."""
    defaults = {"mat_mumps_icntl_35": "2", "pc_precision": "single"}
    untouched = all(defaults.get(name) == str(value) for name, value in petsc_options.items())
    return untouched and mumps.has_precision("single")


def mean_components(mesh: Mesh, medium: Medium) -> float:
    """Return the root mean square of the cells' numbers of components, with whose square the work grows."""
    squares = np.array([field.components**2 for field in medium.fields])
    return math.sqrt(squares[medium.field_numbers(mesh.regions)].mean())
