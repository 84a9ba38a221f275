"""Matching parts of cells by their vertices."""

import numpy as np

from pml_dolfinx.support.arrays import Array


def identify(rows: Array) -> Array:
    """Number the rows from zero, so that rows with the same vertices, in any order, get the same number."""
    flat = np.sort(rows.reshape(-1, rows.shape[-1]), axis=1)
    order = np.lexsort(flat.T)
    new = np.ones(len(flat), dtype=bool)
    new[1:] = (flat[order[1:]] != flat[order[:-1]]).any(axis=1)
    numbers = np.empty(len(flat), dtype=np.int64)
    numbers[order] = np.cumsum(new) - 1
    return numbers.reshape(rows.shape[:-1])


def find(rows: Array, table: Array) -> Array:
    """Return for each row the index of a row of `table` with the same vertices, or −1."""
    flat = rows.reshape(-1, rows.shape[-1])
    found = np.full(len(flat), -1)
    if len(table) and len(flat):
        candidates = np.flatnonzero(np.isin(flat, table).all(axis=1))
        numbers = identify(np.concatenate([table, flat[candidates]]))
        index = np.full(numbers.max() + 1, -1)
        index[numbers[: len(table)]] = np.arange(len(table))
        found[candidates] = index[numbers[len(table) :]]
    return found.reshape(rows.shape[:-1])


def edge_keys(edges: Array) -> Array:
    """Pack the two vertices of each edge, (..., 2), into one number."""
    return edges.min(axis=-1) << 32 | edges.max(axis=-1)


def neighbours(facets: Array) -> Array:
    """Given the vertices of each facet of each cell, return the cell across each facet, or −1."""
    numbers = identify(facets).ravel()
    order = np.argsort(numbers, kind="stable")
    pairs = np.flatnonzero(numbers[order[1:]] == numbers[order[:-1]])
    across = np.full(len(numbers), -1)
    across[order[pairs]], across[order[pairs + 1]] = (
        order[pairs + 1] // facets.shape[1],
        order[pairs] // facets.shape[1],
    )
    return across.reshape(facets.shape[:2])


def components(rows: Array) -> Array:
    """Give rows that are joined through shared entries the same number."""
    local = np.unique(rows, return_inverse=True)[1].reshape(rows.shape)
    root = np.arange(local.max(initial=-1) + 1)
    while True:
        lowest = root[local].min(axis=1)
        if (root[local] == lowest[:, None]).all():
            return lowest
        np.minimum.at(root, root[local], lowest[:, None])
        while (root[root] != root).any():
            root = root[root]
