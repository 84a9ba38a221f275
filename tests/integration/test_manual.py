"""The manual's examples run as they stand, its links lead somewhere, and it explains every public name."""

import re
from pathlib import Path

import pytest

import pml_dolfinx
from pml_dolfinx import exact
from pml_dolfinx.cli.command import main

pytestmark = pytest.mark.serial

ROOT = Path(__file__).parents[2]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text(), flags=re.MULTILINE | re.DOTALL)


@pytest.mark.parametrize("page", [page for page in PAGES if blocks(page, "python")], ids=lambda page: page.name)
def test_examples_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    namespace = {}
    if page.name == "README.md":
        assert main(["init"]) == 0
    for block in blocks(page, "python"):
        exec(compile(block, page.name, "exec"), namespace)  # noqa: S102
        for name in re.findall(r'"(\w+\.(?:png|vtu))"', block):
            assert Path(name).stat().st_size > 1000
    if page.name == "tutorial.md":
        Path("fish.toml").write_text(*blocks(page, "toml"))
        assert main(["solve", "fish.toml", "--output", "out"]) == 0
        assert f"{namespace['solution'].target_strength():.4f}"[:-1] in Path("out/results.json").read_text()


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links(page):
    for file, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", page.read_text()):
        target = page.parent / file if file else page
        assert target.exists()
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text(), flags=re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", text).lower().replace(" ", "-") for text in headings]


def test_reference_has_every_public_name_and_the_readme_every_page():
    reference, readme = (ROOT / "docs/api.md").read_text(), PAGES[0].read_text()
    assert [name for name in (*pml_dolfinx.__all__, *exact.__all__) if f"`{name}" not in reference] == []
    assert [page.name for page in PAGES[1:] if f"docs/{page.name}" not in readme] == []
