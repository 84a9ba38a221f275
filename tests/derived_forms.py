"""Derivatives and laws for the tests of derived quantities, written apart from the package's."""

import numpy as np
from closed_forms import STEEL
from drawing import K

from pml_dolfinx.exact import elastic_green

SHEAR, LAME = 1.0, 1.5
"""The moduli of `STEEL`."""


def gradient(function, points, step=1e-3):
    """Differentiate a function of points to about ten digits. The last axis is that of the derivative."""
    weights = {-2: 1 / 12, -1: -2 / 3, 1: 2 / 3, 2: -1 / 12}
    axes = step * np.eye(points.shape[1])
    return np.stack([sum(w * function(points + n * axis) for n, w in weights.items()) / step for axis in axes], -1)


def hooke(gradients):
    """Return the stress in `STEEL`."""
    volume = np.trace(gradients, axis1=1, axis2=2)[:, None, None] * np.eye(gradients.shape[1])
    return LAME * volume + SHEAR * (gradients + gradients.swapaxes(1, 2))


def pushed(*forces, omega=K):
    """Return the displacement of some (position, force) in `STEEL`, as a function of points."""
    return lambda x: sum(elastic_green(x, omega, **STEEL, source=place) @ np.array(force) for place, force in forces)
