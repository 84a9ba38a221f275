"""Numerical derivatives and integrals, by which the closed forms are checked."""

import numpy as np
from scipy import special

CENTRE = np.array([0.3, -0.2, 0.1])
DIRECTION = np.array([2.0, 1.0, -2.0])


def assert_close(got, want, tolerance):
    assert np.abs(got - want).max() <= tolerance * np.abs(want).max()


def derivative(function, points, along, step, side=0):
    """By polynomial interpolation: centred, or from the side +1 or −1 alone and without the point itself."""
    return value_and_slope(function, points, along, step, side)[1]


def value_and_slope(function, points, along, step, side):
    nodes = np.cos(np.pi * (np.arange(10) + 0.5) / 10)
    values = np.array([function(points + step * (node + side) * along) for node in nodes])
    fit = np.polynomial.chebyshev.chebfit(nodes, values.reshape(10, -1), 9)
    series = fit, np.polynomial.chebyshev.chebder(fit) / step
    return [np.polynomial.chebyshev.chebval(-side, terms).reshape(values.shape[1:]) for terms in series]


def unit_vectors(dimension, count=12):
    vectors = np.vstack([np.random.default_rng(0).normal(size=(count, 3)), DIRECTION, -DIRECTION])[:, :dimension]
    return vectors / np.linalg.norm(vectors, axis=1, keepdims=True)


def quadrature(dimension, count=24):
    """Directions and weights on the unit circle or sphere."""
    phi = np.pi * (np.arange(2 * count) + 0.5) / count
    if dimension == 2:
        return np.column_stack([np.cos(phi), np.sin(phi)]), np.full(2 * count, np.pi / count)
    z, weights = special.roots_legendre(count)
    r = np.sqrt(1 - z**2)
    directions = np.stack([np.outer(r, np.cos(phi)), np.outer(r, np.sin(phi)), np.outer(z, np.ones(2 * count))], -1)
    return directions.reshape(-1, 3), np.repeat(weights, 2 * count) * np.pi / count


def polar(r, phi):
    return np.column_stack([r * np.cos(phi), r * np.sin(phi)])
