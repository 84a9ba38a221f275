"""The matrices on facets: walls whose flux depends on the field, and couplings between fields."""

from collections.abc import Iterator

import numpy as np

from pml_dolfinx.fem.quadrature import FacetRule, facet_rules
from pml_dolfinx.mesh.distribution import MeshPart
from pml_dolfinx.mesh.mesh import LAYER, NONE, Mesh
from pml_dolfinx.physics.conditions import BoundaryTerms
from pml_dolfinx.physics.fields import Field
from pml_dolfinx.physics.layer_stretch import LayerStretch
from pml_dolfinx.physics.medium import Medium
from pml_dolfinx.support.arrays import Array, invert
from pml_dolfinx.support.frozen import frozen


@frozen(eq=False)
class FacetTerm:
    """A term between the values of some slots, on some facets.

    Attributes:
        pointwise: Its matrix D at the rule's points.
        matrices: Its element matrices, between the unknowns on each facet.
        stretched: Whether the facets are in the layer.
        absorbing: Whether it stands for the outside, and so acts on the outgoing field alone.
    """

    rule: FacetRule
    slots: slice
    pointwise: Array
    matrices: Array
    stretched: bool
    absorbing: bool

    @classmethod
    def of(cls, rule: FacetRule, slots: slice, pointwise: Array, stretched: bool, absorbing: bool) -> "FacetTerm":
        """Integrate a pointwise matrix."""
        trial = pointwise[:, :, :, None, :] * rule.values[:, None, :, None]
        matrices = rule.integrate(trial.reshape(*trial.shape[:3], -1))
        return cls(rule, slots, pointwise, matrices.reshape(len(matrices), -1, matrices.shape[3]), stretched, absorbing)

    def add_product(self, u: Array, result: Array) -> None:
        """Add the matrices times a field to a result."""
        local = u[index := self.rule.index(self.slots)]
        result[index] += (self.matrices @ local.reshape(len(local), -1, u.shape[3])).reshape(local.shape)


def conditions_on(mesh: Mesh, medium: Medium) -> Iterator[tuple[Array, Field, BoundaryTerms]]:
    """Yield the facets of each tag that bound each field, with the terms that their condition adds."""
    numbers = medium.field_numbers(mesh.regions)
    cells, facets = np.nonzero(mesh.facet_tags != NONE)
    for facet_tag, number in np.unique([mesh.facet_tags[cells, facets], numbers[cells]], axis=1).T.tolist():
        field = medium.fields[number]
        yield (mesh.facet_tags == facet_tag) & (numbers == number)[:, None], field, medium.terms(facet_tag, field)


def _placed(
    mesh: Mesh, degree: int, chosen: Array, layer: LayerStretch | None
) -> Iterator[tuple[FacetRule, Array, dict[str, Array]]]:
    """Yield rules on some facets, where their data are taken, and in the layer the inputs of the stretch."""
    in_layer = (mesh.cell_tags == LAYER)[:, None]
    for rule in facet_rules(mesh, degree, chosen & ~in_layer):
        yield rule, rule.x, {}
    for rule in facet_rules(mesh, degree, chosen & in_layer):
        assert layer is not None
        inverse = invert(mesh.map(rule.cells, rule.points)[1])[0]
        yield rule, *layer.inputs(mesh, rule.cells, rule.points, rule.x, inverse)


def facet_terms(part: MeshPart, degree: int, medium: Medium, layer: LayerStretch | None) -> Iterator[FacetTerm]:
    """Yield the terms on one rank's facets. Walls and interfaces may extend through the layer."""
    mesh = part.mesh
    for chosen, field, terms in conditions_on(mesh, medium):
        for rule, foot, stretch in _placed(mesh, degree, chosen, layer) if terms.admittance or terms.absorbing else ():
            pointwise = medium.pointwise(
                field.equation,
                "wall",
                coefficients=medium.coefficients(rule.region, foot),
                wavenumbers=medium.wavenumbers(rule.region, foot),
                x=rule.x,
                normal=rule.normals,
                admittance=terms.admittance(foot)[..., 0] if terms.admittance else 0,
                absorbing=float(terms.absorbing),
                **stretch,
            )
            yield FacetTerm.of(rule, field.slots, pointwise, bool(stretch), terms.absorbing)
    for interface in medium.interfaces:
        chosen = np.isin(mesh.regions, interface.second.regions)[:, None] & np.isin(
            part.facing, interface.first.regions
        )
        for rule, _, stretch in _placed(mesh, degree, chosen, layer):
            inputs = {"x": rule.x, "normal": rule.normals, "omega": medium.omega, **stretch}
            pointwise = medium.pointwise(interface.coupling, "coupling", **inputs)
            yield FacetTerm.of(rule, interface.slots, pointwise, bool(stretch), absorbing=False)
