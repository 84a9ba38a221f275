"""Long sweeps from reduced models against direct ones: whole processes on two ranks, with every frequency checked.

usage: python benchmarks/sweeps.py [NAME ...] [--against CHECKOUT] [--every 1] [--ranks 2]

The direct sweep is this package's with `reduce = false`, or that of another checkout. With --every N it solves only
every N-th frequency, and its time after start-up is multiplied by N. That multiplies its meshing too, and so flatters
the ratio unless each band keeps many frequencies. Run it on an idle machine.
"""

import argparse
import json
import os
import sys
import tempfile
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from harness import on_ranks, timed
from scipy.special import hankel1

from pml_dolfinx.exact import Penetrable, PlaneWaveScattering

GEOMETRY = """SetFactory("OpenCASCADE");
Disk(1) = {{0, 0, 0, 1}}; Disk(2) = {{0, 0, 0, 1.6}};
{half}
BooleanFragments{{Surface{{:}}; Delete;}}{{}}
body() = Surface In BoundingBox{{-1.1, -1.1, -1, 1.1, 1.1, 1}}; rest() = Surface{{:}}; rest() -= body();
outer() = Abs(CombinedBoundary{{Surface{{:}};}}); outer() -= Curve In BoundingBox{{-1e-3, -2, -1, 1e-3, 2, 1}};
Physical Surface("body") = body(); Physical Surface("outside") = rest(); Physical Curve("outer") = outer();
"""
HALF = "Rectangle(3) = {-2, -2, 0, 2, 4}; BooleanDifference{Surface{1, 2}; Delete;}{Surface{3}; Delete;}"


PROBES = np.array([[0.2, 0.3], [-1.2, 0.4], [0.1, 1.3], [1.3, -0.5]])


def _relative(numbers: list, wanted: np.ndarray) -> float:
    return float(np.linalg.norm(np.array(numbers) @ [1, 1j] - wanted) / np.linalg.norm(wanted))


@dataclass(frozen=True)
class Sweep(ABC):
    """Some frequencies on a disc of radius 1.6, whose middle is the region "body"."""

    omegas: np.ndarray
    tolerance: float

    def write(self, folder: Path, omegas: np.ndarray, settings: str) -> Path:
        """Write the case file and its geometry."""
        lines = [
            f'geometry = "case.geo"\nomega = {omegas.tolist()}\ntolerance = {self.tolerance}',
            settings,
            *self.lines(),
        ]
        (folder / "case.geo").write_text(GEOMETRY.format(half=HALF * ("axisymmetric = true" in lines)))
        (folder / "case.toml").write_text("\n".join(lines))
        return folder / "case.toml"

    @abstractmethod
    def lines(self) -> list[str]:
        """Return the rest of the case file."""

    @abstractmethod
    def error(self, run: dict) -> float:
        """Return the relative error of what a run reports."""


@dataclass(frozen=True)
class Scattering(Sweep):
    """Plane waves, each on its own, on a rod or a ball of radius 1 in a medium of unit speed and density."""

    speed: Callable[[float], complex]
    speed_text: str
    density: float
    incidences: list[tuple[float, ...]]
    closure: str = "pml"
    probed: bool = False

    def lines(self) -> list[str]:
        waves = ", ".join(f'{{type = "plane_wave", direction = {list(item)}}}' for item in self.incidences)
        near, far = (
            f"output.probes = {PROBES.tolist()}",
            f"output.far_field = {self.directions.tolist()}",
        )
        return [
            f'physics = "helmholtz"\neach_source = {str(len(self.incidences) > 1).lower()}',
            f"axisymmetric = {str(len(self.incidences[0]) == 3).lower()}",
            f'materials.outside = {{}}\nmaterials.body = {{speed = "{self.speed_text}", density = {self.density}}}',
            f'boundaries.outer.type = "{self.closure}"\nsources = [{waves}]',
            near if self.probed else far,
        ]

    @property
    def directions(self) -> np.ndarray:
        """Back to the first source, and forward."""
        return np.outer([-1.0, 1.0], self.incidences[0])

    def error(self, run: dict) -> float:
        body = Penetrable(run["omega"] / self.speed(run["omega"]), 1 / self.density)
        wave = PlaneWaveScattering(run["omega"], 1.0, self.incidences[run.get("source", 0)], body)
        if not self.probed:
            return _relative(run["far_field"], wave.far_field(self.directions))
        power = wave.cross_sections()["scattering"] / 2
        return max(_relative(run["probes"], wave.field(PROBES)), abs(run["power"] / power - 1))


