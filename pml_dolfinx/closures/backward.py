"""Finding the modes of a guide that a layer treats wrongly.

A layer keeps the modes whose phase goes out, and nature keeps those whose energy does. They differ for backward waves,
and for the evanescent modes that lean the same way. A deeper layer makes the same choice, so no reference shows it.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np

from pml_dolfinx.closures.section import Modes
from pml_dolfinx.closures.section_form import SectionForm
from pml_dolfinx.closures.stack import StackSection, spreads
from pml_dolfinx.domain.bars import Bar
from pml_dolfinx.domain.guides import Guide
from pml_dolfinx.mesh.mesh import NONE
from pml_dolfinx.physics.medium import Medium
from pml_dolfinx.support.arrays import Array, shown
from pml_dolfinx.support.frozen import frozen

_SURVEY_DEGREE, _SURVEY_ANGLE = 7, np.radians(33.0)
"""Of the first look at a stack. No layer has this angle, so what depends on the angle cannot be taken for a mode."""
_MANY_STRATA, _THIN_DEGREE = 8, 4
"""More strata than this, each far thinner than a wavelength, are first looked at with a lower degree."""
_EXTRA_DEGREES = 5
"""By which a stack's degree exceeds the mesh's, so that its error is the smaller."""
_SAME = 0.03
"""How far two stacks may differ on a wavenumber that both resolve."""
_NEGLIGIBLE = 0.03
"""The share of the tolerance that a mode may add unseen."""
_SLOW = 0.1
"""A mode is near its cut-off if its wavenumber is less than this share of the material's."""
_DAMPED = 0.1
"""The least decay per radian that counts as damping by the layer."""
_WEAK = 0.6
"""A layer is not made for waves that decay, per radian, by less than this share of what an evanescent one does."""
_ALIKE = np.radians(15.0)
"""A scalar guide has no backward modes if its stiffnesses have one phase. Within this angle they lean too little."""

_KNOWN: WeakKeyDictionary[Medium, dict[object, Any]] = WeakKeyDictionary()


@frozen
class Uncorrected:
    """A backward wave that the layer reflects: about what it adds to the relative error, and what to tell the user."""

    error: float
    cause: str


def can_run_backward(guide: Guide | Bar, medium: Medium) -> bool:
    """Rule out, at no cost, the guides of most problems."""
    samples = guide.samples()
    vector = [medium.field_in(region).equation.vector for region, _ in samples]
    stiffnesses, masses = np.concatenate([medium.coefficients(region, x)[:, -2:] for region, x in samples]).T
    unlike = abs(np.angle(stiffnesses[:, None] / stiffnesses)).max() > _ALIKE
    if isinstance(guide, Bar) or len(samples) > guide.walls.count(NONE) or medium.graded & set(guide.regions):
        return any(vector) or bool(unlike)
    # Between half-spaces alone, as on a metal, a wave runs backward only if a mass is negative too.
    return bool(unlike and masses.real.min() < 0)


def are_suspect(k: Array, lowest: float) -> Array:
    """Mark the modes that a layer may get wrong: those that lean backward, and those far slower than a wavenumber."""
    return (k.real < -0.1 * abs(k.imag)) | (abs(k) < _SLOW * lowest)


def _once[T](guide: Guide, medium: Medium, order: int, what: object, work: Callable[[], T]) -> T:
    """Do some work once for all the guides of a kind, and all the Fourier orders that share their modes."""
    kind = guide if medium.graded & set(guide.regions) else guide.kind
    key, known = (kind, None if spreads(guide, medium) else order, what), _KNOWN.setdefault(medium, {})
    if key not in known:
        known[key] = work()
    return known[key]


def _survey(guide: Guide, medium: Medium, order: int) -> Array:
    """Return the wavenumbers of the suspects."""
    sizes = np.concatenate([abs(medium.wavenumbers(*sample)).ravel() for sample in guide.samples()])
    thin = len(guide.regions) > _MANY_STRATA and np.diff(guide.heights).max() * sizes.max() < 2
    k = StackSection(guide, medium, order, _THIN_DEGREE if thin else _SURVEY_DEGREE, _SURVEY_ANGLE).modes().wavenumbers
    return k[are_suspect(k, 0 if NONE in guide.walls else float(sizes.min()))]


