"""A thin shell in 3D is meshed with cells far longer than it is thick."""

import numpy as np
import pytest

import pml_dolfinx as pml
from pml_dolfinx.geometry.mesher import mesh_geometry
from pml_dolfinx.model.specification import Specification
from pml_dolfinx.support.arrays import invert

pytestmark = pytest.mark.serial


def test_the_cells_of_a_spherical_shell_are_long_and_fill_it_once():
    def shell(model):
        model.occ.cut([(3, model.occ.addSphere(0, 0, 0, 1))], [(3, model.occ.addSphere(0, 0, 0, 0.99))])
        model.occ.synchronize()

    mesh = mesh_geometry(Specification(shell, pml.Elasticity(pml.Solid(1, 0.3, 1)))).mesh
    points, weights = mesh.cell_type.quadrature(8)
    x, jacobian = mesh.map(np.arange(len(mesh)), points)
    assert (abs(invert(jacobian)[1]) @ weights).sum() == pytest.approx(4 * np.pi / 3 * (1 - 0.99**3), rel=1e-3)
    assert abs(np.linalg.norm(x, axis=2) - 0.995).max() < 0.005
    assert np.median(mesh.sizes) > 15 * 0.01
