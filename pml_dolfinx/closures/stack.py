"""The section of a stack of strata: a line of cells of high degree, which owes nothing to the mesh.

Over a half-space the line goes on into the complex plane, as the layer does (Barbosa, Park and Kausel 2012).
"""

from functools import cache
from itertools import pairwise

import numpy as np
from numpy.polynomial import legendre

from pml_dolfinx.closures.section import Modes, Section
from pml_dolfinx.closures.section_form import SectionForm
from pml_dolfinx.domain.guides import Guide
from pml_dolfinx.mesh.mesh import END, NONE
from pml_dolfinx.mesh.reference import reference_cell
from pml_dolfinx.physics.medium import Medium
from pml_dolfinx.support.arrays import Array

_PHASE = 5.0
"""The most radians of a wave in one cell."""
_GROWTH = 3.0
"""From one cell to the next, away from a face. Every decaying exponential is then equally well resolved."""
_TAIL = 60.0
"""The length of a half-space, in radians of its longest wave. A mode whose tail is longer is barely excited."""
_GRADED_CELLS = 6
"""The fewest cells across a stratum whose material varies."""
_FAR = 1e12
"""The radius, over the thickness of the strata, at which a body of revolution is plane to rounding."""


@cache
def _legendre_coefficients(degree: int) -> Array:
    nodes = np.sort(reference_cell("interval").nodes(degree)[:, 0])
    return np.linalg.inv(legendre.legvander(2 * nodes - 1, degree))


def _basis(degree: int, points: Array) -> tuple[Array, Array]:
    """Return the Lagrange basis of the unit interval and its slope, from left to right, at complex points."""
    coefficients, table = _legendre_coefficients(degree), legendre.legvander(2 * points - 1, degree)
    return table @ coefficients, 2 * table[..., :-1] @ legendre.legder(coefficients)


def _graded(length: float, first: float, k: Array, most: float) -> Array:
    """Return where cells meet along a length: they grow from the first, while they resolve the waves that are left."""
    ends = [0.0]
    while ends[-1] < length * (1 - 1e-9):
        waves = (_PHASE / abs(k) * (1 + abs(k.imag) * ends[-1] / 2)).min()
        ends.append(ends[-1] + min(first + (_GROWTH - 1) * ends[-1], waves, most))
    return np.array(ends) * length / ends[-1]


