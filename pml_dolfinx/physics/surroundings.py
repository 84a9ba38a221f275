"""Telling which kind of background a drawing has."""

from collections.abc import Sequence
from functools import partial

import numpy as np

from pml_dolfinx.domain.summary import GeometrySummary
from pml_dolfinx.errors import InputError
from pml_dolfinx.model.sources import Source
from pml_dolfinx.physics.background import Background, UniformBackground
from pml_dolfinx.physics.layered import LayeredBackground
from pml_dolfinx.physics.medium import Medium
from pml_dolfinx.physics.periodic_background import PeriodicBackground
from pml_dolfinx.physics.strata import NoStackError, read_strata
from pml_dolfinx.support.arrays import shown


def background_of(
    summary: GeometrySummary, medium: Medium, tolerance: float, sources: Sequence[Source] = ()
) -> Background:
    """Read the background from the materials and the walls that reach the open boundary."""
    driven = _driven_to_infinity(summary, medium, tolerance)
    # Nothing is computed beyond a first-order condition, so a wall may be driven right up to one.
    if driven and medium.tags.closure is not None:
        raise InputError(driven)
    if summary.periods:
        read = partial(_without_strata, medium=medium, tolerance=tolerance, driven=bool(driven))
        return PeriodicBackground(summary, read, tolerance, sources)
    plain = _without_strata(summary, medium, tolerance, bool(driven))
    # Free space, with or without mirrors, has closed forms that strata lack.
    if driven or (isinstance(plain, UniformBackground) and (not plain.walls or plain.why_no_far_field() is None)):
        return plain
    try:
        return LayeredBackground(summary, medium, plain.wavenumbers, read_strata(summary, medium, tolerance))
    except NoStackError as cause:
        plain.why_no_stack = str(cause)
        return plain


def _without_strata(summary: GeometrySummary, medium: Medium, tolerance: float, driven: bool) -> Background:
    """Return the background as one uniform medium if it is one, and else as no more than its wavenumbers."""
    if not summary.open_boundary:
        return Background(summary, medium, np.zeros(0, dtype=complex))
    if len(fields := {medium.field_in(region) for region in summary.open_boundary}) == 1:
        along = np.concatenate([medium.coefficients(region, x) for region, x in summary.open_boundary.items()])
        mean = along[0] if (along == along[0]).all() else along.mean(axis=0)
        if (abs(along - mean) <= (1e-13 + 0.05 * tolerance) * abs(mean)).all():
            return UniformBackground(summary, medium, fields.pop(), mean, driven)
    k = np.concatenate([medium.wavenumbers(region, x).ravel() for region, x in summary.open_boundary.items()])
    extremes = [abs(k).argmin(), abs(k).argmax(), k.real.argmax(), k.imag.argmin()]
    return Background(summary, medium, np.unique(k[extremes]))


def _driven_to_infinity(summary: GeometrySummary, medium: Medium, tolerance: float) -> str | None:
    """Return the objection to a wall that is still driven where it meets the open boundary, if there is one."""
    for tag in {wall.facet_tag for wall in summary.walls} & set(medium.tags.driven):
        drive = medium.terms(tag, medium.field_in(summary.touching[tag][0])).drive
        ends = np.array([wall.point for wall in summary.walls if wall.facet_tag == tag])
        if drive is None:
            continue
        at_ends = abs(drive(ends)).max(axis=1)
        if at_ends.max() > (0.1 * tolerance + 1e-14) * abs(drive(summary.boundaries[tag])).max():
            return (
                f"The value on {medium.tags.boundary_name(tag)} is not zero at {shown(ends[at_ends.argmax()])}, "
                "where that wall meets the open boundary and extends to infinity. End the driven part inside the "
                "region, as a boundary of its own, or draw the open boundary further out."
            )
    return None
