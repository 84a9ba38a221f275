"""How time and memory grow: with size, ranks, sources and frequencies; and what start-up and the estimate cost.

usage: python benchmarks/scale.py [growth ranks sources sweep startup estimate]

Run it on an idle machine. Times are of whole processes, on two ranks unless it says otherwise.
"""

import gc
import sys
import tempfile
from dataclasses import replace
from pathlib import Path

import numpy as np
import psutil
from harness import BIN, CASES, Case, first_run, median, solving, timed

PLANE, SOLID = CASES["helmholtz_2d"], CASES["helmholtz_3d"]
SMALL = Case(2, 7.0, 1e-4)


def _typical(command: list, status: int = 0):
    return median([timed(command, status=status) for _ in range(3)])


def growth(folder: Path) -> None:
    """Shorter waves on the same geometry."""
    for case, factors in ((PLANE, (1, 1.8, 3.3)), (SOLID, (1, 1.6, 2.2))):
        for factor in factors:
            larger = replace(case, omega=factor * case.omega)
            case_file = larger.write(folder)
            run, results = (_typical if factor == 1 else timed)(solving(case_file)), first_run(case_file)
            stages = results["timings"]
            print(
                f"{case.dim}D, k = {larger.omega:.0f}: {results['unknowns']} unknowns, {run.seconds:.1f} s, "
                f"{run.gib:.2f} GiB, error {larger.error(results['probes']):.1e}; "
                f"{results['discretisation']['cells']} cells, "
                f"meshing {stages['meshing']:.2f} s, MUMPS {stages['factorisation']:.1f} s"
            )


def ranks(folder: Path) -> None:
    """One rank against two, in turn, three times."""
    for name, case in {**CASES, "helmholtz_2d, k × 3.3": replace(PLANE, omega=3.3 * PLANE.omega)}.items():
        pairs = np.array([[timed(solving(case.write(folder), count)).seconds for count in (1, 2)] for _ in range(3)])
        (one, two), spread = np.median(pairs, axis=0), ", ".join(f"{a / b:.2f}" for a, b in pairs)
        print(f"{name}: one rank {one:.1f} s, two {two:.1f} s, {one / two:.2f} times as fast ({spread})")


def sources(folder: Path) -> None:
    """36 directions against one."""
    for name, case in (("helmholtz_2d", PLANE), ("helmholtz_3d", SOLID), ("small", SMALL)):
        one, many = (_typical(solving(case.write(folder, directions=count))) for count in (1, 36))
        print(
            f"{name}: one direction {one.seconds:.1f} s, 36 {many.seconds:.1f} s and {many.gib:.1f} GiB: "
            f"{many.seconds / one.seconds:.1f} times"
        )


def sweep(folder: Path) -> None:
    """The memory of this process over 200 frequencies of one band, of which only the power is kept."""
    import pml_dolfinx as pml

    def keep(solution: pml.Solution) -> float:
        memory.append(psutil.Process().memory_info().rss / 2**20)
        return solution.power

    memory: list[float] = []
    geometry, boundaries = SMALL.write(folder).with_suffix(".geo"), {"body": pml.Dirichlet(0), "outer": pml.PML()}
    gc.collect()
    pml.Problem(geometry, pml.Helmholtz(), boundaries, [pml.PlaneWave((1, 0))]).sweep(
        omega=np.linspace(12, 16, 200), keep=keep
    )
    print("MiB after 10, 50, 100 and 200 frequencies:", *(f"{memory[count - 1]:.0f}" for count in (10, 50, 100, 200)))


def startup(folder: Path) -> None:
    """The help, a mistake, and a small case with its estimate."""
    print(f"--help: {_typical([BIN / 'pml-dolfinx', '--help']).seconds:.2f} s")
    print(f"a mistake: {_typical(solving(SMALL.write(folder, 'tolerence = 1'), 1), status=2).seconds:.2f} s")
    for count in (1, 2):
        print(f"a small case on {count}: {_typical(solving(SMALL.write(folder, ''), count)).seconds:.2f} s")


def estimate(folder: Path) -> None:
    """With the estimate against without."""
    for name, case in {"small": SMALL, **CASES}.items():
        without, with_it = (
            _typical(solving(case.write(folder, text))).seconds for text in ("estimate_error = false", "")
        )
        rounds = first_run(folder / "case.toml")["discretisation"]["rounds"]
        print(f"{name}: {without:.1f} s without, {with_it:.1f} s with, {with_it / without:.2f} times; rounds: {rounds}")


if __name__ == "__main__":
    studies = {study.__name__: study for study in (growth, ranks, sources, sweep, startup, estimate)}
    for chosen in sys.argv[1:] or studies:
        print(f"\n{studies[chosen].__doc__}", flush=True)
        with tempfile.TemporaryDirectory() as scratch:
            studies[chosen](Path(scratch))
