"""Draws a scene in gmsh, as one of its statements has it."""

from collections import defaultdict
from itertools import pairwise

import numpy as np

from pairs.scenes import FLOOR, HALF_WIDTH, INTERFACE, PLACES

PEBBLE = (0.45, -0.22), 0.12
"""The centre and radius of the small disc that some scenes have."""
SHEET = (0.3, 0.46), (0.5, 0.34)
SLAB = 0.4
"""The thickness of a plane scene in 3D."""
_PIPE = -0.15, FLOOR - 0.2, 0.15, FLOOR
_FAR = 4.0


def _box(left, bottom, right, top):
    return [(left, bottom), (right, bottom), (right, top), (left, top)]


def _ring(radii, start=0.0):
    angles = start + 2 * np.pi * np.arange(len(radii)) / len(radii)
    return np.asarray(radii)[:, None] * np.c_[np.cos(angles), np.sin(angles)]


class Drawing:
    """A geometry function."""

    def __init__(self, scene, statement):
        self.scene, self.statement = scene, statement

    def __call__(self, model):
        self.model, self.occ = model, model.occ
        tools = self._tools()
        whole = self._region()
        pieces = self.occ.fragment(whole, [entity for _, entity in tools])[1] if tools else [[part] for part in whole]
        inside = {entity for found in pieces[: len(whole)] for entity in found}
        owners = dict.fromkeys(inside, "host")
        for (name, _), found in zip(tools, pieces[len(whole) :], strict=True):
            owners |= {entity: name for entity in found if entity in inside or entity[0] < 2}
        self.occ.remove([entity for entity in self.occ.getEntities(2) if entity not in inside], recursive=True)
        self.occ.synchronize()
        for curve in model.getBoundary(sorted(inside), oriented=False):
            owners[curve] = self._side(curve[1])
        if self.scene.body == "inclusion":
            body = [entity for entity, name in owners.items() if name == "inclusion"]
            owners |= {c: "body" for c in model.getBoundary(body, oriented=False) if c not in owners}
        owners = {entity: name for entity, name in owners.items() if name}
        groups = defaultdict(list)
        for (dim, tag), name in (self._swept(owners) if self.statement.solid_model else owners).items():
            groups[dim, name].append(tag)
        for (dim, name), tags in sorted(groups.items()):
            if not (name == "open" and self.statement.star):
                model.addPhysicalGroup(dim, tags, name=name)

    def _xyz(self, point):
        x, y = self.statement.placed(point)
        return (x, 0, y) if self.statement.upright else (x, y, 0)

    def _path(self, points, closed=False, one_curve=False):
        tags = [self.occ.addPoint(*self._xyz(point)) for point in points]
        ends = tags[:1] if closed else []
        if not one_curve:
            return [self.occ.addLine(*pair) for pair in pairwise(tags + ends)]
        curves = [self.occ.addBSpline(tags, degree=1), *(self.occ.addLine(tags[-1], end) for end in ends)]
        self.occ.remove([(0, tag) for tag in tags[1:-1]])
        return curves

    def _polygon(self, points, one_curve=False):
        return 2, self.occ.addPlaneSurface([self.occ.addCurveLoop(self._path(points, True, one_curve))])

    def _disc(self, centre, radius):
        axes = {"zAxis": [0, -1, 0], "xAxis": [1, 0, 0]} if self.statement.upright else {}
        circle = self.occ.addCircle(*self._xyz(centre), radius * self.statement.size, **axes)
        return 2, self.occ.addPlaneSurface([self.occ.addCurveLoop([circle])])

    def _body(self):
        if not self.scene.kinked:
            return self._disc((0, 0), self.scene.radius)
        return self._polygon(
            _ring(self.scene.radius * np.array([1.1, 0.9, 1, 1.1, 0.9]), 0.2), self.statement.one_curve
        )

    def _outline(self):
        scene, outline, reach = self.scene, self.statement.outline, self.statement.reach
        if scene.sides != "open":
            slant = 0.15 * (outline == "polygon" and scene.sides in ("duct", "plate"))
            across = -FLOOR if scene.sides == "plate" else HALF_WIDTH
            top = 1.0 if scene.sides == "ports" else reach  # A port source has its phase at the port.
            corners = np.array([(-across, -reach), (across, -reach), (across, top + slant), (-across, top - slant)])
            return self._polygon(corners[::-1, ::-1] if scene.sides == "plate" else corners)
        if outline == "round":
            return self._disc((0, FLOOR), 1.45 * reach) if scene.ground == "floor" else self._disc((0, 0), 1.1 * reach)
        corners = {
            "box": _box(-0.9, -0.9, 0.9, 0.8),
            "polygon": _ring([1.15] * 7, 0.3),
            "notched": [(-0.9, -0.9), (0.9, -0.9), (0.9, 1), (0.3, 0.75), (-0.9, 1)],
        }
        return self._polygon(reach * np.array(corners[outline]))

    def _region(self):
        scene, region = self.scene, [self._outline()]
        cuts = [self._body()] if scene.body == "hole" else []
        cuts += [self._polygon(_box(-_FAR, -_FAR, _FAR, FLOOR))] if scene.ground == "floor" else []
        for cut in cuts:
            region, _ = self.occ.cut(region, [cut])
        if scene.pipe:
            region, _ = self.occ.fuse(region, [self._polygon(_box(*_PIPE))])
        return self.occ.cut(region, [self._polygon(_box(-_FAR, -_FAR, 0, _FAR))])[0] if scene.revolved else region

    def _tools(self):
        """Return what is drawn into the region, each with its name."""
        scene, tools = self.scene, []
        if scene.ground == "strata":
            tools.append(("lower", self._polygon(_box(-_FAR, -_FAR, _FAR, INTERFACE))))
        if scene.body in ("inclusion", "metal"):
            tools.append((scene.body, self._body()))
        if scene.body == "thin wall":
            points = [(0 if scene.revolved else -0.25, 0), *[(0.08, 0.08), (0.16, -0.03)] * scene.kinked, (0.27, 0.1)]
            curves = self._path(points, one_curve=scene.kinked and self.statement.one_curve)
            tools += [("body", (1, curve)) for curve in curves]
        if scene.has_pebble:
            tools.append(("pebble", self._disc(*PEBBLE)))
        if scene.source == "volume":
            tools.append(("patch", self._polygon(np.add(PLACES[0], _box(-0.1, -0.08, 0.1, 0.08)))))
        if scene.source == "sheet":
            tools.append(("sheet", (1, self._path(SHEET)[0])))
        if scene.source == "point" and self.statement.named and not self.statement.solid_model:
            tools.append(("spot", (0, self.occ.addPoint(*self._xyz(PLACES[scene.swapped])))))
        return tools

    def _side(self, curve):
        """Return the name of an outer curve. The axis has none."""
        scene = self.scene
        (low,), (high,) = self.model.getParametrizationBounds(1, curve)
        points = self.model.getValue(1, curve, [0.7 * low + 0.3 * high, 0.4 * low + 0.6 * high]).reshape(2, 3)
        x, y = np.transpose([self.statement.in_scene(p[[0, 2 if self.statement.upright else 1]]) for p in points])
        if scene.revolved and np.allclose(x, 0, atol=1e-6):
            return None
        if np.hypot(x, y).max() < 0.3:
            return "body"
        if scene.pipe and y.max() < FLOOR - 1e-6:
            return "inlet" if np.allclose(y, _PIPE[1]) else "wall"
        if (scene.ground == "floor" or scene.sides == "plate") and np.allclose(y, FLOOR):
            return "wall"
        if scene.sides == "plate" and np.allclose(y, -FLOOR):
            return "wall"
        if scene.sides in ("duct", "ports", "periodic") and np.allclose(abs(x), HALF_WIDTH) and x[0] * x[1] > 0:
            return "wall" if scene.sides != "periodic" else "left" if x[0] < 0 else "right"
        return "open" if scene.sides != "ports" or y[0] < 0 else "inlet"

    def _swept(self, owners):
        """Make a slab or a quarter of a body of revolution, and return the names of its parts."""
        section = self.model.getEntities(2)
        if self.scene.revolved:
            self.occ.revolve(section, 0, 0, 0, 0, 1, 0, np.pi / 2)
        else:
            self.occ.extrude(section, 0, 0, SLAB * self.statement.size)
        line = []
        if self.scene.source == "point":
            spot = self.occ.addPoint(*self._xyz(PLACES[0]))
            line = self.occ.extrude([(0, spot)], 0, 0, SLAB * self.statement.size)[1:]
        self.occ.synchronize()
        swept = dict.fromkeys(self.model.getBoundary(self.model.getEntities(3), oriented=False), "mirror")
        for (dim, tag), name in owners.items():
            above = [(dim + 1, int(other)) for other in self.model.getAdjacencies(dim, tag)[0]]
            swept |= {entity: name for entity in above if entity not in section}
        return swept | dict.fromkeys(line, "spot")
