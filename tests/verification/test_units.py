"""A problem has the same answer in any unit of length, and the conjugate one in the other time convention."""

import base64
import dataclasses
import re

import numpy as np
import pytest
from closed_forms import ELASTIC, solve
from drawing import K, box, drawing, error, ring
from geometries import plane

import pml_dolfinx as pml
from pml_dolfinx import exact
from pml_dolfinx.model import conversion
from pml_dolfinx.model.boundaries import Condition
from pml_dolfinx.model.sources import Source
from pml_dolfinx.model.specification import Settings
from pml_dolfinx.model.units import Units
from pml_dolfinx.output.reporting import Reported
from pml_dolfinx.physics.layer_stretch import LayerStretch

ENGINEERS = "exp(+jwt)"
FIXED = {"omega": K, "degree": 4, "estimate_error": False}


def stated(unit, per_metre, turn, convention):
    """Solve one problem that has every kind of length and of complex number."""
    problem = pml.Problem(
        plane(1.2 * per_metre, hole=0.3 * per_metre, core=0.6 * per_metre),
        pml.Helmholtz(
            {
                "air": pml.Fluid(),
                "core": pml.Fluid(
                    lambda x: turn(0.8 - 0.05j) + 0.1 * x[0] / per_metre, lambda omega: turn(2 + 1j / omega)
                ),
            }
        ),
        {
            "body": pml.Impedance(turn(1 + 2j)),
            "outer": pml.PML(0.5 * per_metre, 6, lambda xi, d, k: 1 + turn(30j) * (xi / d) ** 2 / (k * d)),
        },
        [
            pml.PlaneWave((1, 0), turn(1j)),
            pml.PointSource((0.8 * per_metre, 0), turn(2 - 1j)),
            pml.VolumeSource("core", lambda x, omega: turn(np.exp(1j * omega * x[1] / per_metre))),
        ],
        length_unit=unit,
        time_convention=convention,
    )
    return problem.solve(**FIXED, mesh_size=0.2 * per_metre)


def test_millimetres_and_the_engineers_convention(tmp_path):
    default, other = stated("m", 1, lambda z: z, "exp(-iwt)"), stated("mm", 1000, np.conj, ENGINEERS)
    points, directions = ring(1.0), ring(1.0)
    assert error(other.evaluate(1000 * points), default.evaluate(points).conj()) < 1e-4
    assert error(other.far_field(directions), default.far_field(directions).conj()) < 1e-4
    assert error(other.sound_pressure_level(points=1000 * points), default.sound_pressure_level(points)) < 1e-4
    assert other.power == pytest.approx(default.power, rel=1e-4)
    assert other.unknowns == pytest.approx(default.unknowns, rel=0.1)
    assert other.sources[1] == pml.PointSource((800, 0), 2 + 1j)
    with pytest.raises(pml.InputError, match=r"probe at \(100, 0\) mm is outside"):
        other.evaluate([(100, 0)])


@pytest.mark.serial
def test_files_and_functions_are_in_metres_and_in_the_convention(tmp_path):
    sources = [pml.PointSource((0, 0))]
    problem = pml.Problem(
        plane(100), pml.Helmholtz(), {"outer": pml.PML()}, sources, None, False, None, "cm", ENGINEERS
    )
    solution = problem.solve(omega=K, tolerance=1e-4, estimate_error=False)
    solution.write(tmp_path / "field.vtu")

    def array(name):
        text = re.search(rf'Name="{name}"[^>]*>([^<]*)', (tmp_path / "field.vtu").read_text())[1]
        return np.frombuffer(base64.b64decode(text)[8:])

    nodes = solution.field.function_space.tabulate_dof_coordinates()
    written = array("points").reshape(-1, 3), array("real") + 1j * array("imaginary")
    for x, values in (written, (nodes, solution.field.x.array)):
        far = np.hypot(*x.T[:2]) > 0.5
        assert error(values[far], exact.green(x[far, :2], K).conj()) < 1e-3
    solution.plot_far_field(tmp_path / "far.png")
    columns = np.genfromtxt(tmp_path / "far.csv", delimiter=",", names=True)
    assert error(columns["real"] + 1j * columns["imaginary"], np.full(721, (1 - 1j) / (4 * np.sqrt(np.pi * K)))) < 1e-3


