"""Polar plots, spectra and resonances, each with its numbers in a CSV file beside it."""

from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

from mpi4py import MPI

import numpy as np

from pml_dolfinx.errors import InputError, choices
from pml_dolfinx.model.band import Band, quality
from pml_dolfinx.support.arrays import Array
from pml_dolfinx.support.files import PathLike, replacing, write_csv
from pml_dolfinx.support.parallel import Comm, on_root

_PICTURES = (".png", ".pdf", ".svg", ".jpg", ".jpeg")
_WAVES = {None: "", "p": "pressure wave", "s": "shear wave"}


def picture_path(path: PathLike) -> Path:
    """Check the name of a picture."""
    if Path(path).suffix.lower() not in _PICTURES:
        raise InputError(f"The picture {str(path)!r} needs one of the endings {', '.join(_PICTURES)}.")
    return Path(path)


def save_figure(comm: Comm, path: PathLike, size: tuple[float, float], draw: Callable[[Any], None]) -> None:
    """Draw a figure on rank 0 and save it. It needs no display, and leaves pyplot alone."""
    target = picture_path(path)

    def save() -> None:
        from matplotlib.figure import Figure

        figure = Figure(figsize=size, layout="constrained")
        draw(figure)
        with replacing(target) as draft:
            figure.savefig(draft, dpi=130, bbox_inches="tight")

    on_root(comm, save)


def plot_spectrum(
    path: PathLike,
    x: Sequence[float],
    curves: Mapping[str, Sequence[float]],
    xlabel: str = "frequency",
    comm: Comm | None = None,
    errors: Mapping[str, Sequence[float]] | None = None,
    resonances: Sequence[float] = (),
) -> None:
    """Plot real quantities over a sweep, and write them to a CSV file of the same name.

    Args:
        path: The picture.
        x: The frequencies, or whatever was swept.
        curves: For each label, one value for each of `x`.
        xlabel: The name of `x`.
        comm: The ranks that call this; the first of them writes. By default all.
        errors: For some of the labels, the absolute error of each value. It is drawn as a band, and again in a panel
            below, since a good result's band is thinner than its line.
        resonances: Values of `x` to mark.
    """
    errors = errors or {}
    for label in errors.keys() - curves.keys():
        raise InputError(f"There are errors for {label!r}, but no such curve. {choices(label, curves)}")
    if np.iscomplexobj(resonances):
        raise InputError(f"The resonances to mark are real values of {xlabel}. Give their real parts.")
    for label, values in [*curves.items(), *errors.items()]:
        if np.shape(values) != np.shape(x) or np.iscomplexobj(values):
            raise InputError(f"The curve {label!r} needs {len(x)} real values, one for each {xlabel}.")
    order = np.argsort(x)
    at = np.asarray(x)[order]
    bands = {label: np.asarray(own, dtype=float)[order] for label, own in errors.items()}
    bands = {label: band for label, band in bands.items() if (band > 0).any()}
    marks = [mark for mark in resonances if at[0] <= mark <= at[-1]]

    def draw(figure: Any) -> None:
        panels = figure.subplots(2, sharex=True, height_ratios=[4, 1]) if bands else [figure.subplots()]
        axes, lines, labels = panels[0], [], [str(label) for label in curves]
        for label, values in curves.items():
            own = np.asarray(values)[order]
            lines += axes.plot(at, own, ".-" if len(x) < 60 else "-")
            if label in bands:
                colour = lines[-1].get_color()
                axes.fill_between(at, own - bands[label], own + bands[label], color=colour, alpha=0.25, linewidth=0)
                panels[1].semilogy(at, bands[label], color=colour, linewidth=0.8)
                panels[1].set_ylabel("error")
        if rules := [axes.axvline(mark, color="0.35", linestyle=":", linewidth=1, zorder=1) for mark in marks]:
            lines, labels = [*lines, rules[0]], [*labels, "resonances"]
        for text in axes.legend(lines, labels).get_texts():
            text.set_parse_math(False)
        panels[-1].set_xlabel(xlabel, parse_math=False)
        for panel in panels:
            panel.grid(alpha=0.3, axis="y" if marks else "both")
        write_csv(Path(path).with_suffix(".csv"), [xlabel, *curves], np.column_stack([x, *curves.values()]).tolist())

    save_figure(comm or MPI.COMM_WORLD, path, (7, 5 if bands else 4.2), draw)


