"""Taking the mesh out of gmsh, as a grid of one cell shape."""

from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np

from pml_dolfinx.arrays import Array, shown
from pml_dolfinx.meshing.curving import with_bulges
from pml_dolfinx.meshing.grid import Grid
from pml_dolfinx.meshing.reference import Shape, shape_named
from pml_dolfinx.meshing.topology import identify
from pml_dolfinx.model.errors import InputError

UNTAGGED = 0
"""The region of a geometry that has no physical regions at all."""

# For a dimension and a number of corners: Basix's name of the cell, and gmsh's corners in Basix's order.
_KINDS = {
    (1, 2): ("interval", [0, 1]),
    (2, 3): ("triangle", [0, 1, 2]),
    (2, 4): ("quadrilateral", [0, 1, 3, 2]),
    (3, 4): ("tetrahedron", [0, 1, 2, 3]),
    (3, 5): ("pyramid", [0, 1, 3, 2, 4]),
    (3, 6): ("prism", [0, 1, 2, 3, 4, 5]),
    (3, 8): ("hexahedron", [0, 1, 3, 2, 4, 5, 7, 6]),
}


@dataclass(frozen=True)
class Groups:
    """The physical groups of a geometry, by number. An unnamed one has the name ""."""

    dim: int
    regions: dict[int, str]
    boundaries: dict[int, str]


def groups_of(gmsh: Any) -> Groups:
    """Return the physical groups of the current model."""
    dim = gmsh.model.getDimension()
    regions, boundaries = (
        {tag: gmsh.model.getPhysicalName(d, tag) for _, tag in gmsh.model.getPhysicalGroups(d)} for d in (dim, dim - 1)
    )
    return Groups(dim, regions or {UNTAGGED: ""}, boundaries)


def region_of(gmsh: Any, groups: Groups, entity: int) -> int:
    """Return the one region that a surface or volume belongs to."""
    tags = sorted({abs(int(tag)) for tag in gmsh.model.getPhysicalGroupsForEntity(groups.dim, entity)})
    if len(tags) == 1 or UNTAGGED in groups.regions:
        return tags[0] if tags else UNTAGGED
    kind = "Surface" if groups.dim == 2 else "Volume"
    if not tags:
        raise InputError(f"{kind} {entity} is in no physical group, so its cells have no region. Add it to one.")
    names = " and ".join(repr(groups.regions[tag] or tag) for tag in tags)
    raise InputError(f"{kind} {entity} is in the physical groups {names}. Keep each cell in one region only.")


@cache
def _simplices(shape: Shape, ranks: tuple[int, ...]) -> Array:
    """Split a cell by joining its lowest vertex to the faces that lack it. Neighbours then split shared faces alike."""

    def pulled(dim: int, corners: list[int]) -> list[list[int]]:
        if len(corners) == dim + 1:
            return [corners]
        apex = min(corners, key=lambda corner: ranks[corner])
        faces = [face for face in shape.topology[dim - 1] if apex not in face and set(face) <= set(corners)]
        return [[apex, *simplex] for face in faces for simplex in pulled(dim - 1, face)]

    return np.array(pulled(shape.dim, list(range(len(ranks)))))


@dataclass(frozen=True)
class _Block:
    """Elements of one gmsh type, each of which gives a cell in the same way."""

    kind: int
    order: int
    nodes: Array
    corners: Array
    """Which of an element's nodes are the cell's corners."""
    reference: Array
    """Where those lie in gmsh's reference element."""


def _blocks(gmsh: Any, dim: int, entity: int, split: bool) -> list[_Block]:
    blocks = []
    kinds, _, nodes = gmsh.model.mesh.getElements(dim, entity)
    for kind, flat in zip(kinds, nodes, strict=True):
        _, _, order, count, local, primary = gmsh.model.mesh.getElementProperties(kind)
        name, ordering = _KINDS[dim, primary]
        rows, corners = flat.astype(np.int64).reshape(-1, count), np.array(ordering)
        local, shape = np.reshape(local, (count, dim)), shape_named(name)
        if shape.simplex or not split:
            blocks.append(_Block(kind, order, rows, corners, local[corners]))
            continue
        total_order = 1 if (dim, order) == (2, 1) else 2 * order
        patterns, which = np.unique(rows[:, corners].argsort(axis=1).argsort(axis=1), axis=0, return_inverse=True)
        for index, pattern in enumerate(patterns):
            simplices = corners[_simplices(shape, tuple(pattern))]
            blocks += [_Block(kind, total_order, rows[which == index], own, local[own]) for own in simplices]
    return blocks


