"""The pattern with its mask drawn on it and the violations marked."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.projections import PolarAxes

from jaxsynth._analysis.verify import ViewCheck
from jaxsynth._geometry.directions import circle
from jaxsynth._masks.domains import Cut
from jaxsynth._masks.zones import Kind, Zone, subdivide
from jaxsynth._plots.canvas import BAND, BREACH, LIMIT, PATTERN, SYMBOLS, floor_db


def _legend(ax: Axes, **style: Any) -> None:
    handles, labels = ax.get_legend_handles_labels()
    once = dict(zip(labels, handles, strict=True))
    ax.legend(once.values(), once.keys(), fontsize="small", frameon=False, ncols=5, **style)


def _band(ax: Axes, check: ViewCheck, zone: Zone, along: np.ndarray, points: np.ndarray) -> None:
    assert zone.beam is not None
    middle, half = zone.level(points) + check.band_middle(zone), zone.beam.ripple_db / 2
    ax.fill_between(along, middle - half, middle + half, color=BAND, alpha=0.3, lw=0, label="beam")


def draw_cut(
    ax: Axes, check: ViewCheck, polar: bool = False, colour: str = PATTERN, label: str = "pattern"
) -> None:
    domain, floor = check.view.domain, floor_db(check)
    assert isinstance(domain, Cut)
    scale = np.pi / 180 if polar else 1
    turns = (0,) if polar else (-360, 0, 360)
    step = min(domain.lobe / 24, 0.2)
    whole = subdivide(domain.rim()[0], step)
    levels = check.far_field.db(whole) - check.reference_db
    ax.plot(
        whole[:, 0] * scale,
        np.maximum(levels, floor - 5 * (not polar)),
        color=colour,
        lw=1.2,
        label=label,
    )
    for zone in check.view.zones[:-1]:
        for points in zone.traced(step):
            for along in ((points[:, 0] + turn) * scale for turn in turns):
                if zone.is_pencil:
                    ax.plot(along, zone.peak_db, "^", color=BAND, label="beam")
                elif zone.side:
                    ax.plot(along, 0 * along + zone.peak_db, color=BAND, lw=2, label="beam")
                elif zone.beam:
                    _band(ax, check, zone, along, points)
                elif zone.kind is Kind.NULLS:
                    ax.plot(
                        along,
                        np.maximum(zone.level(points), floor + 1),
                        "v",
                        color=LIMIT,
                        label="null",
                    )
                else:
                    if zone.kind is Kind.CROSS_POLAR:
                        ax.plot(along, zone.level(points), color=colour, ls="--", lw=1)
                        continue
                    ax.plot(along, zone.level(points), color=LIMIT, lw=1.2, label="limit")
                    ax.fill_between(along, zone.level(points), 60, color=LIMIT, alpha=0.08, lw=0)
    if len(broken := check.breaches()):
        along = domain.wrapped(broken)[:, 0] * scale
        heights = np.maximum(check.far_field.db(broken) - check.reference_db, floor)
        ax.plot(along, heights, "x", color=BREACH, mew=2, label="violation")
    ax.set_ylim(floor, min(max(levels.max(), 0) + 3, 60))
    ax.grid(alpha=0.3)
    ticks = np.arange(np.ceil(domain.bounds[0] / 30), domain.bounds[1] // 30 + 1) * 30 + 0.0
    if polar:
        assert isinstance(ax, PolarAxes)
        ax.set_theta_zero_location("N" if domain.over == "theta" else "E")
        ax.set_theta_direction(-1 if domain.over == "theta" else 1)
        ax.set_thetalim(*np.radians(domain.bounds))
        ax.set_thetagrids(ticks[1:] if np.ptp(domain.bounds) == 360 else ticks)
        _legend(ax, loc="upper center", bbox_to_anchor=(0.5, -0.06))
        return
    ax.set(xlim=domain.bounds, xlabel=SYMBOLS[domain.over], ylabel="level (dB)")
    ax.set_xticks(ticks)
    _legend(ax, loc="lower right", bbox_to_anchor=(1, 1))


def beam_window(check: ViewCheck) -> np.ndarray:
    """The corners of a square that holds the beams, their guard and a few sidelobes."""
    domain = check.view.domain
    assert not isinstance(domain, Cut)
    points = np.concatenate([path for zone in check.view.beams for path in zone.paths])
    guard = min((region.guard for region in check.view.mask.sidelobes if region.guard), default=0)
    reach = np.ptp(points, axis=0).max() * 0.6 + guard + 3 * domain.lobe
    centre = (points.min(axis=0) + points.max(axis=0)) / 2
    if reach > 0.4 * domain.radius:
        return whole_window(check)
    return np.stack([centre - reach, centre + reach])


def whole_window(check: ViewCheck) -> np.ndarray:
    assert not isinstance(check.view.domain, Cut)
    return check.view.domain.radius * np.array([[-1.0, -1], [1, 1]])


def map_levels(
    check: ViewCheck, window: np.ndarray, most: int = 700
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Two axes across `window`, and the relative level on their grid, masked outside the domain."""
    domain = check.view.domain
    assert not isinstance(domain, Cut)
    fast = domain.flat
    count = int(
        np.clip(8 * np.ptp(window[:, 0]) / domain.lobe, 300 if fast else 160, most if fast else 300)
    )
    first, second = np.linspace(window[0], window[1], count).T
    points = np.stack(np.meshgrid(first, second, indexing="ij"), axis=-1)
    levels = (
        10 * np.log10(check.far_field.grid_power(first, second) + 1e-40)
        if fast
        else check.far_field.db(points)
    )
    outside = ~domain.holds(points.reshape(-1, 2)).reshape(levels.shape)
    return first, second, np.ma.masked_array(levels - check.reference_db, outside).T


