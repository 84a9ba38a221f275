"""Applying a uniform pointwise matrix without quadrature."""

import numpy as np
import pytest

from pml_dolfinx.fem.quadrature import on_nodes
from pml_dolfinx.fem.uniform_cells import Between, apply_uniform
from pml_dolfinx.mesh.reference import reference_cell

pytestmark = pytest.mark.serial


@pytest.mark.parametrize(("precision", "bound"), [(np.complex128, 1e-12), (np.complex64, 1e-4)])
@pytest.mark.parametrize("name", ["triangle", "quadrilateral", "tetrahedron", "hexahedron"])
def test_it_agrees_with_quadrature(name, precision, bound):
    cell, random = reference_cell(name), np.random.default_rng(0)
    points, weights = cell.quadrature(8)
    table = cell.jets(3, points)
    pointwise = random.normal(size=(700, 2, 1 + cell.dim, 2, 1 + cell.dim, 2)) @ [1, 1j]
    u = random.normal(size=(700, table.shape[2], 2, 3, 2)) @ [1, 1j]
    wanted = np.einsum("q,qan,ciajb,qbm,cmjk->cnik", weights, table, pointwise, table, u, optimize=True)
    got = apply_uniform(cell, 3, pointwise, u.astype(precision))
    assert got.dtype == precision
    assert abs(got - wanted).max() < bound * abs(wanted).max()


def test_rounding_in_a_slender_cell_is_no_load_on_what_varies_only_along_it():
    cell = reference_cell("triangle")
    y = cell.nodes(12)[:, 1]
    stiff_across = np.diag([0, 1e12, 1]).reshape(1, 1, 3, 1, 3)
    load = apply_uniform(cell, 12, stiff_across, (y**2 + 0j).reshape(1, -1, 1, 1))
    assert y @ load.ravel() == pytest.approx(1 / 3, rel=1e-9)


@pytest.mark.parametrize("counts", [(7, 3), (3, 7)])
def test_between_other_functions_it_agrees_with_the_nodes(counts):
    cell, random = reference_cell("triangle"), np.random.default_rng(0)
    test, trial = (random.normal(size=(10, count)) for count in counts)
    pointwise, u = (random.normal(size=(5, *shape, 2)) @ [1, 1j] for shape in ((2, 3, 2, 3), (counts[1], 2, 4)))
    pointwise[:, :, 0, :, 1:] = pointwise[:4, :, 1, :, 0] = 0  # Some terms are zero in all cells, and one in most.
    wanted = on_nodes(test.T, apply_uniform(cell, 3, pointwise, on_nodes(trial, u)))
    assert Between(cell, 3, pointwise, test, trial)(u) == pytest.approx(wanted)
