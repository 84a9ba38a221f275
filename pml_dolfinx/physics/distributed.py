"""Sources that are spread over a curve, a surface or a ring."""

import numpy as np

from pml_dolfinx.domain.source_places import SourceCurve
from pml_dolfinx.domain.summary import GeometrySummary
from pml_dolfinx.errors import InputError
from pml_dolfinx.mesh.curves import Curve
from pml_dolfinx.model.sources import DistributedSource
from pml_dolfinx.model.values import Value, bare
from pml_dolfinx.physics.azimuthal import Data
from pml_dolfinx.physics.data import varies
from pml_dolfinx.physics.fields import Field
from pml_dolfinx.physics.medium import Medium
from pml_dolfinx.support.frozen import frozen

_DATA_PIECES = 4096
"""A curve whose strength varies is cut into at least so many pieces, so that the quadrature sees a narrow peak."""


@frozen(eq=False)
class FacetLoad:
    """A source on the facets that have one tag.

    Attributes:
        share: What each cell beside it takes: a half if the field is on both sides, and otherwise all.
    """

    facet_tag: int
    field: Field
    strength: Data
    share: float


@frozen(eq=False)
class LineLoad:
    """A source on a curve in 3D, with its strength per unit length.

    Attributes:
        curve: That of its `place`, in pieces that resolve the strength.
    """

    place: SourceCurve
    curve: Curve
    field: Field
    strength: Data


def field_for(value: Value, fields: list[Field]) -> Field:
    """Return the field that a source acts on. On the interface of a fluid and a solid, its value says which."""
    return next((field for field in fields if field.equation.vector == isinstance(bare(value), tuple)), fields[0])


def _in_two_fields(what: str) -> InputError:
    return InputError(f"{what} runs through both a fluid and a solid. Give each part a name and a source.")


def line_load(source: DistributedSource, place: SourceCurve, medium: Medium) -> LineLoad:
    """Return the load of a source on a curve in 3D."""
    what, curve = f"The source on {source.group!r}", place.curve
    fields = [
        field
        for field in medium.fields
        if np.any([inside for region, inside in place.regions.items() if region in field.regions], axis=0).all()
    ]
    if not fields:
        raise _in_two_fields(what)
    field = field_for(source.value, fields)
    strength = medium.data(source.value, field, what)
    strength(place.points)
    pieces = _DATA_PIECES if varies(source.value) else 1
    return LineLoad(place, curve.cut_to(curve.lengths.sum() / pieces), field, strength)


def facet_load(source: DistributedSource, facet_tag: int, medium: Medium, summary: GeometrySummary) -> FacetLoad:
    """Return the load of a source on a curve of a plane mesh, or on a surface."""
    what, pairs = f"The source on {source.group!r}", summary.source_facets[facet_tag]
    field = field_for(source.value, [medium.field_in(region) for region in pairs[:, 0].tolist()])
    sides = np.unique(np.isin(pairs, field.regions).sum(axis=1))
    if len(sides) > 1:
        raise _in_two_fields(what)
    strength = medium.data(source.value, field, what)
    strength(summary.boundaries[facet_tag])
    return FacetLoad(facet_tag, field, strength, 1 / int(sides[0]))
