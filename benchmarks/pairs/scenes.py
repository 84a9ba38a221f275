"""What a seed stands for: a scene, which fixes the answer, and two statements of it, which must not change the answer.

A scene is about two units wide, and its host has a (shear) speed and a density of 1.
"""

import random
from dataclasses import dataclass, replace

import numpy as np

from pairs import rare

UNITS = {"m": 1.0, "mm": 1e-3, "um": 1e-6, "km": 1e3, "in": 0.0254}
HALF_WIDTH = 0.7
"""Of a duct or a periodic cell, which run along y."""
FLOOR = -0.6
"""The height of a floor. A plate lies between it and its mirror image."""
INTERFACE = -0.45
PLACES = (0.42, 0.4), (0.56, 0.08)
"""Where a source lies, and where reciprocity moves it."""

_UNWISE = 0.04
"""The share of the scenes that the manual says are refused which are drawn all the same."""

_CHOICES = {
    "physics": {"acoustics": 3, "TE": 1, "TM": 1, "elasticity": 3, "fluid host": 2, "solid host": 1},
    "revolved": {False: 3, True: 2},
    "sides": {"open": 6, "duct": 1, "plate": 3, "ports": 3, "periodic": 4},
    "ground": {"none": 3, "floor": 2, "strata": 3},
    "wall": {"free": 2, "held": 1, "impedance": 1, "roller": 2},
    "body": {"hole": 2, "inclusion": 2, "thin wall": 2, "metal": 1.5},
    "kinked": {False: 2, True: 1},
    "lossy": {False: 2, True: 1},
    "source": {"plane wave": 4, "point": 3, "volume": 1, "sheet": 1.5, "driven": 1.5, "port": 6},
    "goal": {False: 3, True: 1},
    "check": {"restated": 10, "reciprocity": 14, "reduced sweep": 1.5, "resonances": 3, "3D": 3},
}


@dataclass(frozen=True)
class Scene:
    """A problem, apart from how it is stated.

    Attributes:
        spatial: The second statement is in 3D, whatever is checked.
        tuned: A solid between free walls is solved where a mode runs backward, also between ports and in 3D.
        pipe: A pipe goes down from the floor, and ends in a port.
        lit: A plane wave comes in beside the source.
    """

    physics: str
    revolved: bool
    sides: str
    ground: str
    wall: str
    body: str
    kinked: bool
    lossy: bool
    source: str
    goal: bool
    check: str
    omega: float
    radius: float
    angle: float
    shear: bool
    swapped: bool = False
    spatial: bool = False
    tuned: bool = False
    pipe: bool = False
    lit: bool = False
    metal_pebble: bool = False

    @property
    def in_3d(self):
        return self.spatial or self.check == "3D"

    @property
    def optical(self):
        return self.physics in ("TE", "TM")

    @property
    def solid(self):
        """Whether the host is a solid."""
        return self.physics in ("elasticity", "solid host")

    @property
    def coupled(self):
        return self.physics.endswith("host")

    @property
    def has_pebble(self):
        """Whether there is a small disc beside the body: of the other medium, of metal, or one that rings."""
        return self.coupled or self.metal_pebble or self.check == "resonances"

    @property
    def backward(self):
        """Whether it is a free plate, which is solved where its mode S1 runs backward."""
        plate = self.solid and self.sides == "plate" and self.wall == "free" and self.ground == "none"
        return plate or self.tuned

    @property
    def tolerance(self):
        return 3e-2 if self.in_3d else 2e-2

    @property
    def options(self):
        """Those of its solves. A source off the axis takes dozens of Fourier modes, so mostly one is solved."""
        closed_form = self.physics == "acoustics" and (self.sides, self.ground) == ("open", "none")
        single = self.revolved and self.source == "point" and (self.check == "resonances" or not closed_form)
        mode = round(2 * self.angle) * (-1 if self.swapped else 1)
        return {"tolerance": self.tolerance} | ({"mode": mode} if single else {})

    def exists(self):
        """Whether it can be stated at all."""
        return not (
            (self.source == "port" and self.sides != "ports")
            or (self.source == "driven" and self.body not in ("hole", "thin wall"))
            or (self.source == "port" and self.wall == "held")  # No mode would travel.
            or (self.sides == "plate" and self.ground == "floor")
            or (self.sides == "ports" and self.ground == "floor")
            or (self.wall == "impedance" and (self.solid or self.optical))
            or (self.wall == "roller" and not (self.solid or self.coupled))
            or (self.body == "metal" and self.solid)
            or (self.check == "reciprocity" and self.source != "point")
            or (self.check == "resonances" and (self.goal or self.source != "point"))
            or (self.check == "3D" and (self.optical or self.goal or self.kinked or self.source in ("point", "sheet")))
            or (self.check == "3D" and (self.body in ("thin wall", "metal") or self.coupled))
        )

    def cost(self):
        """Its rough CPU time over that of the cheapest. Dear scenes are drawn that much less often."""
        vector = self.solid or self.coupled
        corners = self.kinked or self.body == "thin wall"
        several = self.revolved and self.source == "plane wave"
        return (1 + 0.7 * vector) * (1 + 0.5 * corners * vector) * (1 + several) * (1 + self.goal * vector)

    def wise(self):
        """Whether the manual allows it."""
        return not (
            (self.revolved and (self.optical or self.sides == "periodic"))
            or (self.source == "plane wave" and self.sides in ("duct", "plate", "ports"))
            or (self.wall == "impedance" and self.coupled and self.ground == "strata" and self.sides != "open")
        )


