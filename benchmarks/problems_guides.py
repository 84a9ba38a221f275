"""Seeded random guides: ducts between ports, and plates, strata and films whose modes run backward in a layer."""

import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
from problems import Array, Dice, Drawn, Known, plane

import pml_dolfinx as pml

sys.path.append(str(Path(__file__).parents[1] / "tests"))
import wavenumber_integrals as integrals  # The tests' own closed forms.

ENDS = {"inlet": pml.Port(), "outlet": pml.Port()}


def source_in_a_duct(dice: Dice) -> Drawn:
    """A line source between rigid or soft walls, one time in three within 1e-2 to 1e-6 of a cut-off."""
    soft, length, source = dice.pick(True, False), dice.between(0.3, 2), dice.between(0.1, 0.9)
    k = dice.pick(
        dice.log(0.3, 30), dice.log(3, 30), np.pi * dice.pick(1, 2, 5) * (1 + dice.pick(-1, 1) * dice.log(1e-6, 1e-2))
    )
    k, n = max(k, 3.3 * soft), np.arange(soft, 40)
    outline = [(0, 0, "wall", False), (length, 0, "outlet", False), (length, 1, "wall", False), (0, 1, "inlet", False)]
    boundaries = ENDS | {"wall": pml.Dirichlet() if soft else pml.Neumann()}
    point = pml.PointSource(dice.scale * np.array([0.4 * length, source]))
    problem = pml.Problem(plane(dice.scale, outline), pml.Helmholtz(), boundaries, [point])
    n = n[n * np.pi < k]
    along = np.sqrt(k**2 - (n * np.pi) ** 2)
    shapes = np.where(n, 2**0.5, 1) * (np.sin if soft else np.cos)(n * np.pi * source)
    wanted = 0.5j * shapes / along * np.exp(0.6j * along * length)
    known = {"amplitudes": Known(lambda s: s.ports["outlet"]["amplitudes"], wanted)}
    options = {"omega": k / dice.scale, "tolerance": dice.log(1e-6, 3e-2)}
    return Drawn("ports", f"source in a duct, k {k:.7g}", dice.scale, problem, None, options, known)


def _through_chamber(k: float, width: float, length: float, count: int = 400) -> Array:
    """Return the amplitudes behind a chamber of unit width, by matching modes, for its even and its odd half."""
    wide, narrow = np.pi * np.arange(round(count / width))[:, None], np.pi * np.arange(count) / width
    sizes = np.sqrt(width * np.where(wide, 2, 1) * np.where(narrow, 2, 1)) / 2
    overlaps = sizes * (np.sinc((wide - narrow) * width / np.pi) + np.sinc((wide + narrow) * width / np.pi))
    inside, outside = np.sqrt(k**2 - wide**2 + 0j), np.sqrt(k**2 - narrow**2 + 0j)
    even, odd = (
        np.linalg.solve(overlaps.T @ (end / inside * overlaps) - np.diag(1j / outside), np.eye(count)[0])
        for end in (1 / np.tan(inside * length / 2), -np.tan(inside * length / 2))
    )
    return (1j * (even - odd) / outside)[narrow < k]


def chamber(dice: Dice) -> Drawn:
    """A plane expansion chamber, whose stubs may be very short."""
    k, width, length, stub = (
        dice.log(0.2, 20),
        dice.pick(0.2, 0.25, 0.4, 0.5),
        dice.between(0.4, 2),
        dice.log(0.01, 0.5),
    )
    corners = [(length + stub, width), (length, width), (length, 1), (0, 1), (0, width)]
    outline = [(-stub, 0, "wall", False), (length + stub, 0, "outlet", False)]
    outline += [*((x, y, "wall", False) for x, y in corners), (-stub, width, "inlet", False)]
    problem = pml.Problem(plane(dice.scale, outline), pml.Helmholtz(), ENDS, [pml.PortSource("inlet")])
    amplitudes = _through_chamber(k, width, length)
    along = np.sqrt(k**2 - (np.pi * np.arange(len(amplitudes)) / width) ** 2)
    known = {
        "amplitudes": Known(lambda s: s.ports["outlet"]["amplitudes"], amplitudes * np.exp(1j * (k + along) * stub)),
        "transmission loss": Known(
            lambda s: s.transmission_loss, -10 * np.log10(abs(amplitudes) ** 2 @ along / k), True
        ),
    }
    options = {"omega": k / dice.scale, "tolerance": dice.log(2e-4, 3e-2)}  # Mode matching is good to about 1e-5.
    return Drawn("ports", f"chamber, k {k:.3g}, stub {stub:.2g}", dice.scale, problem, None, options, known)


