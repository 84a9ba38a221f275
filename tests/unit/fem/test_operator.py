"""The condensed path against DOLFINx's plain assembly, and what guards the linear solve."""

import os
import subprocess
import sys

from mpi4py import MPI

import dolfinx
import dolfinx.fem.petsc
import numpy as np
import pytest
import scipy.linalg
import ufl
from closed_forms import ELASTIC, solve
from drawing import error
from geometries import annulus, block, plane, space

from pml_dolfinx import (
    PML,
    Bermudez,
    Dirichlet,
    DtN,
    Fluid,
    Helmholtz,
    InputError,
    ModelWarning,
    OpenDomain,
    PlaneWave,
    PointSource,
    Polynomial,
    Problem,
    SolverError,
    VolumeSource,
    exact,
)
from pml_dolfinx.domain.coordinates import CoordinateSystem
from pml_dolfinx.fem.assembly import Assembler
from pml_dolfinx.fem.quadrature import quadrature
from pml_dolfinx.linalg import factorisation, mumps
from pml_dolfinx.mesh.mesh import USER
from pml_dolfinx.physics import kernels, scalar
from pml_dolfinx.physics.pointwise import PointForm, volume_integrand
from pml_dolfinx.physics.stretch import Jet

COMM = MPI.COMM_WORLD


def difference_from_plain_assembly(solution, force):
    """Assemble the same UFL form on the same mesh with DOLFINx, solve it by LU, and compare all unknowns."""
    wave, medium = solution._discrete, solution._discrete.medium
    domain = OpenDomain.__new__(OpenDomain)
    domain._adopt(COMM, medium.tags, wave.part, wave.layer, wave.degree)
    functions, nodes = domain._mesh.space(wave.degree, (medium.slots,))
    u, v = ufl.TrialFunction(functions), ufl.conj(ufl.TestFunction(functions))

    def constant(value):
        return dolfinx.fem.Constant(domain.mesh, np.asarray(value, dtype=complex))

    coefficients = list(constant(medium.coefficients(medium.tags.region("air"), np.zeros(medium.dim))))
    points, weights = quadrature(wave.mesh.cell_type, wave.degree)
    rule = {"quadrature_rule": "custom", "quadrature_points": points, "quadrature_weights": weights}
    a = volume_integrand(
        medium.fields[0].equation, medium.coordinates, Jet.of(u), Jet.of(v), coefficients, domain.stretch, 0
    ) * domain.dx()(metadata=rule)
    b = ufl.dot(constant(force), v) * domain.dx(layer=False)
    held = dolfinx.fem.locate_dofs_topological(functions, medium.dim - 1, domain.facets())
    condition = dolfinx.fem.dirichletbc(dolfinx.fem.Function(functions), held)
    options = {"ksp_type": "preonly", "pc_type": "lu", "pc_factor_mat_solver_type": "mumps"}
    plain = dolfinx.fem.petsc.LinearProblem(a, b, bcs=[condition], petsc_options=options, petsc_options_prefix="plain_")
    theirs, ours = plain.solve().x.array.reshape(-1, medium.slots)[nodes], wave.modes[0].values
    return np.sqrt(COMM.allreduce(np.linalg.norm(ours - theirs) ** 2) / COMM.allreduce(np.linalg.norm(theirs) ** 2))


@pytest.mark.parametrize(
    ("geometry", "physics", "force", "layer", "degree"),
    [
        (plane(hole=0.4), Helmholtz(Fluid(1 - 0.1j, 2)), [1], PML(), 4),
        (plane(hole=0.4, round_=True, quads=True), Helmholtz(), [1], PML(0.5, 2, Polynomial()), 2),
        (plane(hole=0.4, round_=True), ELASTIC, [1, 2j], PML(), 3),
        (space(), Helmholtz(), [1], PML(cells=1), 2),
    ],
    ids=["lossy box", "quadrilaterals", "elastic circle", "cube"],
)
def test_condensed_solve_equals_plain_assembly(geometry, physics, force, layer, degree):
    source = VolumeSource("air", force if len(force) > 1 else force[0])
    solution = solve(geometry, {"outer": layer}, [source], physics, degree=degree, mesh_size=1.0, tolerance=1e-2)
    assert difference_from_plain_assembly(solution, force) < 1e-8


