"""Every template of `pml-dolfinx init` runs as it is."""

import json

import pytest

from pml_dolfinx.cli.command import main
from pml_dolfinx.cli.starter import DEFAULT, templates

pytestmark = pytest.mark.serial


@pytest.mark.parametrize("name", [name for name in templates() if name != DEFAULT])
def test_a_template_meets_its_tolerance_without_a_warning(name, tmp_path):
    assert main(["init", str(tmp_path), "--template", name]) == 0
    assert main(["solve", str(tmp_path / "case.toml"), "--output", str(tmp_path / "out"), "--quiet"]) == 0
    results = json.loads((tmp_path / "out" / "results.json").read_text())
    assert results["runs"] or results["resonances"]
    assert results["warnings"] == []


def test_an_unknown_template_is_refused_with_the_choices(tmp_path, capsys):
    assert main(["init", str(tmp_path), "--template", "loudspeker"]) == 2
    assert "Did you mean 'loudspeaker'" in capsys.readouterr().err
    assert not list(tmp_path.iterdir())
