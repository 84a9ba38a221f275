"""Measuring a solution against a reference that is better in every respect, and finding what caused the difference."""

from dataclasses import dataclass
from functools import cache

import numpy as np

from pml_dolfinx.domain.coordinates import from_mesh
from pml_dolfinx.fem.discrete_field import DiscreteField
from pml_dolfinx.fem.solver import FrequencyCase, Solver
from pml_dolfinx.mesh.mesh import USER
from pml_dolfinx.mesh.reference import ReferenceCell
from pml_dolfinx.support.arrays import Array, batches, invert, norms, times
from pml_dolfinx.support.parallel import together

SAFETY = 1.2
"""The reference has an error of its own, which this factor allows for where the field is smooth."""


@dataclass(frozen=True, eq=False)
class Comparison:
    """Norms relative to that of the outgoing field, each an array over the excitations.

    Attributes:
        difference: Between the solution and the reference.
        mesh: The part of the difference that the degree and the cells' size cause.
        geometry: The part that curved cells and quadrature cause.
        closure: The part that the layer or the DtN map causes.
        modes: The Fourier modes that were left out.
        outflow: The difference in what flows out through the open boundary. This one is not relative.
        local: On rank 0, (cells, 2, excitations): in each cell, what of the reference the solution's degree cannot
            hold, and the part of the difference that is not the closure's.
    """

    difference: Array
    mesh: Array
    geometry: Array
    closure: Array
    modes: Array
    outflow: Array
    local: Array | None


@cache
def _transfers(cell_type: ReferenceCell, low: int, high: int) -> tuple[Array, Array, Array]:
    """Return the matrices that raise a field's degree, interpolate it back, and keep what the lower degree misses."""
    raised, lowered = cell_type.values(low, cell_type.nodes(high)), cell_type.values(high, cell_type.nodes(low))
    points, weights = cell_type.quadrature(2 * high)
    table = cell_type.values(high, points)
    moments = raised.T @ (table.T * weights) @ table
    return raised, lowered, np.eye(len(raised)) - raised @ np.linalg.solve(moments @ raised, moments)


def _on_nodes(matrix: Array, values: Array) -> Array:
    """Apply a matrix to the node axis of (cells, nodes, components, columns)."""
    stacked = values.swapaxes(0, 1).reshape(values.shape[1], -1)
    return times(matrix, stacked).reshape(len(matrix), len(values), *values.shape[2:]).swapaxes(0, 1)


def _squares(primal: Solver, reference: Solver, waves: list[DiscreteField], order: int) -> tuple[Array, Array]:
    """Return one Fourier order's five squared norms and its outflow, (6, excitations), and the cells' errors.

    The solution leaves a residual in the reference's weak form. Tested with what the solution's space lacks, that
    is the mesh's doing. Tested within that space, away from the open boundary, it is the geometry's. The reference's
    factors turn each into its share of the difference, and the rest is the closure's.
    """
    case, space, norm = reference.case, reference.workspace.space, reference.norm
    system, load, solved = reference.solve(order)
    with case.watch("estimate"):
        count, width = norm.count, solved.u.shape[2]
        shape = (len(space.mesh), system.assembler.table.shape[2], space.components, width)
        raised, lowered, missed = _transfers(space.mesh.cell_type, waves[0].degree, space.degree)
        modes = dict.fromkeys(mode for _, mode in case.columns(order))
        own = [item.values[:count] for mode in modes for wave in waves for item in wave.components if item.mode == mode]
        better, coarse = solved.u.reshape(shape), np.zeros(shape, dtype=complex)
        coarse[:count] = _on_nodes(raised, np.stack(own, axis=-1))
        difference = (better - coarse)[:count]

        fixed = system.factors.skeleton.fixed[:count]
        held = primal.workspace.space.on(primal.workspace.fixed_tags(order)) | primal.workspace.open_nodes
        residual = system.element_residual(load, coarse.reshape(load.shape)).reshape(shape)[:count]
        within = _on_nodes(raised.T, residual)
        within[:, : held.shape[1]][held[:count]] = 0
        residual[:, : space.shared][fixed | reference.workspace.open_nodes[:count]] = 0
        causes = np.zeros((*shape[:3], 2, width), dtype=complex)
        causes[:count, :, :, 0] = residual - _on_nodes(lowered.T @ raised.T, residual)
        causes[:count, :, :, 1] = _on_nodes(lowered.T, within)
        lifted = np.zeros(shape, dtype=complex)
        lifted[:count, : space.shared][fixed] = difference[:, : space.shared][fixed]
        causes[:, :, :, 0] += system.element_residual(np.zeros_like(load), lifted.reshape(load.shape)).reshape(shape)
        effects = system.correction(causes.reshape(*load.shape[:2], 2 * width)).reshape(causes.shape)[:count]
        mesh, geometry = effects[:, :, :, 0] + lifted[:count], effects[:, :, :, 1]

        fields = (
            better,
            difference,
            mesh,
            geometry,
            difference - mesh - geometry,
            _on_nodes(missed, better[:count]),
            mesh + geometry,
        )
        squares = [norm.squares(field).reshape(count, len(modes), len(waves)).sum(axis=1) for field in fields]
        outflow = (better[np.nonzero(reference.workspace.open_nodes)].conj() * reference.flux(system, solved)).imag
    totals = [item.sum(axis=0) for item in squares[:-2]] + [outflow.reshape(-1, len(waves)).sum(axis=0)]
    return np.array(totals), np.stack(squares[-2:], axis=1)


