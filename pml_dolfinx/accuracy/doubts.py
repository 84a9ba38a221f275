"""Warning of models that can be solved, but are probably not the ones that were meant."""

from collections.abc import Iterator

import numpy as np

from pml_dolfinx.algebra.solver import Task
from pml_dolfinx.meshing.survey import Survey, thinned
from pml_dolfinx.model.boundaries import PML, Impedance


def doubts(task: Task, survey: Survey) -> Iterator[str]:
    """Yield what looks wrong with a model that can still be solved."""
    medium, layout, lossy = task.medium, task.medium.layout, False
    convention = "The time factor here is exp(-i omega t); if your data use the other one, take their conjugates."
    for region, x in survey.regions.items():
        coefficients = medium.coefficients(region, x)
        lossy |= bool(coefficients.imag.any())
        if medium.equation.gain(coefficients).max() > 1e-12:
            yield f"The material in the region {layout.region_name(region)!r} has gain, not loss. {convention}"
    for label in set(layout.labels(Impedance)) & survey.boundaries.keys():
        admittance = medium.data(label, survey.boundaries[label])
        lossy |= bool(admittance.imag.any())
        if admittance.imag.min() < 0:
            yield f"The impedance on {layout.boundary_name(label)} has a negative real part, which is gain."
    if not (task.exterior.is_open or lossy):
        yield (
            "The problem has no open boundary and no loss, so waves cannot leave and it resonates. "
            "If it is meant to be in open space, make its outer boundary a PML."
        )
    if layout.statement.closure is not None:
        for region in medium.graded & survey.rim.keys():
            if _kink(task, survey, region) > task.tolerance:
                yield (
                    f"The material in the region {layout.region_name(region)!r} still varies across the open boundary. "
                    "Beyond it, it keeps the values that it has there, so the field depends on where that is drawn. "
                    "Draw it further out, and square to any strata that run on."
                )
    if medium.equation.vector and isinstance(layout.statement.closure, PML) and _face_each_other(survey):
        yield (
            "The solid runs on between two walls, as a plate or a stratum. Some of its modes run backward, and the "
            "layer reflects them unseen by the error estimate, most of all near a cut-off. To check, add loss and "
            "use a Sommerfeld boundary where the waves have died out."
        )


def _kink(task: Task, survey: Survey, region: int) -> float:
    """Return about what a graded material reflects where it is cut off, from its slope across the open boundary."""
    medium, x, step = task.medium, survey.rim[region], 1e-6 * survey.diameter
    on, inside = (medium.coefficients(region, x - depth * survey.rim_normals[region])[:, -2:] for depth in (0, step))
    length = min(1 / abs(task.exterior.wavenumbers).max(), survey.diameter)
    return float(abs(inside / on - 1).max() / step * length / 16)


def _face_each_other(survey: Survey) -> bool:
    """Tell whether two walls are parallel, with the region between them."""
    if not survey.walls:
        return False
    points, normals = thinned(np.array([(wall.point, wall.normal) for wall in survey.walls]), 200).swapaxes(0, 1)
    gaps = np.einsum("abi,bi->ab", points - points[:, None], normals)
    return bool(((normals @ normals.T < -0.98) & (gaps > 1e-6 * survey.diameter)).any())
