"""Reading a stack of flat strata from the interfaces and walls that reach the open boundary."""

from dataclasses import replace
from itertools import pairwise

import numpy as np

from pml_dolfinx.domain.coordinates import CoordinateSystem
from pml_dolfinx.domain.summary import GeometrySummary, Wall
from pml_dolfinx.mesh.mesh import NONE
from pml_dolfinx.physics import kernels
from pml_dolfinx.physics.conditions import BoundaryTerms
from pml_dolfinx.physics.medium import Medium
from pml_dolfinx.physics.mirrors import Mirror, image_sign, mirrors_of
from pml_dolfinx.physics.pointwise import PointForm
from pml_dolfinx.physics.stack import EndWall, Stack, Stratum
from pml_dolfinx.support.arrays import Array, norms, shown
from pml_dolfinx.support.frozen import frozen

_PARALLEL = 1e-6
"""The angle within which two planes are parallel: that of a drawing whose coordinates have seven digits."""
_LEVEL = 2e-6
"""The share of the drawing's size within which two heights are one."""


class NoStackError(Exception):
    """The background is no stack of flat strata. The message says why, and can follow the word "because"."""


@frozen(eq=False)
class Strata:
    """A stack as it was drawn.

    Attributes:
        regions: For each stratum, the regions in which it reaches the open boundary.
        mirrors: The planes of symmetry that stand across the strata.
        slack: The distance within which two heights are one.
    """

    stack: Stack
    regions: list[list[int]]
    mirrors: list[Mirror]
    slack: float


def read_strata(summary: GeometrySummary, medium: Medium, tolerance: float) -> Strata:
    """Return the strata that extend beyond the open boundary, or raise `NoStackError`."""
    reader = _Reader(summary, medium, tolerance)
    faces = reader.faces
    for region, x in summary.open_boundary.items():
        # A first-order condition acts on the outgoing field alone, so such a patch would pass for more wall.
        for wall in {(wall.facet_tag, *wall.normal.round(6)): wall for wall in summary.walls}.values():
            along = summary.open_normals[region] @ wall.normal > 1 - _PARALLEL
            if (inside := along & (abs((x - wall.point) @ wall.normal) <= reader.slack)).any():
                raise NoStackError(f"the open boundary lies in the plane of a wall at {shown(x[inside.argmax()])}")
    heights = np.array([reader.height(face.point) for face in faces])
    ordered = np.sort(heights)
    levels = [-np.inf, *ordered[np.diff(ordered, prepend=-np.inf) > reader.slack], np.inf]
    strata, regions = [], []
    for bottom, top in pairwise(levels):
        floor, ceiling = (
            [face for face, height in zip(faces, heights, strict=True) if reader.bounds(face, height - level, side)]
            for level, side in ((bottom, -1), (top, 1))
        )
        if (found := reader.stratum(bottom, top, floor, ceiling)) is not None:
            strata.append(found[0])
            regions.append(found[1])
    if np.isfinite([strata[0].bottom, strata[-1].top]).all():
        raise NoStackError("the strata lie between two walls, with no half-space")
    stack = Stack(medium.coordinates.to_space(reader.normal), strata, medium.omega)
    return Strata(stack, regions, reader.mirrors(), reader.slack)


