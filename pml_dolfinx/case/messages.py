"""Saying where in a case file a mistake is."""

from collections.abc import Iterator
from contextlib import contextmanager

from pml_dolfinx.errors import InputError


def shown(value: object) -> str:
    """Quote a value on one short line, with control characters spelt out."""
    text = str(value).lower() if isinstance(value, bool) else repr(value)
    return text if len(text) <= 100 else f"{text[:70]} ... {text[-25:]}"


@contextmanager
def within(place: str) -> Iterator[None]:
    """Put the name of a file, table or key before the message of a mistake made in it."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{place}: {error}") from None
