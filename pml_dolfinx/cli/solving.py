"""Solving a case into an output folder. Everything here is collective, and needs the stack."""

import platform
import sys
import time
import warnings
from collections.abc import Callable, Sequence
from dataclasses import fields, replace
from functools import cache
from pathlib import Path
from typing import Any

import pml_dolfinx
from pml_dolfinx.case import records
from pml_dolfinx.case.fingerprint import fingerprint
from pml_dolfinx.case.folder import Folder, Record
from pml_dolfinx.case.quantities import QUANTITIES
from pml_dolfinx.case.reader import Case
from pml_dolfinx.case.schedule import Schedule
from pml_dolfinx.case.spectra import spectra
from pml_dolfinx.cli.progress import progress_shown, warnings_shown
from pml_dolfinx.errors import AccuracyWarning, ModelWarning, PmlError
from pml_dolfinx.model.derived import ON_BOUNDARIES
from pml_dolfinx.model.sources import PlaneWave
from pml_dolfinx.support import installation
from pml_dolfinx.support.parallel import Comm, on_root, private, report

FORMAT = 1


def solve(case: Case, path: Path, resume: bool = False, quiet: bool = False) -> Record:
    """Solve a case, write results.json and the files asked for into `path`, and return what results.json holds."""
    start, comm, schedule = time.perf_counter(), private(installation.world()), Schedule(case)
    folder = Folder(path, on_root(comm, lambda: fingerprint(case)))
    with progress_shown(quiet), warnings_shown() as warned:
        if resume:
            on_root(comm, folder.check_resumable)
            if (earlier := on_root(comm, folder.published)) is not None:
                report(comm, f"All runs in {path} are finished: there is nothing to resume.")
                _warn_of_shortfalls(case, earlier["runs"])
                return earlier
        try:
            finished = on_root(comm, lambda: _begin(case, schedule, folder, resume, comm))
            problem = cache(lambda: pml_dolfinx.Problem(**_fields(case.spec), comm=comm))
            sweep = _sweep(case, problem, schedule, folder, finished)
            found, files = _resonances(case, problem, folder.files)
            runs = schedule.in_order(finished | sweep())
            _warn_of_shortfalls(case, runs)
            results = {
                "format": FORMAT,
                "time_convention": case.spec.time_convention,
                "runs": runs,
                **found,
                "files": files + _plot_spectra(case, runs, found.get("resonances", []), folder.files, comm),
                "warnings": warned,
                "case": {"file": case.path.name, "tolerance": case.settings.tolerance},
                "fingerprint": folder.fingerprint.digest,
                "versions": _versions(),
                "ranks": comm.size,
                "seconds": time.perf_counter() - start,
            }
            on_root(comm, lambda: folder.publish(results))
        except PmlError:
            on_root(comm, lambda: _leave(folder, comm))
            raise
    return results


def _begin(case: Case, schedule: Schedule, folder: Folder, resume: bool, comm: Comm) -> dict[str, Record]:
    """Prepare the folder, and return by label the runs that need not be solved again."""
    labels = [label for group in schedule.labels().values() for label in group]
    groups = (names for label in labels for names in records.file_names(case.outputs, label).values())
    folder.prepare(name for names in groups for name in names)
    finished = {label: run for label in labels if (run := folder.kept(label)) is not None}
    if finished:
        advice = "they are kept" if resume else "they are solved again, which --resume would spare"
        report(comm, f"{len(finished)} of {len(labels)} runs were finished earlier; {advice}.")
    elif len(case.omegas) > 1:
        report(comm, f"A sweep of {len(labels)} runs. If it is interrupted, add --resume to go on from there.")
    return finished if resume else {}


def _leave(folder: Folder, comm: Comm) -> None:
    folder.tidy()
    if count := folder.count_kept():
        report(comm, f"Finished runs ({count}) are kept in {folder.stage}. --resume goes on from them.")


def _fields(instance: Any) -> dict[str, Any]:
    return {field.name: getattr(instance, field.name) for field in fields(instance)}


def _directions(case: Case) -> list[Sequence[float]]:
    """Return the far-field directions that the case asks for."""
    back = [[-item for item in wave.direction] for wave in case.spec.sources if isinstance(wave, PlaneWave)]
    asked = (request.at for key, request in case.outputs.asked.items() if QUANTITIES[key].in_directions)
    return [direction for at in asked for direction in (back if at is True else at)]


