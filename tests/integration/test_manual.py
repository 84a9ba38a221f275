"""The manual's examples run as they stand, its links lead somewhere, and it lists every public name and key."""

import inspect
import json
import re
import shlex
import tomllib
from pathlib import Path

import pytest

import pml_dolfinx
from pml_dolfinx import exact
from pml_dolfinx.case.reader import case_schema, interpret
from pml_dolfinx.cli import starter
from pml_dolfinx.cli.command import main

pytestmark = pytest.mark.serial

ROOT = Path(__file__).parents[2]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
SMALLEST_CASE = {"geometry": "shape.geo", "physics": "helmholtz", "omega": 2}


def text_of(name):
    return (ROOT / name).read_text(encoding="utf-8")


def blocks(page):
    """Return the language and the text of each block of code."""
    return re.findall(r"^```(\w+)\n(.*?)^```", text_of(page), flags=re.MULTILINE | re.DOTALL)


def run_commands(block):
    """Run the lines that start with `pml-dolfinx init` or `solve`. Return the last case file that was written."""
    case = None
    for line in re.findall(r"^pml-dolfinx ((?:init|solve).*)", block, flags=re.MULTILINE):
        command, *arguments = shlex.split(line, comments=True)
        assert main([command, *arguments]) == 0
        if command == "init":
            case = Path(*[folder for folder in arguments[:1] if not folder.startswith("-")], "case.toml")
    return case


def read_toml(block, case):
    """Read a whole case, or a fragment as a change to the case that the page started from."""
    document = tomllib.loads(block)
    if "geometry" not in document:
        base = tomllib.loads(case.read_text(encoding="utf-8")) if case else dict(SMALLEST_CASE)
        for key in ("frequency", "omega") if {"frequency", "omega", "wavelength"} & document.keys() else ():
            base.pop(key, None)
        document = base | document
    path = case or Path("case.toml")
    (path.parent / document["geometry"]).touch()
    interpret(document, path)


@pytest.mark.parametrize("page", [page for page in PAGES if blocks(page)], ids=lambda page: page.name)
def test_examples_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    namespace = {}
    case = run_commands("pml-dolfinx init") if page.name == "README.md" else None
    for _, block in blocks(page):
        if named := re.match(r"(?://|#) (\w+\.(?:geo|toml|csv))\n", block):
            Path(named[1]).write_text(block, encoding="utf-8")
    for language, block in blocks(page):
        if language == "sh":
            case = run_commands(block) or case
        elif language == "toml":
            read_toml(block, case)
        elif language == "python":
            exec(compile(block, page.name, "exec"), namespace)  # noqa: S102
            for name in re.findall(r'"(\w+\.(?:png|vtu))"', block):
                assert Path(name).stat().st_size > 1000
    if page.name == "tutorial.md":
        (run,) = json.loads(Path("out/results.json").read_text())["runs"]
        assert run["target_strength"] == pytest.approx(namespace["solution"].target_strength(), abs=0.02)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links(page):
    for file, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", text_of(page)):
        target = page.parent / file if file else page
        assert target.exists()
        if anchor:
            headings = re.findall(r"^#+ (.*)", text_of(target), flags=re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", text).lower().replace(" ", "-") for text in headings]


def test_the_readme_has_every_page_and_the_how_to_every_template():
    assert [page.name for page in PAGES[1:] if f"docs/{page.name}" not in text_of("README.md")] == []
    assert {*re.findall(r"--template (\w+)", text_of("docs/how-to.md")), starter.DEFAULT} == set(starter.templates())


def test_the_python_reference_has_every_public_name():
    classes = (pml_dolfinx.Problem, pml_dolfinx.Solution, pml_dolfinx.Resonance)
    members = [name for kind in classes for name, _ in inspect.getmembers(kind) if not name.startswith("_")]
    reference = text_of("docs/api.md")
    assert [name for name in (*pml_dolfinx.__all__, *exact.__all__, *members) if f"`{name}" not in reference] == []


def keys_of(schema):
    if isinstance(schema, dict):
        yield from schema.get("properties", ())
    for part in schema.values() if isinstance(schema, dict) else schema if isinstance(schema, list) else ():
        yield from keys_of(part)


def test_the_case_reference_has_every_key():
    code = re.findall(r"```.*?```|`[^`]+`", text_of("docs/case-files.md"), flags=re.DOTALL)
    assert set(keys_of(case_schema())) - set(re.findall(r"\w+", " ".join(code))) == set()
