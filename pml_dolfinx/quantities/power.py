"""What leaves through the open boundary: power and cross sections.

The flux of the computed field is never taken from its gradient. It is the residual of the weak form at the nodes of
the open boundary, which converges as fast as the field does.
"""

from collections.abc import Iterator
from functools import partial
from itertools import product

import numpy as np

from pml_dolfinx.domain.summary import open_tags
from pml_dolfinx.errors import UndefinedError
from pml_dolfinx.fem.discrete_field import DiscreteField, FourierMode
from pml_dolfinx.fem.facet_terms import conditions_on
from pml_dolfinx.fem.quadrature import FacetRule, basis, facet_rules, on_nodes, quadrature, to_reference
from pml_dolfinx.mesh.mesh import LAYER
from pml_dolfinx.model.sources import PlaneWave
from pml_dolfinx.physics.background import Background, UniformBackground
from pml_dolfinx.physics.incident import KnownField, PlaneWaves
from pml_dolfinx.physics.medium import flux_of
from pml_dolfinx.quantities.derived import stress_of
from pml_dolfinx.quantities.far_field import equivalent_sources, open_points, radiated, radiating, rules_on, trace
from pml_dolfinx.quantities.ports import port_outflow
from pml_dolfinx.support.arrays import Array, batches, groups, invert, norms
from pml_dolfinx.support.parallel import together
from pml_dolfinx.support.recent import Recent

_GEOMETRY = Recent(owners=2, keys=4)
"""That of the cells with losses, which a sweep integrates over at every frequency."""


def _flux_integral(discrete: DiscreteField) -> complex:
    """Return ∮ conj(u)·flux(u) for the field that was solved for. Its imaginary part is what flows out."""
    return discrete.coordinates.turn * discrete.comm.allreduce(discrete.flux_integral())


def _by_far_field(discrete: DiscreteField, integral: complex) -> float | None:
    """Return the outflow from the far field, where the flux would magnify the layer's error. Otherwise return None.

    Near a small body or a point source, far more energy swings to and fro than leaves. None of it is in the far field.
    """
    if discrete.background.why_no_far_field() or not (background := radiating(discrete.background)).lossless:
        return None
    phase = background.wavenumbers[0].real * background.reach
    near_source = discrete.comm.allreduce(int(discrete.balls.contain(open_points(discrete)).any()))
    affordable = background.wavenumbers.real.max() * background.reach < (
        2000 if discrete.coordinates.space_dim == 2 else 40
    )
    return (
        radiated(discrete, phase)
        if (abs(integral.real) > 2 * abs(integral.imag) or near_source) and affordable
        else None
    )


def _by_patch(known: KnownField, x: Array, mode: int, patches: Array) -> Array:
    """Return the jets of a known field at points whose first axis runs along `patches`."""
    order = np.argsort(np.argsort(patches, kind="stable"))
    return np.concatenate([known.jets(x[rows], mode, patch) for patch, rows in groups(patches)])[order]


def _known_on_open_boundary(
    discrete: DiscreteField, known: KnownField
) -> Iterator[tuple[FourierMode, FacetRule, slice, Array, Array]]:
    """Yield for each mode and rule the slots there, a known field, and its weighted flux times the rule's weights."""
    medium = discrete.medium
    for mode, rule in product(discrete.modes, rules_on(discrete, open_tags(medium.tags))):
        field, patches = medium.field_in(rule.region), discrete.patches[rule.cells]
        coefficients = discrete.background.coefficients_in(patches[0])
        jets = _by_patch(known, rule.x, mode.number, patches)[:, :, field.slots]
        pointwise = medium.pointwise(field.equation, "volume", coefficients=coefficients, x=rule.x, mode=mode.number)
        flux = flux_of(pointwise, rule.normals, jets[..., None])[..., 0] * medium.row_weights[field.slots]
        yield mode, rule, field.slots, jets[..., 0], flux * rule.weights[..., None]


