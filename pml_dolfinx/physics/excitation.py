"""What each source adds at one frequency: a known field, or a load. The solver never reads a source's type."""

from collections.abc import Iterator, Sequence
from functools import singledispatch

import numpy as np

from pml_dolfinx.domain.source_places import positions
from pml_dolfinx.domain.summary import GeometrySummary, thinned
from pml_dolfinx.errors import InputError
from pml_dolfinx.model.boundaries import Port
from pml_dolfinx.model.sources import DistributedSource, PlaneWave, PointSource, PortSource, Source, VolumeSource
from pml_dolfinx.physics.azimuthal import AzimuthalData, Data, in_modes, scaled
from pml_dolfinx.physics.background import Background, UniformBackground
from pml_dolfinx.physics.data import constant, varies
from pml_dolfinx.physics.distributed import FacetLoad, LineLoad, facet_load, field_for, line_load
from pml_dolfinx.physics.fields import Field
from pml_dolfinx.physics.incident import IncidentField, KnownField, Monopoles
from pml_dolfinx.support.arrays import Array, groups
from pml_dolfinx.support.frozen import frozen


@frozen(eq=False)
class PointLoad:
    """A point source that the mesh resolves, at mesh coordinates and an azimuth, in local components.

    A `ring` is spread around the axis. Those data, times the length of the ring, replace the strength.
    """

    field: Field
    position: Array
    azimuth: float
    strength: Array
    ring: Data | None = None

    def in_mode(self, mode: int, asked: int | None) -> Array:
        """Return its strength in one Fourier mode, times the factor `turn` of the coordinate system."""
        if self.ring is not None:
            return in_modes(self.ring, self.position, [mode], asked)[:, 0]
        return np.exp(-1j * mode * self.azimuth) * self.strength


@frozen(eq=False)
class VolumeLoad:
    """A source over one region, with its strength per unit volume."""

    region: int
    strength: Data
    uniform: bool


@frozen
class PortLoad:
    """A mode that comes in through a port. Around a body of revolution it is of one Fourier mode, as data are."""

    facet_tag: int
    mode: int
    amplitude: complex


class Excitation:
    """The sources of one solution.

    Attributes:
        incident: For each plane wave, the background's answer to it.
        monopoles: The point sources that are taken out in closed form, with their images.
        points: The other point sources.
        volumes: The volume sources.
        facets: The sources on surfaces, and on curves in a plane.
        lines: The sources on curves in 3D.
        ports: The modes that come in through ports.
        off_axis: How many sources break the symmetry of a body of revolution. Data count as many times as their
            Fourier orders lie apart.
        least_order: The last Fourier order of the data that the orders before it do not foretell.
        mode: The one Fourier mode that was asked for.
    """

    def __init__(
        self, sources: Sequence[Source], summary: GeometrySummary, background: Background, mode: int | None
    ) -> None:
        self.sources, self.background, self.medium, self.mode = tuple(sources), background, background.medium, mode
        self.incident: list[IncidentField] = []
        self.monopoles: Monopoles | None = None
        self.points: list[PointLoad] = []
        self.volumes: list[VolumeLoad] = []
        self.facets: list[FacetLoad] = []
        self.lines: list[LineLoad] = []
        self.ports: list[PortLoad] = []
        self.off_axis = self.least_order = 0
        for source in sources:
            add_source(source, self, summary)
        for data, x in self._data(summary):
            if isinstance(data, AzimuthalData) and len(x):
                least, step = data.extent(thinned(x, 256))
                self.least_order, self.off_axis = max(self.least_order, least), self.off_axis + step

    def _data(self, summary: GeometrySummary) -> Iterator[tuple[Data | None, Array]]:
        """Yield all data that drive the field, each with some of the points at which they act."""
        for tag in set(self.medium.tags.driven) & summary.touching.keys():
            yield self.medium.terms(tag, self.medium.field_in(summary.touching[tag][0])).drive, summary.boundaries[tag]
        yield from ((item.strength, summary.regions.get(item.region, summary.bounds[:0])) for item in self.volumes)
        yield from ((item.strength, summary.boundaries[item.facet_tag]) for item in self.facets)
        yield from ((item.ring, item.position[None]) for item in self.points)

    @property
    def known(self) -> list[KnownField]:
        """The parts of the total field that are not solved for, in the patches where the background takes them out."""
        return [*self.incident, *([self.monopoles] if self.monopoles else [])]

    def additions(self, patch: int, outgoing: bool) -> list[tuple[int, KnownField, int]]:
        """Return what turns the solved field in a patch into the total or the outgoing one: (sign, field, patch)."""
        taken_out = self.known if self.known and self.background.coefficients_in(patch) is not None else []
        if not (outgoing and self.incident):
            return [(1, field, patch) for field in taken_out]
        response = self.background.response_patch(patch)
        if taken_out and response == patch:
            return [(1, field, patch) for field in taken_out if field not in self.incident]
        return [(1, field, patch) for field in taken_out] + [(-1, field, response) for field in self.incident]

    def known_jets(self, x: Array, mode: int, patches: int | Array) -> Array:
        """Return what is taken out at points, and its derivatives: (..., slots, 1 + dim).

        The points lie in one patch, or there is a patch for each row of them.
        """
        total = np.zeros((*x.shape[:-1], self.medium.slots, 1 + x.shape[-1]), dtype=complex)
        for patch, rows in groups(patches) if self.known else ():
            for field in self.known if self.background.coefficients_in(patch) is not None else ():
                total[rows] += field.jets(x[rows], mode, patch)
        return total


