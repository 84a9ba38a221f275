"""Ports: closing a guide by the modes of its section, as a low-rank block.

The flux through a port is that of some outgoing modes, T α, and their amplitudes follow from the field by reciprocity:
ΦᵀT α = Tᵀu. The block T (ΦᵀT)⁻¹ Tᵀ is symmetric, and exact for those modes. The others meet a rigid or free end.
"""

import math
from collections.abc import Sequence
from dataclasses import field, replace
from typing import Any

import numpy as np

from pml_dolfinx.closures.mesh_section import MeshSection
from pml_dolfinx.closures.port_modes import conventional
from pml_dolfinx.closures.section import Modes, inverse_root
from pml_dolfinx.domain.ports import PortPlane
from pml_dolfinx.errors import InputError
from pml_dolfinx.fem.known import KnownPart
from pml_dolfinx.fem.low_rank import LowRankBlock, Moments
from pml_dolfinx.fem.space import Space
from pml_dolfinx.mesh.distribution import MeshPart
from pml_dolfinx.physics.frequency_case import Column, FrequencyCase
from pml_dolfinx.support.arrays import Array
from pml_dolfinx.support.frozen import frozen
from pml_dolfinx.support.parallel import Comm, on_root

_MODES_PER_DIGIT = 12
"""The most evanescent modes, for each component, that a tenfold smaller reflection adds. Only a port that lies at a
change of section reaches this."""
_ROUNDING = 1e-9
"""A mode whose power is a smaller share of its flux is below its cut-off."""


@frozen(eq=False)
class PortWaves:
    """How to read a port's outgoing modes from one Fourier mode of a solved field.

    Attributes:
        pieces: Cells of the whole mesh, some of their nodes, and what their values add to each amplitude.
        offsets: What the known field and the incoming modes add.
        travels: Which of the modes travel.
        flows: The matrix that gives ∮ conj(u)·flux, with weighted rows, from the amplitudes.
        incoming: The imaginary part of that for the incoming modes, counted inwards.
    """

    facet_tag: int
    pieces: list[tuple[Array, Array, Array]]
    offsets: Array
    travels: Array
    flows: Array
    incoming: float

    def amplitudes(self, comm: Comm, part: MeshPart, values: Array, phases: Array) -> Array:
        """Return those of all its modes, from a field in local components with some `phases`. It is collective."""
        total = np.zeros_like(self.offsets)
        for cells, nodes, weights in self.pieces:
            _, own, rows = np.intersect1d(part.cells, cells, assume_unique=True, return_indices=True)
            total += np.tensordot(values[own[:, None], nodes] * phases.conj(), weights[rows], 3)
        return comm.allreduce(total) + self.offsets


@frozen(eq=False, kw_only=True)
class _PortBlock(LowRankBlock):
    """A port's block, which also brings in the waves of its sources and reads those that leave.

    Attributes:
        functionals: The c_n at the section's nodes.
        to_amplitudes: From the c_n·u to the modes' amplitudes.
    """

    facet_tag: int
    case: FrequencyCase
    section: MeshSection
    modes: Modes
    functionals: Array
    to_amplitudes: Array

    def _incoming(self, columns: Sequence[Column]) -> Array:
        """Return the amplitudes that come in, (modes, columns). A source drives the Fourier mode that data do."""
        amplitudes = np.zeros((len(self.modes), len(columns)), dtype=complex)
        for column, (excitation, number) in enumerate(columns):
            for load in excitation.ports if number == (self.case.mode or 0) else ():
                if load.facet_tag == self.facet_tag:
                    amplitudes[load.mode, column] += load.amplitude
        return amplitudes

    def _offsets(self, columns: Sequence[Column]) -> Array:
        """Return the c_n of what makes the solved field the outgoing one: the known field less the incoming modes."""
        space, mirror = self.section.space, self.section.mirror
        incoming = np.tensordot(
            self.functionals, mirror @ self.modes.shapes @ self._incoming(columns), ([0, 1], [0, 1])
        )
        known, moments = KnownPart(space, self.case, columns), np.zeros_like(incoming)
        for rule, piece in zip(self.section.rules, self.pieces, strict=True) if known.exists else ():
            x = space.mesh.place(rule.cells, space.mesh.cell_type.nodes(space.degree)[rule.nodes])
            moments += np.tensordot(piece.trial, known.jets(x, rule.cells)[:, :, :, 0], ([0, 1, 2], [0, 1, 2]))
        return space.comm.allreduce(moments) - incoming

    def add_load(self, columns: Sequence[Column], load: Array) -> None:
        section, row_weights = self.section, self.case.medium.row_weights
        self.add_flux(self._offsets(columns), row_weights, load)
        fluxes = -section.mirror @ self.modes.fluxes @ self._incoming(columns) / row_weights[:, None]
        for rule, share in zip(section.rules, section.shares(fluxes), strict=True):
            load[rule.index(slice(None))] += share

    def closure_data(self, columns: Sequence[Column]) -> list[list[Any]]:
        modes, cells, incoming = self.modes, self.section.part.cells, self._incoming(columns)
        flows = np.tensordot(modes.shapes.conj(), modes.fluxes, ([0, 1], [0, 1]))
        entering = (incoming.conj() * (flows @ incoming)).sum(axis=0)
        entering = entering.imag * (entering.imag > _ROUNDING * abs(entering))
        pieces = [(cells[p.rule.cells], p.rule.nodes, p.trial @ self.to_amplitudes.T) for p in self.pieces]
        return [
            [PortWaves(self.facet_tag, pieces, offsets, modes.travels, flows, float(power))]
            for offsets, power in zip((self.to_amplitudes @ self._offsets(columns)).T, entering, strict=True)
        ]


