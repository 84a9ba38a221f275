"""Seeded random problems with closed forms, across physics, shapes, scales, frequencies and tolerances.

Each is drawn in a region of half-width about 1 and then scaled.

A family is a function from `Dice` to `Drawn`. This file is the suite "fields". Another suite is a file
`problems_NAME.py` with a tuple `FAMILIES`, which the seeds take in turn; `accuracy.py --suite NAME` finds it.
"""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

import pml_dolfinx as pml
from pml_dolfinx import exact

Array = np.ndarray[Any, Any]


class Known(NamedTuple):
    """A quantity: a function of a solution, its exact array or table of arrays, and whether those are levels in dB."""

    of: Callable[[pml.Solution], Any]
    value: Any
    level: bool = False


@dataclass
class Drawn:
    """A problem, how to solve it, and its outgoing field at mesh coordinates divided by `scale`.

    The `known` quantities are the goal of the solve, and each is judged. If there are none, the field is, and
    with it the `displacement` of a solid beside a fluid.
    """

    family: str
    note: str
    scale: float
    problem: pml.Problem
    outgoing: Callable[[Array], Array] | None
    options: dict[str, Any] = field(default_factory=dict)
    known: dict[str, Known] = field(default_factory=dict)
    displacement: Callable[[Array], Array] | None = None


class Dice:
    """The random numbers of one problem."""

    def __init__(self, seed: int) -> None:
        self.random = np.random.default_rng(seed)
        self.scale = self.log(1e-9, 1e6) if self.random.random() < 0.6 else 1.0

    def log(self, low: float, high: float) -> float:
        """Return a number whose logarithm is uniform."""
        return float(np.exp(self.random.uniform(np.log(low), np.log(high))))

    def between(self, low: float, high: float) -> float:
        """Return a uniform number."""
        return float(self.random.uniform(low, high))

    def pick(self, *items: Any) -> Any:
        """Return one of some items."""
        return items[self.random.integers(len(items))]

    def direction(self, dim: int = 2) -> Array:
        """Return a unit vector."""
        vector = self.random.normal(size=dim)
        return vector / np.linalg.norm(vector)

    def regime(self, highest: float = 40, tightest: float = 1e-9) -> tuple[float, float]:
        """Return a wavenumber and a tolerance. One wavenumber in five is for waves up to 1000 times the region."""
        k = self.log(np.pi / 1000, 1) if self.random.random() < 0.2 else self.log(1, highest)
        return k, self.log(tightest if k < 60 else 1e-5, 1e-1)


def plane(scale: float, outline: list[Any], radius: float = 0, core: bool = False) -> Callable[[Any], None]:
    """Return a geometry from rows (x, y, the name of the side that starts there, and whether that is an arc).

    Arcs are centred on the origin. So is the circle of `radius`: a hole "body", or the region "core". If the outline
    runs along x = 0, the circle is halved there.
    """

    def geometry(model: Any) -> None:
        geo, groups = model.geo, dict[str, list[int]]()
        centre = geo.addPoint(0, 0, 0)

        def loop(rows: list[Any]) -> list[int]:
            points = [geo.addPoint(scale * x, scale * y, 0) if x or y else centre for x, y, *_ in rows]
            curves = []
            for (_, _, name, arc), start, end in zip(rows, points, [*points[1:], points[0]], strict=True):
                curves.append(geo.addCircleArc(start, centre, end) if arc else geo.addLine(start, end))
                groups.setdefault(name, []).append(curves[-1])
            return curves

        halved = outline[-1][2] == "axis"
        if halved and radius:
            arc = [(0, radius, "body", True), (radius, 0, "body", True), (0, -radius, "axis", False)]
            outer = loop([*outline, *arc])
            loops = [geo.addCurveLoop(outer)]
            if core:
                ends = [abs(tag) for _, tag in _ends(model, outer[-3:-1])]
                inner = geo.addCurveLoop([*outer[-3:-1], geo.addLine(*ends[::-1])], reorient=True)
        else:
            loops = [geo.addCurveLoop(loop(outline))]
            if radius:
                loops.append(inner := geo.addCurveLoop(loop(circle(radius, "body"))))
        regions = {"air": geo.addPlaneSurface(loops)} | ({"core": geo.addPlaneSurface([inner])} if core else {})
        geo.synchronize()
        for name, surface in regions.items():
            model.addPhysicalGroup(2, [surface], name=name)
        for name, curves in groups.items():
            model.addPhysicalGroup(1, curves, name=name)

    return geometry