@dataclass(frozen=True)
class Statement:
    """One way to state a scene."""

    outline: str = "box"
    reach: float = 1.0
    dtn: bool = False
    shift: tuple = (0.0, 0.0)
    turn: float = 0.0
    size: float = 1.0
    """The scene's unit of length, in `unit`."""
    unit: str = "m"
    speed: float = 1.0
    density: float = 1.0
    conjugate: bool = False
    tables: bool = False
    named: bool = False
    star: bool = False
    upright: bool = False
    """Drawn in the xz plane."""
    one_curve: bool = False
    """A polygon is one curve with kinks, not a line for each side."""
    solid_model: bool = False
    """Extruded or revolved into 3D."""

    @property
    def rotation(self):
        return np.array([[np.cos(self.turn), -np.sin(self.turn)], [np.sin(self.turn), np.cos(self.turn)]])

    def placed(self, points):
        """Return where points of the scene are drawn."""
        return self.size * (np.asarray(points, dtype=float) @ self.rotation.T + self.shift)

    def in_scene(self, point):
        """Undo `placed`."""
        return (np.asarray(point) / self.size - self.shift) @ self.rotation


def draw(seed):
    """Return the scene of a seed, and its two statements."""
    dice = random.Random(seed)
    if seed < rare.FIRST:
        return _drawn(dice, {}, unwise=dice.random() < _UNWISE)
    fixed, wanted = rare.ROWS[(seed - rare.FIRST) % len(rare.ROWS)]
    while not features(*(drawn := _drawn(dice, fixed, unwise=False))) >= wanted:
        pass
    return drawn


def _drawn(dice, fixed, unwise):
    while True:
        chosen = {name: dice.choices(list(odds), list(odds.values()))[0] for name, odds in _CHOICES.items()}
        numbers = dice.uniform(2, 3.5), dice.uniform(0.17, 0.24), dice.uniform(-0.9, 0.9), dice.random() < 0.5
        scene = replace(Scene(*chosen.values(), *numbers), **fixed)
        if scene.exists() and scene.wise() != unwise and dice.random() * scene.cost() < 1:
            break
    if scene.backward:
        scene = replace(scene, omega=dice.uniform(2.78, 2.9) / (HALF_WIDTH if scene.sides == "ports" else -FLOOR))
    if scene.in_3d and not scene.tuned:
        scene = replace(scene, omega=scene.omega / 2, angle=0.0 if scene.revolved else scene.angle)
    return scene, _open_boundary(dice, scene, Statement()), _open_boundary(dice, scene, _restated(dice, scene))


def _open_boundary(dice, scene, statement):
    scalar = not scene.solid and not (scene.coupled and scene.ground == "strata")
    mapped = scalar and (scene.sides == "periodic" or (scene.sides == "open" and scene.ground != "strata"))
    mapped &= not statement.solid_model and not (scene.ground == "floor" and scene.wall == "impedance")
    dtn = dice.random() < (0.35 if mapped else 0.01)
    outlines = ["box"] if statement.solid_model else ["box", "round", "polygon", "notched"]
    return replace(statement, outline="round" if dtn else dice.choice(outlines), reach=dice.uniform(1, 1.3), dtn=dtn)


def _restated(dice, scene):
    def often():
        return dice.random() < 0.5

    flat = not scene.in_3d
    # The sign of a solid's mode is tied to the port's lowest corner, which a turn may change.
    turns = flat and not scene.revolved and not (scene.solid and scene.source == "port")
    return Statement(
        shift=(0.0 if scene.revolved else dice.uniform(-5, 5), dice.uniform(-5, 5)) if often() else (0.0, 0.0),
        turn=dice.choice([np.pi / 2, np.pi, dice.uniform(0, 6), dice.uniform(0, 6)]) if turns and often() else 0.0,
        size=10 ** dice.uniform(-1, 2.5) if often() else 1.0,
        unit=dice.choice(list(UNITS)[1:]) if often() else "m",
        speed=dice.choice([1.0, 343.0, 3000.0]),
        density=dice.choice([1.0, 1.2, 7800.0]),
        conjugate=often(),
        tables=often() and (scene.check != "resonances" or (flat and often())),
        named=often(),
        star=often(),
        upright=flat and often(),
        one_curve=dice.random() < 0.8,
        solid_model=not flat,
    )


def features(scene, first, second):
    """Return the names of the features that a seed's input uses."""
    used = {
        "acoustics": scene.physics == "acoustics",
        "optics": scene.optical,
        "elasticity": scene.physics == "elasticity",
        "vibroacoustics": scene.coupled,
        "axisymmetric": scene.revolved,
        "3D": second.solid_model,
        "DtN": (first.dtn or second.dtn) and scene.sides != "ports",
        "strata": scene.ground == "strata",
        "ports": scene.sides == "ports" or scene.pipe,
        "periodic": scene.sides == "periodic",
        "backward waves": scene.tuned or (scene.backward and not second.solid_model),
        "rollers": (scene.wall == "roller" and (scene.ground == "floor" or scene.sides in ("duct", "plate", "ports")))
        or (scene.solid and second.solid_model),
        "thin walls": scene.body == "thin wall",
        "skins": scene.body == "metal" or scene.metal_pebble,
        "kinks": scene.kinked and second.one_curve,
        "plane waves": scene.source == "plane wave" or scene.lit,
        "named sources": scene.check != "resonances"
        and (scene.source == "sheet" or (scene.source == "point" and second.named)),
        "goals": scene.goal,
        "resonances": scene.check == "resonances",
        "length_unit": second.unit != "m",
        "time_convention": second.conjugate,
        "tables": second.tables,
        '"*"': second.star,
        "xz sections": second.upright,
    }
    return {name for name, is_used in used.items() if is_used}
