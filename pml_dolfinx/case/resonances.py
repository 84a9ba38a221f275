"""The table [resonances]: the band to search, and what to report of each mode."""

from collections.abc import Sequence
from typing import Any

from pml_dolfinx.case import entries, outputs
from pml_dolfinx.case.schema import Reader
from pml_dolfinx.model.band import DEFAULT_MIN_Q, Band
from pml_dolfinx.model.physics import traits
from pml_dolfinx.model.specification import Settings, Specification
from pml_dolfinx.support.frozen import frozen

_ENDS = entries.one_or_more(entries.number)
_BANDS = {
    "frequency": _ENDS.about("The two ends of the band of the real part, in Hz."),
    "omega": _ENDS.about("The two ends of the band of the real part, in rad/s."),
    "wavelength": _ENDS.about("The two ends of the band, as wavelengths of light in vacuum."),
}
READERS: dict[str, Reader] = {
    **_BANDS,
    "min_q": entries.number.about("The lowest Q = Re ω / (2 |Im ω|); 2 by default."),
    "probes": outputs.READERS["probes"].about("Points at which to report each mode."),
    "plot": entries.flag.about("Draw the resonances in the complex plane, in resonances.png."),
    "mode_plots": entries.flag.about("Draw each mode, in mode_0.png and so on."),
    "mode_fields": entries.flag.about("Write each mode, to mode_0.vtu and so on."),
}


@frozen
class Search:
    """What [resonances] asks for.

    Attributes:
        axis: The key that gave the band.
        vacuum_speed: What turns a frequency into a wavelength, for light.
    """

    band: Band
    axis: str
    vacuum_speed: float | None
    probes: Sequence[Sequence[float]] = ()
    plot: bool = False
    mode_plots: bool = False
    mode_fields: bool = False


def read(item: Any, spec: Specification, settings: Settings) -> Search:
    """Read the table."""
    given = dict(entries.keys(item, READERS))
    ends = {key: given.pop(key) for key in _BANDS if key in given}
    band = Band.of(spec, settings, given.pop("min_q", DEFAULT_MIN_Q), **ends)
    return Search(band, next(iter(ends)), traits(spec.physics).vacuum_speed, **given)
