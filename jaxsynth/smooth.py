"""Figures of merit that work under `jit`, `vmap` and `grad`, for losses of your own."""

from jaxsynth._analysis.smooth import (
    directivity_dbi,
    excess_db,
    mask_distance,
    normalized_slope,
    ripple_db,
    sidelobe_db,
)
from jaxsynth._masks.grid import MaskGrid, sample_mask

__all__ = [
    "MaskGrid",
    "directivity_dbi",
    "excess_db",
    "mask_distance",
    "normalized_slope",
    "ripple_db",
    "sample_mask",
    "sidelobe_db",
]
