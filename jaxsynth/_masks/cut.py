"""The domain of a mask that is drawn along one circle of directions."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from jaxsynth._geometry.directions import angles, directions
from jaxsynth._masks.mask import MERIDIANS
from jaxsynth._masks.places import Span
from jaxsynth._runtime.errors import InputError


@dataclass(frozen=True)
class Cut:
    """Degrees along a meridian, in theta or elevation, or round a cone, in phi or azimuth."""

    over: str
    fixed: float
    """A meridian's phi, or a cone's theta."""
    bounds: Span
    lobe: float
    is_shortened: bool = False
    """Whether it ends where the element's table does."""
    dimensions: ClassVar[int] = 1
    largest_aperture: ClassVar[float] = 20_000

    @property
    def labels(self) -> tuple[str, ...]:
        return (self.over,)

    @property
    def is_meridian(self) -> bool:
        return self.over in MERIDIANS

    def signed_theta(self, degrees: np.ndarray) -> np.ndarray:
        """From a meridian's own angle, or back to it."""
        return 90 - degrees if self.over == "elevation" else degrees

    def directions(self, points: np.ndarray) -> np.ndarray:
        if self.is_meridian:
            theta = self.signed_theta(points[..., 0])
            # A hair off the pole, where theta-hat and phi-hat are the cut's own.
            return directions(theta + 1e-9 * (theta == 0), self.fixed)
        return directions(self.fixed, points[..., 0])

    def chart(self, vectors: np.ndarray) -> np.ndarray:
        """The points of unit vectors that lie on the cut's circle."""
        if not self.is_meridian:
            return angles(vectors)[1][..., None]
        signed = np.degrees(np.arctan2(vectors @ directions(90, self.fixed), vectors[..., 2]))
        return self.wrapped(self.signed_theta(signed)[..., None])

    def reach(self, degrees: float) -> float:
        """How far along the cut two directions lie that are this angle apart."""
        if self.is_meridian:
            return degrees
        half = np.sin(np.radians(degrees) / 2) / np.sin(np.radians(self.fixed))
        return 2 * float(np.degrees(np.arcsin(min(half, 1))))

    def ways(self, point: np.ndarray) -> np.ndarray:
        return np.eye(1)

    def wrapped(self, points: np.ndarray) -> np.ndarray:
        """The same directions, on the turn that is nearest to the bounds."""
        return points - 360 * np.round((points - np.mean(self.bounds)) / 360)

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
