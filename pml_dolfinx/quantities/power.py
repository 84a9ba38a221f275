"""What leaves through the open boundary: power and cross sections.

The flux of the computed field is never taken from its gradient. It is the residual of the weak form at the nodes of
the open boundary, which converges as fast as the field does.
"""

import warnings
from itertools import product

import numpy as np

from pml_dolfinx.domain.summary import open_tags
from pml_dolfinx.errors import AccuracyWarning, UndefinedError
from pml_dolfinx.fem.assembly import basis, quadrature, to_reference
from pml_dolfinx.fem.discrete_field import DiscreteField
from pml_dolfinx.fem.loads import flux_of
from pml_dolfinx.mesh.mesh import LAYER
from pml_dolfinx.model.boundaries import Impedance
from pml_dolfinx.model.sources import PlaneWave
from pml_dolfinx.physics.incident import Monopoles, PlaneWaves
from pml_dolfinx.quantities.far_field import open_points, radiated, rules_on, trace, why_none
from pml_dolfinx.support.arrays import Array, batches, invert, norms
from pml_dolfinx.support.parallel import together


def _around(wave: DiscreteField) -> float:
    """Return the factor that turns an integral over the mesh into one over the body of revolution."""
    return 2 * np.pi if wave.medium.axisymmetric else 1.0


def _flux_integral(wave: DiscreteField) -> complex:
    """Return ∮ conj(u)·flux(u) for the field that was solved for. Its imaginary part is what flows out."""
    return _around(wave) * wave.comm.allreduce(wave.flux_integral())


def _by_far_field(wave: DiscreteField, integral: complex) -> float | None:
    """Return the outflow from the far field, where the flux would magnify the layer's error. Otherwise return None.

    Near a small body or a point source, far more energy swings to and fro than leaves. None of it is in the far field.
    """
    if why_none(wave.medium, wave.exterior) or not wave.exterior.lossless:
        return None
    phase = wave.exterior.wavenumbers[0].real * wave.exterior.reach
    reactive = abs(integral.real) > 2 * abs(integral.imag) or wave.comm.allreduce(
        int(wave.balls.hold(open_points(wave)).any())
    )
    affordable = phase < (2000 if wave.medium.dim == 2 and not wave.medium.axisymmetric else 40)
    return radiated(wave, phase) if reactive and affordable else None


def _checked(wave: DiscreteField, outflow: float, tolerance: float) -> float:
    """Return an outflow that comes from the flux, with a warning if the reference's differs from it."""
    if wave.flux_error is not None and (error := wave.flux_error * _around(wave)) > 4 * tolerance * abs(outflow):
        warnings.warn(
            f"At omega = {wave.medium.omega:g} the radiated power is a small part of the flux through the open "
            f"boundary, and may be off by {error / max(abs(outflow), 1e-300):.1e} of itself. If you need it, tighten "
            "the tolerance.",
            AccuracyWarning,
            stacklevel=5,
        )
    return outflow


def _interference(wave: DiscreteField, known: PlaneWaves | Monopoles) -> float:
    """Return Im ∮ conj(w)·flux(u) + conj(u)·flux(w), between a known field w and the solved one."""
    assert wave.exterior.coefficients is not None
    medium, total, x = wave.medium, 0.0, open_points(wave)
    rules = list(rules_on(wave, open_tags(medium.tags)))
    for item in wave.components:
        mode = item.mode if medium.axisymmetric else None
        total += np.vdot(known.jets(x, mode)[:, :, 0], item.flux).imag
        for rule in rules:
            jets = known.jets(rule.x, mode)[..., None]
            flux = flux_of(medium, wave.exterior.coefficients, rule.x, rule.normals, jets)[..., 0]
            total += np.vdot(trace(item, rule), flux * rule.weights[..., None]).imag
    return _around(wave) * wave.comm.allreduce(total)


def _own_outflow(wave: DiscreteField, known: PlaneWaves) -> float:
    """Return Im ∮ conj(w)·flux(w) of a known field. It is zero unless it runs along walls with a step between them."""
    medium, exterior, total = wave.medium, wave.exterior, 0.0
    if not exterior.walls or exterior.flat is not None:
        return total
    for item, rule in product(wave.components, rules_on(wave, open_tags(medium.tags))):
        jets = known.jets(rule.x, item.mode if medium.axisymmetric else None)
        flux = flux_of(medium, exterior.coefficients, rule.x, rule.normals, jets[..., None])[..., 0]
        total += np.vdot(jets[..., 0], flux * rule.weights[..., None]).imag
    return _around(wave) * wave.comm.allreduce(total)


def power(wave: DiscreteField, tolerance: float) -> float:
    """Return the power that the outgoing field carries through the open boundary."""
    if not wave.exterior.is_open:
        raise UndefinedError("No power is radiated, because the problem has no open boundary.")
    integral = _flux_integral(wave)
    if (outflow := _by_far_field(wave, integral)) is None:
        outflow = integral.imag
        if (monopoles := wave.excitation.monopoles) is not None:
            assert wave.exterior.coefficients is not None
            own = wave.exterior.coefficients[0].real * monopoles.outflow() / (2 if wave.exterior.mirror else 1)
            outflow += own + _interference(wave, monopoles)
        outflow = _checked(wave, outflow, tolerance)
    return float(wave.medium.equation.power(wave.medium.omega) * outflow)


