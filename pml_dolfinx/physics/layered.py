"""A background of flat strata, and the field that a plane wave makes in it."""

from collections.abc import Callable, Hashable

import numpy as np

from pml_dolfinx.domain.summary import GeometrySummary
from pml_dolfinx.errors import InputError
from pml_dolfinx.mesh.mesh import Mesh
from pml_dolfinx.model.sources import PlaneWave
from pml_dolfinx.physics.background import Background, incoming_wave
from pml_dolfinx.physics.fields import Field
from pml_dolfinx.physics.incident import PlaneWaves
from pml_dolfinx.physics.medium import Medium
from pml_dolfinx.physics.mirrors import Mirror, images_in
from pml_dolfinx.physics.patches import Patches
from pml_dolfinx.physics.stack import PartialWaves
from pml_dolfinx.physics.strata import Strata
from pml_dolfinx.support.arrays import Array, shown_vector
from pml_dolfinx.support.frozen import frozen

_GRAZING = 1e-7
"""A direction within this angle of a plane runs along it."""


class LayeredBackground(Background):
    """Flat, parallel strata, of which at least one is a half-space.

    Attributes:
        stack: The strata, in space.
        fields: The field in each.
        mirrors: The planes of symmetry across them.
    """

    by_cell = True

    def __init__(self, summary: GeometrySummary, medium: Medium, wavenumbers: Array, strata: Strata) -> None:
        super().__init__(summary, medium, wavenumbers)
        self.stack, self.mirrors = strata.stack, strata.mirrors
        self.fields = [medium.field_in(regions[0]) for regions in strata.regions]
        self._names = [medium.tags.region_name(regions[0]) for regions in strata.regions]
        self._patches = Patches(summary, medium, strata)

    def patches(self, mesh: Mesh) -> Array:
        return self._patches.of(mesh)

    def response_patch(self, patch: int) -> int:
        return self._patches.by_height(patch)

    def coefficients_in(self, patch: int) -> Array | None:
        return self._patches.coefficients(patch)

    def piece(self, patch: int) -> Hashable:
        return self._patches.by_height(patch, always=True)

    def medium_towards(self, direction: Array) -> tuple[Field, Array]:
        index = self.stack.half_space(float(direction @ self.stack.normal)) or 0
        return self.fields[index], self.stack.strata[index].coefficients

    def stratum_in(self, patch: int) -> int:
        """Return the stratum of a patch at the open boundary."""
        return self._patches.stratum(patch)

    def why_no_far_field(self) -> str | None:
        """Return why Green's function of free space does not serve. Each half-space may still have a far field."""
        return "the surroundings are layered, or end at a wall that is no plane of symmetry"

    def why_none_towards(self, side: int) -> str | None:
        """Return what keeps waves from reaching infinity on one side of the strata, if anything does."""
        if (index := self.stack.half_space(side)) is None:
            return "is behind the wall"
        stratum = self.stack.strata[index]
        if not stratum.lossless or stratum.wavenumbers.imag.any():
            return f"points into {self._names[index]!r}, where waves are absorbed or cannot travel"
        return None

    def sides(self, directions: Array) -> Array:
        """Return the side of the strata, ±1, to which each direction points. Along them, one with a far field."""
        cosines = directions @ self.stack.normal
        sides = np.where(cosines < 0, -1, 1)
        for side in filter(self.why_none_towards, (-1, 1)):
            sides[abs(cosines) < _GRAZING] = -side
        return sides

    def why_no_cross_sections(self) -> str | None:
        for name, stratum in zip(self._names, self.stack.strata, strict=True):
            walls = [wall for wall in (stratum.floor, stratum.ceiling) if wall is not None]
            if not stratum.lossless or any(wall.on_value.imag.any() for wall in walls):
                where = f"a wall of the stratum {name!r}" if stratum.lossless else f"the stratum {name!r}"
                return f"the surroundings absorb, as {where} does"
        return None

    def plane_wave(self, source: PlaneWave) -> "LayeredWave":
        stack, (direction,) = self.stack, self.medium.coordinates.points(source.direction, "plane wave's direction")
        start, cosine = f"The plane wave along {shown_vector(np.array(source.direction))}", direction @ stack.normal
        if abs(cosine) < 1e-12:
            if not self._slides():
                raise InputError(
                    f"{start} does not travel towards the wall or interface, but along the strata. Tilt it."
                )
            index = 0
        elif (index := stack.half_space(-cosine)) is None:  # type: ignore[assignment]
            raise InputError(
                f"{start} does not travel towards the wall that bounds the strata, but out of it. Turn it."
            )
        stratum, field = stack.strata[index], self.fields[index]
        if source.wave is not None and not field.equation.vector:
            raise InputError(f"{start} comes from the fluid {self._names[index]!r}. Leave wave out.")
        if (abs(stratum.wavenumbers.imag) >= abs(stratum.wavenumbers.real)).any():
            raise InputError(f"{start} comes from {self._names[index]!r}, which carries no waves. Turn it.")
        kind, incoming = incoming_wave(source, self.medium, field, stratum.wavenumbers)
        mirrors = [wall for wall in self.mirrors if self._is_reflected(wall, direction, incoming.amplitudes[0], start)]
        images, (wavevector,) = images_in(mirrors, self.medium.coordinates), incoming.wavevectors
        directions = np.array([direction @ image.matrix for image in images])
        amplitudes = np.vstack(
            [image.of_values(incoming.amplitudes) * np.exp(1j * wavevector @ image.offset) for image in images]
        )
        if abs(cosine) < 1e-12:
            alone = PartialWaves(stratum.wavenumbers[0] * directions[:, None], amplitudes[:, None], 0 * direction)
            response = [[alone] for _ in stack.strata]
        else:
            response = stack.response(index, kind, directions, amplitudes)
        waves = [
            [(self._as_plane_waves(own, group), group.origin) for group in groups]
            for own, groups in zip(self.fields, response, strict=True)
        ]
        return LayeredWave(incoming, waves, self._patches)

    def _as_plane_waves(self, field: Field, group: PartialWaves) -> PlaneWaves:
        wavevectors, amplitudes = (rows.reshape(-1, rows.shape[-1]) for rows in (group.wavevectors, group.amplitudes))
        return PlaneWaves(self.medium.coordinates, field.slots, self.medium.slots, wavevectors, amplitudes)

    def _slides(self) -> bool:
        """Tell whether a wave along the strata is a solution by itself: in one fluid, between rigid walls."""
        strata = self.stack.strata
        walls = [(item.floor, item.bottom) for item in strata] + [(item.ceiling, item.top) for item in strata]
        rigid = all(np.isinf(height) if wall is None else not wall.on_value.any() for wall, height in walls)
        return rigid and all(
            item.components == 1 and np.array_equal(item.coefficients, strata[0].coefficients) for item in strata
        )

    def _is_reflected(self, wall: Mirror, direction: Array, amplitude: Array, start: str) -> bool:
        """Tell whether a plane of symmetry reflects a wave. It does not if the wave is its own image."""
        if (cosine := direction @ wall.normal) > _GRAZING:
            return True
        across = len(amplitude) > 1 and abs(amplitude @ wall.normal) > _GRAZING * np.linalg.norm(amplitude)
        if cosine < -_GRAZING or wall.sign < 0 or across:
            raise InputError(
                f"{start} does not travel towards {self.medium.tags.boundary_name(wall.facet_tag)}, and does not meet "
                "that wall's condition by itself. Point it at that wall, or draw the other half of the model."
            )
        return False


