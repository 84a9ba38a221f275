"""Does the tolerance hold, and is the estimate true? Solves seeded random problems that have closed forms.

usage: python benchmarks/accuracy.py [--count 240] [--first 0] [--jobs 2] [--plot accuracy.png]
"""

import argparse
import multiprocessing
import os
import time
import warnings
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass

import numpy as np
from problems import Drawn, draw

import pml_dolfinx as pml
from pml_dolfinx.mesh.mesh import USER
from pml_dolfinx.support.arrays import invert


@dataclass(frozen=True)
class Trial:
    """What one problem came to."""

    family: str
    tolerance: float
    estimate: float
    error: float
    warned: bool
    rounds: int


def true_error(drawn: Drawn, solution: pml.Solution, count: int = 1500) -> float:
    """Return the relative L² error of the outgoing field, from random points. Small cells get as many as large ones."""
    discrete, random = solution._discrete, np.random.default_rng(0)
    mesh, cells = discrete.mesh, np.flatnonzero(discrete.mesh.cell_tags == USER)
    cells = random.choice(cells, count if len(cells) else 0)
    reference = random.dirichlet(np.ones(mesh.dim + 1), len(cells))[:, None, 1:]
    x, jacobian = (array[:, 0] for array in mesh.map(cells, reference))
    weights = abs(invert(jacobian)[1]) * x[:, 0] ** discrete.coordinates.revolved * (mesh.cell_tags == USER).sum()
    outside = ~discrete.balls.hold(x)
    x, weights = (np.concatenate(solution.comm.allgather(array[outside])) for array in (x, weights))
    if len(discrete.modes) > 1:
        angles = np.random.default_rng(1).uniform(0, 2 * np.pi, len(x))
        x = x[:, [0, 0, 1]] * np.column_stack([np.cos(angles), np.sin(angles), angles * 0 + 1])
    wanted = drawn.outgoing(x / drawn.scale).reshape(len(x), -1)
    got = solution.evaluate(x, outgoing=True).reshape(len(x), -1)
    return float(np.sqrt((weights @ abs(got - wanted) ** 2).sum() / (weights @ abs(wanted) ** 2).sum()))


def run(seed: int) -> Trial:
    """Solve the problem of a seed, and print a line about it."""
    drawn, start = draw(seed), time.perf_counter()
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", pml.AccuracyWarning)
        solution = drawn.problem.solve(**drawn.options)
    seconds, tolerance = time.perf_counter() - start, drawn.options["tolerance"]
    assert solution.error_estimate is not None
    trial = Trial(
        drawn.family,
        tolerance,
        solution.error_estimate,
        true_error(drawn, solution),
        not solution.tolerance_met,
        solution.discretisation["rounds"],
    )
    if solution.comm.rank == 0:
        print(
            f"{seed:4} tolerance {tolerance:.0e}  error/tolerance {trial.error / tolerance:6.3f}  "
            f"estimate/error {trial.estimate / trial.error:5.2f}  rounds {trial.rounds:2}  "
            f"degree {solution.discretisation['degree']:2} {solution.unknowns:7} unknowns {seconds:5.1f} s  "
            f"{solution.dominant_error}{' WARNED' * trial.warned}: {drawn.note}",
            flush=True,
        )
    return trial


def plot(trials: list[Trial], path: str) -> None:
    """Plot the estimate against the true error, and the error against the tolerance."""
    from matplotlib.figure import Figure

    figure = Figure(figsize=(10, 4.6), tags="constrained")
    left, right = figure.subplots(1, 2)
    span = np.array([1e-11, 0.2])
    for family in sorted({trial.family for trial in trials}):
        own = [trial for trial in trials if trial.family == family]
        left.loglog([trial.error for trial in own], [trial.estimate for trial in own], ".", tag=family)
        right.loglog([trial.tolerance for trial in own], [trial.error for trial in own], ".")
    left.fill_between(span, span / 4, span * 4, color="0.9", zorder=0, tag="within a factor of 4")
    right.plot(span, span, "k-", linewidth=0.8, tag="error = tolerance")
    left.set(xlabel="true error", ylabel="estimated error", xlim=span, ylim=span)
    right.set(xlabel="tolerance", ylabel="true error", xlim=(5e-10, 0.2), ylim=span)
    left.legend()
    right.legend()
    figure.savefig(path, dpi=100)


def main() -> int:
    """Run the study, and fail if the promise is not kept."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--count", type=int, default=240)
    parser.add_argument("--first", type=int, default=0)
    parser.add_argument("--jobs", type=int, default=2)
    parser.add_argument("--plot", default="accuracy.png")
    arguments = parser.parse_args()
    os.environ.setdefault("OMP_NUM_THREADS", "1")
    with ProcessPoolExecutor(arguments.jobs, multiprocessing.get_context("spawn")) as pool:
        trials = list(pool.map(run, range(arguments.first, arguments.first + arguments.count)))
    shares = np.array([trial.error / trial.tolerance for trial in trials])
    ratios = np.array([trial.estimate / trial.error for trial in trials])
    met, close = np.mean(shares <= 1), np.mean((ratios >= 0.25) & (ratios <= 4))
    silent = sum(trial.error > 3 * trial.tolerance and not trial.warned for trial in trials)
    print(
        f"{len(trials)} problems: {met:.1%} meet their tolerance, and {sum(trial.warned for trial in trials)} warned.",
        f"{silent} exceed it threefold with no warning; the worst error is {shares.max():.2f} of its tolerance.",
        f"The estimate is within a factor of 4 in {close:.1%}: from {ratios.min():.2f} to {ratios.max():.2f}.",
        f"The median error is {np.median(shares):.2f} of the tolerance; {np.mean(shares < 0.01):.1%} are below 0.01.",
        f"The first choice was right in {np.mean([trial.rounds == 1 for trial in trials]):.1%}.",
        sep="\n",
    )
    plot(trials, arguments.plot)
    return int(met < 0.98 or silent > 0 or close < 0.9)


if __name__ == "__main__":
    raise SystemExit(main())
