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
    """One plot: its file name, and its curves and their absolute errors by label over the ascending values `x`."""

    name: str
    xlabel: str
    x: list[float]
    curves: dict[str, list[float]]
    errors: dict[str, list[float]]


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


def _absolute_errors(quantity: Quantity, value: Any, relative: Any) -> Iterator[float]:
    """Yield a bound on the error of each number of `labelled`. That of a level in dB is in dB."""
    if isinstance(value, dict):
        for name, entry in value.items():
            yield from _absolute_errors(quantity, entry, relative and relative[name])
        return
    if relative is None or quantity.level:
        error = math.nan if relative is None else -20 * math.log10(1 - min(relative, 0.99))
    else:
        error = relative * magnitude([value])
    yield from (error for _ in labelled(quantity, value))


def spectra(case: Case, runs: Sequence[Record]) -> Iterator[Spectrum]:
    """Yield a spectrum for each quantity that is asked for, and is defined in some run. A gap in a curve is NaN."""
    asked = case.outputs.spectra
    x = sorted({run[case.axis] for run in runs})
    xlabel = _AXES[case.axis] + " (m)" * (case.axis == "wavelength" and "length_unit" in case.document)
    for key, quantity in QUANTITIES.items():
        if asked is not True and not {key, quantity.output_key} & set(asked or ()):
            continue
        curves: dict[str, dict[float, tuple[float, float]]] = {}
        for run in (run for run in runs if key in run):
            errors = _absolute_errors(quantity, run[key], run.get("error_estimates", {}).get(key))
            for (label, value), error in zip(labelled(quantity, run[key]), errors, strict=True):
                curve = curves.setdefault(f"{label}, source {run['source']}" if case.each_source else label, {})
                curve[run[case.axis]] = (math.nan if value is None else value, error)
        if curves:
            gap = (math.nan, math.nan)
            lists = ({name: [own.get(at, gap)[part] for at in x] for name, own in curves.items()} for part in (0, 1))
            yield Spectrum(f"{SPECTRUM_PREFIX}{key}.png", xlabel, x, *lists)
