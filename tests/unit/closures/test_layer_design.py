"""The design of the layer, from its model in one dimension."""

from dataclasses import replace

import numpy as np

from pml_dolfinx.closures.layer_design import Exposure, layer_lengths, row_reflection

CUBE = Exposure(0.5, np.array([(0.5, 0.1), (0.5, 0.7)]), 0.3, 0.3, 3**0.5, 150, ducted=False, guided=False)
WAVES = np.array([4, 4 * 3**0.5], dtype=complex)


def test_an_echo_that_spreads_allows_a_shorter_layer_which_resolves_the_shear_wave_better():
    plain, short = (
        np.array([layer_lengths(WAVES, replace(CUBE, spreads=spreads), 4, 4e-3, 1)]) for spreads in (False, True)
    )
    assert 0.7 < abs(short / plain).item() < 0.95
    assert abs(row_reflection(4, short, WAVES[1:])) < 0.75 * abs(row_reflection(4, plain, WAVES[1:]))


def test_waves_along_the_normal_do_not_spread():
    waves = np.append(WAVES, 3j)
    plain, other = (layer_lengths(waves, replace(CUBE, spreads=s), 4, 4e-3, None, normal=True) for s in (False, True))
    assert plain == other