@dataclass(frozen=True)
class Reading:
    """A grid with no labels yet, and its link to the gmsh model.

    Attributes:
        grid: The cells.
        entities: The gmsh surface or volume of each cell.
        tags: The gmsh node of each vertex, in rising order.
        height: The z of a plane mesh.
    """

    grid: Grid
    entities: Array
    tags: Array
    height: float

    def parts(self, gmsh: Any, dim: int, entity: int) -> Array:
        """Return the vertices of the edges or faces on a gmsh entity that belong to the grid."""
        width = len(self.grid.shape.part(dim).corners)
        blocks = [b for b in _blocks(gmsh, dim, entity, self.grid.shape.simplex) if len(b.corners) == width]
        nodes = np.concatenate([np.zeros((0, width), dtype=np.int64), *(b.nodes[:, b.corners] for b in blocks)])
        vertices = np.minimum(np.searchsorted(self.tags, nodes), len(self.tags) - 1)
        return vertices[(self.tags[vertices] == nodes).all(axis=1)]


def read(gmsh: Any, groups: Groups, simplices: bool, keep_curves: bool) -> Reading:
    """Read the current mesh. Mixed cells, prisms and pyramids are split into simplices, and so are all if asked."""
    dim, mesh = groups.dim, gmsh.model.mesh
    names = {_KINDS[dim, mesh.getElementProperties(kind)[5]][0] for kind in mesh.getElementTypes(dim)}
    if not names:
        raise InputError(
            "The mesh has no cells. Mesh the geometry, and give the region a physical group before saving."
        )
    split = simplices or names not in ({"quadrilateral"}, {"hexahedron"})
    shape = shape_named(("triangle", "tetrahedron")[dim - 2] if split else names.pop())
    blocks = [(entity, b) for _, entity in gmsh.model.getEntities(dim) for b in _blocks(gmsh, dim, entity, split)]
    entities = np.concatenate([np.full(len(b.nodes), entity) for entity, b in blocks])
    regions = np.concatenate([np.full(len(b.nodes), region_of(gmsh, groups, entity)) for entity, b in blocks])
    corners = np.concatenate([b.nodes[:, b.corners] for _, b in blocks])

    all_tags, coordinates, _ = mesh.getNodes(returnParametricCoord=False)
    order = np.argsort(all_tags)
    all_tags, coordinates = all_tags[order].astype(np.int64), coordinates.reshape(-1, 3)[order]
    tags, cells = np.unique(corners, return_inverse=True)
    points = coordinates[np.searchsorted(all_tags, tags)]
    if not np.isfinite(points).all():
        raise InputError("The mesh has nodes whose coordinates are not finite. Mesh it again.")
    if dim == 2 and np.ptp(points[:, 2]) > 1e-9 * np.ptp(points, axis=0).max():
        raise InputError(
            "The geometry has surfaces but no volume, and does not lie in a plane of constant z. "
            "Draw a 2D problem in the xy plane; give a 3D problem a volume in a physical group."
        )
    grid = Grid.straight(shape, points[:, :dim].copy(), cells.reshape(corners.shape), regions)
    _refuse_twins(grid, groups)
    if keep_curves and (degree := max(b.order for _, b in blocks)) > 1:
        linear = shape.values(1, shape.nodes(degree))
        bulges = []
        for _, b in blocks:
            local = np.pad(linear @ b.reference, ((0, 0), (0, 3 - dim)))
            basis = np.reshape(mesh.getBasisFunctions(b.kind, local.ravel(), "Lagrange")[1], (len(linear), -1))
            x = coordinates[np.searchsorted(all_tags, b.nodes), :dim]
            x = x - x[:, :1]
            bulges.append(basis @ x - linear @ x[:, b.corners])
        grid = with_bulges(grid.with_order(degree), np.arange(len(grid)), np.concatenate(bulges))
    return Reading(grid, entities, tags, float(points[0, 2]))


def _refuse_twins(grid: Grid, groups: Groups) -> None:
    numbers = identify(grid.cells)
    twins = np.flatnonzero(numbers == np.bincount(numbers).argmax())
    if len(twins) > 1:
        names = " and ".join(repr(groups.regions[tag] or tag) for tag in grid.regions[twins].tolist())
        raise InputError(
            f"The cell at {shown(grid.centres[twins[0]])} is there twice, in the physical groups {names}. "
            "Keep each cell in one region only."
        )
