"""Sheets that sound passes through, walls that it does not, and resonances of a problem that is also driven."""

import numpy as np
import pytest
from drawing import box, drawing, on_plane, written

from pml_dolfinx import (
    Dirichlet,
    Fluid,
    Helmholtz,
    Impedance,
    InputError,
    ModelWarning,
    Neumann,
    Port,
    PortSource,
    Problem,
    Table,
    Velocity,
)

pytestmark = pytest.mark.serial

SPEED, DENSITY = 343.0, 1.2
AIR, ENDS = Fluid(SPEED, DENSITY), {"inlet": Port(), "outlet": Port()}

LINED_DUCT = """
Point(1) = {0, 0, 0}; Point(2) = {1, 0, 0}; Point(3) = {1, 0.2, 0}; Point(4) = {0, 0.2, 0};
Point(5) = {1, 0.3, 0}; Point(6) = {0, 0.3, 0}; Point(7) = {0.5, 0.2, 0};
Line(1) = {1, 2}; Line(2) = {2, 3}; Line(3) = {3, 7}; Line(4) = {7, 4}; Line(5) = {4, 1};
Line(6) = {3, 5}; Line(7) = {5, 6}; Line(8) = {6, 4};
Curve Loop(1) = {1:5}; Plane Surface(1) = {1}; Curve Loop(2) = {6, 7, 8, -4, -3}; Plane Surface(2) = {2};
Physical Surface("wool", 1) = {2}; Physical Surface("air", 2) = {1};
Physical Curve("inlet") = {5}; Physical Curve("outlet") = {2};
Physical Curve("front") = {4}; Physical Curve("back") = {3};
"""


def test_an_impedance_that_cuts_off_a_lining_draws_a_warning(tmp_path):
    def check(wool, *sheets):
        physics, walls = Helmholtz({"air": AIR, "wool": wool}), dict.fromkeys(sheets, Impedance(40))
        Problem(path, physics, ENDS | walls, [PortSource("inlet")]).solve(frequency=200, tolerance=0.1)

    path, wool = written(tmp_path / "duct.geo", LINED_DUCT), Fluid(200 - 50j, 2 + 1j)
    with pytest.warns(ModelWarning, match="'wool' is cut off"):
        check(wool, "front", "back")
    check(wool, "front")
    check(AIR, "front", "back")


@pytest.mark.parallel
def test_the_flux_into_a_lining_between_ports_is_what_it_absorbs(tmp_path):
    physics = Helmholtz({"air": AIR, "wool": Fluid(200 - 50j, 2 + 1j)})
    problem = Problem(written(tmp_path / "duct.geo", LINED_DUCT), physics, ENDS, [PortSource("inlet")])
    solution, incident = problem.solve(frequency=200), 0.2 / (2 * DENSITY * SPEED)
    absorbed = incident * (1 - sum(port["share"] for port in solution.ports.values()))
    assert solution.flux("front") + solution.flux("back") == pytest.approx(absorbed, rel=3e-3)


def test_a_thin_region_stands_for_a_perforated_sheet():
    impedance, thickness, omega = 600 - 200j, 1e-3, 2000.0
    density = DENSITY + 1j * impedance / (omega * thickness)
    regions = {"air": box((0, 0), (0.2, 0.05)), "sheet": box((0.1, 0), (0.1 + thickness, 0.05))}
    duct = drawing(regions, inlet=on_plane(1, 0), outlet=lambda x: x[:, 0] > 0.199)
    physics = Helmholtz({"air": AIR, "sheet": Fluid(SPEED * np.sqrt(DENSITY / density), density)})
    solution = Problem(duct, physics, ENDS, [PortSource("inlet")]).solve(omega=omega)
    exact = 20 * np.log10(abs(1 + impedance / (2 * DENSITY * SPEED)))
    assert solution.transmission_loss == pytest.approx(exact, abs=0.03)


@pytest.mark.parametrize(("condition", "exact"), [(Velocity, np.pi), (Neumann, np.pi), (Dirichlet, 1.5 * np.pi)])
def test_resonances_do_not_read_the_table_that_drives_a_wall(tmp_path, condition, exact):
    drive = Table(written(tmp_path / "drive.csv", "omega,real\n1,1\n2,3\n"))
    pipe = drawing(box((0, 0), (1, 0.2)), piston=on_plane(1, 0))
    (mode,) = Problem(pipe, Helmholtz(), {"piston": condition(drive)}).resonances(omega=(3.05, 4.8))
    assert mode.omega == pytest.approx(exact, rel=1e-3)


def test_a_velocity_that_is_a_vector_is_refused():
    with pytest.raises(InputError, match="along the wall's normal"):
        Velocity((0, 0.01))
