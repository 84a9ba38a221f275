"""The speed benchmark's problems as case files, and timing a whole process."""

import json
import math
import subprocess
import sys
import threading
import time
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import psutil

from pml_dolfinx import exact

BIN = Path(sys.executable).parent
RADIUS = 0.5

_GEOMETRIES = {
    2: """SetFactory("OpenCASCADE");
Rectangle(1) = {-2, -2, 0, 4, 4};
Disk(2) = {0, 0, 0, 0.5};
BooleanDifference(3) = {Surface{1}; Delete;}{Surface{2}; Delete;};
body() = Curve In BoundingBox{-1, -1, -1, 1, 1, 1};
outer() = Curve{:};
outer() -= body();
Physical Surface("inside") = {3};
Physical Curve("body") = body();
Physical Curve("outer") = outer();
""",
    3: """SetFactory("OpenCASCADE");
Sphere(1) = {0, 0, 0, 1};
Sphere(2) = {0, 0, 0, 0.5};
BooleanDifference(3) = {Volume{1}; Delete;}{Volume{2}; Delete;};
body() = Surface In BoundingBox{-0.6, -0.6, -0.6, 0.6, 0.6, 0.6};
outer() = Surface{:};
outer() -= body();
Physical Volume("inside") = {3};
Physical Surface("body") = body();
Physical Surface("outer") = outer();
""",
}


@dataclass(frozen=True)
class Case:
    """A soft disc or sphere in a plane wave along x, or a driven hole in a solid with E = ρ = 1 and ν = 0.3."""

    dim: int
    omega: float
    tolerance: float
    elastic: bool = False

    @property
    def probes(self) -> np.ndarray:
        """Seeded points, spread evenly over the region."""
        points = np.random.default_rng(0).uniform(-1, 1, (2000, self.dim)) * (2 if self.dim == 2 else 1)
        radii = np.linalg.norm(points, axis=1)
        return points[(radii > RADIUS + 0.01) & (radii < (9 if self.dim == 2 else 0.99))][:200]

    def field(self, points: np.ndarray) -> np.ndarray:
        """Return the exact total field."""
        if self.elastic:
            return exact.ElasticCylinder(self.omega, 1, 0.3, 1).field(points)
        return exact.PlaneWaveScattering(self.omega, RADIUS, np.eye(self.dim)[0]).field(points)

    def error(self, probes: list) -> float:
        """Return the relative error of values given as [re, im]."""
        wanted = self.field(self.probes)
        return float(np.linalg.norm(np.array(probes) @ [1, 1j] - wanted) / np.linalg.norm(wanted))

    def write(self, folder: Path, settings: str = "estimate_error = false", directions: int = 1) -> Path:
        """Write the geometry, the probes and the case file, and return the last."""
        (folder / "case.geo").write_text(_GEOMETRIES[self.dim])
        (folder / "probes.json").write_text(json.dumps(self.probes.tolist()))
        lines = ['geometry = "case.geo"', f"omega = {self.omega!r}", f"tolerance = {self.tolerance}", settings]
        if self.elastic:
            radial, around = (complex(value) for value in self.field(np.array([[RADIUS, 0]]))[0] / RADIUS)
            value = [f"{radial} * x - {around} * y", f"{radial} * y + {around} * x"]
            lines += ['physics = "elasticity"', "materials.inside = {young = 1, poisson = 0.3, density = 1}"]
            lines += [f'boundaries.body = {{type = "dirichlet", value = {json.dumps(value)}}}']
        else:
            angles = 2 * np.pi * np.arange(directions) / directions
            vectors = np.column_stack([np.cos(angles), np.sin(angles), 0 * angles])[:, : self.dim].tolist()
            towards = f"directions = {vectors}" if directions > 1 else f"direction = {vectors[0]}"
            lines += ['physics = "helmholtz"', 'boundaries.body = {type = "dirichlet", value = 0}']
            lines += [f'sources = [{{type = "plane_wave", {towards}}}]']
        lines += ['boundaries.outer.type = "pml"', f"output.probes = {self.probes.tolist()}"]
        (folder / "case.toml").write_text("\n".join(lines))
        return folder / "case.toml"


CASES = {
    "helmholtz_2d": Case(2, 40 * math.pi, 1e-4),
    "elasticity_2d": Case(2, math.sqrt(3000), 1e-4, elastic=True),
    "helmholtz_3d": Case(3, 12.0, 1e-3),
}


