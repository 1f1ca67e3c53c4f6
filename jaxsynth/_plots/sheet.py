"""One figure for a design review."""

from collections.abc import Callable
from itertools import takewhile
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.gridspec import GridSpec

from jaxsynth._analysis.findings import Rule
from jaxsynth._analysis.gains import ratio_figures
from jaxsynth._analysis.verify import Verdict
from jaxsynth._analysis.view_check import ViewCheck
from jaxsynth._masks.levels import Unit
from jaxsynth._masks.ratios import INTERFERENCE
from jaxsynth._plots import weights
from jaxsynth._plots.canvas import BAND, BREACH, COLOURS, Shown, usual_unit
from jaxsynth._plots.cuts import add_gain_axis, draw_cut, draw_principal_cuts
from jaxsynth._plots.maps import beam_window, draw_breaches, draw_map, draw_together, whole_window
from jaxsynth._plots.off_axis import draw_off_axis, envelope_rows
from jaxsynth._plots.polarization import draw_axial_ratio

_MOST_LATER = 6
_SIDES = {"": "", "cross": "cross-polar", "total": "both polarisations"}
# Room for the widest labels of one cut's sheet, and for two rows of its legend.
_ONE_CUT: dict[str, Any] = {"left": 0.07, "right": 0.93, "bottom": 0.07, "top": 0.89}
_ONE_CUT |= {"wspace": 0.3, "hspace": 0.27}


