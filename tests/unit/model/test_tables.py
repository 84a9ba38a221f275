"""A measured table means the same however a spreadsheet saved it, and is never extrapolated."""

import math

import pytest

from pml_dolfinx import InputError
from pml_dolfinx.model.tables import Table

pytestmark = pytest.mark.serial

CLEAN = "frequency,real,imaginary\n500,1.5,-0.25\n1000,2.5,0.75\n2000,1234.5,0\n"
GERMAN = CLEAN.replace(",", ";").replace(".", ",")
HERTZ = 2 * math.pi


@pytest.fixture
def table(tmp_path):
    def table(content):
        (tmp_path / "data.csv").write_bytes(content.encode() if isinstance(content, str) else content)
        return Table(tmp_path / "data.csv")

    return table


@pytest.mark.parametrize(
    "saved",
    [
        CLEAN,
        CLEAN.encode("utf-16"),
        GERMAN.replace("\n", "\r\n").encode("utf-8-sig"),
        ("Maße; Probe 3;;\n;;\n" + GERMAN + ";;\n").encode("cp1252"),
        "sep=;\n" + GERMAN.replace("1000", "1.000").replace("1234", "1.234"),
        GERMAN.replace("1234", "1\u202f234").replace("-", "\N{MINUS SIGN}"),
        GERMAN.replace(";", "\t"),
        'f,real,imaginary,note\n[kHz],-,-\n0.5,1.5,-0.25,"two\nlines"\n1,2.5,0.75\n2,1234.5,0\n',
        "# " + CLEAN.replace(",", "   "),
        "Real part against frequency\n" + CLEAN.replace("1234.5", '"1,234.5"'),
        'Im,note,f (kHz),Re\n0,,2,"1234,5"\n"-2,5E-1",a,"0,5","1,5"\n"0,75",,1,"2,5"\n0,,2,"1234,5"\n',
    ],
)
def test_however_it_is_saved(table, saved):
    values = [table(saved)(HERTZ * frequency) for frequency in (500, 625, 1000, 2000)]
    assert values == pytest.approx([1.5 - 0.25j, 1.75, 2.5 + 0.75j, 1234.5], rel=1e-13)


def test_n_and_k_are_interpolated_in_the_wavelength(table):
    metal = table("Wavelength (µm),n,k\n0.6,0.2,3\n0.4,1.2,2\n")
    assert metal(HERTZ * 299_792_458 / 450e-9) == pytest.approx((0.95 + 2.25j) ** 2, rel=1e-13)


@pytest.mark.parametrize("frequency", [499.99, 2000.01, 1000 - 1j])
def test_it_is_not_extrapolated(table, frequency):
    with pytest.raises(InputError, match=r"from 500 to 2000 Hz|complex frequency"):
        table(CLEAN)(HERTZ * frequency)


@pytest.mark.parametrize(
    ("saved", "words"),
    [
        ("500,1\n600,2\n", "No line names the columns"),
        ("omega,real\n", "no numbers"),
        (CLEAN + "500,2,0\n", "Lines 2 and 5 give two values"),
        (CLEAN + "3000,#N/A,0\n", "Line 5 has '#N/A' under 'real'"),
        (CLEAN + "3000,1\n", "nothing under 'imaginary'"),
        (CLEAN + "3000,1,5,0,5\n", "more cells than the header"),
        (GERMAN + "3000;1.5;0\n", "decimal point in '1.5' on line 5"),
        ("omega;real\n1.000;2\n", "decimals or thousands"),
        ("omega,real,k\n1,2,3\n", "Keep one each"),
        ("omega,real,imaginry\n1,2,3\n", "'imaginry' is not known"),
        ("omega,real (GPa)\n1,2\n", "not in SI"),
        ("wavelength (eV),n\n1,2\n", "unit 'eV'"),
        (b"PK\x03\x04", "Save the sheet as CSV"),
    ],
)
def test_what_is_unclear_is_refused(table, saved, words):
    with pytest.raises(InputError, match=f"data.csv: .*{words}"):
        table(saved)
