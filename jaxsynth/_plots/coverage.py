"""The best of a codebook's beams at each direction, with the crossover between them."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.image import AxesImage

from jaxsynth._analysis.coverage import Coverage
from jaxsynth._elements.gain import has_gain
from jaxsynth._masks.cut import Cut
from jaxsynth._masks.levels import Unit
from jaxsynth._masks.surfaces import AzEl, Disc
from jaxsynth._plots.canvas import BREACH, LEVEL_NAMES, LIMIT, PATTERN, SYMBOLS, axes, legend

# Pixels a side, and the dB under the lowest dip at which the colours end.
_PIXELS, _BELOW_DB = 180, 4
# With more beams than this, their own curves or marks would hide the rest.
_MOST_DRAWN = 200


def draw_coverage(
    ax: Axes | None,
    coverage: Coverage,
    dips: dict[str, tuple[float, np.ndarray]],
    met: np.ndarray,
    count: int,
) -> Axes:
    """`met` is for each beam that has weights, of the `count` that were asked for."""
    ax, domain = axes(ax), coverage.view.domain
    name = (
        LEVEL_NAMES[Unit.GAIN]
        if has_gain(coverage.view.array.element)
        else "level (dB, on any scale)"
    )
    tops = coverage.best(coverage.aims)[0]
    highest = np.maximum(tops, coverage.best(coverage.aims + domain.lobe / 2)[0])
    bottom = min(dips.get("least", (np.inf,))[0], highest.min() - 3) - _BELOW_DB
    bottom = max(bottom, highest.max() - 40)
    title = f"{met.sum()} of {count} beams met"
    if isinstance(domain, Cut):
        _along_cut(ax, coverage, domain)
        marks = np.c_[coverage.aims, np.maximum(tops, bottom - 9)]
        ax.set(ylim=(bottom - 10, ax.dataLim.y1 + 2), ylabel=name)
    else:
        ax.figure.colorbar(_over_area(ax, coverage, domain, bottom), ax=ax, label=name)
        marks = coverage.aims
    size = 3 if len(marks) <= _MOST_DRAWN else 0.5
    ax.plot(*marks[met].T, ".", color="black", ms=size, label="beam")
    if not met.all():
        ax.plot(*marks[~met].T, "x", color=BREACH, ms=size + 3, label="not met")
    if dips:
        level, place = dips["crossover"]
        at = np.r_[place, coverage.best(place[None])[0]][:2]
        ax.plot(*at, "o", mfc="none", color="#e6007e", ms=9, label="lowest crossover")
        title += f"  ·  crossover {level:.2f} dB"
    ax.set_title(title, pad=24)
    legend(ax)
    return ax


def _along_cut(ax: Axes, coverage: Coverage, cut: Cut) -> None:
    low, high = coverage.aims.min() - cut.lobe, coverage.aims.max() + cut.lobe
    shift = (low + high) / 2 * (np.ptp(cut.bounds) == 360)
    low, high = min(cut.bounds[0] + shift, low), max(cut.bounds[1] + shift, high)
    places = np.linspace(low, high, 10 * _PIXELS)[:, None]
    if len(coverage.aims) <= _MOST_DRAWN:
        ax.plot(places, coverage.each(places), color=LIMIT, lw=0.4, alpha=0.5)
    ax.plot(places, coverage.best(places)[0], color=PATTERN, label="best beam")
    ax.set(xlim=(low, high), xlabel=f"{SYMBOLS[cut.over]} (degrees)")
    ax.grid(alpha=0.3)


def _over_area(ax: Axes, coverage: Coverage, domain: Disc, bottom: float) -> AxesImage:
    ends = coverage.aims.min(axis=0) - domain.lobe, coverage.aims.max(axis=0) + domain.lobe
    low, high = np.clip(ends, *domain.frame * [1 + 2 * isinstance(domain, AzEl), 1])
    places = np.stack(np.meshgrid(*np.linspace(low, high, _PIXELS).T), axis=-1).reshape(-1, 2)
    levels = np.ma.masked_array(coverage.best(places)[0], ~domain.holds(domain.undrawn(places)))
    ax.set(xlabel=domain.axis_labels[0], ylabel=domain.axis_labels[1])
    extent = low[0], high[0], low[1], high[1]
    return ax.imshow(levels.reshape(_PIXELS, -1), origin="lower", extent=extent, vmin=bottom)
