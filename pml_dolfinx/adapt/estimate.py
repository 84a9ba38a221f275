"""Measuring a solution against a reference that is better in every respect."""

from dataclasses import replace

import numpy as np

from pml_dolfinx.adapt.causes import CLOSURE, Causes
from pml_dolfinx.adapt.reference import (
    GEOMETRY,
    LAYER,
    MESH,
    MODES,
    PORTS,
    TRUNCATION,
    Reference,
    less,
    with_tail,
)
from pml_dolfinx.adapt.reference_solver import ReferenceSolver
from pml_dolfinx.fem.discrete_field import DiscreteField, FourierMode
from pml_dolfinx.fem.discretisation import Discretisation
from pml_dolfinx.fem.known import KnownPart
from pml_dolfinx.fem.norm import Norm
from pml_dolfinx.fem.operator import LinearSolution
from pml_dolfinx.fem.quadrature import on_nodes
from pml_dolfinx.fem.solve import SolvedOrder, discrete_fields, fourier_modes
from pml_dolfinx.fem.space import Space
from pml_dolfinx.fem.transfers import interpolation, missed_by
from pml_dolfinx.mesh.mesh import USER
from pml_dolfinx.physics.frequency_case import FrequencyCase
from pml_dolfinx.support.arrays import Array, batches, invert, norms
from pml_dolfinx.support.frozen import frozen
from pml_dolfinx.support.parallel import together

SAFETY = 1.2
"""The reference has an error of its own, which this factor allows for where the field is smooth."""

UNSEEN = {LAYER: 0.7, TRUNCATION: 0.7, PORTS: 1.0, MODES: 1.0, GEOMETRY: 0.0}
"""The share of each cause's squared error that the reference may miss. A closure converges less evenly than a mesh."""

_PARTS = ("outgoing", "difference", "mesh", "geometry", "closure", "ports", "missed", "found")


@frozen(eq=False)
class Comparison:
    """Norms relative to that of the outgoing field, each an array over the excitations.

    With several fields, each is relative to its own norm, and their squares are added.

    Attributes:
        difference: Between the solution and the reference.
        mesh: The part of the difference that the degree and the cells' size cause.
        geometry: The part that curved cells and quadrature cause.
        closure: The part that the layer or the DtN map causes.
        ports: The part that the modes which the ports leave out cause.
        modes: The Fourier modes that were left out.
        local: On rank 0, (cells, 2, excitations): in each cell, what of the reference the solution's degree cannot
            hold, and the part of the difference that is not the closure's.
        references: The reference solution of each excitation.
    """

    difference: Array
    mesh: Array
    geometry: Array
    closure: Array
    ports: Array
    modes: Array
    local: Array | None
    references: list[Reference]


def compare(
    primal: Discretisation, solver: ReferenceSolver, case: FrequencyCase, solved: list[DiscreteField], corners: Array
) -> Comparison:
    """Solve the reference, in the modes that the solution has, and compare. It is collective.

    For each cell of the whole mesh, `corners` has the reference's own error over its difference from the solution.
    """
    reference = solver.discretisation
    space, fourier_comm, norm = reference.space, case.fourier_comm, Norm(reference.space, case)
    orders = sorted({abs(mode.number) for mode in solved[0].modes})
    squares = np.zeros((norm.count, len(_PARTS), len(solved)))
    weights = _at_nodes(reference.space, corners) if corners.any() else None
    better: dict[int, tuple[SolvedOrder, dict[str, list[FourierMode]]]] = {}
    with together(fourier_comm):
        for order in orders[fourier_comm.rank :: fourier_comm.size]:
            better[order], own = _compare_order(primal, solver, order, solved, norm, weights)
            squares += own
    squares = fourier_comm.allreduce(squares)
    for share in fourier_comm.allgather(better) if fourier_comm.size > 1 else ():
        better |= share
    omitted = np.column_stack([discrete.omitted for discrete in solved])
    totals = norm.by_field(squares[:, :-2])
    totals[0, 0] += [monopole_excess(discrete) if discrete.excitation.monopoles else 0 for discrete in solved]
    sizes, *parts = np.sqrt(space.comm.allreduce(totals).clip(min=0)).swapaxes(0, 1)
    sizes = np.maximum(case.error_scales(sizes), 1e-3 * parts[0])
    sizes[sizes == 0] = np.inf  # Both fields vanish, so there is no error.
    gathered = space.comm.gather((space.part.cells[: norm.count], np.sqrt(squares[:, -2:]) / sizes[norm.fields, None]))
    local = None
    if gathered is not None:
        cells, values = (np.concatenate(column) for column in zip(*gathered, strict=True))
        local = values[np.argsort(cells)]
    difference, mesh, geometry, closure, ports, modes = (norms((part / sizes).T) for part in (*parts, omitted))
    references = []
    for index, discrete in enumerate(discrete_fields(reference, case, [better[order][0] for order in orders], omitted)):
        variants = {MODES: with_tail(discrete)} if case.sums_modes else {}
        for cause in better[orders[0]][1]:
            varied = [mode for order in orders for mode in better[order][1][cause][index :: len(solved)]]
            variants[cause] = replace(discrete, modes=varied)
        references.append(Reference(discrete, variants))
    return Comparison(difference, mesh, geometry, closure, ports, modes, local, references)


