"""Direct methods for equispaced lines. Angles are in degrees from the array's axis."""

from jaxsynth._linear.eigenfilter import Piece, beamwidth_target, eigenfilter, sector_target
from jaxsynth._linear.orchard import contour_series, orchard
from jaxsynth._linear.roots import Roots

__all__ = [
    "Piece",
    "Roots",
    "beamwidth_target",
    "contour_series",
    "eigenfilter",
    "orchard",
    "sector_target",
]
