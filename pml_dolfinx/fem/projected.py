"""An operator of one field between other functions than the nodes' own."""

from dataclasses import replace

import numpy as np

from pml_dolfinx.fem.operator import Operator
from pml_dolfinx.fem.quadrature import on_nodes
from pml_dolfinx.fem.uniform_cells import Between
from pml_dolfinx.support.arrays import Array


class Projected:
    """Applies an operator to the `trial` functions and tests it with others. Both are columns of values at the nodes.

    It is quick in uniform cells if either are few. Calling it is collective.
    """

    def __init__(self, operator: Operator, test: Array, trial: Array) -> None:
        assembler, self._uniform = operator.assembler.without_uniform()
        self._others, self._test = replace(operator, assembler=assembler), test
        pointwise = operator.assembler.mean_pointwise[self._uniform].swapaxes(2, 3)
        self._between = Between(operator.space.mesh.cell_type, operator.space.degree, pointwise, test, trial)

    def __call__(self, multiples: Array, u: Array) -> Array:
        """Return the tested load of some multiples of the trial functions, whose sum at the nodes is `u`."""
        load = self._others.apply(u)
        result, loaded = np.zeros((len(u), self._test.shape[1], *u.shape[2:]), u.dtype), load.any(axis=(1, 2, 3))
        result[loaded] = on_nodes(self._test.T, load[loaded])
        if len(self._uniform):
            result[self._uniform] += self._between(multiples[self._uniform])
        return result
