"""The load of a source on a curve in 3D, by a quadrature that follows the cells which the curve runs through.

The quadrature is a row of point sources, many to a cell, whose field is the curve's from a small part of a cell away.
The reference has another row, so what is left of that error is in the estimate.
"""

import numpy as np

from pml_dolfinx.domain.coordinates import outside
from pml_dolfinx.mesh.distribution import MeshPart, owned_points
from pml_dolfinx.physics.distributed import LineLoad
from pml_dolfinx.support.arrays import Array, batches
from pml_dolfinx.support.parallel import Comm

_PIECES_PER_CELL = 4


def line_loads(comm: Comm, part: MeshPart, degree: int, line: LineLoad) -> tuple[Array, Array]:
    """Return this rank's cells that a source lies in, and their loads, (cells, nodes, components). It is collective."""
    curve, mesh, regions = line.curve, part.mesh, line.field.regions
    while True:
        x, sizes = curve.at(np.array([-0.9, 0, 0.9])), np.zeros(3 * len(curve.pieces))
        own, cells, _, lost = owned_points(comm, part, x.reshape(-1, 3), regions)
        sizes[own] = mesh.sizes[cells]
        if len(lost):
            raise outside("source on a curve", x.reshape(-1, 3), lost[0], 0)
        if not (long := _PIECES_PER_CELL * curve.lengths > comm.allreduce(sizes).reshape(-1, 3).min(axis=1)).any():
            break
        curve = curve.halved(long)
    x, weights = curve.quadrature(degree + 1)
    own, cells, reference, lost = owned_points(comm, part, x, regions)
    if len(lost):
        raise outside("source on a curve", x, lost[0], 0)
    strengths = (line.strength(x) * weights[:, None])[own]
    cells, rows = np.unique(cells, return_inverse=True)
    loads = np.zeros((len(cells), len(mesh.cell_type.nodes(degree)), line.field.components), dtype=complex)
    for some in batches(np.arange(len(own)), 2**12):
        basis = mesh.cell_type.values(degree, reference[some])
        basis = basis * (abs(basis) > 1e-11)  # A source on a soft wall makes no field, rather than one of rounding.
        np.add.at(loads, rows[some], basis[:, :, None] * strengths[some, None])
    return cells, loads
