"""The terminal shows no more digits than are right."""

import pytest

from pml_dolfinx.cli.summary import level_with_error, with_error

pytestmark = pytest.mark.serial


@pytest.mark.parametrize(
    ("value", "error", "text"),
    [
        (3.14159265, 2.2e-3, "3.142 ± 0.003"),
        (3.14159265, 2.2e-9, "3.141592650 ± 3e-09"),
        (-314.159265, 1.0, "-314 ± 1"),
        (31415.9265, 220, "3.14e+04 ± 3e+02"),
        (3.14159265e-9, 2e-12, "3.142e-09 ± 2e-12"),
        (3.14159265, 9.5e-3, "3.14 ± 0.01"),
        (3e-17, 3e-17, "0 ± 3e-17"),
        (0.0, 0.0, "0"),
    ],
)
def test_the_last_digit_is_that_of_the_error(value, error, text):
    assert with_error(value, error) == text


@pytest.mark.parametrize(("relative", "text"), [(0.01, "93.98 ± 0.09"), (0.5, "94 ± 7"), (1.0, "< 101")])
def test_a_level_has_the_error_of_its_amplitude(relative, text):
    assert level_with_error(93.98, relative) == text