def _with_plane_waves(discrete: DiscreteField, waves: PlaneWaves) -> float:
    """Return the interference with plane waves in a uniform medium. In space, they need not be split into modes."""
    background = radiating(discrete.background)
    field, rows = background.field, np.column_stack([np.ones(len(waves.wavevectors)), 1j * waves.wavevectors])
    y, _, flux, jumps = equivalent_sources(discrete, field, float(abs(background.wavenumbers).max()))
    conjugates = np.exp(1j * (waves.wavevectors @ y.T)).conj()
    stresses = stress_of(field, background.coefficients, waves.amplitudes[:, :, None] * rows[:, None])
    total = np.vdot(waves.amplitudes, conjugates @ flux) + np.vdot(np.tensordot(conjugates, jumps, 1), stresses)
    return discrete.comm.allreduce(float((total * discrete.medium.row_weights[field.slots.start]).imag))


def _interference(discrete: DiscreteField, known: KnownField) -> float:
    """Return Im ∮ conj(w)·flux(u) + conj(u)·flux(w), between a known field w and the solved one."""
    if isinstance(known, PlaneWaves) and not discrete.background.why_no_far_field():
        return _with_plane_waves(discrete, known)
    total, x, patches = 0.0, open_points(discrete), discrete.patches[discrete.open_nodes[:, 0]]
    for mode in discrete.modes if len(x) else ():
        values = _by_patch(known, x, mode.number, patches)[:, :, 0]
        total += np.vdot(values, mode.flux * discrete.medium.row_weights).imag
    for mode, rule, slots, _, flux in _known_on_open_boundary(discrete, known):
        total += np.vdot(trace(mode, rule, slots), flux).imag
    return discrete.coordinates.turn * discrete.comm.allreduce(total)


def _own_outflow(discrete: DiscreteField, background: Background, known: KnownField) -> float:
    """Return Im ∮ conj(w)·flux(w) of a known field. It is zero unless it runs along walls with a step between them."""
    if not isinstance(background, UniformBackground) or not background.walls or background.mirror is not None:
        return 0.0
    total = sum(np.vdot(values, flux).imag for *_, values, flux in _known_on_open_boundary(discrete, known))
    return discrete.coordinates.turn * discrete.comm.allreduce(total)


def outflow(discrete: DiscreteField) -> float:
    """Return Im ∮ conj(u)·flux(u) over the open boundary, for the outgoing field u."""
    integral = _flux_integral(discrete)
    if (by_far_field := _by_far_field(discrete, integral)) is not None:
        return by_far_field
    if (monopoles := discrete.excitation.monopoles) is None:
        return integral.imag
    background = radiating(discrete.background)
    own = background.coefficients[0].real * monopoles.outflow() / len(background.images)
    return float(integral.imag + own + _interference(discrete, monopoles))


def power(discrete: DiscreteField) -> float:
    """Return the power that the outgoing field carries through the open boundary."""
    if not discrete.background.is_open:
        raise UndefinedError("No power is radiated, because the problem has no open boundary.")
    medium = discrete.medium
    return float(medium.fields[0].equation.power(medium.omega).real * outflow(discrete))


def only_plane_wave(discrete: DiscreteField, what: str) -> PlaneWaves:
    """Return plane waves of which the first is the one that comes in, if that is all that drives the field."""
    excitation = discrete.excitation
    if len(excitation.sources) != 1 or not isinstance(excitation.sources[0], PlaneWave) or discrete.tags.driven:
        raise UndefinedError(f"{what} defined only when one plane wave is all that drives the field.")
    if excitation.mode is not None and (excitation.off_axis or excitation.mode):
        raise UndefinedError(f"{what} not defined for one Fourier mode of a plane wave. Leave mode out.")
    waves = excitation.incident[0].incoming
    if not waves.amplitudes[0].any():
        raise UndefinedError(f"{what} not defined for a plane wave of amplitude zero.")
    return waves


