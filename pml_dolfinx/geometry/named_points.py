"""The physical points of a model, which sources may name."""

from typing import Any

import numpy as np

from pml_dolfinx.geometry.placement import axes_of


def named_points(gmsh: Any) -> dict[int, tuple[tuple[float, ...], ...]]:
    """Return the points of each physical group, in the mesh's coordinates. The model must not have been moved."""
    model, scale, found = gmsh.model, gmsh.option.getNumber("Mesh.ScalingFactor"), {}
    groups = model.getPhysicalGroups(0)
    axes = axes_of(gmsh) if groups else []
    for _, group in groups:
        # In a mesh file, only its node tells where a point is.
        nodes = {tag: model.mesh.getNodes(0, tag)[1] for tag in model.getEntitiesForPhysicalGroup(0, group)}
        places = [x if len(x) else model.getValue(0, tag, []) for tag, x in nodes.items()]
        x = np.concatenate([[], *places]).reshape(-1, 3)[:, axes]
        found[group] = tuple(map(tuple, (scale * x).tolist()))
    return found
