"""Expressions compute what they say, are never run as code, and stay within their limits."""

import cmath
import inspect
import math
import pickle
import random

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from pml_dolfinx import Bermudez, InputError
from pml_dolfinx.case import expressions
from pml_dolfinx.case.expressions import CARTESIAN, MERIDIAN
from pml_dolfinx.case.parser import MAX_DEPTH, MAX_LENGTH

pytestmark = pytest.mark.serial

X = np.array([[-1.5, 0.25, 2.0], [0.5, -1.0, 3.0], [0.0, 0.75, -2.0]])
H0_AT_1 = 0.7651976865579666 + 0.08825696421567696j


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("1 + 2*3", 7),
        ("8/4/2", 1),
        ("1 - 2 - 3", -4),
        ("1/2", 0.5),
        ("-2**2", -4),
        ("2**-1", 0.5),
        ("2**3**2", 512),
        ("1 + 2^3*2", 17),
        ("2^3^2", 512),
        ("(-2)^3", -8),
        ("1+2j", 1 + 2j),
        ("1 + 2i", 1 + 2j),
        ("-1.5E+1I", -15j),
        ("-0-2000000j", -2e6j),
        (".5 + 2. + 007", 9.5),
        ("\N{MINUS SIGN}2 \N{MULTIPLICATION SIGN}\N{NO-BREAK SPACE}3\n", -6),
        ("Sqrt(4) * Pi", 2 * math.pi),
        ("sqrt(-4)", 2j),
        ("sqrt(-(4 + 0j))", 2j),
        ("(-4)**0.5", 2j),
        ("log(-1)", math.pi * 1j),
        ("exp(1i*pi/2)", 1j),
        ("sin(pi/6) + cos(pi/3) + tan(pi/4)", 2),
        ("atan2(-0, -1)", math.pi),
        ("abs(3 - 4j)", 5),
        ("2 * hankel1(0, 1)", 2 * H0_AT_1),
    ],
)
def test_constants(text, value):
    assert expressions.constant(text) == pytest.approx(value, rel=1e-14)
    assert expressions.scalar(text, CARTESIAN) == pytest.approx(value, rel=1e-14)


def test_real_results_are_real():
    assert type(expressions.constant("sqrt(50) * 1j * 1j")) is float
    assert expressions.scalar("x**2 + 1j * 1j * sqrt(y + 2)", CARTESIAN)(X, omega=1.0).dtype == np.float64


def test_the_signature_tells_what_a_value_depends_on():
    dispersive = expressions.scalar("1 - 4 / omega**2", CARTESIAN)
    assert list(inspect.signature(dispersive).parameters) == ["omega"]
    assert dispersive(omega=4) == 0.75
    assert list(inspect.signature(expressions.scalar("x", CARTESIAN)).parameters) == ["x", "omega"]


@pytest.mark.parametrize(
    ("text", "want"),
    [
        ("x + 10*y + 100*z", X[0] + 10 * X[1] + 100 * X[2]),
        ("exp(1j * omega * x)", np.exp(3j * X[0])),
        ("z**0", np.ones(3)),
        ("x**-2", 1 / X[0] ** 2),
        ("sqrt(x)", np.sqrt(X[0] + 0j)),
        ("x^0.5", np.sqrt(X[0] + 0j)),
        ("sqrt(1j * (1j * x))", np.sqrt(-X[0] + 0j)),
        ("log(y)", np.log(X[1] + 0j)),
        ("atan2(y, x)", np.arctan2(X[1], X[0])),
        ("hankel1(0.5, abs(x))", -1j * np.sqrt(2 / (np.pi * abs(X[0]))) * np.exp(1j * abs(X[0]))),
    ],
)
def test_functions_of_position(text, want):
    np.testing.assert_allclose(expressions.scalar(text, CARTESIAN)(X, omega=3.0), want, rtol=1e-14)


def test_r_and_z_are_the_first_two_rows_when_axisymmetric():
    np.testing.assert_array_equal(expressions.scalar("r + 10*z", MERIDIAN)(X, omega=1.0), X[0] + 10 * X[1])
    with pytest.raises(InputError, match=r"'x' cannot be used.*r, z, omega"):
        expressions.scalar("x", MERIDIAN)


def test_a_profile():
    depth = np.linspace(0, 0.19, 5)
    own = expressions.profile("1 + 2i/k/(d - xi)")
    np.testing.assert_allclose(own(depth, 0.2, 7.0), Bermudez(2.0)(depth, 0.2, 7.0), rtol=1e-15)
    assert own == expressions.profile("1+2j/k/(d-xi)")
    assert own != expressions.profile("1+3j/k/(d-xi)")


