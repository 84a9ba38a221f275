"""Times solids in fluids and solids of revolution: whole processes on two ranks, with the error estimate on.

usage: python benchmarks/coupled.py [NAME ...]

Run it on an idle machine. It fails if a tolerance, or a limit of time or memory, is missed.
"""

import argparse
import json
import tempfile
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from harness import first_run, solving, timed
from problems_coupled import MATERIALS
from sea_floor import SeaFloor

from pml_dolfinx import exact

SECONDS, GIB = {2: 10, 3: 60}, 4
"""The limits for one frequency, by the dimension of the mesh."""

WATER = MATERIALS["water"]


@dataclass(frozen=True)
class Case:
    """A geometry, the keys of its case file, and the exact values of what those ask for."""

    geometry: str
    keys: dict[str, Any]
    wanted: dict[str, Any]
    dim: int = 2


def _materials(*names: str) -> dict[str, Any]:
    return {f"materials.{name}.{key}": value for name in names for key, value in MATERIALS[name].items()}


def _named(dim: int, regions: dict[str, str]) -> str:
    """Return the end of a script: its regions, and as "outer" what is beyond the first of them."""
    region, side = ("Surface", "Curve") if dim == 2 else ("Volume", "Surface")
    groups = "".join(f'Physical {region}("{name}") = {{{tag}}};\n' for name, tag in regions.items())
    return f'{groups}Physical {side}("outer") = outer();\n'


def target(layers: list[Any], frequency: float, tolerance: float, direction: list[float], dim: int = 2) -> Case:
    """Return a plane wave in water on concentric layers. With three components on a plane mesh, it is axisymmetric."""
    radii, names = [1.6 * layers[0][0], *(radius for radius, _ in layers)], ["water", *(name for _, name in layers)]
    region, revolved, lines = "Surface" if dim == 2 else "Volume", len(direction) > dim, []
    for tag, radius in enumerate(radii, 1):
        lines.append(f"{'Disk' if dim == 2 else 'Sphere'}({tag}) = {{0, 0, 0, {radius}}};")
    for tag in range(1, len(radii) + 1):
        inner = f"Surface{{{tag + 1}}}; " if dim == 2 else f"Volume{{{tag + 1}}}; "
        tools = inner * (tag < len(radii)) + f"Surface{{Rectangle{tag}}}; " * revolved
        lines += [f"Rectangle{tag} = 50 + {tag}; Rectangle(50 + {tag}) = {{-9, -9, 0, 9, 18}};"] * revolved
        lines += [f"BooleanDifference({10 + tag}) = {{{region}{{{tag}}}; }}{{{tools}}};"] * bool(tools)
    kept = {name: str(tag + 10 * (revolved or tag < len(radii))) for tag, name in enumerate(names, 1) if name}
    box, side = 1.3 * layers[0][0], "Curve" if dim == 2 else "Surface"
    lines += [
        f"spare() = {region}{{:}}; spare() -= {{{', '.join(kept.values())}}};",
        f"Recursive Delete{{{region}{{spare()}}; }} Coherence;",
        f"outer() = {side}{{:}}; outer() -= {side} In BoundingBox{{-{box}, -{box}, -{box}, {box}, {box}, {box}}};",
        f"outer() -= Curve In BoundingBox{{-{box / 9}, -9, -9, {box / 9}, 9, 9}};" * revolved,
    ]
    wave = exact.ElasticScattering(2 * np.pi * frequency, WATER, [(r, MATERIALS.get(n)) for r, n in layers], direction)
    around = np.random.default_rng(0).normal(size=(20, len(direction)))
    around *= layers[0][0] / np.linalg.norm(around, axis=1, keepdims=True)
    keys = _materials(*kept) | {"frequency": frequency, "tolerance": tolerance, "axisymmetric": revolved}
    keys |= {"output.probes": (1.3 * around).tolist(), "output.displacement": (0.997 * around).tolist()}
    wanted = {"probes": wave.field(1.3 * around), "displacement": wave.displacement(0.997 * around)}
    source = f'sources = [{{type = "plane_wave", direction = {direction}}}]'
    return Case("\n".join([*lines, _named(dim, kept)]), keys | {"": source}, wanted, dim)


