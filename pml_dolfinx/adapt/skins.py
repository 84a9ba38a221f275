"""Resolving the skin of a region that waves barely enter, such as a metal. It runs on one rank.

A cell that is far thicker than the skin acts as a soft wall at any degree, so a solution and its reference would agree
on a wrong answer. The skin gets thin cells instead, whose number does not depend on its depth.
"""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from pml_dolfinx.adapt import grading
from pml_dolfinx.closures.layer_design import row_reflection
from pml_dolfinx.domain.domain import Domain
from pml_dolfinx.domain.summary import GeometrySummary
from pml_dolfinx.mesh.boundary_layers import surface_of
from pml_dolfinx.mesh.mesh import Mesh
from pml_dolfinx.mesh.refinement import halve_edges
from pml_dolfinx.mesh.topology import find
from pml_dolfinx.physics.medium import Medium
from pml_dolfinx.support.arrays import Array, norms

_THINNEST = 3e-10
"""The thinnest cell, as a share of the largest coordinate. Its shape then keeps about five digits."""

_MOST_LAYERS = 12
"""Enough for any tolerance, unless the user has fixed a low degree."""

_GROWTHS = np.array([1.2, 1.5, 2.0, 3.0])
"""The ratios that are tried between one layer's thickness and the next one's."""


def layer_depths(k: Array, degree: int, error: float) -> Array:
    """Return the depths of the fewest cuts that give a surface its impedance to a relative error.

    In one dimension that error is twice the reflection of the row of cells. The thick cell below acts as a soft wall.
    """
    totals = np.array([1.0, 1.1, 1.25]) * math.log(4 / error) / (2 * k.imag.min())
    for count in range(1, _MOST_LAYERS + 1):
        shares = _GROWTHS[:, None] ** np.arange(count)
        lengths = (totals[:, None, None] * shares / shares.sum(axis=1, keepdims=True)).reshape(-1, count)
        errors = 2 * abs(row_reflection(degree, lengths, k)).max(axis=1)
        if errors.min() < error:
            break
    return np.cumsum(lengths[errors.argmin()])


def with_skins(
    domain: Domain,
    medium: Medium,
    summary: GeometrySummary,
    skins: dict[int, Array],
    degree: int,
    error: float,
    fits: Callable[[float], bool],
) -> Domain:
    """Return a domain whose skins are resolved, or which says why they are not."""
    mesh, depths, unresolved = domain.mesh, {}, domain.unresolved
    thinnest = _THINNEST * abs(mesh.points).max()
    for region, k in skins.items():
        # The impedance converges as the square of the field in the skin. In 2D it is cheap to get that field right
        # at every point. In 3D it is only as good as its share of the norm asks.
        share = 4 if mesh.dim == 2 else k.imag.min() * np.ptp(summary.regions[region], axis=0).max() / 4
        levels = layer_depths(k, degree, max(min(0.3 * error, share * error**2), 1e-12))
        excess = max(thinnest / levels[0], 1)
        depths[region] = excess * levels
        lowest, highest = _admittances(medium, summary, region, skins)
        if excess > 1 and lowest < 1 / error and excess * highest > error:
            unresolved = (
                f"the skin of the region {domain.tags.region_name(region)!r} is too thin for double precision. "
                "Leave the region out, and give its surface an Impedance"
            )
        if mesh.dim == 2 and mesh.cell_type.simplex and highest > 1:
            graded = _towards_corners(mesh, medium, summary, region, max(depths[region][0], error**3 * mesh.diameter))
            mesh = graded if fits(len(graded)) else mesh
    if mesh.cell_type.simplex:
        return replace(domain, mesh=mesh, skin_depths=depths, unresolved=unresolved)
    for region, levels in depths.items():
        while len(edges := _edges_through(mesh, region, levels[0])):
            if not fits(len(finer := halve_edges(mesh, edges))):
                name = domain.tags.region_name(region)
                unresolved = f"the skin of the region {name!r} takes too many cells. Mesh with triangles or tetrahedra"
                break
            mesh = finer
    return replace(domain, mesh=mesh, unresolved=unresolved)


def _admittances(medium: Medium, summary: GeometrySummary, region: int, skins: dict[int, Array]) -> tuple[float, float]:
    """Return the least and the greatest ratio of a region's wave admittance to those of the regions with no skin."""

    def of(tag: int) -> Array:
        x = summary.regions[tag]
        return abs(medium.coefficients(tag, x)[:, -2] * medium.wavenumbers(tag, x)[:, 0])

    own, others = (
        of(region),
        [of(tag) for tag in medium.field_in(region).regions if tag in summary.regions.keys() - skins],
    )
    around = np.concatenate(others or [own])
    return own.min() / around.max(), own.max() / around.min()


def _towards_corners(mesh: Mesh, medium: Medium, summary: GeometrySummary, region: int, size: float) -> Mesh:
    """Grade the corners of a nearly soft body down to a size. The loss within r of one falls only as r^(1/3)."""
    corners = np.zeros(len(mesh.points), dtype=bool)
    corners[mesh.facet_vertices(*np.nonzero(surface_of(mesh, [region])))] = True
    corners &= grading.corner_rates(mesh, medium, summary)[1] > 0.2
    return grading.down_to(mesh, np.append(np.where(corners, size, np.inf), np.inf))


def _edges_through(mesh: Mesh, region: int, longest: float) -> Array:
    """Return the edges that lead from a region's surface into it, and are too long."""
    surface = mesh.facet_vertices(*np.nonzero(surface_of(mesh, [region])))
    edges = mesh.cells[mesh.regions == region][:, mesh.cell_type.edges].reshape(-1, 2)
    edges = edges[np.isin(edges, surface).any(axis=1)]
    edges = edges[find(edges, surface[:, mesh.cell_type.facet.edges].reshape(-1, 2)) < 0]
    return edges[norms(mesh.points[edges[:, 1]] - mesh.points[edges[:, 0]]) > longest]
