"""Working through frequencies band by band: all ranks together, or each on its own share."""

import pickle
import warnings
from collections.abc import Callable, Generator
from contextlib import closing
from dataclasses import dataclass, replace
from itertools import chain, groupby
from typing import Any

from mpi4py import MPI

from pml_dolfinx.adapt import memory
from pml_dolfinx.adapt.outcome import Outcome
from pml_dolfinx.adapt.planner import Planner
from pml_dolfinx.domain.domain import Domain
from pml_dolfinx.domain.summary import GeometrySummary
from pml_dolfinx.errors import AccuracyWarning, InputError
from pml_dolfinx.geometry.mesher import mesh_geometry
from pml_dolfinx.model.specification import Settings
from pml_dolfinx.physics.frequency_case import FrequencyCase
from pml_dolfinx.studies.reduced_sweep import solve_band, sweep_bands
from pml_dolfinx.support.parallel import Comm, one_thread, report, together

Report = Callable[[Outcome, FrequencyCase], list[Any]]
"""Makes of an outcome what is to be kept of each of its fields."""

_Finished = tuple[int, list[Any], str | None]
"""A case's index, what is kept of each of its solutions, and the warning if they fall short."""


_FOR_MODELS = 0.3
"""The share of the memory that reduced models may take. The rest is left for the factors."""


@dataclass(frozen=True, eq=False)
class Sweep:
    """Cases to be solved by some ranks, of which the first holds the coarse mesh."""

    comm: Comm
    coarse: Domain | None
    summary: GeometrySummary
    settings: Settings
    cases: list[FrequencyCase]

    def run(self, report_on: Report, portable: bool) -> list[list[Any]]:
        """Return the report on each case. Unless reports are `portable`, they cannot be sent to other ranks."""
        comm, cases = self.comm, self.cases
        spread = self.settings.spread and comm.size > 1
        by_frequency, by_mode = spread and len(cases) > 1, spread and len(cases) == 1 and cases[0].sums_modes
        if by_frequency and not portable:
            raise InputError("A spread sweep leaves each solution on one rank. Pass keep, to say what to return of it.")
        solver, budget = self, memory.available(comm)
        if by_frequency or by_mode:
            with together(comm):
                coarse = self.coarse or mesh_geometry(cases[0].medium.tags.spec)
            own = [replace(case, fourier_comm=comm) for case in cases] if by_mode else cases
            solver, budget = replace(self, comm=MPI.COMM_SELF, coarse=coarse, cases=own), budget / comm.size

        # Ranks that work apart meet after each frequency, so that a failure on one soon stops them all.
        apart = comm if by_frequency else MPI.COMM_SELF
        queue = [(band, index) for band in sweep_bands(cases, self.summary, self.settings) for index in band]
        results: dict[int, list[Any]] = {}
        with one_thread(), closing(solver._solved(queue[apart.rank :: apart.size], budget, report_on)) as solved:
            while len(results) < len(cases):
                with together(apart):
                    finished = [item] if (item := next(solved, None)) else []
                    if by_frequency:
                        _require_portable(finished)
                for index, kept, shortfall in chain(*apart.allgather(finished)) if by_frequency else finished:
                    results[index] = kept
                    if shortfall:
                        warnings.warn(shortfall, AccuracyWarning, stacklevel=4)
                if len(cases) > 1:
                    report(comm, f"Finished {len(results)} of {len(cases)} frequencies")
        return [results[index] for index in range(len(cases))]

    def _solved(self, queue: list[tuple[list[int], int]], budget: float, report_on: Report) -> Generator[_Finished]:
        for band, items in groupby(queue, key=lambda item: item[0]):
            cases = [self.cases[index] for index in band]
            with Planner(self.comm, self.coarse, self.summary, self.settings, cases, budget) as planner:
                own = [index for _, index in items]
                outcomes = solve_band(planner, [self.cases[index] for index in own], _FOR_MODELS * budget)
                for index, found in zip(own, outcomes, strict=True):
                    case = self.cases[index]
                    outcome = found.distributed(case.fourier_comm) if case.fourier_comm.size > 1 else found
                    yield index, report_on(outcome, case), outcome.warning(case)


def _require_portable(value: object) -> None:
    try:
        pickle.dumps(value)
    except Exception as error:
        raise InputError(
            f"What keep returned cannot be sent to other ranks ({error}). Return numbers or arrays."
        ) from error
