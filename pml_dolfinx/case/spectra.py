"""The results of a sweep as curves against frequency."""

import math
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

from pml_dolfinx.case.folder import Record
from pml_dolfinx.case.outputs import SPECTRUM_PREFIX
from pml_dolfinx.case.quantities import QUANTITIES, Quantity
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


def labelled(quantity: Quantity, value: Any) -> Iterator[tuple[str, float | None]]:
    """Yield a real number, with its label, for each point, direction or entry of a quantity in results.json."""

    def leaves(label: str, item: Any) -> Iterator[tuple[str, float | None]]:
        if isinstance(item, dict):
            for name, entry in item.items():
                yield from leaves(f"{label} {name}".strip(), entry)
        elif isinstance(item, list):
            yield f"|{label}|", magnitude(item)
        else:
            yield f"{label} (dB)" if quantity.level else label, item

    listed = (quantity.at_points or quantity.in_directions) and isinstance(value, list)
    return leaves(quantity.title, dict(enumerate(value)) if listed else value)


def spectra(case: Case, runs: Sequence[Record]) -> Iterator[Spectrum]:
    """Yield a spectrum for each quantity that is asked for, and is defined in some run. A gap in a curve is NaN."""
    asked = case.outputs.spectra
    x = sorted({run[case.axis] for run in runs})
    for key, quantity in QUANTITIES.items():
        if asked is not True and not {key, quantity.output_key} & set(asked or ()):
            continue
        curves: dict[str, dict[float, float]] = {}
        for run in (run for run in runs if key in run):
            for label, value in labelled(quantity, run[key]):
                curve = curves.setdefault(f"{label}, source {run['source']}" if case.each_source else label, {})
                curve[run[case.axis]] = math.nan if value is None else value
        if curves:
            lists = {label: [curve.get(at, math.nan) for at in x] for label, curve in curves.items()}
            yield Spectrum(f"{SPECTRUM_PREFIX}{key}.png", _AXES[case.axis], x, lists)
