"""From a solution or a resonance to its entry in results.json, and its files. Every function here is collective."""

import math
import time
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from pml_dolfinx.case.folder import Record
from pml_dolfinx.case.outputs import Outputs
from pml_dolfinx.case.quantities import QUANTITIES, Request
from pml_dolfinx.case.resonances import Search
from pml_dolfinx.errors import SolverError, UndefinedError
from pml_dolfinx.quantities import levels
from pml_dolfinx.support.frozen import frozen

_WRITERS = {"field": "write", "plot": "plot", "mesh_plot": "plot_mesh", "far_field_plot": "plot_far_field"}


def _numbers(name: str, values: Any) -> Any:
    """Return finite numbers as nested lists and tables, with [re, im] for a complex one."""
    if isinstance(values, Mapping):
        return {str(key): _numbers(name, value) for key, value in values.items()}
    array = np.asarray(values)
    if not np.isfinite(array).all():
        raise SolverError(f"The result {name} is not finite. Rescale the sources or the units of the problem.")
    return (np.stack([array.real, array.imag], axis=-1) if np.iscomplexobj(array) else array).tolist()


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


@frozen
class Requested:
    """Some quantities, as one function of a solution. That of those which are asked for is the goal of a case."""

    requests: Mapping[str, Request]

    def __call__(self, solution: Any, undefined: dict[str, str] | None = None) -> dict[str, Any]:
        """Return those that a solution has, and note in `undefined` why it lacks the others."""
        found = {}
        for key, request in self.requests.items():
            quantity = QUANTITIES[key]
            try:
                value = quantity.value(solution, request)
            except UndefinedError as error:
                if not quantity.always:
                    raise
                if undefined is not None:
                    undefined[key] = str(error)
            else:
                if value is not None:
                    found[key] = levels.noted(value) if quantity.level else value
        return found


def _quantities(solution: Any, outputs: Outputs) -> tuple[Record, dict[str, str]]:
    """Return the quantities of a run with their errors, and why those that it lacks are not defined."""
    undefined: dict[str, str] = {}
    values = Requested(outputs.reported)(solution, undefined)
    found = {key: _nullable(item) if QUANTITIES[key].level else _numbers(key, item) for key, item in values.items()}
    errors: dict[str, Any] = dict.fromkeys(values)
    if solution.error_estimate is not None:
        for requests in (outputs.asked, {key: outputs.reported[key] for key in values if key not in outputs.asked}):
            errors |= _numbers("error_estimates", solution.error_of(Requested(requests))) if requests else {}
    return found | {"error_estimates": errors}, undefined


def record(solution: Any, outputs: Outputs, folder: Path, label: str) -> Record:
    """Compute what is asked of a solution, and write its files into `folder` with `label` in their names."""
    start = time.perf_counter()
    found, undefined = _quantities(solution, outputs)
    files = []
    for key, names in file_names(outputs, label).items():
        chosen = {"quantity": outputs.drawn[key]} if key in outputs.drawn else {}
        try:
            getattr(solution, _WRITERS[key])(folder / names[0], **chosen)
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


def of_resonances(modes: Any, search: Search, folder: Path) -> tuple[Record, list[str]]:
    """Return the keys that resonances add to results.json, and the names of the files that they write into `folder`."""
    entries, files = [], []
    for index, mode in enumerate(modes):
        stem, own = f"mode_{index:0{len(str(len(modes) - 1))}d}", []
        for asked, write, suffix in ((search.mode_fields, mode.write, "vtu"), (search.mode_plots, mode.plot, "png")):
            if asked:
                own.append(f"{stem}.{suffix}")
                write(folder / own[-1])
        entry = {
            "omega": _numbers("omega", mode.omega),
            "q": _nullable(mode.q),
            "error_estimate": _nullable(mode.error_estimate),
            "q_error_estimate": _nullable(mode.q_error_estimate),
            "tolerance_met": bool(mode.tolerance_met),
            "frequency": mode.frequency,
            **({"wavelength": search.vacuum_speed / mode.frequency} if search.vacuum_speed else {}),
            **({"probes": _numbers("probes", mode.evaluate(search.probes))} if search.probes else {}),
            "files": own,
            "unknowns": int(mode.unknowns),
            "discretisation": _nullable(mode.discretisation),
        }
        entries.append(entry)
        files += own
    if search.plot:
        modes.plot(folder / "resonances.png")
        files += ["resonances.png", "resonances.csv"]
    return {"resonances": entries, "resonances_complete": modes.complete}, files
