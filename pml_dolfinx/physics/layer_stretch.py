"""The numbers behind the stretch: how far each point of the layer is shifted into the complex plane."""

from typing import Any

import numpy as np

from pml_dolfinx.errors import InputError
from pml_dolfinx.mesh.mesh import Mesh
from pml_dolfinx.model.profiles import Profile
from pml_dolfinx.support.arrays import Array, invert
from pml_dolfinx.support.frozen import frozen

_ROOTS, _WEIGHTS = np.polynomial.legendre.leggauss(20)
# Gauss's rule, crowded towards the upper limit, near which Bermúdez's profile has its pole.
_PLACES, _SHARES = 1 - ((1 - _ROOTS) / 2) ** 3, 1.5 * _WEIGHTS * ((1 - _ROOTS) / 2) ** 2
_PANELS = 240
"""Halves, thirds, quarters, fifths and tenths of the depth, where pieces usually meet, fall between panels."""


def _jets(table: Array, at_vertices: Array, inverse: Array | None) -> Array:
    """Interpolate values (cells, vertices, ...) to (cells, points, ..., 1 + dim), by one product for each cell."""
    (points, rows, vertices), cells = table.shape, len(at_vertices)
    spread = np.einsum("cvk,ab->cavkb", at_vertices.reshape(cells, vertices, -1), np.eye(rows))
    jets = (table.reshape(points, -1) @ spread.reshape(cells, rows * vertices, -1)).reshape(cells, points, -1, rows)
    if inverse is not None:
        jets[..., 1:] = jets[..., 1:] @ inverse
    return jets.reshape(cells, points, *at_vertices.shape[2:], rows)


@frozen
class LayerStretch:
    """A layer of equal cells, with a user's profile or with a complex length for each cell.

    Attributes:
        cells: The number of cells across it.
        thickness: Its real thickness d.
        box: Whether it has the faces, edges and corners of a box, or is conformal.
        lengths: The complex length of each cell, if the profile is the package's own.
        profile: The user's γ(ξ, d, k) otherwise.
        wavenumber: The k of that profile: the lowest at the open boundary.
    """

    cells: int
    thickness: float
    box: bool
    lengths: tuple[complex, ...] = ()
    profile: Profile | None = None
    wavenumber: complex = 0

    def gamma_and_shift(self, xi: Any, thickness: Any, wavenumber: Any) -> tuple[Any, Any]:
        """Return the user's γ and its integral F = ∫(γ − 1)dξ at the depth ξ, for arrays or for UFL."""
        assert self.profile is not None
        return self.profile(xi, thickness, wavenumber), self._integral(0, xi, thickness, wavenumber)

    def _integral(self, start: Any, end: Any, thickness: Any, wavenumber: Any) -> Any:
        assert self.profile is not None
        profile, length = self.profile, end - start
        rule = zip(_PLACES.tolist(), _SHARES.tolist(), strict=True)
        return length * (sum(s * profile(start + p * length, thickness, wavenumber) for p, s in rule) - 1)

    def _by_panels(self, depth: Array) -> Array:
        """Return F from short panels, since one rule over the whole depth is wrong for a profile made of pieces."""
        edges = np.arange(_PANELS) * self.thickness / _PANELS
        totals = np.cumsum([0, *self._integral(edges[:-1], edges[1:], self.thickness, self.wavenumber)])
        panel = np.clip((depth * _PANELS).astype(int), 0, _PANELS - 1)
        return totals[panel] + self._integral(edges[panel], depth * self.thickness, self.thickness, self.wavenumber)

    def shift_at_levels(self) -> Array:
        """Return F where the cells meet, for the package's own profile, under which it is linear in between."""
        return np.cumsum([0, *self.lengths]) - np.linspace(0, self.thickness, self.cells + 1)

    @property
    def depth(self) -> complex:
        """Its complex length; if the profile has a pole at the end, up to just before that."""
        return complex(self.thickness + self._shift(np.array([1.0 if self.profile is None else 0.999]))[0][0])

    def _shift(self, depth: Array) -> tuple[Array, Array]:
        """Return F and its derivative by the depth, which runs from 0 to 1."""
        if self.profile is None:
            levels = self.shift_at_levels()
            cell = np.clip((depth * self.cells).astype(int), 0, self.cells - 1)
            slope = np.diff(levels)[cell] * self.cells
            return levels[cell] + slope * (depth - cell / self.cells), slope
        try:
            with np.errstate(all="ignore"):
                gamma = self.profile(depth * self.thickness, self.thickness, self.wavenumber)
                shift = self._by_panels(depth)
                gamma = np.broadcast_to(np.asarray(gamma, dtype=complex), depth.shape)
        except Exception as error:
            raise InputError(f"The layer's profile failed: {error}. It must take the array xi, d and k.") from error
        if not (np.isfinite(gamma).all() and np.isfinite(shift).all()) or (gamma.imag < -1e-9 * abs(gamma)).any():
            raise InputError("The layer's profile must be finite, with Im γ ≥ 0 for exp(-iwt), or ≤ 0 for exp(+jwt).")
        return shift, (gamma - 1) * self.thickness

    def inputs(
        self, mesh: Mesh, cells: Array, points: Array, x: Array, inverse: Array | None = None
    ) -> tuple[Array, dict[str, Array]]:
        """Return the foot of each point on the open boundary, and the jets of the stretch's shifts and directions.

        `x` and `inverse` are the positions and inverse Jacobians at the reference `points` of `cells`. Without the
        latter, derivatives are by the reference coordinates.
        """
        table, vertices = mesh.cell_type.jets(1, points), mesh.cells[cells]
        depth, directions = (_jets(table, own[vertices], inverse) for own in (mesh.depths, mesh.directions))
        shift, slope = self._shift(np.maximum(depth[..., 0], 0))
        shifts = slope[..., None] * depth
        shifts[..., 0] = shift
        foot = x - self.thickness * np.einsum("cqs,cqsi->cqi", depth[..., 0], directions[..., 0])
        return foot, {"shifts": shifts, "directions": directions}

    def stretched(self, mesh: Mesh, cells: Array, points: Array) -> tuple[Array, Array, Array]:
        """Return the foot and the complex position of reference points, and the cofactors that carry normals there."""
        x, jacobian = mesh.map(cells, points)
        foot, jets = self.inputs(mesh, cells, points, x, invert(jacobian)[0])
        shifts, directions = jets["shifts"], jets["directions"]
        moved = np.einsum("cqs,cqsij->cqij", shifts[..., 0], directions)
        slopes = moved[..., 1:] + np.einsum("cqsi,cqsj->cqij", directions[..., 0], shifts[..., 1:])
        inverse, determinant = invert(np.eye(mesh.dim) + slopes)
        return foot, x + moved[..., 0], inverse.swapaxes(2, 3) * determinant[..., None, None]
