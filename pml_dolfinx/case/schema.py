"""Readers that carry their JSON Schema, so that what is read and what editors are told cannot drift apart."""

import inspect
import re
from collections.abc import Callable, Collection, Mapping
from typing import Any

from pml_dolfinx.support.frozen import frozen

Schema = Mapping[str, Any]

DIALECT = "http://json-schema.org/draft-07/schema#"
"""The draft that the TOML extensions of editors understand."""


@frozen(eq=False)
class Reader:
    """Turns what TOML gave for one entry into what the model takes.

    Attributes:
        read: Does that, or raises `InputError`.
        schema: Admits all that `read` does. It cannot check expressions, or one entry against another.
    """

    read: Callable[[Any], Any]
    schema: Schema

    def __call__(self, item: Any) -> Any:
        """Read an entry."""
        return self.read(item)

    def then(self, step: Callable[[Any], Any]) -> "Reader":
        """Return a reader that also checks or converts what this one has read."""
        return Reader(lambda item: step(self.read(item)), self.schema)

    def about(self, description: str) -> "Reader":
        """Return the same reader, with a sentence for editors to show."""
        return Reader(self.read, {**self.schema, "description": description})


def reads(schema: Schema) -> Callable[[Callable[[Any], Any]], Reader]:
    """Make a function of one entry into a reader."""
    return lambda read: Reader(read, schema)


def any_of(*schemas: Schema) -> Schema:
    """Describe an entry that has one of several forms."""
    return {"anyOf": list(schemas)}


def array(items: Schema, least: int = 0, most: int | None = None) -> Schema:
    """Describe a list."""
    limits = {"minItems": least, "maxItems": most}
    return {"type": "array", "items": items, **{key: limit for key, limit in limits.items() if limit}}


def words(known: Collection[str]) -> Schema:
    """Describe one of some words: as they are listed, for completion, or in any letter case and with any separators."""
    gap = r"[-_\s]*"

    def spellings(word: str) -> str:
        letters = re.sub(r"[-_\s]", "", word)
        return gap.join(f"[{sign.lower()}{sign.upper()}]" if sign.isalpha() else f"[{sign}]" for sign in letters)

    return any_of(
        {"enum": list(known)}, {"type": "string", "pattern": f"^{gap}({'|'.join(map(spellings, known))}){gap}$"}
    )


def table(readers: Mapping[str, Reader], required: Collection[str] = ()) -> Schema:
    """Describe a table with these keys and no others."""
    properties = {key: reader.schema for key, reader in readers.items()}
    return {"type": "object", "properties": properties, "required": list(required), "additionalProperties": False}


def when(key: str, word: str, schema: Schema) -> Schema:
    """Describe what holds for a table whose `key` is `word`."""
    return {"if": {"properties": {key: words([word])}, "required": [key]}, "then": schema}


def attributes(kind: type) -> dict[str, str]:
    """Return what the docstring of a class says of each attribute."""
    section = (inspect.getdoc(kind) or "").partition("Attributes:")[2]
    found = re.findall(r"^ {4}(\w+): (.*(?:\n {8}.*)*)", section, re.MULTILINE)
    return {name: " ".join(text.split()) for name, text in found}