class StackSection:
    """The section of a stack of strata, and its modes.

    Args:
        guide: The guide.
        medium: Its materials and walls.
        order: The Fourier order, in an axisymmetric problem.
        degree: That of the cells.
        angle: The angle at which a half-space turns into the complex plane.
    """

    def __init__(self, guide: Guide, medium: Medium, order: int, degree: int, angle: float) -> None:
        self.guide, self.medium, self.order, self.degree, self.angle = guide, medium, order, degree, angle
        far = _FAR * float(np.ptp(guide.heights)) if spreads(guide, medium) else None
        self._form = SectionForm(medium, 0 if far else order, far)
        self._wavenumbers = [medium.wavenumbers(*sample).ravel() for sample in guide.samples()]
        self._ends, self._regions = self._cells(angle)

    def _cells(self, angle: float) -> tuple[Array, Array]:
        """Return the heights at which the cells meet, and the region of each cell."""
        guide, depths = self.guide, np.diff(self.guide.heights)
        shortest = _PHASE / max(abs(k).max() for k in self._wavenumbers)
        firsts = np.minimum(np.minimum(np.append(depths, np.inf), np.append(np.inf, depths)), shortest)
        ends: list[complex] = [guide.heights[0]]
        regions: list[int] = []
        for index, (region, k) in enumerate(zip(guide.regions, self._wavenumbers, strict=True)):
            (low, high), depth = guide.heights[index : index + 2], depths[index]
            most = depth / _GRADED_CELLS if region in self.medium.graded else depth
            if index == 0 and guide.walls[0] == NONE:
                own = high - self._half_space(depth, firsts[1], k, most, angle)[::-1]
                ends = [own[0]]
            elif index == len(depths) - 1 and guide.walls[1] == NONE:
                own = low + self._half_space(depth, firsts[index], k, most, angle)
            elif min(_GROWTH * firsts[index : index + 2].min(), shortest, most) > 0.99 * depth:
                own = np.array([low, high])
            else:
                below, above = (_graded(depth / 2, first, k, most) for first in firsts[index : index + 2])
                own = np.concatenate([low + below, high - above[-2::-1]])
            ends += list(own[1:])
            regions += [region] * (len(own) - 1)
        return np.array(ends, dtype=complex), np.array(regions)

    @staticmethod
    def _half_space(depth: float, first: float, k: Array, most: float, angle: float) -> Array:
        drawn = _graded(depth, first, k, most)
        first = min(_GROWTH * (drawn[-1] - drawn[-2]), 0.6 * _PHASE / abs(k).max())
        count = np.ceil(np.log(1 + _TAIL / abs(k).min() / first * (_GROWTH - 1)) / np.log(_GROWTH))
        return np.append(drawn, depth + np.exp(1j * angle) * np.cumsum(first * _GROWTH ** np.arange(count)))

    def modes(self, near: Array | None = None) -> Modes:
        """Return all its outgoing modes, or at least those `near` some wavenumbers."""
        guide, form, degree, lengths = self.guide, self._form, self.degree, np.diff(self._ends)
        nodes = degree * np.arange(len(lengths))[:, None] + np.arange(degree + 1)
        section = Section(guide.axis, form.mirror(guide.axis), self._free(nodes))
        points, weights = reference_cell("interval").quadrature(2 * degree + 3)
        values, slopes = _basis(degree, points[:, 0])
        for region in np.unique(self._regions).tolist():
            own = self._regions == region
            heights = self._ends[:-1][own, None] + lengths[own, None] * points[:, 0]
            at = guide.on_outline(heights.real)
            x = at + (heights - at @ guide.normal)[..., None] * guide.normal
            gradients = guide.normal[:, None] * slopes[:, None] / lengths[own, None, None, None]
            jets = np.concatenate([np.broadcast_to(values[:, None], gradients[:, :, :1].shape), gradients], axis=2)
            section.add_cells(nodes[own], jets, lengths[own, None] * weights, form.volume(region, at, x))
        for node, pointwise in self._faces():
            if pointwise is not None:
                section.add_boundary(np.array([[node]]), np.ones((1, 1, 1)), np.ones((1, 1)), pointwise)
        above = np.hypot(1.2 * max(k.real.max() for k in self._wavenumbers), 1 / np.ptp(guide.heights))
        return section.modes(above, ringing=np.imag(self.medium.omega) < 0, near=near)

    def _sides(self) -> list[tuple[int, int, int, Array]]:
        """Return for each end of the line its node, the tag there, the region beside it and the outward normal."""
        return [
            (node, END if facet_tag == NONE else facet_tag, int(region), sign * self.guide.normal)
            for node, facet_tag, region, sign in zip(
                (0, self.degree * len(self._regions)), self.guide.walls, self._regions[[0, -1]], (-1, 1), strict=True
            )
        ]

    def _free(self, nodes: Array) -> Array:
        form, slots = self._form, self.medium.slots
        free = np.zeros((nodes.max() + 1, slots, slots))
        for region, own in zip(self._regions.tolist(), nodes, strict=True):
            free[own] = np.maximum(free[own], form.present(region))
        for node, facet_tag, region, normal in self._sides():
            free[node] -= form.held(facet_tag, region, normal)
        coordinates = self.medium.coordinates
        if coordinates.space_dim == 2 or (coordinates.revolved and not spreads(self.guide, self.medium)):
            return free
        # Shear along flat strata is a scalar wave of its own, which never runs backward.
        sideways = np.cross(*coordinates.to_space(np.array([self.guide.axis, self.guide.normal])))
        return free - free @ form.along(sideways)

    def _faces(self) -> list[tuple[int, Array | None]]:
        """Return the node and the term of each wall and interface."""
        form, normal = self._form, self.guide.normal
        at = self.guide.on_outline(self._ends.real)[:, None, None]
        faces = [
            (node, form.wall(facet_tag, region, at[node // self.degree], outward))
            for node, facet_tag, region, outward in self._sides()
        ]
        for end, (below, above) in enumerate(pairwise(self._regions.tolist()), start=1):
            for regions, outward in (((below, above), normal), ((above, below), -normal)):
                faces.append((end * self.degree, form.coupling(*regions, at[end], outward)))
        return faces

    def profiles(self, modes: Modes, heights: Array) -> tuple[Array, Array]:
        """Return some of its modes and their slopes, (..., slots, modes), at heights on the line or beside it."""
        lengths = np.diff(self._ends)
        local = (heights[..., None] - self._ends[:-1]) / lengths
        cells = abs((local - local.real.clip(0, 1)) * lengths).argmin(axis=-1)
        local = np.take_along_axis(local, cells[..., None], axis=-1)[..., 0]
        beyond = abs(local - 0.5) > 1  # Past the end of a half-space.
        values, slopes = (table * ~beyond[..., None] for table in _basis(self.degree, local))
        nodal = modes.shapes[self.degree * cells[..., None] + np.arange(self.degree + 1)]
        values, slopes = (np.einsum("...n,...nsm->...sm", table, nodal) for table in (values, slopes))
        return values, slopes / lengths[cells, None, None]


def spreads(guide: Guide, medium: Medium) -> bool:
    """Tell whether a guide runs away from an axis of revolution. Its modes are then those of plane strata."""
    return medium.coordinates.revolved and bool(abs(guide.axis[0]) > 1e-6)
