"""Columns of numbers from a CSV file, as spreadsheets and instruments of any country save them."""

import csv
import math
import re
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

from pml_dolfinx.errors import InputError
from pml_dolfinx.support.text import SPECIAL_SPACES, decoded, read_limited

MAX_BYTES = 64 * 2**20
_SEPARATORS = ("\t", ";", ",", "|", " ")
_SPACE = re.compile(rf"[\s{SPECIAL_SPACES}\udca0]+")
"""The last is the no-break space of the legacy code pages."""
_GROUPED = r"[1-9]\d{0,2}(?:%s\d{3})+"
_NUMBER = {
    mark: re.compile(rf"[-+]?(?:(?:{_GROUPED % groups}|\d+)(?:[{mark}]\d*)?|[{mark}]\d+)(?:e[-+]?\d+)?", re.ASCII)
    for mark, groups in ((".", "[, ']"), (",", "[. ']"))
}
"""A number with each decimal mark. The other mark, a space or an apostrophe may group its thousands."""
_TYPESET = str.maketrans("\N{MINUS SIGN}\N{EN DASH}\N{RIGHT SINGLE QUOTATION MARK}Dd", "--'ee")


class Sheet(NamedTuple):
    """The rows of a file, from its header on.

    Attributes:
        header: The title of each column. A row of units below it is added in brackets.
        rows: By its line in the file, each row that holds anything.
        separator: What stands between the cells.
    """

    header: list[str]
    rows: dict[int, list[str]]
    separator: str

    def numbers(self, columns: Sequence[int]) -> dict[int, list[float]]:
        """Return the numbers in some columns, by line. Rows with nothing in any of them are left out."""
        cells = {}
        for line, row in self.rows.items():
            if any(row[len(self.header) :]):
                raise InputError(
                    f"Line {line} has more cells than the header. With decimal commas, separate cells by semicolons."
                )
            if any(chosen := [row[column] if column < len(row) else "" for column in columns]):
                cells[line] = [_plain(cell) for cell in chosen]
        for line, row in cells.items():
            for column, cell in zip(columns, row, strict=True):
                if not _marks(cell):
                    found = f"{self.rows[line][column][:40]!r}" if cell else "nothing"
                    raise InputError(
                        f"Line {line} has {found} under {self.header[column]!r}. Give a number, or delete the line."
                    )
        mark = _decimal_mark(cells, self.separator)
        return {line: [_number(cell, mark, line) for cell in row] for line, row in cells.items()}


def read(path: Path, is_header: Callable[[Sequence[str]], bool]) -> Sheet | None:
    """Return the header and the rows below it, or None if no line is a header."""
    data = read_limited(path, MAX_BYTES, "Check its path.", "Keep fewer rows.")
    if data.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        raise InputError("It is a spreadsheet's own file. Save the sheet as CSV.")
    lines = decoded(data).rstrip("\x1a\0").split("\n")
    start, header, separator = 0, None, ""
    for number, line in enumerate(lines, start=1):
        # A title may read like a header too, so the last one above the numbers counts.
        if header and sum(bool(_marks(_plain(cell))) for cell in _cells(line, separator)) > 1:
            break
        for sign in _SEPARATORS:
            if is_header(cells := _cells(line.lstrip("#%! "), sign)):
                start, header, separator = number, cells, sign
                break
    if header is None:
        return None
    rows = {number: row for number, row in _rows(lines, start, separator) if any(row) and row != header}
    while not header[-1]:
        header.pop()
    if rows and not any(re.match(r"[-+.,]?\d(?!/)", _plain(cell)) for cell in rows[min(rows)]):
        units = (unit.strip("()[]- ") for unit in [*rows.pop(min(rows)), *[""] * len(header)])
        header = [f"{title} ({unit})" if unit else title for title, unit in zip(header, units, strict=False)]
    return Sheet(header, rows, separator)


def _rows(lines: Sequence[str], start: int, separator: str) -> Iterator[tuple[int, list[str]]]:
    """Yield the rows after the line `start`, each with its last line. A cell in quotes may span lines."""
    below = ["" if line.lstrip().startswith("#") else line for line in lines[start:]]
    if separator == " ":
        yield from enumerate((_cells(line, separator) for line in below), start=start + 1)
        return
    reader = csv.reader(below, delimiter=separator, skipinitialspace=True, strict=True)
    try:
        for row in reader:
            yield start + reader.line_num, [_SPACE.sub(" ", cell).strip() for cell in row]
    except csv.Error as error:
        raise InputError(f"Line {start + reader.line_num} is not valid CSV: {error}. Check its quotes.") from None


def _plain(cell: str) -> str:
    """Undo typesetting, Fortran's exponent, and the apostrophe with which a spreadsheet marks text."""
    return cell.translate(_TYPESET).lower().lstrip("'")


def _cells(line: str, separator: str) -> list[str]:
    if separator == " ":
        # A unit in brackets belongs to the title before it.
        return re.findall(r"\S+(?:\s[(\[][^)\]]*[)\]])?", _SPACE.sub(" ", line))
    try:
        row = next(csv.reader([line], delimiter=separator, skipinitialspace=True), [])
    except csv.Error:
        row = [line]
    return [_SPACE.sub(" ", cell).strip() for cell in row]


def _marks(cell: str) -> set[str]:
    """Return the decimal marks with which a cell is a number."""
    return {mark for mark, pattern in _NUMBER.items() if pattern.fullmatch(cell)}


def _decimal_mark(cells: dict[int, list[str]], separator: str) -> str:
    """Find the one decimal mark of a file. Only 1,234 and 1.234 do not tell."""
    telling: dict[str, str] = {}
    doubtful: dict[str, str] = {}
    for line, row in cells.items():
        for cell in row:
            marks = _marks(cell)
            if len(marks) == 1:
                telling.setdefault(marks.pop(), f"{cell!r} on line {line}")
            elif found := re.search("[.,]", cell):
                doubtful.setdefault(found[0], f"{cell!r} on line {line}")
    if len(telling) == 2:
        raise InputError(f"It has a decimal point in {telling['.']} and a decimal comma in {telling[',']}. Use one.")
    if telling:
        return next(iter(telling))
    usual = "," if separator == ";" else "."
    for mark in doubtful.keys() - {usual}:
        raise InputError(
            f"The {mark!r} in {doubtful[mark]} may mark decimals or thousands. Write the numbers without "
            "thousands separators, and one of them with more or fewer than three decimals."
        )
    return usual


def _number(cell: str, mark: str, line: int) -> float:
    number = float(re.sub(rf"[^-+\de{mark}]", "", cell).replace(",", "."))
    if not math.isfinite(number):
        raise InputError(f"Line {line} has {cell[:40]!r}, which is too large to be finite.")
    return number
