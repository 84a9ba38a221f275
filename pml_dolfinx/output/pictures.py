"""Pictures of the field and of the mesh."""

import os
from collections.abc import Callable
from typing import Any

import numpy as np

from pml_dolfinx.errors import InputError, choices
from pml_dolfinx.fem.discrete_field import DiscreteField
from pml_dolfinx.mesh.mesh import LAYER, USER
from pml_dolfinx.output.charts import save_figure
from pml_dolfinx.output.slices import Pixels, sampled, slices
from pml_dolfinx.support.arrays import Array

_PARTS: dict[str, tuple[Callable[[Array], Array], str]] = {
    "real": (np.real, "Re {}"),
    "imaginary": (np.imag, "Im {}"),
    "magnitude": (np.abs, "|{}|"),
}
_LAYER_COLOUR, _EDGE_COLOUR = "#dcdcdc", "#1f4e79"


def _paint(axes: Any, pixels: Pixels, chosen: Array, colour: str, zorder: int) -> None:
    from matplotlib.colors import ListedColormap

    mask = np.where(chosen, 1, np.nan)
    axes.imshow(mask, cmap=ListedColormap([colour]), zorder=zorder, extent=pixels.slice.extent, origin="lower")


def _frame(axes: Any, pixels: Pixels, ink: str = "black") -> None:
    """Draw the outlines of the regions, and in dashes that of the layer."""
    from scipy.ndimage import gaussian_filter

    cut, user, layer = pixels.slice, pixels.cell_tags == USER, pixels.cell_tags == LAYER
    _paint(axes, pixels, layer, _LAYER_COLOUR, -1)
    outlines = [(user & (pixels.regions == region), "solid") for region in np.unique(pixels.regions[user])]
    for inside, style in [*outlines, (layer, "dashed")]:
        smooth = gaussian_filter(inside.astype(float), 0.9)
        if smooth.min() < 0.5 < smooth.max():
            axes.contour(smooth, [0.5], colors=ink, linewidths=0.8, linestyles=style, extent=cut.extent, origin="lower")
    axes.set(xlabel=cut.names[0], ylabel=cut.names[1], title=cut.title)


def _show(
    discrete: DiscreteField, target: Any, views: list[Pixels], rows: int, draw: Callable[[Any, Pixels, int], None]
) -> None:
    """Draw a panel for each slice and row: into a file, or if there is just one, onto a user's axes."""
    panels = [(pixels, row) for row in range(rows) for pixels in views]
    if not isinstance(target, str | os.PathLike):
        if len(panels) > 1 or not hasattr(target, "imshow"):
            raise InputError("Give a path for the picture. Matplotlib axes serve only for one component in 2D.")
        draw(target, *panels[0])
        return
    aspect = max(pixels.cells.shape[0] / pixels.cells.shape[1] for pixels in views)
    width = float(np.clip(4 / aspect, 2, 7 if len(views) == 1 else 3.2))
    height = float(np.clip(width * aspect, 1.3, 6))
    columns = rows if len(views) == 1 and aspect > 0.7 else len(views)

    def fill(figure: Any) -> None:
        for index, panel in enumerate(panels):
            draw(figure.add_subplot(len(panels) // columns, columns, index + 1), *panel)

    save_figure(discrete.comm, target, ((width + 1.7) * columns, (height + 0.8) * len(panels) / columns), fill)


def plot_field(discrete: DiscreteField, target: Any, part: str, outgoing: bool, component: int | None) -> None:
    """Draw the field with the layer's outline and a colour bar."""
    if part not in _PARTS:
        raise InputError(f"There is no part {part!r} to plot. {choices(part, _PARTS)}")
    count, (take, label) = discrete.medium.slots, _PARTS[part]
    if component is not None and component not in range(count):
        raise InputError(f"The field has no component {component!r}. Count them from 0 to {count - 1}.")
    components = list(range(count)) if component is None else [int(component)]
    views = [sampled(discrete, cut, outgoing) for cut in slices(discrete, both_halves=len(discrete.modes) > 1)]
    # The peaks at point sources and corners are left out of the scale, so that they do not wash out the rest.
    shown = [pixels.field[(pixels.cell_tags == USER) & ~discrete.balls.hold(pixels.slice.points)] for pixels in views]
    sizes, fields = abs(take(np.concatenate(shown))), discrete.medium.fields
    tops, names = np.ones(count), []
    for field in fields:
        own = sizes[:, [index for index in components if index in range(count)[field.slots]]]
        tops[field.slots] = (np.percentile(own[np.isfinite(own)], 99.7) if np.isfinite(own).any() else 0) or 1.0
        names += [f"$u_{axis}$" for axis in "xyz"[: field.components]] if field.equation.vector else ["$u$"]
    names[0] = "$p$" if len(fields) > 1 else names[0]

    def draw(axes: Any, pixels: Pixels, row: int) -> None:
        values = take(pixels.field[..., components[row]])
        top = tops[components[row]]
        colours = {"cmap": "viridis", "vmin": 0} if part == "magnitude" else {"cmap": "RdBu_r", "vmin": -top}
        place = {"extent": pixels.slice.extent, "origin": "lower", "interpolation": "bilinear"}
        image = axes.imshow(values, vmax=top, **place, **colours)
        _frame(axes, pixels, "white" if part == "magnitude" else "black")
        name = ("outgoing " if outgoing else "") + names[components[row]]
        width = 0.045 * max(values.shape[0] / values.shape[1], 0.6)
        axes.figure.colorbar(image, cax=axes.inset_axes([1 + 0.8 * width, 0, width, 1]), label=label.format(name))

    _show(discrete, target, views, len(components), draw)


def _edges(discrete: DiscreteField) -> list[Array]:
    """Return each edge of a 2D mesh as a line: all of them on rank 0, and on the others their own."""
    mesh, along = discrete.mesh, np.linspace(0, 1, 7)[:, None]
    ends = mesh.cell_type.corners[mesh.cell_type.edges]
    points = (ends[:, :1] * (1 - along) + ends[:, 1:] * along).reshape(-1, 2)
    own = mesh.place(np.arange(len(mesh)), points).reshape(-1, len(along), 2)
    return list(np.concatenate(discrete.comm.gather(own) or [own]))


def plot_mesh(discrete: DiscreteField, target: Any) -> None:
    """Draw the cells, with the layer's in grey."""
    views = [sampled(discrete, cut, outgoing=True) for cut in slices(discrete, both_halves=False)]
    edges = _edges(discrete) if discrete.mesh.dim == 2 else []

    def draw(axes: Any, pixels: Pixels, _row: int) -> None:
        from matplotlib.collections import LineCollection

        _frame(axes, pixels)
        if discrete.mesh.dim == 2:
            axes.add_collection(LineCollection(edges, colors=_EDGE_COLOUR, linewidths=0.3), autolim=False)
        else:
            cells = pixels.cells
            _paint(axes, pixels, (cells != np.roll(cells, 1, 0)) | (cells != np.roll(cells, 1, 1)), _EDGE_COLOUR, 0)

    _show(discrete, target, views, 1, draw)
