"""Polar plots and spectra, each with its numbers in a CSV file beside it."""

from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

from mpi4py import MPI

import numpy as np

from pml_dolfinx.errors import InputError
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
) -> None:
    """Plot real quantities over a sweep, and write them to a CSV file of the same name.

    Args:
        path: The picture.
        x: The frequencies, or whatever was swept.
        curves: For each label, one value for each of `x`.
        xlabel: The name of `x`.
        comm: The ranks that call this; the first of them writes. By default all.
    """
    for label, values in curves.items():
        if np.shape(values) != np.shape(x) or np.iscomplexobj(values):
            raise InputError(f"The curve {label!r} needs {len(x)} real values, one for each {xlabel}.")
    order = np.argsort(x)

    def draw(figure: Any) -> None:
        axes = figure.subplots()
        style = ".-" if len(x) < 60 else "-"
        lines = [axes.plot(np.asarray(x)[order], np.asarray(values)[order], style)[0] for values in curves.values()]
        for text in axes.legend(lines, [str(label) for label in curves]).get_texts():
            text.set_parse_math(False)
        axes.set_xlabel(xlabel, parse_math=False)
        axes.grid(alpha=0.3)
        write_csv(Path(path).with_suffix(".csv"), [xlabel, *curves], np.column_stack([x, *curves.values()]).tolist())

    save_figure(comm or MPI.COMM_WORLD, path, (7, 4.2), draw)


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
