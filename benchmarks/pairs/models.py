"""A scene as a `Problem`. Its data are scaled so that pressures and stresses are those of the scene itself."""

import shutil
import tempfile
import weakref
from pathlib import Path

import numpy as np

import pml_dolfinx as pml
from pairs.drawing import PEBBLE, Drawing
from pairs.scenes import PLACES, UNITS

SPEED_RATIO = 3.5**0.5
"""Of pressure to shear waves, for Poisson's ratio of 0.3."""
STRENGTHS = (0.6 + 0.2j, -0.8, 0.3j), (0.5, 0.7 - 0.4j, 0.4)
"""Of the sources at the two places. A scalar takes the first component."""
_FIRST_MODE = 2.4
"""The ka near which a heavy disc rings, whether fluid or solid."""
_LIGHT = 299_792_458.0


class Model:
    """The problem of one statement, and its scales in SI."""

    def __init__(self, scene, statement, comm):
        self.scene, self.statement = scene, statement
        self.length = statement.size * UNITS[statement.unit]
        self.speed, self.density = (_LIGHT, 1.0) if scene.optical else (statement.speed, statement.density)
        self.rate = self.speed / self.length
        self.omega = scene.omega * self.rate
        self.dim = 3 if scene.revolved else 2
        self.displacement = self.length / (self.density * self.speed**2)
        self.amplitude = self.displacement if scene.solid else 1.0
        self.open = "*" if statement.star else "open"
        self._folder = tempfile.mkdtemp()
        weakref.finalize(self, shutil.rmtree, self._folder)
        self.problem = pml.Problem(
            Drawing(scene, statement),
            self._physics(),
            self._boundaries(),
            self._sources() + [self._plane_wave() for _ in range(scene.lit)],
            axisymmetric=scene.revolved and not statement.solid_model,
            comm=comm,
            length_unit=statement.unit,
            time_convention="exp(+jwt)" if statement.conjugate else "exp(-iwt)",
        )

    def conjugated(self, value):
        """Convert to or from the statement's time convention."""
        return np.conj(value) if self.statement.conjugate else value

    def vector(self, vector):
        """Return a vector in the scene's plane, as the statement has it."""
        x, y = self.statement.rotation @ vector
        return (x, y, 0) if self.statement.solid_model else (x, 0, y) if self.scene.revolved else (x, y)

    def points(self, points):
        """Return points of the scene, as the statement has them."""
        return np.pad(self.statement.placed(points), [(0, 0), (0, int(self.statement.solid_model))])

    def phase(self, direction, wave):
        """Return what the shift adds to the phase of a plane wave in the host."""
        wavenumber = self.scene.omega / (SPEED_RATIO if wave == "p" else 1)
        return np.exp(1j * wavenumber * (np.asarray(direction) @ self.statement.rotation.T @ self.statement.shift))

    def _dispersive(self, value):
        """Return a value that rises with the frequency, as a function or as a table."""
        value = self.conjugated(value)
        if self.scene.check == "resonances" and not self.statement.tables:
            return value
        slope = 0.0 if self.scene.check == "resonances" else 0.2

        def at(omega):
            return value * (1 + slope * (omega / self.omega - 1))

        if not self.statement.tables:
            return at
        rows = [(omega / (2 * np.pi), complex(at(omega))) for omega in self.omega * np.array([3, 0.2, 0.9])]
        with tempfile.NamedTemporaryFile("w", suffix=".csv", dir=self._folder, delete=False) as file:
            file.write("frequency;real;imaginary\n")
            file.writelines(f"{f:.17g};{z.real:.17g};{z.imag:.17g}\n".replace(".", ",") for f, z in rows)
        return pml.Table(Path(file.name))

    def _material(self, solid, speed, density):
        if self.scene.optical:
            return pml.Dielectric(self._dispersive(speed**-2))
        speed, density = self.conjugated(speed) * self.speed, self._dispersive(density * self.density)
        if solid:
            return pml.Solid(pressure_speed=SPEED_RATIO * speed, shear_speed=speed, density=density)
        return pml.Fluid(speed, density)

    def _physics(self):
        scene = self.scene
        other, loss = scene.solid != scene.coupled, 1 - 0.05j * scene.lossy
        parts = {"host": (scene.solid, 1.0, 1.0)}
        if scene.source == "volume":
            parts["patch"] = parts["host"]
        if scene.ground == "strata":
            parts["lower"] = other, 0.8 if scene.shear else 1.3, 1.6
        if scene.body == "inclusion":
            parts["inclusion"] = other, 0.6 * loss, 2.0
        if scene.body == "metal":
            parts["metal"] = False, (3000j if scene.lossy else -900 + 60j) ** -0.5, 0.5
        if scene.metal_pebble:
            parts["pebble"] = scene.solid, 3000j**-0.5, 0.5
        if scene.check == "resonances":
            parts["pebble"] = other, scene.omega * PEBBLE[1] / _FIRST_MODE, 100.0
        elif scene.coupled:
            parts["pebble"] = other, 1.2, 2.5
        kinds = {"acoustics": pml.Helmholtz, "TE": pml.TE, "TM": pml.TM, "elasticity": pml.Elasticity}
        return kinds.get(scene.physics, pml.Vibroacoustics)({k: self._material(*part) for k, part in parts.items()})

    def _wall(self, kind):
        if kind == "impedance":
            return pml.Impedance(self.conjugated(2 + 1j) * self.density * self.speed)
        return {"free": pml.Neumann, "held": pml.Dirichlet, "roller": pml.Roller}[kind]()

    def _boundaries(self):
        scene, statement = self.scene, self.statement
        boundaries = {self.open: pml.DtN() if statement.dtn else pml.PML()}
        if scene.sides == "ports":
            boundaries = {"inlet": pml.Port(), self.open: pml.Port()}
        if scene.pipe:
            boundaries["inlet"] = pml.Port()
        if scene.sides == "periodic":
            along = self.vector(np.array([(-0.7 if scene.swapped else 0.7) / self.length, 0]))
            wavevector = None if scene.source == "plane wave" else along[: 2 + statement.solid_model]
            if not scene.revolved:
                boundaries["left"] = pml.Periodic("right", wavevector)
            else:
                boundaries["right"] = pml.Periodic("open")
        if scene.ground == "floor" or scene.sides in ("duct", "plate", "ports"):
            boundaries["wall"] = self._wall(scene.wall)
        if scene.source == "driven" and scene.solid:
            boundaries["body"] = pml.Dirichlet(self._strength(self.displacement))
        elif scene.source == "driven":
            value = self._strength(1 / (self.density * self.speed))
            boundaries["body"] = pml.Dirichlet(self._strength(1.0)) if scene.optical else pml.Velocity(value)
        elif scene.body in ("hole", "thin wall"):
            boundaries["body"] = self._wall(
                "free" if (scene.body, scene.wall) == ("thin wall", "roller") else scene.wall
            )
        if statement.solid_model:
            boundaries["mirror"] = self._wall("roller" if scene.solid or scene.coupled else "free")
        return boundaries

    def _strength(self, scale):
        strength = scale * np.array(STRENGTHS[self.scene.swapped])
        if not self.scene.solid:
            return self._dispersive(strength[0])
        if self.scene.revolved and self.scene.source == "point":
            return list(self.conjugated(strength))
        if self.scene.revolved:
            return list(self.conjugated(np.array([0, strength[0], 0][: 2 + self.statement.solid_model])))
        return list(self.conjugated(np.array(self.vector(strength[:2]))))

    def _sources(self):
        scene = self.scene
        per_area = 1.0 if scene.solid else 1 / (self.density * self.length)
        match scene.source:
            case "plane wave":
                return [self._plane_wave()]
            case "point" if self.statement.solid_model:
                return [pml.DistributedSource("spot", self._strength(per_area * self.length))]
            case "point":
                place = "spot" if self.statement.named else self.points([PLACES[scene.swapped]])[0]
                return [pml.PointSource(place, self._strength(per_area * self.length ** (self.dim - 1)))]
            case "volume":
                return [pml.VolumeSource("patch", self._strength(per_area / self.length))]
            case "sheet":
                return [pml.DistributedSource("sheet", self._strength(per_area))]
            case "port":
                return [pml.PortSource("inlet", amplitude=self._dispersive(self.amplitude * (1 + 1j)))]
        return []

    def _plane_wave(self):
        scene = self.scene
        direction = np.array([np.sin(scene.angle), -np.cos(scene.angle)])
        wave = None if not scene.solid else "s" if scene.shear and not scene.in_3d else "p"
        across = self.vector(np.array([-direction[1], direction[0]])) if wave == "s" else None
        amplitude = self._dispersive(self.amplitude / self.phase(direction, wave))
        return pml.PlaneWave(self.vector(direction), amplitude, wave, across)