def _strata(
    scale: float, sides: tuple[float, float], faces: list[float], open_ends: list[bool]
) -> Callable[[Any], None]:
    """Return a box of strata, counted from the top. Its top and its "base" are open, or walls."""

    def geometry(model: Any) -> None:
        geo = model.geo
        left, right = ([geo.addPoint(scale * x, scale * y, 0) for y in faces] for x in sides)
        across = [geo.addLine(a, b) for a, b in zip(left, right, strict=True)]
        down = [[geo.addLine(*side[i : i + 2]) for side in (left, right)] for i in range(len(faces) - 1)]
        loops = [geo.addCurveLoop([across[i], b, -across[i + 1], -a]) for i, (a, b) in enumerate(down)]
        surfaces = [geo.addPlaneSurface([loop]) for loop in loops]
        geo.synchronize()
        for index, surface in enumerate(surfaces):
            model.addPhysicalGroup(2, [surface], name=f"stratum {index}")
        ends = [curve for curve, is_open in zip((across[0], across[-1]), open_ends, strict=True) if is_open]
        model.addPhysicalGroup(1, [curve for pair in down for curve in pair[sides[0] == 0 :]] + ends, name="outer")
        if not open_ends[1]:
            model.addPhysicalGroup(1, [across[-1]], name="base")

    return geometry


def ground(dice: Dice) -> Drawn:
    """A force on one or two strata near a resonance in compression: free, on bedrock, or on stiff rock."""
    base, revolved, count = dice.pick("free", "bedrock", "rock"), dice.pick(False, False, True), dice.pick(1, 2)
    speeds = [dice.between(1, 1.5) for _ in range(count)] + [dice.between(4, 12)] * (base == "rock")
    poisson, loss, width = dice.between(0.15, 0.42), dice.log(0.01, 0.05), dice.log(0.5, 3)
    materials = [
        {"young": 2 * c**2 * (1 + poisson) * (1 - 1j * loss), "poisson": poisson, "density": 1} for c in speeds
    ]
    faces = [*np.linspace(0, -1, count + 1), *[dice.between(-2, -1.2)] * (base == "rock")]
    omega = np.pi * np.mean(speeds[:count]) * np.sqrt((2 - 2 * poisson) / (1 - 2 * poisson)) * dice.between(0.88, 1)
    omega *= 1 if base == "free" else dice.pick(0.5, 0.5, 1.5)
    lows = [*faces[1 : count + 1], -np.inf]
    strata = [(integrals.solid(**own, omega=omega), low) for own, low in zip(materials, lows, strict=False)]
    force = (0 if revolved else 0.4, 1)
    problem = pml.Problem(
        _strata(dice.scale, (0 if revolved else -width, width), faces, [False, base == "rock"]),
        pml.Elasticity({f"stratum {index}": pml.Solid(**own) for index, own in enumerate(materials)}),
        {"outer": pml.PML()} | ({"base": pml.Dirichlet()} if base == "bedrock" else {}),
        [pml.PointSource((0, 0), force)],
        axisymmetric=revolved,
    )
    points = dice.random.uniform((0, -1), (width, -0.3), (12, 2))
    if revolved:
        wanted = np.insert(integrals.point_force(strata, points, base == "bedrock"), 1, 0, axis=1) / dice.scale
    else:
        wanted = integrals.line_source(strata, force, points, base == "bedrock")
    known = {"probes": Known(lambda s: s.evaluate(dice.scale * points), wanted)}
    options = {"omega": omega / dice.scale, "tolerance": dice.log(1e-5, 3e-2)}
    return Drawn(
        "backward waves", f"{count} strata, {base}{', revolved' * revolved}", dice.scale, problem, None, options, known
    )


def film(dice: Dice) -> Drawn:
    """A line source on a metal film whose permittivity lies between −1 and 0."""
    metal, air, k, width = (
        dice.between(-0.9, -0.4) + 1j * dice.log(0.01, 0.05),
        1 + 0.02j,
        dice.log(0.1, 1),
        dice.between(2, 5),
    )
    materials = {f"stratum {index}": pml.Dielectric(value) for index, value in enumerate((air, metal, air))}
    geometry = _strata(dice.scale, (-width, width), [2, 0, -1, -3], [True, True])
    problem = pml.Problem(geometry, pml.TE(materials), {"outer": pml.PML()}, [pml.PointSource((0, 0))])
    points = dice.random.uniform((-width, -2), (width, -0.4), (12, 2))
    strata = [(integrals.dielectric(metal, k), -1), (integrals.dielectric(air, k), -np.inf)]
    wanted = integrals.line_source(strata, (1,), points, above=integrals.dielectric(air, k))[:, 0]
    known = {"probes": Known(lambda s: s.evaluate(dice.scale * points), wanted)}
    options = {"wavelength": 2 * np.pi / k * dice.scale, "tolerance": dice.log(1e-5, 3e-2)}
    return Drawn("backward waves", f"film of {metal:.2f}", dice.scale, problem, None, options, known)


FAMILIES = (source_in_a_duct, chamber, ground, film, ground)