@frozen(eq=False)
class PortClosure:
    """A port, with the evanescent modes that arrive at it stronger than `reflection`.

    Attributes:
        doublings: How often their number is doubled. A reference doubles it once more.
        travelling: How many modes the solution found to travel, by port, frequency and order. Beside a cut-off its
            reference may find one more, but lists the same, so that the two can be compared.
    """

    plane: PortPlane
    reflection: float
    doublings: int
    is_reference: bool
    travelling: dict[tuple[object, ...], int]
    _sections: dict[tuple[Space, int], MeshSection] = field(default_factory=dict)

    @property
    def description(self) -> dict[str, Any]:
        return {}

    def _modes(self, section: MeshSection, case: FrequencyCase, order: int) -> Modes:
        plane, digits = self.plane, -math.log10(self.reflection)
        decay = digits * math.log(10) / max(plane.clearance, 1e-6 * plane.width)
        most = _MODES_PER_DIGIT * digits * case.medium.slots
        evanescent = int(min(section.count_within(decay) - section.count_within(0), most)) + 2 * case.medium.slots
        loads = [load for item in case.excitations for load in item.ports if load.facet_tag == plane.facet_tag]
        highest = max((load.mode for load in loads if order == abs(case.mode or 0)), default=-1)
        if highest >= section.size:
            name = case.medium.tags.boundary_name(plane.facet_tag)
            raise InputError(
                f"The mesh holds only {section.size} modes on {name}, "
                f"so it has no mode {highest}. They are counted from 0. Choose a mode that travels at this frequency."
            )
        modes = section.modes((evanescent + highest + 1) * 2 ** (self.doublings + self.is_reference), plane.width)
        return conventional(section, modes, case.slot_scales, case.tolerance)

    def block(self, space: Space, case: FrequencyCase, order: int) -> LowRankBlock:
        plane, scales = self.plane, case.slot_scales[:, None]
        if (space, order) not in self._sections:
            facets = space.mesh.facet_tags == plane.facet_tag
            self._sections[space, order] = MeshSection(space, case.medium, order, facets, plane.axis)
        section = self._sections[space, order] = self._sections[space, order].at(case.medium)

        def closed() -> tuple[Modes, Array, Array]:
            modes = self._modes(section, case, order)
            # High modes of a solid are far from orthogonal, so the pairing is taken in an orthonormal basis.
            flat = (modes.shapes / scales).reshape(modes.shapes.shape[0] * space.slots, len(modes))
            basis = modes.combined(to_basis := np.linalg.inv(np.linalg.qr(flat, mode="r")))
            pairs = np.tensordot(basis.shapes, basis.fluxes, ([0, 1], [0, 1]))
            root = inverse_root((pairs + pairs.T) / 2)
            return modes, basis.fluxes @ root, to_basis @ root

        modes, functionals, to_amplitudes = on_root(space.comm, closed)
        key = (plane.facet_tag, case.medium.omega, order)
        if self.is_reference and key in self.travelling:
            modes = replace(modes, travels=np.arange(len(modes)) < self.travelling[key])
        elif not self.is_reference:
            self.travelling[key] = int(modes.travels.sum())
        shares = zip(section.rules, section.shares(functionals), strict=True)
        return _PortBlock(
            np.ones(len(modes)),
            [Moments(rule, slice(0, space.slots), share) for rule, share in shares],
            float(abs(functionals * scales).max(initial=0) ** 2) or 1.0,
            facet_tag=plane.facet_tag,
            case=case,
            section=section,
            modes=modes,
            functionals=functionals,
            to_amplitudes=to_amplitudes,
        )
