"""The short table of results on standard output."""

import math
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import Any

from pml_dolfinx.case.folder import Record
from pml_dolfinx.case.quantities import QUANTITIES, Quantity
from pml_dolfinx.case.reader import Case
from pml_dolfinx.case.spectra import labelled, magnitude

MAX_ROWS = 40
_SHORT = {"target_strength": "TS (dB)", "sound_pressure_level": "SPL (dB)"}


def _rounded_up(error: float) -> tuple[float, int]:
    """Return an error rounded up to one digit, and the power of ten of that digit."""
    place = math.floor(math.log10(error))
    digit = math.ceil(error / 10.0**place - 1e-9)
    return digit * 10.0**place, place + (digit == 10)


def with_error(value: float, error: float) -> str:
    """Return a number with its absolute error. Its last digit is the one that the error changes."""
    if error <= 0:
        return f"{value:.6g}"
    bound, place = _rounded_up(max(error, 1e-15 * abs(value)))
    if abs(value) <= error:
        return f"0 ± {bound:.0e}"
    exponent = math.floor(math.log10(abs(value)))
    if exponent >= -3 and place <= 0:
        return f"{value:.{-place}f} ± {bound:{f'.{-place}f' if place > -5 else '.0e'}}"
    return f"{value:.{max(exponent - place, 0)}e} ± {bound:.0e}"


def level_with_error(value: float, relative: float) -> str:
    """Return a level in dB, whose amplitude has a relative error. If that may be zero, only a bound is known."""
    if relative >= 1:
        return f"< {math.ceil(value + 20 * math.log10(1 + relative))}"
    bound, place = _rounded_up(max(-20 * math.log10(1 - relative), 1e-3))
    return f"{value:.{max(-place, 0)}f} ± {bound:.{max(-place, 0)}f}"


def _shown(quantity: Quantity, value: Any, errors: Any, names: tuple[str, ...] = ()) -> Iterator[tuple[str, str]]:
    """Yield a title and a text for each entry of a table, or for the first point or direction."""
    if isinstance(value, dict):
        for name, entry in value.items():
            yield from _shown(quantity, entry, errors and errors[name], (*names, name))
        return
    whole = value
    for name in reversed(names):
        value = {name: value}
    for label, number in list(labelled(quantity, value))[:1]:
        if number is None or errors is None:
            text = "-inf" if number is None else format(number, ".2f" if quantity.level else ".6g")
        elif quantity.level:
            text = level_with_error(number, errors)
        else:
            text = with_error(number, errors * (magnitude(whole) if isinstance(whole, list) else abs(whole)))
        yield _SHORT.get(quantity.key, label), text


def _cells(case: Case, run: Record) -> dict[str, str]:
    cells = {case.axis: f"{run[case.axis]:.7g}"}
    if case.each_source:
        cells["source"] = str(run["source"])
    cells["unknowns"] = f"{run['unknowns']:d}"
    estimate = "-" if run["error_estimate"] is None else f"{run['error_estimate']:.1e}"
    cells["error"] = estimate if run["tolerance_met"] else f"(!) {estimate}"
    for key, quantity in QUANTITIES.items():
        if key not in run or (key == "power" and "cross_sections" in run and key not in case.outputs.asked):
            continue
        cells.update(_shown(quantity, run[key], run.get("error_estimates", {}).get(key)))
    return cells


def _resonance_cells(axis: str, mode: Record) -> dict[str, str]:
    estimate = "-" if mode["error_estimate"] is None else f"{mode['error_estimate']:.1e}"
    return {
        **({} if axis == "omega" else {axis: f"{mode[axis]:.7g}"}),
        "Re omega": f"{mode['omega'][0]:.7g}",
        "Im omega": f"{mode['omega'][1]:.4g}",
        "Q": "inf" if mode["q"] is None else f"{mode['q']:.4g}",
        "error": estimate if mode["tolerance_met"] else f"(!) {estimate}",
    }


def summary(case: Case, results: Record) -> str:
    """Return one row for each run, and one for each resonance."""
    parts = [_table(results["runs"], partial(_cells, case))] if results["runs"] else []
    if case.search is not None:
        modes, doubt = results["resonances"], "" if results["resonances_complete"] else " (!) Some may be missing."
        parts.append(f"Resonances with Q of {case.search.band.min_q:g} or more: {len(modes)}.{doubt}")
        parts += [_table(modes, partial(_resonance_cells, case.search.axis))] if modes else []
    return "\n".join(parts)


def _table(items: Sequence[Record], cells: Callable[[Record], dict[str, str]]) -> str:
    """Return a row for each item. Of a long list, return both ends."""
    hidden = max(0, len(items) - MAX_ROWS)
    half = MAX_ROWS // 2
    rows = [cells(item) for item in ([*items[:half], *items[-half:]] if hidden else items)]
    titles = {title: title for row in rows for title in row}
    widths = {title: max(len(row.get(title, "")) for row in (titles, *rows)) for title in titles}
    lines = ["  ".join(row.get(title, "-").rjust(widths[title]) for title in titles) for row in (titles, *rows)]
    if hidden:
        lines.insert(1 + half, f"... {hidden} more ...")
    return "\n".join(lines)
