"""Bringing a user's geometry into gmsh: a script, a mesh file, a CAD body or a function."""

import codecs
import inspect
import re
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from pml_dolfinx.meshing.session import private_gmsh
from pml_dolfinx.model.errors import InputError
from pml_dolfinx.model.geometry import Body


def title(geometry: Any) -> str:
    """Return how messages name a geometry."""
    if callable(geometry):
        return f"the geometry {getattr(geometry, '__name__', 'function')}"
    return Path(geometry.path if isinstance(geometry, Body) else geometry).name


@contextmanager
def blamed_on(geometry: Any, doing: str) -> Iterator[None]:
    """Turn gmsh's errors, which are bare `Exception`s, into a message about the geometry."""
    try:
        yield
    except Exception as error:
        if type(error) is not Exception:
            raise
        cause = re.sub(r"^'.*', line", "line", str(error).strip()) if title(geometry) in str(error) else error
        raise InputError(f"gmsh cannot {doing} {title(geometry)}: {cause}. Open it in gmsh to mend it.") from error


@contextmanager
def loaded(geometry: Any) -> Iterator[Any]:
    """Yield the gmsh module with the geometry as its current model."""
    with private_gmsh() as gmsh:
        with blamed_on(geometry, "read"):
            if isinstance(geometry, Body):
                _surround(gmsh, geometry)
            elif callable(geometry):
                _call(gmsh, geometry)
            else:
                _merge(gmsh, geometry)
        gmsh.option.setNumber("General.Terminal", 0)
        if gmsh.model.getDimension() < 2:
            raise InputError(
                f"There are no surfaces or volumes in {title(geometry)}. Add them. A mesh file keeps only the cells "
                "that are in a physical group, so give the region one too."
            )
        yield gmsh


def _call(gmsh: Any, function: Any) -> None:
    parameters = inspect.signature(function).parameters.values()
    wants_model = any(p.default is p.empty and p.kind <= p.POSITIONAL_OR_KEYWORD for p in parameters)
    function(gmsh.model) if wants_model else function()
    if not gmsh.isInitialized():
        raise InputError("The geometry function finalised gmsh, which discards its model. Remove gmsh.finalize().")
    if not gmsh.model.getEntities():
        gmsh.model.occ.synchronize()
        gmsh.model.geo.synchronize()


def _content(path: Path) -> bytes:
    try:
        content = path.read_bytes()
    except OSError as error:
        raise InputError(f"Cannot read the geometry {path}: {error.strerror}. Check the path.") from error
    if not content.strip():
        raise InputError(f"The geometry {path.name} is empty. Save it again.")
    return content


def _plain_text(content: bytes) -> bytes:
    """Return text as UTF-8 with no byte-order mark and Unix line ends, which is all that gmsh reads well."""
    wide = content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    try:
        text = content.decode("utf-16" if wide else "utf-8-sig")
    except UnicodeDecodeError:
        text = content.decode("latin-1")
    return text.replace("\r\n", "\n").encode() + b"\n" * (not text.endswith("\n"))


def _merge(gmsh: Any, path: Path) -> None:
    content = _content(path)
    plain = content if re.search(rb"\$MeshFormat\s+\S+ 1 ", content[:100]) else _plain_text(content)
    if path.suffix.lower() == ".msh":
        if not plain.lstrip().startswith((b"$MeshFormat", b"$Comments")):
            raise InputError(f"{path.name} is not a gmsh mesh: it does not begin with $MeshFormat. Export it as MSH.")
        if b"$EndElements" not in plain or not re.search(rb"\$End\w+\s*$", plain[-200:]):
            raise InputError(f"The mesh file {path.name} is cut off before its end. Save or copy it again.")
    if plain == content:
        gmsh.merge(str(path))
        return
    if path.suffix.lower() == ".geo":
        folder = path.parent.as_posix().encode()
        plain = re.sub(rb'\b((?:Include|Merge|ShapeFromFile)\s*\(?\s*")(?!/)', lambda m: m[1] + folder + b"/", plain)
    with tempfile.TemporaryDirectory() as scratch:
        Path(scratch, path.name).write_bytes(plain)
        gmsh.merge(str(Path(scratch, path.name)))


def _surround(gmsh: Any, body: Body) -> None:
    """Put a box around a CAD body and name the parts."""
    model, occ = gmsh.model, gmsh.model.occ
    _content(Path(body.path))
    gmsh.option.setNumber("Geometry.OCCScaling", body.scale)
    shapes = occ.importShapes(str(body.path))
    occ.synchronize()
    dim = model.getDimension()
    bounds = np.reshape(model.getBoundingBox(-1, -1), (2, 3)) if shapes else np.zeros((2, 3))
    length = np.ptp(bounds, axis=0).max()
    if dim < 2 or (dim == 2 and np.ptp(bounds[:, 2]) > 1e-4 * length):
        raise InputError(f"{title(body)} holds no solid, and no face in the xy plane. Export the body as a solid.")
    margin = body.margin or length / 4
    low, size = bounds[0] - margin, bounds[1] - bounds[0] + 2 * margin
    box = occ.addBox(*low, *size) if dim == 3 else occ.addRectangle(*low[:2], bounds[:, 2].mean(), *size[:2])
    pieces, origins = occ.fragment([(dim, box)], [shape for shape in shapes if shape[0] == dim])
    inside = sorted({piece for origin in origins[1:] for piece in origin})
    outside = [piece for piece in pieces if piece not in inside]
    occ.synchronize()
    surface = {tag for _, tag in model.getBoundary(inside, oriented=False)}
    outer = {tag for _, tag in model.getBoundary(outside, oriented=False)} - surface
    if not body.penetrable:
        occ.remove(inside, recursive=True)
        occ.synchronize()
    model.addPhysicalGroup(dim, [tag for _, tag in outside], name="exterior")
    if body.penetrable:
        model.addPhysicalGroup(dim, [tag for _, tag in inside], name="body")
    model.addPhysicalGroup(dim - 1, sorted(surface), name="body")
    model.addPhysicalGroup(dim - 1, sorted(outer), name="outer")
