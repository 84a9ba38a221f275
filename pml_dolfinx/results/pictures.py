"""Pictures of the field and of the mesh. A 3D region is shown in three slices."""

import os
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from mpi4py import MPI

from pml_dolfinx.algebra.wave import Wave
from pml_dolfinx.arrays import Array
from pml_dolfinx.meshing.coordinates import from_mesh, on_mesh
from pml_dolfinx.meshing.grid import LAYER, USER
from pml_dolfinx.meshing.locate import locate
from pml_dolfinx.model.errors import InputError, choices
from pml_dolfinx.results.charts import save_figure
from pml_dolfinx.results.probing import field_in

_PARTS: dict[str, Callable[[Array], Array]] = {"real": np.real, "imaginary": np.imag, "magnitude": np.abs}
_LAYER_COLOUR = "#dcdcdc"


@dataclass(frozen=True, eq=False)
class _Slice:
    """A plane through the mesh, pixel by pixel. `tags` holds the cell, region and zone, or −1 outside."""

    names: tuple[str, str]
    title: str
    extent: tuple[float, float, float, float]
    tags: Array
    values: Array


def _slices(wave: Wave, outgoing: bool) -> list[_Slice]:
    grid, comm, layout = wave.grid, wave.comm, wave.medium.layout
    corners = grid.place(np.arange(len(grid)), grid.shape.nodes(2)).reshape(-1, grid.dim)
    low = np.min(comm.allgather(corners.min(axis=0, initial=np.inf)), axis=0)
    high = np.max(comm.allgather(corners.max(axis=0, initial=-np.inf)), axis=0)
    low, high = low - 0.01 * (high - low), high + 0.01 * (high - low)
    if wave.medium.axisymmetric:
        low[0] = -high[0] if len(wave.components) > 1 else 0
    names = ("x" if low[0] else "r", "z") if wave.medium.axisymmetric else ("x", "y", "z")
    middle = wave.balls.centres[0] if len(wave.balls.centres) else (low + high) / 2
    phase = abs(wave.exterior.wavenumbers).max(initial=0) * (high - low).max()
    pixels = int(np.clip(1.3 * phase, 420, 900)) if grid.dim == 2 else 170
    slices = []
    for first, second in [(0, 1)] if grid.dim == 2 else [(0, 1), (0, 2), (1, 2)]:
        spans = (high - low)[[first, second]]
        counts = np.maximum(np.round(pixels * spans / spans.max()), 40).astype(int)
        x = np.tile(middle + 1e-7 * (high - low), (counts[1], counts[0], 1))
        x[..., first] = low[first] + spans[0] * (np.arange(counts[0]) + 0.5) / counts[0]
        x[..., second] = low[second] + spans[1] * (np.arange(counts[1])[:, None] + 0.5) / counts[1]
        points = from_mesh(x.reshape(-1, grid.dim), layout)
        cells, reference, distance = locate(grid, on_mesh(points, layout)[0], 1e-9 * spans.max())
        own = np.isfinite(distance)
        cells = cells[own]
        tags = np.full((len(points), 3), -1)
        tags[own] = np.column_stack([wave.part.cells[cells], grid.regions[cells], grid.zones[cells]])
        values = np.zeros((len(points), wave.medium.components + 1), dtype=complex)
        values[own, :-1], values[own, -1] = field_in(wave, cells, reference[own], points[own], outgoing), 1
        comm.Allreduce(MPI.IN_PLACE, tags, MPI.MAX)
        comm.Allreduce(MPI.IN_PLACE, values)
        hidden = (tags[:, 2] < 0) | (
            (tags[:, 2] == LAYER) & any(not outgoing or f is not wave.excitation.waves for f in wave.excitation.known)
        )
        values = np.where(hidden[:, None], complex(np.nan, np.nan), values[:, :-1] / np.maximum(values[:, -1:].real, 1))
        third = 3 - first - second
        title = (
            f"{names[third]} = {round(middle[third] / spans.max(), 9) * spans.max() + 0:.4g}" if grid.dim == 3 else ""
        )
        extent = (low[first], high[first], low[second], high[second])
        shape = (counts[1], counts[0], -1)
        slices.append(_Slice((names[first], names[second]), title, extent, tags.reshape(shape), values.reshape(shape)))
    return slices