class _Reader:
    """Sorts the walls and interfaces into faces of strata and side walls, and checks what lies between the faces."""

    def __init__(self, summary: GeometrySummary, medium: Medium, tolerance: float) -> None:
        self.summary, self.medium, self.tags, self.alike = summary, medium, medium.tags, 1e-13 + 0.05 * tolerance
        self.slack = _LEVEL * summary.diameter
        walls = [*summary.interfaces, *summary.walls]
        if not walls:
            raise NoStackError("the medium at the open boundary is graded, not uniform")
        # A wall that could be a plane of symmetry bounds the strata only if nothing else can.
        normals = np.array([wall.normal for wall in walls])
        faced = (normals @ np.unique(normals.round(3), axis=0).T < -0.999).any(axis=1)
        ranks = [2 * (wall.facet_tag == NONE or not self._sign(wall)) for wall in walls] + faced
        self.normal = normals[np.argmax(ranks)]
        if medium.coordinates.revolved:
            self.normal = np.array([0.0, 1.0])
        level = norms(normals - np.outer(normals @ self.normal, self.normal)) < _PARALLEL
        self.faces = [wall for wall, flat in zip(walls, level, strict=True) if flat]
        self.sides = [wall for wall, flat in zip(walls, level, strict=True) if not flat]
        for wall in self.sides:
            if wall.facet_tag == NONE or medium.coordinates.revolved or abs(wall.normal @ self.normal) > _PARALLEL:
                others = "level" if medium.coordinates.revolved else "parallel to the other walls and interfaces"
                raise NoStackError(f"{self._name(wall)} is not {others}")

    def _terms(self, wall: Wall) -> BoundaryTerms:
        return self.medium.terms(wall.facet_tag, self.medium.field_in(wall.region))

    def _sign(self, wall: Wall) -> int:
        return image_sign(self._terms(wall), self.medium.field_in(wall.region).equation.vector)

    def _name(self, wall: Wall) -> str:
        what = "the interface" if wall.facet_tag == NONE else self.tags.boundary_name(wall.facet_tag)
        return f"{what} that meets the open boundary at {shown(wall.point)}"

    def height(self, x: Array) -> Array:
        """Return the height of points of the mesh."""
        return x @ self.normal

    def bounds(self, face: Wall, offset: float, side: int) -> bool:
        """Tell whether a face, so far above a level, is on it and bounds what lies below (side = 1) or above."""
        return bool(abs(offset) <= self.slack and side * (face.normal @ self.normal) > 0)

    def stratum(
        self, bottom: float, top: float, floor: list[Wall], ceiling: list[Wall]
    ) -> tuple[Stratum, list[int]] | None:
        """Return the stratum between two levels and its regions, or None if there is nothing between them."""
        medium, faces = self.medium, floor + ceiling
        points = {
            region: x[(self.height(x) > bottom + self.slack) & (self.height(x) < top - self.slack)]
            for region, x in self.summary.open_boundary.items()
        }
        for face in faces:
            points[face.region] = np.vstack([points[face.region], face.point])
        points = {region: x for region, x in points.items() if len(x)}
        if not points:
            return None
        region, place = next((region, shown(x[-1])) for region, x in points.items())
        field = medium.field_in(region)
        uneven = NoStackError(f"the open boundary does not meet the same strata all around, as at the level of {place}")
        unbounded = (not floor and np.isfinite(bottom)) or (not ceiling and np.isfinite(top))
        if unbounded or any(medium.field_in(other) is not field for other in points):
            raise uneven
        along = np.concatenate([medium.coefficients(other, x) for other, x in points.items()])
        mean = along[0] if (along == along[0]).all() else along.mean(axis=0)
        if (abs(along - mean) > self.alike * abs(mean)).any():
            for graded in medium.graded & points.keys():
                raise NoStackError(f"the region {self.tags.region_name(graded)!r} is graded, not uniform, out there")
            raise uneven
        space = CoordinateSystem(medium.coordinates.space_dim)
        matrix = kernels.evaluate(PointForm(field.equation, "volume", space, stretched=False), coefficients=mean)
        return Stratum(
            bottom,
            top,
            mean,
            matrix.reshape((field.components, 1 + space.dim) * 2),
            field.equation.wavenumbers(mean),
            field.equation.power(medium.omega),
            self._end_wall(floor, field.components),
            self._end_wall(ceiling, field.components),
        ), list(points)

    def _end_wall(self, faces: list[Wall], components: int) -> EndWall | None:
        """Return the condition on one face of a stratum, or None if it is an interface."""
        kinds: dict[tuple[str | None, complex] | None, Wall] = {}
        for face in {face.facet_tag: face for face in faces}.values():
            if face.facet_tag == NONE:
                kinds[None] = face
                continue
            terms = self._terms(face)
            if not terms.uniform:
                raise NoStackError(f"the condition on {self._name(face)} is not uniform")
            held = terms.held if components > 1 or terms.held == "field" else None
            kinds[held, terms.admittance(face.point).item() if terms.admittance else 0] = face
        if len(kinds) > 1:
            first, second, *_ = map(self._name, kinds.values())
            raise NoStackError(f"{first} has another condition than {second}")
        if (kind := next(iter(kinds), None)) is None:
            return None
        normal, whole = self.medium.coordinates.to_space(self.normal), np.eye(components)
        fixed = {"field": whole, "normal": np.outer(normal, normal), None: 0 * whole}[kind[0]]
        return EndWall(fixed - kind[1] * (whole - fixed), whole - fixed)

    def mirrors(self) -> list[Mirror]:
        """Return the walls that stand across the strata, which must be planes of symmetry at right angles."""
        mirrors = mirrors_of(replace(self.summary, walls=self.sides), self.medium.coordinates, self._sign)
        if self.sides and not mirrors:
            wall = min(self.sides, key=lambda wall: abs(self._sign(wall)))
            fault = "faces another wall" if self._sign(wall) else "is no plane of symmetry"
            raise NoStackError(f"{self._name(wall)} stands across the strata, and {fault}")
        return mirrors
