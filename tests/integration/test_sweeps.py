"""Sweeps, many sources on one factorisation, and work spread over ranks."""

import gc
import weakref

from mpi4py import MPI

import numpy as np
import pytest
from drawing import error
from geometries import annulus, plane

from pml_dolfinx import (
    PML,
    AccuracyWarning,
    Dirichlet,
    DtN,
    Fluid,
    Helmholtz,
    InputError,
    PlaneWave,
    PointSource,
    Problem,
    exact,
)
from pml_dolfinx.linalg.factorisation import Factorisation

COMM = MPI.COMM_WORLD
POINTS = annulus(count=50)


def soft_disc(sources=None, closure=None, physics=None):
    boundaries = {"body": Dirichlet(0), "outer": closure or PML()}
    return Problem(plane(hole=0.4, round_=True), physics or Helmholtz(), boundaries, sources or [PlaneWave((1, 0))])


def wanted(k, direction=(1, 0)):
    return exact.PlaneWaveScattering(k, 0.4, direction).field(POINTS)


@pytest.fixture
def calls(monkeypatch):
    """Count the matrices that are made, and the factorisations."""
    counts = {"__init__": 0, "factorise": 0}
    for name in counts:

        def counted(*arguments, name=name, original=getattr(Factorisation, name)):  # noqa: B008
            counts[name] += 1
            return original(*arguments)

        monkeypatch.setattr(Factorisation, name, counted)
    return counts


@pytest.mark.parametrize("closure", [PML(), DtN()])
def test_sweep_keeps_its_order_and_gives_each_band_its_own_mesh(closure):
    omegas = [15.0, 0.5, 20.0, 4.0, 0.5]
    solutions = soft_disc(closure=closure).sweep(omega=omegas, tolerance=1e-4)
    assert [solution.omega for solution in solutions] == omegas
    assert max(error(solution.evaluate(POINTS), wanted(solution.omega)) for solution in solutions) < 1e-4
    assert solutions[3].unknowns < solutions[2].unknowns / 2


@pytest.mark.parametrize("closure", [PML(), DtN()])
def test_band_shares_one_matrix_pattern(calls, closure):
    omegas = np.linspace(8, 10, 6)
    fields = soft_disc(closure=closure).sweep(omega=omegas, keep=lambda solution: solution.evaluate(POINTS))
    assert max(error(field, wanted(k)) for field, k in zip(fields, omegas, strict=True)) < 1e-3
    assert calls == {"__init__": 2, "factorise": 12}  # The solution's, and its reference's.


def test_sweep_with_keep_lets_go_of_its_solutions():
    seen, alive = [], []

    def keep(solution):
        gc.collect()
        alive.append(sum(reference() is not None for reference in seen))
        seen.append(weakref.ref(solution._discrete))

    soft_disc().sweep(omega=np.linspace(1, 3, 8), keep=keep, tolerance=1e-2)
    assert max(alive) <= 1


def test_dispersive_material():
    physics = Helmholtz(Fluid(speed=lambda omega: 1 + omega / 4))
    for solution in soft_disc(physics=physics).sweep(omega=[3.0, 4.0], tolerance=1e-4):
        assert error(solution.evaluate(POINTS), wanted(solution.omega / (1 + solution.omega / 4))) < 1e-4


@pytest.mark.parametrize("closure", [PML(), DtN()])
def test_many_sources_share_one_factorisation(calls, closure):
    directions = [(np.cos(angle), np.sin(angle)) for angle in range(5)]
    sources = [*map(PlaneWave, directions), PointSource((0, 0.5), 1e-6)]
    *waves, point = soft_disc(sources, closure).solve_each(omega=4, tolerance=1e-4, estimate_error=False)
    assert calls["factorise"] == 1
    for solution, direction in zip(waves, directions, strict=True):
        assert error(solution.evaluate(POINTS), wanted(4, direction)) < 1e-4
    far = POINTS[np.linalg.norm(POINTS - (0, 0.5), axis=1) > 0.3]
    assert error(point.evaluate(far), 1e-6 * exact.PointSourceScattering(4, 0.4, (0, 0.5)).field(far)) < 2e-4


def test_each_source_has_its_own_estimate():
    solutions = soft_disc([PlaneWave((1, 0)), PointSource((0, 0.7), 1e6)]).sweep(
        omega=[3, 4], each=True, tolerance=1e-4
    )
    estimates = {solution.error_estimate for group in solutions for solution in group}
    assert len(estimates) == 4
    assert all(1e-7 < estimate <= 1e-4 for estimate in estimates)


def test_frequencies_spread_over_ranks():
    omegas = [3.0, 1.0, 3.5]
    kept = soft_disc().sweep(omega=omegas, spread=True, keep=lambda s: (s.comm.size, COMM.rank, s.evaluate(POINTS)))
    assert {size for size, _, _ in kept} == {1}
    assert len({rank for _, rank, _ in kept}) == min(COMM.size, 3)
    assert max(error(field, wanted(k)) for (_, _, field), k in zip(kept, omegas, strict=True)) < 1e-3


def test_a_long_sweep_of_a_small_problem_is_spread_when_the_choice_is_left_open():
    omegas = np.linspace(2, 3, 30 * COMM.size)
    kept = soft_disc().sweep(omega=omegas, spread=None, keep=lambda s: (s.comm.size, COMM.rank, s.evaluate(POINTS)))
    assert {(size, rank) for size, rank, _ in kept} == {(1, rank) for rank in range(COMM.size)}
    assert max(error(field, wanted(k)) for (_, _, field), k in zip(kept, omegas, strict=True)) < 1e-3
    assert soft_disc().sweep(omega=[2, 3], spread=None, keep=lambda s: s.comm.size) == [COMM.size] * 2


def test_spread_sweep_shares_its_warnings_and_failures():
    with pytest.warns(AccuracyWarning, match="omega = 1:") as caught:
        soft_disc().sweep(omega=[2, 1], spread=True, degree=1, mesh_size=1, keep=lambda solution: solution.power)
    assert len(caught) == 2
    with pytest.raises(ZeroDivisionError):
        soft_disc().sweep(omega=[2, 1], spread=True, tolerance=0.1, keep=lambda solution: 1 / (solution.omega - 1))


def test_fourier_modes_spread_over_ranks():
    geometry, boundaries = plane(hole=0.4, axisymmetric=True), {"body": Dirichlet(0), "outer": PML()}
    problem = Problem(geometry, Helmholtz(), boundaries, [PlaneWave((1, 1, 1))], axisymmetric=True)
    together, spread = (problem.solve(omega=3, spread=spread) for spread in (False, True))
    points = annulus(dim=3, count=20)
    assert error(spread.evaluate(points), exact.PlaneWaveScattering(3, 0.4, (1, 1, 1)).field(points)) < 1e-3
    assert error(spread.evaluate(points), together.evaluate(points)) < 1e-9
    assert error(spread.far_field(points), together.far_field(points)) < 1e-9
    assert spread.power == pytest.approx(together.power, rel=1e-9)
    assert spread.error_estimate == pytest.approx(together.error_estimate, rel=1e-5)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"omega": [1, 2]}, "Use sweep"),
        ({"omega": 1, "frequency": 1}, "exactly one"),
        ({"wavelength": 1}, "TE and TM"),
        ({"omega": 1, "tolerence": 1e-3}, "Did you mean 'tolerance'"),
        ({"omega": 1, "mode": 1}, "axisymmetric"),
        ({"omega": 1, "degree": 0}, "degree must be"),
    ],
)
def test_mistaken_arguments(arguments, message):
    with pytest.raises(InputError, match=message):
        soft_disc().solve(**arguments)
