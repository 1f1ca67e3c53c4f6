"""The ways to say where a region lies, checked."""

from typing import Any

import numpy as np
import shapely
from numpy.typing import ArrayLike

from jaxsynth._runtime import checks
from jaxsynth._runtime.errors import InputError

Span = tuple[float, float]
Rows = tuple[tuple[float, ...], ...]
# In each quarter. A corner then lies 0.03 % of the radius outside the circle.
_CIRCLE_SIDES = 32


def as_directions(at: Any) -> tuple[np.ndarray, Any]:
    """Its values, and None. Or if it is traced, zeros in its shape and itself."""
    values = checks.finite("at", at)
    return (np.zeros(values.shape), values) if checks.traced(values) else (values, None)


def fixed(name: str, value: Any) -> Any:
    if checks.traced(value):
        raise InputError(f"{name} is traced, but it sets the samples. Give plain numbers.")
    return value


def as_span(span: ArrayLike | None) -> Span | None:
    """Rising angles. A span that falls runs on through 180 or 360 degrees."""
    if span is None:
        return None
    ends = checks.finite("span", fixed("span", span))
    if ends.shape != (2,) or abs(ends).max() > 360:
        raise InputError(f"span is {ends.tolist()}. Give two angles between -360 and 360 degrees.")
    start, stop = ends.tolist()
    stop += 360 * (stop < start)
    if not 0 < stop - start <= 360:
        raise InputError(f"span is {ends.tolist()}. Give two different angles within one turn.")
    return start, stop


def as_polygon(polygon: shapely.Geometry | ArrayLike | None) -> shapely.Geometry | None:
    if polygon is None:
        return None
    area: shapely.Geometry = polygon
    if not isinstance(polygon, shapely.Polygon | shapely.MultiPolygon):
        corners = checks.finite("polygon", fixed("polygon", polygon))
        if corners.ndim != 2 or corners.shape[1] != 2 or len(corners) < 3:
            raise InputError("polygon needs three or more corners, each [u, v].")
        area = shapely.Polygon(corners)
    if not area.is_valid or area.area == 0:
        raise InputError(
            f"polygon crosses itself or has no area ({shapely.is_valid_reason(area)}). "
            "List its corners in order round the edge."
        )
    if np.hypot(*shapely.get_coordinates(area).T).max() > 1 + 1e-9:
        raise InputError("polygon leaves visible space. Its corners are (u, v), with u² + v² ≤ 1.")
    return area


def or_circle(polygon: Any, circle: ArrayLike | None) -> Any:
    """The polygon, or one that just holds the visible part of a circle."""
    if circle is None:
        return polygon
    if polygon is not None:
        raise InputError("polygon and circle are both given. Keep one.")
    given = checks.finite("circle", fixed("circle", circle))
    if given.shape != (3,) or given[2] <= 0 or np.hypot(*given[:2]) >= 1:
        raise InputError("circle needs [u, v, radius], with its centre in visible space.")
    outside = given[2] / np.cos(np.pi / 4 / _CIRCLE_SIDES)
    area = shapely.Point(given[:2]).buffer(outside, _CIRCLE_SIDES)
    return area & shapely.Point(0, 0).buffer(1, 16 * _CIRCLE_SIDES)


def as_contour(contour: ArrayLike | None) -> Rows | None:
    if contour is None:
        return None
    rows = checks.finite("contour", fixed("contour", contour))
    if (
        rows.ndim != 2
        or rows.shape[1] != 2
        or not rows.size
        or not (abs(rows[:, 1] - 90) < 90).all()
    ):
        raise InputError("contour needs rows of [phi, theta], with theta between 0 and 180.")
    if len(np.unique(rows[:, 0] % 360)) < len(np.unique(rows % 360, axis=0)):
        raise InputError("contour gives two values of theta in one phi cut. Keep one.")
    return tuple(map(tuple, rows.tolist()))


def as_box(azimuth: ArrayLike | None, elevation: ArrayLike | None) -> dict[str, Span | None]:
    """Each as rising degrees. One angle stands for both ends."""
    box: dict[str, Span | None] = {"azimuth": None, "elevation": None}
    for name, given, most in (("azimuth", azimuth, 540), ("elevation", elevation, 90)):
        if given is None:
            continue
        ends = checks.finite(name, fixed(name, given))
        start, stop = ends.ravel()[[0, -1]].tolist() if ends.size else (0, 0)
        stop += 360 * (stop < start and name == "azimuth")
        if ends.shape not in ((), (2,)) or abs(ends).max() > most or not 0 <= stop - start <= 360:
            within = "within one turn" if name == "azimuth" else "from -90 to 90"
            raise InputError(f"{name} is {ends.tolist()}. Give one angle or two, rising, {within}.")
        box[name] = start, stop
    return box
