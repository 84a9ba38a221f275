"""Scattering of scalar waves by a disc or a sphere, by separation of variables."""

from dataclasses import dataclass
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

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
from pml_dolfinx.exact._waves import far_factors, harmonics, outgoing_steps, powers_of_i, regular_steps
from pml_dolfinx.exact.point_sources import green

# A mesh's faceted boundary cuts into the body, so the outer field is continued down to this fraction of the radius.
_CONTINUED_TO = 0.95


@dataclass(frozen=True)
class ImpedanceSurface:
    """A surface on which ∂u/∂n = iku/impedance, with n into the body.

    Attributes:
        impedance: Z/ρc, the impedance over that of the fluid around the body.
    """

    impedance: complex


@dataclass(frozen=True)
class Penetrable:
    """A body of another medium: u and α ∂u/∂n are continuous across its surface.

    Attributes:
        wavenumber: The wavenumber inside.
        alpha_ratio: α inside over α outside. That is the outer density over the inner in acoustics, the outer
            permittivity over the inner for TE, and the outer permeability over the inner for TM.
    """

    wavenumber: complex
    alpha_ratio: complex = 1.0


type Body = Literal["soft", "rigid"] | ImpedanceSurface | Penetrable


class _Series:
    """The body's response to the incident field Σ c_n J_n(kr) cos nθ, or Σ c_n j_n(kr) P_n(cos θ).

    Each order is kept as its value on the surface, which neither overflows nor underflows while it matters.
    """

    def __init__(self, k: complex, radius: float, body: Body, centre: Reals, axis: Reals, extra_terms: int = 0) -> None:
        if not radius > 0 or not k.real > 0:
            raise ValueError(f"The radius and the wavenumber must be positive, not {radius} and {k}.")
        self.k, self.radius, self.body, self.centre, self.axis = k, radius, body, centre, axis
        self.dimension = d = len(axis)
        z = k * radius
        self.count = count = int(abs(z) + 12 * abs(z) ** (1 / 3)) + 10 + extra_terms
        n = np.arange(count)
        self.multiplicity = np.where(n, 2, 1) if d == 2 else 2 * n + 1
        outgoing, regular = outgoing_steps(d, count + 1, z)[:, 0], regular_steps(d, count + 1, z)[1:, 0]
        self.steps = outgoing[:-1]
        self.inverse_hankel = np.cumprod(1 / self.steps)

        # A slope is the logarithmic derivative with respect to kr, on the surface. The mismatch is the incident
        # wave's slope less the total field's, written so that n/z does not cancel in it for a small body.
        wronskian = 2j / (np.pi * z) if d == 2 else 1j / z**2
        incident = wronskian / (regular - outgoing[1:])
        if body == "soft":
            self.slope: np.ndarray = np.zeros(count)
            self.total, self.scattered = np.zeros(count, dtype=complex), -incident
            return
        if body == "rigid":
            alpha, rest = 0j, np.zeros(count, dtype=complex)
        elif isinstance(body, ImpedanceSurface):
            alpha, rest = 0j, np.full(count, 1j / body.impedance)
        elif isinstance(body, Penetrable):
            inner = regular_steps(d, count + 1, body.wavenumber * radius)[:, 0]
            self.inner_steps = inner[:-1]
            alpha, rest = body.alpha_ratio, body.alpha_ratio * body.wavenumber / k * inner[1:]
        else:
            raise ValueError(f"A body is 'soft', 'rigid', an ImpedanceSurface or Penetrable, not {body!r}.")
        self.slope = alpha * n / z - rest
        mismatch = (1 - alpha) * n / z + (rest - regular)
        denominator = n / z - outgoing[1:] - self.slope
        self.total, self.scattered = wronskian / denominator, -incident * mismatch / denominator

    def outside(self, x: Reals) -> np.ndarray:
        """Which points take the outer series."""
        return lengths(x - self.centre) >= self.radius * (1 if isinstance(self.body, Penetrable) else _CONTINUED_TO)

    def evaluate(self, drive: Complexes, x: Reals) -> Complexes:
        """The scattered field outside and the total field inside, where `drive` is c_n/H_n(k · radius)."""

        def outer(y: Reals) -> Complexes:
            steps = outgoing_steps(self.dimension, self.count, self.k * lengths(y)) / self.steps[:, None]
            return (drive * self.scattered) @ (np.cumprod(steps, axis=0) * harmonics(self.count, y, self.axis))

        def inner(y: Reals) -> Complexes:
            if not isinstance(self.body, Penetrable):
                return np.zeros(len(y), dtype=complex)
            k, r = self.body.wavenumber, lengths(y)
            steps = regular_steps(self.dimension, self.count, k * r) / self.inner_steps[:, None]
            steps[0] *= np.exp(abs(k.imag) * (r - self.radius))
            return (drive * self.total) @ (np.cumprod(steps, axis=0) * harmonics(self.count, y, self.axis))

        outside, values = self.outside(x), np.empty(len(x), dtype=complex)
        values[outside] = in_batches(outer, x[outside] - self.centre, self.count)
        values[~outside] = in_batches(inner, x[~outside] - self.centre, self.count)
        return values

    def far_coefficients(self, drive: Complexes) -> Complexes:
        """Each order's far field, about the centre."""
        return drive * self.scattered * self.inverse_hankel * far_factors(self.dimension, self.count, self.k)

    def far_field(self, drive: Complexes, directions: Reals) -> Complexes:
        """The scattered field's far field, about the origin."""
        coefficients = self.far_coefficients(drive)
        about_centre = in_batches(lambda y: coefficients @ harmonics(self.count, y, self.axis), directions, self.count)
        return about_centre * np.exp(-1j * self.k * (directions @ self.centre))