def _cartesian(case: Case, points: Sequence[Sequence[float]]) -> list[Sequence[float]]:
    """Give all points of an axisymmetric case three coordinates, if some have: (r, z) lies at φ = 0."""
    mixed = case.spec.axisymmetric and len({len(point) for point in points}) > 1
    return [(point[0], 0.0, point[1]) if mixed and len(point) == 2 else point for point in points]


def _resonances(case: Case, load: Callable[[], Any], folder: Path) -> tuple[Record, list[str]]:
    """Find the resonances that a case asks for. Return their keys of results.json, and the names of their files."""
    if (search := case.search) is None:
        return {}, []
    band, probes = search.band, _cartesian(case, search.probes)
    modes = load().resonances(omega=(band.lowest, band.highest), min_q=band.min_q, **_fields(case.settings))
    return records.of_resonances(modes, replace(search, probes=probes), folder)


def _sweep(
    case: Case, load: Callable[[], Any], schedule: Schedule, folder: Folder, finished: dict[str, Record]
) -> Callable[[], dict[str, Any]]:
    """Check the frequencies that lack a run. Return the function that solves them, and gives their runs by label."""
    labels = schedule.labels()
    omegas = [omega for omega, group in labels.items() if not group <= finished.keys()]
    if not omegas:
        return dict
    outputs, options = case.outputs, _fields(case.settings)
    values = dict(zip(case.omegas, case.axis_values, strict=True))
    problem = load()
    places = {key: at if key in ON_BOUNDARIES else _cartesian(case, at) for key, at in outputs.places.items()}
    directions = _cartesian(case, _directions(case))
    needs_far_field = directions or "far_field_plot" in outputs.files
    problem.check(omega=omegas, quantities=places, directions=directions if needs_far_field else None, **options)
    total = sum(map(len, labels.values()))

    def keep(solution: Any) -> tuple[str, Record]:
        omega = solution.omega
        label = schedule.label(omega, solution.sources)
        run = records.record(solution, outputs, folder.files, label)
        on_root(solution.comm, lambda: folder.keep(label, run))
        if total > 1:
            source = f", source {case.spec.sources.index(solution.sources[0])}" if case.each_source else ""
            report(solution.comm, f"Finished {case.axis} = {values[omega]:.7g}{source}.")
        return label, run

    def run_all() -> dict[str, Any]:
        goal = records.Requested(outputs.asked) if outputs.asked and case.settings.estimate_error else None
        kept = problem.sweep(omega=omegas, keep=keep, goal=goal, each=case.each_source, **options)
        return dict(pair for group in kept for pair in group) if case.each_source else dict(kept)

    return run_all


def _warn_of_shortfalls(case: Case, runs: Sequence[Record]) -> None:
    """Say what was asked for and not delivered, in runs that were solved earlier too."""
    outputs = case.outputs
    asked = {*outputs.asked, *outputs.files, *(outputs.spectra if isinstance(outputs.spectra, tuple) else ())}
    for key, reason in {key: reason for run in runs for key, reason in run["undefined"].items()}.items():
        if key in asked:
            warnings.warn(f"{key} is left out. {reason}", ModelWarning, stacklevel=1)
    missed = sum(not run["tolerance_met"] for run in runs)
    if missed:
        message = f"The tolerance {case.settings.tolerance:g} was not reached in {missed} of {len(runs)} runs."
        warnings.warn(message, AccuracyWarning, stacklevel=1)


def _plot_spectra(case: Case, runs: Sequence[Record], modes: Sequence[Record], folder: Path, comm: Comm) -> list[str]:
    names, marks = [], [mode["omega"][0] if case.axis == "omega" else mode[case.axis] for mode in modes]
    for spectrum in spectra(case, runs):
        path = folder / spectrum.name
        pml_dolfinx.plot_spectrum(path, spectrum.x, spectrum.curves, spectrum.xlabel, comm, spectrum.errors, marks)
        names += [path.name, path.with_suffix(".csv").name]
    return names


def _versions() -> dict[str, str]:
    """Return the versions of what this process has loaded."""
    names = ("pml_dolfinx", "dolfinx", "basix", "ufl", "ffcx", "petsc4py", "mpi4py", "gmsh", "numpy", "scipy")
    loaded = {name: getattr(sys.modules.get(name), "__version__", None) for name in names}
    versions = {name: str(version) for name, version in loaded.items() if version is not None}
    return {**versions, "python": platform.python_version(), "mpi": installation.mpi_library()}
