"""Is any resonance missing or spurious? Searches seeded random problems that have closed forms.

usage: python benchmarks/resonances.py [--count 50] [--first 0]
"""

import argparse
import time
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from problems import Dice, any_outline, circle, meridian, plane
from scipy.optimize import linear_sum_assignment

import pml_dolfinx as pml
from pml_dolfinx.exact import resonances as exact

RADIUS = 0.6
LIGHT = 299_792_458.0


@dataclass(frozen=True)
class Drawn:
    """A problem, a band in units of `unit`, and determinants of ω in those units, each with its multiplicity."""

    problem: pml.Problem
    unit: float
    band: tuple[float, float]
    min_q: float
    determinants: list[tuple[Callable[[Any], Any], int]]
    mode: int | None = None


def orders(determinant: Callable[..., Any], highest: float, mode: int | None) -> list[tuple[Any, int]]:
    """Return a determinant for each order: of a disc, or of a sphere in one Fourier mode."""
    first = abs(mode or 0)
    return [(partial(determinant, n), 1 + (mode is None and n > 0)) for n in range(first, first + int(highest) + 6)]


def band_of(dice: Dice, low: float, high: float, ratio: float = 1.5) -> tuple[float, float]:
    """Return a band that starts between two frequencies."""
    start = dice.log(low, high)
    return start, start * dice.between(1.15, ratio)


def round_body(dice: Dice, physics: Any, mode: int | None, **boundaries: Any) -> pml.Problem:
    """Return a disc, or with a `mode` a sphere: the region "core" if it has a material, and else a hole."""
    outline = (any_outline(dice) if mode is None else meridian(dice))[1]
    geometry = plane(dice.scale, outline, RADIUS, core=isinstance(physics.materials, dict))
    return pml.Problem(geometry, physics, {"outer": pml.PML(), **boundaries}, axisymmetric=mode is not None)


def rod(dice: Dice, permittivity: Callable[[Any], Any], band: tuple[float, float], min_q: float) -> Drawn:
    """Return a dielectric rod in either polarisation."""
    kind, unit = dice.pick(pml.TE, pml.TM), LIGHT / dice.scale
    physics = kind({"core": pml.Dielectric(lambda omega: permittivity(omega / unit)), "air": pml.Dielectric(1)})

    def determinant(n: int, k: Any) -> Any:
        own = permittivity(k)
        return exact.penetrable(n, k * RADIUS, k * RADIUS * np.sqrt(own + 0j), 1 / own if kind is pml.TE else 1, 2)

    highest = band[1] * RADIUS * max(abs(permittivity(k)) ** 0.5 for k in band)
    return Drawn(round_body(dice, physics, None), unit, band, min_q, orders(determinant, 1.3 * highest, None))


def dielectric(dice: Dice) -> Drawn:
    """A rod, with or without loss, down to a low Q."""
    permittivity = dice.between(2, 12) + dice.pick(0, 0, 1j * dice.log(1e-4, 0.3))
    return rod(dice, lambda _: permittivity, band_of(dice, 1.5, 4), dice.between(2, 4))


def whispering_gallery(dice: Dice) -> Drawn:
    """A rod whose best modes have a Q of up to 1e8."""
    permittivity = dice.between(9, 16)
    start = dice.between(8, 14) / permittivity**0.5 / RADIUS
    return rod(dice, lambda _: permittivity, (start, 1.06 * start), dice.log(30, 1e4))


def dispersive(dice: Dice) -> Drawn:
    """A rod with a Lorentz pole above the band, or a Drude term."""
    band = band_of(dice, 2, 4)
    pole, damping = dice.pick(0, band[1] * dice.between(1.4, 2.5)), dice.log(0.003, 0.2)
    strength = 2 * pole**2 or band[0] ** 2
    return rod(dice, lambda k: 5 + strength / (pole**2 - k**2 - 1j * damping * k), band, dice.between(2, 6))


def drop(dice: Dice, speed: float, density: float, band: tuple[float, float], mode: int) -> Drawn:
    """Return a fluid sphere."""
    physics = pml.Helmholtz({"core": pml.Fluid(1500 * speed, 1000 * density), "air": pml.Fluid(1500, 1000)})

    def determinant(n: int, k: Any) -> Any:
        return exact.penetrable(n, k * RADIUS, k * RADIUS / speed, 1 / density, 3)

    found = orders(determinant, band[1] * RADIUS / min(speed, 1), mode)
    return Drawn(round_body(dice, physics, mode), 1500 / dice.scale, band, 2, found, mode)


def sphere(dice: Dice) -> Drawn:
    """A slow fluid sphere, in some Fourier mode."""
    return drop(dice, dice.between(0.3, 0.7), dice.log(0.2, 5), band_of(dice, 2, 5), dice.pick(0, 1, -2, 3))


