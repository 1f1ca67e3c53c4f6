"""Places on the Earth as a satellite sees them."""

import numpy as np
import shapely
from numpy.typing import ArrayLike
from shapely.affinity import translate

from jaxsynth._geometry.directions import circle, perpendiculars, unit
from jaxsynth._runtime import checks
from jaxsynth._runtime.errors import InputError, warn_user
from jaxsynth._runtime.reopening import refuse_anew

# WGS 84, in kilometres.
_AXES = np.array([6378.137, 6378.137, 6356.752314])
_GEOSTATIONARY_ALTITUDE = 35_786.0
# An edge of more degrees than this is as likely meant the short way, across the antimeridian.
_LONGEST_EDGE = 240


def _place(longitude: ArrayLike, latitude: ArrayLike, altitude: float = 0) -> np.ndarray:
    lon, lat = np.radians(longitude), np.radians(latitude)
    up = np.stack([np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)], axis=-1)
    return _AXES * unit(_AXES * up) + altitude * up


def _jumps(points: np.ndarray) -> np.ndarray:
    """For each edge. One that runs right across the map does not."""
    inside = abs(points[:, 0]) != 180
    return (abs(np.diff(points[:, 0])) > _LONGEST_EDGE) & (inside[1:] | inside[:-1])


def _ring(points: np.ndarray) -> shapely.Geometry:
    """The area inside a ring of longitudes and latitudes, which may circle a pole.

    Each edge is straight in longitude, as in RFC 7946, unless it jumps across the antimeridian.
    """
    steps = np.diff(points[:, 0])
    steps -= 360 * np.sign(steps) * _jumps(points)
    points = np.c_[points[0, 0] + np.r_[0, np.cumsum(steps)], points[:, 1]]
    if abs(steps.sum()) > 180:
        pole = 90 * np.sign(points[:, 1].mean())
        points = np.r_[points, [[points[-1, 0], pole], [points[0, 0], pole]]]
    area = shapely.make_valid(shapely.Polygon(points), method="structure", keep_collapsed=False)
    return shapely.union_all(
        [translate(area, turn) for turn in (-720, -360, 0, 360, 720)], grid_size=1e-9
    )


def _region(polygon: shapely.Geometry) -> shapely.Geometry:
    rings = [shapely.get_coordinates(ring) for ring in shapely.get_rings(polygon)]
    for ring in (ring for ring in rings if _jumps(ring).any()):
        start, end = ring[_jumps(ring).argmax() :][:2, 0]
        refuse_anew(
            f"outline has an edge from longitude {start:g} to {end:g}, which may cross the "
            "antimeridian. If it does, count on past 180, with 190 for -170. If not, add a "
            "corner on the way."
        )
    outer, *holes = map(_ring, rings)
    return outer.difference(shapely.union_all(holes)) if holes else outer


def _in_sight(satellite: np.ndarray) -> shapely.Geometry:
    """The longitudes and latitudes above the horizon.

    Stretching the Earth round makes it a circle.
    """
    stretched = satellite / _AXES
    height = 1 / np.linalg.norm(stretched)
    rim = height * unit(stretched) + np.sqrt(1 - height**2) * circle(720) @ np.stack(
        perpendiculars(unit(stretched))
    )
    x, y, z = (rim / _AXES).T
    return _ring(np.degrees(np.c_[np.unwrap(np.arctan2(y, x)), np.arctan2(z, np.hypot(x, y))]))


def orbit_of(satellite: ArrayLike) -> np.ndarray:
    """Its longitude, latitude and altitude."""
    where = checks.finite("satellite", satellite)
    where = np.r_[where, 0, _GEOSTATIONARY_ALTITUDE] if where.ndim == 0 else where
    if where.shape != (3,) or abs(where[0]) > 360 or abs(where[1]) > 90 or not 0 < where[2] < 2e6:
        raise InputError(
            "satellite is a geostationary longitude, or [longitude, latitude, altitude in km]."
        )
    return where


def _view(
    satellite: ArrayLike, aim: ArrayLike | None, v_axis: str
) -> tuple[np.ndarray, np.ndarray, shapely.Geometry, np.ndarray]:
    """The satellite's place in degrees and in space, all that it sees, and the array's axes."""
    where = orbit_of(satellite)
    aim = where[:2] if aim is None else checks.finite("aim", aim)
    position, sight = _place(*where), _in_sight(_place(*where))
    if (
        aim.shape != (2,)
        or not shapely.contains_xy(sight, aim[0], np.clip(aim[1], -89.99, 89.99))
        or abs(aim[1]) > 90
    ):
        raise InputError("aim is not a [longitude, latitude] that the satellite can see.")
    boresight = unit(_place(*aim) - position)
    eastward = np.array([-np.sin(np.radians(where[0])), np.cos(np.radians(where[0])), 0])
    u_axis = unit(eastward - (eastward @ boresight) * boresight)
    frame = np.stack(
        [
            u_axis,
            np.cross(u_axis, boresight)
            * (1 if checks.one_of("v_axis", v_axis, ("north", "south")) == "north" else -1),
            boresight,
        ]
    )
    return where, position, sight, frame


def points_seen_from(
    places: np.ndarray, satellite: ArrayLike, aim: ArrayLike | None = None, v_axis: str = "north"
) -> tuple[np.ndarray, np.ndarray]:
    """Rows of degrees east and north as (u, v), and whether each is in sight."""
    _, position, sight, frame = _view(satellite, aim, v_axis)
    rays = unit(_place(*places.T) - position) @ frame.T
    return rays[:, :2], shapely.contains_xy(sight, *places.T) & (rays[:, 2] > 0)


def seen_from(
    outline: shapely.Geometry, satellite: ArrayLike, aim: ArrayLike | None, v_axis: str
) -> shapely.Geometry:
    """A Shapely area in degrees east and north, as an area in (u, v)."""
    where, position, sight, frame = _view(satellite, aim, v_axis)
    west, south, east, north = outline.bounds
    if not (west >= -360 and east <= 360 and south >= -90.001 and north <= 90.001):
        raise InputError("outline is not in degrees. Give [longitude, latitude] pairs on WGS 84.")
    whole = shapely.union_all([_region(part) for part in shapely.get_parts(outline)])
    whole = whole.intersection(shapely.box(where[0] - 180, -90, where[0] + 180, 90))
    seen = whole.intersection(sight)
    if seen.area == 0:
        raise InputError(
            "outline lies beyond the satellite's horizon, or has no area. Move the satellite, or "
            "check that longitude comes first."
        )
    if seen.area < 0.999 * whole.area:
        warn_user("Part of the outline lies beyond the satellite's horizon and is left out.")

    def project(points: np.ndarray) -> np.ndarray:
        rays = unit(_place(*points.T) - position) @ frame.T
        if rays[:, 2].min() < 0:
            raise InputError("outline reaches behind the array. Aim nearer to it.")
        return rays[:, :2]

    areas = [part for part in shapely.get_parts(seen) if part.area > 0]
    flat = shapely.transform(shapely.segmentize(areas, 0.5), project)
    merged = shapely.union_all(
        shapely.make_valid(flat, method="structure", keep_collapsed=False), grid_size=1e-9
    )
    return shapely.simplify(shapely.set_precision(merged, 0), 1e-5)
