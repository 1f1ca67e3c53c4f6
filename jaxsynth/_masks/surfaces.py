"""The domains with two dimensions: the visible disc, and the sphere in two sets of angles."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import ClassVar

import numpy as np
import shapely
from numpy.typing import ArrayLike

from jaxsynth._geometry.directions import angles, circle, directions, perpendiculars, uv_directions
from jaxsynth._runtime.errors import InputError
from jaxsynth._runtime.pytree import namespace

# An edge is widened in steps this long in (u, v), by circles whose sides are true to 0.1 %.
_EDGE_STEP, _CIRCLE_SIDES = 0.01, 72

# An outline with more corners is widened in pieces of so many.
_MOST_CORNERS, _PIECE = 1000, 100


@dataclass(frozen=True)
class Disc:
    """Direction cosines (u, v) of the upper half space."""

    lobe: float
    lobes: tuple[float, float]
    """A lobe along u and along v."""
    flat: bool
    """Whether like elements lie across z, so that its lobes are evenly spaced in (u, v)."""
    over: ClassVar[str] = "uv"
    labels: ClassVar[tuple[str, ...]] = ("u", "v")
    axis_labels: ClassVar[tuple[str, ...]] = ("u", "v")
    dimensions: ClassVar[int] = 2
    radius: ClassVar[float] = 1.0
    polar_reach: ClassVar[float] = 90.0
    largest_aperture: ClassVar[float] = 520

    def directions(self, points: np.ndarray) -> np.ndarray:
        return uv_directions(points[..., 0], points[..., 1])

    def chart(self, vectors: np.ndarray) -> np.ndarray:
        """The points of unit vectors. Those behind the horizon fall outside the disc."""
        points, behind = vectors[..., :2], vectors[..., 2:] < 0
        return namespace(vectors).where(behind, 2.0, points)

    def point(self, at: Sequence[float]) -> np.ndarray:
        if len(at) != 2 or np.linalg.norm(at) > 1 + 1e-9:
            raise InputError(f"at is {list(at)}. Give [u, v] with u² + v² ≤ 1.")
        return np.array(at)

    def line(self, degrees: np.ndarray) -> np.ndarray:
        if abs(degrees).max() > 90:
            raise InputError("span leaves the upper half space. Give rising angles within ±90.")
        return np.stack([np.sin(np.radians(degrees)), 0 * degrees], axis=1)

    def degrees(self, points: np.ndarray) -> np.ndarray:
        return (xp := namespace(points)).degrees(xp.arcsin(points[:, 0].clip(-1, 1)))

    def coordinates(self, point: np.ndarray) -> list[float]:
        return point.tolist()

    def rim(self) -> list[np.ndarray]:
        return [circle(max(2048, int(32 / self.lobe)))]

    def holds(self, points: np.ndarray) -> np.ndarray:
        return (points.T[0] ** 2 + points.T[1] ** 2) ** 0.5 <= self.radius

    def scattered(self, per_lobe: float) -> np.ndarray:
        """Points spread evenly over the domain: in staggered rows, or on a Fibonacci spiral."""
        if not self.flat:
            span = 1 - np.cos(np.radians(self.polar_reach))
            k = np.arange(
                count := int(2 * np.pi * span * (per_lobe / np.radians(self.lobe_degrees)) ** 2)
            )
            return self.from_grid(
                np.c_[np.degrees(np.arccos(1 - span * (k + 0.5) / count)), k * 137.50776405]
            )
        first, second = self.grid_axes(per_lobe)
        stagger = np.arange(len(second)) % 2 * (first[1] - first[0]) / 2
        grid = np.stack(np.broadcast_arrays(first[:, None] + stagger, second), axis=-1)
        points = self.from_grid(grid.reshape(-1, 2))
        return points[self.holds(points)]

    def outline(self, polygon: shapely.Geometry) -> shapely.Geometry:
        return polygon

    def widened(self, shape: shapely.Geometry, guard: float) -> shapely.Geometry:
        pieces = [shape]
        if shapely.get_num_coordinates(shape) > _MOST_CORNERS:
            # The time to widen one outline grows as the square of its corners.
            rings = map(shapely.get_coordinates, shapely.get_parts(shape.boundary))
            pieces = [
                shapely.LineString(ring[first : first + _PIECE + 1])
                for ring in rings
                for first in range(0, len(ring) - 1, _PIECE)
            ]
        widened = shapely.buffer(pieces, guard, quad_segs=128)
        return widened[0] if len(pieces) == 1 else shapely.union_all([shape, *widened])

    def widened_by_angle(self, shape: shapely.Geometry, degrees: float) -> shapely.Geometry:
        """The shape and the hull of the circles about each two neighbours on its edge."""
        parts, turn = [shape] * bool(shape.area), np.radians(degrees)
        edge = shapely.segmentize(shape.boundary if shape.area else shape, _EDGE_STEP)
        for line in shapely.get_parts(edge):
            centres = self.directions(shapely.get_coordinates(line))
            round_ = np.stack([circle(_CIRCLE_SIDES) @ self.across(c) for c in centres])
            rings = (np.cos(turn) * centres[:, None] + np.sin(turn) * round_)[..., :2]
            pairs = np.concatenate([rings, np.r_[rings[1:], rings[-1:]]], axis=1)
            parts += list(shapely.convex_hull(shapely.linestrings(pairs)))
        return shapely.simplify(shapely.union_all(parts), 1e-4 * turn)

    def across(self, vector: np.ndarray) -> np.ndarray:
        """The x and y axes, as rows, carried from +z to a unit vector by the shortest turn."""
        x, _, z = np.eye(3)
        halfway = namespace(vector).where(vector[..., 2:] < 1e-12 - 1, x, vector + z)
        mirror = halfway[..., :2, None] * halfway[..., None, :]
        return np.eye(3)[:2] - 2 * mirror / (halfway**2).sum(axis=-1)[..., None, None]

    def ways(self, point: np.ndarray) -> np.ndarray:
        """The steps, as rows, that a difference beam calls "u" and "v"."""
        return np.eye(2)

    def drawn(self, points: np.ndarray) -> np.ndarray:
        """Where points are in a picture, whose axes are `axis_labels`."""
        return points

    def undrawn(self, places: np.ndarray) -> np.ndarray:
        return places

    @property
    def frame(self) -> np.ndarray:
        """The two corners of a picture of it all."""
        return self.radius * np.array([[-1.0, -1], [1, 1]])

    def line_through(self, point: np.ndarray, axis: int, count: int) -> np.ndarray:
        """Points along one of a picture's axes."""
        places = np.tile(self.drawn(point), (count, 1))
        places[:, axis] = np.linspace(self.frame[0, axis], self.frame[1, axis], count)
        return self.undrawn(places)[self.holds(self.undrawn(places))]

    def from_coordinates(self, pairs: np.ndarray) -> np.ndarray:
        """The points of pairs as a user would write them."""
        return pairs

    def grid_axes(self, per_lobe: float) -> list[np.ndarray]:
        """The axes of a grid that covers the domain once `from_grid` has mapped it.

        They are theta and phi unless the array is flat, as its lobes crowd the horizon in (u, v).
        """
        if self.flat:
            return [symmetric_axis(1, lobe / per_lobe) for lobe in self.lobes]
        count = int(np.ceil(self.polar_reach * per_lobe / self.lobe_degrees))
        step = self.polar_reach / count
        return [
            (np.arange(-1, count + 1) + 0.5) * step,
            np.arange(-1, round(360 / step) + 1) * step,
        ]

    def from_grid(self, points: np.ndarray) -> np.ndarray:
        if self.flat:
            return points
        vectors = directions(points[..., 0], points[..., 1])
        return vectors[..., :2] / np.where(vectors[..., 2:] < 0, 1 - vectors[..., 2:] ** 2, 1)

    def to_grid(self, points: np.ndarray) -> np.ndarray:
        """Every place of these points on the grid, whose ends overlap in phi."""
        if self.flat:
            return points
        theta, phi = angles(self.directions(points))
        return np.concatenate([np.c_[theta, phi % 360 + turn] for turn in (-360, 0, 360)])

    def cell_areas(self, grid_points: np.ndarray) -> np.ndarray:
        """The domain's area for a unit of the grid's, at these grid points."""
        return (
            np.ones(len(grid_points))
            if self.flat
            else abs(np.sin(2 * np.radians(grid_points[:, 0]))) / 2 * np.radians(1) ** 2
        )

    @property
    def lobe_degrees(self) -> float:
        return float(np.degrees(self.lobe))

    def within_contour(self, rows: ArrayLike) -> shapely.Geometry:
        """The area inside (phi, theta) pairs, with theta varying evenly between cuts."""
        cuts, edge = np.array(rows).T
        if edge.max() > self.polar_reach:
            raise InputError(f'contour reaches theta = {edge.max():g}. Use over = "sphere".')
        phi = np.unique(np.r_[np.arange(0, 360, 0.5), cuts % 360])
        return shapely.Polygon(self.from_polar(np.c_[np.interp(phi, cuts, edge, period=360), phi]))

    def from_polar(self, points: np.ndarray) -> np.ndarray:
        return directions(points[..., 0], points[..., 1])[..., :2]


