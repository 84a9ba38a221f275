"""Readers for the entries of a case file. Each takes what TOML gave, and returns what the model takes.

A new key needs a `Reader`: one of these, one made from them, or a function under `@reads(its JSON Schema)`.
"""

import dataclasses
import math
import re
from collections.abc import Collection, Mapping, Sequence
from typing import Any

from pml_dolfinx.case import expressions, schema, scope
from pml_dolfinx.case.messages import shown, within
from pml_dolfinx.case.schema import Reader, reads
from pml_dolfinx.errors import InputError, choices
from pml_dolfinx.model import values
from pml_dolfinx.model.tables import Table

Points = tuple[tuple[float, ...], ...]


@reads({"type": ["number", "string"]})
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

    @reads(schema.any_of(number.schema, measured.schema))
    def one(item: Any) -> values.Scalar:
        if isinstance(item, dict):
            return measured(item)
        return expressions.scalar(item, coordinates) if isinstance(item, str) else number(item)

    @reads(schema.any_of(one.schema, schema.array(one.schema, 2, 3)) if vector else one.schema)
    def read(item: Any) -> values.Value:
        if not isinstance(item, list):
            return one(item)
        if not vector:
            raise InputError(f'Expected one value, not the list {shown(item)}. A complex number is written "1+2j".')
        if len(item) not in (2, 3):
            raise InputError(f"A vector has two or three components, but {shown(item)} has {len(item)}.")
        return [one(component) for component in item]

    return read


@reads({"type": "boolean"})
def flag(item: Any) -> bool:
    """Read a switch."""
    if not isinstance(item, bool):
        raise InputError(f"Expected true or false, without quotes, not {shown(item)}.")
    return item


@reads({"type": "string"})
def text(item: Any) -> str:
    """Read a string."""
    if not isinstance(item, str):
        raise InputError(f"Expected text in quotes, not {shown(item)}.")
    return item


@reads({"type": ["string", "integer"]})
def name(item: Any) -> values.Name:
    """Read the name or number of a physical group."""
    return values.name(item, "It")


@reads(schema.array(number.schema, 2, 3))
def point(item: Any) -> tuple[float, ...]:
    """Read two or three real coordinates."""
    if not isinstance(item, list) or len(item) not in (2, 3):
        raise InputError(f"Expected two or three coordinates, such as [1.0, 0.5], not {shown(item)}.")
    return tuple(values.real(number(coordinate), "A coordinate") for coordinate in item)


@reads(schema.array(point.schema))
def points(item: Any) -> Points:
    """Read a list of points of one dimension."""
    if not isinstance(item, list) or not all(isinstance(entry, list) for entry in item):
        raise InputError(f"Expected a list of lists, such as [[1.0, 0.5], [2.0, 0.0]], not {shown(item)}.")
    result = tuple(point(entry) for entry in item)
    for entry in result:
        if len(entry) != len(result[0]):
            raise InputError(f"{list(result[0])} and {list(entry)} differ in length. Give all the same coordinates.")
    return result


@reads(points.schema)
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
    for spelling in known:
        if plain(spelling) == plain(word):
            return spelling
    raise InputError(f"{shown(word)} is not known. {choices(word[:100].lower(), known)}")


@reads({"type": "object"})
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


def one_of(known: Collection[str]) -> Reader:
    """Return a reader of one of the words `known`."""
    return Reader(lambda item: keyword(item, known), schema.words(known))


def switch_or(reader: Reader) -> Reader:
    """Return a reader of true, false, or what `reader` takes."""
    either = schema.any_of(flag.schema, reader.schema)
    return Reader(lambda item: item if isinstance(item, bool) else reader(item), either)


def one_or_more(reader: Reader) -> Reader:
    """Return a reader of a list, as a tuple. A single entry needs no brackets."""
    either = schema.any_of(reader.schema, schema.array(reader.schema))
    return Reader(lambda item: tuple(map(reader, item if isinstance(item, list) else [item])), either)


def record(readers: Mapping[str, Reader], required: Collection[str] = ()) -> Reader:
    """Return a reader of a table with these keys, as a dictionary."""
    return Reader(lambda item: keys(item, readers, required), schema.table(readers, required))


def instance(kind: Any, default: Reader = number, **special: Reader) -> Reader:
    """Return a reader that builds a dataclass of the model from a table whose keys are its fields."""
    fields, notes = dataclasses.fields(kind), schema.attributes(kind)
    readers = {field.name: special.get(field.name, default) for field in fields}
    readers = {key: reader.about(notes[key]) if key in notes else reader for key, reader in readers.items()}
    required = [field.name for field in fields if field.default is field.default_factory is dataclasses.MISSING]
    return record(readers, required).then(lambda given: kind(**given))


def typed(readers: Mapping[str, Reader], default: str | None = None) -> Reader:
    """Return a reader of a table whose key `type` says which reader takes its other keys."""

    def read(item: Any) -> Any:
        rest = dict(table(item))
        word = rest.pop("type", default)
        if word is None:
            raise InputError(f"The key 'type' is missing. {choices('', readers)}")
        with within("type"):
            reader = readers[keyword(word, readers)]
        return reader(rest)

    def with_type(reader: Reader) -> schema.Schema:
        return {**reader.schema, "properties": {"type": text.schema, **reader.schema["properties"]}}

    kinds = [schema.when("type", word, with_type(reader)) for word, reader in readers.items()]
    untyped = {"anyOf": [{"required": ["type"]}, with_type(readers[default])]} if default else {"required": ["type"]}
    return Reader(read, {"type": "object", "properties": {"type": schema.words(readers)}, "allOf": kinds, **untyped})


file = text.then(lambda path: scope.current().file(path))
"""Reads the path of a file. The results then depend on that file."""
measured = record({"file": file.about("A CSV file of measured values.")}, ["file"]).then(lambda given: Table(**given))
