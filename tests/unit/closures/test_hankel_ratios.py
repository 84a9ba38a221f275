"""The ratios of Hankel functions in the Dirichlet-to-Neumann map."""

import numpy as np
import pytest
from scipy import special

from pml_dolfinx.closures.dtn import hankel_ratios


@pytest.mark.parametrize("spherical", [False, True])
@pytest.mark.parametrize("z", [1e-3, 2 + 1j, 500])
def test_hankel_ratios_hold_where_the_functions_overflow(z, spherical):
    ratios, orders = hankel_ratios(z, 5000, spherical), np.arange(21) + 0.5 * spherical
    assert ratios[:20] == pytest.approx(special.hankel1(orders[1:], z) / special.hankel1(orders[:-1], z), rel=1e-11)
    assert ratios[-1] == pytest.approx(2 * 5000 / z, rel=1e-2)
