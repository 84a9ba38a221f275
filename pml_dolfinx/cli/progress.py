"""Progress and warnings on standard error."""

import logging
import sys
import time
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from pml_dolfinx.cli import process
from pml_dolfinx.errors import AccuracyWarning, ModelWarning


class _Elapsed(logging.Formatter):
    def __init__(self) -> None:
        super().__init__()
        self.start = time.time()

    def format(self, record: logging.LogRecord) -> str:
        return f"[{record.created - self.start:6.1f} s] {record.getMessage()}"


@contextmanager
def progress_shown(quiet: bool) -> Iterator[None]:
    """Print the package's log with the time since the start."""
    logger, handler = logging.getLogger("pml_dolfinx"), logging.StreamHandler(sys.stderr)
    handler.setFormatter(_Elapsed())
    level, propagate = logger.level, logger.propagate
    logger.addHandler(handler)
    logger.setLevel(logging.WARNING if quiet else logging.INFO)
    logger.propagate = False
    try:
        yield
    finally:
        logger.removeHandler(handler)
        logger.setLevel(level)
        logger.propagate = propagate


@contextmanager
def warnings_shown() -> Iterator[list[str]]:
    """Print each distinct warning of the package once, as one line, and yield the growing list of them."""
    messages: list[str] = []
    ordinary = warnings.showwarning

    def show(message: Warning | str, category: type[Warning], *place: Any, **more: Any) -> None:
        if not issubclass(category, AccuracyWarning | ModelWarning):
            ordinary(message, category, *place, **more)
        elif str(message) not in messages:
            messages.append(str(message))
            process.say(f"warning: {message}")

    with warnings.catch_warnings():
        warnings.simplefilter("always", AccuracyWarning)
        warnings.simplefilter("always", ModelWarning)
        warnings.showwarning = show
        yield messages
