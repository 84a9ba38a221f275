"""The grammar of expressions. Text becomes a postfix program; none of it is ever handed to Python.

formula = signed {operator signed}
signed  = ("+" | "-") signed | atom [("**" | "^") signed]
atom    = number | name | name "(" formula {"," formula} ")" | "(" formula ")"

From the loosest to the tightest, the operators are: or; and; the comparisons; + and -; * and /.
"""

import cmath
import re
from collections.abc import Collection, Mapping
from typing import NoReturn

from pml_dolfinx.case.arithmetic import COMPARISONS, FUNCTIONS, ON_NUMBERS, Operation, Step, simplest
from pml_dolfinx.case.messages import shown
from pml_dolfinx.errors import InputError, choices

MAX_LENGTH = 20_000
MAX_DEPTH = 100
MAX_STEPS = 2 * MAX_LENGTH
"""Constants that use one another can make a program far longer than its text."""

NAME = r"[^\W\d]\w*"
RESERVED = ("pi", "and", "or", *FUNCTIONS)
_BINDING = {"or": 1, "and": 2, **dict.fromkeys(COMPARISONS, 3), "+": 4, "-": 4, "*": 5, "/": 5}
_SPELLINGS = {"&&": "and", "||": "or", "≤": "<=", "≥": ">=", "≠": "!="}

_NUMBER = r"(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?(?:[ijIJ](?!\w))?"
_TOKEN = re.compile(rf"(?P<number>{_NUMBER})|(?P<name>{NAME})|(?P<sign>\*\*|[<>=!]=|&&|\|\||\S)")
_TYPESET = str.maketrans("\N{MINUS SIGN}\N{MULTIPLICATION SIGN}\N{ZERO WIDTH SPACE}", "-* ")
_HINTS = {
    "i": "The imaginary unit is written 1j or 1i.",
    "j": "The imaginary unit is written 1j or 1i.",
    "e": "Write exp(1), or a number such as 1e-3 with no spaces.",
    "ln": "The natural logarithm is log.",
    ",": "A decimal number takes a point, as in 1.5, and a vector is a list, as in [1, 2].",
    "=": "Equality is written ==.",
    "&": "Join conditions with the words and, or.",
    "|": "Join conditions with the words and, or.",
    **dict.fromkeys(("if", "?"), "A choice is written where(condition, value, other value)."),
    ")": "It has no opening bracket.",
}


def names(text: str) -> set[str]:
    """Return the names in an expression, as they are written."""
    return {match[0] for match in _TOKEN.finditer(text) if match.lastgroup == "name"}


def parse(text: str, variables: Collection[str], constants: Mapping[str, tuple[Step, ...]]) -> tuple[Step, ...]:
    """Return the program of an expression in `variables` and `constants`, with its constant parts already worked out.

    Raises:
        InputError: The text is not arithmetic in those variables, is past a limit, or has a part that is not finite.
    """
    if len(text) > MAX_LENGTH:
        raise InputError(f"The expression has {len(text):,} characters, and the limit is {MAX_LENGTH:,}. Shorten it.")
    return _Parser(text, variables, constants).whole()


