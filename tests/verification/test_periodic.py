"""Periodic cells, against Fourier series, Fresnel's formulae and the balance of energy."""

import numpy as np
import pytest
from drawing import error, saved, written
from gratings import SIDES, coupled_waves, ridge
from scipy.special import hankel1

from pml_dolfinx import (
    PML,
    TM,
    Dielectric,
    Dirichlet,
    DtN,
    Elasticity,
    Fluid,
    Helmholtz,
    Impedance,
    InputError,
    ModelWarning,
    Neumann,
    Periodic,
    PlaneWave,
    PointSource,
    Problem,
    Solid,
    UndefinedError,
    Vibroacoustics,
)

pytestmark = pytest.mark.serial

REPEATS = {"left": Periodic("right")}
EMPTY = 'SetFactory("OpenCASCADE"); Rectangle(1) = {0, -0.5, 0, 1, 1.5}; Physical Surface("air") = {1};'


def cell(geometry, physics, sources, closure=None, **boundaries):
    ends = dict.fromkeys(("top", "bottom"), closure or PML())
    return Problem(geometry, physics, REPEATS | ends | boundaries, sources)


def from_above(sine, **arguments):
    return PlaneWave((sine, -np.sqrt(1 - sine**2)), **arguments)


def glass(in_ridge, in_substrate):
    return TM({"air": Dielectric(1), "ridge": Dielectric(in_ridge), "substrate": Dielectric(in_substrate)})


def total(solution):
    return sum(sum(shares.values()) for shares in solution.orders.values())


def assert_orders(solution, exact, tolerance):
    assert solution.tolerance_met
    for name, shares in exact.items():
        assert solution.orders[name] == pytest.approx(shares, rel=tolerance, abs=tolerance / 100)


@pytest.mark.parallel("PML-0", "DtN-0")
@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("closure", [PML, DtN])
def test_ridges_of_glass(tmp_path, closure, seed):
    """With the seed 0 the ridge begins on a periodic side, and with 1 the substrate is air."""
    random = np.random.default_rng(seed)
    k, sine, width, square = random.uniform([5, -0.8, 0.3, 1.5], [11, 0.8, 0.6, 4])
    squares = (square + 0.3j * (seed == 2), 1 if seed == 1 else 2.25)
    problem = cell(ridge(tmp_path, 0.15 * seed, width), glass(*squares), [from_above(sine)], closure())
    solution = problem.solve(wavelength=2 * np.pi / k, tolerance=1e-4)
    assert_orders(solution, coupled_waves(k, k * sine, squares, width), 3e-4)


@pytest.mark.parametrize("degrees", [88, 89.9, 90])
@pytest.mark.parametrize("closure", [PML, DtN])
def test_order_that_grazes(tmp_path, closure, degrees):
    k = 8.0
    along = k * np.sin(np.radians(degrees)) - 2 * np.pi
    problem = cell(ridge(tmp_path), glass(2.25, 2.25), [from_above(along / k)], closure())
    solution, exact = problem.solve(wavelength=2 * np.pi / k, tolerance=1e-4), coupled_waves(k, along, (2.25, 2.25))
    if degrees == 90:
        assert solution.orders["reflected"].pop(1, 0) + exact["reflected"].pop(1, 0) < 1e-6
    assert_orders(solution, exact, 3e-4)


def test_each_source_has_its_own_phase(tmp_path):
    """Orders count towards `to`, so swapping the sides reverses them."""
    sides = {"right": Periodic("left"), "top": DtN(), "bottom": DtN()}
    problem = Problem(ridge(tmp_path), glass(3, 2), sides, [from_above(0.1), from_above(0.6)])
    for sine, solution in zip((0.1, 0.6), problem.solve_each(wavelength=2 * np.pi / 7), strict=True):
        assert_orders(solution, coupled_waves(7, -7 * sine, (3, 2)), 3e-3)
    with pytest.raises(InputError, match="different Floquet phases"):
        problem.solve(wavelength=1)


