"""A reference that is found by iteration estimates the true error, and is factorised where iteration would mislead."""

import accuracy as study
import numpy as np
import pytest
from closed_forms import ELASTIC, as_data, field_error, solve
from geometries import annulus, plane, space

from pml_dolfinx import (
    PML,
    Dirichlet,
    DtN,
    Elasticity,
    Fluid,
    Helmholtz,
    PlaneWave,
    PointSource,
    Problem,
    Solid,
    exact,
)
from pml_dolfinx.adapt import reference_solver
from pml_dolfinx.closures import layer_design
from pml_dolfinx.exact import resonances
from pml_dolfinx.fem import two_level
from pml_dolfinx.linalg.factorisation import Factorisation

pytestmark = pytest.mark.serial

A = 0.5
SOFT, WAVE = {"body": Dirichlet(0)}, [PlaneWave((1, 0))]


@pytest.fixture
def converged(monkeypatch):
    """Iterate however small the problem is, and list for each iteration whether it converged."""
    outcomes, iterate = [], two_level.TwoLevel.solve

    def noting(*arguments):
        outcomes.append((u := iterate(*arguments)) is not None)
        return u

    monkeypatch.setattr(reference_solver, "_WORTH_ITERATING", 0)
    monkeypatch.setattr(two_level.TwoLevel, "solve", noting)
    return outcomes


def estimated(*arguments, **options):
    return solve(*arguments, **{"estimate_error": True, "tolerance": 1e-4} | options)


PROBLEMS = {
    "layer": lambda: estimated(plane(hole=A), SOFT, WAVE, omega=9),
    "short waves": lambda: estimated(plane(hole=A), SOFT, WAVE, omega=60),
    "source by the layer": lambda: (drawn := study.draw(1222)).problem.solve(**drawn.options),
    "tight": lambda: estimated(plane(hole=A), SOFT, WAVE, omega=9, tolerance=1e-9),
    "quadrilaterals": lambda: estimated(plane(hole=A, quads=True), SOFT, WAVE, omega=9),
    "dtn": lambda: estimated(plane(hole=A, round_=True), SOFT | {"outer": DtN()}, WAVE, omega=9),
    "source": lambda: estimated(plane(), sources=[PointSource((0.2, 0.1))], omega=9, tolerance=1e-6),
    "solid": lambda: estimated(plane(hole=A), {"body": Dirichlet((1, 0.5))}, physics=ELASTIC, omega=6, tolerance=2e-3),
    "space": lambda: estimated(space(), sources=[PointSource((0.1, 0, 0))], tolerance=3e-2),
}


@pytest.mark.parallel("layer", "short waves", "solid")
@pytest.mark.parametrize("name", PROBLEMS)
def test_it_gives_the_estimate_of_a_factorised_reference(name, converged, monkeypatch):
    iterated = PROBLEMS[name]()
    assert converged[-1]
    monkeypatch.setattr(two_level, "_MOST_STEPS", 0)
    factorised = PROBLEMS[name]()
    assert not converged[-1]
    assert iterated.unknowns == factorised.unknowns
    assert iterated.error_estimate == pytest.approx(factorised.error_estimate, rel=0.1)
    assert iterated.dominant_error == factorised.dominant_error
    for cause in ("mesh", "geometry", "layer"):
        if (wanted := factorised.error_sources.get(cause, 0)) > 1e-12:
            assert 0.4 < iterated.error_sources[cause] / wanted < 2.5


@pytest.mark.parallel
@pytest.mark.parametrize("options", [None, {"ksp_type": "richardson", "ksp_max_it": 2}], ids=["freed", "kept"])
def test_the_matrix_is_freed_unless_a_users_solver_needs_it(options, converged, monkeypatch):
    alive, by_lower = [], two_level.TwoLevel._by_lower

    def noting(self, *arguments):
        alive.append(bool(self._lower.matrix.factors.matrix))
        return by_lower(self, *arguments)

    monkeypatch.setattr(two_level.TwoLevel, "_by_lower", noting)
    solution = estimated(plane(hole=A), SOFT, WAVE, omega=9, petsc_options=options)
    assert converged == [True]
    assert set(alive) == {options is not None}
    assert solution.error_estimate < 1e-4


@pytest.mark.parallel
def test_a_freed_matrix_is_filled_again_if_mumps_runs_out_of_workspace(converged, monkeypatch):
    wanted, short, status = PROBLEMS["layer"]().error_estimate, [], Factorisation._status

    def short_once(self):
        if self._alone and not short:
            short.append(self)
        return -11 if self._alone and self in short else status(self)

    monkeypatch.setattr(Factorisation, "_status", short_once)
    assert PROBLEMS["layer"]().error_estimate == pytest.approx(wanted, rel=1e-3)
    assert short[0]._options["mat_mumps_icntl_14"] > 30
    assert converged == [True, True]


