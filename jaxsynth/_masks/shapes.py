"""The level that a shaped beam follows, along a span or over an area."""

from collections.abc import Callable
from functools import cached_property

import numpy as np
import scipy
import shapely
from jax.scipy.ndimage import map_coordinates
from numpy.typing import ArrayLike

from jaxsynth._geometry.lattice import convex_hull
from jaxsynth._masks.places import Rows
from jaxsynth._runtime import checks
from jaxsynth._runtime.errors import InputError
from jaxsynth._runtime.pytree import namespace

COSECANTS = ("csc2", "csc2-cos")
SHAPES = ("flat", *COSECANTS, "isoflux")
ShapeFunction = Callable[[np.ndarray], np.ndarray]
Shape = str | Rows | ShapeFunction

# The Earth's mean radius.
_EARTH_KM = 6371.0
# Points that are traced read a map from a square table.
_TABLE_SIDE = 1025


def as_shape(shape: str | ShapeFunction | ArrayLike) -> Shape:
    if isinstance(shape, str):
        return checks.one_of("shape", shape, SHAPES)
    if callable(shape):
        return shape
    table = checks.finite("shape", shape)
    if table.ndim == 2 and table.shape[1] == 3:
        if not (len(table) > 2 and convex_hull(table[:, :2]).area):
            raise InputError("shape has all its points on one line. A map must cover an area.")
        if len(np.unique(table[:, :2], axis=0)) < len(np.unique(table, axis=0)):
            raise InputError("shape gives two levels in one direction. Keep one.")
    elif table.ndim != 2 or table.shape[1] != 2 or len(table) < 2 or min(np.diff(table[:, 0])) <= 0:
        raise InputError(
            "shape is not a table. Give rows of [angle, dB] with rising angles, or over an area "
            "rows of two coordinates and dB."
        )
    return tuple(map(tuple, table.tolist()))


def is_map(shape: Shape) -> bool:
    """Whether it is a table over two coordinates."""
    return isinstance(shape, tuple) and len(shape[0]) == 3


def cosecant_db(degrees: np.ndarray, with_cosine: bool) -> np.ndarray:
    elevation = np.radians(degrees)
    return 10 * np.log10((abs(np.cos(elevation)) if with_cosine else 1) / np.sin(elevation) ** 2)


def isoflux_db(degrees: np.ndarray, height_km: float) -> np.ndarray:
    """The square of the range to the ground, at angles off nadir. Past the limb it is level."""
    orbit = _EARTH_KM + height_km
    sine = np.minimum(abs(np.sin(np.radians(degrees))), _EARTH_KM / orbit)
    inside = np.sqrt(np.maximum(_EARTH_KM**2 - (orbit * sine) ** 2, 0))
    return 20 * np.log10((orbit * np.sqrt(1 - sine**2) - inside) / height_km)


def isoflux_edge(height_km: float, min_elevation: float) -> float:
    """Degrees off nadir at which the satellite is seen at `min_elevation`."""
    sine = _EARTH_KM * np.cos(np.radians(min_elevation)) / (_EARTH_KM + height_km)
    return float(np.degrees(np.arcsin(sine)))


class LevelMap:
    """Levels at scattered points of a plane: linear in each triangle, and held past the edge."""

    def __init__(self, nodes: np.ndarray, levels: np.ndarray) -> None:
        self._inside = scipy.interpolate.LinearNDInterpolator(nodes, levels)
        self.hull, self._middle = convex_hull(nodes), nodes.mean(axis=0)

    @cached_property
    def _table(self) -> np.ndarray:
        axes = np.linspace(self.hull.bounds[:2], self.hull.bounds[2:], _TABLE_SIDE).T
        points = np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1)
        return self(points.reshape(-1, 2)).reshape(points.shape[:2])

    def __call__(self, points: np.ndarray) -> np.ndarray:
        if namespace(points) is not np:
            low, high = np.reshape(self.hull.bounds, (2, 2))
            places = (points - low) / (high - low) * (_TABLE_SIDE - 1)
            return map_coordinates(self._table, [*places.T], 1, "nearest")
        levels = self._inside(points)
        if (out := np.isnan(levels)).any():
            lines = shapely.shortest_line(self.hull, shapely.points(points[out]))
            edge = shapely.get_coordinates(lines)[::2]
            levels[out] = self._inside(edge + 1e-9 * (self._middle - edge))
        return levels
