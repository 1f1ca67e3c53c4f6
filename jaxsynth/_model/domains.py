"""The coordinates in which a mask is drawn: a cut, or the visible disc.

A point is a row of `dimensions` numbers. A lobe is one over the aperture, in those coordinates.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
import shapely

from jaxsynth._errors import InputError
from jaxsynth._model.arrays import AntennaArray
from jaxsynth._model.directions import directions, uv_directions
from jaxsynth._model.lattice import diameter
from jaxsynth._model.masks import Mask, Span

# Even one element has detail to resolve.
_LEAST_APERTURE = 2.0


def aperture(array: AntennaArray) -> float:
    return max(diameter(array.positions) + array.element.size, _LEAST_APERTURE)


@dataclass(frozen=True)
class Cut:
    """Degrees along a theta cut or a phi cut."""

    over: str
    fixed: float
    bounds: Span
    lobe: float
    dimensions: ClassVar[int] = 1
    largest_aperture: ClassVar[float] = 20_000

    @property
    def labels(self) -> tuple[str, ...]:
        return (self.over,)

    def directions(self, points: np.ndarray) -> np.ndarray:
        if self.over == "theta":
            return directions(points[..., 0], self.fixed)
        return directions(self.fixed, points[..., 0])

    def point(self, at: Sequence[float]) -> np.ndarray:
        if len(at) != 1 or abs(at[0]) > 360:
            raise InputError(f"at is {list(at)}. Give one angle from -360 to 360 on a cut.")
        return np.array(at)

    def line(self, degrees: np.ndarray) -> np.ndarray:
        return degrees[:, None]

    def degrees(self, points: np.ndarray) -> np.ndarray:
        return points[:, 0]

    def coordinates(self, point: np.ndarray) -> list[float]:
        """The point as a user would write it."""
        angle = float(point[0])
        return [angle if abs(angle) <= 180 else (angle + 180) % 360 - 180]

    def rim(self) -> list[np.ndarray]:
        return [self.line(np.array(self.bounds))]

    def holds(self, points: np.ndarray) -> np.ndarray:
        return (points[:, 0] - self.bounds[0]) % 360 <= self.bounds[1] - self.bounds[0]


@dataclass(frozen=True)
class Disc:
    """Direction cosines (u, v) of the upper half space."""

    lobe: float
    lobes: tuple[float, float]
    """A lobe along u and along v."""
    flat: bool
    """Whether the array lies across z, so that its lobes are evenly spaced in (u, v)."""
    over: ClassVar[str] = "uv"
    labels: ClassVar[tuple[str, ...]] = ("u", "v")
    axis_labels: ClassVar[tuple[str, ...]] = ("u", "v")
    dimensions: ClassVar[int] = 2
    radius: ClassVar[float] = 1.0
    largest_aperture: ClassVar[float] = 520

    def directions(self, points: np.ndarray) -> np.ndarray:
        return uv_directions(points[..., 0], points[..., 1])

    def point(self, at: Sequence[float]) -> np.ndarray:
        if len(at) != 2 or np.linalg.norm(at) > 1 + 1e-9:
            raise InputError(f"at is {list(at)}. Give [u, v] with u² + v² ≤ 1.")
        return np.array(at)

    def line(self, degrees: np.ndarray) -> np.ndarray:
        if abs(degrees).max() > 90:
            raise InputError("span leaves the upper half space. Give rising angles within ±90.")
        return np.stack([np.sin(np.radians(degrees)), 0 * degrees], axis=1)

    def degrees(self, points: np.ndarray) -> np.ndarray:
        return np.degrees(np.arcsin(np.clip(points[:, 0], -1, 1)))

    def coordinates(self, point: np.ndarray) -> list[float]:
        return point.tolist()

    def rim(self) -> list[np.ndarray]:
        return [circle(max(2048, int(32 / self.lobe)))]

    def holds(self, points: np.ndarray) -> np.ndarray:
        return np.hypot(*points.T) <= self.radius

    def scattered(self, per_lobe: float) -> np.ndarray:
        """Points spread evenly over the domain, in staggered rows."""
        first, second = self.grid_axes(per_lobe)
        stagger = np.arange(len(second)) % 2 * (first[1] - first[0]) / 2
        grid = np.stack(np.broadcast_arrays(first[:, None] + stagger, second), axis=-1)
        points = self.from_grid(grid.reshape(-1, 2))
        return points[self.holds(points)]

    def outline(self, polygon: Any) -> Any:
        return polygon

    def widened(self, shape: Any, guard: float) -> Any:
        return shapely.buffer(shape, guard, quad_segs=128)

    def grid_axes(self, per_lobe: float) -> list[np.ndarray]:
        """The axes of a square grid that covers the domain once `from_grid` has mapped it."""
        reach, lobes = (1.0, self.lobes) if self.flat else (np.pi / 2, (self.lobe,) * 2)
        return [symmetric_axis(reach, lobe / per_lobe) for lobe in lobes]

    def from_grid(self, points: np.ndarray) -> np.ndarray:
        if self.flat:
            return points
        # Even steps in theta, since a deep array's lobes crowd the horizon in (u, v).
        theta = np.maximum(np.linalg.norm(points, axis=-1, keepdims=True), 1e-12)
        return points / theta * np.where(theta < np.pi / 2, np.sin(theta), 1 + 1e-6)


Domain = Cut | Disc


def circle(sides: int) -> np.ndarray:
    turn = np.linspace(0, 2 * np.pi, sides + 1)
    return np.stack([np.cos(turn), np.sin(turn)], axis=1)


def symmetric_axis(reach: float, step: float) -> np.ndarray:
    count = int(np.ceil(reach / step)) + 1
    return np.arange(-count, count + 1) * step


def domain_of(mask: Mask, array: AntennaArray) -> Domain:
    size = aperture(array)
    if mask.over == "uv":
        extents = np.ptp(array.positions, axis=0)
        du, dv = 1 / np.maximum(extents[:2] + array.element.size, _LEAST_APERTURE)
        flat = extents[2] < 1e-9 and np.allclose(abs(array.frames[:, 2, 2]), 1)
        return Disc(min(du, dv) if flat else 1 / size, (du, dv), flat)
    lobe = float(np.degrees(1 / size))
    if mask.over == "phi":
        return Cut("phi", mask.theta, (-180, 180), lobe)
    spans = [*(b.span or b.at for b in mask.beams), *(s.span for s in mask.sidelobes)]
    named = np.hstack([*filter(None, spans), *(np.ravel(n.at) for n in mask.nulls), 0])
    signed = named.min() < 0 or named.max() > 180
    return Cut("theta", mask.phi, (-180 if signed else 0, 180), lobe)


def describe(domain: Domain, coordinates: Sequence[float]) -> str:
    if domain.over == "uv":
        return "(u, v) = ({:.4f}, {:.4f})".format(*coordinates)
    return ", ".join(f"{n} = {c:.2f}°" for n, c in zip(domain.labels, coordinates, strict=True))