@dataclass(frozen=True)
class Sphere(Disc):
    """All directions, as (θ cos φ, θ sin φ) in degrees. The rim is the one direction -z."""

    over: ClassVar[str] = "sphere"
    labels: ClassVar[tuple[str, ...]] = ("theta", "phi")
    axis_labels: ClassVar[tuple[str, ...]] = ("θ cos φ (degrees)", "θ sin φ (degrees)")
    radius: ClassVar[float] = 180.0
    polar_reach: ClassVar[float] = 180.0
    largest_aperture: ClassVar[float] = 120

    @property
    def lobe_degrees(self) -> float:
        return self.lobe

    def directions(self, points: np.ndarray) -> np.ndarray:
        x, y, xp = points[..., 0], points[..., 1], namespace(points)
        return directions(xp.hypot(x, y), xp.degrees(xp.arctan2(y, x)))

    def from_polar(self, points: np.ndarray) -> np.ndarray:
        return points[..., :1] * directions(90, points[..., 1])[..., :2]

    def from_grid(self, points: np.ndarray) -> np.ndarray:
        return self.chart(directions(points[..., 0], points[..., 1]))

    def chart(self, vectors: np.ndarray) -> np.ndarray:
        return self.from_polar(namespace(vectors).stack(angles(vectors), axis=-1))

    def cell_areas(self, grid_points: np.ndarray) -> np.ndarray:
        return abs(np.sin(np.radians(grid_points[:, 0])))

    def point(self, at: Sequence[float]) -> np.ndarray:
        if len(at) != 2 or abs(at[0]) > 180:
            raise InputError(f"at is {list(at)}. Give [theta, phi] in degrees.")
        return self.from_coordinates(np.array(at))

    def from_coordinates(self, pairs: np.ndarray) -> np.ndarray:
        return self.from_polar(pairs)

    def widened_by_angle(self, shape: shapely.Geometry, degrees: float) -> shapely.Geometry:
        return self.widened(shape, degrees)

    def line(self, degrees: np.ndarray) -> np.ndarray:
        if abs(degrees).max() > 180:
            raise InputError("span crosses -z. Give rising angles within ±180.")
        return np.stack([degrees, 0 * degrees], axis=1)

    def degrees(self, points: np.ndarray) -> np.ndarray:
        return points[:, 0]

    def coordinates(self, point: np.ndarray) -> list[float]:
        return [float(angle) for angle in angles(self.directions(point))]

    def rim(self) -> list[np.ndarray]:
        return [np.array([[180.0, 0]])]

    def outline(self, polygon: shapely.Geometry) -> shapely.Geometry:
        return shapely.transform(
            shapely.segmentize(polygon, 0.005), lambda p: self.chart(uv_directions(*p.T))
        )

    def widened(self, shape: shapely.Geometry, guard: float) -> shapely.Geometry:
        """The shape and a circle of `guard` degrees about every point of its edge."""
        edge = shape.boundary if shape.area else shape
        centres = self.directions(
            shapely.get_coordinates(
                shapely.segmentize(edge, max(guard / 25, edge.length / 1500, 1e-6))
            )
        )
        circles, turn = [shape] * bool(shape.area), np.radians(min(guard, 179.9))
        for centre in centres:
            ring = np.cos(turn) * centre + np.sin(turn) * circle(360) @ np.stack(
                perpendiculars(centre)
            )
            inside = shapely.Polygon(self.chart(ring)).buffer(0)
            holds_far_pole = -centre[2] > np.cos(turn)
            circles.append(
                shapely.Polygon(181 * circle(360)).difference(inside) if holds_far_pole else inside
            )
        return shapely.union_all(circles)


