"""One figure for a design review."""

from typing import Any

import numpy as np

from jaxsynth._analysis.verify import Verdict
from jaxsynth._plots import patterns, weights
from jaxsynth._plots.canvas import BAND, BREACH


def review_sheet(verdict: Verdict, method: str, figure: Any = None) -> Any:
    if figure is None:
        from matplotlib import pyplot

        figure = pyplot.figure()
    check, array = verdict.checks[0], verdict.problem.array
    figure.set_layout_engine("constrained")
    if check.view.domain.dimensions == 1:
        figure.set_size_inches(11, 7.5)
        ax = figure.subplot_mosaic("PPP;afl", height_ratios=[2, 1])
        patterns.draw_cut(ax["P"], check)
        weights.draw_layout(ax["l"], array)
    else:
        figure.set_size_inches(14, 8.4)
        window, whole = patterns.beam_window(check), patterns.whole_window(check)
        close_up = not np.array_equal(window, whole)
        ax = figure.subplot_mosaic("PZc;afl" if close_up else "Pcc;afl")
        patterns.draw_map(ax["P"], check, whole)
        if close_up:
            patterns.draw_map(ax["Z"], check, window, contours=True)
        patterns.draw_principal_cuts(ax["c"], check)
        weights.draw_layout(ax["l"], array)
    weights.draw_amplitudes(ax["a"], array, verdict.weights)
    weights.draw_phases(ax["f"], array, verdict.weights)
    worst = verdict.worst
    if verdict.met:
        title = "Mask met"
    elif worst.met:
        title = f"NOT met: {verdict.broken[0][:-1]}"
    else:
        title = f"Mask NOT met: {worst.region} by {-worst.margin_db:.2f} dB at {worst.where}"
    figure.suptitle(
        f"{title}  ·  {len(array)} elements  ·  {method}", color=BAND if verdict.met else BREACH
    )
    return figure
