"""A case file as a checked `Case`. Nothing here loads NumPy or MPI, so a mistake is answered at once."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import fields
from decimal import Decimal
from pathlib import Path
from typing import Any

from pml_dolfinx.case import constants, entries, expressions, outputs, parser, parts, resonances, schema, scope
from pml_dolfinx.case.document import load
from pml_dolfinx.case.messages import shown, within
from pml_dolfinx.case.outputs import Outputs
from pml_dolfinx.case.schema import Reader, reads
from pml_dolfinx.errors import InputError
from pml_dolfinx.model import values
from pml_dolfinx.model.physics import Physics, traits
from pml_dolfinx.model.specification import Settings, Specification
from pml_dolfinx.model.units import LENGTH_UNITS, TIME_CONVENTIONS, Units
from pml_dolfinx.support.frozen import frozen

MAX_RUNS = 100_000
FREQUENCY_KEYS = ("frequency", "omega", "wavelength")


@frozen
class Case:
    """All that a case file says.

    Attributes:
        path: The case file.
        document: Its TOML, as written.
        spec: The arguments of `Problem`.
        settings: The options of the solve.
        axis: Which of `FREQUENCY_KEYS` the file gives.
        axis_values: The values of that key, in the order given, and in SI.
        omegas: The angular frequency of each.
        each_source: Whether each source is a run of its own.
        outputs: What to report.
        files: The files that it names: the geometry and the measured tables.
        search: The resonances to find, if any. Without a frequency to solve at, `axis` is the key of their band.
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
    files: tuple[Path, ...]
    search: resonances.Search | None = None


def read_case(path: Path) -> Case:
    """Read and check a case file.

    Raises:
        InputError: With the file, the table and the key that are at fault.
    """
    with within(str(path)):
        return interpret(load(path), path)


_NUMBERS = entries.one_or_more(entries.number)
_LIMITS = dict.fromkeys(("start", "stop", "count"), entries.number)
_RANGE = entries.record({**_LIMITS, "spacing": entries.one_of(("linear", "log"))}, required=_LIMITS)


@reads(schema.any_of(_NUMBERS.schema, _RANGE.schema))
def _sweep(item: Any) -> list[Any]:
    """Read one number, a list, or a range {start, stop, count, spacing}."""
    if not isinstance(item, dict):
        return list(_NUMBERS(item))
    given = _RANGE(item)
    start, stop = (values.positive(given[key], key) for key in ("start", "stop"))
    steps = values.integer(given["count"], "count", 2, MAX_RUNS) - 1
    if given.get("spacing") == "log":
        inner = [start ** (1 - step / steps) * stop ** (step / steps) for step in range(1, steps)]
    else:
        inner = [start + (stop - start) * step / steps for step in range(1, steps)]
    return [start, *inner, stop]


@reads({"type": "object", "additionalProperties": {"type": ["string", "number", "boolean"]}})
def _petsc_options(item: Any) -> dict[str, Any]:
    for key, value in entries.table(item).items():
        if not isinstance(value, str | int | float):
            raise InputError(f"{shown(key)} must be a number, a switch or text, not {shown(value)}.")
    return dict(item)


@reads({"type": "array"})
def _source_tables(item: Any) -> list[Any]:
    if not isinstance(item, list):
        raise InputError("Start each source with the header [[sources]], in double brackets.")
    return item


def _suggesting(words: Iterable[str]) -> Reader:
    """Return a reader of text that the model checks, with its usual values for editors to offer."""
    return Reader(entries.text, schema.any_of({"enum": list(words)}, entries.text.schema))


_REQUIRED = ("geometry", "physics")
_READERS: dict[str, Reader] = {
    "geometry": entries.text.about("A gmsh script, a mesh or a CAD file, relative to the case file."),
    "physics": entries.one_of(parts.PHYSICS).about("The kind of wave."),
    "frequency": _sweep.about("In Hz. A list or a range is a sweep."),
    "omega": _sweep.about("In rad/s. A list or a range is a sweep."),
    "wavelength": _sweep.about("Of light in vacuum. A list or a range is a sweep."),
    "length_unit": _suggesting(LENGTH_UNITS).about(
        "The unit of every length given. All else, and all results, are SI."
    ),
    "time_convention": _suggesting(TIME_CONVENTIONS).about("The time factor of every complex input and result."),
    "tolerance": entries.number.about("The relative error allowed; 1e-3 by default."),
    "degree": entries.number.about("The degree of the elements; chosen by default."),
    "mesh_size": entries.number.about("The size of the cells; chosen by default."),
    "mode": entries.number.about("Solve only this Fourier mode of an axisymmetric problem."),
    "max_unknowns": entries.number.about("Do not refine beyond this many unknowns."),
    "axisymmetric": entries.flag.about("Take the mesh's x as r and its y as z."),
    "estimate_error": entries.flag.about("Estimate the error, and refine until the tolerance is met."),
    "spread": entries.flag.about("Give each MPI rank whole frequencies, or whole Fourier modes."),
    "reduce": entries.flag.about("Solve a long sweep from reduced models. True by default."),
    "each_source": entries.flag.about("Solve for each source on its own."),
    "constants": Reader(entries.table, {"type": "object", "additionalProperties": entries.number.schema}),
    "body": Reader(entries.table, parts.BODY.schema),
    "output": Reader(entries.table, schema.table(outputs.READERS)),
    "resonances": Reader(entries.table, schema.table(resonances.READERS)).about("Find the resonances in a band."),
    **dict.fromkeys(("materials", "boundaries", "layers"), entries.table),
    "sources": _source_tables,
    "petsc_options": _petsc_options,
}
"""The keys of the top level. Tables are only passed on here, and are read once the physics is known."""


