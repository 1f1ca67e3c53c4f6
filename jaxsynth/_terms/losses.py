"""Losses that one solve brings with it: the user's own, and thinning's price on each amplitude."""

from collections.abc import Callable

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxsynth._optimize.problem import Scalar
from jaxsynth._runtime.complexes import matmul, power
from jaxsynth._runtime.pytree import pytree, static
from jaxsynth._runtime.sizes import lengthened
from jaxsynth._sampling.goals import Coefficients
from jaxsynth._sampling.point import Point
from jaxsynth._sampling.term import (
    Term,
)


@pytree
class ExtraLoss(Term):
    function: Callable[[Array], Array] = static()

    def loss(self, at: Point, goal: Coefficients) -> Scalar:
        return self.value(at)

    def value(self, at: Point) -> Scalar:
        return self.function(at.weights / (at.feed.unit * jnp.sqrt(at.supergain)))

    def padded(self, count: int) -> None:
        return None


@pytree
class Sparsity(Term):
    costs: Float[np.ndarray, " n"]

    def loss(self, at: Point, goal: Coefficients) -> Scalar:
        powers = power(at.scaled).reshape(at.samples.masks, -1).mean(axis=0)
        # The small term rounds the tip of the cone, where thinning sends most weights.
        return matmul(self.costs, jnp.sqrt(powers + 1e-5))

    def padded(self, count: int) -> "Sparsity":
        return Sparsity(lengthened(self.costs, count))
