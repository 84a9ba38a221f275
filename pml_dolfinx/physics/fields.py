"""The fields of a problem, and the couplings between them.

All fields share one mesh and one Lagrange element. Every node has a *slot* for each component of each field, and a
cell uses those of its own field. A node on an interface uses both sets, so a coupling is a term on one cell's facet.
"""

from importlib import import_module

from pml_dolfinx.domain.tags import Tags
from pml_dolfinx.model.physics import MaterialLaw, traits
from pml_dolfinx.physics.equation import Coupling, Equation
from pml_dolfinx.support.frozen import frozen


@frozen(eq=False)
class Field:
    """An unknown function, on the cells of some regions.

    Attributes:
        law: How its materials give the coefficients of its equation.
        equation: Its weak form.
        regions: Where it lives.
        slots: Where its components lie among the slots of a node.
    """

    law: MaterialLaw
    equation: Equation
    regions: tuple[int, ...]
    slots: slice

    @property
    def name(self) -> str:
        """What it is, such as "pressure"."""
        return self.law.unknown

    @property
    def material_name(self) -> str:
        """What it lives in, such as "fluid"."""
        return self.law.material.__name__.lower()

    @property
    def components(self) -> int:
        """The number of its components."""
        return int(self.slots.stop - self.slots.start)


@frozen(eq=False)
class Interface:
    """A coupling between two fields whose slots follow one another. It is summed over the facets of the second."""

    coupling: Coupling
    first: Field
    second: Field

    @property
    def slots(self) -> slice:
        """The slots of both fields."""
        return slice(self.first.slots.start, self.second.slots.stop)


def _from_module(reference: object, name: str) -> object:
    """The model names its forms by their modules, since it loads no UFL."""
    return getattr(import_module(f"pml_dolfinx.physics.{reference}"), name) if isinstance(reference, str) else reference


def fields_of(tags: Tags) -> tuple[list[Field], list[Interface]]:
    """Return a field for each kind of material that fills some region, and the couplings between them."""
    physics, start = traits(tags.spec.physics), 0
    fields: list[Field] = []
    for law in physics.laws:
        regions = [tag for tag, item in tags.materials.items() if isinstance(item, law.material)]
        if regions := [tag for tag in regions if tag not in tags.drawn]:
            equation = _from_module(law.equation, "EQUATION")
            assert isinstance(equation, Equation)
            stop = start + equation.components(tags.coordinates.space_dim)
            fields.append(Field(law, equation, tuple(regions), slice(start, stop)))
            start = stop
    if len(fields) == 1:
        return fields, []
    coupling = _from_module(physics.coupling, "COUPLING")
    assert isinstance(coupling, Coupling)
    return fields, [Interface(coupling, *fields)]
