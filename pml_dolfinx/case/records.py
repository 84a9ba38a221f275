"""From a solution to its run in results.json, and its files. Every function here is collective."""

import math
import time
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from pml_dolfinx.case.folder import Record
from pml_dolfinx.case.outputs import Outputs
from pml_dolfinx.errors import SolverError, UndefinedError

_WRITERS = {"field": "write", "plot": "plot", "mesh_plot": "plot_mesh", "far_field_plot": "plot_far_field"}


def _numbers(name: str, values: Any, kind: type) -> Any:
    """Return finite numbers as nested lists, with [re, im] for a complex one."""
    array = np.asarray(values, dtype=kind)
    if not np.isfinite(array).all():
        raise SolverError(f"The result {name} is not finite. Rescale the sources or the units of the problem.")
    return (np.stack([array.real, array.imag], axis=-1) if kind is complex else array).tolist()


def _nullable(item: Any) -> Any:
    """Return plain JSON values, with null for what JSON has no number for, such as the −∞ dB of silence."""
    item = item.tolist() if hasattr(item, "tolist") else item
    if isinstance(item, Mapping):
        return {key: _nullable(value) for key, value in item.items()}
    if isinstance(item, list | tuple):
        return [_nullable(value) for value in item]
    return None if isinstance(item, float) and not math.isfinite(item) else item


def file_names(outputs: Outputs, label: str) -> dict[str, list[str]]:
    """Return, by key, the name of each file of a run, followed by that of the CSV file beside it."""
    names = {}
    for key, name in outputs.files.items():
        stem, _, suffix = name.rpartition(".")
        names[key] = [f"{stem}{label}.{suffix}", *([f"{stem}{label}.csv"] if key == "far_field_plot" else [])]
    return names


def _quantities(solution: Any, outputs: Outputs) -> Record:
    found: Record = {}
    if outputs.probes:
        found["probes"] = _numbers("probes", solution.evaluate(outputs.probes), complex)
    if outputs.far_field:
        found["far_field"] = _numbers("far_field", solution.far_field(outputs.far_field), complex)
    if outputs.target_strength:
        directions = None if outputs.target_strength is True else outputs.target_strength
        found["target_strength"] = _nullable(solution.target_strength(directions))
    if outputs.sound_pressure_level:
        level = solution.sound_pressure_level(outputs.sound_pressure_level, reference=outputs.reference_pressure)
        found["sound_pressure_level"] = _nullable(level)
    return found


def record(solution: Any, outputs: Outputs, folder: Path, label: str) -> Record:
    """Compute what is asked of a solution, and write its files into `folder` with `label` in their names."""
    start = time.perf_counter()
    found = _quantities(solution, outputs)
    undefined = {}
    try:
        found["power"] = _numbers("power", solution.power, float)
    except UndefinedError as error:
        undefined["power"] = str(error)
    try:
        found["cross_sections"] = {key: _numbers(key, value, float) for key, value in solution.cross_sections.items()}
    except UndefinedError as error:
        undefined["cross_sections"] = str(error)
    files = []
    for key, names in file_names(outputs, label).items():
        try:
            getattr(solution, _WRITERS[key])(folder / names[0])
        except UndefinedError as error:
            undefined[key] = str(error)
        else:
            files += names
    return {
        "omega": float(solution.omega),
        "unknowns": int(solution.unknowns),
        "error_estimate": _nullable(solution.error_estimate),
        "tolerance_met": bool(solution.tolerance_met),
        "dominant_error": solution.dominant_error,
        "error_sources": _nullable(solution.error_sources),
        **found,
        "undefined": undefined,
        "files": files,
        "discretisation": _nullable(solution.discretisation),
        "ranks": solution.comm.size,
        "timings": _nullable({**solution.timings, "output": time.perf_counter() - start}),
    }
