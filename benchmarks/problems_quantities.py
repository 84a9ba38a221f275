"""Seeded random problems that ask for the numbers which are hard to get: shadows, nulls, faint loss, weak radiators.

Lengths are scaled as in `problems.py`. A far field then gains scale^((d−1)/2), and a cross section scale^(d−1).
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from problems import Array, Dice, Drawn, Known, any_outline, body_of, closure, meridian, plane, solid_sphere, wedge
from scipy import special

import pml_dolfinx as pml
from pml_dolfinx import exact


class _Scattering(exact.PlaneWaveScattering):
    """The closed form, which also remembers its body's radius and where its wave goes."""

    def __init__(self, k: float, radius: float, direction: Array, body: Any) -> None:
        super().__init__(k, radius, direction, body)
        self.radius, self.along = radius, direction


def _some(dice: Dice, known: dict[str, Known]) -> dict[str, Known]:
    """Return one or two of some quantities."""
    return {name: known[name] for name in (dice.pick(*known), dice.pick(*known))}


def _level(amplitudes: Array) -> Array:
    return 20 * np.log10(abs(amplitudes))


def _at_points(field: Callable[[Array], Array], points: Array, scale: float) -> dict[str, Known]:
    """Return the field at one point and at all, and its gradient by differences of the sixth order."""
    steps = 2e-4 * np.eye(points.shape[1])
    differences = (
        c * (field(points[0] + n * steps) - field(points[0] - n * steps)) for n, c in ((1, 45), (2, -9), (3, 1))
    )
    return {
        "probe": Known(lambda s: s.evaluate(scale * points[:1]), field(points[:1])),
        "probes": Known(lambda s: s.evaluate(scale * points), field(points)),
        "gradient": Known(
            lambda s: s.evaluate(scale * points[:1], quantity="gradient")[0], sum(differences).T / (60 * 2e-4 * scale)
        ),
    }


def _levels(field: Callable[[Array], Array], points: Array, scale: float) -> Known:
    return Known(lambda s: s.sound_pressure_level(scale * points), _level(field(points) / 20e-6 / np.sqrt(2)), True)


def _far(wave: Any, direction: Array, scale: float) -> dict[str, Known]:
    far = wave.far_field([direction]) * scale ** ((len(direction) - 1) / 2)
    return {"far field": Known(lambda s: s.far_field([direction]), far)}


def _sections(wave: Any, dim: int, scale: float) -> dict[str, Known]:
    """Return the cross sections. The closed form's absorption is a difference, so without loss it is only rounding."""
    sections = {name: value * scale ** (dim - 1) for name, value in wave.cross_sections().items()}
    sections["absorption"] *= abs(sections["absorption"]) > 1e-11 * sections["extinction"]
    return {"cross sections": Known(lambda s: s.cross_sections, sections)}


def _scatterer(dice: Dice, k: float, revolved: bool, body: Any = None) -> tuple[Drawn, _Scattering]:
    """Return a plane wave on a disc or a sphere, with no quantities yet."""
    (shape, outline), radius = (meridian if revolved else any_outline)(dice), dice.between(0.2, 0.55)
    body, physics, walls = body or body_of(dice, k)
    direction = dice.pick(dice.direction(3), np.array([0, 0, 1.0])) if revolved else dice.direction()
    geometry = plane(dice.scale, outline, radius, core=isinstance(body, exact.Penetrable))
    boundaries = walls | {"outer": closure(dice, shape)}
    problem = pml.Problem(geometry, physics, boundaries, [pml.PlaneWave(direction)], axisymmetric=revolved)
    wave = _Scattering(k, radius, direction, body)
    note = f"{body} in a {shape}, {type(boundaries['outer']).__name__}, k {k:.3g}"
    options = {"omega": k / dice.scale, "tolerance": dice.log(1e-5 if revolved else 1e-6, 3e-2)}
    return Drawn("", note, dice.scale, problem, wave.outgoing, options), wave


def _asking(drawn: Drawn, family: str, known: dict[str, Known]) -> Drawn:
    drawn.family, drawn.known = family, known
    return drawn


def everyday(dice: Dice) -> Drawn:
    """Any quantity of a scatterer, in the mesh or beyond it."""
    revolved, scale = dice.pick(False, False, True), dice.scale
    drawn, wave = _scatterer(dice, dice.log(0.05, 8 if revolved else 30), revolved)
    dim = 2 + revolved
    points = np.array([dice.between(0.56, 0.7) * dice.direction(dim) for _ in range(4)])
    back = _level(wave.far_field([-wave.along])[0] * scale ** ((dim - 1) / 2))
    known = _at_points(wave.field, points, scale) | _far(wave, dice.direction(dim), scale) | _sections(wave, dim, scale)
    known |= {"levels": _levels(wave.field, points, scale), "echo": Known(lambda s: s.target_strength(), back, True)}
    known["probe beyond"] = _at_points(wave.field, dice.log(3, 30) * dice.direction(dim)[None], scale)["probe"]
    return _asking(drawn, "everyday", _some(dice, known))


