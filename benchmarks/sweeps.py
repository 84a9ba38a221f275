"""Long sweeps from reduced models against direct ones: whole processes on two ranks, with every frequency checked.

usage: python benchmarks/sweeps.py [NAME ...] [--against CHECKOUT] [--every 1]

The direct sweep is this package's with `reduce = false`, or that of another checkout. With --every N it solves only
every N-th frequency, and its time after start-up is multiplied by N. Run it on an idle machine.
"""

import argparse
import json
import os
import sys
import tempfile
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from harness import on_ranks, timed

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


@dataclass(frozen=True)
class Sweep:
    """A plane wave on a rod or a ball of radius 1, in a medium of unit speed and density."""

    omegas: np.ndarray
    tolerance: float
    speed: Callable[[float], complex]
    speed_text: str
    density: float
    direction: tuple[float, ...]
    closure: str = "pml"

    def write(self, folder: Path, omegas: np.ndarray, settings: str) -> Path:
        """Write the case file and its geometry."""
        (folder / "case.geo").write_text(GEOMETRY.format(half=HALF * (len(self.direction) == 3)))
        lines = [
            f'geometry = "case.geo"\nphysics = "helmholtz"\nomega = {omegas.tolist()}\ntolerance = {self.tolerance}',
            f"axisymmetric = {str(len(self.direction) == 3).lower()}\n{settings}",
            f'materials.outside = {{}}\nmaterials.body = {{speed = "{self.speed_text}", density = {self.density}}}',
            f'boundaries.outer.type = "{self.closure}"',
            f'sources = [{{type = "plane_wave", direction = {list(self.direction)}}}]',
            f"output.far_field = {self.directions.tolist()}",
        ]
        (folder / "case.toml").write_text("\n".join(lines))
        return folder / "case.toml"

    @property
    def directions(self) -> np.ndarray:
        """Back to the source, and forward."""
        return np.outer([-1.0, 1.0], self.direction)

    def error(self, run: dict) -> float:
        """Return the relative error of a run's far field."""
        body = Penetrable(run["omega"] / self.speed(run["omega"]), 1 / self.density)
        wanted = PlaneWaveScattering(run["omega"], 1.0, self.direction, body).far_field(self.directions)
        return float(np.linalg.norm(np.array(run["far_field"]) @ [1, 1j] - wanted) / np.linalg.norm(wanted))


SWEEPS = {
    "rod": Sweep(np.linspace(20, 30, 1000), 1e-4, lambda _: 2 / 3, "2/3", 2.25, (1.0, 0.0)),
    "dispersive rod": Sweep(
        *(np.linspace(8, 14, 400), 1e-4),
        *(lambda w: (2 + 5 / (120 - w**2 - 1j * w)) ** -0.5, "(2 + 5 / (120 - omega^2 - 1j * omega))^-0.5"),
        *(1.0, (1.0, 0.0), "dtn"),
    ),
    "ball, oblique": Sweep(np.linspace(2, 5, 300), 1e-3, lambda _: 0.8, "0.8", 1.5, (0.6, 0.0, 0.8)),
    "small rod": Sweep(np.geomspace(0.05, 5, 300), 1e-3, lambda _: 0.5, "0.5", 2.0, (1.0, 0.0)),
}
TARGETS = dict.fromkeys(SWEEPS, 0.25) | {"rod": 0.1}


def solve(sweep: Sweep, omegas: np.ndarray, settings: str, checkout: Path | None) -> tuple[float, float, dict]:
    """Return the seconds, the GiB and the results of a whole process."""
    environment = os.environ | ({"PYTHONPATH": str(checkout)} if checkout else {})
    with tempfile.TemporaryDirectory() as name:
        case = sweep.write(Path(name), omegas, settings)
        command = on_ranks(2, sys.executable, "-P", "-m", "pml_dolfinx", "solve", case, "--output", name, "--quiet")
        run = timed(command, environment)
        return run.seconds, run.gib, json.loads(Path(name, "results.json").read_text())


def main() -> int:
    """Run the benchmark. It fails if an error or a target is missed."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", default=list(SWEEPS))
    parser.add_argument("--against", type=Path)
    parser.add_argument("--every", type=int, default=1)
    arguments, held = parser.parse_args(), []
    for name in arguments.names:
        sweep, direct_settings = SWEEPS[name], "" if arguments.against else "reduce = false"
        for settings, checkout in (("", None), (direct_settings, arguments.against)):
            solve(sweep, sweep.omegas[:1], settings, checkout)  # To compile the forms.
        seconds, gib, results = solve(sweep, sweep.omegas, "", None)
        some = sweep.omegas[:: arguments.every]
        direct, _, theirs = solve(sweep, some, direct_settings, arguments.against)
        direct += theirs["seconds"] * (len(sweep.omegas) / len(some) - 1)
        worst = max(map(sweep.error, results["runs"]))
        reduced = sum("reduced_model" in run["discretisation"] for run in results["runs"])
        print(
            f"{name}: {len(sweep.omegas)} frequencies, {reduced} from models; {seconds:.1f} s and {gib:.2f} GiB, "
            f"against {direct:.0f} s: {seconds / direct:.3f} (target {TARGETS[name]}); "
            f"worst error {worst:.1e} of {sweep.tolerance:g}",
            flush=True,
        )
        held.append(worst <= sweep.tolerance and seconds <= TARGETS[name] * direct)
    return int(not all(held))


if __name__ == "__main__":
    raise SystemExit(main())
