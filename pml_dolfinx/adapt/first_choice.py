"""The first choice of degree and mesh, from the tolerance and the wavelengths. It runs on one rank."""

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property, partial

import numpy as np

from pml_dolfinx.adapt import grading, resolution
from pml_dolfinx.adapt.blind_spots import without_blind_spots
from pml_dolfinx.adapt.memory import Size, mean_components
from pml_dolfinx.adapt.skins import with_skins
from pml_dolfinx.closures.layer_design import Exposure, layer_lengths
from pml_dolfinx.domain import rollers
from pml_dolfinx.domain.domain import Domain
from pml_dolfinx.domain.open_boundary import OpenBoundary
from pml_dolfinx.domain.summary import GeometrySummary
from pml_dolfinx.geometry.generation import Sizing
from pml_dolfinx.geometry.mesher import mesh_geometry
from pml_dolfinx.mesh.congruence import quartered
from pml_dolfinx.mesh.mesh import AXIS, NONE, OPEN, Mesh
from pml_dolfinx.mesh.refinement import refine_until
from pml_dolfinx.model.boundaries import PML
from pml_dolfinx.model.specification import Settings
from pml_dolfinx.physics.frequency_case import FrequencyCase
from pml_dolfinx.physics.medium import Medium
from pml_dolfinx.support.arrays import Array
from pml_dolfinx.support.frozen import frozen

_STEEPER = 0.65
"""A given mesh is graded towards a source at this share of the angle, to match the cells that gmsh would make there."""

_AT_SOURCES, _AT_BODIES = 1.0, 0.87
"""In 3D, a degree must resolve a near field on cells of this angle, since the coarsest tetrahedra come out as wide."""


@frozen
class Wavenumbers:
    """The wavenumbers that a mesh must resolve.

    Attributes:
        bulk: For each region, the highest that crosses it.
        skin: For each region that waves barely enter, the extremes of its wavenumbers.
        contrasts: For each region, the greatest ratio between its kinds of wave.
    """

    bulk: dict[int, float]
    skin: dict[int, Array]
    contrasts: dict[int, float]

    @classmethod
    def of(cls, summary: GeometrySummary, media: list[Medium]) -> "Wavenumbers":
        """Find them over some frequencies."""
        bulk, skin, contrasts = {}, {}, {}
        for region, x in summary.regions.items():
            k = np.concatenate([medium.wavenumbers(region, x) for medium in media])
            bulk[region], contrasts[region] = float(abs(k).max()), float((abs(k[:, -1]) / abs(k[:, 0])).max())
            if (extremes := resolution.skin_wavenumbers(k, x)) is not None:
                skin[region] = extremes
        longest = min(bulk.values())
        return cls({region: longest if region in skin else k for region, k in bulk.items()}, skin, contrasts)

    @property
    def highest(self) -> float:
        """The highest wavenumber that crosses any region."""
        return max(self.bulk.values())

    @property
    def rubbery(self) -> dict[int, float]:
        """The contrasts of the solids that are nearly incompressible: their Poisson's ratio is above 0.467."""
        return {region: contrast for region, contrast in self.contrasts.items() if contrast > 4}


@frozen
class Choice:
    """A degree, and the mesh that goes with it.

    Attributes:
        error: The error that they aim at.
        sizes: The cell size in each region.
        angle: A cell's size over its distance from a source or a centre of curvature.
        size: How large this will be, with its layer.
        even: Whether the mesh is evened out.
    """

    degree: int
    error: float
    sizes: dict[int, float]
    angle: float
    size: Size
    even: bool


