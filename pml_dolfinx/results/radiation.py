"""What leaves through the open boundary: power, far field and cross sections.

The flux of the computed field is never taken from its gradient. It is the residual of the weak form at the nodes of
the open boundary, which converges as fast as the field does.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np

from pml_dolfinx.algebra.elements import SideRule, basis, quadrature, side_rules, to_reference
from pml_dolfinx.algebra.exterior import Exterior
from pml_dolfinx.algebra.incident import Monopoles, PlaneWaves
from pml_dolfinx.algebra.loads import flux_of
from pml_dolfinx.algebra.medium import Medium
from pml_dolfinx.algebra.wave import Component, Wave
from pml_dolfinx.arrays import Array, batches, invert, norms, shown
from pml_dolfinx.meshing.coordinates import directions_in_space, from_mesh
from pml_dolfinx.meshing.grid import LAYER
from pml_dolfinx.meshing.survey import open_labels
from pml_dolfinx.model.boundaries import Impedance
from pml_dolfinx.model.errors import UndefinedError
from pml_dolfinx.model.sources import PlaneWave
from pml_dolfinx.parallel import together


def _rules(wave: Wave, labels: Any) -> Iterator[SideRule]:
    chosen = np.isin(wave.grid.labels, labels) & (wave.grid.zones != LAYER)[:, None]
    return side_rules(wave.grid, wave.degree, 1, chosen)


def _trace(component: Component, rule: SideRule) -> Array:
    return rule.values @ component.values[np.ix_(rule.cells, rule.unknowns)]


def _rim_points(wave: Wave) -> Array:
    return wave.grid.place(wave.rim[:, 0], wave.grid.shape.nodes(wave.degree)[wave.rim[:, 1], None])[:, 0]


def _around(wave: Wave) -> float:
    """Return the factor that turns an integral over the mesh into one over the body of revolution."""
    return 2 * np.pi if wave.medium.axisymmetric else 1.0


def _outflow(wave: Wave) -> float:
    """Return Im ∮ conj(u)·flux(u) for the field that was solved for."""
    own = sum(np.vdot(item.values[tuple(wave.rim.T)], item.flux).imag for item in wave.components)
    return _around(wave) * wave.comm.allreduce(own)


def _interference(wave: Wave, known: PlaneWaves | Monopoles) -> float:
    """Return Im ∮ conj(w)·flux(u) + conj(u)·flux(w), between a known field w and the solved one."""
    assert wave.exterior.coefficients is not None
    medium, total, x = wave.medium, 0.0, _rim_points(wave)
    rules = list(_rules(wave, open_labels(medium.layout)))
    for item in wave.components:
        mode = item.mode if medium.axisymmetric else None
        total += np.vdot(known.jets(x, mode)[:, :, 0], item.flux).imag
        for rule in rules:
            jets = known.jets(rule.x, mode)[..., None]
            flux = flux_of(medium, wave.exterior.coefficients, rule.x, rule.normals, jets)[..., 0]
            total += np.vdot(_trace(item, rule), flux * rule.weights[..., None]).imag
    return _around(wave) * wave.comm.allreduce(total)


def power(wave: Wave) -> float:
    """Return the power that the outgoing field carries through the open boundary."""
    if not wave.exterior.is_open:
        raise UndefinedError("No power is radiated, because the problem has no open boundary.")
    outflow = _outflow(wave)
    if (monopoles := wave.excitation.monopoles) is not None:
        assert wave.exterior.coefficients is not None
        own = wave.exterior.coefficients[0].real * monopoles.outflow() / (2 if wave.exterior.mirror else 1)
        outflow += own + _interference(wave, monopoles)
    return float(wave.medium.equation.power(wave.medium.omega) * outflow)


def far_directions(medium: Medium, exterior: Exterior, given: Any) -> Array:
    """Check that there is a far field in some directions, and return them as unit vectors in space."""
    reason = None
    if medium.equation.vector:
        reason = "elastic waves travel at two speeds; it is computed for scalar waves only"
    elif not exterior.is_open:
        reason = "the problem has no open boundary"
    elif exterior.coefficients is None:
        reason = "the medium at the open boundary is not uniform"
    elif exterior.walls and exterior.mirror is None:
        reason = "the walls that run on beyond the open boundary are not one flat rigid or soft wall"
    if reason:
        raise UndefinedError(f"There is no far field, because {reason}. Use probes instead.")
    directions = directions_in_space(given, medium.layout)
    if len(behind := np.flatnonzero(behind_wall(medium, exterior, directions))):
        raise UndefinedError(f"There is no far field along {shown(directions[behind[0]])}, which is behind the wall.")
    return directions


def behind_wall(medium: Medium, exterior: Exterior, directions: Array) -> Array:
    """Tell which directions point into the wall that bounds a half-space."""
    if exterior.mirror is None:
        return np.zeros(len(directions), dtype=bool)
    return directions @ from_mesh(exterior.mirror.normal, medium.layout) > 1e-7


def _equivalent_sources(wave: Wave) -> tuple[Array, Array]:
    """Return points in space on this rank's open boundary, and the monopole and dipole at each."""
    assert wave.exterior.coefficients is not None
    medium, rules = wave.medium, list(_rules(wave, open_labels(wave.medium.layout)))
    x = np.concatenate([_rim_points(wave), *(rule.x.reshape(-1, medium.dim) for rule in rules)])
    strengths = np.zeros((len(wave.components), len(x), 1 + medium.dim), dtype=complex)
    for row, item in zip(strengths, wave.components, strict=True):
        row[: len(wave.rim), 0] = -item.flux[:, 0] / wave.exterior.coefficients[0]
        dipoles = [
            (medium.density("load", x=rule.x)[..., 0] * _trace(item, rule)) * rule.weights[..., None] * rule.normals
            for rule in rules
        ]
        row[len(wave.rim) :, 1:] = np.concatenate([x[:0], *(dipole.reshape(-1, medium.dim) for dipole in dipoles)])
    return _revolved(wave, x, strengths) if medium.axisymmetric else (x, strengths[0])


