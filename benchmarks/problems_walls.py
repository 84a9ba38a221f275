"""Seeded random problems with walls of no thickness or periodic sides. Lengths are scaled as in `problems.py`."""

from collections.abc import Callable
from typing import Any

import numpy as np
from problems import Array, Dice, Drawn
from scipy import special

import pml_dolfinx as pml
from pml_dolfinx import exact


def _with_wall(scale: float, ends: list[complex], corners: list[complex]) -> Callable[[Any], None]:
    """Return a polygon "outer" with a straight "wall" in it, whose ends may be among its corners."""

    def geometry(model: Any) -> None:
        geo = model.geo
        points = {z: geo.addPoint(scale * z.real, scale * z.imag, 0) for z in dict.fromkeys([*corners, *ends])}
        sides = [geo.addLine(points[a], points[b]) for a, b in zip(corners, [*corners[1:], corners[0]], strict=True)]
        wall, air = geo.addLine(*(points[z] for z in ends)), geo.addPlaneSurface([geo.addCurveLoop(sides)])
        geo.synchronize()
        model.mesh.embed(1, [wall], 2, air)
        model.addPhysicalGroup(1, sides, name="outer")
        model.addPhysicalGroup(1, [wall], name="wall")

    return geometry


def _pairs(z: Any) -> Array:
    return np.stack([np.real(z), np.imag(z)], axis=-1)


def half_plane(dice: Dice) -> Drawn:
    """A point source beside the edge of a rigid half-plane."""
    (k, tolerance), scale = dice.regime(20, 1e-7), dice.scale
    end = 1 + 1j * dice.pick(0, dice.between(-0.7, 0.7))
    turn, source = end / abs(end), dice.between(0.1, 0.7) * np.exp(1j * dice.between(0.3, 6))
    problem = pml.Problem(
        _with_wall(scale, [0j, end], [end, 1 + 1j, -1 + 1j, -1 - 1j, 1 - 1j]),
        pml.Helmholtz(),
        {"wall": pml.Neumann(), "outer": pml.PML()},
        [pml.PointSource(scale * _pairs(turn * source))],
    )

    def field(x: Array) -> Array:
        return exact.wedge_green(_pairs(x @ [1, 1j] / turn), k, _pairs(source), 2 * np.pi, "rigid")

    return Drawn("half-plane", f"k = {k:.3g}", scale, problem, field, {"omega": k / scale, "tolerance": tolerance})


def moving_strip(dice: Dice) -> Drawn:
    """A strip that moves so as to radiate one odd Mathieu function."""
    (k, tolerance), scale, half, order = dice.regime(10, 1e-6), dice.scale, dice.between(0.1, 0.7), dice.pick(1, 2, 3)
    turn, q = np.exp(1j * dice.between(0, 6.3)), (k * half / 2) ** 2

    def radial(xi: Any) -> Array:
        return np.array(special.mathieu_modsem1(order, q, xi)) + 1j * np.array(special.mathieu_modsem2(order, q, xi))

    def field(x: Array) -> Array:
        elliptic = np.arccosh(x @ [1, 1j] / turn / half)
        return radial(elliptic.real)[0] / radial(0)[1] * special.mathieu_sem(order, q, np.degrees(elliptic.imag))[0]

    def velocity(x: Array) -> Array:
        eta = np.arccos(np.clip(((x[0] + 1j * x[1]) / turn).real / half / scale, 1e-15 - 1, 1 - 1e-15))
        return special.mathieu_sem(order, q, np.degrees(eta))[0] / (1j * k * half * np.sin(eta))

    geometry = _with_wall(scale, [half * turn, -half * turn], [1 + 1j, -1 + 1j, -1 - 1j, 1 - 1j])
    problem = pml.Problem(geometry, pml.Helmholtz(), {"wall": pml.Velocity(velocity), "outer": pml.PML()})
    note = f"k = {k:.3g}, order {order}"
    return Drawn("moving strip", note, scale, problem, field, {"omega": k / scale, "tolerance": tolerance})


def sawtooth(dice: Dice) -> Drawn:
    """A periodic wall that carries some diffraction orders, of which one may graze."""
    (k, tolerance), scale, slant = dice.regime(30, 1e-8), dice.scale, dice.pick(0, dice.between(-0.3, 0.3))
    along = k * dice.pick(dice.between(-1, 1), 1 - dice.log(1e-6, 1e-2))
    tangential = along + 2 * np.pi * np.arange(-3, 2)
    normal, amplitudes = np.sqrt(k**2 - tangential**2 + 0j), dice.random.normal(size=5)
    corners = [(0, 0), (dice.between(0.2, 0.8), dice.between(0.05, 0.4)), (1, 0), (1 + slant, 0.7), (slant, 0.7)]

    def geometry(model: Any) -> None:
        points = [model.geo.addPoint(scale * x, scale * y, 0) for x, y in corners]
        sides = [model.geo.addLine(a, b) for a, b in zip(points, [*points[1:], points[0]], strict=True)]
        model.geo.addPlaneSurface([model.geo.addCurveLoop(sides)])
        model.geo.synchronize()
        for name, own in {"wall": sides[:2], "right": sides[2:3], "outer": sides[3:4], "left": sides[4:]}.items():
            model.addPhysicalGroup(1, own, name=name)

    def field(x: Array) -> Array:
        return np.exp(1j * (x[:, :1] * tangential + x[:, 1:2] * normal)) @ amplitudes

    closure = dice.pick(pml.PML(), pml.DtN())
    boundaries = {"left": pml.Periodic("right", (along / scale, 0)), "outer": closure}
    problem = pml.Problem(geometry, pml.Helmholtz(), boundaries | {"wall": pml.Dirichlet(lambda x: field(x.T / scale))})
    note = f"k = {k:.3g}, sine {along / k:.6f}, {type(closure).__name__}"
    return Drawn("periodic", note, scale, problem, field, {"omega": k / scale, "tolerance": tolerance})


FAMILIES = (half_plane, sawtooth, moving_strip, sawtooth)
