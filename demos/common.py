"""What the demos share: their geometry folder, the points at which they measure errors, and their figures."""

from contextlib import contextmanager
from pathlib import Path

from mpi4py import MPI

import numpy as np
from matplotlib.figure import Figure

GEOMETRY = Path(__file__).parent / "geometry"
FIRST_RANK = MPI.COMM_WORLD.rank == 0


def scattered(low, high, inner=0.0, outer=np.inf, count=2000):
    """Return points spread evenly over a box, whose distance from the origin is between `inner` and `outer`."""
    points = np.random.default_rng(0).uniform(low, high, (count, len(low)))
    distance = np.linalg.norm(points, axis=1)
    return points[(inner < distance) & (distance < outer)]


def error(computed, exact):
    """Return the relative error. Over scattered points it tends to that in the L² norm."""
    return np.linalg.norm(np.subtract(computed, exact)) / np.linalg.norm(exact)


def say(text):
    """Print once, however many ranks there are."""
    if FIRST_RANK:
        print(text, flush=True)


def report(name, computed, exact):
    """Print the relative error, and return it as a title."""
    text = f"{name}: error {error(computed, exact):.1e}"
    say(text)
    return text


@contextmanager
def picture(name, rows, columns, size=(4.4, 3.7), polar=()):
    """Yield a grid of axes, each of the given size in inches, and save it in the current folder."""
    figure = Figure(figsize=(columns * size[0], rows * size[1]), layout="constrained")
    projections = ["polar" if index in polar else None for index in range(rows * columns)]
    axes = [figure.add_subplot(rows, columns, index + 1, projection=kind) for index, kind in enumerate(projections)]
    yield np.reshape(axes, (rows, columns)).squeeze()[()]
    if FIRST_RANK:
        figure.savefig(name, dpi=110, bbox_inches="tight")
    say(f"Wrote {name}")


def compare(axes, x, computed, exact, label="computed", **labels):
    """Draw exact values as a line, and computed ones as dots on it."""
    (line,) = axes.plot(x, exact, linewidth=1)
    step = max(len(x) // 60, 1)
    axes.plot(x[::step], computed[::step], ".", color=line.get_color(), label=label)
    axes.set(**labels)
    place = {"loc": "lower left", "bbox_to_anchor": (-0.2, -0.05)} if axes.name == "polar" else {}
    axes.legend(title="lines: exact", fontsize="small", title_fontsize="small", **place)