@pytest.mark.serial
@pytest.mark.parametrize("convention", ["exp(-iwt)", ENGINEERS])
def test_a_measured_metal_in_nanometres(tmp_path, convention):
    (tmp_path / "metal.csv").write_text("wavelength,n,k\n450,0.2,3\n350,0.6,2\n")
    physics = pml.TE({"air": pml.Dielectric(1), "core": pml.Dielectric(pml.Table(tmp_path / "metal.csv"))})
    units = {"length_unit": "nm", "time_convention": convention}
    problem = pml.Problem(plane(80, core=30), physics, {"outer": pml.PML()}, [pml.PlaneWave((1, 0))], **units)
    index, k = 0.4 + 2.5j, 2 * np.pi / 400e-9
    wanted = exact.PlaneWaveScattering(k, 30e-9, (1, 0), exact.Penetrable(k * index, index**-2)).cross_sections()
    assert problem.solve(wavelength=400).cross_sections == pytest.approx(wanted, rel=1e-3, abs=0)
    with pytest.raises(pml.InputError, match="from 350 to 450 nm, and is not extrapolated to 500 nm"):
        problem.check(wavelength=[400, 500])


@pytest.mark.serial
def test_a_solid_by_its_speeds():
    arguments = {"geometry": drawing(box((-1, -1), (1, 1))), "sources": [pml.PointSource((0, 0), (1, 0))], "degree": 3}
    by_speeds = pml.Solid(pressure_speed=lambda omega: np.sqrt(3.5), shear_speed=1, density=1)
    first, second = (solve(**arguments, physics=item, tolerance=1e-2) for item in (pml.Elasticity(by_speeds), ELASTIC))
    assert error(first.evaluate(ring(0.7)), second.evaluate(ring(0.7))) < 1e-6


@pytest.mark.serial
def test_a_result_converts_once_whatever_calls_what():
    class Result(Reported):
        _units = Units("km", ENGINEERS)

        def at(self, points):
            return 1j * points

        def twice(self, points):
            return {"value": [2 * self.at(points)]}

        def apply(self, function):
            return function(self)

    assert Result().twice([1.0])["value"][0].tolist() == [-2000j]
    assert Result().apply(lambda result: result.at([1.0])).tolist() == [-1000j]


@pytest.mark.serial
def test_every_real_field_is_known_to_be_a_length_or_not():
    others = {"direction", "polarization", "tolerance", "wavevector"}
    kinds = [*Condition.__args__, *Source.__args__, Settings]
    real = {field.name for kind in kinds for field in dataclasses.fields(kind) if "float" in str(field.type)}
    assert real - others == conversion.LENGTHS, "Add a length to LENGTHS, and anything else to the list in this test."


@pytest.mark.serial
@pytest.mark.parametrize(
    ("make", "words"),
    [
        (lambda: Units("feet"), "Choose from: 'km'"),
        (lambda: Units("Mm"), "Did you mean 'mm'"),
        (lambda: Units("m", "+j"), "no time_convention"),
        (lambda: pml.Solid(1, 0.3, 1, shear_speed=1), "either young and poisson, or"),
        (lambda: pml.Solid(pressure_speed=2, density=1), "either young and poisson, or"),
        (lambda: pml.Solid(1, 0.3), "needs a density"),
        (lambda: pml.Solid(pressure_speed=3200, shear_speed=5900, density=1), "swapped"),
        (lambda: pml.Solid(pressure_speed=1500, shear_speed=0, density=1), "Fluid"),
    ],
)
def test_refusals(make, words):
    with pytest.raises(pml.InputError, match=words):
        make()


@pytest.mark.serial
def test_a_profile_in_pieces_has_its_exact_integral():
    layer = LayerStretch(4, 2.0, False, profile=lambda xi, d, k: 1 + np.where(xi < d / 4, 0, 3j / k), wavenumber=1.5)
    assert layer.depth == pytest.approx(2 + 2j * (0.999 * 2 - 0.5), rel=1e-12)


@pytest.mark.serial
def test_a_goal_sees_the_solution_as_the_user_does():
    seen = []

    def goal(solution):
        seen.append(solution.evaluate([(700, 0)]))
        return seen[-1]

    units = {"length_unit": "mm", "time_convention": ENGINEERS}
    problem = pml.Problem(plane(1000), pml.Helmholtz(), {"outer": pml.PML()}, [pml.PointSource((0, 0))], **units)
    solution = problem.solve(omega=K, goal=goal)
    wanted = exact.green([(0.7, 0)], K).conj()
    assert error(seen[0], wanted) < 1e-2
    assert error(goal(solution), wanted) < 1e-3
    assert 0 < solution.error_of(lambda other: goal(other) + wanted) < solution.error_of(goal) < 1e-3