@dataclass(frozen=True)
class Force(Sweep):
    """A point force in a uniform solid with λ = μ = ρ = 1."""

    def lines(self) -> list[str]:
        solid = "{young = 2.5, poisson = 0.25, density = 1.0}"
        return [
            f'physics = "elasticity"\nmaterials.outside = {solid}\nmaterials.body = {solid}',
            'boundaries.outer.type = "pml"',
            'sources = [{type = "point", position = [-0.3, -0.2], strength = [1.0, 0.5]}]',
            f"output.probes = {PROBES.tolist()}",
        ]

    def error(self, run: dict) -> float:
        """Green's function is g_s I + ∇∇(g_s − g_p)/ω², with g = (i/4) H₀(kr)."""
        omega, offsets, force = run["omega"], PROBES + np.array([0.3, 0.2]), np.array([1.0, 0.5])
        r = np.linalg.norm(offsets, axis=1, keepdims=True)
        radial, wanted = offsets * (offsets @ force)[:, None] / r**2, hankel1(0, omega * r) * force
        for sign, k in ((1, omega), (-1, omega / 3**0.5)):
            wanted += sign * (k**2 * hankel1(2, k * r) * radial - k * hankel1(1, k * r) / r * force) / omega**2
        return _relative(run["probes"], 0.25j * wanted)


ALONG = [(1.0, 0.0)]
SWEEPS = {
    "rod": Scattering(np.linspace(20, 30, 1000), 1e-4, lambda _: 2 / 3, "2/3", 2.25, ALONG),
    "dispersive rod": Scattering(
        *(np.linspace(8, 14, 400), 1e-4),
        *(lambda w: (2 + 5 / (120 - w**2 - 1j * w)) ** -0.5, "(2 + 5 / (120 - omega^2 - 1j * omega))^-0.5"),
        *(1.0, ALONG, "dtn"),
    ),
    "ball, oblique": Scattering(np.linspace(2, 5, 300), 1e-3, lambda _: 0.8, "0.8", 1.5, [(0.6, 0.0, 0.8)]),
    "small rod": Scattering(np.geomspace(0.05, 5, 300), 1e-3, lambda _: 0.5, "0.5", 2.0, ALONG),
    "probes and power": Scattering(np.linspace(4, 12, 400), 1e-3, lambda _: 0.7, "0.7", 1.5, ALONG, probed=True),
    "four incidences": Scattering(
        np.linspace(6, 10, 300), 1e-3, lambda _: 0.7, "0.7", 1.5, [*ALONG, (0.8, 0.6), (0.0, 1.0), (-0.6, 0.8)]
    ),
    "force in a solid": Force(np.linspace(2, 6, 400), 1e-3),
}
TARGETS = dict.fromkeys(SWEEPS, 0.25) | {"rod": 0.1}


def solve(
    sweep: Sweep, omegas: np.ndarray, settings: str, checkout: Path | None, ranks: int
) -> tuple[float, float, dict]:
    """Return the seconds, the GiB and the results of a whole process."""
    environment = os.environ | ({"PYTHONPATH": str(checkout)} if checkout else {})
    with tempfile.TemporaryDirectory() as name:
        case = sweep.write(Path(name), omegas, settings)
        command = on_ranks(ranks, sys.executable, "-P", "-m", "pml_dolfinx", "solve", case, "--output", name, "--quiet")
        run = timed(command, environment)
        return run.seconds, run.gib, json.loads(Path(name, "results.json").read_text())


def main() -> int:
    """Run the benchmark. It fails if an error or a target is missed."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", default=list(SWEEPS))
    parser.add_argument("--against", type=Path)
    parser.add_argument("--every", type=int, default=1)
    parser.add_argument("--ranks", type=int, default=2)
    arguments, held = parser.parse_args(), []
    for name in arguments.names:
        sweep, direct_settings = SWEEPS[name], "" if arguments.against else "reduce = false"
        for settings, checkout in (("", None), (direct_settings, arguments.against)):
            solve(sweep, sweep.omegas[:1], settings, checkout, arguments.ranks)  # To compile the forms.
        seconds, gib, results = solve(sweep, sweep.omegas, "", None, arguments.ranks)
        some = sweep.omegas[:: arguments.every]
        direct, _, theirs = solve(sweep, some, direct_settings, arguments.against, arguments.ranks)
        direct += theirs["seconds"] * (len(sweep.omegas) / len(some) - 1)
        worst = max(map(sweep.error, results["runs"]))
        reduced = sum("reduced_model" in run["discretisation"] for run in results["runs"])
        print(
            f"{name}: {len(sweep.omegas)} frequencies, {reduced} runs from models; {seconds:.1f} s and {gib:.2f} GiB, "
            f"against {direct:.0f} s: {seconds / direct:.3f} (target {TARGETS[name]}); "
            f"worst error {worst:.1e} of {sweep.tolerance:g}",
            flush=True,
        )
        held.append(worst <= sweep.tolerance and seconds <= TARGETS[name] * direct)
    return int(not all(held))


if __name__ == "__main__":
    raise SystemExit(main())