def draw_map(ax: Axes, check: ViewCheck, window: np.ndarray, contours: bool = False) -> None:
    domain = check.view.domain
    assert not isinstance(domain, Cut)
    first, second, levels = map_levels(check, window)
    image = ax.imshow(
        levels, origin="lower", extent=tuple(window.T.ravel()), vmin=floor_db(check), vmax=0
    )
    if contours:
        lines = ax.contour(
            first,
            second,
            levels,
            [-10, -3, -1.5],
            colors="black",
            linewidths=0.5,
            linestyles="solid",
        )
        top = check.reference_db - 10 * np.log10(check.far_field.radiated_power)
        ax.clabel(
            lines,
            fmt=lambda level: f"{top + level:.1f} dBi" if np.isfinite(top) else f"{level:g} dB",
            fontsize="x-small",
        )
    else:
        ax.figure.colorbar(image, ax=ax, label="level (dB)", shrink=0.8)
    styles = {
        Kind.BEAM: ("#e6007e", "-", "+"),
        Kind.SIDELOBES: ("white", "--", "."),
        Kind.NULLS: ("white", "", "v"),
    }
    for zone in check.view.zones[: 0 if check.view.is_cross else -1]:
        colour, line, marker = styles[zone.kind]
        for path in zone.paths:
            ax.plot(*path.T, color=colour, ls=line, lw=1, marker=marker if len(path) == 1 else "")
    ax.locator_params(nbins=5)
    ax.plot(*(domain.radius * circle(360)).T, color=LIMIT, lw=0.8)
    if len(broken := check.breaches()):
        ax.plot(*broken[:2000].T, "x", color=BREACH, ms=4, label="violation")
        _legend(ax, loc="lower right", bbox_to_anchor=(1, 1))
    ax.set(
        xlim=window[:, 0],
        ylim=window[:, 1],
        xlabel=domain.axis_labels[0],
        ylabel=domain.axis_labels[1],
    )


def draw_principal_cuts(ax: Axes, check: ViewCheck, lines: int = 2) -> None:
    """The two lines through the peak of a two-dimensional pattern, with the mask on each."""
    domain, peak = check.view.domain, check.peak.points[0]
    assert not isinstance(domain, Cut)
    spans = [zone for zone in check.view.beams if zone.beam and zone.beam.span]
    along = np.linspace(
        -domain.radius, domain.radius, int(np.clip(24 * domain.radius / domain.lobe, 1000, 6000))
    )
    for axis, colour in enumerate((PATTERN, "#e08214")[:lines]):
        points = np.tile(peak, (len(along), 1))
        points[:, axis] = along
        points = points[domain.holds(points)]
        label = f"along {domain.axis_labels[axis].split(' (')[0]}"
        ax.plot(
            points[:, axis],
            check.far_field.db(points) - check.reference_db,
            color=colour,
            lw=1,
            label=label,
        )
        for zone in (zone for zone in check.view.zones[:-1] if zone.has_area and not zone.beam):
            limit = np.where(zone.contains(points), zone.level(points), np.nan)
            ax.plot(points[:, axis], limit, color=colour, ls="--", lw=1)
    for zone in spans:
        points = zone.traced(domain.lobe / 24)[0]
        _band(ax, check, zone, points[:, 0], points)
    ax.set(
        xlim=along[[0, -1]],
        ylim=(floor_db(check), 3),
        ylabel="level (dB)",
        xlabel="through the peak",
    )
    ax.grid(alpha=0.3)
    _legend(ax, loc="lower right", bbox_to_anchor=(1, 1))
