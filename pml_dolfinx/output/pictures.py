"""Pictures of the field and of the mesh."""

import os
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from pml_dolfinx.errors import InputError, choices
from pml_dolfinx.fem.discrete_field import DiscreteField
from pml_dolfinx.mesh.mesh import LAYER, USER
from pml_dolfinx.output.charts import save_figure
from pml_dolfinx.output.slices import Pixels, sampled, slices
from pml_dolfinx.quantities import derived
from pml_dolfinx.support.arrays import Array

_PARTS: dict[str, tuple[Callable[[Array], Array], str]] = {
    "real": (np.real, "Re {}"),
    "imaginary": (np.imag, "Im {}"),
    "magnitude": (np.abs, "|{}|"),
}
_SYMBOLS = {"gradient": r"(\nabla u)", "velocity": "v", "displacement": "u", "stress": r"\sigma", "intensity": "I"}
_LAYER_COLOUR, _OTHER_MEDIUM_COLOUR, _EDGE_COLOUR = "#dcdcdc", "#e9e2cf", "#1f4e79"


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
    columns = min(rows, 3 if rows != 4 else 2) if len(views) == 1 and aspect > 0.7 else len(views)
    lines = -(-len(panels) // columns)

    def fill(figure: Any) -> None:
        for index, panel in enumerate(panels):
            draw(figure.add_subplot(lines, columns, index + 1), *panel)

    save_figure(discrete.comm, target, ((width + 1.7) * columns, (height + 0.8) * lines), fill)


class _Panel(NamedTuple):
    """One panel: its place along the last axis of `Pixels.field`, its name, and which panels share its colour scale."""

    place: int
    name: str
    scale: int


def _components(discrete: DiscreteField, quantity: str, axes: str) -> list[_Panel]:
    """Return what there is to draw. A stress is symmetric, so half of it will do."""
    medium = discrete.medium
    if quantity == "field":
        scalar = "$p$" if len(medium.fields) > 1 else "$u$"
        names = [[f"$u_{axis}$" for axis in axes] if item.equation.vector else [scalar] for item in medium.fields]
        scaled = ((name, scale) for scale, group in enumerate(names) for name in group)
        return [_Panel(place, *item) for place, item in enumerate(scaled)]
    return [
        _Panel(place, f"${_SYMBOLS[quantity]}_{{{''.join(axes[axis] for axis in index)}}}$", 0)
        for place, index in enumerate(np.ndindex(derived.shape_of(medium, quantity)))
        if quantity != "stress" or index[0] <= index[1]
    ]


def plot_field(
    discrete: DiscreteField, target: Any, part: str, outgoing: bool, component: int | None, quantity: str = "field"
) -> None:
    """Draw the field or a derived quantity, with the layer's outline and a colour bar."""
    if part not in _PARTS:
        raise InputError(f"There is no part {part!r} to plot. {choices(part, _PARTS)}")
    if quantity == "intensity" and part == "imaginary":
        raise InputError("The intensity is real. Plot its part 'real' or 'magnitude'.")
    take, label = _PARTS[part]
    label = "{}" if (quantity, part) == ("intensity", "real") else label
    both_halves, coordinates = len(discrete.modes) > 1, discrete.coordinates
    axes_names = "rφz" if coordinates.revolved and not both_halves else "xyz"[: coordinates.space_dim]
    components = _components(discrete, quantity, axes_names)
    if component is not None and component not in range(len(components)):
        raise InputError(f"The {quantity} has no component {component!r}. Count them from 0 to {len(components) - 1}.")
    components = components if component is None else [components[int(component)]]
    views = [sampled(discrete, cut, outgoing, quantity) for cut in slices(discrete, both_halves)]
    # The peaks at point sources and corners are left out of the scale, so that they do not wash out the rest.
    shown = [
        pixels.field[(pixels.cell_tags == USER) & ~discrete.balls.contain(pixels.slice.points)] for pixels in views
    ]
    values, tops = np.concatenate(shown), {}
    for scale in {item.scale for item in components}:
        own = abs(take(values[:, [item.place for item in components if item.scale == scale]]))
        tops[scale] = (np.percentile(own[np.isfinite(own)], 99.7) if np.isfinite(own).any() else 0) or 1.0
    # Around an axis, the components across the plane of the picture often vanish by symmetry.
    stirred = [item for item in components if (abs(values[:, item.place]) > 1e-9 * tops[item.scale]).any()]
    components = stirred if coordinates.revolved and stirred else components

    def draw(axes: Any, pixels: Pixels, row: int) -> None:
        item = components[row]
        values, top = take(pixels.field[..., item.place]), tops[item.scale]
        colours = {"cmap": "viridis", "vmin": 0} if part == "magnitude" else {"cmap": "RdBu_r", "vmin": -top}
        place = {"extent": pixels.slice.extent, "origin": "lower", "interpolation": "bilinear"}
        image = axes.imshow(values, vmax=top, **place, **colours)
        _paint(axes, pixels, (pixels.cell_tags == USER) & np.isnan(values), _OTHER_MEDIUM_COLOUR, -1)
        _frame(axes, pixels, "white" if part == "magnitude" else "black")
        name = ("outgoing " if outgoing else "") + item.name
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
