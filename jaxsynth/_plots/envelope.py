"""The spread of a pattern under random errors."""

import numpy as np
from matplotlib.axes import Axes

from jaxsynth._analysis.view_check import ViewCheck
from jaxsynth._plots.canvas import Shown, axes
from jaxsynth._plots.cuts import draw_cut, draw_principal_cuts

_SPREAD = "#e08214"


def draw_envelope(
    ax: Axes | None,
    check: ViewCheck,
    points: np.ndarray,
    percentiles_db: dict[int, np.ndarray],
    title: str,
) -> Axes:
    ax = axes(ax)
    for low, high, alpha in ((1, 99, 0.2), (10, 90, 0.35)):
        ax.fill_between(
            points[:, 0],
            percentiles_db[low],
            percentiles_db[high],
            color=_SPREAD,
            alpha=alpha,
            lw=0,
            label=f"{low} to {high} %",
        )
    if check.view.domain.dimensions == 1:
        draw_cut(ax, Shown(check), label="nominal")
    else:
        draw_principal_cuts(ax, Shown(check), lines=1)
        title += "\nThis is one cut, and the yield counts the whole mask"
    ax.set_title(title, pad=40, fontsize="medium")
    return ax
