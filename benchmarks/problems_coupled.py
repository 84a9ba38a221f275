"""Seeded random problems of solids in fluids, and of solids of revolution.

Materials are in SI, and lengths are scaled as in `problems.py`. The pressure and the displacement are judged apart.
"""

from collections.abc import Callable
from itertools import pairwise
from typing import Any

import numpy as np
from problems import Array, Dice, Drawn, Known, meridian, plane, polygon
from scipy import special
from sea_floor import SeaFloor

import pml_dolfinx as pml
from pml_dolfinx import exact

WATER, AIR = {"speed": 1490.0, "density": 1030.0}, {"speed": 343.0, "density": 1.2}
SOLIDS = {
    name: dict(zip(("pressure_speed", "shear_speed", "density"), row, strict=True))
    for name, row in {
        "steel": (5900.0, 3200.0, 7850.0),
        "aluminium": (6400.0, 3100.0, 2700.0),
        "carbide": (6853.0, 4171.0, 14900.0),
        "acrylic": (2700 - 10j, 1350 - 10j, 1190.0),
        "rubber": (1500 - 5j, 100 - 10j, 1100.0),
        "rock": (4500.0, 2500.0, 2600.0),
        "chalk": (2400.0, 1000.0, 2200.0),
        "sand": (1700 - 10j, 300 - 5j, 1900.0),
        "silt": (1575.0, 150.0, 1700.0),
    }.items()
}
MATERIALS: dict[str, Any] = SOLIDS | {"water": WATER, "air": AIR}


def _physics(*names: str) -> pml.Vibroacoustics:
    """Return the physics of the regions "0", "1" and so on."""
    kinds = [pml.Solid if name in SOLIDS else pml.Fluid for name in names]
    return pml.Vibroacoustics({str(i): kinds[i](**MATERIALS[name]) for i, name in enumerate(names)})


def concentric(radii: list[float], dim: int, halved: bool = False, hollow: bool = False) -> Callable[[Any], None]:
    """Return rings or shells "0", "1", ... from the outside in. The outermost circle or sphere is "outer"."""

    def geometry(model: Any) -> None:
        occ = model.occ
        balls = [(dim, occ.addSphere(0, 0, 0, r) if dim == 3 else occ.addDisk(0, 0, 0, r, r)) for r in radii]
        for index, radius in enumerate(radii if halved else ()):
            half = occ.addRectangle(0, -2 * radius, 0, 2 * radius, 4 * radius)
            balls[index] = occ.intersect([balls[index]], [(2, half)])[0][0]
        pieces = [set(own) for own in occ.fragment(balls[:1], balls[1:])[1]]
        occ.remove(list(pieces[-1]) * hollow, recursive=True)
        occ.synchronize()
        for index, (outer, inner) in enumerate(pairwise(pieces + [set()] * (not hollow))):
            model.addPhysicalGroup(dim, [tag for _, tag in outer - inner], name=str(index))
        sides = model.getBoundary(list(pieces[0] - pieces[-1]), oriented=False)
        far = [tag for d, tag in sides if model.getBoundingBox(d, tag)[3] > (radii[0] + radii[1]) / 2]
        model.addPhysicalGroup(dim - 1, far, name="outer")

    return geometry


def _body(dice: Dice, thinnest: float) -> list[tuple[float, str | None]]:
    """Return the outer radius and the material of each layer of a ball, a shell or a coated shell."""
    radius, wall = dice.between(0.4, 0.75), dice.log(thinnest, 0.1)
    metal, inside = dice.pick("steel", "steel", "aluminium", "acrylic"), dice.pick(None, "air", "water")
    core = radius * (1 - dice.log(0.02, 0.15))
    return dice.pick(
        [(radius, dice.pick("steel", "carbide", "acrylic"))],
        [(radius, metal), (radius * (1 - wall), inside)],
        [(radius, metal), (radius * (1 - wall), inside)],
        [(radius, "rubber"), (core, metal), (core * (1 - wall), inside)],
    )