def _monopole_excess(wave: DiscreteField, case: FrequencyCase) -> float:
    """Return what the point sources' own field adds to the squared norm of the field that was solved for."""
    mesh, monopoles = wave.mesh, wave.excitation.monopoles
    assert monopoles is not None
    points, weights = mesh.cell_type.quadrature(4)
    angles, table, total = 2 * np.pi * (np.arange(48) + 0.5) / 48, mesh.cell_type.values(wave.degree, points), 0.0
    for cells in batches(np.flatnonzero(mesh.cell_tags == USER), 256):
        x, jacobian = mesh.map(cells, points)
        turned = np.stack([np.cos(angles), np.sin(angles), np.ones_like(angles)], axis=-1)
        around = from_mesh(x, wave.medium.tags)[:, :, None, [0, 0, 2]] * turned
        solved = sum((table @ item.values[cells]) * np.exp(1j * item.mode * angles) for item in wave.components)
        excess = abs(solved + monopoles.at(around)[..., 0]) ** 2 - abs(solved) ** 2
        clear = norms(around[..., None, :] - monopoles.positions).min(axis=-1) > case.balls.radius
        total += ((excess * clear).mean(axis=2) * abs(invert(jacobian)[1]) * x[..., 0] * weights).sum()
    return total


def compare(primal: Solver, reference: Solver, waves: list[DiscreteField]) -> Comparison:
    """Solve the reference, in the modes that the solution has, and compare."""
    case, comm, team = reference.case, reference.workspace.space.comm, reference.case.team
    orders = sorted({abs(item.mode) for item in waves[0].components})
    totals, local = np.zeros((6, len(waves))), np.zeros((reference.norm.count, 2, len(waves)))
    with together(team):
        for order in orders[team.rank :: team.size]:
            squares, cells = _squares(primal, reference, waves, order)
            totals, local = totals + squares, local + cells
    totals, local = team.allreduce(totals), team.allreduce(local)
    totals[0] += [_monopole_excess(wave, case) if wave.excitation.monopoles else 0 for wave in waves]
    totals[5] -= [wave.flux_integral().imag for wave in waves]
    totals = comm.allreduce(totals)
    size, *parts = np.sqrt(totals[:5].clip(min=0))
    size = np.maximum(size + case.floor, 1e-3 * parts[0])
    size[size == 0] = np.inf  # Both fields vanish, so there is no error.
    gathered = comm.gather((reference.workspace.space.part.cells[: len(local)], np.sqrt(local) / size))
    whole = None
    if gathered is not None:
        cells, values = (np.concatenate(column) for column in zip(*gathered, strict=True))
        whole = values[np.argsort(cells)]
    difference, mesh, geometry, closure = (part / size for part in parts)
    return Comparison(
        difference, mesh, geometry, closure, np.array([wave.omitted for wave in waves]) / size, abs(totals[5]), whole
    )
