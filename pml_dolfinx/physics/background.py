"""The world beyond the open boundary: its medium, and the walls that extend through it."""

from dataclasses import dataclass

import numpy as np

from pml_dolfinx.domain.summary import GeometrySummary, Wall
from pml_dolfinx.errors import InputError
from pml_dolfinx.model.boundaries import Dirichlet, Impedance
from pml_dolfinx.physics.medium import Medium
from pml_dolfinx.support.arrays import Array, norms, shown


@dataclass(frozen=True)
class Mirror:
    """A flat wall through `point`, with an outward normal. Images have the `sign` +1 (rigid) or −1 (soft)."""

    point: Array
    normal: Array
    sign: int


class Background:
    """What lies beyond the open boundary at one frequency.

    Attributes:
        is_open: Whether there is an open boundary at all.
        coefficients: The medium's coefficients, or None if it is not uniform.
        wavenumbers: The wavenumbers of its kinds of wave; if it is not uniform, a selection of them.
        walls: The walls that extend to infinity.
        flat: The one flat wall of one condition that bounds it, if that is all.
        mirror: That wall, if it is rigid or soft.
        reach: The radius of a ball that holds the region, and its image in a mirror.
        circle: The centre and radius of the DtN map.
    """

    def __init__(self, summary: GeometrySummary, medium: Medium, tolerance: float) -> None:
        self.is_open, self.walls, self.circle = bool(summary.open_boundary), summary.walls, summary.circle
        self.dim = medium.dim
        self.coefficients: Array | None = None
        self.wavenumbers = np.zeros(0, dtype=complex)
        if self.is_open:
            along = np.concatenate([medium.coefficients(region, x) for region, x in summary.open_boundary.items()])
            mean = along[0] if (along == along[0]).all() else along.mean(axis=0)
            if (abs(along - mean) <= (1e-13 + 0.05 * tolerance) * abs(mean)).all():
                self.coefficients, self.wavenumbers = mean, medium.equation.wavenumbers(mean)
            else:
                k = medium.equation.wavenumbers(along).ravel()
                self.wavenumbers = np.unique(k[[abs(k).argmin(), abs(k).argmax(), k.real.argmax(), k.imag.argmin()]])
        endless = self._endless_data(summary, medium, tolerance)
        # Nothing is computed beyond a first-order condition, so a wall may be driven right up to one.
        if endless and medium.tags.spec.closure is not None:
            raise InputError(endless)
        self.flat = None if endless else self._flat_wall(summary, medium)
        self.mirror: Mirror | None = None
        if self.flat is not None and not isinstance(condition := medium.tags.condition(self.flat.facet_tag), Impedance):
            self.mirror = Mirror(self.flat.point, self.flat.normal, -1 if isinstance(condition, Dirichlet) else 1)
        self.reach = float(norms(np.ptp(summary.bounds, axis=0))) * (1 if self.mirror or medium.axisymmetric else 0.5)

    @property
    def lossless(self) -> bool:
        """Whether it is uniform and waves cross it without loss."""
        return self.coefficients is not None and bool(
            (abs(self.wavenumbers.imag) < 1e-14 * self.wavenumbers.real).all()
        )

    def _endless_data(self, summary: GeometrySummary, medium: Medium, tolerance: float) -> str | None:
        """Return the objection to a wall that is still driven where it meets the open boundary, if there is one."""
        for facet_tag in {wall.facet_tag for wall in self.walls} & set(medium.tags.driven):
            ends = np.array([wall.point for wall in self.walls if wall.facet_tag == facet_tag])
            at_ends = abs(medium.data(facet_tag, ends)).max(axis=1)
            if (
                at_ends.max()
                > (0.1 * tolerance + 1e-14) * abs(medium.data(facet_tag, summary.boundaries[facet_tag])).max()
            ):
                name, place = medium.tags.boundary_name(facet_tag), shown(ends[at_ends.argmax()])
                return (
                    f"The value on {name} is not zero at {place}, "
                    "where that wall meets the open boundary and extends to infinity. End the driven part inside the "
                    "region, as a boundary of its own, or draw the open boundary further out."
                )
        return None

    def _flat_wall(self, summary: GeometrySummary, medium: Medium) -> Wall | None:
        if not self.walls:
            return None
        first = self.walls[0]

        def kind(wall: Wall) -> object:
            condition = medium.tags.condition(wall.facet_tag)
            return condition if isinstance(condition, Impedance) else isinstance(condition, Dirichlet)

        alike = all(
            norms(wall.normal - first.normal) < 1e-6
            and abs((wall.point - first.point) @ first.normal) < 1e-6 * summary.diameter
            and kind(wall) == kind(first)
            for wall in self.walls
        )
        above = all(
            ((x - first.point) @ first.normal).max() < -1e-9 * summary.diameter for x in summary.open_boundary.values()
        )
        return first if alike and above and not (medium.axisymmetric and abs(first.normal[0]) > 1e-6) else None