class Chooser:
    """Chooses from the coarse mesh of the summary, and makes the mesh of a choice."""

    def __init__(
        self,
        coarse: Domain,
        summary: GeometrySummary,
        band: list[FrequencyCase],
        wavenumbers: Wavenumbers,
        settings: Settings,
    ) -> None:
        self.coarse, self.summary, self.wavenumbers, self.settings = coarse, summary, wavenumbers, settings
        self.band, self.case = band, band[0]
        self.dim, self._components = coarse.mesh.dim, mean_components(coarse.mesh, self.case.medium)

    @cached_property
    def _widest_angle(self) -> float:
        """The coarse cells' size over their distance from what makes a near field."""
        mesh, widest = self.coarse.mesh, resolution.WIDEST_ANGLE
        if self.dim == 3:
            widest = _AT_SOURCES if len(self.case.balls.centres) else _AT_BODIES
        if not self.coarse.given:
            return widest
        # A point source does not count in a mesh that is fine already: only the cells near it need to be split.
        near = (~np.isin(mesh.facet_tags, (NONE, AXIS, OPEN)) | self.coarse.tags.interfaces(mesh)).any(axis=1)
        extent = np.ptp(mesh.centres[near], axis=0).max() if near.sum() > 1 else self.summary.diameter
        ratio = max(mesh.sizes[near].max(initial=0) / extent, mesh.sizes.max() / self.summary.diameter)
        return float(4 * ratio) if 4 * ratio < resolution.WIDEST_ANGLE else widest

    @property
    def _may_quarter(self) -> bool:
        """Whether triangles of twice the size may be made and split, so that each four share their matrices."""
        medium, own = self.case.medium, not self.coarse.given and self.settings.mesh_size is None
        return (
            own and self.coarse.mesh.cell_type.name == "triangle" and not (medium.coordinates.revolved or medium.graded)
        )

    def _source_angle(self, angle: float) -> float:
        """Return the angle by which cells are split towards the point sources."""
        return angle * (_STEEPER if self.coarse.given and self._widest_angle < resolution.WIDEST_ANGLE else 1)

    @cached_property
    def _exposure(self) -> Exposure:
        return grading.exposure(OpenBoundary(self.coarse.mesh, self.coarse.tags), self.case.medium, self.case.balls)

    def _seconds(self, size: Size) -> float:
        return size.seconds() + self.settings.estimate_error * replace(size, degree=size.degree + 1).seconds()

    def _phase(self, degree: int, error: float, even: bool = False) -> float:
        across = self.wavenumbers.highest * self.summary.diameter
        return resolution.phase_per_cell(self.dim, degree, error, across, even)

    def _layer_cells(self, degree: int, error: float) -> int:
        """Return the cells across the layer. They weigh on the choice only in 3D."""
        layer = self.case.closure
        if not isinstance(layer, PML):
            return 0
        if layer.cells or self.dim == 2:
            return layer.cells or 2
        target = resolution.reflection(self.dim, error)
        waves, normal = self.case.background.layer_waves()
        return len(layer_lengths(waves, self._exposure, degree, target, None, normal=normal))

    def _option(self, degree: int, error: float, even: bool = False) -> Choice:
        mesh, fixed = self.coarse.mesh, self.settings.mesh_size
        angle = min(max(resolution.angle_per_cell(self.dim, degree, error), 0.02), resolution.WIDEST_ANGLE)
        phase = self._phase(degree, error, even)
        largest = resolution.largest_cell(self.dim, angle) * self.summary.diameter
        sizes = {region: fixed or min(phase / k, largest) for region, k in self.wavenumbers.bulk.items()}
        finer = np.maximum(
            mesh.sizes / _by_region(sizes, mesh),
            1 if fixed else max(min(self._widest_angle, resolution.WIDEST_ANGLE) / angle, 1),
        )
        for centre in self.case.balls.centres if self.coarse.given and not fixed else ():
            wanted = grading.sizes_around_source(mesh, centre, self.case.balls.radius, self._source_angle(angle))
            finer = np.maximum(finer, mesh.sizes / np.maximum(wanted, mesh.sizes / 4))
        facets = ((mesh.facet_tags == OPEN).sum(axis=1) * finer ** (self.dim - 1)).sum()
        layer = facets * (self.dim if mesh.cell_type.simplex else 1) * self._layer_cells(degree, error)
        cells = float((finer**self.dim).sum() + layer)
        # Quartering multiplies the cells that the geometry needs too, so those must be few.
        many = max(resolution.MANY_CELLS, 12 * len(mesh) * (resolution.WIDEST_ANGLE / angle) ** 2)
        quarter = even or (self._may_quarter and cells > many)
        if quarter and not even and self.summary.diameter * self.wavenumbers.highest > resolution.EVEN_PHASE:
            return self._option(degree, error, even=True)
        size = Size(self.dim, mesh.cell_type.simplex, degree, self._components, cells, 4 if quarter else 1)
        return Choice(degree, error, sizes, angle, size, even)

    def _degrees(self, error: float, angle: float, quartered: bool = False) -> list[int]:
        """Return the degrees that resolve a near field on cells of an angle. Low ones lock in rubbery solids."""
        top = resolution.top_degree(self.dim, quartered)
        degrees = range(2 + self.dim if self.wavenumbers.rubbery else 2, top + 1)
        return [p for p in degrees if resolution.angle_per_cell(self.dim, p, error) >= angle] or [degrees[-1]]

    def choose(self, error: float) -> Choice:
        """Return the quickest degree and mesh for an error, within what the user has fixed."""
        degree, size = self.settings.degree, self.settings.mesh_size
        if degree is None and size is not None:
            degrees = self._degrees(error, min(self._widest_angle, 8 * size / self.summary.diameter))
            degree = next((p for p in degrees if self._phase(p, error) >= self.wavenumbers.highest * size), degrees[-1])
        options = [self._option(p, error) for p in ([degree] if degree else self._degrees(error, self._widest_angle))]
        if not degree and options[-1].size.copies > 1:
            higher = (p for p in self._degrees(error, self._widest_angle, quartered=True) if p > options[-1].degree)
            options += [option for p in higher if (option := self._option(p, error)).size.copies > 1]
        return min(options, key=lambda option: self._seconds(option.size))

    def build(self, choice: Choice, geometry_error: float, fits: Callable[[float], bool]) -> tuple[Domain, int]:
        """Return the mesh of a choice, and the degree that suits it. Grading stops where the cells would not `fit`."""
        domain = self._domain(choice, geometry_error)
        degree = choice.degree
        if self.settings.mesh_size is None:
            domain, degree = self._graded(domain, choice, geometry_error, fits)
        skins = self.wavenumbers.skin
        bulk = {region: k for region, k in self.wavenumbers.bulk.items() if region not in skins}
        domain = without_blind_spots(domain, self.band, bulk, self.settings, (degree, choice.error), fits)
        return with_skins(domain, self.case.medium, self.summary, skins, degree, choice.error, fits), degree

    def _graded(
        self, domain: Domain, choice: Choice, geometry_error: float, fits: Callable[[float], bool]
    ) -> tuple[Domain, int]:
        """Fit the degree to a mesh, and grade that towards curves, data and corners."""
        mesh, degree = self._matched(domain.mesh, choice)
        if self.dim == 3 and degree > choice.degree and not domain.given:
            # A thin region has no room for more nodes inside, so the higher degree may do with far fewer cells.
            other = self._option(degree, choice.error)
            coarser = self._domain(other, geometry_error)
            if (match := self._matched(coarser.mesh, other))[1] == degree and len(match[0]) < len(mesh):
                domain, mesh = coarser, match[0]
        if mesh.cell_type.simplex:
            mesh, degree = self._near_curves(mesh, degree, choice.error)
        mesh = self._around_data(mesh, degree)
        if self.dim == 2:
            graded = grading.towards_corners(
                mesh, self.case.medium, self.summary, degree, self.wavenumbers.highest, choice.error
            )
            mesh = graded if fits(len(graded)) else mesh
        return replace(domain, mesh=mesh), degree

    def _domain(self, choice: Choice, geometry_error: float) -> Domain:
        """Mesh at the choice's sizes, graded towards its point sources."""
        balls, order = self.case.balls, resolution.geometry_order(self.dim, geometry_error)
        order = max(order, rollers.least_order(self.coarse.mesh, self.coarse.tags))
        # In 3D, gmsh grades towards a source with half the cells that bisection takes.
        foci = tuple(
            (centre, 0.6 * choice.angle * balls.radius, choice.angle) for centre in balls.centres if self.dim == 3
        )
        sizing = Sizing(choice.sizes, choice.angle, order, geometry_error, foci=foci)
        if self.settings.mesh_size is not None:
            sizing = Sizing(choice.sizes, resolution.WIDEST_ANGLE, order)
        elif choice.size.copies > 1:
            doubled = {region: 2 * size for region, size in choice.sizes.items()}
            sizing = replace(sizing, sizes=doubled, even=choice.even)
        sizing = replace(sizing, wavenumber=self.wavenumbers.highest, shape_error=geometry_error / 2)
        domain = mesh_geometry(self.coarse.spec, sizing)
        if choice.size.copies > 1 and domain.mesh.cell_type.simplex:
            domain = replace(domain, mesh=quartered(domain.mesh))
        # Cells that gmsh made to these sizes scatter around them. Others are split until they are small enough.
        too_coarse = domain.given and not (self.settings.mesh_size is None and self._resolves(domain.mesh, choice))
        excess = 1.5 if not domain.mesh.cell_type.simplex else 1.15 if too_coarse else 1.7
        mesh = refine_until(domain.mesh, lambda fine: fine.sizes > excess * _by_region(choice.sizes, fine))
        if self.settings.mesh_size is None:
            # Bisecting a few tetrahedra can triple them all, so it is only for sources that gmsh has overlooked.
            if domain.given or not foci or not grading.is_graded(mesh, balls, choice.angle):
                mesh = grading.towards_sources(mesh, balls, self._source_angle(choice.angle))
            for monopoles in (item.monopoles for item in self.case.excitations if item.monopoles is not None):
                mesh = grading.towards_lit_spots(
                    mesh, domain.tags, domain.tags.coordinates.to_mesh(monopoles.positions)[0], choice.angle
                )
        return replace(domain, mesh=mesh)

    def _near_curves(self, mesh: Mesh, degree: int, error: float) -> tuple[Mesh, int]:
        """Resolve the near field of curved bodies: by smaller cells, or in 3D a higher degree if that is quicker."""
        options = []
        highest = degree if self.dim == 2 or self.settings.degree else min(degree + 2, resolution.top_degree(3))
        # Bisection soon triples the tetrahedra, so less is split in advance if an estimate will catch a miss.
        growth = 1.7 if self.dim == 3 and self.settings.estimate_error else 1.3
        for p in range(degree, highest + 1):
            fine = grading.towards_curves(
                mesh, self.coarse.tags, growth * resolution.angle_per_cell(self.dim, p, error)
            )
            cells = len(fine) + (fine.facet_tags == OPEN).sum() * self.dim * self._layer_cells(p, error)
            options.append((self._seconds(Size(self.dim, True, p, self._components, cells)), p, fine))
            if len(fine) == len(mesh):
                break
        _, degree, mesh = min(options, key=lambda option: option[0])
        return mesh, degree

    def _around_data(self, mesh: Mesh, degree: int) -> Mesh:
        """Make sure that the mesh sees the detail of graded materials and volume sources."""
        medium = self.case.medium

        def logarithms(region: int, x: Array) -> Array:
            return 1 + np.log(abs(medium.coefficients(region, x)[..., -2:]))

        for region in medium.graded & self.summary.regions.keys():
            mesh = grading.towards_hidden_detail(mesh, partial(logarithms, region), region, degree)
        for excitation in self.case.excitations:
            for source in (source for source in excitation.volumes if not source.uniform):
                mesh = grading.towards_hidden_detail(mesh, source.strength, source.region, degree)
        return mesh

    def _resolves(self, mesh: Mesh, choice: Choice) -> bool:
        """Tell whether the cells resolve the waves on average, at a choice's degree."""
        phase = self._phase(choice.degree, choice.error, choice.even)
        phases = mesh.sizes * _by_region(self.wavenumbers.bulk, mesh) / phase
        mean = np.average(phases ** (2 * choice.degree + 2), weights=mesh.volumes)
        return bool(mean < (1.7 if mesh.cell_type.simplex else 30))

    def _matched(self, mesh: Mesh, choice: Choice) -> tuple[Mesh, int]:
        """Fit the degree to the cells as they came out. If no degree is enough, split the largest of them."""

        def resolves(fine: Mesh, degree: int) -> bool:
            return self._resolves(fine, replace(choice, degree=degree))

        given, quartered = self.settings.degree, choice.size.copies > 1
        degrees = [given] if given else self._degrees(choice.error, self._widest_angle, quartered)
        degrees = [p for p in degrees if choice.degree - (self.dim == 2) <= p <= choice.degree + 1]
        for degree in degrees:
            if resolves(mesh, degree):
                return mesh, degree

        def too_large(fine: Mesh) -> Array:
            phases = fine.sizes * _by_region(self.wavenumbers.bulk, fine)
            return (phases > 0.92 * phases.max()) & (not resolves(fine, degrees[-1]))

        return refine_until(mesh, too_large), degrees[-1]


def _by_region(values: dict[int, float], mesh: Mesh) -> Array:
    tags, index = np.unique(mesh.regions, return_inverse=True)
    return np.array([values[tag] for tag in tags.tolist()])[index]
