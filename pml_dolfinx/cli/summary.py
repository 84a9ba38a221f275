"""The short table of results on standard output."""

from collections.abc import Sequence

from pml_dolfinx.case.folder import Record
from pml_dolfinx.case.quantities import QUANTITIES
from pml_dolfinx.case.reader import Case
from pml_dolfinx.case.spectra import labelled

MAX_ROWS = 40
_SHORT = {"target_strength": "TS (dB)", "sound_pressure_level": "SPL (dB)"}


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
        shown = list(labelled(quantity, run[key]))
        for label, value in shown if isinstance(run[key], dict) else shown[:1]:
            cells[_SHORT.get(key, label)] = (
                "-inf" if value is None else format(value, ".2f" if quantity.level else ".6g")
            )
    return cells


def summary(case: Case, runs: Sequence[Record]) -> str:
    """Return one row for each run. Of a long sweep, return both ends."""
    hidden = max(0, len(runs) - MAX_ROWS)
    half = MAX_ROWS // 2
    rows = [_cells(case, run) for run in ([*runs[:half], *runs[-half:]] if hidden else runs)]
    titles = {title: title for row in rows for title in row}
    widths = {title: max(len(row.get(title, "")) for row in (titles, *rows)) for title in titles}
    lines = ["  ".join(row.get(title, "-").rjust(widths[title]) for title in titles) for row in (titles, *rows)]
    if hidden:
        lines.insert(1 + half, f"... {hidden} more ...")
    return "\n".join(lines)
