"""What is read from a solution, in the scene's own units and axes, so that two statements can be compared."""

import numpy as np

from pairs.drawing import PEBBLE, SLAB
from pairs.models import STRENGTHS
from pairs.scenes import PLACES

PROBES = [(0.62, -0.05), (0.1, 0.5), (0.2, -0.38)]
BEYOND = [(2.5, 0.3), (0.4, 0.5), (6, 0.1)]
DIRECTIONS = np.array([(0.6, 0.8), (0.0, 1.0), (0.96, 0.28)])

FEATURES = {
    "derived quantities": ("derivative", "intensity", "force", "mean"),
    "distant probes": ("beyond",),
    "far fields": ("far field",),
}
"""The readings that stand for each feature."""


class Readings:
    """Functions of a solution of one model."""

    def __init__(self, model):
        self.model, self.scene, self.statement = model, model.scene, model.statement
        self.main = "displacement" if self.scene.solid else "field"
        share = 1 if not self.statement.solid_model else 0.25 if self.scene.revolved else SLAB * model.length
        self.area = share * model.length ** (model.dim - 1)
        self.watts = self.area / (model.density * model.speed)

    def all(self):
        """Return by name those that are worth asking for. Some may be refused."""
        scene, model = self.scene, self.model
        if scene.check == "reciprocity":
            return {"reaction": self.reaction}
        derivative = ("stress", 1) if scene.solid else ("gradient", 1 / model.length)
        found = {
            "probes": lambda s: self.at(s, PROBES, self.main, model.amplitude),
            "derivative": lambda s: self.at(s, PROBES, *derivative),
            "intensity": lambda s: self.at(s, PROBES, "intensity", self.watts / self.area),
            "beyond": lambda s: self.at(s, BEYOND, self.main, model.amplitude),
            "far field": self.far_field,
        }
        if scene.pipe:
            found["pipe"] = lambda s: model.conjugated(s.ports["inlet"]["amplitudes"])
        if scene.coupled:
            found["pebble"] = lambda s: self.at(s, [PEBBLE[0]], "velocity", self.watts / self.area)
        if scene.body != "metal" and not (scene.revolved and self.statement.solid_model):
            found["force"] = lambda s: self._in_plane(model.conjugated(s.force("body"))[None], (0, 2)) / self.area
            if not scene.solid:
                found["mean"] = lambda s: model.conjugated(s.mean("body"))
        # A wall that absorbs takes the more, the further out the open boundary lies.
        if scene.wall != "impedance" or (scene.ground != "floor" and scene.sides in ("open", "periodic")):
            if scene.sides != "ports":
                found["power"] = lambda s: s.power / self.watts
            if scene.source == "port":
                found["shares"] = self.shares
        if scene.source == "plane wave":
            found["orders" if scene.sides == "periodic" else "sections"] = (
                self.orders if scene.sides == "periodic" else self.sections
            )
        return found

    def balance(self):
        """Return a function whose terms add up to zero if energy is conserved, or None if there is none."""
        scene = self.scene
        absorbs = scene.body == "metal" or scene.metal_pebble
        absorbs |= (scene.body == "inclusion" and scene.lossy) or scene.wall == "impedance"
        if scene.source == "plane wave" and scene.sides == "open":
            return lambda s: self.sections(s) * [1, 1, -1]
        if absorbs:
            return None
        if scene.source == "plane wave" and scene.sides == "periodic":
            return lambda s: np.append(self.orders(s), -1)
        if scene.source == "port":
            return lambda s: np.append(self.shares(s), -1)
        if scene.source == "driven" and scene.sides != "ports":
            return lambda s: np.array([s.power, s.flux("body")]) / self.watts
        return None

    def _in_plane(self, values, revolved_axes=(0, 2, 1)):
        """Turn rows of scalars, vectors or tensors to the scene's axes, and drop what 3D adds to them."""
        for axis in range(1, values.ndim):
            values = np.moveaxis(values, axis, -1)
            if self.scene.revolved and not self.statement.solid_model:
                values = values[..., list(revolved_axes[: 2 if self.scene.in_3d else 3])]
            else:
                values = values[..., :2] @ self.statement.rotation
            values = np.moveaxis(values, -1, axis)
        return values

    def at(self, solution, points, quantity, scale):
        values = solution.evaluate(self.model.points(points), quantity=quantity)
        return self._in_plane(self.model.conjugated(values)) / scale

    def reaction(self, solution):
        """The field at the other place, times the strength of the source that belongs there."""
        other = not self.scene.swapped
        (value,) = self.at(solution, [PLACES[other]], self.main, self.model.amplitude)
        x, y, z = STRENGTHS[other]
        return value * x if not self.scene.solid else value @ ((x, z, y) if self.scene.revolved else (x, y))

    def far_field(self, solution):
        model, found = self.model, []
        for wave in ("p", "s") if self.scene.solid else (None,):
            values = model.conjugated(solution.far_field([model.vector(d) for d in DIRECTIONS], wave))
            found.append(self._in_plane(values).T * model.phase(DIRECTIONS, wave))
        return np.array(found) / (model.amplitude * model.length ** ((model.dim - 1) / 2))

    def sections(self, solution):
        return np.array([solution.cross_sections[k] for k in ("scattering", "absorption", "extinction")]) / self.area

    def shares(self, solution):
        return np.array([solution.ports[name]["share"] for name in ("inlet", self.model.open)])

    def orders(self, solution):
        return np.array([shares[m] for _, shares in sorted(solution.orders.items()) for m in sorted(shares, key=int)])
