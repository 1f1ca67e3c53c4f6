"""Direct methods for equispaced lines. Angles are in degrees from the array's axis."""

from jaxsynth._methods.eigenfilter.eigenvector import eigenfilter
from jaxsynth._methods.eigenfilter.targets import Piece, beamwidth_target, sector_target
from jaxsynth._methods.orchard.design import contour_series, orchard
from jaxsynth._methods.orchard.roots import Roots

__all__ = [
    "Piece",
    "Roots",
    "beamwidth_target",
    "contour_series",
    "eigenfilter",
    "orchard",
    "sector_target",
]
