"""Find the quadrature rules in pml_dolfinx/mesh/tetrahedron_rules.json, and print that file. It takes about a minute.

A rule is unchanged by the twelve rotations of the tetrahedron, so it only has to integrate the polynomials that are
unchanged too. The search starts from too many random orbits of twelve points, and solves those equations by damped
Gauss–Newton steps. Then it drops one orbit after another, for as long as the rest can be moved to make up for it. That
is node elimination (Xiao and Gimbutas, Comput. Math. Appl. 59, 2010).
"""

import json

import basix
import numpy as np

from pml_dolfinx.mesh.tetrahedron_rules import ROTATIONS

DEGREES, STARTS = (17, 19), 4


def polynomials(degree: int, barycentric: np.ndarray) -> np.ndarray:
    """Return the orthonormal polynomials and their gradients at some points, as (4, polynomials, points)."""
    cell, kind = basix.CellType.tetrahedron, basix.PolysetType.standard
    return basix.polynomials.tabulate_polynomial_set(cell, kind, degree, 1, np.ascontiguousarray(barycentric[:, 1:]))


def unchanged(degree: int, random: np.random.Generator) -> np.ndarray:
    """Return an orthonormal basis, as rows, of the combinations of those that no rotation changes."""
    points = random.dirichlet([0.5] * 4, degree**2)
    _, values, rows = np.linalg.svd(sum(polynomials(degree, points[:, order])[0] for order in ROTATIONS).T)
    return rows[: (values > 1e-10 * values[0]).sum()]


def orbits(logarithms: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return each orbit's first point and its whole weight. The unknowns are logarithms, so both stay positive."""
    values = np.exp(logarithms)
    return values[:, :4] / values[:, :4].sum(axis=1, keepdims=True), values[:, 4]


def errors(degree: int, rows: np.ndarray, logarithms: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the errors of the integrals, and their derivatives by the unknowns."""
    points, weights = orbits(logarithms)
    terms = rows @ polynomials(degree, points) * weights
    motion = points[:, 1:, None] * (np.eye(4)[1:] - points[:, None, :])
    slopes = np.concatenate([np.einsum("aeo,oab->eob", terms[1:], motion), terms[0, :, :, None]], axis=2)
    return terms[0].sum(axis=1) - rows[:, 0] / np.sqrt(6), slopes.reshape(len(rows), -1)


def solved(degree: int, rows: np.ndarray, logarithms: np.ndarray) -> np.ndarray | None:
    """Move the orbits until they make a rule. Return None if they do not, or if a point all but reaches a face."""
    (error, slopes), damping = errors(degree, rows, logarithms), 1.0
    for _ in range(400):
        if (size := np.linalg.norm(error)) < 1e-14:
            return logarithms if orbits(logarithms)[0].min() > 1e-4 else None
        step = slopes.T @ np.linalg.solve(slopes @ slopes.T + damping * size**2 * np.eye(len(rows)), error)
        trial = logarithms - step.reshape(logarithms.shape) / max(1, abs(step).max())
        if np.linalg.norm((found := errors(degree, rows, trial))[0]) < size:
            logarithms, (error, slopes), damping = trial, found, damping / 3
        elif (damping := damping * 5) * size**2 > 1e3:
            break
    return None


def search(degree: int, rows: np.ndarray, random: np.random.Generator) -> np.ndarray:
    """Return a rule from which no more orbits can be dropped."""
    rule, count = None, len(rows) // 2
    while rule is None:
        points = random.dirichlet([0.8] * 4, count) + 0.01
        weights = np.sqrt(points.prod(axis=1))
        rule = solved(degree, rows, np.log(np.column_stack([points, weights / weights.sum() / 6])))
    while True:
        points, weights = orbits(rule)
        lightest = np.argsort(weights * ((rows @ polynomials(degree, points)[0]) ** 2).sum(axis=0))
        fewer = (solved(degree, rows, np.delete(rule, orbit, axis=0)) for orbit in lightest[:12])
        if (better := next((found for found in fewer if found is not None), None)) is None:
            return rule
        rule = better


def main() -> None:
    """Print for each degree the orbits: three coordinates of a point, and the weight of each of the twelve."""
    random, parts = np.random.default_rng(0), []
    for degree in DEGREES:
        rows = unchanged(degree, random)
        points, weights = orbits(min((search(degree, rows, random) for _ in range(STARTS)), key=len))
        table = np.column_stack([points[:, 1:], weights / len(ROTATIONS)]).tolist()
        parts.append(f'"{degree}": [\n' + ",\n".join(map(json.dumps, table)) + "\n]")
    print("{\n" + ",\n".join(parts) + "\n}")


if __name__ == "__main__":
    main()
