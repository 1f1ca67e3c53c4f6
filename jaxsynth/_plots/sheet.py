"""One figure for a design review."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.gridspec import GridSpec

from jaxsynth._analysis.verify import Verdict, ViewCheck
from jaxsynth._plots import patterns, weights
from jaxsynth._plots.canvas import BAND, BREACH, PATTERN

_COLOURS = (PATTERN, "#e08214", "#7b3294", "#1b9e77", "#a6761d", "#e7298a", "#666666")


def review_sheet(verdict: Verdict, method: str, figure: Figure | None = None) -> Figure:
    """A row for each mask, and a row of weights. Cuts under one mask share their axes."""
    if figure is None:
        from matplotlib import pyplot

        figure = pyplot.figure()
    array = verdict.problem.array
    rows: dict[int, list[ViewCheck]] = {}
    for check in verdict.checks:
        rows.setdefault(check.view.state, []).append(check)
    is_cut = verdict.checks[0].view.domain.dimensions == 1
    figure.set_layout_engine("constrained")
    heights = (
        [4.8 if len(rows) == 1 else 3] * len(rows) + [2.7] if is_cut else [4.2] * (len(rows) + 1)
    )
    figure.set_size_inches(11 if is_cut else 14, sum(heights))
    grid = figure.add_gridspec(len(heights), 3, height_ratios=heights)
    for row, checks in enumerate(rows.values()):
        if checks[0].view.domain.dimensions == 1:
            draw_cuts(figure.add_subplot(grid[row, :]), checks)
        else:
            _draw_maps(figure, grid, row, checks)
    states = verdict.weights.reshape(-1, len(array))
    weights.draw_amplitudes(figure.add_subplot(grid[-1, 0]), array, states[0])
    weights.draw_phases(figure.add_subplot(grid[-1, 1]), array, states)
    weights.draw_layout(figure.add_subplot(grid[-1, 2]), array)
    figure.suptitle(
        f"{_title(verdict)}  ·  {len(array)} elements  ·  {method}",
        color=BAND if verdict.met else BREACH,
    )
    return figure


def draw_cuts(ax: Axes, checks: list[ViewCheck], polar: bool = False) -> None:
    for number, check in enumerate(checks):
        label = (
            ", ".join(filter(None, [check.view.label, "cross-polar" * check.view.is_cross]))
            or "pattern"
        )
        patterns.draw_cut(ax, check, polar, _COLOURS[number % len(_COLOURS)], label)


def _draw_maps(figure: Figure, grid: GridSpec, row: int, checks: list[ViewCheck]) -> None:
    """The pattern with the least margin, beside its cross-polar side or a close-up."""
    number = int(np.argmin([min(m.margin_db for m in check.margins) for check in checks]))
    number -= checks[number].view.is_cross
    check, cross = checks[number], [c for c in checks[number + 1 : number + 2] if c.view.is_cross]
    window, whole = patterns.beam_window(check), patterns.whole_window(check)
    patterns.draw_map(figure.add_subplot(grid[row, 0], title=check.view.label), check, whole)
    if cross:
        patterns.draw_map(figure.add_subplot(grid[row, 1], title="cross-polar"), cross[0], whole)
    elif not np.array_equal(window, whole):
        patterns.draw_map(figure.add_subplot(grid[row, 1]), check, window, contours=True)
    alone = not cross and np.array_equal(window, whole)
    patterns.draw_principal_cuts(figure.add_subplot(grid[row, 2 - alone :]), check)


def _title(verdict: Verdict) -> str:
    worst = verdict.worst
    if verdict.met:
        return "Mask met"
    if worst.met:
        return f"NOT met: {next(iter(verdict.broken.values()))[:-1]}"
    return f"Mask NOT met: {worst.region} by {-worst.margin_db:.2f} dB at {worst.where}"