@pytest.mark.parametrize("detuning", [0, 1e-9])
def test_cell_at_its_own_resonance(detuning):
    problem = Problem(block(2, simplices=True), Helmholtz(), {"outer": PML()}, [VolumeSource("air", 1)])
    settings = {"degree": 4, "mesh_size": 1.0, "estimate_error": False}
    interiors = []
    for omega in (1.0, 2.0):
        wave = problem.solve(omega=omega, **settings)._discrete
        assembler = Assembler(wave.part, 4, wave.medium, 0, wave.layer)
        batch = next(batch for batch in assembler.batches if wave.mesh.cell_tags[batch.cells[0]] == USER)
        interiors.append(assembler.matrices(batch)[0, 12:, 12:])
    mass = (interiors[0] - interiors[1]) / 3
    omega = COMM.bcast(np.sqrt(scipy.linalg.eigvalsh(interiors[0] + mass, mass)[0]))
    assert difference_from_plain_assembly(problem.solve(omega=omega * (1 + detuning), **settings), [1]) < 1e-8


def test_box_stretch_is_the_classical_form():
    """On a box, the general stretch gives (T∇u, ∇v) − (γx γy k² u, v) with T = diag(γy/γx, γx/γy)."""
    k, d, profile = 3.0, 0.4, Polynomial(15, 2, 1)
    wave = solve(
        plane(1.0), {"outer": PML(d, 3, profile)}, [PointSource((0, 0))], omega=k, degree=1, mesh_size=1
    )._discrete
    cells, points = np.arange(len(wave.mesh)), quadrature(wave.mesh.cell_type, 1)[0]
    x, jacobian = wave.mesh.map(cells, points)
    inputs = wave.layer.inputs(wave.mesh, cells, points, x, np.linalg.inv(jacobian))[1]
    density = wave.medium.pointwise(scalar.EQUATION, "volume", coefficients=[1, k**2], **inputs)
    gx, gy = np.moveaxis(profile((abs(x) - 1).clip(min=0), d, k), -1, 0)
    expected = np.stack([-gx * gy * k**2, gy / gx, gx / gy], axis=-1)[..., None] * np.eye(3)
    assert COMM.allreduce(int(((gx != 1) & (gy != 1)).sum())) > 0
    np.testing.assert_allclose(density, expected, atol=1e-10)


def test_real_coefficients_give_real_matrices():
    wave = solve(plane(hole=0.4), {"body": Dirichlet(1)}, degree=3)._discrete
    assembler = Assembler(wave.part, 3, wave.medium, 0, wave.layer)
    assert all(np.iscomplexobj(assembler.matrices(batch)) == batch.stretched for batch in assembler.batches)


def test_new_numbers_compile_nothing():
    solve(plane(hole=0.4), {"body": Dirichlet(1)}, degree=2, tolerance=0.1)
    before = kernels._kernel.cache_info().misses
    boundaries = {"body": Dirichlet(2j), "outer": PML(0.3, 3, Bermudez(2))}
    solve(plane(hole=0.3, round_=True), boundaries, [], Helmholtz(Fluid(2 - 0.1j, 5)), omega=7.0, degree=5)
    assert kernels._kernel.cache_info().misses == before


_COMPILE = """
from pml_dolfinx.physics import kernels
from pml_dolfinx.physics import scalar
from pml_dolfinx.physics.pointwise import PointForm, volume_integrand
from pml_dolfinx.domain.coordinates import CoordinateSystem
from pml_dolfinx.domain.coordinates import CoordinateSystem
print(kernels.evaluate(PointForm(scalar.EQUATION, "volume", CoordinateSystem(2), False), coefficients=[2, 3]).trace())
"""


def compiling(cache, **variables):
    environment = os.environ | {"XDG_CACHE_HOME": str(cache)} | variables
    return subprocess.Popen([sys.executable, "-c", _COMPILE], env=environment, stdout=subprocess.PIPE, text=True)


