"""Constants, piecewise expressions and special spaces in case files."""

import math
import random

import numpy as np
import pytest

import pml_dolfinx as pml
from pml_dolfinx.case import expressions
from pml_dolfinx.case.fingerprint import fingerprint
from pml_dolfinx.case.parser import MAX_DEPTH
from pml_dolfinx.case.reader import read_case

pytestmark = pytest.mark.serial

HEAD = 'geometry = "shape.geo"\nphysics = "helmholtz"\nomega = 2\n'
X = np.array([[-1.5, 0.25, 2.0], [0.5, -1.0, 3.0], [0.0, 0.75, -2.0]])


@pytest.fixture
def read(tmp_path):
    (tmp_path / "shape.geo").touch()

    def read(text):
        (tmp_path / "case.toml").write_text(text, encoding="utf-8")
        return read_case(tmp_path / "case.toml")

    return read


@pytest.mark.parametrize(
    ("text", "want"),
    [
        ("x < 0.25", [1, 0, 0]),
        ("x <= 0.25", [1, 1, 0]),
        ("2 * (x == 2) - (y != 3)", [-1, -1, 2]),
        ("0 < x + 0 < 1 + 0", [0, 1, 0]),
        ("-2 < x ≤ y < 1", [1, 0, 0]),
        ("x > 1 or x < 0 and y < 0", [0, 0, 1]),
        ("not(x > 0 && y > 0)", [1, 1, 0]),
        ("where(z == 0, 1j, 1 / z)", [1j, 4 / 3, -0.5]),
        ("min(x, y, 1) + 10 * max(x, 0)", [-1.5, 1.5, 21]),
        ("clip(x, -1, 1)", [-1, 0.25, 1]),
        ("sign(z) + 10 * step(z)", [10, 11, -1]),
        ("floor(x) + 10 * ceil(x) + 100 * mod(x, 1)", [38, 35, 22]),
        ("real(conj(x + 1j * y) * 1j) + imag(2j)", X[1] + 2),
        ("cosh(x)^2 - sinh(x)^2 + tanh(0) + log10(100) + sin(asin(x)) - x", [3, 3, 3]),
        ("hankel2(0.5, abs(x))", 1j * np.sqrt(2 / (np.pi * abs(X[0]))) * np.exp(-1j * abs(X[0]))),
        ("besselj(0.5, abs(x)) / bessely(0.5, abs(x))", -np.tan(abs(X[0]))),
    ],
)
def test_piecewise_and_special_functions(text, want):
    np.testing.assert_allclose(expressions.scalar(text, expressions.CARTESIAN)(X, omega=1.0), want, rtol=1e-13)


def test_operators_bind_as_in_python():
    draw = random.Random(5)
    for _ in range(500):
        signs = [draw.choice(["+", "-", "*", "<", "<=", ">", "==", "!=", "and", "or"]) for _ in range(5)]
        text = " ".join(f"{draw.randrange(4)} {sign}" for sign in signs) + " 2"
        assert bool(expressions.constant(text)) == bool(eval(text)), text  # noqa: S307


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("1j < 2", "no finite value"),
        ("where(1j < 2, 1, 2)", "no finite value"),
        ("min(1)", "two arguments or more"),
        ("1 = 2", "=="),
        ("1 ? 2 : 3", "where"),
        ("0 < (" * 30 + "1" + ") < 2" * 30, "steps"),
    ],
)
def test_refused_pieces(text, words):
    with pytest.raises(pml.InputError, match=words):
        expressions.constant(text)


def test_the_deepest_expression_fits_the_stack():
    assert expressions.constant("0 or 1 and 0 < 1 + 1 * abs(" * MAX_DEPTH + "1" + ")" * MAX_DEPTH) == 1


def test_constants_serve_every_expression_in_any_order(read):
    case = read(
        HEAD.replace("2", '"2 * pi * frequency"')
        + '[constants]\nZ = "rho * c"\nc = 343\nC = 2\nrho = 1.2\nr = "sqrt(x^2 + y^2)"\nfrequency = 50\n'
        + 'f = "omega / (2 * pi)"\n[materials]\nspeed = "c + f"\ndensity = "rho * C"\n'
        + '[boundaries.a]\ntype = "impedance"\nvalue = "Z * r + z"\n'
        + '[boundaries.b]\ntype = "pml"\nprofile = "1 + where(xi < d / 2, 0, C * 1j)"\n'
    )
    fluid = case.spec.physics.materials
    assert case.omegas == pytest.approx([100 * math.pi])
    assert (fluid.speed(omega=2 * math.pi), fluid.density) == pytest.approx((344, 2.4))
    np.testing.assert_allclose(case.spec.boundaries["a"].value(X, omega=1.0), 411.6 * np.hypot(*X[:2]) + X[2])
    assert case.spec.closure.profile(np.array([0.1, 0.9]), 1.0, 1.0).tolist() == [1, 1 + 2j]


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ('a = "b"\nb = "a + 1"', "defined by itself"),
        ("omega = 1", "already has a meaning"),
        ("sin = 1", "already has a meaning"),
        ('"a b" = 1', "cannot stand in an expression"),
        ("a = [1, 2]", "a: Expected a number"),
        ("tolerance = 1e-6", "Move it above"),
        ('speed_0 = 1\n[materials]\nspeed = "speed_o"', "Did you mean 'speed_0'"),
        ('a = "omega"\n[output]\nprobes = [["a", 0]]', "'a' depends on omega"),
        ('k = 2\n[layers.a]\nprofile = "1 + 1j / k"', "both a variable here"),
        ('a0 = "x"\n' + "".join(f'a{n + 1} = "a{n} * a{n}"\n' for n in range(40)), "steps"),
    ],
)
def test_refused_constants(read, text, words):
    with pytest.raises(pml.InputError, match=words):
        read(f"{HEAD}[constants]\n{text}")


@pytest.mark.parametrize("space", ["\u00a0", "\u202f", "\u2009", "\u200b", "\u3000"])
def test_special_spaces_are_spaces_except_within_quotes(read, space):
    text = HEAD + '# the wall\'s " name\n[materials.\'a@b\']\n speed = """2 * 3""" \ndensity = "1 + 1"\n'
    spec = read(text.replace(" ", space).replace("@", space)).spec
    assert spec.physics.materials == {f"a{space}b": pml.Fluid(6, 2)}


def test_a_table_is_found_beside_the_case_and_is_in_its_fingerprint(read, tmp_path):
    digests = set()
    for speed in (2, 4):
        (tmp_path / "speed.csv").write_text(f"omega,real\n1,1\n3,{speed}\n")
        case = read(HEAD + '[materials]\nspeed = { file = "speed.csv" }')
        assert case.spec.physics.materials.speed(omega=2.0) == (1 + speed) / 2
        digests.add(fingerprint(case))
    assert [digest.complete for digest in digests] == [True, True]
