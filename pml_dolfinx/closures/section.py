"""The modes φ exp(ikξ) of a flat section of a waveguide, whose axis ξ is normal to it.

On the section's finite elements the weak form becomes (C + ik(Gᵀ − G) + k²A) φ = 0. The three matrices are the
tangential, mixed and axial parts of the form's pointwise matrix D, so they serve every physics. A guide is its own
mirror image in the section, which makes the problem linear in k² (Waas's reduction, as in the thin-layer method).
"""

from dataclasses import replace
from typing import Any

import numpy as np

from pml_dolfinx.closures.pencil import assembled, eigenpairs, joined
from pml_dolfinx.support.arrays import Array
from pml_dolfinx.support.frozen import frozen

_TRIAL_LOSS = 1e-2
"""The loss that tells outgoing from incoming modes. It outweighs what rounding or a layer does to Im k."""


@frozen(eq=False)
class Modes:
    """Outgoing modes: those that travel come first, the shortest first, and then the rest by their decay.

    Attributes:
        wavenumbers: The axial wavenumber k of each. A backward mode has Re k < 0.
        shapes: Its values at the section's nodes, (nodes, components, modes).
        fluxes: ∫ flux·v over the section, for each node and component in the same way.
        travels: Which of them carry energy along the guide.
    """

    wavenumbers: Array
    shapes: Array
    fluxes: Array
    travels: Array

    def __len__(self) -> int:
        return len(self.wavenumbers)

    def __getitem__(self, chosen: Any) -> "Modes":
        return Modes(self.wavenumbers[chosen], self.shapes[..., chosen], self.fluxes[..., chosen], self.travels[chosen])

    def combined(self, matrix: Array) -> "Modes":
        """Return modes that are scaled, or mixed with those of the same wavenumber."""
        return replace(self, shapes=self.shapes @ matrix, fluxes=self.fluxes @ matrix)


