"""The world beyond the open boundary: its medium, its infinite walls, and how it answers a plane wave."""

from collections.abc import Hashable
from dataclasses import dataclass, replace

import numpy as np

from pml_dolfinx.domain.summary import GeometrySummary, Wall
from pml_dolfinx.errors import InputError
from pml_dolfinx.mesh.mesh import Mesh
from pml_dolfinx.model.sources import PlaneWave
from pml_dolfinx.physics.conditions import BoundaryTerms
from pml_dolfinx.physics.data import constant
from pml_dolfinx.physics.fields import Field
from pml_dolfinx.physics.incident import IncidentField, PlaneWaves
from pml_dolfinx.physics.medium import Medium
from pml_dolfinx.support.arrays import Array, norms, shown_vector

_STRONG_CONTRAST = 100.0
"""A body whose stiffness or mass differs from the background's by more than this factor holds the total field. That is
often tiny there, and would be lost in the error of its difference from the incident wave."""


def is_strong_contrast(own: Array, background: Array) -> bool:
    """Tell whether a material, by its coefficients at some points, is everywhere far from the background's."""
    ratios = abs(own[:, -2:] / background[-2:])
    return bool((np.maximum(ratios, 1 / ratios).max(axis=1) > _STRONG_CONTRAST).all())


def incoming_wave(source: PlaneWave, medium: Medium, field: Field, wavenumbers: Array) -> tuple[int, PlaneWaves]:
    """Return which kind of wave a source is, and that wave alone in the uniform medium that it comes from."""
    coordinates, equation = medium.coordinates, field.equation
    if equation.plane_wave is None:
        raise InputError(f"Plane waves are not defined for the {field.name}. Use another source.")
    direction = coordinates.points(source.direction, "plane wave's direction")
    kind, polarisation = equation.plane_wave(source)
    size = constant(source.amplitude, medium.omega, "A plane wave's amplitude", medium.dim)
    amplitude = size * (coordinates.points(polarisation, "polarization") if equation.vector else np.ones((1, 1)))
    return kind, PlaneWaves(coordinates, field.slots, medium.slots, wavenumbers[kind] * direction, amplitude)


@dataclass(frozen=True)
class Mirror:
    """A flat wall through `point`, with an outward normal. Images have the `sign` +1 (rigid) or −1 (soft)."""

    point: Array
    normal: Array
    sign: int


class Background:
    """What lies beyond the open boundary at one frequency. This base knows only the wavenumbers there.

    Attributes:
        is_open: Whether there is an open boundary at all.
        wavenumbers: Those of its kinds of wave; if it is not uniform, a selection of them.
        walls: The walls that extend to infinity.
        circle: The centre and radius of the DtN map.
        why_no_stack: Why it could not be read as flat strata, if that was tried.
    """

    by_cell = False
    """Whether its patches are other than the regions."""
    floquet_wavevector: Array | None = None
    """That of the phase between periodic sides, if there is one."""
    why_no_stack = "this one is graded or uneven"

    def __init__(self, summary: GeometrySummary, medium: Medium, wavenumbers: Array) -> None:
        self.medium, self.wavenumbers = medium, wavenumbers
        self.is_open, self.walls, self.circle = bool(summary.open_boundary), summary.walls, summary.circle

    def plane_wave(self, source: PlaneWave) -> IncidentField:
        """Return the field that a plane wave makes when there is no scatterer."""
        if not self.is_open:
            raise InputError("A plane wave needs an open boundary to come in through. Make one a PML.")
        raise InputError(
            "A plane wave needs a background that is uniform, or layered in flat and parallel strata, but "
            f"{self.why_no_stack}. Redraw it so, enclose the materials in the open boundary, or use another source."
        )

    def layer_waves(self) -> tuple[Array, bool]:
        """Return the wavenumbers that a layer must absorb, and whether they are normal ones or come at any angle."""
        return self.wavenumbers, False

    def patches(self, mesh: Mesh) -> Array:
        """Return the *patch* of each cell: a number that says which smooth function a known field is there."""
        return mesh.regions

    def response_patch(self, patch: int) -> int:
        """Return the patch whose incident field is taken from the total in a patch, to leave the outgoing field."""
        return patch

    def coefficients_in(self, patch: int) -> Array | None:
        """Return the coefficients of the equation that a known field solves in a patch.

        None means that no known field is taken out there, so that the patch holds the total field.
        """
        return None

    def piece(self, patch: int) -> Hashable:
        """Return the same for two patches if a known field is one smooth function over both."""
        return None

    def medium_towards(self, direction: Array) -> tuple[Field, Array]:
        """Return the field and the coefficients far along a direction from which a plane wave can come."""
        raise NotImplementedError

    def why_no_cross_sections(self) -> str | None:
        """Return the condition under which cross sections have no meaning, if it holds."""
        return "the surroundings are not uniform"

    def why_no_far_field(self) -> str | None:
        """Return the reason why there is no far field, if there is none."""
        return "the medium at the open boundary is not uniform" if self.is_open else "the problem has no open boundary"


