"""The table [output]: what to report and which files to write."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

from pml_dolfinx.case import entries
from pml_dolfinx.case.entries import Points
from pml_dolfinx.case.messages import shown
from pml_dolfinx.case.schema import Reader
from pml_dolfinx.errors import InputError
from pml_dolfinx.model import values
from pml_dolfinx.model.physics import traits
from pml_dolfinx.model.sources import PlaneWave, Source
from pml_dolfinx.model.specification import Specification

FILES = {"field": "field.vtu", "plot": "field.png", "mesh_plot": "mesh.png", "far_field_plot": "far_field.png"}
"""The files that a run can write, by key, with their default names."""
QUANTITIES = ("probes", "far_field", "power", "cross_sections", "target_strength", "sound_pressure_level")
SPECTRUM_PREFIX = "spectrum_"
MAX_NAME_BYTES = 200


@dataclass(frozen=True)
class Outputs:
    """What is asked of each run, and of the sweep.

    Attributes:
        probes: Points at which to report the field.
        far_field: Directions in which to report the far field.
        target_strength: Directions, or True for backscatter.
        sound_pressure_level: Points.
        reference_pressure: The pressure of 0 dB.
        files: The name of each file to write, by its key in `FILES`.
        spectra: Quantities to plot against frequency, or True for all that there are.
    """

    probes: Points
    far_field: Points
    target_strength: Points | bool
    sound_pressure_level: Points
    reference_pressure: float
    files: Mapping[str, str]
    spectra: tuple[str, ...] | bool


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
    "probes": entries.points.about("Points at which to report the total field."),
    "far_field": entries.directions.about("Directions in which to report the far field."),
    "target_strength": entries.switch_or(entries.directions).about("true for backscatter, or directions."),
    "sound_pressure_level": entries.switch_or(entries.points).about("true for the probes, or points."),
    "reference_pressure": entries.number.then(partial(values.positive, what="It")).about("The pressure of 0 dB."),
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
    level = given.get("sound_pressure_level") or ()
    if level is True and not given.get("probes"):
        raise InputError("sound_pressure_level = true reports it at the probes. Give probes, or a list of points.")
    if "reference_pressure" in given and not level:
        raise InputError("reference_pressure has no use without sound_pressure_level. Give both, or neither.")
    outputs = Outputs(
        probes=given.get("probes", ()),
        far_field=given.get("far_field", ()),
        target_strength=given.get("target_strength") or False,
        sound_pressure_level=given["probes"] if level is True else level,
        reference_pressure=given.get("reference_pressure", 20e-6),
        files={key: given[key] for key in FILES if given.get(key)},
        spectra=given.get("spectra") or False,
    )
    if len({name.casefold() for name in outputs.files.values()}) < len(outputs.files):
        raise InputError(f"Two of {', '.join(outputs.files)} have the same file name. Give each its own.")
    _check_defined(outputs, spec, each_source)
    _check_spectra(outputs, frequencies)
    return outputs


def _one_plane_wave_each(sources: Sequence[Source], each_source: bool) -> bool:
    return (each_source or len(sources) == 1) and all(isinstance(source, PlaneWave) for source in sources)


def _check_defined(outputs: Outputs, spec: Specification, each_source: bool) -> None:
    physics, title = traits(spec.physics), type(spec.physics).__name__
    if outputs.sound_pressure_level and not physics.acoustic:
        raise InputError(f"sound_pressure_level is not defined for {title}, whose field is not a sound pressure.")
    if outputs.far_field or outputs.target_strength or "far_field_plot" in outputs.files:
        if not physics.has_scalar:
            raise InputError(f"The far field is defined for scalar waves, not for {title}. Use probes instead.")
        if spec.closure is None:
            raise InputError('The far field needs an open boundary. Give one the type "pml" or "dtn".')
    if not _one_plane_wave_each(spec.sources, each_source):
        mend = "needs one plane wave as the only source of each run. With several, set each_source = true."
        if outputs.target_strength:
            raise InputError(f"target_strength {mend}")
        if isinstance(outputs.spectra, tuple) and "cross_sections" in outputs.spectra:
            raise InputError(f"A spectrum of cross_sections {mend}")


def _check_spectra(outputs: Outputs, frequencies: int) -> None:
    if outputs.spectra and frequencies < 2:
        raise InputError("spectra need a sweep. Give a list of at least two frequencies.")
    for name in outputs.spectra if isinstance(outputs.spectra, tuple) else ():
        if not getattr(outputs, name, True):
            raise InputError(f"spectra names {name}, which is not asked for. Give the key {name} as well.")
