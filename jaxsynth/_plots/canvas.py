"""What all plots share."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from jaxsynth._analysis.view_check import ViewCheck
from jaxsynth._masks.levels import Unit
from jaxsynth._masks.zones import Kind, Zone
from jaxsynth._problem.problem import Problem

PATTERN, LIMIT, BAND, BREACH = "#1f5fa8", "#444444", "#2a9d55", "#d62728"
COLOURS = (PATTERN, "#e08214", "#7b3294", "#1b9e77", "#a6761d", "#e7298a", "#666666")
SYMBOLS = {"theta": "θ", "phi": "φ", "azimuth": "azimuth", "elevation": "elevation"}
LEVEL_NAMES = {Unit.PEAK: "level (dB)", Unit.GAIN: "realised gain (dBi)", Unit.EIRP: "EIRP (dBW)"}


def axes(ax: Axes | None, **kind: str) -> Axes:
    if ax is not None:
        return ax
    from matplotlib import pyplot

    return pyplot.figure(layout="constrained").add_subplot(**kind)


def legend(ax: Axes, **style: Any) -> None:
    handles, labels = ax.get_legend_handles_labels()
    once = dict(zip(labels, handles, strict=True))
    columns = 5 if max(map(len, once), default=0) < 25 else 3
    style = style or {"loc": "lower right", "bbox_to_anchor": (1, 1)}
    style = {"ncols": columns, "frameon": False} | style
    ax.legend(once.values(), once.keys(), fontsize="small", **style)


def usual_unit(problem: Problem) -> Unit:
    """The one that the problem is stated in."""
    if problem.transmit:
        return Unit.PEAK
    return next((u for u in (Unit.EIRP, Unit.GAIN) if u in problem.absolute_units), Unit.PEAK)


@dataclass(frozen=True)
class Shown:
    """One pattern and its mask, in the unit of a picture."""

    check: ViewCheck
    unit: Unit = Unit.PEAK
    is_among_scans: bool = False
    """Whether it shares its axes with other scan directions, which its guard does not bind."""

    @property
    def zero(self) -> float:
        return self.check.zero_db(self.unit)

    @property
    def top(self) -> float:
        """The beam's peak."""
        return self.check.peak_in(self.unit)

    @property
    def name(self) -> str:
        return LEVEL_NAMES[self.unit]

    def pattern(self, points: np.ndarray) -> np.ndarray:
        return self.check.far_field.db(points) - self.zero

    def limit(self, zone: Zone, points: np.ndarray) -> np.ndarray:
        return zone.level(points) + self.check.zero_db(zone.unit) - self.zero

    def floors(self, zone: Zone, points: np.ndarray) -> list[np.ndarray]:
        lifts = (floor + self.check.zero_db(unit) for unit, floor in zone.floors.items())
        return [zone.rise(points) + lift - self.zero for lift in lifts]

    @property
    def bottom(self) -> float:
        """A round level that shows the lowest limit with room below it."""
        check, levels = self.check, [self.top - 35]
        for zone in check.view.zones[:-1]:
            if zone.kind in _ROOM_DB:
                lowest = self.limit(zone, np.concatenate(zone.paths)).min() - _ROOM_DB[zone.kind]
                levels.append(max(lowest, self.top - (100 if zone.kind is Kind.NULLS else 160)))
        levels += [beam.floor_db - self.zero - 5 for beam in check.beams if beam.zone.is_shaped]
        if not check.view.is_side:
            cross = check.view.mask.cross_polar.items()
            levels += [level + check.zero_db(unit) - self.zero - 10 for unit, level in cross]
        return float(max(np.floor(min(levels) / 10) * 10, self.top - 160))


_ROOM_DB = {Kind.SIDELOBES: 15, Kind.CROSS_POLAR: 25, Kind.NULLS: 5, Kind.FILL: 10}
