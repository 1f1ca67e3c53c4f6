"""Arrays on lines and in planes. Lengths are in wavelengths and angles in degrees."""

import numpy as np
import shapely
from numpy.typing import ArrayLike

from jaxsynth._arrays.array import AntennaArray
from jaxsynth._elements.element import Element
from jaxsynth._geometry.lattice import centred
from jaxsynth._runtime import checks
from jaxsynth._runtime.checks import pair
from jaxsynth._runtime.errors import InputError
from jaxsynth._runtime.pytree import namespace

# An element this many wavelengths outside an aperture's edge is on it, but for rounding.
_ON_EDGE = 1e-9


def linear_array(
    count: int, *, spacing: float = 0.5, axis: str = "z", element: Element | None = None
) -> AntennaArray:
    """Equispaced elements along an axis. They face +x on the z axis, and +z on the others.

    Returns:
        An array of `count` elements, centred on the origin, with positions in wavelengths.

    >>> linear_array(3).positions[:, 2]
    array([-0.5,  0. ,  0.5])
    """
    along = np.eye(3)["xyz".index(checks.one_of("axis", axis, ("x", "y", "z")))]
    offsets = centred(checks.whole("count", count))[:, None] * along
    return AntennaArray(
        checks.positive("spacing", spacing) * offsets + 0.0,
        element=element,
        normal=(1, 0, 0) if axis == "z" else (0, 0, 1),
    )


def rectangular_array(
    count: int | tuple[int, int],
    *,
    spacing: float | tuple[float, float] = 0.5,
    radius: float | None = None,
    element: Element | None = None,
    plane: str = "xy",
    outline: ArrayLike | None = None,
) -> AntennaArray:
    """A grid in the xy-plane, numbered with x fastest and cut to a circle if `radius` is given.

    `outline` cuts it to the polygon with those corners, each (x, y), edges included. With `plane`
    "yz" it is an upright panel that faces +x, with y and z in place of x and y.

    Returns:
        An array of up to nx * ny elements, centred on the origin, with positions in wavelengths.
    """
    i, j = _grid(count)
    dx, dy = (checks.positive("spacing", d) for d in pair("spacing", spacing))
    return _panel(dx * (i * [1, 0]) + dy * (j * [0, 1]) + 0.0, radius, outline, element, plane)


def triangular_array(
    count: int | tuple[int, int],
    *,
    spacing: float | tuple[float, float] = 3**-0.5,
    radius: float | None = None,
    outline: ArrayLike | None = None,
    element: Element | None = None,
    plane: str = "xy",
) -> AntennaArray:
    """A triangular lattice of ny rows along x, each of nx elements, numbered with x fastest.

    The first row, of least y, lies a quarter of a spacing towards -x, the next as far towards +x,
    and so on. `radius`, `outline` and `plane` are as for `rectangular_array`.

    Args:
        spacing: The side of equilateral triangles, or (along a row, between rows).

    Returns:
        An array of up to nx * ny elements about the origin, with positions in wavelengths.

    >>> triangular_array((2, 2), spacing=(1, 1)).positions[:, 0]
    array([-0.75,  0.25, -0.25,  0.75])
    """
    i, j = _grid(count)
    dx, dy = (checks.positive("spacing", d) for d in pair("spacing", spacing))
    dy = dy if np.ndim(spacing) else dy * np.sqrt(3) / 2
    i = i + ((j - j[0]) % 2 - 0.5) / 2 * (j[-1] > j[0])
    return _panel(dx * (i * [1, 0]) + dy * (j * [0, 1]) + 0.0, radius, outline, element, plane)


def _grid(count: int | tuple[int, int]) -> tuple[np.ndarray, np.ndarray]:
    """Each element's column and row, from the centre, each of shape (n, 1)."""
    nx, ny = (checks.whole("count", n) for n in pair("count", count))
    checks.whole("count, as a total,", nx * ny)
    i, j = np.meshgrid(centred(nx), centred(ny))
    return i.reshape(-1, 1), j.reshape(-1, 1)


def _within(outline: ArrayLike, positions: np.ndarray) -> np.ndarray:
    corners = checks.finite("outline", outline)
    if corners.ndim != 2 or corners.shape[1] != 2 or len(corners) < 3:
        raise InputError(f"outline has shape {corners.shape}. Give three or more corners [x, y].")
    if not (polygon := shapely.Polygon(corners)).is_valid:
        raise InputError("outline crosses itself, or has no area. Give its corners in order.")
    return shapely.intersects_xy(polygon.buffer(_ON_EDGE, join_style="mitre"), *positions.T)


def _panel(
    positions: np.ndarray,
    radius: float | None,
    outline: ArrayLike | None,
    element: Element | None,
    plane: str,
) -> AntennaArray:
    if (radius is not None or outline is not None) and checks.traced(positions, radius, outline):
        raise InputError(
            "spacing, radius or outline is traced, and they decide how many elements there are. "
            "Build the array once, and use its moved method."
        )
    if radius is not None:
        inside = np.hypot(*positions.T) <= checks.positive("radius", radius) + _ON_EDGE
        if not inside.any():
            raise InputError(f"radius is {radius:g}, which holds no element. Give a larger one.")
        positions = positions[inside]
    if outline is not None and not len(positions := positions[_within(outline, positions)]):
        raise InputError("outline holds no element. Give its corners about the origin.")
    if checks.one_of("plane", plane, ("xy", "yz")) == "yz":
        upright = namespace(positions).pad(positions, ((0, 0), (1, 0)))
        return AntennaArray(upright, element=element, normal=(1, 0, 0))
    return AntennaArray(positions, element=element)


def hexagonal_array(
    rings: int, *, spacing: float = 3**-0.5, element: Element | None = None
) -> AntennaArray:
    """A centre element and `rings` rings on a triangular lattice, in rows along x.

    Returns:
        An array of 3 rings (rings + 1) + 1 elements, with positions in wavelengths.

    >>> len(hexagonal_array(2))
    19
    """
    steps = centred(2 * checks.whole("rings", rings, most=288) + 1)
    i, j = np.meshgrid(steps, steps)
    offsets = np.stack([i + j / 2, j * np.sqrt(3) / 2], axis=-1)[abs(i + j) <= rings]
    return AntennaArray(checks.positive("spacing", spacing) * offsets, element=element)