def _absorbed(discrete: DiscreteField) -> float:
    """Return this rank's −Im a(u, conj u) over lossy materials and impedance walls, for the total field u.

    No term cancels another, so the faintest loss is as accurate as the field is there.
    """
    mesh, medium, known, total = discrete.mesh, discrete.medium, discrete.excitation.known_jets, 0.0
    (points, weights), table = quadrature(mesh.cell_type, discrete.degree), basis(mesh.cell_type, discrete.degree)
    inner = mesh.cell_tags != LAYER

    def geometry(cells: Array) -> tuple[Array, Array, Array]:
        x, jacobian = mesh.map(cells, points)
        inverse, determinant = invert(jacobian)
        return x, to_reference(inverse), (abs(determinant) * weights)[..., None]

    for region in np.unique(mesh.regions).tolist():
        if region not in medium.graded and not medium.coefficients(region, mesh.points[0]).imag.any():
            continue
        field = medium.field_in(region)
        for cells in batches(np.flatnonzero((mesh.regions == region) & inner), 2**15 // len(points)):
            x, back, measure = _GEOMETRY.get(mesh, (discrete.degree, cells.tobytes()), partial(geometry, cells))
            losses, patches = medium.coefficients(region, x).imag, discrete.patches[cells]
            for mode in discrete.modes:
                on_reference = on_nodes(table.reshape(-1, table.shape[2]), mode.values[cells, :, field.slots, None])
                on_reference = on_reference.reshape(*back.shape[:3], -1)
                jets = known(x, mode.number, patches)[:, :, field.slots]
                for row in range(back.shape[3]):
                    jets += on_reference[:, :, row, :, None] * back[:, :, None, :, row]
                loss = medium.pointwise(field.equation, "volume", coefficients=losses, x=x, mode=mode.number)
                flat = jets.reshape(*x.shape[:2], -1)
                lost = flat @ loss[0, 0].T if loss.shape[:2] == (1, 1) else (loss @ flat[..., None])[..., 0]
                total -= np.vdot(flat, lost * measure).real * medium.row_weights[field.slots.start].real
    for chosen, field, terms in conditions_on(mesh, medium):
        for rule in facet_rules(mesh, discrete.degree, chosen & inner[:, None]) if terms.admittance else ():
            assert terms.admittance is not None
            loss = (medium.pointwise(field.equation, "load", x=rule.x)[..., 0] * terms.admittance(rule.x)).imag
            for mode in discrete.modes:
                jets = known(rule.x, mode.number, discrete.patches[rule.cells])
                u = trace(mode, rule, field.slots) + jets[:, :, field.slots, 0]
                total += (loss * abs(u) ** 2 * rule.weights[..., None]).sum()
    return discrete.coordinates.turn * total


def _intensity(background: Background, wavevector: Array, amplitude: Array) -> float:
    """Return Im conj(u)·flux of a plane wave, from the same wave turned to travel along the last axis."""
    medium, along = background.medium, wavevector.real / norms(wavevector.real)
    field, coefficients = background.medium_towards(-along)
    turned = amplitude.copy()
    if field.equation.vector:
        turned[:], turned[-1] = 0, amplitude @ along
        turned[0] = np.linalg.norm(amplitude - turned[-1] * along)
    jets = np.zeros((len(turned), 1 + medium.dim, 1), dtype=complex)
    jets[:, -1, 0] = 1j * norms(wavevector.real) * turned
    pointwise = medium.pointwise(field.equation, "volume", coefficients=coefficients, x=np.ones(medium.dim))
    flux = flux_of(pointwise, np.eye(medium.dim)[-1], jets)[:, 0]
    return float(np.vdot(turned, flux * medium.row_weights[field.slots]).imag)


def cross_sections(discrete: DiscreteField) -> dict[str, float]:
    """Return scattering from the outgoing flux, absorption from losses and ports, and extinction from interference."""
    waves, background = only_plane_wave(discrete, "Cross sections are"), discrete.background
    if reason := background.why_no_cross_sections():
        raise UndefinedError(f"Cross sections are not defined when {reason}.")
    with together(discrete.comm):
        absorbed = _absorbed(discrete)
    absorbed, scattered = discrete.comm.allreduce(absorbed) + port_outflow(discrete), outflow(discrete)
    (response,) = discrete.excitation.incident
    taken = -_interference(discrete, response) - _own_outflow(discrete, background, response)
    flows = {
        "scattering": scattered,
        "absorption": absorbed,
        # What the layer wrongly takes or gives is in the interference too.
        "extinction": taken + scattered - _flux_integral(discrete).imag,
    }
    intensity = _intensity(background, waves.wavevectors[0], waves.amplitudes[0])
    return {name: float(flow / intensity) for name, flow in flows.items()}
