"""Walls of no thickness: interior facets with a condition on the flux, across which the field may jump.

The mesh is cut open along them, so that each face is an ordinary boundary.
"""

from dataclasses import replace

import numpy as np

from pml_dolfinx.domain.tags import Tags
from pml_dolfinx.errors import InputError
from pml_dolfinx.mesh.locate import locate
from pml_dolfinx.mesh.mesh import BACK, FRONT, NONE, Mesh
from pml_dolfinx.mesh.periodic import Lattice
from pml_dolfinx.mesh.pinches import cut_open
from pml_dolfinx.mesh.topology import find
from pml_dolfinx.model.boundaries import Impedance, Neumann, Velocity
from pml_dolfinx.support.arrays import Array, norms, shown, unit

KINDS = (Neumann, Velocity, Impedance)
"""The conditions that make an interior curve or surface a thin wall. Dirichlet needs no cut."""

_ROUNDING = 1e-12
"""A point this close to a flat wall, as a share of its coordinates, is on it."""


def with_faces(mesh: Mesh, chosen: Array, elements: Array) -> Mesh:
    """Tell the front of some interior facets from the back, by the order of the vertices of gmsh's `elements`.

    The normal follows the right-hand rule on a surface, and points to the right of a curve.
    """
    cells, facets = np.nonzero(chosen)
    x = mesh.points[elements[find(mesh.facet_vertices(cells, facets), elements)]]
    second = x[:, 2] - x[:, 0] if mesh.dim == 3 else np.array([0, 0, 1])
    along = np.pad(x[:, 1] - x[:, 0], ((0, 0), (0, 3 - mesh.dim)))
    outward = mesh.normals(cells, facets, mesh.facet_type.midpoint)[1][:, 0]
    faces = mesh.wall_faces.copy()
    faces[cells, facets] = np.where((np.cross(along, second)[:, : mesh.dim] * outward).sum(axis=1) < 0, FRONT, BACK)
    return replace(mesh, wall_faces=faces)


def opened(mesh: Mesh, tags: Tags) -> Mesh:
    """Return the mesh cut open along its thin walls."""
    walls = tags.facet_tags(*KINDS)
    return cut_open(mesh, walls) if (np.isin(mesh.facet_tags, walls) & (mesh.across >= 0)).any() else mesh


def _joints(mesh: Mesh) -> tuple[Array, Array, Array]:
    """Return the pairs of ridges at which facets of thin walls meet, their (cell, facet), and if they fold back."""
    walls = np.argwhere(mesh.wall_faces != 0)
    corners = np.array(mesh.cell_type.facet.topology[-2])
    ridges = mesh.facet_vertices(*walls.T)[:, corners].reshape(-1, corners.shape[1])
    normals = mesh.normals(walls[:, 0], walls[:, 1], mesh.cell_type.facet.corners)[1][:, corners].mean(axis=2)
    normals, numbers = unit(normals.reshape(-1, mesh.dim)), Lattice.of(mesh).identify(ridges)
    order = np.argsort(numbers, kind="stable")
    pairs = np.column_stack([order[:-1], order[1:]])[np.diff(numbers[order]) == 0]
    # The two faces at a free edge have opposite normals, up to how they are curved.
    return ridges[pairs], walls[pairs // len(corners)], norms(normals[pairs].sum(axis=1)) < 0.2


def free_edges(mesh: Mesh) -> Array:
    """Return the vertices on the free edges of thin walls, where the field goes as the root of the distance."""
    if not mesh.wall_faces.any():
        return np.zeros(0, dtype=int)
    ridges, _, folded = _joints(mesh)
    return np.unique(ridges[folded])


def reversals(mesh: Mesh, tags: Tags) -> dict[int, Array]:
    """Return a point for each moving thin wall at which its normal changes sides."""
    if not mesh.wall_faces.any():
        return {}
    ridges, sides, folded = _joints(mesh)
    facet_tags, faces = (array[sides[..., 0], sides[..., 1]] for array in (mesh.facet_tags, mesh.wall_faces))
    moving = np.isin(facet_tags[:, 0], tags.facet_tags(Velocity)) & (facet_tags[:, 0] == facet_tags[:, 1])
    rows = np.flatnonzero(moving & ~folded & (faces[:, 0] != faces[:, 1]))
    return {int(facet_tags[row, 0]): mesh.points[ridges[row, 0]].mean(axis=0) for row in rows}


def touched(mesh: Mesh, x: Array, slack: float) -> Array:
    """Return the tag of the thin wall that each point lies on, or −1. `slack` is how far a curved one may stray."""
    return lying_on(mesh, mesh.wall_faces != 0, x, slack)


def lying_on(mesh: Mesh, chosen: Array, x: Array, slack: float) -> Array:
    """Return the tag of the chosen facet that each point lies on, or `NONE`."""
    result = np.full(len(x), NONE)
    for facet, cells in mesh.by_facet(chosen):
        rounding = _ROUNDING * float(abs(mesh.points).max())
        found, reference, distance = locate(mesh, x, slack + rounding, cells)
        near = np.flatnonzero(np.isfinite(distance))
        corners = mesh.cell_type.facets[facet]
        weights = mesh.cell_type.values(1, mesh.cell_type.nearest(reference[near]))[:, corners] + 1e-300
        feet = weights / weights.sum(axis=1, keepdims=True) @ mesh.cell_type.corners[corners]
        gaps = norms(mesh.place(found[near], feet[:, None])[:, 0] - x[near])
        on = near[gaps <= rounding + slack * (mesh.offset_rows[found[near]] >= 0)]
        result[on] = mesh.facet_tags[found[on], facet]
    return result


def refuse_ambiguous(walls: Array, x: Array, tags: Tags, what: str) -> None:
    """Refuse the points that `touched` found on a wall."""
    for index in np.flatnonzero(walls >= 0):
        raise InputError(
            f"The {what} at {shown(x[index])} is on {tags.boundary_name(walls[index])}, a wall of no thickness with "
            "another field on each face. Move it a little to the side that you mean."
        )