def _frame(axes: Any, cut: _Slice) -> None:
    """Draw the outlines of the regions, and in dashes that of the layer."""
    from matplotlib.colors import ListedColormap

    _, regions, zones = np.moveaxis(cut.tags, -1, 0)
    place = {"extent": cut.extent, "origin": "lower"}
    axes.imshow(np.where(zones == LAYER, 1, np.nan), cmap=ListedColormap([_LAYER_COLOUR]), zorder=-1, **place)
    outlines = [((regions == region) & (zones == USER), "solid") for region in np.unique(regions[zones == USER])]
    for inside, style in [*outlines, (zones == LAYER, "dashed")]:
        if inside.any() and not inside.all():
            axes.contour(inside, [0.5], colors="black", linewidths=0.7, linestyles=style, **place)
    axes.set(xlabel=cut.names[0], ylabel=cut.names[1], title=cut.title)


def _show(wave: Wave, target: Any, cuts: list[_Slice], rows: int, draw: Callable[[Any, _Slice, int], None]) -> None:
    """Draw a panel for each slice and row: into a file, or if there is just one, onto a user's axes."""
    if not isinstance(target, str | os.PathLike):
        if len(cuts) * rows > 1 or not hasattr(target, "imshow"):
            raise InputError("Give a path for the picture. Matplotlib axes serve only for one component in 2D.")
        draw(target, cuts[0], 0)
        return
    height = float(np.clip(4.4 * cuts[0].tags.shape[0] / cuts[0].tags.shape[1], 1.3, 6)) + 0.8
    across = len(cuts) if len(cuts) > 1 or height < 4 else rows

    def panels(figure: Any) -> None:
        for index, (row, column) in enumerate(np.ndindex(rows, len(cuts))):
            draw(figure.add_subplot(rows * len(cuts) // across, across, index + 1), cuts[column], row)

    save_figure(wave.comm, target, (6 * across, height * rows * len(cuts) / across), panels)


def plot_field(wave: Wave, target: Any, part: str, outgoing: bool, component: int | None) -> None:
    """Draw the field with the layer's outline and a colour bar."""
    if part not in _PARTS:
        raise InputError(f"There is no part {part!r} to plot. {choices(part, _PARTS)}")
    count = wave.medium.components
    if component is not None and component not in range(count):
        raise InputError(f"The field has no component {component!r}. Count them from 0 to {count - 1}.")
    components = list(range(count)) if component is None else [component]
    cuts = _slices(wave, outgoing)
    sizes = np.concatenate([abs(_PARTS[part](cut.values[..., components])).ravel() for cut in cuts])
    top = (np.nanpercentile(sizes, 99.7) if np.isfinite(sizes).any() else 0) or 1.0

    def draw(axes: Any, cut: _Slice, row: int) -> None:
        colours = {"cmap": "viridis", "vmin": 0} if part == "magnitude" else {"cmap": "RdBu_r", "vmin": -top}
        values = _PARTS[part](cut.values[..., components[row]])
        image = axes.imshow(values, extent=cut.extent, origin="lower", vmax=top, **colours)
        _frame(axes, cut)
        name = ("outgoing " if outgoing else "") + ("u" if count == 1 else f"$u_{'xyz'[components[row]]}$")
        label = {"real": f"Re {name}", "imaginary": f"Im {name}", "magnitude": f"|{name}|"}[part]
        axes.figure.colorbar(image, ax=axes, label=label, shrink=0.8)

    _show(wave, target, cuts, len(components), draw)


def plot_mesh(wave: Wave, target: Any) -> None:
    """Draw the cells, with the layer's in grey."""
    grid, cuts = wave.grid, _slices(wave, outgoing=True)
    along = np.linspace(0, 1, 7)[:, None]
    ends = grid.shape.corners[grid.shape.edges]
    points = (ends[:, :1] * (1 - along) + ends[:, 1:] * along).reshape(-1, grid.dim)
    own = grid.place(np.arange(len(grid) * (grid.dim == 2)), points).reshape(-1, len(along), grid.dim)
    edges = wave.comm.gather(own) or [own]

    def draw(axes: Any, cut: _Slice, _row: int) -> None:
        from matplotlib.collections import LineCollection

        _frame(axes, cut)
        if grid.dim == 2:
            axes.add_collection(LineCollection(list(np.concatenate(edges)), colors="#1f4e79", linewidths=0.3))
        else:
            cells = cut.tags[..., 0]
            change = (cells != np.roll(cells, 1, axis=0)) | (cells != np.roll(cells, 1, axis=1))
            axes.imshow(np.where(change, 1, np.nan), extent=cut.extent, origin="lower", cmap="Blues", vmin=0, vmax=1.2)

    _show(wave, target, cuts, 1, draw)