def plot_resonances(comm: Comm, path: PathLike, omegas: Sequence[complex], band: Band, conjugated: bool) -> None:
    """Plot resonances in the complex plane, with the region that was searched, and their Q. Write a CSV file too."""
    omega, ends = np.array(omegas, dtype=complex), np.array([band.lowest, band.highest])
    q = np.array([quality(item) for item in omegas])
    repeats = (abs(omega[:, None] - omega) < 2e-3 * np.ptp(ends)).sum(axis=1)

    def draw(figure: Any) -> None:
        plane, below = figure.subplots(2, sharex=True, height_ratios=[3, 2])
        limit = ends / (2 * band.min_q) * (1 if conjugated else -1)
        plane.fill_between(ends, limit, color="C0", alpha=0.1, linewidth=0, label=f"searched: Q ≥ {band.min_q:g}")
        plane.axhline(0, color="0.3", linewidth=0.8)
        for chosen, face, label in ((repeats == 1, "C3", "one mode"), (repeats > 1, "none", "two or more")):
            if chosen.any():
                plane.plot(omega.real[chosen], omega.imag[chosen], "o", color="C3", mfc=face, label=label)
                below.plot(omega.real[chosen], q[chosen], "o", color="C3", mfc=face)
        below.axhline(band.min_q, color="C0", linewidth=0.8)
        below.set(xlabel="Re ω (rad/s)", ylabel="Q", yscale="log")
        plane.set_ylabel("Im ω (rad/s)")
        plane.legend()
        for axes in (plane, below):
            axes.grid(alpha=0.3)
        table = np.column_stack([omega.real, omega.imag, q]).tolist()
        write_csv(Path(path).with_suffix(".csv"), ["real", "imaginary", "q"], table)

    save_figure(comm, path, (7, 5.5), draw)


def plot_polar(
    comm: Comm, path: PathLike, degrees: Array, directions: Array, fields: Mapping[str | None, Array], plane: str
) -> None:
    """Plot the level of a scalar's far field, or of each of a solid's, around a plane, and write a CSV file.

    The fields are NaN behind a wall.
    """
    axes_names = "xyz"[: directions.shape[1]]
    columns, levels = {"degrees": degrees, **dict(zip(axes_names, directions.T, strict=True))}, {}
    for wave, values in fields.items():
        prefix, rows = f"{wave}_" if wave else "", values.reshape(len(values), -1)
        for axis, own in zip([f"{name}_" for name in axes_names] if wave else [""], rows.T, strict=True):
            columns |= {f"{prefix}{axis}real": own.real, f"{prefix}{axis}imaginary": own.imag}
        columns[f"{prefix}magnitude"] = size = np.linalg.norm(rows, axis=1)
        columns[f"{prefix}decibels"] = levels[wave] = 20 * np.log10(np.maximum(size, 1e-300))
    table, every = np.column_stack(list(columns.values())), np.concatenate(list(levels.values()))

    def draw(figure: Any) -> None:
        axes = figure.add_subplot(projection="polar")
        top = 5 * np.ceil(np.nanmax(every) / 5 + 0.1)
        bottom = max(top - 50, min(5 * np.floor(np.nanmin(every) / 5), top - 10))
        for wave, level in levels.items():
            axes.plot(np.radians(degrees), np.maximum(level, bottom), label=_WAVES[wave])
        if len(levels) > 1:
            figure.legend(loc="outside lower center", ncols=len(levels))
        axes.set_ylim(bottom, top)
        axes.set_rticks(np.arange(top, bottom, -10 if top - bottom > 25 else -5))
        axes.set_title(f"Far field, 20 log₁₀|F| in dB; angle from {plane[0]} towards {plane[1]}", pad=14)
        write_csv(Path(path).with_suffix(".csv"), list(columns), table[np.isfinite(table[:, -1])].tolist())

    save_figure(comm, path, (6, 6), draw)
