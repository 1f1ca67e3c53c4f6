"""Figures of merit that work under `jit`, `vmap` and `grad`, for losses of your own."""

from jaxsynth._analysis.smooth import (
    axial_ratio_db,
    carrier_to_interference_db,
    directivity_dbi,
    eirp_dbw,
    gain_dbi,
    least_eirp_dbw,
    least_gain_dbi,
    normalized_slope,
    power_use,
    ripple_db,
    sidelobe_db,
)
from jaxsynth._problem.grid import MaskGrid, sample_mask
from jaxsynth._solver.misses import excess_db, mask_distance

__all__ = [
    "MaskGrid",
    "axial_ratio_db",
    "carrier_to_interference_db",
    "directivity_dbi",
    "eirp_dbw",
    "excess_db",
    "gain_dbi",
    "least_eirp_dbw",
    "least_gain_dbi",
    "mask_distance",
    "normalized_slope",
    "power_use",
    "ripple_db",
    "sample_mask",
    "sidelobe_db",
]
