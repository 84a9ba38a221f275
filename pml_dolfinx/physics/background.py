"""The world beyond the open boundary: its medium, its infinite walls, and how it answers a plane wave."""

from collections.abc import Hashable
from dataclasses import replace
from itertools import product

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
from pml_dolfinx.physics.mirrors import Mirror, image_sign, images_in, mirrors_of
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
        mirrors: The infinite walls, if they are all planes of symmetry at right angles.
        images: The identity, and the images that those make.
        outer_region: One of the regions at the open boundary.
        centre: The middle of a ball that holds the region and its images.
        reach: The radius of that ball.
    """

    def __init__(
        self, summary: GeometrySummary, medium: Medium, field: Field, coefficients: Array, driven_walls: bool
    ) -> None:
        super().__init__(summary, medium, field.equation.wavenumbers(coefficients))
        self.field, self.coefficients, self._samples = field, coefficients, summary.regions
        coordinates, self.outer_region = medium.coordinates, min(summary.open_boundary)
        self.mirrors = [] if driven_walls else mirrors_of(summary, coordinates, self._image_sign)
        self.images = images_in(self.mirrors, coordinates)
        corners = coordinates.to_space(np.array(list(product(*summary.bounds.T))))
        corners = np.concatenate([image.of_points(corners) for image in self.images])
        middle = (corners.min(axis=0) + corners.max(axis=0)) / 2
        self.centre = middle * [0, 0, 1] if coordinates.revolved else middle
        self.reach = float(norms(corners - self.centre).max())

    @property
    def mirror(self) -> Mirror | None:
        """The wall of a half-space, if it is a mirror."""
        return self.mirrors[0] if len(self.mirrors) == 1 else None

    def _image_sign(self, wall: Wall) -> int:
        return image_sign(self.wall_terms(wall), self.field.equation.vector)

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
        if not (self.field.equation.helmholtz or self.field.equation.navier):
            return "the medium at the open boundary is not isotropic"
        if self.walls and not self.mirrors:
            kind = "rollers" if self.field.equation.vector else "rigid or soft"
            return f"the walls that extend beyond the open boundary are not flat, {kind}, and at right angles"
        return None

    def medium_towards(self, direction: Array) -> tuple[Field, Array]:
        return self.field, self.coefficients

    def why_no_cross_sections(self) -> str | None:
        absorbs = any(self.wall_terms(wall).admittance for wall in self.walls) or not self.lossless
        return "the surroundings absorb, or carry no waves" if absorbs else None

    def plane_wave(self, source: PlaneWave) -> IncidentField:
        kind, wave = incoming_wave(source, self.medium, self.field, self.wavenumbers)
        (direction,) = self.medium.coordinates.points(source.direction, "plane wave's direction")
        walls = [wall for wall in self.mirrors or self.walls if not self._slides_along(wall, direction, wave)]
        mirrors = [self._facing(wall, source, direction) for wall in walls]
        k, images = self.wavenumbers[kind], images_in(mirrors, self.medium.coordinates)
        amplitudes = [item.of_values(wave.amplitudes) * np.exp(1j * k * direction @ item.offset) for item in images]
        wavevectors = [wave.wavevectors @ item.matrix for item in images]
        return replace(wave, wavevectors=np.vstack(wavevectors), amplitudes=np.vstack(amplitudes))

    def _facing(self, wall: Wall | Mirror, source: PlaneWave, direction: Array) -> Mirror:
        """Return a wall that reflects a plane wave, and refuse it unless it is a mirror that the wave runs into."""
        name, equation = self.medium.tags.boundary_name(wall.facet_tag), self.field.equation
        if not isinstance(wall, Mirror) or not (equation.helmholtz or equation.navier):
            raise InputError(
                f"A plane wave is reflected by {name}, which extends beyond the open boundary. That reflected field "
                "is computed only over one flat, uniform wall, between mirrors at right angles, or over flat strata, "
                f"but {self.why_no_stack}. Use a point source, or enclose the body in the open boundary."
            )
        if direction @ self.medium.coordinates.to_space(wall.normal) < 1e-12:
            raise InputError(
                f"The plane wave along {shown_vector(np.array(source.direction))} does not travel towards {name}, "
                "but out of it or along it. Point it at that wall."
            )
        return wall

    def _slides_along(self, wall: Wall | Mirror, direction: Array, wave: PlaneWaves) -> bool:
        """Tell whether a wave meets a wall's condition by itself, as on a rigid plane of symmetry or a roller."""
        if image_sign(self.medium.terms(wall.facet_tag, self.field), self.field.equation.vector) != 1:
            return False
        motion = wave.amplitudes / (norms(abs(wave.amplitudes)) + 1e-300)
        vectors, normal = np.vstack([direction, *(motion if self.field.equation.vector else ())]), wall.normal
        if self.medium.coordinates.revolved:
            return bool((abs(normal[0]) * norms(abs(vectors[:, :2])) + abs(normal[1] * vectors[:, 2]) < 1e-7).all())
        return bool((abs(vectors @ normal) < 1e-7).all())
