"""A mask's domain in coordinates in which points can be moved under a transformation."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from jaxsynth._geometry.directions import circle, directions, perpendiculars, unit
from jaxsynth._masks.cut import Cut
from jaxsynth._masks.domains import Domain
from jaxsynth._masks.surfaces import AzEl, Sphere
from jaxsynth._runtime.pytree import namespace

# A point that was put on an edge is taken to be on its right side, within this share.
_ON_EDGE = 1e-9


@dataclass(frozen=True)
class Plane:
    """A cut or the disc, in its own coordinates."""

    domain: Domain

    def embedded(self, points: np.ndarray) -> np.ndarray:
        return points

    def charted(self, places: np.ndarray) -> np.ndarray:
        return places

    def stated(self, at: Any) -> Any:
        """From rows of coordinates as a user writes them."""
        return at

    def directions(self, places: Any) -> Any:
        return self.domain.directions(places)

    def carried(self, places: Any, home: Any, there: Any) -> Any:
        """Places that move as one body with a point."""
        return places + (there - home)

    def is_beyond(self, places: Any, there: Any, guard: float) -> Any:
        apart = places - there
        apart = (apart + 180) % 360 - 180 if isinstance(self.domain, Cut) else apart
        return (apart**2).sum(axis=-1) >= guard**2 * (1 - _ON_EDGE)

    def holds(self, places: Any) -> Any:
        if not isinstance(self.domain, Cut):
            return (places**2).sum(axis=-1) <= 1 + _OFF_RIM
        start, stop = self.domain.bounds
        return (places[..., 0] - start + _ON_EDGE) % 360 <= stop - start + 2 * _ON_EDGE

    def around(self, place: np.ndarray, guard: float, step: float) -> list[np.ndarray]:
        """The edge of a guard, as paths."""
        if isinstance(self.domain, Cut):
            return [place[None] - guard, place[None] + guard]
        return [place + guard * circle(max(int(2 * np.pi * guard / step), _FEWEST_SIDES))]


# A point that slides along the horizon's parabola leaves the circle by less than this.
_OFF_RIM, _FEWEST_SIDES = 1e-4, 36


@dataclass(frozen=True)
class Globe(Plane):
    """The sphere, by vectors, since its chart tears at the far pole."""

    def embedded(self, points: np.ndarray) -> np.ndarray:
        return self.domain.directions(points)

    def charted(self, places: np.ndarray) -> np.ndarray:
        return self.domain.chart(unit(places))

    def stated(self, at: Any) -> Any:
        is_look = isinstance(self.domain, AzEl)
        return (
            directions(90 - at[..., 1], at[..., 0])
            if is_look
            else directions(at[..., 0], at[..., 1])
        )

    def directions(self, places: Any) -> Any:
        return unit(places)

    def carried(self, places: Any, home: Any, there: Any) -> Any:
        """By the shortest turn, which is two reflections."""
        half = home + there
        along = (places * half).sum(axis=-1, keepdims=True) / namespace(half).maximum(
            (half**2).sum(axis=-1, keepdims=True), _ON_EDGE
        )
        return places - 2 * along * half + 2 * (places * home).sum(axis=-1, keepdims=True) * there

    def is_beyond(self, places: Any, there: Any, guard: float) -> Any:
        return (unit(places) * there).sum(axis=-1) <= np.cos(np.radians(guard)) + _ON_EDGE

    def holds(self, places: Any) -> Any:
        return np.ones(places.shape[:-1], bool)

    def around(self, place: np.ndarray, guard: float, step: float) -> list[np.ndarray]:
        turn = np.radians(guard)
        ring = circle(max(int(360 * np.sin(turn) / step), _FEWEST_SIDES)) @ np.stack(
            perpendiculars(place)
        )
        return [np.cos(turn) * place + np.sin(turn) * ring]


def space_of(domain: Domain) -> Plane:
    return Globe(domain) if isinstance(domain, Sphere) else Plane(domain)
