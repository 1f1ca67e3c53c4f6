"""The pattern along a line, with its mask drawn on it and the violations marked."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.projections import PolarAxes

from jaxsynth._masks.cut import Cut
from jaxsynth._masks.levels import Unit
from jaxsynth._masks.limits import Sidelobes
from jaxsynth._masks.surfaces import Disc
from jaxsynth._masks.zones import Kind, Zone, subdivide
from jaxsynth._plots.canvas import BAND, BREACH, LEVEL_NAMES, LIMIT, PATTERN, SYMBOLS, Shown, legend


def _with_dips(shown: Shown, points: np.ndarray) -> np.ndarray:
    """A null is narrower than any step, so each dip gains the foot of a parabola in its power."""
    for _ in range(2):
        powers = 10 ** (shown.pattern(points) / 10)
        k = 1 + np.flatnonzero((powers[1:-1] < powers[:-2]) & (powers[1:-1] <= powers[2:]))
        a, b = (np.linalg.norm(points[k + side] - points[k], axis=1) for side in (-1, 1))
        left, right = powers[k - 1] - powers[k], powers[k + 1] - powers[k]
        shift = (left * b**2 - right * a**2) / (2 * (left * b + right * a) + 1e-300)
        is_after = shift > 0
        way = (points[k + 2 * is_after - 1] - points[k]) / (np.where(is_after, b, a) + 1e-300)[
            :, None
        ]
        points = np.insert(points, k + is_after, points[k] + abs(shift)[:, None] * way, axis=0)
    return points


def _draw_zone(
    ax: Axes, shown: Shown, zone: Zone, along: np.ndarray, points: np.ndarray, colour: str
) -> None:
    top, limit = shown.top, shown.limit(zone, points)
    for floor in shown.floors(zone, points):
        marker = "_" if zone.is_pencil else ""
        ax.plot(along, floor, color=BAND, ls="--", marker=marker, ms=14, lw=1.2, label="floor")
    if zone.is_pencil:
        ax.plot(along, top + zone.peak_db, "^", color=BAND, label="beam")
    elif zone.has_band:
        middle, half = limit + shown.check.band_middle(zone), zone.ripple_db / 2
        ax.fill_between(
            along, middle - half, middle + half, color=BAND, alpha=0.3, lw=0, label="beam"
        )
    elif zone.beam:
        ax.plot(along, 0 * along + top + zone.peak_db, color=BAND, lw=2, label="beam")
    elif zone.kind is Kind.NULLS:
        ax.plot(along, np.maximum(limit, shown.bottom + 1), "v", color=LIMIT, label="null")
    elif zone.kind is Kind.CROSS_POLAR:
        ax.plot(along, limit, color=colour, ls="--", lw=1)
    elif shown.is_among_scans and isinstance(zone.region, Sidelobes) and zone.region.follows_beam:
        ax.plot(along, limit, color=colour, ls="--", marker="|", markevery=[0, -1], ms=10, lw=1)
    elif zone.kind is Kind.SIDELOBES:
        ax.plot(along, limit, color=LIMIT, lw=1.2, label="limit")
        ax.fill_between(along, limit, top + 60, color=LIMIT, alpha=0.08, lw=0)


def draw_cut(
    ax: Axes, shown: Shown, polar: bool = False, colour: str = PATTERN, label: str = "pattern"
) -> None:
    check, floor = shown.check, shown.bottom
    domain = check.view.domain
    assert isinstance(domain, Cut)
    scale, step = np.pi / 180 if polar else 1, min(domain.lobe / 24, 0.2)
    whole = _with_dips(shown, subdivide(domain.rim()[0], step))
    levels, (low, high) = (
        shown.pattern(whole),
        ax.get_ylim() if ax.has_data() else (np.inf, -np.inf),
    )
    drawn = np.maximum(levels, floor - 15 * (not polar))
    ax.plot(whole[:, 0] * scale, drawn, color=colour, lw=1.2, label=label)
    if check.view.has_cross_part and not any(z.component == "cross" for z in check.view.all_zones):
        cross = np.maximum(check.far_field.of("cross").db(whole) - shown.zero, drawn.min())
        if cross.max() > floor:
            ax.plot(whole[:, 0] * scale, cross, color=colour, lw=0.8, ls=":", label="cross-polar")
    for zone in check.view.zones[:-1]:
        for points in zone.traced(step):
            for turn in (0,) if polar else (-360, 0, 360):
                _draw_zone(ax, shown, zone, (points[:, 0] + turn) * scale, points, colour)
    if len(broken := check.breaches()):
        along, heights = domain.wrapped(broken)[:, 0] * scale, shown.pattern(broken)
        ax.plot(along, np.maximum(heights, floor), "x", color=BREACH, mew=2, label="violation")
    highest = np.clip(levels.max(), shown.top, shown.top + 57) + 3
    ax.set_ylim(max(min(low, floor), floor - 10), max(min(high, highest + 20), highest))
    ax.grid(alpha=0.3)
    ticks = np.arange(np.ceil(domain.bounds[0] / 30), domain.bounds[1] // 30 + 1) * 30 + 0.0
    if polar:
        assert isinstance(ax, PolarAxes)
        ax.set_theta_zero_location("N" if domain.over == "theta" else "E")
        ax.set_theta_direction(-1 if domain.over == "theta" else 1)
        ax.set_thetalim(*np.radians(domain.bounds))
        ax.set_thetagrids(ticks[1:] if np.ptp(domain.bounds) == 360 else ticks)
        legend(ax, loc="upper center", bbox_to_anchor=(0.5, -0.06))
        return
    ax.set(xlim=domain.bounds, xlabel=f"{SYMBOLS[domain.over]} (degrees)", ylabel=shown.name)
    ax.set_xticks(ticks)
    legend(ax)


def add_gain_axis(ax: Axes, shown: Shown) -> None:
    """Beside levels against the peak, the same in dBi."""
    peak = shown.check.peak_in(Unit.GAIN)
    if shown.unit is Unit.PEAK and np.isfinite(peak) and not shown.check.view.array.transmit:
        functions = (lambda level: np.add(level, peak), lambda gain: np.subtract(gain, peak))
        ax.secondary_yaxis("right", functions=functions).set_ylabel(LEVEL_NAMES[Unit.GAIN])


def draw_principal_cuts(ax: Axes, shown: Shown, lines: int = 2) -> None:
    """The two lines through the peak of a two-dimensional pattern, with the mask on each."""
    check, domain = shown.check, shown.check.view.domain
    assert isinstance(domain, Disc)
    count = int(np.clip(24 * domain.radius / domain.lobe, 1000, 6000))
    for axis, colour in enumerate((PATTERN, "#e08214")[:lines]):
        points = _with_dips(shown, domain.line_through(check.peak.points[0], axis, count))
        along, name = domain.drawn(points)[:, axis], domain.axis_labels[axis].split(" (")[0]
        ax.plot(along, shown.pattern(points), color=colour, lw=1, label=f"along {name}")
        if check.view.has_cross_part:
            cross = check.far_field.of("cross").db(points) - shown.zero
            ax.plot(along, cross, color=colour, lw=0.8, ls=":", label="cross-polar")
        for zone in (zone for zone in check.view.zones[:-1] if zone.has_area):
            limits = (
                shown.floors(zone, points) if zone.kind.is_coverage else [shown.limit(zone, points)]
            )
            for limit in limits:
                ax.plot(
                    along,
                    np.where(zone.contains(points), limit, np.nan),
                    color=colour,
                    ls="--",
                    lw=1,
                    label="limit" if lines == 1 else None,
                )
        for zone in (z for z in check.view.zones if z.kind is Kind.FILL and not z.has_area):
            own = zone.traced(domain.lobe / 24)[0]
            places, through = domain.drawn(own), domain.drawn(check.peak.points[0])
            if abs(places - through)[:, 1 - axis].max() < domain.lobe / 4:
                _draw_zone(ax, shown, zone, places[:, axis], own, colour)
    for zone in (
        zone for zone in check.view.beams if zone.beam and zone.beam.span and not zone.area
    ):
        points = zone.traced(domain.lobe / 24)[0]
        _draw_zone(ax, shown, zone, points[:, 0], points, PATTERN)
    ax.set(xlim=domain.frame[:, 0], ylim=(shown.bottom, shown.top + 3))
    names, unit = zip(
        *(own.partition(" (")[::2] for own in domain.axis_labels[:lines]), strict=True
    )
    along_each = " or ".join(names) + f" ({unit[0]}" * bool(unit[0])
    ax.set(xlabel=f"{along_each},\nthrough the peak", ylabel=shown.name)
    ax.grid(alpha=0.3)
    legend(ax)
