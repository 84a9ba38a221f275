"""Periodic sides go on matching under refinement and in the layer, even if they are one cell apart."""

from dataclasses import replace

import numpy as np
import pytest
from lattices import SHAPES, lattice

from pml_dolfinx.domain.layer import erect
from pml_dolfinx.mesh.mesh import NONE, OPEN, Period
from pml_dolfinx.mesh.refinement import refine

pytestmark = pytest.mark.serial


def facets_on(mesh, tag, shift):
    x = mesh.points[mesh.facet_vertices(*np.nonzero(mesh.facet_tags == tag))] - shift
    return {frozenset(map(tuple, facet.round(9).tolist())) for facet in x}


@pytest.mark.parametrize("name", SHAPES)
@pytest.mark.parametrize("count", [1, 2, 3])
def test_sides_keep_matching(name, count):
    random, mesh = np.random.default_rng(count), lattice(name, count)
    x, facet_tags = mesh.points[mesh.cells[:, mesh.cell_type.facets]], np.full(mesh.facet_tags.shape, NONE)
    for axis, end in np.ndindex(mesh.dim, 2):
        facet_tags[(x[..., axis] == end * count).all(axis=2)] = OPEN if axis == mesh.dim - 1 else 2 * axis + end
    order, scale = random.permutation(len(mesh.points)), 0.1 * np.pi
    mesh = replace(
        mesh,
        points=(mesh.points * scale + 0.7)[order],
        cells=order.argsort()[mesh.cells],
        facet_tags=facet_tags,
        periods=tuple(Period(2 * i, 2 * i + 1, count * scale * np.eye(mesh.dim)[i]) for i in range(mesh.dim - 1)),
    )
    for _ in range(8 if mesh.cell_type.simplex else 3):
        mesh = refine(mesh, np.arange(len(mesh)) == random.choice(np.nonzero(mesh.facet_tags >= 0)[0]))[0]
    whole = erect(mesh, 2, 0.2, box=True)[0]
    assert ((whole.across >= 0) | (whole.facet_tags != NONE)).all()
    for period in whole.periods:
        assert facets_on(whole, period.first, 0) == facets_on(whole, period.second, period.shift)
    assert len(whole.periods) == mesh.dim - 1
