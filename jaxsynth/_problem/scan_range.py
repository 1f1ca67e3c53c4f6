"""The directions that a scan covers, as a box of coordinates that a search can move in."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import shapely

from jaxsynth._arrays.array import AntennaArray
from jaxsynth._geometry.directions import circle, perpendiculars, unit
from jaxsynth._geometry.lattice import principal_axes
from jaxsynth._masks.cut import Cut
from jaxsynth._masks.domains import Domain
from jaxsynth._masks.facing import WHOLE_TURN
from jaxsynth._masks.surfaces import AzEl, Disc, Sphere
from jaxsynth._runtime.errors import InputError
from jaxsynth._runtime.pytree import namespace

# A cone's rim is a polygon of this many sides, which lies within 0.0001 degree of it.
_RIM_SIDES = 2880
# Of those corners, this many get patterns of their own.
_LISTED_ON_RIM = 2
# Where a whole scan is tried: at this many corners at most, and steps towards a few of them.
_SPREAD_ON_RIM, _SPREAD_INWARD = 180, 12
# A side in azimuth and elevation is chords of this many degrees.
_SIDE_STEP = 0.25
# A hull that is thinner than this in (u, v) is a line.
_THIN = 1e-9


@dataclass(frozen=True, eq=False)
class Interval:
    """Along a cut. Its one coordinate is the angle, in lobes from the start."""

    domain: Cut
    start: float
    stop: float

    @property
    def sizes(self) -> np.ndarray:
        """Of each coordinate, which runs from 0."""
        return np.array([(self.stop - self.start) / self.domain.lobe])

    @property
    def corners(self) -> np.ndarray:
        """The coordinates of its extreme points."""
        return np.array([0 * self.sizes, self.sizes])

    def aims(self, coordinates: np.ndarray) -> np.ndarray:
        return self.start + coordinates * self.domain.lobe

    def plane(self, coordinates: np.ndarray) -> np.ndarray:
        """In lobes, along straight axes."""
        return coordinates

    def holds(self, points: np.ndarray) -> np.ndarray:
        return (points[:, 0] - self.start) % 360 <= self.stop - self.start


@dataclass(frozen=True, eq=False)
class Hull:
    """A convex polygon in the plane of two `axes`, or a line there.

    A line's one coordinate is the length along it. A polygon has the way out from its middle, and
    the length round its edge, which goes on round. All are in lobes.
    """

    domain: Disc
    axes: np.ndarray
    """As rows, with the plane's normal last."""
    edge: np.ndarray
    """The corners in turn. A polygon's first comes again last."""

    @property
    def _lobe(self) -> float:
        return float(np.radians(self.domain.lobe_degrees))

    @cached_property
    def _along(self) -> np.ndarray:
        return np.r_[0, np.linalg.norm(np.diff(self.edge, axis=0), axis=1).cumsum()] / self._lobe

    @cached_property
    def _middle(self) -> np.ndarray:
        return shapely.get_coordinates(shapely.Polygon(self.edge).centroid)[0]

    @cached_property
    def sizes(self) -> np.ndarray:
        if len(self.edge) == 2:
            return self._along[-1:]
        reach = np.linalg.norm(self.edge - self._middle, axis=1).max()
        return np.array([reach / self._lobe, self._along[-1]])

    @property
    def corners(self) -> np.ndarray:
        if len(self.edge) == 2:
            return self._along[:, None]
        return np.c_[np.full(len(self.edge) - 1, self.sizes[0]), self._along[:-1]]

    def plane(self, coordinates: np.ndarray) -> np.ndarray:
        along, is_line, xp = self._along, len(self.edge) == 2, namespace(coordinates)
        length = coordinates[..., 0] if is_line else coordinates[..., 1] % along[-1]
        places = xp.stack([xp.interp(length, along, axis) for axis in self.edge.T], axis=-1)
        if not is_line:
            places = self._middle + (places - self._middle) * coordinates[..., :1] / self.sizes[0]
        return places / self._lobe

    def aims(self, coordinates: np.ndarray) -> np.ndarray:
        places, xp = self.plane(coordinates) * self._lobe, namespace(coordinates)
        height = xp.sqrt(xp.maximum(1 - (places**2).sum(axis=-1, keepdims=True), 0))
        return self.domain.chart(xp.concatenate([places, height], axis=-1) @ self.axes)

    def holds(self, points: np.ndarray) -> np.ndarray:
        own = self.domain.directions(points) @ self.axes.T
        hull = shapely.MultiPoint(self.edge).convex_hull
        return (own[:, 2] >= 0) & shapely.dwithin(hull, shapely.points(own[:, :2]), _THIN)


ScanRange = Interval | Hull


