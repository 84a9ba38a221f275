"""Scattering of sound by elastic spheres, shells, cylinders and tubes, by separation of variables."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from itertools import pairwise

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from pml_dolfinx.exact._arrays import (
    Complexes,
    Reals,
    as_directions,
    as_points,
    as_position,
    in_batches,
    lengths,
    real_wavenumber,
)
from pml_dolfinx.exact._shells import Material, Shell, amplitudes
from pml_dolfinx.exact._waves import far_factors, harmonics, outgoing_steps, powers_of_i, regular_steps

# A point within this fraction of an interface's radius is on it, even if it was printed with seven digits.
_ON_INTERFACE = 1e-6
# The centre has no radial direction, so it is moved by this fraction of the smallest radius.
_OFF_CENTRE = 1e-14


class ElasticScattering:
    """The pressure wave exp(ik direction·x) in a fluid meets a sphere or a cylinder of concentric layers.

    A material is a mapping with a case file's keys: "density", and "speed" for a fluid, or "young" and "poisson" (or
    "pressure_speed" and "shear_speed") for a solid. A cylinder is in plane strain. Solids that touch are welded.

    Args:
        omega: The angular frequency.
        fluid: The material around the body.
        layers: (outer radius, material) for each layer, from the outside in. The last one fills the centre; if its
            material is None, the body is empty there.
        direction: Where the wave travels to: two components for a cylinder, three for a sphere. It is normalised.
        centre: The body's centre; the origin by default.

    Example:
        A steel shell with air in it: `ElasticScattering(omega, water, [(0.5, steel), (0.495, air)], (0, 0, 1))`.
    """

    def __init__(
        self,
        omega: float,
        fluid: Material,
        layers: Sequence[tuple[float, Material | None]],
        direction: ArrayLike,
        centre: ArrayLike | None = None,
    ) -> None:
        self._axis = as_directions(np.asarray(direction)[None], 2, 3)[0]
        d = len(self._axis)
        self._centre = as_position(centre, d)
        radii = [np.inf, *(radius for radius, _ in layers), 0.0]
        if not layers or not all(outer > inner for outer, inner in pairwise(radii)):
            raise ValueError(f"The layers' radii must be positive and fall from the outside in, not {radii[1:-1]}.")
        if any(material is None for _, material in layers[:-1]):
            raise ValueError("Only the last layer can be empty.")
        outside = Shell.of(fluid, omega, d, 0, radii[1], np.inf)
        if outside.shear or not omega > 0:
            raise ValueError("The body must be in a fluid, and omega must be positive.")
        self._k = k = outside.wavenumbers[0]
        z = k * outside.inner
        count = int(abs(z) + 12 * abs(z) ** (1 / 3)) + 10
        self._shells = [
            Shell.of(material, omega, d, count, inner, outer)
            for material, (outer, inner) in zip([fluid, *(m for _, m in layers)], pairwise(radii), strict=True)
            if material is not None
        ]
        outside, surface, n = self._shells[0], np.array([radii[1]]), np.arange(count)
        self._multiplicity = np.where(n, 2, 1) if d == 2 else 2 * n + 1
        bessel = np.cumprod(regular_steps(d, count, z)[:, 0]) * np.exp(abs(z.imag))
        potential = (
            self.incident(self._centre[None]) * self._multiplicity * powers_of_i(count) * bessel / outside.inertia
        )
        incident = potential * replace(outside, outer=radii[1]).state(0, False, surface)[..., 0]
        self._amplitudes = amplitudes(self._shells, incident)
        scattered = self._amplitudes[0][0]
        self._on_surface = incident + scattered * outside.state(0, True, surface)[..., 0]
        inverse_hankel = np.cumprod(1 / outgoing_steps(d, count, z)[:, 0])
        self._far = outside.inertia * scattered * inverse_hankel * far_factors(d, count, k)

    def incident(self, points: ArrayLike) -> Complexes:
        """The incident pressure at points."""
        return np.exp(1j * self._k * (as_points(points, len(self._axis)) @ self._axis))

    def field(self, points: ArrayLike, layer: int | None = None) -> Complexes:
        """The total pressure, around the body and in its fluids. It is zero in a solid and where the body is empty.

        Args:
            points: Where to evaluate it. A point on an interface belongs to the fluid.
            layer: Continue this layer's field to all points, as for a faceted mesh: 0 is the fluid around the body,
                and 1 the first of `layers`.
        """
        x = as_points(points, len(self._axis))
        owners = self._owners(x, layer, solid=False)
        in_fluid = np.isin(owners, [i for i, shell in enumerate(self._shells) if not shell.shear])
        return (owners == 0) * self.incident(x) - in_fluid * self._series(x, owners)[:, 1, -1]

    def outgoing(self, points: ArrayLike) -> Complexes:
        """The scattered pressure, at points outside the body."""
        x = as_points(points, len(self._axis))
        return -self._series(x, np.zeros(len(x), dtype=int))[:, 1, -1]

    def displacement(self, points: ArrayLike, layer: int | None = None) -> Complexes:
        """The total displacement, which is ∇p/(ρω²) in a fluid. A point on an interface belongs to the solid."""
        x = as_points(points, len(self._axis))
        owners = self._owners(x, layer, solid=True)
        incident = (owners == 0) * self.incident(x) * 1j * self._k / self._shells[0].inertia
        return self._series(x, owners)[:, 0, :-1] + np.outer(incident, self._axis)

    def traction(self, points: ArrayLike, layer: int | None = None) -> Complexes:
        """σ e_r on the sphere or circle through each point, which is −p e_r in a fluid."""
        x = as_points(points, len(self._axis))
        owners = self._owners(x, layer, solid=True)
        incident = (owners == 0) * self.incident(x)
        return self._series(x, owners)[:, 1, :-1] - incident[:, None] * as_directions(self._offsets(x), len(self._axis))

    def far_field(self, directions: ArrayLike) -> Complexes:
        """The scattered pressure's far field in the given directions."""
        unit, count = as_directions(directions, len(self._axis)), len(self._far)
        about_centre = in_batches(lambda y: self._far @ harmonics(count, y, self._axis), unit, count)
        return about_centre * np.exp(-1j * self._k * (unit @ self._centre))

    def target_strength(self) -> float:
        """20 log₁₀|F| against the wave: in dB re 1 m² for a sphere, and re 1 m for a cylinder, if lengths are in m."""
        return float(20 * np.log10(abs(self.far_field(-self._axis[None])[0])))

    def cross_sections(self) -> dict[str, float]:
        """The cross sections "scattering", "absorption" and "extinction": lengths in 2D, areas in 3D."""
        k, outside, d = real_wavenumber(self._k, "A cross section"), self._shells[0], len(self._axis)
        norms = 2 * np.pi * (d - 1) / self._multiplicity
        scattering = float(norms @ np.abs(self._far) ** 2)
        inflow = (outside.inertia * self._on_surface[0] * self._on_surface[1].conj()).imag / k
        absorption = float(norms @ inflow) * outside.inner ** (d - 1)
        return {"scattering": scattering, "absorption": absorption, "extinction": scattering + absorption}

    def _offsets(self, x: Reals) -> Reals:
        y = x - self._centre
        least = _OFF_CENTRE * (self._shells[-1].inner or self._shells[-1].outer)
        y[lengths(y) < least] = least * self._axis
        return y

    def _owners(self, x: Reals, layer: int | None, solid: bool) -> np.ndarray:
        """Return the shell of each point, or −1 where the body is empty. `solid` says who gets the interfaces."""
        if layer is not None:
            if layer not in range(len(self._shells)):
                raise ValueError(f"The layers that hold a field are 0 to {len(self._shells) - 1}, not {layer}.")
            return np.full(len(x), layer)
        r, owners = lengths(x - self._centre), np.full(len(x), -1)
        for i, shell in sorted(enumerate(self._shells), key=lambda item: bool(item[1].shear) == solid):
            owners[(r >= shell.inner * (1 - _ON_INTERFACE)) & (r <= shell.outer * (1 + _ON_INTERFACE))] = i
        return owners

    def _series(self, x: Reals, owners: np.ndarray) -> Complexes:
        """Return u and σ e_r without the incident wave, as (points, 2, d + 1): the vector, then its radial part."""
        y, values = self._offsets(x), np.zeros((len(x), 2, len(self._axis) + 1), dtype=complex)
        for i in np.unique(owners[owners >= 0]):
            values[owners == i] = in_batches(partial(self._in_shell, i), y[owners == i], 16 * len(self._far))
        return values

    def _in_shell(self, index: int, y: Reals) -> Complexes:
        d, r, n = len(self._axis), lengths(y), np.arange(len(self._far))[:, None]
        state = np.einsum("wn,wsnp->snp", self._amplitudes[index], self._shells[index].states(r))
        normal = y / r[:, None]
        cosine = normal @ self._axis
        # e_θ dY/dθ is (axis − e_r cos θ) dY/d(cos θ), and that derivative is a Gegenbauer polynomial.
        slopes = special.eval_gegenbauer(n[:-1], d / 2, cosine) * (n[1:] if d == 2 else 1)
        radial = np.einsum("snp,np->ps", state[:2], harmonics(len(n), y, self._axis))[..., None]
        along = np.einsum("snp,np->ps", state[2:, 1:], slopes)[..., None]
        vectors = radial * normal[:, None] + along * (self._axis - cosine[:, None] * normal)[:, None]
        return np.concatenate([vectors, radial], axis=2)
