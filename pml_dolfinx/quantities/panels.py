"""Quadrature over a surface in space that stays accurate for a point however close to it.

Each facet, turned about the axis if there is one, is the image of a unit interval or square. A *panel* is a box in
that. Panels near the point are halved until Gauss's rule sees a smooth integrand on each.
"""

from collections.abc import Sequence
from functools import cache, cached_property
from itertools import product

import numpy as np

from pml_dolfinx.domain.coordinates import CoordinateSystem
from pml_dolfinx.fem.quadrature import FacetRule
from pml_dolfinx.mesh.mesh import Mesh
from pml_dolfinx.support.arrays import Array, norms
from pml_dolfinx.support.frozen import frozen

_CLEARANCE = 2.2
"""A panel is whole if the point is this many of its radii from its centre. Each Gauss point then gains 1.2 digits."""
_LEAST_POINTS = 10
"""Gauss points along each side of a panel. A gradient beside the surface is a difference of terms 10⁶ times larger."""
_SECTOR_PHASE = 8.0
"""The phase in radians that those points integrate to twelve digits."""
_MOST_HALVINGS = 100
"""This many reach rounding, for a point on the surface."""

_gauss = cache(np.polynomial.legendre.leggauss)


@frozen(eq=False)
class Panels:
    """Boxes in the parameters of facets: the facet of each, and its lowest and highest corner (panels, 2, axes)."""

    facets: Array
    boxes: Array

    def __getitem__(self, rows: Array) -> "Panels":
        return Panels(self.facets[rows], self.boxes[rows])

    def halved(self, axes: Array) -> "Panels":
        """Return both halves of each along one of its axes."""
        rows, lower, upper = np.arange(len(axes)), self.boxes.copy(), self.boxes.copy()
        lower[rows, 1, axes] = upper[rows, 0, axes] = self.boxes[rows, :, axes].mean(axis=1)
        return Panels(np.tile(self.facets, 2), np.concatenate([lower, upper]))


@frozen(eq=False)
class PanelRule:
    """Points on some panels, with an axis along the facet and one around the axis of revolution.

    Attributes:
        facets: The facet of each panel.
        reference: The points on the reference facet, (panels, along, facet's dimension).
        azimuths: Their azimuths, (panels, around).
        points: Their positions in space, (panels, along, around, space_dim).
        areas: The outward normals times the weights, of the same shape.
    """

    facets: Array
    reference: Array
    azimuths: Array
    points: Array
    areas: Array


