"""The matrices of a section, and the eigenvalues of stiffness + λ mass. Small ones are dense, and large ones sparse."""

from typing import Any

import numpy as np

from pml_dolfinx.errors import SolverError
from pml_dolfinx.support.arrays import Array

_SMALL = 100
"""Up to this many unknowns, arithmetic on zeros costs less than the overhead of sparse matrices."""
_DENSE = 300
"""Up to this many unknowns, all modes are found sooner than some."""
_DENSE_PER_GUESS = 40
"""The same, for each mode that would be found from a guess."""


def assembled(entries: list[tuple[Array, Array]], size: int) -> Any:
    """Return the sum of some cells' matrices, each group given with its unknowns (cells, unknowns)."""
    rows = np.concatenate([np.repeat(unknowns, unknowns.shape[1]) for unknowns, _ in entries])
    columns = np.concatenate([np.tile(unknowns, unknowns.shape[1]).ravel() for unknowns, _ in entries])
    values = np.concatenate([matrices.ravel() for _, matrices in entries])
    values = values if values.imag.any() else values.real
    if size > _SMALL:
        from scipy import sparse

        return sparse.csr_array((values, (rows, columns)), shape=(size, size))
    matrix = np.zeros((size, size), dtype=values.dtype)
    np.add.at(matrix, (rows, columns), values)
    return matrix


def joined(blocks: list[list[Any]]) -> Any:
    """Return the matrix of two rows of two blocks, of which one off the diagonal may be None."""
    if not isinstance(blocks[0][0], np.ndarray):
        from scipy import sparse

        return sparse.block_array(blocks, format="csc")
    sizes = len(blocks[0][0]), len(blocks[1][1])
    return np.block(
        [[np.zeros((sizes[i], sizes[j])) if blocks[i][j] is None else blocks[i][j] for j in (0, 1)] for i in (0, 1)]
    )


def eigenpairs(
    stiffness: Any, mass: Any, shift: float, count: int | None, guesses: Array | None
) -> tuple[Array, Array]:
    """Return all λ and their vectors; or at least the `count` that are nearest to a shift, or those near some guesses.

    Inverting about the shift keeps the digits of the small λ on a graded mesh.
    """
    try:
        if isinstance(mass, np.ndarray):
            inverses, vectors = np.linalg.eig(np.linalg.solve(stiffness + shift * mass, mass))
        elif guesses is not None and (found := _from_guesses(stiffness, mass, guesses, shift)):
            return found
        else:
            inverses, vectors = _inverted(stiffness + shift * mass, mass, count)
    except (RuntimeError, np.linalg.LinAlgError) as error:
        raise SolverError(f"The modes of a guide's section were not found ({error}). Move the frequency.") from error
    return shift - 1 / np.where(inverses == 0, 1e-150 / shift, inverses), vectors


def _inverted(shifted: Any, mass: Any, count: int | None) -> tuple[Array, Array]:
    from scipy.sparse import linalg

    size, factors = mass.shape[0], linalg.splu(shifted)
    if count is None or size <= max(_DENSE, 5 * count):
        return np.linalg.eig(factors.solve(mass.toarray().astype(shifted.dtype)))
    operator = linalg.LinearOperator(mass.shape, lambda z: factors.solve(mass @ z), dtype=shifted.dtype)
    return linalg.eigs(operator, count, v0=np.random.default_rng(0).standard_normal(size))


def _from_guesses(stiffness: Any, mass: Any, guesses: Array, scale: float) -> tuple[Array, Array] | None:
    """Return what inverse iteration makes of guesses, or None if that is slower than finding all, or does not settle.

    All are iterated as one space, so that double modes stay apart.
    """
    from scipy.sparse import linalg

    if mass.shape[0] < _DENSE_PER_GUESS * len(guesses):
        return None
    vectors = np.random.default_rng(0).standard_normal((mass.shape[0], len(guesses))) + 0j
    for _ in range(4):
        before = guesses
        for index, guess in enumerate(guesses):
            factors = linalg.splu(stiffness + (guess + 1e-9j * (abs(guess) + scale)) * mass)
            for _ in range(3):
                vectors[:, index] = factors.solve(mass @ (vectors[:, index] / abs(vectors[:, index]).max()))
        space = np.linalg.qr(vectors)[0]
        tests = (mass @ space).conj().T
        guesses, mixing = np.linalg.eig(-np.linalg.solve(tests @ (mass @ space), tests @ (stiffness @ space)))
        vectors = space @ mixing
        if (abs(guesses[:, None] - before).min(axis=1) < 1e-9 * (abs(guesses) + scale)).all():
            return guesses, vectors
    return None