def _revolved(wave: Wave, x: Array, strengths: Array) -> tuple[Array, Array]:
    """Sum the modes' sources at enough azimuths that the trapezoid rule around the axis is exact to rounding."""
    modes = np.array([item.mode for item in wave.components])
    phase = abs(wave.exterior.wavenumbers[0]) * x[:, 0].max(initial=0)
    count = int(abs(modes).max() + phase + 8 * phase ** (1 / 3) + 12)
    angles = 2 * np.pi * np.arange(count) / count
    turned = np.stack([np.ones(count), np.cos(angles), np.sin(angles), np.ones(count)], axis=-1)[:, None]
    summed = np.tensordot(np.exp(1j * np.outer(angles, modes)), strengths, 1) * (2 * np.pi / count)
    return (x[:, [0, 0, 1]] * turned[..., 1:]).reshape(-1, 3), (summed[..., [0, 1, 1, 2]] * turned).reshape(-1, 4)


def far_field(wave: Wave, given: Any) -> Array:
    """Return F, where the outgoing field tends to F exp(ikr)/r^((d−1)/2), by Green's representation."""
    exterior, layout = wave.exterior, wave.medium.layout
    directions = far_directions(wave.medium, exterior, given)
    k, (x, strengths) = exterior.wavenumbers[0], _equivalent_sources(wave)

    def radiated(towards: Array) -> Array:
        parts = [np.exp(-1j * k * (some @ x.T)) @ strengths for some in batches(towards, 2**21 // max(len(x), 1))]
        sums = np.concatenate([strengths[:0], *parts])
        return sums[:, 0] - 1j * k * (sums[:, 1:] * towards).sum(axis=1)

    values = radiated(directions)
    if (mirror := exterior.mirror) is not None:
        point, normal = from_mesh(np.array([mirror.point, mirror.normal]), layout)
        cosines = directions @ normal
        image = radiated(directions - 2 * np.outer(cosines, normal))
        values += mirror.sign * np.exp(-2j * k * cosines * (point @ normal)) * image
    factor = np.exp(0.25j * np.pi) / np.sqrt(8 * np.pi * k) if directions.shape[1] == 2 else 1 / (4 * np.pi)
    monopoles = wave.excitation.monopoles
    return factor * wave.comm.allreduce(values) + (monopoles.far_field(directions) if monopoles else 0)


def only_plane_wave(wave: Wave, what: str) -> tuple[Array, Array]:
    """Return the wavevector and amplitude of the plane wave, if that is all that drives the field."""
    sources, waves = wave.excitation.sources, wave.excitation.waves
    if len(sources) != 1 or not isinstance(sources[0], PlaneWave) or wave.medium.layout.driven or waves is None:
        raise UndefinedError(f"{what} defined only when one plane wave is all that drives the field.")
    if wave.single_mode is not None and (wave.excitation.off_axis or wave.single_mode):
        raise UndefinedError(f"{what} not defined for one Fourier mode of a plane wave. Leave mode out.")
    if not waves.amplitudes[0].any():
        raise UndefinedError(f"{what} not defined for a plane wave of amplitude zero.")
    return waves.wavevectors[0], waves.amplitudes[0]


def _absorbed(wave: Wave) -> float:
    """Return this rank's −Im a(u, conj u) for the total field, over lossy materials and impedance walls."""
    grid, medium, total = wave.grid, wave.medium, 0.0
    (points, weights), table = quadrature(grid.shape, wave.degree), basis(grid.shape, wave.degree)
    for region in np.unique(grid.regions).tolist():
        if region not in medium.graded and not medium.coefficients(region, grid.points[0]).imag.any():
            continue
        for cells in batches(np.flatnonzero((grid.regions == region) & (grid.zones != LAYER)), 2**15 // len(points)):
            x, jacobian = grid.map(cells, points)
            inverse, determinant = invert(jacobian)
            coefficients = medium.coefficients(region, x)
            for item in wave.components:
                jets = (to_reference(inverse) @ (table @ item.values[cells][:, None])).swapaxes(2, 3)
                jets = (jets + wave.excitation.known_jets(x, item.mode)).reshape(*x.shape[:2], -1, 1)
                loss = medium.density("volume", coefficients=coefficients, x=x, mode=item.mode).imag
                total -= np.vdot(jets * (abs(determinant) * weights)[..., None, None], loss @ jets).real
    for rule in _rules(wave, medium.layout.labels(Impedance)):
        loss = (medium.density("load", x=rule.x)[..., 0] * medium.data(rule.label, rule.x)).imag[..., 0]
        for item in wave.components:
            u = _trace(item, rule) + wave.excitation.known_jets(rule.x, item.mode)[..., 0]
            total += (loss * abs(u[..., 0]) ** 2 * rule.weights).sum()
    return _around(wave) * total


def cross_sections(wave: Wave) -> dict[str, float]:
    """Return scattering from the outgoing flux, absorption from the losses, and extinction from the interference."""
    wavevector, amplitude = only_plane_wave(wave, "Cross sections are")
    medium, exterior = wave.medium, wave.exterior
    absorbing_walls = {wall.label for wall in exterior.walls}.intersection(medium.layout.labels(Impedance))
    if absorbing_walls or not exterior.lossless:
        raise UndefinedError("Cross sections are not defined when the surroundings absorb, or carry no waves.")
    assert wave.excitation.waves is not None
    assert exterior.coefficients is not None
    wavevector = np.array([0, norms(wavevector.real)]) if medium.axisymmetric else wavevector.real
    jets = np.outer(amplitude, [1, *(1j * wavevector)])[None, None, :, :, None]
    along = (wavevector / norms(wavevector))[None, None]
    intensity = np.vdot(amplitude, flux_of(medium, exterior.coefficients, np.ones_like(along), along, jets)).imag
    with together(wave.comm):
        absorbed = _absorbed(wave)
    flows = {
        "scattering": _outflow(wave),
        "absorption": wave.comm.allreduce(absorbed),
        "extinction": -_interference(wave, wave.excitation.waves),
    }
    return {name: float(flow / intensity) for name, flow in flows.items()}