def _ends(model: Any, curves: list[int]) -> list[tuple[int, int]]:
    model.geo.synchronize()
    return model.getBoundary([(1, curve) for curve in curves])


def circle(radius: float, name: str = "outer") -> list[Any]:
    """Return the outline of a circle."""
    return [(radius * x, radius * y, name, True) for x, y in ((1, 0), (0, 1), (-1, 0), (0, -1))]


def polygon(*corners: tuple[float, float]) -> list[Any]:
    """Return the outline of an open polygon."""
    return [(x, y, "outer", False) for x, y in corners]


def any_outline(dice: Dice) -> tuple[str, list[Any]]:
    """Return an open boundary that holds the disc of radius 0.7."""
    width, turn = dice.between(0.8, 1.8), dice.between(0, 1)
    return dice.pick(
        ("circle", circle(1)),
        ("box", polygon((-1, -0.8), (width, -0.8), (width, 1), (-1, 1))),
        ("pentagon", polygon(*((1.1 * np.cos(a), 1.1 * np.sin(a)) for a in turn + 0.4 * np.pi * np.arange(5)))),
        ("notched", polygon((-1, -1), (1.4, -1), (1.4, 0.6), (0.6, 0.6), (0.6, 1.4), (-1, 1.4))),
    )


def meridian(dice: Dice) -> tuple[str, list[Any]]:
    """Return the outline of an axisymmetric region."""
    axis = (0, 1, "axis", False)
    return dice.pick(
        ("sphere", [(0, -1, "outer", True), (1, 0, "outer", True), axis]),
        ("can", [*polygon((0, -1), (1, -1), (1, 1)), axis]),
    )


def closure(dice: Dice, shape: str) -> Any:
    """Return a layer, or on a round boundary perhaps a DtN map."""
    return dice.pick(pml.PML(), pml.DtN()) if shape in ("circle", "sphere") else pml.PML()


def body_of(dice: Dice, k: float) -> tuple[Any, pml.Helmholtz, dict[str, Any]]:
    """Return a body for the closed form, and the same for the solver."""
    speed, density, impedance = dice.pick(0.5, 0.8, 1.002, 2 - 0.1j), dice.pick(0.3, 1.002, 5), dice.pick(0.5, 2 + 1j)
    fluids = pml.Helmholtz({"air": pml.Fluid(), "core": pml.Fluid(speed, density)})
    return dice.pick(
        ("soft", pml.Helmholtz(), {"body": pml.Dirichlet(0)}),
        ("rigid", pml.Helmholtz(), {}),
        (exact.ImpedanceSurface(impedance), pml.Helmholtz(), {"body": pml.Impedance(impedance)}),
        (exact.Penetrable(k / speed, 1 / density), fluids, {}),
    )


def scattering(dice: Dice, axisymmetric: bool = False) -> Drawn:
    """A plane wave on a disc, or obliquely on a sphere."""
    k, tolerance = dice.regime(10, 1e-8) if axisymmetric else dice.regime(dice.pick(30, 30, 100 * np.pi))
    (shape, outline), radius = (meridian if axisymmetric else any_outline)(dice), dice.between(0.1, 0.65)
    (body, physics, walls), direction = body_of(dice, k), dice.direction(2 + axisymmetric)
    geometry = plane(dice.scale, outline, radius, core=isinstance(body, exact.Penetrable))
    boundaries = walls | {"outer": closure(dice, shape)}
    problem = pml.Problem(geometry, physics, boundaries, [pml.PlaneWave(direction)], axisymmetric=axisymmetric)
    wave = exact.PlaneWaveScattering(k, radius, direction, body)
    family = "axisymmetric" if axisymmetric else "acoustics"
    note = f"{body} in a {shape}, {type(boundaries['outer']).__name__}, k {k:.3g}"
    return Drawn(family, note, dice.scale, problem, wave.outgoing, {"omega": k / dice.scale, "tolerance": tolerance})


