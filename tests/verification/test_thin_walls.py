"""Walls of no thickness, against closed forms."""

import numpy as np
import pytest
from drawing import error, ring, saved, solved, written
from scipy.special import h1vp, hankel1, jv, jvp

from pml_dolfinx import (
    PML,
    Elasticity,
    Fluid,
    Helmholtz,
    Impedance,
    InputError,
    ModelWarning,
    Neumann,
    PlaneWave,
    PointSource,
    Problem,
    Solid,
    Velocity,
)
from pml_dolfinx.exact import ImpedanceSurface, PlaneWaveScattering, wedge_green

K = 2.0
SLOW = 2e-3
"""A wavenumber at which the flow around a body of size 1 is incompressible to 1e-4."""
OUTLINES = {
    "box": "Rectangle(1) = {-1.5, -1.5, 0, 3, 3};",
    "circle": "Disk(1) = {0, 0, 0, 1.5};",
    "notched": "Rectangle(2) = {-1.5, -1.5, 0, 3, 3}; Rectangle(3) = {-2, -2, 0, 0.9, 0.9};"
    "BooleanDifference(1) = {Surface{2}; Delete;}{Surface{3}; Delete;};",
}
GROUPS = """
Physical Surface("air") = Surface{:};
outer() = Abs(CombinedBoundary{Surface{:};}); walls() = Curve{:}; walls() -= outer();
Physical Curve("outer") = outer(); Physical Curve("wall") = walls();
"""


def rays(path, outline, *angles):
    """Draw walls from the origin to the open boundary."""
    lines = "".join(
        f"Point({101 + i}) = {{3*Cos({angle}), 3*Sin({angle}), 0}}; Line({101 + i}) = {{100, {101 + i}}};"
        for i, angle in enumerate(angles)
    )
    script = f"""SetFactory("OpenCASCADE"); {OUTLINES[outline]} Point(100) = {{0, 0, 0}}; {lines}
        inside() = BooleanIntersection{{Curve{{101:{100 + len(angles)}}}; Delete;}}{{Surface{{1}};}};
        BooleanFragments{{Surface{{1}}; Delete;}}{{Curve{{inside()}}; Delete;}}"""
    return written(path / "rays.geo", script + GROUPS)


def turn(points, angle):
    return np.asarray(points) @ np.array([[np.cos(angle), np.sin(angle)], [-np.sin(angle), np.cos(angle)]])


def strip(path, along="1, 2", sign="", extra=""):
    script = f"""Point(1) = {{-1, 0, 0}}; Point(2) = {{1, 0, 0}}; Line(1) = {{{along}}};
        Point(3) = {{-2, -2, 0}}; Point(4) = {{2, -2, 0}}; Point(5) = {{2, 2, 0}}; Point(6) = {{-2, 2, 0}};
        Line(3) = {{3, 4}}; Line(4) = {{4, 5}}; Line(5) = {{5, 6}}; Line(6) = {{6, 3}};
        Curve Loop(1) = {{3:6}}; Plane Surface(1) = {{1}}; Curve{{1}} In Surface{{1}}; {extra}
        Physical Surface("air") = {{1}}; Physical Curve("outer") = {{3:6}}; Physical Curve("wall") = {{{sign}1}};"""
    return written(path / "strip.geo", script + "\n")


def walled(geometry, condition, sources=(), physics=None, **arguments):
    return Problem(geometry, physics or Helmholtz(), {"wall": condition, "outer": PML()}, sources, **arguments)


@pytest.mark.parametrize(
    ("outline", "seed"),
    [("box", 0), *(pytest.param(*row, marks=pytest.mark.serial) for row in (("circle", 1), ("notched", 2)))],
)
def test_half_plane_extends_through_the_layer(tmp_path, outline, seed):
    random = np.random.default_rng(seed)
    angle, source = seed * random.uniform(0.1, 0.6), turn([0.6, 0], random.uniform(0.5, 2.5))
    problem = walled(rays(tmp_path, outline, angle), Neumann(), [PointSource(tuple(turn(source, angle)))])
    points = np.vstack([ring(1.1), ring(0.2)])
    exact = wedge_green(points, K, source, 2 * np.pi, "rigid")
    assert error(solved(problem).evaluate(turn(points, angle)), exact) < 1e-4


