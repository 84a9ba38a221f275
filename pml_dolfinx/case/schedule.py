"""Which runs a case has, and the order in which results.json lists them."""

from collections.abc import Mapping, Sequence
from itertools import product

from pml_dolfinx.case.folder import Record
from pml_dolfinx.case.reader import Case
from pml_dolfinx.model.sources import Source


def _first_places[T](items: Sequence[T]) -> dict[T, int]:
    places: dict[T, int] = {}
    for index, item in enumerate(items):
        places.setdefault(item, index)
    return places


class Schedule:
    """Gives each run the label that its files carry, such as "_03" or "_03_1". Runs that repeat share the first's."""

    def __init__(self, case: Case) -> None:
        self._case = case
        self._frequencies = _first_places(case.omegas)
        self._sources = _first_places(case.spec.sources)

    def label(self, omega: float, sources: Sequence[Source]) -> str:
        """Return the label of the run at `omega` that `sources` drive."""
        places = [(self._frequencies[omega], len(self._case.omegas))]
        if self._case.each_source:
            places.append((self._sources[sources[0]], len(self._case.spec.sources)))
        return "".join(f"_{index:0{len(str(count - 1))}d}" for index, count in places if count > 1)

    def _drives(self) -> list[Sequence[Source]]:
        sources = self._case.spec.sources
        return [[source] for source in sources] if self._case.each_source else [sources]

    def labels(self) -> dict[float, set[str]]:
        """Return the labels of the runs at each distinct angular frequency, in the order given."""
        return {omega: {self.label(omega, drive) for drive in self._drives()} for omega in self._frequencies}

    def in_order(self, records: Mapping[str, Record]) -> list[Record]:
        """List the runs frequency by frequency, and within each, source by source."""
        case, runs = self._case, []
        frequencies = zip(case.axis_values, case.omegas, strict=True)
        for (value, omega), (index, drive) in product(frequencies, enumerate(self._drives())):
            source = {"source": index} if case.each_source else {}
            runs.append({case.axis: value, **source, **records[self.label(omega, drive)]})
        return runs
