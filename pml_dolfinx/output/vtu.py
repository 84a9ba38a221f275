"""Writing a field for ParaView: one file of Lagrange cells at full order, to which each rank adds its own."""

import base64
from collections.abc import Iterator, Sequence
from pathlib import Path

import basix
import dolfinx
import numpy as np

from pml_dolfinx.fem.discrete_field import DiscreteField
from pml_dolfinx.mesh.mesh import USER
from pml_dolfinx.mesh.reference import ReferenceCell
from pml_dolfinx.quantities import derived
from pml_dolfinx.quantities.probes import at_nodes
from pml_dolfinx.support.arrays import Array, batches
from pml_dolfinx.support.files import draft_of, writing
from pml_dolfinx.support.parallel import on_root, together

_CELL_TYPES = {"triangle": 69, "quadrilateral": 70, "tetrahedron": 71, "hexahedron": 72}
_HEAD = """<?xml version="1.0"?>
<VTKFile type="UnstructuredGrid" version="2.2" byte_order="LittleEndian" header_type="UInt64">
<UnstructuredGrid>
"""
_FOOT = "</UnstructuredGrid>\n</VTKFile>\n"


def _vtk_nodes(shape: ReferenceCell, order: int) -> Array:
    """Return the equally spaced nodes of a cell, in VTK's order."""
    points = basix.create_element(basix.ElementFamily.P, shape.cell, order, basix.LagrangeVariant.equispaced).points
    return points[np.argsort(dolfinx.cpp.io.perm_vtk(dolfinx.mesh.CellType[shape.name], len(points)))]


def _array(name: str, values: Array) -> str:
    kind, dtype = ("Float64", "<f8") if values.dtype.kind == "f" else ("Int64", "<i8")
    data = np.ascontiguousarray(values, dtype=dtype).tobytes()
    text = base64.b64encode(len(data).to_bytes(8, "little") + data).decode()
    width = values.shape[1] if values.ndim > 1 else 1
    return f'<DataArray type="{kind}" Name="{name}" NumberOfComponents="{width}" format="binary">{text}</DataArray>\n'


def _in_3d(vectors: Array) -> Array:
    flat = vectors.reshape(-1, vectors.shape[-1])
    return np.pad(flat, ((0, 0), (0, 3 - flat.shape[1])))


def _parts(prefix: str, rows: Array) -> Iterator[str]:
    yield _array(f"{prefix}real", rows.real)
    yield _array(f"{prefix}imaginary", rows.imag)
    yield _array(f"{prefix}magnitude", np.linalg.norm(rows, axis=1))


def _point_data(discrete: DiscreteField, regions: Array, values: Array, quantities: Sequence[str]) -> Iterator[str]:
    """Yield the arrays of each field, which is NaN outside its regions. Those after the first carry their names."""
    for index, field in enumerate(discrete.medium.fields):
        if index and field.name in quantities:
            continue  # That quantity covers this field's regions too.
        own = np.where(
            np.isin(regions, field.regions)[:, None, None], values[..., field.slots], complex(np.nan, np.nan)
        )
        own, prefix = _in_3d(own) if field.equation.vector else own.reshape(-1, 1), f"{field.name}_" * (index > 0)
        yield from _parts(prefix, own)


def _derived_data(discrete: DiscreteField, quantity: str, cells: Array, nodes: Array, outgoing: bool) -> Iterator[str]:
    """Yield the arrays of a quantity, which is NaN where there is none. A tensor is written row by row."""
    points = discrete.coordinates.to_space(discrete.mesh.place(cells, nodes))
    values = discrete.units.conjugated(derived.in_cells(discrete, quantity, cells, nodes, points, outgoing))
    rows = _in_3d(values) if values.ndim == 3 else values.reshape(len(cells) * len(nodes), -1)
    yield from _parts(f"{quantity}_", rows) if np.iscomplexobj(rows) else [_array(quantity, rows)]


def _piece(discrete: DiscreteField, cells: Array, nodes: Array, outgoing: bool, quantities: Sequence[str]) -> str:
    mesh = discrete.mesh
    x, values = at_nodes(discrete, cells, nodes, outgoing)
    count = len(cells) * len(nodes)
    parts = [
        f'<Piece NumberOfPoints="{count}" NumberOfCells="{len(cells)}">\n<Points>\n',
        _array("points", _in_3d(x)),
        "</Points>\n<Cells>\n",
        _array("connectivity", np.arange(count)),
        _array("offsets", len(nodes) * np.arange(1, len(cells) + 1)),
        _array("types", np.full(len(cells), _CELL_TYPES[mesh.cell_type.name])),
        "</Cells>\n<PointData>\n",
        *_point_data(discrete, mesh.regions[cells], discrete.units.conjugated(values), quantities),
        *(text for quantity in quantities for text in _derived_data(discrete, quantity, cells, nodes, outgoing)),
        "</PointData>\n<CellData>\n",
        _array("region", mesh.regions[cells]),
        _array("zone", mesh.cell_tags[cells]),
        "</CellData>\n</Piece>\n",
    ]
    return "".join(parts)


def write(discrete: DiscreteField, path: Path, outgoing: bool, layer: bool, quantities: Sequence[str] = ()) -> None:
    """Write the file. The ranks take turns on a draft, which replaces `path` once it is whole."""
    comm, mesh = discrete.comm, discrete.mesh
    for quantity in quantities:
        derived.fields_with(discrete.medium, quantity)
    quantities = [quantity for quantity in dict.fromkeys(quantities) if quantity != "field"]
    curved = any(comm.allgather(bool((mesh.offset_rows >= 0).any())))
    nodes = _vtk_nodes(mesh.cell_type, max(discrete.degree, mesh.order if curved else 1))
    draft = on_root(comm, lambda: draft_of(path))
    try:
        for rank in range(comm.size):
            with together(comm), writing(path):
                if rank == comm.rank:
                    path.parent.mkdir(parents=True, exist_ok=True)
                    with draft.open("a") as file:
                        file.write(_HEAD if rank == 0 else "")
                        for cells in batches(np.flatnonzero((mesh.cell_tags == USER) | layer), 2**19 // len(nodes)):
                            file.write(_piece(discrete, cells, nodes, outgoing, quantities))
                        file.write(_FOOT if rank == comm.size - 1 else "")
        with together(comm), writing(path):
            if comm.rank == 0:
                draft.replace(path)
    finally:
        if comm.rank == 0 and draft.exists():
            draft.unlink()
