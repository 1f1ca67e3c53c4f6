"""One pattern on axes of its own: plain, polar, in three dimensions, as contours or off axis."""

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Normalize
from matplotlib.projections import PolarAxes
from mpl_toolkits.mplot3d import Axes3D

from jaxsynth._analysis.view_check import ViewCheck
from jaxsynth._geometry.directions import angles, directions
from jaxsynth._masks.domains import aperture
from jaxsynth._masks.levels import Unit
from jaxsynth._plots.canvas import PATTERN, Shown, axes
from jaxsynth._plots.maps import beam_window, draw_map
from jaxsynth._plots.off_axis import draw_off_axis
from jaxsynth._plots.polarization import draw_axial_ratio
from jaxsynth._plots.sheet import draw_cuts
from jaxsynth._runtime.complexes import decibels
from jaxsynth._runtime.errors import InputError

# Each view's Matplotlib projection.
VIEWS = {
    "plain": "rectilinear",
    "polar": "polar",
    "3d": "3d",
    "contours": "rectilinear",
    "envelope": "rectilinear",
    "axial-ratio": "rectilinear",
}


def draw_view(ax: Axes | None, checks: list[ViewCheck], view: str, unit: Unit) -> Axes:
    shown, is_cut = Shown(checks[0], unit), checks[0].view.domain.dimensions == 1
    if view == "contours" and is_cut:
        raise InputError("view 'contours' needs a mask over an area. Use 'plain'.")
    ax = axes(ax, projection=VIEWS[view])
    if ax.name != VIEWS[view]:
        raise InputError(f"ax is {ax.name}. The view {view!r} needs projection={VIEWS[view]!r}.")
    if view == "3d":
        _draw_surface(ax, shown)
    elif view == "envelope":
        draw_off_axis(ax, checks)
    elif view == "axial-ratio":
        draw_axial_ratio(ax, checks)
    elif view == "contours":
        draw_map(ax, shown, beam_window(shown.check), contours=True)
    elif is_cut:
        draw_cuts(ax, checks, unit, view == "polar")
    elif view == "polar":
        _draw_meridian(ax, shown)
    else:
        draw_map(ax, shown)
    if view == "polar":
        step = 10 * np.ceil((shown.top - shown.bottom) / 50)
        ax.set_yticks(np.arange(shown.top // 10 * 10, shown.bottom, -step))
    return ax


def _levels(shown: Shown, vectors: np.ndarray) -> np.ndarray:
    levels = decibels(shown.check.far_field.magnitude(vectors.reshape(-1, 3))) - shown.zero
    return np.maximum(levels, shown.bottom).reshape(vectors.shape[:-1])


def _around(check: ViewCheck) -> tuple[float, float, float]:
    """The peak's theta and phi, and how far from +z the mask's domain reaches."""
    domain = check.view.domain
    theta, phi = angles(domain.directions(check.peak.points[0]))
    return float(theta), float(phi), 90 if domain.over == "uv" else 180


def _draw_meridian(ax: Axes, shown: Shown) -> None:
    """The plane through +z and the peak."""
    assert isinstance(ax, PolarAxes)
    _, phi, reach = _around(check := shown.check)
    theta = np.linspace(-reach, reach, int(np.clip(100 * aperture(check.view.array), 721, 20001)))
    ax.plot(np.radians(theta), _levels(shown, directions(theta, phi)), color=PATTERN, lw=1)
    ax.set(theta_zero_location="N", theta_direction=-1, ylim=(shown.bottom, shown.top + 3))
    ax.set_thetalim(*np.radians([-reach, reach]))
    ax.set_thetagrids(np.arange(reach, -reach - (reach == 90), -30))
    ax.set_title(f"{shown.name} against θ, at φ = {round(phi) + 0}°")


def _draw_surface(ax: Axes3D, shown: Shown) -> None:
    """The level above the floor as a radius. The grid passes through the peak."""
    check = shown.check
    if not check.view.array.element.is_whole:
        raise InputError("view '3d' needs element patterns over the whole sphere. Use 'polar'.")
    theta, phi, reach = _around(check)
    count = int(np.clip(20 * aperture(check.view.array), 90, 200))
    down = np.union1d(np.linspace(0, reach, count), [theta])
    vectors = directions(down[:, None], phi + np.linspace(0, 360, count + 1))
    levels, scale = _levels(shown, vectors), Normalize(shown.bottom, shown.top)
    surface = vectors * np.asarray(scale(levels))[..., None]
    colours = colormaps["viridis"](scale(levels))
    ax.plot_surface(
        *np.moveaxis(surface, -1, 0),
        facecolors=colours,
        rstride=1,
        cstride=1,
        lw=0,
        shade=False,
        antialiased=False,
    )
    ax.set(xlabel="x", ylabel="y", zlabel="z", xticks=[], yticks=[], zticks=[], aspect="equal")
    ax.figure.colorbar(ScalarMappable(scale, "viridis"), ax=ax, label=shown.name, shrink=0.7)