class Surface:
    """The facets of some rules, in their order.

    Args:
        mesh: The mesh that they belong to.
        coordinates: Its coordinate system.
        rules: Rules on those facets.
        degree: The degree of the data on a facet.
        waves: How many times the integrand may swing in one turn about the axis.
    """

    def __init__(
        self, mesh: Mesh, coordinates: CoordinateSystem, rules: Sequence[FacetRule], degree: int = 1, waves: float = 0
    ) -> None:
        self._facet, self._order, self._coordinates = mesh.cell_type.facet, mesh.order, coordinates
        self._count = max(_LEAST_POINTS, degree + 4)
        nodes, centre = self._facet.nodes(mesh.order), self._facet.corners.mean(axis=0, keepdims=True)
        geometry, normals = [np.zeros((0, len(nodes), mesh.dim))], [np.zeros((0, 1, mesh.dim))]
        for rule in rules:
            geometry.append(mesh.place(rule.cells, mesh.cell_type.on_facet(rule.facet, nodes)))
            normals.append(mesh.map_facet(rule.cells, rule.facet, centre)[1])
        self._nodes = np.concatenate(geometry)
        facets = np.arange(len(self._nodes))
        self._signs = np.sign((self._map(facets, centre)[1] * np.concatenate(normals)).sum(axis=2, keepdims=True))

        sectors = max(4, int(2 * np.pi * waves / _SECTOR_PHASE) + 1) if coordinates.revolved else 1
        boxes = np.zeros((sectors, 2, coordinates.space_dim - 1))
        boxes[:, 1] = 1
        boxes[:, :, -1] = (np.arange(sectors)[:, None] + [0, 1]) / sectors
        self.panels = Panels(np.repeat(facets, sectors), np.tile(boxes, (len(facets), 1, 1)))

    def _map(self, facets: Array, reference: Array) -> tuple[Array, Array]:
        """Return positions in the mesh, and a normal times the surface element."""
        nodes = self._nodes[facets, None]
        jets = self._facet.jets(self._order, reference) @ (nodes - nodes[:, :, :1])
        normals = jets[:, :, 1, ::-1] * [1, -1] if self._facet.dim == 1 else np.cross(jets[:, :, 1], jets[:, :, 2])
        return jets[:, :, 0] + nodes[:, :, 0], normals

    def _sampled(self, panels: Panels, nodes: Array, weights: Array) -> PanelRule:
        """Return the product of a rule on the unit interval, on each panel."""
        coordinates, dim = self._coordinates, self._facet.dim
        low, size = panels.boxes[:, 0], panels.boxes[:, 1] - panels.boxes[:, 0]
        reference = low[:, None, :dim] + size[:, None, :dim] * np.array(list(product(nodes, repeat=dim)))
        shares = size.prod(axis=1)[:, None] * np.prod(list(product(weights, repeat=dim)), axis=1)
        if self._facet.name == "triangle":  # The square, with one side shrunk to a vertex.
            shares = shares * (1 - reference[..., 0])
            reference[..., 1] *= 1 - reference[..., 0]
        x, normals = self._map(panels.facets, reference)
        normals *= self._signs[panels.facets] * (shares * coordinates.weight(np.moveaxis(x, -1, 0)))[..., None]
        nodes, weights = (nodes, weights) if coordinates.revolved else (np.zeros(1), np.ones(1))
        azimuths = 2 * np.pi * (low[:, -1:] + size[:, -1:] * nodes) * coordinates.revolved
        points, areas = (
            np.einsum("pbij,paj->pabi", coordinates.rotation(azimuths), coordinates.to_space(item))
            for item in (x, normals)
        )
        return PanelRule(panels.facets, reference, azimuths, points, areas * (coordinates.turn * weights[:, None]))

    def rule(self, panels: Panels) -> PanelRule:
        """Return Gauss's rule on some panels."""
        nodes, weights = _gauss(self._count)
        return self._sampled(panels, (nodes + 1) / 2, weights / 2)

    def _shapes(self, panels: Panels) -> tuple[Array, Array, Array]:
        """Return each panel's centre, its radius and its longest axis."""
        count, axes = len(panels.facets), panels.boxes.shape[2]
        x = self._sampled(panels, np.array([0, 0.5, 1]), np.ones(3)).points.reshape(count, 3**axes, axes + 1)
        grid = x.reshape(count, *(3,) * axes, axes + 1)
        others = tuple(range(1, 1 + axes))
        lengths = [norms(np.diff(grid, axis=axis)).max(axis=others) for axis in others]
        centres = x[:, 3**axes // 2]
        return centres, norms(x - centres[:, None]).max(axis=1), np.argmax(lengths, axis=0)

    @cached_property
    def _whole(self) -> tuple[Array, Array, Array]:
        return self._shapes(self.panels)

    def around(self, point: Array) -> tuple[Array, Panels]:
        """Mark the `panels` that are too close to a point, and return the smaller ones that replace them."""
        centres, radii, axes = self._whole
        replaced = near = norms(centres - point) < _CLEARANCE * radii
        panels, done = self.panels, [self.panels[near[:0].astype(int)]]
        for _ in range(_MOST_HALVINGS):
            if not near.any():
                break
            panels = panels[near].halved(axes[near])
            centres, radii, axes = self._shapes(panels)
            near = norms(centres - point) < _CLEARANCE * radii
            done.append(panels[~near])
        facets, boxes = zip(*((item.facets, item.boxes) for item in done), strict=True)
        return replaced, Panels(np.concatenate(facets), np.concatenate(boxes))