@pytest.mark.serial
def test_cache_survives_a_killed_compile_a_damaged_file_and_two_runs_at_once(tmp_path):
    killer = tmp_path / "killer"
    killer.write_text("#!/bin/sh\nkill -9 $PPID\n")
    killer.chmod(0o755)
    killed = compiling(tmp_path, CC=str(killer))
    assert (killed.communicate()[0], killed.returncode) == ("", -9)
    assert [run.communicate()[0] for run in [compiling(tmp_path), compiling(tmp_path)]] == ["1.0\n"] * 2
    (library,) = (tmp_path / "pml-dolfinx").glob("*.so")
    assert compiling(tmp_path, CC="false").communicate()[0] == "1.0\n"
    library.write_bytes(b"")
    assert compiling(tmp_path).communicate()[0] == "1.0\n"


@pytest.mark.serial
def test_unwritable_cache_only_costs_time(tmp_path, monkeypatch):
    (tmp_path / "file").write_text("")
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "file"))
    assert kernels._build(PointForm(scalar.EQUATION, "load", CoordinateSystem(2), False).form(), "load.so").evaluate


def disc_error(closure=None, **options):
    geometry, boundaries = plane(hole=0.4, round_=True), {"body": Dirichlet(0), "outer": closure or PML()}
    solution = solve(geometry, boundaries, [PlaneWave((1, 0))], **options)
    return error(solution.evaluate(annulus()), exact.PlaneWaveScattering(2.0, 0.4, (1, 0)).field(annulus()))


@pytest.mark.parametrize("closure", [PML(), DtN()])
@pytest.mark.parametrize(
    "options",
    [{"pc_type": "lu"}, {"mat_mumps_icntl_35": 2, "mat_mumps_cntl_7": 1e-8}, {"-mat_mumps_icntl_7": 0}],
    ids=["LU", "low rank", "ordering"],
)
def test_petsc_options(closure, options):
    assert disc_error(closure, petsc_options=options) < 1e-5


def test_out_of_core(tmp_path):
    assert disc_error(petsc_options={"mat_mumps_icntl_22": 1, "mat_mumps_ooc_tmpdir": str(tmp_path)}) < 1e-5


def test_mistaken_petsc_options():
    with pytest.warns(ModelWarning, match="mat_mumps_icntl_sevn"):
        disc_error(petsc_options={"mat_mumps_icntl_sevn": 2})
    with pytest.raises(InputError, match="petsc_options"):
        disc_error(petsc_options={"pc_type": "choleski"})
    with pytest.raises(SolverError, match="residual"):
        disc_error(petsc_options={"pc_type": "jacobi"})


def test_mumps_gets_more_workspace(monkeypatch):
    statuses, status = [], factorisation.Factorisation._status
    monkeypatch.setattr(
        factorisation.Factorisation, "_status", lambda self: statuses.append(status(self)) or statuses[-1]
    )
    assert disc_error(mesh_size=0.1, degree=4, petsc_options={"mat_mumps_icntl_14": -90}) < 1e-5
    assert statuses[0] in mumps.OUT_OF_WORKSPACE
    assert statuses[-1] == 0


def test_shortcuts_are_given_up_when_they_fail(monkeypatch):
    monkeypatch.setattr(factorisation, "_shortcuts", lambda _: {"mat_mumps_cntl_4": 1e3})
    assert disc_error() < 1e-5


def test_single_precision_does_not_show_in_the_answer(monkeypatch):
    def field(shortcuts):
        monkeypatch.setattr(factorisation, "_shortcuts", lambda _: dict(shortcuts))
        monkeypatch.setattr(factorisation.Factorisation, "give_up_shortcuts", lambda _: False)
        boundaries = {"body": Dirichlet(0), "outer": PML()}
        return solve(plane(hole=0.4, round_=True), boundaries, [PlaneWave((1, 0))]).evaluate(annulus())

    assert 0 < error(field({"pc_precision": "single"}), field({})) < 1e-9


def test_singular_system_is_an_error():
    """One square cell of degree 1 has the eigenvalue 12/h² for the mode u = x."""
    problem = Problem(block(1), Helmholtz(), sources=[PointSource((0.5, 0.2))])
    with pytest.warns(ModelWarning, match="no open boundary"), pytest.raises(SolverError, match="resonance"):
        problem.solve(omega=np.sqrt(3), degree=1, mesh_size=2, estimate_error=False)
