"""Every number has its error, and a goal meets the tolerance or says that it does not."""

import numpy as np
import pytest
from derived_forms import gradient
from drawing import error
from geometries import plane
from scipy.special import h1vp, hankel1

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
    UndefinedError,
)
from pml_dolfinx.adapt.goals import goal_errors
from pml_dolfinx.adapt.reference import Reference
from pml_dolfinx.exact import Penetrable, PlaneWaveScattering
from pml_dolfinx.quantities.probes import probe

SHADOW, LIT = [(0.51, 0.02)], [(-0.6, 0.1)]
SOFT = PlaneWaveScattering(24, 0.5, (1, 0), "soft")


@pytest.fixture(scope="module")
def soft_disc():
    return Problem(plane(0.8, hole=0.5), Helmholtz(), {"body": Dirichlet(), "outer": PML()}, [PlaneWave((1, 0))])


def multipole(order, closure=None):
    """Return a disc of radius 1/2 whose edge is held at cos nθ."""
    held = Dirichlet(lambda x: np.cos(order * np.arctan2(x[1], x[0])))
    return Problem(plane(1.0, hole=0.5, round_=bool(closure)), Helmholtz(), {"body": held, "outer": closure or PML()})


def test_the_error_of_a_probe_in_a_shadow_is_known_without_a_goal(soft_disc):
    solution = soft_disc.solve(omega=24, tolerance=1e-2)
    dark, both = (error(solution.evaluate(x), SOFT.field(x)) for x in (SHADOW, SHADOW + LIT))
    estimates = solution.error_of(lambda s: {"dark": s.evaluate(SHADOW), "pair": (s.evaluate(SHADOW + LIT), s.omega)})
    assert solution.tolerance_met
    assert dark > 10 * both
    assert min(dark, 1) / 4 < estimates["dark"] < 4 * dark
    assert both / 4 < estimates["pair"][0] < 4 * both
    assert estimates["pair"][1] == 0


def test_each_level_counts_on_its_own(soft_disc):
    def goal(solution):
        return [float(level) for level in solution.sound_pressure_level(LIT + SHADOW, reference=0.5**0.5)]

    solution = soft_disc.solve(omega=24, tolerance=1e-2, goal=goal)
    assert solution.tolerance_met
    assert 10 ** (np.array(goal(solution)) / 20) == pytest.approx(abs(SOFT.field(LIT + SHADOW)), rel=1e-2)
    assert solution.error_of(goal) == pytest.approx(solution.error_of(lambda s: s.sound_pressure_level(SHADOW)))


@pytest.mark.serial
def test_a_goal_at_one_point_refines_only_there():
    problem, point = Problem(plane(3.0), Helmholtz(), {"outer": PML()}, [PointSource((0, 0))]), [(0.01, 0)]
    plain = problem.solve(omega=6, tolerance=1e-2)
    solution = problem.solve(omega=6, tolerance=1e-2, goal=lambda s: s.evaluate(point, quantity="gradient"))
    exact = [[1.5j * h1vp(0, 0.06), 0]]
    assert error(plain.evaluate(point, quantity="gradient"), exact) > 0.05
    assert error(solution.evaluate(point, quantity="gradient"), exact) < 1e-2
    assert solution.unknowns < 1.6 * plain.unknowns


def test_a_zero_by_symmetry_is_no_miss_and_is_not_claimed_to_have_digits():
    def goal(solution):
        return solution.evaluate([(0, 0.8)]), solution.far_field([(0, 1)])

    solution = multipole(1).solve(omega=2, goal=goal)
    assert solution.tolerance_met
    assert abs(np.array(goal(solution))).max() < 1e-7
    assert min(solution.error_of(goal)) > 0.1


def test_a_weak_radiator_warns_unless_it_is_the_goal():
    problem, exact = multipole(6), 1 / (0.5 * abs(hankel1(6, 0.25)) ** 2)
    with pytest.warns(AccuracyWarning, match="power may be off"):
        assert problem.solve(omega=0.5, tolerance=1e-2).power > 2 * exact
    powers = problem.sweep(omega=[0.5, 0.55], tolerance=1e-2, goal=lambda s: s.power, keep=lambda s: s.power)
    assert powers[0] == pytest.approx(exact, rel=1e-2, abs=0)