def shadow(dice: Dice) -> Drawn:
    """A listener just behind a soft or absorbing disc that is many wavelengths wide."""
    body = dice.pick(
        ("soft", pml.Helmholtz(), {"body": pml.Dirichlet(0)}),
        (exact.ImpedanceSurface(1.0), pml.Helmholtz(), {"body": pml.Impedance(1.0)}),
    )
    drawn, wave = _scatterer(dice, dice.log(20, 130), False, body)
    behind = wave.along + 0.3 * dice.direction()
    points = np.array([wave.radius * (1 + dice.log(0.01, 0.2)) * behind / np.linalg.norm(behind), -0.65 * behind / 1.3])
    points[1] *= 0.65 / np.linalg.norm(points[1])
    known = {
        "probe": _at_points(wave.field, points, dice.scale)["probe"],
        "levels": _levels(wave.field, points, dice.scale),
    }
    drawn.options["tolerance"] = dice.log(1e-4, 3e-2)
    return _asking(drawn, "shadows", dict([dice.pick(*known.items())]))


def null(dice: Dice) -> Drawn:
    """The quietest direction of a far field, or the quietest point of a near field."""
    revolved = dice.pick(False, False, True)
    drawn, wave = _scatterer(dice, dice.log(3, 8 if revolved else 25), revolved)
    directions = np.array([dice.direction(2 + revolved) for _ in range(3000)])
    drawn.options["tolerance"] = dice.log(1e-4, 3e-2)
    if dice.pick(True, False):
        return _asking(drawn, "nulls", _far(wave, directions[abs(wave.far_field(directions)).argmin()], dice.scale))
    points = directions * dice.random.uniform(0.56, 0.7, (len(directions), 1))
    quietest = points[[abs(wave.field(points)).argmin()]]
    return _asking(drawn, "nulls", {"probe": _at_points(wave.field, quietest, dice.scale)["probe"]})


def echo_null(dice: Dice) -> Drawn:
    """The quietest direction behind a weak scatterer, whose far field all but passes through zero there."""
    k, revolved = dice.log(8, 14), dice.pick(False, False, True)
    speed, density = 1 + dice.log(1e-4, 0.05), 1 + dice.log(1e-4, 0.05)
    fluids = pml.Helmholtz({"air": pml.Fluid(), "core": pml.Fluid(speed, density)})
    drawn, wave = _scatterer(dice, k, revolved, (exact.Penetrable(k / speed, 1 / density), fluids, {}))
    directions = np.array([dice.direction(2 + revolved) for _ in range(3000)])
    drawn.options["tolerance"] = dice.log(3e-4, 3e-2)
    return _asking(drawn, "nulls", _far(wave, directions[abs(wave.far_field(directions)).argmin()], dice.scale))


def nodal_line(dice: Dice) -> Drawn:
    """A probe just beside the line on which two sources of opposite sign cancel."""
    (shape, outline), k, scale = any_outline(dice), dice.log(0.5, 15), dice.scale
    across, gap = dice.direction(), dice.between(0.1, 0.5)
    point = dice.between(0.2, 0.6) * np.array([[across[1], -across[0]]]) + dice.log(1e-5, 1e-2) * across

    def field(x: Array) -> Array:
        return exact.green(x, k, gap * across) - exact.green(x, k, -gap * across)

    sources = [pml.PointSource(sign * scale * gap * across, sign) for sign in (1, -1)]
    problem = pml.Problem(plane(scale, outline), pml.Helmholtz(), {"outer": closure(dice, shape)}, sources)
    options, known = {"omega": k / scale, "tolerance": dice.log(1e-3, 3e-2)}, _at_points(field, point, scale)
    return Drawn("nulls", f"dipole in a {shape}, k {k:.3g}", scale, problem, field, options, {"probe": known["probe"]})


def faint_absorption(dice: Dice) -> Drawn:
    """A nearly clear body, from far smaller than the wavelength to a few across."""
    k, revolved = dice.log(0.02, 8), dice.pick(False, False, True)
    speed, density = dice.pick(0.67, 1.05, 3.0) * (1 - 1j * dice.log(1e-8, 1e-3)), dice.pick(1.0, 1.04, 2.25, 800.0)
    fluids = pml.Helmholtz({"air": pml.Fluid(), "core": pml.Fluid(speed, density)})
    drawn, wave = _scatterer(dice, k, revolved, (exact.Penetrable(k / speed, 1 / density), fluids, {}))
    drawn.options["tolerance"] = dice.log(1e-4, 3e-2)
    return _asking(drawn, "faint absorption", _sections(wave, 2 + revolved, dice.scale))


