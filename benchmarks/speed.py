"""This package as users run it, against hand-tuned NGSolve: whole processes on two cores, in turn, to one error.

usage: python benchmarks/speed.py [NAME ...] [--repeats 3] [--no-plain] [--against CHECKOUT]

The names are those of `harness.CASES`, which are run by default, and `harness.SMALL_CASES`, which are run against
another checkout of this package if one is given. `growth` times ten times the unknowns in 2D, and `fine_mesh` a point
source in someone else's mesh. Run it on an idle machine. It fails if an error or a target is missed.
"""

import argparse
import compileall
import json
import math
import os
import sys
import tempfile
from dataclasses import replace
from itertools import cycle, islice, permutations
from pathlib import Path

from harness import CASES, FINE_MESH, SMALL_CASES, Run, first_run, median, on_ranks, solving, timed

OVER_NGSOLVE = {"helmholtz_2d": 0.6, "elasticity_2d": 0.6, "helmholtz_3d": 0.35}
MEMORY_OVER_NGSOLVE = {2: 1.3, 3: 1.0}
ON_OVER_OFF, OVER_OTHER_CHECKOUT, TENFOLD = 1.3, 0.4, 15
FINE_MESH_LIMITS = Run(seconds=120, gib=8)
HERE = Path(__file__).parent
OFF = "estimate_error = false"


def environment_of(checkout: Path, folder: Path) -> dict[str, str]:
    """Return the environment that runs a checkout, with a form cache of its own and compiled as pip would leave it."""
    compileall.compile_dir(checkout / "pml_dolfinx", quiet=1)
    own = {"PYTHONPATH": str(checkout.resolve()), "XDG_CACHE_HOME": str(folder / "cache")}
    return {key: value for key, value in os.environ.items() if not key.endswith("_NUM_THREADS")} | own


def in_turn(jobs: list[tuple[list, dict[str, str]]], repeats: int) -> list[list[Run]]:
    """Run commands with their environments. A run feels the one before it, so the turns go through every order."""
    runs: list[list[Run]] = [[] for _ in jobs]
    for order in islice(cycle(permutations(range(len(jobs)))), repeats):
        for index in order:
            runs[index].append(timed(*jobs[index]))
    return runs


def holds(what: str, value: float, target: float, note: str = "") -> bool:
    """Print a figure beside its target, and tell whether it meets that."""
    print(f"  {what}: {value:.3g} (target {target:g}{note}){'' if value <= target else '  MISSED'}", flush=True)
    return value <= target


def time_holds(what: str, ours: list[Run], theirs: list[Run], target: float, power: float = 1) -> bool:
    """Do so for a power of the ratio of the median times of runs that were made in turn."""
    spread = ", ".join(f"{(a.seconds / b.seconds) ** power:.2f}" for a, b in zip(ours, theirs, strict=True))
    return holds(what, (median(ours).seconds / median(theirs).seconds) ** power, target, f"; in turn {spread}")


def accurate(case, solver: str, run: Run, results: dict) -> bool:
    """Print a solver's figures, and tell whether it met the tolerance."""
    error, estimate = case.error(results["probes"]), results.get("error_estimate")
    line = f"  {solver:14}{run.seconds:6.2f} s {run.gib:5.2f} GiB {results['unknowns']:8} unknowns  error {error:.1e}"
    print(line + (f", estimated {estimate:.1e}" if estimate else ""))
    return error <= case.tolerance


def show_stages(run: Run, results: dict) -> None:
    """Print where the time of a run went."""
    stages = results["timings"] | {"start-up and exit": run.seconds - sum(results["timings"].values())}
    print("  by stage on rank 0: " + ", ".join(f"{stage} {seconds:.2f}" for stage, seconds in stages.items()))
    print("  degree {degree}, rounds {rounds}".format(**results["discretisation"]))