def _model_readers(physics: type[Physics], coordinates: Sequence[str]) -> dict[str, Reader]:
    """Return the readers of the tables whose keys depend on the physics."""
    vector = traits(physics).has_vector
    return {
        "materials": parts.physics(physics, coordinates),
        "boundaries": parts.boundaries(coordinates, vector),
        "sources": parts.sources(coordinates, vector),
        "layers": parts.LAYERS,
    }


def case_schema() -> schema.Schema:
    """Return the JSON Schema of a case file."""
    by_physics = []
    for name, physics in parts.PHYSICS.items():
        readers = _model_readers(physics, expressions.CARTESIAN)
        tables = {key: reader.schema for key, reader in readers.items()}
        by_physics.append(schema.when("physics", name, {"properties": tables}))
    title = "A case file of pml-dolfinx"
    return {"$schema": schema.DIALECT, "title": title, **schema.table(_READERS, _REQUIRED), "allOf": by_physics}


def _names_used(item: Any) -> set[str]:
    children = item.values() if isinstance(item, dict) else item if isinstance(item, list) else ()
    return parser.names(item) if isinstance(item, str) else set().union(*map(_names_used, children))


def _check_constants(document: Mapping[str, Any]) -> None:
    """Find a key of the top level that was typed below [constants]: it is not set above, and nothing uses it."""
    suspects = entries.table(document.get("constants", {})).keys() & _READERS.keys() - document.keys()
    for name in sorted(suspects and suspects - _names_used(document)):
        raise InputError(f"The key {name!r} is inside a table. Move it above the first [header].")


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
    tables = {key: item for key, item in document.items() if key != "constants"}
    if isinstance(search := tables.get("resonances"), dict):
        tables["resonances"] = {key: item for key, item in search.items() if key not in FREQUENCY_KEYS}
    _check_placement(tables)
    coordinates = expressions.MERIDIAN if document.get("axisymmetric") else expressions.CARTESIAN
    with within("[constants]"):
        _check_constants(document)
        named = constants.programs(document.get("constants", {}), coordinates)
    with scope.entered(scope.Scope(path.parent, named)):
        return _case(document, path, coordinates)


def _in_metres(length: float, units: Units) -> float:
    """Convert in decimals, so that 400 nm is reported as 4e-07."""
    return float(Decimal(repr(length)) * Decimal(repr(units.metres)))


def _case(document: Mapping[str, Any], path: Path, coordinates: Sequence[str]) -> Case:
    given = entries.keys(document, _READERS, _REQUIRED)
    axisymmetric = given.get("axisymmetric", False)
    readers = _model_readers(parts.PHYSICS[given["physics"]], coordinates)
    model = {key: reader(given.get(key, {})) for key, reader in readers.items()}
    physics = model.pop("materials")
    with within("geometry"):
        geometry = entries.file(given["geometry"])
    options = {key: given[key] for key in ("axisymmetric", "length_unit", "time_convention") if key in given}
    spec = Specification(parts.geometry(geometry, given.get("body")), physics, **model, **options)
    chosen = {field.name: given[field.name] for field in fields(Settings) if field.name in given}
    settings = Settings(spread=chosen.pop("spread", None), **chosen)
    if settings.mode is not None and not axisymmetric:
        raise InputError("mode is a Fourier mode about an axis. Set axisymmetric = true, or leave mode out.")
    with within("[resonances]"):
        search = resonances.read(given["resonances"], spec, settings) if "resonances" in given else None
    axis, omegas = next((key for key in FREQUENCY_KEYS if key in given), ""), []
    if axis or search is None:
        omegas = spec.angular_frequencies(*(given.get(key) for key in FREQUENCY_KEYS))
    elif given.get("output"):
        raise InputError(
            "[output] is for the frequencies that are solved, and none is given. Give some, or ask for the modes' "
            "results in [resonances]: probes, plot, mode_plots and mode_fields."
        )
    else:
        axis = search.axis
    each_source = _each_source(given)
    runs = len(omegas) * (len(spec.sources) if each_source else 1)
    if runs > MAX_RUNS:
        raise InputError(f"It asks for {runs:,} runs, and the limit is {MAX_RUNS:,}. Split the sweep.")
    with within("[output]"):
        asked = outputs.read(given.get("output", {}), spec, each_source, len(set(omegas)))
    axis_values = tuple(
        _in_metres(value, spec.units) if axis == "wavelength" else float(value) for value in given.get(axis, ())
    )
    files = tuple(sorted(set(scope.current().files)))
    return Case(path, document, spec, settings, axis, axis_values, tuple(omegas), each_source, asked, files, search)
