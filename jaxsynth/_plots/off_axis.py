"""Gain against its envelope, over the angle off the beam."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import ScalarFormatter

from jaxsynth._analysis.view_check import ViewCheck
from jaxsynth._masks.cones import RingZone, circle_about
from jaxsynth._masks.domains import aperture
from jaxsynth._masks.levels import Unit
from jaxsynth._plots.canvas import COLOURS, LEVEL_NAMES, LIMIT, legend
from jaxsynth._runtime.errors import InputError

# Rings and the points on each, which resolve the near lobes and keep a picture to about a second.
_RINGS, _MOST_TERMS, _FEWEST_ROUND, _MOST_ROUND = 500, 1e9, 72, 720
# The axis begins at this share of a lobe, which shows the beam's top.
_FIRST_OF_LOBE = 0.1


def envelope_rows(check: ViewCheck) -> list[RingZone]:
    return [zone for zone in check.view.zones if isinstance(zone, RingZone)]


def draw_off_axis(ax: Axes, checks: list[ViewCheck]) -> None:
    """For each pattern, the highest gain on each ring about its beam where the envelope holds."""
    if not envelope_rows(checks[0]):
        raise InputError("view 'envelope' needs a mask with an envelope.")
    first = _FIRST_OF_LOBE * np.degrees(1 / aperture(checks[0].view.array))
    degrees, last, lowest = np.geomspace(first, 180, _RINGS), first, np.inf
    for number, check in enumerate(c for c in checks if not c.view.is_side):
        gains, limits = _on_rings(check, degrees)
        colour = COLOURS[number % len(COLOURS)]
        ax.plot(degrees, gains, color=colour, lw=1, label=check.view.label or "gain")
        ax.plot(degrees, limits, color=LIMIT, lw=1.2, label="envelope")
        last, lowest = max(last, degrees[gains > -200].max()), min(lowest, np.nanmin(limits))
    ax.set(xscale="log", xlim=(first, last), xlabel="degrees off the beam")
    ax.set(ylim=(lowest - 15, checks[0].peak_in(Unit.GAIN) + 3), ylabel=LEVEL_NAMES[Unit.GAIN])
    ax.xaxis.set_major_formatter(ScalarFormatter())
    ax.grid(alpha=0.3, which="both")
    legend(ax, loc="lower left", ncols=1)


def _on_rings(check: ViewCheck, degrees: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    view, rows = check.view, envelope_rows(check)
    count = int(np.clip(_MOST_TERMS / _RINGS / len(view.array), _FEWEST_ROUND, _MOST_ROUND))
    gains, limits = np.full((2, len(degrees)), np.nan)
    for number, off in enumerate(degrees):
        own = [zone for zone in rows if zone.ring.off[0] <= off <= zone.ring.off[1]]
        centre, wedges = rows[0].ring.point, {zone.ring.wedge for zone in own or rows[:1]}
        points = np.concatenate([circle_about(view.domain, centre, off, count, w) for w in wedges])
        if len(points):
            gains[number] = check.far_field.db(points).max() - check.zero_db(Unit.GAIN)
            limits[number] = min((zone.level(points[:1])[0] for zone in own), default=np.nan)
    return gains, limits