@pytest.mark.filterwarnings("error")
def test_an_undefined_value_is_not_finite_and_the_function_shows_its_text():
    function = expressions.scalar("1/z", CARTESIAN)
    assert np.isfinite(function(X, omega=1.0)).tolist() == [False, True, True]
    assert repr(function) == "'1/z'"
    assert pickle.loads(pickle.dumps(function)) == function
    assert not cmath.isfinite(expressions.scalar("1/(omega - 2) + 10**(400*omega)")(omega=2.0))
    assert np.isnan(expressions.scalar("atan2(1j*x, 1)", CARTESIAN)(X, omega=1.0)).all()


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("__import__('math').pi", "'__import__' is not known"),
        ("x.real", "'.' at character 2"),
        ("[1, 2][0]", "'\\[' at character 1"),
        ("lambda: 1", "'lambda' is not known"),
        ("1 if x else 2", "'if' at character 3"),
        ("7 // 2", "'/' at character 4"),
        ("nan", "'nan' is not known"),
        ("", "missing at the end"),
        ("(1 + 2", "'\\)' is missing at the end"),
        ("1 + 2)", "no opening bracket"),
        ("2x", "needs \\*"),
        ("2(x + 1)", "needs \\*"),
        ("800 Hz", "no unit"),
        ("1,5", "takes a point"),
        ("exp(i*x)", "1j or 1i"),
        ("sqr(2)", "Did you mean 'sqrt'"),
        ("sqrt 2", "needs brackets"),
        ("sqrt(1, 2)", "one argument, not 2"),
        ("hankel1(x)", "two arguments, not 1"),
        ("r", "only on x, y, z, omega"),
        ("1/0", "no finite value"),
        ("log(0)", "no finite value"),
        ("hankel1(0, 0)", "no finite value"),
        ("atan2(1j, 1)", "no finite value"),
        ("1e999", "too large"),
        ("9**9**9", "no finite value"),
        ("x + 9^9^9^9", "no finite value"),
    ],
)
def test_refusals_name_the_cause(text, words):
    with pytest.raises(InputError, match=words):
        expressions.scalar(text, CARTESIAN)


def test_the_limit_on_length():
    terms = MAX_LENGTH // 2
    longest = " " + "+".join(["x"] * terms)
    np.testing.assert_array_equal(expressions.scalar(longest, CARTESIAN)(X, omega=1.0), terms * X[0])
    with pytest.raises(InputError, match=f"limit is {MAX_LENGTH:,}"):
        expressions.scalar(longest + " ", CARTESIAN)


@pytest.mark.parametrize(("before", "after"), [("(", ")"), ("abs(", ")"), ("+", ""), ("1^", "")])
def test_the_limit_on_depth(before, after):
    assert expressions.constant(before * MAX_DEPTH + "1" + after * MAX_DEPTH) == 1
    with pytest.raises(InputError, match=f"limit of {MAX_DEPTH}"):
        expressions.constant(before * (MAX_DEPTH + 1) + "1" + after * (MAX_DEPTH + 1))


def random_formula(draw, depth, x):
    """Return a formula with only the brackets that it needs, how tightly it binds, and its value at `x`."""
    if depth == 0:
        number = draw.randint(1, 30) / 10
        return draw.choice([("x", 4, x), (str(number), 4, number), (f"{number}i", 4, number * 1j)])

    def operand(least):
        text, binding, value = random_formula(draw, draw.randrange(depth), x)
        return (text if binding >= least else f"({text})"), value

    kind = draw.choice("+-*/^nf")
    if kind == "n":
        text, value = operand(2)
        return f"-{text}", 2, -value
    if kind == "^":
        text, value = operand(4)
        return f"{text}{draw.choice(['^', '**'])}2", 3, value * value
    if kind == "f":
        text, value = operand(0)
        return f"cos(abs({text}))", 4, math.cos(abs(value))
    binding = 0 if kind in "+-" else 1
    (left, a), (right, b) = operand(binding), operand(binding + 1)
    if kind == "/" and abs(b) < 1e-3:
        kind = "*"
    return f"{left} {kind} {right}", binding, a / b if kind == "/" else {"+": a + b, "-": a - b, "*": a * b}[kind]


def test_random_formulas_have_their_values_as_constants_and_on_arrays():
    draw = random.Random(1)
    for _ in range(1000):
        text, _, value = random_formula(draw, 5, -0.7)
        want = pytest.approx(value, rel=1e-9, abs=1e-9)
        assert expressions.constant(text.replace("x", "(-0.7)")) == want, text
        assert expressions.scalar(f"{text} + y", CARTESIAN)(np.array([[-0.7], [0], [0]]), omega=1.0)[0] == want, text


def assert_read_or_refused(text):
    try:
        value = expressions.scalar(text, CARTESIAN)
    except InputError as error:
        message = str(error)
    else:
        if not callable(value):
            assert cmath.isfinite(value)
        elif "x" in inspect.signature(value).parameters:
            assert value(X, omega=2.0).shape == (3,)
        else:
            assert isinstance(value(omega=2.0), float | complex)
        return
    assert message.isprintable()


@pytest.mark.filterwarnings("error")
def test_random_tokens_are_read_or_refused():
    operands = ["x", "omega", "0", "1e308", "1e-320", "2i", "9", ".5", "-1", "pi", "hankel1(0,x)", "atan2(y,1j)"]
    operators = ["+", "-", "*", "/", "**", "^", "*sqrt(", "/log(", "^exp(", "-tan(", "*abs(", "+hankel1(2,", ")*", ","]
    draw = random.Random(2)
    for _ in range(5000):
        text = "".join(draw.choice(operands) + draw.choice(operators) for _ in range(draw.randrange(5)))
        assert_read_or_refused(text + draw.choice(operands) + ")" * (text.count("(") - text.count(")")))


@given(st.text())
def test_any_text_is_read_or_refused(text):
    assert_read_or_refused(text)
