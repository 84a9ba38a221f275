"""Warning of models that can be solved, but are probably not the ones that were meant."""

from collections.abc import Iterator

from pml_dolfinx.closures.guide_closures import unchecked
from pml_dolfinx.domain.summary import GeometrySummary
from pml_dolfinx.physics.frequency_case import FrequencyCase
from pml_dolfinx.support.arrays import shown

CLOSED = (
    "The problem has no open boundary and no loss, so waves cannot leave and it resonates. "
    "If it is meant to be in open space, make its outer boundary a PML."
)


def diagnostics(case: FrequencyCase, summary: GeometrySummary) -> Iterator[str]:
    """Yield what looks wrong with a model that can still be solved."""
    yield from summary.omissions
    yield from unchecked(summary.guides, case.medium)
    medium, tags, lossy = case.medium, case.medium.tags, False
    convention = (
        f"The time factor here is {tags.spec.time_convention}. If your data use the other, change time_convention."
    )
    for region, x in summary.regions.items():
        coefficients = medium.coefficients(region, x)
        lossy |= bool(coefficients.imag.any())
        if medium.field_in(region).equation.gain(coefficients).max() > 1e-12:
            yield f"The material in the region {tags.region_name(region)!r} has gain, not loss. {convention}"
    for facet_tag, x in summary.boundaries.items():
        if (data := medium.terms(facet_tag, medium.field_in(summary.touching[facet_tag][0])).admittance) is None:
            continue
        admittance = data(x)
        lossy |= bool(admittance.imag.any())
        if admittance.imag.min() < 0:
            yield f"The impedance on {tags.boundary_name(facet_tag)} has a negative real part, which is gain."
    for facet_tag, point in summary.reversals.items():
        yield (
            f"The normal of {tags.boundary_name(facet_tag)} changes sides at {shown(point)}, so its parts move against "
            "each other. To move it as a whole, reverse one of them with a minus sign in the physical group."
        )
    if _may_run_backward(case, summary):
        yield (
            "Walls or interfaces reach the open boundary of a periodic cell of solids or metals. Waves between them "
            "may run backward, and the layer reflects those unseen by the error estimate. End them inside the cell."
        )
    if not (case.background.is_open or summary.ports or lossy):
        yield CLOSED
    if tags.closure is not None:
        for region in medium.graded & summary.open_boundary.keys():
            if _kink(case, summary, region) > case.tolerance:
                yield (
                    f"The material in the region {tags.region_name(region)!r} still varies across the open boundary. "
                    "Beyond it, it keeps the values that it has there, so the field depends on where that is drawn. "
                    "Draw it further out, and square to any strata that extend to infinity."
                )


def _may_run_backward(case: FrequencyCase, summary: GeometrySummary) -> bool:
    """Tell whether a periodic cell has guides that can carry backward waves. Its layer is not corrected for them."""
    if not (summary.periods and case.closure and (summary.walls or summary.interfaces)):
        return False
    medium = case.medium
    return any(
        medium.field_in(region).equation.vector or (medium.coefficients(region, x)[:, -2].real < 0).any()
        for region, x in summary.open_boundary.items()
    )


def _kink(case: FrequencyCase, summary: GeometrySummary, region: int) -> float:
    """Return about what a graded material reflects where it is cut off, from its slope across the open boundary."""
    medium, x, step = case.medium, summary.open_boundary[region], 1e-6 * summary.diameter
    on, inside = (medium.coefficients(region, x - depth * summary.open_normals[region])[:, -2:] for depth in (0, step))
    length = min(1 / abs(case.background.wavenumbers).max(), summary.diameter)
    return float(abs(inside / on - 1).max() / step * length / 16)
