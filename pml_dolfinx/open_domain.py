"""Bring your own weak form: the mesh with its layer, its measures and the stretch, for any equation."""

from collections.abc import Mapping, Sequence

from mpi4py import MPI

import dolfinx
import numpy as np
import ufl

from pml_dolfinx.adapt import memory
from pml_dolfinx.adapt.planner import Planner
from pml_dolfinx.adapt.specify import case_at
from pml_dolfinx.domain.tags import Tags
from pml_dolfinx.errors import InputError
from pml_dolfinx.geometry.mesher import load_geometry
from pml_dolfinx.mesh.distribution import DolfinxMesh, MeshPart
from pml_dolfinx.mesh.mesh import END, NONE, OPEN, USER
from pml_dolfinx.model import values
from pml_dolfinx.model.boundaries import PML
from pml_dolfinx.model.geometry import Geometry
from pml_dolfinx.model.physics import Helmholtz
from pml_dolfinx.model.specification import Settings, Specification
from pml_dolfinx.model.values import Name
from pml_dolfinx.physics.layer_stretch import LayerStretch
from pml_dolfinx.physics.stretch import Jet, Stretch
from pml_dolfinx.support.arrays import Array
from pml_dolfinx.support.parallel import Comm, private

_CELL_TAGS = 3


class OpenDomain:
    """A distributed DOLFINx mesh with a layer around it, for a weak form of your own. Every call is collective.

    Write the form with `stretch.grad` for every gradient and `stretch.det` on every volume integrand, and hold the
    field at zero on `facets()`. Nothing estimates the error of what you solve.

    Args:
        geometry: As for `Problem`.
        boundaries: `PML()` for the open boundary, by name or number.
        wavenumbers: The wavenumber, or those of each kind of wave. The mesh follows the highest, the layer's
            strength the lowest.
        layers: The regions that were drawn as the layer, each with `PML()`.
        tolerance: What the mesh and the layer are chosen for.
        degree: The degree that you will use. By default it is chosen too.
        mesh_size: The size of the cells.
        comm: The MPI communicator. By default all ranks.

    Attributes:
        mesh: The `dolfinx.mesh.Mesh`, layer included.
        degree: The Lagrange degree that the mesh and the layer were made for.
        stretch: Has the complex coordinates `x`, the Jacobian `J`, its determinant `det`, and `grad(field)`.
    """

    def __init__(
        self,
        geometry: Geometry,
        boundaries: Mapping[Name, PML] | None = None,
        *,
        wavenumbers: float | Sequence[float],
        layers: Mapping[Name, PML] | None = None,
        tolerance: float = 1e-3,
        degree: int | None = None,
        mesh_size: float | None = None,
        comm: Comm | None = None,
    ) -> None:
        comm = private(MPI.COMM_WORLD if comm is None else comm)
        spec = Specification(geometry, Helmholtz(), boundaries or {}, layers=layers or {})
        pml = spec.closure
        if not isinstance(pml, PML) or not all(isinstance(item, PML) for item in spec.boundaries.values()):
            raise InputError("List the open boundary as PML(), and no other: their conditions belong in your own form.")
        k = sorted(values.positive(item, "A wavenumber") for item in np.atleast_1d(wavenumbers).tolist() or [None])
        settings = Settings(tolerance, estimate_error=False, degree=degree, mesh_size=mesh_size)
        coarse, summary, tags = load_geometry(comm, spec)
        case = case_at(k[-1], tags, summary, [()], settings)
        case.background.wavenumbers = np.array(k, dtype=complex)
        planner = Planner(comm, coarse, summary, settings, [case], memory.available(comm))
        plan = planner.current(case)
        if planner.why_coarser:
            raise InputError(f"The mesh for this tolerance is too large: {planner.why_coarser}. Loosen the tolerance.")
        layer = plan.layer(pml, case.background)
        self._adopt(comm, tags, plan.distribute(comm, layer, 0.0), layer, plan.degree)

    def _adopt(self, comm: Comm, tags: Tags, part: MeshPart, layer: LayerStretch, degree: int) -> None:
        mesh, self._mesh = part.mesh, DolfinxMesh.curved(comm, part)
        self.mesh, self.degree, self._tags = self._mesh.mesh, degree, tags
        self.stretch = self._stretch(part, layer)
        topology, dim = self.mesh.topology, mesh.dim
        topology.create_connectivity(dim, dim - 1)
        topology.create_connectivity(dim - 1, dim)
        order = np.argsort(self._mesh.position)
        numbers = (_CELL_TAGS * mesh.regions + mesh.cell_tags)[order].astype(np.int32)
        cell_tags = dolfinx.mesh.meshtags(self.mesh, dim, np.arange(len(mesh), dtype=np.int32), numbers)

        facets = topology.connectivity(dim, dim - 1).array.reshape(mesh.facet_tags.shape)[self._mesh.position]
        tagged = ~np.isin(mesh.facet_tags, (NONE, OPEN))
        indices, first = np.unique(facets[tagged], return_index=True)
        self._facet_tags = dolfinx.mesh.meshtags(
            self.mesh, dim - 1, indices, (mesh.facet_tags[tagged][first] - END).astype(np.int32)
        )
        rule = {"quadrature_degree": 2 * degree + 2}
        self._dx = ufl.Measure("dx", self.mesh, subdomain_data=cell_tags, metadata=rule)
        self._ds = ufl.Measure("ds", self.mesh, subdomain_data=self._facet_tags, metadata=rule)

    def _stretch(self, part: MeshPart, layer: LayerStretch) -> Stretch:
        mesh, shifts, directions = part.mesh, [], []
        for slot in range(mesh.dim if layer.box else 1):
            depth = mesh.depths[mesh.cells, slot]
            directions.append(Jet.of(self._mesh.function(1, mesh.directions[mesh.cells, slot])))
            if layer.profile is None:
                levels = layer.shift_at_levels()[np.round(depth * layer.cells).astype(int)]
                shifts.append(Jet.of(self._mesh.function(1, levels)))
                continue
            xi = self._mesh.function(1, depth * layer.thickness)
            d, k = (dolfinx.fem.Constant(self.mesh, complex(number)) for number in (layer.thickness, layer.wavenumber))
            try:
                gamma, shift = layer.gamma_and_shift(xi, d, k)
            except Exception as error:
                raise InputError(
                    f"The profile failed on UFL expressions: {error}. Use arithmetic and UFL only."
                ) from error
            shifts.append(Jet(shift, (gamma - 1) * ufl.grad(xi)))
        return Stretch(ufl.SpatialCoordinate(self.mesh), shifts, directions)

    def dx(self, region: Name | None = None, layer: bool = True, inside: bool = True) -> ufl.Measure:
        """Return the measure over a region, by default all of them.

        Args:
            region: Its name or number.
            layer: Include where it extends beyond the open boundary.
            inside: Include the region itself, where the stretch is the identity and may be left out.
        """
        if region is None and layer and inside:
            return self._dx
        regions = self._tags.materials if region is None else [self._tags.region(region)]
        cell_tags = [cell_tag for cell_tag in range(_CELL_TAGS) if (inside if cell_tag == USER else layer)]
        return self._dx(tuple(_CELL_TAGS * tag + cell_tag for tag in regions for cell_tag in cell_tags))

    def ds(self, boundary: Name) -> ufl.Measure:
        """Return the measure over a boundary, and over where it extends through the layer."""
        return self._ds(self._tag(boundary))

    def facets(self, boundary: Name | None = None) -> Array:
        """Return this rank's facets of a boundary; by default those of the layer's outer face."""
        return self._facet_tags.find(0 if boundary is None else self._tag(boundary))

    def _tag(self, boundary: Name) -> int:
        facet_tag = self._tags.facet_tag(boundary)
        if self._tags.boundaries[facet_tag].closes:
            raise InputError(f"The open boundary {boundary!r} is inside the mesh, and needs no term or condition.")
        return facet_tag - END
