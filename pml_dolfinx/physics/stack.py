"""The response of flat, parallel strata to plane waves, by the global matrix method.

Nothing here knows a physics. A stratum's partial waves and their fluxes come from the pointwise matrix of its weak
form. Each partial wave has unit size on the face that it leaves, and decays from there, so nothing can overflow.
"""

from collections.abc import Iterator

import numpy as np

from pml_dolfinx.support.arrays import Array
from pml_dolfinx.support.frozen import frozen

_LEAST_SINE = 1e-5
"""At a critical angle a stratum's rising and falling waves are one. Parting them by this angle costs its square in
truncation, and its inverse in rounding: about 1e-10 each."""

_LEAST_SINE_OUTSIDE = 1e-10
"""A half-space has only one of the two, which must merely not vanish from a wall's condition."""


@frozen(eq=False)
class EndWall:
    """The condition `on_value` · u + `on_flux` · (outward flux) = 0 on a face of a stratum."""

    on_value: Array
    on_flux: Array


@frozen(eq=False)
class Stratum:
    """A uniform medium between two heights, which are infinite for a half-space.

    Attributes:
        coefficients: Those of its weak form.
        matrix: The pointwise matrix of that form in Cartesian space, (components, 1 + dim, components, 1 + dim).
        wavenumbers: Those of its kinds of wave, fastest first.
        power: The factor on Im conj(u)·flux that gives the flow of energy.
        floor: The wall below it, if it does not rest on another stratum.
        ceiling: The wall above it, likewise.
    """

    bottom: float
    top: float
    coefficients: Array
    matrix: Array
    wavenumbers: Array
    power: complex
    floor: EndWall | None = None
    ceiling: EndWall | None = None

    @property
    def components(self) -> int:
        """The number of components of its field."""
        return len(self.matrix)

    @property
    def lossless(self) -> bool:
        """Whether it takes no energy from any wave."""
        return bool((abs(self.coefficients.imag) <= 1e-14 * abs(self.coefficients)).all())

    def polarisations(self, kind: int, wavevectors: Array) -> Array:
        """Return the unit amplitudes, (..., waves, components), that solve the equation at wavevectors of one kind."""
        christoffel = np.einsum("...a,iajb,...b->...ij", _jet(-wavevectors), self.matrix, _jet(wavevectors))
        count = self.components - 1 if kind else 1
        return np.linalg.svd(christoffel)[2][..., -count:, :].conj()

    def flux(self, wavevectors: Array, amplitudes: Array, normal: Array) -> Array:
        """Return the flux of plane waves through a plane, where their phase is zero."""
        return np.einsum("a,iajb,...j,...b->...i", normal, self.matrix[:, 1:], amplitudes, _jet(wavevectors))


@frozen(eq=False)
class PartialWaves:
    """For each of several incidences, the waves amplitude · exp(i wavevector·(x − origin)) in one stratum.

    Attributes:
        wavevectors: (incidences, waves, dim).
        amplitudes: (incidences, waves, components).
        origin: A point of the face that they leave.
    """

    wavevectors: Array
    amplitudes: Array
    origin: Array


def _jet(wavevectors: Array) -> Array:
    return np.concatenate([np.ones((*wavevectors.shape[:-1], 1)), 1j * wavevectors], axis=-1)


def _leaving_root(square: Array, wavenumbers: Array) -> Array:
    """Return the root that decays or carries energy towards the positive side. A negative index reverses its phase."""
    root = np.sqrt(square + 0j)
    return np.where(np.where(wavenumbers.real < 0, -root.real, root.real) + root.imag < 0, -root, root)


