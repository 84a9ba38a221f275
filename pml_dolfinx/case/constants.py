"""The table [constants]: names for numbers and for parts of expressions."""

import re
from collections.abc import Mapping, Sequence
from graphlib import CycleError, TopologicalSorter
from typing import Any

from pml_dolfinx.case import entries, parser
from pml_dolfinx.case.arithmetic import Step
from pml_dolfinx.case.messages import shown, within
from pml_dolfinx.errors import InputError


def programs(table: Mapping[str, Any], coordinates: Sequence[str]) -> dict[str, tuple[Step, ...]]:
    """Return the program of each constant. One may use the others, in any order, and the coordinates and omega."""
    variables = (*coordinates, "omega")
    for name in table:
        if not re.fullmatch(parser.NAME, name):
            raise InputError(f"{shown(name)} cannot stand in an expression. Use letters, digits and _, a letter first.")
        if name in variables or name in parser.RESERVED:
            raise InputError(f"{name!r} already has a meaning in expressions. Choose another name, such as {name}_0.")
    needs = {name: parser.names(item) & table.keys() if isinstance(item, str) else () for name, item in table.items()}
    try:
        order = list(TopologicalSorter(needs).static_order())
    except CycleError as error:
        circle = " -> ".join(reversed(error.args[1]))
        raise InputError(f"A constant is defined by itself: {shown(circle)}. Give one of these a number.") from None
    found: dict[str, tuple[Step, ...]] = {}
    for name in order:
        with within(name):
            item = table[name]
            found[name] = (
                parser.parse(item, variables, found) if isinstance(item, str) else (entries.number(item) * 1.0,)
            )
    return found
