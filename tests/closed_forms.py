"""Solving small problems quickly, and comparing them with closed forms."""

import numpy as np
from drawing import K, error

from pml_dolfinx import PML, Elasticity, Helmholtz, Problem, Solid

BOUND = 1e-4
"""What a solve that is chosen for a tenth of this, with no estimate, has to reach."""
STEEL = {"young": 2.6, "poisson": 0.3, "density": 1.0}
"""A solid whose shear speed is 1."""
ELASTIC = Elasticity(Solid(**STEEL))


def solve(geometry, boundaries=None, sources=(), physics=None, axisymmetric=False, **options):
    """Solve at the wavenumber K. The boundary "outer" is a PML unless it is listed."""
    boundaries = {"outer": PML()} | (boundaries or {})
    problem = Problem(geometry, physics or Helmholtz(), boundaries, sources, axisymmetric=axisymmetric)
    frequency = {} if "wavelength" in options else {"omega": K}
    return problem.solve(**frequency | {"tolerance": BOUND / 10, "estimate_error": False} | options)


def field_error(solution, exact, points, outgoing=False):
    """Return the relative error against a function of points."""
    return error(solution.evaluate(points, outgoing), exact(points))


def as_data(exact, dim=2):
    """Turn a function of points (n, dim) into one of coordinates (3, n)."""
    return lambda x: exact(x[:dim].T).T


def mirrored(points):
    """Return the images in the wall, on which the last coordinate is zero."""
    images = np.array(points, dtype=float)
    images[..., -1] *= -1
    return images
