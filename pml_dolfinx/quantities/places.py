"""Checking on a coarse mesh, before any solve, that quantities can be given where they are asked for."""

from typing import Any

from mpi4py import MPI

import numpy as np

from pml_dolfinx.domain.domain import Domain
from pml_dolfinx.mesh.distribution import deal
from pml_dolfinx.model import derived
from pml_dolfinx.physics.background import Background
from pml_dolfinx.quantities import boundaries, probes


def check_places(domain: Domain | None, background: Background, quantity: str, places: Any) -> None:
    """Refuse a quantity at some points, or on some named boundaries. It runs on the one rank that has the domain."""
    assert domain is not None
    derived.check_name(quantity, derived.AT_POINTS + derived.ON_BOUNDARIES)
    mesh, comm = domain.mesh, MPI.COMM_SELF
    part = deal(comm, mesh, np.zeros(len(mesh), dtype=int), 1e-6 * mesh.diameter + 0.3 * domain.deviation)
    if quantity in derived.ON_BOUNDARIES:
        for name in places if isinstance(places, list | tuple) else [places]:
            boundaries.sides(comm, part, background.medium, quantity, name)
    elif len(background.medium.coordinates.points(places, "probe")):
        probes.placed(comm, part, background, quantity, places)