@dataclass(frozen=True)
class AzEl(Sphere):
    """The sphere, with the same points, for users who write azimuth and elevation."""

    over: ClassVar[str] = "az-el"
    labels: ClassVar[tuple[str, ...]] = ("azimuth", "elevation")
    axis_labels: ClassVar[tuple[str, ...]] = ("azimuth (degrees)", "elevation (degrees)")

    def point(self, at: Sequence[float]) -> np.ndarray:
        if len(at) != 2 or abs(at[1]) > 90:
            raise InputError(f"at is {list(at)}. Give [azimuth, elevation] in degrees.")
        return self.from_coordinates(np.array(at))

    def from_coordinates(self, pairs: np.ndarray) -> np.ndarray:
        return self.from_polar(np.stack([90 - pairs[..., 1], pairs[..., 0]], axis=-1))

    def az_el(self, points: np.ndarray, middle: float = 0) -> np.ndarray:
        """With the azimuth on the turn that is nearest to `middle`."""
        azimuth = (xp := namespace(points)).degrees(xp.arctan2(points[..., 1], points[..., 0]))
        azimuth -= 360 * xp.round((azimuth - middle) / 360)
        return xp.stack([azimuth, 90 - xp.linalg.norm(points, axis=-1)], axis=-1)

    def coordinates(self, point: np.ndarray) -> list[float]:
        return self.az_el(point).tolist()

    def drawn(self, points: np.ndarray) -> np.ndarray:
        return self.az_el(points)

    def undrawn(self, places: np.ndarray) -> np.ndarray:
        # A hair inside the seam and the poles, so that each is drawn where it came from.
        return self.from_coordinates(places * (1 - 1e-9))

    @property
    def frame(self) -> np.ndarray:
        return np.array([[-180.0, -90], [180, 90]])

    def line(self, degrees: np.ndarray) -> np.ndarray:
        raise InputError('span is for a cut. Over "az-el", give azimuth and elevation.')

    def across(self, vector: np.ndarray) -> np.ndarray:
        """The ways in which azimuth and elevation rise."""
        level, xp = directions(90, angles(vector)[1] + 90), namespace(vector)
        return xp.stack([level, xp.cross(vector, level)], axis=-2)

    def ways(self, point: np.ndarray) -> np.ndarray:
        azimuth = self.az_el(point)[0]
        return directions(90, azimuth + np.array([90, 180]))[:, :2]


def symmetric_axis(reach: float, step: float) -> np.ndarray:
    count = int(np.ceil(reach / step)) + 1
    return np.arange(-count, count + 1) * step
