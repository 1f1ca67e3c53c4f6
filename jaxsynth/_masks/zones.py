"""A mask's region as geometry: the paths along its edges and the area within."""

import enum
import threading
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import shapely
from numpy.typing import ArrayLike

from jaxsynth._masks.beam import Beam
from jaxsynth._masks.levels import Unit
from jaxsynth._masks.limits import Limit
from jaxsynth._masks.mask import Region
from jaxsynth._masks.places import Span
from jaxsynth._runtime.pytree import namespace

OfPoints = Callable[[np.ndarray], np.ndarray]
# The level where there is no limit.
FREE_DB = 120.0
# A prepared shape is not safe on two threads, and a report's figures are found side by side.
_ONE_QUERY = threading.Lock()


class Kind(enum.Enum):
    BEAM = enum.auto()
    FILL = enum.auto()
    SIDELOBES = enum.auto()
    NULLS = enum.auto()
    CROSS_POLAR = enum.auto()
    WHOLE = enum.auto()
    """The whole domain, which must stay under 0 dB."""

    @property
    def is_limit(self) -> bool:
        """Whether it is an upper limit that the user has set."""
        return self not in (Kind.BEAM, Kind.FILL, Kind.WHOLE)

    @property
    def is_coverage(self) -> bool:
        """Whether the pattern must be high there, so that its minima matter."""
        return self in (Kind.BEAM, Kind.FILL)


@dataclass(frozen=True, eq=False)
class Zone:
    """One region of a mask, or one part of a difference beam."""

    key: str
    """The region's key in the spec, such as "beam[0]"."""
    kind: Kind
    paths: list[np.ndarray]
    """Polylines, each of shape (corners, dimensions). One corner makes a point."""
    level: OfPoints
    """dB at points: the limit, or a beam's shape with its top at 0 dB."""
    area: Any = None
    outside: bool = False
    """Whether the zone is all that `area` is not."""
    region: Region | None = None
    side: int = 0
    """-1 or 1 for the two lobes of a difference beam, which need only peak somewhere."""
    unit: Unit = Unit.PEAK
    """That of a limit's level."""
    inside: OfPoints | None = None
    """In place of `area`, which points lie within."""
    cone: "Zone | None" = None
    """Where a pencil beam with a pointing error may peak."""
    knots: np.ndarray | None = None
    """Points inside the area at which a tabulated level has corners."""
    bottom_db: float = 0.0
    """The lowest level of a beam's shape."""

    @property
    def beam(self) -> Beam | None:
        return self.region if self.kind is Kind.BEAM and isinstance(self.region, Beam) else None

    @property
    def name(self) -> str:
        """What the report calls it."""
        if self.side:
            return f"{self.key}.{'lower' if self.side < 0 else 'upper'}"
        is_own_null = self.kind is Kind.NULLS and isinstance(self.region, Beam)
        return f"{self.key}.null_db" if is_own_null else self.key

    @property
    def level_name(self) -> str:
        """What the report calls a beam's level among several."""
        return self.name if self.side else f"{self.name}.level_db"

    @property
    def component(self) -> str:
        """The part of the field that it is on."""
        if self.kind is Kind.CROSS_POLAR:
            return "cross"
        return (
            self.region.component if self.kind.is_limit and isinstance(self.region, Limit) else "co"
        )

    @property
    def has_area(self) -> bool:
        return self.area is not None or self.outside or self.inside is not None

    @property
    def is_level(self) -> bool:
        return isinstance(self.level, Constant)

    @property
    def ripple_db(self) -> float:
        return 0.0 if self.beam is None else self.beam.ripple_db

    @property
    def peak_db(self) -> float:
        return 0.0 if self.beam is None or self.is_free else self.beam.level_db

    @property
    def is_pencil(self) -> bool:
        return self.beam is not None and self.beam.at is not None and not self.side

    @property
    def is_shaped(self) -> bool:
        return self.beam is not None and self.beam.at is None

    @property
    def has_band(self) -> bool:
        return self.beam is not None and self.beam.has_band

    @property
    def is_free(self) -> bool:
        """Whether it is a shaped beam with no limit on its ripple."""
        return self.is_shaped and not self.has_band

    @property
    def floors(self) -> dict[Unit, float]:
        """The least that the pattern less `rise` may be."""
        if self.kind is Kind.FILL:
            return {self.unit: 0.0}
        return {} if self.beam is None else self.beam.floors

    def rise(self, points: np.ndarray) -> np.ndarray:
        """The dB by which its floors, and what an objective seeks, are higher at these points."""
        if self.kind is Kind.FILL or self.is_free:
            return self.level(points) - self.bottom_db
        return np.zeros(len(points))

    @property
    def sought_db(self) -> float:
        """The gain or EIRP that an objective seeks in this beam, against that in the highest."""
        return self.beam.level_db if self.beam is not None and self.is_free else 0.0

    def contains(self, points: np.ndarray) -> np.ndarray:
        """Which points of a two-dimensional domain lie in the zone's area."""
        if self.inside is not None:
            return self.inside(points)
        inside = np.zeros(len(points), bool)
        if self.area is not None and namespace(points) is not np:
            inside = _crossings(self.area, points) % 2 == 1
        elif self.area is not None:
            low, high = np.reshape(self.area.bounds, (2, 2))
            u, v = points.T
            near = np.flatnonzero((u >= low[0]) & (u <= high[0]) & (v >= low[1]) & (v <= high[1]))
            with _ONE_QUERY:
                shapely.prepare(self.area)
                inside[near] = shapely.contains_xy(self.area, u[near], v[near])
        return inside ^ self.outside

    def traced(self, step: float, *, corners: bool = True) -> list[np.ndarray]:
        """The paths with points at most `step` apart, through every corner or every sharp one."""
        return [subdivide(path, step, corners=corners) for path in self.paths]


