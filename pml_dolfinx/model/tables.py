"""Measured values against frequency."""

import bisect
import copy
import math
import os
import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

from pml_dolfinx.errors import InputError
from pml_dolfinx.model import values
from pml_dolfinx.model.units import LENGTH_UNITS, SPEED_OF_LIGHT, Units
from pml_dolfinx.support import spreadsheet

ROUNDING = 1e-12
"""How far, relatively, a change of units may move a frequency off the end of a table."""

_TITLES = {
    "frequency": ("frequency", "freq", "f"),
    "omega": ("omega", "ω", "angular frequency"),
    "wavelength": ("wavelength", "wl", "lambda", "λ"),
    "real": ("real", "re", "real part"),
    "imaginary": ("imaginary", "imag", "im", "imaginary part"),
    "n": ("n",),
    "k": ("k", "κ"),
}
_COLUMNS = {title: column for column, titles in _TITLES.items() for title in titles}
_AXIS_UNITS = {
    "frequency": {"Hz": 1.0, "kHz": 1e3, "MHz": 1e6, "GHz": 1e9, "THz": 1e12},
    "omega": {"rad/s": 1.0, "1/s": 1.0},
    "wavelength": LENGTH_UNITS,
}
_WANTED = "frequency, omega or wavelength; and real and imaginary, or n and k"


class _Data(NamedTuple):
    """What a file holds: its axis, the unit that the header gives that, if any, and the values in ascending order."""

    axis: str
    unit: str | None
    places: tuple[float, ...]
    values: tuple[complex, ...]
    is_index: bool


@dataclass(frozen=True)
class Table:
    """A measured value, read from a CSV file. It is interpolated linearly, and never extrapolated.

    The header names one column `frequency`, `omega` or `wavelength`, and may give it a unit, as in "frequency (kHz)".
    The values are under `real` and `imaginary`, or for a permittivity under `n` and `k`. The second may be missing.

    Attributes:
        file: The CSV file.
    """

    file: str | os.PathLike[str]
    _data: _Data = field(init=False, repr=False)
    _units: Units = field(init=False, repr=False, default=Units())

    def __post_init__(self) -> None:
        if not isinstance(self.file, str | os.PathLike):
            raise InputError(f"A table is read from the path of a CSV file, not from {self.file!r}.")
        path = Path(self.file).absolute()
        try:
            values.assign(self, file=path, _data=_read(path))
        except InputError as error:
            raise InputError(f"The table {path.name}: {error}") from None

    def __repr__(self) -> str:
        return f"Table({Path(self.file).name!r})"

    def __call__(self, omega: float) -> complex:
        """Return the value at an angular frequency."""
        data, name = self._data, Path(self.file).name
        if omega.imag:
            raise InputError(f"The table {name} has no value at a complex frequency. Fit a formula to it instead.")
        unit = data.unit or (
            self._units.length_unit if data.axis == "wavelength" else next(iter(_AXIS_UNITS[data.axis]))
        )
        cycles = omega.real / (2 * math.pi)
        place = {"frequency": cycles, "omega": omega.real, "wavelength": SPEED_OF_LIGHT / cycles}[data.axis]
        place /= _AXIS_UNITS[data.axis][unit]
        first, last = data.places[0], data.places[-1]
        if not first * (1 - ROUNDING) <= place <= last * (1 + ROUNDING):
            raise InputError(
                f"The table {name} covers the {data.axis} from {first:.12g} to {last:.12g} {unit}, and is not "
                f"extrapolated to {place:.12g} {unit}. Add rows, or if its unit is another, put that in the header."
            )
        above = min(bisect.bisect_right(data.places, place), len(data.places) - 1)
        below = max(above - 1, 0)
        share = min(max((place - data.places[below]) / (data.places[above] - data.places[below] or 1), 0), 1)
        value = (1 - share) * data.values[below] + share * data.values[above]
        # A positive k is loss in either convention.
        return value**2 if data.is_index else self._units.conjugated(value)

    def used_for(self, name: str, units: Units, optical: bool) -> "Table":
        """Return the table as the value `name` of a problem stated in `units`, unless its columns do not fit that."""
        if self._data.is_index and name != "permittivity":
            raise InputError(f"{self!r} has the columns n and k, which give a permittivity, not a {name}.")
        if self._data.axis == "wavelength" and not optical:
            raise InputError(f"{self!r} is by the wavelength of light in vacuum. For sound, list frequency or omega.")
        table = copy.copy(self)
        values.assign(table, _units=units)
        return table


