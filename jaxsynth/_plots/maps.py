"""A two-dimensional pattern as a map, with its mask's outlines and the violations marked."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes

from jaxsynth._analysis.far_field import FarField
from jaxsynth._analysis.view_check import ViewCheck
from jaxsynth._geometry.directions import circle
from jaxsynth._masks.levels import Unit
from jaxsynth._masks.surfaces import AzEl, Disc
from jaxsynth._masks.zones import Kind, Zone
from jaxsynth._plots.canvas import BREACH, LIMIT, Shown, legend

_STYLES = {
    Kind.BEAM: ("#e6007e", "-", "+"),
    Kind.FILL: ("#e6007e", ":", "."),
    Kind.SIDELOBES: ("white", "--", "."),
    Kind.CROSS_POLAR: ("white", "--", "."),
    Kind.NULLS: ("white", "", "v"),
}
# Contours lie this far under the peak, at whole dB in an absolute unit.
_CONTOURS_DB = np.array([-10, -6, -3, -1.5])
_CONTOUR_STYLES: Any = ["dotted", "dashdot", "dashed", "solid"]


def _disc(check: ViewCheck) -> Disc:
    assert isinstance(check.view.domain, Disc)
    return check.view.domain


def whole_window(check: ViewCheck) -> np.ndarray:
    return _disc(check).frame


def beam_window(check: ViewCheck) -> np.ndarray:
    """The corners of a window that holds the beams, their guard and a few sidelobes."""
    domain, zones = _disc(check), check.view.zones
    on_ground = [z for z in zones if z.beam or getattr(z.region, "polygon", None) is not None]
    points = domain.drawn(np.concatenate([path for zone in on_ground for path in zone.paths]))
    guard = min((region.guard for region in check.view.mask.sidelobes if region.guard), default=0)
    extents, centre = np.ptp(points, axis=0), (points.min(axis=0) + points.max(axis=0)) / 2
    if isinstance(domain, AzEl):
        reach = extents * 0.6 + guard + 3 * domain.lobe
        return np.clip([centre - reach, centre + reach], *domain.frame)
    reach = extents.max() * 0.6 + guard + 3 * domain.lobe
    return (
        domain.frame if reach > 0.4 * domain.radius else np.stack([centre - reach, centre + reach])
    )


def levels_in(far_field: FarField, window: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Two axes across `window`, and the level on their grid, masked outside the domain."""
    assert isinstance(domain := far_field.view.domain, Disc)
    fewest, most = (300, 700) if domain.flat else (160, 300)
    count = int(np.clip(8 * np.ptp(window[:, 0]) / domain.lobe, fewest, most))
    first, second = np.linspace(window[0], window[1], count).T
    points = domain.undrawn(np.stack(np.meshgrid(first, second, indexing="ij"), axis=-1))
    if domain.flat:
        levels = 10 * np.log10(far_field.plane_power(first, second) + 1e-40)
    else:
        levels = far_field.db(points)
    outside = ~domain.holds(points.reshape(-1, 2)).reshape(levels.shape)
    return first, second, np.ma.masked_array(levels, outside).T


def draw_map(
    ax: Axes,
    shown: Shown,
    window: np.ndarray | None = None,
    contours: bool = False,
    part: FarField | None = None,
) -> None:
    """`part` is drawn in place of its own field, on the same scale."""
    check = shown.check
    window = _disc(check).frame if window is None else window
    first, second, levels = levels_in(part or check.far_field, window)
    extent, levels = tuple(window.T.ravel()), levels - shown.zero
    image = ax.imshow(levels, origin="lower", extent=extent, vmin=shown.bottom, vmax=shown.top)
    if contours:
        _draw_contours(ax, shown, first, second, levels)
    else:
        ax.figure.colorbar(image, ax=ax, label=shown.name, shrink=0.8)
    zones = [own for own in check.view.all_zones if own.region and own.kind is Kind.CROSS_POLAR]
    draw_zones(ax, check, window, zones if part else check.view.zones[:-1])
    draw_breaches(ax, [] if part else [check])