@singledispatch
def add_source(source: object, excitation: Excitation, summary: GeometrySummary) -> None:
    """Add a source's terms to an excitation."""
    raise InputError(f"{source!r} is not a source.")


@add_source.register
def _plane_wave(source: PlaneWave, excitation: Excitation, summary: GeometrySummary) -> None:
    excitation.incident.append(excitation.background.plane_wave(source))
    excitation.off_axis += excitation.incident[-1].off_axis


@add_source.register
def _volume(source: VolumeSource, excitation: Excitation, summary: GeometrySummary) -> None:
    medium, region = excitation.medium, excitation.medium.tags.region(source.region)
    strength = medium.data(source.value, medium.field_in(region), f"The volume source in {source.region!r}")
    strength(summary.regions.get(region, summary.bounds[:0]))
    excitation.volumes.append(VolumeLoad(region, strength, not varies(source.value)))


@add_source.register
def _distributed(source: DistributedSource, excitation: Excitation, summary: GeometrySummary) -> None:
    medium, coordinates, what = excitation.medium, excitation.medium.coordinates, f"The source on {source.group!r}"
    if (facet_tag := medium.tags.source_facet_tag(source.group)) is not None:
        excitation.facets.append(facet_load(source, facet_tag, medium, summary))
    if (group := medium.tags.source_curve(source.group)) is not None:
        excitation.lines.append(line_load(source, summary.source_curves[group], medium))
    for place in positions(source, medium.tags):
        x, length = np.array(place), coordinates.turn * coordinates.weight(place)
        if coordinates.revolved and x[0] <= 1e-12 * summary.diameter:
            raise InputError(f"{what} is a ring of no length, on the axis. Use a PointSource there.")
        field = field_for(source.value, [medium.field_in(region) for region in summary.source_regions[place]])
        ring = scaled(medium.data(source.value, field, what), length)
        excitation.points.append(PointLoad(field, x, 0.0, ring(x), ring))


@add_source.register
def _port(source: PortSource, excitation: Excitation, summary: GeometrySummary) -> None:
    medium, facet_tag = excitation.medium, excitation.medium.tags.facet_tag(source.boundary)
    if not isinstance(medium.tags.condition(facet_tag), Port):
        raise InputError(
            f"A port source is on {medium.tags.boundary_name(facet_tag)}, which is not a port. Make it one."
        )
    amplitude = constant(source.amplitude, medium.omega, "A port source's amplitude", medium.dim)
    excitation.ports.append(PortLoad(facet_tag, source.mode, amplitude))


@add_source.register
def _point(source: PointSource, excitation: Excitation, summary: GeometrySummary) -> None:
    for place in positions(source, excitation.medium.tags):
        _point_at(place, source, excitation, summary)


def _point_at(place: tuple[float, ...], source: PointSource, excitation: Excitation, summary: GeometrySummary) -> None:
    medium, background, coordinates = excitation.medium, excitation.background, excitation.medium.coordinates
    (point,) = coordinates.points(place, "point source")
    position, azimuth = coordinates.to_mesh(point)
    if varies(source.strength):
        raise InputError("A point source's strength cannot depend on position. Give a number.")
    field = field_for(source.strength, [medium.field_in(region) for region in summary.source_regions[place]])
    strength = medium.data(source.strength, field, "A point source's strength")(position)
    off_axis = coordinates.revolved and position[0] > 1e-12 * summary.diameter
    excitation.off_axis += off_axis or (field.equation.vector and not coordinates.is_symmetric(strength))
    region = summary.clear_sources.get(place)
    if off_axis and excitation.mode is None and region is not None and _is_free_space(background, region):
        assert isinstance(background, UniformBackground)
        rows = [(point, strength.item() / background.coefficients[0])]
        if (mirror := background.mirror) is not None:
            rows.append((point * [1, 1, -1] + [0, 0, 2 * mirror.point[1]], mirror.sign * rows[0][1]))
        if (earlier := excitation.monopoles) is not None:
            rows += zip(earlier.positions, earlier.strengths, strict=True)
        centres, strengths = map(np.array, zip(*rows, strict=True))
        excitation.monopoles = Monopoles(medium.slots, centres, strengths, background.wavenumbers[0].real)
    else:
        local = strength @ coordinates.rotation(azimuth) if field.equation.vector else strength
        excitation.points.append(PointLoad(field, position, float(azimuth), local))


def _is_free_space(background: Background, region: int) -> bool:
    """Tell whether a monopole and its image give the field of a source in a region, but for the scatterers."""
    if not isinstance(background, UniformBackground) or background.why_no_far_field() or not background.lossless:
        return False
    return background.field.equation.helmholtz and not background.medium.differs(region, background.coefficients)
