"""The JSON Schema describes every key, admits what the reader admits, and catches the usual mistakes."""

import json
import re
import tomllib
from pathlib import Path

import pytest

import pml_dolfinx
from pml_dolfinx.case.reader import case_schema
from pml_dolfinx.cli.command import main

pytestmark = pytest.mark.serial

PACKAGE = Path(pml_dolfinx.__file__).parent
HEAD = 'geometry = "shape.geo"\nphysics = "helmholtz"\nomega = 2\n'
TYPES = {
    "object": [dict],
    "array": [list],
    "string": [str],
    "boolean": [bool],
    "integer": [int],
    "number": [int, float],
}
SCHEMA = case_schema()


def admits(schema, item):
    """Validate by the keywords of draft 7 that the package uses. Any other keyword is an error."""
    table, entries = (item if isinstance(item, kind) else kind() for kind in (dict, list))
    rules = {
        "type": lambda names: any(type(item) in TYPES[name] for name in ([names] if isinstance(names, str) else names)),
        "enum": lambda known: item in known,
        "pattern": lambda pattern: not isinstance(item, str) or re.search(pattern, item),
        "anyOf": lambda options: any(admits(option, item) for option in options),
        "allOf": lambda options: all(admits(option, item) for option in options),
        "if": lambda condition: not admits(condition, item) or admits(schema["then"], item),
        "items": lambda each: all(admits(each, entry) for entry in entries),
        "minItems": lambda least: len(entries) >= least,
        "maxItems": lambda most: len(entries) <= most,
        "required": lambda keys: set(keys) <= table.keys(),
        "properties": lambda known: all(admits(known[key], table[key]) for key in table.keys() & known.keys()),
        "additionalProperties": lambda each: all(
            each and admits(each, table[key]) for key in table.keys() - schema.get("properties", {}).keys()
        ),
    }
    notes = ("$schema", "title", "description", "then")
    return all(rules[word](value) for word, value in schema.items() if word not in notes)


def described_keys(schema):
    if isinstance(schema, dict):
        yield from schema.get("properties", {}).items()
    for part in schema.values() if isinstance(schema, dict) else schema if isinstance(schema, list) else ():
        yield from described_keys(part)


def test_the_command_prints_it_and_every_key_has_a_type(capsys):
    assert main(["schema"]) == 0
    keys = list(described_keys(json.loads(capsys.readouterr().out)))
    assert {"tolerance", "permittivity", "thickness", "directions", "probes", "file"} <= {key for key, _ in keys}
    assert [key for key, schema in keys if admits(schema, None)] == []


def test_it_admits_the_templates_and_the_manual():
    pages = (Path(__file__).parents[3] / "docs" / "case-files.md").read_text(encoding="utf-8")
    texts = [path.read_text(encoding="utf-8") for path in PACKAGE.glob("cli/templates/*/case.toml")]
    for text in texts + re.findall(r"```toml\n(.*?)```", pages, re.DOTALL):
        document = tomllib.loads(text)
        assert admits(SCHEMA, document if "geometry" in document else tomllib.loads(HEAD) | document), text


@pytest.mark.parametrize(
    ("right", "wrong"),
    [
        ("tolerance = 1e-3", "tolerence = 1e-3"),
        ("spread = true", 'spread = "true"'),
        ('[materials]\nspeed = { file = "a.csv" }', "[materials]\nyoung = 1"),
        ('[materials.a]\nspeed = "1 + x"', "[materials.a]\nspeed = [1, 2]"),
        ('[boundaries.a]\ntype = "PML"\ncells = 3', '[boundaries.a]\ntype = "PML"\nvalue = 3'),
        ('[boundaries.a]\ntype = "dirichlet"', '[boundaries.a]\ntype = "velocity"'),
        ('[layers.a]\nprofile = { type = "polynomial" }', "[layers.a]\nprofile = { power = 2 }"),
        ('[[sources]]\ntype = "Plane Wave"\ndirections = [[1, 0]]', '[[sources]]\ntype = "plain wave"'),
        ("[output]\nprobes = [[1, 2]]", "[output]\nprobes = [[1]]"),
    ],
)
def test_it_tells_right_from_wrong(right, wrong):
    assert admits(SCHEMA, tomllib.loads(HEAD + right))
    assert not admits(SCHEMA, tomllib.loads(HEAD + wrong))