class _Parser:
    def __init__(self, text: str, variables: Collection[str], constants: Mapping[str, tuple[Step, ...]]) -> None:
        self.text = text
        self.variables = variables
        self.constants = constants
        self.tokens = _TOKEN.finditer(text.translate(_TYPESET))
        self.program: list[Step] = []
        self.depth = 0
        self.token = self.kind = ""
        self.position = 0
        self.advance()

    def advance(self) -> str:
        """Return the current token, and move on to the next."""
        taken, match = self.token, next(self.tokens, None)
        self.token, self.kind = (match[0], str(match.lastgroup)) if match else ("", "end")
        self.position = match.start() if match else len(self.text)
        return taken

    def refuse(self, reason: str) -> NoReturn:
        raise InputError(f"In the expression {shown(self.text)}, {reason}")

    def unexpected(self, wanted: str) -> NoReturn:
        if self.kind == "end":
            self.refuse(f"{wanted} is missing at the end.")
        hint = _HINTS.get(self.token.lower(), "") if wanted != "a number or a name" else ""
        if not hint and (self.kind != "sign" or self.token == "("):
            hint = "A product needs *, as in 2*x, and a number takes no unit."
        found = f"{shown(self.token)} at character {self.position + 1}"
        self.refuse(f"{found} stands where {wanted} should. {hint}".rstrip())

    def emit(self, name: str, count: int) -> None:
        """Append an operation, or its result if its operands are numbers."""
        operands = self.program[-count:]
        if name not in ON_NUMBERS or any(isinstance(step, str | Operation) for step in operands):
            self.program.append(Operation(name, count))
            return
        try:
            result = ON_NUMBERS[name](*operands)
        except (ArithmeticError, ValueError):
            result = cmath.nan
        if not cmath.isfinite(result):
            numbers = " and ".join(f"{operand:g}" for operand in operands)
            self.refuse(f"{name!r} of {numbers} has no finite value.")
        self.program[-count:] = [simplest(result)]

    def whole(self) -> tuple[Step, ...]:
        self.formula()
        if self.kind != "end":
            self.unexpected("an operator")
        return tuple(self.program)

    def insert(self, steps: Collection[Step]) -> None:
        """Append the program of a part that was parsed earlier."""
        self.program += steps
        if len(self.program) > MAX_STEPS:
            self.refuse(f"there are more than {MAX_STEPS:,} steps once all is written out. Simplify it.")

    def formula(self) -> None:
        """Parse operands and the operators between them. `a < b < c` means `a < b and b < c`."""
        waiting: list[tuple[str, int]] = []  # Each operator, and where its right operand starts.
        self.signed()
        while (sign := _SPELLINGS.get(self.token, self.token.lower())) in _BINDING:
            self.advance()
            while waiting and _BINDING[waiting[-1][0]] >= _BINDING[sign]:
                earlier, start = waiting.pop()
                shared = self.program[start:] if earlier in COMPARISONS and sign in COMPARISONS else []
                self.emit(earlier, 2)
                if shared:
                    waiting.append(("and", len(self.program)))
                    self.insert(shared)
            waiting.append((sign, len(self.program)))
            self.signed()
        for sign, _ in reversed(waiting):
            self.emit(sign, 2)

    def signed(self) -> None:
        if self.depth > MAX_DEPTH:
            self.refuse(f"brackets, signs and powers are nested past the limit of {MAX_DEPTH}. Flatten it.")
        self.depth += 1
        if self.token in ("+", "-"):
            sign = self.advance()
            self.signed()
            if sign == "-":
                self.emit("negate", 1)
        else:
            self.atom()
            if self.token in ("**", "^"):
                self.advance()
                self.signed()
                self.emit("**", 2)
        self.depth -= 1

    def atom(self) -> None:
        if self.kind == "number":
            literal = self.advance()
            number = complex(literal.lower().replace("i", "j"))
            if not cmath.isfinite(number):
                self.refuse(f"{shown(literal)} is too large to be finite.")
            self.program.append(simplest(number))
        elif self.kind == "name":
            self.named(self.advance())
        elif self.token == "(":
            self.advance()
            self.formula()
            self.close()
        else:
            self.unexpected("a number or a name")

    def close(self) -> None:
        if self.token != ")":
            self.unexpected("')'")
        self.advance()

    def named(self, written: str) -> None:
        name = written.lower()
        if written in self.constants and not (name in FUNCTIONS and self.token == "("):
            self.constant(written)
        elif name in FUNCTIONS:
            self.call(name)
        elif name == "pi":
            self.program.append(cmath.pi)
        elif name in self.variables:
            self.program.append(name)
        elif name in ("x", "y", "z", "r", "omega"):
            self.refuse(f"{written!r} cannot be used: this value may {self.allowed()}.")
        else:
            hint = _HINTS.get(name) or choices(written[:100], [*self.constants, *self.variables, "pi", *FUNCTIONS])
            self.refuse(f"{shown(written)} is not known: an expression is arithmetic only. {hint}")

    def allowed(self) -> str:
        return f"depend only on {', '.join(self.variables)}" if self.variables else "not vary"

    def constant(self, name: str) -> None:
        if name in self.variables:
            self.refuse(f"{name!r} is both a variable here and one of [constants]. Give the constant another name.")
        for step in self.constants[name]:
            if isinstance(step, str) and step not in self.variables:
                self.refuse(f"{shown(name)} depends on {step}, but this value may {self.allowed()}.")
        self.insert(self.constants[name])

    def call(self, name: str) -> None:
        if self.token != "(":
            self.refuse(f"{name} needs brackets, as in {name}(...).")
        count = 0
        while count == 0 or self.token == ",":
            self.advance()
            self.formula()
            count += 1
        self.close()
        wanted = FUNCTIONS[name]
        if count != (wanted or max(count, 2)):
            number = {1: "one argument", 2: "two arguments", 3: "three arguments", None: "two arguments or more"}
            self.refuse(f"{name} takes {number[wanted]}, not {count}.")
        self.emit(name, count)
