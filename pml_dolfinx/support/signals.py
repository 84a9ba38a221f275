"""Keeping the process's signal handlers, which PETSc and gmsh replace as they start and stop."""

import ctypes
import signal
from collections.abc import Iterator
from contextlib import contextmanager


@contextmanager
def signals_kept() -> Iterator[None]:
    """Restore the handlers afterwards. They are read from the C library, since Python does not see such changes."""
    sigaction = ctypes.CDLL(None).sigaction
    # Each buffer is larger than `struct sigaction` on any system.
    actions = {int(number): ctypes.create_string_buffer(512) for number in signal.valid_signals()}
    saved = {number: action for number, action in actions.items() if sigaction(number, None, action) == 0}
    try:
        yield
    finally:
        for number, action in saved.items():
            sigaction(number, action, None)