def bubble(dice: Dice) -> Drawn:
    """A gas bubble around Minnaert's frequency."""
    speed, density = dice.between(0.15, 0.6), dice.log(1e-4, 1e-2)
    minnaert = speed * (3 * density) ** 0.5 / RADIUS
    return drop(dice, speed, density, (minnaert * dice.between(0.6, 0.9), minnaert * dice.between(1.1, 1.5)), 0)


def slab(dice: Dice) -> Drawn:
    """A slab across a duct or a periodic cell, below the first cut-off."""
    speed, density, periodic = dice.between(0.15, 0.4), dice.log(0.02, 0.3), dice.pick(False, True)
    dice.scale = float(np.clip(dice.scale, 1e-3, 1e3))  # OpenCASCADE has a fixed tolerance.

    def geometry(model: Any) -> None:
        size, occ = dice.scale, model.occ
        parts = [
            occ.addRectangle(x * size, 0, 0, length * size, 0.1 * size) for x, length in ((-0.5, 0.5), (0, 1), (1, 0.3))
        ]
        occ.fragment([(2, part) for part in parts], [])
        occ.synchronize()
        model.addPhysicalGroup(2, [parts[1]], name="core")
        model.addPhysicalGroup(2, parts[::2], name="air")
        centres = {tag: np.array(occ.getCenterOfMass(1, tag)) / size for _, tag in model.getEntities(1)}
        sides = {"outer": lambda x: abs(x[0] - 0.4) > 0.89, "low": lambda x: x[1] < 0.01, "high": lambda x: x[1] > 0.09}
        for name, holds in sides.items():
            model.addPhysicalGroup(1, [tag for tag, x in centres.items() if holds(x)], name=name)

    physics = pml.Helmholtz({"core": pml.Fluid(speed, density), "air": pml.Fluid()})
    problem = pml.Problem(geometry, physics, {"outer": pml.PML()} | ({"low": pml.Periodic("high")} if periodic else {}))
    echo = (1 - speed * density) / (1 + speed * density)
    return Drawn(
        problem, 1 / dice.scale, band_of(dice, 1, 2, 2), 2, [(lambda k: echo**2 * np.exp(2j * k / speed) - 1, 1)]
    )


def lined(dice: Dice) -> Drawn:
    """A body with a springy lining, around which surface waves run."""
    mode, resistance, stiffness = dice.pick(None, 0, 1), dice.log(1e-3, 0.1), dice.between(1, 4)
    wall = pml.Impedance(lambda omega: resistance + 1j * stiffness / (omega * dice.scale))

    def determinant(n: int, k: Any) -> Any:
        value, slope = exact.radial(n, k * RADIUS, 2 + (mode is not None), outgoing=True)
        return slope * (resistance + 1j * stiffness / k) + 1j * k * RADIUS * value

    band = band_of(dice, 2, 3)
    found = orders(determinant, 2 * band[1] ** 2 / stiffness, mode)
    return Drawn(round_body(dice, pml.Helmholtz(), mode, body=wall), 1 / dice.scale, band, 2, found, mode)


def cavity(dice: Dice) -> Drawn:
    """A closed disc without loss."""
    soft, band = dice.pick(False, True), band_of(dice, 3, 8)
    problem = pml.Problem(plane(dice.scale, circle(1)), pml.Helmholtz(), {"outer": pml.Dirichlet(0)} if soft else {})
    found = orders(lambda n, k: exact.radial(n, k, 2, outgoing=False)[not soft], band[1], None)
    return Drawn(problem, 1 / dice.scale, band, 2, found)


def solid_orders(
    ratio: float, speed: complex, highest: float, mode: int | None, load: Any = None
) -> list[tuple[Any, int]]:
    """Return the determinants of a hole, or with a `load` of a body, whose shear wave has some speed."""
    dim, hole = 2 + (mode is not None), load is None

    def spheroidal(n: int, k: Any) -> Any:
        shear = k * RADIUS / speed
        return exact.elastic(n, shear / ratio, shear, dim, hole, load and load(n, k))

    twisting = orders(lambda n, k: exact.torsional(n, k * RADIUS / speed, dim, hole), highest, mode)
    return orders(spheroidal, highest, mode) + (twisting[:1] if mode is None else twisting[mode == 0 :])


def hole(dice: Dice) -> Drawn:
    """A hole in a solid, around which Rayleigh waves run."""
    ratio, mode, band = dice.between(1.5, 2.5), dice.pick(None, None, 0, 1), band_of(dice, 3, 5, 1.4)
    physics = pml.Elasticity(pml.Solid(pressure_speed=3000 * ratio, shear_speed=3000, density=2500))
    found = solid_orders(ratio, 1, band[1], mode)
    return Drawn(round_body(dice, physics, mode), 3000 / dice.scale, band, dice.between(1.5, 2), found, mode)


