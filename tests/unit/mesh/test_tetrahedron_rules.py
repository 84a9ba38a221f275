"""The package's own rules on the tetrahedron."""

from itertools import product
from math import factorial, prod

import pytest

from pml_dolfinx.mesh.reference import reference_cell
from pml_dolfinx.mesh.tetrahedron_rules import DEGREES

pytestmark = pytest.mark.serial


@pytest.mark.parametrize("degree", DEGREES)
def test_a_rule_integrates_every_monomial_with_few_inner_points_of_positive_weight(degree):
    points, weights = reference_cell("tetrahedron").quadrature(degree)
    assert min(weights.min(), points.min(), 1 - points.sum(axis=1).max()) > 0
    assert len(points) < (degree // 2 + 1) ** 3 / 2
    for powers in product(range(degree + 1), repeat=3):
        if sum(powers) <= degree:
            exact = prod(map(factorial, powers)) / factorial(sum(powers) + 3)
            assert weights @ (points**powers).prod(axis=1) / exact == pytest.approx(1, rel=1e-11)