@dataclass(frozen=True)
class BoxCase(Case):
    """A problem in a 3D box: a rigid sphere in a plane wave, or else a point source in a fluid or in a solid.

    Attributes:
        sides: Those of the box, which is centred on the origin.
        source: The source's position, if there is no sphere.
        cell: If it is given, the geometry is a mesh with cells of this size.
    """

    sides: tuple[float, float, float] = (2, 2, 2)
    source: tuple[float, float, float] | None = None
    cell: float | None = None

    @property
    def probes(self) -> np.ndarray:
        """Seeded points, spread evenly over the region outside the sphere or the source's excluded ball."""
        points = np.random.default_rng(0).uniform(-0.49, 0.49, (400, 3)) * self.sides
        clear = max(self.sides) / 10 if self.source else RADIUS + 0.01
        return points[np.linalg.norm(points - (self.source or 0), axis=1) > clear][:200]

    def field(self, points: np.ndarray) -> np.ndarray:
        """Return the exact total field."""
        if self.source is None:
            return exact.PlaneWaveScattering(self.omega, RADIUS, np.array([1, 2, 2]) / 3, "rigid").field(points)
        if self.elastic:
            return exact.elastic_green(points, self.omega, 1, 0.25, 1, self.source) @ [1, 0, 2]
        return exact.green(points, self.omega, self.source)

    def _write_geometry(self, folder: Path) -> str:
        box = ", ".join(map(str, [*(-side / 2 for side in self.sides), *self.sides]))
        lines = ['SetFactory("OpenCASCADE");', f"Box(1) = {{{box}}};"]
        lines += ['Physical Surface("outer") = Surface{:};', 'Physical Volume("inside") = {1};']
        if self.source is None:
            lines[2:] = _GEOMETRIES[3].splitlines()[2:]
        (folder / "case.geo").write_text("\n".join(lines) + "\n")
        if self.cell is None:
            return "case.geo"
        mesher = [sys.executable, BIN / "gmsh", "-3", "-clmax", str(self.cell), folder / "case.geo"]
        subprocess.run(mesher, check=True, stdout=subprocess.DEVNULL)
        return "case.msh"

    def write(self, folder: Path, settings: str = "estimate_error = false", directions: int = 1) -> Path:
        """Write the geometry and the case file, and return the latter."""
        lines = [f'geometry = "{self._write_geometry(folder)}"', f"omega = {self.omega!r}", settings]
        lines += [f"tolerance = {self.tolerance}", f'physics = "{"elasticity" if self.elastic else "helmholtz"}"']
        if self.source is None:
            lines += ['sources = [{type = "plane_wave", direction = [1, 2, 2]}]']
        else:
            strength = [1, 0, 2] if self.elastic else 1
            lines += [f'sources = [{{type = "point", position = {list(self.source)}, strength = {strength}}}]']
        lines += ["materials.inside = {young = 1, poisson = 0.25, density = 1}"] * self.elastic
        lines += ['boundaries.outer.type = "pml"', f"output.probes = {self.probes.tolist()}"]
        (folder / "case.toml").write_text("\n".join(lines))
        return folder / "case.toml"


SMALL_CASES = {
    "elastic_cube": BoxCase(3, 4.38, 1e-2, elastic=True, sides=(1, 1, 1), source=(0, 0, 0)),
    "sphere_in_cube": BoxCase(3, 4.0, 1e-3),
}
FINE_MESH = BoxCase(3, 4.4, 1e-3, sides=(2, 1, 1), source=(0.13, 0.04, -0.02), cell=0.081)


@dataclass(frozen=True)
class Run:
    """A whole process: its wall time, and the sum of its ranks' peak memory."""

    seconds: float
    gib: float


def _peak(process: psutil.Process) -> int:
    lines = Path(f"/proc/{process.pid}/status").read_text().splitlines()
    return next((int(line.split()[1]) for line in lines if line.startswith("VmHWM")), 0)


def timed(command: list, environment: dict[str, str] | None = None, status: int = 0) -> Run:
    """Run a command, which must end with a status."""
    start, peaks, ended = time.perf_counter(), {}, threading.Event()
    child = subprocess.Popen(command, env=environment, stdin=subprocess.DEVNULL, stdout=subprocess.DEVNULL)

    def watch() -> None:
        """Note the peaks. Looking for processes takes time from them, so that stops once the ranks have grown."""
        processes = []
        while not ended.wait(0.05):
            with suppress(psutil.Error, OSError):
                if max(peaks.values(), default=0) < 2**16:
                    processes = [own := psutil.Process(child.pid), *own.children(recursive=True)]
                for process in processes:
                    peaks[process.pid] = max(peaks.get(process.pid, 0), _peak(process))

    (watcher := threading.Thread(target=watch, daemon=True)).start()
    code, seconds = child.wait(), time.perf_counter() - start
    ended.set()
    watcher.join()
    if code != status:
        raise RuntimeError(f"{command} ended with status {code}")
    return Run(seconds, sum(peaks.values()) / 2**20)


def on_ranks(ranks: int, *command: object) -> list:
    """Return a command under mpirun."""
    return [BIN / "mpirun", "-n", str(ranks), *command] if ranks > 1 else list(command)


def solving(case_file: Path, ranks: int = 2) -> list:
    """Return the command that solves a case file into its own folder."""
    arguments = ["solve", case_file, "--output", case_file.parent, "--quiet"]
    return on_ranks(ranks, BIN / "python", "-P", "-m", "pml_dolfinx", *arguments)


def first_run(case_file: Path) -> dict:
    """Return the first run of the results beside a case file."""
    return json.loads((case_file.parent / "results.json").read_text())["runs"][0]


def median(runs: list[Run]) -> Run:
    """Return the run of median time."""
    return sorted(runs, key=lambda run: run.seconds)[len(runs) // 2]
