"""One figure for a design review."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.gridspec import GridSpec

from jaxsynth._analysis.findings import Rule
from jaxsynth._analysis.summary import elements_in, only_at
from jaxsynth._analysis.verify import Verdict
from jaxsynth._analysis.view_check import ViewCheck
from jaxsynth._masks.levels import Unit
from jaxsynth._plots import weights
from jaxsynth._plots.canvas import BAND, BREACH, COLOURS, Shown, usual_unit
from jaxsynth._plots.cuts import add_gain_axis, draw_cut, draw_principal_cuts
from jaxsynth._plots.maps import beam_window, draw_map, whole_window
from jaxsynth._plots.off_axis import draw_off_axis, envelope_rows

# Room for the widest labels of one cut's sheet, and for two rows of its legend.
_ONE_CUT: dict[str, Any] = {"left": 0.07, "right": 0.93, "bottom": 0.07, "top": 0.89}
_ONE_CUT |= {"wspace": 0.3, "hspace": 0.27}


def review_sheet(
    verdict: Verdict, method: str, figure: Figure | None = None, *, is_final: bool = False
) -> Figure:
    """A row for each mask, and a row of weights. Cuts under one mask share their axes.

    A figure that `is_final` will not be resized or added to. If its labels are known to fit, it is
    spared the layout engine, which takes a third of the time.
    """
    if figure is None:
        from matplotlib import pyplot

        figure = pyplot.figure()
    array, feeds = verdict.problem.array, verdict.problem.feeds
    rows: dict[int, list[ViewCheck]] = {}
    for check in verdict.checks:
        rows.setdefault(check.view.state, []).append(check)
    is_cut = verdict.checks[0].view.domain.dimensions == 1
    fits = is_final and is_cut and len(verdict.checks) == 1 and weights.is_chain(array)
    figure.set_layout_engine("none" if fits else "constrained")
    heights = (
        [4.8 if len(rows) == 1 else 3] * len(rows) + [2.7] if is_cut else [4.2] * (len(rows) + 1)
    )
    figure.set_size_inches(11 if is_cut else 14, sum(heights))
    grid = figure.add_gridspec(len(heights), 3, height_ratios=heights, **(_ONE_CUT if fits else {}))
    unit = usual_unit(verdict.problem)
    for row, checks in enumerate(rows.values()):
        if checks[0].view.domain.dimensions == 1:
            draw_cuts(figure.add_subplot(grid[row, :]), checks, unit)
        else:
            _draw_maps(figure, grid, row, checks, unit)
    states, ax = verdict.at_ports.reshape(-1, len(array)), figure.add_subplot(grid[-1, 0])
    if unit is Unit.EIRP:
        weights.draw_powers(ax, verdict)
    else:
        weights.draw_amplitudes(ax, array, states if feeds.amplitudes_differ else states[0])
    weights.draw_phases(figure.add_subplot(grid[-1, 1]), array, states)
    weights.draw_layout(
        figure.add_subplot(grid[-1, 2]), array, abs(states).max(axis=0), feeds.subarrays
    )
    figure.suptitle(
        f"{_title(verdict)}  ·  {elements_in(states)}  ·  {method}",
        color=BAND if verdict.met else BREACH,
    )
    return figure


def draw_cuts(ax: Axes, checks: list[ViewCheck], unit: Unit, polar: bool = False) -> None:
    is_scan = any(check.view.steering is not None for check in checks)
    for number, check in enumerate(checks):
        label = (
            ", ".join(filter(None, [check.view.label, "cross-polar" * check.view.is_cross]))
            or "pattern"
        )
        draw_cut(ax, Shown(check, unit, is_scan), polar, COLOURS[number % len(COLOURS)], label)
    if not polar and all(check.view.is_cross for check in checks[1:]):
        add_gain_axis(ax, Shown(checks[0], unit))


def _least_margin_db(check: ViewCheck) -> float:
    """The peak's is 0 in every pattern that keeps it, and so tells none from another."""
    margins = (f.margin for f in check.findings if f.rule is not Rule.PEAK or not f.margin.met)
    return min((margin.margin_db for margin in margins), default=np.inf)


def _draw_maps(
    figure: Figure, grid: GridSpec, row: int, checks: list[ViewCheck], unit: Unit
) -> None:
    """The pattern with the least margin, beside its cross-polar side or a close-up."""
    number = int(np.argmin([_least_margin_db(check) for check in checks]))
    number -= checks[number].view.is_cross
    check, cross = checks[number], [c for c in checks[number + 1 : number + 2] if c.view.is_cross]
    shown, window = Shown(check, unit), beam_window(check)
    has_close_up = unit is Unit.EIRP or np.ptp(window[:, 0]) < np.ptp(whole_window(check)[:, 0])
    draw_map(figure.add_subplot(grid[row, 0], title=check.view.label), shown)
    if cross:
        draw_map(figure.add_subplot(grid[row, 1], title="cross-polar"), Shown(cross[0], unit))
    elif has_close_up:
        draw_map(figure.add_subplot(grid[row, 1]), shown, window, contours=True)
    ax = figure.add_subplot(grid[row, 1 + bool(cross or has_close_up) :])
    if envelope_rows(check):
        draw_off_axis(ax, checks)
    else:
        draw_principal_cuts(ax, shown)
        add_gain_axis(ax, shown)


def _title(verdict: Verdict) -> str:
    worst = verdict.worst
    if verdict.met:
        return "Mask met" + only_at(verdict.problem.listed_only)
    if worst.met:
        return f"NOT met: {next(iter(verdict.broken.values()))[:-1]}"
    return f"Mask NOT met: {worst.region} by {-worst.margin_db:.2f} dB at {worst.where}"
