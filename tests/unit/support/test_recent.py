"""What is kept of recent objects."""

import gc
import weakref

import numpy as np
import pytest

from pml_dolfinx.support.recent import Recent

pytestmark = pytest.mark.serial


class Owner:
    """Something to keep values of."""


def test_only_the_latest_are_kept():
    recent, first, second = Recent(owners=1, keys=2), Owner(), Owner()
    assert [recent.get(first, key, lambda n=n: n) for n, key in enumerate("abacab")] == [0, 1, 0, 3, 0, 5]
    assert recent.get(second, "a", lambda: "other") == "other"
    assert recent.get(first, "a", lambda: "anew") == "anew"


def test_a_value_goes_with_its_owner():
    recent, owner = Recent(owners=2, keys=2), Owner()
    value = weakref.ref(recent.get(owner, "a", lambda: np.zeros(3)))
    assert value() is not None
    del owner
    gc.collect()
    assert value() is None