def elastic_body(dice: Dice) -> Drawn:
    """A slightly lossy solid in water."""
    ratio, density, mode = dice.between(1.6, 2.5), dice.between(1.2, 8), dice.pick(None, 0, 2)
    speed, dim = dice.between(0.7, 2) * (1 - 1j * dice.log(1e-6, 1e-2)), 2 + (mode is not None)
    solid = pml.Solid(pressure_speed=1500 * speed * ratio, shear_speed=1500 * speed, density=1000 * density)
    physics = pml.Vibroacoustics({"core": solid, "air": pml.Fluid(1500, 1000)})

    def load(n: int, k: Any) -> Any:
        value, slope = exact.radial(n, k * RADIUS, dim, outgoing=True)
        return (k * RADIUS) ** 2 * value / slope / (2 * density * speed**2)

    band = band_of(dice, 3.5 * speed.real, 5 * speed.real, 1.4)
    found = solid_orders(ratio, speed, 2 * band[1], mode, load)
    for index, (determinant, count) in enumerate(found[: int(2 * band[1]) + 6]):
        # The load has poles, which would count against the zeros.
        slope = partial(lambda n, k: exact.radial(n, k * RADIUS, dim, outgoing=True)[1], index + (mode or 0))
        found[index] = (lambda k, determinant=determinant, slope=slope: determinant(k) * slope(k), count)
    return Drawn(round_body(dice, physics, mode), 1500 / dice.scale, band, dice.between(2, 5), found, mode)


FAMILIES = (dielectric, whispering_gallery, dispersive, sphere, bubble, slab, lined, cavity, hole, elastic_body)


def trial(seed: int) -> dict[str, float]:
    """Search a problem with resonances in or beside its band. Print and return its counts and its worst errors."""
    dice, family, roots = Dice(seed), FAMILIES[seed % len(FAMILIES)], np.zeros(0)
    while not len(roots):
        drawn, tolerance = family(dice), dice.log(1e-6, 1e-2)
        wider = (0.98 * drawn.band[0], 1.02 * drawn.band[1], 0.97 * drawn.min_q)
        roots = np.concatenate([exact.zeros_between(own, *wider).repeat(count) for own, count in drawn.determinants])
    start = time.process_time()
    with warnings.catch_warnings(record=True) as warned:
        warnings.simplefilter("always")
        band = np.multiply(drawn.band, drawn.unit)
        modes = drawn.problem.resonances(omega=band, min_q=drawn.min_q, tolerance=tolerance, mode=drawn.mode)
    seconds, (low, high) = time.process_time() - start, drawn.band
    found = np.array([mode.omega / drawn.unit for mode in modes], dtype=complex)
    rows, columns = linear_sum_assignment(np.sqrt(abs(found[:, None] / roots - 1)))
    errors = abs(found[rows] / roots[columns] - 1)
    lossy = found[rows].imag != 0
    q_errors = abs(found[rows][lossy].imag / roots[columns][lossy].imag - 1)
    # A resonance within its error of the band's edge may fall on either side.
    due = (low * (1 + tolerance) < roots.real) & (roots.real < high * (1 - tolerance))
    due &= 2.02 * drawn.min_q * abs(roots.imag) < roots.real
    due[columns[errors < 0.02]] = False
    estimates = np.array([mode.error_estimate for mode in modes])[rows]
    result = {
        "modes": len(modes),
        "missing": int(due.sum()),
        "spurious": len(modes) - int((errors < 0.02).sum()),
        "warned": len(warned),
        "error/tolerance": errors.max(initial=0) / tolerance,
        "error/estimate": ((errors - 1e-11) / estimates).max(initial=0),
        "Q error": q_errors.max(initial=0),
        "highest Q": max((mode.q for mode in modes if mode.q < np.inf), default=0),
        "seconds": seconds,
    }
    print(
        f"{seed} {family.__name__}, {tolerance:.0e}:", ", ".join(f"{key} {value:.3g}" for key, value in result.items())
    )
    for warning in warned:
        print("   ", warning.message)
    return result


def main() -> int:
    """Run the study. Its status is 1 if a mode is missing, spurious or outside its tolerance."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--count", type=int, default=50)
    parser.add_argument("--first", type=int, default=0)
    options = parser.parse_args()
    results = [trial(seed) for seed in range(options.first, options.first + options.count)]
    summed = ("modes", "missing", "spurious", "warned", "seconds")
    totals = {key: (sum if key in summed else max)(result[key] for result in results) for key in results[0]}
    print(f"{len(results)} problems:", ", ".join(f"{key} {value:.3g}" for key, value in totals.items()))
    return int(totals["missing"] + totals["spurious"] > 0 or totals["error/tolerance"] > 1 or totals["Q error"] > 0.01)


if __name__ == "__main__":
    raise SystemExit(main())
