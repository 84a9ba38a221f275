"""Text as editors and spreadsheets save it."""

import codecs
import re
from pathlib import Path

from pml_dolfinx.errors import InputError

SPECIAL_SPACES = "\u00a0\u1680\u2000-\u200b\u202f\u205f\u2060\u3000\ufeff"
"""No-break, thin and invisible spaces, as the inside of a character class."""

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def read_limited(path: Path, most: int, if_unreadable: str, if_too_large: str) -> bytes:
    """Return the bytes of a file that has at most so many. Each refusal ends with its advice."""
    try:
        with path.open("rb") as file:
            data = file.read(most + 1)
    except OSError as error:
        raise InputError(f"Cannot read it: {error.strerror}. {if_unreadable}") from None
    if len(data) > most:
        raise InputError(f"It is larger than the limit of {most // 2**20} MiB. {if_too_large}")
    return data


def decoded(data: bytes) -> str:
    """Decode by the byte-order mark, and unify the line ends. Bytes of a legacy code page are kept as surrogates."""
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), None)
    if encoding is None and b"\0" in data[:2]:
        encoding = "utf-16-be" if data[0] == 0 else "utf-16-le"
    try:
        text = data.decode(encoding) if encoding else data.decode("utf-8", "surrogateescape")
    except UnicodeDecodeError:
        raise InputError(
            f"It starts as {str(encoding).upper()} text but is cut off or damaged. Save it as UTF-8."
        ) from None
    return re.sub("\r{1,2}\n|\r", "\n", text).lstrip("\ufeff")
