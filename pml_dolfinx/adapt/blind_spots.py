"""Fitting the first mesh to what a solution and its reference would both miss, so that the estimate can be trusted."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace

from pml_dolfinx.adapt.boundary_detail import towards_boundary_detail
from pml_dolfinx.adapt.short_waves import towards_short_waves
from pml_dolfinx.domain.domain import Domain
from pml_dolfinx.model.specification import Settings
from pml_dolfinx.physics.frequency_case import FrequencyCase

_DATA_SHARE = {2: 0.1, 3: 0.3}
"""The share of the mesh's error that the quadrature of data on facets may take, by the dimension."""


def without_blind_spots(
    domain: Domain,
    band: Sequence[FrequencyCase],
    bulk: Mapping[int, float],
    settings: Settings,
    aim: tuple[int, float],
    fits: Callable[[float], bool],
) -> Domain:
    """Return a domain that resolves data on facets and short waves, or says which it does not.

    Args:
        domain: The mesh, as the wavelengths and the geometry ask for it.
        band: The frequencies that will share it.
        bulk: The wavenumber that it was made for, in each region that waves cross.
        settings: If they fix the mesh, it is only checked.
        aim: The degree, and the error to reach with it.
        fits: Tells whether some number of cells can be afforded.
    """
    (degree, error), mesh = aim, domain.mesh
    if settings.mesh_size is not None:
        if not settings.estimate_error:
            return domain
        # What is nearly resolved is left for the estimate to measure.
        degree, error, fits = degree + 2, min(10 * error, 0.3), lambda _: False
    reasons = []
    for case in {id(case): case for case in (band[0], band[-1])}.values():
        mesh, reason = towards_boundary_detail(mesh, case, degree, _DATA_SHARE[mesh.dim] * error, fits)
        reasons.append(reason)
    for case in band:
        mesh, reason = towards_short_waves(mesh, case, bulk, degree, error, fits)
        reasons.append(reason)
    return replace(domain, mesh=mesh, unresolved=next(filter(None, reasons), None))
