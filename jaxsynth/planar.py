"""Planar arrays by the McClellan transformation, and planar difference patterns."""

from jaxsynth._methods.transformation.contours import by_cuts, ellipse, fit_outline, support
from jaxsynth._methods.transformation.difference import difference
from jaxsynth._methods.transformation.mcclellan import Transformation, preset, transform
from jaxsynth._methods.transformation.prototype import flat_top
from jaxsynth._methods.transformation.tables import collapse, convolve, populate, prune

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
