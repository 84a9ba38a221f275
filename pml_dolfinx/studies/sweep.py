"""Working through frequencies band by band: all ranks together, or each on its own share."""

import math
import pickle
import warnings
from collections.abc import Callable, Generator, Iterator
from contextlib import closing
from dataclasses import replace
from itertools import chain, groupby, islice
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
from pml_dolfinx.studies.reduced_sweep import solve_band, sweep_bands, wants_models
from pml_dolfinx.support.frozen import frozen
from pml_dolfinx.support.parallel import Comm, one_thread, report, together

Report = Callable[[Outcome, FrequencyCase], list[Any]]
"""Makes of an outcome what is to be kept of each of its fields."""

_Finished = tuple[int, list[Any], str | None]
"""A case's index, what is kept of each of its solutions, and the warning if they fall short."""


_FOR_MODELS = 0.3
"""The share of the memory that reduced models may take. The rest is left for the factors."""


_LEAST_TURN, _MOST_TURN = 30, 260
"""The frequencies that a rank takes at a time. Fewer would not pay for its models, and more share out unevenly."""

_SMALL = 150_000
"""Below this many unknowns, ranks that share one problem gain little on a single rank."""

_BYTES_PER_UNKNOWN = 50_000
"""A generous bound on the memory of the factors and the reduced models of a problem that small."""


@frozen(eq=False)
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
        budget, groups = memory.available(comm), sweep_bands(cases, self.summary, self.settings)
        spread = comm.size > 1 and self.settings.spread
        spread = portable and self._is_quicker_apart(groups[0], budget) if spread is None else spread
        by_frequency, by_mode = spread and len(cases) > 1, spread and len(cases) == 1 and cases[0].sums_modes
        if by_frequency and not portable:
            raise InputError("A spread sweep leaves each solution on one rank. Pass keep, to say what to return of it.")
        solver = self
        if by_frequency or by_mode:
            with together(comm):
                coarse = self.coarse or mesh_geometry(cases[0].medium.tags.spec)
            own = [replace(case, fourier_comm=comm) for case in cases] if by_mode else cases
            solver, budget = replace(self, comm=MPI.COMM_SELF, coarse=coarse, cases=own), budget / comm.size

        # Ranks that work apart meet after each turn, so that a failure on one soon stops them all.
        apart = comm if by_frequency else MPI.COMM_SELF
        turn = self._turn() if by_frequency else 1
        queue = [(band, index) for band in groups for index in band]
        own_queue = [item for place, item in enumerate(queue) if place // turn % apart.size == apart.rank]
        results: dict[int, list[Any]] = {}
        with one_thread(), closing(solver._solved(own_queue, budget, report_on)) as solved:
            while len(results) < len(cases):
                for index, kept, shortfall in _apart(comm, solved, turn) if by_frequency else islice(solved, 1):
                    results[index] = kept
                    if shortfall:
                        warnings.warn(shortfall, AccuracyWarning, stacklevel=4)
                if len(cases) > 1:
                    report(comm, f"Finished {len(results)} of {len(cases)} frequencies")
        return [results[index] for index in range(len(cases))]

    def _turn(self) -> int:
        """Return how many neighbouring frequencies a rank takes at a time: enough for a reduced model, or else one."""
        share = math.ceil(len(self.cases) / self.comm.size)
        if share < _LEAST_TURN or not wants_models(self.settings, self.cases):
            return 1
        return math.ceil(share / math.ceil(share / _MOST_TURN))

    def _is_quicker_apart(self, highest: list[int], budget: float) -> bool:
        """Tell whether the ranks should each make reduced models of their own. It is collective."""
        if self._turn() == 1:
            return False
        band = [self.cases[index] for index in highest]
        size = Planner(self.comm, self.coarse, self.summary, self.settings, band, budget).choose().size
        return size.unknowns < _SMALL and size.unknowns * _BYTES_PER_UNKNOWN < budget / self.comm.size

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


def _apart(comm: Comm, solved: Iterator[_Finished], turn: int) -> list[_Finished]:
    """Let each rank finish some of its own cases. Return those of all ranks, and raise the warnings of all."""
    with together(comm), warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        finished = list(islice(solved, turn))
        _require_portable(finished)
    shares = comm.allgather((finished, [(str(item.message), item.category) for item in caught]))
    for message, category in dict.fromkeys(chain(*(own for _, own in shares))):
        warnings.warn(message, category, stacklevel=5)
    return list(chain(*(own for own, _ in shares)))


def _require_portable(value: object) -> None:
    try:
        pickle.dumps(value)
    except Exception as error:
        raise InputError(
            f"What keep returned cannot be sent to other ranks ({error}). Return numbers or arrays."
        ) from error
