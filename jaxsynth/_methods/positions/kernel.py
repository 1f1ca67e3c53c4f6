"""A pencil beam's highest lobe as a smooth function of its elements' places, and its descent."""

from functools import partial
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from jaxsynth._geometry.outline import Outline
from jaxsynth._optimize.lbfgs import each_start, from_one_start
from jaxsynth._optimize.multipliers import Penalty
from jaxsynth._optimize.problem import Constraints, Scalar, Vector
from jaxsynth._runtime.devices import sharded
from jaxsynth._runtime.pytree import pytree, static, updated
from jaxsynth._sampling.wavenumbers import Ceilings

# A descent stops early only if it gains less than this, in nepers of power.
_TOLERANCE = 1e-6
# A gap's root starts no nearer to zero than this, or it would have no slope to open by.
_LEAST_ROOT = 0.03


@pytree
class Lobes:
    """The unknowns are the layout's, and then an angle for each amplitude that is free.

    In a plane the layout's are the places, held apart by a penalty. On a line they are the roots
    of the slack before, between and after the elements, so the limits hold by construction.
    """

    ceilings: Ceilings
    outline: Outline
    spacing: Float[np.ndarray, ""]
    slack: Float[np.ndarray, ""]
    """A line's length, less that of its elements when they are packed."""
    low: Float[np.ndarray, " n"]
    high: Float[np.ndarray, " n"]
    """The bounds on each amplitude."""
    is_line: bool = static()
    sharpness: Scalar | None = None
    neighbours: Int[Array, "n near"] | None = None

    @property
    def size(self) -> int:
        """How many of the unknowns are the layout's."""
        return len(self.low) + 1 if self.is_line else 2 * len(self.low)

    def unknowns(self, places: np.ndarray, amplitudes: np.ndarray | None) -> np.ndarray:
        layout = places.ravel()
        if self.is_line:
            packed = self.spacing * (np.arange(len(places)) - (len(places) - 1) / 2)
            slacks = np.diff(np.r_[-self.slack / 2, layout - packed, self.slack / 2])
            shares = np.maximum(slacks, 0) * len(slacks) / max(float(self.slack), 1e-9)
            layout = np.maximum(np.sqrt(shares), _LEAST_ROOT)
        if amplitudes is None:
            return layout
        shares = (amplitudes - self.low) / np.maximum(self.high - self.low, 1e-9)
        return np.r_[layout, np.arcsin(np.sqrt(np.clip(shares, 0.02, 0.9)))]

    def solution(self, x: Vector) -> Float[Array, "n k"]:
        """The places."""
        if not self.is_line:
            return x[: self.size].reshape(-1, 2)
        slacks, count = x[: self.size] ** 2, len(self.low)
        packed = self.spacing * (jnp.arange(count, dtype=x.dtype) - (count - 1) / 2)
        return (packed + self.slack * (jnp.cumsum(slacks)[:-1] / slacks.sum() - 0.5))[:, None]

    def amplitudes(self, x: Vector) -> Float[Array, " n"]:
        if len(x) == self.size:
            return jnp.asarray(self.high)
        return jnp.sin(x[self.size :]) ** 2 * (self.high - self.low) + self.low

    def field(self, x: Vector) -> Array:
        amplitudes = self.amplitudes(x)
        return self.ceilings.grid.array_factor(self.solution(x), amplitudes / amplitudes.sum())

    def evaluate(self, x: Vector) -> tuple[Scalar, Constraints]:
        assert self.sharpness is not None
        value = jnp.log(self.ceilings.soft_worst(self.field(x), self.sharpness))
        if self.is_line:
            return value, {"none": jnp.zeros(1, x.dtype)}
        places = self.solution(x)
        gaps = jnp.sqrt(((places[:, None] - places[self.neighbours]) ** 2).sum(axis=2) + 1e-12)
        return value, {"spacing": -gaps + self.spacing, "aperture": self.outline.beyond(places)}


class Layouts(NamedTuple):
    """Each has a row for every layout."""

    x: np.ndarray
    places: np.ndarray
    amplitudes: np.ndarray
    excess_db: np.ndarray
    """Of the highest lobe over its ceiling, with the penalty for any crowding."""


@partial(sharded, rows=(0, 1))
def descended(
    x: Float[Array, "starts x"],
    neighbours: Int[Array, "starts n near"],
    lobes: Lobes,
    sharpness: Scalar,
    strength: Scalar,
    steps: Int[Array, ""],
) -> tuple[Array, ...]:
    """The fields of `Layouts`."""

    def one(x: Vector, neighbours: Array) -> tuple[Array, ...]:
        own = updated(lobes, sharpness=sharpness, neighbours=neighbours)
        tolerance = jnp.asarray(_TOLERANCE, x.dtype)
        found = from_one_start(x, own, Penalty({}, strength), steps, tolerance)
        crowding = sum((part**2).sum() for part in found.multipliers.values()) / strength
        excess = jnp.log(own.ceilings.worst(own.field(found.x))) + crowding
        return found.x, found.solution, own.amplitudes(found.x), excess * 10 / np.log(10).item()

    return each_start(one)(x, neighbours)
