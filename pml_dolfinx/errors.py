"""The exceptions and warnings of the package."""

from collections.abc import Iterable
from difflib import get_close_matches


class PmlError(Exception):
    """Base of every exception that the package raises on purpose. All ranks raise it together."""


class InputError(PmlError, ValueError):
    """The problem as stated cannot be solved. The message names the cause and the fix."""


class UndefinedError(InputError):
    """The quantity asked for does not exist for this problem. The message says why."""


class AbsentWaveError(UndefinedError):
    """A fluid's far field was asked for in a solid half-space only, or a solid's in a fluid one."""


class SolverError(PmlError, RuntimeError):
    """The linear system is singular, was not solved accurately, or does not fit in memory."""


class InstallationError(PmlError, RuntimeError):
    """DOLFINx, complex PETSc, MUMPS, gmsh, MPI or the C compiler is missing or unusable."""


class AccuracyWarning(UserWarning):
    """A result is less accurate than the tolerance asks."""


class ModelWarning(UserWarning):
    """The problem can be solved, but is probably not the one that was meant."""


def choices(wrong: object, known: Iterable[object]) -> str:
    """Return the sentence that follows an unknown name: the nearest known one, and all of them."""
    names = [str(name) for name in known]
    if not names:
        return "There are none."
    near = get_close_matches(str(wrong), names, n=1)
    guess = f"Did you mean {near[0]!r}? " if near else ""
    return f"{guess}Choose from: {', '.join(map(repr, names))}."
