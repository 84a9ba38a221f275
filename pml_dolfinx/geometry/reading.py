"""Taking the mesh out of gmsh, as a mesh of one cell shape."""

from functools import cache
from typing import Any

import numpy as np

from pml_dolfinx.domain.tags import UNTAGGED, Groups
from pml_dolfinx.errors import InputError
from pml_dolfinx.geometry.named_points import named_points
from pml_dolfinx.geometry.placement import axes_of
from pml_dolfinx.mesh.curving import with_node_offsets
from pml_dolfinx.mesh.mesh import Mesh
from pml_dolfinx.mesh.reference import ReferenceCell, reference_cell
from pml_dolfinx.mesh.topology import identify
from pml_dolfinx.support.arrays import Array, shown
from pml_dolfinx.support.frozen import frozen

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


def groups_of(gmsh: Any) -> Groups:
    """Return the physical groups of the current model. MED pads their names with spaces."""
    dim = gmsh.model.getDimension()
    regions, boundaries, curves, points = (
        {tag: gmsh.model.getPhysicalName(d, tag).strip() for _, tag in gmsh.model.getPhysicalGroups(d)}
        for d in (dim, dim - 1, 1, 0)
    )
    return Groups(dim, regions or {UNTAGGED: ""}, boundaries, curves if dim == 3 else {}, points, named_points(gmsh))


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
def _simplices(cell_type: ReferenceCell, ranks: tuple[int, ...]) -> Array:
    """Split a cell by joining its lowest vertex to the faces that lack it. Neighbours then split shared faces alike."""

    def pulled(dim: int, corners: list[int]) -> list[list[int]]:
        if len(corners) == dim + 1:
            return [corners]
        apex = min(corners, key=lambda corner: ranks[corner])
        faces = [face for face in cell_type.topology[dim - 1] if apex not in face and set(face) <= set(corners)]
        return [[apex, *simplex] for face in faces for simplex in pulled(dim - 1, face)]

    return np.array(pulled(cell_type.dim, list(range(len(ranks)))))


@frozen
class _Block:
    """Elements of one gmsh type, each of which gives a cell in the same way."""

    kind: int
    order: int
    nodes: Array
    corners: Array
    """Which of an element's nodes are the cell's corners."""
    reference: Array
    """Where those lie in gmsh's reference element."""

    @property
    def oriented(self) -> Array:
        """The corners, in an order that turns as the element does. Splitting may have reversed a triangle."""
        dim = self.reference.shape[1]
        reverse = len(self.corners) == 3 and np.linalg.det(self.reference[1 : dim + 1] - self.reference[0]) < 0
        return self.corners[::-1] if reverse else self.corners


def _blocks(gmsh: Any, dim: int, entity: int, split: bool) -> list[_Block]:
    blocks = []
    kinds, _, nodes = gmsh.model.mesh.getElements(dim, entity)
    for kind, flat in zip(kinds, nodes, strict=True):
        _, _, order, count, local, primary = gmsh.model.mesh.getElementProperties(kind)
        name, ordering = _KINDS[dim, primary]
        rows, corners = flat.astype(np.int64).reshape(-1, count), np.array(ordering)
        local, cell_type = np.reshape(local, (count, dim)), reference_cell(name)
        if cell_type.simplex or not split:
            blocks.append(_Block(kind, order, rows, corners, local[corners]))
            continue
        total_order = 1 if (dim, order) == (2, 1) else 2 * order
        patterns, which = np.unique(rows[:, corners].argsort(axis=1).argsort(axis=1), axis=0, return_inverse=True)
        for index, pattern in enumerate(patterns):
            simplices = corners[_simplices(cell_type, tuple(pattern))]
            blocks += [_Block(kind, total_order, rows[which == index], own, local[own]) for own in simplices]
    return blocks