class Section:
    """The matrices of a section. Its unknowns run over nodes, and within each over components.

    Args:
        axis: The unit normal, out of the mesh.
        mirror: What the reflection in the section does to the components of a node.
        free: For each node, the projection onto the components that no condition fixes.
    """

    def __init__(self, axis: Array, mirror: Array, free: Array) -> None:
        self.axis, self.mirror, self.free = axis, mirror, free
        self._entries: dict[str, list[tuple[Array, Array]]] = {}

    def add_cells(self, nodes: Array, jets: Array, weights: Array, pointwise: Array) -> None:
        """Add some cells.

        Args:
            nodes: Their nodes, (cells, nodes).
            jets: The basis and its gradient along the section, (cells, points, 1 + dim, nodes).
            weights: The weights of the points, (cells, points). They and the jets are complex in a layer.
            pointwise: D at the points, (cells, points, components · rows, components · rows).
        """
        components, rows = len(self.mirror), jets.shape[2]
        pointwise = np.broadcast_to(pointwise, (*weights.shape, *pointwise.shape[2:]))
        pointwise = pointwise.reshape(*weights.shape, components, rows, components, rows)
        values, along = jets[:, :, 0], np.append(0, self.axis)
        flux = np.einsum("a,cqiajb->cqijb", along, pointwise)
        axial = flux @ along
        tests = (jets * weights[..., None, None]).reshape(len(jets), -1, jets.shape[3]).swapaxes(1, 2)
        trials = (pointwise @ jets[:, :, None, None]).transpose(0, 1, 3, 2, 5, 4)
        self._add("tangential", nodes, tests @ trials.reshape(len(jets), tests.shape[2], -1))
        mixed = (flux @ jets[:, :, None]).swapaxes(3, 4)
        weighted = (values * weights[..., None]).swapaxes(1, 2)
        self._add("mixed", nodes, weighted @ mixed.reshape(*weights.shape, -1))
        positive = axial * np.exp(-1j * np.angle(np.trace(axial, axis1=2, axis2=3)))[..., None, None]
        for name, part in (("axial", axial), ("loss", positive)):
            self._add(name, nodes, _weighted(values, weights, part))

    def add_boundary(self, nodes: Array, values: Array, weights: Array, pointwise: Array) -> None:
        """Add the term of a wall or an interface that runs along the guide. It reads values but no gradients."""
        self._add("tangential", nodes, _weighted(values, weights, pointwise))

    def _add(self, name: str, nodes: Array, matrices: Array) -> None:
        unknowns = (nodes[..., None] * len(self.mirror) + np.arange(len(self.mirror))).reshape(len(nodes), -1)
        self._entries.setdefault(name, []).append((unknowns, matrices))

    def _matrix(self, name: str) -> Any:
        return assembled(self._entries[name], self.free.shape[0] * self.free.shape[1])

    def _basis(self, axial: Any) -> tuple[Any, Any]:
        """Return the free unknowns that the mirror keeps, and those that it reverses, scaled alike in all fields."""
        parity, vectors = np.linalg.eigh(self.free @ self.mirror @ self.free)
        basis = assembled([(np.arange(parity.size).reshape(parity.shape), vectors)], parity.size)
        even, odd = (basis[:, np.flatnonzero(sign * parity.ravel() > 0.5)] for sign in (1, -1))
        return tuple(part * abs((part.T @ axial @ part).diagonal()) ** -0.5 for part in (even, odd))

    @property
    def has_boundary_terms(self) -> bool:
        """Whether some wall or interface adds a term."""
        return len(self._entries["tangential"]) > len(self._entries["axial"])

    @property
    def size(self) -> int:
        """The number of outgoing modes."""
        return round(np.trace(self.free, axis1=1, axis2=2).sum())

    def modes(
        self, wavenumber: float, count: int | None = None, ringing: bool = False, near: Array | None = None
    ) -> Modes:
        """Return all outgoing modes, or at least `count` of them: those with k² nearest to that of a wavenumber.

        The wavenumber is best a little above that of every mode that travels. A field that is `ringing` down, at a
        complex frequency, grows along the guide in the modes that travel. Given wavenumbers that they lie `near`, it
        may return just those modes.
        """
        tangential, mixed, axial, loss = map(self._matrix, ("tangential", "mixed", "axial", "loss"))
        even, odd = self._basis(axial)
        skew = mixed.T - mixed
        # With φ = even + i(k/wavenumber) odd, the odd equations are divided by that same factor.
        coupling = even.T @ skew @ odd
        stiffness = joined([[even.T @ tangential @ even, None], [-wavenumber * coupling.T, odd.T @ tangential @ odd]])
        mass = joined([[even.T @ axial @ even, -coupling / wavenumber], [None, odd.T @ axial @ odd]])
        squares, vectors = eigenpairs(stiffness, mass, wavenumber**2, count, None if near is None else near**2)
        k = np.sqrt(squares + 0j)
        k[k == 0] = 1e-9 * wavenumber
        kept, reversed_ = even @ vectors[: even.shape[1]], odd @ vectors[even.shape[1] :] * (1j * k / wavenumber)

        # Limiting absorption: a little loss moves k by `drift`, and the outgoing mode of each pair ±k then decays.
        # Without other loss, that is the one whose energy flux points out.
        right, left = kept + reversed_, kept - reversed_
        slope = (left * (1j * (skew @ right) + 2 * k * (axial @ right))).sum(axis=0)
        drift = 1j * abs(k) ** 2 * (left * (loss @ right)).sum(axis=0) / slope
        travels = (abs(k.real) > abs(k.imag)) & (abs(drift.imag) > abs(drift.real))
        damped = np.where(travels & ringing, drift, k + _TRIAL_LOSS * drift / np.maximum(abs(drift / k), 1))
        sign = np.where(damped.imag < 0, -1, 1)
        k, shapes = sign * k, kept + sign * reversed_
        shapes /= abs(shapes).max(axis=0, initial=0)
        fluxes = mixed @ shapes + 1j * k * (axial @ shapes)
        nodal = (*self.free.shape[:2], len(k))
        modes = Modes(k, shapes.reshape(nodal), self.free @ fluxes.reshape(nodal), travels)
        return modes[np.argsort(np.where(travels, -abs(k.real), abs(k.imag)), kind="stable")]


def inverse_root(matrix: Array) -> Array:
    """Return S such that S Sᵀ is the inverse of a complex symmetric matrix, by Takagi's factorisation."""
    count = len(matrix)
    sizes, vectors = np.linalg.eigh(np.block([[matrix.real, matrix.imag], [matrix.imag, -matrix.real]]))
    sizes = np.maximum(sizes[count:], 1e-15 * sizes.max(initial=0))
    return (vectors[:count, count:] - 1j * vectors[count:, count:]) / np.sqrt(sizes)


def _weighted(values: Array, weights: Array, pointwise: Array) -> Array:
    """Return ∫ v·(pointwise u) in each cell, for a basis (cells, points, nodes) and a small matrix at each point."""
    trials = pointwise[..., :, None, :] * (values * weights[..., None])[:, :, None, :, None]
    return values.swapaxes(1, 2) @ trials.reshape(*weights.shape, -1)