@frozen(eq=False)
class Stack:
    """Strata in the order of their height along `normal`. Between two walls there may be nothing."""

    normal: Array
    strata: list[Stratum]
    omega: float

    def half_space(self, side: float) -> int | None:
        """Return the stratum that extends to infinity along the normal (side > 0) or against it, if there is one."""
        if side > 0:
            return len(self.strata) - 1 if np.isinf(self.strata[-1].top) else None
        return 0 if np.isinf(self.strata[0].bottom) else None

    def response(self, source: int, kind: int, directions: Array, amplitudes: Array) -> list[list[PartialWaves]]:
        """Return the field in each stratum, for plane waves of one kind that come from one half-space.

        Args:
            source: The half-space.
            kind: Which of its kinds of wave they are.
            directions: Where each travels to, (incidences, dim).
            amplitudes: The value of each at the origin, (incidences, components).
        """
        k, cosines = self.strata[source].wavenumbers[kind], directions @ self.normal
        along = k * (directions - np.outer(cosines, self.normal))
        groups = [list(self._leaving(stratum, along, k, cosines)) for stratum in self.strata]
        incident = PartialWaves(k * directions[:, None], amplitudes[:, None], np.zeros_like(self.normal))
        # One column for each partial wave, and last the incident wave's.
        columns = [(index, waves) for index, group in enumerate(groups) for waves in group] + [(source, incident)]
        system = np.concatenate(
            [
                np.concatenate([self._rows(index, waves, height, faces) for index, waves in columns], axis=2)
                for height, faces in self._conditions()
            ],
            axis=1,
        )
        system /= abs(system[..., :-1]).max(axis=2, keepdims=True)
        weights = np.linalg.solve(system[..., :-1], -system[..., -1:])
        shares = np.split(weights, np.cumsum([waves.amplitudes.shape[1] for _, waves in columns[:-2]]), axis=1)
        fields: list[list[PartialWaves]] = [[incident] * (index == source) for index in range(len(groups))]
        for (index, waves), share in zip(columns[:-1], shares, strict=True):
            fields[index].append(PartialWaves(waves.wavevectors, share * waves.amplitudes, waves.origin))
        return fields

    def _leaving(self, stratum: Stratum, along: Array, k: complex, cosines: Array) -> Iterator[PartialWaves]:
        """Yield the waves that leave each face of a stratum, sized so that a pressure and a displacement compare."""
        own, thickness = stratum.wavenumbers, stratum.top - stratum.bottom
        # Snell's law, in a form that keeps its digits at grazing incidence.
        across = _leaving_root((own - k) * (own + k) + (k * cosines[:, None]) ** 2, own)
        sine = _LEAST_SINE / np.sqrt(1 + abs(own) * thickness) if np.isfinite(thickness) else _LEAST_SINE_OUTSIDE
        across = np.where(abs(across) < sine * abs(own), sine * own, across)
        size = abs(stratum.power * stratum.matrix[0, 0, 0, 0] / own[-1]) ** -0.5
        for sign, height in ((1, stratum.bottom), (-1, stratum.top)):
            if np.isfinite(height):
                wavevectors = along[:, None] + sign * across[..., None] * self.normal
                kinds = [size * stratum.polarisations(kind, wavevectors[:, kind]) for kind in range(len(own))]
                repeated = np.repeat(wavevectors, [shapes.shape[1] for shapes in kinds], axis=1)
                yield PartialWaves(repeated, np.concatenate(kinds, axis=1), height * self.normal)

    def _conditions(self) -> Iterator[tuple[float, dict[int, Array]]]:
        """Yield each face's height, and the matrix that its condition applies to (u, flux) in the strata beside it."""
        for index, stratum in enumerate(self.strata):
            for sign, height, wall in ((-1, stratum.bottom, stratum.floor), (1, stratum.top, stratum.ceiling)):
                if wall is not None:
                    yield height, {index: np.hstack([wall.on_value, sign * wall.on_flux])}
            if stratum.ceiling is None and np.isfinite(stratum.top):
                own, other = stratum.components, self.strata[index + 1].components
                yield stratum.top, {index: self._contact(own, other), index + 1: -self._contact(other, own)}

    def _contact(self, own: int, other: int) -> Array:
        """Return the matrix that makes of (u, flux) what is continuous between fields of so many components.

        Between a fluid and a solid that is the traction, σn = −pn, and ω² u·n = (1/ρ) ∂p/∂n.
        """
        if own == other:
            return np.eye(2 * own)
        dim = len(self.normal)
        matrix = np.zeros((dim + 1, 2 * own))
        if own == 1:
            matrix[:dim, 0], matrix[dim, 1] = -self.normal, 1
        else:
            matrix[:dim, dim:], matrix[dim, :dim] = np.eye(dim), self.omega**2 * self.normal
        return matrix

    def _rows(self, index: int, waves: PartialWaves, height: float, faces: dict[int, Array]) -> Array:
        """Return what some waves add to the conditions on one face, (incidences, conditions, waves)."""
        incidences, count = waves.amplitudes.shape[:2]
        if index not in faces:
            return np.zeros((incidences, len(next(iter(faces.values()))), count), dtype=complex)
        values = waves.amplitudes * np.exp(1j * waves.wavevectors @ (height * self.normal - waves.origin))[..., None]
        states = np.concatenate([values, self.strata[index].flux(waves.wavevectors, values, self.normal)], axis=-1)
        return faces[index] @ states.swapaxes(1, 2)