@frozen(eq=False)
class LayeredWave:
    """The response of strata to a plane wave.

    Attributes:
        incoming: The incident wave alone.
        waves: For each stratum, sums of plane waves, each with the point from which its phase counts.
    """

    incoming: PlaneWaves
    waves: list[list[tuple[PlaneWaves, Array]]]
    patches: Patches

    @property
    def off_axis(self) -> bool:
        return self.incoming.off_axis

    def peak(self, point: Array) -> Array:
        sizes = [waves.peak(0 * point) for stratum in self.waves for waves, _ in stratum]
        return np.max([self.incoming.peak(point), *sizes], axis=0)

    def at(self, points: Array, patch: int) -> Array:
        return self._summed(PlaneWaves.at, points, patch, ())

    def gradient(self, points: Array, patch: int) -> Array:
        return self._summed(PlaneWaves.gradient, points, patch, points.shape[-1:])

    def _summed(
        self, term: Callable[[PlaneWaves, Array, int], Array], points: Array, patch: int, shape: tuple[int, ...]
    ) -> Array:
        total = np.zeros((*points.shape[:-1], self.incoming.width, *shape), dtype=complex)
        for stratum, chosen in self.patches.strata_at(patch, points):
            for waves, origin in self.waves[stratum]:
                total[chosen] += term(waves, points[chosen] - origin, patch)
        return total

    def jets(self, x: Array, mode: int, patch: int) -> Array:
        coordinates = self.incoming.coordinates
        total = np.zeros((*x.shape[:-1], self.incoming.width, 1 + x.shape[-1]), dtype=complex)
        for stratum, chosen in self.patches.strata_at(patch, coordinates.to_space(x)):
            for waves, origin in self.waves[stratum]:
                total[chosen] += waves.jets(x[chosen] - coordinates.to_mesh(origin)[0], mode, patch)
        return total