def review_sheet(
    verdict: Verdict, title: str, met: bool, figure: Figure | None = None, *, is_final: bool = False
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
        rows.setdefault(0 if feeds.together[check.view.state] else check.view.state, []).append(
            check
        )
    is_cut = verdict.checks[0].view.domain.dimensions == 1
    fits = (
        is_final
        and is_cut
        and len(verdict.checks) == 1
        and weights.is_chain(array)
        and not array.is_polarized
        and verdict.met
    )
    figure.set_layout_engine("none" if fits else "constrained")
    heights = (
        [4.8 if len(rows) == 1 else 3] * len(rows) + [2.7] if is_cut else [4.2] * (len(rows) + 1)
    )
    heights += heights[-1:] * -(-len(more := _later_weights(verdict)) // 3)
    figure.set_size_inches(11 if is_cut else 14, sum(heights))
    grid = figure.add_gridspec(len(heights), 3, height_ratios=heights, **(_ONE_CUT if fits else {}))
    unit = usual_unit(verdict.problem)
    for row, checks in enumerate(rows.values()):
        has_axial = any(beam.axial_ratio_db for beam in checks[0].view.mask.beams)
        if checks[0].view.domain.dimensions == 1:
            draw_cuts(figure.add_subplot(grid[row, : 3 - has_axial]), checks, unit)
            if has_axial:
                draw_axial_ratio(figure.add_subplot(grid[row, 2]), checks)
        elif checks[-1].view.state != checks[0].view.state:
            _draw_together(figure, grid, checks, unit)
        else:
            _draw_maps(figure, grid, row, checks, unit)
    states, ax = verdict.at_ports.reshape(-1, len(array)), figure.add_subplot(grid[len(rows), 0])
    if unit is Unit.EIRP:
        weights.draw_powers(ax, verdict)
    else:
        weights.draw_amplitudes(ax, array, states if feeds.amplitudes_differ else states[0])
    weights.draw_phases(figure.add_subplot(grid[len(rows), 1]), array, states)
    weights.draw_layout(
        figure.add_subplot(grid[len(rows), 2]), array, abs(states).max(axis=0), feeds.subarrays
    )
    for place, (state, draw) in enumerate(more):
        ax = figure.add_subplot(grid[len(rows) + 1 + place // 3, place % 3], title=f"mask {state}")
        draw(ax, array, states[state])
    figure.suptitle(title + _miss(verdict), color=BAND if met else BREACH)
    return figure


def draw_cuts(ax: Axes, checks: list[ViewCheck], unit: Unit, polar: bool = False) -> None:
    is_scan = any(check.view.steering is not None for check in checks)
    for number, check in enumerate(checks):
        label = ", ".join(filter(None, [check.view.label, _SIDES[check.view.side]])) or "pattern"
        draw_cut(ax, Shown(check, unit, is_scan), polar, COLOURS[number % len(COLOURS)], label)
    if not polar and all(check.view.is_side for check in checks[1:]):
        add_gain_axis(ax, Shown(checks[0], unit))


def _least_margin_db(check: ViewCheck) -> float:
    """The peak's is 0 in every pattern that keeps it, and so tells none from another."""
    margins = (f.margin for f in check.findings if f.rule is not Rule.PEAK or not f.margin.met)
    return min((margin.margin_db for margin in margins), default=np.inf)


def _draw_maps(
    figure: Figure, grid: GridSpec, row: int, checks: list[ViewCheck], unit: Unit
) -> None:
    """The pattern with the least margin, beside its axial ratio, a side or a close-up."""
    number = int(np.argmin([_least_margin_db(check) for check in checks]))
    while checks[number].view.is_side:
        number -= 1
    check, sides = checks[number], [*takewhile(lambda own: own.view.is_side, checks[number + 1 :])]
    shown, window = Shown(check, unit), beam_window(check)
    has_close_up = unit is Unit.EIRP or np.ptp(window[:, 0]) < np.ptp(whole_window(check)[:, 0])
    has_axial = any(beam.axial_ratio_db for beam in check.view.mask.beams)
    draw_map(figure.add_subplot(grid[row, 0], title=check.view.label), shown)
    if sides:
        ax = figure.add_subplot(grid[row, 1], title=_SIDES[sides[0].view.side])
        draw_map(ax, shown, part=sides[0].far_field)
        draw_breaches(ax, sides[:1])
    elif has_axial:
        draw_axial_ratio(figure.add_subplot(grid[row, 1]), [check])
    elif has_close_up:
        draw_map(figure.add_subplot(grid[row, 1]), shown, window, contours=True)
    ax = figure.add_subplot(grid[row, 1 + bool(sides or has_axial or has_close_up) :])
    if envelope_rows(check):
        draw_off_axis(ax, checks)
    else:
        draw_principal_cuts(ax, shown)
        add_gain_axis(ax, shown)


def _draw_together(figure: Figure, grid: GridSpec, checks: list[ViewCheck], unit: Unit) -> None:
    """Their map, and each one's least level and ratio to the others."""
    firsts = {check.view.state: check for check in reversed(checks) if not check.view.is_side}
    beams = [Shown(firsts[state], unit) for state in sorted(firsts)]
    draw_together(figure.add_subplot(grid[0, 0]), beams)
    levels = {beams[0].name: [own.check.least_in(unit) for own in beams]}
    ratios = [ratio_figures([own.check]).get(INTERFERENCE, np.nan) for own in beams]
    for column, (name, values) in enumerate((levels | {"C/I (dB)": ratios}).items(), 1):
        ax = figure.add_subplot(grid[0, column], xlabel="mask", ylabel=f"least {name}")
        ax.plot(sorted(firsts), values, "o", color=COLOURS[0])
        ax.set_xticks(sorted(firsts)[:: len(firsts) // 16 + 1])
        if np.isfinite(values).any():
            ax.set_ylim(np.nanmin(values) - 1, np.nanmax(values) + 1)
        ax.grid(alpha=0.3)


def _miss(verdict: Verdict) -> str:
    worst = verdict.worst
    if worst.met:
        return "".join(f"\n{words[:-1]}" for words in [*verdict.broken.values()][:1])
    return f"\n{worst.region} by {-worst.margin_db:.2f} dB at {worst.where}"


def _later_weights(verdict: Verdict) -> list[tuple[int, Callable[..., None]]]:
    """A layout can show only one mask's, so each of the others has axes of its own."""
    problem = verdict.problem
    if weights.is_chain(problem.array) or problem.feeds.together.sum() > 1:
        return []
    sizes = abs(verdict.at_ports).reshape(len(problem.masks), -1)
    return [
        (state, draw)
        for state in range(1, len(sizes))
        for draw in (weights.draw_amplitudes, weights.draw_phases)
        if draw is weights.draw_phases or not np.allclose(sizes[state], sizes[0])
    ][:_MOST_LATER]
