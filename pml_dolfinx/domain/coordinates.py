"""Coordinate systems: the plane, space, and the meridian half-plane of a body of revolution.

*Mesh* coordinates are those of the drawing. *Space* is Cartesian, and has three dimensions around a body of revolution.
A field's *local* components are Cartesian too, except around a body of revolution, where they are (r, φ, z).
"""

from typing import Any, ClassVar

import numpy as np
import ufl

from pml_dolfinx.errors import InputError
from pml_dolfinx.support.arrays import Array, norms, shown
from pml_dolfinx.support.frozen import frozen

_AZIMUTHS = 2 * np.pi * np.arange(5) / 5
"""Enough to average a tensor of the modes up to ±2 around the axis."""


@frozen
class CoordinateSystem:
    """Cartesian coordinates in the plane or in space. The only Fourier mode is 0.

    Attributes:
        dim: The dimension of the mesh.
    """

    dim: int

    revolved: ClassVar[bool] = False
    """Whether the mesh is turned about an axis, so that a field is a Fourier series in the azimuth."""
    turn: ClassVar[float] = 1.0
    """The factor from a weighted integral over the mesh to one over the body."""

    @property
    def space_dim(self) -> int:
        """The dimension of space, and so the number of components of a vector."""
        return self.dim

    def points(self, given: Any, what: str) -> Array:
        """Check one of the user's points or vectors, or a list of them, and return them as rows in space."""
        lengths = (self.dim, self.space_dim)
        need = "2 coordinates (r, z) or 3 (x, y, z)" if self.revolved else f"{self.dim} coordinates"
        try:
            rows = np.asarray(given).astype(float, casting="same_kind")
        except (TypeError, ValueError) as error:
            raise InputError(f"Each {what} must be a list of {need}, all real and all of one length.") from error
        rows = rows.reshape(0, self.space_dim) if rows.shape == (0,) else np.atleast_2d(rows)
        if rows.ndim != 2 or rows.shape[1] not in lengths:
            raise InputError(f"A {what} has {rows.shape[-1]} coordinates, but this geometry needs {need} for each.")
        if not np.isfinite(rows).all():
            raise InputError(f"The {what} {shown(rows[np.isfinite(rows).all(axis=1).argmin()])} is not finite.")
        return rows if rows.shape[1] == self.space_dim else self.to_space(rows)

    def directions(self, given: Any) -> Array:
        """Check the user's directions, and return them as unit vectors in space."""
        rows = self.points(given, "direction")
        if not norms(rows).all():
            raise InputError("A direction is the zero vector. Give it a length.")
        return rows / norms(rows)[:, None]

    def to_mesh(self, points: Array) -> tuple[Array, Array]:
        """Return the mesh coordinates of points in space, and their azimuths."""
        return points, np.zeros(points.shape[:-1])

    def to_space(self, x: Array) -> Array:
        """Return points or vectors of the mesh, taken at the azimuth zero, as those of space."""
        return x

    def rotation(self, azimuth: Array) -> Array:
        """Return the matrices that turn local components into Cartesian ones."""
        return np.broadcast_to(np.eye(self.dim), (*np.shape(azimuth), self.dim, self.dim))

    def weight(self, x: Any) -> Any:
        """Return the factor on every integrand over the mesh. The first index of `x`, an array or UFL, is the axis."""
        return 1

    def gradient(self, value: Any, derivatives: Any, x: Any, mode: Any) -> Any:
        """Return in UFL the gradient, (components, space_dim), of a field that goes as exp(i mode φ).

        `derivatives` are those of its local components by the mesh coordinates.
        """
        return derivatives

    def true_jets(self, jets: Array, x: Array, mode: int, near: float) -> Array:
        """Turn one mode's jets by the mesh coordinates into its value and gradient, (..., components, 1 + space_dim).

        Within the distance `near` of the axis, they are the limit there.
        """
        return jets

    def turned(self, jets: Array, azimuth: Array) -> Array:
        """Return local jets (..., components, 1 + space_dim) as Cartesian ones. Minus the azimuth undoes it."""
        return jets

    def around(self, mode: int) -> Array:
        """Return the matrix from one mode of a weighted integral of a local vector to the Cartesian one in space."""
        return np.eye(self.dim)

    def phases(self, components: int, mode: int) -> Array:
        """Return local components over their unknowns, which make the matrix symmetric and the same for ±mode."""
        return np.ones(components)

    def free_on_axis(self, components: int, order: int) -> Array:
        """Return the projector onto those unknowns of the modes ±`order` that need not vanish on the axis."""
        return np.eye(components)

    def is_symmetric(self, vector: Array) -> bool:
        """Tell whether a uniform vector in space stirs the mode 0 alone."""
        return True

    def plane_waves(self, wavevectors: Array, amplitudes: Array, x: Array, mode: int) -> Array:
        """Return one mode of Σ amplitude · exp(i wavevector·x), with its derivatives: (..., components, 1 + dim).

        `amplitudes` has a row for each wave: one number, or a Cartesian vector.
        """
        rows = np.column_stack([np.ones(len(wavevectors)), 1j * wavevectors])
        return np.tensordot(np.exp(1j * (x @ wavevectors.T)), amplitudes[:, :, None] * rows[:, None], 1)