def weak_radiator(dice: Dice) -> Drawn:
    """A multipole on a disc or a sphere that is small against the wavelength."""
    k, order, radius, scale = dice.log(0.1, 3), dice.pick(2, 3, 4, 6, 8), dice.between(0.25, 0.6), dice.scale
    revolved = dice.pick(False, False, True)
    (shape, outline), direction = (meridian if revolved else any_outline)(dice), dice.direction(2 + revolved)
    if revolved:
        wave = exact.SphericalMultipoles(k, {order: 1})
        field, known = (
            wave.field,
            _far(wave, direction, scale) | {"power": Known(lambda s: s.power, wave.power() * scale**2)},
        )
    else:

        def field(x: Array) -> Array:
            return special.hankel1(order, k * np.hypot(*x.T)) * np.cos(order * np.arctan2(x[:, 1], x[:, 0]))

        far = (
            np.sqrt(2 * scale / (np.pi * k))
            * np.exp(-0.5j * np.pi * (order + 0.5))
            * np.cos(order * np.arctan2(*direction[::-1]))
        )
        known = {
            "far field": Known(lambda s: s.far_field([direction]), far),
            "power": Known(lambda s: s.power, scale / k),
        }
    boundaries = {"body": pml.Dirichlet(lambda x: field(x[:2].T / scale)), "outer": closure(dice, shape)}
    problem = pml.Problem(plane(scale, outline, radius), pml.Helmholtz(), boundaries, axisymmetric=revolved)
    note, options = (
        f"order {order} in a {shape}, ka {k * radius:.3g}",
        {"omega": k / scale, "tolerance": dice.log(1e-4, 3e-2)},
    )
    return Drawn("weak radiators", note, scale, problem, field, options, _some(dice, known))


def corner(dice: Dice) -> Drawn:
    """Probes in a wedge, from far off its tip to beside it."""
    drawn = wedge(dice)
    bearings = dice.random.uniform(0.05, 0.55, 3) * np.pi
    points = np.array([dice.log(0.003, 0.2), 0.8, 0.9])[:, None] * np.column_stack([np.cos(bearings), np.sin(bearings)])
    drawn.options["tolerance"] = dice.log(1e-5, 3e-2)
    known = _at_points(drawn.outgoing, points, dice.scale)
    known["probe far off"] = _at_points(drawn.outgoing, points[1:], dice.scale)["probe"]
    return _asking(drawn, "corners", _some(dice, known))


def solid(dice: Dice) -> Drawn:
    """The displacement around a driven cylinder in a solid, and its power."""
    k, poisson, scale = dice.log(0.1, 15), dice.pick(0.0, 0.25, 0.35, 0.45, 0.49), dice.scale
    (shape, outline), omega = any_outline(dice), k / np.sqrt(2 * (1 + poisson))
    wave = exact.ElasticCylinder(omega, 1.0, poisson, 1.0)
    boundaries = {"outer": pml.PML(), "body": pml.Dirichlet(lambda x: wave.field(x[:2].T / scale).T)}
    problem = pml.Problem(
        plane(scale, outline, dice.between(0.15, 0.55)), pml.Elasticity(pml.Solid(1, poisson, 1)), boundaries
    )
    known = _at_points(wave.field, np.array([dice.between(0.56, 0.7) * dice.direction() for _ in range(3)]), scale)
    known["power"] = Known(lambda s: s.power, wave.power() / scale)
    known["flux"] = Known(lambda s: s.flux("body"), -wave.power() / scale)
    options = {"omega": omega / scale, "tolerance": dice.log(1e-6, 3e-2)}
    return Drawn(
        "solids", f"in a {shape}, nu {poisson}, k {k:.3g}", scale, problem, wave.field, options, _some(dice, known)
    )


def in_space(dice: Dice) -> Drawn:
    """A probe or the far field of a sphere or a source, meshed in 3D."""
    drawn = solid_sphere(dice)
    drawn.options["tolerance"] = dice.log(3e-3, 5e-2)
    point, distant = (radius * dice.direction(3)[None] for radius in (dice.between(0.7, 0.95), 20))
    known = {
        name: Known(lambda s, x=x: s.evaluate(drawn.scale * x, outgoing=True), drawn.outgoing(x))  # type: ignore[misc]
        for name, x in (("probe", point), ("probe beyond", distant))
    }
    return _asking(drawn, "3D", _some(dice, known))


FAMILIES = (
    *(everyday, shadow, null, faint_absorption, weak_radiator, corner, solid, everyday, echo_null, nodal_line),
    *(everyday, shadow, echo_null, faint_absorption, weak_radiator, corner, solid, nodal_line, weak_radiator, in_space),
)
