"""The short table of results on standard output."""

from collections.abc import Sequence

from pml_dolfinx.case.folder import Record
from pml_dolfinx.case.reader import Case
from pml_dolfinx.case.spectra import magnitude

MAX_ROWS = 40


def _cells(case: Case, run: Record) -> dict[str, str]:
    cells = {case.axis: f"{run[case.axis]:.7g}"}
    if case.each_source:
        cells["source"] = str(run["source"])
    cells["unknowns"] = f"{run['unknowns']:d}"
    estimate = "-" if run["error_estimate"] is None else f"{run['error_estimate']:.1e}"
    cells["error"] = estimate if run["tolerance_met"] else f"(!) {estimate}"
    if "probes" in run:
        cells["|probe 0|"] = f"{magnitude(run['probes'][0]):.6g}"
    if "cross_sections" in run:
        cells |= {name: f"{value:.6g}" for name, value in run["cross_sections"].items()}
    elif "power" in run:
        cells["power"] = f"{run['power']:.6g}"
    for key, title in (("target_strength", "TS (dB)"), ("sound_pressure_level", "SPL (dB)")):
        if key in run:
            level = run[key][0] if isinstance(run[key], list) else run[key]
            cells[title] = "-inf" if level is None else f"{level:.2f}"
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