def against_ngsolve(name: str, folder: Path, options: argparse.Namespace) -> bool:
    """Time a problem with the estimate, without it, and in NGSolve."""
    case, environment = CASES[name], environment_of(HERE.parent, folder)
    (folder / "off").mkdir()
    on_file, off_file = case.write(folder, ""), case.write(folder / "off", OFF)
    ngsolve = [sys.executable, HERE / "ngsolve_reference.py", name, folder / "probes.json", folder / "ngsolve.json"]
    cold = timed(solving(off_file), environment)
    commands = (solving(off_file), ngsolve, solving(on_file))
    off, theirs, on = in_turn([(command, environment) for command in commands], options.repeats)
    held = [
        accurate(case, "pml-dolfinx", median(on), first_run(on_file)),
        accurate(case, "no estimate", median(off), first_run(off_file)),
        accurate(case, "NGSolve", median(theirs), json.loads((folder / "ngsolve.json").read_text())),
    ]
    if not options.no_plain:
        command = on_ranks(2, sys.executable, HERE / "plain_dolfinx.py", name, folder)
        for _ in ("compile", "measure"):
            run = timed(command, environment | {"OPENBLAS_NUM_THREADS": "1"})
        held.append(accurate(case, "plain DOLFINx", run, json.loads((folder / "plain.json").read_text())))
    show_stages(on[-1], first_run(on_file))
    share = median(off).seconds / median(theirs).seconds
    print(f"  no estimate: {share:.2f} of NGSolve's time, and {cold.seconds:.2f} s with a cold form cache")
    held += [
        time_holds("time over NGSolve's", on, theirs, OVER_NGSOLVE[name]),
        holds("memory over NGSolve's", median(on).gib / median(theirs).gib, MEMORY_OVER_NGSOLVE[case.dim]),
        time_holds("estimate on over off", on, off, ON_OVER_OFF),
    ]
    return all(held)


def against_checkout(name: str, folder: Path, options: argparse.Namespace) -> bool:
    """Time a small 3D problem here and in the other checkout."""
    case, sides = SMALL_CASES[name], []
    for side, checkout in (("here", HERE.parent), ("other", options.against)):
        (folder / side).mkdir()
        environment = environment_of(checkout, folder / side)
        timed(solving(replace(case, tolerance=0.3).write(folder / side, OFF)), environment)  # It fills the form cache.
        sides.append((case.write(folder / side, ""), environment))
    ours, theirs = in_turn([(solving(file), environment) for file, environment in sides], options.repeats)
    met = accurate(case, "pml-dolfinx", median(ours), first_run(sides[0][0]))
    accurate(case, "other checkout", median(theirs), first_run(sides[1][0]))
    show_stages(ours[-1], first_run(sides[0][0]))
    return time_holds("time over the other checkout's", ours, theirs, OVER_OTHER_CHECKOUT) and met


def growth(_name: str, folder: Path, options: argparse.Namespace) -> bool:
    """Time `helmholtz_2d` and ten times its unknowns, without the estimate."""
    environment, small = environment_of(HERE.parent, folder), CASES["helmholtz_2d"]
    (folder / "large").mkdir()
    cases = (small, replace(small, omega=3.3 * small.omega))
    files = (cases[0].write(folder, OFF), cases[1].write(folder / "large", OFF))
    timed(solving(files[0]), environment)
    runs, results = in_turn([(solving(file), environment) for file in files], options.repeats), [*map(first_run, files)]
    sides = zip(cases, runs, results, strict=True)
    met = [accurate(case, f"k = {case.omega:.0f}", median(own), result) for case, own, result in sides]
    show_stages(runs[1][-1], results[1])
    power = 1 / math.log10(results[1]["unknowns"] / results[0]["unknowns"])
    return time_holds("time for ten times the unknowns", runs[1], runs[0], TENFOLD, power) and all(met)


def fine_mesh(_name: str, folder: Path, _options: argparse.Namespace) -> bool:
    """Time a point source in a given mesh of some 19,000 tetrahedra, once."""
    case_file = FINE_MESH.write(folder, "")
    run = timed(solving(case_file), environment_of(HERE.parent, folder))
    held = [accurate(FINE_MESH, "pml-dolfinx", run, first_run(case_file))]
    show_stages(run, first_run(case_file))
    held += [holds("seconds", run.seconds, FINE_MESH_LIMITS.seconds), holds("GiB", run.gib, FINE_MESH_LIMITS.gib)]
    return all(held)


def main() -> int:
    """Run the benchmark."""
    studies = dict.fromkeys(CASES, against_ngsolve) | dict.fromkeys(SMALL_CASES, against_checkout)
    studies |= {"growth": growth, "fine_mesh": fine_mesh}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", help=", ".join(studies))
    parser.add_argument("--repeats", type=int, default=3)
    parser.add_argument("--no-plain", action="store_true")
    parser.add_argument("--against", type=Path, metavar="CHECKOUT")
    options = parser.parse_args()
    names, held = options.names or [*CASES, *(SMALL_CASES if options.against else ())], []
    if unknown := set(names) - set(studies):
        parser.error(f"there is no {min(unknown)}; choose from {', '.join(studies)}")
    if set(names) & set(SMALL_CASES) and not options.against:
        parser.error("the small problems are timed --against another checkout")
    for name in names:
        print(f"\n{name}", flush=True)
        with tempfile.TemporaryDirectory() as folder:
            held.append(studies[name](name, Path(folder), options))
    print("\nAll targets hold." if all(held) else "\nA target is missed.")
    return int(not all(held))


if __name__ == "__main__":
    raise SystemExit(main())
