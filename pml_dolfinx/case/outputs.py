"""The table [output]: what to report and which files to write."""

from collections.abc import Mapping
from functools import partial
from typing import Any

from pml_dolfinx.case import entries, quantities
from pml_dolfinx.case.messages import shown
from pml_dolfinx.case.quantities import QUANTITIES, Request
from pml_dolfinx.case.schema import Reader
from pml_dolfinx.errors import InputError
from pml_dolfinx.model import derived, values
from pml_dolfinx.model.specification import Specification
from pml_dolfinx.support.frozen import frozen

FILES = {"field": "field.vtu", "plot": "field.png", "mesh_plot": "mesh.png", "far_field_plot": "far_field.png"}
"""The files that a run can write, by key, with their default names."""
_DRAWN = {"field": "field_quantities", "plot": "plot_quantity"}
SPECTRUM_PREFIX = "spectrum_"
MAX_NAME_BYTES = 200


@frozen
class Outputs:
    """What is asked of each run, and of the sweep.

    Attributes:
        asked: What is asked of each quantity, by its key in `QUANTITIES`.
        reported: The same, with the quantities that are reported unasked.
        files: The name of each file to write, by its key in `FILES`.
        drawn: The quantities to write or draw, by the key of their file.
        spectra: Quantities to plot against frequency, or True for all that there are.
    """

    asked: Mapping[str, Request]
    reported: Mapping[str, Request]
    files: Mapping[str, str]
    drawn: Mapping[str, Any]
    spectra: tuple[str, ...] | bool

    @property
    def places(self) -> dict[str, list[Any]]:
        """The points or boundaries at which each derived quantity is asked for. All other points are the "field"'s."""
        places: dict[str, list[Any]] = {}
        for key, request in self.asked.items():
            if QUANTITIES[key].at_points or key in derived.ON_BOUNDARIES:
                name = key if key in derived.AT_POINTS + derived.ON_BOUNDARIES else "field"
                places.setdefault(name, []).extend(request.at)
        return places


def _file_name(item: Any, default: str) -> str | None:
    if isinstance(item, bool):
        return default if item else None
    name, suffix = entries.text(item), default[default.index(".") :]
    if not name.isprintable() or len(name.encode()) > MAX_NAME_BYTES or name[:1] == "." or {"/", "\\"} & set(name):
        raise InputError(f"{shown(name)} is not a plain file name, such as {default!r}. The folder is set by --output.")
    if not name.lower().endswith(suffix):
        raise InputError(f"{shown(name)} must end in {suffix}. Write true for the name {default!r}.")
    if name.lower().startswith(SPECTRUM_PREFIX):
        raise InputError(f"Names that start with {SPECTRUM_PREFIX!r} are kept for spectra. Choose another.")
    return name[: -len(suffix)] + suffix


READERS: dict[str, Reader] = {
    **{item.key: item.takes.about(item.about) for item in QUANTITIES.values() if item.takes and not item.asked_by},
    "reference_pressure": entries.number.then(partial(values.positive, what="It")).about("The pressure of 0 dB."),
    "field_quantities": entries.one_or_more(entries.one_of(derived.AT_POINTS)).about("What to add to the field file."),
    "plot_quantity": entries.one_of(derived.AT_POINTS).about("What the plot shows in place of the field."),
    "spectra": entries.switch_or(
        entries.one_or_more(entries.one_of(QUANTITIES)).then(lambda names: tuple(dict.fromkeys(names)))
    ).about("Quantities to plot against frequency, or true for all."),
    **{
        key: entries.switch_or(entries.text).then(partial(_file_name, default=name)).about(f"true writes {name}.")
        for key, name in FILES.items()
    },
}


def read(item: Any, spec: Specification, each_source: bool, frequencies: int) -> Outputs:
    """Read [output], and refuse what the problem as stated cannot give."""
    given = entries.keys(item, READERS)
    if "reference_pressure" in given and not given.get("sound_pressure_level"):
        raise InputError("reference_pressure has no use without sound_pressure_level. Give both, or neither.")
    asked, reported = {}, {}
    for quantity in (item for item in QUANTITIES.values() if item.applies(spec)):
        at = _asked_at(quantity, given)
        if at and (reason := quantity.refusal(spec, each_source)):
            raise InputError(f"{quantity.output_key} {reason}")
        request = Request(at or True, given.get("reference_pressure", 20e-6))
        if at:
            asked[quantity.key] = request
        if at or quantity.always:
            reported[quantity.key] = request
    files = {key: given[key] for key in FILES if given.get(key)}
    outputs = Outputs(asked, reported, files, _drawn(given, spec), given.get("spectra", False))
    if len({name.casefold() for name in outputs.files.values()}) < len(outputs.files):
        raise InputError(f"Two of {', '.join(outputs.files)} have the same file name. Give each its own.")
    if "far_field_plot" in outputs.files and (reason := quantities.needs_open_boundary(spec, each_source)):
        raise InputError(f"far_field_plot {reason}")
    _check_spectra(outputs, spec, each_source, frequencies)
    return outputs


def _drawn(given: Mapping[str, Any], spec: Specification) -> dict[str, Any]:
    """Return the quantities that the field file and the plot are to show."""
    drawn = {file: given[key] for file, key in _DRAWN.items() if key in given}
    for file, names in drawn.items():
        if not given.get(file):
            raise InputError(f"{_DRAWN[file]} has no use without {file} = true. Give both, or neither.")
        for name in [names] if isinstance(names, str) else names:
            if reason := derived.why_not(name, spec.physics):
                raise InputError(f"{_DRAWN[file]} names {name}, which {reason}")
    return drawn


def _asked_at(quantity: quantities.Quantity, given: Mapping[str, Any]) -> Any:
    """Return where a quantity is asked for, which is empty or None if it is not."""
    at = True if quantity.takes is None else given.get(quantity.output_key)
    if at is not True or not quantity.at_points:
        return at
    if not given.get("probes"):
        raise InputError(f"{quantity.output_key} = true reports it at the probes. Give probes, or a list of points.")
    return given["probes"]


def _check_spectra(outputs: Outputs, spec: Specification, each_source: bool, frequencies: int) -> None:
    if outputs.spectra and frequencies < 2:
        raise InputError("spectra need a sweep. Give a list of at least two frequencies.")
    for name in outputs.spectra if isinstance(outputs.spectra, tuple) else ():
        quantity = QUANTITIES[name]
        if not any(name in (key, QUANTITIES[key].output_key) for key in outputs.reported):
            fix = f"Give the key {quantity.output_key} as well." if quantity.applies(spec) else "This problem has none."
            raise InputError(f"spectra names {name}, which is not asked for. {fix}")
        if name in outputs.reported and (reason := quantity.refusal(spec, each_source)):
            raise InputError(f"A spectrum of {name} {reason}")
