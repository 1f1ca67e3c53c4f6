"""A two-dimensional pattern as a map, with its mask's outlines and the violations marked."""

import numpy as np
from matplotlib.axes import Axes

from jaxsynth._analysis.view_check import ViewCheck
from jaxsynth._geometry.directions import circle
from jaxsynth._masks.levels import Unit
from jaxsynth._masks.surfaces import AzEl, Disc
from jaxsynth._masks.zones import Kind
from jaxsynth._plots.canvas import BREACH, LIMIT, Shown, legend

_STYLES = {
    Kind.BEAM: ("#e6007e", "-", "+"),
    Kind.FILL: ("#e6007e", ":", "."),
    Kind.SIDELOBES: ("white", "--", "."),
    Kind.NULLS: ("white", "", "v"),
}
# Contours lie this far under the peak, at whole dB in an absolute unit.
_CONTOURS_DB = np.array([-15, -10, -6, -3, -1.5])


def _disc(check: ViewCheck) -> Disc:
    assert isinstance(check.view.domain, Disc)
    return check.view.domain


def whole_window(check: ViewCheck) -> np.ndarray:
    return _disc(check).frame


def beam_window(check: ViewCheck) -> np.ndarray:
    """The corners of a square that holds the beams, their guard and a few sidelobes."""
    domain, zones = _disc(check), check.view.zones
    on_ground = [z for z in zones if z.beam or getattr(z.region, "polygon", None) is not None]
    points = domain.drawn(np.concatenate([path for zone in on_ground for path in zone.paths]))
    guard = min((region.guard for region in check.view.mask.sidelobes if region.guard), default=0)
    reach = np.ptp(points, axis=0).max() * 0.6 + guard + 3 * domain.lobe
    centre = (points.min(axis=0) + points.max(axis=0)) / 2
    if reach > 0.4 * domain.radius:
        return domain.frame
    window = np.stack([centre - reach, centre + reach])
    return np.clip(window, *domain.frame) if isinstance(domain, AzEl) else window


def _levels(shown: Shown, window: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Two axes across `window`, and the level on their grid, masked outside the domain."""
    domain, far_field = _disc(shown.check), shown.check.far_field
    fewest, most = (300, 700) if domain.flat else (160, 300)
    count = int(np.clip(8 * np.ptp(window[:, 0]) / domain.lobe, fewest, most))
    first, second = np.linspace(window[0], window[1], count).T
    points = domain.undrawn(np.stack(np.meshgrid(first, second, indexing="ij"), axis=-1))
    if domain.flat:
        levels = 10 * np.log10(far_field.plane_power(first, second) + 1e-40)
    else:
        levels = far_field.db(points)
    outside = ~domain.holds(points.reshape(-1, 2)).reshape(levels.shape)
    return first, second, np.ma.masked_array(levels - shown.zero, outside).T


def draw_map(
    ax: Axes, shown: Shown, window: np.ndarray | None = None, contours: bool = False
) -> None:
    check, domain = shown.check, _disc(shown.check)
    window = domain.frame if window is None else window
    first, second, levels = _levels(shown, window)
    extent = tuple(window.T.ravel())
    image = ax.imshow(levels, origin="lower", extent=extent, vmin=shown.bottom, vmax=shown.top)
    if contours:
        _draw_contours(ax, shown, first, second, levels)
    else:
        ax.figure.colorbar(image, ax=ax, label=shown.name, shrink=0.8)
    for zone in check.view.zones[: 0 if check.view.is_cross else -1]:
        colour, line, marker = _STYLES[zone.kind]
        for path in zone.paths:
            places = domain.drawn(path)
            if isinstance(domain, AzEl):
                seams = np.flatnonzero(abs(np.diff(places[:, 0])) > 180) + 1
                places = np.insert(places, seams, np.nan, axis=0)
            ax.plot(*places.T, color=colour, ls=line, lw=1, marker=marker if len(path) == 1 else "")
    ax.locator_params(nbins=5)
    if not isinstance(domain, AzEl):
        ax.plot(*(domain.radius * circle(360)).T, color=LIMIT, lw=0.8)
    if len(broken := check.breaches()):
        ax.plot(*domain.drawn(broken[:2000]).T, "x", color=BREACH, ms=4, label="violation")
        legend(ax)
    ax.set(xlim=window[:, 0], ylim=window[:, 1])
    ax.set(xlabel=domain.axis_labels[0], ylabel=domain.axis_labels[1])


def _draw_contours(
    ax: Axes, shown: Shown, first: np.ndarray, second: np.ndarray, levels: np.ndarray
) -> None:
    """In the picture's unit, or in dBi in place of levels against the peak."""
    has_gain = np.isfinite(shown.check.peak_in(Unit.GAIN))
    unit = Unit.GAIN if shown.unit is Unit.PEAK and has_gain else shown.unit
    top = shown.check.peak_in(unit)
    marks = np.unique(np.round(top + _CONTOURS_DB))
    lines = ax.contour(
        first,
        second,
        levels + top - shown.top,
        marks,
        colors="black",
        linewidths=0.5,
        linestyles="solid",
    )
    ax.clabel(lines, fmt=lambda level: f"{level:g} {unit.value}", fontsize="x-small")
