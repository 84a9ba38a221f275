"""Frozen dataclasses that are quick to define.

`dataclass(frozen=True)` compiles up to six methods for each class, at every import. That takes a millisecond, and the
package has over a hundred classes. These share their methods instead. A class that users make or subclass stays a plain
dataclass, with a signature that `help` can show.
"""

from collections.abc import Callable
from dataclasses import MISSING, FrozenInstanceError, dataclass, field, fields
from typing import Any, NoReturn, dataclass_transform, overload


def _initialiser(cls: type) -> Callable[..., None]:
    own = fields(cls)
    names, positional = {item.name for item in own}, [item.name for item in own if not item.kw_only]
    defaults = {item.name: item.default for item in own if item.default is not MISSING}
    factories = {item.name: item.default_factory for item in own if item.default_factory is not MISSING}

    def initialise(self: Any, /, *args: Any, **named: Any) -> None:
        given = dict(zip(positional, args, strict=False), **named)
        values = defaults | {name: make() for name, make in factories.items() if name not in given} | given
        if len(given) != len(args) + len(named) or values.keys() != names:
            takes = ", ".join(item.name for item in own)
            raise TypeError(f"{cls.__name__} takes {takes}. It got {len(args)} values in order, and {list(named)}.")
        self.__dict__.update(values)

    return initialise


def _compare_by_value(cls: Any) -> None:
    names = [item.name for item in fields(cls) if item.compare]

    def key(self: Any) -> tuple[Any, ...]:
        return tuple([getattr(self, name) for name in names])

    cls.__eq__ = lambda self, other: key(self) == key(other) if type(other) is type(self) else NotImplemented
    cls.__hash__ = lambda self: hash(key(self))


def _refuse(self: Any, name: str, *_: Any) -> NoReturn:
    raise FrozenInstanceError(f"{type(self).__name__} is frozen, so {name} cannot be changed.")


def _shown(self: Any) -> str:
    values = ", ".join(f"{item.name}={getattr(self, item.name)!r}" for item in fields(self) if item.repr)
    return f"{type(self).__qualname__}({values})"


@overload
def frozen[T](cls: type[T], /) -> type[T]: ...
@overload
def frozen[T](*, eq: bool = True, kw_only: bool = False) -> Callable[[type[T]], type[T]]: ...
@dataclass_transform(frozen_default=True, field_specifiers=(field,))
def frozen(cls: Any = None, /, *, eq: bool = True, kw_only: bool = False) -> Any:
    """Stand for `dataclass(frozen=True)` on a class whose fields are all arguments, and that has no `__post_init__`."""
    if cls is None:
        return lambda cls: _freeze(cls, eq, kw_only)
    return _freeze(cls, eq, kw_only)


def _freeze(cls: Any, eq: bool, kw_only: bool) -> Any:
    cls = dataclass(init=False, repr=False, eq=False, kw_only=kw_only)(cls)
    own_methods = vars(cls).keys() & {"__init__", "__eq__", "__hash__"}
    if own_methods or hasattr(cls, "__post_init__") or not all(item.init for item in fields(cls)):
        raise TypeError(
            f"{cls.__name__} makes or compares itself in its own way. Make it and its bases plain dataclasses."
        )
    cls.__init__, cls.__setattr__, cls.__delattr__ = _initialiser(cls), _refuse, _refuse
    if cls.__repr__ is object.__repr__:
        cls.__repr__ = _shown
    if eq:
        _compare_by_value(cls)
    return cls
