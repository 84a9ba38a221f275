"""A set of sources at one frequency, made ready for the solver."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from pml_dolfinx.domain.coordinates import from_mesh, in_space, on_mesh
from pml_dolfinx.domain.summary import GeometrySummary
from pml_dolfinx.errors import InputError
from pml_dolfinx.model.boundaries import Dirichlet, Impedance
from pml_dolfinx.model.sources import PlaneWave, PointSource, Source, VolumeSource
from pml_dolfinx.physics.background import Background
from pml_dolfinx.physics.data import constant, sample, varies
from pml_dolfinx.physics.incident import Monopoles, PlaneWaves
from pml_dolfinx.physics.medium import Medium
from pml_dolfinx.support.arrays import Array, shown


@dataclass(frozen=True, eq=False)
class PointLoad:
    """A point source that the mesh resolves, at mesh coordinates and an azimuth."""

    position: Array
    azimuth: float
    strength: Array


class Excitation:
    """The sources of one solution.

    Attributes:
        waves: The incident plane waves, with their reflections from a wall.
        monopoles: The point sources that are taken out in closed form, with their images.
        points: The other point sources.
        volumes: The volume sources.
        off_axis: How many sources break the symmetry of a body of revolution.
    """

    def __init__(
        self,
        sources: Sequence[Source],
        summary: GeometrySummary,
        medium: Medium,
        exterior: Background,
        mode: int | None,
    ) -> None:
        self.sources, self._medium, self._exterior = tuple(sources), medium, exterior
        tags, mirror = medium.tags, exterior.mirror
        self.volumes = [source for source in sources if isinstance(source, VolumeSource)]
        for source in self.volumes:
            self.density(source, summary.regions.get(tags.region(source.region), summary.bounds[:0]))
        rows = [row for source in sources if isinstance(source, PlaneWave) for row in self._plane_waves(source)]
        self.waves = PlaneWaves(*map(np.array, zip(*rows, strict=True))) if rows else None
        self.off_axis = sum(abs(k[:2]).max() > 1e-14 * abs(k).max() for k, _ in rows)

        self.points: list[PointLoad] = []
        free: list[tuple[Array, complex]] = []
        for point in (source for source in sources if isinstance(source, PointSource)):
            x = in_space(point.position, tags, "point source")
            (position,), (azimuth,) = on_mesh(x, tags)
            if varies(point.strength):
                raise InputError("A point source's strength cannot depend on position. Give a number.")
            strength = sample(point.strength, position, medium.omega, "A point source's strength", medium.components)
            off_axis = position[0] > 1e-12 * summary.diameter
            self.off_axis += off_axis
            region = summary.clear_sources.get(tuple(point.position))
            if off_axis and mode is None and region is not None and self._is_free_space(region):
                assert exterior.coefficients is not None
                free.append((x[0], strength.item() / exterior.coefficients[0]))
                if mirror is not None:
                    free.append((x[0] * [1, 1, -1] + [0, 0, 2 * mirror.point[1]], mirror.sign * free[-1][1]))
            else:
                self.points.append(PointLoad(position, azimuth, strength))
        k = exterior.wavenumbers[:1].real.sum()
        self.monopoles = Monopoles(np.array([x for x, _ in free]), np.array([s for _, s in free]), k) if free else None

    @property
    def known(self) -> list[PlaneWaves | Monopoles]:
        """The parts of the total field that are not solved for."""
        return [field for field in (self.waves, self.monopoles) if field is not None]

    def known_jets(self, x: Array, mode: int) -> Array:
        """Return the known field and its gradient at mesh points, (..., components, 1 + dim)."""
        total = np.zeros((*x.shape[:-1], self._medium.components, 1 + x.shape[-1]), dtype=complex)
        for field in self.known:
            total += field.jets(x, mode if self._medium.axisymmetric else None)
        return total

    def density(self, source: VolumeSource, x: Array) -> Array:
        """Return a volume source's value at some points."""
        what = f"The volume source in {source.region!r}"
        return sample(source.value, x, self._medium.omega, what, self._medium.components)

    def _is_free_space(self, region: int) -> bool:
        exterior = self._exterior
        has_images = not exterior.walls or exterior.mirror is not None
        return exterior.lossless and has_images and not self._medium.differs(region, exterior.coefficients)

    def _plane_waves(self, source: PlaneWave) -> list[tuple[Array, Array]]:
        """Return the wavevector and amplitude of a plane wave, and of its reflection."""
        medium, exterior, tags = self._medium, self._exterior, self._medium.tags
        (direction,) = in_space(source.direction, tags, "plane wave's direction")
        if not exterior.is_open:
            raise InputError("A plane wave needs an open boundary to come in through. Make one a PML.")
        if exterior.coefficients is None:
            raise InputError(
                "A plane wave needs one uniform medium all along the open boundary, but here the background is layered "
                "or graded, and its reflected field is not computed. Enclose the materials, or use another source."
            )
        kind, polarisation = medium.equation.plane_wave(source)
        k = exterior.wavenumbers[kind]
        size = constant(source.amplitude, medium.omega, "A plane wave's amplitude", medium.dim)
        incident = (k * direction, size * np.array(polarisation))
        if all(self._slides_along(wall.facet_tag, wall.normal, direction) for wall in exterior.walls):
            return [incident]
        reflected, coefficient = self._reflection(source, k, direction)
        return [incident, (k * reflected, coefficient * incident[1])]

    def _reflection(self, source: PlaneWave, k: complex, direction: Array) -> tuple[Array, complex]:
        """Return the direction of the wave that the wall reflects, and its amplitude over the incident one."""
        medium, exterior, tags = self._medium, self._exterior, self._medium.tags
        assert exterior.coefficients is not None
        wall = exterior.flat
        condition = wall and tags.condition(wall.facet_tag)
        if wall is None or medium.equation.vector or (isinstance(condition, Impedance) and varies(condition.value)):
            raise InputError(
                f"A plane wave is reflected by {tags.boundary_name(exterior.walls[0].facet_tag)}, which extends beyond "
                "the open boundary. That reflected field is computed only for scalar waves over one flat, uniform "
                "wall. Use a point source, or enclose the body in the open boundary."
            )
        point, normal = from_mesh(np.array([wall.point, wall.normal]), tags)
        if (cosine := direction @ normal) < 1e-12:
            raise InputError(
                f"The plane wave along {shown(np.array(source.direction))} does not travel towards "
                f"{tags.boundary_name(wall.facet_tag)}, but out of it or along it. Point it at that wall."
            )
        if exterior.mirror is not None:
            reflection = complex(exterior.mirror.sign)
        else:
            own, admittance = 1j * exterior.coefficients[0] * k * cosine, medium.data(wall.facet_tag, wall.point).item()
            reflection = (own - admittance) / (own + admittance)
        return direction - 2 * cosine * normal, reflection * np.exp(2j * k * cosine * (point @ normal))

    def _slides_along(self, facet_tag: int, normal: Array, direction: Array) -> bool:
        """Tell whether a wave meets a wall's condition by itself, as on a rigid plane of symmetry."""
        medium = self._medium
        if medium.equation.vector or isinstance(medium.tags.condition(facet_tag), Dirichlet | Impedance):
            return False
        if medium.axisymmetric:
            return bool(abs(normal[0]) * np.hypot(*direction[:2]) + abs(normal[1] * direction[2]) < 1e-7)
        return bool(abs(normal @ direction) < 1e-7)
