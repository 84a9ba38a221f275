"""A body from a CAD file gets its surroundings, and gives the right field."""

import pytest
from drawing import K, ball, body_error, box, cut, disc, ring, saved, scattering_error, solids

from pml_dolfinx import Body, Fluid, Helmholtz
from pml_dolfinx.exact import Penetrable, PlaneWaveScattering

pytestmark = pytest.mark.serial

POINTS, CLOSE = ring(0.8), 3e-4


@pytest.mark.parametrize("suffix", [".step", ".brep", ".iges"])
def test_rigid_cad_body_in_2d(tmp_path, suffix, capfd):
    path = saved(tmp_path / f"a disc{suffix}", solids(disc(0.6)))
    capfd.readouterr()
    assert scattering_error(path, Helmholtz(), PlaneWaveScattering(K, 0.6, (1, 0), "rigid"), POINTS) < CLOSE
    assert capfd.readouterr() == ("", "")


@pytest.mark.parametrize("suffix", [".step", ".brep"])
@pytest.mark.parametrize(("drawn", "scale"), [(600, 1e-3), (600, 1e-9)])
def test_penetrable_cad_body_with_a_scale(tmp_path, suffix, drawn, scale):
    radius, k = drawn * scale, K / (drawn * scale)
    body = Body(saved(tmp_path / f"a{suffix}", solids(disc(drawn))), margin=radius, penetrable=True, scale=scale)
    physics = Helmholtz({"exterior": Fluid(), "body": Fluid(0.8)})
    exact = PlaneWaveScattering(k, radius, (1, 0), Penetrable(k / 0.8))
    assert scattering_error(body, physics, exact, ring(1.9 * radius), omega=k) < CLOSE


CAD_BODIES = {
    "apart": [disc(0.3), disc(0.2, 0.7)],
    "overlapping": [disc(0.3), disc(0.3, 0.4)],
    "touching": [box((-0.3, -0.3), (0.3, 0.3)), box((0.3, -0.1), (0.6, 0.1))],
    "hollow": [cut(disc(0.6), disc(0.2, 0.3))],
    "cone in 3d": [lambda occ: occ.addCone(0, 0, -0.3, 0, 0, 1, 0.5, 0)],
    "two boxes in 3d": [box([-0.4] * 3, [0.4] * 3), box((0.4, -0.2, -0.2), (0.6, 0.2, 0.2))],
}


@pytest.mark.parallel("overlapping")
@pytest.mark.parametrize("name", CAD_BODIES)
def test_cad_bodies(tmp_path, name):
    dim = 3 if "3d" in name else 2
    body = Body(saved(tmp_path / "a.step", solids(*CAD_BODIES[name])), margin=0.7)
    coarse = {"mesh_size": 1, "tolerance": 2e-2} if "cone" in name else {}  # Refining at its tip takes seconds.
    assert body_error(body, ring(0.95, dim), **coarse) < (CLOSE if dim == 2 else 2e-2)


def test_penetrable_cad_body_in_3d(tmp_path):
    body = Body(saved(tmp_path / "a.step", solids(ball(500))), margin=0.5, penetrable=True, scale=1e-3)
    physics = Helmholtz({"exterior": Fluid(), "body": Fluid(0.7)})
    assert (
        scattering_error(body, physics, PlaneWaveScattering(K, 0.5, (1, 0, 0), Penetrable(K / 0.7)), ring(0.8, 3))
        < 2e-2
    )
