"""From the bytes of a case file to its TOML document."""

import re
import sys
import tomllib
from pathlib import Path
from typing import Any

from pml_dolfinx.case.messages import shown
from pml_dolfinx.errors import InputError
from pml_dolfinx.support.text import SPECIAL_SPACES, decoded, read_limited

MAX_BYTES = 4 * 2**20
MAX_NESTING = 16

_UNDECODED = re.compile("[\udc80-\udcff]")
_QUOTED_OR_SPACE = re.compile(
    r'#[^\n]*+|"""(?:[^"\\]|\\.|"(?!""))*+"*+|"(?:[^"\\\n]|\\.)*+"?|'
    rf"'''(?:[^']|'(?!''))*+'*+|'[^'\n]*+'?|(?P<space>[{SPECIAL_SPACES}\udca0])",
    re.DOTALL,
)
"""A special space, in a legacy code page too. Comments and strings are matched only to be passed over."""
_KEY_PART = r"""[ \t]*+(?:[\w-]++|"(?:[^"\\\n]|\\.)*+"|'[^'\n]*+')[ \t]*+"""
_DEEP_KEY = re.compile(rf"(?:^|[\[{{,])(?:{_KEY_PART}\.){{{MAX_NESTING}}}", re.MULTILINE)
"""A dotted key past the limit. It is found before parsing, which takes a time quadratic in its length."""
_TOO_DEEP = f"Lists and tables are nested past the limit of {MAX_NESTING}. Look for a run of brackets or dots."
_TOO_LARGE = "A whole number is too large: the limit is about 1e308."
_HINTS = (
    (r"[\u2018\u2019\u201c\u201d]", 'Use straight quotes, as in "text".'),
    (r'"[^"]*\\', "Write a path with forward slashes, or between single quotes."),
    (r"=\s*(True|False|TRUE|FALSE)\b", "Write true and false in lower case."),
    (r"=\s*-?\d+,\d", "A decimal number takes a point, as in 1.5, and a list takes square brackets."),
    (r"[=,\[]\s*-?\.\d|\d\.(?!\d)", "A number needs a digit on each side of its point, as in 0.5 and 2.0."),
    (
        r"^\s*\[[^=,]*[^\w\s.\[\]\"',=-]|^\s*\[[^\"'=,]*\w \w",
        'Quote a name with spaces or accents: [boundaries."a b"].',
    ),
    (r"=[^\"']*$", 'Text, complex numbers and expressions go between quotes, as in "1+2j".'),
)


def load(path: Path) -> dict[str, Any]:
    """Read a case file in UTF-8, UTF-16 or UTF-32, with any line ends.

    Raises:
        InputError: It cannot be read, is past a limit, or is not TOML.
    """
    data = read_limited(path, MAX_BYTES, "`pml-dolfinx init` writes a starter case.", "Is it a case file?")
    text = _with_plain_spaces(decoded(data))
    if _DEEP_KEY.search(text):
        raise InputError(_TOO_DEEP)
    try:
        document = tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        raise InputError(_explained(error, text)) from None
    except RecursionError:
        raise InputError(_TOO_DEEP) from None
    except ValueError:
        raise InputError(_TOO_LARGE) from None
    _check(document, 0)
    return document


def _with_plain_spaces(text: str) -> str:
    """Replace the no-break spaces of text that was pasted from a page, except within quotes."""
    return _QUOTED_OR_SPACE.sub(lambda match: " " if match["space"] else match[0], text)


def _explained(error: tomllib.TOMLDecodeError, text: str) -> str:
    message = f"It is not valid TOML: {error}."
    place = re.search(r"at line (\d+)", str(error))
    line = text.split("\n")[int(place[1]) - 1] if place else text.rstrip().rpartition("\n")[2]
    if "twice" in message or "overwrite" in message:
        hint = "Give each key and each table once."
    else:
        hint = next((hint for pattern, hint in _HINTS if re.search(pattern, line[:200].partition("#")[0])), "")
    return f"{message} The line is {shown(line.strip())}. {hint}".rstrip()


def _check(item: Any, depth: int) -> None:
    if depth > MAX_NESTING:
        raise InputError(_TOO_DEEP)
    if isinstance(item, dict | list):
        for child in [*item, *item.values()] if isinstance(item, dict) else item:
            _check(child, depth + 1)
    elif isinstance(item, int) and abs(item) > sys.float_info.max:
        raise InputError(_TOO_LARGE)
    elif isinstance(item, str) and _UNDECODED.search(item):
        legible = _UNDECODED.sub("?", item)
        raise InputError(f"{shown(legible)} is in a legacy code page, which is ambiguous. Save the file as UTF-8.")