def optics(dice: Dice) -> Drawn:
    """A dielectric, magnetic or metal wire; or a dielectric one at a whispering-gallery resonance."""
    (k, tolerance), (shape, outline), radius = dice.regime(15), any_outline(dice), dice.between(0.1, 0.6)
    eps, mu = dice.pick((4, 1), (12, 1), (2 + 0.5j, 1.5), (-10 + 1j, 1), (-1.08 + 5.8j, 1), (-400 + 100j, 1), (9, 1))
    kind, direction = dice.pick(pml.TE, pml.TM), dice.direction()

    def wire(wavenumber: float) -> exact.PlaneWaveScattering:
        body = exact.Penetrable(wavenumber * np.sqrt(eps * mu + 0j), 1 / (eps if kind is pml.TE else mu))
        return exact.PlaneWaveScattering(wavenumber, radius, direction, body)

    if eps == 9:
        ring, k, width = (
            0.9 * radius * np.array([direction, [direction[1], -direction[0]]]),
            dice.between(2, 3) / radius,
            0.1,
        )
        for _ in range(4):
            k = max(k * (1 + width * np.linspace(-1, 1, 41)), key=lambda trial: abs(wire(trial).field(ring)).max())
            width /= 15
    physics = kind({"air": pml.Dielectric(1), "core": pml.Dielectric(eps, mu)})
    boundaries = {"outer": closure(dice, shape)}
    problem = pml.Problem(
        plane(dice.scale, outline, radius, core=True), physics, boundaries, [pml.PlaneWave(direction)]
    )
    options = {"wavelength": 2 * np.pi * dice.scale / k, "tolerance": tolerance}
    return Drawn(
        "optics", f"{kind.__name__} eps {eps} in a {shape}, k {k:.3g}", dice.scale, problem, wire(k).outgoing, options
    )


def point_source(dice: Dice) -> Drawn:
    """A source in empty space: anywhere, next to the layer, or at the end of a thin box."""
    (k, tolerance), thin = dice.regime(), dice.between(0.03, 0.1)
    shape, outline, source = dice.pick(
        (*any_outline(dice), 0.6 * dice.direction()),
        ("circle, by the layer", circle(1), (1 - dice.log(0.003, 0.05)) * dice.direction()),
        ("box, by the layer", polygon((-1, -1), (1, -1), (1, 1), (-1, 1)), np.array([1 - dice.log(0.003, 0.05), 0.3])),
        ("thin box", polygon((-1, -thin), (1, -thin), (1, thin), (-1, thin)), np.array([-0.9, 0])),
    )
    sources = [pml.PointSource(dice.scale * source)]
    problem = pml.Problem(plane(dice.scale, outline), pml.Helmholtz(), {"outer": closure(dice, shape)}, sources)
    options = {"omega": k / dice.scale, "tolerance": tolerance}
    return Drawn(
        "acoustics",
        f"source in a {shape}, k {k:.3g}",
        dice.scale,
        problem,
        lambda x: exact.green(x, k, source),
        options,
    )


def wedge(dice: Dice) -> Drawn:
    """A source in a wedge, whose walls run on through the layer."""
    (k, tolerance), angle, walls = dice.regime(15, 1e-8), dice.between(0.6, 1.95) * np.pi, dice.pick("soft", "rigid")
    arcs = [(np.cos(a), np.sin(a), "outer", True) for a in np.linspace(0, angle, 5)]
    outline = [(0, 0, "wall", False), *arcs[:-1], (*arcs[-1][:2], "wall", False)]
    source = dice.between(0.3, 0.7) * np.array([np.cos(bearing := dice.between(0.2, 0.8) * angle), np.sin(bearing)])
    boundaries = {"outer": pml.PML(), "wall": pml.Dirichlet(0) if walls == "soft" else pml.Neumann(0)}
    problem = pml.Problem(
        plane(dice.scale, outline), pml.Helmholtz(), boundaries, [pml.PointSource(dice.scale * source)]
    )
    return Drawn(
        *("corners", f"{walls} wedge of {np.degrees(angle):.0f} degrees, k {k:.3g}", dice.scale, problem),
        *(lambda x: exact.wedge_green(x, k, source, angle, walls), {"omega": k / dice.scale, "tolerance": tolerance}),
    )