def _at_nodes(space: Space, by_cell: Array) -> Array:
    """Return a weight at the nodes inside the layer, on which all cells at a node agree. It is collective."""
    count = space.inner_cells
    weights, nodes = np.repeat(by_cell[space.part.cells[:count], None], space.shape[1], axis=1), space.nodes[:count]
    own = weights[:, : space.shared].ravel()
    sums, votes = space.total(nodes.ravel(), np.column_stack([own, own > 0])).T
    weights[:, : space.shared] = (sums / np.maximum(votes, 1))[nodes]
    return weights[:, :, None, None]


def _compare_order(
    primal: Discretisation,
    solver: ReferenceSolver,
    order: int,
    solved: list[DiscreteField],
    norm: Norm,
    corners: Array | None,
) -> tuple[tuple[SolvedOrder, dict[str, list[FourierMode]]], Array]:
    """Return one order of the reference and its variants, and each cell's squares, (cells, `_PARTS`, excitations)."""
    reference, case = solver.discretisation, solver.case
    better, effects, squares = _by_cause(primal, solver, order, solved, norm, corners)
    with case.watch("estimate"):
        operator, closure = solver.inverse(order).operator, effects.pop(CLOSURE)
        modes = fourier_modes(reference, operator, case.columns(order), better)
        if case.closure is not None:
            effects[TRUNCATION if primal.layer is None else LAYER] = closure
        if case.goal is None:
            del effects[GEOMETRY]  # It only says what to refine.
        variants = less(reference, operator, modes, effects)
    return (SolvedOrder(modes, better.error, np.zeros(0)), variants), squares


def _by_cause(
    primal: Discretisation,
    solver: ReferenceSolver,
    order: int,
    solved: list[DiscreteField],
    norm: Norm,
    corners: Array | None,
) -> tuple[LinearSolution, dict[str, Array], Array]:
    """Return that order's unknowns, the part of their difference that each cause but the mesh has, and the squares."""
    reference, case, count = solver.discretisation, solver.case, norm.count
    space, columns = reference.space, case.columns(order)
    with case.watch("estimate"):
        known = KnownPart(space, case, columns)
        raised = interpolation(space.mesh.cell_type, primal.space.degree, space.degree)
        missed = missed_by(space.mesh.cell_type, primal.space.degree, space.degree)
        numbers = dict.fromkeys(number for _, number in columns)
        own = [mode.values for n in numbers for item in solved for mode in item.modes if mode.number == n]
        guess = np.ascontiguousarray(on_nodes(raised, np.stack(own, axis=-1) * known.to_unknowns))
    better, residual = solver.solve(order, guess)
    inverse = solver.inverse(order)
    with case.watch("estimate"):
        difference = better.u[:count] - guess[:count]
        effects = Causes(primal, reference, inverse, residual).effects(known, difference, corners)
        mesh, closure, geometry = effects.pop(MESH), effects[CLOSURE], effects[GEOMETRY]
        ports, u = effects.get(PORTS, np.zeros((1, 1, 1, len(columns)))), better.u[:count]
        squares = [norm.squares(field) for field in (known.outgoing(u), difference, mesh, geometry, closure, ports)]
        squares += [norm.squares(u, through=missed), norm.squares(mesh + geometry)]
        squares = [own.reshape(count, len(numbers), len(solved)).sum(axis=1) for own in squares]
    return better, effects, np.stack(squares, axis=1)


def monopole_excess(discrete: DiscreteField) -> float:
    """Return what the point sources' own field adds to the squared norm of the field that was solved for."""
    mesh, background, monopoles = discrete.mesh, discrete.background, discrete.excitation.monopoles
    assert monopoles is not None
    points, weights = mesh.cell_type.quadrature(4)
    angles, table, total = 2 * np.pi * (np.arange(48) + 0.5) / 48, mesh.cell_type.values(discrete.degree, points), 0.0
    turned = np.stack([np.cos(angles), np.sin(angles), np.ones_like(angles)], axis=-1)
    regions = [tag for tag in discrete.medium.fields[0].regions if background.coefficients_in(tag) is not None]
    for cells in batches(np.flatnonzero((mesh.cell_tags == USER) & np.isin(mesh.regions, regions)), 256):
        x, jacobian = mesh.map(cells, points)
        around = x[:, :, None, [0, 0, 1]] * turned
        solved = sum((table @ mode.values[cells, :, :1]) * np.exp(1j * mode.number * angles) for mode in discrete.modes)
        excess = abs(solved + monopoles.at(around, regions[0])[..., 0]) ** 2 - abs(solved) ** 2
        clear = norms(around[..., None, :] - monopoles.positions).min(axis=-1) > discrete.balls.radius
        total += ((excess * clear).mean(axis=2) * abs(invert(jacobian)[1]) * x[..., 0] * weights).sum()
    return total
