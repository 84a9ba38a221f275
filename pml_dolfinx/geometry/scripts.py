"""Users' script and mesh files, put into the one form of text that gmsh reads well."""

import codecs
import re
import tempfile
from pathlib import Path

from pml_dolfinx.errors import InputError

_STRING_OR_COMMENT = r'"[^"\n]*"|//[^\n]*|/\*.*?\*/'
_OUTPUT = r"(?:Save|Print)\b[^;=]*|General\.Terminal\s*=[^;]*"
_MESHING = r"(?:Mesh|SetOrder)\s+\d|PartitionMesh\s[^;]*|RefineMesh|RecombineMesh|OptimizeMesh\s[^;]*|Coherence\s+Mesh"
_COMPOUND = r"Compound\s+(?:Curve|Line|Surface|Volume)\s*\{[^;]*"
"""gmsh would mesh across the joints of a compound, and so cut its corners."""
_NEEDS_A_MESH = re.compile(r"\b(?:Plugin|CreateGeometry|CreateTopology|ClassifySurfaces)\b")
_REFERENCE = r'\b(?P<command>Include|Merge|ShapeFromFile|ListFromFile|FileExists)\b(?P<gap>[\s(]*)"(?P<file>[^"\n]*)"'
_COMPUTED_REFERENCE = r"\b(?P<loader>Include|Merge)\s+(?P<expression>[A-Za-z_][^;]*);"


def content_of(path: Path) -> bytes:
    """Return a file's bytes, and refuse one that is missing or empty."""
    try:
        content = path.read_bytes()
    except OSError as error:
        raise InputError(f"Cannot read the geometry {path}: {error.strerror}. Check the path.") from error
    if not content or content.isspace():
        raise InputError(f"The geometry {path.name} is empty. Save it again.")
    return content


def readable(path: Path, scratch: Path, parents: tuple[Path, ...] = ()) -> Path:
    """Return a script or a mesh file itself, or a cleaned copy under `scratch`. `parents` are those that include it."""
    if path.resolve() in parents:
        raise InputError(f"{path.name} includes itself. Remove that Include.")
    content = content_of(path)
    if path.suffix.lower() == ".med":
        return path
    if path.suffix.lower() == ".unv":
        cleaned = _text(content)
        if not re.search(rb"\n\s*-1\s*$", cleaned[-200:]):
            raise InputError(f"The mesh file {path.name} is cut off before its end. Save or copy it again.")
    elif path.suffix.lower() == ".msh":
        cleaned = _mesh(path, content)
    else:
        cleaned = _script(_text(content).decode(), path.parent, scratch, (*parents, path.resolve())).encode()
    if cleaned == content:
        return path
    copy = Path(tempfile.mkdtemp(dir=scratch), path.name)
    copy.write_bytes(cleaned)
    return copy


def _text(content: bytes) -> bytes:
    """Return text as UTF-8 with no byte-order mark, and with a Unix line end after every line."""
    if content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        content = content.decode("utf-16", errors="replace").encode()
    elif not content.isascii():
        try:
            content = content.decode("utf-8-sig").encode()
        except UnicodeDecodeError:
            content = content.decode("cp1252", errors="replace").encode()
    if b"\r" in content:
        content = re.sub(rb"\r*\n|\r", b"\n", content)
    return content if content.endswith(b"\n") else content + b"\n"


def _mesh(path: Path, content: bytes) -> bytes:
    header = re.search(rb"\$MeshFormat(\s+)\S+ 1 ", content[:100])
    if header and b"\r" in header[1]:
        raise InputError(f"The binary mesh {path.name} was copied as text, which spoils it. Copy or export it again.")
    content = content if header else _text(content).lstrip()
    if not content.startswith((b"$MeshFormat", b"$Comments")):
        raise InputError(f"{path.name} is not a gmsh mesh: it does not begin with $MeshFormat. Export it as MSH.")
    last = re.search(rb"\$End(\w+)\s*$", content[-200:])
    if b"$EndElements" not in content or not last or not re.search(rb"\$" + last[1] + rb"\s", content):
        raise InputError(f"The mesh file {path.name} is cut off before its end. Save or copy it again.")
    return content


def _script(text: str, folder: Path, scratch: Path, parents: tuple[Path, ...]) -> str:
    """Disarm the commands that mesh, write files or exit, and make the files that it names findable from anywhere."""
    unwanted = _OUTPUT if _NEEDS_A_MESH.search(text) else f"{_OUTPUT}|{_MESHING}|{_COMPOUND}"
    here = f'"{folder.as_posix()}/"'

    def cleaned(match: re.Match[str]) -> str:
        if match["unwanted"]:
            return "\n" * match[0].count("\n")
        if match["exit"]:
            return "Abort"
        if match["folder"]:
            return here
        if match["loader"]:
            name = pattern.sub(cleaned, match["expression"])
            return f'{match["loader"]} StrChoice(StrCmp(StrSub({name}, 0, 1), "/"), StrCat({here}, {name}), {name});'
        if match["command"]:
            path = folder / match["file"].replace("\\", "/")
            is_text = match["command"] == "Include" or path.suffix.lower() in (".geo", ".msh")
            if is_text and path.is_file() and path.stat().st_size > 2:
                path = readable(path, scratch, parents)
            return f'{match["command"]}{match["gap"]}"{path.as_posix()}"'
        return match[0]

    own = rf"(?<![\w.])(?P<unwanted>{unwanted})\s*;|\b(?P<exit>Exit\b[ \d]*)|\b(?P<folder>CurrentDir(?:ectory)?)\b"
    pattern = re.compile("|".join((_STRING_OR_COMMENT, _REFERENCE, _COMPUTED_REFERENCE, own)), re.DOTALL)
    return pattern.sub(cleaned, text)
