"""Evaluating the numbers and functions that users give."""

from typing import Any

import numpy as np

from pml_dolfinx.errors import InputError, PmlError
from pml_dolfinx.model.values import Scalar, Value, called, is_zero, varies
from pml_dolfinx.support.arrays import Array, shown


def _called(value: Any, x: Array, omega: complex, what: str) -> Array:
    if not callable(value):
        return np.asarray(value, dtype=complex)
    coordinates = np.zeros((3, len(x)))
    coordinates[: x.shape[1]] = x.T
    try:
        with np.errstate(all="ignore"):
            result = called(value, coordinates, omega)
        return np.asarray(np.broadcast_arrays(*result) if isinstance(result, list | tuple) else result, dtype=complex)
    except PmlError:
        raise
    except Exception as error:
        raise InputError(
            f"{what} failed with {type(error).__name__}: {error}. A function gets all points at once, "
            "as an array x of shape (3, n), and returns n values."
        ) from error


def sample(value: Value, x: Array, omega: complex, what: str, components: int = 1, meridian: bool = False) -> Array:
    """Return a value at points (..., dim), with the shape (..., components).

    With `meridian`, a vector of two components is (r, z), and gets a φ component of zero.
    """
    flat = x.reshape(-1, x.shape[-1])
    if not len(flat) or (is_zero(value) and not isinstance(value, tuple)):
        return np.zeros((*x.shape[:-1], components), dtype=complex)
    if isinstance(value, tuple):
        found = len(value)
        result = np.stack([sample(item, flat, omega, what)[:, 0] for item in value]) if value else np.zeros((0, 1))
    else:
        result = _called(value, flat, omega, what)
        result = (
            result[:, None]
            if components > 1 and result.shape in ((components,), (components - meridian,))
            else np.atleast_2d(result)
        )
        found = len(result)
    if meridian and found == 2:
        found, result = 3, np.insert(result, 1, 0, axis=0)
    if found != components:
        need = "a single value" if components == 1 else f"a list of {components} components"
        raise InputError(f"{what} has {found} component{'s' * (found != 1)}, but this problem needs {need}.")
    if result.ndim != 2 or result.shape[1] not in (1, len(flat)):
        raise InputError(f"{what} returned the shape {result.shape} for {len(flat)} points. Return one value for each.")
    result = np.broadcast_to(result, (components, len(flat))).T
    if not (finite := np.isfinite(result).all(axis=1)).all():
        place = f" at {shown(flat[finite.argmin()])}" if varies(value) else ""
        raise InputError(f"{what}, {value!r}, is not finite{place} for omega = {omega:g}. Make it finite there.")
    return result.reshape(*x.shape[:-1], components)


def constant(value: Scalar, omega: complex, what: str, dim: int) -> complex:
    """Return a value that may depend on the frequency but not on position."""
    if varies(value):
        raise InputError(f"{what} cannot depend on position. Give a number, or a function of omega alone.")
    return complex(sample(value, np.zeros((1, dim)), omega, what).item())
