"""The user's names, resolved against the geometry's physical groups."""

import unicodedata
from dataclasses import field
from functools import cached_property

import numpy as np

from pml_dolfinx.domain.coordinates import CoordinateSystem, Cylindrical
from pml_dolfinx.errors import InputError, choices
from pml_dolfinx.mesh.mesh import AXIS, END, Mesh
from pml_dolfinx.model.boundaries import PML, Condition, Dirichlet, DtN, Neumann, Periodic, Velocity
from pml_dolfinx.model.materials import Material
from pml_dolfinx.model.physics import traits
from pml_dolfinx.model.sources import DistributedSource, VolumeSource
from pml_dolfinx.model.specification import Specification
from pml_dolfinx.model.values import Name, is_zero
from pml_dolfinx.support.arrays import Array
from pml_dolfinx.support.frozen import frozen

UNTAGGED = 0
"""The region of a geometry that has no physical regions at all."""
REST = -1
"""The number of the boundary "*": every outer facet that no other listed boundary has."""


@frozen
class Groups:
    """The physical groups of a geometry, by number. An unnamed one has the name "".

    Attributes:
        curves: Those of a 3D geometry.
        positions: The points of each group in `points`.
    """

    dim: int
    regions: dict[int, str]
    boundaries: dict[int, str]
    curves: dict[int, str] = field(default_factory=dict)
    points: dict[int, str] = field(default_factory=dict)
    positions: dict[int, tuple[tuple[float, ...], ...]] = field(default_factory=dict)


@frozen
class Boundary:
    """A physical group of facets. With no condition it is natural."""

    name: str
    tag: int
    condition: Condition | None

    @property
    def driven(self) -> bool:
        """Whether its condition is inhomogeneous."""
        return isinstance(self.condition, Dirichlet | Neumann | Velocity) and not is_zero(self.condition.value)

    @property
    def closes(self) -> bool:
        """Whether a layer or the DtN map lies beyond it."""
        return isinstance(self.condition, PML | DtN)


def group_name(groups: dict[int, str], tag: int) -> str:
    """Return a group's name, or its number if it has none."""
    return groups[tag] or str(tag)


def _find(name: Name, groups: dict[int, str]) -> int | None:
    def normal(text: str) -> str:
        return unicodedata.normalize("NFC", text).strip()

    if isinstance(name, str):
        for tag, known in groups.items():
            if known and normal(known) == normal(name):
                return tag
    return next((tag for tag in groups if str(tag) == str(name).strip()), None)


