"""Splitting a solution's difference from its reference by cause.

The solution leaves a residual in the reference's weak form. Tested with what the solution's space lacks, that is the
mesh's doing. Tested within that space it is the closure's on the open boundary, the ports' on a port, and elsewhere
the geometry's. Solving for a part of the residual gives its share of the difference. One share is what the rest leave.
"""

from mpi4py import MPI

import numpy as np

from pml_dolfinx.adapt.reference import CORNERS, GEOMETRY, MESH, PORTS
from pml_dolfinx.adapt.reference_solver import Inverse
from pml_dolfinx.fem.discretisation import Discretisation
from pml_dolfinx.fem.known import KnownPart
from pml_dolfinx.fem.quadrature import on_nodes
from pml_dolfinx.fem.transfers import interpolation
from pml_dolfinx.fem.two_level import TwoLevel
from pml_dolfinx.support.arrays import Array

CLOSURE = "closure"
"""The layer or the DtN map."""


class Causes:
    """The parts of the `residual` that a solution leaves in the cells inside the layer. Every method is collective."""

    def __init__(self, primal: Discretisation, reference: Discretisation, inverse: Inverse, residual: Array) -> None:
        self._primal, self._reference, self._inverse, self._residual = primal, reference, inverse, residual
        cell_type, low, high = reference.space.mesh.cell_type, primal.space.degree, reference.space.degree
        self._raised, self._lowered = interpolation(cell_type, low, high), interpolation(cell_type, high, low)

    def effects(self, known: KnownPart, difference: Array, corners: Array | None) -> dict[str, Array]:
        """Return each cause's part of the difference. That of the mesh, weighted by `corners`, is missed as well."""
        inverse, loads = self._inverse, {}
        if corners is not None:
            # Weighted by nodes, the fluxes between cells still cancel.
            loads[CORNERS] = self._padded(self._lacking(corners * self._of_mesh()))
        if isinstance(inverse, TwoLevel) and inverse.within:
            closure, geometry = inverse.within
            return {MESH: difference - closure - geometry, GEOMETRY: geometry, CLOSURE: closure} | self._solved(loads)
        lifted = self._lifted(known, difference)
        loads[MESH] = inverse.operator.element_residual(self._padded(self._of_mesh()), self._padded(lifted))
        loads |= {name: self._padded(on_nodes(self._lowered.T, load)) for name, load in self._within().items()}
        effects = self._solved(loads)
        effects[MESH] += lifted
        return effects | {CLOSURE: difference - sum(own for name, own in effects.items() if name != CORNERS)}

    def _solved(self, loads: dict[str, Array]) -> dict[str, Array]:
        """Solve for some loads at once, and return the answers inside the layer."""
        if not loads:
            return {}
        answers = self._inverse.correction(np.concatenate(list(loads.values()), axis=3))[: len(self._residual)]
        return dict(zip(loads, np.split(answers, len(loads), axis=3), strict=True))

    def _padded(self, inside: Array) -> Array:
        """Add zeros for the cells of the layer."""
        result = self._reference.space.zeros(inside.shape[3])
        result[: len(inside)] = inside
        return result

    def _lacking(self, load: Array) -> Array:
        """Return a load as it acts on what the solution's space lacks."""
        return load - on_nodes(self._lowered.T @ self._raised.T, load)

    def _of_mesh(self) -> Array:
        residual, shared = self._residual.copy(), self._reference.space.shared
        residual[:, :shared] = self._inverse.operator.constraints.free_part(residual[:, :shared])
        residual[:, :shared][self._reference.workspace.open_nodes[: len(residual)]] = 0
        return self._lacking(residual)

    def _within(self) -> dict[str, Array]:
        """Return the geometry's load in the solution's space, and the ports' if there are any."""
        workspace, operator, count = self._primal.workspace, self._inverse.operator, len(self._residual)
        within, shared = on_nodes(self._raised.T, self._residual), workspace.space.shared
        constraints = workspace.constraints(operator.case.medium, operator.assembler.order)
        within[:, :shared] = constraints.free_part(within[:, :shared])
        within[np.nonzero(workspace.open_nodes[:count])] = 0
        at_ports = np.nonzero(workspace.port_nodes[:count])
        if not workspace.space.comm.allreduce(bool(at_ports[0].size), MPI.LOR):
            return {GEOMETRY: within}
        truncation = np.zeros_like(within)
        truncation[at_ports] = within[at_ports]
        return {GEOMETRY: within - truncation, PORTS: truncation}

    def _lifted(self, known: KnownPart, difference: Array) -> Array:
        """Return what the reference gains by interpolating the values that are held, and the known field's jumps."""
        operator, count, shared = self._inverse.operator, len(difference), self._reference.space.shared
        lifted = np.zeros(difference.shape, dtype=complex)
        if known.has_seams:
            coarse = KnownPart(self._primal.space, operator.case, known.columns).jumps()[:count]
            jumps = known.jumps()[:count] - on_nodes(self._raised, coarse)
            lifted[:, :shared] = jumps[:, :shared] * known.seam_nodes[:count, :, None, None]
        continuous = (difference - lifted)[:, :shared]
        lifted[:, :shared] += continuous - operator.constraints.free_part(continuous)
        return lifted
