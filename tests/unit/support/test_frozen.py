"""A `frozen` class behaves as the standard library's frozen dataclass does."""

import pickle
from dataclasses import FrozenInstanceError, dataclass, field, replace
from functools import cached_property

import pytest

from pml_dolfinx.support.frozen import frozen

pytestmark = pytest.mark.serial


def classes(decorator):
    @decorator()
    class Wave:
        number: float
        label: str = field(default="plane", compare=False)
        notes: tuple = field(default_factory=tuple, repr=False)

    @decorator(kw_only=True)
    class Damped(Wave):
        loss: float

    return Wave, Damped


def standard(**options):
    return dataclass(frozen=True, **options)


@frozen(eq=False)
class Cell:
    corners: list = field(default_factory=list)

    @cached_property
    def first(self):
        return self.corners[:1]


def outcome(use, decorator):
    try:
        return use(*classes(decorator))
    except (TypeError, FrozenInstanceError) as error:
        return type(error)


@pytest.mark.parametrize(
    "use",
    [
        lambda wave, _: vars(wave(2)),
        lambda wave, _: vars(wave(2, notes=(1,), label="p")),
        lambda _, damped: vars(damped(2, "p", loss=3)),
        lambda _, damped: vars(replace(damped(2, loss=3), number=4)),
        lambda _, damped: repr(damped(2, loss=3)),
        lambda wave, _: (wave(2) == wave(2, "other"), wave(2) == wave(3), wave(2) == 2),
        lambda wave, damped: (wave(2) == damped(2, loss=0), damped(2, loss=0) == damped(2, loss=1)),
        lambda wave, _: len({wave(2), wave(2, "other"), wave(3)}),
        lambda wave, _: hash(wave([])),
        lambda wave, _: wave(),
        lambda wave, _: wave(1, "p", (), 4),
        lambda wave, _: wave(1, number=1),
        lambda wave, _: wave(1, colour=1),
        lambda _, damped: damped(1, "p", (), 4),
        lambda wave, _: setattr(wave(1), "number", 2),
        lambda wave, _: setattr(wave(1), "colour", 2),
        lambda wave, _: delattr(wave(1), "number"),
    ],
)
def test_it_agrees_with_a_plain_dataclass(use):
    assert outcome(use, frozen) == outcome(use, standard)


def test_without_eq_each_instance_is_its_own():
    first, second = Cell(), Cell()
    assert first != second
    assert len({first, second, first}) == 2
    assert first.corners is not second.corners


def test_it_keeps_cached_properties_and_can_be_sent_to_other_ranks():
    cell = Cell([3, 4])
    assert cell.first is cell.first
    assert pickle.loads(pickle.dumps(cell)).corners == [3, 4]


def test_a_check_that_would_never_run_is_refused():
    class Checked:
        def __post_init__(self):
            raise ValueError

    for cls in (Checked, type("Heir", (Checked,), {})):
        with pytest.raises(TypeError, match="plain dataclass"):
            frozen(cls)