@pytest.mark.serial
def test_junction_parts_three_sectors(tmp_path):
    problem = walled(rays(tmp_path, "circle", 0, 3.7, 5), Neumann(), [PointSource((-0.2, 0.5))])
    solution, points = solved(problem), ring(1.0, 2, 0, 3.7)
    assert error(solution.evaluate(points), wedge_green(points, K, (-0.2, 0.5), 3.7, "rigid")) < 1e-4
    assert not solution.evaluate(ring(1.0, 2, 3.71, 6.28)).any()


RING = """SetFactory("OpenCASCADE"); Disk(1) = {0, 0, 0, 1.5}; Disk(2) = {0, 0, 0, 0.7};
    BooleanFragments{Surface{1, 2}; Delete;}{}
    Physical Surface("core") = {2}; Physical Surface("air") = {3};
    Physical Curve("wall") = {2}; Physical Curve("outer") = {1};"""


@pytest.mark.serial
def test_closed_wall_between_two_fluids_moves_as_a_whole(tmp_path):
    """The circle runs anticlockwise, so its normal points outwards."""
    physics = Helmholtz({"air": Fluid(1, 1), "core": Fluid(speed=0.8, density=3)})
    solution = solved(walled(written(tmp_path / "ring.geo", RING), Velocity(1), physics=physics))
    outside = 1j * hankel1(0, K) / h1vp(0, 0.7 * K)
    inside = 3j * 0.8 * jv(0, 0.4 * K / 0.8) / jvp(0, 0.7 * K / 0.8)
    assert solution.evaluate([(0, 1), (0.4, 0)]) == pytest.approx([outside, inside], rel=2e-4)
    assert solution.power == pytest.approx(0.7 * np.pi * (outside * hankel1(0, 0.7 * K) / hankel1(0, K)).real, 3e-4)


@pytest.mark.serial
def test_closed_wall_with_an_impedance(tmp_path):
    solution = solved(walled(written(tmp_path / "ring.geo", RING), Impedance(2 + 1j), [PlaneWave((1, 0))]))
    exact = PlaneWaveScattering(K, 0.7, (1, 0), ImpedanceSurface(2 + 1j))
    assert error(solution.evaluate(ring(1.0)), exact.field(ring(1.0))) < 1e-4
    assert abs(solution.evaluate(ring(0.4))).max() < 1e-4


@pytest.mark.serial
@pytest.mark.parametrize(
    ("along", "sign", "cells", "normal"),
    [("1, 2", "", None, -1), ("1, 2", "-", None, 1), ("2, 1", "", "", 1), ("1, 2", "-", "Recombine Surface{1};", 1)],
)
def test_strip_moves_to_the_right_of_its_curve(tmp_path, along, sign, cells, normal):
    """In the mesh files the strip is a single facet, or two of quadrilaterals."""
    geometry = strip(tmp_path, along, sign, cells or "")
    if cells is not None:
        geometry = saved(tmp_path / "strip.msh", geometry, size=2.1, RecombinationAlgorithm=3)
    points = np.vstack([ring(1.3), ring(0.5, 2, 0, 6)])
    z = points @ [1, 1j]
    exact = -1j * SLOW * normal * (np.sqrt(z - 1) * np.sqrt(z + 1) - z).imag
    solution = solved(walled(geometry, Velocity(1)), omega=SLOW, tolerance=1e-3)
    assert error(solution.evaluate(points), exact) < 1e-3


def around_a_disc(r, z):
    """Return the pressure around a unit disc that moves slowly along z (Lamb, Hydrodynamics, article 108)."""
    xi = np.sqrt(r**2 + (abs(z) + 1j) ** 2).real
    return -2j * SLOW / np.pi * z / xi * (1 - xi * np.arctan(1 / xi))