def _crossings(area: shapely.Geometry, points: Any) -> Any:
    """How many of its sides lie to the right of each point, for points that are traced."""
    rings = map(shapely.get_coordinates, shapely.get_parts(area.boundary))
    u, v, next_u, next_v = np.concatenate([np.c_[ring[:-1], ring[1:]] for ring in rings]).T
    slope = (next_u - u) / np.where(next_v == v, 1, next_v - v)
    x, y = points.T[..., None]
    return (((y < v) != (y < next_v)) & (x < u + slope * (y - v))).sum(axis=1)


def sharp_corners(path: np.ndarray) -> np.ndarray:
    """Which of a path's points are its ends, or turn it by over six degrees."""
    edges = np.diff(path, axis=0)
    lengths = np.linalg.norm(edges, axis=1)
    turning = np.sum(edges[1:] * edges[:-1], axis=1) < 0.995 * lengths[1:] * lengths[:-1]
    return np.r_[True, turning, True][: len(path)]


def subdivide(path: np.ndarray, step: float, *, corners: bool = True) -> np.ndarray:
    if len(path) == 1:
        return path
    along = np.r_[0, np.cumsum(np.linalg.norm(np.diff(path, axis=0), axis=1))]
    knots = along if corners else along[sharp_corners(path)]
    counts = np.r_[0, np.cumsum(np.ceil(np.diff(knots) / step))]
    stations = np.interp(np.arange(counts[-1] + 1), counts, knots)
    return np.stack([np.interp(stations, along, column) for column in path.T], axis=1)


def gauss_panels(path: np.ndarray, step: float, order: int) -> tuple[np.ndarray, np.ndarray]:
    """Gauss's nodes along a path, in panels of at most `step`, and the length that each has."""
    nodes, weights = np.polynomial.legendre.leggauss(order)
    ends = subdivide(path, step)
    halves = np.diff(ends, axis=0) / 2
    points = (ends[:-1] + halves)[:, None] + nodes[:, None] * halves[:, None]
    lengths = np.outer(np.linalg.norm(halves, axis=1), weights)
    return points.reshape(-1, path.shape[1]), lengths.ravel()


def gaps(spans: list[Span], bounds: Span) -> list[Span]:
    """The parts of `bounds` that no span covers, on any turn."""
    found, reached = [], bounds[0]
    for start, stop in sorted(
        (a + turn, b + turn) for a, b in spans for turn in (-720, -360, 0, 360)
    ):
        if reached < min(start, bounds[1]):
            found.append((reached, min(start, bounds[1])))
        reached = max(reached, stop)
    return found


@dataclass(frozen=True)
class Constant:
    """A level that is the same everywhere."""

    level_db: ArrayLike

    def __call__(self, points: np.ndarray) -> np.ndarray:
        return np.full(len(points), np.ravel(self.level_db)[0], float)