@pytest.mark.parametrize("closure", [PML, DtN])
def test_slanted_and_turned_cell(tmp_path, closure):
    """A flat impedance reflects one order. A layer along the slanted sides would make the wave grow."""
    script = """Point(1) = {0, 0, 0}; Point(2) = {1, 0, 0}; Point(3) = {0.1, 0.6, 0}; Point(4) = {-0.9, 0.6, 0};
        Line(1) = {1, 2}; Line(2) = {2, 3}; Line(3) = {3, 4}; Line(4) = {4, 1};
        Curve Loop(1) = {1:4}; Plane Surface(1) = {1}; Rotate{{0, 0, 1}, {0, 0, 0}, 0.4}{Surface{1};}
        Physical Curve("bottom") = {1}; Physical Curve("right") = {2};
        Physical Curve("top") = {3}; Physical Curve("left") = {4};\n"""
    wave = PlaneWave((np.sin(1.4), -np.cos(1.4)))
    problem = cell(written(tmp_path / "a.geo", script), Helmholtz(), [wave], closure(), bottom=Impedance(5))
    share = ((5 * np.cos(1) - 1) / (5 * np.cos(1) + 1)) ** 2
    assert_orders(problem.solve(omega=5, tolerance=1e-4), {"reflected": {-1: 0, 0: share}, "transmitted": {}}, 3e-4)


@pytest.mark.parametrize(("scale", "paired"), [(1e-9, False), (2e-7, True)])
def test_cell_drawn_in_metres(tmp_path, scale, paired):
    """The two sides run opposite ways, and have a short piece each."""
    corners = [(0, 0), (1, 0), (1, 0.03), (1, 1), (0, 1), (0, 0.03)]
    script = "".join(f"Point({i + 1}) = {{{x * scale}, {y * scale}, 0}};" for i, (x, y) in enumerate(corners))
    script += "".join(f"Line({i + 1}) = {{{i + 1}, {(i + 1) % 6 + 1}}};" for i in range(6))
    script += """Curve Loop(1) = {1:6}; Plane Surface(1) = {1}; Physical Curve("bottom") = {1};
        Physical Curve("right") = {2, 3}; Physical Curve("top") = {4}; Physical Curve("left") = {5, 6};\n"""
    script += paired * f"Periodic Curve{{6, 5}} = {{-2, -3}} Translate{{{-scale}, 0, 0}};\n"
    solution = cell(written(tmp_path / "a.geo", script), Helmholtz(), [from_above(0.2)]).solve(omega=3 / scale)
    assert_orders(solution, {"reflected": {0: 0}, "transmitted": {0: 1}}, 1e-3)


def test_metal_substrate_needs_few_orders(tmp_path):
    """Fresnel's reflection, and the slope of the wave that enters the metal."""
    k, square = 5.0, -400 + 300j
    problem = cell(ridge(tmp_path), glass(1, square), [from_above(0)], DtN())
    solution = problem.solve(wavelength=2 * np.pi / k, tolerance=1e-4)
    reflection = (1 - np.sqrt(square)) / (1 + np.sqrt(square))
    assert_orders(solution, {"reflected": {0: abs(reflection) ** 2}, "transmitted": {}}, 1e-4)
    assert solution.discretisation["dtn_terms"] < 10
    slope = -1j * k * np.sqrt(square) * (1 + reflection) * np.exp(1e-3j * k * np.sqrt(square))
    assert solution.evaluate([(0.1, -1e-3)], quantity="gradient")[0, 1] == pytest.approx(slope, rel=1e-2)


def row_of_sources(points, k, along, source):
    tangential = along + 2 * np.pi * np.arange(-200, 201)
    normal, offsets = np.sqrt(k**2 - tangential**2 + 0j), points - source
    return (0.5j / normal * np.exp(1j * (offsets[:, :1] * tangential + abs(offsets[:, 1:]) * normal))).sum(axis=1)


@pytest.mark.parametrize(("along", "x", "cells"), [(0, 0.4, None), (1.3, 0, None), (-2, 0.6, 0), (4, 0.3, 1)])
def test_phased_row_of_sources_over_soft_ground(tmp_path, along, x, cells):
    """The last two are mesh files, of triangles and of quadrilaterals, with one or two cells across the period."""
    geometry = written(tmp_path / "cell.geo", EMPTY + SIDES + "Transfinite Curve{:} = 2; Transfinite Surface{1};\n")
    if cells is not None:
        geometry = saved(tmp_path / "cell.msh", geometry, size=2, RecombineAll=cells)
    sides = {"left": Periodic("right", (along, 0) if along else None), "top": PML(), "bottom": Dirichlet()}
    solution = Problem(geometry, Helmholtz(), sides, [PointSource((x, 0))]).solve(omega=3, tolerance=1e-4)
    points = np.random.default_rng(0).uniform((0, 0.2), (1, 1), (20, 2))
    exact = row_of_sources(points, 3, along, (x, 0)) - row_of_sources(points, 3, along, (x, -1))
    assert solution.tolerance_met
    assert error(solution.evaluate(points), exact) < 1e-4


