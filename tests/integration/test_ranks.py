"""The same answers on any number of ranks, and no rank left waiting."""

import json
import subprocess
import sys
from pathlib import Path

from mpi4py import MPI

import numpy as np
import pytest
from closed_forms import ELASTIC
from drawing import error
from geometries import annulus, block, plane, space

from pml_dolfinx import PML, Dirichlet, DtN, Fluid, Helmholtz, Impedance, InputError, PlaneWave, PointSource, Problem

COMM = MPI.COMM_WORLD


def answers():
    """Solve one problem of each kind, adaptively where that is quick."""
    core = Helmholtz({"air": Fluid(), "core": Fluid(0.7 - 0.05j, 2)})
    wave, points = [PlaneWave((1, 2))], annulus(count=20, half=True, wall=True)
    solutions = [
        Problem(plane(core=0.4), core, {"outer": PML()}, wave).solve(omega=4, tolerance=1e-4),
        Problem(plane(hole=0.4, round_=True), Helmholtz(), {"body": Impedance(2), "outer": DtN()}, wave).solve(omega=3),
        Problem(plane(wall=True), ELASTIC, {"outer": PML()}, [PointSource((0, 0), (1, 2))]).solve(omega=3),
        Problem(plane(hole=0.4, axisymmetric=True), Helmholtz(), {"outer": PML()}, wave, axisymmetric=True).solve(
            omega=2
        ),
    ]
    results = [[*solution.evaluate(points).ravel(), solution.power] for solution in solutions]
    results += [
        [*solution.far_field([(1, 0), (0.6, 0.8)]), *solution.cross_sections.values()] for solution in solutions[:2]
    ]
    cube = Problem(space(hole=0.5), Helmholtz(), {"body": Dirichlet(1), "outer": PML()})
    results.append(cube.solve(omega=3, tolerance=0.1, estimate_error=False).evaluate(annulus(0.6, 1, 20, dim=3)))
    tiny = Problem(block(1), Helmholtz(), {"outer": Impedance(1)}, [PointSource((0.1, 0.2))])
    results.append(tiny.solve(omega=1, degree=3, mesh_size=2, estimate_error=False).evaluate([(0.9, 0.9)]))
    return [np.array(result, dtype=complex).view(float).tolist() for result in results]


@pytest.mark.serial
def test_one_two_and_three_ranks_agree():
    script = "import json, integration.test_ranks as t; a = t.COMM.gather(t.answers()); a and print(json.dumps(a))"
    alone = answers()
    for ranks in (2, 3):
        command = [Path(sys.executable).with_name("mpirun"), "-n", str(ranks), sys.executable, "-c", script]
        command[0] = command[0] if command[0].exists() else "mpirun"
        done = subprocess.run(
            command, cwd=Path(__file__).parents[1], capture_output=True, text=True, timeout=300, check=True
        )
        for on_rank in json.loads(done.stdout):
            assert (
                max(error(np.array(got), np.array(wanted)) for got, wanted in zip(on_rank, alone, strict=True)) < 1e-9
            )


def test_another_communicator():
    """Each rank solves a frequency of its own, alone."""
    from pml_dolfinx.exact import green

    k = 1.0 + COMM.rank
    problem = Problem(plane(), Helmholtz(), {"outer": PML()}, [PointSource((0, 0))], comm=MPI.COMM_SELF)
    assert error(problem.solve(omega=k, tolerance=1e-4).evaluate(annulus()), green(annulus(), k)) < 2e-4


@pytest.mark.parametrize("where", ["material", "boundary"])
def test_failure_on_the_last_rank_is_raised_on_all(where):
    calls = []

    def value(x):
        calls.append(None)
        if COMM.rank == COMM.size - 1 and armed and len(calls) > checks:
            raise RuntimeError("out of order")
        return 1 + 0 * x[0]

    physics, data = (Helmholtz(Fluid(value)), 1) if where == "material" else (Helmholtz(), value)
    problem, armed = Problem(plane(hole=0.4), physics, {"body": Dirichlet(data), "outer": PML()}), False
    problem.solve(omega=2, tolerance=0.1)
    total, armed = COMM.bcast(len(calls), root=COMM.size - 1), True
    for checks in range(total):  # noqa: B007
        calls.clear()
        with pytest.raises(InputError, match="out of order"):
            problem.solve(omega=2, tolerance=0.1)
