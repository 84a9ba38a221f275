"""The first choice of degree and mesh, from the tolerance and the wavelengths. It runs on one rank."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from pml_dolfinx.accuracy import features, resolution
from pml_dolfinx.algebra.medium import Medium
from pml_dolfinx.algebra.wave import Balls
from pml_dolfinx.meshing.generation import Sizing
from pml_dolfinx.meshing.grid import AXIS, NONE, OPEN
from pml_dolfinx.meshing.mesher import Meshed, mesh
from pml_dolfinx.meshing.refinement import refine_until
from pml_dolfinx.meshing.survey import Survey
from pml_dolfinx.model.statement import Settings


@dataclass(frozen=True)
class Waves:
    """The wavenumbers that a mesh must resolve.

    Attributes:
        bulk: For each region, the highest that crosses it.
        skin: For each region that waves barely enter, the rate at which they fade.
        contrast: The greatest ratio between the kinds of wave in one material.
    """

    bulk: dict[int, float]
    skin: dict[int, float]
    contrast: float

    @classmethod
    def of(cls, survey: Survey, media: list[Medium]) -> "Waves":
        """Find them over some frequencies."""
        bulk, skin, contrast = {}, {}, 1.0
        for region, x in survey.regions.items():
            k = np.concatenate([medium.equation.wavenumbers(medium.coefficients(region, x)) for medium in media])
            bulk[region], contrast = float(abs(k).max()), max(contrast, float((abs(k[:, -1]) / abs(k[:, 0])).max()))
            if (k.imag > 0.3 * abs(k)).all() and k.imag.min() * np.ptp(x, axis=0).min() > 20:
                skin[region] = bulk[region]
        longest = min(bulk.values())
        return cls({region: longest if region in skin else k for region, k in bulk.items()}, skin, contrast)

    @property
    def highest(self) -> float:
        """The highest wavenumber that crosses any region."""
        return max(self.bulk.values())


@dataclass(frozen=True)
class Choice:
    """A degree, and the mesh that goes with it.

    Attributes:
        error: The error that they aim at.
        sizes: The cell size in each region.
        angle: A cell's size over its distance from a source or a centre of curvature.
        cells: The cells that this will take, with a thin layer.
    """

    degree: int
    error: float
    sizes: dict[int, float]
    angle: float
    cells: float


def choose(coarse: Meshed, survey: Survey, waves: Waves, balls: Balls, settings: Settings, error: float) -> Choice:
    """Return the cheapest degree and mesh for an error, within what the user has fixed."""
    grid, dim = coarse.grid, coarse.grid.dim
    regions, index = np.unique(grid.regions, return_inverse=True)
    on_rim = (grid.labels == OPEN).sum(axis=1)
    # The near field of a body or a source needs cells that are small beside their distance from it.
    widest = resolution.WIDEST_ANGLE
    if coarse.given and not len(balls.centres):
        near = (~np.isin(grid.labels, (NONE, AXIS, OPEN)) | coarse.layout.interfaces(grid)).any(axis=1)
        extent = np.ptp(grid.centres[near], axis=0).max() if near.sum() > 1 else survey.diameter
        widest = min(widest, 4 * max(grid.sizes[near].max(initial=0) / extent, grid.sizes.max() / survey.diameter))

    def option(degree: int) -> Choice:
        phase = resolution.phase_per_cell(dim, degree, error, waves.highest * survey.diameter)
        angle = min(max(resolution.angle_per_cell(dim, degree, error), 0.02), resolution.WIDEST_ANGLE)
        sizes = {region: min(phase / k, 0.45 * angle * survey.diameter) for region, k in waves.bulk.items()}
        finer = np.maximum(grid.sizes / np.array([sizes[region] for region in regions.tolist()])[index], widest / angle)
        if settings.mesh_size is not None:
            sizes, finer = dict.fromkeys(sizes, settings.mesh_size), grid.sizes / settings.mesh_size
        finer = np.maximum(finer, 1)
        layer = (on_rim * finer ** (dim - 1)).sum() * (dim if grid.shape.simplex else 1) * 2
        return Choice(degree, error, sizes, angle, float((finer**dim).sum() + layer))

    if settings.degree is not None:
        return option(settings.degree)
    # Low degrees lock when a solid is nearly incompressible.
    degrees = range(2 + dim if waves.contrast > 4 else 2, resolution.top_degree(dim) + 1)
    if (size := settings.mesh_size) is not None:
        phase = waves.highest * survey.diameter
        enough = (
            degree
            for degree in degrees
            if resolution.phase_per_cell(dim, degree, error, phase) >= waves.highest * size
            and resolution.angle_per_cell(dim, degree, error) >= min(widest, 8 * size / survey.diameter)
        )
        return option(next(enough, degrees[-1]))
    return min(map(option, degrees), key=lambda item: resolution.cost(dim, grid.shape.simplex, item.degree, item.cells))


def build(
    coarse: Meshed,
    survey: Survey,
    medium: Medium,
    waves: Waves,
    balls: Balls,
    settings: Settings,
    choice: Choice,
    geometry_error: float,
    fits: Callable[[float], bool],
) -> Meshed:
    """Make the mesh of a choice. Grading stops short where the cells would not `fit`."""
    dim, fixed = coarse.grid.dim, settings.mesh_size is not None
    order = resolution.geometry_order(dim, geometry_error)
    sizing = Sizing(choice.sizes, resolution.WIDEST_ANGLE if fixed else choice.angle, order, geometry_error)
    if fixed:
        sizing = replace(sizing, deviation=math.inf)
    meshed = mesh(medium.layout.statement, sizing)
    # Cells that gmsh made to these sizes scatter around them. Others are split until they are small enough.
    excess = 1.6 if not meshed.given and meshed.grid.shape.simplex else 1.2 if meshed.grid.shape.simplex else 1.5
    limits = np.zeros(max(choice.sizes) + 1)
    limits[list(choice.sizes)] = list(choice.sizes.values())
    grid = refine_until(meshed.grid, lambda fine: fine.sizes > excess * limits[fine.regions])
    if not fixed:
        grid = features.towards_sources(grid, balls, choice.angle)
        phase = resolution.phase_per_cell(dim, choice.degree, choice.error, 1)
        skins = {region: 2 * phase / k for region, k in waves.skin.items()}
        spans = [np.ptp(survey.regions[region], axis=0).max() / size for region, size in skins.items()]
        if fits(len(grid) + sum(30 * span ** (dim - 1) for span in spans)):
            grid = features.towards_skins(grid, skins)
        if dim == 2:
            graded = features.towards_corners(grid, medium, survey, choice.degree, waves.highest, choice.error)
            grid = graded if fits(len(graded)) else grid
    return replace(meshed, grid=grid)
