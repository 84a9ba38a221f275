"""From a problem's geometry to a tagged mesh that is ready for its layer. All of this runs on one rank."""

import math
from dataclasses import replace

from pml_dolfinx.domain import closing, periodic, thin_walls
from pml_dolfinx.domain.contacts import without_contacts
from pml_dolfinx.domain.domain import Domain
from pml_dolfinx.domain.open_boundary import OpenBoundary
from pml_dolfinx.domain.rollers import faceted_rollers
from pml_dolfinx.domain.summary import GeometrySummary, summarise
from pml_dolfinx.domain.tags import Tags
from pml_dolfinx.geometry.drawing import Drawing
from pml_dolfinx.geometry.filling import filled
from pml_dolfinx.geometry.generation import SPARE_ORDERS, followed, generate, is_discrete, is_meshed
from pml_dolfinx.geometry.loading import gmsh_errors, loaded
from pml_dolfinx.geometry.named_curves import named_curve
from pml_dolfinx.geometry.omissions import sealed_linings, tilted_horizons, unlisted
from pml_dolfinx.geometry.outlines import refuse_crossings
from pml_dolfinx.geometry.periodic import mesh_sides_alike
from pml_dolfinx.geometry.placement import Placement
from pml_dolfinx.geometry.reading import groups_of, read
from pml_dolfinx.geometry.sizes import Sizing, extent
from pml_dolfinx.geometry.tagging import tagged
from pml_dolfinx.mesh.mesh import Mesh
from pml_dolfinx.mesh.pinches import without_pinches
from pml_dolfinx.model.boundaries import DtN
from pml_dolfinx.model.specification import Specification
from pml_dolfinx.support.parallel import Comm, together


def mesh_geometry(spec: Specification, sizing: Sizing | None = None) -> Domain:
    """Mesh the geometry. With no sizing, the mesh is as coarse as the shapes allow, and serves to summary them."""
    with loaded(spec.geometry) as gmsh, gmsh_errors(spec.geometry, "mesh"):
        gmsh.option.setNumber("Mesh.ScalingFactor", gmsh.option.getNumber("Mesh.ScalingFactor") * spec.units.metres)
        tags = Tags(spec, groups_of(gmsh))
        given = is_meshed(gmsh)
        # A script that runs a plugin on its mesh, such as Crack, keeps that mesh and still has its curves.
        follows = not is_discrete(gmsh, tags.dim)
        placement = Placement.of(gmsh, movable=not given, periodic=spec.periodic)
        drawing = Drawing(gmsh)
        if not given:
            mesh_sides_alike(gmsh, tags)
        coarse = sizing is None
        curves = {group: named_curve(gmsh, drawing, group, placement) for group in tags.loaded_curves if coarse}
        if coarse and tags.dim == 2 and not given:
            refuse_crossings(gmsh, drawing, placement)
        sizing = sizing or Sizing({0: math.inf if given else placement.scale * extent(gmsh) / 3})
        for simplices in (False, True):
            if given:
                reading = read(gmsh, tags.groups, simplices, keep_curves=not follows)
                if follows:
                    reading = followed(gmsh, drawing, reading, sizing, placement)
            else:
                reading = generate(gmsh, drawing, tags.groups, replace(sizing, simplices=simplices), placement)
            reading = replace(reading, mesh=placement.mesh(reading.mesh))
            mesh, thickness = tagged(gmsh, reading, tags), None
            omissions = list(unlisted(gmsh, reading, mesh, tags)) if coarse else []
            if tags.drawn:
                mesh, thickness = closing.without_drawn_layer(mesh, tags)
            uncut = periodic.with_periods(mesh, tags)
            mesh = thin_walls.opened(uncut, tags)
            if mesh.cell_type.simplex or not closing.needs_filling(mesh, tags):
                break
    order = sizing.order if follows else mesh.order
    if isinstance(spec.closure, DtN):
        order = max(order, sizing.order)
    size = max(sizing.sizes.values())

    def fill(_: OpenBoundary) -> Mesh:
        """Fill the gap before cutting, since gmsh cannot mesh between the two faces of a wall."""
        return thin_walls.opened(filled(OpenBoundary(uncut, tags), size), tags)

    mesh = closing.ready(mesh, tags, fill, order + SPARE_ORDERS)
    if coarse:
        omissions += [*tilted_horizons(uncut, tags), *faceted_rollers(uncut, tags), *sealed_linings(uncut, tags)]
    mesh = without_contacts(without_pinches(mesh), tags, sizing.deviation)
    return Domain(mesh, tags, given, order, thickness, tuple(omissions), curves, shape_error=reading.shape_error)


def load_geometry(comm: Comm, spec: Specification) -> tuple[Domain | None, GeometrySummary, Tags]:
    """Mesh a geometry coarsely on rank 0, which keeps that mesh, and tell every rank what it found."""
    coarse = summary = None
    with together(comm):
        if comm.rank == 0:
            coarse = mesh_geometry(spec)
            summary = summarise(coarse)
    summary = comm.bcast(summary)
    return coarse, summary, Tags(spec, summary.groups)
