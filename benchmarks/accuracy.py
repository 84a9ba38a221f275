"""Does the tolerance hold, and is the estimate true? Solves seeded random problems that have closed forms.

usage: python benchmarks/accuracy.py [--suite fields] [--count 240] [--first 0] [--jobs 2] [--iterate] [--plot FILE]

Most of them are small, and so factorise their reference. With `--iterate` they find it as large problems do.
"""

import argparse
import importlib
import multiprocessing
import os
import time
import warnings
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from problems import Dice, Drawn, Known

import pml_dolfinx as pml
from pml_dolfinx.adapt import reference_solver
from pml_dolfinx.mesh.mesh import USER
from pml_dolfinx.support.arrays import invert

SUITES = {"fields": "problems"} | {
    path.stem.removeprefix("problems_"): path.stem for path in sorted(Path(__file__).parent.glob("problems_*.py"))
}

_ROUNDING = 1e-11
"""Errors below this are those of the closed forms too, and are not compared."""


@dataclass(frozen=True)
class Trial:
    """What one field, or one array of a quantity, came to."""

    seed: int
    family: str
    tolerance: float
    estimate: float
    error: float
    warned: bool
    rounds: int


def draw(seed: int, suite: str = "fields") -> Drawn:
    """Return the problem of a seed."""
    families = importlib.import_module(SUITES[suite]).FAMILIES
    return families[seed % len(families)](Dice(seed))


def true_error(drawn: Drawn, solution: pml.Solution, count: int = 1500) -> float:
    """Return the relative L² error of the outgoing field; of a pressure and a displacement, the larger."""
    return max(_field_error(drawn, solution, index, count) for index in range(len(solution._discrete.medium.fields)))


def _field_error(drawn: Drawn, solution: pml.Solution, index: int, count: int) -> float:
    """Return the error of one field, from random points. Small cells get as many as large ones."""
    discrete, random = solution._discrete, np.random.default_rng(0)
    mesh = discrete.mesh
    own = (mesh.cell_tags == USER) & np.isin(mesh.regions, discrete.medium.fields[index].regions)
    cells = random.choice(np.flatnonzero(own), count if own.any() else 0)
    reference = random.dirichlet(np.ones(mesh.dim + 1), len(cells))[:, None, 1:]
    x, jacobian = (array[:, 0] for array in mesh.map(cells, reference))
    weights = abs(invert(jacobian)[1]) * x[:, 0] ** discrete.coordinates.revolved * own.sum()
    outside = ~discrete.balls.contain(x)
    x, weights = (np.concatenate(solution.comm.allgather(array[outside])) for array in (x, weights))
    if len(discrete.modes) > 1 or (discrete.coordinates.revolved and discrete.medium.has_vector):
        angles = np.random.default_rng(1).uniform(0, 2 * np.pi, len(x))
        x = x[:, [0, 0, 1]] * np.column_stack([np.cos(angles), np.sin(angles), angles * 0 + 1])
    exact, quantity = (drawn.displacement, "displacement") if index else (drawn.outgoing, "field")
    assert exact is not None
    wanted = exact(x / drawn.scale).reshape(len(x), -1)
    got = solution.evaluate(x, outgoing=True, quantity=quantity).reshape(len(x), -1)
    return float(np.sqrt((weights @ abs(got - wanted) ** 2).sum() / (weights @ abs(wanted) ** 2).sum()))


def _judged(name: str, known: Known, got: Any, estimate: Any) -> list[tuple[str, float, float]]:
    """Return the name, the estimate and the true error of each array of a quantity."""
    if isinstance(known.value, dict):
        parts = ((key, known._replace(value=value)) for key, value in known.value.items())
        return [row for key, part in parts for row in _judged(key, part, got[key], estimate[key])]
    if known.level:
        return [(name, estimate, float(abs(10 ** ((got - known.value) / 20) - 1).max()))]
    difference = np.linalg.norm(np.ravel(got) - np.ravel(known.value))
    return [(name, estimate, min(float(difference / max(np.linalg.norm(known.value), 1e-300)), 1.0))]