class UniformBackground(Background):
    """One uniform medium: free space, a half-space, or a duct or wedge.

    Attributes:
        field: The field in it.
        coefficients: Its coefficients.
        flat: The one flat wall of one condition that bounds it, if that is all.
        mirror: That wall, if it is rigid or soft.
        reach: The radius of a ball that holds the region, and its image in a mirror.
    """

    def __init__(
        self, summary: GeometrySummary, medium: Medium, field: Field, coefficients: Array, driven_walls: bool
    ) -> None:
        super().__init__(summary, medium, field.equation.wavenumbers(coefficients))
        self.field, self.coefficients, self._samples = field, coefficients, summary.regions
        self.flat = None if driven_walls else self._flat_wall(summary)
        self.mirror: Mirror | None = None
        if self.flat is not None and (terms := self.wall_terms(self.flat)).admittance is None:
            self.mirror = Mirror(self.flat.point, self.flat.normal, -1 if terms.held == "field" else 1)
        whole = self.mirror or medium.coordinates.revolved
        self.reach = float(norms(np.ptp(summary.bounds, axis=0))) * (1 if whole else 0.5)

    @property
    def lossless(self) -> bool:
        """Whether waves cross it without loss."""
        return bool((abs(self.wavenumbers.imag) < 1e-14 * self.wavenumbers.real).all())

    def wall_terms(self, wall: Wall) -> BoundaryTerms:
        """Return the condition on an infinite wall."""
        return self.medium.terms(wall.facet_tag, self.field)

    def coefficients_in(self, region: int) -> Array | None:
        own = self.medium.coefficients(region, self._samples[region])
        if region not in self.field.regions:
            return own[0]  # The known field has no part in that equation, so it solves any.
        return None if is_strong_contrast(own, self.coefficients) else self.coefficients

    def piece(self, region: int) -> Hashable:
        return None if self.coefficients_in(region) is None else self.medium.field_in(region)

    def why_no_far_field(self) -> str | None:
        if not self.field.equation.helmholtz:
            return "elastic waves travel at two speeds; it is computed for scalar waves only"
        if self.walls and self.mirror is None:
            return "the walls that extend beyond the open boundary are not one flat rigid or soft wall"
        return None

    def _flat_wall(self, summary: GeometrySummary) -> Wall | None:
        if not self.walls:
            return None
        first = self.walls[0]

        def kind(wall: Wall) -> object:
            terms = self.wall_terms(wall)
            if terms.admittance is not None:
                return self.medium.tags.condition(wall.facet_tag)
            return terms.held if terms.held == "field" or self.field.equation.vector else None

        alike = all(
            norms(wall.normal - first.normal) < 1e-6
            and abs((wall.point - first.point) @ first.normal) < 1e-6 * summary.diameter
            and kind(wall) == kind(first)
            for wall in self.walls
        )
        heights = ((x - first.point) @ first.normal for x in summary.open_boundary.values())
        above = all(height.max() < -1e-9 * summary.diameter for height in heights)
        cone = self.medium.coordinates.revolved and abs(first.normal[0]) > 1e-6
        return first if alike and above and not cone else None

    def medium_towards(self, direction: Array) -> tuple[Field, Array]:
        return self.field, self.coefficients

    def why_no_cross_sections(self) -> str | None:
        absorbs = any(self.wall_terms(wall).admittance for wall in self.walls) or not self.lossless
        return "the surroundings absorb, or carry no waves" if absorbs else None

    def plane_wave(self, source: PlaneWave) -> IncidentField:
        kind, wave = incoming_wave(source, self.medium, self.field, self.wavenumbers)
        (direction,) = self.medium.coordinates.points(source.direction, "plane wave's direction")
        if all(self._slides_along(wall, direction) for wall in self.walls):
            return wave
        reflected, coefficient = self._reflection(source, self.wavenumbers[kind], direction)
        return replace(
            wave,
            wavevectors=np.vstack([wave.wavevectors, self.wavenumbers[kind] * reflected]),
            amplitudes=np.vstack([wave.amplitudes, coefficient * wave.amplitudes]),
        )

    def _reflection(self, source: PlaneWave, k: complex, direction: Array) -> tuple[Array, complex]:
        """Return the direction of the wave that the mirror reflects, and its amplitude over the incident one."""
        tags = self.medium.tags
        if self.flat is None or not self.field.equation.helmholtz or not (terms := self.wall_terms(self.flat)).uniform:
            raise InputError(
                f"A plane wave is reflected by {tags.boundary_name(self.walls[0].facet_tag)}, which extends beyond "
                "the open boundary. That reflected field is computed only over one flat, uniform wall or flat strata, "
                f"but {self.why_no_stack}. Use a point source, or enclose the body in the open boundary."
            )
        point, normal = tags.coordinates.to_space(np.array([self.flat.point, self.flat.normal]))
        if (cosine := direction @ normal) < 1e-12:
            raise InputError(
                f"The plane wave along {shown_vector(np.array(source.direction))} does not travel towards "
                f"{tags.boundary_name(self.walls[0].facet_tag)}, but out of it or along it. Point it at that wall."
            )
        if terms.admittance is None:
            reflection = -1 + 0j if terms.held == "field" else 1
        else:
            own, admittance = 1j * self.coefficients[0] * k * cosine, terms.admittance(self.flat.point).item()
            reflection = (own - admittance) / (own + admittance)
        return direction - 2 * cosine * normal, reflection * np.exp(2j * k * cosine * (point @ normal))

    def _slides_along(self, wall: Wall, direction: Array) -> bool:
        """Tell whether a wave meets a wall's condition by itself, as on a rigid plane of symmetry."""
        terms, normal = self.wall_terms(wall), wall.normal
        if self.field.equation.vector or terms.held == "field" or terms.admittance is not None:
            return False
        if self.medium.coordinates.revolved:
            return bool(abs(normal[0]) * np.hypot(*direction[:2]) + abs(normal[1] * direction[2]) < 1e-7)
        return bool(abs(normal @ direction) < 1e-7)
