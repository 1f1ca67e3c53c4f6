"""One pattern on axes of its own: plain, polar or in three dimensions."""

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Normalize
from matplotlib.projections import PolarAxes
from mpl_toolkits.mplot3d import Axes3D

from jaxsynth._analysis.verify import ViewCheck
from jaxsynth._geometry.directions import angles, directions
from jaxsynth._masks.domains import aperture
from jaxsynth._plots.canvas import PATTERN, axes, floor_db
from jaxsynth._plots.patterns import draw_map, whole_window
from jaxsynth._plots.sheet import draw_cuts
from jaxsynth._runtime.complexes import decibels
from jaxsynth._runtime.errors import InputError

# Each view's Matplotlib projection.
VIEWS = {"plain": "rectilinear", "polar": "polar", "3d": "3d"}


def draw_view(ax: Axes | None, checks: list[ViewCheck], view: str) -> Axes:
    check, ax = checks[0], axes(ax, projection=VIEWS[view])
    if ax.name != VIEWS[view]:
        raise InputError(f"ax is {ax.name}. The view {view!r} needs projection={VIEWS[view]!r}.")
    if view == "3d":
        _draw_surface(ax, check)
    elif check.view.domain.dimensions == 1:
        draw_cuts(ax, checks, view == "polar")
    elif view == "polar":
        _draw_meridian(ax, check)
    else:
        draw_map(ax, check, whole_window(check))
    if view == "polar":
        ax.set_yticks(np.arange(0, floor_db(check), -10 * np.ceil(floor_db(check) / -50)))
    return ax


def _levels(check: ViewCheck, vectors: np.ndarray) -> np.ndarray:
    levels = decibels(check.far_field.magnitude(vectors.reshape(-1, 3))) - check.reference_db
    return np.maximum(levels, floor_db(check)).reshape(vectors.shape[:-1])


def _around(check: ViewCheck) -> tuple[float, float, float]:
    """The peak's theta and phi, and how far from +z the mask's domain reaches."""
    domain = check.view.domain
    theta, phi = angles(domain.directions(check.peak.points[0]))
    return float(theta), float(phi), 90 if domain.over == "uv" else 180


def _draw_meridian(ax: Axes, check: ViewCheck) -> None:
    """The plane through +z and the peak."""
    assert isinstance(ax, PolarAxes)
    _, phi, reach = _around(check)
    theta = np.linspace(-reach, reach, int(np.clip(100 * aperture(check.view.array), 721, 20001)))
    ax.plot(np.radians(theta), _levels(check, directions(theta, phi)), color=PATTERN, lw=1)
    ax.set(theta_zero_location="N", theta_direction=-1, ylim=(floor_db(check), 3))
    ax.set_thetalim(*np.radians([-reach, reach]))
    ax.set_thetagrids(np.arange(reach, -reach - (reach == 90), -30))
    ax.set_title(f"level (dB) against θ, at φ = {round(phi) + 0}°")


def _draw_surface(ax: Axes3D, check: ViewCheck) -> None:
    """The level above the floor as a radius. The grid passes through the peak."""
    if not check.view.array.element.is_whole:
        raise InputError("view '3d' needs element patterns over the whole sphere. Use 'polar'.")
    theta, phi, reach = _around(check)
    count, floor = int(np.clip(20 * aperture(check.view.array), 90, 200)), floor_db(check)
    down = np.union1d(np.linspace(0, reach, count), [theta])
    vectors = directions(down[:, None], phi + np.linspace(0, 360, count + 1))
    levels, scale = _levels(check, vectors), Normalize(floor, 0)
    surface = vectors * (1 - levels / floor)[..., None]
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
    ax.figure.colorbar(ScalarMappable(scale, "viridis"), ax=ax, label="level (dB)", shrink=0.7)