def test_strips_of_no_thickness_obey_babinet(tmp_path):
    """The rigid strip crosses the periodic sides, and the soft one fills its gap."""
    script = f"""{EMPTY} For i In {{0:3}}
        Point(11 + i) = {{(i == 1) * 0.2 + (i == 2) * 0.7 + (i == 3), 0.2, 0}}; EndFor
        Line(11) = {{11, 12}}; Line(12) = {{12, 13}}; Line(13) = {{13, 14}};
        BooleanFragments{{Surface{{1}}; Delete;}}{{Curve{{11:13}}; Delete;}}
        Delete Physicals; Physical Surface("air") = Surface{{:}}; {SIDES}"""
    rigid, soft = (
        cell(
            written(tmp_path / "strips.geo", f'{script} Physical Curve("strip") = {{{curves}}};\n'),
            *(Helmholtz(), [from_above(0.3)]),
            strip=condition,
        ).solve(omega=7, tolerance=1e-4)
        for curves, condition in (("11, 13", Neumann()), ("12", Dirichlet()))
    )
    assert rigid.orders["reflected"] == pytest.approx(soft.orders["transmitted"], rel=3e-4)
    assert total(rigid) == pytest.approx(1, abs=1e-4)


@pytest.mark.parametrize("wave", ["p", "s"])
def test_elastic_grating_keeps_energy(tmp_path, wave):
    materials = {"air": Solid(2, 0.3, 1), "ridge": Solid(4, 0.2, 1.5), "substrate": Solid(3, 0.25, 2)}
    solution = cell(ridge(tmp_path), Elasticity(materials), [from_above(0.4, wave=wave)]).solve(omega=6)
    assert len(solution.orders["transmitted"]) > 1
    assert total(solution) == pytest.approx(1, abs=1e-3)


def test_laminate_that_extends_to_infinity_draws_a_warning(tmp_path):
    script = """SetFactory("OpenCASCADE"); Rectangle(1) = {0, -0.5, 0, 0.4, 1.5};
        Rectangle(2) = {0.4, -0.5, 0, 0.6, 1.5};
        BooleanFragments{Surface{1, 2}; Delete;}{} Physical Surface("a") = {1}; Physical Surface("b") = {2};"""
    physics = Elasticity({"a": Solid(2, 0.3, 1), "b": Solid(3, 0.3, 1)})
    problem = cell(written(tmp_path / "a.geo", script + SIDES), physics, [PointSource((0.2, 0), (0, 1))])
    with pytest.warns(ModelWarning, match="may run backward"):
        problem.solve(omega=1, tolerance=0.1, estimate_error=False)


def test_sound_on_a_solid(tmp_path):
    """The ridge is of the same fluid, so the reflection is Rayleigh's for a flat solid (Brekhovskikh, section 4)."""
    solid = Solid(pressure_speed=2.0, shear_speed=1.2, density=2.5)
    physics = Vibroacoustics({"air": Fluid(), "ridge": Fluid(), "substrate": solid})
    solution = cell(ridge(tmp_path), physics, [from_above(0.3)]).solve(omega=3, tolerance=1e-4)
    fluid, p, s = (rho * c / np.sqrt(1 - (0.3 * c) ** 2) for rho, c in ((1, 1), (2.5, 2), (2.5, 1.2)))
    impedance = p + (s - p) * np.sin(2 * np.arcsin(0.3 * 1.2)) ** 2
    share = ((impedance - fluid) / (impedance + fluid)) ** 2
    assert_orders(solution, {"reflected": {0: share}, "transmitted": {0: 1 - share}}, 2e-4)


