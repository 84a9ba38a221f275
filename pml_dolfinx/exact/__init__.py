"""Closed-form solutions, to check a computation against. They need only NumPy and SciPy.

The conventions are the package's: the time factor is exp(−iωt), so outgoing waves are H⁽¹⁾ and loss is Im k > 0; a far
field F is defined by u ≈ F exp(ikr)/r^((d−1)/2), with r from the origin; powers are time averages.

Points and directions are arrays of shape (n, d). Scalar fields come back with shape (n,), vector fields with (n, d).
"""

from pml_dolfinx.exact.elastic import ElasticCylinder, elastic_green, lamb
from pml_dolfinx.exact.elastic_scattering import ElasticScattering
from pml_dolfinx.exact.point_sources import green, wedge_green
from pml_dolfinx.exact.radiation import BaffledPiston, RadiatingDisc, SphericalMultipoles
from pml_dolfinx.exact.scattering import ImpedanceSurface, Penetrable, PlaneWaveScattering, PointSourceScattering

__all__ = [
    "BaffledPiston",
    "ElasticCylinder",
    "ElasticScattering",
    "ImpedanceSurface",
    "Penetrable",
    "PlaneWaveScattering",
    "PointSourceScattering",
    "RadiatingDisc",
    "SphericalMultipoles",
    "elastic_green",
    "green",
    "lamb",
    "wedge_green",
]
