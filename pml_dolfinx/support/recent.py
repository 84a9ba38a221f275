"""Keeping what was lately computed of some objects, without keeping those objects alive."""

from collections.abc import Callable, Hashable
from typing import Any
from weakref import WeakKeyDictionary

from pml_dolfinx.support.parallel import Comm


class Recent:
    """A few values for each of a few owners. A value must not refer to its owner, and nobody may write to it."""

    def __init__(self, owners: int, keys: int) -> None:
        self._most_owners, self._most_keys = owners, keys
        self._kept: WeakKeyDictionary[Any, dict[Hashable, Any]] = WeakKeyDictionary()

    def get[T](self, owner: object, key: Hashable, compute: Callable[[], T], comm: Comm | None = None) -> T:
        """Return a value, and compute it if it is not kept. If that is collective, give the communicator."""
        values = self._kept[owner] = self._kept.pop(owner, {})
        known = key in values if comm is None else all(comm.allgather(key in values))
        values[key] = value = values.pop(key) if known else compute()
        for old in list(values)[: -self._most_keys]:
            del values[old]
        for other in list(self._kept)[: -self._most_owners]:
            del self._kept[other]
        return value
