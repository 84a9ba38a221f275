"""A case file as a checked `Case`. Nothing here loads NumPy or MPI, so a mistake is answered at once."""

from collections.abc import Mapping
from dataclasses import dataclass, fields
from functools import partial
from pathlib import Path
from typing import Any

from pml_dolfinx.case import entries, expressions, outputs, parts
from pml_dolfinx.case.document import load
from pml_dolfinx.case.messages import shown, within
from pml_dolfinx.case.outputs import Outputs
from pml_dolfinx.errors import InputError
from pml_dolfinx.model import values
from pml_dolfinx.model.physics import angular_frequencies
from pml_dolfinx.model.specification import Settings, Specification

MAX_RUNS = 100_000
FREQUENCY_KEYS = ("frequency", "omega", "wavelength")


@dataclass(frozen=True)
class Case:
    """All that a case file says.

    Attributes:
        path: The case file.
        document: Its TOML, as written.
        spec: The arguments of `Problem`.
        settings: The options of the solve.
        axis: Which of `FREQUENCY_KEYS` the file gives.
        axis_values: The values of that key, in the order given.
        omegas: The angular frequency of each.
        each_source: Whether each source is a run of its own.
        outputs: What to report.
    """

    path: Path
    document: Mapping[str, Any]
    spec: Specification
    settings: Settings
    axis: str
    axis_values: tuple[float, ...]
    omegas: tuple[float, ...]
    each_source: bool
    outputs: Outputs


def read_case(path: Path) -> Case:
    """Read and check a case file.

    Raises:
        InputError: With the file, the table and the key that are at fault.
    """
    with within(str(path)):
        return interpret(load(path), path)


def _sweep(item: Any) -> list[Any]:
    """Read one number, a list, or a range {start, stop, count, spacing}."""
    if not isinstance(item, dict):
        return [entries.number(entry) for entry in (item if isinstance(item, list) else [item])]
    readers = dict.fromkeys(("start", "stop", "count"), entries.number)
    given = entries.keys(item, {**readers, "spacing": partial(entries.keyword, known=("linear", "log"))}, readers)
    start, stop = (values.positive(given[key], key) for key in ("start", "stop"))
    steps = values.integer(given["count"], "count", 2, MAX_RUNS) - 1
    if given.get("spacing") == "log":
        inner = [start ** (1 - step / steps) * stop ** (step / steps) for step in range(1, steps)]
    else:
        inner = [start + (stop - start) * step / steps for step in range(1, steps)]
    return [start, *inner, stop]


def _petsc_options(item: Any) -> dict[str, Any]:
    for key, value in entries.table(item).items():
        if not isinstance(value, str | int | float):
            raise InputError(f"{shown(key)} must be a number, a switch or text, not {shown(value)}.")
    return dict(item)


def _source_tables(item: Any) -> list[Any]:
    if not isinstance(item, list):
        raise InputError("Start each source with the header [[sources]], in double brackets.")
    return item


_READERS: dict[str, entries.Reader] = {
    "geometry": entries.text,
    "physics": partial(entries.keyword, known=parts.PHYSICS),
    **dict.fromkeys(FREQUENCY_KEYS, _sweep),
    **dict.fromkeys(("tolerance", "degree", "mesh_size", "mode", "max_unknowns"), entries.number),
    **dict.fromkeys(("axisymmetric", "estimate_error", "spread", "each_source"), entries.flag),
    **dict.fromkeys(("body", "materials", "boundaries", "layers", "output"), entries.table),
    "sources": _source_tables,
    "petsc_options": _petsc_options,
}


def _check_placement(item: Any, top: bool = True) -> None:
    """Find a key of the top level that was typed below a header, where TOML puts it in that table."""
    if isinstance(item, list):
        for entry in item:
            _check_placement(entry, top=False)
    elif isinstance(item, dict):
        for key, entry in item.items():
            if not top and key in _READERS and not isinstance(entry, dict):
                raise InputError(f"The key {key!r} is inside a table. Move it above the first [header].")
            _check_placement(entry, top=False)


def _each_source(given: Mapping[str, Any]) -> bool:
    implied = any("directions" in source for source in given.get("sources", ()))
    each_source: bool = given.get("each_source", implied)
    if implied and not each_source:
        raise InputError("directions asks for one run for each, but each_source is false. Leave each_source out.")
    if each_source and not given.get("sources"):
        raise InputError("each_source is true, but there are no [[sources]]. Add some, or leave each_source out.")
    return each_source


def interpret(document: Mapping[str, Any], path: Path) -> Case:
    """Check the document of the case file `path`."""
    _check_placement(document)
    given = entries.keys(document, _READERS, required=("geometry", "physics"))
    axisymmetric = given.get("axisymmetric", False)
    coordinates = expressions.MERIDIAN if axisymmetric else expressions.CARTESIAN
    physics = parts.physics(parts.PHYSICS[given["physics"]], given.get("materials", {}), coordinates)
    vector = physics._equation != "scalar"
    spec = Specification(
        physics=physics,
        boundaries=parts.boundaries(given.get("boundaries", {}), coordinates, vector),
        sources=parts.sources(given.get("sources", ()), coordinates, vector),
        layers=parts.layers(given.get("layers", {})),
        axisymmetric=axisymmetric,
        geometry=parts.geometry(given["geometry"], path.parent, given.get("body")),
    )
    settings = Settings(**{field.name: given[field.name] for field in fields(Settings) if field.name in given})
    if settings.mode is not None and not axisymmetric:
        raise InputError("mode is a Fourier mode about an axis. Set axisymmetric = true, or leave mode out.")
    omegas = angular_frequencies(physics, *(given.get(key) for key in FREQUENCY_KEYS))
    axis = next(key for key in FREQUENCY_KEYS if key in given)
    each_source = _each_source(given)
    runs = len(omegas) * (len(spec.sources) if each_source else 1)
    if runs > MAX_RUNS:
        raise InputError(f"It asks for {runs:,} runs, and the limit is {MAX_RUNS:,}. Split the sweep.")
    with within("[output]"):
        asked = outputs.read(given.get("output", {}), spec, each_source, len(set(omegas)))
    axis_values = tuple(map(float, given[axis]))
    return Case(path, document, spec, settings, axis, axis_values, tuple(omegas), each_source, asked)