def only_plane_wave(wave: DiscreteField, what: str) -> tuple[Array, Array]:
    """Return the wavevector and amplitude of the plane wave, if that is all that drives the field."""
    sources, waves = wave.excitation.sources, wave.excitation.waves
    if len(sources) != 1 or not isinstance(sources[0], PlaneWave) or wave.medium.tags.driven or waves is None:
        raise UndefinedError(f"{what} defined only when one plane wave is all that drives the field.")
    if wave.single_mode is not None and (wave.excitation.off_axis or wave.single_mode):
        raise UndefinedError(f"{what} not defined for one Fourier mode of a plane wave. Leave mode out.")
    if not waves.amplitudes[0].any():
        raise UndefinedError(f"{what} not defined for a plane wave of amplitude zero.")
    return waves.wavevectors[0], waves.amplitudes[0]


def _absorbed(wave: DiscreteField) -> Array:
    """Return this rank's −Im a(u, conj v) over lossy materials and impedance walls, for the total field u.

    The first of two figures has v = u, and the second its interpolant. In a stiff body the first also counts what the
    mesh misses of the incident wave, times the contrast. The weak form makes the second blind to that.
    """
    mesh, medium, total = wave.mesh, wave.medium, np.zeros(2)
    (points, weights), table = quadrature(mesh.cell_type, wave.degree), basis(mesh.cell_type, wave.degree)
    for region in np.unique(mesh.regions).tolist():
        if region not in medium.graded and not medium.coefficients(region, mesh.points[0]).imag.any():
            continue
        for cells in batches(
            np.flatnonzero((mesh.regions == region) & (mesh.cell_tags != LAYER)), 2**15 // len(points)
        ):
            x, jacobian = mesh.map(cells, points)
            inverse, determinant = invert(jacobian)
            coefficients = medium.coefficients(region, x)
            nodes, known = mesh.place(cells, mesh.cell_type.nodes(wave.degree)), wave.excitation.known_jets
            for item in wave.components:
                solved, interpolant = (
                    (to_reference(inverse) @ (table @ values[:, None])).swapaxes(2, 3)
                    for values in (item.values[cells], item.values[cells] + known(nodes, item.mode)[..., 0])
                )
                jets = solved + known(x, item.mode)
                loss = medium.density("volume", coefficients=coefficients, x=x, mode=item.mode).imag
                lost = loss @ jets.reshape(*x.shape[:2], -1, 1) * (abs(determinant) * weights)[..., None, None]
                total -= [np.vdot(jets, lost).real, np.vdot(interpolant, lost).real]
    for rule in rules_on(wave, medium.tags.facet_tags(Impedance)):
        loss = (medium.density("load", x=rule.x)[..., 0] * medium.data(rule.facet_tag, rule.x)).imag[..., 0]
        for item in wave.components:
            u = trace(item, rule) + wave.excitation.known_jets(rule.x, item.mode)[..., 0]
            total += (loss * abs(u[..., 0]) ** 2 * rule.weights).sum()
    return _around(wave) * total


def cross_sections(wave: DiscreteField, tolerance: float) -> dict[str, float]:
    """Return scattering from the outgoing flux, absorption from the losses, and extinction from the interference."""
    wavevector, amplitude = only_plane_wave(wave, "Cross sections are")
    medium, exterior = wave.medium, wave.exterior
    absorbing_walls = {wall.facet_tag for wall in exterior.walls}.intersection(medium.tags.facet_tags(Impedance))
    if absorbing_walls or not exterior.lossless:
        raise UndefinedError("Cross sections are not defined when the surroundings absorb, or carry no waves.")
    assert wave.excitation.waves is not None
    assert exterior.coefficients is not None
    wavevector = np.array([0, norms(wavevector.real)]) if medium.axisymmetric else wavevector.real
    jets = np.outer(amplitude, [1, *(1j * wavevector)])[None, None, :, :, None]
    along = (wavevector / norms(wavevector))[None, None]
    intensity = np.vdot(amplitude, flux_of(medium, exterior.coefficients, np.ones_like(along), along, jets)).imag
    with together(wave.comm):
        shares = _absorbed(wave)
    absorbed, tested = wave.comm.allreduce(shares)
    if abs(absorbed - tested) > tolerance * abs(absorbed):
        absorbed = tested if tested * absorbed > 0 else 0.0
    integral = _flux_integral(wave)
    if (scattered := _by_far_field(wave, integral)) is None:
        scattered = _checked(wave, integral.imag, tolerance)
    taken = -_interference(wave, wave.excitation.waves) - _own_outflow(wave, wave.excitation.waves)
    flows = {
        "scattering": scattered,
        "absorption": absorbed,
        # What the layer wrongly takes or gives is in the interference too.
        "extinction": taken + scattered - integral.imag,
    }
    return {name: float(flow / intensity) for name, flow in flows.items()}
