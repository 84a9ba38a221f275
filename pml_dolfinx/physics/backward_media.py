"""Media of negative index at the open boundary. Their waves carry energy out while their phase runs in."""

import numpy as np

from pml_dolfinx.domain.summary import GeometrySummary
from pml_dolfinx.errors import InputError
from pml_dolfinx.model.boundaries import PML
from pml_dolfinx.model.sources import PlaneWave
from pml_dolfinx.physics.medium import Medium

_BACKWARD = -0.5
"""Re k/|k| below which a stretch for ordinary waves, at 45° or more, damps no longer, or hardly."""


def refuse_unsolvable(medium: Medium, summary: GeometrySummary) -> None:
    """Refuse what cannot be had beside a backward wave. A layer for such waves alone is the conjugate of the usual."""
    tags = medium.tags
    waves = {region: medium.wavenumbers(region, x).ravel() for region, x in summary.open_boundary.items()}
    for region in (region for region, k in waves.items() if (k.real < _BACKWARD * abs(k)).any()):
        cause = f"The region {tags.region_name(region)!r} reaches the open boundary and has a negative index"
        if any(isinstance(source, PlaneWave) for source in tags.spec.sources):
            raise InputError(f"{cause}, and no plane wave can be sent in there. End it inside, or use a point source.")
        if isinstance(tags.closure, PML) and (np.concatenate(list(waves.values())).real >= 0).any():
            raise InputError(
                f"{cause}, but other waves there have a positive one, and no layer absorbs both. End that region "
                "inside the open boundary, or give it loss and use Sommerfeld where its waves have died out."
            )
        if isinstance(tags.closure, PML) and tags.closure.profile is not None:
            raise InputError(f"{cause}, so that a given profile would amplify its waves. Leave the profile out.")
