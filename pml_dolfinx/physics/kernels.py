"""Compiling a pointwise form with FFCx, and running it over many points."""

import ctypes
import hashlib
import math
import os
import platform
import subprocess
import tempfile
from functools import cache
from pathlib import Path
from typing import Any

import ffcx
import numpy as np

from pml_dolfinx.errors import InstallationError
from pml_dolfinx.physics.pointwise import PointForm
from pml_dolfinx.support.arrays import Array
from pml_dolfinx.support.installation import c_compiler

_FLAGS = ("-std=c17", "-O2", "-fcx-limited-range", "-fPIC", "-shared")

_OPTIONS = {"scalar_type": "complex128", "language": "C", "part": "full", "sum_factorization": False}
"""These override a user's ffcx_options.json, which is meant for other forms."""
_LOOP = """
void evaluate(int64_t points, int64_t inputs, int64_t entries, const double _Complex* in, double _Complex* out)
{
  static const double unit_interval[6] = {0, 0, 0, 1, 0, 0};
  ufcx_tabulate_tensor_complex128* kernel = form_point_0->form_integrals[0]->tabulate_tensor_complex128;
  for (int64_t i = 0; i < points; i++)
    kernel(out + i * entries, NULL, in + i * inputs, unit_interval, NULL, NULL, NULL);
}
"""


def evaluate(form: PointForm, **inputs: Any) -> Array:
    """Return the matrix D of a form at each point. The inputs' leading axes are broadcast; missing ones are zero."""
    shapes = form.inputs
    given = {name: np.asarray(value) for name, value in inputs.items() if name in shapes}
    leading = np.broadcast_shapes(*(value.shape[: value.ndim - len(shapes[name])] for name, value in given.items()))
    packed = np.zeros((*leading, sum(map(math.prod, shapes.values()))), dtype=complex)
    start = 0
    for name, shape in shapes.items():
        if name in given:
            value = given[name]
            flat = value.reshape(*value.shape[: value.ndim - len(shape)], math.prod(shape))
            packed[..., start : start + math.prod(shape)] = flat
        start += math.prod(shape)
    result = np.zeros((*leading, form.size, form.size), dtype=complex)
    _kernel(form)(math.prod(leading), start, form.size**2, packed.ctypes.data, result.ctypes.data)
    return result if result.imag.any() else np.ascontiguousarray(result.real)


def cache_folder() -> Path:
    """Return where compiled forms are kept."""
    return Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache", "pml-dolfinx")


@cache
def _kernel(point_form: PointForm) -> Any:
    form = point_form.form()
    identity = (form.signature(), ffcx.__version__, _FLAGS, _LOOP, platform.machine(), platform.system())
    name = hashlib.sha256(repr(identity).encode()).hexdigest()[:32] + ".so"
    try:
        library = ctypes.CDLL(str(cache_folder() / name))
    except OSError:
        library = _build(form, name)
    library.evaluate.argtypes = [ctypes.c_int64] * 3 + [ctypes.c_void_p] * 2
    library.evaluate.restype = None
    return library.evaluate


def _build(form: Any, name: str) -> ctypes.CDLL:
    """Compile in a private folder and rename into the cache: no lock, so none can be left behind or waited on."""
    import ffcx.codegeneration
    import ffcx.compiler
    import ffcx.options

    compiler = c_compiler()
    options = ffcx.options.get_options(_OPTIONS)
    code = ffcx.compiler.compile_ufl_objects([form], options=options, namespace="point")[0][1]
    try:
        cache_folder().mkdir(parents=True, exist_ok=True)
        scratch, kept = tempfile.TemporaryDirectory(prefix="build-", dir=cache_folder()), True
    except OSError:
        scratch, kept = tempfile.TemporaryDirectory(), False
    with scratch as folder:
        source, target = Path(folder, "form.c"), Path(folder, name)
        source.write_text(code + _LOOP)
        include = f"-I{ffcx.codegeneration.get_include_path()}"
        try:
            for flags in (_FLAGS, [flag for flag in _FLAGS if flag != "-fcx-limited-range"]):
                command = [*compiler, *flags, include, str(source), "-o", str(target), "-lm"]
                if (done := subprocess.run(command, capture_output=True, text=True, check=False)).returncode == 0:
                    return ctypes.CDLL(str(target.replace(cache_folder() / name) if kept else target))
            cause = done.stderr.strip()[-300:]
        except OSError as error:
            cause = str(error)
    raise InstallationError(
        f"The C compiler {compiler[0]!r} cannot compile the weak forms: {cause}. "
        "Install one (apt-get install gcc libc6-dev), or name one in the variable CC."
    )
