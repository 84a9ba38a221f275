"""The Krylov sequence of a matrix polynomial, against its Taylor coefficients."""

import numpy as np
import pytest

from pml_dolfinx.studies.moments import Moments


@pytest.mark.serial
def test_the_sequence_spans_the_taylor_coefficients():
    random, size, steps = np.random.default_rng(0), 30, 6
    matrices = random.normal(size=(3, size, size)) + 1j * random.normal(size=(3, size, size))
    matrices[0] += 15 * np.eye(size)
    loads = np.concatenate([random.normal(size=(4, size)), np.zeros((steps, size))])
    coefficients = [np.zeros(size), np.zeros(size)]
    for load in loads[:steps]:
        rest = load - matrices[1] @ coefficients[-1] - matrices[2] @ coefficients[-2]
        coefficients.append(np.linalg.solve(matrices[0], rest))

    offsets = np.array([0, 0.5, -0.5, 0.2, -0.3])
    powers = np.vander(offsets, 4, increasing=True)
    at_nodes, loads_at_nodes = np.tensordot(powers[:, :3], matrices, 1), powers @ loads[:4]
    fields = [coefficients[2][:, None]]
    moments = Moments(7 + offsets, fields[0])
    for _ in range(steps - 1):
        amounts, y = moments.next_loads()
        fields.append(np.linalg.solve(matrices[0], loads_at_nodes.T @ amounts[:, 0] - (at_nodes @ y).sum(axis=0)))
        moments.advance(fields[-1])

    basis = np.linalg.qr(np.hstack(fields))[0]
    for wanted in coefficients[2:]:
        assert np.linalg.norm(wanted - basis @ (basis.conj().T @ wanted)) < 1e-10 * np.linalg.norm(wanted)
