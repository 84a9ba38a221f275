"""Which materials each derived quantity has a meaning in."""

from collections.abc import Callable

from pml_dolfinx.errors import InputError, choices
from pml_dolfinx.model.physics import MaterialLaw, Physics, traits


def _moves(law: MaterialLaw) -> bool:
    return law.unknown in ("pressure", "displacement")


_NEEDS: dict[str, tuple[Callable[[MaterialLaw], bool], str]] = {
    "velocity": (_moves, "in which no matter moves. Ask for the gradient or the intensity"),
    "displacement": (_moves, "in which no matter moves. Ask for the gradient or the intensity"),
    "stress": (lambda law: law.vector, "which has no solid. Ask for the field itself, or its gradient"),
    "force": (_moves, "in which no matter moves. Ask for the mean or the flux"),
}

AT_POINTS = ("field", "gradient", "velocity", "displacement", "stress", "intensity")
ON_BOUNDARIES = ("mean", "force", "flux")


def laws_with(quantity: str, physics: Physics) -> list[MaterialLaw]:
    """Return the kinds of material that have a quantity. On an interface, it is that of the first."""
    laws = traits(physics).laws
    if quantity in ("field", "gradient"):
        return [laws[0]]
    return [law for law in reversed(laws) if quantity not in _NEEDS or _NEEDS[quantity][0](law)]


def why_not(quantity: str, physics: Physics) -> str | None:
    """Return why a physics lacks a quantity, as the rest of a sentence that starts with its name; or None."""
    if laws_with(quantity, physics):
        return None
    return f"is not defined for {type(physics).__name__}, {_NEEDS[quantity][1]}."


def check_name(quantity: object, known: tuple[str, ...] = AT_POINTS) -> None:
    """Refuse what is not the name of a quantity."""
    if quantity not in known:
        raise InputError(f"There is no quantity {quantity!r}. {choices(str(quantity), known)}")
