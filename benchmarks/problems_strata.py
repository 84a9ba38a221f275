"""Seeded random plane waves on layered backgrounds. The references share no code with the solver's strata."""

from collections.abc import Callable
from typing import Any

import numpy as np
from problems import Array, Dice, Drawn, Known

import pml_dolfinx as pml
from pml_dolfinx import exact


def _ground(dice: Dice, height: float, radius: float, left: float = -1, top: float = 1) -> Callable[[Any], None]:
    """Return a box with "air" over "ground", and a hole "body" at some height on x = 0. The top may be a wall."""
    right, depth = dice.between(0.8, 1.5), dice.between(0.7, 1.2)

    def geometry(model: Any) -> None:
        occ = model.occ
        boxes = [
            (2, occ.addRectangle(left, y, 0, right - left, size)) for y, size in ((-depth, depth), (0, top)) if size
        ]
        occ.fragment(occ.cut(boxes, [(2, occ.addDisk(0, height, 0, radius, radius))])[0], [])
        occ.synchronize()
        groups: dict[tuple[int, str], list[int]] = {}
        for _, tag in model.getEntities(2):
            groups.setdefault((2, "air" if occ.getCenterOfMass(2, tag)[1] > 0 else "ground"), []).append(tag)
        for _, tag in model.getBoundary(model.getEntities(2), oriented=False):
            x, y, _ = occ.getCenterOfMass(1, tag)
            natural = (left == 0 and abs(x) < 1e-9) or (top == 0 and abs(y) < 1e-9)
            name = "outer" if model.getType(1, tag) == "Line" else "body"
            groups.setdefault((1, "natural" if natural and name == "outer" else name), []).append(tag)
        for (dim, name), tags in groups.items():
            model.addPhysicalGroup(dim, tags, name=name)

    return geometry


def _on_arc(field: Callable[[Array], Array], height: float, radius: float, half_angle: float) -> pml.Dirichlet:
    """Hold the hole at a field that is dear to evaluate, by its Chebyshev series in the angle from the lowest point."""
    angles = half_angle * np.polynomial.chebyshev.chebpts1(100)
    values = field(np.column_stack([radius * np.sin(angles), height - radius * np.cos(angles)]))
    series = np.polynomial.chebyshev.chebfit(angles / half_angle, values, len(angles) - 1)
    return pml.Dirichlet(
        lambda x: np.polynomial.chebyshev.chebval(np.arctan2(x[0], height - x[1]) / half_angle, series)
    )


def _downwards(dice: Dice, dim: int = 2) -> Array:
    direction = dice.direction(dim)
    direction[-1] = -max(abs(direction[-1]), 0.03)
    return direction / np.linalg.norm(direction)


def density_step(dice: Dice, revolved: bool = False) -> Drawn:
    """A disc or a sphere, half sunk into a fluid of the same speed. Images give its field."""
    k, tolerance = dice.regime(8, 1e-6) if revolved else dice.regime(30, 1e-8)
    radius, density, body = dice.between(0.05, 0.6), dice.pick(1e-3, 0.4, 3, 800), dice.pick("soft", "rigid")
    direction, reflection = _downwards(dice, 2 + revolved), (density - 1) / (density + 1)
    mirrored = direction * ([1] * (1 + revolved) + [-1])
    direct, image = (exact.PlaneWaveScattering(k, radius, along, body) for along in (direction, mirrored))

    def combined(name: str, x: Array) -> Array:
        own, other = getattr(direct, name)(x), getattr(image, name)(x)
        return own + reflection * np.where(x[:, -1] > 0, other, own)

    physics = pml.Helmholtz({"air": pml.Fluid(), "ground": pml.Fluid(1, density)})
    boundaries = {"outer": pml.PML()} | ({"body": pml.Dirichlet(0)} if body == "soft" else {})
    geometry = _ground(dice, 0, radius, left=0 if revolved else -1)
    problem = pml.Problem(geometry, physics, boundaries, [pml.PlaneWave(direction)], axisymmetric=revolved)
    towards = np.array([dice.direction(2 + revolved) for _ in range(3)])
    far = {"far field": Known(lambda s: s.far_field(towards), combined("far_field", towards))}
    return Drawn(
        *("revolved strata" if revolved else "density step", f"{body}, density {density}, k {k:.3g}", 1.0, problem),
        lambda x: combined("outgoing", x),
        {"omega": k, "tolerance": tolerance},
        dice.pick({}, {}, far),
    )


def revolved_step(dice: Dice) -> Drawn:
    """The same around an axis, lit obliquely."""
    return density_step(dice, revolved=True)


