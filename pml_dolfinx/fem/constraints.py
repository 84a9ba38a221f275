"""Linear relations between the unknowns on the skeleton: held fields, rollers, and the rule on the axis."""

from copy import copy

import numpy as np

from pml_dolfinx.domain.rollers import SMOOTH
from pml_dolfinx.fem.facet_terms import conditions_on
from pml_dolfinx.fem.space import Space
from pml_dolfinx.mesh.mesh import AXIS
from pml_dolfinx.physics.medium import Medium
from pml_dolfinx.support.arrays import Array, invert, unit
from pml_dolfinx.support.parallel import together

_KINK = np.tan(SMOOTH / 2) ** 2
"""The ratio of the strengths of two held directions at a node, below which they count as one."""


class Constraints:
    """Which unknowns of each skeleton node are free, for the Fourier modes ±`order`. Making them is collective.

    At most nodes an unknown is a slot. At a *turned* node the slots are `frames` times the unknowns, so that a
    direction which is held is one unknown.

    Attributes:
        free: Marks the unknowns that are solved for, (cells, skeleton nodes, slots).
        turned: Each cell's skeleton nodes' row in `frames`, or −1.
        frames: Orthogonal matrices, (rows, slots, slots).
    """

    def __init__(self, space: Space, medium: Medium, order: int) -> None:
        self._space, slots = space, space.slots
        with together(space.comm):
            nodes, projectors = self._held_directions(medium, order)
        held = space.total(nodes, projectors.reshape(len(nodes), slots**2)).reshape(-1, slots, slots)
        diagonal = np.einsum("nii->ni", held)
        # Rounding in a normal along an axis must not turn the node.
        slanted = abs(held - diagonal[:, :, None] * np.eye(slots)).max(axis=(1, 2), initial=0) > 1e-12
        rows = np.flatnonzero(slanted)
        self.frames = np.tile(np.eye(slots), (len(rows), 1, 1))
        strengths = diagonal.copy()
        for field in medium.fields:
            own = field.slots
            strengths[rows, own], self.frames[:, own, own] = np.linalg.eigh(held[rows, own, own])
            strengths[:, own] -= _KINK * strengths[:, own].max(axis=1, keepdims=True)
        self.free = (strengths <= 0)[space.nodes] & space.used
        self.turned = np.where(slanted, np.cumsum(slanted) - 1, -1)[space.nodes]

    def within(self, nodes: Array) -> "Constraints":
        """Return constraints that also hold all but the marked skeleton nodes."""
        own = copy(self)
        own.free = self.free & nodes[..., None]
        return own

    @staticmethod
    def kind(medium: Medium, order: int) -> bytes:
        """Return the same for two orders if their constraints are the same."""
        rules = (medium.coordinates.free_on_axis(field.components, order) for field in medium.fields)
        return b"".join(rule.tobytes() for rule in rules)

    def _held_directions(self, medium: Medium, order: int) -> tuple[Array, Array]:
        """Return local nodes, and for each the projector onto what one facet holds there."""
        space, mesh, coordinates = self._space, self._space.mesh, medium.coordinates
        nodes, projectors = [np.zeros(0, dtype=int)], [np.zeros((0, space.slots, space.slots))]
        for chosen, field, terms in conditions_on(mesh, medium):
            for facet, cells in mesh.by_facet(chosen):
                on_facet, identity = mesh.cell_type.facet_nodes(space.degree)[facet], np.eye(field.components)
                if mesh.facet_tags[cells[0], facet] == AXIS:
                    held = identity - coordinates.free_on_axis(field.components, order)
                elif terms.held == "field":
                    held = identity
                elif terms.held == "normal" and field.equation.vector:
                    inverse = invert(mesh.map(cells, mesh.cell_type.nodes(space.degree)[on_facet])[1])[0]
                    normals = coordinates.to_space(unit(mesh.cell_type.facet_normals[facet] @ inverse))
                    held = normals[..., :, None] * normals[..., None, :]
                else:
                    continue
                nodes.append(space.nodes[np.ix_(cells, on_facet)].ravel())
                projector = np.zeros((len(cells), len(on_facet), space.slots, space.slots))
                projector[..., field.slots, field.slots] = held
                projectors.append(projector.reshape(-1, space.slots, space.slots))
        return np.concatenate(nodes), np.concatenate(projectors)

    def turn(self, values: Array, cells: Array, nodes: Array, slots: slice, back: bool = False) -> Array:
        """Return values (cells, nodes, slots, columns) of some slots as those of the unknowns, or `back`."""
        rows = self.turned[cells[:, None], nodes] if len(self.frames) else np.zeros(0, dtype=int)
        if not (chosen := rows >= 0).any():
            return values
        frames, values = self.frames[rows[chosen], slots, slots], values.copy()
        values[chosen] = (frames if back else frames.swapaxes(1, 2)) @ values[chosen]
        return values

    def free_part(self, values: Array) -> Array:
        """Return the skeleton values of the first cells, (cells, skeleton nodes, slots, columns), less what is held."""
        place = (np.arange(len(values)), np.arange(values.shape[1]), slice(None))
        return self.turn(self.turn(values, *place) * self.free[: len(values), ..., None], *place, back=True)