def _title(cell: str) -> tuple[str | None, str]:
    """Split "Wavelength (nm)", "f / Hz" or "wavelength_nm" into the column and its unit."""
    if column := _COLUMNS.get(cell.lower().replace("_", " ")):
        return column, ""
    match = re.fullmatch(r"(.+?)(?: ?[(\[](.*)[)\]]|(?: in | ?[/,] ?|[ _])(\S+))", cell[:100])
    column, unit = (_COLUMNS.get(match[1].lower()), match[2] or match[3] or "") if match else (None, "")
    # Beside a value, only brackets hold a unit: "n error" is another column.
    return (column, unit.strip()) if column in _AXIS_UNITS or (match and match[2] is not None) else (None, "")


def _is_header(cells: Sequence[str]) -> bool:
    columns = {_title(cell)[0] for cell in cells} - {None}
    return bool(columns & _AXIS_UNITS.keys() and columns - _AXIS_UNITS.keys())


def _axis_unit(axis: str, written: str) -> str | None:
    # The last is µ in the legacy code pages.
    spelt = re.sub("^[µμ\udcb5]m$|^microns?$", "um", written)
    known = {unit.lower(): unit for unit in _AXIS_UNITS[axis]}
    if written and (spelt.lower() not in known or spelt == "mHz"):
        raise InputError(f"The unit {written!r} of the {axis} is not known. Use {', '.join(known.values())}.")
    return known[spelt.lower()] if written else None


def _read(path: Path) -> _Data:
    sheet = spreadsheet.read(path, _is_header)
    if sheet is None:
        raise InputError(f"No line names the columns. Put a header above the numbers, with {_WANTED}.")
    titles = [_title(cell) for cell in sheet.header]
    names = [name for name, _ in titles]
    axes = [name for name in names if name in _AXIS_UNITS]
    parts = sorted((name for name in names if name and name not in _AXIS_UNITS), reverse=True)
    if len(axes) != 1 or parts not in (["real"], ["real", "imaginary"], ["n"], ["n", "k"]):
        raise InputError(f"It has the columns {', '.join(filter(None, names))}. Keep one each of {_WANTED}.")
    for cell, (name, unit) in zip(sheet.header, titles, strict=True):
        if len(parts) == 1 and name is None and re.match(r"im|k\b|kappa|extinction", cell.lower()):
            raise InputError(f"The column {cell!r} is not known. Name it imaginary, or k beside n.")
        if name in parts and re.match(r"[kMG]Pa|[kcm]m/s|g/c|[kM]Rayl", unit, re.IGNORECASE):
            raise InputError(f"The column {cell!r} is not in SI units. Convert it: values are taken as they stand.")
    rows: dict[float, tuple[int, complex]] = {}
    for line, (place, *numbers) in sheet.numbers([names.index(name) for name in (*axes, *parts)]).items():
        if place < 0 or (place == 0 and axes == ["wavelength"]):
            raise InputError(f"Line {line} has the {axes[0]} {place:g}. It must be above zero.")
        earlier, value = rows.setdefault(place, (line, complex(*numbers)))
        if value != complex(*numbers):
            raise InputError(f"Lines {earlier} and {line} give two values for the {axes[0]} {place:g}. Keep one.")
    if not rows:
        raise InputError("There are no numbers below its header.")
    places = tuple(sorted(rows))
    unit_of_axis = _axis_unit(axes[0], titles[names.index(axes[0])][1])
    return _Data(axes[0], unit_of_axis, places, tuple(rows[place][1] for place in places), parts[0] == "n")