@pytest.mark.serial
def test_a_value_that_rounding_hides_is_a_miss():
    """The far field is 1e-20 of the field on the disc. The error of coarse curved cells would pass for 1e-9."""
    with pytest.warns(AccuracyWarning, match="by the goal: no digit .* rounding hides it"):
        solution = multipole(8, DtN()).solve(omega=0.03, tolerance=1e-2, goal=lambda s: s.far_field([(1, 0)]))
    assert not solution.tolerance_met


@pytest.mark.parametrize(("speed", "density"), [(0.7 - 1e-8j, 2.0), (4 - 1e-5j, 6000.0), (0.7, 2.0)])
def test_each_cross_section_is_right_on_its_own(speed, density):
    fluids = Helmholtz({"air": Fluid(), "core": Fluid(speed, density)})
    problem = Problem(plane(1.0, core=0.3), fluids, {"outer": PML()}, [PlaneWave((1, 0))])
    solution = problem.solve(omega=0.5, goal=lambda s: s.cross_sections)
    exact = PlaneWaveScattering(0.5, 0.3, (1, 0), Penetrable(0.5 / speed, 1 / density)).cross_sections()
    exact["absorption"] *= speed.imag != 0
    assert solution.tolerance_met
    assert solution.cross_sections == pytest.approx(exact, rel=1e-3, abs=0)


@pytest.mark.parametrize("spread", [False, True])
def test_a_goal_of_a_fourier_series(spread):
    point, wave = [(0.52, 0, 0)], PlaneWaveScattering(6, 0.5, (1, 0, 0), "soft")
    boundaries = {"body": Dirichlet(), "outer": PML()}
    problem = Problem(plane(0.8, 0.5, axisymmetric=True), Helmholtz(), boundaries, [PlaneWave((1, 0, 0))], None, True)
    solution = problem.solve(omega=6, tolerance=2e-2, goal=lambda s: s.evaluate(point), spread=spread)
    estimate, true = solution.error_of(lambda s: s.evaluate(point)), error(solution.evaluate(point), wave.field(point))
    assert true / 4 < estimate <= 2e-2


@pytest.mark.serial
def test_mistakes_are_named(soft_disc):
    options = {"omega": 1, "tolerance": 0.1}
    with pytest.raises(InputError, match="goal must be a function"):
        soft_disc.solve(**options, goal="power")
    with pytest.raises(InputError, match="Leave out goal"):
        soft_disc.solve(**options, goal=lambda s: s.power, estimate_error=False)
    with pytest.raises(UndefinedError, match="none was estimated"):
        soft_disc.solve(**options, estimate_error=False).error_of(lambda s: s.power)
    solution = soft_disc.solve(**options)
    for f, words in ((lambda s: s, "must return numbers"), (lambda s: s.power * np.inf, "not finite")):
        with pytest.raises(InputError, match=words):
            solution.error_of(f)


@pytest.mark.parametrize("quantity", ["field", "gradient"])
def test_a_probe_is_not_trusted_where_the_reference_agrees_by_chance(soft_disc, quantity):
    """The difference from the reference is taken away, as at a point where it happens to vanish."""
    solution = soft_disc.solve(omega=8, degree=3, mesh_size=0.2, tolerance=0.5)
    own, better = solution._discrete, solution._reference.discrete

    def goal(discrete):
        return probe(better if discrete is own else discrete, quantity, LIT, outgoing=False)

    (found,) = goal_errors(goal, own, Reference(better), 1e-6).arrays.values()
    field = PlaneWaveScattering(8, 0.5, (1, 0)).field
    true_error = error(goal(better), field(LIT) if quantity == "field" else gradient(field, np.array(LIT)))
    assert true_error > 1e-6
    assert true_error < found.relative < 10 * true_error
