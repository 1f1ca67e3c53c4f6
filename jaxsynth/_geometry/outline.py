"""The edge of an aperture: a line's ends, a circle or a polygon."""

import jax.numpy as jnp
import numpy as np
import shapely
from jaxtyping import Array, Float

from jaxsynth._runtime.pytree import pytree


@pytree
class Round:
    """A line's segment or a disc, about the origin."""

    radius: Float[np.ndarray, ""]

    def beyond(self, places: Float[Array, "n k"]) -> Float[Array, " n"]:
        """How far outside each place is, which is negative inside."""
        return jnp.sqrt((places**2).sum(axis=1) + 1e-12) - self.radius

    def holds(self, places: np.ndarray) -> np.ndarray:
        return np.linalg.norm(places, axis=1) <= self.radius

    def pulled_in(self, places: np.ndarray) -> np.ndarray:
        return places / np.maximum(np.linalg.norm(places, axis=1) / self.radius, 1)[:, None]

    @property
    def corners(self) -> np.ndarray:
        return float(self.radius) * np.r_[np.eye(2), -np.eye(2)]


@pytree
class Polygon:
    corners: Float[np.ndarray, "corners 2"]

    def beyond(self, places: Float[Array, "n 2"]) -> Float[Array, " n"]:
        edges = jnp.roll(self.corners, -1, axis=0) - self.corners
        offsets = places[:, None] - self.corners
        along = jnp.clip((offsets * edges).sum(axis=2) / (edges**2).sum(axis=1), 0, 1)
        distance = jnp.sqrt(
            ((offsets - along[..., None] * edges) ** 2).sum(axis=2).min(axis=1) + 1e-12
        )
        # A ray along x leaves a place inside through an odd number of edges.
        (x, y), (dx, dy) = jnp.moveaxis(offsets, 2, 0), edges.T
        crosses = ((y < 0) != (jnp.roll(y, -1, axis=1) < 0)) & ((y * dx > x * dy) == (dy > 0))
        return jnp.where(crosses.sum(axis=1) % 2 == 1, -distance, distance)

    def holds(self, places: np.ndarray) -> np.ndarray:
        return shapely.intersects_xy(shapely.Polygon(self.corners), *places.T)

    def pulled_in(self, places: np.ndarray) -> np.ndarray:
        places, outside = places.copy(), ~self.holds(places)
        ways = shapely.shortest_line(shapely.Polygon(self.corners), shapely.points(places[outside]))
        places[outside] = shapely.get_coordinates(ways)[::2]
        return places


Outline = Round | Polygon