def scan_range(
    array: AntennaArray, domain: Domain, points: np.ndarray, cone: float | None
) -> ScanRange | None:
    """What the `points`, of which the beam's own is the first, span with a cone. None for one."""
    if isinstance(domain, Cut):
        angles = points[:, 0] if domain.bounds == WHOLE_TURN else domain.wrapped(points)[:, 0]
        angles = np.r_[angles, _cone_on_cut(array, domain, cone, angles[0]) if cone else []]
        return Interval(domain, angles.min(), angles.max()) if np.ptp(angles) > _THIN else None
    vectors = domain.directions(_with_sides(domain, points) if isinstance(domain, AzEl) else points)
    if cone:
        facing = _facing(array, vectors[0])
        round_ = circle(_RIM_SIDES)[:-1] @ domain.across(facing)
        rim = np.cos(np.radians(cone)) * facing + np.sin(np.radians(cone)) * round_
        vectors = np.r_[vectors, rim]
    axes = _plane_for(array, domain, vectors)
    hull = shapely.MultiPoint(vectors @ axes[:2].T).convex_hull
    if hull.length < _THIN:
        return None
    edge = shapely.get_coordinates(hull)
    if hull.area < _THIN * hull.length:
        along = edge @ principal_axes(np.c_[edge, 0 * edge[:, 0]])[0][0, :2]
        edge = edge[[along.argmin(), along.argmax()]]
    return Hull(domain, axes, edge)


def _with_sides(domain: AzEl, points: np.ndarray) -> np.ndarray:
    """And the edge of their hull in azimuth and elevation, which bulges past that in (u, v)."""
    pairs = domain.az_el(points, middle=domain.az_el(points[0])[0])
    edge = shapely.segmentize(shapely.MultiPoint(pairs).convex_hull, _SIDE_STEP)
    return np.r_[points, domain.from_coordinates(shapely.get_coordinates(edge))]


def listed_on(span: ScanRange) -> np.ndarray:
    """A few of a cone's extreme points, spread round it."""
    corners = span.corners
    if len(corners) > _LISTED_ON_RIM:
        places = span.plane(corners)
        corners = corners[np.unique((places @ circle(_LISTED_ON_RIM)[:-1].T).argmax(axis=0))]
    return span.aims(corners)


def spread_over(span: ScanRange) -> np.ndarray:
    """Aims at its corners, or at many on a cone's rim, and on the way from its start to each."""
    corners = span.corners[:: len(span.corners) // _SPREAD_ON_RIM + 1]
    inward = np.repeat(corners[None, :: len(corners) // 4 + 1], _SPREAD_INWARD, axis=0)
    inward[..., 0] *= (np.arange(_SPREAD_INWARD)[:, None] + 0.618) / _SPREAD_INWARD
    return span.aims(np.unique(np.r_[corners, inward.reshape(-1, corners.shape[1])], axis=0))


def _facing(array: AntennaArray, beam: np.ndarray) -> np.ndarray:
    """Isotropic or embedded patterns do not turn with the normal, so a panel's own plane says."""
    normal = array.frames[:, :, 2].mean(axis=0)
    is_alike = np.allclose(array.frames, array.frames[0])
    if is_alike and (array.is_isotropic or array.element.is_individual):
        axes, extents = principal_axes(array.positions)
        if extents[2] < 1e-3 < extents[1]:
            return axes[2] * np.copysign(1, axes[2] @ (beam + 1e-6 * normal))
    if np.linalg.norm(normal) < 1e-6:
        raise InputError("cone is about the way that the array faces, and it faces all. Give at.")
    return unit(normal)


def _cone_on_cut(array: AntennaArray, cut: Cut, cone: float, beam: float) -> np.ndarray:
    """The ends of the stretch of a cut that lies in the cone."""
    towards = cut.directions(np.array([beam]))
    facing = _facing(array, towards)
    if cut.is_meridian and array.is_isotropic and np.ptp(cut.bounds) == 180:
        # An isotropic line faces all round itself, and the cut has picked the side.
        facing = cut.directions(np.array([np.mean(cut.bounds)]))
    # Along the cut, the cosine off that way is a constant and a sinusoid.
    ahead, beside, behind = cut.directions(np.array([[1.0], [91], [181]])) @ facing
    level = (ahead + behind) / 2
    swing = complex(ahead - level, beside - level)
    if (short := np.cos(np.radians(cone)) - level) >= abs(swing):
        raise InputError(f"cone is {cone:g}°, and the mask's cut lies outside it. Give at.")
    half = 180 if short <= -abs(swing) else np.degrees(np.arccos(short / abs(swing)))
    middle = beam + (1 + np.angle(swing, deg=True) - beam + 180) % 360 - 180
    return np.round([middle - half, middle + half], 9)


def _plane_for(array: AntennaArray, domain: Disc, vectors: np.ndarray) -> np.ndarray:
    """The axes of (u, v): about +z on the disc, and otherwise about the way the array faces."""
    normals = [np.array([0.0, 0, 1])]
    if isinstance(domain, Sphere):
        normals = [vectors.mean(axis=0)]
        if np.linalg.norm(array.frames[:, :, 2].mean(axis=0)) >= 1e-6:
            normals.insert(0, _facing(array, vectors[0]))
    for normal in normals:
        if np.linalg.norm(normal) > 1e-6 and (vectors @ normal).min() > -1e-9:
            return np.stack([*perpendiculars(normal := unit(normal)), normal])
    raise InputError(
        "at and cone reach past one half of the sphere, or of the mask's domain, and so have no "
        "hull in (u, v). Scan less far, or set between = false."
    )