def _target(dice: Dice, family: str, layers: list[Any], k: float, direction: Array, dim: int = 2) -> Drawn:
    """Return a plane wave on a layered cylinder or sphere. In the family "resonances" k is moved to a peak."""
    scale, fluid = dice.log(1e-3, 1e3), "water" if layers[0][1] == "rubber" else dice.pick("water", "water", "air")
    speed, revolved = MATERIALS[fluid]["speed"], len(direction) > dim

    def wave(wavenumber: float) -> exact.ElasticScattering:
        shells = [(radius, MATERIALS.get(name)) for radius, name in layers]
        return exact.ElasticScattering(wavenumber * speed, MATERIALS[fluid], shells, direction)

    for width in 0.3 / 12.0 ** np.arange(4) if family == "resonances" else ():
        pole = [0.9999 * layers[0][0] * direction]
        k = max(k * (1 + width * np.linspace(-1, 1, 31)), key=lambda trial: abs(wave(trial).displacement(pole)).max())
    names, known = [fluid, *(name for _, name in layers if name)], wave(k)
    ends = [np.inf, *(radius for radius, _ in layers), 0]

    def in_nearest(field: Callable[..., Array], x: Array, solid: bool) -> Array:
        """Return the field of the nearest fluid or solid. A curved cell may stray a little beyond its own."""
        r, own = np.linalg.norm(x, axis=1), [i for i, name in enumerate(names) if (name in SOLIDS) == solid]
        nearest = np.argmin([np.maximum(r - ends[i], ends[i + 1] - r) for i in own], axis=0)
        parts = [field(x[nearest == row], i) for row, i in enumerate(own) if row in nearest]
        return np.concatenate(parts)[np.argsort(np.argsort(nearest, kind="stable"))]

    geometry = concentric([scale, *(scale * radius for radius, _ in layers)], dim, revolved, not layers[-1][1])
    outer = dice.pick(pml.PML(), pml.DtN()) if dim == 2 else pml.PML()
    problem = pml.Problem(geometry, _physics(*names), {"outer": outer}, [pml.PlaneWave(direction)], None, revolved)
    body = " ".join(f"{name} {radius:.4f}" for radius, name in layers)
    drawn = Drawn(
        *(family, f"{body} in {fluid}, {type(outer).__name__}, k {k:.3g}", scale, problem),
        lambda x: in_nearest(known.field, x, solid=False) - known.incident(x),
        {"omega": k * speed / scale, "tolerance": dice.log(1e-5 if revolved else 1e-6, 3e-2)},
        displacement=lambda x: scale * in_nearest(known.displacement, x, solid=True),
    )
    if family == "echoes":
        level = known.target_strength() + 10 * (len(direction) - 1) * np.log10(scale)
        point = [0.9999 * layers[0][0] * dice.direction(len(direction))]
        sections = {name: area * scale ** (len(direction) - 1) for name, area in known.cross_sections().items()}
        sections["absorption"] *= sections["absorption"] > 1e-9 * sections["extinction"]
        drawn.options["tolerance"] = dice.log(1e-4, 3e-2)
        drawn.known = {
            "echo": Known(lambda s: s.target_strength(), level, True),
            "cross sections": Known(lambda s: s.cross_sections, sections),
            "motion": Known(
                lambda s: s.evaluate(scale * np.array(point), quantity="displacement"),
                scale * known.displacement(point),
            ),
        }
    return drawn


def tube(dice: Dice) -> Drawn:
    """A rod or a tube, with a wall down to a five-hundredth of its radius."""
    return _target(dice, "rods and tubes", _body(dice, 0.002), dice.log(0.05, 15), dice.direction())


def shell(dice: Dice) -> Drawn:
    """A ball or a shell as a body of revolution, lit along its axis or across it."""
    direction = dice.pick(dice.direction(3), np.array([0, 0, 1.0]))
    return _target(
        dice, "balls and shells", _body(dice, 0.002), dice.log(0.05, 12 if direction[2] == 1 else 4), direction
    )