@frozen
class Cylindrical(CoordinateSystem):
    """The mesh's x is r and its y is z. A field is a sum of modes exp(iNφ)."""

    dim: int = 2

    revolved = True
    turn = 2 * np.pi

    @property
    def space_dim(self) -> int:
        return 3

    def to_mesh(self, points: Array) -> tuple[Array, Array]:
        x, y, z = np.moveaxis(points, -1, 0)
        return np.stack([np.hypot(x, y), z], axis=-1), np.arctan2(y + 0.0, x + 0.0)

    def to_space(self, x: Array) -> Array:
        return np.insert(x, 1, 0.0, axis=-1)

    def rotation(self, azimuth: Array) -> Array:
        result = np.zeros((*np.shape(azimuth), 3, 3))
        result[..., 0, 0] = result[..., 1, 1] = np.cos(azimuth)
        result[..., 1, 0], result[..., 0, 1], result[..., 2, 2] = np.sin(azimuth), -np.sin(azimuth), 1
        return result

    def weight(self, x: Any) -> Any:
        return x[0]

    def gradient(self, value: Any, derivatives: Any, x: Any, mode: Any) -> Any:
        rows = enumerate(_by_azimuth(value, mode))
        return ufl.as_matrix([[derivatives[i, 0], change / x[0], derivatives[i, 1]] for i, change in rows])

    def true_jets(self, jets: Array, x: Array, mode: int, near: float) -> Array:
        on_axis, r = x[..., 0] < near, np.maximum(x[..., :1], near)
        over_r = np.where(on_axis[..., None], jets[..., 1], jets[..., 0] / r)  # By L'Hôpital's rule.
        result = np.insert(jets, 2, np.stack(_by_azimuth(np.moveaxis(over_r, -1, 0), mode), axis=-1), axis=-1)
        # On the axis every azimuth is the same point. What differs between them is the error of the mesh.
        mean = sum(self.turned(result[on_axis], angle) * np.exp(1j * mode * angle) for angle in _AZIMUTHS)
        result[on_axis] = mean / len(_AZIMUTHS) * (abs(mode) <= 2)
        return result

    def turned(self, jets: Array, azimuth: Array) -> Array:
        rotation = self.rotation(azimuth)
        jets = np.concatenate([jets[..., :1], jets[..., 1:] @ rotation.swapaxes(-1, -2)], axis=-1)
        return rotation @ jets if jets.shape[-2] == 3 else jets

    def around(self, mode: int) -> Array:
        across = np.array([[1, -1j * mode, 0], [1j * mode, 1, 0], [0, 0, 0]]) / 2
        return self.turn * (np.diag([0, 0, 1]) * (mode == 0) + across * (abs(mode) == 1))

    def phases(self, components: int, mode: int) -> Array:
        """A vector's unknowns are u_r, ±i u_φ and u_z, with the sign of the mode."""
        return np.array([1, 1j if mode < 0 else -1j, 1]) if components == 3 else np.ones(1)

    def free_on_axis(self, components: int, order: int) -> Array:
        """A field must have one value on the axis. A vector there is along it for order 0, and across it for 1."""
        free = {(1, 0): [1.0], (3, 0): [0.0, 0.0, 1.0], (3, 1): [0.5**0.5, -(0.5**0.5), 0.0]}
        direction = np.array(free.get((components, order), np.zeros(components)))
        return np.outer(direction, direction)

    def is_symmetric(self, vector: Array) -> bool:
        return bool(abs(vector[:2]).max() <= 1e-14 * abs(vector).max())

    def plane_waves(self, wavevectors: Array, amplitudes: Array, x: Array, mode: int) -> Array:
        total = np.zeros((*x.shape[:-1], amplitudes.shape[1], 3), dtype=complex)
        for wavevector, amplitude in zip(wavevectors, amplitudes, strict=True):
            if len(amplitude) == 1:
                total[..., 0, :] += amplitude[0] * _jacobi_anger(wavevector, x, mode)
                continue
            # u_r ± i u_φ = (u_x ± i u_y) exp(∓iφ), which shifts the mode by one.
            up, down = (
                (amplitude[0] + sign * 1j * amplitude[1]) * _jacobi_anger(wavevector, x, mode + sign)
                for sign in (1, -1)
            )
            along = amplitude[2] * _jacobi_anger(wavevector, x, mode)
            total += np.stack([(up + down) / 2, (up - down) / 2j, along], axis=-2)
        return total


def _by_azimuth(value: Any, mode: Any) -> list[Any]:
    """Return ∂/∂φ of one mode's local components, which the first index runs over. The unit vectors turn too."""
    turning = [-value[1], value[0], 0] if len(value) == 3 else [0]
    return [1j * mode * value[i] + turning[i] for i in range(len(value))]


def _jacobi_anger(wavevector: Array, x: Array, mode: int) -> Array:
    """Return one Fourier mode of exp(i wavevector·x), and its derivatives by r and z."""
    from scipy.special import jv

    kx, ky, kz = wavevector
    across = np.sqrt(kx**2 + ky**2 + 0j)
    turn = 1j * (kx - 1j * ky) / across if across else 1.0
    argument = (across if across.imag else across.real) * x[..., 0]
    below, middle, above = (jv(mode + step, argument) for step in (-1, 0, 1))
    factor = turn**mode * np.exp(1j * kz * x[..., 1])
    return factor[..., None] * np.stack([middle, across * (below - above) / 2, 1j * kz * middle], axis=-1)


def outside(what: str, given: Any, index: int, others: int, region: str = "the region") -> InputError:
    """Return the error for a point that is not in the region."""
    more = f", and so are {others} more" if others else ""
    return InputError(
        f"The {what} at {shown(np.atleast_2d(np.asarray(given, dtype=float))[index])} is outside {region}{more}. "
        "Move it inside: not into a hole, a layer or beyond the open boundary."
    )