class PlaneWaveScattering:
    """The plane wave exp(ik direction·x) meets a disc or a sphere.

    Inside a body that waves do not enter the total field is zero, except within 5% of the radius from its surface.
    There the outer field is continued, so that it can be compared with a solution on a faceted mesh.

    Args:
        k: The wavenumber outside.
        radius: The body's radius.
        direction: Where the wave travels to: two components for a disc, three for a sphere. It is normalised.
        body: "soft" (u = 0), "rigid" (∂u/∂n = 0), an `ImpedanceSurface` or `Penetrable`.
        centre: The body's centre; the origin by default.
    """

    def __init__(
        self, k: complex, radius: float, direction: ArrayLike, body: Body = "soft", centre: ArrayLike | None = None
    ) -> None:
        axis = as_directions(np.asarray(direction)[None], 2, 3)[0]
        self._series = series = _Series(k, radius, body, as_position(centre, len(axis)), axis)
        phase = self.incident(series.centre[None])
        self._drive = phase * series.multiplicity * powers_of_i(series.count) * series.inverse_hankel

    def incident(self, points: ArrayLike) -> Complexes:
        """The incident wave at points."""
        return np.exp(1j * self._series.k * (as_points(points, self._series.dimension) @ self._series.axis))

    def field(self, points: ArrayLike) -> Complexes:
        """The total field at points, inside the body too."""
        x = as_points(points, self._series.dimension)
        return self._series.evaluate(self._drive, x) + self._series.outside(x) * self.incident(x)

    def outgoing(self, points: ArrayLike) -> Complexes:
        """The total field less the incident wave. It keeps its digits outside a weak scatterer."""
        x = as_points(points, self._series.dimension)
        return self._series.evaluate(self._drive, x) - ~self._series.outside(x) * self.incident(x)

    def far_field(self, directions: ArrayLike) -> Complexes:
        """The far field in the given directions. In 3D, 20 log₁₀|F| against the wave is the target strength."""
        return self._series.far_field(self._drive, as_directions(directions, self._series.dimension))

    def cross_sections(self) -> dict[str, float]:
        """The cross sections "scattering", "absorption" and "extinction": lengths in 2D, areas in 3D."""
        series = self._series
        real_wavenumber(series.k, "A cross section")
        norms = 2 * np.pi * (series.dimension - 1) / series.multiplicity
        scattering = float(norms @ np.abs(series.far_coefficients(self._drive)) ** 2)
        inflow = -series.slope.imag * np.abs(self._drive * series.total) ** 2
        absorption = float(norms @ inflow) * series.radius ** (series.dimension - 1)
        return {"scattering": scattering, "absorption": absorption, "extinction": scattering + absorption}


class PointSourceScattering:
    """A point source, whose field in free space is `green`, beside a disc or a sphere.

    The series takes about 40 · radius/gap terms for a source at a small gap from the surface. The field inside the
    body is as for `PlaneWaveScattering`.

    Args:
        k: The wavenumber outside.
        radius: The body's radius.
        source: The source's position, outside the body: two coordinates for a disc, three for a sphere.
        body: "soft" (u = 0), "rigid" (∂u/∂n = 0), an `ImpedanceSurface` or `Penetrable`.
        centre: The body's centre; the origin by default.
    """

    def __init__(
        self, k: complex, radius: float, source: ArrayLike, body: Body = "soft", centre: ArrayLike | None = None
    ) -> None:
        self._source = as_points(np.asarray(source)[None], 2, 3)[0]
        d = len(self._source)
        middle = as_position(centre, d)
        distance = float(np.linalg.norm(self._source - middle))
        if not 0 < 1.0001 * radius <= distance:
            raise ValueError("The source must lie outside the body, by at least 1e-4 of its radius.")
        axis = (self._source - middle) / distance
        self._series = series = _Series(k, radius, body, middle, axis, int(40 / np.log(distance / radius)))
        hankel_ratios = np.cumprod(outgoing_steps(d, series.count, k * distance)[:, 0] / series.steps)
        self._drive = (0.25j if d == 2 else 0.25j * k / np.pi) * series.multiplicity * hankel_ratios

    def field(self, points: ArrayLike) -> Complexes:
        """The total field at points, inside the body too."""
        x = as_points(points, self._series.dimension)
        direct = green(x, self._series.k, self._source)
        return self._series.evaluate(self._drive, x) + self._series.outside(x) * direct

    def far_field(self, directions: ArrayLike) -> Complexes:
        """The far field of the source and the body together, in the given directions."""
        k, d = self._series.k, self._series.dimension
        unit = as_directions(directions, d)
        monopole = 0.25j * far_factors(2, 1, k) if d == 2 else 1 / (4 * np.pi)
        return self._series.far_field(self._drive, unit) + monopole * np.exp(-1j * k * (unit @ self._source))
