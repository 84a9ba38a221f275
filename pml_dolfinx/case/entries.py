"""Readers for the entries of a case file. Each takes what TOML gave, and returns what the model takes."""

import dataclasses
import math
import re
from collections.abc import Callable, Collection, Mapping, Sequence
from typing import Any

from pml_dolfinx.case import expressions
from pml_dolfinx.case.messages import shown, within
from pml_dolfinx.errors import InputError, choices
from pml_dolfinx.model import values

Reader = Callable[[Any], Any]
Points = tuple[tuple[float, ...], ...]


def number(item: Any) -> complex:
    """Read a number, or an expression that does not vary."""
    if isinstance(item, str):
        return expressions.constant(item)
    if isinstance(item, bool) or not isinstance(item, int | float):
        raise InputError(f"Expected a number or an expression in quotes, not {shown(item)}.")
    if not math.isfinite(item):
        raise InputError(f"{item} is not allowed. Give a finite number.")
    return item


def varying(coordinates: Sequence[str] = (), vector: bool = False) -> Reader:
    """Return a reader of a value that may depend on `coordinates` and omega; with `vector`, of a list of them too."""

    def one(item: Any) -> values.Scalar:
        return expressions.scalar(item, coordinates) if isinstance(item, str) else number(item)

    def read(item: Any) -> values.Value:
        if not isinstance(item, list):
            return one(item)
        if not vector:
            raise InputError(f'Expected one value, not the list {shown(item)}. A complex number is written "1+2j".')
        if len(item) not in (2, 3):
            raise InputError(f"A vector has two or three components, but {shown(item)} has {len(item)}.")
        return [one(component) for component in item]

    return read


def flag(item: Any) -> bool:
    """Read a switch."""
    if not isinstance(item, bool):
        raise InputError(f"Expected true or false, without quotes, not {shown(item)}.")
    return item


def text(item: Any) -> str:
    """Read a string."""
    if not isinstance(item, str):
        raise InputError(f"Expected text in quotes, not {shown(item)}.")
    return item


def point(item: Any) -> tuple[float, ...]:
    """Read two or three real coordinates."""
    if not isinstance(item, list) or len(item) not in (2, 3):
        raise InputError(f"Expected two or three coordinates, such as [1.0, 0.5], not {shown(item)}.")
    return tuple(values.real(number(coordinate), "A coordinate") for coordinate in item)


def points(item: Any) -> Points:
    """Read a list of points of one dimension."""
    if not isinstance(item, list) or not all(isinstance(entry, list) for entry in item):
        raise InputError(f"Expected a list of lists, such as [[1.0, 0.5], [2.0, 0.0]], not {shown(item)}.")
    result = tuple(point(entry) for entry in item)
    for entry in result:
        if len(entry) != len(result[0]):
            raise InputError(f"{list(result[0])} and {list(entry)} differ in length. Give all the same coordinates.")
    return result


def directions(item: Any) -> Points:
    """Read a list of directions. They are kept as given, not normalised."""
    result = points(item)
    for entry in result:
        values.unit_vector(entry, "A direction")
    return result


def plain(word: str) -> str:
    """Strip a keyword of letter case and separators: `PlaneWave`, `plane wave` and `plane_wave` are one."""
    return re.sub(r"[-_\s]", "", word).lower()


def keyword(item: Any, known: Collection[str]) -> str:
    """Read one of the words `known`."""
    word = text(item)
    for name in known:
        if plain(name) == plain(word):
            return name
    raise InputError(f"{shown(word)} is not known. {choices(word[:100].lower(), known)}")


def table(item: Any) -> dict[str, Any]:
    """Read a table as it is."""
    if not isinstance(item, dict):
        raise InputError(f"Expected a table, which is a [header] with `key = value` lines below, not {shown(item)}.")
    return item


def keys(item: Any, readers: Mapping[str, Reader], required: Collection[str] = ()) -> dict[str, Any]:
    """Read each key of a table with its reader. An unknown key is a mistake."""
    for key in table(item):
        if key not in readers:
            hint = choices(key[:100].lower(), readers) if readers else "This table takes no other keys."
            raise InputError(f"The key {shown(key)} is not known. {hint}")
    for key in required:
        if key not in item:
            raise InputError(f"The key {key!r} is missing.")
    result = {}
    for key, entry in item.items():
        with within(key):
            result[key] = readers[key](entry)
    return result


def instance(kind: Any, item: Any, default: Reader = number, **special: Reader) -> Any:
    """Build a dataclass of the model from a table whose keys are its fields."""
    fields = dataclasses.fields(kind)
    readers = {field.name: special.get(field.name, default) for field in fields}
    return kind(**keys(item, readers, [field.name for field in fields if field.default is dataclasses.MISSING]))


def typed(item: Any, known: Collection[str], default: str | None = None) -> tuple[str, dict[str, Any]]:
    """Split a table into its `type` and its other keys."""
    rest = dict(table(item))
    name = rest.pop("type", default)
    if name is None:
        raise InputError(f"The key 'type' is missing. {choices('', known)}")
    with within("type"):
        return keyword(name, known), rest
