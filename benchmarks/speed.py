"""This package against hand-tuned NGSolve and plain DOLFINx: whole processes on two cores, in turn, to one error.

usage: python benchmarks/speed.py [NAME ...] [--repeats 3] [--no-plain]

Run it on an idle machine. It fails if an error or a target is missed.
"""

import argparse
import json
import os
import sys
import tempfile
from pathlib import Path

from harness import CASES, first_run, median, on_ranks, solving, timed

TARGETS = {"helmholtz_2d": 0.8, "elasticity_2d": 0.8, "helmholtz_3d": 0.5}
MEMORY_TARGET = 1.5
HERE = Path(__file__).parent


def measure(name: str, folder: Path, repeats: int, plain: bool) -> bool:
    """Print the figures of one problem, and tell whether its targets hold."""
    case = CASES[name]
    case_file = case.write(folder)
    environment = {key: value for key, value in os.environ.items() if not key.endswith("_NUM_THREADS")}
    cold = environment | {"XDG_CACHE_HOME": str(folder / "cache")}
    ngsolve = [sys.executable, HERE / "ngsolve_reference.py", name, folder / "probes.json", folder / "ngsolve.json"]
    first = timed(solving(case_file), cold)
    pairs = [(timed(solving(case_file), cold), timed(ngsolve, environment)) for _ in range(repeats)]
    ours, theirs = (median(list(runs)) for runs in zip(*pairs, strict=True))
    rows = {
        "pml-dolfinx": (ours, first_run(case_file)),
        "NGSolve": (theirs, json.loads((folder / "ngsolve.json").read_text())),
    }
    if plain:
        command = on_ranks(2, sys.executable, HERE / "plain_dolfinx.py", name, folder)
        for _ in ("compile", "measure"):
            run = timed(command, cold | {"OPENBLAS_NUM_THREADS": "1"})
        rows["plain DOLFINx"] = (run, json.loads((folder / "plain.json").read_text()))

    print(f"\n{name}, tolerance {case.tolerance:g}")
    errors = [case.error(results["probes"]) for _, results in rows.values()]
    for (solver, (run, results)), error in zip(rows.items(), errors, strict=True):
        print(
            f"  {solver:14}{run.seconds:6.2f} s {run.gib:5.2f} GiB {results['unknowns']:8} unknowns  error {error:.1e}"
        )
    stages = first_run(case_file)["timings"]
    stages["start-up, probes and exit"] = pairs[-1][0].seconds - sum(stages.values())
    print("  by stage on rank 0: " + ", ".join(f"{stage} {seconds:.2f}" for stage, seconds in stages.items()))
    print(f"  degree {first_run(case_file)['discretisation']['degree']}; with a cold form cache {first.seconds:.2f} s")
    time, memory = ours.seconds / theirs.seconds, ours.gib / theirs.gib
    spread = ", ".join(f"{a.seconds / b.seconds:.2f}" for a, b in pairs)
    print(
        f"  over NGSolve: time {time:.2f} ({spread}; target {TARGETS[name]}), "
        f"memory {memory:.2f} (target {MEMORY_TARGET})",
        flush=True,
    )
    return max(errors) <= case.tolerance and time <= TARGETS[name] and memory <= MEMORY_TARGET


def main() -> int:
    """Run the benchmark."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", default=list(CASES))
    parser.add_argument("--repeats", type=int, default=3)
    parser.add_argument("--no-plain", action="store_true")
    arguments = parser.parse_args()
    held = []
    for name in arguments.names:
        with tempfile.TemporaryDirectory() as folder:
            held.append(measure(name, Path(folder), arguments.repeats, not arguments.no_plain))
    print("\nAll targets hold." if all(held) else "\nA target is missed.")
    return int(not all(held))


if __name__ == "__main__":
    raise SystemExit(main())
