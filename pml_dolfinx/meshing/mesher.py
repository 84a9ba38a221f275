"""From a problem's geometry to a labelled grid that is ready for its layer. All of this runs on one rank."""

import math
from dataclasses import dataclass, replace
from functools import cached_property

from pml_dolfinx.meshing import closing, curving
from pml_dolfinx.meshing.following import following_geometry
from pml_dolfinx.meshing.generation import SPARE_ORDERS, Sizing, extent, generate, is_discrete, is_meshed
from pml_dolfinx.meshing.grid import Grid
from pml_dolfinx.meshing.labelling import labelled
from pml_dolfinx.meshing.layout import Layout
from pml_dolfinx.meshing.loading import blamed_on, loaded
from pml_dolfinx.meshing.outlines import refuse_crossings
from pml_dolfinx.meshing.pinches import without_pinches
from pml_dolfinx.meshing.placement import Placement
from pml_dolfinx.meshing.reading import groups_of, read
from pml_dolfinx.model.boundaries import DtN
from pml_dolfinx.model.statement import Statement


@dataclass(frozen=True)
class Meshed:
    """A grid without its layer.

    Attributes:
        grid: The user's region, and what fills it out to a convex shape.
        layout: The user's names, resolved.
        given: Whether the cells came from the user, and so cannot be made anew.
        order: The order of geometry to solve with. The grid's own is higher where it only approximates a shape.
        drawn_thickness: The thickness of a layer that the user drew.
    """

    grid: Grid
    layout: Layout
    given: bool
    order: int
    drawn_thickness: float | None

    @cached_property
    def roughness(self) -> float:
        """How far the geometry that is solved with strays from the true one."""
        return float(curving.roughness(self.grid, self.order).max())


def mesh(statement: Statement, sizing: Sizing | None = None) -> Meshed:
    """Mesh the geometry. With no sizing, the mesh is as coarse as the shapes allow, and serves to survey them."""
    with loaded(statement.geometry) as gmsh, blamed_on(statement.geometry, "mesh"):
        layout = Layout(statement, groups_of(gmsh))
        given = is_meshed(gmsh)
        # A script that runs a plugin on its mesh, such as Crack, keeps that mesh and still has its curves.
        follows = not is_discrete(gmsh, layout.dim)
        placement = Placement.of(gmsh, movable=not given)
        if sizing is None and layout.dim == 2 and not given:
            refuse_crossings(gmsh, placement)
        sizing = sizing or Sizing({0: math.inf if given else placement.scale * extent(gmsh) / 3})
        for simplices in (False, True):
            if given:
                reading = read(gmsh, layout.groups, simplices, keep_curves=not follows)
                if follows:
                    reading = replace(reading, grid=following_geometry(gmsh, reading, sizing.order + SPARE_ORDERS))
            else:
                reading = generate(gmsh, layout.groups, replace(sizing, simplices=simplices), placement)
            reading = replace(reading, grid=placement.grid(reading.grid))
            grid, thickness = labelled(gmsh, reading, layout), None
            if layout.drawn:
                grid, thickness = closing.without_drawn_layer(grid, layout)
            if grid.shape.simplex or not closing.needs_filling(grid, layout):
                break
    order = sizing.order if follows else grid.order
    if isinstance(statement.closure, DtN):
        order = max(order, sizing.order)
    grid = closing.ready(grid, layout, max(sizing.sizes.values()), order + SPARE_ORDERS)
    return Meshed(without_pinches(grid), layout, given, order, thickness)
