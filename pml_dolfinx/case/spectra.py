"""The results of a sweep as curves against frequency."""

import math
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

from pml_dolfinx.case.folder import Record
from pml_dolfinx.case.outputs import QUANTITIES, SPECTRUM_PREFIX
from pml_dolfinx.case.reader import Case

_AXES = {"frequency": "frequency (Hz)", "omega": "omega (rad/s)", "wavelength": "wavelength"}


class Spectrum(NamedTuple):
    """One plot: its file name, and its curves by label over the ascending values `x`."""

    name: str
    xlabel: str
    x: list[float]
    curves: dict[str, list[float]]


def magnitude(value: Sequence[Any]) -> float:
    """Return the modulus of [re, im], or the length of a vector of those."""
    return math.hypot(*(magnitude(part) if isinstance(part, list) else part for part in value))


def _points(run: Record, quantity: str) -> Iterator[tuple[str, float | None]]:
    value = run[quantity]
    if quantity == "cross_sections":
        yield from value.items()
    elif quantity in ("probes", "far_field"):
        title = "probe" if quantity == "probes" else "far field"
        yield from ((f"|{title} {index}|", magnitude(item)) for index, item in enumerate(value))
    elif isinstance(value, list):
        yield from ((f"{quantity.replace('_', ' ')} {index} (dB)", item) for index, item in enumerate(value))
    else:
        yield "power" if quantity == "power" else "target strength (dB)", value


def spectra(case: Case, runs: Sequence[Record]) -> Iterator[Spectrum]:
    """Yield a spectrum for each quantity that is asked for, and is defined in some run. A gap in a curve is NaN."""
    asked = case.outputs.spectra
    x = sorted({run[case.axis] for run in runs})
    for quantity in QUANTITIES if asked is True else asked or ():
        curves: dict[str, dict[float, float]] = {}
        for run in (run for run in runs if quantity in run):
            for label, value in _points(run, quantity):
                curve = curves.setdefault(f"{label}, source {run['source']}" if case.each_source else label, {})
                curve[run[case.axis]] = math.nan if value is None else value
        if curves:
            lists = {label: [curve.get(at, math.nan) for at in x] for label, curve in curves.items()}
            yield Spectrum(f"{SPECTRUM_PREFIX}{quantity}.png", _AXES[case.axis], x, lists)
