"""Structured meshes as arrays, with no help from gmsh."""

from itertools import permutations

import numpy as np

from pml_dolfinx.mesh.mesh import Mesh
from pml_dolfinx.mesh.reference import reference_cell

SHAPES = ["triangle", "quadrilateral", "tetrahedron", "hexahedron"]


def lattice(name, count=4):
    cell_type = reference_cell(name)
    dim, shape = cell_type.dim, (count + 1,) * cell_type.dim
    paths = [np.cumsum([np.zeros(dim), *order], axis=0) for order in permutations(np.eye(dim))]
    corners = np.array(paths if cell_type.simplex else [cell_type.corners], dtype=int)
    indices = np.indices((count,) * dim).reshape(dim, -1).T[:, None, None] + corners
    cells = np.ravel_multi_index(tuple(np.moveaxis(indices, -1, 0)), shape).reshape(-1, corners.shape[1])
    return Mesh.straight(cell_type, np.indices(shape).reshape(dim, -1).T * 1.0, cells, np.zeros(len(cells), int))
