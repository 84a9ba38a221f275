"""The element matrices of a few operators, kept to be applied to many fields one after another."""

from itertools import groupby

import numpy as np

from pml_dolfinx.fem.assembly import Assembler
from pml_dolfinx.fem.space import Space
from pml_dolfinx.support.arrays import Array, times
from pml_dolfinx.support.parallel import together


def bytes_of_matrices(space: Space) -> int:
    """Return a bound on the memory of one operator's element matrices on this rank."""
    return 16 * space.shape[0] * (space.shape[1] * space.slots) ** 2


class ElementMatrices:
    """An assembler's matrices. On a single field they take a third of the time of its `apply`. All is collective."""

    def __init__(self, space: Space, assembler: Assembler) -> None:
        self._facet_terms = assembler.facet_terms
        self._kinds: list[tuple[tuple[Array, slice, slice], Array]] = []
        with together(space.comm):
            for _, alike in groupby(assembler.batches, key=lambda batch: (batch.region, batch.stretched)):
                batches = list(alike)
                index = (np.concatenate([batch.cells for batch in batches]), slice(None), batches[0].field.slots)
                self._kinds.append((index, np.concatenate([assembler.matrices(batch) for batch in batches])))

    def apply(self, u: Array) -> Array:
        """Return each cell's matrices, those of its facets included, times its unknowns."""
        result = np.zeros_like(u)
        for index, matrices in self._kinds:
            local = u[index]
            result[index] = times(matrices, local.reshape(len(local), -1, u.shape[3])).reshape(local.shape)
        for term in self._facet_terms:
            term.add_product(u, result)
        return result