@pytest.mark.parametrize("amplitude", [1e-60, 1e60])
def test_the_estimate_holds_for_fields_beyond_the_range_of_single_precision(amplitude, converged):
    usual, scaled = (estimated(plane(hole=A), {"body": Dirichlet(value)}, omega=9) for value in (1, amplitude))
    assert converged == [True, True]
    assert scaled.error_estimate == pytest.approx(usual.error_estimate, rel=1e-3)


def test_the_matrix_stays_for_the_next_frequency(converged):
    problem = Problem(plane(hole=A), Helmholtz(), SOFT | {"outer": PML()}, WAVE)
    for omega, solution in zip((9, 8), problem.sweep(omega=[9, 8], tolerance=1e-4), strict=True):
        assert field_error(solution, exact.PlaneWaveScattering(omega, A, (1, 0)).field, annulus()) < 1e-4
    assert converged == [True, True]


def test_short_waves_take_one_solve_with_the_factors(converged, monkeypatch):
    calls, by_lower = [], two_level.TwoLevel._by_lower
    monkeypatch.setattr(two_level.TwoLevel, "_by_lower", lambda *arguments: calls.append(1) or by_lower(*arguments))
    PROBLEMS["short waves"]()
    assert converged == [True]
    assert len(calls) == 1


@pytest.mark.filterwarnings("ignore::pml_dolfinx.AccuracyWarning")
def test_it_sees_pollution(converged):
    """Over six wavelengths at a low degree, the drift in phase is far larger than what each cell misses."""
    disc = exact.RadiatingDisc(25, A)
    solution = estimated(plane(hole=A), {"body": Dirichlet(as_data(disc.field))}, omega=25, degree=2, mesh_size=0.06)
    assert converged == [True]
    assert 0.7 < solution.error_estimate / field_error(solution, disc.field, annulus()) < 2.5


def test_it_sees_a_layer_that_was_designed_too_shallow(converged, monkeypatch):
    echo, disc = layer_design._echo, exact.RadiatingDisc(9, A)
    monkeypatch.setattr(layer_design, "_echo", lambda *arguments: echo(*arguments) ** 2.5)
    solution = estimated(plane(hole=A, round_=True), {"body": Dirichlet(as_data(disc.field))}, omega=9, tolerance=1e-5)
    assert converged[0]
    assert solution.discretisation["rounds"] > 1
    assert field_error(solution, disc.field, annulus()) < 2e-5


@pytest.mark.parametrize(
    "options",
    [
        {"boundaries": {"body": Dirichlet((1, 0))}, "physics": Elasticity(Solid(3, 0.49, 1))},
        {"boundaries": SOFT | {"outer": PML(cells=3)}, "sources": WAVE},
        {"geometry": plane(hole=A, axisymmetric=True), "sources": [PlaneWave((1, 0, 1))], "axisymmetric": True},
    ],
    ids=["rubber", "the user's layer", "Fourier series"],
)
def test_what_iteration_does_not_suit_is_factorised(options, converged):
    solution = estimated(**{"geometry": plane(hole=A)} | options, tolerance=1e-2)
    assert not converged
    assert 0 < solution.error_estimate < 1e-2


def test_slender_cells_are_factorised(converged):
    def strip(model):
        plane(size=1)(model)
        for _, curve in model.getEntities(1):
            x = model.getBoundingBox(1, curve)
            model.mesh.setTransfiniteCurve(curve, 60 if x[3] - x[0] > 1 else 4)
        model.mesh.setTransfiniteSurface(model.getEntities(2)[0][1])

    solution = estimated(strip, sources=[PointSource((0, 0))], tolerance=3e-2)
    assert not converged
    assert np.isfinite(solution.error_estimate)


@pytest.mark.filterwarnings("ignore::pml_dolfinx.AccuracyWarning")
@pytest.mark.parametrize("degree", [12, 13, 14])
def test_it_sees_the_error_at_a_resonance_too_sharp_for_single_precision(degree, converged):
    """A whispering-gallery mode of order 26, with Q = 2e8."""
    (pole,) = resonances.zeros_between(lambda k: resonances.penetrable(26, k * A, 2 * k * A, 1, 2), 30, 31, 50)
    disc, x = (
        exact.PlaneWaveScattering(pole.real, A, (1, 0), exact.Penetrable(2 * pole.real)),
        np.random.default_rng(0).uniform(-0.8, 0.8, (3000, 2)),
    )
    physics = Helmholtz({"air": Fluid(), "core": Fluid(1 / 2)})
    options = {"omega": pole.real, "degree": degree, "mesh_size": 0.15, "tolerance": 1e-5}
    solution = estimated(plane(0.8, core=A), sources=WAVE, physics=physics, **options)
    assert converged
    error = field_error(solution, lambda x: disc.field(x) - disc.incident(x), x, outgoing=True)
    assert 0.7 < solution.error_estimate / error < 2.5
