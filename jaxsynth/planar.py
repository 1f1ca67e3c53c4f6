"""Planar arrays by the McClellan transformation, and planar difference patterns."""

from jaxsynth._planar.contours import by_cuts, ellipse, fit_outline, support
from jaxsynth._planar.difference import difference
from jaxsynth._planar.mcclellan import Transformation, preset, transform
from jaxsynth._planar.prototype import flat_top
from jaxsynth._planar.tables import collapse, convolve, populate, prune

__all__ = [
    "Transformation",
    "by_cuts",
    "collapse",
    "convolve",
    "difference",
    "ellipse",
    "fit_outline",
    "flat_top",
    "populate",
    "preset",
    "prune",
    "support",
    "transform",
]