BLOCKS = """SetFactory("OpenCASCADE"); Box(1) = {0, 0, -0.4, 1, 0.7, 0.4}; Box(2) = {0.3, 0, 0, 0.4, 0.7, 0.5};
    Box(3) = {0, 0, 0, 1, 0.7, 0.9}; BooleanFragments{Volume{1:3}; Delete;}{} e = 1e-4;
    Physical Volume("substrate") = {1}; Physical Volume("ridge") = {2}; Physical Volume("air") = {3};
    Physical Surface("left") = Surface In BoundingBox{-e, -1, -1, e, 1, 1};
    Physical Surface("right") = Surface In BoundingBox{1-e, -1, -1, 2, 1, 1};
    Physical Surface("front") = Surface In BoundingBox{-1, -e, -1, 2, e, 1};
    Physical Surface("back") = Surface In BoundingBox{-1, 0.7-e, -1, 2, 1, 1};
    Physical Surface("top") = Surface In BoundingBox{-1, -1, 0.9-e, 2, 1, 1};
    Physical Surface("bottom") = Surface In BoundingBox{-1, -1, -1, 2, 1, e-0.4};
"""


@pytest.mark.parallel("DtN")
@pytest.mark.parametrize("closure", [PML, DtN])
def test_conical_incidence_in_space(tmp_path, closure):
    """A wavenumber q along the ridges leaves the plane problem, with k²n² − q² in place of k²n²."""
    k, direction = 4.5, np.array([0.6, 0.3, -np.sqrt(0.55)])
    physics = Helmholtz({"air": Fluid(), "ridge": Fluid(speed=2**-0.5), "substrate": Fluid(speed=1.2**-0.5)})
    problem = cell(
        written(tmp_path / "a.geo", BLOCKS), physics, [PlaneWave(direction)], closure(), front=Periodic("back")
    )
    exact = coupled_waves(k * np.sqrt(0.91), 0.6 * k, (1.91 / 0.91, 1.11 / 0.91))
    exact = {name: {f"{m},0": share for m, share in shares.items()} for name, shares in exact.items()}
    assert_orders(problem.solve(omega=k, tolerance=1e-2), exact, 3e-2)


def test_single_row_of_sources_in_space(tmp_path):
    script = """SetFactory("OpenCASCADE"); Cylinder(1) = {0, 0, 0, 1, 0, 0, 0.7}; Physical Volume("air") = {1};
        Physical Surface("outer") = {1}; Physical Surface("right") = {2}; Physical Surface("left") = {3};\n"""
    sides = {"left": Periodic("right", (1, 0, 0)), "outer": PML()}
    problem = Problem(written(tmp_path / "row.geo", script), Helmholtz(), sides, [PointSource((0.5, 0, 0))])
    solution, points = problem.solve(omega=2, tolerance=3e-2), np.array([(x, 0.3, 0.4) for x in (0, 0.3, 0.8)])
    tangential = 1 + 2 * np.pi * np.arange(-20, 21)
    exact = 0.25j * np.exp(1j * (points[:, :1] - 0.5) * tangential) @ hankel1(0, 0.5 * np.sqrt(4 - tangential**2 + 0j))
    assert error(solution.evaluate(points), exact) < 3e-2
    with pytest.raises(UndefinedError, match="repeats in all directions"):
        _ = solution.orders
    with pytest.raises(UndefinedError, match="periodic"):
        solution.far_field([(0, 1, 0)])


def test_what_does_not_fit_is_refused(tmp_path):
    def refusal(geometry, sources=(), **boundaries):
        with pytest.raises(InputError) as caught:
            cell(geometry, Helmholtz(), sources or [from_above(0.2)], **boundaries).check(omega=3)
        return str(caught.value)

    plain = written(tmp_path / "plain.geo", EMPTY + SIDES)
    uneven = written(tmp_path / "uneven.geo", EMPTY + SIDES + "Transfinite Curve{2, 4} = 4 Using Progression 2;\n")
    assert "do not match" in refusal(saved(tmp_path / "uneven.msh", uneven))
    assert "condition besides" in refusal(plain, right=Neumann())
    assert "another phase" in refusal(plain, left=Periodic("right", (0.1, 0)))
    assert "needs 2" in refusal(plain, left=Periodic("right", (0.1, 0, 0)))
    assert "Point it into" in refusal(plain, [from_above(0.2), PlaneWave((0, 1))], bottom=Neumann())
    split = EMPTY.replace(
        "Physical", "Point(9) = {0, 0, 0}; BooleanFragments{Surface{1}; Point{9}; Delete;}{} Physical"
    )
    assert "not alike" in refusal(written(tmp_path / "split.geo", split + SIDES))
