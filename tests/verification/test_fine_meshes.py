"""A point source in a given mesh that is fine already: a low degree, with cells split near the source only."""

import gmsh
import numpy as np
import pytest
from closed_forms import field_error

from pml_dolfinx import PML, Helmholtz, PointSource, Problem, SolverError, exact
from pml_dolfinx.linalg import factorisation, mumps
from pml_dolfinx.support import machine

pytestmark = pytest.mark.serial
K, SOURCE = 4.4, np.array([0.13, 0.04, -0.02])


def problem(folder, dim, size):
    gmsh.initialize(readConfigFiles=False, interruptible=False)
    try:
        gmsh.option.setNumber("General.Terminal", 0)
        gmsh.option.setNumber("Mesh.MeshSizeMax", size)
        gmsh.model.occ.addBox(-1, -0.5, -0.5, 2, 1, 1) if dim == 3 else gmsh.model.occ.addRectangle(-1, -0.5, 0, 2, 1)
        gmsh.model.occ.synchronize()
        for own, name in ((dim, "air"), (dim - 1, "outer")):
            gmsh.model.addPhysicalGroup(own, [tag for _, tag in gmsh.model.getEntities(own)], name=name)
        gmsh.model.mesh.generate(dim)
        gmsh.write(str(folder / "box.msh"))
    finally:
        gmsh.finalize()
    return Problem(folder / "box.msh", Helmholtz(), {"outer": PML()}, [PointSource(SOURCE[:dim])])


@pytest.mark.parametrize(
    ("dim", "size", "tolerance", "most"), [(2, 0.03, 1e-3, 3), (2, 0.05, 1e-6, 6), (3, 0.16, 1e-2, 2)]
)
def test_first_choice_meets_the_tolerance_at_a_low_degree(tmp_path, dim, size, tolerance, most):
    solution = problem(tmp_path, dim, size).solve(omega=K, tolerance=tolerance, estimate_error=False)
    points = np.random.default_rng(0).uniform(-0.49, 0.49, (600, dim)) * [2, 1, 1][:dim]
    points = points[np.linalg.norm(points - SOURCE[:dim], axis=1) > 0.06 * dim]
    assert field_error(solution, lambda x: exact.green(x, K, SOURCE[:dim]), points) < tolerance
    assert solution.discretisation["degree"] <= most


def test_full_factors_that_would_not_fit_are_not_tried(tmp_path, monkeypatch):
    if not mumps.has_precision("single"):
        pytest.skip("this PETSc factorises in double precision only")
    monkeypatch.setattr(factorisation, "_shortcuts", lambda _: {"pc_precision": "single", "mat_mumps_cntl_4": 1e3})
    square = problem(tmp_path, 2, 0.1)
    assert square.solve(omega=K, tolerance=1e-3).tolerance_met
    monkeypatch.setattr(machine, "available", lambda _: -1.0)
    with pytest.raises(SolverError, match="too little memory"):
        square.solve(omega=K, tolerance=1e-3)