def resonance(dice: Dice) -> Drawn:
    """Either, at the sharpest peak near a frequency."""
    direction = dice.pick(dice.direction(), np.array([0, 0, 1.0]))
    return _target(dice, "resonances", _body(dice, 0.01), dice.log(0.5, 15), direction)


def echo(dice: Dice) -> Drawn:
    """The target strength of either, its cross sections and the motion of one point."""
    direction = dice.pick(dice.direction(), np.array([0, 0, 1.0]))
    return _target(dice, "echoes", _body(dice, 0.005), dice.log(0.2, 12), direction)


def in_space(dice: Dice) -> Drawn:
    """A ball meshed in 3D."""
    layers = [(dice.between(0.5, 0.7), dice.pick("steel", "acrylic"))]
    drawn = _target(dice, "3D", layers, dice.log(0.5, 3), dice.direction(3), dim=3)
    drawn.options["tolerance"] = dice.log(5e-3, 5e-2)
    return drawn


def strata(levels: list[float], width: float) -> Callable[[Any], None]:
    """Return a box of the strata "0", "1", ... between falling levels, which is open all round."""

    def geometry(model: Any) -> None:
        occ = model.occ
        boxes = [(2, occ.addRectangle(-width, low, 0, 2 * width, high - low)) for high, low in pairwise(levels)]
        pieces = occ.fragment(boxes[:1], boxes[1:])[1]
        occ.synchronize()
        for index, own in enumerate(pieces):
            model.addPhysicalGroup(2, [tag for _, tag in own], name=str(index))
        model.addPhysicalGroup(
            1, [tag for _, tag in model.getBoundary(model.getEntities(2), oriented=False)], name="outer"
        )

    return geometry


def sea_floor(dice: Dice) -> Drawn:
    """A line source over a seabed with its Scholte wave, or over an endless plate with its bending wave."""
    name, scale, height = (
        dice.pick("rock", "chalk", "sand", "silt", "steel", "steel"),
        dice.log(1e-3, 1e3),
        dice.log(0.05, 0.3),
    )
    thickness = dice.log(0.003, 0.1) if name == "steel" else np.inf
    omega = dice.log(1, 15) * min(WATER["speed"], 1.5 * abs(SOLIDS[name]["shear_speed"]))
    levels = [0.5, 0, *[-thickness] * (name == "steel"), -0.5]
    problem = pml.Problem(
        strata([scale * level for level in levels], scale),
        _physics(*["water", name, "water"][: len(levels) - 1]),
        {"outer": pml.PML()},
        [pml.PointSource((0, scale * height))],
    )
    known = SeaFloor(omega, WATER, SOLIDS[name], height, thickness, 1.0)
    return Drawn(
        *("seabeds and plates", f"{name} {thickness:.3g} thick, k {omega / WATER['speed']:.3g}", scale, problem),
        *(known.pressure, {"omega": omega / scale, "tolerance": dice.log(1e-6, 3e-2)}),
        displacement=lambda x: scale * known.displacement(x),
    )


