"""Named geometries for the physics tests. The open boundary is "outer", a hole "body" and a half-space's floor "wall".

Axisymmetric ones are the half x ≥ 0 of a plane one.
"""

import numpy as np
from drawing import ball, box, common, cut, disc, drawing, on_plane, within

_RIGHT, _ABOVE = box((0, -99), (99, 99)), box((-99, 0), (99, 99))
_QUADRILATERALS = {"RecombineAll": 1, "SubdivisionAlgorithm": 1}


def _outline(size, round_, centre=(0, 0)):
    return disc(size, *centre) if round_ else box(np.subtract(centre, size), np.add(centre, size))


def plane(size=1.5, hole=None, core=None, *, round_=False, centre=(0, 0), axisymmetric=False, wall=False, quads=False):
    """Return a square of half-width `size`, or a disc of that radius, filled with "air".

    Args:
        size: The half-width or the radius.
        hole: The radius of a hole about the origin.
        core: The radius of the region "core" about the origin.
        round_: Make the open boundary a circle.
        centre: The centre of the open boundary.
        axisymmetric: Keep x ≥ 0.
        wall: Keep y ≥ 0.
        quads: Mesh with quadrilaterals.
    """
    regions = {"air": _outline(size, round_, centre)} | ({"core": disc(core)} if core else {})
    sides = ({"unnamed": on_plane(1, 0)} if axisymmetric else {}) | ({"wall": on_plane(0, 1)} if wall else {})
    if hole:
        regions = {name: cut(shape, disc(hole)) for name, shape in regions.items()}
        sides["body"] = within(hole)
    for half in [_RIGHT] * axisymmetric + [_ABOVE] * wall:
        regions = {name: common(shape, half) for name, shape in regions.items()}
    return drawing(regions, _QUADRILATERALS if quads else None, **sides)


def space(size=1.0, hole=None, *, wall=False):
    """Return a cube of half-width `size`, or its half z ≥ 0, with a spherical hole if a radius is given."""
    cube = box((-size, -size, 0 if wall else -size), (size, size, size))
    sides = ({"wall": on_plane(0, 0, 1)} if wall else {}) | ({"body": within(hole)} if hole else {})
    return drawing(cut(cube, ball(hole)) if hole else cube, **sides)


def block(cells, dim=2, *, simplices=False):
    """Return [−1, 1]² or [−1, 1]³ with a regular mesh of so many cells each way."""

    def geometry(model):
        drawing(box([-1] * dim, [1] * dim))(model)
        for _, curve in model.getEntities(1):
            model.mesh.setTransfiniteCurve(curve, cells + 1)
        for _, surface in model.getEntities(2):
            model.mesh.setTransfiniteSurface(surface)
            if not simplices:
                model.mesh.setRecombine(2, surface)
        for _, volume in model.getEntities(3):
            model.mesh.setTransfiniteVolume(volume)

    return geometry


def annulus(inner=0.6, outer=1.4, count=200, *, half=False, wall=False, dim=2):
    """Return points spread over a ring or a shell; `half` keeps x ≥ 0, and `wall` the last coordinate above 0."""
    random = np.random.default_rng(0)
    x = random.normal(size=(count, dim))
    x *= random.uniform(inner, outer, (count, 1)) / np.linalg.norm(x, axis=1, keepdims=True)
    for axis in [0] * half + [-1] * wall:
        x[:, axis] = abs(x[:, axis])
    return x
