"""A discretisation that has been decided on, and the layer and the closure that follow from it."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from pml_dolfinx.adapt import grading
from pml_dolfinx.adapt.memory import Size, mean_components
from pml_dolfinx.closures import layer_design
from pml_dolfinx.closures.dtn import dtn_background
from pml_dolfinx.closures.layer_design import Exposure
from pml_dolfinx.closures.rayleigh import rayleigh_terms
from pml_dolfinx.domain.domain import Domain
from pml_dolfinx.domain.layer import erect
from pml_dolfinx.domain.open_boundary import OpenBoundary
from pml_dolfinx.fem.discretisation import Discretisation
from pml_dolfinx.mesh.distribution import MeshPart, deal, partition
from pml_dolfinx.mesh.mesh import OPEN, Mesh
from pml_dolfinx.model.boundaries import PML, DtN
from pml_dolfinx.physics.background import Background
from pml_dolfinx.physics.frequency_case import ExcludedBalls
from pml_dolfinx.physics.layer_stretch import LayerStretch
from pml_dolfinx.physics.medium import Medium
from pml_dolfinx.physics.periodic_background import PeriodicBackground
from pml_dolfinx.support.arrays import Array
from pml_dolfinx.support.frozen import frozen
from pml_dolfinx.support.parallel import Comm, together

_DEAR_LAYER = 1.8
"""In 3D, where the layer holds most unknowns, a reference's may reflect this much more: 0.3 of the solution's aim."""

_MOST_CORNERS = 1.8
"""The layer of a 3D box is mitred if, with edges and corners, it would have this many times as many cells."""


@frozen(eq=False)
class MeshFacts:
    """What all ranks know of the mesh that rank 0 holds.

    Attributes:
        box: Whether the open boundary is a box along the axes.
        sizes: The size of the smallest cell and of the largest.
        order: The order of the curved cells in a solve.
        full_order: Their order in its reference.
        components: The root mean square of the number of components of a cell's field.
    """

    cells: int
    simplex: bool
    box: bool
    sizes: tuple[float, float]
    order: int
    full_order: int
    deviation: float
    drawn_thickness: float | None
    exposure: Exposure | None
    components: float
    unresolved: str | None
    shape_error: float

    def why_misshapen(self, tolerance: float) -> str | None:
        """Return the reason why no solution on these cells meets a tolerance, if their shape is at fault."""
        if self.shape_error <= tolerance:
            return None
        return "cells in a cusp or in a very thin curved region had to be straightened. Blunt or thicken that part"

    @classmethod
    def of(cls, domain: Domain, medium: Medium, balls: ExcludedBalls) -> "MeshFacts":
        """Collect them."""
        mesh = domain.mesh
        open_boundary = OpenBoundary(mesh, domain.tags) if (mesh.facet_tags == OPEN).any() else None
        return cls(
            *(
                len(domain.parents),
                mesh.cell_type.simplex,
                open_boundary is not None and open_boundary.is_box,
                (mesh.sizes.min(), mesh.sizes.max()),
            ),
            *(domain.order, mesh.order, domain.deviation, domain.drawn_thickness),
            grading.exposure(open_boundary, medium, balls) if open_boundary else None,
            mean_components(mesh, medium),
            *(domain.unresolved, domain.shape_error),
        )


@frozen(eq=False)
class Plan:
    """A mesh, a degree, and the reflection that the layer or the DtN map is designed for.

    Attributes:
        domain: The mesh without its layer, on rank 0.
        reflection: What the layer or the DtN map may reflect.
        geometry_error: The error that the curved cells were made to stay below.
        least_cells: The fewest cells across the layer, unless the user set them.
        least_depth: The shortest complex length of the package's own layer.
        port_doublings: How often the ports' evanescent modes have been doubled.
        is_reference: Whether this is the finer plan that another plan is measured against. It shares that plan's
            cells, but not its degree, its geometry's order or its closure.
    """

    domain: Domain | None
    facts: MeshFacts
    degree: int
    reflection: float
    geometry_error: float
    least_cells: int = 0
    least_depth: float = 0.0
    port_doublings: int = 0
    is_reference: bool = False

    @property
    def order(self) -> int:
        """The order of the curved cells."""
        return self.facts.full_order if self.is_reference else self.facts.order

    def reference(self) -> "Plan":
        """Return the plan that this one's error is measured against."""
        return replace(self, degree=self.degree + 1, reflection=self.reflection / 6, is_reference=True)

    def layer(self, pml: PML, background: Background, least_cells: int = 0, least_depth: float = 0.0) -> LayerStretch:
        """Return the layer: as the user set it, or for a reference wholly the package's own."""
        facts, exposure, k = self.facts, self.facts.exposure, background.wavenumbers
        assert exposure is not None
        thickness = pml.thickness or facts.drawn_thickness
        if callable(pml.profile) and not self.is_reference:
            lowest = complex(k[abs(k).argmin()])
            thickness = thickness or min(2 * np.pi / abs(lowest), exposure.diameter / 4)
            cells = pml.cells or max(int(np.clip(np.ceil(thickness / exposure.typical), 4, 40)), self.least_cells)
            return LayerStretch(cells, thickness, facts.box, profile=pml.profile, wavenumber=lowest.real or abs(lowest))
        cells_given = None if self.is_reference else pml.cells
        (waves, normal), solid = background.layer_waves(), background.medium.dim == 3
        target = self.reflection * (_DEAR_LAYER if solid and self.is_reference else 1)

        def design(degree: int) -> tuple[complex, ...]:
            depth = max(least_depth, self.least_depth)
            of = partial(layer_design.layer_lengths, waves, exposure, degree, target, least_depth=depth, normal=normal)
            lengths, least = of(cells_given), max(least_cells, self.least_cells * (pml.profile is None))
            return of(least) if cells_given is None and len(lengths) < least else lengths

        lengths, box = design(self._layer_degree(background)), facts.box
        if box and solid and cells_given is None and (corners := self._with_corners(len(lengths), 3)) >= _MOST_CORNERS:
            # The cells of a mitred layer fan out, and hold less than straight ones.
            mitred = design(self.degree - 1) if self.degree > 3 and not self.is_reference else lengths
            if _MOST_CORNERS * len(mitred) <= corners * len(lengths):
                lengths, box = mitred, False
        thickness = thickness or min(len(lengths) * exposure.typical / 2, exposure.diameter / 8)
        return LayerStretch(len(lengths), thickness, box, lengths)

    def _layer_degree(self, background: Background) -> int:
        # Triangles hold less of a wave that also runs along the layer than the model in one dimension allows for.
        return self.degree - (background.medium.dim == 2 and self.facts.simplex and self.degree > 4)

    def deepened(self, layer: LayerStretch, background: Background) -> LayerStretch | None:
        """Return a layer for the reference on the same cells as this plan's own, if there is one that is better."""
        if layer.profile is not None or self.facts.exposure is None:
            return None
        (waves, normal), degree = background.layer_waves(), self._layer_degree(background)
        lengths = layer_design.deepened(layer.lengths, waves, self.facts.exposure, degree, self.reflection, normal)
        return None if lengths is None else replace(layer, lengths=lengths)

    def terms(self, dtn: DtN, background: Background) -> int:
        """Return the highest order of the DtN map."""
        if dtn.terms is not None and not self.is_reference:
            return dtn.terms
        assert self.facts.exposure is not None
        aim = (self.facts.exposure, self.degree, self.reflection)
        if isinstance(background, PeriodicBackground):
            needed = rayleigh_terms(background, *aim)
        else:
            assert background.circle is not None
            k, spherical = dtn_background(background).wavenumbers[0], background.medium.coordinates.revolved
            needed = layer_design.dtn_terms(k, background.circle[1], spherical, *aim)
        return max(needed, dtn.terms or 0) + (2 + needed // 10) * self.is_reference

    def _with_corners(self, cells: int, dim: int) -> float:
        """Return the cells of a box's whole layer over those of its faces."""
        assert self.facts.exposure is not None
        along = (self.facts.exposure.facets / (2 * dim) / (dim - 1 if self.facts.simplex else 1)) ** (1 / (dim - 1))
        return ((along + 2 * cells) ** dim - along**dim) / (2 * dim * along ** (dim - 1) * cells)

    def size(self, layer: LayerStretch | None, dim: int) -> Size:
        """Return about how large the discretisation is with its layer."""
        cells = float(self.facts.cells)
        if layer is not None and self.facts.exposure is not None:
            on_faces = self.facts.exposure.facets * (dim if self.facts.simplex else 1) * layer.cells
            cells += on_faces * (self._with_corners(layer.cells, dim) if layer.box else 1)
        return Size(dim, self.facts.simplex, self.degree, self.facts.components, cells)

    def description(self, discretisation: Discretisation) -> dict[str, Any]:
        """Return what `Solution.discretisation` says. It is collective."""
        space, layer = discretisation.space, discretisation.layer
        described: dict[str, Any] = {
            "degree": self.degree,
            "cell_shape": space.mesh.cell_type.name,
            "cells": space.comm.allreduce(len(space.mesh)),
            "smallest_cell": float(self.facts.sizes[0]),
            "largest_cell": float(self.facts.sizes[1]),
            "geometry_order": self.order,
        }
        if layer is not None:
            profile = "automatic" if layer.profile is None else getattr(layer.profile, "__name__", repr(layer.profile))
            shape = "box" if layer.box else "conformal"
            described["layer"] = {
                "shape": shape,
                "cells": layer.cells,
                "thickness": layer.thickness,
                "profile": profile,
            }
        for closure in discretisation.closures:
            described |= closure.description
        return described

    def distribute(self, comm: Comm, layer: LayerStretch | None, slack: float) -> MeshPart:
        """Erect the layer and deal out the cells. A plan and its reference put the same cells on each rank."""
        mesh, ranks = None, None
        with together(comm):
            if self.domain is not None:
                mesh = self.domain.to_solve_on(self.order)
                ranks = partition(mesh.centres, _work(mesh), comm.size)
                if layer is not None:
                    mesh, footing = erect(mesh, layer.cells, layer.thickness, layer.box)
                    ranks = ranks[footing]
        return deal(comm, mesh, ranks, slack + 2 * self.facts.deviation)


def _work(mesh: Mesh) -> Array:
    """Return each cell's share of the work, with that of the layer which will stand on it."""
    return 1.0 + 2 * (mesh.offset_rows >= 0) + 6 * mesh.dim * (mesh.facet_tags == OPEN).sum(axis=1)