@frozen
class LayerCheck:
    """Judges modes by what they would add to the error.

    Attributes:
        depth: The layer's complex length.
        clearance: The least distance from a source or a scatterer to the layer.
    """

    depth: complex
    clearance: float
    tolerance: float

    @property
    def negligible(self) -> float:
        """The relative error that a mode may add unseen."""
        return _NEGLIGIBLE * self.tolerance

    def is_undamped(self, k: Array) -> Array:
        """Mark the modes that no depth of the layer would absorb. What it does to the others, the reference shows."""
        return (k * self.depth).imag < _DAMPED * abs(k * self.depth)

    def reaching(self, k: Array) -> Array:
        """Return what is left of each mode where the layer begins."""
        return np.exp(-k.imag.clip(min=0) * self.clearance)

    @property
    def fastest_decay(self) -> float:
        """The decay rate of a mode that is negligible where the layer begins."""
        return -float(np.log(self.negligible)) / max(self.clearance, 1e-300)

    def errors(self, k: Array) -> Array:
        """Return what comes back of each, or zero if that is negligible.

        One that the layer damps more weakly than it is made for counts whole, since its cells do not resolve it.
        """
        phases = k * self.depth
        weak = (k.real < 0) & (phases.imag < _WEAK * abs(phases) * self.depth.real / abs(self.depth))
        errors = self.reaching(k) * np.exp(-2 * phases.imag.clip(min=0) * ~weak)
        return errors * (errors > self.negligible)

    def suspects(self, guide: Guide, medium: Medium, order: int) -> Array:
        """Return, from a first look, the wavenumbers of the modes that reach the layer and may not be absorbed."""
        if not can_run_backward(guide, medium):
            return np.zeros(0, dtype=complex)
        k = _once(guide, medium, order, "survey", lambda: _survey(guide, medium, order))
        return k[self.reaching(k) > self.negligible]

    def stack(self, guide: Guide, medium: Medium, order: int, degree: int) -> StackSection:
        """Return a stack fine enough for a mesh of some degree, and whose half-spaces turn as the layer does."""
        angle = float(np.clip(np.angle(self.depth), np.radians(45.0), np.radians(75.0)))
        return StackSection(guide, medium, order, max(degree + _EXTRA_DEGREES, _SURVEY_DEGREE + 2), angle)

    def confirmed(self, stack: StackSection, suspects: Array) -> Modes:
        """Return those suspects that a finer stack has too, and that matter."""
        guide, medium, what = stack.guide, stack.medium, (stack.degree, stack.angle, suspects.tobytes())

        def found() -> tuple[Array, Modes]:
            modes, least = stack.modes(near=suspects), _SLOW / np.ptp(guide.heights)
            misses = abs(modes.wavenumbers[:, None] ** 2 - suspects**2) / (abs(suspects) ** 2 + least**2)
            return guide.axis, modes[misses.min(axis=1) < 2 * _SAME]

        axis, modes = found() if medium.dim == 3 else _once(guide, medium, stack.order, what, found)
        if axis @ guide.axis < 0:
            mirror = SectionForm(medium, stack.order).mirror(axis)
            modes = replace(modes, shapes=mirror @ modes.shapes, fluxes=mirror @ modes.fluxes)
        return modes[self.errors(modes.wavenumbers) > 0]

    def uncorrected(self, guide: Guide, medium: Medium, modes: Modes, obstacle: str) -> Uncorrected | None:
        """Return what comes of leaving some modes as they are."""
        k = modes.wavenumbers
        errors = self.errors(k) * self.is_undamped(k)
        if not errors.any():
            return None
        names = ", ".join(dict.fromkeys(repr(medium.tags.region_name(region)) for region in guide.regions))
        kind = "a backward wave" if modes.travels[errors.argmax()] else "a backward evanescent wave"
        return Uncorrected(
            float(errors.max()),
            f"{kind} runs through {names} and the open boundary near {shown(guide.outline[len(guide.outline) // 2])}, "
            f"and the layer reflects it. {obstacle}",
        )