def _fresnel(x: Array, along: Array, k: Array, alphas: Array, height: float) -> Array:
    """Return what an interface reflects and transmits, (points, waves), of waves that are 1 at some height."""
    roots = np.sqrt(k[:, None] ** 2 - along**2 + 0j)
    above, below = np.where(roots.real + roots.imag < 0, -roots, roots)
    reflection, y = (alphas[0] * above - alphas[1] * below) / (alphas[0] * above + alphas[1] * below), x[:, 1:]
    phases = along * x[:, :1] + above * height + np.where(y > 0, above, below) * abs(y)
    return (reflection + (y <= 0)) * np.exp(1j * phases)


def substrate(dice: Dice) -> Drawn:
    """A hole over glass, a rarer medium or a metal holds the plane wave's field plus that of a line source in it."""
    (k, tolerance), kind = dice.regime(15, 1e-8), dice.pick(pml.TE, pml.TM)
    eps, height = dice.pick(2.25, 12, 0.3, 4 + 1j, -9.4 + 1.5j, -120 + 10j), dice.between(0.25, 0.6)
    ks, alphas = k * np.sqrt([1, eps + 0j]), np.array([1, 1 / eps if kind is pml.TE else 1])
    direction, radius = _downwards(dice), dice.between(0.05, 0.2)
    # Sommerfeld's integral passes below the branch points and the plasmon's pole.
    dip, end = min(k / 2, 1.0), 1.5 * abs(ks).max()
    edges = np.concatenate(
        [
            [0],
            np.linspace(dip, end, int(end / dip) + 2) - 1j * dip,
            np.geomspace(end, end + 4, 24),
            end + np.arange(8, 140, 4),
        ]
    )
    nodes, shares = np.polynomial.legendre.leggauss(12)
    half = np.diff(edges)[:, None] / 2
    along, weights = (edges[:-1, None] + half * (1 + nodes)).ravel(), (half * shares).ravel()
    weights = weights / (4 * np.pi * np.sqrt(along**2 - k**2))

    def source(x: Array) -> Array:
        added = sum(_fresnel(x, sign * along, ks, alphas, height) @ weights for sign in (1, -1))
        return added + (x[:, 1] > 0) * exact.green(x, k, (0, height))

    def total(x: Array) -> Array:
        reflected = _fresnel(x, k * direction[:1], ks, alphas, 0)[:, 0]
        return np.exp(1j * k * x @ direction) + reflected + source(x)

    physics = kind({"air": pml.Dielectric(1), "ground": pml.Dielectric(eps)})
    boundaries = {"outer": pml.PML(), "body": _on_arc(total, height, radius, np.pi)}
    problem = pml.Problem(_ground(dice, height, radius), physics, boundaries, [pml.PlaneWave(direction)])
    options = {"wavelength": 2 * np.pi / k, "tolerance": tolerance}
    return Drawn("substrate", f"{kind.__name__} eps {eps}, k {k:.3g}", 1.0, problem, source, options)


def canyon(dice: Dice) -> Drawn:
    """A canyon in an elastic half-plane holds a reflected P or SV wave plus the field of Lamb's problem."""
    (k, tolerance), poisson, wave = dice.regime(15, 1e-6), dice.pick(0.1, 0.25, 0.45), dice.pick("p", "s")
    lame, direction = 2 * poisson / (1 - 2 * poisson), -_downwards(dice)
    solid, kp = {"young": 2 * (1 + poisson), "poisson": poisson, "density": 1.0}, k / np.sqrt(lame + 2)
    incident = (kp if wave == "p" else k) * direction
    vectors = np.array([incident, *([incident[0], -np.sqrt(own**2 - incident[0] ** 2 + 0j)] for own in (kp, k))])
    shear = np.array([wave == "s", False, True])[:, None]
    motions = np.where(shear, vectors[:, ::-1] * [-1, 1] / k, vectors / kp)
    tractions = (
        motions * vectors[:, 1:] + motions[:, 1:] * vectors + np.outer((motions * vectors).sum(axis=1), [0, lame])
    )
    amplitudes = np.append(1, np.linalg.solve(tractions[1:].T, -tractions[0]))[:, None] * motions
    force, radius = dice.direction(), dice.between(0.1, 0.5)

    def lamb(x: Array) -> Array:
        return exact.lamb(x, k, **solid, force=force)

    held = _on_arc(lambda x: np.exp(1j * x @ vectors.T) @ amplitudes + lamb(x), 0, radius, np.pi / 2)
    geometry, physics = _ground(dice, 0, radius, top=0), pml.Elasticity(pml.Solid(**solid))
    problem = pml.Problem(geometry, physics, {"outer": pml.PML(), "body": held}, [pml.PlaneWave(direction, wave=wave)])
    note = f"{wave} wave, poisson {poisson}, k {k:.3g}"
    return Drawn("canyon", note, 1.0, problem, lamb, {"omega": k, "tolerance": tolerance})


FAMILIES = (density_step, substrate, canyon, revolved_step)