@pytest.mark.serial
def test_disc_on_the_axis(tmp_path):
    script = """SetFactory("OpenCASCADE"); Rectangle(1) = {0, -2, 0, 2, 4};
        Point(11) = {1, 0, 0}; Point(12) = {0, 0, 0}; Line(11) = {11, 12};
        BooleanFragments{Surface{1}; Delete;}{Curve{11}; Delete;}
        outer() = Curve{:}; outer() -= Curve In BoundingBox{-1, -3, -1, 1.1, 3, 1};
        Physical Surface("air") = {1}; Physical Curve("outer") = outer(); Physical Curve("wall") = {11};"""
    problem = walled(written(tmp_path / "disc.geo", script), Velocity(1), axisymmetric=True)
    points = np.vstack([ring(1.3, 2, -1.5, 1.4), [(0, 1e-9), (0, -1e-9)]])
    assert error(solved(problem, omega=SLOW).evaluate(points), around_a_disc(*points.T)) < 1e-4


@pytest.mark.serial
def test_disc_in_space(tmp_path):
    script = """SetFactory("OpenCASCADE"); Box(1) = {-2, -2, -1.5, 4, 4, 3}; Disk(11) = {0, 0, 0, 1};
        Surface{11} In Volume{1};
        Physical Volume("air") = {1}; Physical Surface("outer") = {1:6}; Physical Surface("wall") = {11};"""
    solution = walled(written(tmp_path / "disc.geo", script), Velocity(1)).solve(omega=SLOW, tolerance=0.3)
    points = np.vstack([ring(1.3, 3, -1.5, 1.4), ring(0.6, 3, -1.5, 1.4)])
    assert (
        error(solution.evaluate(points), around_a_disc(np.hypot(*points.T[:2]), points[:, 2]))
        < solution.error_estimate
        < 0.3
    )


@pytest.mark.serial
def test_crack_opens_as_griffith_found(tmp_path):
    young, poisson = 2.0, np.random.default_rng(3).uniform(0.1, 0.4)
    physics = Elasticity(Solid(young=young, poisson=poisson, density=1))
    solution = solved(
        walled(strip(tmp_path), Neumann(), [PlaneWave((0, 1), wave="p")], physics), omega=SLOW, tolerance=1e-3
    )
    stress = 1j * SLOW * np.sqrt(young * (1 - poisson) / (1 + poisson) / (1 - 2 * poisson))
    x = np.linspace(-0.9, 0.9, 7)
    above, below = (solution.evaluate(np.column_stack([x, 0 * x + y]))[:, 1] for y in (1e-9, -1e-9))
    assert error(above - below, 4 * stress * (1 - poisson**2) / young * np.sqrt(1 - x**2)) < 1e-3


def test_points_on_a_wall_are_ambiguous(tmp_path):
    with pytest.raises(InputError, match=r"point source at \(0.3, 0\) is on the boundary 'wall'"):
        walled(strip(tmp_path), Neumann(), [PointSource((0.3, 0))]).solve(omega=K)
    problem = walled(written(tmp_path / "ring.geo", RING), Velocity(1))
    with pytest.raises(InputError, match="another field on each face"):
        problem.check(omega=K, points=ring(0.7)[:1])
    with pytest.raises(InputError, match="another field on each face"):
        problem.solve(omega=K).evaluate(ring(0.7)[:1])


@pytest.mark.serial
def test_moving_wall_whose_normal_changes_sides(tmp_path):
    extra = "Point(7) = {1.5, 0.5, 0}; Line(2) = {7, 2}; Curve{2} In Surface{1};"
    with pytest.warns(ModelWarning, match=r"changes sides at \(1, 0\)"):
        walled(strip(tmp_path, sign="2, ", extra=extra), Velocity(1)).solve(omega=K, estimate_error=False)
    assert walled(strip(tmp_path, sign="-2, ", extra=extra), Velocity(1)).solve(omega=K).tolerance_met