def cavity(dice: Dice) -> Drawn:
    """A source in the middle of a borehole or a round cavity, full of water or air, in a solid."""
    solid, fluid, revolved = dice.pick("rock", "chalk", "sand"), dice.pick("water", "air"), dice.pick(True, False)
    scale, radius, dim = dice.log(1e-3, 1e3), dice.between(0.2, 0.6), 2 + revolved
    (c_p, c_s, density), (speed, rho) = SOLIDS[solid].values(), MATERIALS[fluid].values()
    omega = dice.log(0.5, 15) * min(speed, abs(c_s))

    def radial(function: Any, k: complex, r: Any) -> Array:
        """Return a radial wave, which in 3D lacks the factor √(π/2), and its slope."""
        return np.array([function(dim / 2 - 1, k * r), -k * function(dim / 2, k * r)]) / (k * r) ** (dim / 2 - 1)

    k, k_p = omega / speed, omega / c_p
    strength = 0.25j * rho * (k / (2 * np.pi)) ** (dim / 2 - 1) * k ** (dim / 2 - 1)
    potential, motion = radial(special.hankel1, k_p, radius)
    squeeze = density * (omega**2 * potential + 2 * c_s**2 * (dim - 1) * motion / radius)
    matrix = np.column_stack([radial(special.jv, k, radius), [-squeeze, -rho * omega**2 * motion]])
    standing, leaving = np.linalg.solve(matrix, -strength * radial(special.hankel1, k, radius))

    def pressure(x: Array) -> Array:
        r = np.linalg.norm(x, axis=1)
        return strength * radial(special.hankel1, k, r)[0] + standing * radial(special.jv, k, r)[0]

    def displacement(x: Array) -> Array:
        r = np.linalg.norm(x, axis=1, keepdims=True)
        return scale * leaving * radial(special.hankel1, k_p, r)[1] * x / r

    geometry, sources = concentric([scale, scale * radius], 2, revolved), [pml.PointSource((0, 0), scale**revolved)]
    problem = pml.Problem(geometry, _physics(solid, fluid), {"outer": pml.PML()}, sources, axisymmetric=revolved)
    options = {"omega": omega / scale, "tolerance": dice.log(1e-6, 3e-2)}
    return Drawn(
        "cavities", f"{fluid} in {solid}, {dim}D, k {k:.3g}", scale, problem, pressure, options, {}, displacement
    )


def force(dice: Dice) -> Drawn:
    """A slanting force in a solid of revolution: on the axis, off it, over a roller, or hidden in a driven sphere."""
    k, poisson, scale = dice.log(0.2, 8), dice.pick(0.0, 0.25, 0.35, 0.45, 0.49), dice.scale
    kind, (shape, outline) = dice.pick("on the axis", "off the axis", "over a roller", "hidden"), meridian(dice)
    solid, push = (k / np.sqrt(2 * (1 + poisson)), 1.0, poisson, 1.0), dice.direction(3)
    place = (
        np.array([0, 0, dice.between(0.1, 0.5)])
        if kind in ("on the axis", "over a roller")
        else 0.15 * dice.direction(3)
    )
    mirror = np.array([1, 1, -1])

    def field(x: Array) -> Array:
        image = exact.elastic_green(x, *solid, mirror * place) @ (mirror * push) if kind == "over a roller" else 0
        return exact.elastic_green(x, *solid, place) @ push + image

    boundaries: dict[str, Any] = {"outer": pml.PML()}
    sources, radius = [pml.PointSource(scale * place, scale * push)], 0.0
    if kind == "over a roller":
        shape, outline = "can", [(0, 0, "floor", False), *polygon((1, 0), (1, 1)), (0, 1, "axis", False)]
        boundaries["floor"] = pml.Roller()
    elif kind == "hidden":
        sources, radius = [], dice.between(0.35, 0.6)
        boundaries["body"] = pml.Dirichlet(pml.Cartesian(lambda x: field(x.T / scale).T))
    physics = pml.Elasticity(pml.Solid(1, poisson, 1))
    problem = pml.Problem(plane(scale, outline, radius), physics, boundaries, sources, axisymmetric=True)
    options = {"omega": solid[0] / scale, "tolerance": dice.log(1e-3 if kind == "off the axis" else 1e-5, 3e-2)}
    return Drawn(
        "solids of revolution", f"{kind} in a {shape}, nu {poisson}, k {k:.3g}", scale, problem, field, options
    )


FAMILIES = (
    *(tube, shell, sea_floor, force, resonance, echo, cavity, tube, shell, sea_floor),
    *(tube, shell, sea_floor, force, resonance, echo, cavity, force, resonance, in_space),
)
