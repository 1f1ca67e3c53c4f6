"""What all plots share."""

import numpy as np
from matplotlib.axes import Axes

from jaxsynth._analysis.verify import ViewCheck

PATTERN, LIMIT, BAND, BREACH = "#1f5fa8", "#444444", "#2a9d55", "#d62728"
SYMBOLS = {"theta": "θ (degrees)", "phi": "φ (degrees)"}


def axes(ax: Axes | None, **kind: str) -> Axes:
    if ax is not None:
        return ax
    from matplotlib import pyplot

    return pyplot.figure(layout="constrained").add_subplot(**kind)


def floor_db(check: ViewCheck) -> float:
    """A round level that shows the lowest sidelobe limit with room below it."""
    mask = check.view.mask
    levels = [np.min(region.level_db) - 15 for region in mask.sidelobes]
    levels += (
        []
        if mask.cross_polar_db is None
        else [mask.cross_polar_db - (25 if check.view.is_cross else 10)]
    )
    levels += [max(nulls.level_db - 5, -100) for nulls in mask.nulls]
    levels += [
        beam.floor_db - check.reference_db - 5 for beam in check.beams if beam.zone.is_shaped
    ]
    return float(max(np.floor(min([*levels, -35]) / 10) * 10, -160))