def elastic(dice: Dice) -> Drawn:
    """A driven cylinder or a line force in a solid, or a line load on a half-space."""
    (k, tolerance), poisson = dice.regime(25, 1e-8), dice.pick(0.0, 0.25, 0.35, 0.45, 0.49, 0.499)
    (shape, outline), radius, kind = any_outline(dice), 0.0, dice.pick("cylinder", "force", "Lamb")
    omega, scale = k / np.sqrt(2 * (1 + poisson)), dice.scale
    solid, force, source = (omega, 1.0, poisson, 1.0), dice.direction(), 0.5 * dice.direction()
    boundaries: dict[str, Any] = {"outer": pml.PML()}
    outgoing: Callable[[Array], Array]
    if kind == "cylinder":
        radius, outgoing, sources = dice.between(0.15, 0.6), exact.ElasticCylinder(*solid).field, []
        boundaries["body"] = pml.Dirichlet(lambda x: outgoing(x[:2].T / scale).T)
    elif kind == "force":
        outgoing, sources = (
            lambda x: exact.elastic_green(x, *solid, source) @ force,
            [pml.PointSource(scale * source, force)],
        )
    else:
        shape, outline = "box", [*polygon((-1, 0), (-1, -1), (1, -1)), (1, 0, "surface", False)]
        outgoing, sources = lambda x: exact.lamb(x, *solid, force), [pml.PointSource((0, 0), force)]
    problem = pml.Problem(plane(scale, outline, radius), pml.Elasticity(pml.Solid(1, poisson, 1)), boundaries, sources)
    note = f"{kind} in a {shape}, nu {poisson}, k {k:.3g}"
    return Drawn("elasticity", note, scale, problem, outgoing, {"omega": omega / scale, "tolerance": tolerance})


def fourier_mode(dice: Dice) -> Drawn:
    """One Fourier mode of a sphere's multipoles."""
    (k, tolerance), (shape, outline), radius = dice.regime(), meridian(dice), dice.between(0.2, 0.6)
    mode, scale = dice.pick(-3, -2, 0, 1, 2, 5), dice.scale
    field = exact.SphericalMultipoles(k, {abs(mode): 1, abs(mode) + 1: min(k, 1) / 5}, mode).field
    boundaries = {"body": pml.Dirichlet(lambda x: field(x[:2].T / scale)), "outer": closure(dice, shape)}
    problem = pml.Problem(plane(scale, outline, radius), pml.Helmholtz(), boundaries, axisymmetric=True)
    options = {"omega": k / scale, "tolerance": tolerance, "mode": mode}
    return Drawn("axisymmetric", f"mode {mode} in a {shape}, k {k:.3g}", scale, problem, field, options)


def solid_sphere(dice: Dice) -> Drawn:
    """A plane wave on a sphere in 3D, or a point source in a box or a ball."""
    k, tolerance, radius = (
        dice.pick(dice.log(0.05, 1), dice.log(1, 6), dice.log(1, 6)),
        dice.log(5e-4, 1e-1),
        dice.pick(0, 0.4, 0.55),
    )
    scale, ball, body, direction = (
        dice.log(1e-2, 1e3),
        dice.pick(True, False),
        dice.pick("soft", "rigid"),
        dice.direction(3),
    )

    def geometry(model: Any) -> None:
        occ = model.occ
        outer = occ.addSphere(0, 0, 0, scale) if ball else occ.addBox(*[-scale] * 3, *[2 * scale] * 3)
        if radius:
            occ.cut([(3, outer)], [(3, occ.addSphere(0, 0, 0, radius * scale))])
        occ.synchronize()
        small = [tag for _, tag in model.getEntitiesInBoundingBox(*[-0.7 * scale] * 3, *[0.7 * scale] * 3, 2)]
        model.addPhysicalGroup(3, [tag for _, tag in model.getEntities(3)], name="air")
        model.addPhysicalGroup(2, [tag for _, tag in model.getEntities(2) if tag not in small], name="outer")
        if radius:
            model.addPhysicalGroup(2, small, name="body")

    boundaries = {"outer": pml.PML()} | ({"body": pml.Dirichlet(0)} if radius and body == "soft" else {})
    source = pml.PlaneWave(direction) if radius else pml.PointSource(0.3 * scale * direction, scale)
    outgoing = (
        exact.PlaneWaveScattering(k, radius, direction, body).outgoing
        if radius
        else lambda x: exact.green(x, k, 0.3 * direction)
    )
    note = f"{body + ' sphere' if radius else 'source'} in a {'ball' if ball else 'cube'}, k {k:.3g}"
    problem = pml.Problem(geometry, pml.Helmholtz(), boundaries, [source])
    return Drawn("3D", note, scale, problem, outgoing, {"omega": k / scale, "tolerance": tolerance})


def _oblique(dice: Dice) -> Drawn:
    return scattering(dice, axisymmetric=True)


FAMILIES = (
    scattering,
    optics,
    point_source,
    elastic,
    fourier_mode,
    wedge,
    scattering,
    optics,
    elastic,
    _oblique,
    point_source,
    solid_sphere,
)