def draw_together(ax: Axes, beams: list[Shown]) -> None:
    """Beams that are on together: the highest in each direction, and each one's mask's number."""
    corners = np.array([beam_window(own.check) for own in beams])
    window, domain = (
        np.stack([corners.min(axis=(0, 1)), corners.max(axis=(0, 1))]),
        _disc(beams[0].check),
    )
    levels = np.ma.max(
        [levels_in(own.check.far_field, window)[2] - own.zero for own in beams], axis=0
    )
    top, extent = max(own.top for own in beams), tuple(window.T.ravel())
    image = ax.imshow(levels, origin="lower", extent=extent, vmin=top - 25, vmax=top)
    ax.figure.colorbar(image, ax=ax, label=beams[0].name, shrink=0.8)
    for view in (own.check.view for own in beams):
        draw_zones(ax, beams[0].check, window, view.beams)
        place = domain.drawn(np.concatenate(view.beams[0].paths)).mean(axis=0)
        ax.annotate(
            f"{view.state}",
            place,
            ha="center",
            va="bottom" if view.beams[0].is_pencil else "center",
        )
    draw_breaches(ax, [own.check for own in beams])


def draw_breaches(ax: Axes, checks: list[ViewCheck]) -> None:
    for check in checks:
        if len(broken := check.breaches()):
            places = _disc(check).drawn(broken[:2000])
            ax.plot(*places.T, "x", color=BREACH, ms=4, label="violation")
            legend(ax, loc="upper right", ncols=1, frameon=True)


def draw_zones(ax: Axes, check: ViewCheck, window: np.ndarray, zones: list[Zone]) -> None:
    """And the axes."""
    domain = _disc(check)
    for zone in zones:
        colour, line, marker = _STYLES[zone.kind]
        for path in zone.paths:
            places = domain.drawn(path)
            if isinstance(domain, AzEl):
                places = _along_poles(places)
                seams = np.flatnonzero(abs(np.diff(places[:, 0])) > 180) + 1
                places = np.insert(places, seams, np.nan, axis=0)
            ax.plot(*places.T, color=colour, ls=line, lw=1, marker=marker if len(path) == 1 else "")
    ax.locator_params(nbins=5)
    if isinstance(domain, AzEl):
        ax.set_aspect("auto")
    else:
        ax.plot(*(domain.radius * circle(360)).T, color=LIMIT, lw=0.8)
    ax.set(xlim=window[:, 0], ylim=window[:, 1])
    ax.set(xlabel=domain.axis_labels[0], ylabel=domain.axis_labels[1])


def _along_poles(places: np.ndarray) -> np.ndarray:
    """A pole is a whole edge of the map, which a path meets and leaves at its own azimuths."""
    is_pole = abs(places[:, 1]) > 90 - 1e-4
    if is_pole.all() or not is_pole.any():
        return places
    numbers, others = np.arange(len(places)), np.flatnonzero(~is_pole)
    after = np.searchsorted(others, numbers)
    sides = np.where(is_pole, others[np.array([after - 1, after]) % len(others)], numbers)
    return np.c_[places[sides.T.ravel(), 0], np.repeat(places[:, 1], 2)]


def _draw_contours(
    ax: Axes, shown: Shown, first: np.ndarray, second: np.ndarray, levels: np.ndarray
) -> None:
    """In the picture's unit, or in dBi in place of levels against the peak."""
    has_gain = np.isfinite(shown.check.peak_in(Unit.GAIN)) and not shown.check.view.array.transmit
    unit = Unit.GAIN if shown.unit is Unit.PEAK and has_gain else shown.unit
    top = shown.check.peak_in(unit)
    marks = np.unique(np.round(top + _CONTOURS_DB))
    styles = _CONTOUR_STYLES[-len(marks) :]
    heights = levels + top - shown.top
    ax.contour(first, second, heights, marks, colors="black", linewidths=0.7, linestyles=styles)
    for mark, style in [*zip(marks, styles, strict=True)][::-1]:
        ax.plot([], [], color="black", lw=0.7, ls=style, label=f"{mark + 0:g} {unit.value}")
    legend(ax, loc="upper right", ncols=1, frameon=True)
