"""The shapes of a gmsh model: which curves and surfaces are bent, and where they have kinks and creases."""

from functools import partial
from typing import Any

import numpy as np

from pml_dolfinx.geometry.kinks import bisect, find_kinks
from pml_dolfinx.geometry.placement import axes_of
from pml_dolfinx.support.arrays import Array, norms

_CONICS = ("Circle", "Ellipse", "Parabola", "Hyperbola")
QUADRICS = ("Cylinder", "Cone", "Sphere", "Torus")
MESH_ONLY = ("Discrete", "Partition", "MeshPart", "Boundary layer", "Ghost")
"""The types of entities that have no shape other than their mesh."""
SAME = 2e-6
"""Two kinks are one if they are this close, over the size of their curve or surface."""
_SAMPLE_BUDGET = 1_000_000
"""The most first samples of all the curves together, which take about 0.2 s."""


class Drawing:
    """The curves and surfaces of the current model that have a shape of their own.

    Attributes:
        curves: All such curves.
        surfaces: All such surfaces of a 3D model, other than planes.
        kinks: For each curve that needs nodes at certain parameters, those: its kinks, and the ends of creases.
        creases: For each surface that folds, the values of its first and of its second parameter at which it does.
        bent: By dimension, the curves that are not straight and the surfaces that are not flat between those.
        axes: The coordinates that the mesh has: all three, or those of the plane of a 2D model.
        parameters: On each surface whose creases the mesh follows, the surface's parameters at each node.
    """

    def __init__(self, gmsh: Any) -> None:
        self.model = model = gmsh.model
        self.axes = axes_of(gmsh)
        self.parameters: dict[int, dict[int, Array]] = {}
        kinds = {
            entity: model.getType(*entity)
            for dim in range(1, model.getDimension())
            for entity in model.getEntities(dim)
        }
        self.curves, self.surfaces = (
            [tag for (own, tag), kind in kinds.items() if own == dim and not kind.startswith((*MESH_ONLY, "Plane"))]
            for dim in (1, 2)
        )
        # The built-in kernel gives each span between two points an equal share of a curve's parameter.
        most = max(_SAMPLE_BUDGET // max(len(self.curves), 1), 64)
        self.samples = min(max(3 * len(model.getEntities(0)), 256), most)
        """How many points of a curve are enough to see each of its spans."""
        self._straight = {tag for tag in self.curves if kinds[1, tag] == "Line" and self._is_straight(tag)}
        self.kinks: dict[int, Array] = {}
        for tag in self.curves:
            if tag not in self._straight and kinds[1, tag] not in _CONICS:
                self._add_kinks(tag, find_kinks(partial(self.on_curve, tag), self.span(tag), self.samples))
        self.creases: dict[int, list[Array]] = {}
        for tag in self.surfaces:
            if kinds[2, tag] not in QUADRICS and not self._is_flat(tag):
                self._find_creases(tag)
        self.bent = {
            1: [tag for tag in self.curves if tag not in self._straight and not self._is_polyline(tag)],
            2: [tag for tag in self.surfaces if not self._is_flat(tag)],
        }

    def span(self, curve: int) -> Array:
        """Return the first and last parameter of a curve."""
        return np.ravel(self.model.getParametrizationBounds(1, curve))

    def on_curve(self, curve: int, t: Array) -> Array:
        """Return the points at some parameters."""
        return np.reshape(self.model.getValue(1, curve, np.ravel(t)), (*np.shape(t), 3))

    def on_surface(self, surface: int, uv: Array) -> Array:
        """Return the points at some pairs of parameters."""
        return np.reshape(self.model.getValue(2, surface, uv.ravel()), (*uv.shape[:-1], 3))

    def on_line(self, surface: int, axis: int, value: float, t: Array) -> Array:
        """Return points of a surface at which one parameter has a value, and the other is t."""
        return self.on_surface(surface, np.stack([np.full_like(t, value), t][:: 1 - 2 * axis], axis=-1))

    def breaks(self, curve: int) -> Array:
        """Return the parameters that bound the smooth pieces of a curve."""
        return np.insert(self.span(curve), 1, self.kinks.get(curve, []))

    def patches(self, surface: int) -> list[Array]:
        """Return the values of each parameter that bound a surface's pieces between its creases."""
        bounds = np.transpose(self.model.getParametrizationBounds(2, surface))
        return [np.insert(bounds[axis], 1, self.creases.get(surface, ([], []))[axis]) for axis in (0, 1)]

    def outline(self, curve: int) -> Array:
        """Return points along a curve, its kinks among them, that make a polygon close to it."""
        breaks = self.breaks(curve)
        each = 48 // (len(breaks) - 1) + 2 if curve in self.bent[1] else 1
        return self.on_curve(curve, subdivided(breaks, each))

    def _add_kinks(self, curve: int, found: Array) -> None:
        """Note some kinks. A known kink or an end stands for one that is next to it."""
        if not len(found):
            return
        breaks = self.breaks(curve)
        right = np.searchsorted(breaks, found).clip(1, len(breaks) - 1)
        beside, x = breaks[np.column_stack([right - 1, right])], self.on_curve(curve, found)
        gaps = norms(self.on_curve(curve, beside) - x[:, None])
        known = gaps.min(axis=1) < SAME * self._size(1, curve)
        found = np.where(known, beside[np.arange(len(found)), gaps.argmin(axis=1)], found)
        if len(inner := np.union1d(breaks, found)[1:-1]):
            self.kinks[curve] = inner

    def _is_straight(self, curve: int) -> bool:
        x = self.on_curve(curve, subdivided(self.span(curve), self.samples))
        return _are_straight(x[None])

    def _is_polyline(self, curve: int) -> bool:
        breaks = self.breaks(curve)
        return curve in self.kinks and _are_straight(self.on_curve(curve, np.linspace(breaks[:-1], breaks[1:], 8).T))

    def _is_flat(self, surface: int) -> bool:
        """Tell whether each patch is flat. The built-in kernel does not call the sides of an extrusion planes."""
        count = 4 if surface in self.creases else 16
        u, v = (
            edges[:-1, None] + np.diff(edges)[:, None] * (np.arange(count) + 0.5) / count
            for edges in self.patches(surface)
        )
        uv = np.stack(np.broadcast_arrays(u[:, None, :, None], v[None, :, None, :]), axis=-1)
        x = self.on_surface(surface, uv.reshape(-1, count**2, 2))
        widths = np.linalg.svd(x - x.mean(axis=1, keepdims=True), compute_uv=False)
        flat = bool((widths[:, 2] < 1e-12 * widths[:, 0] + 1e-14 * abs(x).max()).all())
        if flat and surface not in self.creases:
            # A narrow ditch may lie between those samples, but it shows in the curves around the surface.
            x = np.concatenate([x[0], *(self.on_curve(tag, self.breaks(tag)) for tag in self.around(surface))])
            widths = np.linalg.svd(x - x.mean(axis=0), compute_uv=False)
            return bool(widths[2] < 1e-7 * widths[0])
        return flat

    def around(self, surface: int) -> list[int]:
        """Return the curves that bound a surface."""
        return sorted({int(tag) for tag in self.model.getAdjacencies(2, surface)[1]} & set(self.curves))

    def _find_creases(self, surface: int) -> None:
        """Look for kinks along a few lines of the surface in each direction."""
        bounds, creases = self.patches(surface), []
        for axis in (0, 1):
            levels = np.interp([0.03, 0.27, 0.51, 0.74, 0.98], [0, 1], bounds[1 - axis])
            lines = (partial(self.on_line, surface, 1 - axis, level) for level in levels)
            values = np.sort(np.concatenate([find_kinks(line, bounds[axis], self.samples) for line in lines]))
            if len(values):
                # Each fold is found several times, and not at one value where the parameter stands still.
                x = np.array([self.on_line(surface, 1 - axis, level, values) for level in levels])
                values = values[np.append(True, norms(np.diff(x, axis=1)).max(axis=0) > SAME * self._size(2, surface))]
                for curve in self.around(surface):
                    self._add_kinks(curve, self._crossings(surface, curve, axis, values))
            creases.append(values)
        if sum(map(len, creases)):
            self.creases[surface] = creases

    def _size(self, dim: int, tag: int) -> float:
        return float(np.ptp(np.reshape(self.model.getBoundingBox(dim, tag), (2, 3)), axis=0).max())

    def on_side(self, surface: int, curve: int, t: Array, side: int = 0) -> Array:
        """Return a surface's parameters at points of a curve on it. A seam has two sides."""
        return np.reshape(self.model.reparametrizeOnSurface(1, curve, t, surface, side), (-1, 2))

    def _crossings(self, surface: int, curve: int, axis: int, values: Array) -> Array:
        """Return where a curve crosses the lines on which one parameter of a surface has some values."""
        samples = subdivided(self.span(curve), 64)
        offsets = self.on_side(surface, curve, samples)[:, axis] - values[:, None]
        offsets[abs(offsets) < 1e-9 * np.ptp(self.patches(surface)[axis])] = 0
        number, step = np.nonzero((offsets[:, :-1] * offsets[:, 1:] <= 0) & (offsets[:, :-1] != offsets[:, 1:]))
        if not len(number) or self._size(1, curve) < SAME * self._size(2, surface):
            return samples[:0]
        rises = offsets[number, step] < offsets[number, step + 1]
        low, high = samples[step + ~rises], samples[step + rises]
        return bisect(lambda t: self.on_side(surface, curve, t)[:, axis] - values[number], low, high)


def subdivided(breaks: Array, each: int) -> Array:
    """Return some rising numbers with each gap between them cut into equal parts."""
    return np.interp(np.arange((len(breaks) - 1) * each + 1) / each, np.arange(len(breaks)), breaks)


def _are_straight(x: Array) -> bool:
    """Tell whether each row of points lies on the line through its first and last."""
    chords = x[:, -1:] - x[:, :1]
    slack = 1e-12 * norms(chords) + 1e-14 * abs(x).max()
    return bool((norms(np.cross(x - x[:, :1], chords)) < slack * norms(chords)).all())