class Tags:
    """Which material fills each region, and which condition holds on each boundary.

    Attributes:
        boundaries: Every physical group of facets, the listed ones first, then those with a source, then any "*".
            A facet's tag is its index.
        loaded: The tags of those with a source.
        coordinates: The coordinate system.
        closure: The layer or the DtN map, if there is one.
        materials: The material of each region, by physical number.
        periodic_pairs: The facet tags of each periodic side that is listed, and of the side that it leads to.
        drawn: The regions that the user drew as the layer.
    """

    def __init__(self, spec: Specification, groups: Groups) -> None:
        self.spec, self.groups, self.dim = spec, groups, groups.dim
        physics = spec.physics
        self.closure = spec.closure
        self.coordinates = Cylindrical() if spec.axisymmetric else CoordinateSystem(self.dim)
        if self.dim == 3 and (spec.axisymmetric or traits(physics).plane_only):
            what = "An axisymmetric problem" if spec.axisymmetric else type(physics).__name__
            raise InputError(f"{what} needs a plane geometry, but this one has volumes. Draw its cross-section.")
        if self.dim == 3 and isinstance(spec.closure, DtN) and not spec.periodic:
            name = next(name for name, item in spec.boundaries.items() if isinstance(item, DtN))
            raise InputError(f"The DtN map on {name!r} needs a circle, or an axisymmetric sphere. In 3D use a PML.")
        listed = self._by_tag(dict(spec.boundaries), "boundary")
        pairs = self._periodic_pairs(listed)
        listed |= {second: listed[first] for first, second in pairs}
        loaded = self._loaded(listed)
        tags = list(dict.fromkeys([*sorted([*listed, *loaded], key=lambda tag: tag == REST), *groups.boundaries]))
        self.loaded = sorted(map(tags.index, loaded))
        names = groups.boundaries | {REST: "*"}
        self.boundaries = [Boundary(group_name(names, tag), tag, listed.get(tag)) for tag in tags]
        self.periodic_pairs = [(tags.index(first), tags.index(second)) for first, second in pairs]
        self.drawn = list(self._by_tag(dict(spec.layers), "region"))
        self.materials = self._materials()
        for source in spec.sources:
            if isinstance(source, VolumeSource) and self.region(source.region) in self.drawn:
                raise InputError(f"The volume source is in the layer {source.region!r}. Put it in a region inside.")

    def _loaded(self, listed: dict[int, Condition]) -> list[int]:
        """Return the groups of facets that carry a source, and refuse a source on what cannot carry one."""
        groups, found = self.groups, {}
        for name in (source.group for source in self.spec.sources if isinstance(source, DistributedSource)):
            tag, source = _find(name, groups.boundaries), f"The distributed source on {name!r}"
            if tag in listed:
                raise InputError(f"{source} is on a boundary that has a condition. Drive that by its value instead.")
            if tag is not None:
                found[tag] = name
            elif self.source_curve(name) is not None:
                continue
            elif _find(name, groups.points) is None:
                kinds = groups.boundaries, groups.curves, groups.points
                known = [group_name(own, tag) for own in kinds for tag in own]
                hint = " In a region, use a VolumeSource." if _find(name, groups.regions) is not None else ""
                raise InputError(f"{source} names no curve, surface or point. {choices(name, known)}{hint}")
            elif self.dim == 3:
                raise InputError(f"{source} is on a point in 3D. Use a PointSource with that name as its position.")
        return list(found)

    def source_facet_tag(self, name: Name) -> int | None:
        """Return the tag of the facets that a distributed source names, or None if it names none."""
        return None if _find(name, self.groups.boundaries) is None else self.facet_tag(name)

    def source_curve(self, name: Name) -> int | None:
        """Return the number of the curve in 3D that a distributed source names, or None if it names none."""
        return _find(name, self.groups.curves) if _find(name, self.groups.boundaries) is None else None

    @property
    def loaded_curves(self) -> list[int]:
        """The numbers of the curves in 3D that carry a source."""
        named = (self.source_curve(item.group) for item in self.spec.sources if isinstance(item, DistributedSource))
        return sorted({group for group in named if group is not None})

    def points(self, name: Name) -> tuple[tuple[float, ...], ...]:
        """Return the points of a physical group."""
        if (tag := _find(name, self.groups.points)) is None or not self.groups.positions[tag]:
            known = [group_name(self.groups.points, tag) for tag, x in self.groups.positions.items() if x]
            raise InputError(f"The geometry has no point {name!r}. {choices(name, known)} Name it by Physical Point.")
        return self.groups.positions[tag]

    def _tag(self, name: Name, kind: str) -> int:
        own, other = self.groups.regions, self.groups.boundaries
        own, other = (own, other) if kind == "region" else (other, own)
        if (tag := _find(name, own)) is not None:
            return tag
        if kind == "boundary" and name == "*" and name in self.spec.boundaries:
            return REST
        known = [group_name(own, tag) for tag in own if tag != UNTAGGED]
        hint = "" if known else " Add physical groups to the geometry. MSH 2 loses them if it is saved with SaveAll."
        if _find(name, other) is not None:
            hint += f" That name belongs to a {'boundary' if kind == 'region' else 'region'}."
        raise InputError(f"The geometry has no {kind} {name!r}. {choices(name, known)}{hint}")

    def _by_tag[T](self, items: dict[Name, T], kind: str) -> dict[int, T]:
        result: dict[int, T] = {}
        for name, item in items.items():
            if (tag := self._tag(name, kind)) in result:
                raise InputError(f"The {kind} {name!r} is listed twice, by name and by number. Keep one.")
            result[tag] = item
        return result

    def _periodic_pairs(self, listed: dict[int, Condition]) -> list[tuple[int, int]]:
        pairs: list[tuple[int, int]] = []
        for first, item in listed.items():
            if not isinstance(item, Periodic):
                continue
            if REST in (first, second := self._tag(item.to, "boundary")):
                raise InputError('A periodic side needs a name of its own, not "*". Put it in a physical group.')
            if second in listed or any(second in pair for pair in pairs):
                raise InputError(
                    f"The boundary {item.to!r} is the other side of a Periodic condition, and has a condition besides. "
                    "List each pair once, and only by its first side."
                )
            pairs.append((first, second))
        if len(pairs) >= self.dim:
            raise InputError("A cell repeats in one direction in 2D, and one or two in 3D. List fewer Periodic sides.")
        return pairs

    def _materials(self) -> dict[int, Material]:
        given = self.spec.physics.materials
        regions = [tag for tag in self.groups.regions if tag not in self.drawn]
        if not regions:
            raise InputError("Every region is listed as a layer. Leave out the one that you want the field in.")
        if isinstance(given, Material):
            return dict.fromkeys(regions, given)
        materials = self._by_tag(dict(given or {}), "region")
        for tag in regions:
            if tag not in materials:
                raise InputError(f"The region {self.region_name(tag)!r} has no material. Give it one.")
        return materials

    def region(self, name: Name) -> int:
        """Return the physical number of a region."""
        return self._tag(name, "region")

    def facet_tag(self, name: Name) -> int:
        """Return the tag of a boundary."""
        return [boundary.tag for boundary in self.boundaries].index(self._tag(name, "boundary"))

    def region_name(self, tag: int) -> str:
        """Return how messages name a region."""
        return group_name(self.groups.regions, int(tag))

    def boundary_name(self, facet_tag: int) -> str:
        """Return how messages name the boundary with a tag."""
        if facet_tag >= 0:
            return f"the boundary {self.boundaries[facet_tag].name!r}"
        return "the axis" if facet_tag == AXIS else "an unnamed wall"

    @cached_property
    def open_name(self) -> str:
        """How messages name the open boundary."""
        names = [b.name for b in self.boundaries if b.closes] + [self.region_name(tag) for tag in self.drawn]
        return ", ".join(map(repr, names))

    def condition(self, facet_tag: int) -> Condition | None:
        """Return the condition of a facet tag. The layer's outer face is held at zero."""
        return self.boundaries[facet_tag].condition if facet_tag >= 0 else Dirichlet() if facet_tag == END else None

    def facet_tags(self, *kinds: type) -> list[int]:
        """Return the tags of the listed conditions of some kinds."""
        return [facet_tag for facet_tag, b in enumerate(self.boundaries) if isinstance(b.condition, kinds)]

    @property
    def driven(self) -> list[int]:
        """The tags of the boundaries with data other than zero."""
        return [facet_tag for facet_tag, boundary in enumerate(self.boundaries) if boundary.driven]

    def media(self, regions: Array) -> Array:
        """Number the regions so that those of equal materials get the same number."""
        materials = list(self.materials.values())
        tags, index = np.unique(regions, return_inverse=True)
        return np.array([materials.index(self.materials[tag]) for tag in tags.tolist()], dtype=int)[index]

    def interfaces(self, mesh: Mesh) -> Array:
        """Mark each facet between unequal materials, on the cell of the first of them."""
        media = self.media(mesh.regions)
        return (mesh.across >= 0) & (media[:, None] < media[mesh.across])
