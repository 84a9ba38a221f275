"""The error of any function of a field, from its values on the solution, the reference and the reference's variants."""

import warnings
from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import cached_property, partial
from typing import Any

import numpy as np

from pml_dolfinx.adapt.estimate import SAFETY, UNSEEN
from pml_dolfinx.adapt.readings import Readings, quarter_turned, with_local_error, without_symmetry
from pml_dolfinx.adapt.reference import CORNERS, GEOMETRY, LAYER, MESH, MODES, Reference
from pml_dolfinx.errors import InputError
from pml_dolfinx.fem.discrete_field import DiscreteField
from pml_dolfinx.quantities import levels, probes
from pml_dolfinx.support.arrays import Array
from pml_dolfinx.support.frozen import frozen

Goal = Callable[[DiscreteField], Any]
"""Gives a number, an array, or a dictionary or tuple of those. It is collective."""

Path = tuple[Any, ...]
"""The keys that lead to one array of what a goal gives."""

UNRESOLVED = 0.1
"""With a relative error above this, a value may be zero."""

_ZERO = {2: 1e-7, 3: 1e-4}
"""By the mesh's dimension, the share of its natural size below which a value that is not resolved counts as zero. A
mesh breaks every symmetry, so only refining tells a zero from a near null. These are as deep as is affordable."""

_FEW_ENTRIES = 9
"""As many as the stress at one point has. In a longer array the chance that all entries agree falls off."""

_LAYER_LEFT = 0.35
"""The share of a layer's error that the reference has too in 3D, where a better layer is dear."""


def _walk(value: Any, visit: Callable[[Path, Array], Any], path: Path = ()) -> Any:
    """Return dictionaries and tuples like those of a value, with what `visit` makes of each array in them."""
    if isinstance(value, Mapping):
        return {key: _walk(item, visit, (*path, key)) for key, item in value.items()}
    try:
        array = None if isinstance(value, tuple) else np.asarray(() if value is None else value)
    except ValueError:
        array = None
    if array is not None and array.dtype.kind in "biufc":
        return visit(path, array.astype(complex).ravel())
    if not isinstance(value, list | tuple):
        raise InputError(
            f"A goal, or a function whose error is wanted, must return numbers, not {value!r:.60}. Return a number, an "
            "array, or a dictionary or tuple of those."
        )
    return tuple(_walk(item, visit, (*path, index)) for index, item in enumerate(value))


def _lengths(rows: Array) -> Array:
    return np.hypot.reduce(abs(rows), axis=1, initial=0.0)


@frozen(eq=False)
class GoalError:
    """The error of one array. Each attribute has one entry, or one for each level in dB, as an amplitude.

    Attributes:
        name: What messages call it.
        size: The norm of the array.
        absolute: The norm of its error.
        unseen: What of that is allowed for the reference's own error.
        allowed: The error that meets the tolerance, or that shows the array to be zero.
        causes: The error by its cause.
    """

    name: str
    size: Array
    absolute: Array
    unseen: Array
    allowed: Array
    causes: Mapping[str, Array]

    @property
    def relative(self) -> float:
        """The relative error. It is about 1 if no digit is right."""
        return float(np.minimum(self.absolute / np.maximum(self.size, 1e-300), 1).max(initial=0))

    def excess(self, errors: Array | None = None) -> float:
        """Return its error, or some other, as a multiple of what is allowed."""
        errors = self.absolute if errors is None else errors
        with np.errstate(over="ignore"):
            return float(np.minimum(errors / np.maximum(self.allowed, 1e-300), 1e30).max(initial=0))


@frozen(eq=False)
class GoalErrors:
    """The errors of all the arrays that a goal gives.

    Attributes:
        arrays: The error of each.
        value: What the goal gave for the solution.
    """

    arrays: Mapping[Path, GoalError]
    value: Any

    def relative(self, least: float = 0.0) -> Any:
        """Return the relative errors, in dictionaries and tuples like the value's. Only a zero's is below `least`."""
        return _walk(self.value, lambda path, array: max(self.arrays[path].relative, least * bool(array.any())))

    def excess(self, latest: "GoalErrors | None" = None) -> float:
        """Return the largest error as a multiple of what is allowed, or of what a later round allows. 1 meets it."""
        allowed = (latest or self).arrays
        return max((allowed[path].excess(own.absolute) for path, own in self.arrays.items()), default=0.0)

    def causes(self, latest: "GoalErrors") -> dict[str, float]:
        """Return the same by cause, for the arrays that are missed in a round that may be later."""
        causes: dict[str, float] = {}
        for path, missed in latest.arrays.items():
            for cause, errors in self.arrays[path].causes.items() if missed.excess() > 1 else ():
                causes[cause] = max(causes.get(cause, 0.0), missed.excess(errors))
        return causes