def seabed() -> Case:
    """Return a line source 10 m over chalk."""
    geometry = "Rectangle(1) = {-100, 0, 0, 200, 60}; Rectangle(2) = {-100, -40, 0, 200, 40}; Coherence;\n"
    geometry += "outer() = Abs(CombinedBoundary{Surface{1, 2}; });\n" + _named(2, {"water": "1", "chalk": "2"})
    points = np.random.default_rng(0).uniform((-90, 15), (90, 35), (20, 2))
    floor = SeaFloor(80 * np.pi, WATER, MATERIALS["chalk"], 10, np.inf, 100)
    keys = _materials("water", "chalk") | {"frequency": 40, "tolerance": 1e-4}
    keys |= {"output.probes": points.tolist(), "output.displacement": (-points).tolist()}
    wanted = {"probes": floor.pressure(points), "displacement": floor.displacement(-points)}
    return Case(geometry, keys | {"": 'sources = [{type = "point", position = [0, 10]}]'}, wanted)


def slanting_force() -> Case:
    """Return a force on the axis of a cylinder of rock, which stirs three Fourier modes."""
    geometry = "Rectangle(1) = {0, -500, 0, 500, 1000}; outer() = {1, 2, 3};\n" + _named(2, {"rock": "1"})
    points, force = np.random.default_rng(0).uniform(100, 300, (20, 3)), [2e9, -1e9, 3e9]
    rock = {"young": 5e10, "poisson": 0.25, "density": 2700}
    keys = {f"materials.{key}": value for key, value in rock.items()} | {"physics": "elasticity", "axisymmetric": True}
    keys |= {"frequency": 6, "tolerance": 1e-4, "output.probes": points.tolist()}
    source = f'sources = [{{type = "point", position = [0, 0], strength = {force}}}]'
    return Case(geometry, keys | {"": source}, {"probes": exact.elastic_green(points, 12 * np.pi, **rock) @ force})


CASES = {
    "rod": lambda: target([(0.02, "steel")], 75e3, 1e-5, [1, 0]),
    "thin_tube": lambda: target([(0.5, "steel"), (0.495, "air")], 2500, 1e-4, [3, 4]),
    "calibration_sphere": lambda: target([(0.01905, "carbide")], 200e3, 1e-4, [0, 0, 1]),
    "oblique_shell": lambda: target([(1, "steel"), (0.95, None)], 900, 1e-4, [3, 0, 4]),
    "seabed": seabed,
    "slanting_force": slanting_force,
    "ball_in_3d": lambda: target([(0.02, "steel")], 35e3, 1e-3, [1, 2, 2], dim=3),
}


def measure(name: str, folder: Path) -> bool:
    """Print the figures of one problem, and tell whether its limits hold."""
    case = CASES[name]()
    keys = {"geometry": "case.geo", "physics": "vibroacoustics", "boundaries.outer.type": "pml"} | case.keys
    (folder / "case.geo").write_text('SetFactory("OpenCASCADE");\n' + case.geometry)
    lines = (f"{key} = {json.dumps(value)}" if key else value for key, value in keys.items())
    (folder / "case.toml").write_text("\n".join(lines))
    run, results = timed(solving(folder / "case.toml")), first_run(folder / "case.toml")
    error = max(
        np.linalg.norm(np.array(results[key]) @ [1, 1j] - wanted) / np.linalg.norm(wanted)
        for key, wanted in case.wanted.items()
    )
    print(
        f"{name:20}{run.seconds:6.1f} s {run.gib:5.2f} GiB {results['unknowns']:8} unknowns  "
        f"error {error:.1e} of {keys['tolerance']:.0e}",
        flush=True,
    )
    return bool(error <= keys["tolerance"] and run.seconds < SECONDS[case.dim] and run.gib < GIB)


def main() -> int:
    """Run the benchmark."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", default=list(CASES))
    held = []
    for name in parser.parse_args().names:
        with tempfile.TemporaryDirectory() as folder:
            held.append(measure(name, Path(folder)))
    print("All limits hold." if all(held) else "A limit is missed.")
    return int(not all(held))


if __name__ == "__main__":
    raise SystemExit(main())
