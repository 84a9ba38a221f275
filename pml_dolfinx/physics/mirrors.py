"""Infinite walls that are planes of symmetry, and the images that they make."""

from collections.abc import Callable, Sequence

import numpy as np

from pml_dolfinx.domain.coordinates import CoordinateSystem
from pml_dolfinx.domain.summary import GeometrySummary, Wall
from pml_dolfinx.physics.conditions import BoundaryTerms
from pml_dolfinx.support.arrays import Array, norms
from pml_dolfinx.support.frozen import frozen

_ALIGNED = 1e-6
"""The angle, or share of the drawing's size, within which planes agree: that of coordinates with seven digits."""


@frozen(eq=False)
class Mirror:
    """A flat wall through `point`, with an outward normal. Images have the `sign` +1 (rigid, roller) or −1 (soft)."""

    facet_tag: int
    point: Array
    normal: Array
    sign: int


@frozen(eq=False)
class Image:
    """The map x ↦ `matrix` x + `offset` in space, which is its own inverse. A field's image is multiplied by `sign`."""

    matrix: Array
    offset: Array
    sign: int

    def of_points(self, points: Array) -> Array:
        """Return the images of points."""
        return points @ self.matrix + self.offset

    def of_values(self, values: Array) -> Array:
        """Return the images of scalars or vectors, (..., components)."""
        return self.sign * (values @ self.matrix if values.shape[-1] > 1 else values)


def image_sign(terms: BoundaryTerms, vector: bool) -> int:
    """Return the sign of the images in a flat wall, or 0 if it makes none."""
    if vector:
        return int(terms.held == "normal")
    return 0 if terms.admittance is not None else -1 if terms.held == "field" else 1


def mirrors_of(summary: GeometrySummary, coordinates: CoordinateSystem, sign: Callable[[Wall], int]) -> list[Mirror]:
    """Return the infinite walls as mirrors at right angles, with the open boundary in front. If they are not, none."""
    mirrors: list[Mirror] = []
    for wall in summary.walls:
        if not (own := sign(wall)) or (coordinates.revolved and abs(wall.normal[0]) > _ALIGNED):
            return []
        for mirror in mirrors:
            offset = abs((wall.point - mirror.point) @ mirror.normal) / summary.diameter
            if max(norms(wall.normal - mirror.normal), offset) < _ALIGNED and own == mirror.sign:
                break
            if abs(wall.normal @ mirror.normal) > _ALIGNED:
                return []
        else:
            mirrors.append(Mirror(wall.facet_tag, wall.point, wall.normal, own))
    heights = (((x - item.point) @ item.normal).max() for item in mirrors for x in summary.open_boundary.values())
    return mirrors if max(heights, default=0) < -1e-9 * summary.diameter else []


def images_in(mirrors: Sequence[Mirror], coordinates: CoordinateSystem) -> list[Image]:
    """Return the identity, and every product of the reflections."""
    identity = np.eye(coordinates.space_dim)
    images = [Image(identity, 0 * identity[0], 1)]
    for mirror in mirrors:
        point, normal = coordinates.to_space(np.array([mirror.point, mirror.normal]))
        matrix, offset = identity - 2 * np.outer(normal, normal), 2 * (point @ normal) * normal
        images += [Image(matrix @ item.matrix, item.offset + offset, mirror.sign * item.sign) for item in images]
    return images
