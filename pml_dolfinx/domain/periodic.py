"""The periodic sides of a fresh mesh: finding their shifts, and refusing sides or open boundaries that do not fit."""

from dataclasses import replace

import numpy as np

from pml_dolfinx.domain.open_boundary import OpenBoundary
from pml_dolfinx.domain.tags import Tags
from pml_dolfinx.errors import InputError
from pml_dolfinx.mesh.mesh import OPEN, Mesh, Period
from pml_dolfinx.mesh.periodic import Lattice, match, paired_vertices
from pml_dolfinx.model.boundaries import Sommerfeld
from pml_dolfinx.support.arrays import norms, shown, unit

_MATCHING = 1e-5
"""How far a node may be from the copy of its match, as a share of its cell. Mesh files may have as few as 7 digits."""

_FACETED = 0.3
"""How far the normals of a cylinder's flat facets may lean along its axis."""


def with_periods(mesh: Mesh, tags: Tags) -> Mesh:
    """Return the mesh with its periods, and with the vertices of each second side exactly on those of the first."""
    for pair in tags.periodic_pairs:
        period = _period(mesh, tags, *pair)
        first, second = paired_vertices(mesh, period)
        points = mesh.points.copy()
        points[second] = points[first] + period.shift
        mesh = replace(mesh, points=points, periods=(*mesh.periods, period))
    if mesh.periods:
        _check_cell(mesh, tags)
    return mesh


def _period(mesh: Mesh, tags: Tags, first: int, second: int) -> Period:
    sides = [np.nonzero(mesh.facet_tags == side) for side in (first, second)]
    names = f"The periodic sides {tags.boundaries[first].name!r} and {tags.boundaries[second].name!r}"
    advice = "Mesh them with gmsh's Periodic Curve or Periodic Surface, or give the .geo file in place of the mesh."
    (here, inward), (there, outward) = (
        mesh.normals(cells, facets, mesh.cell_type.facet.nodes(2)) for cells, facets in sides
    )
    if len(here) != len(there) or not len(here):
        raise InputError(f"{names} do not match: they have {len(here)} and {len(there)} facets. {advice}")
    vertices = [mesh.points[mesh.facet_vertices(*side)] for side in sides]
    shift = (vertices[1] - vertices[0]).mean(axis=(0, 1))
    nodes, gaps = match(here, there - shift)
    gaps = gaps / mesh.sizes[sides[1][0], None]
    if gaps.max() > _MATCHING:
        place = shown(there.reshape(-1, mesh.dim)[gaps.argmax()])
        raise InputError(f"{names} do not match: no shift takes a node of the first to {place}. {advice}")
    if norms(inward.reshape(-1, mesh.dim)[nodes] + outward).max() > 0.1 or norms(shift) < 1e-9 * mesh.diameter:
        raise InputError(f"{names} are not opposite sides of the region. Name the two between which it repeats.")
    return Period(first, second, shift)


def _check_cell(mesh: Mesh, tags: Tags) -> None:
    """Refuse an open boundary whose copies do not join up smoothly."""
    along = unit(np.array([period.shift for period in mesh.periods]))
    if np.linalg.svd(along, compute_uv=False).min() < 1e-6:
        raise InputError("Both pairs of periodic sides repeat in the same direction. Join them into one pair.")
    x, normals = OpenBoundary(mesh, tags, (OPEN, *tags.facet_tags(Sommerfeld))).samples
    leaning = abs(normals @ along.T).max(axis=-1)
    if leaning.max(initial=0) > (1e-6 if len(along) == mesh.dim - 1 else _FACETED):
        raise InputError(
            f"At {shown(x.reshape(-1, mesh.dim)[leaning.argmax()])} the open boundary is not parallel to the direction "
            "in which the periodic cell repeats. Draw it straight from one periodic side to the other."
        )


def with_matching_layer(open_boundary: OpenBoundary) -> Mesh:
    """Return the mesh with the layer's directions. The copies of a vertex have one, so that its sides match too.

    They are square to the lattice even if the sides are slanted. A stretch along it would make some orders grow.
    """
    if not open_boundary.takes_a_layer:
        raise InputError(
            f"The open boundary {open_boundary.tags.open_name} of a periodic cell is not convex. Draw a box around it."
        )
    mesh = open_boundary.with_directions()
    shifts, directions = np.array([period.shift for period in mesh.periods]), mesh.directions[Lattice.of(mesh).classes]
    return replace(mesh, directions=directions - directions @ np.linalg.pinv(shifts) @ shifts)