def run(seed: int, suite: str = "fields", iterate: bool = False) -> list[Trial]:
    """Solve the problem of a seed, and print a line about its field or each of its quantities."""
    if iterate:
        reference_solver._WORTH_ITERATING = 0
    drawn, start = draw(seed, suite), time.process_time()

    def goal(solution: pml.Solution) -> dict[str, Any]:
        return {name: known.of(solution) for name, known in drawn.known.items()}

    with warnings.catch_warnings():
        warnings.simplefilter("ignore", pml.AccuracyWarning)
        solution = drawn.problem.solve(**drawn.options, goal=goal if drawn.known else None)
        seconds, tolerance = time.process_time() - start, drawn.options["tolerance"]
        if drawn.known:
            got, estimates = goal(solution), solution.error_of(goal)
            rows = [row for name in got for row in _judged(name, drawn.known[name], got[name], estimates[name])]
        else:
            rows = [(str(solution.dominant_error), float(solution.error_estimate or 0), true_error(drawn, solution))]
    trials, rounds = [], solution.discretisation["rounds"]
    for name, *errors in rows:
        estimate, error = np.maximum(errors, _ROUNDING).tolist()
        trials.append(Trial(seed, drawn.family, tolerance, estimate, error, not solution.tolerance_met, rounds))
        if solution.comm.rank == 0:
            print(
                f"{seed:4} tolerance {tolerance:.0e}  error/tolerance {error / tolerance:6.3f}  "
                f"estimate/error {estimate / error:5.2f}  rounds {rounds:2}  "
                f"degree {solution.discretisation['degree']:2} {solution.unknowns:7} unknowns {seconds:5.1f} s  "
                f"{name}{' WARNED' * trials[-1].warned}: {drawn.family}, {drawn.note}",
                flush=True,
            )
    return trials


def plot(trials: list[Trial], path: str) -> None:
    """Plot the estimate against the true error, and the error against the tolerance."""
    from matplotlib.figure import Figure

    figure = Figure(figsize=(10, 4.6), layout="constrained")
    left, right = figure.subplots(1, 2)
    span = np.array([1e-11, 0.2])
    for family in sorted({trial.family for trial in trials}):
        own = [trial for trial in trials if trial.family == family]
        left.loglog([trial.error for trial in own], [trial.estimate for trial in own], ".", label=family)
        right.loglog([trial.tolerance for trial in own], [trial.error for trial in own], ".")
    left.fill_between(span, span / 4, span * 4, color="0.9", zorder=0, label="within a factor of 4")
    right.plot(span, span, "k-", linewidth=0.8, label="error = tolerance")
    left.set(xlabel="true error", ylabel="estimated error", xlim=span, ylim=span)
    right.set(xlabel="tolerance", ylabel="true error", xlim=(5e-10, 0.2), ylim=span)
    left.legend()
    right.legend()
    figure.savefig(path, dpi=100)


def main() -> int:
    """Run the study, and fail if the promise is not kept."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--suite", choices=SUITES, default="fields")
    parser.add_argument("--count", type=int, default=240)
    parser.add_argument("--first", type=int, default=0)
    parser.add_argument("--jobs", type=int, default=2)
    parser.add_argument("--iterate", action="store_true")
    parser.add_argument("--plot", default="accuracy.png")
    arguments = parser.parse_args()
    os.environ.setdefault("OMP_NUM_THREADS", "1")
    with ProcessPoolExecutor(arguments.jobs, multiprocessing.get_context("spawn")) as pool:
        seeds = range(arguments.first, arguments.first + arguments.count)
        problems = list(pool.map(partial(run, suite=arguments.suite, iterate=arguments.iterate), seeds))
    trials = [trial for own in problems for trial in own]
    shares = np.array([max(trial.error / trial.tolerance for trial in own) for own in problems])
    warned = np.array([own[0].warned for own in problems])
    ratios = np.array(
        [trial.estimate / trial.error for trial in trials if max(trial.estimate, trial.error) > _ROUNDING]
    )
    honest, close = np.mean((shares <= 1) | warned), np.mean((ratios >= 0.25) & (ratios <= 4))
    silent = np.sum((shares > 3) & ~warned)
    print(
        f"{len(problems)} problems: {honest:.1%} meet their tolerance or warn, and {warned.mean():.1%} warn.",
        f"{silent} exceed it threefold with no warning; the worst such error is {shares[~warned].max():.2f} of it.",
        f"{close:.1%} of {len(ratios)} estimates are within a factor of 4: {ratios.min():.2f} to {ratios.max():.2f}.",
        f"The median error is {np.median(shares):.2f} of the tolerance; {np.mean(shares < 0.01):.1%} are below 0.01.",
        f"The first choice was right in {np.mean([own[0].rounds == 1 for own in problems]):.1%}.",
        sep="\n",
    )
    plot(trials, arguments.plot)
    return int(honest < 0.99 or warned.mean() > 0.05 or silent > 0 or close < 0.9)


if __name__ == "__main__":
    raise SystemExit(main())