@frozen
class GmshMesh:
    """A mesh with no tags yet, and its link to the gmsh model.

    Attributes:
        mesh: The cells.
        entities: The gmsh surface or volume of each cell.
        tags: The gmsh node of each vertex, in rising order.
        shape_error: The relative error of a field that is to be expected from cells that had to be straightened.
    """

    mesh: Mesh
    entities: Array
    tags: Array
    shape_error: float = 0.0

    def parts(self, gmsh: Any, dim: int, entity: int) -> Array:
        """Return the vertices of the edges or faces on a gmsh entity that belong to the mesh, oriented as in gmsh."""
        width = len(self.mesh.cell_type.part(dim).corners)
        blocks = [b for b in _blocks(gmsh, dim, entity, self.mesh.cell_type.simplex) if len(b.corners) == width]
        nodes = np.concatenate([np.zeros((0, width), dtype=np.int64), *(b.nodes[:, b.oriented] for b in blocks)])
        vertices = np.minimum(np.searchsorted(self.tags, nodes), len(self.tags) - 1)
        return vertices[(self.tags[vertices] == nodes).all(axis=1)]


def read(gmsh: Any, groups: Groups, simplices: bool, keep_curves: bool) -> GmshMesh:
    """Read the current mesh. Mixed cells, prisms and pyramids are split into simplices, and so are all if asked."""
    dim = groups.dim
    names = {
        _KINDS[dim, gmsh.model.mesh.getElementProperties(kind)[5]][0] for kind in gmsh.model.mesh.getElementTypes(dim)
    }
    if not names:
        raise InputError(
            "The mesh has no cells. Mesh the geometry, and give the region a physical group before saving."
        )
    split = simplices or names not in ({"quadrilateral"}, {"hexahedron"})
    cell_type = reference_cell(("triangle", "tetrahedron")[dim - 2] if split else names.pop())
    blocks = [(entity, b) for _, entity in gmsh.model.getEntities(dim) for b in _blocks(gmsh, dim, entity, split)]
    entities = np.concatenate([np.full(len(b.nodes), entity) for entity, b in blocks])
    regions = np.concatenate([np.full(len(b.nodes), region_of(gmsh, groups, entity)) for entity, b in blocks])
    corners = np.concatenate([b.nodes[:, b.corners] for _, b in blocks])

    all_tags, coordinates, _ = gmsh.model.mesh.getNodes(returnParametricCoord=False)
    order = np.argsort(all_tags)
    all_tags, coordinates = all_tags[order].astype(np.int64), coordinates.reshape(-1, 3)[order]
    axes = axes_of(gmsh)
    coordinates = coordinates[:, [*axes, *{0, 1, 2}.difference(axes)]]
    tags, cells = np.unique(corners, return_inverse=True)
    points = coordinates[np.searchsorted(all_tags, tags)]
    if not np.isfinite(points).all():
        raise InputError("The mesh has nodes whose coordinates are not finite. Mesh it again.")
    if dim == 2 and np.ptp(points[:, 2]) > 1e-9 * np.ptp(points, axis=0).max():
        raise InputError(
            "The geometry has surfaces but no volume, and does not lie in a plane of constant x, y or z. "
            "Draw a 2D problem in one of those; give a 3D problem a volume in a physical group."
        )
    mesh = Mesh.straight(cell_type, points[:, :dim].copy(), cells.reshape(corners.shape), regions)
    _refuse_twins(mesh, groups)
    if keep_curves and (degree := max(b.order for _, b in blocks)) > 1:
        linear = cell_type.values(1, cell_type.nodes(degree))
        node_offsets = []
        for _, b in blocks:
            local = np.pad(linear @ b.reference, ((0, 0), (0, 3 - dim)))
            basis = np.reshape(
                gmsh.model.mesh.getBasisFunctions(b.kind, local.ravel(), "Lagrange")[1], (len(linear), -1)
            )
            x = coordinates[np.searchsorted(all_tags, b.nodes), :dim]
            x = x - x[:, :1]
            node_offsets.append(basis @ x - linear @ x[:, b.corners])
        mesh = with_node_offsets(mesh.with_order(degree), np.arange(len(mesh)), np.concatenate(node_offsets))
    return GmshMesh(mesh, entities, tags)


def _refuse_twins(mesh: Mesh, groups: Groups) -> None:
    numbers = identify(mesh.cells)
    twins = np.flatnonzero(numbers == np.bincount(numbers).argmax())
    if len(twins) > 1:
        names = " and ".join(repr(groups.regions[tag] or tag) for tag in mesh.regions[twins].tolist())
        raise InputError(
            f"The cell at {shown(mesh.centres[twins[0]])} is there twice, in the physical groups {names}. "
            "Keep each cell in one region only."
        )