class Evaluation:
    """A goal's arrays on a solution and on its reference. Making it, and every method, is collective."""

    def __init__(self, goal: Goal, discrete: DiscreteField, reference: Reference) -> None:
        self._goal, self.reference, self._degree = goal, reference, discrete.degree
        with levels.noting() as noted:
            self._value = self._quietly(discrete)
        self._levels: dict[Path, Array] = {}
        _walk(self._value, lambda path, array: self._levels.setdefault(path, np.isin(array, noted)))
        self._has_probes = False
        with probes.changed_by(self._note_probe):
            self._solved, self._better = self._rows(self._value), self._rows(self._quietly(reference.discrete))

    def _note_probe(self, discrete: DiscreteField, _: Array) -> DiscreteField:
        self._has_probes = True
        return discrete

    def _quietly(self, discrete: DiscreteField) -> Any:
        """Evaluate the goal. Whatever it warns of, it does again when the user evaluates it."""
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            return self._goal(discrete)

    def _rows(self, value: Any) -> dict[Path, Array]:
        """Return each array as rows that count on their own: one row, or one for each level."""
        arrays: dict[Path, Array] = {}
        _walk(value, arrays.setdefault)
        if {path: len(item) for path, item in arrays.items()} != {
            path: len(item) for path, item in self._levels.items()
        }:
            raise InputError(
                "A goal, or a function whose error is wanted, returned other keys or another count of numbers for the "
                "reference than for the solution. Make it return the same for any field."
            )
        for path, array in arrays.items():
            if (in_decibels := self._levels[path]).any():
                array[in_decibels] = 10 ** (array[in_decibels].real.clip(max=6000) / 20)
            if not np.isfinite(array).all():
                raise InputError(f"There is no error for {_name(path)}, which is not finite. Check how it is computed.")
            arrays[path] = array[:, None] if in_decibels.any() else array[None]
        return arrays

    @cached_property
    def readings(self) -> Readings:
        """What the goal reads of the reference."""
        return Readings.of(self._quietly, self.reference.discrete)

    @cached_property
    def _real(self) -> list[Path]:
        """The arrays of real numbers, such as levels and powers. They feel only one phase of an error of the field."""
        return [path for path, rows in self._better.items() if rows.any() and not rows.imag.any()]

    @cached_property
    def _layer_out_of_phase(self) -> dict[Path, Array]:
        """What the reference's layer may do to real arrays. Its error need not have the phase of the solution's."""
        reference = self.reference
        if not (reference.discrete.dim == 3 and LAYER in reference.variants and self._real):
            return {}
        effects = self.effects(quarter_turned(reference.discrete, reference.variants[LAYER]))
        return {path: _LAYER_LEFT * effects[path] for path in self._real}

    def _changes(self, variant: DiscreteField) -> dict[Path, Array]:
        return {path: self._better[path] - rows for path, rows in self._rows(self._quietly(variant)).items()}

    def effects(self, variant: DiscreteField) -> dict[Path, Array]:
        """Return how far each array of another field is from the reference's."""
        return {path: _lengths(rows) for path, rows in self._changes(variant).items()}

    @cached_property
    def local_errors(self) -> dict[Path, Array]:
        """What the reference's own error at the probes does to each array.

        At one point that error can be as large as the solution's, and can hide it. For real arrays it is tried in
        both phases.
        """

        def effects(phase: complex) -> dict[Path, Array]:
            with probes.changed_by(partial(with_local_error, self._degree, phase)):
                return self.effects(self.reference.discrete)

        if not self._has_probes:
            return dict.fromkeys(self._better, np.zeros(1))
        found = effects(1)
        if real := [path for path in self._real if found[path].any()]:
            turned = effects(1j)
            found |= {path: np.hypot(found[path], turned[path]) for path in real}
        counts = {path: max(rows.shape[1], _FEW_ENTRIES) for path, rows in self._better.items()}
        return {path: effect * np.sqrt(_FEW_ENTRIES / counts[path]) for path, effect in found.items()}

    def _likely_unseen(self) -> dict[Path, Array]:
        """Return the errors of the reference that its variants do not show."""
        return {
            path: local + SAFETY * self.reference.unseen * _lengths(self._better[path] - self._solved[path])
            for path, local in self.local_errors.items()
        }

    def errors(self, tolerance: float, like: GoalErrors | None = None) -> GoalErrors:
        """Return the error of each array. See `goal_errors`."""
        variants = self.reference.variants
        changes = {cause: self._changes(item) for cause, item in variants.items() if cause != GEOMETRY}
        hidden = self._likely_unseen() if like is None else dict.fromkeys(self._solved, np.zeros(1))
        errors = {path: self._error(path, changes, hidden[path], tolerance) for path in self._solved}
        for path, error in errors.items() if like else ():
            if like and (near := like.arrays.get(path)) is not None and near.unseen.shape == error.unseen.shape:
                unseen = np.maximum(error.unseen, near.unseen)
                errors[path] = replace(error, absolute=error.absolute - error.unseen + unseen, unseen=unseen)
        if any(error.excess() > 1 and error.relative > UNRESOLVED for error in errors.values()):
            natural = self.effects(without_symmetry(self.reference.discrete, self.readings))
            depth = min(_ZERO[self.reference.discrete.dim], tolerance / 10)
            for path, error in errors.items():
                zero = depth * natural[path] * (error.absolute > UNRESOLVED * error.size)
                errors[path] = replace(error, allowed=np.maximum(error.allowed, zero))
        if GEOMETRY in variants and any(error.excess() > 1 for error in errors.values()):
            changes[GEOMETRY] = self._changes(variants[GEOMETRY])
            for path, error in errors.items():
                # Moving the open boundary changes the variant, but not the goal. So it is blamed only if it explains.
                causes = self._error(path, changes, hidden[path], tolerance).causes
                explains = causes[MESH] < error.causes[MESH]
                blame = {MESH: np.minimum(causes[MESH], error.causes[MESH]), GEOMETRY: causes[GEOMETRY] * explains}
                errors[path] = replace(error, causes={**error.causes, **blame})
        return GoalErrors(errors, self._value)

    def _error(
        self, path: Path, changes: Mapping[str, Mapping[Path, Array]], hidden: Array, tolerance: float
    ) -> GoalError:
        """Add to the difference from the reference what that misses itself. Causes that cancel do so by chance."""
        difference = self._better[path] - self._solved[path]
        parts = {cause: _lengths(own[path]) for cause, own in changes.items()}
        if path in self._layer_out_of_phase:
            parts[LAYER] = np.hypot(parts[LAYER], self._layer_out_of_phase[path])
        missed = parts.pop(CORNERS, 0.0) + hidden / SAFETY
        others = (changes[cause][path] for cause in parts if cause != MODES)
        mesh, seen = _lengths(difference - sum(others)), _lengths(difference)
        absolute = np.hypot.reduce(
            [np.maximum(mesh, seen) + missed, *(np.sqrt(UNSEEN[cause]) * part for cause, part in parts.items())]
        )
        size = np.maximum(_lengths(self._better[path]), _lengths(self._solved[path]))
        causes = {cause: SAFETY * part for cause, part in {MESH: mesh + missed, **parts}.items()}
        return GoalError(_name(path), size, SAFETY * absolute, SAFETY * (absolute - seen), tolerance * size, causes)


def goal_errors(
    goal: Goal, discrete: DiscreteField, reference: Reference, tolerance: float, like: GoalErrors | None = None
) -> GoalErrors:
    """Return the errors of a goal on a field. It is collective.

    The goal is evaluated once on the field, on the reference and on each of its variants, once or twice more if it has
    probes, and twice more if a value may be zero. A reference with no variants can take what they allow for from a
    frequency nearby, given as `like`.
    """
    return Evaluation(goal, discrete, reference).errors(tolerance, like)


def _name(path: Path) -> str:
    if path and isinstance(path[0], str):
        return ".".join(map(str, path))
    return "the goal" + "".join(f"[{key!r}]" for key in path)
